"""Advances the state by one step, cutting the step until it succeeds and meets its tolerance."""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from thm3d.case import limits
from thm3d.case.schema import Settings
from thm3d.errors import Collapse, ConvergenceError
from thm3d.linalg.petsc import Workspace
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, State, Step, Vector
from thm3d.solvers.clock import Clock
from thm3d.solvers.coupling import Coupling
from thm3d.solvers.loop import Iteration
from thm3d.solvers.predictor import Predictor

_CUTS, _REJECTIONS = 8, 30
_COLLAPSES = 2  # that shorter steps may yet get past
_RUNAWAYS = 20  # that get a warning each
_WHEN = 1e-3  # of the time: how closely error control finds a runaway
_SAFETY = 0.8  # of the step that would just meet the tolerance
# A start is compared with backward Euler. Right after a jump, second order is about this much better.
_BETTER = 0.3
_SUDDEN = 10  # no power of time below the third grows so much when the time doubles

_SLIVER = 20  # what changed in a step this many times shorter than the next may be only noise


def _leaps(end: float, start: float, before: float = -math.inf) -> bool:
    return end - start > _SLIVER * (start - before)


@dataclass(frozen=True)
class _Attempt:
    at: Point
    error: float  # as a share of what is allowed
    order: int  # of that estimate, in the step's length
    opening: bool = False  # it used no earlier step


