"""The CSV tables of a run, which one rank appends to."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from thm3d.results.folder import TABLES, owned_files, writing
from thm3d.results.units import OutputUnits

# A cell is text, a count, nothing, or a number with its quantity.
Row = Mapping[str, str | int | tuple[float, str] | None]


def as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return (
        "'" + text
        if text.lstrip().startswith(("=", "+", "-", "@", "'")) or text.startswith(("\t", "\r"))
        else text
    )


class Tables:
    """Rows wait in memory until `flush`, so that writing happens where all ranks expect it."""

    def __init__(self, folder: Path, units: OutputUnits) -> None:
        self._folder, self._units = folder, units
        self._waiting: dict[str, list[Row]] = {}
        self.sizes: dict[str, int] = {}

    def add(self, table: str, rows: Iterable[Row]) -> None:
        self._waiting.setdefault(table, []).extend(rows)

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for table, rows in ((table, rows) for table, rows in waiting.items() if rows):
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            if not self.sizes.get(table):
                writer.writerow(self._heading(name, cell) for name, cell in rows[0].items())
            writer.writerows(map(self._cell, row.values()) for row in rows)
            path = self._folder / f"{table}.csv"
            with writing(path):
                try:
                    with path.open("ab") as file:
                        file.write(text.getvalue().encode(errors="replace"))
                except OSError:
                    os.truncate(path, self.sizes.get(table, 0))  # no half row is left
                    raise
                self.sizes[table] = path.stat().st_size

    def rewind(self, sizes: dict[str, int]) -> None:
        """Drop the rows that came after a checkpoint."""
        for table in TABLES:
            path = self._folder / f"{table}.csv"
            if path.exists() and path.name in owned_files(self._folder):
                with writing(path), path.open("r+b") as file:
                    # If it was cut short since, half a row must not run into the next.
                    self.sizes[table] = file.read(sizes.get(table, 0)).rfind(b"\n") + 1
                    file.truncate(self.sizes[table])

    def _heading(self, name: str, cell: object) -> str:
        unit = self._units.name(cell[1]) if isinstance(cell, tuple) else ""
        return as_text(f"{name} [{unit}]" if unit else name)

    def _cell(self, cell: str | int | tuple[float, str] | None) -> str:
        if isinstance(cell, tuple):
            return f"{float(self._units.convert(*cell)):.12g}"
        return as_text(cell) if isinstance(cell, str) else "" if cell is None else str(cell)
