"""Stored results, as arrays, tables and PyVista grids."""

import csv
import json
import os
import re
import xml.etree.ElementTree as xml
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from thm3d.errors import InputError, choices, shown
from thm3d.results.folder import FORMAT, TABLES, owned_files

if TYPE_CHECKING:
    import pyvista

_TEXT_COLUMNS = ("subproblem", "line")


class Maps:
    """Fields on one grid, over time."""

    def __init__(self, path: Path, index: str) -> None:
        self.path = path
        try:
            file = path / index
            self._grids = xml.parse(file).findall("Domain/Grid/Grid") if file.exists() else []
        except (OSError, xml.ParseError):
            raise _not_whole(path) from None

    @property
    def times(self) -> NDArray[np.float64]:
        """The times at which fields were written."""
        return np.array([float(grid.findall("Time")[0].attrib["Value"]) for grid in self._grids])

    @property
    def fields(self) -> list[str]:
        return [
            item.attrib["Name"] for grid in self._grids[:1] for item in grid.findall("Attribute")
        ]

    def points(self, index: int = -1) -> NDArray[np.float64]:
        """(point, 3). Each cell has points of its own, so that jumps are kept."""
        return self._array(index, "Geometry")

    def field(self, name: str, index: int = -1) -> NDArray[Any]:
        """At `times[index]`: for each point a number, a 3-vector or a 3 × 3 tensor.

        "material", "cell" and the maps of faults have one for each of the grid's cells instead.
        """
        if name not in self.fields:
            raise InputError(
                f"{self.path}: no field {shown(name)} was written; {choices(name, self.fields)}"
            )
        values = self._array(index, f"Attribute[@Name='{name}']")
        return values.reshape({1: (-1,), 3: (-1, 3), 9: (-1, 3, 3)}[values.shape[1]])

    def grid(self, index: int = -1) -> "pyvista.UnstructuredGrid":
        """The mesh with every field, at `times[index]`."""
        import pyvista

        cells = self._array(index, "Topology")
        shape = pyvista.CellType[("LINE", "TRIANGLE", "TETRA")[cells.shape[1] - 2]]
        grid = pyvista.UnstructuredGrid({shape: cells}, self.points(index))
        for name in self.fields:
            values = self.field(name, index)
            data = grid.point_data if len(values) == grid.n_points else grid.cell_data
            data[name] = values.reshape(-1, 9) if values.ndim == 3 else values
        return grid

    def _array(self, index: int, holder: str) -> NDArray[Any]:
        if not isinstance(index, int | np.integer):
            raise InputError(f"{shown(index)} is no index; give a position in `times`, not a time")
        if not -len(self._grids) <= index < len(self._grids):
            raise InputError(
                f"{self.path}: there is no time {index}; fields were written at {len(self._grids)} times"
            )
        file, _, dataset = (self._grids[index].findtext(f"{holder}/DataItem") or "").rpartition(":")
        try:
            with h5py.File(self.path / file, "r", locking=False) as stored:
                return np.asarray(stored[dataset])
        except (OSError, KeyError):
            raise InputError(f"{self.path / file}: it is missing or damaged") from None


def grid_file(maps: Maps, index: int) -> Path:
    """It is the same for all times that share a grid."""
    return maps.path / (maps._grids[index].findtext("Geometry/DataItem") or "").rpartition(":")[0]


def read_grid(file: Path) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Its points and simplices, and for each of those its material or fault, and its cell or facet."""
    try:
        with h5py.File(file, "r", locking=False) as stored:
            label, cell = ("fault", "facet") if "fault" in stored else ("material", "cell")
            return stored["points"][:], stored["cells"][:], stored[label][:, 0], stored[cell][:, 0]
    except (OSError, KeyError):
        raise InputError(f"{file}: it is missing or damaged") from None


def _not_whole(path: Path) -> InputError:
    return InputError(f"{path}: it holds no whole results; give the folder that `thm3d run` wrote")


class Results(Maps):
    """The results in a folder. Fields and tables are in the case's `output.units`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(Path(os.path.expanduser(path)), "solution.xdmf")
        try:
            self.summary: dict[str, Any] = json.loads(
                (self.path / "summary.json").read_text(encoding="utf-8")
            )
            newer = self.summary["format"] > FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            raise _not_whole(self.path) from None
        if newer:
            raise InputError(
                f"{self.path}: a newer thm3d wrote it (format {self.summary['format']}); upgrade to open it"
            )

    @property
    def faults(self) -> Maps:
        """The maps of the faults. Their field "fault" is a position in the summary's "fault_names"."""
        if not self.summary.get("fault_names"):
            raise InputError(f"{self.path}: its case has no faults")
        return Maps(self.path, "faults.xdmf")

    @property
    def tables(self) -> list[str]:
        ours = owned_files(self.path)  # a copy of the folder may lack this list
        files = {name: self.path / f"{name}.csv" for name in TABLES}
        return [
            name
            for name, file in files.items()
            if file.exists() and (file.name in ours or not ours)
        ]

    def table(self, name: str) -> dict[str, NDArray[Any]]:
        """The columns of a CSV table, by their headings without the units.

        With `time.start`, "date" holds `datetime64`, on the clock of that start.
        """
        headings, rows = self._rows(name)
        columns: dict[str, NDArray[Any]] = {}
        for number, (heading, _) in enumerate(headings):
            cells = [row[number] for row in rows]
            if heading == "date":
                columns[heading] = np.array(cells, "datetime64[s]")
                continue
            is_text = heading in _TEXT_COLUMNS
            columns[heading] = np.array(
                [cell.removeprefix("'") if is_text else float(cell or "nan") for cell in cells]
            )
        return columns

    def units(self, name: str) -> dict[str, str]:
        """The unit of each column of a table."""
        return dict(self._rows(name)[0])

    def _rows(self, name: str) -> tuple[list[tuple[str, str]], list[list[str]]]:
        if name not in self.tables:
            raise InputError(
                f"{self.path}: no table {shown(name)} was written; {choices(name, self.tables)}"
            )
        with (self.path / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            header, *rows = [*csv.reader(file)] or [[]]
        matches = (re.fullmatch(r"'?(.*?)(?: \[([^\[\]]*)\])?", cell, re.DOTALL) for cell in header)
        # A kill may have cut the last row short.
        return [(m[1], m[2] or "") for m in matches if m], [
            row for row in rows if len(row) == len(header)
        ]
