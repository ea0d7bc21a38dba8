"""Rock that yields or creeps, in the solvers and in the results."""

import re

import numpy as np
import pytest
from support import assert_same, box, solve, solve_on
from verification import rocks

import thm3d
from thm3d.solvers import subproblem

ELASTIC = {"young_modulus": 7e9, "poisson_ratio": 0.2}
STRENGTH = {"cohesion": 2e6, "friction_angle": "30 deg"}
COULOMB = STRENGTH | {"model": "mohr_coulomb"}
UNCONFINED = 4e6 * 3**0.5  # 2c cos φ / (1 - sin φ)
PILLAR = {
    "physics": ["mechanics"],
    "mesh": box(1, 2, size=[2, 5]),
    "materials": {"default": ELASTIC | {"plasticity": COULOMB}},
    "boundaries": {"base": {"region": ["xmin", "ymin"], "displacement": "roller"}, "ymax": {"load": 1e7}},
    "time": "steady",
}  # fmt: skip


def share_borne(run):
    with pytest.raises(thm3d.ConvergenceError, match="plasticity: the body collapses") as caught:
        run()
    return float(re.findall(r"It bore ([\d.]+)% of the load", str(caught.value))[0]) / 100


def test_a_pillar_collapses_at_its_strength():
    assert -0.01 < share_borne(lambda: solve(PILLAR)) - UNCONFINED / 1e7 < 1e-3


def test_a_footing_collapses_at_prandtls_load():
    share = share_borne(lambda: rocks.footing({"load": 1.25 * rocks.PRANDTL}, time="steady"))
    assert share == pytest.approx(0.8, rel=0.07)


def test_the_steps_before_a_collapse_are_kept(tmp_path):
    ramp = {"time": {"end": 4, "step": 1}, "boundaries.ymax.load": "3e6 * t"}
    ramp["materials.default.plasticity.dilation_angle"] = "30 deg"
    share = share_borne(lambda: solve(PILLAR, ramp, output=tmp_path / "out"))
    assert 2 + share == pytest.approx(UNCONFINED / 3e6, abs=0.01)
    summary = thm3d.Results(tmp_path / "out").summary
    assert summary["status"] == "not_converged"
    assert 2 <= summary["time"] <= UNCONFINED / 3e6


def test_degree_one_and_an_initial_stress_beyond_the_strength_are_warned_of():
    held = {"boundaries": {"default": {"displacement": "roller"}}, "discretization.degree": 1}
    first, second = solve(PILLAR, held | {"initial.stress": [-1e6, -2e7, -5e6]}).summary["warnings"]
    assert "plasticity: the rock is beyond its strength in the initial state" in first
    assert "discretization.degree: at degree 1" in second


def test_dilation_draws_in_the_pore_water():
    """Sealed, at constant volume: the elastic compaction makes up for the dilation."""
    rock = ELASTIC | {"biot_coefficient": 1, "porosity": 0.2, "permeability": 1e-14}
    rock["plasticity"] = COULOMB | {"dilation_angle": "10 deg"}
    results, _, q = rocks.squeezed(
        rock, 0.006, 3, 1e7, physics=["flow", "mechanics"],
        fluid={"viscosity": 1e-3, "compressibility": 0}, initial={"stress": -1e7, "pressure": 6e6},
    )  # fmt: skip
    mu, bulk, sine = 7e9 / 2.4, 7e9 / 1.8, np.sin(np.radians(10))
    friction, dilation, peak = 1.2, 6 * sine / (3 - sine), 1.2 * 4e6 + 0.6 * UNCONFINED
    shear = (3 * mu * 0.006 - peak) / (3 * mu + friction * bulk * dilation)
    assert q[-1] == pytest.approx(peak + friction * bulk * dilation * shear, rel=1e-5)
    drop = bulk * dilation * shear - q[-1] / 3
    assert results.summary["probes"]["rim"]["pressure"] == pytest.approx(6e6 - drop, rel=1e-4)


def test_weak_cycles_give_way_to_the_elastic_factors_and_then_to_the_whole(monkeypatch):
    case = PILLAR | {"mesh": box(3, 4, size=[2, 5]), "solver": {"linear": "fieldsplit"}}
    case["materials"] = {"default": ELASTIC | {"plasticity": COULOMB | {"hardening": 1e9}}}
    case["boundaries"] = {"ymin": {"displacement": "fixed"}, "ymax": {"load": 1e7}}
    usual, stages, distrust = solve(case), [], subproblem.Subproblem._distrust

    def watched(self):
        taken = distrust(self)
        stages.append(self._partly)
        return taken

    monkeypatch.setattr(subproblem.Subproblem, "_distrust", watched)
    for name in ("_SLOW", "_SLOW_DECADE"):
        monkeypatch.setattr(subproblem, name, 0)
    assert_same(solve(case), usual, 1e-4, ["displacement"])
    assert stages[:1] == [True] and not stages[-1]


