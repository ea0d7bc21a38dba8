"""XDMF files as DOLFINx and meshio write them. Heavy data stay on disk until they are asked for."""

import re
import xml.etree.ElementTree as xml
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.mesh.raw import CORNERS, MeshError, RawMesh
from thm3d.mesh.readers.vtk_file import LABEL_NAMES
from thm3d.mesh.readers.xdmf_items import Items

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
    points: Any
    is_block: bool  # a part of the mesh, not just labels for the first grid's cells or facets
    cell_fields: dict[str, Any] = field(default_factory=dict)
    point_fields: dict[str, Any] = field(default_factory=dict)
    packed: set[str] = field(default_factory=set)  # the fields of type Tensor6

    def components(self, name: str, rows: Any) -> Floats:
        """Rows of a field. XDMF's xx xy xz yy yz zz are put in VTK's order."""
        values = np.asarray(rows, float).reshape(len(rows), -1)
        packed = name in self.packed and values.shape[1] == 6
        return values[:, [0, 3, 5, 1, 4, 2]] if packed else values

    @property
    def labels(self) -> Any:
        """The cell attribute that numbers the groups, if there is one."""
        whole = {n.casefold(): a for n, a in self.cell_fields.items() if a.size == len(a)}
        named = (whole[name] for name in LABEL_NAMES if name in whole)
        integer = (array for array in whole.values() if array.dtype.kind in "iu")
        return next(named, next(integer, None))


@dataclass
class Xdmf:
    """The first grid holds cells; any others hold more, or label cells or facets."""

    grids: list[XdmfGrid]
    names: dict[tuple[int, int], str]

    @property
    def points(self) -> Any:
        return self.grids[0].points


@contextmanager
def open_xdmf(path: Path) -> Iterator[Xdmf]:
    with ExitStack() as stack:
        try:
            parsed = _parse(path, stack)
        except MeshError:
            raise
        except (
            xml.ParseError,
            OSError,
            KeyError,
            ValueError,
            IndexError,
            TypeError,
            RecursionError,
        ) as error:
            raise MeshError(f"it is not a whole XDMF mesh ({error})") from None
        yield parsed


def _parse(path: Path, stack: ExitStack) -> Xdmf:
    root = xml.parse(path).getroot()
    parser = _Parser(Items(root, path.parent, stack))
    for holder in root.findall("Domain") or [root]:
        # meshio writes a series of functions before its mesh.
        for grid in sorted(holder.findall("Grid"), key=lambda g: g.find(".//Topology") is None):
            parser.visit(grid, spatial=False)
    if not parser.grids:
        raise MeshError("it holds no grid with a topology")
    return Xdmf(parser.grids, _group_names(root))


