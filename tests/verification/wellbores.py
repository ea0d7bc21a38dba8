"""Wellbores, solved by thm3d and in closed form."""

import math

import numpy as np
from scipy.special import kve
from verification.classical import Comparison, solve

DAY = 86400.0
FLUID = {
    "density": 1000,
    "viscosity": 8e-4,
    "specific_heat": 4190,
    "compressibility": 0,
    "volumetric_thermal_expansion": 0,
}
CONDUCTIVITY, CAPACITY = 2.78, 3.2e6
ROCK = {
    "porosity": 0.2,
    "pore_compressibility": 0,
    "permeability": 1e-12,
    "grain_density": 2500,
    "grain_specific_heat": (CAPACITY - 0.2 * 4.19e6) / 0.8 / 2500,
    "thermal_conductivity": CONDUCTIVITY,
}


def inverted(transform, times, terms=14):
    """From Laplace's domain, after Stehfest."""
    half, f = terms // 2, math.factorial
    weights = [
        (-1) ** (half + i)
        * sum(
            k**half * f(2 * k) / (f(half - k) * f(k) * f(k - 1) * f(i - k) * f(2 * k - i))
            for k in range((i + 1) // 2, min(i, half) + 1)
        )
        for i in range(1, terms + 1)
    ]
    first = np.log(2) / np.asarray(times, float)
    return first * (transform(np.outer(first, np.arange(1, terms + 1))) @ weights)


def cylinder(x):
    """The transformed response of a cylinder's wall to the flux through it."""
    return kve(0, x) / (x * kve(1, x))


def outlet_excess(times, length, entering, gradient, flow, radius, resistance, area):
    """Ramey's problem, with exact radial conduction. The rock warms along the flow by the gradient."""

    def transform(s):
        rock = cylinder(radius * np.sqrt(s * CAPACITY / CONDUCTIVITY)) / (2 * np.pi * CONDUCTIVITY)
        reach = flow * 4.19e6 / (s * area * 4.19e6 + 1 / (resistance + rock))
        return ((entering + gradient * reach) * np.exp(-length / reach) - gradient * reach) / s

    return inverted(transform, times)


def colebrook(reynolds, roughness):
    x = np.full(np.shape(reynolds), 7.0)
    for _ in range(50):
        x = -2 * np.log10(roughness / 3.7 + 2.51 * x / reynolds)
    return np.where(reynolds < 2000, 64 / reynolds, x**-2)


def aquifer(well, time, **rest):
    """A plane model, with the well in its middle."""
    case = {
        "physics": ["flow", "heat"],
        "mesh": {"box": {"size": [900, 900], "cells": [3, 3]}, "thickness": 40},
        "fluid": FLUID,
        "materials": {"default": ROCK},
        "initial": {"pressure": "25 MPa", "temperature": "55 degC"},
        "boundaries": {"default": {"pressure": "initial"}},
        "wells": {"w": {"path": [[430, 460]], "radius": 0.1} | well},
        "time": time,
    }
    return solve(**case | rest).table("wells")


def ramey_injector():
    """After 20 days the injected water is 12 K warmer, and the rock still remembers the cold."""
    bore = {"depth": 30, "diameter": 0.1, "hole_diameter": 0.28, "resistance": 0.137}
    inlet = {"table": [[0, "20 degC"], ["20 day", "32 degC"]]}
    well = {
        "inject": 2e-4,
        "temperature": inlet,
        "wellbore": bore | {"surface_temperature": 328.15},
    }
    table = aquifer(well, {"end": "30 day", "step": "1 day"})
    t, rest = table["time"], (0, 2e-4, 0.14, 0.137, np.pi * 0.05**2)
    later = t > 20.5 * DAY
    expected = 35 + outlet_excess(t, 30, -35, *rest)
    expected[later] += outlet_excess(t[later] - 20 * DAY, 30, 12, *rest) - 12
    found = table["w.temperature"] - table["w.wellhead_temperature"]
    return Comparison("Ramey: an injector", "days", "warming [K]", t / DAY, found, expected, 0.01)


def ramey_producer():
    bore = {"depth": 1500, "diameter": 0.16, "surface_temperature": "10 degC"}
    table = aquifer({"produce": 2e-3, "wellbore": bore}, {"end": "2 year", "step": "0.25 year"})
    t, found = table["time"], 328.15 - table["w.wellhead_temperature"]
    expected = 45 - outlet_excess(t, 1500, 0, -0.03, 2e-3, 0.08, 0, np.pi * 0.08**2)
    return Comparison("Ramey: a producer", "days", "cooling [K]", t / DAY, found, expected, 0.01)


def darcy_weisbach():
    """Either way through two diameters. Churchill's formula is within 1 % of Colebrook's here."""
    rates = np.array([-0.06, -0.04, -0.015, 1e-4, 0.01, 0.03, 0.05])
    wide = {"between": [0, 700], "diameter": 0.22, "roughness": 2e-4}
    bore = {"depth": 1800, "diameter": 0.15, "sections": {"chamber": wide}}
    well = {"rate": {"table": [[i, own] for i, own in enumerate(rates.tolist())]}, "wellbore": bore}
    table = aquifer(well, {"end": len(rates), "step": 1}, physics=["flow"])
    found = table["w.wellhead_pressure"] - table["w.pressure"] + 1000 * 9.80665 * 1800
    expected = 0
    for length, diameter, roughness in ((700, 0.22, 2e-4), (1100, 0.15, 4.5e-5)):
        v = rates / (np.pi / 4 * diameter**2)
        factor = colebrook(1000 * np.abs(v) * diameter / 8e-4, roughness / diameter)
        expected += factor * length / diameter * 1000 * v * np.abs(v) / 2
    return Comparison(
        "Darcy and Weisbach", "rate [m³/s]", "friction [Pa]", rates, found, expected, 0.01
    )


def build_up():
    """Agarwal, Al-Hussainy and Ramey (1970): a well with skin and storage, which is shut in."""
    k, h, c, radius, skin, storage, rate, shut = 2e-14, 12, 2e-9, 0.1, 3, 8e-7, 1e-3, 3e4
    well = {
        "path": [[0, h], [0, 0]],
        "head": [0, 900],
        "radius": radius,
        "skin": skin,
        "produce": rate,
        "shut_in": f"t > {shut}",
        "wellbore": {"diameter": 0.2, "storage": storage},
    }
    mesh = {"size": [600, h], "cells": [28, 1], "growth": [1.3, 1], "shape": "quadrilaterals"}
    table = solve(
        physics=["flow"],
        mesh={"box": mesh, "axisymmetric": True},
        fluid=FLUID,
        materials={"default": {"permeability": k, "porosity": 0.2, "pore_compressibility": c}},
        initial={"pressure": "25 MPa"},
        wells={"w": well},
        time={"end": 2 * shut, "step": shut / 40, "method": "bdf2"},
    ).table("wells")

    def transform(s):
        wall = cylinder(radius * np.sqrt(s * 0.2 * c * 8e-4 / k)) + skin
        return rate / s / (s * storage + 2 * np.pi * k * h / 8e-4 / wall)

    t, later = table["time"], table["time"] > 1.0001 * shut
    expected = inverted(transform, t)
    expected[later] -= inverted(transform, t[later] - shut)
    found = 25e6 - table["w.pressure"]
    return Comparison(
        "Build-up with storage", "time [s]", "drawdown [Pa]", t, found, expected, 0.01
    )


PROBLEMS = [ramey_injector, ramey_producer, darcy_weisbach, build_up]
