"""The two-level cycle for a field that faults cut, together with its part inside them.

The coarse space has a vertex for each side of a fault, and one for the fault itself. Springs join
them. A fault's own unknowns are smoothed by factorising each rank's part, as flow along a fault
is far too fast for anything less.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from thm3d.arrays import Floats
from thm3d.fem.operator import Operator
from thm3d.fem.sparse import Matrix, scaled
from thm3d.fem.vectors import add_scaled
from thm3d.linalg.coarse import CoarseSpace, Continuous
from thm3d.linalg.jacobian import Fields, Jacobian, Sparse
from thm3d.linalg.patch import Patch
from thm3d.linalg.petsc import Inverse
from thm3d.linalg.twolevel import Cycle, Levels, Staleness, differ
from thm3d.parallel import anywhere
from thm3d.timing import phase


class Faulted:
    def __init__(
        self,
        levels: Levels,
        coarse: Continuous,
        keys: tuple[str, ...],
        components: int = 1,
        hats: Matrix | None = None,
        further: Sequence[CoarseSpace] = (),
    ) -> None:
        """`keys` are the rock's field and, with `hats` from the nodes to its modes, the faults'."""
        self._levels, self._coarse, self.keys = levels, coarse, keys
        self._components, self._hats = components, hats
        self._smoother = Cycle(levels, further)
        self._inverse: Inverse | None = None
        self._blocks: dict[tuple[str, str], list[Sparse]] = {}
        self._shifts: Mapping[str, Floats] = {}
        self._version, self._sizes = -1, np.zeros(0)
        self._rock: tuple[Any, Staleness] = None, Staleness()

    def update(self, jacobian: Jacobian, shifts: Mapping[str, Floats]) -> None:
        key, comm = self.keys[0], self._levels.workspace.comm
        self._operator = operator = jacobian.stencils[key, key].operator
        blocks = {k: own for k, own in jacobian.sparse.items() if set(k) <= set(self.keys)}
        same = (self._version, self._blocks) == (operator.version, blocks) and all(
            np.array_equal(own, self._shifts[k]) for k, own in shifts.items()
        )
        if not anywhere(comm, not same):
            return
        self._version, self._blocks, self._shifts = operator.version, blocks, shifts
        self._own = Jacobian(sparse=blocks)
        (walls,) = blocks[key, key]
        with phase("preconditioner"):
            added, smoothed = walls.coarse, operator
            if self._hats is not None:
                added, smoothed = added + self._factorise_faults(), self._with_walls(walls)
            else:  # the smoother takes a fault for stuck
                self._patch = Patch(operator.matrix, walls, shifts[key])
            self._smoother.update(smoothed, shifts[key])
            self._update_coarse(added)

    def _with_walls(self, walls: Sparse) -> Operator:
        matrix, own = copy.copy(self._operator.matrix), walls.matrix.tocoo()
        matrix.diagonal = matrix.diagonal.copy()
        modes = matrix.diagonal.shape[1]
        cells, rows = np.divmod(own.row, modes)
        np.add.at(matrix.diagonal, (walls.rows.cells[cells], rows, own.col % modes), own.data)
        old = self._operator
        return Operator(matrix, old.terms, old.ordering, supports=old.supports)

    def _factorise_faults(self) -> Matrix:
        """Returns their masses on the coarse nodes."""
        key, hats = self.keys[1], self._hats
        assert hats is not None
        modes = hats.shape[0] // max(1, len(self._shifts[key]))
        masses = np.repeat(self._shifts[key], modes)
        if len(masses):
            own = sum(each.expanded(modes, modes).tocsc() for each in self._blocks[key, key])
            matrix = (own[:, : len(masses)] + sparse.diags_array(masses)).tocsc()
            self._factors = splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
        return hats.T @ scaled(masses, hats)

    def _update_coarse(self, added: Matrix) -> None:
        coarse, operator, shifts = self._coarse, self._operator, self._shifts[self.keys[0]]
        rock, rock_is_stale = self._rock
        if renewed := rock_is_stale(operator, shifts):
            rock = coarse.local_matrix(operator, shifts, self._components)
            self._rock = rock, rock_is_stale
        sizes = np.append(added.diagonal(), abs(added - added.T).sum(axis=1))
        slack = 1e-3 * np.tile(np.abs((rock + added).diagonal()), 2)
        if not anywhere(coarse.workspace.comm, renewed or differ(sizes, self._sizes, slack)):
            return
        self._sizes, whole = sizes, (rock + added).tocsr()
        if self._inverse:
            self._inverse.close()
        self._inverse = self._levels.invert(
            lambda: coarse.distributed(whole, self._components),
            coarse.size,
            self._components,
            operator,
        )

    def __call__(self, right: Fields) -> Fields:
        assert self._inverse
        coarse, hats, key, inner = self._coarse, self._hats, self.keys[0], self.keys[-1]
        nodal = coarse.restrict(right[key])
        if hats is not None:
            nodal[:, 0] += hats.T @ right[inner].ravel()
        nodal = coarse.solve(self._inverse, nodal)
        solution = {key: coarse.prolong(nodal, right[key].shape)}
        if hats is not None:
            solution[inner] = np.reshape(hats @ nodal[:, 0], right[inner].shape)
        self._smooth_faults(right, solution)
        for _ in range(self._levels.smoothings(self._operator, self._components)):
            residual = self._residual(key, right, solution)
            self._operator.matrix.multiply(solution[key], residual, -1.0)
            solution[key] += self._smoother(residual)
            self._smooth_faults(right, solution)
        return solution

    def _smooth_faults(self, right: Fields, solution: Fields) -> None:
        if self._hats is None:
            self._patch.improve(right[self.keys[0]], solution[self.keys[0]])
            return
        residual = self._residual(self.keys[1], right, solution)
        if residual.size:
            solution[self.keys[1]] += self._factors.solve(residual.ravel()).reshape(residual.shape)

    def _residual(self, key: str, right: Fields, solution: Fields) -> Floats:
        """But for the rock's own matrix."""
        residual = right[key].copy()
        self._own.multiply_sparse(solution, {key: residual}, -1.0)
        add_scaled(residual, self._shifts[key], solution[key], -1.0)
        return residual
