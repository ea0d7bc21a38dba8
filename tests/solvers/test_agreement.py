"""Schemes, linear solvers, ranks and units change the cost, never the answer."""

import json
import subprocess
import sys

import pytest
from support import CASES, FIELDS, assert_same, refusal, solve, solve_on

import thm3d

SMALL = {"mesh.box.cells": [6, 3, 3], "discretization": {}}


@pytest.fixture(scope="module")
def reference():
    return solve(
        "geothermal_box",
        SMALL | {"solver": {"scheme": "FHM", "linear": "direct", "tolerance": 1e-10}},
    )


@pytest.mark.parametrize("linear", ["fieldsplit", "ilu", "direct"])
@pytest.mark.parametrize("scheme", ["FHM", "FM-H", "F-H-M"])
def test_schemes_and_linear_solvers_agree(reference, scheme, linear):
    assert_same(
        solve("geothermal_box", SMALL | {"solver": {"scheme": scheme, "linear": linear}}),
        reference,
        5e-6,
    )


@pytest.mark.parametrize(
    ("ranks", "linear"), [(2, "fieldsplit"), (3, "fieldsplit"), (2, "ilu"), (3, "direct")]
)
def test_ranks_agree(reference, tmp_path, ranks, linear):
    assert_same(
        solve_on(
            ranks,
            tmp_path,
            "geothermal_box",
            SMALL | {"solver": {"linear": linear, "tolerance": 1e-9}},
        ),
        reference,
        1e-8,
    )


@pytest.mark.parametrize("guess", ["zero", "linear"])
@pytest.mark.parametrize("scheme", ["FHM", "FM-H", "F-H-M"])
def test_the_published_algorithm_takes_the_published_iterations(scheme, guess):
    published = {
        "scheme": scheme,
        "acceleration": "none",
        "stop": "increment",
        "initial_guess": guess,
    }
    summary = solve("manufactured_3d", {"solver": published}).summary
    assert 3 - (guess == "linear") <= summary["iterations"]["coupling"] <= 4
    assert summary["errors"]["l2"]["pressure"] == pytest.approx(0.01556733, rel=0.01)


def test_acceleration_halves_the_iterations():
    plain, fast = (
        solve("geothermal_box", SMALL | {"solver": {"scheme": "F-H-M", "acceleration": kind}})
        for kind in ("none", "anderson")
    )
    assert_same(plain, fast, 2e-5)
    assert fast.summary["iterations"]["coupling"] < plain.summary["iterations"]["coupling"] / 2


@pytest.mark.parametrize("scheme", ["FHM", "F-H-M"])
def test_units_change_neither_the_answer_nor_the_iterations(scheme):
    shared = SMALL | {
        "solver": {"scheme": scheme, "linear": "fieldsplit"},
        "boundaries.xmin.temperature": -80,
    }
    km, mpa = 1e3, 1e6
    exchange = {"coefficient": 0.05 * mpa * km, "ambient": 20}
    in_si = {
        "mesh.box.size": [4 * km, 2 * km, 2 * km],
        "materials.default": {
            "a0": 4.6e-5 * mpa,
            "b0": 3.03e-11,
            "c0": 3.03e-4 / mpa,
            "alpha": 1,
            "beta": 0.45 * mpa,
            "cf": 4.186 * mpa,
            "mu": 247.5 * mpa,
            "lambda": 165 * mpa,
            "K": 9.87e-8 * km**2 / mpa,
            "Theta": 1.7e-3 * mpa * km**2,
        },
        "boundaries.xmin.pressure": mpa,
        "boundaries.xmax.pressure": -mpa,
        "boundaries.xmax.heat_transfer": exchange,
        "boundaries.default.heat_transfer": exchange,
    }
    first, second = (
        solve("geothermal_box", shared).summary,
        solve("geothermal_box", shared | in_si).summary,
    )
    for name, unit in zip(FIELDS, (km, mpa, 1), strict=True):
        assert second["norms"][name] == pytest.approx(
            first["norms"][name] * unit * km**1.5, rel=1e-7
        )
    assert second["iterations"] == first["iterations"]


AS_IF_LARGE = """
import json, sys, thm3d
from thm3d import resources
resources._LARGE_FROM = 0
thm3d.run(thm3d.Case.load(sys.argv[1], json.loads(sys.argv[2])), output=sys.argv[3])
"""


@pytest.mark.parametrize(("ranks", "scheme"), [(1, "FHM"), (2, "F-H-M"), (3, "FM-H")])
def test_the_path_of_the_largest_runs_loses_no_accuracy(reference, tmp_path, ranks, scheme):
    changes = SMALL | {"solver": {"scheme": scheme, "linear": "fieldsplit", "tolerance": 1e-10}}
    script = [sys.executable, "-c", AS_IF_LARGE, CASES / "geothermal_box.yaml", json.dumps(changes)]
    subprocess.run(["mpirun", "-n", str(ranks), *script, tmp_path], check=True, timeout=600)
    assert_same(thm3d.Results(tmp_path), reference, 1e-9)


def test_petsc_options_reach_the_solvers(reference):
    options = {"ksp_type": "bcgs", "coarse_pc_type": "jacobi", "ksp_no_such_thing": 1}
    default, chosen = (
        solve("geothermal_box", SMALL | {"solver": {"linear": "fieldsplit", "petsc": petsc}})
        for petsc in ({}, options)
    )
    assert_same(chosen, reference, 1e-4)
    assert chosen.summary["iterations"]["linear"] != default.summary["iterations"]["linear"]
    assert [warning.rpartition(" ")[2] for warning in chosen.summary["warnings"]] == [
        "ksp_no_such_thing"
    ]
    assert "ksp_type" in refusal(
        "geothermal_box", SMALL | {"solver.petsc": {"ksp_type": "nonsense"}}
    )


def test_a_failed_solve_names_its_subproblem_and_leaves_no_result(tmp_path):
    with pytest.raises(
        thm3d.ConvergenceError, match=r"F-H-M .* flow subproblem: after 2 iterations"
    ):
        solve(
            "geothermal_box",
            SMALL | {"solver": {"scheme": "F-H-M", "max_iterations": 2}},
            output=tmp_path,
        )
    results = thm3d.Results(tmp_path)
    assert results.summary["status"] == "not_converged"
    assert "norms" not in results.summary
    assert results.fields == []


def test_nan_stops_the_run_and_names_the_field():
    with pytest.raises(
        thm3d.ConvergenceError, match=r"(temperature|pressure) is no longer a finite number"
    ):
        solve(
            "geothermal_box",
            SMALL | {"boundaries.xmin.temperature": 1e305, "solver.linear": "fieldsplit"},
        )
