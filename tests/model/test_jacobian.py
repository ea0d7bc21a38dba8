"""Each Jacobian is the derivative of its residual, and a residual depends on its point alone."""

import numpy as np
import pytest
from support import BRINE, ROCK, SANDSTONE, box, opened, trial

from thm3d.physics.faults.contact import Contact

OPEN = {
    "xmin": {"displacement": "roller", "pressure": "1 + y", "temperature": 2},
    "xmax": {"load": 0.3, "leakage": {"coefficient": 0.6, "ambient": -1}},
    "ymin": {"displacement": [None, 0.1], "heat_transfer": {"coefficient": 0.4, "ambient": 3}},
}
PLAIN = {"mesh": box(4, 4, size=[1.3, 0.8]), "materials": {"default": ROCK}, "boundaries": OPEN}
WELLS = {
    "cold": {"path": [[0.3, 0.3]], "radius": 0.01, "inject": 0.2, "temperature": -1},
    "held": {"path": [[1.0, 0.5]], "radius": 0.01, "pressure": -2},
}
INSIDE = {
    "drain": {"where": "abs(x - 0.65) < 1e-9", "interior": True, "pressure": 0.2},
    "pipe": {"where": "abs(y - 0.4) < 1e-9", "interior": True, "temperature": 0.5},
    "pin": {"point": [1.1, 0.7], "displacement": [0.05, None]},
}
PHYSICAL = {
    "mesh": box(3, 3, size=[30, 20]),
    "materials": {"default": SANDSTONE | {"permeability": 1e-18}},
    "initial": {"pressure": "10 MPa", "temperature": "80 degC"},
    "boundaries": {"xmin": {"displacement": "fixed", "pressure": "initial"}},
    "time": {"end": 1e5, "step": 1e5},
    "discretization": {"limiter": False},
}
HOLE = {"path": [[1, 1]], "radius": 0.05, "resistance": 0.1, "flow": "2 g/s"}
BOREHOLES = {
    "fed": HOLE | {"inlet_temperature": 300},
    "pair": HOLE | {"positions": [[0.6, 0], [1.1, 0.1]], "power": 70},
}
CASES = {
    "plain": PLAIN,
    "wells": PLAIN | {"wells": WELLS, "sources": {"spring": {"point": [1, 0.2], "fluid": 2, "temperature": 4}}},
    "inside": PLAIN | {"boundaries": OPEN | INSIDE},
    "ring": PLAIN | {"mesh": {"box": PLAIN["mesh"]["box"] | {"origin": [0.2, 0]}, "axisymmetric": True}},
    "polygons": PLAIN | {"mesh": {"voronoi": {"size": [1.3, 0.8], "cells": 12}}},
    "solid": PLAIN | {"mesh": box(2, 2, 2), "boundaries": {"xmin": OPEN["xmin"]}},
    "flow and heat": PHYSICAL | {"fluid": BRINE, "physics": ["flow", "heat"]},
    "boreholes": PHYSICAL | {"fluid": BRINE, "physics": ["flow", "heat"], "mesh": box(6, 6, size=[3, 2]), "boreholes": BOREHOLES},
    "heat and mechanics": PHYSICAL | {"fluid": BRINE, "physics": ["heat", "mechanics"]},
}  # fmt: skip


def shaken(model, seed, sizes=None):
    random = np.random.default_rng(seed)
    return {
        key: random.normal(size=model.fields[key].shape) * (sizes or {}).get(key, 1)
        for key in model.unknowns
    }


def assert_derivative(model, fields, changes, share, length=0.7):
    """Column by column, with what the physics lag held as it is."""
    at = trial(model, fields, length)
    lagged, keys = model.lagged(at), model.unknowns
    at = model.at(at.step, at.past, at.fields, lagged)
    before = model.residual(at, keys)
    for column, change in changes.items():
        predicted = model.zeros(keys)
        model.jacobian(at, keys).multiply({column: change}, predicted)
        moved = at.fields | {column: at.fields[column] + change}
        after = model.residual(model.at(at.step, at.past, moved, lagged), keys)
        assert predicted[column].any()
        for row in keys:
            slack = share * np.abs(predicted[row]).max() + 1e-12 * np.abs(before[row]).max()
            assert np.abs(before[row] - after[row] - predicted[row]).max() <= slack, (row, column)


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_is_the_derivative_of_the_residual(name):
    with opened(CASES[name]) as model:
        assert_derivative(model, shaken(model, 1), shaken(model, 2), 1e-6)


