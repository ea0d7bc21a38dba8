"""The vertices of a mesh, with one for each side where a surface cuts through."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Ints, find_rows, offsets_of, row_labels
from thm3d.fem.lagrange import Nodes
from thm3d.mesh.clusters import connected
from thm3d.mesh.geometry import facet_corners
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.surface import Surface
from thm3d.parallel import Halo, anywhere


@dataclass(frozen=True)
class CutNodes(Nodes):
    of_walls: Ints  # (facet, side, corner)
    of_facets: Ints  # the surface's own nodes, if it has any


def cut_nodes(surface: Surface, cutting: np.ndarray, *, filled: bool) -> CutNodes:
    """`cutting` tells for each facet of `surface.everywhere` whether it cuts. If the surface is
    `filled`, it has nodes of its own too."""
    mesh, comm, everywhere = surface.bulk, surface.comm, surface.everywhere
    ids = mesh.node_ids[mesh.simplices]
    on_cut = np.isin(ids, everywhere.nodes[cutting])
    sectors = _sectors(mesh, on_cut, everywhere.nodes[cutting])
    mine = on_cut & (np.arange(len(ids)) < mesh.simplex_count)[:, None]
    found = comm.allgather(np.unique(np.column_stack([ids[mine], sectors[mine]]), axis=0))
    ranks = np.repeat(np.arange(comm.size), [len(each) for each in found])
    keys, first = np.unique(np.concatenate(found), axis=0, return_index=True)
    # A vertex's first sector keeps its number.
    new = np.flatnonzero(np.diff(keys[:, 0], prepend=-1) == 0)
    keys, owners = keys[new], ranks[first[new]]
    wanted = np.column_stack([ids[on_cut], sectors[on_cut]])
    if filled:
        nodes, first = np.unique(everywhere.nodes, return_index=True)
        keys = np.concatenate([keys, np.column_stack([nodes, np.full(len(nodes), -1)])])
        owners = np.append(owners, everywhere.owners[first // mesh.dimension])
        nodes = everywhere.nodes[surface.places].ravel()
        wanted = np.concatenate([wanted, np.column_stack([nodes, np.full(len(nodes), -1)])])
    order = np.argsort(owners, kind="stable")
    which, owners = find_rows(wanted, keys[order]), owners[order]

    index_map = mesh.grid.geometry.index_map()
    sizes = np.array(comm.allgather(index_map.size_local))
    rows = (
        np.arange(len(owners))
        + (sizes - offsets_of(np.bincount(owners, None, comm.size))[:-1])[owners]
    )
    owned = int(sizes[comm.rank] + np.sum(owners == comm.rank))
    ghosts = np.setdiff1d(which[which >= 0], np.flatnonzero(owners == comm.rank))
    halo = Halo(
        comm,
        np.append(index_map.owners, owners[ghosts]),
        np.append(index_map.ghosts - offsets_of(sizes)[index_map.owners], rows[ghosts]),
    )
    rows[ghosts] = owned + index_map.num_ghosts + np.arange(len(ghosts))
    numbers, count = np.append(rows, -1)[which], on_cut.sum()
    simplices = mesh.simplices + (mesh.simplices >= sizes[comm.rank]) * (owned - sizes[comm.rank])
    simplices[on_cut] = np.where(numbers[:count] < 0, simplices[on_cut], numbers[:count])
    walls = simplices[
        surface.walls.simplices[..., None], facet_corners(mesh.dimension)[surface.walls.local]
    ]
    facets = numbers[count:].reshape(-1, mesh.dimension)
    return CutNodes(
        np.eye(mesh.dimension + 1), simplices.astype(np.int32), owned, halo, walls, facets
    )


def _sectors(mesh: Mesh, on_cut: np.ndarray, cuts: Ints) -> Ints:
    """For each corner on a cut, the least simplex that it reaches round its vertex without crossing one."""
    d, near = mesh.dimension, np.flatnonzero(on_cut.any(axis=1))
    faces = mesh.node_ids[mesh.simplices[near]][:, facet_corners(d)].reshape(-1, d)
    labels = row_labels(faces)
    order = np.argsort(labels, kind="stable")
    shared = np.flatnonzero(np.diff(labels[order]) == 0)
    pairs = np.column_stack([order[shared], order[shared + 1]])
    simplex, face = np.divmod(pairs[find_rows(faces[pairs[:, 0]], cuts) < 0], d + 1)
    corners = simplex[..., None] * (d + 1) + facet_corners(d)[face]
    size = len(near) * (d + 1)
    sector = connected(corners.swapaxes(1, 2).reshape(-1, 2), size) if size else near
    least = np.repeat(mesh.simplex_ids[:, None], d + 1, axis=1)
    while True:
        lowest = np.full(size, np.iinfo(np.int64).max)
        np.minimum.at(lowest, sector, least[near].ravel())
        before, least = least, least.copy()
        least[near] = lowest[sector].reshape(-1, d + 1)
        changed = (least != before)[: mesh.simplex_count]
        least = mesh.simplex_halo.extend(least[: mesh.simplex_count])
        if not anywhere(mesh.comm, changed):
            return least
