"""PETSc's Krylov solvers on operators that are functions of arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import ConvergenceError
from thm3d.fem.operator import Operator
from thm3d.fem.vectors import add_scaled
from thm3d.linalg.petsc import Options, PETSc, Workspace

Map = Callable[[Floats, Floats], None]  # writes the image of the first array into the second
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}
_GLANCE = 50  # iterations between two words of progress
_PATIENCE = 10  # glances in which a solve must halve its error


class Monitor:
    """Passes on the progress of a long solve, and tells when it has stalled."""

    def __init__(self, workspace: Workspace) -> None:
        self._watch, self._shares, self.stalled = workspace.watch, {0: 1.0}, False

    def note(self, iteration: int, share: float) -> None:
        """The share of the error that is left. It raises if the run is to stop."""
        if iteration % _GLANCE or iteration in self._shares:
            return
        self._shares[iteration] = share
        self.stalled = share > self._shares.get(iteration - _PATIENCE * _GLANCE, np.inf) / 2
        self._watch(iteration, share)


class _Watcher(Monitor):
    """Ends a solve of PETSc's that has stalled or is interrupted."""

    first = 0.0
    error: Exception | None = None

    def __call__(self, solver: Any, iteration: int, norm: float) -> None:
        self.first = self.first or norm
        try:
            self.note(iteration, norm / (self.first or 1))
        except Exception as error:  # it must not unwind through PETSc
            self.error = error
        if self.stalled or self.error:
            solver.setTolerances(max_it=iteration)


class _Shell:
    def __init__(self, function: Map) -> None:
        self._function = function

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._function(x.array_r, y.array_w)

    apply = mult


@dataclass(frozen=True)
class Outcome:
    iterations: int
    reduction: float
    failure: str | None


def krylov(
    workspace: Workspace,
    operator: Map,
    preconditioner: Map,
    right: Floats,
    reduction: float,
    restart: int,
    limit: int,
    method: str = "gmres",
    *,
    tunable: bool = True,
) -> tuple[Floats, Outcome]:
    """With the preconditioner on the left, so that the norm estimates the error."""
    comm, solution = workspace.comm, np.zeros(right.size)
    matrix = workspace.keep(
        PETSc.Mat().createPython(((right.size, None),) * 2, _Shell(operator), comm=comm)
    )
    matrix.setUp()
    solver = PETSc.KSP().create(comm)
    solver.setOperators(matrix)
    inner = workspace.keep(solver.getPC())
    inner.setType("python")
    inner.setPythonContext(_Shell(preconditioner))
    solver.setConvergenceHistory(reset=True)
    defaults: Options = {
        "ksp_type": method,
        "ksp_gmres_restart": restart,
        "ksp_max_it": limit,
        "ksp_rtol": min(0.9, reduction),
        "ksp_atol": 0.0,
        # A restart of an ill-conditioned system can raise the norm; the coupling loop judges that.
        "ksp_gmres_breakdown_tolerance": 1e30,
    }
    workspace.set_up(solver, defaults, only=("ksp_",) if tunable else ())
    vectors = [
        workspace.keep(PETSc.Vec().createWithArray(a, comm=comm)) for a in (right.ravel(), solution)
    ]
    solver.setMonitor(monitor := _Watcher(workspace))
    solver.solve(*vectors)
    reason, history = solver.getConvergedReason(), solver.getConvergenceHistory()
    reached = float(history[-1] / history[0]) if len(history) and history[0] else 0.0
    failure = "a stalled error" if monitor.stalled else _REASONS[reason]
    outcome = Outcome(solver.getIterationNumber(), reached, failure if reason < 0 else None)
    workspace.release(solver, inner, matrix, *vectors)
    if monitor.error:
        raise monitor.error
    return solution, outcome


def solve_field(
    workspace: Workspace,
    operator: Operator,
    shifts: Floats,
    cycle: Callable[[Floats], Floats],
    right: Floats,
    reduction: float,
    name: str,
) -> Floats:
    """Solve (operator + shifts × I) x = right, for one scalar field. Nothing checks it later, so users' options do not apply."""

    def multiply(x: Floats, y: Floats) -> None:
        y[:] = 0
        operator.matrix.multiply(x.reshape(right.shape), y)
        add_scaled(y, shifts, x)

    def precondition(x: Floats, y: Floats) -> None:
        y[:] = cycle(x.reshape(right.shape)).ravel()

    solution, outcome = krylov(
        workspace, multiply, precondition, right, reduction, 40, 2000, tunable=False
    )
    if outcome.failure:
        raise ConvergenceError(
            f"the linear solver failed on {name}: {outcome.failure} after {outcome.iterations} iterations"
        )
    return solution.reshape(right.shape)
