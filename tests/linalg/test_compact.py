from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from thm3d.linalg.compact import compact_gmres

RANDOM = np.random.default_rng(4)
MATRIX = np.diag(np.linspace(3, 40, 200)) + RANDOM.normal(size=(200, 200)) / 5
RIGHT = 1e40 * RANDOM.normal(size=200)  # beyond single precision


def solve(right, reduction, restart, limit=400, matrix=MATRIX):
    return compact_gmres(
        SimpleNamespace(comm=MPI.COMM_SELF),
        lambda x, y: np.matmul(matrix, x, out=y),
        lambda x, y: np.divide(x, np.diag(MATRIX), out=y),
        right,
        reduction,
        restart,
        limit,
    )


@pytest.mark.parametrize("restart", [3, 40])
@pytest.mark.parametrize("reduction", [1e-3, 1e-12])
def test_the_error_falls_as_far_as_asked(reduction, restart):
    solution, outcome = solve(RIGHT, reduction, restart)
    exact = np.linalg.solve(MATRIX, RIGHT)
    assert outcome.failure is None
    assert outcome.reduction <= reduction
    assert np.linalg.norm(solution - exact) < 3 * reduction * np.linalg.norm(exact)


def test_no_load_takes_no_iteration():
    solution, outcome = solve(0 * RIGHT, 1e-6, 10)
    assert (outcome.iterations, outcome.failure, solution.any()) == (0, None, False)


def test_failures_are_reported():
    short = solve(RIGHT, 1e-12, 3, limit=4)[1]
    assert (short.iterations, short.failure) == (4, "DIVERGED_MAX_IT")
    assert solve(RIGHT, 1e-6, 10, matrix=MATRIX * np.nan)[1].failure == "DIVERGED_NANORINF"
