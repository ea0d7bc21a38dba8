"""Thermal dispersion, solved by thm3d and in closed form."""

import functools

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import airye, comb, erfc, erfcx
from verification.classical import Comparison, profile, solve
from verification.closed_forms import ogata_banks

CARRIED, STORED, MOBILITY = 4.1e6, 2.6e6, 2e-8  # J/m³/K twice, and m²/Pa/s
COURSE = np.array([0.8, 0.6])  # of the flow past the line source


def sand(conductivity, along, across, **case):
    rock = {"a0": STORED, "b0": 0, "c0": 0, "cf": CARRIED, "K": MOBILITY, "Theta": conductivity}
    rock["dispersivity"] = {"along": along, "across": across}
    return {"physics": ["flow", "heat"], "materials": {"default": rock}} | case


def moving_line_source(x, y, t, q, along, across):
    """For a unit of power, with these whole conductivities (Molina-Giraldo, Bayer and Blum, 2011)."""

    def pulse(age):
        spread = (x - CARRIED * q / STORED * age) ** 2 / along + y**2 / across
        return np.exp(-STORED * spread / (4 * age)) / age

    return quad_vec(pulse, 0, t)[0] / (4 * np.pi * np.sqrt(along * across))


@functools.cache
def _plume():
    normal = COURSE[::-1] * [-1, 1]
    lines = [(6 * COURSE, 46 * COURSE), (14 * COURSE - 12 * normal, 14 * COURSE + 12 * normal)]
    case = sand(
        2.2, 3, 0.4,
        mesh={"box": {"size": [72, 60], "cells": [48, 40], "origin": [-21, -18]}},
        boundaries={"default": {"pressure": "-100 * (0.8*x + 0.6*y)", "inflow_temperature": 0}},
        sources={"line": {"point": [0, 0], "heat": 60}},
        time={"end": 8e6, "step": 4e5, "method": "bdf2"},
        output={"lines": {f"n{i}": {"from": a.tolist(), "to": b.tolist(), "points": 41} for i, (a, b) in enumerate(lines)}},
    )  # fmt: skip
    table = solve(**case).table("lines")
    found = table["temperature"][table["time"] == 8e6].reshape(2, -1)
    return found, [2.2 + CARRIED * 2e-6 * length for length in (3, 0.4)]


def plume_along():
    (found, conductivities), x = _plume(), np.linspace(6, 46, 41)
    expected = 60 * moving_line_source(x, 0, 8e6, 2e-6, *conductivities)
    title = "Moving line source, oblique to the mesh"
    return Comparison(title, "downstream, m", "warming, K", x, found[0], expected, 0.03)


def plume_across():
    (found, conductivities), y = _plume(), np.linspace(-12, 12, 41)
    expected = 60 * moving_line_source(14, y, 8e6, 2e-6, *conductivities)
    title = "The same, 14 m downstream"
    return Comparison(title, "across the flow, m", "warming, K", y, found[1], expected, 0.03)


def fed_front(x, t, v, D):
    """Where only what the fluid carries enters (Lindstrom and others, 1967)."""
    width = 2 * np.sqrt(D * t)
    ahead, behind = (x - v * t) / width, (x + v * t) / width
    rest = v * np.sqrt(t / np.pi / D) - (1 + v * (x + v * t) / D) * erfcx(behind) / 2
    return erfc(ahead) / 2 + np.exp(-(ahead**2)) * rest


def _front(title, key, exact):
    case = sand(
        2.2, 4, 0.7,
        mesh={"box": {"size": [100, 3], "cells": [50, 1]}},
        boundaries={"xmin": {"fluid_inflow": 3e-6, key: 1}, "xmax": {"pressure": 0}},
        time={"end": 6e6, "step": 1.5e5, "method": "bdf2"},
        output={"lines": {"axis": {"from": [0, 1], "to": [100, 1], "points": 50}}},
    )  # fmt: skip
    x, found = profile(solve(**case), "temperature")
    expected = exact(x, 6e6, CARRIED * 3e-6 / STORED, (2.2 + CARRIED * 3e-6 * 4) / STORED)
    return Comparison(title, "distance, m", "share of the change", x, found, expected, 5e-3)


def held_inlet():
    return _front("A front from a held temperature", "temperature", ogata_banks)


def fed_inlet():
    return _front("A front from an inflow temperature", "inflow_temperature", fed_front)


def radial_front(r, t, rate, along):
    """Round a thin well, with no conduction: Airy functions (Chen, 1987), inverted after Abate and Whitt."""
    k = np.arange(60)
    s = ((18.4 + 2j * np.pi * k) / (2 * t))[:, None]
    scale = (s * STORED * 2 * np.pi / (CARRIED * rate * along)) ** (1 / 3)
    first = 1 / (2 * along * scale) ** 2
    z, (value, slope, *_) = first + scale * r, airye(first)
    fading = np.exp(r / (2 * along) - 2 / 3 * (z**1.5 - first**1.5))
    image = fading * airye(z)[0] / (value / 2 - along * scale * slope) / s
    sums = np.cumsum(((-1.0) ** k * np.where(k, 1, 0.5))[:, None] * image.real, axis=0)
    return np.exp(9.2) / t * (comb(11, np.arange(12)) / 2**11) @ sums[-12:]


def injection():
    edges = (90 * np.sinh(np.linspace(-2, 2, 33)) / np.sinh(2)).tolist()
    far = f"-{4e-4 / (4 * np.pi * MOBILITY)} * log(x^2 + y^2)"
    case = sand(
        1e-3, 3, 0.5,
        mesh={"box": {"x": edges, "y": edges}},
        boundaries={"default": {"pressure": far}},
        wells={"well": {"path": [[0, 0]], "radius": 0.1, "inject": 4e-4, "temperature": 1}},
        time={"end": 8e6, "step": 4e5, "method": "bdf2"},
        output={"lines": {"ray": {"from": [0, 0], "to": [72, 30], "points": 40}}},
    )  # fmt: skip
    r, found = profile(solve(**case), "temperature")
    expected = radial_front(r, 8e6, 4e-4, 3)
    title = "A front round a well"
    return Comparison(title, "radius, m", "share of the change", r, found, expected, 0.02)


PROBLEMS = [plume_along, plume_across, held_inlet, fed_inlet, injection]
