"""The disc over which one piece of a well spreads its flow, and the resistance from there to its wall.

The work is done in coordinates in which the piece's own rock conducts 1 in every direction.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.physics.strata import Strata, pressures
from thm3d.physics.walls import Walls

# The disc's semi-axes, in standard deviations of the cell, at degree 1: about 0.8 cell widths.
_REACH = 3.7
# ln(equivalent radius / mean semi-axis) of a disc, and what degree 1 still misses of it. The second
# is measured on a vertical well in a square aquifer, and checked on other wells in benchmarks/wells.py.
LOG_RADIUS, _MISSED = -0.25, 0.125
_HEAD_START = np.exp(np.euler_gamma) / 4  # a pulse this old, over r², acts as a ring of radius r
_SIGHT, _FAR = (
    2,
    20,
)  # in radii of the disc: how far walls matter, and how far the pulse is followed
_RINGS, _ANGLES, _WEDGE_ANGLES = 6, 16, 480  # the last puts six points in a wedge of 5°
_SEAL = 10  # a path that resists this many times as much as the piece's rock begins to shield
LEAST_LOG = 0.2  # a well that touches a held boundary would have no resistance at all


@dataclass(frozen=True)
class Piece:
    """`spread` is the covariance of its cell, and `inward` leads from its middle to that cell's."""

    middle: Floats
    vector: Floats  # zero in a plane model
    across: Floats  # two unit vectors
    K: Floats
    spread: Floats
    inward: Floats


@dataclass(frozen=True)
class Disc:
    points: Floats
    weights: Floats
    expected: Floats  # the trace of the conductivity that the strata have at each point
    drained: Bools  # the points on a held boundary
    conductance: float  # 2π k, for the part of the wall that has rock
    log: float


@dataclass(frozen=True)
class Bore:
    """The whole well."""

    middles: Floats
    vectors: Floats
    radius: float
    skin: float
    degree: int

    def sight(self, piece: Piece) -> Floats:
        """How far walls matter, along each axis of the mesh."""
        scale = _power(piece.K, -0.5)
        radii = (
            _REACH * np.linalg.norm(scale @ _power(piece.spread, 0.5), 2),
            2 * self.radius * np.exp(max(-self.skin, 0)) * np.linalg.norm(scale, 2),
        )
        widths = np.linalg.norm(piece.vector @ scale) / 2 + _SIGHT * max(radii)
        return np.asarray(widths * np.sqrt(np.diag(piece.K)))


def disc_of(bore: Bore, piece: Piece, walls: Walls) -> Disc:
    d, sight = len(piece.middle), bore.sight(piece)
    walls = walls.within(piece.middle - sight, piece.middle + sight)
    scale = _power(piece.K, -0.5)
    reach = _REACH**2 / bore.degree * piece.spread
    to_local = _frame(walls.seen(piece.middle, scale), scale @ piece.vector, scale @ reach @ scale)
    to_local = to_local @ scale
    walls, vector = walls.seen(piece.middle, to_local), to_local @ piece.vector
    reach = to_local @ reach @ to_local.T
    if d == 3:
        reach[0, 1:] = reach[1:, 0] = 0  # a tetrahedron leans, but its layer does not
    along = _unit(vector)
    plane = np.linalg.qr(np.column_stack([along, *piece.across @ to_local.T])[:, 3 - d :])[0].T[-2:]
    # In flat cells the disc is sheared to lie as they do, so that it stays in their layer.
    normal = along / np.diag(reach)
    lying = plane - np.outer(plane @ normal, along) / (along @ normal or 1)
    wall = bore.radius * piece.across @ to_local.T @ plane.T

    # Stations start just inside the cell, so that a well on a facet knows which side it is on.
    nudge = 1e-5 * to_local @ piece.inward
    small = min(_mean_axis(wall.T @ wall), np.sqrt(np.linalg.eigvalsh(reach)[0]))
    touching = (walls.distances() < 0.02 * small) & (np.abs(walls.normals @ along) < 0.02)
    share = _open_share(walls[touching], nudge, small * lying) if touching.any() else 1.0
    wedged = _is_wedge(walls.normals[touching], share)
    section = plane @ reach @ plane.T
    if wedged:  # only a round disc is its own mirror image
        section = np.linalg.norm(section, 2) * np.eye(2)
    # On a mesh finer than the well, the disc still has to be wider than the wall.
    widened = 2 * np.exp(-bore.skin) * _mean_axis(wall.T @ wall) / _mean_axis(section)
    section = section * max(1, widened) ** 2
    covariance = lying.T @ section @ lying
    blurred = covariance + np.expm1(2 * _MISSED / bore.degree**2) * reach
    head_starts = _HEAD_START * np.array(
        [
            _diagonal(lying.T @ wall.T @ wall @ lying, plane),
            _diagonal(blurred, plane) * np.exp(2 * LOG_RADIUS),
        ]
    )
    rings = _circle(
        np.sqrt((np.arange(_RINGS) + 0.5) / _RINGS), _WEDGE_ANGLES if wedged else _ANGLES
    )
    offsets = rings @ _power(section, 0.5) @ lying
    fine, far = _mean_axis(wall.T @ wall) / 8, _FAR * np.sqrt(np.trace(blurred))
    layers = walls[~touching] if wedged else walls
    starts = (bore.middles - bore.vectors / 2 - piece.middle) @ to_local.T
    vectors, from_local = bore.vectors @ to_local.T, np.linalg.inv(to_local)
    lengths = np.linalg.norm(bore.vectors, axis=1) if d == 3 else np.ones(1)
    points, weights, expected, drained, drops = [], [], [], [], []
    for station in np.outer([-1, 1] if d == 3 else [0], vector) / 12**0.5:
        start = station + nudge
        axes = [Strata(layers, start, axis, fine, far) for axis in range(d)]
        both = pressures(axes, starts - station, vectors, head_starts, (far / 3) ** 2) @ lengths
        drops.append(both[0] - both[1])
        moved = np.column_stack([own.moved(x) for own, x in zip(axes, offsets.T, strict=True)])
        points.append(piece.middle + (start + moved) @ from_local.T)
        weights.append(_passing(walls, start, moved))
        drained.append(np.any([own.drains(x) for own, x in zip(axes, moved.T, strict=True)], 0))
        traces = [
            np.einsum("ab,pbc,ac->p", from_local, own.tensors(x), from_local)
            for own, x in zip(axes, moved.T, strict=True)
        ]
        expected.append(np.trace(piece.K) * np.prod(traces / np.trace(piece.K), axis=0))
    k = np.sqrt(np.linalg.det(piece.across @ piece.K @ piece.across.T))
    log = 2 * np.pi * k * np.mean(drops) / np.sqrt(np.linalg.det(piece.K))
    log = max(log * (1 if wedged else share) + bore.skin, LEAST_LOG)
    return Disc(
        np.concatenate(points),
        np.concatenate(weights),
        np.concatenate(expected),
        np.concatenate(drained),
        2 * np.pi * k * share,
        log,
    )


