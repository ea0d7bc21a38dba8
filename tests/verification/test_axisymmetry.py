"""Bodies of revolution."""

import numpy as np
import pytest
from support import ROCK, SANDSTONE, assert_full_orders, manufactured, refusal, solve, solve_on

# Smooth in 3D: odd in the radius for its own component, and even for the rest.
ROUND = {
    "displacement": ["sin(2*x)*cos(y)", "cos(2*x)*sin(y + 0.3)"],
    "pressure": "cos(2*x)*exp(y)",
    "temperature": "cos(x)*sin(2*y + 1)",
}


def ring(cells, size=(1, 1), **more):
    return {"box": {"size": list(size), "cells": list(cells), **more}, "axisymmetric": True}


@pytest.mark.parametrize(
    ("degree", "n", "shape"), [(1, 16, "triangles"), (2, 8, "triangles"), (2, 8, "quadrilaterals")]
)
def test_full_orders(tmp_path, degree, n, shape):
    coarse, fine = (
        manufactured(ring([m, m], shape=shape), ROUND, discretization={"degree": degree})
        for m in (n, 2 * n)
    )
    assert_full_orders(solve(coarse), solve_on(2, tmp_path, fine), degree, slack=0.3)


def test_a_thick_tube_under_pressure():
    """After Lamé, in plane strain."""
    a, b, p = 2, 5, 3e6
    case = {
        "physics": ["mechanics"],
        "mesh": ring([12, 1], [b - a, 0.7], origin=[a, 0], growth=[1.1, 1]),
        "materials": {"default": SANDSTONE},
        "boundaries": {
            "xmin": {"load": p},
            "ends": {"region": ["ymin", "ymax"], "displacement": "roller"},
        },
        "time": "steady",
        "discretization": {"degree": 2},
    }
    results = solve(case)
    r, mean = results.points()[:, 0], p * a**2 / (b**2 - a**2)
    assert results.field("displacement")[:, 0] == pytest.approx(
        1.25 / 15e9 * mean * (0.5 * r + b**2 / r), rel=1e-3
    )
    assert results.field("stress")[:, 2, 2] == pytest.approx(mean * (1 + b**2 / r**2), rel=1e-2)
    assert results.summary["volume"] == pytest.approx(np.pi * (b**2 - a**2) * 0.7)


@pytest.mark.parametrize(("growth", "degree"), [(1, 1), (1.25, 1), (1.4, 1), (1.25, 2)])
def test_a_well_on_the_axis_of_two_layers(tmp_path, growth, degree):
    """After Thiem."""
    case = {
        "physics": ["flow"],
        "mesh": ring([20, 3], [900, 30], growth=[growth, 1]),
        "materials": {"default": {"K": [2e-10, 3e-11]}, "top": {"where": "y > 20", "K": 7e-10}},
        "boundaries": {"xmax": {"pressure": 0}},
        "wells": {
            "well": {"path": [[0, 30], [0, 0]], "radius": 0.12, "skin": 1.5, "produce": 0.02}
        },
        "time": "steady",
        "discretization": {"degree": degree},
    }
    expected = -0.02 * (np.log(900 / 0.12) + 1.5) / (2 * np.pi * (2e-10 * 20 + 7e-10 * 10))
    assert solve_on(2, tmp_path, case).summary["wells"]["well"]["pressure"] == pytest.approx(
        expected, rel=0.01
    )
    assert "lies on the axis" in refusal(case, {"wells.well.path": [[5, 30], [5, 0]]})


def test_a_line_heater_on_the_axis():
    case = {
        "physics": ["heat"],
        "mesh": ring([16, 2], [10, 4], growth=[1.2, 1]),
        "materials": {"default": ROCK},
        "boundaries": {"xmax": {"temperature": 0}},
        "sources": {"rod": {"line": [[0, 0], [0, 4]], "heat": 12}},
        "time": "steady",
        "output": {"probes": {"near": [2, 1.3]}},
    }
    summary = solve(case).summary
    assert summary["probes"]["near"]["temperature"] == pytest.approx(
        3 * np.log(5) / (2 * np.pi * 1.3), rel=0.01
    )
    assert summary["boundaries"]["xmax"]["heat_inflow"] == pytest.approx(-12)
