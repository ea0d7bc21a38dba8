"""Solves one step: picks the scheme, and runs the loop."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.errors import ConvergenceError
from thm3d.linalg.petsc import Workspace
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.solvers import schemes
from thm3d.solvers.accuracy import Accuracy
from thm3d.solvers.increments import in_increments
from thm3d.solvers.loop import Iteration, Loop
from thm3d.solvers.relaxation import Relaxation
from thm3d.solvers.subproblem import Subproblem


class Coupling:
    """Chooses the scheme for each step, and keeps what lasts from step to step."""

    def __init__(
        self,
        model: Model,
        workspace: Workspace,
        case: Settings,
        observe: Callable[[Iteration], None],
    ) -> None:
        self.model, self.workspace, self.observe = model, workspace, observe
        self.settings, self.accuracy = case.solver, Accuracy(model)
        self.transient, self.has_budgets = isinstance(case.time, Time), case.time is not None
        chosen = self.settings.linear
        self.linear = schemes.choose_linear(model, workspace) if chosen == "auto" else chosen
        self.scheme, self._films = (
            self.settings.scheme,
            any(own.lies_in for own in model.fields.values()) or schemes.has_films(model.mesh),
        )
        self.sweeps = self.linear_iterations = 0
        self.runaway: str | None = None  # in words, if a solve has met one since this was reset
        self._subproblems: dict[str, list[Subproblem]] = {}
        self._lagged: Mapping[Any, Any] = {}  # from the last solve, if it converged

    def solve(self, step: Step, past: Past, fields: Vector) -> Point:
        """Iterate from these fields, which it replaces as it goes, until they solve the step."""
        model, automatic = self.model, self.settings.scheme == "auto"
        lagged, self._lagged = self._lagged, {}
        model.check(model.at(step, past, fields))
        if automatic:
            self.scheme = schemes.choose_scheme(
                model, model.at(step, past, fields), self.linear, films=self._films
            )
        try:
            solved = self._run(step, past, fields, lagged)
        except ConvergenceError:
            # In time, a shorter step is the better remedy.
            if not automatic or self.transient or len(schemes.groups(model, self.scheme)) == 1:
                raise
            self.scheme = "FHM"
            solved = self._run(step, past, model.zeros(fields), {})
        self._lagged = model.lagged(solved)
        return solved

    def _run(self, step: Step, past: Past, fields: Vector, lagged: Mapping[Any, Any]) -> Point:
        if self.scheme not in self._subproblems:
            groups, schur = schemes.groups(self.model, self.scheme), self.model.schur(step)
            apart = [g for g in groups if schur and schur.key in g.keys and len(g.names) == 1]
            predicts = bool(apart) and self.settings.acceleration == "anderson"
            self._subproblems[self.scheme] = [
                Subproblem(
                    self.model,
                    self.workspace,
                    group,
                    self.linear,
                    predicts=predicts and group not in apart,
                )
                for group in groups
            ]
        subproblems = self._subproblems[self.scheme]
        if self.settings.initial_guess == "linear" and not self.sweeps:
            Loop(self, subproblems, step, past, fields).run({}, linear=True)
            self.sweeps = 0
        if not any(each.path_dependent for each in self.model.physics):
            return Loop(self, subproblems, step, past, fields).run(lagged, linear=False)

        def run(before: Past, guess: Vector, withheld: Vector) -> Point:
            def attempt(kind: type[Loop]) -> Point:
                loop = kind(self, subproblems, step, before, dict(guess), withheld)
                return loop.run({}, linear=False)

            if not any(each.localises for each in self.model.physics):
                return attempt(Loop)
            with contextlib.suppress(ConvergenceError):
                return attempt(Loop)
            return attempt(Relaxation)

        return in_increments(self.model, run, step, past, fields)
