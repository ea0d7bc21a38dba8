"""Moves added nodes a little, where closing a gap has turned a very thin simplex inside out."""

import numpy as np

from thm3d.arrays import Floats, Ints, dot
from thm3d.mesh.geometry import signed_volumes

_SWEEPS, _MOST_NODES = 4, 20_000


def untangle(points: Floats, simplices: Ints, signs: Floats, first_free: int) -> Ints:
    """Changes the points from `first_free` on. Returns the simplices whose volumes still lack their `signs`."""
    wrong = np.flatnonzero(signs * signed_volumes(points[simplices]) <= 0)
    for _ in range(_SWEEPS):
        nodes = np.unique(simplices[wrong])[::-1]
        nodes = nodes[nodes >= first_free]
        if not 0 < len(nodes) <= _MOST_NODES:
            break
        near = np.flatnonzero(np.isin(simplices, nodes).any(axis=1))
        around = simplices[near]
        for node in nodes:
            own = near[(around == node).any(axis=1)]
            corners = points[simplices[own]] - points[node]
            points[node] += _step(corners, simplices[own] == node, signs[own])
        wrong = np.union1d(
            np.setdiff1d(wrong, near), near[signs[near] * signed_volumes(points[around]) <= 0]
        )
    return wrong


def _step(corners: Floats, moving: Ints, signs: Floats) -> Floats:
    """Towards the place that is farthest from all the node's opposite facets, until it is well behind each."""
    from scipy.optimize import linprog

    d, volumes = corners.shape[2], signs * signed_volumes(corners)
    if volumes.min() > 0:
        return np.zeros(d)
    size = 0.02 * np.abs(corners).max()
    shifted = (corners + size * moving[..., None] * axis for axis in np.eye(d))
    slopes = np.column_stack([signs * signed_volumes(each) - volumes for each in shifted])
    lengths = np.linalg.norm(slopes, axis=1) + 1e-300
    heights, normals = volumes / lengths, slopes / lengths[:, None]
    best = linprog(
        [0] * d + [-1], np.column_stack([-normals, np.ones(len(signs))]), heights, bounds=(-1, 1)
    )
    if not best.success or best.x[d] <= 0:
        return np.zeros(d)
    enough = min(best.x[d] / 2, max(-heights.min(), 1e-6))
    low = heights < enough
    return np.asarray(
        size * best.x[:d] * np.max((enough - heights[low]) / dot(normals[low], best.x[:d]))
    )
