"""The columns of a table, with their headings and units."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.case.headings import UnclearUnit, unit_in
from thm3d.case.kinds import TIME, Kind
from thm3d.case.markers import marked
from thm3d.case.units import NUMBER, Unit, is_unit_of, parse_quantity, parse_unit
from thm3d.errors import choices, shown

DATE_HEADING = re.compile(
    r"(?i)(.*[ _])?(dat(e|um)([ _/]?(time|zeit))?|time ?stamp|zeitstempel|fecha)"
)
_NUMBER = re.compile(NUMBER)
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "-")


@dataclass(frozen=True)
class Sheet:
    """The cells of a file's data rows, with decimal points."""

    name: str
    headings: list[str]
    units: list[str]
    lines: list[int]
    rows: list[list[str]]  # but for those in `bulk`
    dates: list[tuple[str, list[str]]]  # the heading and cells of each column of dates
    order: str | None = None  # of day and month, if the header states it
    epoch: datetime | None = None  # of a workbook's serial dates
    null: float = np.nan  # the file's own mark for no data
    title: str = ""  # what stands above a header that was searched for
    bulk: Floats | None = None  # the last rows, if they are many and plain
    _numbers: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    def index(self, heading: str) -> int:
        folded = [each.casefold() for each in self.headings]
        if folded.count(heading.casefold()) != 1:
            remedy = choices(heading, filter(None, self.headings))
            raise ValueError(f"{self.name} needs one column {shown(heading)}; {remedy}")
        return folded.index(heading.casefold())

    def place(self, row: int) -> str:
        return f"{self.name}:{self.lines[row]}: "

    def chosen(self, heading: str | None, taken: Collection[int]) -> int:
        """The column of values: that of this name, or else the only one that is left."""
        others = [index for index in range(len(self.headings)) if index not in taken]
        if heading is None and len(others) != 1:
            remedy = choices("", filter(None, (self.headings[index] for index in others)))
            count = "several columns" if others else "no column"
            raise ValueError(f"{self.name} has {count} of values; name one with column: ({remedy})")
        return others[0] if heading is None else self.index(heading)

    def clocks(self) -> list[int]:
        """The columns of times since the start: by their name, and then by their unit."""
        found = [i for i, heading in enumerate(self.headings) if heading.casefold() == "time"]
        for i, heading in enumerate(self.headings):
            # Only whole headings count, as in "days": "rate_l/s" ends in a time too.
            unit = self.units[i] or (heading if len(heading) > 2 else "")
            found += [i] if heading == "t" or is_unit_of(unit, TIME) else []
        return list(dict.fromkeys(found))

    def filled(self, index: int) -> Ints:
        """The rows that have a value in this column, and no mark for no data."""
        written = self.bare_numbers(index)
        rows = np.flatnonzero(~marked(written) & (written != self.null))
        return np.array([i for i in rows if self.rows[i][index].casefold() not in _MISSING], int)

    def only(self, rows: Ints) -> Self:
        return replace(self, lines=[self.lines[i] for i in rows], rows=[self.rows[i] for i in rows])

    def is_bare(self, index: int, kind: Kind) -> bool:
        """Whether neither the header nor the cells give a column's unit."""
        plain = not np.isnan(self.bare_numbers(index)).any()
        return plain and not self._unit(index, kind, needed=False)

    def position(self, index: int) -> str:
        """A column as a message names it."""
        named = self.dates and self.headings[index]
        return shown(named) if named else str(index + 1 + len(self.dates))

    def about_bare(self, index: int, kind: Kind, key: str) -> str:
        return (
            f"{self.name}, column {self.position(index)}, names no unit that is known, so it is "
            f"read in {kind.unit}; give one in brackets in the header, or as {key}:"
        )

    def _unit(self, index: int, kind: Kind, *, needed: bool) -> str:
        try:
            return self.units[index] or unit_in(self.headings[index], self.headings, kind)
        except UnclearUnit:
            if needed and not np.isnan(self.bare_numbers(index)).all():
                raise
            return ""

    def bare_numbers(self, index: int) -> Floats:
        """A column as it is written, with NaN for each cell that is more or less than a number."""
        if index not in self._numbers:
            cells = (row[index] for row in self.rows)
            numbers = [float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in cells]
            self._numbers[index] = np.append(
                numbers, () if self.bulk is None else self.bulk[:, index]
            )
        return self._numbers[index]

    def column(self, index: int, kind: Kind, unit: str | None = None) -> tuple[Floats, bool]:
        """A column in SI, and whether it has the kind's second dimension."""
        try:
            own = self._unit(index, kind, needed=not unit)
            default = parse_unit(own or unit or "", kind)
            if unit and default != parse_unit(unit, kind):
                raise ValueError(f"it is in {own}, but the case says {unit}")
        except ValueError as error:
            raise ValueError(f"{self.name}, column {self.position(index)}: {error}") from None
        with np.errstate(over="ignore"):
            values = self.bare_numbers(index) * default.scale + default.offset
        bare = np.isfinite(values)
        dimensions = {default.other} if values[bare].any() else set()
        for number in np.flatnonzero(~bare):
            try:
                values[number], used = _cell(self.rows[number][index], kind, default)
            except ValueError as error:
                raise ValueError(f"{self.name}:{self.lines[number]}: {error}") from None
            dimensions |= {used.other} if values[number] else set()
        if len(dimensions) > 1:
            raise ValueError(f"{self.name} mixes volume rates and mass rates; use one of them")
        return values, True in dimensions


def _cell(text: str, kind: Kind, default: Unit) -> tuple[float, Unit]:
    if not text:
        raise ValueError("a value is missing")
    if _NUMBER.fullmatch(text):
        value, unit = float(text) * default.scale + default.offset, default
    else:
        value, unit = parse_quantity(text, kind)
    if not np.isfinite(value):
        raise ValueError(f"{shown(text)} is not a finite number")
    return value, unit
