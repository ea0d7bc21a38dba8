"""The disc over which one piece of a well spreads its flow, and the resistance from there to its wall.

The work is done in coordinates in which the piece's own rock conducts 1 in every direction.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.physics.strata import Strata, pulses
from thm3d.physics.walls import Walls

# The disc's semi-axes, in standard deviations of the cell, at degree 1: about 0.8 cell widths.
REACH = 3.7
# ln(equivalent radius / mean semi-axis) of a disc, and what degree 1 still misses of it. The second
# is measured on a vertical well in a square aquifer, and checked on other wells in benchmarks/wells.py.
LOG_RADIUS, MISSED = -0.25, 0.125
_HEAD_START = np.exp(np.euler_gamma) / 4  # a pulse this old, over r², acts as a ring of radius r
_SIGHT = 2  # in radii of the disc: walls further off do not matter
_FAR, _STEP = (
    40,
    0.6,
)  # how far the pulse is followed, in its first widths, and its step in ln(time)
FRONTS = np.linspace(0, 12, 49)  # ln(radius / wall radius) of the circle as large as a swept area
_RINGS, _ANGLES, _WEDGE_ANGLES = 6, 16, 480  # the last puts six points in a wedge of 5°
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
    fronts: Floats  # the part of `log` that lies behind each of FRONTS


@dataclass(frozen=True)
class Bore:
    """The whole well."""

    middles: Floats
    vectors: Floats
    radius: float
    skin: float
    degree: int

    def sight(self, piece: Piece) -> tuple[float, Floats]:
        """How far walls matter: in the piece's own coordinates, and along each axis of the mesh."""
        scale = _power(piece.K, -0.5)
        radii = (
            REACH * np.linalg.norm(scale @ _power(piece.spread, 0.5), 2),
            2 * self.radius * np.exp(max(-self.skin, 0)) * np.linalg.norm(scale, 2),
        )
        sight = float(np.linalg.norm(piece.vector @ scale) / 2 + _SIGHT * max(radii))
        return sight, (sight * np.sqrt(np.diag(piece.K)))


@dataclass(frozen=True)
class _Section:
    """Across a piece, in its own coordinates."""

    offsets: Floats  # the disc's points, in uniform rock
    wall: Floats  # the head starts along each axis of a pulse from the wall,
    disc: Floats  # and of one from the disc as the mesh sees it
    touching: Bools  # the walls on which the piece lies
    share: float
    wedged: bool


def disc_of(bore: Bore, piece: Piece, walls: Walls) -> Disc:
    d, (sight, box), scale = len(piece.middle), bore.sight(piece), _power(piece.K, -0.5)
    walls = walls.within(piece.middle - box, piece.middle + box).seen(piece.middle, scale)
    walls = walls[walls.distances() < sight]
    reach = REACH**2 / bore.degree * scale @ piece.spread @ scale
    frame = _frame(walls, scale @ piece.vector, reach)
    walls, to_local = walls.seen(np.zeros(d), frame), frame @ scale
    from_local = np.linalg.inv(to_local)
    # Stations start just inside the cell, so that a well on a facet knows which side it is on.
    nudge = 1e-5 * to_local @ piece.inward
    section = _section(bore, piece, to_local, walls, nudge)
    layers = walls[~section.touching] if section.wedged else walls
    fine, far = np.sqrt(np.sort(section.wall)[-2]) / 5, _FAR * np.sqrt(section.disc.sum())
    times = np.exp(np.arange(np.log(fine**2 / 40), 2 * np.log(far / 3), _STEP))
    ages = np.concatenate([times[:, None] + own for own in (section.wall, section.disc)])
    starts = (bore.middles - bore.vectors / 2 - piece.middle) @ to_local.T
    lengths = np.linalg.norm(bore.vectors, axis=1) if d == 3 else np.ones(1)
    samples, densities = [], []
    for station in np.outer([-1, 1] if d == 3 else [0], to_local @ piece.vector) / 12**0.5:
        axes = [Strata(layers, station + nudge, axis, fine, far) for axis in range(d)]
        densities.append(pulses(axes, starts - station, bore.vectors @ to_local.T, lengths, ages))
        samples.append(_samples(axes, walls, station + nudge, section))
    points, weights, drained, tensors = map(np.concatenate, zip(*samples, strict=True))
    levels = np.einsum("ab,psbc,ac->ps", from_local, tensors, from_local) / np.trace(piece.K)

    k = 2 * np.pi * section.share * np.sqrt(np.linalg.det(piece.across @ piece.K @ piece.across.T))
    scaled = np.sqrt(np.linalg.det(piece.K)) * (section.share if section.wedged else 1)
    wall, disc = np.split(np.mean(densities, axis=0) / scaled, 2)
    log = max(k * _STEP * times @ (wall - disc) + bore.skin, LEAST_LOG)
    points, expected = piece.middle + points @ from_local.T, np.trace(piece.K) * levels.prod(axis=1)
    return Disc(
        points, weights, expected, drained, k, log, k * _behind(wall, disc, times, bore.radius)
    )


