"""Follows a run, and writes each of its results when it is due."""

from pathlib import Path

import numpy as np

from thm3d.arrays import point_text
from thm3d.parallel import on_root
from thm3d.problem.prestress import Prestress
from thm3d.problem.step import Fields, Step
from thm3d.problem.system import NAMES, System
from thm3d.results.budgets import Budgets
from thm3d.results.folder import replace_text
from thm3d.results.probes import Probes
from thm3d.results.restart import Restart
from thm3d.results.summary import Summary
from thm3d.results.surfaces import Surfaces
from thm3d.results.tables import Row, Tables
from thm3d.results.units import OutputUnits
from thm3d.results.xdmf import Series
from thm3d.solvers.coupling import Iteration
from thm3d.solvers.stepping import Stepper
from thm3d.timing import Stopwatch, phase


class Recorder:
    def __init__(self, folder: Path, system: System, stepper: Stepper) -> None:
        self._folder, self._system, self._stepper = folder, system, stepper
        self._domain, self._comm = system.domain, system.domain.comm
        self.units = OutputUnits(system.domain.case)
        self._probes = Probes(system.domain)
        prestress = Prestress(system.domain, system.materials, system.initial, system.levels)
        self._surfaces, self._budgets = Surfaces(system, prestress), Budgets(system, prestress)
        self._series, self._tables = (
            Series(folder, system, prestress, self.units),
            Tables(folder, self.units),
        )
        self.summary = Summary(system, stepper, self._probes, self._budgets)
        self.restart = Restart(
            folder, system, stepper, self.summary, self._budgets, self._series, self._tables
        )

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
            self._add("probes", self._probes.row(shown))
            self._add("surfaces", surfaces := self._surfaces.row(shown))
            self.summary.describe(shown, surfaces)
            if due:
                if position.steps and system.flow.excess_density is not None:
                    shown["excess_density"] = system.flow.excess_density
                self._add("lines", *self._probes.line_rows(shown))
                self._series.write(position.steps, position.now, shown)
            on_root(self._comm, self._tables.flush)
            if self.restart.is_due(due):
                self.restart.save()

    def _close_step(self, shown: Fields) -> None:
        self._budgets.close_step(self._stepper.states[0], shown)
        self._add("balance", self._budgets.balance_row())
        self._add("boundaries", self._budgets.boundary_row(self._probes.axes))
        self._add("wells", self._budgets.well_row())
        if self._system.fluid.variable:
            self._warn_of_steam_and_ice(shown)

    def _warn_of_steam_and_ice(self, shown: Fields) -> None:
        system, domain = self._system, self._domain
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

    def summarise(self, status: str, stopwatch: Stopwatch, message: str | None = None) -> None:
        text = self.summary.text(status, stopwatch, message)

        def write() -> None:
            replace_text(self._folder / "summary.json", text)
            self._tables.flush()

        on_root(self._comm, write)
