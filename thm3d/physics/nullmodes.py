"""Rigid motions and levels that the boundary conditions leave free, body by body."""

import functools
import itertools

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text, sum_by
from thm3d.errors import InputError
from thm3d.fem.space import Sites
from thm3d.linalg.nullspace import NullMode
from thm3d.parallel import reduce, total
from thm3d.problem.domain import Domain

# Of the slowest mode's stiffness: small beside every other mode, and far above rounding.
SINGULAR_SHIFT = 1e-4
_UNBALANCED = 1e-3  # of the loads: more than the quadrature of a smooth one misses
_MOST_BODIES = 20  # that are free: each of their modes takes a whole vector


def in_bodies(domain: Domain, cells: Ints) -> Bools:
    """For each body, whether any rank names one of its cells."""
    mesh = domain.mesh
    return reduce(domain.comm, np.bincount(mesh.bodies[cells], minlength=mesh.body_count)) > 0


def _free_bodies(domain: Domain, free: Bools, what: str) -> Ints:
    if free.sum() > _MOST_BODIES:
        raise InputError(
            f"{domain.source.place(('boundaries',))}: they leave {what} free in {free.sum()} separate bodies; join the mesh, or hold each body"
        )
    return np.flatnonzero(free)


def _rigid(domain: Domain, points: Floats) -> Floats:
    """(..., component, motion): the translations, then the rotations. A ring only moves along its axis."""
    mesh, d = domain.mesh, domain.mesh.dimension
    points = (points - (mesh.low + mesh.high) / 2) / mesh.diameter
    motions = [np.broadcast_to(axis, points.shape) for axis in np.eye(d)]
    for a, b in itertools.combinations(range(d), 2):
        motions.append(points[..., a, None] * np.eye(d)[b] - points[..., b, None] * np.eye(d)[a])
    return np.stack(motions[1:2] if mesh.axisymmetric else motions, axis=-1)


def rigid_motions(domain: Domain, cells: Ints, points: Floats, held: Floats) -> list[NullMode]:
    """The displacement is held at these points of these cells, in the directions of these projectors."""
    mesh, space = domain.mesh, domain.space
    resisted = held @ _rigid(domain, points)
    resistance = sum_by(mesh.bodies[cells], resisted.swapaxes(1, 2) @ resisted, mesh.body_count)
    strengths, motions = np.linalg.eigh(reduce(domain.comm, resistance))
    free = strengths <= 1e-12 * strengths[:, -1:]

    def moving(motion: Floats, sites: Sites) -> Floats:
        return _rigid(domain, sites.points) @ motion

    modes: list[Floats] = []
    for body in _free_bodies(domain, free.any(axis=1), "rigid motions"):
        first = len(modes)
        for motion in motions[body].T[free[body]]:
            mode = space.project(functools.partial(moving, motion), mesh.dimension, extra=0)
            mode[mesh.bodies != body] = 0
            for other in modes[first:]:
                mode -= other * total(
                    domain.comm, np.einsum("cma,cma,c->", mode, other, space.mass)
                )
            modes.append(mode / space.norm(mode))
    if modes:
        what = (
            f"{len(modes)} rigid motions free; their" if modes[1:] else "a rigid motion free; its"
        )
        domain.notes.remark(f"the boundaries leave {what} mean change is set to zero")
    return [NullMode("u", {"u": mode}, {"u": mode}) for mode in modes]


def levels(domain: Domain, key: str, name: str, free: Bools) -> list[NullMode]:
    """A uniform change in each of the bodies that are `free`."""
    modes = []
    for body in _free_bodies(domain, free, f"the {name} level"):
        mode = domain.space.uniform(1.0 * (domain.mesh.bodies == body))
        mode /= domain.space.norm(mode)
        modes.append(NullMode(key, {key: mode}, {key: mode}))
        domain.notes.remark(
            f"the boundaries leave the {name} level free; its mean change is set to zero"
        )
    return modes


def refuse_if_driven(
    domain: Domain, mode: NullMode, net: Floats, sizes: Floats, what: str, remedy: str
) -> None:
    """`net` holds each cell's work along the mode, and `sizes` the most that its loads could do."""
    mesh = domain.mesh
    inside = mode.right[mode.key].reshape(mesh.cell_count, -1).any(axis=1)
    work, size = np.abs(reduce(domain.comm, [net[inside].sum(), sizes[inside].sum()]))
    if work > _UNBALANCED * size:
        where = ""
        if mesh.body_count > 1:
            centres = np.concatenate(domain.comm.allgather(mesh.centres[inside][:1]))
            where = f" in the body at {point_text(centres[0])}"
        cause = f"they leave {what} free{where}, but the loads drive it ({work / size:.1%} of them is not balanced)"
        raise InputError(f"{domain.source.place(('boundaries',))}: {cause}; {remedy}")
