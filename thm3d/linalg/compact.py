"""GMRES with its basis in single precision, for runs whose Krylov vectors would fill the memory.

PETSc has one precision for everything. Each restart begins from the residual in double precision,
so the result is as accurate as PETSc's.
"""

import math
from collections.abc import Callable

import numpy as np

from thm3d.arrays import Floats
from thm3d.linalg.krylov import Map, Outcome
from thm3d.linalg.petsc import Workspace
from thm3d.parallel import Comm, reduce, total

_RESOLUTION = 1e-5  # of a single-precision basis


def compact_gmres(
    workspace: Workspace,
    operator: Map,
    preconditioner: Map,
    right: Floats,
    reduction: float,
    restart: int,
    limit: int,
) -> tuple[Floats, Outcome]:
    """Stands in for `krylov.gmres`."""
    comm = workspace.comm
    solution, work, product = np.zeros(right.size), np.empty(right.size), np.empty(right.size)

    def step(vector: Floats) -> None:
        work[:] = vector
        operator(work, product)
        preconditioner(product, work)
        vector[:] = work

    preconditioner(right, work)
    first = left = _norm(comm, work)
    aim, iterations = min(0.9, reduction) * first, 0
    while aim < left < math.inf and iterations < limit:
        basis: Floats = np.empty((min(restart, limit - iterations) + 1, right.size), np.float32)
        np.divide(work, left, out=basis[0], casting="same_kind")
        shares, reached = _minimise(comm, step, basis, max(aim / left, _RESOLUTION))
        solution += np.multiply(shares @ basis[: len(shares)], left, out=work, dtype=float)
        del basis
        iterations += len(shares)
        if _RESOLUTION <= aim / left >= reached:
            left *= reached
            break
        operator(solution, product)
        preconditioner(np.subtract(right, product, out=product), work)
        left = _norm(comm, work)
    failure = None if left <= aim < math.inf else "DIVERGED_MAX_IT"
    if not math.isfinite(left):
        failure = "DIVERGED_NANORINF"
    return solution, Outcome(iterations, left / (first or 1), failure)


def _norm(comm: Comm, vector: Floats) -> float:
    return math.sqrt(total(comm, vector @ vector))


def _minimise(
    comm: Comm, step: Callable[[Floats], None], basis: Floats, aim: float
) -> tuple[Floats, float]:
    """Arnoldi's process from basis[0]: each vector's share in the solution, and the residual left."""
    hessenberg = np.zeros((len(basis), len(basis) - 1))
    for k in range(1, len(basis)):
        new, unit = basis[k], np.eye(k + 1)[0]
        new[:] = basis[k - 1]
        step(new)
        for _ in range(2):  # the second pass removes the rounding of the first
            overlaps = reduce(comm, basis[:k] @ new).astype(basis.dtype)
            new -= overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = length = _norm(comm, new)
        if not math.isfinite(length):
            return np.full(k, np.nan, basis.dtype), math.nan
        shares = np.linalg.lstsq(hessenberg[: k + 1, :k], unit, 0)[0]
        reached = float(np.linalg.norm(hessenberg[: k + 1, :k] @ shares - unit))
        if reached <= aim or not length:
            break
        new /= length
    return shares.astype(basis.dtype), reached
