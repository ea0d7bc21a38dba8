import numpy as np
import pytest
from support import BRINE, SANDSTONE, box, solve, solve_on
from verification import closed_forms

COLUMN = {"mesh.box.cells": [1, 1, 20], "output.fields": []}


@pytest.mark.parametrize("method", ["backward_euler", "bdf2"])
def test_error_control_meets_its_tolerance_with_growing_steps(method):
    expected = closed_forms.terzaghi(0, 2, closed_forms.TERZAGHI, 10, 1)[0]
    errors = []
    for tolerance in (1e-2, 1e-4):
        results = solve(
            "terzaghi",
            COLUMN
            | {
                "discretization.degree": 2,
                "time": {"end": 2, "tolerance": tolerance, "method": method},
            },
        )
        errors.append(abs(results.summary["probes"]["base"]["pressure"] / expected - 1))
        steps = np.diff(results.table("probes")["time"])
        assert steps.max() > 30 * steps.min()
    assert errors[1] < min(errors[0] / 5, 1e-2 if method == "backward_euler" else 1e-3)


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("flood", {"mesh.box.cells": [8, 4, 4], "time": {"end": "1 year", "method": "bdf2"}}),
        ("heater", {"mesh.scale": 4, "time.end": "2 day"}),
    ],
)
def test_the_limiter_does_not_throw_error_control_off(case, changes):
    def attempts(limiter):
        chosen = {
            "time.tolerance": 1e-3,
            "discretization.limiter": limiter,
            "output": {"fields": []},
        }
        summary = solve(case, changes | chosen).summary
        assert summary["cut_steps"] < summary["steps"] / 10
        return summary["steps"] + summary["cut_steps"]

    assert attempts(True) < 1.5 * attempts(False)


def test_steps_land_on_output_times_and_on_changes():
    load = {"table": [[0, 1], [0.37, 2]]}
    results = solve(
        "terzaghi",
        {
            "time": {"end": 1, "step": 0.25},
            "boundaries.zmax": {"load": load, "pressure": "(t > 0.61)"},
            "output.times": [0.1, 0.9],
        },
    )
    assert results.times == pytest.approx([0.1, 0.9, 1])
    table = results.table("boundaries")
    assert table["time"] == pytest.approx([0.1, 0.25, 0.37, 0.5, 0.61, 0.75, 0.9, 1])
    assert table["zmax.force_z"] == pytest.approx(-0.25 * np.array([1, 1, 1, 2, 2, 2, 2, 2]))


@pytest.mark.parametrize(
    ("every", "times"), [(3, [0, 0.3, 0.6, 0.7]), ("0.25 s", [0, 0.25, 0.5, 0.7])]
)
def test_every_counts_steps_or_time(every, times):
    assert solve(
        "terzaghi", {"time": {"end": 0.7, "step": 0.1}, "output.every": every}
    ).times == pytest.approx(times)


def test_a_step_that_fails_is_cut():
    shared = {
        "mesh.box.cells": [6, 3, 3],
        "time.end": "2 year",
        "solver.scheme": "F-H-M",
        "materials.default.permeability": 3e-12,
        "gravity": [0, 0, -9.81],
        "initial.pressure": "hydrostatic",
    }
    summary = solve("flood", shared | {"solver.max_iterations": 3}).summary
    assert summary["cut_steps"] > 0
    assert summary["time"] == 2 * 31557600
    assert abs(summary["balance"]["heat"]) < 1e-5


@pytest.mark.parametrize("years", [0.02, 1, 30])
@pytest.mark.parametrize("method", ["backward_euler", "bdf2"])
def test_the_flood_stays_bounded_and_conserves_energy(method, years):
    time = {"end": f"{4 * years} year", "step": f"{years} year", "method": method}
    summary = solve(
        "flood", {"mesh.box.cells": [10, 5, 5], "time": time, "output.fields": []}
    ).summary
    low, high = summary["range"]["temperature"]
    assert 313.15 - 0.05 < low < high < 373.15 + 0.05
    assert max(map(abs, summary["balance"].values())) < 1e-5


def test_without_the_limiter_the_flood_overshoots():
    low, high = solve(
        "flood", {"mesh.box.cells": [10, 5, 5], "discretization.limiter": False}
    ).summary["range"]["temperature"]
    assert low < 308
    assert high > 378


