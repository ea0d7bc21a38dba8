"""The nodes of continuous polynomials on a mesh's simplices."""

from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np

from thm3d.arrays import Floats, Ints, find_rows
from thm3d.mesh.distribute import SIMPLEX
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import Halo


@dataclass(frozen=True)
class Nodes:
    """A rank numbers those that it owns first, and then the ghosts."""

    places: Floats  # barycentric
    of_simplices: Ints
    owned: int
    halo: Halo

    @property
    def count(self) -> int:
        return self.owned + self.halo.count


def lagrange_nodes(mesh: Mesh, degree: int) -> Nodes:
    def numbered(places: Floats, nodes: Ints, index_map: Any) -> Nodes:
        return Nodes(places, nodes, index_map.size_local, Halo.of(mesh.comm, index_map))

    owned, geometry = slice(mesh.simplex_count), mesh.grid.geometry
    if degree == 1:
        return numbered(np.eye(mesh.dimension + 1), mesh.simplices[owned], geometry.index_map())
    element: Any = basix.ufl.element(
        "Lagrange",
        SIMPLEX[mesh.dimension],
        degree,
        lagrange_variant=basix.LagrangeVariant.equispaced,
    )
    dofmap, points = (
        dolfinx.fem.functionspace(mesh.grid, element).dofmap,
        element.basix_element.points,
    )
    places = np.column_stack([1 - points.sum(axis=1), points])
    steps, nodes = np.rint(degree * places).astype(int), np.array(dofmap.list[owned])
    # DOLFINx numbers them by its own order of the corners, and ours is sorted.
    orders, which = np.unique(
        np.argsort(mesh.node_ids[geometry.dofmaps[0][owned]]), axis=0, return_inverse=True
    )
    moves = np.array([find_rows(steps, steps[:, order]) for order in orders])
    return numbered(places, np.take_along_axis(nodes, moves[which], 1), dofmap.index_map)
