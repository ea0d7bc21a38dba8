"""Problems with faults, solved by thm3d and in closed form."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from verification import fault_forms as exact
from verification.classical import Comparison, history

import thm3d

YEAR = 31557600.0
MU, MODULUS, HEIGHT, NORMAL = (
    8e9,
    2.4e10,
    2.0,
    1e7,
)  # of the block; the second under uniaxial strain
FAULT = exact.DisplacedFault()
PENNY = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, -150, 150, 150, 300};
Disk(10) = {0, 0, 0, 10}; Rectangle(11) = {0, 0, 0, 20, 20};
BooleanIntersection(12) = { Surface{10}; Delete; }{ Surface{11}; Delete; };
BooleanFragments { Volume{1}; Delete; }{ Surface{12}; Delete; }
Field[1] = MathEval; Field[1].F = "0.6 + 0.45 * Sqrt((Sqrt(x^2 + y^2) - 10)^2 + z^2)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
DISPLACED = """SetFactory("OpenCASCADE");
run = 1 / Tan(70 * Pi / 180);
Rectangle(1) = {-2250, -2250, 0, 4500, 4500};
Point(10) = {-300 * run, -300, 0}; Point(11) = {300 * run, 300, 0}; Line(10) = {10, 11};
heights[] = {-150, 75, -75, 150};
For i In {0:3}
  Point(20 + i) = {heights[i] * run, heights[i], 0};
  Point(30 + i) = {i < 2 ? -2250 : 2250, heights[i], 0};
  Line(20 + i) = {20 + i, 30 + i};
EndFor
BooleanFragments { Surface{1}; Delete; }{ Curve{10, 20:23}; Delete; }
Field[1] = MathEval;
Field[1].F = Sprintf("0.7 + 0.1 * Abs(Abs(y) - 75) + 0.35 * Abs(x - %g * y) + 0.2 * Max(Abs(y) - 100, 0)", run);
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
BERRE = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 100, 100, 10}; Box(2) = {0, 0, 10, 100, 100, 80}; Box(3) = {0, 0, 90, 100, 100, 10};
Point(100) = {0, 0, 80}; Point(101) = {100, 0, 20}; Line(100) = {100, 101};
sheet[] = Extrude {0, 100, 0} { Curve{100}; };
BooleanFragments { Volume{1:3}; Delete; }{ Surface{sheet[1]}; Delete; }
Field[1] = MathEval; Field[1].F = "2.5 + 0.3 * Min(Sqrt(x^2 + (z - 90)^2), Sqrt(y^2 + (z - 10)^2))";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


def run(geometry=None, **case):
    """The results, and the last maps of the faults with the facets' middles."""
    with tempfile.TemporaryDirectory() as folder:
        if geometry:
            Path(folder, "mesh.geo").write_text(geometry)
            case["mesh"] = {"file": "mesh.geo"}
        results = thm3d.run(thm3d.Case({"output": {"checkpoint": False}} | case, folder=folder))
    return results, maps_of(results)


def maps_of(results, index=-1):
    maps = results.faults
    found = {name: maps.field(name, index) for name in maps.fields}
    return found | {"middle": maps.points(index).reshape(len(found["facet"]), -1, 3).mean(axis=1)}


def along(places, *values):
    order = np.argsort(places)
    return places[order], *(own[order] for own in values)


def penny():
    """A quarter of the crack."""
    _, maps = run(
        PENNY,
        physics=["mechanics"],
        materials={"default": {"young_modulus": 3e10, "poisson_ratio": 0.2, "biot_coefficient": 0}},
        faults={"crack": {"where": "abs(z) < 1e-6 and x**2 + y**2 < 100", "friction": 0.6}},
        initial={"pressure": 0, "stress": (-5e6 * np.eye(3)).tolist()},
        prescribed={"pressure": 7e6},
        boundaries={"default": {"displacement": "roller"}},
        discretization={"degree": 2},
        time="steady",
    )
    r, opening = along(np.linalg.norm(maps["middle"], axis=1), maps["opening"])
    expected = exact.penny(r, 10, 2e6, 3e10, 0.2)
    return Comparison("Penny crack", "radius [m]", "opening [m]", r, opening, expected, 5e-2)


