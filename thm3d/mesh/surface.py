"""Interior facets as a mesh of their own, whose cells meet at edges in any number."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints, offsets_of, row_labels
from thm3d.mesh.geometry import area_vectors, facet_corners
from thm3d.mesh.mesh import Facets, Mesh
from thm3d.parallel import Halo


@dataclass(frozen=True)
class Everywhere:
    """All facets, rank after rank. A surface is small beside its mesh, so every rank has them."""

    labels: Ints
    nodes: Ints  # as the input numbers them, sorted
    corners: Floats
    edges: Ints  # the one opposite each corner
    owners: Ints


class Surface:
    """Its cells are the owned facets, then the others beside this rank's cells, then the rest of
    those that share an edge with an owned one. The first two kinds have `walls`.

    The first wall is the simplex with the lower number in the input, and its rank owns the facet,
    so nothing depends on the partition.
    """

    def __init__(self, mesh: Mesh, labels: Ints) -> None:
        """`labels` has a number for each interior facet, and -1 leaves it out. Its owner decides."""
        self.bulk, self.comm, self.dimension = mesh, mesh.comm, mesh.dimension - 1
        sides = np.argsort(mesh.simplex_ids[mesh.interior.simplices], axis=1)
        facets = Facets(
            *(
                np.take_along_axis(a, sides, 1)
                for a in (mesh.interior.simplices, mesh.interior.local)
            )
        )
        ids = mesh.simplex_ids[facets.simplices[:, 0]] * (mesh.dimension + 1) + facets.local[:, 0]
        owned = facets.simplices[:, 0] < mesh.simplex_count
        own = np.flatnonzero(owned & (labels >= 0))
        nodes = mesh.node_ids[mesh.facet_nodes(facets[own])]
        parts = self.comm.allgather((ids[own], labels[own], nodes, mesh.facet_corners(facets[own])))
        all_ids, all_labels, nodes, corners = map(np.concatenate, zip(*parts, strict=True))
        starts = offsets_of(np.array([len(part[0]) for part in parts]))
        ends = nodes[:, facet_corners(self.dimension)].reshape(-1, self.dimension)
        owners = np.repeat(np.arange(self.comm.size), np.diff(starts))
        edges = row_labels(ends).reshape(nodes.shape)
        self.everywhere = Everywhere(all_labels, nodes, corners, edges, owners)
        self.cell_count, self.global_cell_count, self.cell_ids = len(own), len(all_ids), ids[own]

        beside = np.flatnonzero(~owned & np.isin(ids, all_ids))
        self.rows: Ints = np.append(own, beside)  # among the mesh's interior facets
        self.walls, self.sides = facets[self.rows], sides[self.rows]
        order = np.argsort(all_ids)
        walled = order[np.searchsorted(all_ids, ids[self.rows], sorter=order)]
        touching = np.isin(edges, edges[walled[: len(own)]])
        # Each cell's place in `everywhere`.
        self.places = np.append(walled, np.setdiff1d(np.flatnonzero(touching.any(axis=1)), walled))
        ghosts = self.places[len(own) :]
        self.halo = Halo(self.comm, owners[ghosts], ghosts - starts[owners[ghosts]])
        self.labels, self.corners = all_labels[self.places], corners[self.places]
        self._find_edges(touching)
        self._measure()

    def _find_edges(self, touching: np.ndarray) -> None:
        """Those of the owned facets. A spoke is one facet's side of one edge."""
        everywhere = self.everywhere
        self.spoke_cells, self.spoke_local = np.nonzero(touching[self.places])
        self.edges, self.spoke_edges = np.unique(
            everywhere.edges[self.places[self.spoke_cells], self.spoke_local], return_inverse=True
        )
        first = np.unique(everywhere.edges, return_index=True)[1] // (self.dimension + 1)
        self.owns_edge = everywhere.owners[first[self.edges]] == self.comm.rank

    def _measure(self) -> None:
        areas = np.linalg.norm(area_vectors(self.corners), axis=1)
        rings = 2 * np.pi * self.corners[..., 0].mean(axis=1) if self.bulk.axisymmetric else 1
        self.areas: Floats = areas * rings
        self.centres: Floats = self.corners[: self.cell_count].mean(axis=1)
        self.normals = self.bulk.facet_normals(self.walls)[0]  # out of the first wall
        self.wall_cells: Ints = self.bulk.cell_of[self.walls.simplices]

    def gathered(self, values: Floats) -> Floats:
        """From a row for each of its cells, one for each facet of `everywhere`."""
        return np.concatenate(self.comm.allgather(values[: self.cell_count]))

    @property
    def links(self) -> Ints:
        """The pairs of cells that share an edge: (owned, higher)."""
        spokes = sparse.csr_array(
            (np.ones(len(self.spoke_cells)), (self.spoke_cells, self.spoke_edges)),
            (len(self.places), len(self.edges)),
        )
        pairs = np.column_stack(sparse.triu(spokes @ spokes.T, 1).coords)
        return pairs[pairs[:, 0] < self.cell_count]
