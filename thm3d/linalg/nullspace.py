"""Changes that no equation sees, such as the rigid motions of a body that nothing holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.linalg.jacobian import Fields
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import total


@dataclass(frozen=True)
class NullMode:
    """Its part in the field `key` has norm 1. `left` combines the equations so that they cancel."""

    key: str
    right: Fields
    left: Fields


class NullSpace:
    def __init__(self, mesh: Mesh, modes: Sequence[NullMode]) -> None:
        self._mesh, self._modes = mesh, modes

    def _weighted(self, mode: NullMode) -> Floats:
        return np.asarray((mode.right[mode.key].T * self._mesh.masses).T)

    def make_solvable(self, residual: Fields) -> None:
        """Remove from a residual the little that no solution could."""
        for mode in self._modes:
            if mode.left.keys() <= residual.keys():
                works = [np.vdot(left, residual[key]) for key, left in mode.left.items()]
                residual[mode.key] -= total(self._mesh.comm, works) * self._weighted(mode)

    def removed(self, change: Fields) -> Fields:
        """The change with no mean along any mode."""
        change = dict(change)
        for mode in self._modes:
            if mode.right.keys() <= change.keys():
                amount = total(self._mesh.comm, np.vdot(self._weighted(mode), change[mode.key]))
                change |= {key: change[key] - amount * part for key, part in mode.right.items()}
        return change
