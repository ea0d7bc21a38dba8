"""Our GMRES against dense algebra, and against PETSc's."""

import numpy as np
import pytest
from mpi4py import MPI

from thm3d.linalg.gmres import PlainStep, gmres
from thm3d.linalg.krylov import krylov
from thm3d.linalg.petsc import Workspace
from thm3d.notes import Notes

RANDOM = np.random.default_rng(3)
RIGHT = RANDOM.normal(size=60)


def system(spread):
    return 1.7 * (np.eye(60) + spread * RANDOM.normal(size=(60, 60)) / 60**0.5)


def solved(matrix, reduction, restart=40, limit=400, known=None, right=RIGHT):
    def apply(x, y):
        y[:] = matrix @ x

    workspace = Workspace(MPI.COMM_SELF, {}, "", Notes())
    x, outcome = gmres(workspace, apply, right, reduction, restart, limit, known)
    return np.linalg.norm(right - matrix @ x) / np.linalg.norm(RIGHT), outcome


@pytest.mark.parametrize("restart", [4, 40])
def test_it_takes_the_iterations_of_petsc_and_knows_what_is_left(restart):
    matrix, workspace = system(0.6), Workspace(MPI.COMM_SELF, {}, "", Notes())
    left, outcome = solved(matrix, 1e-9, restart)
    maps = lambda x, y: np.matmul(matrix, x, out=y), lambda x, y: np.copyto(y, x)
    theirs = krylov(workspace, *maps, RIGHT, 1e-9, restart, 400)[1]
    assert (outcome.iterations, outcome.failure) == (theirs.iterations, None)
    assert left == pytest.approx(outcome.reduction, rel=1e-4) and left < 1e-9


def test_a_plain_step_gains_about_what_was_expected_of_it():
    matrix, known = system(0.1), PlainStep()
    left, outcome = solved(matrix, 1e-4, known=known)
    assert outcome.reduction < 1e-4 and left == pytest.approx(outcome.reduction, rel=0.5)
    assert (known.length, known.gain) == pytest.approx((1 / 1.7, 0.1), rel=0.3)
    left, outcome = solved(matrix, 0.2, known=known)
    assert outcome.iterations == 1 and left < 0.2


def test_an_exact_inverse_and_no_load_are_no_breakdown():
    left, outcome = solved(2.5 * np.eye(60), 1e-12, known=PlainStep())
    assert left < 1e-15 and (outcome.iterations, outcome.failure) == (1, None)
    assert solved(system(0.1), 0.1, right=0 * RIGHT)[1].failure is None


@pytest.mark.parametrize(
    ("matrix", "limit", "failure"),
    [
        (np.full((60, 60), np.nan), 400, "DIVERGED_NANORINF"),
        (np.zeros((60, 60)), 400, "DIVERGED_BREAKDOWN"),
        (system(0.9), 7, "DIVERGED_MAX_IT"),
        (system(30), 5000, "a stalled error"),
    ],
    ids=["NaN", "singular", "limit", "stall"],
)
def test_a_failure_is_named(matrix, limit, failure):
    outcome = solved(matrix, 1e-9, 5, limit)[1]
    assert outcome.failure == failure and outcome.reduction > 1e-9
