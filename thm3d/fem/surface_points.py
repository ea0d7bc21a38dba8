"""Points on a surface: to read its fields at, or to put sources on."""

import numpy as np
import scipy

from thm3d.arrays import Bools, Floats, Ints, sum_by
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.fem.vectors import add_rows
from thm3d.parallel import reduce

_SLACK = 1e-5  # of a facet's size: what typed coordinates may be off by


def near_facets(corners: Floats, points: Floats, reach: Floats | float = 0.0) -> tuple[Ints, Ints]:
    """The pairs of a facet and a point that may be within `reach` of each other."""
    if not len(corners) or not len(points):
        return np.zeros(0, int), np.zeros(0, int)
    centres = corners.mean(axis=1)
    radii = 1.01 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    found = scipy.spatial.KDTree(points).query_ball_point(centres, radii + np.max(reach))
    facets = np.repeat(np.arange(len(corners)), [len(own) for own in found])
    which = np.concatenate(found).astype(int)
    distances = np.linalg.norm(points[which] - centres[facets], axis=1)
    close = distances <= radii[facets] + np.broadcast_to(reach, len(points))[which]
    return facets[close], which[close]


def projected(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Of each point on its facet's plane: the barycentric coordinates, and what is left of it."""
    edges, rays = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    local = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ rays[..., None])[..., 0]
    return np.column_stack([1 - local.sum(axis=1), local]), rays - np.einsum(
        "pe,pea->pa", local, edges
    )


def headroom(points: Floats, roofs: Floats, up: Floats, least: float) -> Floats:
    """From each point to the nearest of these facets that is at least so far straight above it, or infinity."""
    heights, levels = points @ up, roofs @ up
    points, roofs = points - np.outer(heights, up), roofs - levels[..., None] * up
    roof, point = near_facets(roofs, points)
    high = levels[roof].max(axis=1) > heights[point] + least
    roof, point = roof[high], point[high]
    shares = projected(roofs[roof], points[point])[0]
    rises = np.einsum("pc,pc->p", shares, levels[roof]) - heights[point]
    hit = (shares.min(axis=1) > -1e-9) & (rises > least)
    gaps = np.full(len(points), np.inf)
    np.minimum.at(gaps, point[hit], rises[hit])
    return gaps


class SurfaceSpots:
    """Points in owned facets. `point` tells which of all ranks' points each one stands for."""

    def __init__(
        self, space: SurfaceSpace, cells: Ints, barycentric: Floats, point: Ints, count: int
    ) -> None:
        self.space, self.cells, self.barycentric, self.point = space, cells, barycentric, point
        self.basis = space.basis(barycentric[:, None], cells)[:, 0]
        self.points = np.einsum("pc,pca->pa", barycentric, space.mesh.corners[cells])
        hits = reduce(space.mesh.comm, np.bincount(point, minlength=count))
        self.found: Bools = hits > 0
        self.shares = 1 / hits[point]  # a point on an edge is shared equally by the facets there

    @classmethod
    def at(cls, space: SurfaceSpace, points: Floats, within: float = 0.0) -> "SurfaceSpots":
        """Those of the points that lie on the surface, or this close. Every rank passes the same ones."""
        corners = space.mesh.corners[: space.mesh.cell_count]
        facets, which = near_facets(corners, points, within)
        barycentric, left = projected(corners[facets], points[which])
        sizes = np.linalg.norm(corners[facets, 1] - corners[facets, 0], axis=1)
        on = (barycentric.min(axis=1, initial=1) > -_SLACK) & (
            np.linalg.norm(left, axis=1) < np.maximum(_SLACK * sizes, within)
        )
        return cls(space, facets[on], barycentric[on], which[on], len(points))

    def values(self, field: Floats) -> Floats:
        return np.asarray(np.einsum("pm,pm->p", self.basis, field[self.cells]))

    def add(self, into: Floats, rates: Floats) -> None:
        """Add the load of a rate at each point."""
        if len(rates):
            add_rows(into, self.cells, self.basis * rates[:, None])

    def sample(self, field: Floats) -> Floats:
        """At all the points, on every rank."""
        return reduce(
            self.space.mesh.comm,
            sum_by(self.point, self.shares * self.values(field), len(self.found)),
        )
