"""The one loop that runs every scheme."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thm3d.errors import ConvergenceError
from thm3d.problem.balance import Balance
from thm3d.problem.step import Fields
from thm3d.problem.system import FIELDS, NAMES, System
from thm3d.solvers import schemes
from thm3d.solvers.accuracy import Accuracy, norms
from thm3d.solvers.anderson import Anderson
from thm3d.solvers.fieldsplit import Cycles
from thm3d.solvers.subproblem import Subproblem

_FIRST_REDUCTION, _LOOSEST_REDUCTION = 1e-2, 5e-2
_AIM = 0.3  # linear solves stop at this share of the allowed error
_EXACT = 1e-3  # or at this share, under the published stop
_BUDGET, _TIGHTEST = 5, 1e-3  # times the tolerance
_PATIENCE = 15  # sweeps without progress


@dataclass(frozen=True)
class Iteration:
    """One visit to one group. Errors are estimated before its solve, relative to each field's size."""

    number: int
    subproblem: str
    linear: int
    errors: dict[str, float]


class Coupling:
    """Chooses the scheme for each step, and keeps what lasts from step to step."""

    def __init__(self, system: System, observe: Callable[[Iteration], None]) -> None:
        self.system, self.settings, self.observe = system, system.domain.case.solver, observe
        self.cycles, self.accuracy = Cycles(system), Accuracy(system)
        chosen = self.settings.linear
        self.linear = schemes.choose_linear(system) if chosen == "auto" else chosen
        self.scheme = self.settings.scheme
        self.sweeps = self.linear_iterations = 0
        self._subproblems: dict[str, list[Subproblem]] = {}

    def solve(self, state: Fields) -> None:
        """Iterate, in place, until the state solves the step that the system has begun."""
        if self.settings.scheme != "auto":
            return self._run(state)
        self.scheme = schemes.choose_scheme(self.system, self.linear)
        try:
            return self._run(state)
        except ConvergenceError:
            # In time, a shorter step is the better remedy.
            if self.system.domain.transient or self.scheme == "FHM":
                raise
        self.scheme = "FHM"
        state |= self.system.zeros()
        self.system.forget(state)
        return self._run(state)

    def _run(self, state: Fields) -> None:
        groups = schemes.SCHEMES[self.scheme]
        if self.scheme not in self._subproblems:
            anticipate = self.settings.acceleration == "anderson" and schemes.MECHANICS in groups
            self._subproblems[self.scheme] = [
                Subproblem(self.system, self.cycles, group, self.linear, anticipate=anticipate)
                for group in groups
            ]
        if self.settings.initial_guess == "linear" and not self.sweeps:
            _Loop(self, self._subproblems[self.scheme], state).run(advect=False)
            self.sweeps = 0
        _Loop(self, self._subproblems[self.scheme], state).run(advect=True)


