"""Advances the state by one step, cutting the step until it succeeds."""

import math
from collections.abc import Callable, Collection

from thm3d.case import limits
from thm3d.errors import ConvergenceError
from thm3d.parallel import anywhere, largest, smallest
from thm3d.problem.step import Fields, Step
from thm3d.problem.system import FIELDS, System
from thm3d.solvers.accuracy import norms
from thm3d.solvers.clock import Clock
from thm3d.solvers.coupling import Coupling, Iteration
from thm3d.solvers.drainage import calmed_pressure, pressurisation
from thm3d.solvers.limiter import Limiter, flatten
from thm3d.timing import phase

_CUTS, _REJECTIONS = 8, 30
_ROUGHNESS = 0.1  # of the limiter's correction, from step to step


class Stepper:
    """`states` holds the newest states, newest first. Their "moved" is the limiter's part of T."""

    def __init__(self, system: System, observe: Callable[[Step, Iteration], None]) -> None:
        self._system, domain, case = system, system.domain, system.domain.case
        self.clock = Clock(case)
        self.coupling = Coupling(system, lambda iteration: observe(system.step, iteration))
        wanted = case.discretization.limiter
        self._calm = domain.transient and wanted is not False
        if wanted is None:
            wanted = case.time is not None and anywhere(domain.comm, system.pores.cf)
        self.limiter = Limiter(system, self.coupling.cycles) if wanted else None
        self.states = [self._start()]
        self.cuts = 0

    def _start(self) -> Fields:
        system, space = self._system, self._system.domain.space
        state = system.zeros([*FIELDS, "moved"])
        if system.exact and system.domain.transient:
            state |= system.exact.start(system.materials.solid, system.initial)
            if self.limiter:
                least, most = space.extremes(system.initial.T + state["T"], space.degree)
                self.limiter.bounds = (
                    smallest(system.domain.comm, least),
                    largest(system.domain.comm, most),
                )
        elif self.limiter:
            state["moved"] = (
                flatten(space, system.initial.T, *self.limiter.bounds) - system.initial.T
            )
        return state

    @property
    def shown(self) -> Fields:
        """The newest state as users see it: limited, with whole pressures and temperatures."""
        system, state, position = self._system, self.states[0], self.clock.position
        p = state["p"]
        if self._calm and position.steps:
            with phase("limiter"):
                p = calmed_pressure(
                    system,
                    state,
                    position.now - position.changed or position.now - position.times[1],
                )
        return {
            "u": state["u"],
            "phi": state["phi"],
            "p": system.initial.p + p,
            "T": system.initial.T + state["T"] + state["moved"],
        }

    def advance(self) -> bool:
        """Take one step. Returns whether results are due."""
        if self.clock.position.steps >= limits.STEPS:
            raise ConvergenceError(
                f"the run has reached the limit of {limits.STEPS:,} steps; loosen time.tolerance"
            )
        failures = 0
        for _ in range(_REJECTIONS):
            step = self.clock.next_step()
            try:
                state = self._solve(step)
            except ConvergenceError as error:
                failures += 1
                if not self.clock.time:
                    raise
                if failures > _CUTS:
                    raise ConvergenceError(
                        f"at t = {self.clock.position.now:g} s, with the step cut to {step.length:.3g} s: {error}"
                    ) from None
                self.cuts += 1
                self._system.forget(self.states[0])
                self.clock.reject(step, 0.25)
                continue
            if self.limiter:
                with phase("limiter"):
                    state["moved"], bounds = self.limiter.correction(state)
            error_share = self._error(step, state)
            growth = min(
                2.0,
                max(0.2, 0.85 * max(error_share, 1e-9) ** (-1 / 3 if step.last_length else -1 / 2)),
            )
            if error_share <= 1:
                # A steady or single step needs no past, and large runs need the memory.
                self.states = [state, *self.states[: 2 if self.clock.time else 0]]
                if self.limiter:
                    self.limiter.bounds = bounds
                return self.clock.accept(step, growth)
            self.clock.reject(step, growth)
        raise ConvergenceError(
            f"at t = {self.clock.position.now:g} s no step meets time.tolerance; a load may jump there, or solver.tolerance may be too loose"
        )

    def _solve(self, step: Step) -> Fields:
        system, times = self._system, self.clock.position.times
        past = system.restated(self.states[0], times[0], step)
        if step.lag:
            older = system.restated(self.states[1], times[1], step)
            past = {
                name: past[name] + step.lag / step.lead * (past[name] - older[name])
                for name in past
                if name != "u"
            }
        system.begin(step, past)
        state = self._extrapolated(step.end, 2, FIELDS)
        self.coupling.solve(state)
        return state | system.zeros(["moved"])

    def _extrapolated(self, t: float, points: int, fields: Collection[str]) -> Fields:
        """The polynomial through the newest states since the last change in a schedule."""
        position = self.clock.position
        times = position.times[: max(1, min(points, position.smooth))]
        result = self._system.zeros(fields)
        for own, state in zip(times, self.states, strict=False):
            weight = math.prod((t - other) / (own - other) for other in times if other != own)
            for name in fields if position.steps or self._system.exact else ():
                result[name] += weight * state[name]
        return result

    def _error(self, step: Step, state: Fields) -> float:
        """The step's error over the allowed one, from its distance to the extrapolation (Milne)."""
        time, position = self.clock.time, self.clock.position
        if not time or not time.tolerance or position.smooth < 2:
            return 0.5 if time and time.tolerance else 0.0
        points = 3 if step.last_length and position.smooth > 2 else 2
        predicted = self._extrapolated(step.end, points, ("p", "T", "moved"))
        share = (
            step.length
            / step.lead
            / (step.end - position.times[points - 1] + step.length / step.lead)
        )
        allowed = self.coupling.accuracy.allowed(norms(self._system, state), time.tolerance)
        off = {name: state[name] - values for name, values in predicted.items()}
        errors = norms(self._system, {"p": off["p"], "T": off["T"] + off["moved"]})
        # The limiter's corrections are rough in time, and no shorter step smooths them.
        norm = self._system.domain.space.norm
        errors["T"] -= _ROUGHNESS * max(norm(state["moved"]), norm(self.states[0]["moved"]))
        # Trapped fluid answers them at once, in the next step.
        trapped = pressurisation(self._system)[:, None]
        errors["p"] -= sum(
            math.comb(points - 1, age) * norm(trapped * old["moved"])
            for age, old in enumerate(self.states[:points])
        )
        return max(share * error / allowed[name] for name, error in errors.items())
