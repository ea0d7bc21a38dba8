"""Classical problems, solved by thm3d and in closed form.

The tests bound each error, and `python -m benchmarks.verification` draws them.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from verification import closed_forms as exact

import thm3d

WATER = {
    "density": 999.1,
    "viscosity": 1e-3,
    "specific_heat": 4280,
    "compressibility": 0,
    "volumetric_thermal_expansion": 4e-4,
}
CLAY = {
    "young_modulus": 5e9,
    "poisson_ratio": 0.3,
    "biot_coefficient": 1,
    "porosity": 0.16,
    "permeability": 2e-20,
    "grain_density": 2290,
    "grain_specific_heat": 917.654,
    "thermal_conductivity": 1.63992,
    "linear_thermal_expansion": 1.5e-5,
}
AQUIFER = {
    "a0": 2.5e6,
    "b0": 0,
    "c0": 0,
    "alpha": 0,
    "beta": 0,
    "cf": 4.2e6,
    "mu": 4e9,
    "lambda": 4e9,
    "K": 2e-10,
    "Theta": 2,
}
OCTANT = """SetFactory("OpenCASCADE");
Sphere(1) = {{0, 0, 0, {radius}, 0, Pi / 2, Pi / 2}};
Field[1] = MathEval; Field[1].F = "{size}"; Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
SYMMETRY = {"region": ["xmin", "ymin", "zmin"], "displacement": "roller"}


@dataclass
class Comparison:
    title: str
    x_label: str
    y_label: str
    x: np.ndarray
    computed: np.ndarray
    expected: np.ndarray
    bound: float

    @property
    def error(self):
        """The largest difference, over the largest expected value."""
        return np.abs(self.computed - self.expected).max() / np.abs(self.expected).max()


def solve(geometry=None, **case):
    with tempfile.TemporaryDirectory() as folder:
        if geometry:
            Path(folder, "mesh.geo").write_text(geometry)
            case["mesh"] = {"file": "mesh.geo"}
        case["output"] = {"fields": [], "checkpoint": False} | case.get("output", {})
        return thm3d.run(thm3d.Case(case, folder=folder))


def poroelastic(m):
    return {
        "default": AQUIFER
        | {"c0": m.c0, "alpha": m.alpha, "cf": 0, "mu": m.mu, "lambda": m.lam, "K": m.K}
    }


def history(results, column, start=3, table="probes"):
    columns = results.table(table)
    return columns["time"][start:], columns[column][start:]


def profile(results, column):
    lines = results.table("lines")
    last = lines["time"] == lines["time"].max()
    return lines["distance"][last], lines[column][last]


def terzaghi():
    results = solve(
        mesh={"box": {"size": [0.5, 0.5, 10], "cells": [1, 1, 30]}},
        materials=poroelastic(exact.TERZAGHI),
        boundaries={"zmax": {"load": 3, "pressure": 0}, "default": {"displacement": "roller"}},
        time={"end": 2, "step": 0.04, "method": "bdf2"},
        output={"lines": {"axis": {"from": [0.2, 0.3, 0], "to": [0.2, 0.3, 10], "points": 26}}},
    )
    z, p = profile(results, "pressure")
    return Comparison(
        "Terzaghi's column",
        "height",
        "pressure",
        z,
        p,
        exact.terzaghi(z, 2, exact.TERZAGHI, 10, 3)[0],
        2e-3,
    )


def mandel():
    """The rigid plate follows its known path."""
    times = 1e-3 * np.arange(1, 101)
    plate = [[t, float(exact.mandel(0, 0.25, t, exact.MANDEL, 1, 2)[2])] for t in times]
    results = solve(
        mesh={"box": {"size": [1, 0.25], "cells": [24, 4]}},
        materials=poroelastic(exact.MANDEL),
        boundaries={
            "ymax": {"displacement": [None, {"table": plate, "interpolation": "linear"}]},
            "xmax": {"pressure": 0},
            "default": {"displacement": "roller"},
        },
        time={"end": times[-1], "step": times[0]},
        output={"probes": {"centre": [0, 0.1]}},
    )
    t, p = history(results, "centre.pressure")
    expected = np.array([exact.mandel(0, 0, each, exact.MANDEL, 1, 2)[0] for each in t])
    return Comparison("Mandel's slab", "time", "pressure at the centre", t, p, expected, 5e-3)


