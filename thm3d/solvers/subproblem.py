"""The linear solve for one group of fields, with the others held."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.vectors import add_scaled, scale_rows
from thm3d.linalg import presets
from thm3d.linalg.assembled import Assembled
from thm3d.linalg.fieldsplit import Approximate, FieldSplit
from thm3d.linalg.gmres import PlainStep, gmres
from thm3d.linalg.jacobian import Mass
from thm3d.linalg.krylov import Outcome, krylov
from thm3d.linalg.petsc import Workspace
from thm3d.memory import return_free_memory
from thm3d.model.model import Model
from thm3d.model.state import Point, Vector
from thm3d.parallel import anywhere, total
from thm3d.resources import can_factorise
from thm3d.solvers.pace import Pace
from thm3d.solvers.schemes import Group
from thm3d.timing import phase

# Restart and most iterations. The publication's ILU has the restart 100.
_KRYLOV = {"fieldsplit": (40, 400), "ilu": (100, 20_000), "direct": (100, 200)}
# The cycles usually gain a factor of ten in 2 to 5 iterations. They are weak if they need this many
# for that, in a solve that is long enough to tell.
_SLOW_DECADE, _SLOW = 20, 40
_BRIEF = 25


class Subproblem:
    def __init__(
        self, model: Model, workspace: Workspace, group: Group, linear: str, *, predicts: bool
    ) -> None:
        """If it `predicts`, the field of the model's Schur complement yields to this group's changes,
        as in the fixed-stress splitting."""
        self._model, self._workspace, self.group, self._predicts = model, workspace, group, predicts
        self._shapes = {key: model.fields[key].shape for key in group.keys}
        self._meshes = {key: model.fields[key].space.mesh for key in group.keys}
        self._ends = np.cumsum([0, *map(math.prod, self._shapes.values())])
        self._chosen_ksp = any(name.startswith("ksp_") for name in workspace.options)
        # On the largest problems, GMRES's basis would take more memory than the matrices.
        self._short = workspace.large and linear == "fieldsplit" and not self._chosen_ksp
        self._restart, self._limit = _KRYLOV[linear]
        self._assembled = self._cycles = None
        self._plain, self.pace = PlainStep(), Pace()
        self._partly = False  # a factorisation without the wide blocks stands in for the cycles
        if linear != "fieldsplit":
            preset = presets.DIRECT if linear == "direct" else presets.ILU
            self._assembled = Assembled(workspace, self._meshes, self._shapes, preset)
        # ILU, or what the user chose, may hide smooth errors, so the two-level cycles judge its result.
        if linear != "direct" or "pc_type" in workspace.options:
            outer = (key for key in group.keys if model.fields[key].lies_in not in group.keys)
            order = sorted(outer, key=lambda key: model.fields[key].order)
            self._cycles = FieldSplit({key: self._cycle(key) for key in order})

    def _cycle(self, key: str) -> Approximate:
        """A surface without its rock is small enough to factorise."""
        if self._model.fields[key].lies_in:
            own = {key: self._meshes[key]}, {key: self._shapes[key]}
            return Assembled(self._workspace, *own, presets.DIRECT)
        return self._model.owners[key].cycle(key)

    def linearise(self, at: Point) -> None:
        model, keys = self._model, self.group.keys
        self.jacobian, self._schur = model.jacobian(at, keys), model.schur(at.step)
        if self._predicts and self._schur:
            self.jacobian = self.jacobian.less(
                self._schur.update(self.jacobian, self._schur.splitting)
            )
        self._null_space = model.null_space(at)
        self._shifts = {
            key: np.zeros(shape[0]) + model.owners[key].shifts(at, key)
            for key, shape in self._shapes.items()
        }
        shifts = dict(self._shifts)
        for owner in dict.fromkeys(model.owners[key] for key in keys):
            for key, mass in owner.yielding(at).items():
                if self._schur and self._schur.key in keys:
                    shifts[key] = shifts[key] + mass
                else:  # without it, a splitting diverges
                    self.jacobian.add(key, key, Mass(mass))
        if self._cycles:
            schur = None if self._partly else self._schur
            self._cycles.update(self.jacobian, shifts, schur, self._null_space)
        elif self._assembled:
            self._assembled.update(self.jacobian, self._shifts)

    def estimate(self, residual: Vector) -> Vector:
        """About the error that this residual means."""
        inverse = self._cycles or self._assembled
        assert inverse
        # As for a physics that nothing drives.
        if not anywhere(self._workspace.comm, any(own.any() for own in residual.values())):
            return {key: np.zeros_like(own) for key, own in residual.items()}
        with phase("linear solve"):
            return self._null_space.removed(inverse(residual))

    def solve(
        self,
        residual: Vector,
        estimate: Vector,
        allowed: Mapping[str, float],
        reduction: float,
        *,
        brief: bool = False,
        eager: bool = False,
    ) -> tuple[Vector, Outcome]:
        """The change that lowers the error, as a share of what is allowed, by this factor.

        It empties `residual` and `estimate`, to save memory. If it is to be `brief`, it gives up
        where the zone that yields makes it slow. If `eager`, it does not check its last step.
        """
        inverse = self._assembled or self._cycles
        assert inverse
        if self._assembled and self._cycles:
            self._assembled.update(self.jacobian, self._shifts)
            # Its norm flatters the error, and a new start would lose the Krylov space.
            reduction *= 1e-3
        # The KSP starts by preconditioning the residual, which `estimate` has already done.
        if (self._assembled and self._cycles) or self._chosen_ksp:
            estimate.clear()
        fields = self._model.fields
        weights = {key: np.sqrt(fields[key].space.weights) / allowed[key] for key in self._shapes}
        unweights = {key: 1 / weight for key, weight in weights.items()}

        def multiply(weighted: Floats, product: Floats) -> None:
            x = self._scaled(self._views(weighted), unweights, np.empty_like(weighted))
            product[:] = 0
            self.jacobian.multiply(x, self._views(product))

        def precondition(right: Floats, weighted: Floats) -> None:
            change = estimate or self._null_space.removed(inverse(self._views(right)))
            self._scaled(change, weights, weighted)
            estimate.clear()

        def preconditioned(weighted: Floats, image: Floats) -> None:
            multiply(weighted, right)
            precondition(right, image)

        if self._short:
            return_free_memory()
        with phase("linear solve"):
            right = np.concatenate([residual.pop(key).ravel() for key in self._shapes])
            solve = functools.partial(
                krylov, self._workspace, multiply, precondition, right, reduction
            )
            brief &= any(own.correction for _, own in self.jacobian.wide)
            limit = _BRIEF if brief else self._limit
            if estimate and not self._short:
                precondition(right, first := np.empty_like(right))
                eager &= not (self.jacobian.sparse or self.jacobian.wide)
                self._plain = self._plain if eager else PlainStep()
                solution, outcome = gmres(
                    self._workspace, preconditioned, first, min(0.9, reduction), self._restart, limit,
                    self._plain if eager else None,
                )  # fmt: skip
            else:
                solution, outcome = solve(self._restart, limit, "bcgs" if self._short else "gmres")
            if self._short and outcome.failure and not brief:  # short recurrences can break down
                self._short = False
                solution, outcome = solve(self._restart // 2, self._limit)
            change = self._scaled(self._views(solution), unweights, right)
        if self._predicts and (schur := self._schur):
            yielding = self._model.fields[schur.key].zeros()
            for key in change.keys() & schur.row.keys():
                add_scaled(yielding, schur.row[key] / schur.splitting, change[key], -1.0)
            change[schur.key] = yielding
        slow = outcome.iterations > max(
            _SLOW, -_SLOW_DECADE * math.log10(outcome.reduction or 1e-99)
        )
        if slow and not self._assembled and not self._workspace.options and self._distrust():
            outcome = replace(outcome, failure=None)
        return change, outcome

    def _distrust(self) -> bool:
        """Weak cycles hide errors from the estimate too. Returns whether a factorisation takes over."""
        workspace, mesh = self._workspace, self._model.mesh
        width = sum(math.prod(s[1:]) for k, s in self._shapes.items() if self._meshes[k] is mesh)
        # Wide blocks make the separators twice as thick, so they are first left to the Krylov solver.
        may_yield = any(each.searched in self._shapes for each in self._model.physics)
        wide = bool(self.jacobian.wide) or may_yield
        partly = wide and not self._partly
        example = "on cells like needles" + " or where much of the rock yields" * wide
        cause = f"the iterations for {self.group} converge slowly, as {example}"
        if not can_factorise(
            mesh.dimension,
            mesh.global_cell_count,
            total(mesh.comm, len(mesh.links)),
            width * (1 + self._partly),
            mesh.comm,
        ):
            workspace.notes.warn(
                f"{cause}, and a factorisation would be too large; errors may be far above solver.tolerance, so lower that, or improve the mesh"
            )
            return False
        workspace.notes.remark(f"{cause}, so a factorisation takes over")
        factors = Assembled(workspace, self._meshes, self._shapes, presets.DIRECT)
        self._partly, self._short = partly, False
        if partly:
            self._cycles = FieldSplit({self.group.keys[0]: factors})
        else:
            self._assembled, self._cycles = factors, None
            self._restart, self._limit = _KRYLOV["direct"]
        return True

    def _views(self, flat: Floats) -> Vector:
        parts = zip(self._shapes.items(), itertools.pairwise(self._ends), strict=True)
        return {key: flat[a:b].reshape(shape) for (key, shape), (a, b) in parts}

    def _scaled(self, fields: Vector, factors: Vector, into: Floats) -> Vector:
        views = self._views(into)
        for key, view in views.items():
            scale_rows(view, factors[key], fields[key])
        return views
