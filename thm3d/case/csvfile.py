"""Numeric CSV files, as spreadsheets in any language save them."""

import csv
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from thm3d.case import limits
from thm3d.case.bulk import plain_rows
from thm3d.case.date_columns import date_columns
from thm3d.case.dates import is_date, stated_order
from thm3d.case.kinds import LENGTH, TIME
from thm3d.case.separators import LEADING_NUMBER, Rows, plain_numbers
from thm3d.case.sheet import DATE_HEADING, Sheet
from thm3d.case.text import read_text
from thm3d.case.units import is_unit, is_unit_of, plain_symbols
from thm3d.case.workbook import UNSOLVED, is_workbook, read_workbook
from thm3d.errors import choices

_HEADING = re.compile(r"([^\[(]*)[\[(](.*)[\])]([^\])]*)")
_AXIS = re.compile(r"(x|y|z|time)(?: in |[ _/])+(.+)", re.IGNORECASE)
# A spreadsheet's errors start with # too, and stand for a value.
_COMMENT = re.compile(
    r'[ "]*(?:```|#(?!DIV/0!|N/A|N[AU]ME?[?!]|NULL!|NV\b|REF!|VALUE!|WERT!|#+[,;\t]))'
)
_FORMAT = re.compile(r"(?i)(?=.*(yy|jj|hh))[-dtmyjhs./: ]+|date|b?rkb")  # in a row of units
_DELIMITERS = ";\t,|"
_QUOTED = re.compile(r'(?<![^\n;\t,| ])"[^"]*+(?:""[^"]*+)*+"(?= *(?:[\n;\t,|]|$))')
_ROW = re.compile(r" *[-+.0-9][-+.,:/0-9eE]* *[;\t,| ] *[-+]?[.,]?[0-9]")
_HEAD = 1000  # lines that are read one by one; the later half must be plain for the rest not to be


def read_sheet(
    path: Path,
    *,
    bulk: bool = False,
    header: re.Pattern[str] | None = None,
    page: str | None = None,
) -> Sheet:
    """With `bulk`, a long file may keep only its first rows as text. `page` is a workbook's sheet.

    A line above the data that matches `header` ends the title, whatever that holds.
    """

    def parsed(text: str) -> Sheet:
        if header and (parts := _below_title(text, header)):
            return replace(parse_sheet(parts[1], path.name, headed=True), title=parts[0])
        return (bulk and _long_sheet(text, path.name)) or parse_sheet(text, path.name)

    try:
        if is_workbook(path):
            texts, epoch = read_workbook(path, page)
            return replace(_only_table(texts, parsed), epoch=epoch)
        if page:
            raise ValueError("it is no workbook, and so has no sheets")
        return parsed(read_text(path, limits.TABLE_BYTES))
    except ValueError as error:
        named = str(error).startswith(path.name + ":")
        raise ValueError(str(error) if named else f"{path}: {error}") from None


def _only_table(texts: dict[str, str], parsed: Callable[[str], Sheet]) -> Sheet:
    """Sheets of remarks do not count. One with a faulty table does."""
    rows = {title: text.split("\n", _HEAD)[:_HEAD] for title, text in texts.items()}
    tables = [
        title
        for title in texts
        if sum(_is_row(line.split("\t")) for line in rows[title]) > 1 or len(texts) == 1
    ]
    if len(tables) != 1:
        raise ValueError(f"name one of its sheets with sheet:; {choices('', tables or texts)}")
    if UNSOLVED in texts[tables[0]]:
        raise ValueError(
            "its formulas have no stored results; open it in a spreadsheet and save it"
        )
    return parsed(texts[tables[0]])


def _is_row(cells: list[str]) -> bool:
    return (
        sum(_is_numeric(cell.strip('"')) or is_date(cell) or cell == UNSOLVED for cell in cells) > 1
    )


def _below_title(text: str, header: re.Pattern[str]) -> tuple[str, str] | None:
    lines = text.split("\n", _HEAD)
    found = [i for i, line in enumerate(lines[:_HEAD]) if header.match(line[:1000])]
    for at in (at for at in reversed(found) if not _ROW.match(lines[at].lstrip('\t"'))):
        if sum(bool(_ROW.search(line[:1000])) for line in lines[at + 1 : at + 8]) > 1:
            rest = [lines[at].lstrip("# "), *lines[at + 1 :]]
            return "\n".join(lines[:at]), "\n" * at + "\n".join(rest)
    return None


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
    if sheet.dates:
        return None
    width, count = len(sheet.headings), len(shared)
    careful = np.column_stack([sheet.bare_numbers(i)[-count:] for i in range(width)])
    if not np.array_equal(careful, rows[:count, -width:]):
        return None
    lines = [*sheet.lines, *range(_HEAD + 1, _HEAD + 1 + len(rows) - count)]
    return replace(sheet, lines=lines, bulk=rows[count:, -width:])


