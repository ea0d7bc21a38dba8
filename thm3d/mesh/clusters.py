"""Compact clusters of cells: for the ranks, and for agglomerated polytopes."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from thm3d.arrays import Bools, Floats, Ints, offsets_of, sum_by

_FLAT = 3  # the area of each of a flat cell's two wide faces, over that of each of its others


def bisect(centres: Floats, cluster: Ints, wanted: Ints) -> Ints:
    """Cut cluster i into wanted[i] parts of equal count, by halving its longest side again and again."""
    while np.any(wanted > 1):
        counts = np.bincount(cluster, minlength=len(wanted))
        starts = offsets_of(counts)[:-1]
        grouped = centres[np.argsort(cluster, kind="stable")]
        extent = np.maximum.reduceat(grouped, starts) - np.minimum.reduceat(grouped, starts)
        along = np.take_along_axis(centres, extent.argmax(axis=1)[cluster, None], 1)[:, 0]
        position = np.empty(len(cluster), int)
        position[np.lexsort((along, cluster))] = np.arange(len(cluster))
        first = (wanted + 1) // 2
        second = position - starts[cluster] >= (counts * first // wanted)[cluster]
        kept, cluster = np.unique(2 * cluster + second, return_inverse=True)
        wanted = np.column_stack([first, wanted - first]).ravel()[kept]
    return cluster


def connected(pairs: Ints, count: int) -> Ints:
    """Label the sets that these pairs join."""
    graph = coo_matrix((np.ones(len(pairs), bool), pairs.T), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def ranks(centres: Floats, pairs: Ints, areas: Floats, count: int) -> Ints:
    """Equal shares that keep stacks of flat cells whole, as the smoother does not reach across ranks.

    `pairs` are neighbours, with the areas between them; a pair may come several times.
    """
    size = len(centres)
    links = coo_matrix((areas, np.sort(pairs).T), shape=(size, size))
    links.sum_duplicates()
    pairs, areas = np.column_stack([links.row, links.col]), links.data
    surfaces = np.bincount(pairs.ravel(), np.repeat(areas, 2), size)
    sides = (surfaces[pairs].max(axis=1) - 2 * areas) / (centres.shape[1] - 1)
    stack = connected(pairs[areas > _FLAT * sides], size)
    middles = sum_by(stack, centres, stack.max() + 1) / np.bincount(stack)[:, None]
    order, found = np.argsort(stack, kind="stable"), np.empty(size, int)
    found[order] = bisect(middles[stack[order]], np.zeros(size, int), np.array([count]))
    return found


def agglomerate(centres: Floats, pairs: Ints, material: Ints, size: int, apart: Bools) -> Ints:
    """Label connected clusters of about `size` cells of one material. `pairs` are neighbours, and
    those that are `apart` never share a cluster."""
    kept, pairs = pairs[apart], pairs[(material[pairs[:, 0]] == material[pairs[:, 1]]) & ~apart]
    bodies = connected(pairs, len(centres))
    cluster = bisect(
        centres, bodies, np.maximum(1, np.round(np.bincount(bodies) / size).astype(int))
    )
    cluster = connected(pairs[cluster[pairs[:, 0]] == cluster[pairs[:, 1]]], len(centres))
    # A straight cut through simplices leaves crumbs; each joins a larger neighbour.
    counts = np.bincount(cluster)
    touching = cluster[np.concatenate([pairs, pairs[:, ::-1]])]
    crumb, host = touching.T
    touching = touching[(3 * counts[crumb] <= size) & (counts[host] > counts[crumb])]
    joins = touching[np.unique(touching[:, 0], return_index=True)[1]]
    cluster = connected(joins, len(counts))[cluster]
    # One that reaches round the end of a fault falls back to its cells.
    wrapping = np.isin(cluster, cluster[kept[cluster[kept[:, 0]] == cluster[kept[:, 1]], 0]])
    cluster[wrapping] = len(counts) + np.arange(wrapping.sum())
    return np.unique(cluster, return_inverse=True)[1]