def cryer():
    results = solve(
        OCTANT.format(radius=1e4, size=1100),
        materials=poroelastic(exact.CRYER),
        boundaries={"cuts": SYMMETRY, "default": {"load": 1e4, "pressure": 0}},
        time={"end": 1.2e6, "step": 3e4, "method": "bdf2"},
        output={"probes": {"centre": [0, 0, 0]}},
    )
    t, p = history(results, "centre.pressure", 1)
    expected = np.array([exact.cryer(0, each, exact.CRYER, 1e4, 1e4)[0] for each in t])
    return Comparison(
        "Cryer's sphere", "time [s]", "pressure at the centre [Pa]", t, p, expected, 1.5e-2
    )


def theis():
    """A quarter of the aquifer, with the well on its corner and 250 times narrower than a cell."""
    results = solve(
        mesh={"box": {"size": [1000, 1000], "cells": [40, 40]}, "thickness": 20},
        materials={"default": AQUIFER | {"c0": 4e-10, "cf": 0}},
        boundaries={"default": {"displacement": "fixed"}},
        wells={"well": {"path": [[0, 0]], "radius": 0.1, "produce": 0.02 / 4}},
        time={"end": 2e5, "step": 5e3, "method": "bdf2"},
    )
    t, p = history(results, "well.pressure", table="wells")
    return Comparison(
        "Theis's well",
        "time [s]",
        "pressure in the well [Pa]",
        t,
        p,
        exact.theis(0.1, t, 2e-10, 4e-10, -0.02, 20),
        1e-2,
    )


def booker_savvidou():
    results = solve(
        OCTANT.format(radius=12, size="0.04 + 0.2 * Sqrt(x^2 + y^2 + z^2)"),
        fluid=WATER,
        materials={"default": CLAY},
        model={"mechanical_heating": False},
        initial={"pressure": 0, "temperature": 273.15},
        boundaries={"cuts": SYMMETRY, "default": {"pressure": 0, "temperature": "initial"}},
        sources={"canister": {"point": [0, 0, 0], "heat": "37.5 W"}},
        time={"end": 2e6, "step": 1e5, "method": "bdf2"},
        output={"lines": {"ray": {"from": [0.3, 0.2, 0.2], "to": [3, 2, 2], "points": 25}}},
    )
    along, p = profile(results, "pressure")
    r = along + np.linalg.norm([0.3, 0.2, 0.2])
    return Comparison(
        "Booker and Savvidou's point source",
        "radius [m]",
        "pressure [Pa]",
        r,
        p,
        exact.point_heat_source(r, 2e6, exact.CLAY, 300)[1],
        3e-2,
    )


def mctigue():
    results = solve(
        mesh={"box": {"size": [8, 0.05], "cells": [160, 1]}},
        fluid=WATER,
        materials={"default": CLAY},
        initial={"pressure": 0, "temperature": "0 degC"},
        boundaries={
            "xmin": {"pressure": 0, "temperature": "50 degC"},
            "default": {"displacement": "roller"},
        },
        time={"end": 1e6, "step": 2e4, "method": "bdf2"},
        output={"lines": {"axis": {"from": [0, 0.02], "to": [4, 0.02], "points": 30}}},
    )
    x, p = profile(results, "pressure")
    expected = exact.heated_half_space(x, 1e6, exact.CLAY, 50, feedback=True)[1]
    return Comparison(
        "McTigue's heated half-space", "depth [m]", "pressure [Pa]", x, p, expected, 3e-3
    )


def ogata_banks():
    results = solve(
        mesh={"box": {"size": [50, 0.5], "cells": [100, 1]}},
        materials={"default": AQUIFER},
        initial={"temperature": 10},
        boundaries={
            "xmin": {"displacement": "fixed", "fluid_inflow": 1e-6, "temperature": 70},
            "xmax": {"pressure": 0},
        },
        time={"end": 1.2e7, "step": 1.2e5, "method": "bdf2"},
        output={"lines": {"axis": {"from": [0, 0.2], "to": [40, 0.2], "points": 33}}},
    )
    x, T = profile(results, "temperature")
    expected = 60 * exact.ogata_banks(x, 1.2e7, 4.2e6 * 1e-6 / 2.5e6, 2 / 2.5e6)
    return Comparison(
        "Ogata and Banks's front", "distance [m]", "warming [K]", x, T - 10, expected, 5e-3
    )


