"""An XDMF time series of one grid. Each time has a file of its own, which is never touched again."""

import xml.etree.ElementTree as xml
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thm3d.arrays import Floats
from thm3d.model.model import Snapshot
from thm3d.model.physics import Output
from thm3d.parallel import on_root
from thm3d.problem.domain import Domain
from thm3d.results.folder import FORMAT, STEPS, sync_folder, writing
from thm3d.results.growing import GrowingText
from thm3d.results.hdf import Append, rows_file
from thm3d.results.units import OutputUnits

_HEAD = f"""<?xml version="1.0"?>
<Xdmf Version="3.0">
 <Domain>
  <Information Name="thm3d format" Value="{FORMAT}" />
  <Grid Name="{{}}" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = "  </Grid>\n </Domain>\n</Xdmf>\n"
_TOPOLOGIES = {
    2: {"TopologyType": "Polyline", "NodesPerElement": "2"},
    3: {"TopologyType": "Triangle"},
    4: {"TopologyType": "Tetrahedron"},
}


class Entry(NamedTuple):
    """Each stage has a grid of its own. So has a restart, as other ranks order the cells anew."""

    step: int
    time: float
    grid_file: str
    points: int
    cells: int


@dataclass(frozen=True)
class Grid:
    """This rank's part."""

    name: str
    points: int
    cells: int
    corners: int
    labels: Mapping[str, int]  # whole numbers for each cell, by their bytes
    on_cells: bool = False  # where the outputs are


class Series(ABC):
    shows_labels = True

    def __init__(
        self,
        folder: Path,
        domain: Domain,
        grid: Grid,
        outputs: Mapping[str, Output],
        units: OutputUnits,
    ) -> None:
        self._folder, self._domain, self._comm, self._units = folder, domain, domain.comm, units
        self._grid, self.outputs = grid, outputs
        self._points, self._cells = map(self._comm.allreduce, (grid.points, grid.cells))
        self._index_bytes = 4 if self._points < 2**31 else 8
        self._to_file = np.argsort(domain.mesh.plane.frame).tolist()
        self._grid_file: str | None = None
        self.entries: list[Entry] = []
        self._index = GrowingText(folder / f"{grid.name}.xdmf", _HEAD.format(grid.name), _TAIL)
        self._indexed = 0

    @abstractmethod
    def _append_grid(self, append: Append, first: int) -> None:
        """Its "points", "cells" and labels. `first` is the number of this rank's first point."""

    @abstractmethod
    def _values(self, snapshot: Snapshot) -> Iterator[tuple[str, Floats]]:
        """Pieces of the outputs: (cell, point, *components). It must not communicate."""

    def follow(self, earlier: "Series") -> None:
        """Go on with the series of the stage before."""
        self.entries, self._index, self._indexed = earlier.entries, earlier._index, earlier._indexed

    def entry(self, step: int, t: float, file: str, *sizes: int) -> Entry:
        """Of this grid's size, unless another is given."""
        return Entry(step, t, file, *(sizes or (self._points, self._cells)))

    def _file(self, step: int, ending: str = "") -> str:
        own = "" if self._grid.name == "solution" else f".{self._grid.name}"
        return f"{STEPS}/{step:07d}{own}{ending}.h5"

    def write(self, step: int, t: float, snapshot: Snapshot) -> None:
        """The index lacks it until `write_index`."""
        grid = self._grid
        if self._grid_file is None:
            on_root(self._comm, self._make_folder)
            self._grid_file = self._file(step, ".grid") if self.entries else f"{grid.name}.h5"
            self._write_grid(self._folder / self._grid_file)
        count = grid.cells if grid.on_cells else grid.points
        layout = {
            name: ((count, 3**own.rank), f"f{own.precision}") for name, own in self.outputs.items()
        }
        with rows_file(self._comm, self._folder / self._file(step), layout, {"time": t}) as append:
            for name, values in self._values(snapshot):
                append(
                    name,
                    self._units.convert(self._in_file_axes(values), self.outputs[name].quantity),
                )
        self.entries.append(self.entry(step, t, self._grid_file))

    def _make_folder(self) -> None:
        with writing(self._folder / STEPS):
            (self._folder / STEPS).mkdir(exist_ok=True)

    def _in_file_axes(self, values: Floats) -> Floats:
        for axis in range(2, values.ndim) if self._to_file != [0, 1, 2] else ():
            values = np.take(values, self._to_file, axis)
        return values

    def _write_grid(self, path: Path) -> None:
        grid = self._grid
        first = self._comm.exscan(grid.points) or 0
        layout = {
            "points": ((grid.points, 3), "f8"),
            "cells": ((grid.cells, grid.corners), f"i{self._index_bytes}"),
        }
        layout |= {name: ((grid.cells, 1), f"i{size}") for name, size in grid.labels.items()}
        with rows_file(self._comm, path, layout, {}) as append:
            self._append_grid(append, first)

    def write_index(self) -> None:
        """Add the entries that it lacks."""
        new, self._indexed = self.entries[self._indexed :], len(self.entries)

        def write() -> None:
            sync_folder(self._folder / STEPS)  # a power cut must not take files that it names
            self._index.extend("".join(self._text(*entry) for entry in new))

        if new:
            on_root(self._comm, write)

    def _text(self, step: int, t: float, file: str, points: int, cells: int) -> str:
        own = self._grid

        def item(
            parent: xml.Element, file: str, name: str, rows: int, width: int, kind: str, size: int
        ) -> None:
            shape = {"Dimensions": f"{rows} {width}", "NumberType": kind, "Precision": str(size)}
            xml.SubElement(parent, "DataItem", shape, Format="HDF").text = f"{file}:/{name}"

        def attribute(name: str, rank: int, centre: str) -> xml.Element:
            kind = ("Scalar", "Vector", "Tensor")[rank]
            return xml.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)

        grid = xml.Element("Grid", Name=own.name, GridType="Uniform")
        xml.SubElement(grid, "Time", Value=repr(float(self._units.convert(t, "time"))))
        topology = xml.SubElement(
            grid, "Topology", _TOPOLOGIES[own.corners], NumberOfElements=str(cells)
        )
        item(topology, file, "cells", cells, own.corners, "Int", self._index_bytes)
        geometry = xml.SubElement(grid, "Geometry", GeometryType="XYZ")
        item(geometry, file, "points", points, 3, "Float", 8)
        centre, rows = ("Cell", cells) if own.on_cells else ("Node", points)
        for name, output in self.outputs.items():
            parent = attribute(name, output.rank, centre)
            item(parent, self._file(step), name, rows, 3**output.rank, "Float", output.precision)
        for name, size in own.labels.items() if self.shows_labels else ():
            item(attribute(name, 0, "Cell"), file, name, cells, 1, "Int", size)
        xml.indent(grid, " ", level=3)
        return f"   {xml.tostring(grid, 'unicode')}\n"
