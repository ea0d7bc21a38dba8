"""Measurements from a CSV file, set beside the curves of a run."""

import math
import os
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Bools, Floats
from thm3d.case import kinds
from thm3d.case.checks import parts
from thm3d.case.csvfile import read_sheet
from thm3d.case.dates import Calendar, dates_at
from thm3d.case.entries import Timed
from thm3d.case.history import read_times, with_order
from thm3d.case.kinds import Kind
from thm3d.case.load import Case, unpack
from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.case.sheet import Sheet
from thm3d.case.units import is_unit_of, parse_unit
from thm3d.case.values import Formula, Table
from thm3d.errors import InputError, choices, shown
from thm3d.results.stored import Results
from thm3d.solvers.schedule import CLOSE, Schedule

TABLES = ("wells", "boreholes", "probes", "boundaries", "faults", "surfaces")
_KINDS = (kinds.LENGTH, kinds.PRESSURE, kinds.TEMPERATURE, kinds.RATE, kinds.POWER)
_TOTALS = ("m^3", "kg", "J")  # the units of sums since the start, which never jump
_OWN = "case units"


@dataclass(frozen=True, eq=False)
class Comparison:
    """One column of measurements, in the results' units and in the order of time."""

    table: str
    column: str
    unit: str
    times: Floats
    dates: NDArray[np.datetime64] | None
    measured: Floats
    simulated: Floats  # NaN where the run has no value
    notes: list[str]  # to be shown wherever the misfit is

    @property
    def residuals(self) -> Floats:
        """Simulated less measured, where there are both."""
        return (self.simulated - self.measured)[np.isfinite(self.simulated)]

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2))) if self.residuals.size else math.nan

    @property
    def bias(self) -> float:
        return float(np.mean(self.residuals)) if self.residuals.size else math.nan


def compare(
    file: str | os.PathLike[str], results: Results, case: Case | None = None
) -> list[Comparison]:
    """Each column of the file, with the curve of its name. `case` saves reading the stored one."""
    try:
        case = case or Case.load(results.path / "case.yaml")
    except InputError:  # the folder has been moved away from its data
        case = None
    try:
        sheet = read_sheet(Path(os.path.expanduser(file)))
        return _compare(sheet, results, unpack(case)[0] if case else None)
    except ValueError as error:
        raise InputError(str(error)) from None


def _compare(sheet: Sheet, results: Results, case: Settings | None) -> list[Comparison]:
    units = {table: results.units(table) for table in TABLES if table in results.tables}
    clock = results.summary["field_units"]["time"].replace(_OWN, "")
    second = 1 / parse_unit(clock, kinds.TIME).scale
    start = datetime.fromisoformat(text) if (text := results.summary.get("start")) else None
    sheet = replace(sheet, units=[unit.replace(_OWN, "") for unit in sheet.units])
    calendar = Calendar(start, getattr(case and case.time, "date_order", None))
    times = read_times(sheet, with_order(calendar, sheet.order) if sheet.order else calendar)
    if clock and not times.dated and sheet.is_bare(times.columns[0], kinds.TIME):
        raise ValueError(f"{sheet.name}: give the unit of its times in the header, as time [day]")
    found: dict[tuple[str, str], Comparison] = {}
    tables: dict[str, dict[str, Floats]] = {}
    for index in (i for i in range(len(sheet.headings)) if i not in times.columns):
        table, column = _named(sheet, index, units)
        if (table, column) in found:
            raise ValueError(f"{sheet.name}: it has two columns for {shown(column)}; keep one")
        unit, rows = units[table][column], sheet.filled(index)
        rows = rows[np.argsort(times.seconds[rows], kind="stable")]
        measured, seconds = _converted(sheet.only(rows), index, unit), times.seconds[rows]
        if table not in tables:
            tables[table] = results.table(table)
        curve = tables[table]["time"] / second, tables[table][column]
        simulated, notes = _simulated(seconds, *curve, case, (table, column, unit))
        found[table, column] = Comparison(
            table, column, unit, seconds * second, dates_at(start, seconds) if start else None,
            measured, simulated, [f"{column}: {note}" for note in notes],
        )  # fmt: skip
    if not found:
        raise ValueError(f"{sheet.name}: it has times, but no column of measurements")
    return list(found.values())


