"""Borehole heat exchangers on cells far wider than they are, by thm3d and in closed form."""

import numpy as np
from verification import borehole_forms as exact
from verification.classical import Comparison, solve

HOUR, DAY, YEAR = 3600.0, 86400.0, 31557600.0
K, CAPACITY, START, RADIUS = 2.2, 2.3e6, 285.0, 0.06
GROUND = {
    "porosity": 0,
    "grain_density": 2300,
    "grain_specific_heat": 1000,
    "thermal_conductivity": K,
}
SITE = {"physics": ["heat"], "materials": {"default": GROUND}, "initial": {"temperature": START}}
# Cells of 2 m round a field of 3 × 3, 6 m apart.
PLANES = [-50, -26, -14, -8, *range(-5, 18, 2), 20, 26, 38, 62]
FIELD = SITE | {
    "mesh": {"box": {"x": PLANES, "y": PLANES, "z": [-150, -116, -104, -96, -70, -38, -14, -4, 0]}},
    "boundaries": {"zmax": {"temperature": "initial"}},
}
NINE = {
    "path": [[0, 0, -4], [0, 0, -104]],
    "grid": {"count": [3, 3], "spacing": [6, 6]},
    "radius": RADIUS,
    "resistance": 0.12,
    "flow": "4.5 kg/s",
}
PLACES = [(x, y) for x in (0, 6, 12) for y in (0, 6, 12)]
WATER = {"temperature": "20 degC"}
SPECIFIC_HEAT, DENSITY, CONDUCTIVITY = 4182.0, 998.2, 0.598  # of that water


