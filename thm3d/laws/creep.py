"""Creep in shear, over one implicit step.

A law gives the fluidity of steady creep, which is the strain rate over the stress deviator, and the slope
of its logarithm with that of the Mises stress. Kelvin's element, if there is one, is in series with it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.laws.invariants import radial_tangent, split
from thm3d.laws.plastic import Parameters, Return, chosen
from thm3d.laws.roots import rising_root

GAS_CONSTANT = 8.314462618  # J/mol/K
Fluidity = Callable[[Parameters, Floats, Floats], tuple[Floats, Floats]]


def power_law(given: Parameters, mises: Floats, temperature: Floats) -> tuple[Floats, Floats]:
    rate, power = given["rate"], given["exponent"] - 1
    if "activation_energy" in given:
        energy = GAS_CONSTANT * np.where(
            (temperature > 0) & (temperature < np.inf), temperature, np.nan
        )
        rate = rate * np.exp(-given["activation_energy"] / energy)
    return 1.5 * rate / given["stress"] * (mises / given["stress"]) ** power, power


def burgers(given: Parameters, mises: Floats, _: Floats) -> tuple[Floats, Floats]:
    return 0.5 / given["viscosity"], np.zeros(len(mises))


LAWS: dict[str, Fluidity] = {"power_law": power_law, "burgers": burgers}


@dataclass(frozen=True, eq=False)
class Creep:
    """The strain of the step is compliance × the new stress deviator, less the recovery."""

    law: Fluidity
    parameters: Parameters
    temperature: Floats
    length: float

    def __getitem__(self, rows: Ints) -> "Creep":
        given = chosen(self.parameters, rows)
        return replace(self, parameters=given, temperature=self.temperature[rows])

    def kelvin(self) -> tuple[Floats, Floats]:
        """The compliance of Kelvin's element, and the share of its strain that it gives back."""
        if "kelvin_modulus" not in self.parameters:
            return np.zeros(len(self.temperature)), np.zeros(len(self.temperature))
        modulus = self.parameters["kelvin_modulus"]
        share = self.length / (self.length + self.parameters["kelvin_viscosity"] / modulus)
        return share / (2 * modulus), share

    def compliance(self, mises: Floats) -> tuple[Floats, Floats]:
        """And its slope with the logarithm of the Mises stress."""
        fluidity, power = self.law(self.parameters, mises, self.temperature)
        return self.length * fluidity + self.kelvin()[0], self.length * fluidity * power

    def strain(self, stress: Floats) -> tuple[Floats, Floats]:
        """Without the recovery; and its tangent."""
        _, deviator, mises = split(stress)
        (own, rise), zero = self.compliance(mises), np.zeros(len(stress))
        tangent = radial_tangent(deviator, mises, own, (zero, zero), (zero, own + rise))
        return own[:, None] * deviator, tangent

    def relaxed(self, mu: Floats, trial: Floats) -> Return:
        """With isotropic elasticity, from a trial stress that includes the recovery."""
        mean, deviator, mises = split(trial)
        zero = np.zeros(len(trial))

        # In the logarithm of the share that is kept, a power law is nearly linear at any step.
        def unbalanced(log_kept: Floats, rows: Ints) -> tuple[Floats, Floats]:
            own, rise = self[rows].compliance(mises[rows] * np.exp(log_kept))
            elastic = 1 / (2 * mu[rows])
            return log_kept + np.log1p(own / elastic), 1 + rise / (elastic + own)

        lowest = -1 - np.log1p(2 * mu * self.compliance(mises)[0])
        log_kept = rising_root(unbalanced, zero, lowest, zero)
        kept = np.exp(log_kept)
        own, rise = self.compliance(mises * kept)
        slope = 1 / (1 + 2 * mu * (own + rise))
        tangent = radial_tangent(deviator, mises, kept, (zero + 1, zero), (zero, slope))
        stress = kept[:, None] * deviator
        flow = own[:, None] * stress
        stress[:, :3] += mean[:, None]
        return Return(stress, flow, np.zeros(len(trial), bool), tangent)
