"""The stresses at any points. Tensors are 3D; in a ring the third axis is the hoop."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.space import Sites
from thm3d.laws import mandel
from thm3d.laws.rock import Rock
from thm3d.model.latest import latest
from thm3d.model.state import Point
from thm3d.physics.prestress import Prestress
from thm3d.physics.rock.extra import ExtraStress
from thm3d.physics.rock.points import biot
from thm3d.problem.domain import Domain


class Stresses:
    def __init__(
        self,
        domain: Domain,
        prestress: Prestress,
        rock: Rock,
        at: Point,
        p: Floats,
        extra: ExtraStress | None,
    ) -> None:
        self._domain, self._prestress, self._rock = domain, prestress, rock
        self._u, self._phi, self._p = at.fields["u"], at.fields["phi"], p
        self._extra, self.known = extra, extra.known(at) if extra else {}

    @latest
    def _strain(self, sites: Sites) -> Floats:
        space, mesh, d = self._domain.space, self._domain.mesh, self._domain.mesh.dimension
        gradient, strain = space.gradients(self._u, sites), np.zeros((*sites.shape, 3, 3))
        strain[..., :d, :d] = (gradient + gradient.swapaxes(2, 3)) / 2
        if mesh.axisymmetric:
            radii, strain[..., 2, 2] = sites.points[..., 0], strain[..., 0, 0]  # as on the axis
            outward = space.values(self._u, sites)[..., 0]
            np.divide(outward, radii, out=strain[..., 2, 2], where=radii > mesh.rounding)
        return strain

    def total_pressure(self, sites: Sites) -> Floats:
        """λ div u - α(p - p0) - β(T - T0)."""
        carried = self._domain.phi_space.values(self._phi, sites)
        dilation = np.einsum("sqaa->sq", self._strain(sites))
        return np.asarray(carried + self._rock.elastic_lam[sites.cells, None] * dilation)

    @latest
    def total(self, sites: Sites) -> Floats:
        shear = 2 * self._rock.mu[sites.cells, None, None, None] * self._strain(sites)
        stress = shear + _isotropic(self.total_pressure(sites)) + self._prestress.at(sites)
        if not (self._extra and self.known):
            return stress
        stress += self._remembered("extra_stress", sites)
        if points := self._extra.points:
            # The laws' own stress: the small rest of the elastic one may be large beside it.
            own = points.cells[sites.cells]
            effective = mandel.unpacked(points.rest(sites)) + self._remembered("stress", sites)
            stress[own] = (effective - self._pushed(sites))[own]
        return stress

    def _remembered(self, key: str, sites: Sites) -> Floats:
        assert self._extra
        return mandel.unpacked(self._extra.strain.space.values(self.known[key], sites))

    def _pushed(self, sites: Sites) -> Floats:
        pressure = self._domain.space.values(self._p, sites)
        return pressure[..., None, None] * mandel.unpacked(biot(self._rock, sites.cells))[:, None]

    @latest
    def effective(self, sites: Sites) -> Floats:
        return self.total(sites) + self._pushed(sites)


def _isotropic(values: Floats) -> Floats:
    return values[..., None, None] * np.eye(3)