@pytest.mark.parametrize(
    "mesh", [box(20, 6, size=[400, 100]), {"voronoi": {"size": [400, 100], "cells": 150}}]
)
def test_the_limited_front_holds_exactly_the_heat_that_was_taken(mesh, tmp_path):
    sand = {
        "a0": 2.5e6,
        "b0": 0,
        "c0": 0,
        "alpha": 0,
        "beta": 0,
        "cf": 4e6,
        "mu": 4e9,
        "lambda": 4e9,
        "K": 1e-9,
        "Theta": 2,
    }
    case = {
        "mesh": mesh,
        "materials": {
            "default": sand,
            "baffle": sand | {"K": 1e-15, "where": "abs(x - 50) < 15 and y < 70"},
        },
        "initial": {"temperature": 100},
        "boundaries": {
            "xmin": {"displacement": "fixed", "fluid_inflow": 2e-6, "inflow_temperature": 40},
            "xmax": {"pressure": 0},
        },
        "time": {"end": 1.25e7, "step": 6.25e5},
    }
    summary = solve_on(2, tmp_path, case).summary
    assert summary["means"]["temperature"] == pytest.approx(
        100 - 60 * 2e-6 * 1.25e7 * 4e6 / (2.5e6 * 400), abs=1e-4
    )
    assert summary["range"]["temperature"] == pytest.approx([40, 100], abs=0.05)


@pytest.mark.parametrize(
    "cause",
    [
        {"sources": {"heat": 20}},
        {"boundaries.ymax": {"heat_inflow": 30}},
        {"boundaries.ymax": {"load": "200 MPa"}},
    ],
)
def test_the_limiter_does_not_clip_real_heating(cause):
    case = {
        "mesh": box(6, 12, size=[2, 2]),
        "fluid": BRINE,
        "materials": {"default": SANDSTONE | {"permeability": 1e-19}},
        "initial": {"pressure": 1e6, "temperature": 300},
        "boundaries": {"default": {"displacement": "roller"}},
        "time": {"end": 1e6, "step": 2e5},
    }
    limited, free = (
        solve(case, cause | {"discretization.limiter": on}).summary["range"]["temperature"][1] - 300
        for on in (True, False)
    )
    assert free > 0.3
    assert limited == pytest.approx(free, rel=1e-3)


@pytest.mark.parametrize("cells", [(2, 10), (2, 2, 10)])
@pytest.mark.parametrize("step", [1e-8, 1e-5, 1e-3, 1e-2])
def test_pressure_does_not_oscillate_after_a_very_short_step(cells, step):
    top = "ymax" if len(cells) == 2 else "zmax"
    changes = {
        "mesh": box(*cells, size=list(cells)),
        "time": {"end": step, "step": step},
        "output": {},
    }
    changes["boundaries"] = {top: {"load": 1, "pressure": 0}, "default": {"displacement": "roller"}}
    low, high = solve("terzaghi", changes).summary["range"]["pressure"]
    undrained = 0.6 / (8 * closed_forms.TERZAGHI.S)
    assert low > -0.01 * undrained
    assert high == pytest.approx(undrained, rel=0.005 if step < 1e-4 else 0.05)


def base_pressure(t):
    return closed_forms.terzaghi(0, t, closed_forms.TERZAGHI, 10, 1)[0]


def test_the_first_steps_of_a_long_run_are_checked():
    time = {"end": 3e5, "tolerance": 1e-3, "method": "bdf2"}
    results = solve("terzaghi", COLUMN | {"time": time, "output.times": [3]})
    table, summary = results.table("probes"), results.summary
    assert table["base.pressure"][table["time"] == 3] == pytest.approx(base_pressure(3), rel=0.01)
    assert 0 < summary["cut_steps"] < summary["steps"] / 10


def test_second_order_survives_a_table_that_changes_at_every_step():
    def pressure(count):
        heat = {"table": [[2 * i / count, 1 + i % 2] for i in range(count)]}
        time = {"end": 2, "step": 2 / count, "method": "bdf2"}
        return solve("terzaghi", COLUMN | {"time": time, "sources.heat": heat}).summary["probes"][
            "base"
        ]["pressure"]

    coarse, middle, fine = map(pressure, (8, 16, 32))
    assert np.log2((coarse - middle) / (middle - fine)) > 1.8


TANK = {
    "physics": ["flow"],
    "mesh": box(2, 2),
    "materials": {"default": {"K": 3, "c0": 0.4}},
    "time": {"end": 1e6, "tolerance": 1e-4, "method": "bdf2"},
}


@pytest.mark.parametrize(
    ("pulse", "amount"),
    [
        ("max(0, 1 - abs(t - 612345.6)/3)", 3),
        ("exp(-((t - 612345.6)/2)^2)", 2 * np.pi**0.5),
        ("(x < 0.5)*((t - 612345.6)^2 < 4)", 2),
    ],
)
def test_a_pulse_of_any_width_is_seen(pulse, amount):
    summary = solve(TANK, {"sources.fluid": pulse}).summary
    assert summary["means"]["pressure"] == pytest.approx(amount / 0.4, rel=0.01)
    fixed = solve(TANK, {"sources.fluid": pulse, "time": {"end": 1e6, "step": 5e5}}).summary
    assert "comes and goes" in fixed["warnings"][0]