def _section(bore: Bore, piece: Piece, to_local: Floats, walls: Walls, nudge: Floats) -> _Section:
    d, along = len(to_local), _unit(to_local @ piece.vector)
    reach = REACH**2 / bore.degree * to_local @ piece.spread @ to_local.T
    if d == 3:
        reach[0, 1:] = reach[1:, 0] = 0  # a tetrahedron leans, but its layer does not
    plane = np.linalg.qr(np.column_stack([along, *piece.across @ to_local.T])[:, 3 - d :])[0].T[-2:]
    # In flat cells the disc is sheared to lie as they do, so that it stays in their layer.
    normal = along / np.diag(reach)
    lying = plane - np.outer(plane @ normal, along) / (along @ normal or 1)
    wall = bore.radius * piece.across @ to_local.T @ plane.T
    wall, disc = wall.T @ wall, plane @ reach @ plane.T
    small = min(_mean_axis(wall), np.sqrt(np.linalg.eigvalsh(reach)[0]))
    touching = (walls.distances() < 0.02 * small) & (np.abs(walls.normals @ along) < 0.02)
    share = _open_share(walls[touching], nudge, small * lying) if touching.any() else 1.0
    if wedged := _is_wedge(walls.normals[touching], share):
        disc = np.linalg.norm(disc, 2) * np.eye(2)  # only a round one is its own mirror image
    # On a mesh finer than the well, the disc still has to be wider than the wall.
    disc = disc * max(1, 2 * np.exp(-bore.skin) * _mean_axis(wall) / _mean_axis(disc)) ** 2
    blurred = lying.T @ disc @ lying + np.expm1(2 * MISSED / bore.degree**2) * reach
    radii = np.sqrt((np.arange(_RINGS) + 0.5) / _RINGS)
    return _Section(
        _circle(radii, _WEDGE_ANGLES if wedged else _ANGLES) @ _power(disc, 0.5) @ lying,
        _HEAD_START * _diagonal(lying.T @ wall @ lying, plane),
        _HEAD_START * _diagonal(blurred, plane) * np.exp(2 * LOG_RADIUS),
        touching,
        share,
        wedged,
    )


def _samples(
    axes: list[Strata], walls: Walls, start: Floats, section: _Section
) -> tuple[Floats, Floats, Bools, Floats]:
    """The disc's points and weights, which of them drain, and the conductivity of each axis there."""
    rays = np.column_stack([own.moved(x) for own, x in zip(axes, section.offsets.T, strict=True)])
    pairs, points, weights = list(zip(axes, rays.T, strict=True)), start + rays, np.ones(len(rays))
    home = np.all([own.at_home(x) for own, x in pairs], axis=0) & (not section.wedged)
    points[home], weights[~home] = (
        walls.follow(start, rays[home]),
        walls.passing(start, rays[~home]),
    )
    drained = np.any([own.drains(x) for own, x in pairs], axis=0)
    return points, weights, drained, np.stack([own.tensors(x) for own, x in pairs], axis=1)


def _behind(wall: Floats, disc: Floats, times: Floats, radius: float) -> Floats:
    """The resistance out to each of FRONTS that the mesh lacks. A pulse fills an area of one over its density."""
    areas = np.maximum.accumulate(1 / np.maximum(wall, 1e-200)) / (4 * np.pi * _HEAD_START)
    parts = _STEP * times * (wall - disc)
    reached = np.log1p((areas - areas[0]) / radius**2) / 2
    return np.asarray(np.interp(FRONTS, reached, np.cumsum(parts) - (parts + parts[0]) / 2))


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