FAULTS = {
    "steep": {"where": "abs(x - 0.65) < 1e-9", "aperture": 40, "K": 0.07, "K_across": 1e9, "friction": 0.6, "dilation_angle": 0.1},
    "flat": {"where": "abs(y - 0.4) < 1e-9 and x > 0.3", "aperture": 30, "K": 0.02, "K_across": 1e9, "normal_stiffness": 9, "shear_stiffness": 4},
    "dry": {"where": "abs(y - 0.6) < 1e-9", "friction": 0.9, "cohesion": 0.3, "biot_coefficient": 0.7},
}  # fmt: skip


@pytest.mark.parametrize(
    "mesh", [PLAIN["mesh"], box(2, 4, 1, size=[1.3, 0.8, 0.5])], ids=["2D", "3D"]
)
def test_so_it_is_with_faults_that_stick_slip_and_open(mesh, monkeypatch):
    """Heat lags the flow and the aperture, so it is left out. So does a facet that is partly open."""
    partly_open = Contact.partly_open
    monkeypatch.setattr(Contact, "partly_open", lambda self, at: 0 * partly_open(self, at))
    case = PLAIN | {"mesh": mesh, "faults": FAULTS, "boundaries": {"xmin": OPEN["xmin"]}}
    path = [[0.65, 0.3]] if mesh is PLAIN["mesh"] else [[0.2, 0.1, 0.1], [1.1, 0.7, 0.3]]
    case |= {
        "physics": ["flow", "mechanics"],
        "wells": {"well": {"path": path, "radius": 0.01, "inject": 0.2}},
    }
    with opened(case) as model:
        changes = {key: 1e-7 * own for key, own in shaken(model, 2).items()}
        assert_derivative(model, shaken(model, 1, {"u": 0.01}), changes, 1e-4)


@pytest.mark.parametrize("ring", [False, True], ids=["plane", "ring"])
def test_so_it_is_in_bedded_rock_that_yields_and_creeps(ring):
    rock = SANDSTONE | {
        "bedding": {"normal": [0.6, 0.8]},
        "young_modulus": {"along": 2e10, "across": 9e9},
        "shear_modulus_across": 3e9,
        "biot_coefficient": {"along": 0.6, "across": 0.9},
        "linear_thermal_expansion": {"along": 8e-6, "across": 2e-5},
        "permeability": 1e-18,
    }
    soft = rock | {"where": "x < 10", "creep": {"model": "burgers", "viscosity": 3e15}}
    soft["plasticity"] = {"model": "drucker_prager", "cohesion": 2e6, "friction_angle": 0}
    case = PHYSICAL | {"fluid": BRINE, "materials": {"default": rock, "soft": soft}}
    case |= {
        "mesh": case["mesh"] | {"axisymmetric": ring},
        "boundaries": {"ymin": {"displacement": "fixed"}},
    }
    sizes = {"p": 1e6, "phi": 1e6, "T": 3, "u": 1e-3}
    with opened(case | {"model": {"mechanical_heating": False}}) as model:
        changes = shaken(model, 2, {key: 1e-6 * size for key, size in sizes.items()})
        assert_derivative(model, shaken(model, 1, sizes), changes, 1e-3, 1e5)


def test_with_water_it_is_close_to_the_derivative():
    """It takes the slopes at each cell's mean state, and heats by compression at the reference one."""
    with opened(PHYSICAL | {"fluid": "water"}) as model:
        changes = shaken(model, 2, {"p": 1e2, "phi": 1e2, "T": 1e-3, "u": 1e-8})
        assert_derivative(model, {}, changes, 0.02, 1e5)


@pytest.mark.parametrize(
    "case", [CASES["wells"], PHYSICAL | {"fluid": "water"}], ids=["wells", "water"]
)
def test_a_residual_does_not_depend_on_what_came_before(case):
    with opened(case) as model:
        fresh = model.residual(trial(model, shaken(model, 1)), model.unknowns)
    with opened(case) as model:
        model.residual(trial(model, shaken(model, 2, {"T": 5, "p": 1e3}), 3.0), model.unknowns)
        again = model.residual(trial(model, shaken(model, 1)), model.unknowns)
    for key, values in fresh.items():
        assert np.array_equal(values, again[key]), key
