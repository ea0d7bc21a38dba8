"""Faults of a mesh that no solver can work round."""

import numpy as np
from scipy.spatial import KDTree

from thm3d.arrays import Floats, Ints, chunks, point_text
from thm3d.mesh.geometry import longest_edges
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.raw import MeshError


def refuse_defects(mesh: Mesh) -> None:
    """Raises the same error on every rank."""
    flat = np.concatenate(mesh.comm.allgather(_flat_simplices(mesh)))
    if len(flat):
        raise MeshError(
            f"the cell at {point_text(flat[0])} has zero volume ({len(flat)} such cells); mend the mesh"
        )
    gathered = mesh.comm.gather(_surface(mesh))
    message = _seam(mesh, *map(np.concatenate, zip(*gathered, strict=True))) if gathered else None
    if message := mesh.comm.bcast(message):
        raise MeshError(message)


def _flat_simplices(mesh: Mesh) -> Floats:
    found = [np.zeros((0, mesh.dimension))]
    for part in chunks(mesh.simplex_count, 1 << 16):
        corners = mesh.corners(part)
        edge = longest_edges(corners)
        # No thicker than the rounding of the coordinates. A polytope may hold slivers.
        thinnest = 1e-16 * np.abs(corners).max(axis=(1, 2)) + 1e-12 * edge
        least = thinnest * edge ** (mesh.dimension - 1)
        flat = (mesh.volumes[mesh.cell_of[part]] <= least) | (mesh.simplex_volumes[part] == 0)
        found.append(corners[flat].mean(axis=1))
    return np.concatenate(found)


def _surface(mesh: Mesh) -> tuple[Ints, Floats]:
    nodes = mesh.facet_nodes(mesh.boundary)
    return mesh.node_ids[nodes], mesh.points[nodes, : mesh.dimension]


def _seam(mesh: Mesh, nodes: Ints, corners: Floats) -> str | None:
    """Find boundary facets whose nodes all have a twin in the same place."""
    _, first, number = np.unique(nodes, return_index=True, return_inverse=True)
    points = corners.reshape(-1, mesh.dimension)[first]
    twins = KDTree(points).query_pairs(1e-6 * np.min(longest_edges(corners)), output_type="ndarray")
    split = np.isin(number, twins).reshape(nodes.shape).all(axis=1)
    if not split.any():
        return None
    return (
        f"duplicate nodes split the mesh at {point_text(corners[split][0].mean(axis=0))}, and "
        f"{split.sum()} faces inside it would act as free, sealed boundaries; merge the nodes "
        "(in Gmsh: Coherence, or BooleanFragments)"
    )
