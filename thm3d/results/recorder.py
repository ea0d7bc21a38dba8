"""Follows a run, and writes each of its results when it is due."""

import dataclasses
import json
import math
import sys
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from thm3d.arrays import point_text
from thm3d.linalg.petsc import PETSc
from thm3d.parallel import largest, on_root, smallest, total
from thm3d.problem.prestress import Prestress
from thm3d.problem.step import Fields, Step
from thm3d.problem.system import NAMES, System
from thm3d.resources import peak_memory
from thm3d.results.budgets import Account, Budgets
from thm3d.results.checkpoint import read_checkpoint, write_checkpoint
from thm3d.results.error_norms import error_norms
from thm3d.results.folder import FORMAT, replace_text
from thm3d.results.probes import Probes
from thm3d.results.surfaces import Surfaces
from thm3d.results.tables import Row, Tables
from thm3d.results.units import OutputUnits
from thm3d.results.xdmf import FIELDS, Series
from thm3d.solvers.accuracy import norms
from thm3d.solvers.clock import Position, next_multiple, reached
from thm3d.solvers.coupling import Iteration
from thm3d.solvers.stepping import Stepper
from thm3d.timing import Stopwatch, phase

_CHECKPOINT_SECONDS = 600


class Recorder:
    def __init__(self, folder: Path, system: System, stepper: Stepper) -> None:
        self._folder, self._system, self._stepper = folder, system, stepper
        self._domain, self._comm = system.domain, system.domain.comm
        self.units = OutputUnits(system.domain.case)
        self.probes = Probes(system.domain)
        prestress = Prestress(system.domain, system.materials, system.initial, system.levels)
        self._surfaces, self.budgets = Surfaces(system, prestress), Budgets(system, prestress)
        self._series, self._tables = (
            Series(folder, system, prestress, self.units),
            Tables(folder, self.units),
        )
        self._range = {"pressure": [math.inf, -math.inf], "temperature": [math.inf, -math.inf]}
        self._last_checkpoint = time.monotonic()
        self.latest: dict[str, Any] = {}  # the summary's entries that describe the newest state

    def _add(self, table: str, *rows: Row) -> None:
        position = self._stepper.clock.position
        if self._comm.rank == 0:
            self._tables.add(
                table, ({"time": (position.now, "time"), **row} for row in rows if row)
            )

    def iteration(self, step: Step, iteration: Iteration) -> None:
        errors = {
            f"{NAMES[name].replace(' ', '_')}_error": (iteration.errors[name], "")
            if name in iteration.errors
            else None
            for name in NAMES
        }
        row: Row = {
            "time": (step.end, "time"),
            "step": self._stepper.clock.position.steps + 1,
            "iteration": iteration.number,
            "subproblem": iteration.subproblem,
            "linear_iterations": iteration.linear,
            **errors,
        }
        if self._comm.rank == 0:
            self._tables.add("iterations", [row])

    def record(self, *, due: bool) -> None:
        """After each step, and once before the first."""
        system, position = self._system, self._stepper.clock.position
        shown = self._stepper.shown
        with phase("output"):
            if position.steps:
                self._close_step(shown)
            for name, key in (("pressure", "p"), ("temperature", "T")):
                least, most = self._domain.space.extremes(shown[key])
                self._range[name] = [
                    min(self._range[name][0], smallest(self._comm, least)),
                    max(self._range[name][1], largest(self._comm, most)),
                ]
            self._add("probes", self.probes.row(shown))
            self._add("surfaces", surfaces := self._surfaces.row(shown))
            self._describe(shown, surfaces)
            if due:
                if position.steps and system.flow.excess_density is not None:
                    shown["excess_density"] = system.flow.excess_density
                self._add("lines", *self.probes.line_rows(shown))
                self._series.write(position.steps, position.now, shown)
            on_root(self._comm, self._tables.flush)
            if self._checkpoint_is_due(due):
                self.checkpoint()

    def _close_step(self, shown: Fields) -> None:
        system, state, domain = self._system, self._stepper.states[0], self._domain
        self.budgets.close_step(state, shown)
        self._add("balance", self.budgets.balance_row())
        self._add("boundaries", self.budgets.boundary_row(self.probes.axes))
        self._add("wells", self.budgets.well_row())
        if not system.fluid.variable:
            return
        # At a drained surface, vertex pressures are too close to boiling to be told from it.
        pressures = np.tile(domain.space.means(shown["p"]), 2)
        found = system.fluid.objection(pressures, np.concatenate(domain.space.extremes(shown["T"])))
        places = self._comm.allgather(
            found
            and f"{found[1]}, at {point_text(domain.mesh.centres[found[0] % domain.mesh.cell_count])}"
        )
        for well in system.wells:
            found = system.fluid.objection(np.array([well.pressure]), np.array([well.temperature]))
            places.append(found and f"{found[1]}, in the well {well.name}")
        for place in filter(None, places):
            domain.notes.warn(
                f"from t = {system.step.end:.4g} s {place}; thm3d goes on as if it stayed liquid, so results there are not physical",
                place.partition(" at ")[0],
            )

    def _describe(self, shown: Fields, surfaces: Row) -> None:
        domain = self._domain
        sizes = norms(self._system, {name: shown[name] for name in ("u", "p", "T")})
        by_surface: dict[str, dict[str, float]] = {}
        for column, cell in surfaces.items():
            assert isinstance(cell, tuple)
            by_surface.setdefault(column.rpartition(".")[0], {})[column.rpartition(".")[2]] = cell[
                0
            ]
        self.latest = {
            "time": self._stepper.clock.position.now,
            "norms": {
                NAMES[name]: size * domain.mesh.thickness**0.5 for name, size in sizes.items()
            },
            "means": {
                NAMES[name]: domain.mesh.mean(domain.space.means(shown[name]))
                for name in ("p", "T")
            },
            "range": dict(self._range),
            "probes": self.probes.summary(shown),
            "boundaries": dict(self.budgets.boundaries),
            "wells": dict(self.budgets.wells),
            "surfaces": by_surface,
            "balance": {name: account.imbalance for name, account in self.budgets.accounts.items()},
        }
        if self._system.exact and self._stepper.clock.finished:
            self.latest["errors"] = error_norms(self._system, shown)

    def _checkpoint_is_due(self, written: bool) -> bool:
        every, clock = self._domain.case.output.checkpoint, self._stepper.clock
        if every is False or not self._domain.transient:
            return False
        if clock.finished or not clock.position.steps:
            return True
        if every is True:
            return written or bool(
                self._comm.bcast(time.monotonic() - self._last_checkpoint > _CHECKPOINT_SECONDS)
            )
        if isinstance(every, int):
            return clock.position.steps % every == 0
        return reached(clock.position.now, next_multiple(clock.position.times[1], every))

    def checkpoint(self) -> None:
        stepper, coupling = self._stepper, self._stepper.coupling
        progress = {
            "position": dataclasses.asdict(stepper.clock.position),
            "counts": [coupling.sweeps, coupling.linear_iterations, stepper.cuts],
            "scheme": coupling.scheme,
            "initial": self._initial_norms(),
            "bounds": stepper.limiter and stepper.limiter.bounds,
            "wells": {well.name: [well.pressure, well.temperature] for well in self._system.wells},
            "accounts": {
                name: dataclasses.asdict(account) for name, account in self.budgets.accounts.items()
            },
            "range": self._range,
            "latest": self.latest,
            "warnings": self._domain.notes.warnings,
            "series": self._series.entries,
            "tables": self._tables.sizes,
            "output": self._output_form(),
        }
        write_checkpoint(self._folder / "checkpoint.h5", self._domain, stepper.states, progress)
        self._last_checkpoint = time.monotonic()

    def _initial_norms(self) -> list[float]:
        return [
            self._domain.space.norm(field)
            for field in (self._system.initial.p, self._system.initial.T)
        ]

    def _output_form(self) -> dict[str, Any]:
        """What fixes the columns and units of the files that a restart appends to."""
        case = self._domain.case
        named: dict[str, dict[str, Any]] = {
            "output.probes": case.output.probes,
            "wells": case.wells,
            "boundaries": case.boundaries,
            "output.surfaces": case.output.surfaces or {},
        }
        return {"output.units": dict(case.output.units), "output.fields": case.output.fields} | {
            key: list(entries) for key, entries in named.items()
        }

    def restart(self) -> None:
        stepper, coupling = self._stepper, self._stepper.coupling
        stepper.states, progress = read_checkpoint(self._folder / "checkpoint.h5", self._domain)
        changed = [
            key for key, value in self._output_form().items() if progress["output"][key] != value
        ]
        self._domain.source.refuse(
            (
                tuple(key.split(".")),
                "a restart cannot change these names, because it appends to the same files",
            )
            for key in changed
        )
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
        coupling.sweeps, coupling.linear_iterations, stepper.cuts = progress["counts"]
        if coupling.scheme == "auto":
            coupling.scheme = progress["scheme"]
        if stepper.limiter and progress["bounds"]:
            stepper.limiter.bounds = tuple(progress["bounds"])
        for well in self._system.wells:
            well.pressure, well.temperature = progress["wells"][well.name]
        self.budgets.accounts = {
            name: Account(**account) for name, account in progress["accounts"].items()
        }
        self._range, self.latest = progress["range"], progress["latest"]
        for warning in progress["warnings"]:
            if warning not in self._domain.notes.warnings:
                self._domain.notes.warnings.append(warning)
        self._series.entries = [tuple(entry) for entry in progress["series"]]
        self._series.write_index()
        on_root(self._comm, lambda: self._tables.rewind(progress["tables"]))

    def summarise(self, status: str, stopwatch: Stopwatch, message: str | None = None) -> None:
        """Write summary.json. A run that failed in its first step has no results to report."""
        domain, stepper = self._domain, self._stepper
        peak = peak_memory()
        summary = {
            "format": FORMAT,
            "status": status,
            "message": message,
            "title": domain.case.title,
            "cells": domain.mesh.global_cell_count,
            "dofs": domain.unknowns,
            "dimension": domain.mesh.dimension,
            "volume": domain.mesh.volume * domain.mesh.thickness,
            "ranks": self._comm.size,
            "steps": stepper.clock.position.steps,
            "cut_steps": stepper.cuts,
            "scheme": stepper.coupling.scheme,
            "linear_solver": stepper.coupling.linear,
            "versions": {
                "thm3d": metadata.version("thm3d"),
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "python": sys.version.split()[0],
            },
            "iterations": {
                "coupling": stepper.coupling.sweeps,
                "linear": stepper.coupling.linear_iterations,
            },
            "seconds": stopwatch.phases(),
            "peak_memory_bytes": int(total(self._comm, peak)),
            "rank_memory_bytes": int(largest(self._comm, peak)),
            **(self.latest if stepper.clock.position.steps else {}),
            "materials": self._system.materials.names,
            "field_units": {
                name: self.units.name(quantity) for name, (_, quantity, _) in FIELDS.items()
            }
            | {"time": self.units.name("time")},
            "landmarks": self._landmarks(),
            "warnings": domain.notes.warnings,
            "notes": domain.notes.remarks,
        }

        def write() -> None:
            replace_text(
                self._folder / "summary.json", json.dumps(_finite(summary), indent=1) + "\n"
            )
            self._tables.flush()

        on_root(self._comm, write)

    def _landmarks(self) -> dict[str, list[list[float]]]:
        """Where the wells and sources are, for pictures."""
        domain, case = self._domain, self._domain.case
        paths = {name: well.path for name, well in case.wells.items()}
        paths |= {
            name: source.line or [source.point or ()]
            for name, source in case.sources.named.items()
            if source.line or source.point
        }
        return {
            name: domain.mesh.plane.in_file(np.array([domain.point(p) for p in path])).tolist()
            for name, path in paths.items()
        }


def _finite(item: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_finite(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
