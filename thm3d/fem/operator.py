"""A matrix that remembers the forms it was assembled from."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Data
from thm3d.fem.kernels import INTERIOR, Integrals
from thm3d.fem.matrix import BlockMatrix, Ordering
from thm3d.fem.space import Sites, Space

_versions = itertools.count()


@dataclass(frozen=True)
class PointTerms:
    """Σ v(x)·W u(x) over some points, each in a simplex of its own."""

    sites: Sites
    weights: Floats  # (point, component, component)

    def tensors(self, basis: Floats) -> Floats:
        """`basis` is (point, mode)."""
        size = basis.shape[1] * self.weights.shape[1]
        products = np.einsum("pm,pn,pab->pmanb", basis, basis, self.weights)
        return np.ascontiguousarray(products.reshape(len(basis), size, size))

    def add_to(self, matrix: BlockMatrix, space: Space) -> None:
        matrix.add_cell_tensors(self.sites.cells, self.tensors(space.basis(self.sites)[:, 0]))


@dataclass
class Operator:
    """Whoever changes the matrix makes a new Operator, so that solvers see a new version."""

    matrix: BlockMatrix
    terms: Sequence[tuple[Integrals, Data]]
    ordering: Ordering | None = None  # a better order of elimination than the mesh's
    smoothings: int = 1
    points: Sequence[PointTerms] = ()
    supports: object = None  # another object if it is held in other places
    too_rounded: bool = False  # a solver's finding, for whoever made it in single precision
    version: int = field(default_factory=lambda: next(_versions))

    @property
    def only_jumps(self) -> bool:
        """Whether it is zero on continuous functions."""
        return bool(self.terms) and all(form.kinds == [INTERIOR] for form, _ in self.terms)
