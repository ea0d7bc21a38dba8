"""One cycle of a two-level method: multigrid on a coarse space, then incomplete LU on the cells.

Smoothing before the coarse step as well saves few iterations, costs twice as much, and diverges
when a chosen penalty is too low.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Assembler
from thm3d.fem.lagrange import Nodes, lagrange_nodes
from thm3d.fem.matrix import Ordering
from thm3d.fem.operator import Operator
from thm3d.fem.space import Space
from thm3d.fem.vectors import add_scaled
from thm3d.linalg import presets
from thm3d.linalg.coarse import CoarseSpace, Constants, Continuous, Projected, upwinded
from thm3d.linalg.inversion import invert, invert_elasticity
from thm3d.linalg.ordering import least_discarded
from thm3d.linalg.petsc import Inverse, Workspace
from thm3d.linalg.smoothers import Factors, Pivots
from thm3d.mesh.clusters import connected
from thm3d.parallel import anywhere, total
from thm3d.timing import phase

# A coefficient is rough if it jumps by this factor on this share of the facets, and falls into many
# patches, as random fields do and layers do not. Only then does a second coarse space gain anything.
_JUMP, _ROUGH = 100, 0.03
_ALIKE, _PATCH = 2, 200  # the factor within a patch, and the cells of a large one
# A coarse level is set up again when its diagonal, or what advection carries, has changed by this
# share. Such a mismatch costs about one iteration, which is less than the set-up.
_STALE, _STALE_FLOW = 0.3, 0.2
_REORDER = 0.8  # likewise for the diagonal, before the cells are put in a new order
_ROUNDING = 0.05  # about the share of the error that a solve with a rounded matrix may leave


class Levels:
    """What the cycles of all fields on a mesh share."""

    def __init__(self, assembler: Assembler, space: Space, workspace: Workspace) -> None:
        self.assembler, self.space, self.workspace = assembler, space, workspace
        self._kind = Continuous if space.inclusion is None else Projected

    def smoothings(self, operator: Operator, components: int) -> int:
        """A second pays at higher degrees, and where it costs little beside the coarse solve."""
        cheap = not self.workspace.large and (components == 1 or self.space.mesh.polytopal)
        return max(operator.smoothings, 2 if cheap or self.space.degree > 1 else 1)

    @functools.cached_property
    def ordering(self) -> Ordering:
        return Ordering.of(self.space.mesh)

    @functools.cached_property
    def vertices(self) -> Continuous:
        return self.on(lagrange_nodes(self.space.mesh, 1))

    def on(self, nodes: Nodes) -> Continuous:
        return self._kind(self.assembler, self.space, self.workspace, nodes)

    def if_rough(self, k: Floats) -> list[CoarseSpace]:
        """The coarse space that this conductivity needs beside the vertices."""
        mesh = self.space.mesh
        pairs = mesh.halo.extend(np.einsum("caa->c", k))[mesh.links]
        jumps = total(mesh.comm, pairs.max(axis=1) > _JUMP * pairs.min(axis=1))
        if jumps <= _ROUGH * total(mesh.comm, len(pairs)):
            return []
        alike = pairs.max(axis=1) <= _ALIKE * pairs.min(axis=1)
        patches = connected(mesh.links[alike], mesh.cell_count + mesh.halo.count)
        count = total(mesh.comm, len(np.unique(patches[: mesh.cell_count])))
        return [Constants(self.space, self.workspace)] * (_PATCH * count > mesh.global_cell_count)

    def without_jumps(self, degree: int) -> Continuous:
        if degree == 1:
            return self.vertices
        nodes = lagrange_nodes(self.space.mesh, degree)
        return self._kind(self.assembler, self.assembler.space, self.workspace, nodes)

    def invert(
        self, assemble: Callable[[], Any], size: int, components: int, operator: Operator
    ) -> Inverse:
        """`assemble` gives the operator on `size` coarse nodes."""
        workspace, small = self.workspace, size * components <= presets.SMALL_COARSE
        if components > 1 and not small:
            return invert_elasticity(workspace, assemble)
        matrix = assemble() if operator.matrix.lower is None else upwinded(assemble(), workspace)
        preset = (
            presets.SMALL if small else presets.MASS if operator.only_jumps else presets.MULTIGRID
        )
        return invert(workspace, matrix, preset)


class Staleness:
    """Tells when a coarse level has to be set up again, and then takes it that it is."""

    def __init__(self, share: float = _STALE) -> None:
        self._share = share
        self._supports: object = self
        self._shifts = self._diagonal = self._carried = np.zeros(0)

    def __call__(self, operator: Operator, shifts: Floats, *, forced: bool = False) -> bool:
        mesh, matrix = operator.matrix.mesh, operator.matrix
        diagonal, carried = np.array(matrix.diagonal[:, 0, 0], float), matrix.carried()
        stale = forced or operator.supports is not self._supports
        if not stale:
            # In smooth modes, shifts and advection matter long before they show on the diagonal.
            across = mesh.global_cell_count ** (1 / mesh.dimension)
            stale = differ(diagonal + shifts, self._diagonal + shifts, 0.0, self._share) or differ(
                shifts, self._shifts, 1e-3 * np.abs(diagonal) / across**2, self._share
            )
            moved = total(mesh.comm, np.abs(carried - self._carried))
            stale |= moved > total(mesh.comm, np.abs(carried)) * _STALE_FLOW + (
                total(mesh.comm, np.abs(diagonal)) * 1e-3 / across
            )
        if stale := anywhere(mesh.comm, stale):
            self._diagonal, self._shifts = diagonal, shifts
            self._carried, self._supports = carried, operator.supports
        return stale


class Cycle:
    """An approximate inverse of operator + shifts × I."""

    def __init__(
        self, levels: Levels, coarse: Sequence[CoarseSpace] = (), components: int = 1
    ) -> None:
        self._levels, self._coarse, self._components = levels, coarse, components
        self._inverses: list[Inverse] = []
        self._operator: Operator | None = None
        self._ordering: Ordering | None = None
        self._ilu: Pivots | None = None
        self._shifts, self._stale = np.zeros(0), Staleness()
        self._misordered = Staleness(_REORDER)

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
            stale = self._stale(operator, shifts, forced=not self._ordering)
            if stale and self._misordered(operator, shifts):
                self._ordering = operator.ordering or self._order(operator, shifts)
            assert self._ordering
            # A penalty on jumps that needs a coarse space would leave the pivots almost singular.
            eliminate = not (self._coarse and operator.only_jumps)
            if stale or not (self._ilu and self._ilu.suits(operator.matrix, shifts)):
                kind, self._ilu = Pivots if self._levels.workspace.large else Factors, None
                self._ilu = kind(operator.matrix, self._ordering, shifts, eliminate=eliminate)
            if stale or not self._inverses:
                self.close()
                self._inverses = [self._invert(coarse, operator, shifts) for coarse in self._coarse]
                rounded = operator.matrix.diagonal.dtype == np.float32
                if rounded and self._coarse and not self._levels.workspace.large:
                    operator.too_rounded = self._rounding(operator) > _ROUNDING

    def _rounding(self, operator: Operator) -> float:
        """The most that single precision may add to the energy under a uniform load, as a share."""
        mesh, coarse = operator.matrix.mesh, self._coarse[0]
        load = self._levels.space.zeros(self._components)
        load[:, 0] = np.outer(mesh.masses, 1 + np.arange(self._components))
        found = coarse.prolong(coarse.solve(self._inverses[0], coarse.restrict(load)), load.shape)
        diagonal = np.einsum("caa->ca", operator.matrix.diagonal).reshape(load.shape)
        error = 6e-8 * total(mesh.comm, diagonal * found**2)
        return error / max(total(mesh.comm, load * found), 1e-300)

    def _order(self, operator: Operator, shifts: Floats) -> Ordering:
        if operator.only_jumps:
            return self._levels.ordering
        return least_discarded(operator.matrix, shifts)

    def _invert(self, coarse: CoarseSpace, operator: Operator, shifts: Floats) -> Inverse:
        assemble = functools.partial(coarse.matrix, operator, shifts, self._components)
        return self._levels.invert(assemble, coarse.size, self._components, operator)

    def close(self) -> None:
        while self._inverses:
            self._inverses.pop().close()

    def __call__(self, right: Floats) -> Floats:
        if not self._coarse:
            return self._smooth(right.copy())
        assert self._operator
        solution = None
        for coarse, inverse in zip(self._coarse, self._inverses, strict=True):
            left = right if solution is None else self._residual(right, solution)
            change = coarse.prolong(coarse.solve(inverse, coarse.restrict(left)), right.shape)
            solution = change if solution is None else solution + change
            for _ in range(self._levels.smoothings(self._operator, self._components)):
                solution += self._smooth(self._residual(right, solution))
        assert solution is not None
        return solution

    def _smooth(self, vector: Floats) -> Floats:
        assert self._ilu
        self._ilu.apply(vector)
        return vector

    def _residual(self, right: Floats, solution: Floats) -> Floats:
        assert self._operator
        residual = right.copy()
        self._operator.matrix.multiply(solution, residual, -1.0)
        add_scaled(residual, self._shifts, solution, -1.0)
        return residual


class Factorised:
    """Stands in for a cycle with the exact inverse of a symmetric operator + shifts × I."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._inverse: Inverse | None = None
        self._version, self._shifts = -1, np.zeros(0)

    def update(self, operator: Operator, shifts: Floats) -> None:
        workspace = self._workspace
        same = self._version == operator.version and np.array_equal(shifts, self._shifts)
        if not anywhere(workspace.comm, not same):
            return
        with phase("preconditioner"):
            if self._inverse:
                self._inverse.close()
            self._version, self._shifts = operator.version, shifts
            self._inverse = Inverse(
                workspace, workspace.of_blocks(operator.matrix, shifts), presets.CHOLESKY
            )

    def __call__(self, right: Floats) -> Floats:
        assert self._inverse
        return self._inverse(right)


def differ(new: Floats, old: Floats, slack: Floats | float, share: float = _STALE) -> bool:
    return bool(np.any(np.abs(new - old) > share * np.maximum(np.abs(new), np.abs(old)) + slack))
