"""The pore fluid: with constant properties, or with ones that follow the state, as real water's do.

Amounts of fluid are volumes at the reference density, so that they are masses. The energy that fluid
carries is counted in kelvin above the reference state: per mass, over the reference specific heat.
"""

import functools
from dataclasses import dataclass, fields

import numpy as np

from thm3d.arrays import Floats
from thm3d.laws.given_fluid import GivenTable
from thm3d.laws.water import WaterTable, water_table


@dataclass(frozen=True)
class Properties:
    density: Floats
    viscosity: Floats
    specific_heat: Floats
    compressibility: Floats
    expansion: Floats


class Fluid:
    """Constant properties. Only its weight follows the state, as after Boussinesq."""

    variable = False

    def __init__(self, reference: Properties, pressure: float, temperature: float) -> None:
        self.reference, self.pressure, self.temperature = reference, pressure, temperature

    def properties(self, p: Floats, T: Floats) -> Properties:
        """For storage and transport."""
        return self.reference

    def density(self, p: Floats, T: Floats) -> Floats:
        """For buoyancy."""
        fluid = self.reference
        squeezed = fluid.compressibility * (p - self.pressure)
        return fluid.density * (1 + squeezed - fluid.expansion * (T - self.temperature))

    def viscosity(self, p: Floats, T: Floats) -> Floats:
        return self.reference.viscosity

    def density_ratio(self, p: Floats, T: Floats) -> Floats:
        """The amount of fluid in a unit of volume."""
        return np.ones_like(T)

    def carried(self, p: Floats, T: Floats, potential: Floats | float = 0.0) -> Floats:
        """`potential` is gravity times the height above that of the reference state."""
        return T - self.temperature

    def temperature_of(self, carried: Floats, p: Floats, potential: Floats | float) -> Floats:
        return carried + self.temperature

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        """The first of these states that the fluid cannot be in, and why."""
        return None


class Water(Fluid):
    """It carries h(p, T) + g z. If pressure does no work on it, h at the reference pressure.

    With a `table` of its own, it is brine, or any fluid whose properties follow the state.
    """

    variable = True

    def __init__(
        self,
        pressure: float,
        temperature: float,
        *,
        works: bool,
        table: WaterTable | GivenTable | None = None,
    ) -> None:
        self._table, self.works = table or water_table(), works
        state = np.array(pressure), np.array(temperature)
        super().__init__(self.properties(*state), pressure, temperature)
        (self._enthalpy,) = self._table.at(*state, "enthalpy")

    def properties(self, p: Floats, T: Floats) -> Properties:
        return Properties(*self._table.at(p, T, *(each.name for each in fields(Properties))))

    def density(self, p: Floats, T: Floats) -> Floats:
        return self._table.at(p, T, "density")[0]

    def viscosity(self, p: Floats, T: Floats) -> Floats:
        return self._table.at(p, T, "viscosity")[0]

    def density_ratio(self, p: Floats, T: Floats) -> Floats:
        return self.density(p, T) / self.reference.density

    def mobility(self, p: Floats, T: Floats) -> Floats:
        """The amount that flows, for each unit of permeability and of pressure gradient."""
        density, viscosity = self._table.at(p, T, "density", "viscosity")
        return density / self.reference.density / viscosity

    def carried(self, p: Floats, T: Floats, potential: Floats | float = 0.0) -> Floats:
        (enthalpy,) = self._table.at(p if self.works else np.array(self.pressure), T, "enthalpy")
        return (enthalpy - self._enthalpy + self.works * potential) / self.reference.specific_heat

    def slope(self, p: Floats, T: Floats) -> Floats:
        """Of `carried`, with the temperature."""
        (own,) = self._table.at(p if self.works else np.array(self.pressure), T, "specific_heat")
        return own / self.reference.specific_heat

    def temperature_of(self, carried: Floats, p: Floats, potential: Floats | float) -> Floats:
        T = carried + self.temperature
        for _ in range(30):
            excess = self.carried(p, T, potential) - carried
            T = T - excess / self.slope(p, T)
            if np.all(np.abs(excess) < 1e-10):
                break
        return T

    def warmth(self, T: Floats) -> Floats:
        """The heat that warms a unit of pore space from which water is free to leave, in kelvin."""
        return np.asarray(np.interp(T, *self._warmth))

    @functools.cached_property
    def _warmth(self) -> tuple[Floats, Floats]:
        T = np.concatenate([[-1e4], self._table.temperatures, [1e4]])
        middles = np.clip((T[1:] + T[:-1]) / 2, T[1], T[-2])
        local = self.properties(np.array(self.pressure), middles)
        reference = self.reference.density * self.reference.specific_heat
        return T, np.cumsum([0, *(np.diff(T) * local.density * local.specific_heat / reference)])

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        return self._table.objection(p, T)
