"""Materials, cell by cell, and the coefficients of the equations that follow from them."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.schema import Selection
from thm3d.errors import InputError
from thm3d.mesh.selection import is_default, one_each
from thm3d.parallel import anywhere, together
from thm3d.problem.domain import Domain
from thm3d.problem.fluids import Fluid
from thm3d.problem.sampler import varies_in_time

TENSORS = ("K", "Theta", "permeability", "thermal_conductivity")


@dataclass(frozen=True)
class Solid:
    """Coefficients that do not follow the fluid's state, on owned cells."""

    mu: Floats
    lam: Floats
    alpha: Floats
    beta: Floats
    Theta: Floats

    @property
    def carried_lam(self) -> Floats:
        """The part of λ that φ carries: all of it, unless λ < 2μ/3. It is never near zero."""
        return np.maximum(self.lam, (self.lam + 2 * self.mu / 3) / 2)

    @property
    def kept_lam(self) -> Floats:
        return self.lam - self.carried_lam


@dataclass(frozen=True)
class Pores:
    """Coefficients that follow the fluid's state. In physical form the heat equation is in watts."""

    a0: Floats
    b0: Floats
    c0: Floats
    cf: Floats
    K: Floats  # includes the density ratio
    density_ratio: Floats


class Materials:
    def __init__(self, domain: Domain) -> None:
        self._domain, entries = domain, domain.case.materials
        masks = domain.select_simplices(entries, "materials")
        with together(domain.comm):
            self.of_simplex: Ints = one_each(masks, domain.input_centres, domain.source)
        self.names = list(entries)
        for name, mask in masks.items():
            if not anywhere(domain.comm, mask) and not is_default(name, entries[name]):
                domain.notes.warn(
                    f"{domain.source.place(('materials', name))}: this applies to no cell"
                )
        self.varies_in_time = varies_in_time(entries)
        self.evaluate(0.0)

    def evaluate(self, t: float) -> None:
        """Sample the properties, and average them over each polytope."""
        domain, mesh = self._domain, self._domain.mesh
        entries, d = list(domain.case.materials.values()), mesh.dimension
        sites = [
            domain.sampler.middles(np.flatnonzero(self.of_simplex == i))
            for i in range(len(entries))
        ]
        self.given: dict[str, Floats] = {}
        for name in (
            name for name in type(entries[0]).model_fields if name not in Selection.model_fields
        ):
            values = np.empty((mesh.simplex_count, *((d, d) if name in TENSORS else ())))
            for entry, own in zip(entries, sites, strict=True):
                if name in TENSORS:
                    values[own.simplices] = domain.sampler.tensor(getattr(entry, name), own, t)[
                        :, 0, :d, :d
                    ]
                else:
                    values[own.simplices] = domain.sampler.at(getattr(entry, name), own, t)[:, 0]
            self.given[name] = domain.ghosted(mesh.mean_to_cells(values))[: mesh.cell_count]
            if name in TENSORS:
                self._check_tensor(name)
        self.solid = self._solid()
        self._refuse(
            3 * self.solid.lam + 2 * self.solid.mu <= 0, "lambda", "it must be above -2 mu / 3"
        )

    def _solid(self) -> Solid:
        given = self.given
        if not self._domain.case.physical:
            return Solid(given["mu"], given["lam"], given["alpha"], given["beta"], given["Theta"])
        young, poisson = given["young_modulus"], given["poisson_ratio"]
        mu = young / (2 + 2 * poisson)
        beta = young / (1 - 2 * poisson) * given["linear_thermal_expansion"]
        return Solid(
            mu,
            2 * mu * poisson / (1 - 2 * poisson),
            given["biot_coefficient"],
            beta,
            given["thermal_conductivity"],
        )

    def pores(self, fluid: Fluid, p: Floats, T: Floats) -> Pores:
        """At the cells' mean pressures and temperatures."""
        given, solid, ones = self.given, self.solid, np.broadcast_to(1.0, p.shape)
        if not self._domain.case.physical:
            return Pores(given["a0"], given["b0"], given["c0"], given["cf"], given["K"], ones)
        n, alpha, local = given["porosity"], solid.alpha, fluid.properties(p, T)
        ratio = local.density / fluid.reference.density * ones
        c0 = n * local.compressibility + (alpha - n) * (1 - alpha) / (solid.lam + 2 * solid.mu / 3)
        return Pores(
            a0=n * local.density * local.specific_heat
            + (1 - n) * given["grain_density"] * given["grain_specific_heat"],
            b0=n * local.expansion + 3 * (alpha - n) * given["linear_thermal_expansion"],
            c0=c0,
            cf=fluid.reference.density * fluid.reference.specific_heat * ones,
            K=given["permeability"] * (ratio / local.viscosity)[:, None, None],
            density_ratio=ratio,
        )

    def check(self, pores: Pores) -> None:
        cause = "it is so far below the porosity that the storage is negative"
        self._refuse(pores.c0 < 0, "biot_coefficient", cause)

    def bulk_density(self, fluid_density: Floats) -> Floats:
        n = self.given["porosity"]
        return n * fluid_density + (1 - n) * self.given["grain_density"]

    def _check_tensor(self, name: str) -> None:
        k = self.given[name]
        k = k[:1] if k.strides[0] == 0 else k
        size = np.abs(k).max(axis=(1, 2))
        self._refuse(
            np.abs(k - k.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-6 * size,
            name,
            "the tensor must be symmetric",
        )
        minors = [
            np.linalg.det(k[:, :n, :n] / np.maximum(size, 1e-300)[:, None, None])
            for n in range(1, k.shape[1] + 1)
        ]
        self._refuse(
            ~np.all(np.array(minors) > 0, axis=0), name, "the tensor must be positive definite"
        )

    def _refuse(self, wrong: Bools, key: str, cause: str) -> None:
        domain = self._domain
        with together(domain.comm):
            for cell in np.flatnonzero(wrong)[:1]:
                name = self.names[self.of_simplex[np.argmax(domain.mesh.cell_of == cell)]]
                place = domain.source.place(("materials", name, key))
                raise InputError(
                    f"{place}: {cause}; see the cell at {point_text(domain.mesh.centres[cell])}"
                )