class _Loop:
    """Sweeps over the groups until none of them needs solving."""

    def __init__(self, coupling: Coupling, subproblems: list[Subproblem], state: Fields) -> None:
        self._coupling, self._subproblems, self._state = coupling, subproblems, state
        self._system, self._settings = coupling.system, coupling.settings
        self._tolerance, self._published = (
            self._settings.tolerance,
            self._settings.stop == "increment",
        )
        self._errors: dict[Subproblem, list[float]] = {
            each: [] for each in subproblems
        }  # before each solve
        self._noise = dict.fromkeys(FIELDS, 0.0)

    def run(self, *, advect: bool) -> None:
        system, state = self._system, self._state
        turn = {
            name: i for i, subproblem in enumerate(self._subproblems) for name in subproblem.group
        }
        heat_before_flow = system.heat.advected and turn["T"] <= turn["p"]
        anderson, worst = self._anderson(), list[float]()
        for number in itertools.count(1):
            increment: Fields = {}
            # A pressure that does not yet meet this step's conditions gives no usable velocity.
            system.heat.paused = not advect or (number == 1 and heat_before_flow)
            errors = {
                subproblem: self._visit(subproblem, increment, number)
                for subproblem in self._subproblems
            }
            if advect and not increment and (system.heat.paused or self._tighten()):
                anderson, worst = self._anderson(), []
                continue
            self._coupling.sweeps += bool(increment) or self._published
            judged = self._published and not (advect and system.heat.paused)
            if not increment or (judged and self._increments_are_small(increment)):
                return system.freedoms.take_out(state)
            worst.append(max(errors.values()))
            if len(worst) > _PATIENCE and min(worst[-_PATIENCE:]) > 0.9 * min(worst[:-_PATIENCE]):
                cause = (
                    f"after {number} iterations its error has stopped falling, at {worst[-1]:.2g}"
                )
                raise self._failure(max(errors, key=errors.__getitem__), cause)
            # The first sweep moves the state too far to say anything about the later ones.
            if self._settings.acceleration == "anderson" and number > 1:
                anderson.mix(
                    state, system.zeros(set(FIELDS) - increment.keys()) | increment, self._allowed
                )

    def _anderson(self) -> Anderson:
        domain = self._system.domain
        depth = 2 * len(self._subproblems) - 1 if domain.large else 10
        return Anderson(domain.comm, domain.space.mass, depth)

    def _visit(self, subproblem: Subproblem, increment: Fields, number: int) -> float:
        """Solve for one group, unless it is good enough. Returns its relative error before that."""
        system, state, group, before = (
            self._system,
            self._state,
            subproblem.group,
            self._errors[subproblem],
        )
        system.linearise(state, group)
        residual = system.residual(state, group)
        estimate = subproblem.estimate(residual)
        errors = self._relative(subproblem, estimate)
        if (
            len(before) > 1
            and max(self._tolerance, before[-1] / 2) < math.hypot(*errors.values()) < 1e-4
        ):
            self._measure_noise(subproblem)
            errors = self._relative(subproblem, estimate)
        error, iterations = math.hypot(*errors.values()), 0
        if error > self._tolerance * (_EXACT if self._published else 1):
            if number > self._settings.max_iterations:
                raise self._failure(
                    subproblem, f"after {number - 1} iterations its error is still {error:.2g}"
                )
            # Solve a little better than the coupling will undo.
            reduction = (
                min(_LOOSEST_REDUCTION, 0.1 * error / before[-1]) if before else _FIRST_REDUCTION
            )
            reduction = (
                _EXACT * self._tolerance / error
                if self._published
                else max(reduction, _AIM * self._tolerance / error)
            )
            before.append(error)
            change, outcome = subproblem.solve(residual, estimate, self._allowed, reduction)
            iterations = outcome.iterations
            self._coupling.linear_iterations += iterations
            if outcome.failure and not outcome.reduction < 0.5:
                cause = f"its linear solver ({self._coupling.linear}) stopped with {outcome.failure} after {iterations} iterations"
                raise self._failure(subproblem, cause)
            for name, values in change.items():
                state[name] += values
                increment[name] = increment[name] + values if name in increment else values
        self._coupling.observe(Iteration(number, schemes.describe(group), iterations, errors))
        return error

    def _relative(self, subproblem: Subproblem, estimate: Fields) -> dict[str, float]:
        """Each field's error, on the scale of the tolerance."""
        sizes, errors = norms(self._system, self._state), norms(self._system, estimate)
        for name in FIELDS:
            if not math.isfinite(sizes[name] + errors.get(name, 0)):
                raise self._failure(
                    subproblem, f"the {NAMES[name]} is no longer a finite number (NaN)"
                )
        sizes |= {name: max(sizes[name], error) for name, error in errors.items()}
        allowed = self._coupling.accuracy.allowed(sizes, self._tolerance)
        self._allowed = {name: max(allowed[name], self._noise[name]) for name in FIELDS}
        return {
            name: error / self._allowed[name] * self._tolerance for name, error in errors.items()
        }

    def _tighten(self) -> bool:
        """Ask for more if the budgets do not close, as where little moves beside what is there."""
        tolerance, domain = self._settings.tolerance, self._system.domain
        if not (domain.transient or domain.steady):
            return False
        imbalance = Balance(self._system, self._state).unsolved()
        if imbalance > _BUDGET * tolerance and self._tolerance > _TIGHTEST * tolerance:
            self._tolerance *= max(_TIGHTEST, min(0.2, tolerance / imbalance))
            return True
        if imbalance > max(0.1, _BUDGET * tolerance):
            raise ConvergenceError(
                f"{self._coupling.scheme} found no solution: {imbalance:.0%} of the fluid or heat is not accounted for. "
                "What enters may have no way out; give a pressure, or a temperature, on some boundary"
            )
        if imbalance > 1e3 * tolerance:
            domain.notes.warn(
                f"at t = {self._system.step.end:g} s the budgets close only to {imbalance:.1e} of what moves",
                "budget",
            )
        return False

    def _measure_noise(self, subproblem: Subproblem) -> None:
        """When progress stalls: the error that rounding in the residual alone would suggest."""
        system, state = self._system, self._state
        random = np.random.default_rng(system.domain.comm.rank)
        whole = state | {name: state[name] + getattr(system.initial, name) for name in ("p", "T")}
        terms = system.zeros(subproblem.group)
        system.add_product(
            {
                name: values * random.choice([-1.0, 1.0], values.shape)
                for name, values in whole.items()
            },
            terms,
        )
        # Alike cells round alike, so their errors add up.
        self._noise |= norms(
            system,
            subproblem.estimate({name: np.abs(values) * 4e-16 for name, values in terms.items()}),
        )

    def _increments_are_small(self, increment: Fields) -> bool:
        """The published test."""
        steps, sizes = norms(self._system, increment), norms(self._system, self._state)
        relative = sum(step / sizes[name] for name, step in steps.items() if sizes[name])
        return min(sum(steps.values()), relative) <= self._tolerance

    def _failure(self, subproblem: Subproblem, cause: str) -> ConvergenceError:
        shorter = "a shorter time step, " * self._system.domain.transient
        return ConvergenceError(
            f"{self._coupling.scheme} did not converge to {self._settings.tolerance:g} in the {schemes.describe(subproblem.group)} "
            f"subproblem: {cause}; try {shorter}another solver.scheme or solver.linear, or more max_iterations"
        )
