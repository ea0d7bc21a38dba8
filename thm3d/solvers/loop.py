"""The one loop that runs every scheme."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from thm3d.case.settings import Solver
from thm3d.errors import ConvergenceError
from thm3d.linalg.petsc import Workspace
from thm3d.model.latest import same
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.parallel import total
from thm3d.solvers.accuracy import Accuracy
from thm3d.solvers.anderson import Anderson
from thm3d.solvers.gauge import Gauge, NotFinite
from thm3d.solvers.increments import line_search
from thm3d.solvers.pace import Pace
from thm3d.solvers.softening import Softening
from thm3d.solvers.subproblem import Subproblem

_EXACT = 1e-3  # of the allowed error: the aim under the published stop, which assumes exact solves
_AHEAD = 0.1  # likewise: the least error that is solved for, if another sweep is due anyway
_BRISK = 0.3  # a sweep that leaves less of the error than this is better off without mixing
_POLISH = 1e-5  # of a solve at the level of rounding, whose noise hides errors that others feel
_DEPTH = 10  # of Anderson's history
_BISECTIONS = 20  # they find a regime that takes up a millionth of a step
_PATIENCE = 15  # sweeps without progress: more than that history can bridge
_BRIEF = 4  # likewise, where giving up costs little
_STUMBLE = 0.15  # of a Newton step: the second that is cut to less also ends such a loop
LOOSEST = 1e-3  # the tolerance that an increment or a stall may lead to
RUNAWAY = 1e3  # an error that only a body which gives way has
_UNSETTLED = 0.02  # if more of a fault changes its branch, earlier sweeps say nothing of the next
_RENEW = 5  # sweeps
_PARTWAY = 30  # times the tolerance, before the last increment; plastic strain keeps what it errs
_EXCUSED = 10  # times max_iterations, for a loss of strength


@dataclass(frozen=True)
class Iteration:
    """One visit to one group. Errors are estimated before its solve, relative to each field's size."""

    step: Step
    number: int
    subproblem: str
    linear: int
    errors: dict[str, float]


class Course(Protocol):
    """What lasts from loop to loop."""

    model: Model
    workspace: Workspace
    observe: Callable[[Iteration], None]
    settings: Solver
    accuracy: Accuracy
    transient: bool
    has_budgets: bool
    linear: str
    scheme: str
    sweeps: int
    linear_iterations: int
    runaway: str | None


