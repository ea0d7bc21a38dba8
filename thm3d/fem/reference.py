"""Quadrature rules, lattices and orthonormal modes on the reference simplex."""

import functools
import itertools

import basix
import numpy as np

from thm3d.arrays import Floats
from thm3d.mesh.distribute import SIMPLEX
from thm3d.mesh.geometry import facet_corners


@functools.cache
def quadrature(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points on a simplex, and weights that sum to 1."""
    points, weights = map(
        np.asarray,
        basix.make_quadrature(basix.CellType[SIMPLEX.get(dimension, "interval")], degree),
    )
    return np.column_stack([1 - np.sum(points, axis=1), points]), weights / np.sum(weights)


@functools.cache
def _element(dimension: int, degree: int) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.legendre
    family, cell = basix.ElementFamily.P, basix.CellType[SIMPLEX[dimension]]
    return basix.create_element(family, cell, degree, variant, discontinuous=True)


def legendre(dimension: int, degree: int, barycentric: Floats, derivatives: int = 0) -> Floats:
    """A simplex's orthonormal modes: (value or derivative, *points, mode)."""
    points = np.ascontiguousarray(barycentric[..., 1:].reshape(-1, dimension))
    table = np.asarray(_element(dimension, degree).tabulate(derivatives, points))
    return table.reshape(len(table), *barycentric.shape[:-1], table.shape[2])


def facet_points(dimension: int, on_facet: Floats) -> Floats:
    """Barycentric points of a facet, placed on each facet of the simplex."""
    return on_facet @ np.eye(dimension + 1)[facet_corners(dimension)]


@functools.cache
def lattice(dimension: int, divisions: int) -> Floats:
    """Evenly spaced barycentric points."""
    steps = [
        s for s in itertools.product(range(divisions + 1), repeat=dimension) if sum(s) <= divisions
    ]
    return np.array([[divisions - sum(step), *step[::-1]] for step in steps]) / divisions


@functools.cache
def lattice_table(dimension: int, degree: int, divisions: int) -> Floats:
    """(mode, point), with the last point repeated up to a multiple of four."""
    table = legendre(dimension, degree, lattice(dimension, divisions))[0]
    return np.pad(table, ((0, -len(table) % 4), (0, 0)), "edge").T.copy()


@functools.cache
def facet_fits(dimension: int, degree: int) -> Floats:
    points, weights = quadrature(dimension - 1, 2 * degree + 4)
    table, roots = legendre(dimension, degree, facet_points(dimension, points))[0], np.sqrt(weights)
    return np.asarray(np.linalg.pinv(table * roots[:, None], 1e-10) * roots)
