"""Discontinuous polynomials, as coefficients of an orthonormal basis on each cell.

A field is an array (cell, mode) or (cell, mode, component). Modes are sorted by degree, the first
is constant, and a cell's mass matrix is its `mass` times the identity.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, chunks
from thm3d.compiler import routines
from thm3d.fem.reference import (
    facet_fits,
    facet_points,
    lattice,
    lattice_table,
    legendre,
    quadrature,
)
from thm3d.fem.vectors import weighted_square
from thm3d.mesh.mesh import Facets, Mesh
from thm3d.parallel import total


@dataclass(frozen=True)
class Sites:
    """Points in owned simplices: barycentric (point, corner), or (simplex, point, corner)."""

    mesh: Mesh
    simplices: Ints
    barycentric: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.simplices), self.barycentric.shape[-2]

    @property
    def points(self) -> Floats:
        return self.barycentric @ self.mesh.corners(self.simplices)

    @property
    def cells(self) -> Ints:
        return self.mesh.cell_of[self.simplices]

    @functools.cached_property
    def duals(self) -> Floats:
        """(simplex, edge, axis): the gradients of the reference coordinates."""
        corners = self.mesh.corners(self.simplices)
        return _dual(corners[:, 1:] - corners[:, :1])

    @functools.cached_property
    def table(self) -> Callable[[int, int], Floats]:
        """`legendre` at these points, by degree and derivatives."""
        d, barycentric = self.mesh.dimension, self.barycentric
        return functools.cache(lambda degree, order: legendre(d, degree, barycentric, order))

    def shares(self, weights: Floats) -> Floats:
        """From quadrature weights, each point's share of its simplex or facet: (simplex, point)."""
        if not self.mesh.axisymmetric:
            return np.broadcast_to(weights, self.shape)
        rings = weights * self.points[..., 0]
        return np.asarray(rings / np.maximum(rings.sum(axis=1, keepdims=True), 1e-300))

    def __getitem__(self, rows: Ints) -> "Sites":
        own = self.barycentric[rows] if self.barycentric.ndim == 3 else self.barycentric
        return Sites(self.mesh, self.simplices[rows], own)