@pytest.mark.parametrize("method", ["backward_euler", "bdf2"])
def test_a_load_that_rises_from_nothing(method):
    summary = solve(
        TANK, {"sources.fluid": "3e-12*t", "time.method": method, "time.tolerance": 1e-3}
    ).summary
    assert summary["means"]["pressure"] == pytest.approx(
        1.5 / 0.4, rel=0.04 if method != "bdf2" else 1e-3
    )


def test_a_well_does_not_drain_the_rock_past_its_limit():
    well = {"path": [[0.4, 0.6]], "radius": 0.01, "produce": 0.3, "pressure_limit": -2}
    results = solve(TANK, {"wells.w": well, "time": {"end": 16, "step": 2, "method": "bdf2"}})
    assert results.summary["range"]["pressure"][0] > -2.002
    assert results.table("balance")["fluid_wells"][-1] == pytest.approx(-0.8, rel=1e-3)


@pytest.mark.parametrize("key", ["sources.fluid", "wells.w.inject"])
def test_a_restart_with_another_rate_injects_exactly(tmp_path, key):
    well = {"path": [[0.4, 0.6]], "radius": 0.01, "inject": 0}
    case = TANK | {"wells": {"w": well}, "time": {"end": 3, "step": 1, "method": "bdf2"}}
    solve(case, {key: 2}, output=tmp_path)
    longer = solve(case, {key: 0, "time.end": 6}, output=tmp_path, restart=True)
    assert longer.summary["means"]["pressure"] == pytest.approx(6 / 0.4)


@pytest.mark.parametrize(("ranks", "years"), [(1, 0.1), (2, 1), (1, 8)])
def test_a_front_within_a_gradient_stays_within_its_own_bounds(tmp_path, ranks, years):
    """The model spans 285 to 405 K. Water at 320 K enters a sand at about 355 K."""
    sand = "abs(y + 1750) < 50"
    case = {
        "physics": ["flow", "heat"],
        "mesh": {"box": {"size": [1500, 3000], "cells": [10, 30], "origin": [0, -3000]}},
        "fluid": BRINE,
        "materials": {
            "default": SANDSTONE | {"permeability": 1e-19},
            "sand": SANDSTONE | {"where": sand},
        },
        "model": {"mechanical_heating": False},
        "initial": {"pressure": 2e7, "temperature": "285 - 0.04*y"},
        "boundaries": {
            "in": {
                "region": "xmin",
                "where": sand,
                "fluid_inflow": 1e-6,
                "inflow_temperature": 320,
            },
            "xmax": {"pressure": "initial"},
            "ends": {"region": ["ymin", "ymax"], "temperature": "initial"},
        },
        "time": {"end": f"{6 * years} year", "step": f"{years} year", "method": "bdf2"},
    }
    summary = solve_on(ranks, tmp_path, case).summary
    assert summary["regions"]["sand"]["temperature"][0] > 319.5
    assert max(own["temperature_change"][1] for own in summary["regions"].values()) < 1
    assert abs(summary["balance"]["heat"]) < 1e-5


def test_the_step_after_a_shut_in_is_checked():
    """A tank leaks with a time constant of 50 s, and its supply stops after a long, steady time."""
    leak = {"coefficient": 0.002, "ambient": 0}
    changes = {
        "materials.default.K": 300,
        "boundaries.default.leakage": leak,
        "sources.fluid": {"table": [[0, 0.024], [5e5, 0]]},
        "time.tolerance": 1e-3,
        "output.probes": {"middle": [0.4, 0.6]},
    }
    table = solve(TANK, changes).table("probes")
    after = table["time"] > 5e5
    expected = 3 * np.exp(-(table["time"][after] - 5e5) / 50)
    assert expected[0] > 1
    assert table["middle.pressure"][after] == pytest.approx(expected, abs=0.03)


def test_a_switch_at_the_end_of_a_run_counts_after_a_restart(tmp_path):
    case = TANK | {"sources": {"fluid": "2*(t < 3)"}}
    time = {"end": 3, "step": 1, "method": "bdf2"}
    solve(case, {"time": time}, output=tmp_path)
    longer = solve(case, {"time": time | {"end": 6}}, output=tmp_path, restart=True)
    assert longer.summary["means"]["pressure"] == pytest.approx(6 / 0.4)


def test_the_effective_stress_has_the_pressure_that_is_shown():
    """After so short a step, that is not the solver's own."""
    results = solve("terzaghi", {"time": {"end": 1e-5, "step": 1e-5}})
    pore = results.field("effective_stress") - results.field("stress")
    assert pore.reshape(len(pore), -1)[:, 0] == pytest.approx(
        0.6 * results.field("pressure"), abs=1e-5
    )
