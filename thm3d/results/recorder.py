"""Follows a run, and writes each of its results when it is due."""

from pathlib import Path
from time import monotonic

from thm3d.model.model import TOTALS, Snapshot
from thm3d.model.state import Point
from thm3d.parallel import on_root
from thm3d.physics.compose import Problem
from thm3d.physics.digging import ACCOUNT, account
from thm3d.problem.timetable import Timetable
from thm3d.results.faults import FaultMaps
from thm3d.results.folder import replace_text
from thm3d.results.probes import Probes
from thm3d.results.restart import Restart
from thm3d.results.series import Series
from thm3d.results.summary import Summary, imbalance
from thm3d.results.surfaces import Surfaces
from thm3d.results.tables import Row, Tables
from thm3d.results.units import OutputUnits
from thm3d.results.wells import well_row
from thm3d.results.xdmf import Solution
from thm3d.solvers.loop import Iteration
from thm3d.solvers.stepping import Stepper
from thm3d.timing import Stopwatch, phase

_QUANTITIES = {"fluid_inflow": "rate", "heat_inflow": "power"}  # where the name does not tell
_ERROR_COLUMNS = ("u", "phi", "p", "T")
_FLUSH_SECONDS = 0.5  # the tables and the indices of quicker steps are written together


class Recorder:
    def __init__(
        self, folder: Path, problem: Problem, stepper: Stepper, timetable: Timetable | None
    ) -> None:
        self._folder, self._comm = folder, problem.domain.comm
        self.units = OutputUnits(problem.domain.case)
        self._series: dict[str, Series] = {}  # by their keys in a checkpoint
        self._tables, self.summary = Tables(folder, self.units), Summary(problem, stepper)
        self.restart = Restart(
            folder, problem, stepper, self.summary, self._series, self._tables, timetable
        )
        self._iterations: list[Row] = []  # of the present step, which no checkpoint may count
        self._flushed, self._behind = monotonic(), False
        self.enter(problem, stepper)

    def enter(self, problem: Problem, stepper: Stepper) -> None:
        """Follow this stage from now on."""
        folder, domain = self._folder, problem.domain
        self._model, self._stepper, self._staged = problem.model, stepper, bool(domain.stage)
        self._boreholes = problem.boreholes
        self._probes, self._surfaces = Probes(domain), Surfaces(domain)
        materials, outputs = problem.pores.materials.of_simplex, problem.model.outputs
        self._faults = FaultMaps(folder, domain, self.units) if domain.faults else None
        earlier = dict(self._series)
        if domain.case.output.fields:
            self._series["series"] = Solution(folder, domain, materials, outputs, self.units)
        if domain.case.output.fields and self._faults:
            self._series["fault series"] = self._faults
        for key, series in earlier.items():
            self._series[key].follow(series)
        self.summary.enter(problem, stepper)
        self.restart.enter(problem, stepper)

    def _add(self, table: str, *rows: Row) -> None:
        position = self._stepper.clock.position
        if self._comm.rank == 0:
            self._tables.add(
                table, ({"time": (position.now, "time"), **row} for row in rows if row)
            )

    def iteration(self, iteration: Iteration) -> None:
        fields, errors = self._model.fields, iteration.errors
        row: Row = {
            "time": (iteration.step.end, "time"),
            "step": self._stepper.clock.position.steps + 1,
            "iteration": iteration.number,
            "subproblem": iteration.subproblem,
            "linear_iterations": iteration.linear,
            **{
                f"{fields[key].name.replace(' ', '_')}_error": (errors[key], "")
                if key in errors
                else None
                for key in _ERROR_COLUMNS
                if key in fields
            },
        }
        if self._comm.rank == 0:
            self._iterations.append(row)
        self._flush_if_stale()  # a slow step must not keep the quick ones before it waiting

    def _add_iterations(self) -> None:
        self._tables.add("iterations", self._iterations)
        self._iterations = []

    def record(self, at: Point | None, *, due: bool) -> None:
        """After each step, and once before the first."""
        clock, self.restart.owed = self._stepper.clock, None
        with phase("output"):
            snapshot = self._model.snapshot(self._stepper.states[0], at, last=clock.finished)
            self._add_iterations()
            if at:
                self._add("balance", self._balance_row(snapshot))
                self._add("boundaries", self._report_row(snapshot, "boundaries"))
                self._add("wells", well_row(snapshot.report))
                self._add("boreholes", *self._borehole_rows(at))
            self._add("probes", self._probes.row(probes := self._probes.summary(snapshot)))
            self._add("surfaces", surfaces := self._surfaces.row(snapshot))
            faults = self._faults.summary(snapshot) if self._faults else {}
            if self._faults:
                self._add("faults", self._faults.row(faults, self._probes.axes))
            self.summary.describe(snapshot, at, probes, surfaces, faults)
            if due:
                self._add("lines", *self._probes.line_rows(snapshot))
                for series in self._series.values():
                    series.write(clock.position.steps, clock.position.now, snapshot)
            if self.restart.is_due(due):
                self.save()
            elif clock.finished or not at:
                self.flush()
            else:
                self._behind = True
                self._flush_if_stale()

    def _flush_if_stale(self) -> None:
        if self._behind and self._comm.bcast(monotonic() - self._flushed > _FLUSH_SECONDS):
            with phase("output"):
                self.flush()

    def flush(self) -> None:
        """Bring the tables and the indices up to the last step."""
        for series in self._series.values():
            series.write_index()
        on_root(self._comm, self._tables.flush)
        self._flushed, self._behind = monotonic(), False

    def save(self) -> None:
        """Write a checkpoint."""
        self.flush()
        self.restart.save()

    def settle(self) -> None:
        """Write all that has been put off, as if the run had never gone beyond the last record."""
        with phase("output"):
            self.flush()
            if self.restart.owed:
                self.restart.save(self.restart.owed)

    def _balance_row(self, snapshot: Snapshot) -> Row:
        row: dict[str, tuple[float, str]] = {}
        for budget in self._model.budgets:
            totals = snapshot.state.totals[budget.name]
            for term, amount in zip(TOTALS, totals.tolist(), strict=True):
                row[f"{budget.name}_{term}"] = amount, budget.quantity
            if self._staged:
                # The model's own totals follow each cell for as long as it is there.
                dug = float(snapshot.state.totals.get(account(budget.name), 0.0))
                row[f"{budget.name}_stored"] = float(totals[0]) + dug, budget.quantity
                row[f"{budget.name}_{ACCOUNT}"] = dug, budget.quantity
            row[f"{budget.name}_imbalance"] = imbalance(totals), ""
        return row

    def _report_row(self, snapshot: Snapshot, table: str) -> Row:
        row: dict[str, tuple[float, str]] = {}
        for entry, values in snapshot.report.get(table, {}).items():
            for name, value in values.items():
                if isinstance(value, list):
                    pairs = zip(self._probes.axes, value, strict=True)
                    row |= {f"{entry}.{name}_{axis}": (own, name) for axis, own in pairs}
                else:
                    row[f"{entry}.{name}"] = value, _QUANTITIES.get(name, name)
        return row

    def _borehole_rows(self, at: Point) -> list[Row]:
        return [
            {"time": (time, "time")}
            | {
                f"{entry}.{name}": (value, name.rpartition("_")[2])
                for entry, values in entries.items()
                for name, value in values.items()
            }
            for time, entries in (self._boreholes.history(at) if self._boreholes else ())
        ]

    def summarise(self, status: str, stopwatch: Stopwatch, message: str | None = None) -> None:
        text = self.summary.text(status, stopwatch, message)
        self._add_iterations()

        def write() -> None:
            replace_text(self._folder / "summary.json", text)
            self._tables.flush()

        on_root(self._comm, write)
