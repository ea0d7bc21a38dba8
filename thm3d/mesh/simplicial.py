"""A whole mesh on one rank, as simplices that know which cell they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from thm3d.arrays import Floats, Ints, point_text, row_labels, sum_by
from thm3d.mesh.clusters import connected
from thm3d.mesh.geometry import facet_corners, signed_volumes
from thm3d.mesh.raw import MeshError, RawMesh
from thm3d.mesh.split import Splitter

JOINED = "joined"  # the group of the facets over which mending has joined cells


@dataclass
class Group:
    """A named part of a mesh."""

    name: str
    number: int | None
    members: Ints

    def __post_init__(self) -> None:
        self.name = self.name.strip()  # programs in Fortran pad their names


@dataclass(frozen=True)
class Plane:
    """Which axes of the file a 2D mesh spans, and where it lies along the third."""

    axes: tuple[int, ...] = (0, 1, 2)
    level: float = 0.0

    @classmethod
    def of(cls, low: Floats, high: Floats, dimension: int) -> "Plane":
        if dimension == 3:
            return cls()
        flat = 2 - int(np.argmin((high - low)[::-1]))
        if (high - low)[flat] > 1e-7 * np.max(high - low):
            raise MeshError(
                "it holds only surfaces, and they do not lie in one plane of the axes; "
                "mesh the volume (in Gmsh, give it a Physical Volume), or flatten the section"
            )
        return cls(tuple(axis for axis in range(3) if axis != flat), float(low[flat]))

    @property
    def frame(self) -> tuple[int, ...]:
        """The file's axes, with the mesh's own first."""
        return (*self.axes, *(axis for axis in range(3) if axis not in self.axes))

    def in_file(self, points: Floats) -> Floats:
        """Points of the mesh, in the three axes of its file."""
        if len(self.axes) == 3:
            return points
        placed = np.full((*points.shape[:-1], 3), self.level)
        placed[..., self.axes] = points
        return placed

    def in_space(self, points: Floats) -> Floats:
        """The x, y and z that expressions see. In the x-z plane, y names the second axis as well."""
        placed = self.in_file(points)
        if self.axes == (0, 2):
            placed[..., 1] = points[..., 1]
        return placed

    def in_plane[T](self, vector: Sequence[T]) -> list[T]:
        """The components along the mesh's axes, of a vector that may have all three."""
        return list(vector) if len(vector) == len(self.axes) else [vector[a] for a in self.axes]


@dataclass
class Simplicial:
    points: Floats
    simplices: Ints
    cell_of: Ints
    plane: Plane
    cell_groups: list[Group] = field(default_factory=list)  # of simplices
    facet_groups: list[Group] = field(default_factory=list)  # of rows of nodes
    node_sets: dict[str, Ints] = field(default_factory=dict)
    other_groups: list[str] = field(default_factory=list)  # of points and lines
    cell_fields: dict[str, Floats] = field(default_factory=dict)  # by simplex
    point_fields: dict[str, Floats] = field(default_factory=dict)
    pillars: Ints | None = None

    def cell_centres(self) -> Floats:
        corners = self.points[self.simplices]
        volumes = np.abs(signed_volumes(corners)) + 1e-300
        count = int(self.cell_of.max()) + 1
        moments = sum_by(self.cell_of, volumes[:, None] * corners.mean(axis=1), count)
        return moments / sum_by(self.cell_of, volumes, count)[:, None]

    def neighbours(self) -> tuple[Ints, Ints]:
        """The pairs of simplices that share a facet, and its number in each."""
        d = self.points.shape[1]
        facets = np.sort(self.simplices)[:, facet_corners(d)].reshape(-1, d)
        labels = row_labels(facets)
        order = np.argsort(labels, kind="stable")
        ordered = labels[order]
        for crowded in order[2:][ordered[2:] == ordered[:-2]]:
            place = point_text(self.points[facets[crowded]].mean(axis=0))
            raise MeshError(f"more than two cells share the face at {place}; cells overlap there")
        shared = np.flatnonzero(ordered[1:] == ordered[:-1])
        simplices, local = np.divmod(np.column_stack([order[shared], order[shared + 1]]), d + 1)
        return simplices, local


