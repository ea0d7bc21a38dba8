"""Wells whose rate falls to nothing, or next to it."""

import pytest
from support import SANDSTONE, box, solve


def test_an_injector_at_rate_zero_has_the_temperature_of_one_that_is_shut_in():
    def temperatures(**control):
        well = {"path": [[410, 385]], "radius": 0.1, "temperature": 300} | control
        case = {
            "physics": ["flow", "heat"],
            "mesh": box(8, 8, size=[800, 800]),
            "fluid": "water",
            "materials": {"default": SANDSTONE},
            "initial": {"pressure": 2e7, "temperature": 360},
            "boundaries": {"xmax": {"pressure": "initial"}},
            "wells": {"w": well},
            "time": {"end": "3 year", "step": "1 year"},
        }
        return solve(case).table("wells")["w.temperature"]

    idle = temperatures(inject={"table": [[0, "0.4 kg/s"], ["30 day", 0]]})
    shut = temperatures(inject="0.4 kg/s", shut_in={"table": [[0, 0], ["30 day", 1]]})
    assert idle == pytest.approx(shut, abs=1e-3)
    assert idle[0] == pytest.approx(300) and idle[-1] > 350


def test_a_hot_injector_fills_a_closed_compartment_up_to_its_limit():
    """Its column gets lighter with its rate, which at the limit lowers that rate by more."""
    rock = SANDSTONE | {"young_modulus": 3e9, "poisson_ratio": 0.27, "biot_coefficient": 0.8}
    rock |= {
        "grain_specific_heat": 850,
        "thermal_conductivity": 2.2,
        "linear_thermal_expansion": 1e-5,
    }
    levels = [-800, -520, -450, -400, -350, -280, 0]
    well = {"path": [[124, 92, -355], [124, 92, -445]], "radius": 0.1, "inject": "40 kg/s"}
    case = {
        "physics": ["flow", "heat"],
        "mesh": {"box": {"size": [400, 200, 1], "cells": [8, 4, 1], "z": levels}},
        "fluid": {"brine": {"salinity": 0.12}},
        "gravity": [0, 0, -9.81],
        "materials": {
            "sand": rock | {"where": "abs(z + 400) < 50", "permeability": 2e-13, "porosity": 0.22},
            "default": rock | {"permeability": 1e-19, "porosity": 0.1},
        },
        "initial": {"pressure": "hydrostatic", "temperature": "283.15 - 0.03*z"},
        "boundaries": {"outer": {"region": ["zmin", "zmax"], "temperature": "initial"}},
        "wells": {"w": well | {"temperature": "90 degC", "pressure_limit": "6 MPa"}},
        "time": {"end": "10 year", "step": "1 year", "method": "bdf2"},
        "output": {"fields": [], "probes": {"far": [390, 10, -355]}},
    }
    summary = solve(case).summary
    assert 0 < summary["wells"]["w"]["rate"] < 1e-4
    assert summary["probes"]["far"]["pressure"] == pytest.approx(6e6, rel=0.01)
