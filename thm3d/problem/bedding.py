"""The bedding's normal in each cell."""

import numpy as np

from thm3d.arrays import Floats, Ints, point_text
from thm3d.case.bedding import Bedding
from thm3d.case.values import Grid, MeshField
from thm3d.errors import InputError
from thm3d.fem.space import Sites
from thm3d.laws.bedding import normals_of
from thm3d.parallel import anywhere, largest, smallest, together
from thm3d.problem.domain import Domain

ASKEW = 1e-4  # radians; an angle that is given to five digits stays within this


def cell_normals(domain: Domain, of_simplex: Ints, t: float) -> Floats:
    """(cell, 3), of unit length, with the mesh's own axes first. Zero where there is no bedding."""
    mesh = domain.mesh
    dyads = np.zeros((mesh.simplex_count, 3, 3))
    for number, (name, entry) in enumerate(domain.case.materials.items()):
        if bedding := getattr(entry, "bedding", None):
            simplices = np.flatnonzero(of_simplex == number)
            normals = _sampled(domain, name, bedding, simplices, t)
            dyads[simplices] = np.einsum("spa,spb->sab", normals, normals) / normals.shape[1]
    # Normals have no sign, so their mean is the main axis of the mean of n nᵀ.
    if mesh.polytopal:
        cells, some = mesh.cell_of[: mesh.simplex_count], np.empty((mesh.cell_count, 3, 3))
        some[cells] = dyads
        dyads = some + mesh.mean_to_cells(dyads - some[cells])
    uniform = np.all(dyads == dyads[0])
    sizes, axes = np.linalg.eigh(dyads[:1] if uniform else dyads)
    normals = axes[:, :, -1] * (sizes[:, -1:] > 0)
    if mesh.dimension == 2:
        normals[np.abs(normals[:, 2]) < ASKEW, 2] = 0
        normals[np.hypot(normals[:, 0], normals[:, 1]) < ASKEW, :2] = 0
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 0.5)
    return np.broadcast_to(normals[0], (mesh.cell_count, 3)) if uniform else normals


def _sampled(domain: Domain, name: str, bedding: Bedding, simplices: Ints, t: float) -> Floats:
    """(simplex, point, 3)."""
    mesh, sampler = domain.mesh, domain.sampler
    sites, keys = sampler.middles(simplices), ("materials", name, "bedding")
    values = bedding.normal or (bedding.dip, bedding.dip_direction)
    if isinstance(values, MeshField) or any(isinstance(each, MeshField) for each in values):
        # Between nodes, neither a normal that changes its sign nor an azimuth can be interpolated.
        near = 1e-9
        corners = (1 - near) * np.eye(mesh.dimension + 1) + near / (mesh.dimension + 1)
        sites = Sites(mesh, simplices, corners)
    if not bedding.normal:
        return _dipping(domain, name, bedding, sites, t)[..., list(mesh.plane.frame)]
    if isinstance(bedding.normal, MeshField):
        given = sampler.vector(bedding.normal, sites)
    else:
        given = np.stack([sampler.at(each, sites, t) for each in bedding.normal], axis=-1)
    normals = given[..., list(mesh.plane.frame)] if given.shape[-1] == 3 else domain.padded(given)
    sizes = np.abs(normals).max(axis=-1, keepdims=True)
    with together(domain.comm):
        for point in sites.points[sizes[..., 0] == 0][:1]:
            place = domain.source.place((*keys, "normal"))
            raise InputError(
                f"{place}: this is zero, and so has no direction; see {point_text(point)}"
            )
    normals = normals / sizes
    return np.asarray(normals / np.linalg.norm(normals, axis=-1, keepdims=True))


def _dipping(domain: Domain, name: str, bedding: Bedding, sites: Sites, t: float) -> Floats:
    """In the axes of the mesh's file."""
    assert bedding.dip
    mesh, keys = domain.mesh, ("materials", name, "bedding", "dip_direction")
    axes, up = list(mesh.plane.axes), np.zeros(3)
    up[axes] = -domain.gravity if domain.gravity.any() else np.eye(mesh.dimension)[-1]
    up /= np.linalg.norm(up)
    dip = domain.sampler.at(bedding.dip, sites, t)
    if not (given := bedding.dip_direction):
        if mesh.dimension == 3 and bedding.dip.span != (0, 0):
            domain.source.refuse([(keys, "missing; in 3D a dip needs its direction")])
        level = np.zeros(3)
        level[axes[:2]] = up[axes[1]], -up[axes[0]]
        level *= -1 if level[axes[0]] < 0 else 1
        return np.asarray(np.cos(dip)[..., None] * up + np.sin(dip)[..., None] * level)
    direction = domain.sampler.at(given, sites, t)
    if isinstance(given, Grid) and given.linear:
        if largest(domain.comm, direction) - smallest(domain.comm, direction) > np.pi:
            domain.notes.warn(
                f"{given.place}: between 350 and 10 degrees, linear interpolation passes through 180; if the directions cross north, use interpolation: nearest",
                given.place,
            )
    normals = normals_of(dip, direction, up)
    if axes == [0, 1] and not domain.gravity.any() and not mesh.axisymmetric:
        section = "a mesh in the x-y plane counts as a vertical section, with x east and y up"
        if anywhere(domain.comm, np.abs(normals[..., 2]) > ASKEW):
            cause = f"{section}, and this points out of it; give 90 deg or 270 deg, or give normal"
            domain.source.refuse([(keys, cause)])
        if t == 0:
            domain.notes.remark(f"{domain.source.place(keys)}: {section}; for a map, give normal")
    return normals
