"""Rock that is bedded, yields or creeps, solved by thm3d and in closed form."""

import tempfile
from pathlib import Path

import numpy as np
from verification import rock_forms as exact
from verification.classical import Comparison

import thm3d

YEAR = 31557600.0
SAMPLE = {"box": {"size": [0.02, 0.08], "cells": [1, 1]}, "axisymmetric": True}
AREA = np.pi * 0.02**2
SECTOR = """SetFactory("OpenCASCADE");
Disk(1) = {{0, 0, 0, {outer}}}; Disk(2) = {{0, 0, 0, {inner}}}; Rectangle(3) = {{0, 0, 0, {outer}, {outer}}};
BooleanIntersection(4) = {{ Surface{{1}}; Delete; }}{{ Surface{{3}}; Delete; }};
BooleanDifference {{ Surface{{4}}; Delete; }}{{ Surface{{2}}; Delete; }}
Field[1] = MathEval; Field[1].F = "{size} * Sqrt(x^2 + y^2)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
RING = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 150}; Disk(2) = {0, 0, 0, 1.25};
BooleanDifference { Surface{1}; Delete; }{ Surface{2}; Delete; }
Field[1] = MathEval; Field[1].F = "0.04 + 0.1 * Sqrt(x^2 + y^2) + 0.2 * Max(Sqrt(x^2 + y^2) - 1.5, 0)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
FOOTING = """Point(1) = {0, 0, 0}; Point(2) = {1.5, 0, 0}; Point(3) = {7.5, 0, 0};
Point(4) = {7.5, -4.5, 0}; Point(5) = {0, -4.5, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
Field[1] = MathEval; Field[1].F = "0.06 + 0.35 * Sqrt((x - 1.5)^2 + y^2)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


def run(geometry=None, **case):
    with tempfile.TemporaryDirectory() as folder:
        if geometry:
            Path(folder, "mesh.geo").write_text(geometry)
            case["mesh"] = {"file": "mesh.geo"} | case.get("mesh", {})
        case["output"] = {"checkpoint": False, "fields": []} | case.get("output", {})
        return thm3d.run(thm3d.Case({"physics": ["mechanics"]} | case, folder=folder))


def squeezed(material, strain, steps, pressure, **rest):
    """A cylinder under a cell pressure. Returns its results, its axial strains, and q."""
    results = run(
        mesh=SAMPLE,
        materials={"default": material},
        boundaries={
            "ymin": {"displacement": "roller"},
            "xmax": {"load": 0},
            "ymax": {"displacement": [None, f"{-0.08 * strain!r} * t"]},
        },
        time={"end": 1, "step": 1 / steps},
        output={"probes": {"rim": [0.02, 0.08]}},
        **{"initial": {"stress": -pressure}} | rest,
    )
    table = results.table("boundaries")
    return results, strain * table["time"], -table["ymax.force_y"] / AREA - pressure


def _triaxial(model):
    law = {"model": model, "cohesion": 2e6, "friction_angle": "30 deg", "dilation_angle": "12 deg"}
    rock = {"young_modulus": 7e9, "poisson_ratio": 0.2, "plasticity": law | {"hardening": 4e8}}
    results, strain, q = squeezed(rock, 0.012, 8, 1e7)
    gain = 2 * results.table("probes")["rim.displacement_x"][1:] / 0.02 - strain
    return strain, (q, gain), exact.drained_triaxial(strain, 1e7, 7e9, 0.2, 2e6, 30, 12, 4e8)


def mohr_coulomb():
    strain, (q, _), (known, _) = _triaxial("mohr_coulomb")
    title = "Drained triaxial test, Mohr-Coulomb"
    return Comparison(title, "axial strain", "q, MPa", strain, q / 1e6, known / 1e6, 1e-5)


def drucker_prager():
    strain, (_, gain), (_, known) = _triaxial("drucker_prager")
    title = "Drained triaxial test, Drucker-Prager"
    return Comparison(title, "axial strain", "gain in volume", strain, gain, known, 1e-5)


def cam_clay():
    """Sealed, with a fluid that does not yield, so the pore pressure keeps the volume."""
    p0, pc, slope, kappa, lam, mu = 2e5, 2.5e5, 1.1, 0.01, 0.06, 1.2e7
    law = {"model": "cam_clay", "critical_state_slope": slope, "preconsolidation_pressure": pc}
    clay = {
        "young_modulus": 2.5 * mu,
        "poisson_ratio": 0.25,
        "biot_coefficient": 1,
        "porosity": 0.4,
    }
    clay |= {"permeability": 1e-12}
    clay["plasticity"] = law | {"compression_slope": lam, "swelling_slope": kappa}
    results, strain, _ = squeezed(
        clay, 0.03, 40, p0 + 1e5, physics=["flow", "mechanics"],
        fluid={"viscosity": 1e-3, "compressibility": 0}, initial={"stress": -p0 - 1e5, "pressure": 1e5},
    )  # fmt: skip
    excess = results.table("probes")["rim.pressure"][1:] - 1e5
    ratios = slope * (1 - (1 - np.sqrt(pc / p0 - 1)) * np.geomspace(1, 1e-9, 2000))
    _, known, strains = exact.undrained_cam_clay(ratios, p0, pc, slope, kappa, lam, mu)
    known = np.interp(strain, [0, *strains], [0, *known])
    labels = "Undrained Cam-clay", "axial strain", "excess pore pressure, kPa"
    return Comparison(*labels, strain, excess / 1e3, known / 1e3, 0.02)


def burgers():
    mu, bulk, load, viscous = 9e9, 1.5e10, 5e6, (4e16, 6e9, 2e15)
    law = dict(zip(("viscosity", "kelvin_modulus", "kelvin_viscosity"), viscous, strict=True))
    salt = {"young_modulus": 2.5 * mu, "poisson_ratio": 0.25, "creep": law | {"model": "burgers"}}
    table = run(
        mesh=SAMPLE,
        materials={"default": salt},
        boundaries={"ymin": {"displacement": "roller"}, "ymax": {"load": load}},
        time={"end": 4e6, "tolerance": 1e-3, "method": "bdf2"},
        output={"probes": {"rim": [0.02, 0.08]}},
    ).table("probes")
    t, strain = table["time"][1:], -table["rim.displacement_y"][1:] / 0.08
    known = load * (1 / (9 * bulk) + exact.burgers(t, mu, *viscous)[0] / 3)
    return Comparison("Burgers creep", "days", "axial strain", t / 86400, strain, known, 5e-3)


def maxwell():
    mu, bulk, load, viscosity = 9e9, 1.5e10, 5e6, 3e18
    law = {"model": "burgers", "viscosity": viscosity}
    table = run(
        mesh={"box": {"size": [3, 2], "cells": [1, 1]}},
        materials={"default": {"young_modulus": 2.5 * mu, "poisson_ratio": 0.25, "creep": law}},
        boundaries={"xmax": {"displacement": "roller"}, "default": {"displacement": "roller"}, "ymax": {"load": load}},
        time={"end": 100 * YEAR, "tolerance": 1e-3, "method": "bdf2"},
    ).table("boundaries")  # fmt: skip
    t, lateral = table["time"], -table["xmax.force_x"] / 2
    known = exact.maxwell_oedometer(t, load, bulk, mu, viscosity)[0]
    labels = "Maxwell body in an oedometer", "years", "lateral pressure, MPa"
    return Comparison(*labels, t / YEAR, lateral / 1e6, known / 1e6, 5e-3)


def _cavity(title, dimension):
    """Steps of a thousand years, each hundreds of times as long as the salt takes to relax."""
    inner, outer, radii, exponent, rate = 20, 100, np.linspace(20, 90, 15), 4, 3e-16
    law = {"model": "power_law", "rate": rate, "stress": 1e6, "exponent": exponent}
    salt = {"young_modulus": 2.5e10, "poisson_ratio": 0.27, "creep": law}
    table = run(
        SECTOR.format(inner=inner, outer=outer, size=0.16),
        mesh={"axisymmetric": dimension == 3},
        materials={"default": salt},
        initial={"stress": -2e7},
        boundaries={
            "sides": {"region": ["xmin", "ymin"], "displacement": "roller"},
            "wall": {"where": f"x^2 + y^2 < {inner**2}", "total_load": 1.2e7},
            "default": {"load": 0},
        },
        time={"end": 3000 * YEAR, "step": 1000 * YEAR},
        output={"probes": {f"p{i}": [0.8 * r, 0.6 * r] for i, r in enumerate(radii)}},
    ).table("probes")
    moves = [
        np.diff(0.8 * table[f"p{i}.displacement_x"] + 0.6 * table[f"p{i}.displacement_y"])[-1]
        for i in range(len(radii))
    ]
    factor = rate / 1e6**exponent
    known = exact.norton_cavity(radii, inner, outer, 2e7, 1.2e7, factor, exponent, dimension)[2]
    labels = title, "radius, m", "velocity, mm a year"
    return Comparison(*labels, radii, np.array(moves), known * YEAR * 1e3, 0.03)


def cylinder():
    return _cavity("Steady creep of a cylinder", 2)


def sphere():
    return _cavity("Steady creep of a sphere", 3)


def footing(load, **rest):
    law = {"model": "mohr_coulomb", "cohesion": 4e4, "friction_angle": 0}
    return run(
        FOOTING,
        materials={"default": {"young_modulus": 4e7, "poisson_ratio": 0.3, "plasticity": law}},
        boundaries={
            "sides": {"region": ["xmin", "xmax"], "displacement": "roller"},
            "ymin": {"displacement": "fixed"},
            "footing": {"region": "ymax", "where": "x < 1.5"} | load,
        },
        **rest,
    )


PRANDTL = (2 + np.pi) * 4e4


def prandtl():
    """From 40 % of the settlement on, the load must lie on the plateau."""
    pushed = {"displacement": [None, "-0.15 * t"]}
    table = footing(pushed, time={"end": 1, "step": 0.1}).table("boundaries")
    settlement, load = 0.15 * table["time"][3:], -table["footing.force_y"][3:] / 1.5
    labels = "Prandtl's footing", "settlement, m", "load, kPa"
    return Comparison(*labels, settlement, load / 1e3, np.full(len(load), PRANDTL / 1e3), 0.07)


def salencon():
    radii, mu, nu = np.linspace(1.25, 6, 20), 2.8e9, 0.21
    law = {"model": "mohr_coulomb", "cohesion": 3.45e6, "friction_angle": "30 deg"}
    law |= {"dilation_angle": "15 deg"}
    probes = run(
        SECTOR.format(inner=1.25, outer=150, size=0.16),
        materials={"default": {"young_modulus": 2 * mu * (1 + nu), "poisson_ratio": nu, "plasticity": law}},
        initial={"stress": -3e7},
        boundaries={"wall": {"where": "x^2 + y^2 < 1.25^2", "total_load": 0}, "default": {"displacement": "roller"}},
        time="steady",
        output={"probes": {f"p{i}": [0.8 * r, 0.6 * r] for i, r in enumerate(radii)}},
    ).summary["probes"]  # fmt: skip
    moves = np.array([own["displacement"] for own in probes.values()]) @ [0.8, 0.6]
    known = np.array([exact.salencon(r, 1.25, 3e7, 0, mu, nu, 3.45e6, 30, 15)[3] for r in radii])
    labels = "Salençon's tunnel, dug at once", "radius, m", "displacement, mm"
    return Comparison(*labels, radii, 1e3 * moves, 1e3 * known, 0.03)


def lekhnitskii():
    """A tunnel along oblique bedding, under a uniform stress. Its wall moves linearly in x and y."""
    along, across, shear, radius, load = 8e9, 4e9, 1.2e9, 1.25, 1e7
    s11, s22 = (1 - 0.3**2) / along, 1 / across - 0.25**2 * along / across**2
    s12 = -0.25 * (1 + 0.3) / across
    first, second = np.sqrt(np.roots([s11, -(2 * s12 + 1 / shear), s22]))
    product, added = first * second, first + second
    strains = s11 * (added - product) - s12, s22 * (added - 1) / product - s12
    angles, dip = np.linspace(0, np.pi, 19), np.radians(35)
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    rock = {
        "bedding": {"normal": [-np.sin(dip), np.cos(dip)]},
        "young_modulus": {"along": along, "across": across},
        "poisson_ratio": {"along": 0.3, "across": 0.25},
        "shear_modulus_across": shear,
    }
    probes = run(
        RING,
        materials={"default": rock},
        initial={"stress": -load},
        boundaries={"wall": {"where": "x^2 + y^2 < 2", "total_load": 0}, "default": {"displacement": "fixed"}},
        time="steady",
        discretization={"degree": 2},
        output={"probes": {f"p{i}": list(radius * way) for i, way in enumerate(ways)}},
    ).summary["probes"]  # fmt: skip
    closure = -np.sum(np.array([own["displacement"] for own in probes.values()]) * ways, axis=1)
    shares = np.cos(angles - dip) ** 2
    known = load * radius * (strains[0] * shares + strains[1] * (1 - shares))
    labels = "Lekhnitskii's tunnel, in beds at 35°", "angle, degrees", "closure, mm"
    return Comparison(*labels, np.degrees(angles), 1e3 * closure, 1e3 * known, 0.015)


def order_of_digging():
    """Two galleries in elastic rock, one after the other, against both at once."""

    def settlement(first, second):
        rock = {"young_modulus": 6e9, "poisson_ratio": 0.27}
        inside = "abs(y - 9) < 3 and abs(x - {}) < 3"
        probes = run(
            mesh={"box": {"size": [36, 24], "cells": [12, 8]}},
            materials={
                "default": rock,
                "left": rock | {"where": inside.format(12), "until": first, "release": 1},
                "right": rock | {"where": inside.format(21), "until": second},
            },
            initial={"stress": [-4e6, -7e6, -5e6]},
            boundaries={"ymax": {"load": 0}, "default": {"displacement": "roller"}},
            time={"end": 3, "step": 1},
            output={"probes": {f"p{x}": [x, 16] for x in range(1, 36, 2)}},
        ).summary["probes"]
        return -1e3 * np.array([own["displacement"][1] for own in probes.values()])

    labels = "Two galleries in turn, against both at once", "x, m", "settlement, mm"
    return Comparison(*labels, np.arange(1, 36, 2), settlement(2, 0), settlement(1, 1), 1e-5)


PROBLEMS = [
    mohr_coulomb,
    drucker_prager,
    cam_clay,
    burgers,
    maxwell,
    cylinder,
    sphere,
    prandtl,
    salencon,
    lekhnitskii,
    order_of_digging,
]