class Loop:
    """Sweeps over the groups until none of them needs solving."""

    reductions = 1e-2, 5e-2  # of a first solve, and of the loosest

    def __init__(
        self,
        coupling: Course,
        subproblems: list[Subproblem],
        step: Step,
        past: Past,
        fields: Vector,
        withheld: Vector | None = None,
    ) -> None:
        """`withheld` is the part of the residual that a later increment of the load will solve for."""
        self._coupling, self._subproblems = coupling, subproblems
        self._step, self._past, self._fields = step, past, fields
        self._model, self._settings = coupling.model, coupling.settings
        self._withheld = withheld or {}
        tolerance = self._settings.tolerance
        partway = min(_PARTWAY * tolerance, LOOSEST) if withheld else 0.0
        notes = coupling.workspace.notes
        self._gauge = Gauge(self._model, coupling.accuracy, notes, past, max(tolerance, partway))
        self._searched = {each.searched for each in self._model.physics if each.searched}
        self._brief = any(each.localises for each in self._model.physics)  # another loop may follow
        self._published = self._settings.stop == "increment"
        # Otherwise a solve must be as good as it says, or laws have kinks that a rough step may cross.
        self._smooth = not (self._published or self._searched)
        for each in subproblems:
            each.pace.errors.clear()
        self._switches = 0  # of regime
        self._left: Vector = {}  # the budgets' rows of the last residuals
        # By group, its last errors, and what they were found for if it had nothing to do.
        self._seen: dict[Subproblem, tuple[dict[str, float], object]] = {}
        self._far = False  # the last group that was visited was far from its solution
        self._guides: Vector = {}
        self._softening = Softening(self._model, self._model.at(step, past, fields))
        self._stumbles = 0
        self._excused = 0  # iterations

    def _point(self, lagged: Mapping[Any, Any] | None = None) -> Point:
        fields = self._fields | self._guides | self._softening.held
        return self._model.at(self._step, self._past, fields, lagged)

    def run(self, lagged: Mapping[Any, Any], *, linear: bool) -> Point:
        """If `linear`, what the physics lag stays as `lagged` has it throughout."""
        model = self._model
        self._smooth &= not linear
        turn = {key: i for i, each in enumerate(self._subproblems) for key in each.group.keys}
        # A field that does not yet meet this step's conditions is no use to those that lag it.
        early = any(turn[key] <= turn[read] for key in turn for read in model.owners[key].lags)
        anderson, worst = self._anderson(), list[float]()
        self._lead_with_limited()
        for number in itertools.count(1):
            increment: Vector = {}
            course = self._switches, len(self._gauge.noise)
            stale = lagged if linear or (number == 1 and early) else None
            errors = {
                each: self._visit(each, increment, number, stale) for each in self._subproblems
            }
            if self._softening.is_due(max(errors.values()) * bool(increment)):
                self._soften(number)
                anderson, worst = self._anderson(), []
                continue
            solved = {key: values for key, values in increment.items() if key in turn}
            if not increment and not linear:
                if stale is None and (at := self._balanced()):
                    self._coupling.sweeps += self._published
                    return at
                anderson, worst = self._anderson(), []
                continue
            self._coupling.sweeps += bool(solved) or self._published
            judged = self._published and (linear or stale is None) and not self._softening.held
            if not increment or (judged and self._increments_are_small(solved)):
                return self._finish()
            worst.append(max(errors.values()))
            unsettled = self._is_unsettled()
            patience = _BRIEF if self._brief else _PATIENCE * (3 if unsettled else 1)
            stalls = len(worst) > patience and min(worst[-patience:]) > 0.9 * min(worst[:-patience])
            runs_away = self._searched and worst[-1] > RUNAWAY
            if stalls or runs_away or (self._brief and self._stumbles > 1):
                cause = (
                    f"after {number} iterations its error has stopped falling, at {worst[-1]:.2g}"
                )
                raise self._failure(max(errors, key=errors.__getitem__), cause)
            # Across a kink in a law, Anderson's history misleads it.
            stuck = (
                bool(self._guides) and len(worst) % _RENEW == 0 and worst[-1] > worst[-_RENEW] / 2
            )
            # Newton's method on its own does better than any mix of its steps.
            swift = bool(self._searched) and len(worst) > 1 and worst[-1] < worst[-2] / 3
            # The first sweep moves the fields too far to say anything about the later ones.
            if (self._switches, len(self._gauge.noise)) != course or unsettled or stuck or swift:
                anderson = self._anderson()
            elif self._settings.acceleration == "anderson" and number > 1 and solved:
                brisk = self._smooth and worst[-1] < _BRISK * worst[-2:][0]
                anderson.mix(self._fields, increment, self._gauge.allowed, idle=brisk)
        raise AssertionError

    def _lead_with_limited(self) -> None:
        """A limiter's correction is too rough to extrapolate, and the other fields feel it at once."""
        model, fields, last = self._model, self._fields, self._past.states[0].fields
        guessed = any(fields[key] is not last[key] for key in model.unknowns)
        if not (self._smooth and guessed and self._settings.scheme == "auto"):
            return
        for each in (own for own in self._subproblems[1:] if own.group.limited):
            if each.pace.first > self._gauge.tolerance / _AHEAD:
                self._visit(each, {}, 1, None)
                each.pace.errors.clear()
            else:
                fields |= self._corrections(each, None)

    def _corrections(self, subproblem: Subproblem, before: Point | None) -> Vector:
        at, names = self._point(), subproblem.group.names
        found = (
            own.corrections(at, before or at) for own in self._model.physics if own.name in names
        )
        return {key: values for each in found for key, values in each.items()}

    def _is_unsettled(self) -> bool:
        at = self._point()
        return any(each.unsettled(at) > _UNSETTLED for each in self._model.physics)

    def _soften(self, number: int) -> None:
        """The iterations count anew while the loss goes on, which it cannot do for ever."""
        at, coupling, softening = self._point(), self._coupling, self._softening
        coupling.sweeps += 1
        softening.advance(at)
        if softening.ran_away and not coupling.runaway:
            coupling.runaway = self._model.instability(at)
        self._excused = min(number, _EXCUSED * self._settings.max_iterations)
        for each in self._subproblems:
            each.pace.errors.clear()

    def _finish(self) -> Point:
        self._fields |= self._model.null_space(self._point()).removed(self._fields)
        return self._model.at(self._step, self._past, self._fields)

    def _anderson(self) -> Anderson:
        large = self._coupling.workspace.large
        return Anderson(self._model, 2 * len(self._subproblems) - 1 if large else _DEPTH)

    def _visit(
        self,
        subproblem: Subproblem,
        increment: Vector,
        number: int,
        stale: Mapping[Any, Any] | None,
    ) -> float:
        """Solve for one group, unless it is good enough. Returns its relative error before that."""
        pace, keys, at = subproblem.pace, subproblem.group.keys, self._point(stale)
        errors, idle = self._seen.get(subproblem, ({}, None))
        if same(idle, (self._gauge.tolerance, at.parts)):
            self._coupling.observe(Iteration(self._step, number, str(subproblem.group), 0, errors))
            return math.hypot(*errors.values())
        subproblem.linearise(at)
        residual, hasty = self._residual(at, keys), None
        estimate = subproblem.estimate(residual)
        self._left |= {own.row: residual[own.row] for own in self._model.shares if own.row in keys}
        errors, polish = self._measure(subproblem, estimate)
        error, iterations = math.hypot(*errors.values()), 0
        if subproblem not in self._seen:
            pace.first = error
        due = self._is_due(error, number, increment) or polish
        self._seen[subproblem] = errors, None if due else (self._gauge.tolerance, at.parts)
        if due:
            self._check_patience(subproblem, number, error)
            reduction = _POLISH if polish else self._reduction(pace, error)
            pace.errors.append(error)
            forces = {key: residual[key] for key in self._searched & residual.keys()}
            eager = self._smooth and pace.swift and not (polish or self._guides)
            change, outcome = subproblem.solve(
                residual, estimate, self._gauge.allowed, reduction, brief=self._brief, eager=eager
            )
            # A change within the noise only draws new noise, which the fields that lag it would chase.
            for key in () if polish else self._gauge.noise.keys() & errors.keys():
                if errors[key] < self._gauge.tolerance / 2:
                    del change[key]
            iterations = outcome.iterations
            self._coupling.linear_iterations += iterations
            if outcome.failure and not outcome.reduction < 0.5:
                cause = f"its linear solver ({self._coupling.linear}) stopped with {outcome.failure} after {iterations} iterations"
                raise self._failure(subproblem, cause)
            for each in (own for own in self._model.physics if own.name in subproblem.group.names):
                self._guides |= each.guides(at)
            # Until it is corrected, nothing needs the coefficients of a field that converges quickly.
            hasty = at if eager and stale is None and subproblem.group.limited else None
            start, change = dict(self._fields), self._apply(change, watched=not hasty)
            if len(pace.errors) > 1 and forces.keys() & change.keys():
                change = self._search(start, change, forces, stale)
            for key, values in change.items():
                increment[key] = increment[key] + values if key in increment else values
        self._coupling.observe(
            Iteration(self._step, number, str(subproblem.group), iterations, errors)
        )
        return max(error, self._correct(subproblem, increment, number, hasty))

    def _residual(self, at: Point, keys: Collection[str]) -> Vector:
        residual = self._model.residual(at, keys)
        for key in residual.keys() & self._withheld.keys():
            residual[key] -= self._withheld[key]
        return residual

    def _search(
        self, start: Vector, change: Vector, forces: Vector, stale: Mapping[Any, Any] | None
    ) -> Vector:
        """Shorten the change that has been applied, if it has passed the least energy along it."""

        def work(residual: Vector) -> float:
            products = [np.vdot(own, change[key]) for key, own in residual.items()]
            return total(self._model.mesh.comm, products)

        def work_after(share: float) -> float:
            if share < 1:
                self._fields |= {key: start[key] + share * own for key, own in change.items()}
            return work(self._residual(self._point(stale), forces))

        share = line_search(work(forces), work_after)
        self._switches += share < 1
        self._stumbles += share < _STUMBLE
        return {key: share * own for key, own in change.items()} if share < 1 else change

    def _apply(self, change: Vector, *, watched: bool) -> Vector:
        """Add the change, or the part of it that is returned.

        Newton's method can jump back and forth across a narrow regime, such as a well at its limit. So
        from the second switch on, a step ends just inside the next regime.
        """
        if not watched:
            self._fields |= {key: self._fields[key] + values for key, values in change.items()}
            return change
        start, first = dict(self._fields), self._model.regime(self._point())

        def regime_after(share: float) -> list[str]:
            self._fields |= {key: start[key] + share * values for key, values in change.items()}
            return self._model.regime(self._point())

        last, low, high = regime_after(1.0), 0.0, 1.0
        self._switches += last != first
        if last == first or self._switches < 2:
            return change
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if regime_after(middle) == first else (low, middle)
        regime_after(high)
        return {key: high * values for key, values in change.items()}

    def _correct(
        self, subproblem: Subproblem, increment: Vector, number: int, before: Point | None
    ) -> float:
        """Bring the group's correcting fields up to date. Returns their relative error before that."""
        gauge, worst = self._gauge, 0.0
        for key, values in self._corrections(subproblem, before).items():
            change = values - self._fields[key]
            share = self._model.fields[key].space.norm(change) / gauge.allowed[key]
            if share > 1:
                self._check_patience(subproblem, number, share * gauge.tolerance)
                self._fields[key], increment[key] = values, change
            worst = max(worst, share * gauge.tolerance)
        return worst

    def _check_patience(self, subproblem: Subproblem, number: int, error: float) -> None:
        if number > self._settings.max_iterations + self._excused:
            cause = f"after {number - 1} iterations its error is still {error:.2g}"
            raise self._failure(subproblem, cause)

    def _measure(self, subproblem: Subproblem, estimate: Vector) -> tuple[dict[str, float], bool]:
        """Each field's error, and whether rounding has just been found to limit one."""
        gauge, before, at = self._gauge, subproblem.pace.errors, self._point()
        try:
            errors = gauge.relative(at, estimate)
        except NotFinite as cause:
            raise self._failure(subproblem, str(cause)) from None
        error, noisy = math.hypot(*errors.values()), len(gauge.noise)
        # A large error has to stall for longer before rounding is blamed.
        stalled = len(before) > 1 and max(gauge.tolerance, before[-1] / 2) < error < 1e-2
        if stalled and (error < 1e-4 or (len(before) > 5 and error > before[-5] / 2)):
            gauge.measure_noise(at, subproblem, estimate, self._settings.tolerance)
            errors = gauge.relative(at, estimate)
        return errors, len(gauge.noise) > noisy

    def _is_due(self, error: float, number: int, increment: Vector) -> bool:
        """Whether to solve. While another sweep follows anyway, a small error is cheap to remove."""
        share = error / self._gauge.tolerance
        ahead = self._smooth and (number == 1 or (increment and self._far))
        self._far = share > 1 / _AHEAD
        return share > (_EXACT if self._published else _AHEAD if ahead else 1)

    def _reduction(self, pace: Pace, error: float) -> float:
        tolerance = self._gauge.tolerance
        if self._published:
            return _EXACT * tolerance / error
        return pace.reduction(error, tolerance, self.reductions, learns=self._smooth)

    def _balanced(self) -> Point | None:
        """The solution, unless its budgets ask for more sweeps."""
        at = self._finish()
        if self._withheld or not self._coupling.has_budgets:
            return at
        return self._gauge.balanced(at, self._left, self._coupling.scheme, may_shift=self._smooth)

    def _increments_are_small(self, increment: Vector) -> bool:
        """The published test."""
        steps, sizes = self._model.norms(increment), self._model.norms(self._fields)
        relative = sum(step / sizes[key] for key, step in steps.items() if sizes[key])
        return min(sum(steps.values()), relative) <= self._gauge.tolerance

    def _failure(self, subproblem: Subproblem, cause: str) -> ConvergenceError:
        shorter = "a shorter time step, " * self._coupling.transient
        at = self._point()
        cause = "; ".join(
            filter(None, [cause, *(each.suspicion(at) for each in self._model.physics)])
        )
        return ConvergenceError(
            f"{self._coupling.scheme} did not converge to {self._settings.tolerance:g} in the {subproblem.group} "
            f"subproblem: {cause}; try {shorter}another solver.scheme or solver.linear, or more max_iterations"
        )
