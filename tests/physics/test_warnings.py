"""Cases that run, but hardly mean what they say."""

import re

import numpy as np
import pytest
from support import BRINE, SANDSTONE, box, solve

import thm3d

BLOCK = {
    "physics": ["heat", "mechanics"],
    "mesh": box(4, 4, size=[100, 100]),
    "materials": {"default": SANDSTONE | {"porosity": 0}},
    "initial": {"temperature": 300},
    "boundaries": {"xmin": {"displacement": "fixed", "temperature": 300}},
    "time": {"end": 2e7, "step": 1e7},
}


def test_a_plain_case_gets_none():
    assert solve(BLOCK).summary["warnings"] == []


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"initial.stress": -1e7}, "total_load: 0"),
        ({"materials.default.young_modulus": "1e9 + 50*t"}, "springs back"),
        ({"initial.temperature": "steady", "boundaries.xmax.heat_inflow": 30}, "acting for ever"),
        ({"time": "steady", "sources.heat": {"table": [[0, 1e-6], [5, 2e-6]]}}, "value at t = 0"),
        ({"sources.heat": -50}, "below absolute zero"),
        ({"boundaries.xmax.load": "2 GPa"}, "small strains"),
        (
            {"boundaries.xmin.temperature": 350, "time": {"end": 1e5, "step": 1e5}},
            "thinner than its cells",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_gets_its_warning(changes, says):
    assert says in "\n".join(solve(BLOCK, changes).summary["warnings"])


CLAY = {
    "physics": ["flow"],
    "mesh": box(4, 4, size=[100, 100]),
    "fluid": BRINE,
    "materials": {"default": SANDSTONE | {"permeability": 1e-20}},
    "initial": {"pressure": 2e6, "temperature": 300},
    "boundaries": {"xmax": {"pressure": 1e6}},
    "time": {"end": 1e6, "step": 5e5},
}


def test_a_thin_drainage_layer_is_named_until_the_cells_are_graded_to_it():
    (warning,) = solve(CLAY).summary["warnings"]
    thickness, x = map(float, re.search(r"about (\S+) m thick.* at \((\S+),", warning).groups())
    storage = 0.2 * 4e-10 + 0.6 * 0.2 / 10e9 + 0.8**2 / 18e9
    assert thickness == pytest.approx(2 * np.sqrt(1e-20 / 8e-4 * 1e6 / storage), rel=0.02)
    assert x > 75
    graded = {"mesh.box.x": [0, 50, 90, 97, 100 - 2 * thickness, 100 - thickness, 100]}
    assert solve(CLAY, graded).summary["warnings"] == []


def test_a_well_test_that_ends_within_one_cell_is_named_unless_the_well_is_idle():
    case = {
        "physics": ["flow"],
        "mesh": box(9, 9, size=[900, 900]),
        "materials": {"default": {"K": 3e-10, "c0": 6e-10}},
        "wells": {"w": {"path": [[440, 470]], "radius": 0.1, "produce": 2e-3}},
        "time": {"end": 200, "step": 100},
    }
    (warning,) = solve(case).summary["warnings"]
    assert "wells.w: at the end, the pressure has spread only about 20 from it" in warning
    for changes in ({"wells.w.produce": 0}, {"time": {"end": 2e4, "step": 1e4}}):
        assert solve(case, changes).summary["warnings"] == []


FLOOD = CLAY | {
    "physics": ["flow", "heat"],
    "materials": {"default": SANDSTONE},
    "boundaries": {"xmin": {"pressure": 3e6, "inflow_temperature": 350}, "xmax": {"pressure": 2e6}},
    "time": {"end": 2e6, "step": 1e6},
    "discretization": {"limiter": False},
}


def test_a_temperature_outside_what_entered_is_named():
    summary = solve(FLOOD, {"time.end": 1e6}).summary
    (warning,) = summary["warnings"]
    excess = float(re.search(r"is (\S+) K below all that .* at \(.*limiter", warning)[1])
    assert excess == pytest.approx(300 - summary["range"]["temperature"][0], abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"discretization.limiter": True},
        {"discretization.limiter": True, "sources.heat": 30},
        {"boundaries.xmin": {"pressure": 5e7}, "fluid": "water", "time.end": 2e7, "time.step": 1e7},
        {
            "discretization.limiter": True,
            "materials.default.permeability": 1e-19,
            "boundaries.xmin": None,
            "faults.joint": {"where": "abs(y - 50) < 1e-6", "aperture": 1e-3},
            "sources.cold": {"point": [30, 50], "fluid": 1e-4, "temperature": 280},
            "time": {"end": 3e7, "step": 1e7},
        },
    ],
    ids=["limited", "heated", "throttled", "fed through a fault"],
)
def test_a_temperature_with_a_cause_is_not(changes):
    assert "or entered" not in "".join(solve(FLOOD, changes).summary["warnings"])


def layer_heated_from_below(rayleigh, unevenness=0):
    permeability = rayleigh * 8e-4 * 2.5 / (1050 * 9.81 * 3e-4 * 10 * 100 * 1050 * 4000)
    return FLOOD | {
        "mesh": box(8, 8, size=[100, 100]),
        "gravity": [0, -9.81],
        "materials": {"default": SANDSTONE | {"permeability": abs(permeability)}},
        "initial": {
            "pressure": "hydrostatic",
            "temperature": f"310 - {np.sign(rayleigh)}*y/10 + {unevenness}*cos(pi*x/100)*sin(pi*y/100)",
        },
        "boundaries": {"ends": {"region": ["ymin", "ymax"], "temperature": "initial"}},
        "time": "steady",
    }


@pytest.mark.parametrize("rayleigh", [-1e4, 35, 45, 1000])
def test_rest_is_called_unstable_above_the_critical_rayleigh_number(rayleigh):
    warnings = "".join(solve(layer_heated_from_below(rayleigh)).summary["warnings"])
    factors = [float(each) for each in re.findall(r"unstable: buoyancy is (\S+) times", warnings)]
    ratio = rayleigh / (4 * np.pi**2)
    assert factors == pytest.approx([ratio] * (ratio > 1), rel=0.05)


def test_steady_convection_that_does_not_converge_advises_steps_in_time():
    with pytest.raises(thm3d.ConvergenceError, match="step in time"):
        solve(layer_heated_from_below(1000, unevenness=1))
