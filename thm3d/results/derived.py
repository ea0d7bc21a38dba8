"""The fields that users see, at any points: the unknowns, the Darcy velocity and the stresses."""

import functools

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.space import Sites
from thm3d.problem.prestress import Prestress
from thm3d.problem.step import Fields
from thm3d.problem.system import System


class Derived:
    """Vectors and tensors are 3D, with the mesh's own axes first."""

    def __init__(self, system: System, prestress: Prestress, shown: Fields, sites: Sites) -> None:
        self._system, self._prestress, self._shown, self._sites = system, prestress, shown, sites
        self._space, self._d = system.domain.space, system.domain.mesh.dimension

    def _padded(self, vectors: Floats) -> Floats:
        return vectors if self._d == 3 else np.pad(vectors, ((0, 0), (0, 0), (0, 1)))

    @property
    def displacement(self) -> Floats:
        return self._padded(self._space.values(self._shown["u"], self._sites))

    @functools.cached_property
    def pressure(self) -> Floats:
        return self._space.values(self._shown["p"], self._sites)

    @property
    def temperature(self) -> Floats:
        return self._space.values(self._shown["T"], self._sites)

    @property
    def total_pressure(self) -> Floats:
        """φ = λ div u - α(p - p0) - β(T - T0)."""
        kept = self._system.materials.solid.kept_lam[self._sites.cells, None]
        return np.asarray(self._carried + kept * np.einsum("sqaa->sq", self._gradient))

    @functools.cached_property
    def _carried(self) -> Floats:
        return self._system.domain.phi_space.values(self._shown["phi"], self._sites)

    @functools.cached_property
    def _gradient(self) -> Floats:
        return self._space.gradients(self._shown["u"], self._sites)

    @property
    def darcy_velocity(self) -> Floats:
        system, sites = self._system, self._sites
        drive = self._space.gradients(self._shown["p"], sites)
        if system.initial.column.gravity:
            drive -= self._space.gradients(system.initial.column_p, sites)
        if "excess_density" in self._shown:
            drive -= (
                self._space.values(self._shown["excess_density"], sites)[..., None]
                * system.domain.gravity
            )
        return self._padded(
            -drive
            @ (system.pores.K[sites.cells] / system.pores.density_ratio[sites.cells, None, None])
        )

    @functools.cached_property
    def stress_change(self) -> Floats:
        change = self.total_pressure[..., None, None] * np.eye(3)
        mu = self._system.materials.solid.mu[self._sites.cells, None, None, None]
        change[..., : self._d, : self._d] += mu * (self._gradient + self._gradient.swapaxes(2, 3))
        return change

    @functools.cached_property
    def stress(self) -> Floats:
        return self.stress_change + self._prestress.at(self._sites)

    @property
    def effective_stress(self) -> Floats:
        alpha = self._system.materials.solid.alpha[self._sites.cells, None]
        return self.stress + (alpha * self.pressure)[..., None, None] * np.eye(3)
