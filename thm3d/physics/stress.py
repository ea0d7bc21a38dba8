"""The stresses at any points. Tensors are 3D; in a ring the third axis is the hoop."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.space import Sites
from thm3d.laws.rock import Rock
from thm3d.model.latest import latest
from thm3d.model.state import Vector
from thm3d.physics.prestress import Prestress
from thm3d.problem.domain import Domain


class Stresses:
    def __init__(
        self, domain: Domain, prestress: Prestress, rock: Rock, fields: Vector, p: Floats
    ) -> None:
        self._domain, self._prestress, self._rock = domain, prestress, rock
        self._u, self._phi, self._p = fields["u"], fields["phi"], p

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
        return shear + _isotropic(self.total_pressure(sites)) + self._prestress.at(sites)

    def effective(self, sites: Sites) -> Floats:
        pressure = self._domain.space.values(self._p, sites)
        return self.total(sites) + _isotropic(self._rock.alpha[sites.cells, None] * pressure)


def _isotropic(values: Floats) -> Floats:
    return values[..., None, None] * np.eye(3)
