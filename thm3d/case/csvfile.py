"""Numeric CSV files, as spreadsheets in any language save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.kinds import Kind
from thm3d.case.text import read_text
from thm3d.case.units import NUMBER, Unit, is_unit, parse_quantity, parse_unit, plain_symbols
from thm3d.errors import choices, shown

_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?[0-9]")
_NUMBER = re.compile(NUMBER)
_HEADING = re.compile(r"([^\[(]*)[\[(](.*)[\])]")


@dataclass(frozen=True)
class Sheet:
    """The cells of a file's data rows, with decimal points."""

    name: str
    headings: list[str]
    units: list[str]
    lines: list[int]
    rows: list[list[str]]

    def index(self, heading: str) -> int:
        folded = [each.casefold() for each in self.headings]
        if folded.count(heading.casefold()) != 1:
            remedy = choices(heading, filter(None, self.headings))
            raise ValueError(f"{self.name} needs one column {shown(heading)}; {remedy}")
        return folded.index(heading.casefold())

    def _unit(self, index: int, kind: Kind) -> str:
        """Failing brackets, a heading's last word may be its unit: "time in days", "rate_l/s"."""
        if self.units[index]:
            return self.units[index]
        word = re.split("[ _]", self.headings[index])[-1]
        try:
            parse_unit(word, kind)
        except ValueError:
            return ""
        return word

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
    lines = [
        (number, plain_symbols(line))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not line.lstrip(' "').startswith("#")
    ]
    if not lines:
        raise ValueError(f"{name}: the file holds no rows")
    delimiter = next((mark for mark in ";\t,|" if mark in lines[-1][1].strip()), " ")
    rows = [(number, _split(line, delimiter, f"{name}:{number}")) for number, line in lines]
    if all(not cells[0] for _, cells in rows[-2:]):
        rows = [(number, cells[1:]) for number, cells in rows if len(cells) > 1]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise ValueError(f"{name}: no row holds two or more numbers")
    above, data = [cells for _, cells in rows[:first]], rows[first:]
    if above and _NUMBER.fullmatch(above[-1][0]) and len(above[-1]) > 1:
        raise ValueError(f"{name}:{rows[first - 1][0]}: {shown(above[-1][1])} is not a number")
    if above and not above[-1][0] and len(above[-1]) == len(data[0][1]) > 2:  # a row index
        above, data = [cells[1:] for cells in above], [(n, cells[1:]) for n, cells in data]
    width = len(data[0][1])
    headings, units = _header(above, width)
    if above and 1 < len(above[-1]) < width and delimiter == "," and not any(headings):
        width = len(above[-1])
    elif above and not any(headings) and "[" in "".join(above[-1]):
        raise ValueError(
            f"{name}:{rows[first - 1][0]}: this header does not match the {width} columns below it"
        )
    for number, cells in data:
        if len(cells) != width:
            cause = "; decimal commas need ; between columns" if len(cells) > width else ""
            raise ValueError(f"{name}:{number}: {len(cells)} values, not {width}{cause}")
    return Sheet(name, headings, units, [number for number, _ in data], _with_points(data, name))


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


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and all(_STARTS_AS_NUMBER.match(cell) for cell in cells)


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """Units stand in brackets after the headings, or in a row below them."""
    if len(above) > 1 and len(above[-2]) >= width and len(above[-1]) > 1:
        units = [cell.strip("[]()") for cell in [*above[-1], *[""] * width][:width]]
        if all(map(is_unit, units)):
            return above[-2][:width], units
    if not above or len(above[-1]) < width:
        return [""] * width, [""] * width
    matches = [(cell, _HEADING.fullmatch(cell[:200])) for cell in above[-1][:width]]
    headings = [match[1].strip(" /") if match else cell for cell, match in matches]
    return headings, [match[2] if match else "" for _, match in matches]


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