def undrained_heating():
    """A sealed block that is free to expand upwards, with compressible water and grains."""
    rock = CLAY | {"biot_coefficient": 0.7}
    results = solve(
        mesh={"box": {"size": [2, 1, 1], "cells": [2, 1, 1]}},
        fluid=WATER | {"compressibility": 4.5e-10},
        materials={"default": rock},
        initial={"pressure": "1 MPa", "temperature": "20 degC"},
        boundaries={"zmax": {"load": 0}, "default": {"displacement": "roller"}},
        sources={"heat": "100 W/m^3"},
        time={"end": 1e6, "step": 1e5},
        output={"probes": {"inside": [0.7, 0.4, 0.6]}},
    )
    m = exact.from_physical(
        E=5e9, nu=0.3, porosity=0.16, permeability=2e-20, viscosity=1e-3, biot=0.7, fluid_compressibility=4.5e-10,
        fluid_expansivity=4e-4, solid_linear_expansivity=1.5e-5, rho_f=999.1, cp_f=4280, rho_s=2290, cp_s=917.654,
    )  # fmt: skip
    pressure, _, heat = exact.undrained_heating(m, 1, free_axes=1)
    t, p = history(results, "inside.pressure", 0)
    return Comparison(
        "Undrained heating",
        "time [s]",
        "rise in pressure [Pa]",
        t,
        p - 1e6,
        pressure * 100 * t / (heat * m.T_ref),
        1e-5,
    )


def doublet():
    """Without conduction; a boundary 2 km away stands for the unbounded aquifer."""
    breakthrough = exact.doublet_breakthrough_time(300, 20, 0.01, 4.2e6, 2.5e6)
    results = solve(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2000}; Field[1] = MathEval; Background Field = 1;'
        'Field[1].F = "14 + 0.2 * Max(Sqrt(x^2 + y^2) - 260, 0)"; Mesh.MeshSizeExtendFromBoundary = 0;\n',
        materials={"default": AQUIFER | {"Theta": 1e-3}},
        initial={"temperature": 100},
        boundaries={"default": {"displacement": "fixed", "pressure": 0}},
        wells={
            "injector": {
                "path": [[-150, 0]],
                "radius": 0.1,
                "reinject": "producer",
                "temperature": 40,
            },
            "producer": {"path": [[150, 0]], "radius": 0.1, "produce": 0.01 / 20},
        },
        time={"end": 4 * breakthrough, "step": breakthrough / 30, "method": "bdf2"},
    )
    t, T = (values[8::8] for values in history(results, "producer.temperature", 0, "wells"))
    expected = np.array([60 * exact.doublet_produced_fraction(each, breakthrough) for each in t])
    return Comparison(
        "Gringarten and Sauty's doublet",
        "time / breakthrough time",
        "cooling of the producer [K]",
        t / breakthrough,
        100 - T,
        expected,
        8e-2,
    )


def convection():
    """One roll in a square heated from below grows at the rate Ra / 2 - 2π², so only above Ra = 4π²."""
    height, rise, conductivity = 100, 10, 2.5
    fluid = {
        "density": 1000,
        "viscosity": 1e-3,
        "specific_heat": 4200,
        "compressibility": 0,
        "volumetric_thermal_expansion": 2e-4,
    }
    unit_time = (0.2 * 4.2e6 + 0.8 * 2290 * 917.654) * height**2 / conductivity
    rayleigh, rates = np.array([34.0, 38, 41, 45]), []
    for number in rayleigh:
        permeability = number * 1e-3 * conductivity / (1000 * 9.81 * 2e-4 * rise * height * 4.2e6)
        results = solve(
            mesh={"box": {"size": [height, height], "cells": [10, 10]}},
            discretization={"degree": 2},
            gravity=[0, -9.81],
            fluid=fluid,
            materials={
                "default": CLAY
                | {
                    "porosity": 0.2,
                    "permeability": permeability,
                    "thermal_conductivity": conductivity,
                    "linear_thermal_expansion": 0,
                }
            },
            model={"mechanical_heating": False},
            initial={
                "pressure": "hydrostatic",
                "temperature": f"300 - {rise} * y / 100 + 0.01 * cos(pi * x / 100) * sin(pi * y / 100)",
            },
            boundaries={
                "ends": {
                    "region": ["ymin", "ymax"],
                    "displacement": "roller",
                    "temperature": "initial",
                },
                "default": {"displacement": "roller"},
            },
            time={"end": 0.3 * unit_time, "step": 0.02 * unit_time, "method": "bdf2"},
            output={"probes": {"left": [5, 45], "right": [95, 45]}},
        )
        (t, left), (_, right) = (
            history(results, "left.temperature", 5),
            history(results, "right.temperature", 5),
        )
        rates.append(np.polyfit(t / unit_time, np.log(left - right), 1)[0])
    return Comparison(
        "Onset of convection",
        "Rayleigh number",
        "growth rate",
        rayleigh,
        np.array(rates),
        rayleigh / 2 - 2 * np.pi**2,
        2e-2,
    )


PROBLEMS = (
    terzaghi,
    mandel,
    cryer,
    theis,
    booker_savvidou,
    mctigue,
    ogata_banks,
    undrained_heating,
    doublet,
    convection,
)
