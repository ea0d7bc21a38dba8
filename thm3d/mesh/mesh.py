"""A distributed mesh of cells, each of them a simplex or a polytope made of simplices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Floats, Ints, chunks, find_rows, point_text, sum_by
from thm3d.mesh.geometry import area_vectors, facet_corners, signed_volumes
from thm3d.mesh.simplicial import Group, Plane
from thm3d.parallel import Comm, Halo, reduce, total


@dataclass(frozen=True)
class Facets:
    """Facets, by the simplices on their one or two sides, and their number in each of those."""

    simplices: Ints
    local: Ints

    def __len__(self) -> int:
        return len(self.simplices)

    def __getitem__(self, rows: Ints | slice) -> "Facets":
        return Facets(self.simplices[rows], self.local[rows])


class Mesh:
    """Owned simplices and cells come first, then ghosts.

    The corners of each simplex are sorted by their number in the input. Both sides of a facet then
    see it alike, and a cell's basis is the same on any number of ranks.
    """

    def __init__(
        self,
        comm: Comm,
        grid: Any,
        plane: Plane,
        cell_of_input: Ints | None = None,
        numbers: tuple[Ints, Ints | None] | None = None,
    ) -> None:
        """A part of another mesh keeps its `numbers`: each simplex's own, and its polytope's."""
        self.comm, self.grid, self.plane = comm, grid, plane
        self.dimension: int = grid.topology.dim
        self.thickness, self.axisymmetric = 1.0, False
        index_map = grid.topology.index_map(self.dimension)
        self.simplex_count: int = index_map.size_local
        if numbers is None:
            ids = np.asarray(grid.topology.original_cell_index)
            numbers = ids, None if cell_of_input is None else cell_of_input[ids]
        self.simplex_ids: Ints = numbers[0]
        self.node_ids: Ints = np.asarray(grid.geometry.input_global_indices)
        self.points: Floats = grid.geometry.x
        unsorted = grid.geometry.dofmaps[0]
        corner_order = np.argsort(self.node_ids[unsorted], axis=1)
        self.simplices: Ints = np.take_along_axis(unsorted, corner_order, 1)
        self.simplex_halo = Halo.of(comm, index_map)
        self._number_cells(numbers[1], index_map.owners)
        self._find_facets(corner_order)
        self._measure()
        # Cells that share no face, directly or through others, are in different bodies.
        self.body_count, self.bodies = 1, np.broadcast_to(0, self.cell_count)
        self.cell_groups: list[Group] = []  # of owned simplices
        self.boundary_groups: list[Group] = []  # of boundary facets
        self.interior_groups: list[Group] = []  # of interior facets
        self.other_groups: list[str] = []
        self.field_names: list[str] = []
        self.fields: dict[str, Floats] = {}  # (simplex, 1 or corner, component)
        self.input_centres: Floats | None = None  # by simplex, where cells were agglomerated

    def _number_cells(self, ids: Ints | None, ghost_owners: Ints) -> None:
        owned = self.simplex_count
        self.polytopal = ids is not None
        self.cell_of: Ints = np.arange(len(self.simplices), dtype=np.int32)
        self.cell_ids, self.halo = self.simplex_ids[:owned], self.simplex_halo
        if ids is not None:
            unique, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
            order = np.argsort(first)
            self.cell_of = np.argsort(order)[inverse].astype(np.int32)
            first = first[order]
            self.cell_ids, ghosts = unique[order][first < owned], first[first >= owned] - owned
            remote = self.simplex_halo.ghosts(self.cell_of[:owned])
            self.halo = Halo(self.comm, ghost_owners[ghosts], remote[ghosts])
        self.cell_count = len(self.cell_ids)
        self.global_cell_count = int(total(self.comm, self.cell_count))

    def _find_facets(self, corner_order: Ints) -> None:
        d, topology = self.dimension, self.grid.topology
        topology.create_entities(d - 1)
        facet = np.take_along_axis(
            topology.connectivity(d, d - 1).array.reshape(-1, d + 1), corner_order, 1
        ).ravel()
        order = np.argsort(facet, kind="stable").astype(np.int32)
        shared = np.flatnonzero(np.diff(facet[order]) == 0)
        pairs = np.column_stack([order[shared], order[shared + 1]])
        alone = np.ones(len(facet), bool)
        alone[pairs] = False
        outer = np.flatnonzero(alone[: self.simplex_count * (d + 1)]).astype(np.int32)[:, None]
        self.boundary = Facets(*np.divmod(outer, d + 1))
        cells = self.cell_of[pairs // (d + 1)]
        pairs = np.where(cells[:, :1] < cells[:, 1:], pairs, pairs[:, ::-1])
        cells.sort(axis=1)
        # Nothing jumps inside a polytope.
        kept = np.flatnonzero((cells[:, 0] != cells[:, 1]) & (cells[:, 0] < self.cell_count))
        keys = cells[kept, 0].astype(np.int64) * len(self.cell_of) + cells[kept, 1]
        order = np.argsort(keys)
        self.interior = Facets(*np.divmod(pairs[kept[order]], d + 1))
        new = np.diff(keys[order], prepend=-1) != 0
        self.links: Ints = cells[kept[order[new]]]  # neighbouring cells: (owned, higher), sorted
        self.link_of: Ints = (np.cumsum(new) - 1).astype(np.int32)

    def _measure(self) -> None:
        owned = self.simplex_count
        self.simplex_volumes: Floats = np.empty(owned)
        middles = np.empty((owned, self.dimension))
        for part in chunks(owned, 1 << 16):
            corners = self.corners(part)
            self.simplex_volumes[part], middles[part] = (
                np.abs(signed_volumes(corners)),
                corners.mean(axis=1),
            )
        self.volumes = self.sum_to_cells(self.simplex_volumes)
        self.centres = self.mean_to_cells(middles)
        self.volume = total(self.comm, self.volumes)
        points = self.points[:, : self.dimension]
        self.low = reduce(self.comm, points.min(axis=0, initial=np.inf), MPI.MIN)
        self.high = reduce(self.comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
        self.diameter = float(np.linalg.norm(self.high - self.low))

    def revolve(self) -> None:
        """Make this the section of a body of revolution. Volumes and areas become those of rings."""
        self.axisymmetric = True
        self.points[self.points[:, 0] < self.rounding, 0] = 0
        radii = self.corners(slice(self.simplex_count))[..., 0].mean(axis=1)
        self.simplex_volumes = 2 * np.pi * radii * self.simplex_volumes
        self.volumes = self.sum_to_cells(self.simplex_volumes)
        self.volume = total(self.comm, self.volumes)

    @property
    def masses(self) -> Floats:
        """Each cell's mass matrix, in a basis that is orthonormal as on the reference simplex, is this × I."""
        return self.volumes * math.factorial(self.dimension)

    @property
    def rounding(self) -> float:
        """Lengths below this are taken for errors in the coordinates."""
        return 1e-11 * self.diameter

    @property
    def extent(self) -> str:
        return f"{point_text(self.low)} to {point_text(self.high)}"

    def corners(self, simplices: Ints | slice) -> Floats:
        return self.points[:, : self.dimension][self.simplices[simplices]]

    def facet_nodes(self, facets: Facets) -> Ints:
        return self.simplices[
            facets.simplices[:, :1], facet_corners(self.dimension)[facets.local[:, 0]]
        ]

    def facet_corners(self, facets: Facets) -> Floats:
        return self.points[:, : self.dimension][self.facet_nodes(facets)]

    def facet_normals(self, facets: Facets) -> tuple[Floats, Floats]:
        """Unit normals out of the first side, and areas."""
        corners = self.facet_corners(facets)
        apex = self.points[
            self.simplices[facets.simplices[:, 0], facets.local[:, 0]], : self.dimension
        ]
        vectors = area_vectors(corners)
        areas = np.linalg.norm(vectors, axis=1)
        outward = np.sign(np.einsum("fa,fa->f", vectors, corners[:, 0] - apex))
        rings = 2 * np.pi * corners[..., 0].mean(axis=1) if self.axisymmetric else 1
        return vectors * (outward / areas)[:, None], areas * rings

    def sum_to_cells(self, values: Floats) -> Floats:
        """Sum values on the owned simplices over each cell."""
        if not self.polytopal:
            return values
        return sum_by(self.cell_of[: self.simplex_count], values, self.cell_count)

    def mean_to_cells(self, values: Floats) -> Floats:
        if not self.polytopal:
            return values
        shares = (
            self.simplex_volumes
            / np.maximum(self.volumes, 1e-300)[self.cell_of[: self.simplex_count]]
        )
        return self.sum_to_cells((values.T * shares).T)

    def mean(self, values: Floats) -> float:
        """The mean over the whole volume of one value a cell."""
        return total(self.comm, values * self.volumes) / self.volume

    def find_facets(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For rows of input node numbers, the boundary and the interior facet of each, or -1."""
        nodes = np.sort(nodes)
        named = np.isin(self.node_ids, nodes)
        found = []
        for facets in (self.boundary, self.interior):
            own = self.facet_nodes(facets)
            near = np.flatnonzero(named[own].all(axis=1))
            found.append(np.append(near, -1)[find_rows(nodes, self.node_ids[own[near]])])
        return found[0], found[1]
