"""One cycle of a two-level method: multigrid on a coarse space, then incomplete LU on the cells.

Smoothing before the coarse step as well saves few iterations, costs twice as much, and diverges
when a chosen penalty is too low.
"""

import functools

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Assembler
from thm3d.fem.kernels import INTERIOR
from thm3d.fem.matrix import Ordering, add_scaled
from thm3d.fem.operator import Operator
from thm3d.fem.space import Space
from thm3d.linalg import presets
from thm3d.linalg.coarse import Centres, CoarseSpace, Constants, Vertices, upwinded
from thm3d.linalg.petsc import Inverse, Workspace
from thm3d.parallel import anywhere, total
from thm3d.timing import phase


class Levels:
    """What the cycles of all fields on a mesh share."""

    def __init__(self, assembler: Assembler, space: Space, workspace: Workspace) -> None:
        self.assembler, self.space, self.workspace = assembler, space, workspace

    @functools.cached_property
    def ordering(self) -> Ordering:
        return Ordering.of(self.space.mesh)

    @functools.cached_property
    def _vertices(self) -> Vertices:
        return Vertices(self.assembler, self.space, self.workspace)

    def coarse_spaces(self, stiffness: Floats, components: int) -> list[CoarseSpace]:
        mesh = self.space.mesh
        smooth = (
            Centres(self.space, self.workspace, stiffness) if mesh.polytopal else self._vertices
        )
        pairs = mesh.halo.extend(stiffness)[mesh.links]
        jumps = total(mesh.comm, pairs.max(axis=1) > 100 * pairs.min(axis=1))
        rough = components == 1 and jumps > 0.03 * total(mesh.comm, len(pairs))
        return [smooth, Constants(self.space, self.workspace)] if rough else [smooth]


class Cycle:
    """An approximate inverse of operator + shifts × I. Without `stiffness` it has no coarse level."""

    def __init__(self, levels: Levels, stiffness: Floats | None, components: int = 1) -> None:
        self._levels, self._components = levels, components
        self._coarse = [] if stiffness is None else levels.coarse_spaces(stiffness, components)
        self._inverses: list[Inverse] = []
        self._operator: Operator | None = None
        self._shifts = self._coarse_shifts = self._coarse_diagonal = np.zeros(0)

    def update(self, operator: Operator, shifts: Floats) -> None:
        """Do nothing if nothing changed, and keep the coarse level while little has."""
        comm = self._levels.workspace.comm
        same = (
            self._operator
            and self._operator.version == operator.version
            and np.array_equal(shifts, self._shifts)
        )
        if not anywhere(comm, not same):
            return
        with phase("preconditioner"):
            self._operator, self._shifts = operator, shifts
            self._ordering = operator.ordering or self._levels.ordering
            self._pivots = operator.matrix.factorise(self._ordering, shifts)
            if self._coarse and self._coarse_is_stale(operator, shifts):
                self.close()
                self._inverses = [self._invert(coarse, operator, shifts) for coarse in self._coarse]

    def _coarse_is_stale(self, operator: Operator, shifts: Floats) -> bool:
        diagonal = np.array(operator.matrix.diagonal[:, 0, 0], float)
        stale = not self._inverses
        if not stale:
            # In smooth modes a shift matters long before it shows on the diagonal.
            slack = 1e-3 * np.abs(diagonal) / self._levels.space.mesh.global_cell_count ** (2 / 3)
            stale = _differ(diagonal + shifts, self._coarse_diagonal + shifts, 0.0) or _differ(
                shifts, self._coarse_shifts, slack
            )
        if stale := anywhere(self._levels.workspace.comm, stale):
            self._coarse_diagonal, self._coarse_shifts = diagonal, shifts
        return stale

    def _invert(self, coarse: CoarseSpace, operator: Operator, shifts: Floats) -> Inverse:
        workspace = self._levels.workspace
        matrix = coarse.matrix(operator, shifts, self._components)
        if operator.matrix.lower is not None:
            matrix = upwinded(matrix, workspace)
        preset = presets.LEAN_MULTIGRID if operator.matrix.single else presets.MULTIGRID
        if coarse.size * self._components <= presets.SMALL_COARSE:
            preset = presets.SMALL
        elif isinstance(coarse, Vertices) and all(
            form.kinds == [INTERIOR] for form, _ in operator.terms
        ):
            preset = presets.MASS
        elif "coarse_pc_type" not in workspace.options:
            matrix.convert("hypre")  # in place, or the matrix would be held twice
            matrix.setBlockSize(self._components)
        return Inverse(workspace, matrix, preset, "coarse_")

    def close(self) -> None:
        while self._inverses:
            self._inverses.pop().close()

    def __call__(self, right: Floats) -> Floats:
        if not self._coarse:
            return self._smooth(right.copy())
        solution = None
        for coarse, inverse in zip(self._coarse, self._inverses, strict=True):
            left = right if solution is None else self._residual(right, solution)
            change = coarse.prolong(inverse(coarse.restrict(left)), right.shape)
            solution = change if solution is None else solution + change
            for _ in range(self._operator.smoothings if self._operator else 1):
                solution += self._smooth(self._residual(right, solution))
        assert solution is not None
        return solution

    def _smooth(self, vector: Floats) -> Floats:
        assert self._operator
        self._operator.matrix.sweep(self._ordering, self._pivots, vector)
        return vector

    def _residual(self, right: Floats, solution: Floats) -> Floats:
        assert self._operator
        residual = right.copy()
        self._operator.matrix.multiply(solution, residual, -1.0)
        add_scaled(residual, self._shifts, solution, -1.0)
        return residual


def _differ(new: Floats, old: Floats, slack: Floats | float) -> bool:
    return bool(np.any(np.abs(new - old) > 0.3 * np.maximum(np.abs(new), np.abs(old)) + slack))
