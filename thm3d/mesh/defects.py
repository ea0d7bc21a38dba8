"""Faults of a mesh that no solver can work round."""

import numpy as np
import scipy
from scipy.sparse import csr_matrix

from thm3d.arrays import Bools, Floats, Ints, chunks, point_text, row_labels
from thm3d.mesh.geometry import area_vectors, longest_edges
from thm3d.mesh.mending.contacts import Skin, find_contacts
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.raw import MeshError
from thm3d.parallel import on_root


def refuse_defects(mesh: Mesh, cracks: bool = False) -> None:
    """Raises the same error on every rank. With `cracks`, cells may touch and yet be apart."""
    flat = np.concatenate(mesh.comm.allgather(_flat_simplices(mesh)))
    if len(flat):
        raise MeshError(
            f"the cell at {point_text(flat[0])} has zero volume ({len(flat)} such cells); mend the mesh"
        )
    folds = np.concatenate(mesh.comm.allgather(_folds(mesh)))
    if len(folds):
        raise MeshError(
            f"cells overlap at {point_text(folds[0])}, where two lie on the same side of the face "
            "that they share; a node has moved past its neighbours, so mend the mesh"
        )
    if cracks:
        return
    message = None
    if gathered := mesh.comm.gather(_surface(mesh)):
        nodes, corners, normals = map(np.concatenate, zip(*gathered, strict=True))
        message = _seam(mesh, nodes, corners) or _mismatch(nodes, corners, normals)
    if message := mesh.comm.bcast(message):
        raise MeshError(message)


def needs_mending(mesh: Mesh) -> bool:
    """Whether cells of a mesh that was read in parts touch without meeting face to face."""
    nodes, corners, _ = _surface(mesh)
    sides, d = mesh.boundary, mesh.dimension
    apexes = mesh.points[mesh.simplices[sides.simplices[:, 0], sides.local[:, 0]], :d]
    gathered = mesh.comm.gather((nodes, corners, apexes))

    def touches() -> bool:
        nodes, corners, apexes = map(np.concatenate, zip(*gathered or (), strict=True))
        _, first, number = np.unique(nodes, return_index=True, return_inverse=True)
        skin = Skin(corners.reshape(-1, d)[first], number.reshape(-1, d), apexes, 0.0)
        contacts = find_contacts(skin)
        return len(contacts.pairs) + len(contacts.misses) > 0

    return on_root(mesh.comm, touches)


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


def _folds(mesh: Mesh) -> Floats:
    """The middles of facets whose two simplices lie on the same side."""
    d, topology = mesh.dimension, mesh.grid.topology
    topology.create_connectivity(d - 1, d)  # unlike mesh.interior, this sees inside agglomerates
    sides = topology.connectivity(d - 1, d)
    starts = sides.offsets[:-1][np.diff(sides.offsets) == 2]
    points, found = mesh.points[:, :d], [np.zeros((0, d))]
    for part in chunks(len(starts), 1 << 16):
        first, second = (mesh.simplices[sides.array[starts[part] + side]] for side in (0, 1))
        same = first[:, :, None] == second[:, None]
        facets = points[first[same.any(axis=2)].reshape(-1, d)]
        apexes = points[np.stack([first[~same.any(axis=2)], second[~same.any(axis=1)]])]
        rises = np.einsum("sfa,fa->sf", apexes - facets[:, 0], area_vectors(facets))
        clear = np.abs(rises).min(axis=0) > 1e-9 * np.abs(rises).max(axis=0)
        found.append(facets[clear & (rises[0] * rises[1] > 0)].mean(axis=1))
    return np.concatenate(found)


def _surface(mesh: Mesh) -> tuple[Ints, Floats, Floats]:
    nodes = mesh.facet_nodes(mesh.boundary)
    normals = mesh.facet_normals(mesh.boundary)[0]
    return mesh.node_ids[nodes], mesh.points[nodes, : mesh.dimension], normals


def _may_have_twins(points: Floats, reach: float) -> bool:
    """Twins are close along any line. Most small meshes can so be cleared without loading SciPy's trees."""
    oblique = np.sqrt([0.2, 0.3, 0.5])[: points.shape[1]]
    return bool(np.any(np.diff(np.sort((points - points[:1]) @ oblique)) <= 2 * reach))


def _seam(mesh: Mesh, nodes: Ints, corners: Floats) -> str | None:
    """Find boundary facets whose nodes all have a twin in the same place."""
    _, first, number = np.unique(nodes, return_index=True, return_inverse=True)
    points = corners.reshape(-1, mesh.dimension)[first]
    reach = 1e-6 * np.min(longest_edges(corners))
    if not _may_have_twins(points, reach):
        return None
    twins = scipy.spatial.KDTree(points).query_pairs(reach, output_type="ndarray")
    split = np.isin(number, twins).reshape(nodes.shape).all(axis=1)
    if not split.any():
        return None
    return (
        f"duplicate nodes split the mesh at {point_text(corners[split][0].mean(axis=0))}, and "
        f"{split.sum()} faces inside it would act as free, sealed boundaries; merge the nodes "
        "with mesh.merge_nodes: true (in Gmsh: Coherence, or BooleanFragments), or keep the crack with mesh.join: false"
    )


def _mismatch(nodes: Ints, corners: Floats, normals: Floats) -> str | None:
    """Find boundary facets that share a node and lie against each other."""
    count, d = nodes.shape
    incidence = csr_matrix((np.ones(nodes.size, bool), nodes.ravel(), d * np.arange(count + 1)))
    by_node, opposed = incidence.T.tocsr(), []
    for part in chunks(count, 1 << 16):
        pairs = np.array((incidence[part] @ by_node).nonzero()) + np.array([[part.start], [0]])
        opposed.append(pairs[:, np.einsum("fa,fa->f", *normals[pairs]) < -0.8])
    own, other = np.concatenate(opposed, axis=1)
    middles = corners[own].mean(axis=1)
    wrong = _lie_on(middles, corners[other], normals[other])
    for middle in middles[wrong | _cut_both_ways(nodes[own], nodes[other])]:
        return (
            f"cells do not meet face to face at {point_text(middle)}, which would act as a free, "
            "sealed crack; close it with mesh.merge_nodes: true or a larger mesh.gap, or keep it "
            "with mesh.join: false"
        )
    return None


def _lie_on(points: Floats, facets: Floats, normals: Floats) -> Bools:
    rise = normals * longest_edges(facets)[:, None]
    frames = np.concatenate([facets[:, 1:] - facets[:, :1], rise[:, None]], axis=1)
    local = np.linalg.solve(frames.swapaxes(1, 2), (points - facets[:, 0])[..., None])[..., 0]
    along, gap = local[:, :-1], local[:, -1]
    over = (along.min(axis=1) > -1e-6) & (along.sum(axis=1) < 1 + 1e-6)
    # A negative gap is rock, as where a layer thins out.
    return np.asarray(over & (gap > -1e-10) & (gap < 1e-5))


def _cut_both_ways(first: Ints, second: Ints) -> Bools:
    """A warped quadrilateral, cut along both diagonals, leaves four triangles on four nodes."""
    nodes = np.sort(np.column_stack([first, second]))
    new = np.diff(nodes, prepend=-1) != 0
    found = (new.sum(axis=1) == 4) & (first.shape[1] == 3)
    labels = row_labels(nodes[found][new[found]].reshape(-1, 4))
    found[found] = np.bincount(labels)[labels] >= 8  # four opposed pairs, in both orders
    return np.asarray(found)
