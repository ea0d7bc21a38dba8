"""What only saves time must change no answer: old matrices, single precision and bold guesses."""

import numpy as np
import pytest
from stages.sites import gallery
from support import ROCK, SANDSTONE, assert_same, box, opened, solve, solve_on, trial

from benchmarks import robustness
from thm3d import resources
from thm3d.model.state import State
from thm3d.physics.stiffness import Stiffness
from thm3d.solvers.predictor import Predictor

COOLED = {
    "mesh": {"voronoi": {"size": [300, 120], "cells": 60}},
    "fluid": "water",
    "gravity": [0, -9.81],
    "materials": {"default": SANDSTONE},
    "initial": {"pressure": {"hydrostatic": {"pressure": "20 MPa"}}, "temperature": "90 degC"},
    "boundaries": {
        "xmin": {"displacement": "fixed", "pressure": "21.5 MPa", "temperature": "60 degC"},
        "xmax": {"leakage": {"coefficient": 1e-12, "ambient": "19 MPa"}},
    },
    "wells": {"cold": {"path": [[140, 50]], "radius": 0.1, "inject": "5 g/s", "temperature": 310}},
    "discretization": {"degree": 2},
    "time": {"end": "3 year", "step": "0.25 year", "method": "bdf2"},
}


@pytest.mark.parametrize("buoyant", [True, False])
def test_a_residual_is_the_same_beside_an_old_matrix_and_a_new_one(buoyant):
    case = COOLED if buoyant else COOLED | {"model": {"buoyancy": False}}
    with opened(case) as model, opened(case) as other:
        random, rows = np.random.default_rng(5), ["p", "T"]
        first = {
            key: size * random.normal(size=model.fields[key].shape)
            for key, size in (("p", 1e4), ("T", 0.5))
        }
        second = {key: 1.001 * own for key, own in first.items()}

        def operators(model, fields):
            stencils = model.jacobian(trial(model, fields, 1e7), rows).stencils
            return [stencils[key, key].operator for key in rows]

        old = operators(model, first)
        assert all(a is b for a, b in zip(operators(model, second), old, strict=True))
        operators(other, second)
        stale, fresh = (own.residual(trial(own, second, 1e7), rows) for own in (model, other))
        for key in rows:
            assert np.abs(stale[key] - fresh[key]).max() < 1e-10 * np.abs(fresh[key]).max()
        far = operators(model, {key: 3 * own for key, own in first.items()})
        assert not any(a is b for a, b in zip(far, old, strict=True))


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_defaults_give_the_answer_of_the_published_iteration(tmp_path, ranks):
    plain = {"scheme": "FHM", "linear": "direct", "stop": "increment", "tolerance": 1e-9}
    ours = solve_on(ranks, tmp_path, COOLED, {"solver.linear": "fieldsplit"})
    assert_same(ours, solve(COOLED, {"solver": plain}), 2e-5)


@pytest.fixture
def precisions(monkeypatch):
    """Whether each elasticity matrix was rounded, when even the smallest may be."""
    found, elastic = [], Stiffness.elastic

    def noted(*given):
        found.append((own := elastic(*given)).rounded)
        return own

    monkeypatch.setattr(resources, "_ROUNDED_FROM", 0)
    monkeypatch.setattr(Stiffness, "elastic", noted)
    return found


def test_single_precision_loses_no_accuracy_through_digging_and_filling(precisions):
    rounded = solve(gallery(), {"solver": {"linear": "fieldsplit", "tolerance": 1e-10}})
    assert all(precisions)
    assert_same(
        rounded, solve(gallery(), {"solver": {"linear": "direct", "tolerance": 1e-10}}), 1e-7
    )


def test_a_beam_too_slender_for_single_precision_gets_double(precisions):
    beam = robustness.cantilever(1) | {
        "mesh.box": {"size": [40000, 200, 200], "cells": [200, 1, 1]}
    }
    beam |= {"time.end": "1 year", "solver.linear": "fieldsplit"}
    found = solve("flood", beam)
    assert precisions[0] and not precisions[-1]
    assert_same(found, solve("flood", beam | {"solver.linear": "direct"}), 1e-4)


def test_a_smooth_field_is_guessed_closely_and_a_noisy_one_no_worse_than_by_a_line():
    case = {"mesh": box(3, 3), "materials": {"default": ROCK}, "physics": ["flow", "heat"]}
    with opened(case) as model:
        random, shape = np.random.default_rng(2), model.fields["p"].shape
        rates, times = random.uniform(0.1, 0.6, shape), np.cumsum(0.3 * 1.05 ** np.arange(12))
        *known, last = (
            State(t, {"p": 7 * np.exp(-rates * t), "T": t + 0.01 * random.normal(size=shape)})
            for t in times
        )
        predictor = Predictor(model)
        for newest, before in zip(known[1:], known, strict=False):
            predictor.learn(newest, before)
        line = {key: 2.05 * known[-1].fields[key] - 1.05 * known[-2].fields[key] for key in "pT"}
        guess = line | predictor.guess(known[-1], last.time)
        gains = {
            key: np.linalg.norm(guess[key] - own) / np.linalg.norm(line[key] - own)
            for key, own in last.fields.items()
        }
        assert gains["p"] < 0.01 and gains["T"] < 1
        assert not predictor.guess(known[-1], last.time + 5)


def test_a_column_that_has_long_since_drained_needs_no_cut_and_no_warning():
    case = {
        "mesh": box(1, 12, size=[0.5, 10]),
        "materials": {"default": ROCK | {"K": 15}},
        "physics": ["flow", "mechanics"],
        "boundaries": {"ymax": {"load": 2, "pressure": 0}, "default": {"displacement": "roller"}},
        "time": {"end": 100, "step": 0.5},
        "solver": {"scheme": "FM-H"},
        "output": {"fields": []},
    }
    summary = solve(case).summary
    assert summary["norms"]["pressure"] < 1e-10
    assert (summary["cut_steps"], summary["warnings"]) == (0, [])


def test_a_fault_slips_alike_on_the_path_of_the_largest_runs(precisions, monkeypatch):
    case = {
        "physics": ["mechanics"],
        "mesh": box(8, 8, size=[2, 2]),
        "materials": {"default": {"young_modulus": 6e9, "poisson_ratio": 0.3}},
        "initial": {"stress": -2e6},
        "faults": {"crack": {"where": "abs(y - 1) < 1e-9 and abs(x - 1) < 0.5", "friction": 0.3}},
        "boundaries": {"ymin": {"displacement": "fixed"}, "ymax": {"displacement": [2e-3, 0]}},
        "time": "steady",
        "solver": {"linear": "fieldsplit", "tolerance": 1e-9},
    }
    usual = solve(case)
    assert not any(precisions)
    monkeypatch.setattr(resources, "_LARGE_FROM", 0)
    assert_same(solve(case), usual, 1e-6, ["displacement"])
    assert precisions[-1]


def test_a_rounded_step_that_leaves_slivers_before_the_outputs_fails_nowhere():
    def run(step):
        time = {"end": "3 year", "step": step, "method": "bdf2"}
        changes = {"time": time, "output": {"every": "1 year"}, "solver": {"tolerance": 1e-3}}
        return solve(COOLED | changes).summary

    exact, rounded = run(31557600 / 3), run("0.33333333 year")
    assert rounded["steps"] > exact["steps"]
    assert rounded["cut_steps"] == 0