def _frame(walls: Walls, vector: Floats, reach: Floats) -> Floats:
    """Rows of axes: across the walls that matter most, then along the piece, then as the cell lies."""
    sizes, principal = np.linalg.eigh(reach)
    radius, distances = np.sqrt(sizes[-1]), walls.distances()
    merits = walls.strengths / (distances + 1e-3 * np.sqrt(sizes[0]))
    order = np.argsort(-np.round(np.log(merits), 4), kind="stable")
    near, seen = (order[distances[order] < share * radius] for share in (1, _SIGHT))
    choices = (
        (walls.normals[near], 0.7),
        (_unit(vector)[None], 1e-3),
        (walls.normals[seen], 0.7),
        (principal.T[::-1], 0.5),
    )
    axes = np.zeros((0, len(vector)))
    for directions, least in choices:
        while len(axes) < len(vector):
            rest = directions - directions @ axes.T @ axes
            new = np.flatnonzero(np.linalg.norm(rest, axis=1) > least)
            if not len(new):
                break
            axes = np.vstack([axes, _unit(rest[new[0]])])
    return axes


def _open_share(walls: Walls, start: Floats, plane: Floats) -> float:
    """The mean conductivity round a piece that lies on these walls."""
    ring = _circle(np.ones(1), 3600) @ plane
    ray, wall, _, beyond = walls.cast(start, ring - start)
    levels = np.ones(len(ring))
    levels[ray] = np.einsum("haa->h", beyond) / len(start)
    levels[ray[walls.ends[wall]]] = 0
    return float(levels.mean())


def _is_wedge(normals: Floats, share: float) -> bool:
    """Strata can stand for one wall through the piece, or the corner of a box, but no other edge."""
    cosines = np.abs(normals @ normals.T)
    turning = cosines < 1 - 1e-6
    return bool(turning.any() and (cosines[turning].max() > 0.02 or share > 0.3))


def _passing(walls: Walls, start: Floats, rays: Floats) -> Floats:
    """Nothing passes a seal, however thin or bent, or a gap in the mesh."""
    walls = walls.within(
        start + np.minimum(rays.min(axis=0), 0), start + np.maximum(rays.max(axis=0), 0)
    )
    ray, wall, shares, beyond = walls.cast(start, rays)
    lengths = np.where(np.diff(ray, append=-1) == 0, np.roll(shares, -1), 1) - shares
    resistances = np.bincount(ray, lengths * len(start) / np.einsum("haa->h", beyond), len(rays))
    resistances = resistances.astype(float)
    resistances[ray[walls.ends[wall]]] = np.inf
    return np.asarray((_SEAL / np.maximum(resistances, _SEAL)) ** 2)


def _diagonal(covariance: Floats, plane: Floats) -> Floats:
    """Variances along the axes that look as wide as `covariance` does, seen along the piece."""
    own = np.diag(covariance)
    wanted, found = (_mean_axis(plane @ each @ plane.T) for each in (covariance, np.diag(own)))
    return np.asarray(own * (wanted / found) ** 2)


def _mean_axis(section: Floats) -> float:
    return float(np.sqrt(np.trace(section) + 2 * np.sqrt(abs(np.linalg.det(section)))) / 2)


def _circle(radii: Floats, count: int) -> Floats:
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.reshape(
        radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)]), (-1, 2)
    )


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) or 1)


def _power(tensor: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(tensor)
    return np.asarray((vectors * values**exponent) @ vectors.T)
