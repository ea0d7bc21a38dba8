"""Sizes and normals of simplices, given as arrays of corners: (simplex, corner, axis)."""

import itertools
import math

import numpy as np

from thm3d.arrays import Floats, Ints


def facet_corners(dimension: int) -> Ints:
    """Facet i lies opposite corner i, as in Basix."""
    return np.array([[j for j in range(dimension + 1) if j != i] for i in range(dimension + 1)])


def area_vectors(facets: Floats) -> Floats:
    """Normals as long as the facets are large, in either direction."""
    edges = facets[:, 1:] - facets[:, :1]
    if edges.shape[1] == 1:
        return np.column_stack([edges[:, 0, 1], -edges[:, 0, 0]])
    return np.cross(edges[:, 0], edges[:, 1]) / 2


def signed_volumes(corners: Floats) -> Floats:
    rise = corners[:, 0] - corners[:, 1]
    volumes: Floats = np.einsum("sa,sa->s", area_vectors(corners[:, 1:]), rise) / corners.shape[2]
    return volumes


def longest_edges(corners: Floats) -> Floats:
    pairs = itertools.combinations(range(corners.shape[1]), 2)
    longest = np.max(
        [np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in pairs], axis=0
    )
    return np.asarray(longest, float)


def quality(corners: Floats) -> Floats:
    """Volume over that of the regular simplex with the same longest edge: 1 at best."""
    d = corners.shape[2]
    regular = longest_edges(corners) ** d * math.sqrt((d + 1) / 2**d) / math.factorial(d)
    ratio: Floats = np.abs(signed_volumes(corners)) / np.maximum(regular, 1e-300)
    return ratio


def share_of_view(facets: Floats, eyes: Floats) -> Floats:
    """The share of all directions that each facet covers, seen from its eye."""
    rays = facets - eyes[:, None]
    rays /= np.maximum(np.linalg.norm(rays, axis=2, keepdims=True), 1e-300)
    cosines = np.einsum("sca,sca->s", rays, np.roll(rays, 1, axis=1))
    sine = np.abs(np.linalg.det(rays))
    # In 3D, Van Oosterom and Strackee's formula for half the solid angle.
    angle: Floats = np.arctan2(sine, cosines / 2 if rays.shape[2] == 2 else 1 + cosines)
    return angle / (2 * np.pi)
