"""Boreholes with the rest of the model. Closed forms for single ones are in verification/exchangers.py."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import ROCK, box, case_file, refusal, solve, solve_on
from verification import borehole_forms as exact
from verification.exchangers import (
    CAPACITY,
    CONDUCTIVITY,
    DAY,
    GROUND,
    HOUR,
    RADIUS,
    SITE,
    SPECIFIC_HEAT,
    START,
    WATER,
    K,
    plan,
)

import thm3d

HOLE = {"path": [[0, 0]], "radius": RADIUS, "resistance": 0.1, "flow": "0.3 kg/s", "power": 3000}
QUIET = {"fields": [], "checkpoint": False}
ONE = SITE | {
    "mesh": plan(),
    "boreholes": {"one": HOLE},
    "time": {"end": 20 * DAY, "step": 5 * DAY},
    "output": QUIET,
}
PIPES = {"diameter": 0.032, "thickness": 0.003, "spacing": 0.07}
GROUT = {"thermal_conductivity": 1.5}


@pytest.mark.parametrize(
    "time", [{"step": 7 * DAY}, {"step": 3 * DAY, "method": "bdf2"}, {"tolerance": 0.02}]
)
def test_the_ground_and_the_grout_take_all_of_a_load_that_the_steps_do_not_follow(time):
    rows = [[0, 0], [1.3 * DAY, 4000], [8.1 * DAY, -1000], [9 * DAY, 2500]]
    results = solve(ONE, {"boreholes.one.power": {"table": rows}, "time": {"end": 20 * DAY} | time})
    given, found = (6.8 * 4000 - 0.9 * 1000 + 11 * 2500) * DAY, results.summary["boreholes"]["one"]
    fluid = (found["inlet_temperature"] + found["outlet_temperature"]) / 2
    filling = CAPACITY * np.pi * RADIUS**2 * 100
    assert (
        filling * (found["wall_temperature"] - START)
        < given - found["heat"]
        < filling * (fluid - START)
    )
    stored = (
        CAPACITY * results.summary["volume"] * (results.summary["means"]["temperature"] - START)
    )
    assert stored == pytest.approx(found["heat"], rel=1e-4)
    assert results.table("balance")["heat_sources"][-1] == pytest.approx(stored, rel=1e-5)
    assert found["range"]["power"] == [-1000, 4000]
    assert not np.isclose(results.table("balance")["time"], 8.1 * DAY).any()
    assert np.isclose(results.table("boreholes")["time"], 8.1 * DAY).any()


def test_the_limiter_lets_the_heat_through():
    overrides = {"output.probes": {"near": [0.6, 0.3]}}
    limited, free = (
        solve(ONE, overrides | {"discretization.limiter": own}).summary for own in (True, False)
    )
    assert limited["range"]["temperature"][1] > START + 0.9
    assert limited["probes"]["near"] == pytest.approx(free["probes"]["near"], abs=0.01)


def test_the_conductivity_may_follow_the_state():
    following, constant = (
        solve(ONE, {"materials.default.thermal_conductivity": own}).summary["boreholes"]["one"]
        for own in ("1.1 + 1e-9 * T", 1.1)
    )
    assert following["wall_temperature"] == pytest.approx(constant["wall_temperature"], abs=1e-3)


def test_an_expression_is_followed_within_a_step():
    hole = HOLE | {"power": "4000 * sin(2 * pi * t / 86400)", "grout": {"heat_capacity": 0}}
    table = solve(ONE, {"boreholes.one": hole, "time": {"end": 10 * DAY, "step": 10 * DAY}}).table(
        "boreholes"
    )
    rate, late = 2j * np.pi / DAY, table["time"] > 8 * DAY
    periodic = (
        40 * exact.hole(rate, RADIUS, K, CAPACITY) * np.exp(rate * table["time"][late])
    ).imag
    assert late.sum() > 20
    assert table["one.wall_temperature"][late] - START == pytest.approx(periodic, abs=0.05)


def test_standing_fluid_takes_no_heat_and_follows_the_wall():
    hole = HOLE | {"power": None, "inlet_temperature": START + 20, "pipes": PIPES, "grout": GROUT}
    stopped = hole | {"flow": {"table": [[0, "0.3 l/s"], [10 * DAY, 0]]}}
    first, second = (
        solve(ONE, {"boreholes.one": own}).table("boreholes")
        for own in (stopped, hole | {"flow": "0.3 l/s", "until": 10 * DAY})
    )
    assert first["one.power"][1] > 3000
    assert not first["one.power"][2:].any()
    assert first["one.outlet_temperature"][-1] == pytest.approx(
        first["one.wall_temperature"][-1], abs=0.02
    )
    assert START + 0.5 < first["one.wall_temperature"][-1] < START + 2
    assert second["one.wall_temperature"] == pytest.approx(first["one.wall_temperature"], abs=1e-5)


@pytest.mark.parametrize("inlet", ["annulus", "centre"])
def test_coaxial_pipes_are_a_counterflow_exchanger(inlet):
    """The flow is laminar, and the ground conducts so well that the wall keeps its gradient."""
    inner = {"diameter": 0.05, "thickness": 0.006, "thermal_conductivity": 0.1}
    pipes = {"type": "coaxial", "diameter": 0.1, "thickness": 0.005, "inner": inner, "inlet": inlet}
    hole = {
        "path": [[0, 60], [0, 0]],
        "radius": 0.07,
        "pipes": pipes,
        "grout": GROUT,
        "fluid": WATER,
    }
    found = solve(
        ONE | {"materials": {"default": {"thermal_conductivity": 1e6}}, "time": "steady"},
        {
            "mesh": box(4, 20, size=[8, 60]) | {"axisymmetric": True},
            "boundaries.default.temperature": "310 - y / 3",
            "boreholes.one": hole | {"flow": "0.05 kg/s", "inlet_temperature": 280},
        },
    ).summary["boreholes"]["one"]

    def film(radius, nusselt, diameter):
        return diameter / (2 * np.pi * radius * nusselt * CONDUCTIVITY)

    # The annulus has the Nusselt numbers of Hellström (1991).
    ratio, ring = 25 / 45, 2 * np.pi
    between = (
        film(0.019, 3.66, 0.038)
        + np.log(25 / 19) / (ring * 0.1)
        + film(0.025, 3.66 + 1.2 * ratio**-0.8, 0.04)
    )
    wall = (
        film(0.045, 3.66 + 1.2 * ratio**0.5, 0.04)
        + np.log(50 / 45) / (ring * 0.4)
        + np.log(1.4) / (ring * 1.5)
    )
    a, b = (
        np.array([1 / wall, 1 / between])
        / (0.05 * SPECIFIC_HEAT)
        * (1 if inlet == "annulus" else -1)
    )
    # Downwards: the annulus, the centre, the wall, and 1.
    ends = expm(60 * np.array([[-a - b, b, a, 0], [-b, b, 0, 0], [0, 0, 0, 1 / 3], [0, 0, 0, 0]]))
    gap, given = ends[0] - ends[1], int(inlet == "centre")
    outlet = -(gap[given] * 280 + gap[2] * 290 + gap[3]) / gap[1 - given]
    assert found["outlet_temperature"] == pytest.approx(outlet, abs=0.05)


def test_a_slanted_heater_in_map_coordinates_is_a_finite_line_source():
    origin, along = np.array([4.5e5, 5.6e6, -400]), np.array([2, 1, 2]) / 3
    ends = origin + 12 + np.outer([-6, 6], along)
    heater = {"line": ends.tolist(), "radius": 0.1, "heat": 480}
    found = solve(
        ONE
        | {
            "mesh": {"box": {"origin": origin.tolist(), "size": [24] * 3, "cells": [12] * 3}},
            "boreholes": {},
        },
        {"sources.heater": heater, "time": {"end": 60 * DAY, "step": 30 * DAY}},
    ).summary["boreholes"]["heater"]
    expected = 40 * exact.finite_line(0.1, 60 * DAY, 12, 1e4, K, CAPACITY)
    assert found["wall_temperature"] - START == pytest.approx(expected, abs=0.2)
    assert found["heat"] == pytest.approx(480 * 60 * DAY)


LAYERED = SITE | {
    "mesh": {"box": {"origin": [-11, -10.4, 0], "size": [22, 22, 30], "cells": [11, 11, 3]}},
    "materials": {
        "default": GROUND,
        "clay": GROUND | {"where": "z > 20", "thermal_conductivity": [1.1, 1.1, 0.7]},
    },
    "initial": {"temperature": f"{START} - 0.1 * z"},
    "boreholes": {
        "one": HOLE | {"path": [[0, 0, 30], [0, 0, 0]], "inlet_temperature": 300, "power": None}
        | {"flow": "100 kg/s", "interval": DAY}
    },
    "time": {"end": 40 * DAY, "step": 10 * DAY, "method": "bdf2"},
    "output": {"probes": {"clay": [0.4, 0, 26], "rock": [0.4, 0, 8]}, "fields": []},
}  # fmt: skip


@pytest.fixture(scope="module")
def layered():
    return solve(LAYERED)


def test_in_layers_it_agrees_with_a_mesh_that_has_the_hole_in_it(layered):
    planes = {"x": np.geomspace(RADIUS, 12.4, 14).tolist(), "y": np.linspace(0, 30, 13).tolist()}
    wall = {"coefficient": 1 / (2 * np.pi * RADIUS * 0.1), "ambient": 300}
    fine = solve(
        LAYERED,
        {
            "mesh": {"box": planes, "axisymmetric": True},
            "materials.clay": GROUND | {"where": "y > 20", "thermal_conductivity": [1.1, 0.7]},
            "initial.temperature": f"{START} - 0.1 * y",
            "boreholes": {},
            "boundaries.xmin.heat_transfer": wall,
            "output.probes": {"clay": [0.4, 26], "rock": [0.4, 8]},
            "discretization.degree": 2,
            "time.step": 2 * DAY,
        },
    ).summary
    own, power = layered.summary["boreholes"]["one"], fine["boundaries"]["xmin"]["heat_inflow"]
    assert own["power"] == pytest.approx(power, rel=0.02)
    assert own["wall_temperature"] == pytest.approx(300 - 0.1 * power / 30, abs=0.2)
    for name, probe in fine["probes"].items():
        assert layered.summary["probes"][name] == pytest.approx(probe, abs=0.2)


def test_a_restart_on_other_ranks_goes_on_alike(layered, tmp_path):
    case = thm3d.Case.load(case_file(tmp_path, LAYERED))
    thm3d.run(case.set({"time.end": 20 * DAY}), output=tmp_path / "run")
    with pytest.raises(thm3d.InputError, match="a restart cannot move boreholes"):
        thm3d.run(
            case.set({"boreholes.one.positions": [[0, 0], [3, 0]]}),
            output=tmp_path / "run",
            restart=True,
        )
    again = solve_on(2, tmp_path, LAYERED, None, "--restart", name="run")
    for name in ("boreholes", "probes"):
        for column, values in layered.table(name).items():
            assert again.table(name)[column] == pytest.approx(values, rel=1e-6), column
    extremes = (own.summary["boreholes"]["one"]["range"]["power"] for own in (again, layered))
    assert next(extremes) == pytest.approx(next(extremes), rel=1e-6)


def test_a_step_that_is_taken_in_halves_keeps_the_rows_and_the_warnings_of_both():
    peak = {"table": [[0, -1000], [HOUR, -14000], [9 * HOUR, -1000]]}
    time = {"end": DAY, "step": DAY, "tolerance": 0.5, "method": "backward_euler"}
    results = solve(ONE, {"boreholes.one.power": peak, "time": time})
    half = results.table("balance")["time"][0] / 2
    assert results.table("boreholes")["time"][:3] == pytest.approx([HOUR, half, 2 * half])
    assert f"at t = {half:.4g} s its fluid is at" in results.summary["warnings"][0]


def test_a_flow_that_ramps_is_followed_within_a_step():
    ramp = {"table": [[0, "0.2 kg/s"], [5 * DAY, "0.6 kg/s"]], "interpolation": "linear"}
    found = solve(ONE, {"boreholes.one.flow": ramp, "time.end": 5 * DAY}).summary["boreholes"][
        "one"
    ]
    drop = found["inlet_temperature"] - found["outlet_temperature"]
    assert drop == pytest.approx(3000 / 0.6 / SPECIFIC_HEAT, rel=0.03)


def test_freezing_is_warned_of_even_within_a_step():
    peak = {"boreholes.one.power": {"table": [[0, -1000], [DAY, -12000], [DAY + 9 * HOUR, -1000]]}}
    wall, fluid = solve(ONE, peak).summary["warnings"]
    assert "boreholes.one: at t = 1.188e+05 s its wall freezes" in wall
    assert "would freeze" in fluid
    glycol = {"boreholes.one.fluid": {"antifreeze": "ethylene_glycol", "fraction": 0.45}}
    assert solve(ONE, peak | glycol).summary["warnings"] == [wall]


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"inlet_temperature": 290}, "exactly one of power and inlet_temperature"),
        ({"resistance": None}, "resistance: missing"),
        ({"pipes": PIPES}, "grout.thermal_conductivity: missing"),
        ({"pipes": PIPES | {"spacing": 0.1}, "grout": GROUT}, "do not fit"),
        ({"pipes": PIPES | {"spacing": 0.04, "type": "double_u"}, "grout": GROUT}, "pipes overlap"),
        ({"pipes": PIPES | {"spacing": None, "type": "coaxial"}, "grout": GROUT}, "inner: missing"),
        ({"positions": [[0, 0], [0.1, 0]]}, "boreholes overlap"),
        ({"grid": {"count": [30, 30], "spacing": [5, 5]}}, "the limit is 400"),
        ({"fluid": {"antifreeze": "ethanol"}}, "its fraction"),
        ({"fluid": {"temperature": "-5 degC"}}, "where it freezes"),
        ({"flow": {"table": [[0, 1e-3], [19 * DAY, 0]]}}, "a power, but no flow"),
        ({"path": [[0, 0], [0, 5]]}, "one point in 2D"),
        ({"power": "3000 + 10*x"}, "cannot vary in space"),
        ({"path": [[40, 0]]}, "outside the mesh"),
        ({"path": [[12.7, 0]]}, "plane of symmetry"),
    ],
)
def test_mistakes_are_named(changes, says):
    assert says in refusal(ONE, {"boreholes.one": HOLE | changes})


def test_they_need_physical_materials_and_are_unused_without_heat():
    case = ONE | {"materials": {"default": ROCK}}
    assert "physical form" in refusal(case)
    assert "boreholes" not in solve(case | {"physics": ["flow"]}).summary
