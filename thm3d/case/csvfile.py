"""Numeric CSV files, as spreadsheets in any language save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.kinds import LENGTH, TIME, Kind
from thm3d.case.text import read_text
from thm3d.case.units import NUMBER, Unit, is_unit, parse_quantity, parse_unit, plain_symbols
from thm3d.errors import choices, shown

_LEADING_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_NUMBER = re.compile(NUMBER)
_HEADING = re.compile(r"([^\[(]*)[\[(](.*)[\])]([^\])]*)")
_AXIS = re.compile(r"(x|y|z|time)(?: in |[ _/])+(.+)", re.IGNORECASE)
_DATE = re.compile(r"[0-9]{1,4}([-/.])(?:[0-9]{1,2}|[A-Za-z]{3})\1[0-9]{1,4}(?:[ T].*)?")
# A spreadsheet's errors start with # too, and stand for a value.
_COMMENT = re.compile(
    r'[ "]*(?:```|#(?!DIV/0!|N/A|N[AU]ME?[?!]|NULL!|NV\b|REF!|VALUE!|WERT!|#+[,;\t]))'
)
_DELIMITERS = ";\t,|"
_NO_DATES = "dates are not read; give the time since the start, in a column such as time [day]"


@dataclass(frozen=True)
class Sheet:
    """The cells of a file's data rows, with decimal points."""

    name: str
    headings: list[str]
    units: list[str]
    lines: list[int]
    rows: list[list[str]]
    dated: bool  # a column of dates was left out

    def index(self, heading: str) -> int:
        folded = [each.casefold() for each in self.headings]
        if folded.count(heading.casefold()) != 1:
            remedy = choices(heading, filter(None, self.headings))
            raise ValueError(f"{self.name} needs one column {shown(heading)}; {remedy}")
        return folded.index(heading.casefold())

    def clock(self) -> int:
        """The column of times: by its name, or else by its unit, or else the first."""
        found = [i for i, heading in enumerate(self.headings) if heading.casefold() == "time"]
        for i, heading in enumerate(self.headings):
            # Only whole headings count, as in "days": "rate_l/s" ends in a time too.
            unit = self.units[i] or (heading if len(heading) > 2 else "")
            found += [i] if heading == "t" or _is(unit, TIME) else []
        if self.dated and not found:
            raise ValueError(f"{self.name}: {_NO_DATES}")
        return found[0] if found else 0

    def is_bare(self, index: int, kind: Kind) -> bool:
        """Whether neither the header nor the cells give a column's unit."""
        return not self._unit(index, kind) and all(_NUMBER.fullmatch(r[index]) for r in self.rows)

    def _unit(self, index: int, kind: Kind) -> str:
        """Failing brackets, a heading may end in its unit: "time in days", "t/d", "rate_m3_h"."""
        if self.units[index]:
            return self.units[index]
        heading = re.sub("[ _]per[ _]", "/", self.headings[index][-60:])
        starts = [0, *(mark.end() for mark in re.finditer("[ _/]", heading))]
        endings = (heading[start:].replace("_", "/") for start in reversed(starts))
        return next((ending for ending in endings if _is(ending, kind)), "")

    def column(self, index: int, kind: Kind, unit: str | None = None) -> tuple[Floats, bool]:
        """A column in SI, and whether it has the kind's second dimension."""
        try:
            default = parse_unit(self._unit(index, kind) or unit or "", kind)
            if unit and default != parse_unit(unit, kind):
                raise ValueError(f"it is in {self._unit(index, kind)}, but the case says {unit}")
        except ValueError as error:
            raise ValueError(f"{self.name}, column {index + 1}: {error}") from None
        values, dimensions = np.empty(len(self.rows)), set()
        for number, row in enumerate(self.rows):
            try:
                values[number], used = _cell(row[index], kind, default)
            except ValueError as error:
                raise ValueError(f"{self.name}:{self.lines[number]}: {error}") from None
            dimensions |= {used.other} if values[number] else set()
        if len(dimensions) > 1:
            raise ValueError(f"{self.name} mixes volume rates and mass rates; use one of them")
        return values, True in dimensions


def _is(unit: str, kind: Kind) -> bool:
    try:
        parse_unit(unit, kind)
    except ValueError:
        return False
    return unit not in ("", "-")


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


def read_sheet(path: Path) -> Sheet:
    try:
        return parse_sheet(read_text(path, limits.TABLE_BYTES), path.name)
    except ValueError as error:
        named = str(error).startswith(path.name + ":")
        raise ValueError(str(error) if named else f"{path}: {error}") from None


