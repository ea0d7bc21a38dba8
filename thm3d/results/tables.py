"""The CSV tables of a run, which one rank appends to."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from thm3d.case.dates import date_text
from thm3d.results.folder import TABLES, owned_files, writing
from thm3d.results.units import OutputUnits

# A cell is text, a count, nothing, or a number (or nothing) with its quantity.
Cell = str | int | tuple[float | None, str] | None
Row = Mapping[str, Cell]
_GROWN = ("probes", "wells")  # earlier releases wrote fewer columns, and a restart keeps to those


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
        self._headings: dict[str, list[str]] = {}

    def add(self, table: str, rows: Iterable[Row]) -> None:
        self._waiting.setdefault(table, []).extend(map(self._dated, rows))

    def _dated(self, row: Row) -> Row:
        start, time = self._units.start, row.get("time")
        if not start or not isinstance(time, tuple):
            return row
        heading = f"date [{start.tzname()}]" if start.tzinfo else "date"
        return {"time": time, heading: date_text(start, time[0] or 0.0), **row}

    def flush(self) -> None:
        """Rows that cannot be written go on waiting, so that no checkpoint is written without them."""
        for table, rows in [(table, rows) for table, rows in self._waiting.items() if rows]:
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            if not self.sizes.get(table):
                writer.writerow(self._heading(name, cell) for name, cell in rows[0].items())
            elif table in self._headings:
                names = {self._heading(name, cell): name for name, cell in rows[0].items()}
                rows = [
                    {h: row.get(names.get(h, "")) for h in self._headings[table]} for row in rows
                ]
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
            del self._waiting[table]

    def rewind(self, sizes: dict[str, int]) -> None:
        """Drop the rows that came after a checkpoint."""
        for table in TABLES:
            path = self._folder / f"{table}.csv"
            if path.exists() and path.name in owned_files(self._folder):
                with writing(path), path.open("r+b") as file:
                    # If it was cut short since, half a row must not run into the next.
                    kept = file.read(sizes.get(table, 0))
                    self.sizes[table] = kept.rfind(b"\n") + 1
                    file.truncate(self.sizes[table])
                if table in _GROWN and self.sizes[table]:
                    text = io.StringIO(kept.decode(errors="replace"), newline="")
                    self._headings[table] = next(csv.reader(text))

    def _heading(self, name: str, cell: object) -> str:
        unit = self._units.name(cell[1]) if isinstance(cell, tuple) else ""
        return as_text(f"{name} [{unit}]" if unit else name)

    def _cell(self, cell: Cell) -> str:
        if isinstance(cell, tuple):
            value, quantity = cell
            return "" if value is None else f"{float(self._units.convert(value, quantity)):.12g}"
        return as_text(cell) if isinstance(cell, str) else "" if cell is None else str(cell)