def _named(sheet: Sheet, index: int, units: dict[str, dict[str, str]]) -> tuple[str, str]:
    heading = sheet.headings[index].removeprefix("'")
    curves = [(table, column) for table, own in units.items() for column in own if "." in column]
    for same in (str, str.casefold):
        found = [own for own in curves if same(heading) in (same(own[1]), same(".".join(own)))]
        if len(found) == 1:
            return found[0]
        if found:
            names = " or ".join(map(".".join, found))
            raise ValueError(f"{sheet.name}: {shown(heading)} names several curves; write {names}")
    remedy = choices(heading, dict.fromkeys(column for _, column in curves))
    raise ValueError(f"{sheet.name}: the results have no curve {shown(heading)}; {remedy}")


def _converted(sheet: Sheet, index: int, unit: str) -> Floats:
    unit, heading = unit.replace(_OWN, ""), shown(sheet.headings[index])
    kind = next((own for own in _KINDS if is_unit_of(unit, own)), None)
    kind = kind or (Kind(f"a value in {unit}", unit, f"1 {unit}") if unit else kinds.NUMBER)
    if unit and sheet.rows and sheet.is_bare(index, kind):
        raise ValueError(f"{sheet.name}: give the unit of {heading} in the header, as [{unit}]")
    values, by_mass = sheet.column(index, kind)
    if by_mass:
        raise ValueError(f"{sheet.name}: {heading} is a rate by mass; give it by volume, as {unit}")
    wanted = parse_unit(unit, kind)
    return (values - wanted.offset) / wanted.scale


def _simulated(
    seconds: Floats, times: Floats, values: Floats, case: Settings | None, curve: tuple[str, ...]
) -> tuple[Floats, list[str]]:
    if not len(times):
        return np.full(len(seconds), np.nan), ["the run has no values"]
    if case and not isinstance(case.time, Time):
        return np.full(len(seconds), values[-1]), []
    if curve[2] in _TOTALS and times[0] > 0:
        times, values = np.append(0, times), np.append(0, values)
    switches = _switches(case, *curve) if case else []
    simulated, held = sampled(seconds, times, values, switches)
    notes = [] if case else ["the stored case cannot be read, so jumps are taken as ramps"]
    if lacking := int(np.isnan(simulated).sum()):
        notes.append(
            f"{lacking} of {len(seconds)} measurements are left out, as the run has no value at their times"
        )
    if held.any():
        notes.append(
            f"{held.sum()} of {len(seconds)} measurements lie within the first step after the start "
            "or a switch, and are compared with the value at that step's end"
        )
    return simulated, notes


def sampled(at: Floats, times: Floats, values: Floats, jumps: list[float]) -> tuple[Floats, Bools]:
    """A curve at other times, and which of them took the value at their step's end.

    A row ends a step, so at a jump it holds the value before it, which says nothing of the next step.
    """
    row = np.minimum(np.searchsorted(times, at * (1 - CLOSE)), len(times) - 1)
    on_row = np.abs(times[row] - at) <= CLOSE * times[row]
    inside = on_row | ((at > 0) & (at < times[-1]))
    passed = np.searchsorted(np.sort(jumps), times * (1 - CLOSE))
    held = inside & ~on_row & np.append(True, np.diff(passed) > 0)[row]
    found = np.where(held | on_row, values[row], np.interp(at, times, values))
    return np.where(inside, found, np.nan), held & np.isfinite(found)


def _switches(case: Settings, table: str, column: str, unit: str) -> list[float]:
    """When something switches that this curve may follow at once."""
    assert isinstance(case.time, Time)
    loaded = "mechanics" in case.physics and "temperature" not in column.rpartition(".")[2]
    sections = {table, *(("boundaries", "materials") if loaded else ())}
    found, items = [0.0] if sections & {"wells", "boreholes", "boundaries"} else [], []
    for keys, item in parts(case):
        if keys[:1] == ("materials",) and keys[-1] in ("from", "until"):
            found += [item.span[0]] if loaded and getattr(item, "span", None) else []
        elif keys and keys[0] in sections and isinstance(item, Timed | Formula | Table):
            items += [] if getattr(item, "linear", False) else [item]
    found += Schedule(items, np.zeros((1, 3)), case.time.end, controlled=False).changes
    return [] if unit in _TOTALS else found