def test_error_control_sees_a_stress_that_relaxes_where_nothing_moves():
    salt = ELASTIC | {"creep": {"model": "burgers", "viscosity": 3e17}}
    relaxing = {
        "materials.default": salt,
        "initial.stress": [-8e6, -1.2e7, -1e7],
        "boundaries": {"ymax": {"displacement": "roller"}, "default": {"displacement": "roller"}},
        "time": {"end": 3e8, "tolerance": 1e-3, "method": "bdf2"},
    }
    table = solve(PILLAR, relaxing).table("boundaries")
    left = np.exp(-table["time"] * 7e9 / 2.4 / 3e17)
    assert -table["ymax.force_y"] / 2 - 1e7 == pytest.approx(2e6 * left, abs=1e4)


def test_polygons_keep_their_history_across_ranks_and_a_restart(tmp_path):
    """They are pushed unevenly, and let go again."""
    law = COULOMB | {"dilation_angle": "30 deg", "hardening": 5e8}
    case = PILLAR | {
        "mesh": {"voronoi": {"size": [2, 5], "cells": 10}},
        "materials": {"default": ELASTIC | {"plasticity": law}},
        "time": {"end": 2, "step": 1},
    }
    loaded = {"boundaries.ymax.load": "(t < 1.5) * (7e6 + 3e6 * x)", "time.step": 1.5}
    whole = solve(case, loaded)
    solve(case, loaded | {"time.end": 1.5}, output=tmp_path / "halves")
    again = solve_on(2, tmp_path, case, loaded, "--restart", name="halves")
    assert whole.field("plastic_strain").max() > 1e-3
    assert_same(whole, again, 1e-4, ["displacement", "plastic_strain"])


def test_the_margins_of_elastic_rock_and_their_places():
    strength = STRENGTH | {"tensile_strength": 1e6}
    rock = ELASTIC | {"biot_coefficient": 0.7, "strength": strength}
    results = solve(
        PILLAR | {"materials": {"default": rock, "weak": ELASTIC | {"where": "y < 2", "biot_coefficient": 0.7}}},
        {
            "initial": {"stress": ["-3e6 - 1e5 * y", -5e6, -4e6], "pressure": 2e6},
            "boundaries": {"base": PILLAR["boundaries"]["base"], "ymax": {"load": 1e6}, "xmax": {"load": 0}},
        },
    )  # fmt: skip
    found = results.summary["rock"]
    least, most = -6e6 + 1.4e6, -3.25e6 + 1.4e6  # at the lowest corners of the strong rock
    shear = 2e6 * np.cos(np.pi / 6) - (least + most) / 4 - (most - least) / 2
    assert found["default"]["shear_margin"]["min"]["value"] == pytest.approx(shear, rel=1e-5)
    assert found["default"]["shear_margin"]["min"]["place"][1] == 2.5
    assert found["default"]["tensile_margin"]["min"]["value"] == pytest.approx(1e6 - most, rel=1e-5)
    assert "shear_margin" not in found["weak"]
    assert results.field("principal_stress")[:, :2] == pytest.approx(
        np.tile([-6e6, -4.2e6], (len(results.points()), 1)), rel=1e-5
    )


def test_iterations_in_a_yielding_tunnel_do_not_grow_with_the_mesh():
    def iterations(size):
        law = COULOMB | {"dilation_angle": "20 deg"}
        counts = rocks.run(
            rocks.SECTOR.format(inner=2, outer=40, size=size),
            materials={"default": ELASTIC | {"plasticity": law}},
            initial={"stress": [-1.2e7, -1.5e7, -1.3e7]},
            boundaries={"wall": {"where": "x^2 + y^2 < 4", "total_load": 0}, "default": {"displacement": "roller"}},
            time="steady",
            solver={"linear": "fieldsplit"},
        ).summary["iterations"]  # fmt: skip
        return counts["linear"]

    assert iterations(0.1) < 2 * iterations(0.3)


def test_rock_that_does_not_dilate_is_relaxed_to_salencons_answer():
    mu, nu, law = 2.8e9, 0.21, COULOMB | {"cohesion": 3.45e6}
    summary = rocks.run(
        rocks.SECTOR.format(inner=1.25, outer=150, size=0.2),
        materials={"default": {"young_modulus": 2 * mu * (1 + nu), "poisson_ratio": nu, "plasticity": law}},
        initial={"stress": -3e7},
        boundaries={"wall": {"where": "x^2 + y^2 < 1.25^2", "total_load": 0}, "default": {"displacement": "roller"}},
        time="steady",
        output={"probes": {"side": [1.25, 0]}},
    ).summary  # fmt: skip
    known = rocks.exact.salencon(1.25, 1.25, 3e7, 0, mu, nu, 3.45e6, 30, 0)[3]
    assert summary["probes"]["side"]["displacement"][0] == pytest.approx(known, rel=0.03)