class Space:
    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        d = mesh.dimension
        self.modes = math.comb(degree + d, d)
        self.constant = math.sqrt(math.factorial(d))  # the value of the first mode
        self.mass = self.weights = mesh.masses  # the second is for norms
        # P: (simplex, mode of the simplex, mode of its polytope or ring), ghosts included.
        self.inclusion: Floats | None = None
        if mesh.polytopal or mesh.axisymmetric:
            self.inclusion = np.ascontiguousarray(mesh.simplex_halo.extend(self._polytope_bases()))

    def zeros(self, *components: int) -> Floats:
        return np.zeros((self.mesh.cell_count, self.modes, *components))

    def uniform(self, value: float | Floats) -> Floats:
        """The field that is constant in each cell."""
        field = self.zeros()
        field[:, 0] = np.divide(value, self.constant)
        return field

    def means(self, field: Floats) -> Floats:
        return field[:, 0] * self.constant

    def sums(self, moments: Floats) -> Floats:
        """From the integrals of a density times each mode, its integral over each cell."""
        return moments[:, 0] / self.constant

    def norm(self, field: Floats) -> float:
        return math.sqrt(total(self.mesh.comm, weighted_square(field, self.mass)))

    def tabulate(self, barycentric: Floats, derivatives: int = 0) -> Floats:
        """The simplex's modes: (value or derivative, *points, mode)."""
        return legendre(self.mesh.dimension, self.degree, barycentric, derivatives)

    def on_simplices(self, field: Floats, simplices: Ints | slice = slice(None)) -> Floats:
        """The coefficients in each simplex's own basis. The field may be of a lower degree."""
        if self.inclusion is None:
            return field[simplices]
        mesh, (modes, *components) = self.mesh, field.shape[1:]
        chosen: Ints | None = None
        if isinstance(simplices, slice) and simplices.start is simplices.step is None:
            count = simplices.indices(len(mesh.cell_of))[1]
            ghosts = count > mesh.simplex_count
        else:
            chosen = (
                np.arange(len(mesh.cell_of))[simplices]
                if isinstance(simplices, slice)
                else simplices
            )
            chosen, count = chosen.astype(np.int32), len(chosen)
            ghosts = chosen.max(initial=0) >= mesh.simplex_count
        if len(field) < mesh.cell_count + ghosts * mesh.halo.count:
            raise IndexError("the field lacks some cells")
        local = np.empty((count, modes, *components))
        routines("fem/include.c", f"-DM={modes}").call(
            "include", count, chosen, mesh.cell_of, self.modes, self.inclusion,
            math.prod(components), np.ascontiguousarray(field, float), local,
        )  # fmt: skip
        return local

    def basis(self, sites: Sites) -> Floats:
        """The cell's modes: (simplex, point, mode)."""
        table = sites.table(self.degree, 0)[0]
        if self.inclusion is None:
            return np.broadcast_to(table, (*sites.shape, self.modes))
        return np.asarray(table @ self.inclusion[sites.simplices])

    def values(self, field: Floats, sites: Sites) -> Floats:
        """(simplex, point, *components)."""
        return _apply(sites.table(self.degree, 0)[0], self.on_simplices(field, sites.simplices))

    def gradients(self, field: Floats, sites: Sites) -> Floats:
        """(simplex, point, *components, axis)."""
        local = self.on_simplices(field, sites.simplices)
        along_edges = np.stack([_apply(t, local) for t in sites.table(self.degree, 1)[1:]], axis=-1)
        flat = along_edges.reshape(
            len(local), math.prod(along_edges.shape[1:-1]), self.mesh.dimension
        )
        return np.reshape(flat @ sites.duals, along_edges.shape)

    def slopes(self, sites: Sites) -> Floats:
        """The gradients of the cell's modes: (simplex, point, axis, mode)."""
        along_edges = np.stack(list(sites.table(self.degree, 1)[1:]), axis=-2)
        slopes = sites.duals.swapaxes(1, 2)[:, None] @ along_edges
        if self.inclusion is None:
            return np.asarray(slopes)
        return np.asarray(slopes @ self.inclusion[sites.simplices, None])

    def everywhere(self, barycentric: Floats) -> Iterator[Sites]:
        """The same points in all owned simplices, a piece at a time."""
        for part in chunks(self.mesh.simplex_count, 200_000 // len(barycentric)):
            yield Sites(self.mesh, np.arange(part.start, part.stop), barycentric)

    def project(
        self, function: Callable[[Sites], Floats], *components: int, extra: int = 4
    ) -> Floats:
        """The L² projection, with a quadrature that is `extra` degrees better than the mass needs."""
        rule = Rule(self, extra)
        local = np.empty((self.mesh.simplex_count, self.modes, *components))
        for sites in self.everywhere(rule.points):
            local[sites.simplices] = rule.moments(function(sites), sites)
        return self.from_moments(local)

    def from_moments(self, local: Floats) -> Floats:
        """The field whose products with each simplex's modes have these means, over constant²."""
        if self.inclusion is None:
            return local
        field = self.zeros(*local.shape[2:])
        routines("fem/include.c", f"-DM={self.modes}").call(
            "add_to_cells", len(local), self.mesh.cell_of, self._shares, self.inclusion,
            math.prod(local.shape[2:]), np.ascontiguousarray(local, float), field,
        )  # fmt: skip
        return field

    @functools.cached_property
    def _shares(self) -> Floats:
        """Each simplex's, of its cell."""
        mesh = self.mesh
        whole = np.maximum(mesh.volumes, 1e-300)[mesh.cell_of[: mesh.simplex_count]]
        return mesh.simplex_volumes / whole if mesh.polytopal else np.ones(len(whole))

    def simplex_masses(self) -> Floats:
        """Each simplex's mass matrix in its own basis, over its `mass`. Only a ring's is not I."""
        if not self.mesh.axisymmetric:
            return np.eye(self.modes)[None]
        rule = Rule(self)
        sites = rule.sites
        return rule.moments(np.broadcast_to(rule.table, (*sites.shape, self.modes)), sites)

    def on_lattice(self, field: Floats, divisions: int) -> Floats:
        """(point, simplex), at evenly spaced points; with one division, at the vertices."""
        table = self.tabulate(lattice(self.mesh.dimension, divisions))[0]
        return np.asarray(table @ self.on_simplices(field, slice(self.mesh.simplex_count)).T)

    def least(self, values: Floats) -> Floats:
        """In each cell, of values (point, simplex)."""
        mesh = self.mesh
        if not mesh.polytopal:
            return np.asarray(values.min(axis=0))
        low = np.full(mesh.cell_count, np.inf)
        np.minimum.at(low, mesh.cell_of[: mesh.simplex_count], values.min(axis=0))
        return low

    def extremes(self, field: Floats, divisions: int = 1) -> tuple[Floats, Floats]:
        """The least and greatest value in each cell, on a lattice."""
        mesh, table = self.mesh, lattice_table(self.mesh.dimension, self.degree, divisions)
        if field.shape != (mesh.cell_count, self.modes):
            raise ValueError("the field is not a scalar one of this space")
        least, most = np.full(len(field), np.inf), np.full(len(field), -np.inf)
        routines("fem/include.c", f"-DM={self.modes}").call(
            "extremes", mesh.simplex_count, mesh.cell_of, self.modes, self.inclusion,
            table.shape[1], table, np.ascontiguousarray(field, float), least, most,
        )  # fmt: skip
        return least, most

    def flattened(self, field: Floats, low: Floats | float, high: Floats | float) -> Floats:
        return scaled_within(field, self.means(field), self.extremes(field, self.degree), low, high)

    def facet_sites(self, facets: Facets, side: int = 0) -> tuple[Sites, Floats]:
        """Quadrature points on facets, and their weights, which sum to 1."""
        d = self.mesh.dimension
        points, weights = quadrature(d - 1, 2 * self.degree + 4)
        return Sites(
            self.mesh, facets.simplices[:, side], facet_points(d, points)[facets.local[:, side]]
        ), weights

    def fit_on_facets(self, local: Ints, values: Floats) -> Floats:
        """Polynomials of the simplices whose traces are the L² projection of values at `facet_sites`.

        `local` is each facet's number in its simplex.
        """
        result = np.empty((len(local), self.modes, *values.shape[2:]))
        for number, fit in enumerate(facet_fits(self.mesh.dimension, self.degree)):
            chosen = local == number
            result[chosen] = _apply(fit, values[chosen])
        return result

    def _polytope_bases(self) -> Floats:
        """Legendre products in coordinates that make the polytope round, then orthonormalised."""
        mesh, d = self.mesh, self.mesh.dimension
        cell_of = mesh.cell_of[: mesh.simplex_count]
        rounding = np.linalg.inv(np.linalg.cholesky(covariances(mesh))).swapaxes(1, 2) / 2
        powers = np.array(
            sorted(
                (p for p in np.ndindex(*[self.degree + 1] * d) if sum(p) <= self.degree), key=sum
            )
        )
        points, weights = quadrature(d, 2 * self.degree)
        weighted = (self.tabulate(points)[0] * weights[:, None]).T / self.constant**2
        bases = np.empty((mesh.simplex_count, self.modes, self.modes))
        for part in chunks(mesh.simplex_count, 2_000_000 // (len(points) * self.modes)):
            cells = cell_of[part]
            local = points @ (mesh.corners(part) - mesh.centres[cells, None]) @ rounding[cells]
            along = np.polynomial.legendre.legvander(local, self.degree)
            bases[part] = weighted @ np.prod(
                [along[:, :, a, powers[:, a]] for a in range(d)], axis=0
            )
        masses = self.simplex_masses()
        for _ in range(2):  # the second pass removes the rounding of the first
            gram = mesh.mean_to_cells(bases.swapaxes(1, 2) @ masses @ bases)
            bases = bases @ np.linalg.inv(np.linalg.cholesky(gram)).swapaxes(1, 2)[cell_of]
        return bases


class Rule:
    """Quadrature on every owned simplex, `extra` degrees better than a space's mass needs."""

    def __init__(self, space: Space, extra: int = 0) -> None:
        self.space, mesh = space, space.mesh
        self.points, self.weights = quadrature(
            mesh.dimension, 2 * space.degree + extra + mesh.axisymmetric
        )
        self.table = space.tabulate(self.points)[0]

    @functools.cached_property
    def sites(self) -> Sites:
        return Sites(self.space.mesh, np.arange(self.space.mesh.simplex_count), self.points)

    def values(self, field: Floats) -> Floats:
        """Of a scalar field, at `sites`."""
        owned = self.space.on_simplices(field, slice(self.space.mesh.simplex_count))
        return np.asarray(owned @ self.table.T)

    def project(self, values: Floats) -> Floats:
        """From values at `sites`."""
        return self.space.from_moments(self.moments(values, self.sites))

    def moments(self, values: Floats, sites: Sites) -> Floats:
        tested = self.table.T / self.space.constant**2
        if not sites.mesh.axisymmetric:
            return _apply(tested * self.weights, values)
        return _apply(tested, (values.T * sites.shares(self.weights).T).T)


def scaled_within(
    field: Floats,
    means: Floats,
    extremes: tuple[Floats, Floats],
    low: Floats | float,
    high: Floats | float,
) -> Floats:
    """With each cell's variation about its mean scaled to fit the bounds (Zhang and Shu)."""
    least, most = extremes
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.fmin(
            np.where(most > high, (high - means) / (most - means), 1),
            np.where(least < low, (low - means) / (least - means), 1),
        )
    flat = field * np.clip(room, 0, 1)[:, None]
    flat[:, 0] = field[:, 0]
    return flat


def covariances(mesh: Mesh) -> Floats:
    """The mean of (x - centre)(x - centre)ᵀ over each cell."""
    owned, d = slice(mesh.simplex_count), mesh.dimension
    corners = mesh.corners(owned) - mesh.centres[mesh.cell_of[owned], None]
    rays = np.concatenate([corners, corners.sum(axis=1, keepdims=True)], axis=1)
    return mesh.mean_to_cells(rays.swapaxes(1, 2) @ rays / ((d + 1) * (d + 2)))


def _dual(edges: Floats) -> Floats:
    """The transposed inverses, by cofactors, which is several times as fast as LAPACK at this size."""
    if edges.shape[1] == 2:
        cofactors = edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        cofactors = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    return np.asarray(
        cofactors / np.einsum("sa,sa->s", edges[:, 0], cofactors[:, 0])[:, None, None]
    )


def _apply(matrices: Floats, coefficients: Floats) -> Floats:
    """One matrix, or one for each row, times the second axis of the coefficients."""
    if coefficients.ndim == 2 and matrices.ndim == 2:
        return coefficients @ matrices.T
    count, modes, *components = coefficients.shape
    product = matrices @ coefficients.reshape(count, modes, math.prod(components))
    return product.reshape(count, matrices.shape[-2], *components)
