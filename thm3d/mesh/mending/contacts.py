"""Finds the free facets that lie against each other."""

import itertools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, chunks, dot, sum_by
from thm3d.mesh.clusters import connected
from thm3d.mesh.geometry import area_vectors, longest_edges
from thm3d.mesh.mending.boxes import overlapping

OPPOSED = 0.8  # the least cosine between one normal and the other's reverse
_ALIGNED = 0.9  # the same, for facets with a gap between them
_TOUCHING = 1e-5  # of the longest edge: a gap that only the file's rounding has opened
_NEARLY = 1e-3  # of the longest edge: a gap that was probably not meant
_TWISTED = 0.2  # of the depth of the simplices: the most that two cuts of one warped face differ
_SNAP = 1e-4  # of a facet's least height: nodes this near to an edge lie on it


class Skin:
    """The facets that have a simplex on one side only. Their nodes turn about the outward normal."""

    def __init__(self, points: Floats, nodes: Ints, apexes: Floats, gap: float) -> None:
        self.points, self.apexes, self.gap = points, apexes, gap
        vectors = area_vectors(points[nodes])
        self.areas: Floats = np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)
        rises = dot(points[nodes[:, 0]] - apexes, vectors) / self.areas
        self.nodes: Ints = np.where(rises[:, None] > 0, nodes, nodes[:, ::-1])
        self.normals: Floats = vectors * (np.sign(rises) / self.areas)[:, None]
        self.depths: Floats = np.abs(rises)
        self.lengths = longest_edges(points[nodes])
        self.noise = 2e-15 * float(np.abs(points[nodes]).max())
        heights = 2 * self.areas / self.lengths if nodes.shape[1] == 3 else self.lengths
        least = np.full(len(points), np.inf)
        np.minimum.at(least, nodes, np.minimum(heights, self.depths)[:, None])
        # By node: how far off it may be, and still count as lying on an edge.
        self.slack: Floats = np.clip(gap, _SNAP * least, 0.05 * least) + self.noise


@dataclass
class Contacts:
    pairs: Ints  # of facets
    misses: Ints  # pairs that nearly touch, and are left apart
    widest_miss: float


def find_contacts(skin: Skin, pillars: Ints | None = None) -> Contacts:
    """Where nodes lie on known `pillars`, facets between the same two touch, however they twist."""
    pairs, d = _candidates(skin), skin.points.shape[1]
    railed = np.zeros(len(pairs), bool)
    if pillars is not None:
        lines = np.sort(pillars[skin.nodes[pairs]])
        upright = (np.diff(lines) == 0).any(axis=2).all(axis=1)
        railed = upright & (lines[:, 0, ::2] == lines[:, 1, ::2]).all(axis=1)
        if not skin.gap:
            pairs, railed = pairs[railed], railed[railed]
    spans = [_gaps(skin, pairs[part]) for part in chunks(len(pairs), 1 << 15)]
    least, most = np.concatenate([np.zeros((2, 0)), *spans], axis=1)
    lengths, depths = skin.lengths[pairs].min(axis=1), skin.depths[pairs].min(axis=1)
    reach = np.maximum(_TOUCHING * lengths, skin.gap) + skin.noise
    # A negative gap as large as the simplices is rock, as where a layer thins out.
    inside = np.minimum(reach, (0.5 if skin.gap else 1e-2) * depths) + skin.noise
    touching = (least <= most) & (railed | ((most <= reach) & (-least <= inside)))
    close = (least <= most) & (np.maximum(most, -least) <= _TWISTED * np.minimum(depths, lengths))
    if pillars is not None:
        return Contacts(pairs[touching], pairs[:0], 0.0)
    kept = touching | (close & (dot(*skin.normals[pairs.T]) < -_ALIGNED))
    pairs, touching, most, lengths = pairs[kept], touching[kept], most[kept], lengths[kept]
    if not len(pairs):
        return Contacts(pairs, pairs, 0.0)
    warped, copied = _evidence(skin, pairs)
    joined = touching | (warped & (d == 3))
    apart = ~(skin.nodes[pairs[:, 0], :, None] == skin.nodes[pairs[:, 1], None]).any(axis=(1, 2))
    missed = ~joined & apart & (most > 0) & (most < _NEARLY * lengths)
    found = pairs[joined]
    # Duplicate nodes alone may be meant as a crack, so they are merged only beside an offset.
    nodes = skin.nodes[found].reshape(len(found), 2 * d)
    links = np.column_stack([np.repeat(nodes[:, 0], 2 * d), nodes.ravel()])
    patches = connected(links, len(skin.points))[nodes[:, 0]]
    found = found[np.isin(patches, patches[~copied[joined]])]
    return Contacts(found, pairs[missed], float(most[missed].max(initial=0)))


