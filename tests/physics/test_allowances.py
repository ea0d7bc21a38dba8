"""What the limiter allows for throttling and for the initial gradient is not there for overshoots."""

import pytest
from support import SANDSTONE, solve, solve_on


@pytest.mark.parametrize(("seal", "ranks"), [(1e-16, 1), (1e-20, 1), (1e-20, 2)])
def test_a_store_gets_no_hotter_than_what_is_injected(seal, ranks, tmp_path):
    """BDF2 overshoots by 6 K in whole cells here, and heat raises the tight seal's pressure by 10 MPa."""
    grid = {"size": [400, 200], "cells": [20, 20], "origin": [0, -500], "growth": [1.2, 1]}
    well = {"path": [[0, -380], [0, -420]], "radius": 0.2, "inject": "20 kg/s"}
    case = {
        "physics": ["flow", "heat"],
        "mesh": {"box": grid, "axisymmetric": True},
        "fluid": "water",
        "gravity": [0, -9.81],
        "materials": {
            "sand": SANDSTONE | {"where": "abs(y + 400) < 20", "permeability": ["5 D", "1 D"]},
            "default": SANDSTONE | {"permeability": seal},
        },
        "initial": {"pressure": {"hydrostatic": {"elevation": 0}}, "temperature": 295},
        "boundaries": {"xmax": {"pressure": "initial"}},
        "wells": {"w": well | {"temperature": 363}},
        "time": {"end": "30 day", "step": "10 day", "method": "bdf2"},
        "output": {"fields": []},
    }
    peaks = solve_on(ranks, tmp_path, case).summary["peaks"]["temperature"]
    assert peaks["max"]["value"] == pytest.approx(363, abs=0.5)


def test_flow_lifts_no_heat_from_below_its_aquifer():
    """The sand's temperatures span 1.8 K. BDF2 swings far past them once the cold water stops."""
    levels = [-2740, -2572, -2530, -2500, -2470, -2428, -2260]
    cold = {"inject": {"table": [[0, "40 kg/s"], ["6 year", 0]]}, "temperature": "30 degC"}
    case = {
        "physics": ["flow", "heat"],
        "mesh": {
            "box": {"size": [400, 200, 1], "cells": [8, 4, 1], "z": levels, "shape": "hexahedra"}
        },
        "fluid": "water",
        "gravity": [0, 0, -9.81],
        "materials": {
            "sand": SANDSTONE | {"where": "abs(z + 2500) < 30", "permeability": 2e-12},
            "default": SANDSTONE | {"permeability": 1e-19},
        },
        "initial": {
            "pressure": {"hydrostatic": {"elevation": 0}},
            "temperature": "283.15 - 0.03*z",
        },
        "boundaries": {
            "outer": {"region": ["zmin", "zmax"], "temperature": "initial"},
            "xmax": {"pressure": "initial"},
        },
        "wells": {
            name: {"path": [[x, 92, -2473], [x, 92, -2527]], "radius": 0.1} | control
            for name, x, control in (("in", 124, cold), ("out", 284, {"pressure": "22.5 MPa"}))
        },
        "time": {"end": "12 year", "step": "2 year", "method": "bdf2"},
        "output": {"fields": []},
    }
    change = solve(case).summary["peaks"]["temperature_change"]
    assert change["min"]["value"] < -50
    assert change["max"]["value"] < 1.8 + 0.5
