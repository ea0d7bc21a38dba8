"""The tables of a study, for the terminal and as CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from thm3d.results.folder import replace_text
from thm3d.results.tables import as_text


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    cells = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    replace_text(path, text.getvalue())


def aligned(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("   ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit and unit != "case units" else name


def grouped(messages: Iterable[tuple[int, str]]) -> list[tuple[list[int], str]]:
    """Numbered messages that differ only in their figures, each group with its first."""
    groups: dict[str, tuple[dict[int, None], str]] = {}
    for number, message in messages:
        shape = re.sub(r"-?\b[0-9][-+0-9.,e]*", "", message)
        groups.setdefault(shape, ({}, message))[0][number] = None
    return [(list(numbers), message) for numbers, message in groups.values()]
