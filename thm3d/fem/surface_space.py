"""Discontinuous polynomials on a surface, and the traces that the rock's fields have on it."""

import functools
import math
from collections.abc import Callable

import basix
import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints
from thm3d.fem.reference import facet_points, lattice, quadrature
from thm3d.fem.space import Sites, Space, scaled_within
from thm3d.fem.sparse import Matrix, Subset, blocks
from thm3d.mesh.surface import Surface
from thm3d.parallel import total

_INSIDE = 1e-7  # in barycentric coordinates: off the facet, where a given value may jump


class SurfaceSpace:
    """A field is an array (owned facet, mode). Modes are orthonormal in the mean, and the first is 1.

    Tables have a row for each of the surface's cells, ghosts included.
    """

    def __init__(self, surface: Surface, bulk: Space, extra: int = 0) -> None:
        """The quadrature is `extra` degrees better than the mass needs."""
        self.mesh, self.bulk, self.degree = surface, bulk, bulk.degree
        own, d, rings = surface.cell_count, surface.dimension, bulk.mesh.axisymmetric
        self.modes = math.comb(self.degree + d, d)
        self.mass = surface.areas[:own]
        # For norms, so that a uniform field has the same one here and in the rock.
        self.weights = self.mass * bulk.mesh.volume / total(surface.comm, self.mass)
        self.cells = Subset(np.arange(len(surface.places)), own, surface.halo)
        self._element = basix.create_element(
            basix.ElementFamily.P,
            basix.CellType.interval if d == 1 else basix.CellType.triangle,
            self.degree,
            basix.LagrangeVariant.legendre,
            discontinuous=True,
        )
        self.barycentric, weights = quadrature(d, 2 * self.degree + extra + rings)
        self.points = self.barycentric @ surface.corners
        shares = weights * (self.points[..., 0] if rings else np.ones((len(self.points), 1)))
        self.shares = shares / shares.sum(axis=1, keepdims=True)
        table = self.tabulate(self.barycentric)[0]
        gram = np.einsum("fq,qm,qn->fmn", self.shares, table, table)
        self._normalising = np.linalg.inv(np.linalg.cholesky(gram)).swapaxes(1, 2)
        self.table = self.basis(self.barycentric)
        edges = surface.corners[:, 1:] - surface.corners[:, :1]
        self.duals = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)

    def tabulate(self, barycentric: Floats, derivatives: int = 0) -> Floats:
        points = np.ascontiguousarray(barycentric[..., 1:].reshape(-1, self.mesh.dimension))
        table = np.asarray(self._element.tabulate(derivatives, points))
        return table.reshape(len(table), *barycentric.shape[:-1], self.modes)

    def basis(self, barycentric: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """(facet, point, mode)."""
        return np.asarray(self.tabulate(barycentric)[0] @ self._normalising[cells])

    def slopes(self, barycentric: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """(facet, point, axis, mode)."""
        along = np.stack([t @ self._normalising[cells] for t in self.tabulate(barycentric, 1)[1:]])
        return np.asarray(np.einsum("efqm,fea->fqam", along, self.duals[cells]))

    def zeros(self) -> Floats:
        return np.zeros((self.mesh.cell_count, self.modes))

    def uniform(self, value: float | Floats) -> Floats:
        field = self.zeros()
        field[:, 0] = value
        return field

    def means(self, field: Floats) -> Floats:
        return field[:, 0]

    def sums(self, moments: Floats) -> Floats:
        return moments[:, 0]

    def norm(self, field: Floats) -> float:
        return math.sqrt(total(self.mesh.comm, np.einsum("fm,fm->f", field, field) @ self.weights))

    def values(self, field: Floats) -> Floats:
        """At the quadrature points of the facets that the field has."""
        return np.asarray(np.einsum("fqm,fm->fq", self.table[: len(field)], field))

    def project(self, values: Floats) -> Floats:
        rows = slice(len(values))
        return np.asarray(np.einsum("fqm,fq->fm", self.table[rows], self.shares[rows] * values))

    def averages(self, values: Floats) -> Floats:
        """Over each facet, of values at its quadrature points."""
        return np.asarray(np.einsum("fq,fq...->f...", self.shares[: len(values)], values))

    def extremes(self, field: Floats, divisions: int = 1) -> tuple[Floats, Floats]:
        table = self.tabulate(lattice(self.mesh.dimension, divisions))[0]
        values = table @ np.einsum("fmn,fn->mf", self._normalising[: len(field)], field)
        return values.min(axis=0), values.max(axis=0)

    def flattened(self, field: Floats, low: Floats | float, high: Floats | float) -> Floats:
        return scaled_within(field, field[:, 0], self.extremes(field, self.degree), low, high)

    def from_nodes(self, nodes: Ints, count: int) -> Matrix:
        """From values at `count` nodes, of which these are the facets' corners, to the modes."""
        weights = np.einsum("fq,fqm,qc->fmc", self.shares, self.table, self.barycentric)
        rows = np.arange(len(nodes) * self.modes).reshape(-1, self.modes, 1)
        places = tuple(own.ravel() for own in np.broadcast_arrays(rows, nodes[:, None]))
        return sparse.csr_array((weights.ravel(), places), (rows.size, count))

    # The rock on both sides

    @functools.cached_property
    def beside(self) -> Subset:
        """The rock's cells that have a wall."""
        mesh = self.bulk.mesh
        return Subset(np.unique(self.mesh.wall_cells), mesh.cell_count, mesh.halo)

    @functools.cached_property
    def wall_columns(self) -> Ints:
        """Each wall's cell, among those `beside`."""
        return np.asarray(np.searchsorted(self.beside.cells, self.mesh.wall_cells))

    def wall_sites(self, side: int) -> Sites:
        walls, mesh = self.mesh.walls, self.bulk.mesh
        points = facet_points(mesh.dimension, self.barycentric)[walls.local[:, side]]
        return Sites(mesh, walls.simplices[:, side], points)

    def on_wall(self, side: int, table: Floats) -> Matrix:
        """From a table (facet, ..., unknown of the wall's cell), a matrix on the cells `beside`."""
        flat = table.reshape(len(table), math.prod(table.shape[1:-1]), table.shape[-1])
        return blocks(flat, self.wall_columns[:, side], len(self.beside.cells))

    def of_walls(self, values: Floats) -> Floats:
        """From a value for each of the rock's cells, (facet, side)."""
        return self.beside.take(values)[self.wall_columns]

    def traces(self, field: Floats) -> Floats:
        """Of one of the rock's fields, perhaps of a lower degree: (facet, side, point)."""
        tables = self.wall_tables[..., : field.shape[1]]
        return np.asarray(np.einsum("fsqm,fsm->fsq", tables, self.of_walls(field)))

    @functools.cached_property
    def wall_tables(self) -> Floats:
        return np.stack([self.bulk.basis(self.wall_sites(side)) for side in range(2)], axis=1)

    def from_walls(self, field: Floats) -> Floats:
        """The mean of the two traces, as a field."""
        return self.project(self.traces(field)[: self.mesh.cell_count].mean(axis=1))

    def sampled(self, function: Callable[[Sites], Floats]) -> Floats:
        """The mean of a function just inside the two walls, for the facets that have them."""
        surface, mesh, sums = self.mesh, self.bulk.mesh, None
        for side in range(2):
            sites = self.wall_sites(side)
            rows = np.flatnonzero(sites.simplices < mesh.simplex_count)
            inside = (1 - _INSIDE) * sites.barycentric[rows] + _INSIDE / (mesh.dimension + 1)
            values = function(Sites(mesh, sites.simplices[rows], inside))
            sums = np.zeros((len(surface.places), *values.shape[1:])) if sums is None else sums
            sums[rows] += values / 2
        assert sums is not None
        return surface.halo.extend(surface.halo.fold(sums))[: len(surface.walls)]

    def onto_cells(self, values: Floats) -> Floats:
        """From an amount for each owned facet, sums for the rock's cells."""
        cells = self.mesh.wall_cells[: len(values), 0]
        return np.bincount(cells, values, self.bulk.mesh.cell_count).astype(float)
