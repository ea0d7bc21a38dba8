"""Small sites to dig in."""

from support import SANDSTONE, box

SOLID = {"young_modulus": 6e9, "poisson_ratio": 0.3}
SHEAR = 6e9 / 2.6
HOLE = "(x < 1.2) * (y < 0.9)"
SIZE = [3.6, 2.7]
MESHES = {
    "triangles": box(6, 6, size=SIZE),
    "polytopes": {"voronoi": {"size": SIZE, "cells": 40}},
    "agglomerated": box(12, 12, size=SIZE) | {"agglomerate": 5},
    "rings": box(6, 6, size=SIZE) | {"axisymmetric": True},
}


def block(materials, mesh="triangles", end=3, **rest):
    """A stressed block that a load on its top deforms in the first step."""
    return {
        "physics": ["mechanics"],
        "mesh": MESHES[mesh],
        "materials": {"default": SOLID} | materials,
        "initial": {"stress": [[-4e6, 0, 0], [0, -9e6, 0], [0, 0, -4e6]]},
        "boundaries": {
            "sides": {"region": ["xmin", "xmax", "ymin"], "displacement": "roller"},
            "ymax": {"load": "2e6 + 1e6 * x"},
        },
        "time": {"end": end, "step": 1},
        "solver": {"tolerance": 1e-10},
        "output": {"probes": {"rock": [1.7, 1.3], "hole": [0.4, 0.3]}},
    } | rest


CLAY = SANDSTONE | {"permeability": 3e-19, "young_modulus": 6e9}
DAY = 86400.0


def gallery(mesh="triangles"):
    """In warm, wet ground: dug from one side, drained, filled with something hot, and heated."""
    fill = CLAY | {"young_modulus": 1e9, "porosity": 0.35, "grain_density": 2000}
    return {
        "mesh": MESHES[mesh],
        "fluid": "water",
        "gravity": [0, -9.81],
        "materials": {
            "default": CLAY,
            "gallery": CLAY
            | {"where": HOLE, "until": f"(1 + 2 * x) * {DAY}", "release": "1.5 day"},
            "fill": fill
            | {
                "where": HOLE,
                "from": "4 day",
                "initial": {"pressure": "1 MPa", "temperature": 320},
            },
        },
        "initial": {
            "pressure": {"hydrostatic": {"pressure": "4 MPa"}},
            "temperature": 300,
            "stress": {"lithostatic": {"overburden": "6 MPa", "ratios": [0.9]}},
        },
        "boundaries": {
            "sides": {"region": ["xmin", "xmax", "ymin"], "displacement": "roller"},
            "ymax": {"load": 0, "pressure": "initial"},
            "wall": {
                "where": "(x > 0.01) * (x < 2) * (y > 0.01) * (y < 2)",
                "pressure": "1 MPa",
                "temperature": 290,
            },
        },
        "sources": {"heater": {"point": [0.4, 0.3], "heat": 20, "from": "5 day"}},
        "time": {"end": "7 day", "step": "1 day", "method": "bdf2"},
        "solver": {"tolerance": 1e-8},
        "output": {"probes": {"rock": [1.7, 1.3], "hole": [0.4, 0.3]}},
    }