def parse_sheet(text: str, name: str, *, headed: bool = False) -> Sheet:
    """Skip a title, comments and empty rows; find the header, delimiter and decimal mark.

    If `headed`, the first line is known to be the header.
    """
    every = _records(plain_symbols(text), name)
    lines = [pair for pair in every if pair[1].strip(' \t,;"') and not _COMMENT.match(pair[1])]
    if not lines:
        raise ValueError(f"{name}: the file holds no rows")
    sample = [line for _, line in lines[-50:] if LEADING_NUMBER.match(line.lstrip(' "'))]
    options = (_delimiter(*sample), _delimiter(*sample[-1:]), _delimiter(lines[-1][1]))
    delimiter = next((mark for mark in options if mark != " "), " ")
    # With many gaps, most rows are a time alone. Spaces would close the gaps in the others.
    filled = [line for line in sample if not _lacks_values([line.strip()])]
    delimiter = _delimiter(*filled) if delimiter == " " else delimiter
    rows = [(number, _split(line, delimiter, f"{name}:{number}")) for number, line in lines]
    first = _first_dated(rows)
    if first is None:
        first = next((i for i in range(len(rows)) if _starts_data(rows[i : i + 2])), None)
    if first is None:  # dated rows, of which no two in turn have values
        first = next(
            (i for i, (_, own) in enumerate(rows) if is_date(own[0]) and _is_row(own)), None
        )
    if first is None:
        raise ValueError(f"{name}: it needs rows of two or more numbers, and has none")
    width = len(rows[first][1])
    # Rows that lack their values, right below a header, are data too.
    while first > 1 and _lacks_values(rows[first - 1][1]):
        first -= 1
    above, data = [cells for _, cells in rows[:first]], rows[first:]
    if headed and above:
        above = _with_units_row(
            above, lines[0], max(len(cells) for _, cells in data), delimiter, name
        )
        width = len(above[0])
    elif above and 1 < len(above[-1]) and (len(above[-1]) > width or delimiter == ","):
        width = (
            len(above[-1])
            if len(above) == 1 or not all(is_unit(c) or _FORMAT.fullmatch(c) for c in above[-1])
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
    dates = date_columns(data, headings, units, name)
    kept = [
        i for i in range(width) if i not in dates and any(_is_numeric(row[i]) for _, row in data)
    ]
    least = 1 if dates else 2
    if len(kept) > least and kept[0] == 0 and any(headings) and not headings[0]:
        kept = kept[1:]
    if len(kept) < least:
        wanted = (
            "a column of numbers beside its dates" if dates else "two or more columns of numbers"
        )
        raise ValueError(f"{name}:{data[0][0]}: it needs {wanted}")
    data = [(number, [cells[i] for i in kept]) for number, cells in data]
    # Whatever stands above the header is dropped, so be sure that it is a header.
    known = {"t", "time", "x", "y", "z"} & set(map(str.casefold, headings))
    if not any(units) and not known and not any(map(DATE_HEADING.fullmatch, headings)):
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
        [(headings[i], cells) for i, cells in dates.items()],
        order=stated_order(" ".join(row[i] for row in above[-2:] for i in dates if i < len(row))),
    )


def _with_units_row(
    above: list[list[str]], line: tuple[int, str], width: int, delimiter: str, name: str
) -> list[list[str]]:
    """A known header, with the row below it as its units, however odd they are."""
    header, *others = (cells for cells in above if "".join(cells).strip("-=_ "))
    if delimiter == " " and len(header) != width:  # some headings have two words
        header = re.split(r"\s\s+", line[1].strip())
        if len(header) != width:
            raise ValueError(f"{name}:{line[0]}: this header does not match the {width} columns")
    if others and delimiter == " " and len(others[-1]) != width:
        raise ValueError(f"{name}:{line[0] + 1}: these units do not match the {width} columns")
    units = (unit.strip("[]()") for unit in (others[-1] if others else ()))
    pairs = itertools.zip_longest(header, units, fillvalue="")
    return [[f"{own} [{unit}]" if unit and not _heading(own)[1] else own for own, unit in pairs]]


def _first_dated(rows: Rows) -> int | None:
    """Where the data begin, if they are dated: a title may hold any numbers, and a date too."""
    column = next((i for i, cell in enumerate(rows[-1][1]) if is_date(cell)), None)
    if column is None or not any(map(_is_numeric, rows[-1][1])):
        return None

    def dated(row: int) -> bool:
        cells = rows[min(row, len(rows) - 1)][1]
        return len(cells) > max(column, 1) and is_date(cells[column])

    first = next((i for i in range(len(rows)) if dated(i) and dated(i + 1)), len(rows) - 1)
    if any(_is_row(cells) and len(cells) > column for _, cells in rows[: max(first - 2, 0)]):
        return None  # these may be rows of data, which must not be dropped
    while first and (any(map(_is_numeric, rows[first - 1][1])) or dated(first - 1)):
        first -= 1
    return first


def _lacks_values(cells: list[str]) -> bool:
    return is_date(cells[0]) or (len(cells) == 1 and _is_numeric(cells[0]))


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
        units = ["" if _FORMAT.fullmatch(unit) else unit for unit in units]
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
