"""Flow, heat and mechanics through all stages: budgets, ranks, schemes and restarts."""

import functools

import numpy as np
import pytest
from mpi4py import MPI
from stages.sites import CLAY, DAY, HOLE, gallery
from support import BRINE, assert_same, refusal, solve, solve_on

import thm3d
from thm3d.check import check_case
from thm3d.errors import Interrupted
from thm3d.laws.fluids import Water
from thm3d.results.probes import Probes


@functools.cache
def whole_run():
    return solve(gallery())


def assert_same_run(first, second):
    assert_same(first, second, 1e-6)
    assert first.times == pytest.approx(second.times)
    for index in range(len(first.times)):
        assert first.grid(index).n_cells == second.grid(index).n_cells
    for name in ("probes", "balance"):
        for column, values in first.table(name).items():
            if not column.endswith("imbalance"):
                slack = 1e-5 * np.nanmax(np.abs(values))
                assert second.table(name)[column] == pytest.approx(
                    values, abs=slack, nan_ok=True
                ), column


def test_budgets_close_with_real_water():
    table = whole_run().table("balance")
    for name in ("fluid", "heat"):
        gains = sum(table[f"{name}_{own}"] for own in ("boundaries", "wells", "sources", "digging"))
        assert table[f"{name}_stored"] == pytest.approx(
            gains, abs=1e-6 * table[f"{name}_moved"][-1]
        )
    # The filling brings its own water, at its own state.
    water = Water(whole_run().summary["regions"]["gallery"]["pressure"][1], 300.0, works=True)
    ratio = water.density_ratio(np.array([1e6]), np.array([320.0]))[0]
    assert np.diff(table["fluid_digging"])[3] == pytest.approx(1.08 * 0.35 * ratio, rel=1e-3)


def test_what_is_stored_is_what_the_cells_hold():
    """Heat alone, so that the content is plain from the mean temperature."""
    case = gallery() | {"physics": ["heat"], "fluid": BRINE, "gravity": None}
    case["initial"] = {"temperature": "300 + 4 * y"}
    case["model"] = {"reference_temperature": 280}
    case["materials"]["fill"] = CLAY | {
        "where": HOLE,
        "from": "4 day",
        "initial": {"temperature": 350},
    }
    results, capacity = solve(case), 0.8 * 2650 * 800 + 0.2 * 1050 * 4000
    warmer = results.summary["means"]["temperature"] - (300 + 4 * 1.35)
    assert results.table("balance")["heat_stored"][-1] == pytest.approx(
        capacity * 3.6 * 2.7 * warmer, rel=1e-6
    )
    low, high = results.summary["range"]["temperature"]
    assert (
        low > 290 - 0.01 and results.summary["regions"]["default"]["temperature"][1] < 350 <= high
    )


def test_two_ranks_agree_with_one_and_hand_over_to_it(tmp_path):
    case = gallery("polytopes")
    solve_on(2, tmp_path, case, {"time.end": "5 day"}, name="run")
    assert_same_run(solve(case), solve(case, output=tmp_path / "run", restart=True))


def test_schemes_agree():
    assert_same_run(whole_run(), solve(gallery(), {"solver.scheme": "F-H-M"}))
    assert whole_run().summary["scheme"] != "F-H-M"


def test_restarts_before_within_and_after_stages(tmp_path, monkeypatch):
    """While releases fade, just before the filling, and from a filling that has had no step yet."""
    for number, days in enumerate((2, 4)):
        solve(gallery(), {"time.end": days * DAY}, output=tmp_path, restart=number > 0)

    def stop(_):
        raise Interrupted("stopped")

    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr("thm3d.simulation.Run._check_stop", stop)
        solve(gallery(), output=tmp_path, restart=True)
    assert_same_run(whole_run(), solve(gallery(), output=tmp_path, restart=True))
    moved = {"materials.fill.from": "4.5 day", "time.end": "9 day"}
    assert "cannot change what was dug" in refusal(gallery(), moved, output=tmp_path, restart=True)


def test_a_restart_goes_on_without_the_stress_if_its_table_has_none(tmp_path, monkeypatch):
    row = Probes.row
    with monkeypatch.context() as patch:
        patch.setattr(
            Probes, "row", lambda *own: {k: v for k, v in row(*own).items() if ".stress" not in k}
        )
        solve(gallery(), {"time.end": "1 day"}, output=tmp_path)
    table = solve(gallery(), {"time.end": "2 day"}, output=tmp_path, restart=True).table("probes")
    assert len(table["time"]) == 3 and "rock.stress_xx" not in table
    assert table["rock.pressure"] == pytest.approx(whole_run().table("probes")["rock.pressure"][:3])


def test_check_lists_the_stages(capsys):
    check_case(thm3d.Case(gallery()), MPI.COMM_SELF, print)
    assert "after t = 345600 s: 72 cells, 0 facets laid open" in capsys.readouterr().out
