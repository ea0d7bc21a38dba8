"""solution.xdmf: one grid with every field, as a time series.

Each simplex has points of its own, so jumps stay jumps, and at degree ℓ it is drawn as ℓ^d smaller
ones. The grid is in solution.h5, and each time has a file of its own, which is never touched again.
"""

import itertools
import xml.etree.ElementTree as xml
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, find_rows
from thm3d.fem.space import lattice
from thm3d.mesh.distribute import SIMPLEX
from thm3d.mesh.geometry import signed_volumes
from thm3d.model.model import Snapshot
from thm3d.model.physics import Output
from thm3d.parallel import on_root
from thm3d.problem.domain import Domain
from thm3d.results.folder import FORMAT, STEPS, writing
from thm3d.results.growing import GrowingText
from thm3d.results.hdf import rows_file
from thm3d.results.units import OutputUnits

_HEAD = f"""<?xml version="1.0"?>
<Xdmf Version="3.0">
 <Domain>
  <Information Name="thm3d format" Value="{FORMAT}" />
  <Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = "  </Grid>\n </Domain>\n</Xdmf>\n"


def subdivision(dimension: int, divisions: int) -> Ints:
    """The small simplices of `lattice`, by Kuhn's triangulation, all oriented like the large one."""
    points = np.rint(lattice(dimension, divisions) * divisions).astype(int)
    sums = np.cumsum(points[:, :0:-1], axis=1)
    walks = [
        np.cumsum([[0] * dimension, *np.eye(dimension, dtype=int)[list(order)]], axis=0)
        for order in itertools.permutations(range(dimension))
    ]
    found = find_rows((sums[:, None, None] + np.array(walks)).reshape(-1, dimension), sums).reshape(
        -1, dimension + 1
    )
    pieces = found[np.all(found >= 0, axis=1)]
    return _oriented(
        pieces,
        signed_volumes(1.0 * points[pieces, 1:])
        * signed_volumes(np.eye(dimension + 1)[None, :, 1:])
        < 0,
    )


def _oriented(simplices: Ints, flip: Bools) -> Ints:
    simplices[flip, ..., :2] = simplices[flip, ..., 1::-1]
    return simplices


