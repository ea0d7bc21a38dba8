"""Block ILU of this rank's part of A + shifts × I, which changes only the diagonal blocks.

Without `eliminate` it changes none, and is symmetric Gauss-Seidel.
"""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.matrix import BlockMatrix, Ordering

_DRIFT = 0.05  # of any block: it then costs less than a tenth of an iteration


class Pivots:
    """Stores only its pivots, and so holds only as long as the matrix does not change."""

    def __init__(
        self, matrix: BlockMatrix, ordering: Ordering, shifts: Floats, *, eliminate: bool
    ) -> None:
        self._order = len(matrix.diagonal), ordering.order, ordering.starts, ordering.edges
        self._matrix, self._pivots = matrix, np.empty_like(matrix.diagonal)
        self._factorise(shifts, eliminate, None, None, None, None)

    def _factorise(self, shifts: Floats, eliminate: bool, *factors: np.ndarray | None) -> None:
        matrix = self._matrix
        matrix.call(
            "factorise", *self._order, matrix.diagonal, matrix.upper, matrix.lower, shifts,
            int(eliminate), np.empty(4 * matrix.diagonal[0].size), self._pivots, *factors,
        )  # fmt: skip

    def suits(self, matrix: BlockMatrix, shifts: Floats) -> bool:
        """Whether it is still good for a matrix that has changed."""
        return False

    def apply(self, x: Floats) -> None:
        """Its inverse, in place."""
        matrix = self._matrix
        matrix.call("sweep", *self._order, matrix.upper, matrix.lower, self._pivots, x)


class Factors(Pivots):
    """Stores its triangles too, in the order in which it reads them, which is twice as fast."""

    def __init__(
        self, matrix: BlockMatrix, ordering: Ordering, shifts: Floats, *, eliminate: bool
    ) -> None:
        count = len(ordering.edges) // 2
        self._pairs = np.empty((count, 2), np.int32)
        self._upper = np.empty((count, *matrix.upper.shape[1:]), matrix.upper.dtype)
        self._lower = None if matrix.lower is None else np.empty_like(self._upper)
        super().__init__(matrix, ordering, shifts, eliminate=eliminate)
        self._sample = _sample(matrix, shifts)
        masses = np.abs(shifts)[matrix.mesh.links[:, 0]]
        self._room = _DRIFT * np.abs(self._sample)

        # A link that is weak beside its cell's mass matters little.
        self._room[2 * len(shifts) :] += np.tile(
            _DRIFT / 4 * masses, 1 + (matrix.lower is not None)
        )

    def _factorise(self, shifts: Floats, eliminate: bool, *_: np.ndarray | None) -> None:
        places = np.empty(len(self._matrix.upper), np.int32)
        super()._factorise(shifts, eliminate, self._pairs, places, self._upper, self._lower)

    def suits(self, matrix: BlockMatrix, shifts: Floats) -> bool:
        alike = (matrix.lower is None) == (self._lower is None)
        return alike and bool(np.all(np.abs(_sample(matrix, shifts) - self._sample) <= self._room))

    def apply(self, x: Floats) -> None:
        self._matrix.call(
            "substitute", len(self._pivots), len(self._pairs), self._pairs, self._upper, self._lower,
            self._pivots, x,
        )  # fmt: skip


def _sample(matrix: BlockMatrix, shifts: Floats) -> Floats:
    blocks = (own for own in (matrix.diagonal, matrix.upper, matrix.lower) if own is not None)
    return np.concatenate([shifts, *(own[:, 0, 0] for own in blocks)])
