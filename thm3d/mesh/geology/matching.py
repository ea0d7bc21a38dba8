"""Horizons on the pillars, such that those of a fault's two walls cross only at pillars."""

import numpy as np

from thm3d.arrays import Floats, Ints, sum_by
from thm3d.mesh.geology.outline import cross
from thm3d.mesh.geology.pillars import Pillars
from thm3d.mesh.geology.plan import Plan, with_between
from thm3d.mesh.geology.strata import Strata

_ROUNDS = 8  # of new pillars; each may halve an edge
_NUDGE = 0.05  # of the thinner layer beside it: a horizon may move so far to save a pillar
_THINNEST = 1e-3  # of a layer's greatest thickness; less counts as none


def match_horizons(
    strata: Strata, plan: Plan, pillars: Pillars, level: float
) -> tuple[Plan, Pillars, Floats]:
    """The plan, at the elevation `level`, gains pillars. Returns elevations (wing, horizon) too."""
    z = _horizons(strata, plan, pillars, level)
    for _ in range(_ROUNDS):
        edges, shares = _wanted_pillars(plan, z)
        if not len(edges):
            break
        plan = plan.split(edges, shares)
        pillars = Pillars(pillars.heights, with_between(pillars.places, edges, shares))
        z = _horizons(strata, plan, pillars, level)
    _nudge(plan, z)
    return plan, pillars, z


def _horizons(strata: Strata, plan: Plan, pillars: Pillars, level: float) -> Floats:
    nodes = plan.wing_nodes
    points = plan.points[nodes]
    shares = strata.shares(points, level, _sides(strata, plan, level))
    z = strata.horizons(lambda heights: pillars.at(nodes, heights), shares)
    thickness = -np.diff(z, axis=1)
    least = _THINNEST * thickness.max(axis=0)
    for k in range(len(least) - 1):
        z[:, k + 1] = np.where(z[:, k] - z[:, k + 1] < least[k], z[:, k], z[:, k + 1])
    inner = z[:, 1:-1]
    inner[:] = np.where(inner - z[:, -1:] < least[-1], z[:, -1:], inner)
    return z


def _sides(strata: Strata, plan: Plan, level: float) -> Floats:
    """On a fault, a wing's side is that of its triangles."""
    sides = strata.sides(plan.points[plan.wing_nodes], level)
    middles = plan.points[plan.triangles].mean(axis=1)
    counts = np.bincount(plan.wings)[:, None]
    inward = strata.sides(sum_by(plan.wings, np.repeat(middles, 3, 0), len(counts)) / counts, level)
    for number, fault in enumerate(strata.faults):
        on = np.isin(plan.wing_nodes, plan.edges[plan.owners == number])
        sides[number, on] = inward[number, on]
        triangles, local = np.nonzero(plan.side_owners == number)
        corners = 3 * triangles[:, None] + (local[:, None] + [0, 1]) % 3
        edge = np.diff(plan.points[plan.triangles.ravel()[corners]], axis=1)[:, 0]
        sides[number, plan.wings[corners]] = np.sign(cross(edge, fault.normal))[:, None]
    return sides


def _crossings(plan: Plan, z: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """The edge, the horizons of its two walls, and how far apart these are at its two ends."""
    walls = z[plan.wings[plan.walls]]
    found = [(np.zeros(0, int),) * 3 + (np.zeros((0, 2)),)]
    for left in range(1, z.shape[1] - 1):
        gaps = walls[:, 0, :, left, None] - walls[:, 1]
        edges, right = np.nonzero(gaps[:, 0] * gaps[:, 1] < 0)
        found.append((edges, np.full(len(edges), left), right, np.abs(gaps[edges, :, right])))
    edges, lefts, rights, gaps = map(np.concatenate, zip(*found, strict=True))
    return edges, lefts, rights, gaps


def _wanted_pillars(plan: Plan, z: Floats) -> tuple[Ints, Floats]:
    """On each edge, at the crossing nearest to its middle."""
    edges, left, right, gaps = _crossings(plan, z)
    thickness = -np.diff(z[plan.wings[plan.walls]], axis=-1).mean(axis=2)
    thickness = np.pad(np.where(thickness > 0, thickness, np.inf), [(0, 0), (0, 0), (1, 1)], "edge")
    beside = np.minimum(thickness[..., 1:], thickness[..., :-1])
    room = np.minimum(beside[edges, 0, left], beside[edges, 1, right])
    shares = gaps[:, 0] / gaps.sum(axis=1)
    aside = np.abs(shares - 0.5)
    rows = np.flatnonzero(
        (gaps.min(axis=1) > _NUDGE * room)
        | ((aside < 0.25) & (gaps.min(axis=1) > 0.1 * _NUDGE * room))
    )
    rows = rows[np.argsort(aside[rows], kind="stable")]
    rows = rows[np.unique(edges[rows], return_index=True)[1]]
    return plan.triangles.ravel()[plan.walls[edges[rows], 0]], shares[rows]


def _nudge(plan: Plan, z: Floats) -> None:
    """Join horizons that still cross, at the nearer pillar, and those that almost meet.

    No horizon passes another in this, so no new crossings arise.
    """
    nodes = plan.wing_nodes

    def join(node: int, low: float, high: float) -> None:
        own = z[nodes == node]
        middle = own[0, 0] if high >= own[0, 0] else own[0, -1] if low <= own[0, -1] else None
        own[(own >= low) & (own <= high)] = (low + high) / 2 if middle is None else middle
        z[nodes == node] = own

    close = _THINNEST * np.min(
        -np.diff(z, axis=1).min(axis=0), where=np.diff(z).any(axis=0), initial=np.inf
    )
    for node in np.flatnonzero(plan.faulted).tolist():
        values = np.unique(z[nodes == node])
        for run in np.split(values, np.flatnonzero(np.diff(values) >= close) + 1):
            if len(run) > 1:
                join(node, run[0], run[-1])
    for edge, left, right in zip(*_crossings(plan, z)[:3], strict=True):
        wings = plan.wings[plan.walls[edge]]
        pairs = np.column_stack([z[wings[0], left], z[wings[1], right]])
        gaps = pairs[:, 0] - pairs[:, 1]
        if gaps[0] * gaps[1] < 0:
            end = np.abs(gaps).argmin()
            join(nodes[wings[0, end]], *np.sort(pairs[end]))
