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
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.parallel import total
from thm3d.solvers.accuracy import Accuracy
from thm3d.solvers.anderson import Anderson
from thm3d.solvers.increments import line_search
from thm3d.solvers.softening import Softening
from thm3d.solvers.subproblem import Subproblem

_AIM = 0.3  # of the allowed error: a last solve leaves room for what the other groups then undo
_EXACT = 1e-3  # likewise, under the published stop, which assumes exact solves
_BUDGET, _TIGHTEST = (
    5,
    1e-3,
)  # times the tolerance: the imbalance allowed, and the most asked for it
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
_VANISHED = 1e-3  # of its size a step before: the least, for a field that falls back to nothing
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

    # Inexact Newton, after Eisenstat and Walker: a solve gains ten times what the last sweep did, and at
    # least the second factor. The first solve knows nothing yet, and gains the first.
    reductions = 1e-2, 5e-2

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
        self._tolerance = self._asked = max(tolerance, partway)
        self._searched = {each.searched for each in self._model.physics if each.searched}
        self._brief = any(each.localises for each in self._model.physics)  # another loop may follow
        self._published = self._settings.stop == "increment"
        # Otherwise a solve must be as good as it says, or laws have kinks that a rough step may cross.
        self._smooth = not (self._published or self._searched)
        self._errors: dict[Subproblem, list[float]] = {each: [] for each in subproblems}
        self._switches = 0  # of regime
        self._noise: dict[str, float] = {}  # of the fields that rounding limits
        self._guides: Vector = {}
        self._softening = Softening(self._model, self._model.at(step, past, fields))
        self._stumbles = 0
        before = past.states[0].fields
        self._before = self._model.norms({key: before[key] for key in self._model.unknowns})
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
        for number in itertools.count(1):
            increment: Vector = {}
            course = self._switches, len(self._noise)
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
                if stale is None and not self._tighten(at := self._finish()):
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
            if (self._switches, len(self._noise)) != course or unsettled or stuck or swift:
                anderson = self._anderson()
            elif self._settings.acceleration == "anderson" and number > 1 and solved:
                anderson.mix(self._fields, increment, self._allowed)
        raise AssertionError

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
        for errors in self._errors.values():
            errors.clear()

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
        before, keys = self._errors[subproblem], subproblem.group.keys
        subproblem.linearise(self._point(stale))
        residual = self._residual(self._point(stale), keys)
        estimate = subproblem.estimate(residual)
        errors = self._relative(subproblem, estimate)
        error, iterations, noisy = math.hypot(*errors.values()), 0, len(self._noise)
        # A large error has to stall for longer before rounding is blamed.
        stalled = len(before) > 1 and max(self._tolerance, before[-1] / 2) < error < 1e-2
        if stalled and (error < 1e-4 or (len(before) > 5 and error > before[-5] / 2)):
            self._measure_noise(subproblem, estimate)
            errors = self._relative(subproblem, estimate)
            error = math.hypot(*errors.values())
        polish = len(self._noise) > noisy
        if polish or error > self._tolerance * (_EXACT if self._published else 1):
            self._check_patience(subproblem, number, error)
            first, loosest = self.reductions
            reduction = min(loosest, 0.1 * error / before[-1]) if before else first
            reduction = (
                _EXACT * self._tolerance / error
                if self._published
                else max(reduction, _AIM * self._tolerance / error)
            )
            before.append(error)
            reduction = _POLISH if polish else reduction
            forces = {key: residual[key] for key in self._searched & residual.keys()}
            swift = len(before) < 2 or error < before[-2] / 2
            eager = self._smooth and swift and not (polish or self._guides)
            change, outcome = subproblem.solve(
                residual, estimate, self._allowed, reduction, brief=self._brief, eager=eager
            )
            # A change within the noise only draws new noise, which the fields that lag it would chase.
            for key in () if polish else self._noise.keys() & errors.keys():
                if errors[key] < self._tolerance / 2:
                    del change[key]
            iterations = outcome.iterations
            self._coupling.linear_iterations += iterations
            if outcome.failure and not outcome.reduction < 0.5:
                cause = f"its linear solver ({self._coupling.linear}) stopped with {outcome.failure} after {iterations} iterations"
                raise self._failure(subproblem, cause)
            at = self._point(stale)
            for each in (own for own in self._model.physics if own.name in subproblem.group.names):
                self._guides |= each.guides(at)
            start, change = dict(self._fields), self._apply(change)
            if len(before) > 1 and forces.keys() & change.keys():
                change = self._search(start, change, forces, stale)
            for key, values in change.items():
                increment[key] = increment[key] + values if key in increment else values
        self._coupling.observe(
            Iteration(self._step, number, str(subproblem.group), iterations, errors)
        )
        return max(error, self._correct(subproblem, increment, number))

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

    def _apply(self, change: Vector) -> Vector:
        """Add the change, or the part of it that is returned.

        Newton's method can jump back and forth across a narrow regime, such as a well at its limit. So
        from the second switch on, a step ends just inside the next regime.
        """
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

    def _correct(self, subproblem: Subproblem, increment: Vector, number: int) -> float:
        """Bring the group's correcting fields up to date. Returns their relative error before that."""
        model, worst = self._model, 0.0
        for physics in (each for each in model.physics if each.name in subproblem.group.names):
            for key, values in physics.corrections(self._point()).items():
                change = values - self._fields[key]
                error = model.fields[key].space.norm(change) / self._allowed[key] * self._tolerance
                if error > self._tolerance:
                    self._check_patience(subproblem, number, error)
                    self._fields[key], increment[key] = values, change
                worst = max(worst, error)
        return worst

    def _check_patience(self, subproblem: Subproblem, number: int, error: float) -> None:
        if number > self._settings.max_iterations + self._excused:
            cause = f"after {number - 1} iterations its error is still {error:.2g}"
            raise self._failure(subproblem, cause)

    def _relative(self, subproblem: Subproblem, estimate: Vector) -> dict[str, float]:
        """Each field's error, on the scale of the tolerance."""
        model = self._model
        sizes = model.norms({key: self._fields[key] for key in model.unknowns})
        errors = model.norms(estimate)
        for key, size in sizes.items():
            if not math.isfinite(size + errors.get(key, 0)):
                cause = f"the {model.fields[key].name} is no longer a finite number (NaN)"
                raise self._failure(subproblem, cause)
        for key, size in sizes.items():
            sizes[key] = max(size, errors.get(key, 0), _VANISHED * self._before[key])
        sizes |= model.stress_norms(self._point()) if self._searched else {}
        allowed = self._coupling.accuracy.allowed(sizes, self._tolerance)
        allowed = {key: max(own, self._noise.get(key, 0)) for key, own in allowed.items()}
        self._allowed = {key: allowed[field.corrects or key] for key, field in model.fields.items()}
        shares = {key: error / allowed[key] for key, error in errors.items()}
        # The budgets tighten only the norms.
        usual = {key: own * self._asked / self._tolerance for key, own in allowed.items()}
        for each in model.physics:
            local = each.local_errors(self._point(), estimate, usual, self._asked)
            shares |= {key: max(shares[key], own) for key, own in local.items()}
        return {key: share * self._tolerance for key, share in shares.items()}

    def _tighten(self, at: Point) -> bool:
        """Ask for more if the budgets do not close, as where little moves beside what is there."""
        tolerance = self._asked
        if self._withheld or not self._coupling.has_budgets:
            return False
        imbalance = self._model.unsolved(at)
        if imbalance > _BUDGET * tolerance and self._tolerance > _TIGHTEST * tolerance:
            self._tolerance *= max(_TIGHTEST, min(0.2, tolerance / imbalance))
            return True
        if imbalance > max(0.1, _BUDGET * tolerance):
            raise ConvergenceError(
                f"{self._coupling.scheme} found no solution: {imbalance:.0%} of the fluid or heat is not accounted for. "
                "What enters may have no way out; give a pressure, or a temperature, on some boundary"
            )
        if imbalance > 1e3 * tolerance:
            self._coupling.workspace.notes.warn(
                f"at t = {self._step.end:g} s the budgets close only to {imbalance:.1e} of what moves",
                "budget",
            )
        return False

    def _measure_noise(self, subproblem: Subproblem, estimate: Vector) -> None:
        """When progress stalls: the error that rounding in the residual alone would suggest."""
        model, random = self._model, np.random.default_rng(self._model.mesh.comm.rank)
        shaken, terms = {}, model.zeros(subproblem.group.keys)
        for key in model.unknowns:
            initial = model.fields[key].initial
            whole = self._fields[key] + (0 if initial is None else initial)
            shaken[key] = whole * random.choice([-1.0, 1.0], whole.shape)
        subproblem.jacobian.multiply(shaken, terms)
        # Alike cells round alike, so their errors add up.
        rounding = {key: np.abs(values) * 4e-16 for key, values in terms.items()}
        worst, seen = model.norms(subproblem.estimate(rounding)), model.norms(estimate)
        noise = {key: min(own, 10 * seen[key]) for key, own in worst.items()}
        for key in (key for key, own in noise.items() if own > self._allowed[key]):
            self._noise[key] = noise[key]
            name, share = model.fields[key].name, noise[key] / self._allowed[key] * self._tolerance
            text = f"rounding limits the accuracy of the {name} to about {share:.0e} of its change"
            if share > 1e-3:
                remedy = "shorten the cells of thin, conducting layers, or lessen the contrasts"
                self._coupling.workspace.notes.warn(f"{text}; {remedy}", f"loud {name}")
            elif share > self._settings.tolerance:
                self._coupling.workspace.notes.remark(text, f"noise {name}")

    def _increments_are_small(self, increment: Vector) -> bool:
        """The published test."""
        steps, sizes = self._model.norms(increment), self._model.norms(self._fields)
        relative = sum(step / sizes[key] for key, step in steps.items() if sizes[key])
        return min(sum(steps.values()), relative) <= self._tolerance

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
