"""PETSc's Krylov solvers on operators that are functions of arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import ConvergenceError
from thm3d.fem.matrix import add_scaled
from thm3d.fem.operator import Operator
from thm3d.linalg.petsc import PETSc, Workspace
from thm3d.linalg.twolevel import Cycle

Map = Callable[[Floats, Floats], None]  # writes the image of the first array into the second
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class _Shell:
    def __init__(self) -> None:
        self.function: Map | None = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        assert self.function
        self.function(x.array_r, y.array_w)

    apply = mult


@dataclass(frozen=True)
class Outcome:
    iterations: int
    reduction: float
    failure: str | None


class Krylov:
    """GMRES with the preconditioner on the left, so that its norm estimates the error."""

    def __init__(self, workspace: Workspace, size: int, restart: int, limit: int) -> None:
        self._workspace, self._operator, self._preconditioner = workspace, _Shell(), _Shell()
        self._matrix = workspace.keep(
            PETSc.Mat().createPython(((size, None),) * 2, self._operator, comm=workspace.comm)
        )
        self._matrix.setUp()
        solver = PETSc.KSP().create(workspace.comm)
        solver.setOperators(self._matrix)
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(self._preconditioner)
        solver.setConvergenceHistory(reset=True)
        defaults: dict[str, Any] = {
            "ksp_type": "gmres",
            "ksp_gmres_restart": restart,
            "ksp_max_it": limit,
            "ksp_atol": 0.0,
        }
        # A restart of an ill-conditioned system can raise the norm; the coupling loop judges that.
        self._solver = workspace.set_up(
            solver, defaults | {"ksp_gmres_breakdown_tolerance": 1e30}, only=("ksp_",)
        )

    def solve(
        self, operator: Map, preconditioner: Map, right: Floats, reduction: float
    ) -> tuple[Floats, Outcome]:
        self._operator.function, self._preconditioner.function = operator, preconditioner
        solution = np.zeros(right.size)
        vectors = [
            PETSc.Vec().createWithArray(a, comm=self._workspace.comm)
            for a in (right.ravel(), solution)
        ]
        if "ksp_rtol" not in self._workspace.options:
            self._solver.setTolerances(rtol=min(0.9, reduction))
        self._solver.solve(*vectors)
        self._operator.function = self._preconditioner.function = None
        for vector in vectors:
            vector.destroy()
        reason, history = self._solver.getConvergedReason(), self._solver.getConvergenceHistory()
        reached = float(history[-1] / history[0]) if len(history) and history[0] else 0.0
        return solution, Outcome(
            self._solver.getIterationNumber(), reached, _REASONS[reason] if reason < 0 else None
        )

    def close(self) -> None:
        self._workspace.release(self._solver, self._matrix)


def solve_field(
    workspace: Workspace,
    operator: Operator,
    shifts: Floats,
    cycle: Cycle,
    right: Floats,
    reduction: float,
    name: str,
) -> Floats:
    """Solve (operator + shifts × I) x = right, for one scalar field."""

    def multiply(x: Floats, y: Floats) -> None:
        y[:] = 0
        operator.matrix.multiply(x.reshape(right.shape), y)
        add_scaled(y, shifts, x)

    def precondition(x: Floats, y: Floats) -> None:
        y[:] = cycle(x.reshape(right.shape)).ravel()

    krylov = Krylov(workspace, right.size, 40, 2000)
    solution, outcome = krylov.solve(multiply, precondition, right, reduction)
    krylov.close()
    if outcome.failure:
        raise ConvergenceError(
            f"the linear solver failed on {name}: {outcome.failure} after {outcome.iterations} iterations"
        )
    return solution.reshape(right.shape)
