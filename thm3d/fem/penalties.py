"""The constants t of the trace inequality, from which the forms make their penalties."""

import functools
import math

import numpy as np

from thm3d.arrays import Floats, chunks, sum_by
from thm3d.fem.assembler import OnFacets
from thm3d.fem.reference import facet_points, quadrature
from thm3d.fem.space import Sites, Space, covariances
from thm3d.mesh.geometry import longest_edges
from thm3d.mesh.mesh import Facets, Mesh

MARGIN = 1.1


def safe(space: Space) -> OnFacets:
    """t such that Σ_F (1/t_F) ∫_F g² ≤ ∫ g² / MARGIN over each cell, for every gradient g."""
    mesh, d, degree = space.mesh, space.mesh.dimension, space.degree
    if space.inclusion is not None:
        return _by_eigenvalue(space)
    factor = MARGIN * (d + 1) * degree * (degree + d - 1) / d
    volumes = mesh.halo.extend(mesh.volumes)

    def on(facets: Facets) -> Floats:
        areas = [mesh.facet_normals(facets[part])[1] for part in chunks(len(facets), 1 << 17)]
        return np.asarray(
            factor * np.concatenate([np.zeros(0), *areas])[:, None] / volumes[facets.simplices]
        )

    return OnFacets(on(mesh.boundary), on(mesh.interior))


def _by_eigenvalue(space: Space) -> OnFacets:
    """t = c / (the polytope's width across the facet), with the least c that holds: an eigenvalue.

    It needs no assumption on the shape, tiny faces add nothing to it, and it holds at the axis.
    """
    mesh, d = space.mesh, space.mesh.dimension
    assert space.inclusion is not None
    modes = math.comb(space.degree - 1 + d, d)
    points, weights = quadrature(d - 1, 2 * space.degree)
    table = space.tabulate(facet_points(d, points))[0][..., :modes]
    products = table[..., :, None] * table[..., None, :]
    traces = np.einsum("lqmn,q->lmn", products, weights)
    spreads = mesh.halo.extend(covariances(mesh))
    surface = np.zeros((len(spreads), modes, modes))
    widths = []
    for facets in (mesh.boundary, mesh.interior):
        normals, areas = mesh.facet_normals(facets)
        cells = mesh.cell_of[facets.simplices]
        widths.append(np.sqrt(np.einsum("fa,fsab,fb->fs", normals, spreads[cells], normals)))
        inclusion = space.inclusion[facets.simplices, :modes, :modes]
        own = traces[facets.local]
        if mesh.axisymmetric:
            sites = Sites(mesh, facets.simplices[:, 0], facet_points(d, points)[facets.local[:, 0]])
            own = np.einsum("fsqmn,fq->fsmn", products[facets.local], sites.shares(weights))
        masses = inclusion.swapaxes(2, 3) @ own @ inclusion
        masses *= (widths[-1] * areas[:, None])[:, :, None, None]
        surface += sum_by(cells.ravel(), masses.reshape(-1, modes, modes), len(surface))
    least = mesh.halo.extend(
        MARGIN * np.linalg.eigvalsh(surface[: mesh.cell_count])[:, -1] / space.mass
    )
    return OnFacets(
        *(
            least[mesh.cell_of[f.simplices]] / w
            for f, w in zip((mesh.boundary, mesh.interior), widths, strict=True)
        )
    )


def by_diameter(space: Space, sizes: Floats, factors: list[float], k: Floats) -> OnFacets:
    """t for s = i γ max(ℓ²/h) inside, and s = b |k| ℓ²/h on the boundary."""
    mesh = space.mesh
    interior = (
        factors[0] * space.degree**2 / sizes[mesh.cell_of[mesh.interior.simplices]].min(axis=1)
    )
    cells = mesh.cell_of[mesh.boundary.simplices[:, 0]]
    boundary = factors[1] * space.degree**2 / sizes[cells]
    if k.ndim == 3:
        normals, tensors = mesh.facet_normals(mesh.boundary)[0], k[cells]
        boundary *= np.linalg.eigvalsh(tensors)[:, -1] / np.einsum(
            "fa,fab,fb->f", normals, tensors, normals
        )
    return OnFacets(boundary[:, None], interior[:, None])


def diameters(mesh: Mesh) -> Floats:
    """Of each cell, ghosts included; for polytopes, the greatest width along many directions."""
    if not mesh.polytopal:
        return np.concatenate(
            [longest_edges(mesh.corners(part)) for part in chunks(len(mesh.simplices), 1 << 17)]
        )
    owned = slice(mesh.simplex_count)
    order = np.argsort(mesh.cell_of[owned], kind="stable")
    nodes = mesh.simplices[order].ravel()
    starts = np.searchsorted(mesh.cell_of[order], np.arange(mesh.cell_count)) * (mesh.dimension + 1)
    widest = np.zeros(mesh.cell_count)
    for direction in _directions(mesh.dimension):
        along = (mesh.points[:, : mesh.dimension] @ direction)[nodes]
        widest = np.maximum(
            widest, np.maximum.reduceat(along, starts) - np.minimum.reduceat(along, starts)
        )
    return mesh.halo.extend(widest)


@functools.cache
def _directions(dimension: int) -> Floats:
    reach = 4 if dimension == 2 else 2
    steps = np.array(list(np.ndindex(*[2 * reach + 1] * dimension))) - reach
    steps = steps[: len(steps) // 2]
    steps = steps[np.gcd.reduce(steps, axis=1) == 1]
    return np.asarray(steps / np.linalg.norm(steps, axis=1, keepdims=True))