class _Parser:
    """Of a series in time, the last values count."""

    def __init__(self, items: Items) -> None:
        self.items = items
        self.grids: list[XdmfGrid] = []
        self._geometries: dict[tuple[str, ...], Any] = {}

    def visit(self, grid: xml.Element, *, spatial: bool) -> None:
        grid = self.items.resolved(grid)
        if grid.get("GridType") == "Subset":
            raise MeshError("its grids of GridType Subset are not supported")
        if not (children := grid.findall("Grid")):
            self._add(grid, spatial)
        elif grid.get("CollectionType", "").casefold() == "temporal":
            self._series(children, spatial)
        else:
            for child in children:
                self.visit(child, spatial=True)

    def _series(self, steps: list[xml.Element], spatial: bool) -> None:
        times = [time.get("Value") for step in steps for time in step.findall("Time")]
        if len(times) == len(steps) and all(times):
            steps = [steps[i] for i in np.argsort(np.array(times, float), kind="stable")]
        first = len(self.grids)
        for step in steps:
            known = len(self.grids)
            self.visit(step, spatial=spatial)
            if len(self.grids) > known:
                for old, new in zip(self.grids[first:known], self.grids[known:], strict=False):
                    new.is_block = old.is_block
                    # Fields that never change are often written once.
                    if old.nodes.shape == new.nodes.shape and old.points.shape == new.points.shape:
                        new.cell_fields = old.cell_fields | new.cell_fields
                        new.point_fields = old.point_fields | new.point_fields
                        new.packed |= old.packed
                del self.grids[first:known]

    def _add(self, grid: xml.Element, spatial: bool) -> None:
        if (topology := grid.find("Topology")) is not None:
            points = self._points(grid)
            shape, nodes = self._cells(self.items.resolved(topology))
            own = spatial or not self.grids or points is not self.grids[0].points
            self.grids.append(owner := XdmfGrid(shape, nodes, points, own))
        elif not self.grids or grid.find("Attribute") is None:
            return
        elif spatial and sum(each.is_block for each in self.grids) > 1:
            raise MeshError("blocks that include their topology from elsewhere are not supported")
        else:  # functions on the first grid
            owner = self.grids[0]
        fields = {"Cell": owner.cell_fields, "Node": owner.point_fields}
        for attribute in map(self.items.resolved, grid.findall("Attribute")):
            name = attribute.get("Name", "")
            # DOLFINx gives its tags no type in text.
            values = self.items.read(attribute, whole=False if topology is None else None)
            fields.get(attribute.get("Center", "Node"), {})[name] = values
            if attribute.get("AttributeType", attribute.get("Type")) == "Tensor6":
                owner.packed.add(name)

    def _cells(self, topology: xml.Element) -> tuple[str, Any]:
        kind = topology.get("TopologyType", topology.get("Type", "")).lower().partition("_")[0]
        shape = _SHAPES.get(kind, kind)
        if shape not in (*CORNERS, "polygon", "mixed"):
            raise MeshError(f"its topology {kind} is not supported")
        offset = int(topology.get("BaseOffset", 0))
        if topology.get("Order") or (offset and shape == "mixed"):
            key = "Order" if topology.get("Order") else "BaseOffset"
            raise MeshError(f"a topology {kind} with {key} is not supported")
        nodes = self.items.read(topology, whole=True)
        if nodes.ndim == 1 and shape != "mixed":
            width = int(topology.get("NodesPerElement", CORNERS.get(shape, 3)))
            nodes = nodes[:].reshape(-1, width)
        return shape, nodes[:].astype(np.int64) - offset if offset else nodes

    def _points(self, grid: xml.Element) -> Any:
        """The same object for all the grids that share their geometry."""
        pointers = (re.fullmatch(r"xpointer\((.*)\)", e.get("xpointer", "")) for e in grid)
        included = (self.items.find(pointer[1]) for pointer in pointers if pointer)
        candidates = [*grid, *included, self.items.find("//Geometry")]
        if not (found := [e for e in candidates if e is not None and e.tag == "Geometry"]):
            raise MeshError("it holds no geometry; one included from another file is not supported")
        geometry = self.items.resolved(found[0])
        if (source := self.items.source(geometry)) in self._geometries:
            return self._geometries[source]
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout in ("X_Y", "X_Y_Z"):
            axes = range(len(layout.split("_")))
            points = np.column_stack([self.items.read(geometry, i)[:].ravel() for i in axes])
        elif (points := self.items.read(geometry)).ndim != 2:
            points = points[:].reshape(-1, len(layout))
        if points.shape[1] not in (2, 3):
            raise MeshError(f"its geometry {layout} is not supported")
        return self._geometries.setdefault(source, points)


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
        geometries = {id(grid.points): grid.points for grid in file.grids}
        sizes = np.array([len(points) for points in geometries.values()])
        starts = dict(zip(geometries, np.cumsum(sizes) - sizes, strict=True))
        mesh = RawMesh(np.concatenate([padded(points[:]) for points in geometries.values()]))
        spans = []
        for grid in file.grids:
            first, known, start = mesh.entity_count, len(mesh.blocks), starts[id(grid.points)]
            if grid.shape == "mixed":
                _add_mixed(mesh, grid.nodes[:].ravel())
            else:
                mesh.add(grid.shape, grid.nodes[:])
            for block in mesh.blocks[known:]:
                if block.nodes.min() < 0 or block.nodes.max() >= len(grid.points):
                    raise MeshError("a cell refers to a node that the file does not hold")
                block.nodes += start
            ids = np.arange(first, mesh.entity_count)
            if grid.labels is not None and len(grid.labels) == len(ids):
                mesh.group_by(grid.labels[:].ravel().astype(int), ids, file.names)
            elif grid.labels is not None:
                raise MeshError(f"it labels {len(grid.labels)} cells of a grid that has {len(ids)}")
            spans += [(grid, ids, start + np.arange(len(grid.points)))] if grid.is_block else []
        for grid, ids, nodes in spans:
            _add_fields(mesh.cell_fields, grid, grid.cell_fields, ids, mesh.entity_count)
            _add_fields(mesh.point_fields, grid, grid.point_fields, nodes, len(mesh.points))
        if len(geometries) > 1:
            mesh.merge_coincident_nodes()
        return mesh


def _add_fields(
    kept: dict[str, Floats], grid: XdmfGrid, fields: dict[str, Any], rows: Ints, count: int
) -> None:
    """What a block lacks is missing there."""
    for name, array in fields.items():
        if len(array) == len(rows):
            values = grid.components(name, array[:])
            whole = kept.setdefault(name, np.full((count, values.shape[1]), np.nan))
            if whole.shape[1] != values.shape[1]:
                raise MeshError(f"its blocks differ in the components of {name}")
            whole[rows] = values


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
