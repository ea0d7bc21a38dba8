"""The pore fluid: with constant properties, or real water."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import schema
from thm3d.fem.space import Space
from thm3d.problem.water import water_table


@dataclass(frozen=True)
class Properties:
    density: Floats
    viscosity: Floats
    specific_heat: Floats
    compressibility: Floats
    expansion: Floats


class Fluid:
    """Constant properties. In coefficient form there is no fluid, and they are all 1 or 0.

    Fluxes are counted in volumes at the reference state, so that mass is conserved; carried heat is
    counted in kelvin above the reference, as enthalpy over the reference specific heat.
    """

    variable = False

    def __init__(self, given: schema.Fluid | None, pressure: float, temperature: float) -> None:
        self.pressure, self.temperature = pressure, temperature
        numbers = [value for _, value in given] if given else [1.0, 1.0, 1.0, 0.0, 0.0]
        self.reference = Properties(*map(np.array, numbers))

    def properties(self, p: Floats, T: Floats) -> Properties:
        """For storage and transport."""
        return self.reference

    def density(self, p: Floats, T: Floats) -> Floats:
        """For buoyancy."""
        fluid = self.reference
        return fluid.density * (
            1
            + fluid.compressibility * (p - self.pressure)
            - fluid.expansion * (T - self.temperature)
        )

    def density_field(self, space: Space, p: Floats, T: Floats) -> Floats:
        """The density, linearised about each cell's mean state."""
        means = space.means(p), space.means(T)
        fluid = self.properties(*means)
        field: Floats = (
            (fluid.density * fluid.compressibility) * p.T - (fluid.density * fluid.expansion) * T.T
        ).T
        field[:, 0] = self.density(*means) / space.constant
        return field

    def carried(self, T: Floats) -> Floats:
        return T - self.temperature

    def temperature_of(self, carried: Floats) -> Floats:
        return carried + self.temperature

    def carried_slope(self, T: Floats) -> Floats:
        return np.ones_like(T)

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        """The first of these states that the fluid cannot be in, and why."""
        return None


class Water(Fluid):
    variable = True

    def __init__(self, pressure: float, temperature: float) -> None:
        super().__init__(None, pressure, temperature)
        self._table = water_table()
        self.reference = self.properties(np.array(pressure), np.array(temperature))
        # Extended far both ways, so that an iterate outside the table still carries heat.
        self._temperatures = np.concatenate([[-1e4], self._table.temperatures, [1e4]])
        self._slopes = (
            self.properties(
                np.full(len(self._temperatures), pressure), self._temperatures
            ).specific_heat
            / self.reference.specific_heat
        )
        rises = np.cumsum(
            [0, *(np.diff(self._temperatures) * (self._slopes[1:] + self._slopes[:-1]) / 2)]
        )
        self._carried = rises - np.interp(temperature, self._temperatures, rises)

    def properties(self, p: Floats, T: Floats) -> Properties:
        return Properties(*np.moveaxis(self._table.at(p, T), -1, 0))

    def density(self, p: Floats, T: Floats) -> Floats:
        return self.properties(p, T).density

    def carried(self, T: Floats) -> Floats:
        return np.asarray(np.interp(T, self._temperatures, self._carried))

    def temperature_of(self, carried: Floats) -> Floats:
        return np.asarray(np.interp(carried, self._carried, self._temperatures))

    def carried_slope(self, T: Floats) -> Floats:
        return np.asarray(np.interp(T, self._temperatures, self._slopes))

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        return self._table.objection(p, T)


def make_fluid(given: schema.Fluid | str | None, pressure: float, temperature: float) -> Fluid:
    return (
        Water(pressure, temperature)
        if isinstance(given, str)
        else Fluid(given, pressure, temperature)
    )
