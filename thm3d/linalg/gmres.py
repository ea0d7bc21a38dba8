"""GMRES for the short solves of the coupling loop, most of which take fewer than five iterations.

There PETSc's set-up of a solver costs as much as an iteration. It also hides the last preconditioned
residual, which is itself a good step, and so saves one more.
"""

import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.linalg.krylov import Map, Monitor, Outcome
from thm3d.linalg.petsc import Workspace
from thm3d.parallel import reduce

_AGEING = 1.3  # of a gain, each time that it is relied on without being measured
_HELPFUL = 0.7  # the most that a plain step may leave


@dataclass
class PlainStep:
    """Adding `length` times the preconditioned residual has left the share `gain` of it."""

    length: float = 1.0
    gain: float = 1.0


def gmres(
    workspace: Workspace,
    preconditioned: Map,
    right: Floats,
    reduction: float,
    restart: int,
    limit: int,
    known: PlainStep | None = None,
) -> tuple[Floats, Outcome]:
    """For a system that is preconditioned on the left.

    With what is `known` from earlier solves, which it updates, it ends on a plain step if that should
    do. The caller must then measure the error that is left.
    """
    if known and known.gain <= min(reduction, _HELPFUL):
        outcome, known.gain = Outcome(1, known.gain, None), _AGEING * max(known.gain, 1e-9)
        return known.length * right, outcome
    basis, monitor = workspace.scratch(restart + 1, right.size), Monitor(workspace)
    solution, count = np.zeros(right.size), 0
    first = norm = _norm(workspace, right)
    while norm > reduction * first:
        np.multiply(right, 1 / norm, out=basis[0])
        # The residual is basis·left, and the least-squares problem triangle·y = rotated.
        triangle, rotated, left = np.zeros((restart, restart)), np.zeros(restart), np.ones(1)
        rotations: list[tuple[float, float]] = []
        for k in range(restart):
            column = _orthogonalise(workspace, preconditioned, basis, k)
            if not (square := float(column @ column)) > 0 or math.isinf(square):
                cause = "DIVERGED_NANORINF" if square else "DIVERGED_BREAKDOWN"
                return solution, Outcome(count, norm / first if count else 1.0, cause)
            plain = PlainStep(column[k] / square, math.sqrt(_off(column, k) / square))
            if known and not count:
                known.length, known.gain = plain.length, plain.gain
            cos, sin = _rotate(column, rotations)
            triangle[: k + 1, k], rotated[k] = column[:-1], cos * norm
            left, norm, count = np.append(-sin * left, cos), -sin * norm, count + 1
            monitor.note(count, abs(norm) / first)
            gain = max(plain.gain, abs(sin)) if known else 1.0
            met = abs(norm) <= reduction * first
            ends = met or (gain < _HELPFUL and abs(norm) * gain <= reduction * first)
            if ends or monitor.stalled or count == limit:
                break
        shares = np.append(np.linalg.solve(triangle[: k + 1, : k + 1], rotated[: k + 1]), 0)
        if ends and gain < _HELPFUL:
            shares, norm, count = (
                shares + plain.length * norm * left,
                norm * gain,
                count + (not met),
            )
        solution += shares @ basis[: k + 2]
        if ends or monitor.stalled or count == limit:
            failure = None if ends else "a stalled error" if monitor.stalled else "DIVERGED_MAX_IT"
            return solution, Outcome(count, abs(norm) / first, failure)
        right, norm = (norm * left) @ basis[: k + 2], abs(norm)
    return solution, Outcome(0, 0.0, None) if first == 0 else Outcome(0, 1.0, "DIVERGED_NANORINF")


def _norm(workspace: Workspace, vector: Floats) -> float:
    return math.sqrt(reduce(workspace.comm, vector @ vector))


def _off(column: Floats, k: int) -> float:
    return float(column[:k] @ column[:k] + column[-1] ** 2)


def _orthogonalise(workspace: Workspace, preconditioned: Map, basis: Floats, k: int) -> Floats:
    """Add a vector to the basis, by classical Gram-Schmidt. Returns the column of the Hessenberg matrix."""
    new, earlier = basis[k + 1], basis[: k + 1]
    preconditioned(basis[k], new)
    products = reduce(workspace.comm, earlier @ new)
    new -= products @ earlier
    if size := _norm(workspace, new):
        new *= 1 / size
    return np.append(products, size)


def _rotate(column: Floats, rotations: list[tuple[float, float]]) -> tuple[float, float]:
    """Apply Givens's earlier rotations, and add the one that clears the last entry."""
    own = column.tolist()
    for i, (cos, sin) in enumerate(rotations):
        own[i], own[i + 1] = cos * own[i] + sin * own[i + 1], cos * own[i + 1] - sin * own[i]
    length = math.hypot(*own[-2:]) or 1e-300
    rotations.append((own[-2] / length, own[-1] / length) if any(own[-2:]) else (0.0, 1.0))
    column[:] = *own[:-2], length, 0.0
    return rotations[-1]
