"""A run from start to end."""

import contextlib
import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.case.dates import short_date
from thm3d.case.load import Case, unpack
from thm3d.errors import ConvergenceError, Interrupted
from thm3d.failures import meeting
from thm3d.model.state import State, Step
from thm3d.notes import Notes
from thm3d.parallel import Comm, anywhere, on_root, together
from thm3d.physics import convection
from thm3d.physics.compose import Problem
from thm3d.prepare import make_mesh, make_stages, try_first_step
from thm3d.progress import Progress
from thm3d.results.folder import Folder, replace_text, sync_tables, writing
from thm3d.results.recorder import Recorder
from thm3d.solvers.loop import Iteration
from thm3d.solvers.stepping import Stepper
from thm3d.stages import Stages
from thm3d.timing import Stopwatch, phase

# Called after each step with the summary's entries for it; True stops the run.
Callback = Callable[[dict[str, Any]], object]


def _size(problem: Problem) -> str:
    return f"{problem.domain.mesh.global_cell_count:,} cells, {problem.model.size:,} unknowns"


class Run:
    def __init__(self, case: Case, path: Path, comm: Comm, progress: Progress) -> None:
        self._case, self._path, self._comm, self._progress = case, path, comm, progress
        self._stopwatch, self._notes = Stopwatch(), Notes(progress.say)
        self.stop_requested = False  # a signal handler may set this

    def execute(self, *, restart: bool, overwrite: bool, callback: Callback | None = None) -> None:
        with contextlib.ExitStack() as stack:
            stack.callback(self._progress.clear)
            # The stepper refers back to this run; without this, its memory would wait for the collector.
            stack.callback(
                lambda: [vars(self).pop(name, None) for name in ("_stepper", "_recorder")]
            )
            folder = None
            with together(self._comm):
                if self._comm.rank == 0:
                    folder = Folder(
                        self._path, unpack(self._case)[0], restart=restart, overwrite=overwrite
                    )
                    stack.callback(folder.release)
            mesh = make_mesh(self._case, self._comm, self._notes)
            checkpoint = self._path / "checkpoint.h5" if restart else None
            stages = stack.enter_context(make_stages(self._case, mesh, self._notes, checkpoint))
            stack.enter_context(meeting())  # closing the problem communicates
            with phase("setup"):
                self._set_up(stages, restart)
            # Only now that the case has proved good do earlier results go.
            with together(self._comm), writing(self._path):
                if folder and not restart:
                    folder.clear()
                elif folder:
                    folder.own_files()
            on_root(
                self._comm, lambda: replace_text(self._path / "case.yaml", self._case.to_yaml())
            )
            ranks = f"{self._comm.size} rank{'s' * (self._comm.size > 1)}"
            self._progress.say(f"{_size(stages.problem)}, {ranks}")
            self._recorder.summarise(
                "interrupted", self._stopwatch, "the run is still going, or was killed"
            )
            try:
                with meeting():
                    self._march(stages, restart, callback)
            except BaseException as error:
                # Ranks may hold errors of different kinds, and these need them all.
                with contextlib.suppress(Interrupted):
                    self._recorder.settle()
                with contextlib.suppress(Interrupted):
                    self._recorder.summarise(
                        "not_converged" if isinstance(error, ConvergenceError) else "interrupted",
                        self._stopwatch,
                        str(error) or type(error).__name__,
                    )
                raise
            if not self._stepper.clock.finished:
                return self._recorder.summarise(
                    "interrupted", self._stopwatch, "the callback stopped the run"
                )
            workspace = stages.problem.workspace
            for name in workspace.unread:
                self._notes.warn(f"{workspace.place}: no solver used the option {name}")
            on_root(self._comm, lambda: sync_tables(self._path))
            self._recorder.summarise("completed", self._stopwatch)
            self._progress.say(
                f"completed in {self._stopwatch.total:.1f} s; results are in {self._path}"
            )

    def _set_up(self, stages: Stages, restart: bool) -> None:
        problem = stages.problem
        self._stepper = Stepper(
            problem.model, problem.workspace, problem.domain.case, self._observe
        )
        self._recorder = Recorder(self._path, problem, self._stepper, stages.timetable)
        self._ahead: State | None = None  # the state in a stage that is built, but not yet entered
        if stages.timetable:
            self._stepper.clock.land_on(stages.timetable.changes)
        if restart:
            return self._recorder.restart.resume()
        if stages.is_due(0.0):
            self._ahead = stages.advance(self._stepper.states[0])
        try_first_step(stages.problem, self._stepper.clock, self._ahead)

    def _enter_stage(self, stages: Stages) -> None:
        """The clock and the counts go on. Earlier states would say nothing about the next."""
        old, state = self._stepper, self._ahead or stages.advance(self._stepper.states[0])
        problem, self._ahead = stages.problem, None
        new = Stepper(problem.model, problem.workspace, problem.domain.case, self._observe)
        new.states, new.clock, new.cuts = [state], old.clock, old.cuts
        new.coupling.sweeps = old.coupling.sweeps
        new.coupling.linear_iterations = old.coupling.linear_iterations
        new.clock.note_change()
        self._recorder.enter(problem, new)
        self._stepper = new
        self._progress.step(f"new stage: {_size(problem)}")

    def _march(self, stages: Stages, restart: bool, callback: Callback | None) -> None:
        recorder, clock = self._recorder, self._stepper.clock
        stages.problem.workspace.watch = self._watch
        if stages.problem.domain.transient and not restart:
            times = stages.problem.domain.case.output.times
            recorder.record(None, due=times is None or 0 in times)
        while not clock.finished:
            while self._ahead or stages.is_due(clock.position.now):
                recorder.settle()
                with phase("setup"):
                    self._enter_stage(stages)
                    stages.tidy()
            self._step(stages.problem)
            if callback and not self._goes_on(callback):
                if not clock.finished:
                    recorder.save()
                return

    def _step(self, problem: Problem) -> None:
        stepper, recorder = self._stepper, self._recorder
        sweeps, linear = stepper.coupling.sweeps, stepper.coupling.linear_iterations
        try:
            with phase("coupling"):
                at, due = stepper.advance()
        except Interrupted:
            if problem.domain.transient:
                recorder.save()
            raise
        except ConvergenceError as error:
            raise ConvergenceError(f"{error}{convection.advice(problem.domain)}") from None
        recorder.record(at, due=due)
        with phase("coupling"):
            convection.review(problem, stepper.coupling.linear, at)
        self._progress.step(
            f"step {stepper.clock.position.steps}{self._when(at.step)}: {stepper.coupling.scheme}, "
            f"{stepper.coupling.sweeps - sweeps} iterations, {stepper.coupling.linear_iterations - linear} linear"
        )

    def _goes_on(self, callback: Callback) -> bool:
        """An error in the callback on one rank must not leave the others waiting."""
        self._recorder.settle()  # it may read the results
        try:
            verdict: object = callback(
                {
                    "step": self._stepper.clock.position.steps,
                    **copy.deepcopy(self._recorder.summary.latest),
                }
            )
        except Exception:
            self._comm.allgather("failed")
            raise
        verdicts = self._comm.allgather(isinstance(verdict, bool | np.bool_) and bool(verdict))
        if "failed" in verdicts:
            raise Interrupted(f"the callback failed on rank {verdicts.index('failed')}")
        return not any(verdicts)

    def _when(self, step: Step) -> str:
        clock, units = self._stepper.clock, self._recorder.units
        if units.start:
            return f", {short_date(units.start, step.end)} ({step.end / clock.end:.0%})"
        unit = units.name("time").replace("case units", "")
        return (
            f", t = {units.convert(step.end, 'time'):.5g} {unit}".rstrip()
            + f" ({step.end / clock.end:.0%})"
            if clock.time
            else ""
        )

    def _observe(self, iteration: Iteration) -> None:
        self._recorder.iteration(iteration)
        number, error = self._stepper.clock.position.steps + 1, max(iteration.errors.values())
        self._progress.update(
            f"step {number}{self._when(iteration.step)}, iteration {iteration.number}: {iteration.subproblem}, error {error:.1e}"
        )
        self._check_stop()

    def _watch(self, iterations: int, left: float) -> None:
        number = self._stepper.clock.position.steps + 1
        self._progress.update(
            f"step {number}: {iterations:,} linear iterations have left {left:.1e} of the error"
        )
        self._check_stop()

    def _check_stop(self) -> None:
        if anywhere(self._comm, self.stop_requested):
            clock = self._stepper.clock
            raise Interrupted(
                f"stopped on request after step {clock.position.steps}"
                + "; go on with --restart" * bool(clock.time)
            )