class Stepper:
    """`states` holds the newest states, newest first."""

    def __init__(
        self,
        model: Model,
        workspace: Workspace,
        case: Settings,
        observe: Callable[[Iteration], None],
    ) -> None:
        self._model, self.clock = model, Clock(case, model.mesh, workspace.notes)
        self.coupling = Coupling(model, workspace, case, observe)
        self.states = [model.start()]
        self.cuts, self._notes = 0, workspace.notes
        self._failed = 0.0, 0.0  # the start and end of the step with which failures began
        self._failures = self._runaways = 0
        self._rate = 0.0  # of the last solve
        self._collapses: list[Collapse] = []
        self._judged = [key for key in model.unknowns if not model.fields[key].scale.auxiliary]
        self._judged += model.watches
        # Where laws have branches, a bold guess may land on the wrong one.
        kinked = case.faults or any(each.path_dependent for each in model.physics)
        self._predictor = None if kinked or workspace.large else Predictor(model)

    def advance(self) -> tuple[Point, bool]:
        """Take one step. Returns it, and whether results are due."""
        clock, position = self.clock, self.clock.position
        if position.steps >= limits.STEPS:
            raise ConvergenceError(
                f"the run has reached the limit of {limits.STEPS:,} steps; loosen time.tolerance"
            )
        for _ in range(_REJECTIONS):
            end = clock.next_step()
            length, self.coupling.runaway = end - position.now, None
            try:
                attempt = self._attempt(end)
            except ConvergenceError as error:
                self._cut(end, error)
                continue
            growth = _SAFETY * max(attempt.error, 1e-9) ** (-1 / attempt.order)
            runaway = self.coupling.runaway
            # No step resolves a jump, so it is enough to know when it comes.
            if attempt.error <= 1 or (runaway and length <= _WHEN * end):
                self._accept(attempt.at)
                due = clock.accept(end, growth)
                if runaway:
                    self._runaways = min(self._runaways + 1, _RUNAWAYS)
                    text = f"{runaway}; the run goes on from the next equilibrium"
                    self._notes.warn(text, f"runaway {self._runaways}")
                    clock.note_change()
                self._learn()
                return attempt.at, due
            self.cuts += 1
            self._learn_sizes(attempt.at)
            # Just after a jump, the error may not fall until the step is far shorter.
            clock.reject(length * (min(growth**2, 0.2) if attempt.opening else max(growth, 0.2)))
        raise ConvergenceError(
            f"at t = {position.now:g} s no step meets time.tolerance; a load may jump there, or solver.tolerance may be too loose"
        )

    def _cut(self, end: float, error: ConvergenceError) -> None:
        """Failures count together until a step gets past them, or the run would creep up to a collapse."""
        now, runaway = self.clock.position.now, self.coupling.runaway
        cause = f"{runaway}, and no new equilibrium is found: {error}" if runaway else str(error)
        if not self.clock.time:
            raise ConvergenceError(cause) from None
        if now >= self._failed[1]:
            self._failed, self._failures, self._collapses = (now, end), 0, []
        if isinstance(error, Collapse):
            self._collapses.append(error)
            if len(self._collapses) > _COLLAPSES:
                raise self._collapses[0] from None
        self._failures += 1
        shortest = 1.1 * (self._failed[1] - self._failed[0]) / 4**_CUTS
        if self._failures > _CUTS and end - now < shortest:
            raise ConvergenceError(
                f"at t = {now:g} s, with the step cut to {end - now:.3g} s: {cause}"
            ) from None
        self.cuts += 1
        self.clock.reject((end - now) / 4)

    def _learn_sizes(self, rejected: Point) -> None:
        """A response that grows from nothing has the same relative error in a step of any length.

        So the change that a rejected step has shown counts too. In the far tail of a pulse, even that
        is next to nothing, and a trial step to the pulse's onset tells more.
        """
        position, sizes = self.clock.position, self._sizes(rejected)
        sudden = any(sizes[key] > _SUDDEN * position.peaks.get(key, 0) for key in self._judged)
        position.peaks = sizes
        if sudden and (onset := self.clock.onset()) and onset > rejected.step.end:
            with contextlib.suppress(ConvergenceError):
                position.peaks = self._sizes(self._euler(onset))

    def _accept(self, at: Point) -> None:
        position = self.clock.position
        # Only error control needs a third state, and a steady or single step no second.
        kept = 2 if self.clock.tolerance else 1 if self.clock.time else 0
        self.states = [self._model.commit(at), *self.states[:kept]]
        position.regime = self._model.regime(at)
        if self.clock.tolerance:
            position.peaks = self._sizes(at)

    def _learn(self) -> None:
        position = self.clock.position
        smooth = position.smooth > 1 and len(self.states) > 1 and not _leaps(*position.times)
        if self._predictor and smooth:
            self._predictor.learn(*self.states[:2])
        elif self._predictor:
            self._predictor.forget()

    def _attempt(self, end: float) -> _Attempt:
        clock, position = self.clock, self.clock.position
        last = clock.last_length(end)
        if (clock.tolerance and position.smooth < 2) or (clock.second_order and not last):
            return self._one_step(end, second_order=clock.second_order)
        at = self._bdf2(end, last) if clock.second_order else self._euler(end)
        # BDF2 extrapolates the past, which would carry a well beyond a limit that it has just met.
        if clock.second_order and self._model.regime(at) != position.regime:
            at = self._euler(end)
        if not clock.tolerance:
            return _Attempt(at, 0.0, 2)
        # From the distance to the extrapolation (Milne's device).
        points = 3 if at.step.second_order and min(position.smooth, len(self.states)) > 2 else 2
        share = 1 / (1 + at.step.rate * (end - position.times[points - 1]))
        predicted = self._extrapolated(end, points, self._judged)
        return _Attempt(at, share * self._distance(at, predicted), points)

    def _solve(
        self, end: float, rate: float, past: Past, guess: Vector, *, second_order: bool
    ) -> Point:
        position = self.clock.position
        # Equal steps differ by rounding, which would cost each a new factorisation.
        self._rate = rate = self._rate if math.isclose(rate, self._rate, rel_tol=1e-11) else rate
        step = Step(end, end - past.states[0].time, rate, second_order, end - position.changed)
        return self.coupling.solve(step, past, guess)

    def _euler(
        self, end: float, guess: Vector | None = None, *, second_order: bool = False
    ) -> Point:
        """If it is a stage of a step of `second_order`, it samples rates as that step does."""
        length, past = end - self.states[0].time, Past((self.states[0],))
        return self._solve(
            end, length and 1 / length, past, guess or self._guess(end), second_order=second_order
        )

    def _bdf2(self, end: float, last: float) -> Point:
        length = end - self.states[0].time
        lead = 1 + length / (length + last)
        lag = (1 - 1 / lead) * length / last
        past = Past(tuple(self.states[:2]), (1 + lag, -lag))
        return self._solve(end, lead / length, past, self._guess(end), second_order=True)

    def _one_step(self, end: float, *, second_order: bool) -> _Attempt:
        """A step that needs no earlier one: backward Euler over the whole and the half, and a third solve.

        With the past 2 × half - (start + whole)/2 the third is of second order and L-stable. Stiff
        modes then swing back by at most 3.6 %, against 21 % for the usual method of two stages.
        """
        model, start = self._model, self.states[0]
        length = end - start.time
        euler = self._euler(end, second_order=second_order)
        whole, regimes = model.commit(euler), [model.regime(euler)]
        guess = self._own(whole) if self._predictor else None
        middle = self._euler(start.time + length / 2, guess, second_order=second_order)
        half = model.commit(middle)
        regimes.append(model.regime(middle))
        past = Past((half,), first_half=middle)
        if second_order:
            past = Past((start, half, whole), (-0.5, 2.0, -0.5))
        at = self._solve(end, 2 / length, past, self._own(whole), second_order=second_order)
        if second_order and any(own != model.regime(at) for own in regimes):
            return self._one_step(end, second_order=False)
        error = self._distance(at, whole.fields | whole.memory) if self.clock.tolerance else 0.0
        return _Attempt(at, error * (_BETTER if second_order else 1), 2, opening=True)

    def _own(self, state: State) -> Vector:
        return {key: state.fields[key] for key in self._model.fields}

    def _guess(self, t: float) -> Vector:
        if len(self.states) > 1 and _leaps(t, *(own.time for own in self.states[:2])):
            return self._own(self.states[0])
        known = self._predictor.guess(self.states[0], t) if self._predictor else {}
        others = [key for key in self._model.unknowns if key not in known]
        return self._own(self.states[0]) | self._extrapolated(t, 2, others) | known

    def _extrapolated(self, t: float, points: int, keys: Iterable[str]) -> Vector:
        """The polynomial through the newest states since the last change in a schedule."""
        states = self.states[: max(1, min(points, self.clock.position.smooth))]
        known = [state.fields | state.memory for state in states]
        if len(states) == 1:
            return {key: known[0][key] for key in keys}
        result = {key: np.zeros_like(known[0][key]) for key in keys}
        for state, own in zip(states, known, strict=True):
            others = (other.time for other in states if other is not state)
            weight = math.prod((t - other) / (state.time - other) for other in others)
            for key, values in result.items():
                values += weight * own.get(key, 0)
        return result

    def _sizes(self, at: Point) -> dict[str, float]:
        """Each field's largest change so far."""
        solved = {key: at.fields[key] for key in self._model.unknowns}
        sizes = self._model.norms(solved) | self._model.stress_norms(at)
        return {
            key: max(size, self.clock.position.peaks.get(key, 0)) for key, size in sizes.items()
        }

    def _distance(self, at: Point, other: Vector) -> float:
        """As a share of what the tolerance allows."""
        allowed = self.coupling.accuracy.allowed(self._sizes(at), self.clock.tolerance)
        own = at.fields | self._model.watched(at)
        errors = self._model.norms({key: own[key] - other[key] for key in self._judged})
        return max(error / allowed[key] for key, error in errors.items())