def plan(size=24, thickness=100):
    """A plane model with cells of 2 m."""
    box = {
        "origin": [-size / 2 + 0.7, -size / 2 + 0.4],
        "size": [size, size],
        "cells": [size // 2] * 2,
    }
    return {"box": box, "thickness": thickness}


def superposed(response, starts, loads, times):
    """The answer to loads that each hold from their start."""
    jumps = list(zip(starts, np.diff(loads, prepend=0), strict=True))
    return np.array([sum(q * response(t - t0) for t0, q in jumps if t0 < t - 1) for t in times])


def within(kelvin, title, x_label, y_label, x, computed, expected):
    bound = kelvin / np.abs(expected).max()
    return Comparison(title, x_label, y_label, *map(np.asarray, (x, computed, expected)), bound)


def field_of_nine():
    starts = np.arange(12) * YEAR / 12
    loads = -20 - 22 * np.cos(2 * np.pi * np.arange(12) / 12)
    power = {"table": np.column_stack([starts, 900 * loads]).tolist()}
    time = {"end": YEAR, "step": YEAR / 12}
    table = solve(**FIELD, boreholes={"field": NINE | {"power": power}}, time=time).table(
        "boreholes"
    )
    times = table["time"]
    steps = {
        round(t / starts[1]): exact.field(PLACES, RADIUS, t, 100, 4, K, CAPACITY) for t in times
    }
    expected = superposed(lambda t: steps[round(t / starts[1])], starts, loads, times)
    computed = table["field.wall_temperature"] - START
    labels = "Nine finite line sources", "days", "change at the wall (K)"
    return within(0.2, *labels, times / DAY, computed, expected)


def hourly_loads():
    """An empty hole, whose heat spreads a few centimetres in an hour."""
    starts, loads = np.arange(48) * HOUR, np.random.default_rng(3).uniform(-50, 50, 48)
    hole = {"path": [[0, 0]], "radius": RADIUS, "resistance": 0.1, "flow": "0.4 kg/s"}
    hole |= {
        "grout": {"heat_capacity": 0},
        "power": {"table": np.column_stack([starts, 100 * loads]).tolist()},
    }
    time = {"end": 2 * DAY, "step": DAY}
    table = solve(**SITE, mesh=plan(), boreholes={"one": hole}, time=time).table("boreholes")
    steps = [
        exact.inverted(lambda s: exact.hole(s, RADIUS, K, CAPACITY) / s, t) for t in starts + HOUR
    ]
    expected = np.convolve(np.diff(loads, prepend=0), steps)[:48]
    labels = "Hourly loads on cells of 2 m", "hours", "change at the wall (K)"
    return within(
        0.05, *labels, table["time"] / HOUR, table["one.wall_temperature"] - START, expected
    )


def given_inlet():
    """On an axis, with so much flow that the fluid keeps the inlet's temperature."""
    hole = {"path": [[0, 30], [0, 0]], "radius": RADIUS, "resistance": 0.09, "flow": "300 kg/s"}
    hole |= {"grout": {"heat_capacity": 0}, "inlet_temperature": START + 15}
    table = solve(
        **SITE,
        mesh={"box": {"size": [40, 30], "cells": [20, 3]}, "axisymmetric": True},
        boreholes={"one": hole},
        time={"end": YEAR, "step": YEAR / 3},
        output={"times": [600, HOUR, 6 * HOUR, DAY, 5 * DAY, 30 * DAY]},
    ).table("boreholes")
    times = table["time"]
    expected = [
        exact.inverted(lambda s: 15 / s / (0.09 + exact.hole(s, RADIUS, K, CAPACITY)), t)
        for t in times
    ]
    x, computed = np.log10(times / HOUR), table["one.power"] / 30
    return Comparison("A given inlet", "log₁₀ hours", "W/m", x, computed, np.array(expected), 0.01)


def moving_line():
    """With dispersion. The wall of a borehole, and probes downstream of it, upstream and beside it."""
    speed, carried = 6e-7, 6e-7 * 4.2e6
    along, across = K + 0.8 * carried, K + 0.1 * carried
    rock = {
        "permeability": 1e-11,
        "pore_compressibility": 1e-9,
        "dispersivity": {"along": 0.8, "across": 0.1},
    }
    pressure = f"2e5 - {speed * 1e-3 / 1e-11} * x"
    points = [(-2, 0), (-0.5, 0), (0.5, 0), (1.5, 0), (4, 0), (8, 1)]
    hole = {
        "path": [[0, 0]],
        "radius": RADIUS,
        "resistance": 0.1,
        "flow": "0.4 kg/s",
        "power": 4000,
    }
    results = solve(
        physics=["flow", "heat"],
        mesh=plan(44),
        fluid={"density": 1000, "specific_heat": 4200, "viscosity": 1e-3, "compressibility": 0, "volumetric_thermal_expansion": 0},
        materials={"default": GROUND | rock},
        initial={"temperature": START, "pressure": pressure},
        boundaries={"default": {"pressure": "initial"}},
        boreholes={"one": hole},
        time={"end": 90 * DAY, "step": 30 * DAY},
        output={"probes": {str(i): list(own) for i, own in enumerate(points)}},
    )  # fmt: skip

    def rise(x, y):
        return 40 * exact.moving_line(x, y, 90 * DAY, along, across, CAPACITY, carried)

    # The wall is a circle of one temperature, so an ellipse where the ground is isotropic.
    mean = RADIUS * (along**-0.5 + across**-0.5) / 2
    angles = 2 * np.pi * np.arange(8) / 8
    ring = [rise(mean * along**0.5 * np.cos(a), mean * across**0.5 * np.sin(a)) for a in angles]
    computed = [own["temperature"] for own in results.summary["probes"].values()]
    computed.insert(2, results.summary["boreholes"]["one"]["wall_temperature"])
    expected = [rise(*own) for own in points]
    expected.insert(2, np.mean(ring))
    x = np.insert([x for x, _ in points], 2, 0)
    labels = "A moving line source, with dispersion", "x (m)", "change (K)"
    return within(0.2, *labels, x, np.array(computed) - START, expected)


def short_circuit():
    """Hellström's effective resistance of single and double U-tubes, at laminar flows.

    It is for a wall of one temperature, so the ground conducts very well.
    """
    flows, length, computed, expected = [0.02, 0.035], 30, [], []
    pipes = {"diameter": 0.032, "thickness": 0.003, "spacing": 0.07, "thermal_conductivity": 0.42}
    own = np.log(16 / 13) / (2 * np.pi * 0.42) + 1 / (np.pi * 3.66 * CONDUCTIVITY)
    hole = {
        "path": [[0, 0]],
        "radius": RADIUS,
        "grout": {"thermal_conductivity": 1.4},
        "fluid": WATER,
    }
    for kind, count in (("single_u", 2), ("double_u", 4)):
        places = 0.035 * np.exp(2j * np.pi * np.arange(count) / count)
        conductances = np.linalg.inv(exact.multipole(places, 0.016, RADIUS, 1.4, 300, own))
        signs = np.repeat([1, -1], count // 2)
        local, between = 1 / conductances.sum(), 4 / (signs @ conductances @ signs)
        for flow in flows:
            entry = hole | {"pipes": pipes | {"type": kind}, "flow": f"{flow} kg/s", "power": 600}
            found = solve(
                **SITE | {"materials": {"default": {"thermal_conductivity": 300}}},
                mesh=plan(12, length),
                boundaries={"default": {"temperature": START}},
                boreholes={"one": entry},
                time="steady",
            ).summary["boreholes"]["one"]
            fluid = (found["inlet_temperature"] + found["outlet_temperature"]) / 2
            computed.append((fluid - found["wall_temperature"]) * length / 600)
            x = length / (flow * SPECIFIC_HEAT * np.sqrt(local * between))
            expected.append(local * x / np.tanh(x))
    labels = "Multipoles: single, then double U-tubes", "case", "effective resistance (K m/W)"
    return Comparison(*labels, np.arange(4), np.array(computed), np.array(expected), 0.01)


def sandbox():
    """Measured from the fifth hour on. The resistance is the one that the experimenters found."""
    pipes = {"diameter": 0.0334, "thickness": 0.003, "spacing": 0.053, "thermal_conductivity": 0.39}
    hole = {
        "path": [[0, 0]],
        "radius": 0.063,
        "resistance": 0.165,
        "flow": "0.197 kg/s",
        "power": 1056,
    }
    hole |= {
        "pipes": pipes,
        "grout": {"thermal_conductivity": 0.73, "heat_capacity": 3.8e6},
        "interval": HOUR,
    }
    sand = GROUND | {
        "grain_density": 2000,
        "grain_specific_heat": 1275,
        "thermal_conductivity": 2.88,
    }
    table = solve(
        physics=["heat"],
        mesh=plan(thickness=18.3),
        materials={"default": sand},
        initial={"temperature": "22.09 degC"},
        boreholes={"test": hole},
        time={"end": 50 * HOUR, "step": 25 * HOUR},
    ).table("boreholes")
    hours = np.array(list(exact.BEIER))
    computed = table["test.outlet_temperature"][hours - 1] - 273.15 - 22.09
    expected = [outlet - 22.09 for _, outlet in exact.BEIER.values()]
    return within(
        0.9, "Beier's sandbox", "hours", "change at the outlet (K)", hours, computed, expected
    )


PROBLEMS = (field_of_nine, hourly_loads, given_inlet, moving_line, short_circuit, sandbox)
