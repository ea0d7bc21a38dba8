"""The linear solve for one group of fields, with the others held."""

import itertools

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.matrix import add_scaled
from thm3d.linalg import presets
from thm3d.linalg.compact import compact_gmres
from thm3d.linalg.krylov import Outcome, gmres
from thm3d.problem.step import Fields
from thm3d.problem.system import System
from thm3d.resources import return_free_memory
from thm3d.solvers.assembled import Assembled
from thm3d.solvers.fieldsplit import Cycles, FieldSplit, Masses, compliance, relief
from thm3d.solvers.schemes import Group
from thm3d.timing import phase


class Subproblem:
    def __init__(
        self, system: System, cycles: Cycles, group: Group, linear: str, *, anticipate: bool
    ) -> None:
        """With `anticipate`, flow and heat let φ yield to them as it would under a fixed stress."""
        self._system, self.group = system, group
        self._share = (
            1 / system.domain.mesh.dimension
        )  # the bulk modulus, rather than the uniaxial one
        self._anticipate = anticipate and "phi" not in group
        self._preconditioner: FieldSplit | Assembled = FieldSplit(system, cycles, group)
        self._chosen_ksp = any(name.startswith("ksp_") for name in system.levels.workspace.options)
        # On the largest problems, Krylov vectors would take more memory than the matrices.
        self._compact = system.domain.large and linear == "fieldsplit" and not self._chosen_ksp
        self._restart, self._limit = 15 if self._compact and "u" in group else 40, 400
        if linear != "fieldsplit":
            self._preconditioner = Assembled(
                system, group, presets.DIRECT if linear == "direct" else presets.ILU
            )
            self._restart, self._limit = 100, 20_000 if linear == "ilu" else 200
        # ILU, or what the user chose, may hide smooth errors, so the two-level cycles judge its result.
        inexact = linear == "ilu" or (
            linear == "direct" and "pc_type" in system.levels.workspace.options
        )
        self._estimator = FieldSplit(system, cycles, group) if inexact else self._preconditioner
        self._shapes = {name: values.shape for name, values in system.zeros(group).items()}
        self._ends = np.cumsum([0, *map(np.prod, self._shapes.values())])
        self._relief: Masses = {}

    def estimate(self, residual: Fields) -> Fields:
        """About the error that this residual means. It also prepares for `solve`."""
        system, keys = self._system, list(itertools.product(self.group, repeat=2))
        self._relief = (
            {key: less for key, less in relief(system, self._share).items() if key in keys}
            if self._anticipate
            else {}
        )
        self._masses = {
            key: system.masses[key] - self._relief.get(key, 0)
            for key in keys
            if key in system.masses
        }
        self._estimator.update(self._masses)
        with phase("linear solve"):
            return self._without_freedoms(self._estimator(residual))

    def solve(
        self, residual: Fields, estimate: Fields, allowed: dict[str, float], reduction: float
    ) -> tuple[Fields, Outcome]:
        """The change of the state that lowers the error, as a share of what is allowed, by this factor.

        It empties `residual` and `estimate`, to save memory.
        """
        system = self._system
        if self._preconditioner is not self._estimator:
            self._preconditioner.update(self._masses)
            reduction *= (
                1e-3  # its norm flatters the error, and a new start would lose the Krylov space
            )
        weights = {name: np.sqrt(system.domain.space.mass) / allowed[name] for name in self.group}
        unweights = {name: 1 / weight for name, weight in weights.items()}
        # GMRES starts by preconditioning the residual, which `estimate` has already done.
        if self._preconditioner is not self._estimator or self._chosen_ksp:
            estimate.clear()

        def multiply(weighted: Floats, product: Floats) -> None:
            x = self._views(self._scaled(self._views(weighted), unweights, np.empty_like(weighted)))
            product[:] = 0
            y = self._views(product)
            system.add_product(x, y)
            for (row, column), less in self._relief.items():
                add_scaled(y[row], less, x[column], -1.0)

        def precondition(right: Floats, weighted: Floats) -> None:
            self._scaled(
                estimate or self._without_freedoms(self._preconditioner(self._views(right))),
                weights,
                weighted,
            )
            estimate.clear()

        if self._compact:
            return_free_memory()
        with phase("linear solve"):
            right = np.concatenate([residual.pop(name).ravel() for name in self.group])
            solution, outcome = (compact_gmres if self._compact else gmres)(
                system.levels.workspace,
                multiply,
                precondition,
                right,
                reduction,
                self._restart,
                self._limit,
            )
            if outcome.iterations > 4 * self._restart:
                self._restart = max(40, self._restart)
            change = self._views(self._scaled(self._views(solution), unweights, right))
        if self._anticipate:
            change |= system.zeros(["phi"])
            for name in self.group:
                add_scaled(
                    change["phi"],
                    system.masses["phi", name] / compliance(system, self._share),
                    change[name],
                    -1.0,
                )
        return change, outcome

    def _without_freedoms(self, change: Fields) -> Fields:
        self._system.freedoms.take_out(change)
        return change

    def _views(self, flat: Floats) -> Fields:
        return {
            name: flat[a:b].reshape(shape)
            for (name, shape), (a, b) in zip(
                self._shapes.items(), itertools.pairwise(self._ends), strict=True
            )
        }

    def _scaled(self, fields: Fields, factors: dict[str, Floats], into: Floats) -> Floats:
        into[:] = 0
        for name, view in self._views(into).items():
            add_scaled(view, factors[name], fields[name])
        return into
