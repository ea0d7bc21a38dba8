"""Sparse matrices on a few of the cells, for terms that are small beside the mesh."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints
from thm3d.parallel import Halo

Matrix = Any  # SciPy's sparse arrays are not typed


@dataclass(frozen=True, eq=False)
class Subset:
    """Some cells, sorted, so that ghosts come last. A rank has `count` cells of its own in all."""

    cells: Ints
    count: int
    halo: Halo

    @property
    def owned(self) -> Ints:
        return self.cells[: np.searchsorted(self.cells, self.count)]

    def take(self, field: Floats) -> Floats:
        """Every rank must call this."""
        owned = self.owned
        ghosts = self.halo.ghosts(field)[self.cells[len(owned) :] - self.count]
        return np.concatenate([field[owned], ghosts])

    def add(self, into: Floats, values: Floats) -> None:
        """`values` are flat. Those of ghosts are dropped."""
        owned, shape = self.owned, into.shape[1:]
        into[owned] += values[: len(owned) * math.prod(shape)].reshape(len(owned), *shape)

    def unknowns(self, width: int) -> Ints:
        """Their places in a flat field with its ghosts."""
        return np.ravel(self.cells[:, None] * width + np.arange(width))


def blocks(values: Floats, columns: Ints, count: int) -> Matrix:
    """One dense block in each row of blocks, in one of `count` columns of blocks."""
    rows, height, width = values.shape
    indices = np.broadcast_to(columns[:, None, None] * width + np.arange(width), values.shape)
    starts = np.arange(rows * height + 1) * width
    return sparse.csr_array(
        (values.ravel(), indices.ravel(), starts), (rows * height, count * width)
    )


def scaled(factors: Floats, matrix: Matrix) -> Matrix:
    """With each row times its factor."""
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(np.ravel(factors), np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def tested(test: Matrix, weights: Floats, trial: Matrix) -> Matrix:
    """The sum over the points, which are the rows of both, of weight × test × trial."""
    return test.T.tocsr() @ scaled(weights, trial)


def shifted(matrix: Matrix, first: int, width: int) -> Matrix:
    """With its columns moved to start at `first`, among `width` of them."""
    arrays = matrix.data, matrix.indices + first, matrix.indptr
    return sparse.csr_array(arrays, (matrix.shape[0], width))


def springs(first: Ints, second: Ints, forth: Floats, back: Floats, count: int) -> Matrix:
    """Each node in a row of `first` is pulled to its mate with `forth`, and that to it with `back`.

    The stiffnesses are (row, component, component), and there are `count` nodes.
    """
    size, corners = forth.shape[1], first.shape[1]
    unit = np.broadcast_to(np.eye(size), (first.size, size, size))
    one, other = (blocks(unit, nodes.ravel(), count) for nodes in (first, second))
    pulls = [
        blocks(np.repeat(own, corners, axis=0), np.arange(first.size), first.size)
        for own in (forth, back)
    ]
    return ((one.T @ pulls[0] - other.T @ pulls[1]) @ (one - other)).tocsr()
