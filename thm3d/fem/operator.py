"""A matrix that remembers the forms it was assembled from."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from thm3d.fem.assembler import Data
from thm3d.fem.kernels import INTERIOR, Integrals
from thm3d.fem.matrix import BlockMatrix, Ordering

_versions = itertools.count()


@dataclass
class Operator:
    """Whoever changes the matrix makes a new Operator, so that solvers see a new version."""

    matrix: BlockMatrix
    terms: Sequence[tuple[Integrals, Data]]
    ordering: Ordering | None = None  # a better order of elimination than the mesh's
    smoothings: int = 1
    version: int = field(default_factory=lambda: next(_versions))

    @property
    def only_jumps(self) -> bool:
        """Whether it is zero on continuous functions."""
        return bool(self.terms) and all(form.kinds == [INTERIOR] for form, _ in self.terms)