class Series:
    def __init__(
        self,
        folder: Path,
        domain: Domain,
        materials: Ints,
        outputs: Mapping[str, Output],
        units: OutputUnits,
    ) -> None:
        """`materials` holds each simplex's number."""
        self._folder, self._domain, self._materials, self._units = folder, domain, materials, units
        mesh, wanted = domain.mesh, domain.case.output.fields
        self._comm, self._wanted = domain.comm, list(dict.fromkeys(wanted))
        self._outputs = {name: outputs[name] for name in wanted if name in outputs}
        divisions = max(domain.space.degree, domain.phi_space.degree)
        self._nodes, self._pieces = (
            lattice(mesh.dimension, divisions),
            subdivision(mesh.dimension, divisions),
        )
        self._simplices = self._comm.allreduce(mesh.simplex_count)
        self._index_bytes = 4 if self._simplices * len(self._nodes) < 2**31 else 8
        self._to_file = np.argsort(mesh.plane.frame)
        self._grid: str | None = None
        # Step, time, grid file. A restart on other ranks orders the cells anew, and so has its own grid.
        self.entries: list[tuple[int, float, str]] = []
        self._index, self._indexed = GrowingText(folder / "solution.xdmf", _HEAD, _TAIL), 0

    def write(self, step: int, t: float, snapshot: Snapshot) -> None:
        if not self._wanted:
            return
        on_root(self._comm, self._make_folder)
        if self._grid is None:
            self._grid = f"{STEPS}/{step:07d}.grid.h5" if self.entries else "solution.h5"
            self._write_grid(self._folder / self._grid)
        domain = self._domain
        count = domain.mesh.simplex_count * len(self._nodes)
        layout = {
            name: ((count, 3**own.rank), f"f{own.precision}") for name, own in self._outputs.items()
        }
        path = self._folder / STEPS / f"{step:07d}.h5"
        with rows_file(self._comm, path, layout, {"time": t}) as append:
            for sites in domain.space.everywhere(self._nodes):
                for name, output in self._outputs.items():
                    values = self._in_file_axes(snapshot.samplers[name](sites))
                    append(name, self._units.convert(values, output.quantity))
        self.entries.append((step, t, self._grid))
        self.write_index()

    def _make_folder(self) -> None:
        with writing(self._folder / STEPS):
            (self._folder / STEPS).mkdir(exist_ok=True)

    def _in_file_axes(self, values: Floats) -> Floats:
        for axis in range(2, values.ndim) if np.any(np.diff(self._to_file) < 0) else ():
            values = np.take(values, self._to_file, axis)
        return values

    def _write_grid(self, path: Path) -> None:
        domain, mesh = self._domain, self._domain.mesh
        nodes, pieces, count = len(self._nodes), len(self._pieces), mesh.simplex_count
        first = self._comm.exscan(count) or 0
        layout = {
            "points": ((count * nodes, 3), "f8"),
            "cells": ((count * pieces, mesh.dimension + 1), f"i{self._index_bytes}"),
        }
        layout |= {"material": ((count * pieces, 1), "i4"), "cell": ((count * pieces, 1), "i8")}
        with rows_file(self._comm, path, layout, {}) as append:
            for sites in domain.space.everywhere(self._nodes):
                append("points", mesh.plane.in_file(sites.points))
                corners = mesh.corners(sites.simplices)
                cells = (first + sites.simplices)[:, None, None] * nodes + self._pieces
                append(
                    "cells", _oriented(cells, np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0)
                )
                append(
                    "material",
                    np.repeat(self._materials[sites.simplices], pieces),
                )
                append("cell", np.repeat(mesh.cell_ids[sites.cells], pieces))

    def write_index(self) -> None:
        """Add the entries that it lacks."""
        new, self._indexed = self.entries[self._indexed :], len(self.entries)
        if new:
            on_root(self._comm, lambda: self._index.extend("".join(self._entry(*e) for e in new)))

    def _entry(self, step: int, t: float, file: str) -> str:
        d = self._domain.mesh.dimension
        points, cells = self._simplices * len(self._nodes), self._simplices * len(self._pieces)

        def item(
            parent: xml.Element, file: str, name: str, rows: int, width: int, kind: str, size: int
        ) -> None:
            shape = {"Dimensions": f"{rows} {width}", "NumberType": kind, "Precision": str(size)}
            xml.SubElement(parent, "DataItem", shape, Format="HDF").text = f"{file}:/{name}"

        def attribute(name: str, rank: int, centre: str) -> xml.Element:
            kind = ("Scalar", "Vector", "Tensor")[rank]
            return xml.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)

        grid = xml.Element("Grid", Name="solution", GridType="Uniform")
        xml.SubElement(grid, "Time", Value=repr(float(self._units.convert(t, "time"))))
        topology = xml.SubElement(
            grid, "Topology", TopologyType=SIMPLEX[d].title(), NumberOfElements=str(cells)
        )
        item(topology, file, "cells", cells, d + 1, "Int", self._index_bytes)
        geometry = xml.SubElement(grid, "Geometry", GeometryType="XYZ")
        item(geometry, file, "points", points, 3, "Float", 8)
        for name, output in self._outputs.items():
            parent, values = attribute(name, output.rank, "Node"), f"{STEPS}/{step:07d}.h5"
            item(parent, values, name, points, 3**output.rank, "Float", output.precision)
        for name, size in {"material": 4, "cell": 8}.items() if "material" in self._wanted else ():
            item(attribute(name, 0, "Cell"), file, name, cells, 1, "Int", size)
        xml.indent(grid, " ", level=3)
        return f"   {xml.tostring(grid, 'unicode')}\n"
