"""The edges at which faults meet the boundary, whose conditions hold for them too."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, find_rows, sum_by
from thm3d.fem.reference import facet_points, quadrature
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.mesh.geometry import facet_corners
from thm3d.parallel import reduce
from thm3d.problem.boundaries import Conditions
from thm3d.problem.domain import Domain


@dataclass(frozen=True, eq=False)
class EdgeConditions:
    """By edge, and by point on it. What enters is inflow - exchange × the field, for each unit of aperture."""

    held: Bools
    exchange: Floats
    given: Floats
    inflow: Floats


def edge_rule(space: SurfaceSpace) -> tuple[Floats, Floats]:
    """Barycentric points on each edge of a facet, and weights that sum to 1."""
    d, degree = space.mesh.dimension, 2 * space.degree
    points, weights = quadrature(1, degree) if d == 2 else (np.ones((1, 1)), np.ones(1))
    return facet_points(d, points), weights


class Rim:
    """It has few edges, so all ranks hold them all."""

    def __init__(self, domain: Domain, space: SurfaceSpace) -> None:
        self._comm, mesh, surface = domain.comm, domain.mesh, space.mesh
        d, everywhere, self._count = (
            surface.dimension,
            surface.everywhere,
            len(domain.boundary.facets),
        )
        nodes = mesh.node_ids[mesh.facet_nodes(domain.boundary.facets)]
        near = np.flatnonzero(np.isin(nodes, everywhere.nodes).any(axis=1))
        ends, ours = (
            own[:, facet_corners(d)].reshape(-1, d) for own in (nodes[near], everywhere.nodes)
        )
        found = find_rows(ends, ours)
        rows, local = np.divmod(np.flatnonzero(found >= 0), d + 1)
        edges = everywhere.edges.ravel()[found[found >= 0]]
        self._all = np.unique(np.concatenate(self._comm.allgather(edges)))
        self._facets, self._slots = near[rows], np.searchsorted(self._all, edges)
        self.on_rim: Bools = np.isin(surface.edges, self._all)
        self._own = np.searchsorted(self._all, surface.edges[self.on_rim])
        points, weights = quadrature(d, 2 * space.degree + 4)  # the boundary's sites
        roots = np.sqrt(weights)
        fit = np.linalg.pinv(space.tabulate(points)[0] * roots[:, None]) * roots
        self._fits = (space.tabulate(edge_rule(space)[0])[0] @ fit)[local]

    def _sums(self, values: np.ndarray) -> Floats:
        """Over the boundary facets at each edge of the whole rim."""
        return reduce(self._comm, sum_by(self._slots, values, len(self._all)))

    def mean(self, values: np.ndarray, counted: Bools | None = None) -> Floats:
        """From values by boundary facet, or at their sites, to the surface's edges. Others get zero."""
        weights = np.ones(len(self._facets)) if counted is None else 1.0 * counted[self._facets]
        own = values[self._facets]
        if own.ndim == 2:  # about one of its values, so that a constant stays exact
            own = own[:, :1] + np.einsum("feq,fq->fe", self._fits, own - own[:, :1])
        means = (self._sums((own.T * weights).T).T / np.maximum(self._sums(weights), 1)).T
        result = np.zeros((len(self.on_rim), *means.shape[1:]))
        result[self.on_rim] = means[self._own]
        return result

    def conditions(self, given: Conditions, datum: Floats | float) -> EdgeConditions:
        """For a field that is counted from the datum. An edge is held if either side of it is."""
        inflow = given.inflow + given.exchange[:, None] * (given.ambient - datum)
        return EdgeConditions(
            self.mean(1.0 * given.held) > 0,
            self.mean(given.exchange),
            self.mean(given.given - datum, given.held),
            self.mean(inflow),
        )

    def booked(self, inflows: Floats, given: Conditions) -> Floats:
        """From what enters at each edge, the share of each boundary facet."""
        acting = (given.exchange > 0) | given.inflow.any(axis=1)
        weights = (1e-18 + 1e-9 * acting + given.held)[self._facets]
        whole = np.bincount(self._own, inflows[self.on_rim], len(self._all))
        shares = reduce(self._comm, whole) / self._sums(weights)
        return np.bincount(self._facets, shares[self._slots] * weights, self._count).astype(float)
