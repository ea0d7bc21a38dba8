"""The pressure in cells that have not had time to drain."""

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.fem.space import covariances
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import anywhere, largest
from thm3d.physics.discs import REACH
from thm3d.problem.domain import Domain

# The layer counts as resolved from a tenth of a cell's drainage time, when it is a third of the cell
# thick, and as wholly unresolved up to a thirtieth.
_RESOLVED, _UNRESOLVED = 1 / 10, 1 / 30
_DRAINS = 100  # a neighbour that is this many times as permeable acts as a drain
_REACH = 2  # in neighbours: all the simplices of a square or a cube
_THIN = 1 / 10  # of a cell: no polynomial of degree 1 resembles such a layer
_MATTERS = 0.25  # of the greatest change in pressure: the least drop across a layer that is named


def thin_layers(domain: Domain, p: Floats, spread: Floats, rows: Ints, held: Floats) -> Floats:
    """By cell, the thickness of a drainage layer that it cannot show, or else zero.

    The boundary's facets `rows` hold the changes `held`. By now, a change has diffused as far as `spread`.
    """
    mesh, facets, means = domain.mesh, domain.boundary, domain.space.means(p)
    cells = facets.cells[rows]
    depths = np.minimum(
        mesh.dimension * mesh.volumes[cells] / facets.areas[rows], domain.diameters[cells]
    )
    greatest = largest(domain.comm, np.abs(np.append(means, held)))
    matters = np.abs(held - means[cells, None]).max(axis=1) > _MATTERS * greatest
    thin = cells[matters & (spread[cells] * domain.space.degree < _THIN * depths)]
    found = np.zeros(mesh.cell_count)
    found[thin] = spread[thin]
    return found


def disc_radii(domain: Domain, path: Floats) -> tuple[Ints, Floats]:
    """The cells along a well, and about how far from it each spreads its flow."""
    middles, vectors = domain.locator.cut(path) if len(path) > 1 else (path, 0 * path)
    hits = domain.locator.locate(middles)
    along = (vectors / np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)[:, None])[hits.point]
    across = np.eye(path.shape[1]) - along[:, :, None] * along[:, None]
    variances = np.linalg.eigvalsh(across @ covariances(domain.mesh)[hits.sites.cells] @ across)
    return hits.sites.cells, REACH * np.sqrt(variances[:, -1] / domain.space.degree)


def calmed(
    domain: Domain,
    p: Floats,
    mobility: Floats,
    storage: Floats,
    elapsed: float,
    cells: Ints,
    held: Floats,
) -> Floats:
    """A change in pressure, without the overshoot in cells far thicker than a new drainage layer.

    The boundary holds the changes `held` in `cells`. Cell means, and so the budget, stay as they are.
    """
    mesh, space = domain.mesh, domain.space
    sizes = domain.diameters[: mesh.cell_count] / space.degree
    age = elapsed / np.maximum(storage * sizes**2 / mobility, 1e-200)
    unresolved = np.clip((_RESOLVED - age) / (_RESOLVED - _UNRESOLVED), 0, 1)
    if not anywhere(domain.comm, unresolved):
        return p
    everyone = mesh.halo.extend(mobility)
    drained = np.zeros(len(everyone))
    drained[cells] = 1
    drained[mesh.links[everyone[mesh.links[:, ::-1]] > _DRAINS * everyone[mesh.links]]] = 1
    drained, low, high = drained[: mesh.cell_count], space.means(p), space.means(p)
    np.minimum.at(low, cells, held.min(axis=1))
    np.maximum.at(high, cells, held.max(axis=1))
    for _ in range(_REACH):
        drained, low, high = _greatest(mesh, drained), -_greatest(mesh, -low), _greatest(mesh, high)
    shares: Floats = (drained * unresolved)[:, None]
    return p + shares * (space.flattened(p, low, high) - p)


def _greatest(mesh: Mesh, values: Floats) -> Floats:
    """Among each cell and its neighbours."""
    extended = mesh.halo.extend(values)
    result = extended.copy()
    np.maximum.at(result, mesh.links.ravel(), extended[mesh.links[:, ::-1]].ravel())
    return result[: mesh.cell_count]