def depleted(drop, **friction):
    """`drop` is an expression for the fall in pressure."""
    f, right = FAULT, f"x > y*{float(1 / np.tan(FAULT.dip))!r}"
    p = f"({f.p0} - {f.fluid_weight!r}*y)"
    vertical = f"{f.weight!r}*(y - {f.depth})"
    horizontal = f"{f.K0}*({vertical} + {f.alpha}*{p}) - {f.alpha}*{p}"
    on_fault = f"abs(x - y*{float(1 / np.tan(FAULT.dip))!r})"
    inside = f"(abs(y - 75*(({right}) - 0.5)) < 112.5 or ({on_fault} < 1e-4 and abs(y) < 150))"
    rock = {
        "young_modulus": 2 * f.mu * (1 + f.nu),
        "poisson_ratio": f.nu,
        "biot_coefficient": f.alpha,
    }
    fault = {
        "where": f"{on_fault} < 1e-6 and abs(y) < 300",
        "friction": f.friction,
        "biot_coefficient": f.alpha,
    }
    return {
        "physics": ["mechanics"],
        "materials": {"default": rock},
        "faults": {"fault": fault | friction},
        "initial": {
            "pressure": p,
            "stress": [[horizontal, 0, 0], [0, vertical, 0], [0, 0, horizontal]],
        },
        "prescribed": {"pressure": f"{p} - {drop}*{inside}"},
        "boundaries": {"ymax": {"load": 0}, "default": {"displacement": "roller"}},
        "discretization": {"degree": 2},
    }


def displaced_fault():
    _, maps = run(DISPLACED, **depleted(25e6), time="steady")
    y, slip = along(maps["middle"][:, 1], maps["slip"])
    y, slip = y[np.abs(y) < 120], slip[np.abs(y) < 120]
    expected = np.interp(y, *FAULT.slip(-25e6))
    return Comparison(
        "Displaced fault, depleted by 25 MPa", "height [m]", "slip [m]", y, slip, expected, 5e-2
    )


def berre():
    x = np.array(list(exact.BERRE_SINGLE), float)
    fracture = {"where": "abs(z - 80 + 0.6*x) < 1e-6", "aperture": 1e-2, "K": 1e-1}
    results, _ = run(
        BERRE,
        physics=["flow"],
        materials={"default": {"K": 1e-6}, "base": {"where": "z < 10", "K": 1e-5}},
        faults={"fracture": fracture},
        boundaries={
            "inlet": {"where": "x < 1e-6 and z > 90", "pressure": 4},
            "outlet": {"where": "y < 1e-6 and z < 10", "pressure": 1},
        },
        discretization={"degree": 2},
        time="steady",
        output={
            "probes": {f"at{i}": [own, 100 - own, 100 - own] for i, own in enumerate(x.tolist())}
        },
    )
    heads = np.array([own["pressure"] for own in results.summary["probes"].values()])
    expected = np.array(list(exact.BERRE_SINGLE.values()))
    return Comparison(
        "Berre's single fracture",
        "x along the diagonal [m]",
        "head [m]",
        x,
        heads,
        expected,
        0.05 / 2.841,
    )


def gringarten():
    """Three fractures 40 m apart, whose cooled zones meet."""
    fluid = {
        "density": 1000,
        "viscosity": 1e-3,
        "specific_heat": 4150,
        "compressibility": 0,
        "volumetric_thermal_expansion": 0,
    }
    granite = {
        "porosity": 0,
        "pore_compressibility": 0,
        "permeability": 1e-22,
        "grain_density": 2875,
        "grain_specific_heat": 825,
        "thermal_conductivity": 2.83,
    }
    results, _ = run(
        physics=["flow", "heat"],
        mesh={"box": {"origin": [0, -60], "size": [1000, 120], "cells": [16, 24]}},
        fluid=fluid,
        model={"mechanical_heating": False},
        materials={"default": granite},
        faults={"fractures": {"where": "min(abs(y), abs(abs(y) - 40)) < 1e-6", "aperture": "1 mm"}},
        initial={"pressure": 0, "temperature": 363},
        boundaries={"xmin": {"pressure": 3.6e5, "inflow_temperature": 303}, "xmax": {"pressure": 0}},
        time={"end": 40 * YEAR, "step": YEAR, "method": "bdf2"},
        output={"checkpoint": False, "every": 40, "probes": {"outlet": [900, 0]}},
    )  # fmt: skip
    t, T = history(results, "outlet.temperature")
    expected = [exact.gringarten(900, each, 3e-5, 4.15e6, 2875 * 825, 2.83, 40) for each in t]
    return Comparison(
        "Gringarten's parallel fractures",
        "time [years]",
        "cooling at the outlet [K]",
        t / YEAR,
        363 - T,
        60 * np.array(expected),
        2e-2,
    )