def parse_sheet(text: str, name: str) -> Sheet:
    """Skip a title, comments and empty rows; find the header, delimiter and decimal mark."""
    every = list(enumerate(plain_symbols(text).split("\n"), 1))
    lines = [pair for pair in every if pair[1].strip(' \t,;"') and not _COMMENT.match(pair[1])]
    if not lines:
        raise ValueError(f"{name}: the file holds no rows")
    sample = next((line for _, line in lines[::-1] if _LEADING_NUMBER.match(line)), lines[-1][1])
    delimiter = _delimiter(sample if _delimiter(sample) != " " else lines[-1][1])
    rows = [(number, _split(line, delimiter, f"{name}:{number}")) for number, line in lines]
    first = next((i for i in range(len(rows)) if _starts_data(rows[i : i + 2])), None)
    if first is None:
        raise ValueError(f"{name}: it needs rows of two or more numbers, and has none")
    width = len(rows[first][1])
    # Rows that lack their values, right below a header, are data too.
    while first > 1 and len(rows[first - 1][1]) == 1 and _is_numeric(rows[first - 1][1][0]):
        first -= 1
    above, data = [cells for _, cells in rows[:first]], rows[first:]
    if above and 1 < len(above[-1]) and (len(above[-1]) > width or delimiter == ","):
        width = (
            len(above[-1])
            if len(above) == 1 or not all(map(is_unit, above[-1]))
            else len(above[-2])
        )
    for number, cells in data:
        if len(cells) > width:
            raise ValueError(
                f"{name}:{number}: {len(cells)} values, not {width}; decimal commas need ; between columns"
            )
        cells += [""] * (width - len(cells))
    headings, units = _header(above or _commented_header(every[: data[0][0] - 1], width), width)
    if not any(headings) and any("[" in cell for cells in above for cell in cells):
        raise ValueError(
            f"{name}:{rows[first - 1][0]}: this header does not match the {width} columns below it"
        )
    # Left out: columns of remarks, empty ones, and a row index, which has no heading.
    dates = [i for i in range(width) if _DATE.fullmatch(data[0][1][i])]
    kept = [
        i for i in range(width) if i not in dates and any(_is_numeric(row[i]) for _, row in data)
    ]
    kept = (
        kept[1:] if len(kept) > 2 and kept[0] == 0 and any(headings) and not headings[0] else kept
    )
    if len(kept) < 2:
        cause = _NO_DATES if dates else "it needs two or more columns of numbers"
        raise ValueError(f"{name}:{data[0][0]}: {cause}")
    data = [(number, [cells[i] for i in kept]) for number, cells in data]
    if delimiter == ";" and not any("," in cell for _, cells in data for cell in cells):
        _refuse_thousands_points(data, name)
    lines_used = [number for number, _ in data]
    return Sheet(
        name,
        [headings[i] for i in kept],
        [units[i] for i in kept],
        lines_used,
        _with_points(data, name),
        bool(dates),
    )


def _delimiter(line: str) -> str:
    return next((mark for mark in _DELIMITERS if mark in line.strip()), " ")


def _commented_header(lines: list[tuple[int, str]], width: int) -> list[list[str]]:
    """NumPy and gnuplot write the header as the last comment above the data."""
    for number, line in [(n, line.strip("# ")) for n, line in lines if line.strip("# ")][-1:]:
        cells = _split(line[:10_000], _delimiter(line), f"line {number}")
        if len(cells) == width and all(is_unit(_heading(cell)[1]) for cell in cells):
            return [cells]
    return []


def _split(line: str, delimiter: str, place: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its heading
        line = re.sub(r"(?<=\w) (?=[\[(])", "", " ".join(line.split()))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{place}: {error}") from None
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(cell: str) -> bool:
    match = _LEADING_NUMBER.match(cell)
    return bool(match and (match.end() == len(cell) or is_unit(cell[match.end() :].strip())))


def _starts_data(two_rows: list[tuple[int, list[str]]]) -> bool:
    """A row with a number starts the data, unless it is a title, with a header below it."""
    return len(two_rows[0][1]) > 1 and all(any(map(_is_numeric, cells)) for _, cells in two_rows)


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """Units stand in brackets after the headings, or in a row below them."""
    if len(above) > 1 and len(above[-2]) >= width and len(above[-1]) > 1:
        units = [cell.strip("[]()") for cell in [*above[-1], *[""] * width][:width]]
        if all(map(is_unit, units)):
            named = [_heading(cell) for cell in above[-2][:width]]
            return [name for name, _ in named], [
                own or unit for (_, own), unit in zip(named, units, strict=True)
            ]
    if any(
        "[" in cell for cells in above[:-1] for cell in cells if len(cells) >= width
    ) and "[" not in "".join(above[-1]):
        above = above[:-1]  # a row of remarks under the header
    if not above or len(above[-1]) < width:
        return [""] * width, [""] * width
    named = [_heading(cell) for cell in above[-1][:width]]
    return [name for name, _ in named], [unit for _, unit in named]


def _heading(cell: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^\[]*)\[(.*)\]()", cell[:200]) or _HEADING.fullmatch(cell[:200])
    if match and (not match[3] or is_unit(match[2])):
        return match[1].strip(" /") + match[3], match[2]
    axis = _AXIS.fullmatch(cell[:200])
    if axis and _is(axis[2], TIME if axis[1].casefold() == "time" else LENGTH):
        return axis[1], axis[2]
    return cell, ""


def _refuse_thousands_points(data: list[tuple[int, list[str]]], name: str) -> None:
    """Where semicolons part the columns, 500 and 1.000 in one column are likely whole numbers."""
    pointed = [(n, i, cell) for n, cells in data for i, cell in enumerate(cells) if "." in cell]
    if pointed and all(re.fullmatch(r"-?[1-9][0-9]{0,2}(\.[0-9]{3})+", c) for _, _, c in pointed):
        number, column, cell = pointed[0]
        if any(cells[column].isdigit() for _, cells in data):
            raise ValueError(
                f"{name}:{number}: {shown(cell)} is ambiguous, because its point may mark decimals "
                "or thousands; use no thousands separators, and drop or add a decimal"
            )


def _with_points(data: list[tuple[int, list[str]]], name: str) -> list[list[str]]:
    commas = [(number, cell) for number, cells in data for cell in cells if "," in cell]
    if not commas:
        return [cells for _, cells in data]
    number, cell = commas[0]
    if any("." in cell for _, cells in data for cell in cells):
        raise ValueError(
            f"{name}:{number}: {shown(cell)} is ambiguous, because the numbers hold both points "
            "and commas; use one decimal mark, and no thousands separators"
        )
    if all(re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+", cell) for _, cell in commas):
        raise ValueError(
            f"{name}:{number}: {shown(cell)} is ambiguous, because its comma may mark decimals or "
            "thousands; use a decimal point, and no thousands separators"
        )
    return [[cell.replace(",", ".") for cell in cells] for _, cells in data]
