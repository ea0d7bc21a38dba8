"""Linear thermo-poroelastic rock: the coefficients of the equations, from the properties of a case.

A property that is not given is one that the chosen physics do not use, and counts as zero.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats


@dataclass(frozen=True, eq=False)
class Fabric:
    """Of bedded rock, by cell, as in `mandel.py`: the stress is stiffness ε - biot p - thermal T."""

    stiffness: Floats
    biot: Floats
    thermal: Floats


@dataclass(frozen=True, eq=False)
class Rock:
    """The solid's share of each coefficient. The fluid adds its own, times the porosity.

    In coefficient form the porosity is zero, as the coefficients include the fluid.
    """

    mu: Floats
    lam: Floats
    alpha: Floats
    beta: Floats
    a0: Floats  # in physical form, J/m³/K
    b0: Floats
    c0: Floats
    cf: Floats  # only in coefficient form
    # In physical form K is the permeability. Both are NaN where they follow the state; see `Pores`.
    K: Floats
    Theta: Floats
    porosity: Floats
    solid_density: Floats
    uniaxial_compliance: (
        Floats  # where mechanics is not solved, the strain for each unit of αp + βT
    )
    fabric: Fabric | None = None  # with it, the numbers above are those of an isotropic reference

    @functools.cached_property
    def carried_lam(self) -> Floats:
        return carried_lam(self.mu, self.lam)

    @functools.cached_property
    def elastic_lam(self) -> Floats:
        """The rest of λ, which the elasticity form keeps."""
        return self.lam - self.carried_lam


def carried_lam(mu: Floats, lam: Floats) -> Floats:
    """The part of λ that φ carries: all of it, unless λ < 2μ/3. It is never near zero."""
    return np.maximum(lam, (lam + 2 * mu / 3) / 2)


def from_coefficients(given: Mapping[str, Floats]) -> Rock:
    zeros = np.broadcast_to(0.0, given["mu"].shape)
    return Rock(
        **given, porosity=zeros, solid_density=zeros, uniaxial_compliance=zeros, fabric=None
    )


def from_properties(given: Mapping[str, Floats], rigid: Floats) -> Rock:
    """Where `rigid` is 1, `pore_compressibility` stands in for the moduli, and the rock does not strain."""
    young, poisson, n = given["young_modulus"], given["poisson_ratio"], given["porosity"]
    alpha, expansion = given["biot_coefficient"], given["linear_thermal_expansion"]
    mu, bulk = young / (2 + 2 * poisson), young / (3 - 6 * poisson)
    lam = 2 * mu * poisson / (1 - 2 * poisson)
    elastic = (1 - rigid) * (young > 0)
    compliance = elastic / np.where(young > 0, bulk, 1)
    solid_density = (1 - n) * given["grain_density"]
    return Rock(
        mu=mu,
        lam=lam,
        alpha=alpha,
        beta=3 * bulk * expansion,
        a0=solid_density * given["grain_specific_heat"],
        b0=elastic * 3 * (alpha - n) * expansion,
        c0=(alpha - n) * (1 - alpha) * compliance + rigid * n * given["pore_compressibility"],
        cf=np.broadcast_to(0.0, n.shape),
        K=given["permeability"],
        Theta=given["thermal_conductivity"],
        porosity=n,
        solid_density=solid_density,
        uniaxial_compliance=compliance * (1 + poisson) / (3 - 3 * poisson),
    )
