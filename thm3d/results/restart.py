"""What a run must keep in order to go on later, and when it does so."""

import copy
import dataclasses
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.model.state import State
from thm3d.parallel import on_root
from thm3d.physics.compose import Problem
from thm3d.problem.timetable import Timetable
from thm3d.results.checkpoint import read_checkpoint, write_checkpoint
from thm3d.results.series import Series
from thm3d.results.summary import Summary
from thm3d.results.tables import Tables
from thm3d.solvers.clock import Position, next_multiple, reached
from thm3d.solvers.schedule import fingerprint
from thm3d.solvers.stepping import Stepper

_CHECKPOINT_SECONDS = 600
_OWED_SECONDS = 2  # the most work that a kill loses, where each step is an output
Moment = tuple[list[State], dict[str, Any]]  # what an attempt at the next step may change


class Restart:
    def __init__(
        self,
        folder: Path,
        problem: Problem,
        stepper: Stepper,
        summary: Summary,
        series: Mapping[str, Series],
        tables: Tables,
        timetable: Timetable | None,
    ) -> None:
        self._timetable = timetable
        self._path, self._problem, self._stepper = folder / "checkpoint.h5", problem, stepper
        self._summary, self._series, self._tables = summary, series, tables
        self._domain, self._comm = problem.domain, problem.domain.comm
        self._last_checkpoint = time.monotonic()
        self.owed: Moment | None = None  # a checkpoint that the next step would only replace

    def enter(self, problem: Problem, stepper: Stepper) -> None:
        self._problem, self._stepper, self._domain = problem, stepper, problem.domain

    def is_due(self, written: bool) -> bool:
        """A checkpoint takes longer than a quick step, so it may be left `owed` instead."""
        output, clock = self._domain.case.output, self._stepper.clock
        every = output.checkpoint
        if every is False or not self._domain.transient:
            return False
        if clock.finished or not clock.position.steps:
            return True
        if every is True:
            age: float = self._comm.bcast(time.monotonic() - self._last_checkpoint)
            if output.every is None and output.times is None and age < _OWED_SECONDS:
                self.owed = self._moment()
                return False
            return written or age > _CHECKPOINT_SECONDS
        if isinstance(every, int):
            return clock.position.steps % every == 0
        return reached(clock.position.now, next_multiple(clock.position.times[1], every))

    def _moment(self) -> Moment:
        stepper, coupling = self._stepper, self._stepper.coupling
        return list(stepper.states), {
            "position": dataclasses.asdict(stepper.clock.position),
            "counts": [coupling.sweeps, coupling.linear_iterations, stepper.cuts],
            "scheme": coupling.scheme,
            "warnings": list(self._domain.notes.warnings),
        }

    def save(self, moment: Moment | None = None) -> None:
        self.owed = None
        states, changing = moment or self._moment()
        progress = {key: changing[key] for key in ("position", "counts", "scheme")} | {
            "initial": self._initial_norms(),
            "drivers": fingerprint(self._domain.case),
            "range": self._summary.range,
            "latest": self._summary.latest,
            "warnings": changing["warnings"],
            **{key: series.entries for key, series in self._series.items()},
            "tables": self._tables.sizes,
            "output": self._output_form(),
            "start": self._start(),
        }
        stage, digging, ledgers = self._domain.stage, self._problem.digging, {}
        if self._timetable and stage and digging:
            now = changing["position"]["times"][0]
            progress["stage"] = {
                "began": stage.began,
                "marks": [t for t in self._timetable.marks if reached(now, t)],
                "digest": self._timetable.digest(stage.began, now),
            }
            ledgers = {"seams": stage.seams, "releases": digging.releases}
        model = self._problem.model
        write_checkpoint(self._path, self._domain, model, states, progress, ledgers)
        self._last_checkpoint = time.monotonic()

    def _initial_norms(self) -> list[float]:
        initial = self._problem.pores.initial
        return [self._domain.space.norm(field) for field in (initial.p, initial.projected_T)]

    def _start(self) -> str | None:
        start = getattr(self._domain.case.time, "start", None)
        return start.isoformat() if start else None

    def _output_form(self) -> dict[str, Any]:
        """What fixes the columns and units of the files that a restart appends to."""
        case = self._domain.case
        named: dict[str, dict[str, Any]] = {
            "output.probes": case.output.probes,
            "wells": case.wells,
            "boreholes": {name: None for _, name in case.exchangers},
            "faults": case.faults,
            "boundaries": case.boundaries,
            "output.surfaces": case.output.surfaces or {},
        }
        return {"output.units": dict(case.output.units), "output.fields": case.output.fields} | {
            key: list(entries) for key, entries in named.items()
        }

    def resume(self) -> None:
        stepper, coupling = self._stepper, self._stepper.coupling
        stepper.states, progress = read_checkpoint(self._path, self._domain, self._problem.model)
        before = {"faults": [], "boreholes": []} | progress["output"]
        changed = [key for key, value in self._output_form().items() if before[key] != value]
        self._domain.source.refuse(
            (
                tuple(key.split(".")),
                "a restart cannot change these names, because it appends to the same files",
            )
            for key in changed
        )
        if (start := progress.get("start")) != self._start():
            cause = f"a restart cannot change this; the run began with {start or 'none'}"
            self._domain.source.refuse([(("time", "start"), cause)])
        stepper.clock.position = position = Position(**progress["position"])
        if not reached(stepper.clock.end, position.now):
            self._domain.source.refuse(
                [(("time", "end"), f"the checkpoint is already at {position.now:g} s")]
            )
        if not np.allclose(progress["initial"], self._initial_norms(), rtol=1e-7, atol=0):
            self._domain.source.refuse(
                [
                    (
                        ("initial",),
                        "a restart needs the initial state that the run began with; the checkpoint holds changes from it",
                    )
                ]
            )
        if progress.get("drivers") not in (None, fingerprint(self._domain.case)):
            stepper.clock.note_change()
        coupling.sweeps, coupling.linear_iterations, stepper.cuts = progress["counts"]
        if coupling.scheme == "auto":
            coupling.scheme = progress["scheme"]
        self._summary.range, self._summary.latest = progress["range"], progress["latest"]
        self._summary.regions = copy.deepcopy(progress["latest"].get("regions", {}))
        for warning in progress["warnings"]:
            # The end may have moved, and what depends on it has been judged anew.
            if warning not in self._domain.notes.warnings and " time.end," not in warning:
                self._domain.notes.warnings.append(warning)
        for key, series in self._series.items():
            series.entries = [series.entry(*entry) for entry in progress.get(key, ())]
            series.write_index()
        on_root(self._comm, lambda: self._tables.rewind(progress["tables"]))
