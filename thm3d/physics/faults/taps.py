"""Faults as a well's pieces see them: those that it crosses, and those that only pass nearby."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.fem.surface_points import SurfaceSpots, projected
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.physics.faults.crossings import Crossing
from thm3d.physics.walls import Walls, contrasts

WIDTH = 0.1  # of a layer that stands for a fault, in radii of the well
_MATTERS = 0.02  # of a facet's size: the thickness of rock that conducts or resists as it does


@dataclass(frozen=True)
class Conduits:
    """The wet faults in the initial state. Arrays are by facet."""

    space: SurfaceSpace
    apertures: Floats
    along: Floats  # the conductivity times the aperture
    resistances: Floats  # from wall to wall


@dataclass(frozen=True)
class Taps:
    """Points in faults at which a well's pieces exchange fluid, each with a weight in its piece."""

    spots: SurfaceSpots
    piece: Ints
    weights: Floats


def layers(faults: Conduits, near: Bools, K: Floats, width: float) -> Walls:
    """The faults beside the `near` cells as thin layers, each with two walls."""
    space, along, resistances = faults.space, faults.along, faults.resistances
    surface, own = space.mesh, space.mesh.cell_count
    rock, normals = space.of_walls(K)[:own], surface.normals[:own]
    along, resistances, corners = along[:own], resistances[:own], surface.corners[:own]
    level = np.einsum("fsaa->f", rock) / (2 * K.shape[1])
    sizes = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    kept = np.maximum(along / level, resistances * level) > _MATTERS * sizes
    kept &= space.of_walls(near.astype(float))[:own].any(axis=1)
    across = normals[:, :, None] * normals[:, None]
    # A seal that conducts nothing along it must not seem open, nor a conduit shut.
    inside = np.minimum(width / resistances, 1e6 * level)[:, None, None] * across
    inside += np.clip(along / width, 1e-9 * level, 1e6 * level)[:, None, None] * (
        np.eye(K.shape[1]) - across
    )
    parts = (surface.cell_ids, corners, normals, rock, inside)
    gathered = surface.comm.allgather([each[kept] for each in parts])
    ids, corners, normals, rock, inside = map(np.concatenate, zip(*gathered, strict=True))
    shifts = width / 2 * normals[:, None]
    sides = np.concatenate([np.stack([rock[:, 0], inside], 1), np.stack([inside, rock[:, 1]], 1)])
    never = np.zeros(len(sides), bool)
    corners = np.concatenate([corners - shifts, corners + shifts])
    walls = Walls(corners, np.tile(normals, (2, 1)), sides, never, never, contrasts(sides))
    return walls[np.argsort(np.tile(ids, 2), kind="stable")]


def with_crossings(taps: Taps, crossings: list[Crossing], numbers: Ints) -> Taps:
    """`numbers` are the new ones of the earlier pieces, and then those of the crossings."""
    old, surface = taps.spots, taps.spots.space.mesh
    facets, points, weights = (
        np.concatenate([getattr(each, key) for each in crossings])
        for key in ("facets", "points", "weights")
    )
    piece = np.repeat(numbers[-len(crossings) :], [len(each.facets) for each in crossings])
    owners, rank = surface.everywhere.owners, surface.comm.rank
    own = np.flatnonzero(owners[facets] == rank)
    cells = facets[own] - np.searchsorted(owners, rank)
    spots = SurfaceSpots(
        old.space,
        np.append(old.cells, cells),
        np.concatenate([old.barycentric, projected(surface.corners[cells], points[own])[0]]),
        np.append(old.point, len(old.found) + own),
        len(old.found) + len(facets),
    )
    return Taps(
        spots, np.append(numbers[taps.piece], piece[own]), np.append(taps.weights, weights[own])
    )
