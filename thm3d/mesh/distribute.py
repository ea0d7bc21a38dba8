"""Hands simplices to DOLFINx, which sends them to their ranks with a layer of ghosts."""

import importlib
from collections.abc import Callable
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from thm3d.arrays import Floats, Ints, offsets_of
from thm3d.mesh.raw import MeshError
from thm3d.parallel import Comm

_cpp: Any = importlib.import_module("dolfinx.cpp")  # Python's wrappers hide custom partitioners
SIMPLEX = {2: "triangle", 3: "tetrahedron"}


def refuse_idle_ranks(cells: int, comm: Comm) -> None:
    if cells < comm.size:
        raise MeshError(f"there are {comm.size} ranks but only {cells} cells; use fewer ranks")


def distribute(
    comm: Comm, points: Floats, simplices: Ints, owners: Callable[[Ints], Ints] | None
) -> Any:
    """Each rank gives any part of the mesh. `owners` maps simplices to ranks; else DOLFINx does."""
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
        return _cpp.graph.AdjacencyList_int32(ranks.astype(np.int32), starts.astype(np.int32))

    partitioner = None
    if comm.size > 1:
        method = (destinations, ghosted) if owners else (ghosted,)
        partitioner = _cpp.mesh.create_cell_partitioner(*method, 2)
    element: Any = basix.ufl.element("Lagrange", SIMPLEX[d], 1, shape=(d,))
    return dolfinx.mesh.create_mesh(comm, simplices, element, points, partitioner)
