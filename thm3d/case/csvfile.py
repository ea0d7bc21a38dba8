"""Numeric CSV files, as spreadsheets in any language save them."""

import csv
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.bulk import plain_rows
from thm3d.case.headings import UnclearUnit, unit_in
from thm3d.case.kinds import LENGTH, TIME, Kind
from thm3d.case.separators import LEADING_NUMBER, plain_numbers
from thm3d.case.text import read_text
from thm3d.case.units import (
    NUMBER,
    Unit,
    is_unit,
    is_unit_of,
    parse_quantity,
    parse_unit,
    plain_symbols,
)
from thm3d.errors import choices, shown

_NUMBER = re.compile(NUMBER)
_HEADING = re.compile(r"([^\[(]*)[\[(](.*)[\])]([^\])]*)")
_AXIS = re.compile(r"(x|y|z|time)(?: in |[ _/])+(.+)", re.IGNORECASE)
_DATE = re.compile(r"[0-9]{1,4}([-/.])(?:[0-9]{1,2}|[A-Za-z]{3})\1[0-9]{1,4}(?:[ T].*)?")
# A spreadsheet's errors start with # too, and stand for a value.
_COMMENT = re.compile(
    r'[ "]*(?:```|#(?!DIV/0!|N/A|N[AU]ME?[?!]|NULL!|NV\b|REF!|VALUE!|WERT!|#+[,;\t]))'
)
_DELIMITERS = ";\t,|"
_QUOTED = re.compile(r'(?<![^\n;\t,| ])"[^"]*+(?:""[^"]*+)*+"(?= *(?:[\n;\t,|]|$))')
_ROW = re.compile(r" *[-+.0-9][-+.,:/0-9eE]* *[;\t,| ] *[-+]?[.,]?[0-9]")
_HEAD = 1000  # lines that are read one by one; the later half must be plain for the rest not to be
_NO_DATES = "dates are not read; give the time since the start, in a column such as time [day]"


@dataclass(frozen=True)
class Sheet:
    """The cells of a file's data rows, with decimal points."""

    name: str
    headings: list[str]
    units: list[str]
    lines: list[int]
    rows: list[list[str]]  # but for those in `bulk`
    dated: bool  # a column of dates was left out
    title: str = ""  # what stands above a header that was searched for
    bulk: Floats | None = None  # the last rows, if they are many and plain
    _numbers: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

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
            found += [i] if heading == "t" or is_unit_of(unit, TIME) else []
        if self.dated and not found:
            raise ValueError(f"{self.name}: {_NO_DATES}")
        return found[0] if found else 0

    def is_bare(self, index: int, kind: Kind) -> bool:
        """Whether neither the header nor the cells give a column's unit."""
        plain = not np.isnan(self.bare_numbers(index)).any()
        return plain and not self._unit(index, kind, needed=False)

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
            raise ValueError(f"{self.name}, column {index + 1}: {error}") from None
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


def read_sheet(path: Path, *, bulk: bool = False, header: re.Pattern[str] | None = None) -> Sheet:
    """With `bulk`, a long file may keep only its first rows as text.

    The last of the first lines that matches `header` ends the title, whatever that holds.
    """
    try:
        text = read_text(path, limits.TABLE_BYTES)
        title, text = _below_title(text, header) if header else ("", text)
        sheet = (bulk and _long_sheet(text, path.name)) or parse_sheet(text, path.name)
        return replace(sheet, title=title)
    except ValueError as error:
        named = str(error).startswith(path.name + ":")
        raise ValueError(str(error) if named else f"{path}: {error}") from None


def _below_title(text: str, header: re.Pattern[str]) -> tuple[str, str]:
    lines = text.split("\n", _HEAD)
    found = [i for i, line in enumerate(lines[:_HEAD]) if header.match(line[:1000])]
    for at in reversed(found):
        if sum(bool(_ROW.search(line[:1000])) for line in lines[at + 1 : at + 8]) > 1:
            rest = [lines[at].lstrip("# "), *lines[at + 1 :]]
            return "\n".join(lines[:at]), "\n" * at + "\n".join(rest)
    return "", text


