"""Where a well meets faults that carry fluid, and how easily fluid passes there.

As in the rock, the flow is spread over a patch that the mesh resolves. It is taken to run straight
outwards, through whatever facets lie at each distance, so the patch may bend, branch or end.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thm3d.arrays import Floats, Ints
from thm3d.fem.surface_points import projected
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.physics.discs import FRONTS, LEAST_LOG, MISSED, REACH

_SLACK = 1e-6  # in barycentric coordinates
_RINGS, _ANGLES = 6, 72  # of the points that take the flow
_FINE_RINGS, _FINE_ANGLES = 40, 360  # of those that measure the resistance
_TURN = 0.37  # of the angle between points: none then lies on the edges of a regular mesh


@dataclass(frozen=True)
class Crossing:
    """Like a piece of the well in the rock. `facets` are among the surface's `everywhere`."""

    middle: Floats
    conductance: float
    log: float
    fronts: Floats
    facets: Ints
    points: Floats
    weights: Floats


@dataclass(frozen=True)
class _Touch:
    """`stretch` is the part of the well that lies in the fault: zero if it only passes through."""

    middle: Floats
    direction: Floats
    stretch: float
    radius: float
    facets: Ints


class Sheets:
    """All the wet facets, alike on every rank, with the conductivity times the aperture of each."""

    def __init__(self, space: SurfaceSpace, along: Floats) -> None:
        surface = space.mesh
        self._degree, self._rings = space.degree, surface.bulk.axisymmetric
        self._corners, self._edges = surface.everywhere.corners, surface.everywhere.edges
        self._along, self._normals = surface.gathered(along), surface.gathered(surface.normals)
        self._centres = self._corners.mean(axis=1)
        self._sizes = np.linalg.norm(self._corners - self._centres[:, None], axis=2).max(axis=1)

    def crossings(self, path: Floats, radius: float, skin: float) -> list[Crossing]:
        found = (self._patch(touch, skin) for touch in self._touches(path, radius))
        return [each for each in found if each]

    def _reach(self, facets: Ints) -> float:
        """As wide as a disc in the rock would be along the facets' longest axis."""
        corners = self._corners[facets] - self._centres[facets, None]
        count = corners.shape[1]
        spread = np.einsum("fca,fcb->ab", corners, corners) / (len(facets) * count * (count + 1))
        return float(REACH * np.sqrt(np.linalg.eigvalsh(spread)[-1] / self._degree))

    def _stretches(self, start: Floats, end: Floats, radius: float) -> tuple[Ints, Floats, Floats]:
        """The facets that a straight part of the well touches, and from and to what share of it."""
        heights = [np.sum((x - self._centres) * self._normals, axis=1) for x in (start, end)]
        near = np.flatnonzero((np.minimum(*heights) < radius) & (np.maximum(*heights) > -radius))
        ends = []
        for x, height in zip((start, end), heights, strict=True):
            feet = projected(self._corners[near], x)[0] + _SLACK
            ends.append(np.column_stack([feet, radius - height[near], radius + height[near]]))
        first, last = ends  # where all of these are positive
        with np.errstate(divide="ignore", invalid="ignore"):
            zeros = first / (first - last)
        low = np.max(zeros, axis=1, where=first < 0, initial=0)
        high = np.min(zeros, axis=1, where=last < 0, initial=1)
        met = (low < high) & (np.maximum(first, last) > 0).all(axis=1)
        return near[met], low[met], high[met]

    def _touches(self, path: Floats, radius: float) -> list[_Touch]:
        if len(path) == 1:  # in a plane model, a well in a fault lies along it
            facets = self._stretches(path[0], path[0], radius)[0]
            return [_Touch(path[0], 0 * path[0], 1.0, radius, facets)] if len(facets) else []
        lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
        marks, parts = np.append(0, np.cumsum(lengths)), []
        for i in np.flatnonzero(lengths):
            facets, low, high = self._stretches(path[i], path[i + 1], radius)
            parts.append((facets, marks[i] + low * lengths[i], marks[i] + high * lengths[i]))
        facets, low, high = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(low)
        apart = low[order][1:] > np.maximum.accumulate(high[order])[:-1] + radius / 2

        def at(distance: float) -> Floats:
            return np.array([np.interp(distance, marks, x) for x in path.T])

        touches = []
        for run in np.split(order, np.flatnonzero(apart) + 1) if len(order) else ():
            first, last, reach = low[run].min(), high[run].max(), self._reach(facets[run])
            if self._rings:
                corners = self._corners[facets[run]].reshape(-1, 2)
                middle = corners[corners[:, 0].argmin()]
                touches.append(_Touch(middle, 0 * middle, 0.0, radius, facets[run]))
                continue
            lying = last - first > max(2 * reach, 20 * radius)
            # The wall is an ellipse, which acts as a circle with the mean of its semi-axes.
            wall = radius if lying else (radius + max(radius, (last - first) / 2)) / 2
            cuts = np.linspace(first, last, int((last - first) / reach) + 1 if lying else 2)
            for a, b in itertools.pairwise(cuts):
                own, way = facets[run][(low[run] < b) & (high[run] > a)], at(b) - at(a)
                way /= np.linalg.norm(way)
                touches.append(_Touch(at((a + b) / 2), way, lying * (b - a), wall, own))
        return touches

    def _joined(self, touch: _Touch, reach: float) -> Ints:
        """The facets within reach that fluid can get to without going further."""
        distances = np.linalg.norm(self._centres - touch.middle, axis=1) - self._sizes
        near = np.union1d(np.flatnonzero(distances < reach + touch.stretch / 2), touch.facets)
        edges = np.unique(self._edges[near], return_inverse=True)[1].ravel()
        rows = np.repeat(np.arange(len(near)), self._edges.shape[1])
        spokes = coo_array((np.ones(len(rows)), (rows, edges))).tocsr()
        labels = connected_components(spokes @ spokes.T, directed=False)[1]
        return np.asarray(near[np.isin(labels, labels[np.isin(near, touch.facets)])])

    def _ways(self, touch: _Touch, facet: int, angles: int) -> Floats:
        """Unit vectors that lead away from the well, in a facet's plane."""
        normal = self._normals[facet]
        if len(normal) == 2:
            return np.outer([1, -1], [normal[1], -normal[0]])
        first = np.cross(normal, touch.direction)
        if np.linalg.norm(first) < 1e-6:  # from the mesh, so that its bearing does not matter
            first = np.cross(normal, np.cross(normal, self._centres.mean(axis=0) - touch.middle))
        if np.linalg.norm(first) < 1e-6:
            first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
        first /= np.linalg.norm(first)
        if touch.stretch:
            return np.outer([1, -1], first)
        turns = 2 * np.pi * (np.arange(angles) + _TURN) / angles
        # Facets in one plane get the same points, whichever way their normals point.
        normal = normal * np.sign(normal @ touch.direction or 1)
        axes: Floats = np.array([first, np.cross(normal, first)])
        return np.asarray(np.column_stack([np.cos(turns), np.sin(turns)]) @ axes)

    def _rounds(
        self, touch: _Touch, facets: Ints, radii: Floats, angles: int
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """Points at these distances: the ring and facet of each, and the width that it stands for."""
        stations = touch.middle + np.outer([-1, 1], touch.direction) * touch.stretch / 12**0.5
        stations, parts = stations[: 1 + bool(touch.stretch and touch.direction.any())], []
        seed = touch.facets[0]
        stations -= np.outer((stations - self._centres[seed]) @ self._normals[seed], self._normals[seed])  # fmt: skip
        for facet in facets:
            corners, ways = self._corners[facet], self._ways(touch, facet, angles)
            duals = np.linalg.pinv(corners[1:] - corners[0])
            for station in stations:
                height = (station - corners[0]) @ self._normals[facet]
                rings = np.flatnonzero(radii > abs(height))
                points = np.sqrt(radii[rings] ** 2 - height**2)[:, None, None] * ways
                points += station - height * self._normals[facet]
                local = (points - corners[0]) @ duals
                ring, way = np.nonzero((local.min(axis=2) >= 0) & (local.sum(axis=2) < 1))
                parts.append((rings[ring], np.full(len(ring), facet), points[ring, way]))
        rings, facets, points = map(np.concatenate, zip(*parts, strict=True))
        widths = np.full(len(rings), touch.stretch / len(stations))
        if not touch.stretch:
            widths = 2 * np.pi * (points[:, 0] if self._rings else radii[rings] / angles)
        return rings, facets, points, widths

    def _patch(self, touch: _Touch, skin: float) -> Crossing | None:
        """Between the wall and the patch's mean, the resistance is ∫ (1 - W²) / C dr. At the distance
        r the facets conduct C, and the share W of the flow has been given to them."""
        radial = not touch.stretch
        reach = max(self._reach(touch.facets), 2 * touch.radius * np.exp(max(-skin, 0)))
        near, radii = self._joined(touch, reach), np.geomspace(touch.radius, reach, _FINE_RINGS)
        rings, facets, _, widths = self._rounds(touch, near, radii, _FINE_ANGLES)
        conducts = np.bincount(rings, widths * self._along[facets], len(radii))
        if not conducts[:2].all():
            return None
        count = np.append(conducts > 0, False).argmin()  # a small fracture ends sooner
        radii, conducts, perimeters = radii[:count], conducts[:count], np.bincount(rings, widths)
        given = scipy.integrate.cumulative_trapezoid(conducts, radii, initial=0)
        conductance, lacking = conducts[0] / radii[0], 1 - (given / given[-1]) ** 2
        behind = conductance * scipy.integrate.cumulative_trapezoid(
            lacking * radii / conducts, np.log(radii), initial=0
        )
        log = behind[-1]
        if radial:
            log += skin + MISSED / self._degree**2 * conductance * radii[-1] / conducts[-1]
        areas = scipy.integrate.cumulative_trapezoid(perimeters[:count], radii, initial=0)
        fronts = np.interp(FRONTS, np.log1p(areas / (np.pi * touch.radius**2)) / 2, behind)

        # Each ring stands for the same area of a flat fault.
        middles = radii[-1] * ((np.arange(_RINGS) + 0.5) / _RINGS) ** (0.5 if radial else 1)
        rings, facets, points, widths = self._rounds(touch, near, middles, _ANGLES)
        weights = widths * self._along[facets] / (middles[rings] if radial else 1)
        if not len(weights):
            return None
        log, weights = max(log, LEAST_LOG), weights / weights.sum()
        return Crossing(touch.middle, conductance, log, fronts, facets, points, weights)
