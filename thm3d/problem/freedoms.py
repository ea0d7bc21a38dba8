"""Rigid motions and levels that the boundary conditions leave free."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import InputError
from thm3d.fem.space import Sites
from thm3d.parallel import reduce, total
from thm3d.problem.domain import Domain
from thm3d.problem.step import Fields


@dataclass(frozen=True)
class Freedom:
    """Adding `mode` to the state changes no equation. Its mean in `field` is kept at zero."""

    field: str
    mode: Fields
    name: str
    remedy: str


def _rigid(points: Floats) -> Floats:
    """(..., component, motion): the translations, then the rotations."""
    d = points.shape[-1]
    motions = [np.broadcast_to(axis, points.shape) for axis in np.eye(d)]
    for a, b in itertools.combinations(range(d), 2):
        motions.append(points[..., a, None] * np.eye(d)[b] - points[..., b, None] * np.eye(d)[a])
    return np.stack(motions, axis=-1)


def rigid_motions(domain: Domain, held: Floats, areas: Floats) -> list[Freedom]:
    mesh, space = domain.mesh, domain.space
    middle = (mesh.low + mesh.high) / 2
    resisted = held[:, None] @ _rigid((mesh.facet_corners(mesh.boundary) - middle) / mesh.diameter)
    resistance = reduce(domain.comm, np.einsum("f,fcam,fcan->mn", areas, resisted, resisted))
    strengths, motions = np.linalg.eigh(resistance)

    def moving(motion: Floats, sites: Sites) -> Floats:
        return _rigid((sites.points - middle) / mesh.diameter) @ motion

    free: list[Floats] = []
    for motion in motions.T[strengths <= 1e-12 * strengths[-1]]:
        mode = space.project(
            functools.partial(moving, motion),
            mesh.dimension,
            extra=0,
        )
        for other in free:
            mode -= other * total(domain.comm, np.einsum("cma,cma,c->", mode, other, space.mass))
        free.append(mode / space.norm(mode))
    return [
        Freedom("u", {"u": mode}, "a rigid motion", "hold the body, or balance the loads")
        for mode in free
    ]


def level(domain: Domain, field: str, alpha: float = 0.0) -> Freedom:
    """A uniform pressure or temperature. In a confined body, φ follows the pressure."""
    mode = {field: domain.space.uniform(domain.mesh.volume**-0.5)}
    if alpha:
        mode["phi"] = domain.phi_space.uniform(-alpha * domain.mesh.volume**-0.5)
    name, key = (
        ("pressure", "pressure")
        if field == "p"
        else ("temperature", "temperature or heat_transfer")
    )
    return Freedom(
        field,
        mode,
        f"the {name} level",
        f"give {key} on a boundary, or balance what enters and leaves",
    )


class Freedoms(list[Freedom]):
    def __init__(self, domain: Domain, found: list[Freedom]) -> None:
        super().__init__(found)
        self._domain = domain
        for name, alike in itertools.groupby(found, lambda freedom: freedom.name):
            count = len(list(alike))
            what = f"{count} rigid motions free; their" if count > 1 else f"{name} free; its"
            domain.notes.remark(f"the boundaries leave {what} mean change is set to zero")

    def _work(self, freedom: Freedom, residual: Fields, rate: float) -> Floats:
        """What each cell's residual does along the freedom. The φ equation has no time derivative."""
        scales = {name: rate if name == "phi" else 1 for name in freedom.mode}
        return np.asarray(
            sum(
                scales[n] * (mode * residual[n]).reshape(len(mode), -1).sum(axis=1)
                for n, mode in freedom.mode.items()
            )
        )

    def refuse_contradictions(self, loads: Fields, rate: float) -> None:
        domain = self._domain
        for freedom in self:
            net = abs(total(domain.comm, self._work(freedom, loads, rate)))
            size = total(domain.comm, np.abs(self._work(freedom, loads, rate)))
            if freedom.field == "u":
                size = (
                    total(domain.comm, np.abs(loads["u"][:, 0]))
                    * domain.mesh.volume**-0.5
                    / domain.space.constant
                )
            if net > 1e-3 * size:
                cause = f"they leave {freedom.name} free, but the loads drive it ({net / size:.1%} of them is not balanced)"
                raise InputError(
                    f"{domain.source.place(('boundaries',))}: {cause}; {freedom.remedy}"
                )

    def balance(self, residual: Fields, rate: float) -> None:
        """Remove from the residual the little that no solution could."""
        for freedom in self:
            if freedom.mode.keys() <= residual.keys():
                net = total(self._domain.comm, self._work(freedom, residual, rate))
                residual[freedom.field] -= (
                    net * (freedom.mode[freedom.field].T * self._domain.space.mass).T
                )

    def take_out(self, change: Fields) -> None:
        for freedom in self:
            if freedom.mode.keys() <= change.keys():
                products = freedom.mode[freedom.field] * change[freedom.field]
                amount = total(self._domain.comm, products.T * self._domain.space.mass)
                for name, mode in freedom.mode.items():
                    change[name] -= amount * mode