def _long_sheet(text: str, name: str) -> Sheet | None:
    """If the quick way agrees with the careful one on the lines that both read."""
    *head, rest = text.rstrip("\n").split("\n", _HEAD)
    shared = head[_HEAD // 2 :]
    known = "\n".join(shared)
    if len(head) < _HEAD or (rows := plain_rows(f"{known}\n{rest}", len(known))) is None:
        return None
    try:
        sheet = parse_sheet("\n".join(head), name)
    except ValueError:
        return None
    width, count = len(sheet.headings), len(shared)
    careful = np.column_stack([sheet.bare_numbers(i)[-count:] for i in range(width)])
    if not np.array_equal(careful, rows[:count, -width:]):
        return None
    lines = [*sheet.lines, *range(_HEAD + 1, _HEAD + 1 + len(rows) - count)]
    return replace(sheet, lines=lines, bulk=rows[count:, -width:])


def parse_sheet(text: str, name: str) -> Sheet:
    """Skip a title, comments and empty rows; find the header, delimiter and decimal mark."""
    every = _records(plain_symbols(text), name)
    lines = [pair for pair in every if pair[1].strip(' \t,;"') and not _COMMENT.match(pair[1])]
    if not lines:
        raise ValueError(f"{name}: the file holds no rows")
    sample = [line for _, line in lines[-50:] if LEADING_NUMBER.match(line.lstrip(' "'))]
    options = (_delimiter(*sample), _delimiter(*sample[-1:]), _delimiter(lines[-1][1]))
    delimiter = next((mark for mark in options if mark != " "), " ")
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
    headings, units = _header(above or _commented_header(every, data[0][0], width), width)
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
    # Whatever stands above the header is dropped, so be sure that it is a header.
    if not any(units) and not {"t", "time", "x", "y", "z"} & set(map(str.casefold, headings)):
        for at, (number, cells) in enumerate(rows[:first]):
            if len(cells) > kept[-1] and all(_is_numeric(cells[i]) for i in kept):
                raise ValueError(
                    f"{name}:{rows[at + 1][0]}: this text parts the numbers of line {number} from "
                    "the others; start it with #, or put a remark of several lines in quotes"
                )
    return Sheet(
        name,
        [headings[i] for i in kept],
        [units[i] for i in kept],
        [number for number, _ in data],
        plain_numbers(data, name, delimiter, headed=any(headings)),
        bool(dates),
    )


def _records(text: str, name: str) -> list[tuple[int, str]]:
    """Each row with its first line. A cell in quotes may run over several."""

    def joined(cell: re.Match[str]) -> str:
        first, *others = cell[0].split("\n")
        if not any(map(_ROW.match, others)):
            return cell[0].replace("\n", "\0")
        if first.strip(" \t,;|") == '"':  # a ditto mark
            return cell[0]
        raise ValueError(
            f"{name}:{text.count('\n', 0, cell.start()) + 1}: the quote that opens here takes in "
            "what looks like the next row; close it on this line"
        )

    records, number = [], 1
    for line in (_QUOTED.sub(joined, text) if '"' in text else text).split("\n"):
        records.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    return records


def _delimiter(*lines: str) -> str:
    """The mark that most of these lines hold, outside quotes; a remark may hold any other."""
    bare = [_QUOTED.sub("", line).strip() for line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in _DELIMITERS}
    mark = max(counts, key=counts.__getitem__)
    return mark if 2 * counts[mark] > len(bare) else " "


def _commented_header(lines: list[tuple[int, str]], end: int, width: int) -> list[list[str]]:
    """NumPy and gnuplot write the header as the last comment above the data."""
    above = [(n, line.strip("# ")) for n, line in lines[:end] if n < end and line.strip("# ")]
    for number, line in above[-1:]:
        cells = _split(line[:10_000], _delimiter(line), f"line {number}")
        if len(cells) == width and all(is_unit(_heading(cell)[1]) for cell in cells):
            return [cells]
    return []


def _split(line: str, delimiter: str, place: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its heading
        line = re.sub(r"(?<=\w) (?=[\[(])", "", " ".join(line.split()))
    try:
        if '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:  # several times as fast
            cells = line.split(delimiter)
    except csv.Error as error:
        raise ValueError(f"{place}: {error}") from None
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(cell: str) -> bool:
    match = LEADING_NUMBER.match(cell)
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
    if axis and is_unit_of(axis[2], TIME if axis[1].casefold() == "time" else LENGTH):
        return axis[1], axis[2]
    return cell, ""
