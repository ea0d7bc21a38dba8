"""Fills the column below each triangle with tetrahedra.

A front starts as the triangle at the top. Each *step* moves one of its corners down to the next
node of that pillar, and sweeps out one tetrahedron. Two columns meet face to face if they take
the steps of their two common pillars in the same order, however many nodes each pillar has.
Steps go slab by slab, a slab being one level of cells, so the front passes through each horizon.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, offsets_of
from thm3d.mesh.geology.pillars import Pillars
from thm3d.mesh.geology.plan import RIM, Plan


@dataclass
class Columns:
    points: Floats
    cells: Ints  # of positive volume, unless the pillars twist too much
    slabs: Ints  # by cell
    layers: Ints
    top: Ints
    base: Ints
    facets: Ints  # below the plan's edges; those of faults once for each wall
    owners: Ints  # by facet
    facet_layers: Ints


def fill_columns(plan: Plan, pillars: Pillars, horizons: Floats, shares: list[Floats]) -> Columns:
    """`shares` are those of each layer's thickness at which its slabs start."""
    layer_of = np.repeat(np.arange(len(shares)), [len(own) for own in shares])
    tops, bases = horizons[:, layer_of], horizons[:, layer_of + 1]
    levels = np.c_[tops + np.concatenate(shares) * (bases - tops), horizons[:, -1]]
    heights, slabs = _nodes(plan, levels, horizons)
    counts = np.array([len(own) for own in heights])
    first, z = offsets_of(counts), np.concatenate(heights)
    points = np.c_[pillars.at(np.repeat(np.arange(len(counts)), counts), z), z]
    column, corner, slab = _steps(plan, slabs, layer_of)
    moved = corner[:, None] == np.arange(3)
    done = np.cumsum(moved, axis=0) - moved
    front = first[plan.triangles][column] + done - done[np.searchsorted(column, column)]
    own, after, before = np.take_along_axis(front, (corner[:, None] + np.arange(3)) % 3, 1).T
    facets, owners, layers = [], [], []
    for other, side in ((after, corner), (before, (corner + 2) % 3)):
        owner = plan.side_owners[column, side]
        rows = np.flatnonzero(owner >= RIM)
        facets.append(np.c_[own[rows], own[rows] + 1, other[rows]])
        owners.append(owner[rows])
        layers.append(layer_of[slab[rows]])
    return Columns(
        points,
        np.c_[own, before, after, own + 1],
        slab,
        layer_of[slab],
        first[plan.triangles],
        first[plan.triangles + 1] - 1,
        *map(np.concatenate, (facets, owners, layers)),
    )


def _nodes(plan: Plan, levels: Floats, horizons: Floats) -> tuple[list[Floats], list[Ints]]:
    """The falling elevations of each pillar's nodes, and the slab of each step of each wing."""
    order = np.argsort(plan.wing_nodes, kind="stable")
    heights, slabs = [], [np.zeros(0, int)] * len(order)
    for wings in np.split(order, np.cumsum(np.bincount(plan.wing_nodes))[:-1]):
        z = np.unique(levels[wings]) if len(wings) == 1 else _merged(levels[wings], horizons[wings])
        heights.append(z[::-1])
        for wing in wings:
            slabs[wing] = np.searchsorted(-levels[wing], -(z[1:] + z[:-1])[::-1] / 2) - 1
    return heights, slabs


def _merged(levels: Floats, horizons: Floats) -> Floats:
    """The horizons of all walls, and those levels between them that have no node near, finest first."""
    kept = list(np.unique(horizons))
    steps = -np.diff(levels, axis=1)
    rooms = np.minimum(steps[:, 1:], steps[:, :-1]).ravel()
    for row in np.argsort(rooms, kind="stable"):
        z = levels[:, 1:-1].flat[row]
        if np.abs(np.array(kept) - z).min() > 0.45 * rooms[row]:
            kept.append(z)
    return np.sort(kept)


def _steps(plan: Plan, slabs: list[Ints], layer_of: Ints) -> tuple[Ints, Ints, Ints]:
    """The column, the corner and the slab of all steps, in the order in which they are taken."""
    counts = np.array([len(own) for own in slabs])
    first, slab = offsets_of(counts), np.concatenate(slabs)
    starts = offsets_of(counts[plan.wings])
    corners = np.repeat(np.arange(len(plan.wings)), counts[plan.wings])
    steps = first[plan.wings][corners] + np.arange(len(corners)) - starts[corners]
    # Within a slab, pillars go by their numbers, and those of faults last.
    turn = (plan.triangles + len(plan.points) * plan.faulted[plan.triangles]).ravel()[corners]
    chains = []
    for wall in plan.walls:
        left, right = (np.r_[starts[a] : starts[a + 1], starts[b] : starts[b + 1]] for a, b in wall)
        own, other = slab[steps[left]], slab[steps[right]]
        # This order passes through the horizons of both walls, as they do not cross.
        order = np.lexsort((turn[left], own + other, layer_of[own] + layer_of[other]))
        for rows in (left[order], right[order]):
            turn[rows] = len(plan.points) + np.arange(len(rows))
            chains.append(steps[rows])
    _delay(slab, chains)
    order = np.lexsort((turn, slab[steps], corners // 3))
    column, corner = np.divmod(corners[order], 3)
    return column, corner, slab[steps[order]]


def _delay(slab: Ints, chains: list[Ints]) -> None:
    """Put steps on faults into later slabs of their layers, until each chain is in order."""
    if chains:
        earlier = np.concatenate([chain[:-1] for chain in chains])
        later = np.concatenate([chain[1:] for chain in chains])
        while (slab[later] < slab[earlier]).any():
            np.maximum.at(slab, later, slab[earlier])
