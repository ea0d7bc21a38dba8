"""Advances the state by one step, cutting the step until it succeeds."""

import math
from collections.abc import Callable, Iterable

from thm3d.case import limits
from thm3d.case.schema import Settings
from thm3d.errors import ConvergenceError
from thm3d.linalg.petsc import Workspace
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.solvers.clock import Clock
from thm3d.solvers.coupling import Coupling, Iteration

_CUTS, _REJECTIONS = 8, 30


class Stepper:
    """`states` holds the newest states, newest first."""

    def __init__(
        self,
        model: Model,
        workspace: Workspace,
        case: Settings,
        observe: Callable[[Iteration], None],
    ) -> None:
        self._model, self.clock = model, Clock(case)
        self.coupling = Coupling(model, workspace, case, observe)
        self.states = [model.start()]
        self.cuts = 0

    def advance(self) -> tuple[Point, bool]:
        """Take one step. Returns it, and whether results are due."""
        if self.clock.position.steps >= limits.STEPS:
            raise ConvergenceError(
                f"the run has reached the limit of {limits.STEPS:,} steps; loosen time.tolerance"
            )
        failures = 0
        for _ in range(_REJECTIONS):
            step, past = self._plan(*self.clock.next_step())
            try:
                at = self.coupling.solve(step, past, self._guess(step.end))
            except ConvergenceError as error:
                failures += 1
                if not self.clock.time:
                    raise
                if failures > _CUTS:
                    raise ConvergenceError(
                        f"at t = {self.clock.position.now:g} s, with the step cut to {step.length:.3g} s: {error}"
                    ) from None
                self.cuts += 1
                self.clock.reject(step, 0.25)
                continue
            error_share = self._error(at)
            order = 3 if step.second_order else 2
            growth = min(2.0, max(0.2, 0.85 * max(error_share, 1e-9) ** (-1 / order)))
            if error_share <= 1:
                # A steady or single step needs no past, and large runs need the memory.
                self.states = [self._model.commit(at), *self.states[: 2 if self.clock.time else 0]]
                return at, self.clock.accept(step, growth)
            self.clock.reject(step, growth)
        raise ConvergenceError(
            f"at t = {self.clock.position.now:g} s no step meets time.tolerance; a load may jump there, or solver.tolerance may be too loose"
        )

    def _plan(self, end: float, last: float) -> tuple[Step, Past]:
        """Backward Euler, or BDF2 if the length of the last step is given."""
        position = self.clock.position
        length, elapsed = end - position.now, end - position.changed
        if not last:
            return Step(end, length, length and 1 / length, False, elapsed), Past((self.states[0],))
        lead = 1 + length / (length + last)
        lag = (1 - 1 / lead) * length / last
        past = Past(tuple(self.states[:2]), (1 + lag, -lag))
        return Step(end, length, lead / length, True, elapsed), past

    def _guess(self, t: float) -> Vector:
        newest = {key: self.states[0].fields[key] for key in self._model.fields}
        return newest | self._extrapolated(t, 2, self._model.unknowns)

    def _extrapolated(self, t: float, points: int, keys: Iterable[str]) -> Vector:
        """The polynomial through the newest states since the last change in a schedule."""
        states = self.states[: max(1, min(points, self.clock.position.smooth))]
        if len(states) == 1:
            return {key: states[0].fields[key] for key in keys}
        result = self._model.zeros(keys)
        for state in states:
            others = (other.time for other in states if other is not state)
            weight = math.prod((t - other) / (state.time - other) for other in others)
            for key, values in result.items():
                values += weight * state.fields[key]
        return result

    def _error(self, at: Point) -> float:
        """The step's error over the allowed one, from its distance to the extrapolation (Milne)."""
        time, position, step, model = self.clock.time, self.clock.position, at.step, self._model
        if not time or not time.tolerance or position.smooth < 2:
            return 0.5 if time and time.tolerance else 0.0
        points = 3 if step.second_order and position.smooth > 2 else 2
        predicted = self._extrapolated(step.end, points, [budget.row for budget in model.budgets])
        share = 1 / (1 + step.rate * (step.end - position.times[points - 1]))
        sizes = model.norms({key: at.fields[key] for key in model.unknowns})
        allowed = self.coupling.accuracy.allowed(sizes, time.tolerance)
        errors = model.norms({key: at.fields[key] - values for key, values in predicted.items()})
        return max((share * error / allowed[key] for key, error in errors.items()), default=0.0)