def _candidates(skin: Skin) -> Ints:
    """Facets that face each other, and whose boxes overlap."""
    corners, normals = skin.points[skin.nodes], skin.normals
    reach = _TWISTED / 2 * np.minimum(skin.depths, skin.lengths)
    pad = reach[:, None] * np.abs(normals) + (skin.gap + _TOUCHING * skin.lengths)[:, None]
    low, high = corners.min(axis=1) - pad, corners.max(axis=1) + pad
    turn = np.sqrt(2 - 2 * OPPOSED)
    pairs = overlapping(
        (np.hstack([low, normals]), np.hstack([high, normals])),
        (np.hstack([low, -normals - turn]), np.hstack([high, turn - normals])),
        low.shape[1],
    )
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    return pairs[dot(normals[pairs[:, 0]], normals[pairs[:, 1]]) < -OPPOSED]


def shadows(corners: Floats, along: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Where (facet, point) fall on each facet, as barycentric coordinates, and from how far."""
    edges, rays = corners[:, 1:] - corners[:, :1], points - corners[:, :1]
    frames = np.concatenate([edges, along[:, None]], axis=1)
    local = rays @ np.linalg.inv(frames)
    first = 1 - local[..., :-1].sum(axis=2, keepdims=True)
    return np.concatenate([first, local[..., :-1]], axis=2), local[..., -1]


def _gaps(skin: Skin, pairs: Ints) -> Floats:
    """The least and the greatest gap over the part that each pair shares; inf and -inf if none."""
    least, most = np.full(len(pairs), np.inf), np.full(len(pairs), -np.inf)
    apart = np.zeros(len(pairs), bool)
    for own, other in (pairs.T, pairs.T[::-1]):
        along = skin.normals[own] - skin.normals[other]
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        corners = skin.points[skin.nodes[own]]
        shares, rises = shadows(corners, along, skin.points[skin.nodes[other]])
        rounding = 1e-9 + skin.noise * skin.lengths[own] ** (along.shape[1] - 2) / skin.areas[own]
        apart |= (shares.max(axis=1) < rounding[:, None]).any(axis=1)
        shares += rounding[:, None, None]
        for i, j in itertools.combinations(range(shares.shape[1]), 2):
            # The part of this edge that lies over the facet.
            start, change = shares[:, i], shares[:, j] - shares[:, i]
            zero = -start / np.where(change == 0, 1e-30, change)
            enters = np.where(change >= 0, zero, 0).max(axis=1, initial=0)
            leaves = np.where(change < 0, zero, 1).min(axis=1, initial=1)
            for share in (enters, leaves):
                rise = rises[:, i] + share * (rises[:, j] - rises[:, i])
                least = np.where(enters <= leaves, np.minimum(least, rise), least)
                most = np.where(enters <= leaves, np.maximum(most, rise), most)
    return np.where(apart, [[np.inf], [-np.inf]], [least, most])


def sheets(pairs: Ints) -> Ints:
    """Label the pairs that overlap in a chain, as all do between two pillars."""
    labels = connected(pairs, int(pairs.max()) + 1)[pairs[:, 0]]
    return np.unique(labels, return_inverse=True)[1]


def _evidence(skin: Skin, pairs: Ints) -> tuple[Bools, Bools]:
    """Whether each pair's sheet is one warped surface cut in two ways, and not a thin void; and
    whether its two sides have the same nodes, but for their numbers."""
    sheet, d, count = sheets(pairs), skin.points.shape[1], len(skin.points)
    keys, facts = [], []
    for own, other in (pairs.T, pairs.T[::-1]):
        for node in skin.nodes[other].T:
            ends, slack = skin.nodes[own], skin.slack[node]
            rays = skin.points[node, None] - skin.points[ends]
            meets = (np.linalg.norm(rays, axis=2) <= 3 * slack[:, None]).any(axis=1)
            in_line, hangs = meets.copy(), np.zeros(len(node), bool)
            for i, j in itertools.combinations(range(d), 2):
                edge = rays[:, i] - rays[:, j]
                share = dot(rays[:, i], edge) / dot(edge, edge)
                on = np.linalg.norm(rays[:, i] - share[:, None] * edge, axis=1) <= slack
                in_line |= on
                hangs |= on & ~meets & (share > 0) & (share < 1)
            twin = meets & (ends != node[:, None]).all(axis=1)
            keys.append(sheet * count + node)
            facts.append(np.column_stack([meets, in_line, hangs, twin]))
    unique, inverse = np.unique(np.concatenate(keys), return_inverse=True)
    by_node = sum_by(inverse, np.concatenate(facts).astype(float), len(unique)) > 0
    totals = sum_by(unique // count, by_node.astype(float), int(sheet.max()) + 1)
    meeting, lined_up, hanging, twins = totals.T
    nodes = np.bincount(unique // count)
    return ((hanging > 0) | (lined_up == nodes))[sheet], ((meeting == nodes) & (twins > 0))[sheet]
