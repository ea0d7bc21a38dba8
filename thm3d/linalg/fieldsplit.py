"""The block-triangular preconditioner: an approximate inverse for each field, one after the other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from thm3d.arrays import Floats
from thm3d.fem.vectors import add_scaled
from thm3d.linalg.assembled import Assembled
from thm3d.linalg.faulted import Faulted
from thm3d.linalg.jacobian import Fields, Jacobian, Masses
from thm3d.linalg.nullspace import NullSpace
from thm3d.linalg.twolevel import Cycle, Factorised

Approximate = Cycle | Factorised | Faulted | Assembled


@dataclass(frozen=True)
class Schur:
    """A field whose block is close to a mass once the fields after it are eliminated."""

    key: str
    row: Mapping[str, Floats]  # the masses of its own equation, by column
    complement: Floats  # for preconditioners
    splitting: Floats  # for a splitting that solves it apart from the fields before it
    level: Callable[[Floats], Floats] | None = None  # the part of the inverse that no mass gives

    def update(self, jacobian: Jacobian, complement: Floats) -> Masses:
        """What eliminating it takes off the masses of the fields before it."""
        return {
            (row, column): coupling * mass / complement
            for (row, own), coupling in jacobian.masses.items()
            for column, mass in self.row.items()
            if own == self.key and self.key not in (row, column)
        }


class FieldSplit:
    def __init__(self, cycles: Mapping[str, Approximate]) -> None:
        """The fields are taken in the order of `cycles`."""
        self._cycles = cycles

    def update(
        self,
        jacobian: Jacobian,
        shifts: Mapping[str, Floats],
        schur: Schur | None,
        null_space: NullSpace,
    ) -> None:
        self._schur = schur = schur if schur and schur.key in self._cycles else None
        self._whole, jacobian = jacobian, replace(jacobian, wide=[])
        self._corrections = [
            (row, own.correction())
            for row, own in self._whole.wide
            if own.correction and row in self._cycles
        ]
        if schur:
            jacobian = jacobian.less(schur.update(jacobian, schur.complement))
            jacobian.masses[schur.key, schur.key] = schur.complement
        self._jacobian, self._null_space = jacobian, null_space
        for key, cycle in self._cycles.items():
            if isinstance(cycle, Assembled):
                cycle.update(jacobian, shifts)
            elif isinstance(cycle, Faulted):
                cycle.update(
                    jacobian, {k: shifts[k] + jacobian.diagonal_mass(k) for k in cycle.keys}
                )
            else:
                operator = jacobian.stencils[key, key].operator
                cycle.update(operator, shifts[key] + jacobian.diagonal_mass(key))

    def __call__(self, residual: Fields) -> Fields:
        schur, masses = self._schur, self._jacobian.masses
        change: Fields = {}
        for key, cycle in self._cycles.items():
            keys = cycle.keys if isinstance(cycle, Faulted | Assembled) else (key,)
            right = {own: residual[own].copy() for own in keys}
            if schur and key != schur.key and (key, schur.key) in masses:
                factors = masses[key, schur.key] / schur.complement
                add_scaled(right[key], factors, residual[schur.key], -1.0)
            self._jacobian.multiply(change, right, -1.0)
            found = (
                cycle(right) if isinstance(cycle, Faulted | Assembled) else {key: cycle(right[key])}
            )
            if schur and schur.level and key == schur.key:
                found[key] += schur.level(right[key])
            change |= self._null_space.removed(found)
        for row, correct in self._corrections:
            left = {row: residual[row].copy()}
            self._whole.multiply(change, left, -1.0)
            for key, values in self._null_space.removed(correct(left[row])).items():
                change[key] += values
        return change
