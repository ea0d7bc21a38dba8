"""XDMF files as DOLFINx and meshio write them. Heavy data stay on disk until they are asked for."""

import math
import xml.etree.ElementTree as xml
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from thm3d.mesh.raw import CORNERS, MeshError, RawMesh
from thm3d.mesh.vtk_file import LABEL_NAMES

_SHAPES = {"polyvertex": "point", "polyline": "line", "edge": "line", "wedge": "prism"}
_SHAPES |= {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
# In a mixed topology: the shape of each code, and its nodes (0 where a count follows the code).
_MIXED = {1: ("point", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3)}
_MIXED |= {5: ("quadrilateral", 4), 6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6)}
_MIXED |= {9: ("hexahedron", 8), 34: ("line", 3), 36: ("triangle", 6), 37: ("quadrilateral", 8)}
_MIXED |= {
    38: ("tetrahedron", 10),
    40: ("prism", 15),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}
_MIXED |= {35: ("quadrilateral", 9), 39: ("pyramid", 13), 41: ("prism", 18), 49: ("hexahedron", 24)}


@dataclass
class XdmfGrid:
    """Arrays are NumPy's or h5py's."""

    shape: str
    nodes: Any
    cell_fields: dict[str, Any]
    point_fields: dict[str, Any]

    @property
    def labels(self) -> Any:
        """The cell attribute that numbers the groups, if there is one."""
        whole = {n.casefold(): a for n, a in self.cell_fields.items() if a.size == len(a)}
        named = (whole[name] for name in LABEL_NAMES if name in whole)
        integer = (array for array in whole.values() if array.dtype.kind in "iu")
        return next(named, next(integer, None))


@dataclass
class Xdmf:
    """The first grid holds the cells; any others label cells or facets."""

    points: Any
    grids: list[XdmfGrid]
    names: dict[tuple[int, int], str]


@contextmanager
def open_xdmf(path: Path) -> Iterator[Xdmf]:
    with ExitStack() as stack:
        try:
            parsed = _parse(path, stack)
        except MeshError:
            raise
        except (xml.ParseError, OSError, KeyError, ValueError, IndexError, TypeError) as error:
            raise MeshError(f"it is not a whole XDMF mesh ({error})") from None
        yield parsed


def _parse(path: Path, stack: ExitStack) -> Xdmf:
    def data(holder: xml.Element, index: int = 0) -> Any:
        item = holder.findall("DataItem")[index]
        text = (item.text or "").strip()
        if item.get("Format", "XML") == "HDF":
            file, _, name = text.rpartition(":")
            return stack.enter_context(h5py.File(path.parent / file, "r", locking=False))[name]
        kind = item.get("DataType", item.get("NumberType", ""))
        whole = "Int" in kind or holder.tag == "Topology"
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        if item.get("Format") == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            layout = f"{order}{'i' if whole else 'f'}{item.get('Precision', '4')}"
            skipped = int(item.get("Seek", 0))
            values = np.fromfile(path.parent / text, layout, math.prod(shape), offset=skipped)
            return values.astype(int if whole else float).reshape(shape)
        if not kind and holder in tags:  # DOLFINx gives them no type in text
            whole = not set(text) - set("0123456789- \t\n")
        return np.array(text.split(), dtype=int if whole else float).reshape(shape)

    root = xml.parse(path).getroot()
    tags = root.findall(".//Grid[Topology]/Attribute")
    grids: list[XdmfGrid] = []
    for grid in root.iter("Grid"):
        fields: dict[str, dict[str, Any]] = {"Cell": {}, "Node": {}}
        for attribute in grid.findall("Attribute"):
            fields.get(attribute.get("Center", "Node"), {})[attribute.get("Name", "")] = data(
                attribute
            )
        if (topology := grid.find("Topology")) is None:
            for first in grids[:1]:  # functions on the first grid; the last time counts
                first.cell_fields |= fields["Cell"]
                first.point_fields |= fields["Node"]
            continue
        kind = topology.get("TopologyType", topology.get("Type", "")).lower().partition("_")[0]
        shape, nodes = _SHAPES.get(kind, kind), data(topology)
        if shape not in (*CORNERS, "polygon", "mixed"):
            raise MeshError(f"its topology {kind} is not supported")
        if nodes.ndim == 1 and shape != "mixed":
            nodes = nodes[:].reshape(
                -1, int(topology.get("NodesPerElement", CORNERS.get(shape, 3)))
            )
        grids.append(XdmfGrid(shape, nodes, fields["Cell"], fields["Node"]))
    if not grids:
        raise MeshError("it holds no grid with a topology")
    geometry = root.findall(".//Geometry")[0]
    layout, points = (
        geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper(),
        data(geometry),
    )
    if "_" in layout:
        points = np.column_stack(
            [data(geometry, axis)[:].ravel() for axis in range(len(layout.split("_")))]
        )
    elif points.ndim != 2:
        points = points[:].reshape(-1, len(layout))
    if points.shape[1] not in (2, 3):
        raise MeshError(f"its geometry {layout} is not supported")
    return Xdmf(points, grids, _group_names(root))


def _group_names(root: xml.Element) -> dict[tuple[int, int], str]:
    """The names that meshio keeps from Gmsh, by dimension and number."""
    names = {}
    for holder in root.iter("Information"):
        try:
            for entry in xml.fromstring((holder.text or "").strip()):
                names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
        except (xml.ParseError, KeyError, ValueError):
            continue
    return names


def padded(points: Any) -> Any:
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))


def read_xdmf(path: Path) -> RawMesh:
    """The whole file, in memory."""
    with open_xdmf(path) as file:
        mesh = RawMesh(padded(file.points[:]))
        for grid in file.grids:
            first = mesh.entity_count
            if grid.shape == "mixed":
                _add_mixed(mesh, grid.nodes[:].ravel())
            else:
                mesh.add(grid.shape, grid.nodes[:])
            if grid.labels is not None:
                ids = np.arange(first, mesh.entity_count)
                mesh.group_by(grid.labels[:].ravel().astype(int), ids, file.names)
        for kept, found in (
            (mesh.cell_fields, file.grids[0].cell_fields),
            (mesh.point_fields, file.grids[0].point_fields),
        ):
            kept |= {name: a[:].reshape(len(a), -1).astype(float) for name, a in found.items()}
        return mesh


def _add_mixed(mesh: RawMesh, stream: Any) -> None:
    found: dict[str, list[tuple[int, int, int]]] = {}
    at, entity = 0, mesh.entity_count
    while at < len(stream):
        if stream[at] not in _MIXED:
            raise MeshError(f"it holds cells of XDMF type {stream[at]}, which is not supported")
        shape, size = _MIXED[stream[at]]
        at, size = (at + 1, size) if size else (at + 2, int(stream[at + 1]))
        found.setdefault(shape, []).append((entity, at, size))
        at, entity = at + size, entity + 1
    for shape, rows in found.items():
        ids, starts, sizes = np.array(rows).T
        mesh.add_ragged(shape, ids, starts, sizes, stream)