def opening_fracture():
    """The rock hardly resists, so the fracture's own stiffness sets its aperture, which triples."""
    _, maps = run(
        physics=["flow", "mechanics"],
        mesh={"box": {"origin": [0, -1], "size": [50, 2], "cells": [40, 2]}},
        fluid={"density": 1000, "viscosity": 1e-3, "compressibility": 0},
        materials={
            "default": {
                "young_modulus": 1e4,
                "poisson_ratio": 0.2,
                "biot_coefficient": 0,
                "porosity": 0,
                "permeability": 1e-24,
            }
        },
        faults={"fracture": {"where": "abs(y) < 1e-6", "aperture": 1e-4, "normal_stiffness": 1e10}},
        initial={"pressure": 0},
        boundaries={
            "xmin": {"pressure": 2e6},
            "xmax": {"pressure": 0},
            "all": {"region": ["xmin", "xmax", "ymin", "ymax"], "displacement": "roller"},
        },
        time="steady",
    )
    x, p = along(maps["middle"][:, 0], maps["pressure"])
    over_facets = x[:, None] + 1.25 * (np.arange(20) - 9.5) / 20
    expected = exact.cubic_law(over_facets / 50, 2e6, 0, 1 / (1e-4 * 1e10))[0].mean(axis=1)
    return Comparison(
        "A fracture opened by its flow", "distance [m]", "pressure [Pa]", x, p, expected, 1e-2
    )


def sheared_block(fault, path, cells=(2, 2)):
    """The top of a wide block moves through these places, one a second, and the rock strains evenly."""
    up, times = "xyz"[len(cells) - 1], np.arange(len(path) + 1.0)
    tables = [
        {"table": np.column_stack([times, [0, *own]]).tolist(), "interpolation": "linear"}
        for own in np.transpose(path)
    ]
    return {
        "physics": ["mechanics"],
        "mesh": {"box": {"size": [3e4] * (len(cells) - 1) + [HEIGHT], "cells": list(cells)}},
        "materials": {"default": {"mu": MU, "lambda": MODULUS - 2 * MU}},
        "faults": {"f": {"where": f"abs({up} - 1) < 1e-9"} | fault},
        "initial": {"stress": -NORMAL},
        "boundaries": {f"{up}min": {"displacement": "fixed"}, f"{up}max": {"displacement": tables}},
        "time": {"end": len(path), "step": 0.25},
        "solver": {"tolerance": 1e-8},
    }


def series(results, name):
    """The mean of a map, at each time."""
    return np.array([results.faults.field(name, i).mean(axis=0) for i in range(len(results.times))])


def cycle():
    """The work of the load that is not stored in the rock, against the strength times the slip."""
    strength, far = 2e6 + 0.6 * NORMAL, 4e-3
    case = sheared_block(
        {"friction": 0.6, "cohesion": 2e6}, [[far, 0], [-far, 0], [far, 0]], (8, 2)
    )
    results, _ = run(**case)
    t, shear = results.times, series(results, "shear_traction")[:, 0]
    top = np.interp(t, range(4), [0, far, -far, far])
    lost = cumulative_trapezoid(shear, top, initial=0) - shear**2 * HEIGHT / (2 * MU)
    elastic = strength * HEIGHT / MU
    travel = np.clip(far * t - elastic, 0, far - elastic)
    for start in (1, 2):
        travel += 2 * np.clip(far * (t - start) - elastic, 0, far - elastic)
    return Comparison(
        "A cycle of shear", "time [s]", "energy dissipated [J/m²]", t, lost, strength * travel, 2e-3
    )


PROBLEMS = (penny, displaced_fault, berre, gringarten, opening_fracture, cycle)
