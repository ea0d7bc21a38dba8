"""The sheets of an Excel workbook, as the text of a table."""

import contextlib
import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from thm3d.case import limits
from thm3d.errors import choices, shown

EPOCH = datetime.datetime(1899, 12, 30)  # day 0, for serial numbers from March 1900 on
_Rows = list[list[Any]]


class _Refusal(ValueError):
    """Ours, among the many errors that a damaged file brings out of openpyxl."""


def is_workbook(path: Path) -> bool:
    """By its content, since exports often have the wrong ending."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise ValueError(
                "it is an old or a locked workbook; save it as .xlsx, with no password"
            )
        return start == b"PK\x03\x04"
    return False


def read_workbook(path: Path, name: str | None) -> tuple[dict[str, str], datetime.datetime]:
    """The sheet of this name, or all that are visible, and the day from which dates count."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
                raise _Refusal(
                    f"it unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes"
                )
        sheets, epoch = _cells(path, name, results=False)
        if any(any(_formulas(rows)) for rows in sheets.values()):
            written, sheets = sheets, _cells(path, name, results=True)[0]
            for title, rows in written.items():
                _mark_unsolved(list(_formulas(rows)), sheets[title])
    except _Refusal:
        raise
    except Exception:
        raise ValueError("it is damaged, or no Excel workbook; save it as .xlsx or CSV") from None
    return {
        title: "\n".join("\t".join(map(_text, row)) for row in rows)
        for title, rows in sheets.items()
    }, epoch


def _cells(
    path: Path, name: str | None, *, results: bool
) -> tuple[dict[str, _Rows], datetime.datetime]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)
        chosen = [
            sheet
            for sheet in book.worksheets
            if (
                sheet.title.casefold() == name.casefold()
                if name
                else sheet.sheet_state == "visible"
            )
        ]
        if name and not chosen:
            raise _Refusal(f"it has no sheet {shown(name)}; {choices(name, book.sheetnames)}")
        sheets: dict[str, _Rows] = {}
        count = 0
        for sheet in chosen:
            sheet.reset_dimensions()  # some programs state them wrongly
            sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                if (count := count + len(row) + 1) > limits.WORKBOOK_CELLS:
                    raise _Refusal(f"it has more than the limit of {limits.WORKBOOK_CELLS:,} cells")
                sheets[sheet.title].append(list(row))
        return sheets, book.epoch


def _formulas(rows: _Rows) -> Iterator[tuple[int, int]]:
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if str(cell).startswith("=") or type(cell).__name__.endswith("Formula"):
                yield i, j


def _mark_unsolved(formulas: list[tuple[int, int]], rows: _Rows) -> None:
    """A script that writes formulas stores no results. One empty result is only an empty cell."""
    if all(rows[i][j] is None for i, j in formulas):
        for i, j in formulas:
            rows[i][j] = UNSOLVED


UNSOLVED = "=unsolved"


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.datetime):
        # The hour 24:00 is stored as day 1.
        return "24:00" if cell == datetime.datetime(1900, 1, 1) else cell.isoformat(" ")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float):  # 1.234 must not pass for a thousand and more
        return re.sub(r"(\.[0-9]{3})$", r"\g<1>0", repr(cell))
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if re.search('[;,|"]', text) else text
