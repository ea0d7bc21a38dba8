"""A mesh as a file holds it: cells of any shape and dimension, groups and fields."""

from dataclasses import dataclass, field

import numpy as np

from thm3d.arrays import Floats, Ints

# The corners of each face, in the node order that Gmsh, VTK and Exodus share. Faces are listed
# as Exodus numbers them, and are oriented alike within each shape.
FACES: dict[str, list[tuple[int, ...]]] = {
    "tetrahedron": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)],
    "prism": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (0, 4, 7, 3),
        (0, 3, 2, 1),
        (4, 5, 6, 7),
    ],
}
CORNERS = {"point": 1, "line": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4}
CORNERS |= {"pyramid": 5, "prism": 6, "hexahedron": 8}


class MeshError(ValueError):
    """What is wrong with a mesh; the caller adds the file's name."""


@dataclass
class Block:
    """Entities of one shape. For polyhedra, each row is a face, and `ids` names its cell."""

    shape: str
    ids: Ints
    nodes: Ints

    @property
    def dimension(self) -> int:
        if self.shape in FACES or self.shape == "polyhedron":
            return 3
        return min(2, int(self.nodes.shape[1]) - 1)

    def faces(self) -> list[tuple[Ints, Ints]]:
        """The entity and the nodes of each face; in 2D, of each edge."""
        if self.shape == "polyhedron":
            return [(self.ids, self.nodes)]
        count = self.nodes.shape[1]
        local = FACES.get(self.shape) or [(i, (i + 1) % count) for i in range(count)]
        return [(self.ids, self.nodes[:, face]) for face in local]


@dataclass
class RawGroup:
    name: str
    number: int | None
    dimension: int
    ids: Ints


@dataclass
class RawMesh:
    """Entity ids run from 0 over all blocks, and index the cell fields."""

    points: Floats
    blocks: list[Block] = field(default_factory=list)
    groups: list[RawGroup] = field(default_factory=list)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    cell_fields: dict[str, Floats] = field(default_factory=dict)
    point_fields: dict[str, Floats] = field(default_factory=dict)
    curved: bool = False
    outlined: bool = (
        False  # its lines and surfaces in no group only trace the geometry, as Gmsh's do
    )
    pillars: Ints | None = None  # of a corner-point grid: the one that each node lies on
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    # Where a format's fields are not in SI: the units that are known, by the field's name.
    field_units: dict[str, str] | None = None

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks), default=0)

    @property
    def entity_count(self) -> int:
        return max((int(block.ids.max()) + 1 for block in self.blocks), default=0)

    def add(self, shape: str, nodes: Ints, ids: Ints | None = None) -> Ints:
        """Add entities, second-order ones by their corners, and return their ids."""
        if ids is None:
            ids = self.entity_count + np.arange(len(nodes))
        corners = CORNERS.get(shape, nodes.shape[1])
        self.curved |= nodes.shape[1] > corners
        if len(nodes):
            self.blocks.append(Block(shape, ids, nodes[:, :corners].astype(np.int64)))
        return ids

    def add_ragged(self, shape: str, ids: Ints, starts: Ints, sizes: Ints, nodes: Ints) -> None:
        """Add entities whose nodes are runs, of different lengths, in one flat array."""
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            self.add(shape, nodes[starts[rows, None] + np.arange(size)], ids[rows])

    def merge_nodes(self, labels: Ints) -> None:
        """Use the first of the nodes that share a label. Labels run from 0 with no gaps."""
        self._renumber(np.unique(labels, return_index=True)[1][labels])

    def merge_coincident_nodes(self) -> None:
        """Join pieces, each of which has its own copy of the nodes that it shares."""
        self.merge_nodes(np.unique(self.points, axis=0, return_inverse=True)[1].ravel())

    def reorder_nodes(self, order: Ints) -> None:
        self.points = self.points[order]
        self.point_fields = {name: values[order] for name, values in self.point_fields.items()}
        self._renumber(np.argsort(order))

    def _renumber(self, new: Ints) -> None:
        for block in self.blocks:
            block.nodes = new[block.nodes]
        self.node_sets = {name: new[nodes] for name, nodes in self.node_sets.items()}

    def group_by(self, labels: Ints, ids: Ints, names: dict[tuple[int, int], str]) -> None:
        """Make a group of each dimension and label; `names` may name such pairs."""
        dimensions = np.zeros(self.entity_count, int)
        for block in self.blocks:
            dimensions[block.ids] = block.dimension
        for dimension in np.unique(dimensions[ids]).tolist():
            alike = dimensions[ids] == dimension
            for label in np.unique(labels[alike]).tolist():
                name = names.get((dimension, label), str(label))
                self.groups.append(RawGroup(name, label, dimension, ids[alike & (labels == label)]))
