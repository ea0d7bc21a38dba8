"""The ground above the floors of voids, which a lithostatic stress bears as if they were still filled."""

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Floats
from thm3d.fem.surface_points import headroom
from thm3d.fem.vectors import add_rows
from thm3d.parallel import largest, reduce
from thm3d.problem.domain import Domain

_UPRIGHT = 1e-6  # of a normal's vertical part


class Voids:
    """The points of the boundary that face up to another part of it, their roof."""

    def __init__(self, domain: Domain, up: Floats) -> None:
        self._domain, facets, comm = domain, domain.boundary, domain.comm
        self._facing = facets.is_outer * (facets.normals @ up)
        roofs = domain.mesh.facet_corners(facets.facets[np.flatnonzero(self._facing < -_UPRIGHT)])
        points = facets.sites.points
        low = points @ up < largest(comm, roofs @ up) + domain.mesh.rounding
        self._floors = low & (self._facing > _UPRIGHT)[:, None]
        parts = comm.allgather(points[self._floors])
        first, points = sum(map(len, parts[: comm.rank])), np.concatenate(parts)
        gaps = reduce(comm, headroom(points, roofs, up, -domain.mesh.rounding), MPI.MIN)
        covered, own = np.isfinite(gaps), slice(first, first + len(parts[comm.rank]))
        self.count = int(covered.sum())
        self._floors[self._floors.copy()] = covered[own]
        self._own = (np.cumsum(covered) - 1)[own][covered[own]]
        self._gaps = gaps[covered][self._own]
        self._roofs = domain.locator.locate(points[covered] + np.outer(gaps[covered], up))

    def load(self, vertical: Floats, weight: Floats) -> Floats:
        """On the floors: the stress at their roofs, and the mean of the two ends' weights between."""
        space, facets, roofs = self._domain.space, self._domain.boundary, self._roofs
        ends = roofs.gather(weight[roofs.sites.cells])[self._own]
        ends += weight[facets.cells[np.nonzero(self._floors)[0]]]
        stress = np.zeros(self._floors.shape)
        stress[self._floors] = roofs.sample(space, vertical)[self._own] + self._gaps * ends / 2
        moments = facets.means(stress[..., None] * space.basis(facets.sites))
        load = space.zeros()
        add_rows(load, facets.cells, moments * (self._facing * facets.areas)[:, None])
        return load