def simplicial(raw: RawMesh, unit: float) -> Simplicial:
    """Split the cells, and drop unused nodes and repeated cells."""
    d = raw.dimension
    if d < 2:
        raise MeshError("it holds no surface or volume cells")
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(raw.points) for b in raw.blocks):
        raise MeshError("a cell refers to a node that the file does not hold")
    _close_pinches(raw)
    original = _drop_repeats(raw)
    cells = [block for block in raw.blocks if block.dimension == d]
    used = raw.points[np.unique(np.concatenate([block.nodes.ravel() for block in cells]))] * unit
    if not np.all(np.isfinite(used)):
        raise MeshError("a node's coordinates are not finite numbers")
    plane = Plane.of(used.min(axis=0), used.max(axis=0), d)
    grouped = np.zeros(len(original), bool)
    for group in raw.groups:
        grouped[group.ids] = True
    marked = [b for b in raw.blocks if b.dimension == d - 1 and grouped[b.ids].any()]
    try:
        splitter = _splitter(raw, plane, unit)
        (owners, simplices), (facet_owners, facets) = splitter.split(cells, marked)
    except MeshError:
        # Faces are cut from their lowest node. The top and bottom of a thin, warped cell cross
        # unless they are cut alike, which they are if the nodes are numbered pillar by pillar.
        x, y, z = raw.points.T
        raw.reorder_nodes(np.lexsort((z, x + 0.618 * y)))
        splitter = _splitter(raw, plane, unit)
        (owners, simplices), (facet_owners, facets) = splitter.split(cells, marked)
    if not len(owners):
        raise MeshError("none of its cells has any volume")
    order = np.argsort(owners, kind="stable")
    owners, simplices = owners[order], simplices[order]
    for flat in simplices[np.any(np.diff(np.sort(simplices)) == 0, axis=1)]:
        place = point_text(splitter.nodes[flat, :d].mean(axis=0))
        raise MeshError(f"the cell at {place} has zero volume, as it repeats a node; mend the mesh")
    kept = np.unique(simplices)
    number = np.full(len(splitter.nodes), -1)
    number[kept] = np.arange(len(kept))
    nodes = splitter.nodes[kept]
    mesh = Simplicial(
        nodes[:, :d].copy(), number[simplices], np.unique(owners, return_inverse=True)[1], plane
    )
    for group in raw.groups:
        if group.dimension == d:
            members = np.flatnonzero(np.isin(owners, original[group.ids]))
            mesh.cell_groups.append(Group(group.name, group.number, members))
        elif group.dimension == d - 1:
            rows = number[facets[np.isin(facet_owners, group.ids)]]
            mesh.facet_groups.append(Group(group.name, group.number, rows))
        else:
            mesh.other_groups.append(group.name.strip())
    mesh.pillars = None if raw.pillars is None else raw.pillars[kept]
    mesh.node_sets = {name: number[members] for name, members in raw.node_sets.items()}
    mesh.cell_fields = {n: v[owners] for n, v in raw.cell_fields.items() if len(v) > owners.max()}
    column = d
    for name, values in raw.point_fields.items():
        mesh.point_fields[name] = nodes[:, column : column + values.shape[1]]
        column += values.shape[1]
    return mesh


def _splitter(raw: RawMesh, plane: Plane, unit: float) -> Splitter:
    nodes = np.column_stack([raw.points[:, plane.axes] * unit, *raw.point_fields.values()])
    return Splitter(nodes, len(plane.axes))


def _close_pinches(raw: RawMesh) -> None:
    """Merge the ends of edges of no length, which layered grids have where a layer thins out."""
    d, pinches = raw.dimension, [np.zeros((0, 2), np.int64)]
    for block in raw.blocks:
        if block.dimension == d and (block.nodes.shape[1] > d + 1 or block.shape == "polyhedron"):
            for _, face in block.faces():
                edges = np.stack([face, np.roll(face, 1, axis=1)], axis=2).reshape(-1, 2)
                pinches.append(edges[np.all(raw.points[edges[:, 0]] == raw.points[edges[:, 1]], 1)])
    if len(pairs := np.concatenate(pinches)):
        raw.merge_nodes(connected(pairs, len(raw.points)))


def _drop_repeats(raw: RawMesh) -> Ints:
    """Some formats list a cell once for each of its groups. Returns each entity's first listing."""
    original = np.arange(raw.entity_count)
    d = raw.dimension
    cells = [block for block in raw.blocks if block.dimension == d and block.shape != "polyhedron"]
    for width in {block.nodes.shape[1] for block in cells}:
        alike = [block for block in cells if block.nodes.shape[1] == width]
        ids = np.concatenate([block.ids for block in alike])
        labels = row_labels(np.sort(np.concatenate([block.nodes for block in alike])))
        original[ids] = ids[np.unique(labels, return_index=True)[1]][labels]
    for block in cells:
        first = original[block.ids] == block.ids
        block.ids, block.nodes = block.ids[first], block.nodes[first]
    raw.blocks = [block for block in raw.blocks if len(block.ids)]
    return original
