"""Polygons and polylines in plan."""

from pathlib import Path

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, chunks, point_text
from thm3d.case import limits
from thm3d.mesh.geology.maps import read_corners


def cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def area(ring: Floats) -> float:
    """Positive if it runs anticlockwise."""
    return float(cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum() / 2)


def read_outline(given: Path | list[list[float]]) -> Floats:
    """An anticlockwise ring, whose last corner is its first. Raises ValueError with the cause."""
    corners = read_corners(given) if isinstance(given, Path) else np.array(given)
    if len(corners) == 2:
        corners = corners[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
    if len(corners) > limits.OUTLINE_CORNERS or np.abs(corners).max() > 1e9:
        raise ValueError(f"it may have {limits.OUTLINE_CORNERS:,} corners, all within 1e9 m")
    span = np.ptp(corners, axis=0).max()
    corners = corners[np.linalg.norm(corners - np.roll(corners, -1, 0), axis=1) > 1e-6 * span]
    ring = np.concatenate([corners, corners[:1]])
    if len(corners) > 3:
        first, second = crossings(ring, ring)
        apart = np.abs(first - second)
        for at in first[(apart > 1e-6) & (apart < len(corners) - 1e-6)][:1]:
            place = point_text(along(ring, at))
            raise ValueError(f"it crosses itself at {place}; list the corners in their order")
    if len(corners) < 3 or abs(area(ring)) <= 1e-6 * span**2 or span < 1e-3:
        raise ValueError("it encloses no area")
    return ring if area(ring) > 0 else ring[::-1]


def along(line: Floats, places: Floats) -> Floats:
    """The points of a polyline, at places that count its corners from 0."""
    return np.stack([np.interp(places, np.arange(len(line)), x) for x in line.T], axis=-1)


def crossings(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The places on each of two polylines at which they meet."""
    own, other = np.diff(first, axis=0)[:, None], np.diff(second, axis=0)
    rays, turn = second[:-1] - first[:-1, None], cross(own, other)
    parallel = np.abs(turn) <= 1e-9 * np.linalg.norm(own, axis=2) * np.linalg.norm(other, axis=1)
    turn[parallel] = np.nan
    s, t = cross(rays, other) / turn, cross(rays, own) / turn
    i, j = np.nonzero((np.abs(s - 0.5) <= 0.5 + 1e-9) & (np.abs(t - 0.5) <= 0.5 + 1e-9))
    return i + s[i, j].clip(0, 1), j + t[i, j].clip(0, 1)


def encloses(ring: Floats, points: Floats) -> Bools:
    inside = np.zeros(len(points), bool)
    for part in chunks(len(points), 1_000_000 // len(ring)):
        rays = ring - points[part, None]
        above = rays[..., 1] > 0
        passes = (above[:, :-1] != above[:, 1:]) & (
            (cross(rays[:, :-1], rays[:, 1:]) > 0) == above[:, 1:]
        )
        inside[part] = passes.sum(axis=1) % 2 == 1
    return inside


def resampled(line: Floats, step: float) -> Floats:
    """Evenly spaced points on a polyline, ends included."""
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    places = np.linspace(0, lengths[-1], min(int(np.ceil(lengths[-1] / step)), 5000) + 1)
    return np.column_stack([np.interp(places, lengths, x) for x in line.T])


def divided(places: Floats, density: Floats) -> Floats:
    """Places that part a line into cells, given the cells per unit at sampled places."""
    counts = np.append(0, np.cumsum(np.diff(places) * (density[1:] + density[:-1]) / 2))
    return np.interp(np.linspace(0, counts[-1], max(1, round(counts[-1])) + 1), counts, places)


def edge_codes(edges: Ints) -> Ints:
    """One number for each pair of nodes, in either order."""
    return np.asarray((edges.min(axis=-1).astype(np.int64) << 32) + edges.max(axis=-1))
