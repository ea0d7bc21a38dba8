"""Sends simplices to their ranks, with a layer of ghosts. DOLFINx does that if there are several."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thm3d.arrays import Floats, Ints, offsets_of
from thm3d.mesh.clusters import in_fronts
from thm3d.mesh.raw import MeshError, padded
from thm3d.mesh.simplicial import shared_facets
from thm3d.parallel import Comm, Halo

SIMPLEX = {2: "triangle", 3: "tetrahedron"}
# Smaller meshes are read and cut up by one rank, which checks them better and leaves no rank empty.
STREAM_FROM = 20_000
Owners = Callable[[Ints], Ints]


@dataclass(frozen=True)
class Part:
    """A rank's nodes and simplices, owned ones first. Their ids are their places in the input."""

    points: Floats  # with three axes
    node_ids: Ints
    node_halo: Halo
    simplices: Ints
    simplex_ids: Ints
    simplex_halo: Halo


def refuse_idle_ranks(cells: int, comm: Comm) -> None:
    if cells < comm.size:
        raise MeshError(f"there are {comm.size} ranks but only {cells} cells; use fewer ranks")


def distribute(
    comm: Comm, points: Floats, simplices: Ints, owners: Owners | None, cell_of: Ints | None = None
) -> Part:
    """Each rank gives any part of the mesh. `owners` maps simplices to ranks; else DOLFINx does.

    On one rank, the simplices of each polytope in `cell_of` stay together.
    """
    if comm.size > 1:
        return _spread(comm, points, simplices, owners)
    pairs = shared_facets(np.sort(simplices), points) // simplices.shape[1]
    if cell_of is None:
        ids = in_fronts(pairs, len(simplices))
    else:
        places = np.argsort(in_fronts(cell_of[pairs], int(cell_of.max()) + 1))
        ids = np.argsort(places[cell_of], kind="stable")
    # Nodes are numbered as they are first used, so that neighbours lie close in the memory.
    simplices, first = simplices[ids], np.full(len(points), simplices.size)
    np.minimum.at(first, simplices.ravel(), np.arange(simplices.size))
    node_ids = np.argsort(first)[: np.count_nonzero(first < simplices.size)]
    numbers = np.empty(len(points), np.int32)
    numbers[node_ids] = np.arange(len(node_ids))
    alone = Halo(comm, ids[:0], ids[:0])
    return Part(padded(points[node_ids]), node_ids, alone, numbers[simplices], ids, alone)


def _spread(comm: Comm, points: Floats, simplices: Ints, owners: Owners | None) -> Part:
    import basix.ufl
    import dolfinx

    cpp: Any = importlib.import_module("dolfinx.cpp")  # Python's wrappers hide custom partitioners
    d = points.shape[1]
    ghosted = dolfinx.mesh.GhostMode.shared_facet
    first = comm.exscan(len(simplices)) or 0

    def destinations(_: Any, __: int, graph: Any, ___: bool) -> Any:
        """For each simplex, its owner and then the ranks that hold it as a ghost."""
        assert owners is not None
        own = owners(first + np.arange(len(simplices)))
        simplex = np.repeat(np.arange(len(own)), np.diff(graph.offsets))
        beside = owners(graph.array)
        apart = beside != own[simplex]
        ghosts = np.unique(np.column_stack([simplex[apart], beside[apart]]), axis=0)
        rows = np.concatenate([np.arange(len(own)), ghosts[:, 0]])
        ranks = np.concatenate([own, ghosts[:, 1]])[np.argsort(rows, kind="stable")]
        starts = offsets_of(np.bincount(rows, minlength=len(own)))
        return cpp.graph.AdjacencyList_int32(ranks.astype(np.int32), starts.astype(np.int32))

    def halo(index_map: Any) -> Halo:
        starts = np.array(comm.allgather(index_map.local_range[0]))
        ranks = np.array(index_map.owners)
        return Halo(comm, ranks, index_map.ghosts - starts[ranks])

    method = (destinations, ghosted) if owners else (ghosted,)
    partitioner = cpp.mesh.create_cell_partitioner(*method, 2)
    element: Any = basix.ufl.element("Lagrange", SIMPLEX[d], 1, shape=(d,))
    grid = dolfinx.mesh.create_mesh(comm, simplices, element, points, partitioner)
    geometry, topology = grid.geometry, grid.topology
    return Part(
        np.array(geometry.x),
        np.array(geometry.input_global_indices),
        halo(geometry.index_map()),
        np.array(geometry.dofmaps[0]),
        np.array(topology.original_cell_index),
        halo(topology.index_map(d)),
    )
