"""Conditions that start and stop, that lie inside or at a point, and that leak."""

import numpy as np
import pytest
from support import ROCK, SANDSTONE, box, refusal, solve, solve_on

BAR = {"mesh": box(6, 2, size=[3, 0.5]), "materials": {"default": ROCK}}
MIDDLE = {"where": "abs(x - 1) < 1e-9", "interior": True}
FLOW = BAR | {"physics": ["flow"], "time": "steady"}


def test_leakage_is_a_resistance_in_series(tmp_path):
    ends = {"xmin": {"pressure": 5}, "xmax": {"leakage": {"coefficient": 0.4, "ambient": -1}}}
    found = solve_on(2, tmp_path, FLOW | {"boundaries": ends}).summary["boundaries"]
    rate = 0.5 * 6 / (3 / ROCK["K"] + 1 / 0.4)
    assert [found[name]["fluid_inflow"] for name in ends] == pytest.approx([rate, -rate])


def test_entries_act_only_in_their_time_and_steps_land_on_it():
    case = BAR | {
        "physics": ["flow"],
        "boundaries": {"xmin": {"fluid_inflow": 2, "from": 0.33, "until": 1.07}},
        "sources": {"spring": {"point": [1, 0.2], "fluid": 5, "from": 1.21}},
        "wells": {"pump": {"path": [[2.2, 0.25]], "radius": 0.01, "produce": 3, "until": 0.41}},
        "time": {"end": 2, "step": 0.5, "method": "bdf2"},
    }
    results = solve(case)
    balance = results.table("balance")
    assert {0.33, 0.41, 1.07, 1.21} <= set(balance["time"])
    amounts = [balance[f"fluid_{name}"][-1] for name in ("boundaries", "sources", "wells")]
    assert amounts == pytest.approx([0.74, 5 * 0.79, -3 * 0.41])
    assert results.summary["means"]["pressure"] == pytest.approx(sum(amounts) / 1.5 / ROCK["c0"])
    assert results.summary["wells"]["pump"]["rate"] == 0


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_one_condition_follows_another(linear):
    case = BAR | {
        "physics": ["heat"],
        "boundaries": {
            "before": {"region": "xmin", "temperature": 2, "until": 1e6},
            "after": {"region": "xmin", "heat_inflow": 0.65, "from": 1e6},
            "xmax": {"temperature": 8},
        },
        "time": {"end": 2e6, "step": 5e5},
        "solver": {"linear": linear},
        "output": {"probes": {"end": [0, 0.2]}},
    }
    assert solve(case).table("probes")["end.temperature"][[2, 4]] == pytest.approx(
        [2, 9.5], rel=1e-5
    )
    assert "already sets this" in refusal(case, {"boundaries.after.from": 9e5})


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_drain_inside_takes_from_both_sides(tmp_path, ranks):
    entries = {"xmin": {"pressure": 5}, "xmax": {"pressure": 2}, "drain": MIDDLE | {"pressure": 1}}
    case = FLOW | {"boundaries": entries, "solver": {"linear": "fieldsplit", "tolerance": 1e-9}}
    found = solve_on(ranks, tmp_path, case).summary["boundaries"]
    assert found["drain"]["fluid_inflow"] == pytest.approx(-0.5 * ROCK["K"] * (4 / 1 + 1 / 2))


@pytest.mark.parametrize(
    ("entry", "leaving"),
    [
        ({"pressure": 3}, 7),  # half of the fluid passes on
        ({"pressure": 4.6, "inflow_temperature": 1}, (0.4 * 7 + 1.9 * 1) / 2.3),
        ({"temperature": 4}, 4),
        ({"pressure": 3, "temperature": 4}, 4),
    ],
    ids=str,
)
@pytest.mark.parametrize("ranks", [1, 2])
def test_fluid_crosses_an_interior_surface(tmp_path, ranks, entry, leaving):
    case = BAR | {
        "physics": ["flow", "heat"],
        "materials": {"default": ROCK | {"Theta": 1e-9}},
        "boundaries": {
            "xmin": {"pressure": 5, "inflow_temperature": 7},
            "xmax": {"pressure": 0},
            "sheet": MIDDLE | entry,
        },
        "time": "steady",
        "output": {"probes": {"before": [0.4, 0.2], "after": [2.7, 0.2]}},
    }
    summary = solve_on(ranks, tmp_path, case).summary
    assert [own["temperature"] for own in summary["probes"].values()] == pytest.approx(
        [7, leaving], rel=1e-5
    )
    assert abs(summary["balance"]["heat"]) < 1e-6


SOLID = {
    "physics": ["mechanics"],
    "mesh": box(8, 2, size=[4, 1]),
    "materials": {"default": SANDSTONE},
    "time": "steady",
}


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_pins_hold_a_beam_and_report_their_forces(tmp_path, linear):
    supports = {
        "left": {"point": [0, 0], "displacement": "fixed"},
        "right": {"point": [3, 0], "displacement": [None, 0]},
    }
    case = SOLID | {"boundaries": supports | {"ymax": {"load": 3e3}}, "solver": {"linear": linear}}
    summary = solve_on(2, tmp_path, case).summary
    forces = [summary["boundaries"][name]["force"] for name in supports]
    assert np.ravel(forces) == pytest.approx([0, 4e3, 0, 8e3], abs=1)
    assert summary["notes"] == []


def test_a_total_load_releases_the_initial_stress():
    """Free in y, held in x and z: the strain is the released stress over the confined modulus."""
    case = SOLID | {
        "initial": {"stress": [-7e6, -9e6, -8e6]},
        "boundaries": {
            "sides": {"region": ["xmin", "xmax", "ymin"], "displacement": "roller"},
            "ymax": {"total_load": 3e6},
        },
        "output": {"probes": {"top": [2, 1]}},
    }
    for changes in (
        {},
        {"boundaries.ymax": {"total_traction": [0, -3e6]}},
        {"boundaries.ymax": {"load": -6e6}},
    ):
        results = solve(case, changes)
        assert results.summary["probes"]["top"]["displacement"][1] == pytest.approx(6e6 / 18e9)
        assert results.summary["boundaries"]["ymax"]["force"] == pytest.approx([0, -12e6], abs=10)
        assert results.field("stress")[:, 1, 1] == pytest.approx(-3e6, rel=1e-5)


@pytest.mark.parametrize("n", [2, 24])
def test_a_small_load_that_nothing_balances_is_refused_on_every_mesh(n):
    squeezed = {"ymin": {"displacement": "roller"}, "ymax": {"displacement": [None, -0.01]}}
    case = SOLID | {"mesh": box(n, n), "boundaries": squeezed}
    assert "a rigid motion free" in solve(case).summary["notes"][0]
    assert "the loads drive it" in refusal(case, {"boundaries.xmax": {"load": 1}})


def test_the_stabilisation_survives_moduli_that_vary_smoothly():
    tight = {"materials.default.K": 1e-9, "materials.default.lambda": 1, "constants.s": 0.5}
    even, graded = (
        solve("manufactured_2d", tight | {"materials.default.mu": mu}).summary["errors"]["dg"][
            "pressure"
        ]
        for mu in (1, "1 + 1e-6*(x - 0.6*y)")
    )
    assert graded == pytest.approx(even, rel=0.02)
