"""Where a well meets the rock, and how easily fluid passes there.

No polynomial can follow the logarithm round a line. So each piece of the well spreads its flow over
a disc that the mesh does resolve, centred on the true path, and reads the mean pressure of that
disc. The resistance between the disc and the well's wall is known in closed form.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, sum_by
from thm3d.fem.points import Located
from thm3d.fem.space import covariances
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import reduce
from thm3d.problem.domain import Domain

# The disc's semi-axes, in standard deviations of the cell, at degree 1: about 0.8 cell widths.
_REACH = 3.7
# ln(equivalent radius / mean semi-axis) of a disc, and what degree 1 still misses of it. The second
# is measured against the closed form for a square aquifer; it varies by 0.03 from mesh to mesh.
_LOG_RADIUS, _MISSED = -0.25, 0.125
# On an axis, a disc of two cell widths leaves nothing to miss that is worth a constant.
_AXIS_REACH, _AXIS_RINGS = 8.5, 48
_RINGS, _ANGLES, _WEDGE_ANGLES = 6, 16, 480  # the last puts ten points in a wedge of 5°
_WEDGE = 0.2  # of the circle: less than a corner of a box has
_ROUND = 2.5  # a good tetrahedron is up to this many times as wide as thick
_LAYER, _SEAL = 3, 100  # the contrasts that end a layer, and that begin to shield what lies behind


@dataclass(frozen=True)
class Perforations:
    """Each piece of the well has one index; each hit of `located` has a piece and a weight in it."""

    middles: Floats
    lengths: Floats  # in a plane model, 1
    conductances: Floats  # 2π k L
    logs: Floats  # ln(equivalent radius / wall radius), with the skin
    located: Located
    piece: Ints
    weights: Floats
    outside: float  # the share of the path that misses the mesh

    @property
    def indices(self) -> Floats:
        return self.conductances / self.logs


def _circle(radii: Floats, count: int) -> Floats:
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.reshape(
        radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)]), (-1, 2)
    )


def perforate(
    domain: Domain, path: Floats, radius: float, skin: float, K: Floats
) -> Perforations | None:
    """None if the path misses the mesh."""
    if domain.mesh.axisymmetric:
        return _on_axis(domain, path, radius * np.exp(-skin), K)
    d = domain.mesh.dimension
    middles, pieces = domain.locator.cut(path) if d == 3 else (path, np.zeros((1, 2)))
    lengths = np.linalg.norm(pieces, axis=1) if d == 3 else np.ones(1)
    centres = domain.locator.locate(middles)
    if not centres.found.any():
        return None
    inside = centres.found
    outside = float(lengths[~inside].sum() / lengths.sum())
    spreads = centres.gather(covariances(domain.mesh)[centres.sites.cells])[inside]
    middles, pieces, lengths = middles[inside], pieces[inside], lengths[inside]
    planes = lying = _normal_planes(domain.mesh, middles, pieces)
    if d == 3:
        along = pieces / lengths[:, None]
        normals = _disc_normals(along, spreads)
        lifts = planes @ normals[..., None] / np.sum(along * normals, axis=1)[:, None, None]
        lying = planes - lifts * along[:, None]

    # The rock round the wall; on a boundary, only part of the circle has any, and that needs a finer look.
    for angles in (_ANGLES, _WEDGE_ANGLES):
        ring = middles[:, None] + radius * _circle(np.ones(1), 3 * angles // 2) @ lying
        wall = domain.locator.locate(ring.reshape(-1, d))
        open_share = wall.found.reshape(len(middles), -1).mean(axis=1)
        if open_share.min() >= _WEDGE:
            break
    around = wall.gather(K[wall.sites.cells]).reshape(len(middles), -1, d, d).mean(axis=1)
    if not np.all(open_share > 0):
        return None
    across = planes @ around @ planes.swapaxes(1, 2)
    conductance = np.sqrt(np.linalg.det(across))
    isotropic = _power(across / conductance[:, None, None], -0.5)
    wall_radius = radius * np.exp(-skin) * np.einsum("paa->p", isotropic) / 2

    axes = _REACH / domain.space.degree**0.5 * _power(planes @ spreads @ planes.swapaxes(1, 2), 0.5)
    # In a wedge, only a round disc is its own mirror image.
    wedged = open_share < _WEDGE
    axes[wedged] = np.linalg.norm(axes[wedged], 2, axis=(1, 2))[:, None, None] * np.eye(2)
    disc_radius = np.linalg.svd(axes @ isotropic, compute_uv=False).mean(axis=1)
    # On a mesh finer than the well, the disc still has to be wider than the wall.
    growth = np.maximum(1, 2 * wall_radius / disc_radius)
    reach = growth * disc_radius * np.exp(_LOG_RADIUS + _MISSED / domain.space.degree**2)
    logs = np.log(reach / wall_radius)
    if d == 3:
        logs += _slant(pieces, normals, around / conductance[:, None, None], conductance, reach)

    rings = _circle(np.sqrt((np.arange(_RINGS) + 0.5) / _RINGS), angles)
    disc = rings @ (growth[:, None, None] * axes) @ lying
    stations = np.array([-1, 1]) / 12**0.5 if d == 3 else np.zeros(1)
    samples = (
        middles[:, None, None] + stations[:, None, None] * pieces[:, None, None] + disc[:, None]
    )
    located = domain.locator.locate(samples.reshape(-1, d))
    piece = located.point // (len(stations) * disc.shape[1])
    # Tighter rock in the disc takes less; more open rock no more, as the well does not touch it.
    at_wall = np.einsum("paa->p", around) / open_share
    openness = np.minimum(1, np.einsum("haa->h", K[located.sites.cells]) / at_wall[piece])
    # Nothing passes a seal.
    on_rays = np.where(located.found, located.gather(openness), 1).reshape(-1, _RINGS, angles)
    passing = np.minimum.accumulate(_SEAL * on_rays, axis=1).ravel()
    weights = located.shares * np.minimum(openness, passing[located.point])
    totals = reduce(domain.comm, sum_by(piece, weights, len(middles)))
    conductances = 2 * np.pi * conductance * lengths * (totals > 0)
    return Perforations(
        middles, lengths, conductances, logs, located, piece, weights / totals[piece], outside
    )


def _disc_normals(along: Floats, spreads: Floats) -> Floats:
    """In flat cells the disc is sheared to lie as they do, so that it stays in their layer."""
    variances, axes = np.linalg.eigh(spreads)
    flatness, thin = np.maximum(variances[:, 1] / variances[:, 0] - _ROUND**2, 0), axes[..., 0]
    normals = along + (flatness * np.sum(along * thin, axis=1))[:, None] * thin
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _slant(
    pieces: Floats, normals: Floats, shapes: Floats, conductance: Floats, reach: Floats
) -> Floats:
    """What the logarithm gains in a layer that is thinner than the disc.

    Beyond the length L of the well in it, flow spreads in the layer's thickness, L cos θ. For a short
    L this agrees with the slant skin of Besson (1990). `shapes` are the conductivities over `conductance`.
    """
    scaled = np.linalg.norm(np.einsum("pab,pb->pa", _power(shapes, -0.5), pieces), axis=1)
    secants = scaled * np.sqrt(np.einsum("pa,pab,pb->p", normals, shapes, normals))
    secants /= np.abs(np.sum(pieces * normals, axis=1))
    layer = np.cumsum(np.abs(np.diff(np.log(conductance), prepend=0)) > np.log(_LAYER))
    lengths = np.bincount(layer, scaled)[layer]
    return np.asarray((secants - 1) * np.arcsinh(2 * reach / lengths))


def _on_axis(domain: Domain, path: Floats, radius: float, K: Floats) -> Perforations | None:
    """Each piece's disc is a stretch of the radius, and its rings count by their length."""
    middles, pieces = domain.locator.cut(path)
    centres, lengths = domain.locator.locate(middles), np.linalg.norm(pieces, axis=1)
    inside, cells = centres.found, centres.sites.cells
    if not inside.any():
        return None
    outside = float(lengths[~inside].sum() / lengths.sum())
    widths = np.sqrt(centres.gather(covariances(domain.mesh)[cells, 0, 0]))[inside]
    middles, pieces, lengths = middles[inside], pieces[inside], lengths[inside]
    reach = np.clip(_AXIS_REACH * widths / domain.space.degree, 2 * radius, domain.mesh.high[0])
    rings = reach[:, None] * np.sqrt((np.arange(_AXIS_RINGS) + 0.5) / _AXIS_RINGS)
    stations = middles[:, None] + np.array([[-1], [1]]) / 12**0.5 * pieces[:, None]
    located = domain.locator.locate(
        (stations[:, :, None] + rings[:, None, :, None] * [1, 0]).reshape(-1, 2)
    )
    piece, conductance = located.point // (2 * _AXIS_RINGS), centres.gather(K[cells, 0, 0])[inside]
    weights = located.shares * np.minimum(1, K[located.sites.cells, 0, 0] / conductance[piece])
    totals = reduce(domain.comm, sum_by(piece, weights, len(middles)))
    conductances, logs = 2 * np.pi * conductance * lengths, np.log(reach / radius) + _LOG_RADIUS
    return Perforations(
        middles, lengths, conductances, logs, located, piece, weights / totals[piece], outside
    )


def _normal_planes(mesh: Mesh, middles: Floats, pieces: Floats) -> Floats:
    """Two unit vectors across each piece. They turn with the mesh, so that its bearing does not matter."""
    d = mesh.dimension
    outward = middles - [mesh.mean(own) for own in mesh.centres.T]
    outward = np.pad(outward, ((0, 0), (0, 3 - d)))
    along = pieces / np.linalg.norm(pieces, axis=1, keepdims=True) if d == 3 else np.eye(3)[2:]
    first = np.cross(along, outward)
    central = np.linalg.norm(first, axis=1) < 1e-6 * mesh.diameter
    first[central] = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])[central]
    planes = np.stack([first, np.cross(along, first)], axis=1)[..., :d]
    return np.asarray(planes / np.linalg.norm(planes, axis=2, keepdims=True))


def _power(tensors: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(tensors)
    return np.asarray((vectors * values[:, None] ** exponent) @ vectors.swapaxes(1, 2))
