"""The kinds of quantity in a case: dimension, possible range and plausible range."""

from dataclasses import dataclass, replace
from math import inf
from typing import Self


@dataclass(frozen=True)
class Kind:
    noun: str
    unit: str
    example: str
    low: float = -inf
    high: float = inf
    open_low: bool = False
    open_high: bool = False
    plausible: tuple[float, float] = (-inf, inf)
    other_unit: str | None = None  # a second dimension that is also accepted
    follows: tuple[str, ...] = ()  # the names of the state that its expressions may use

    def following(self, *names: str) -> Self:
        return replace(self, follows=names)

    def positive(self) -> Self:
        return replace(self, low=0, open_low=True)

    def not_negative(self) -> Self:
        return replace(self, low=0)

    def usually(self, low: float, high: float) -> Self:
        return replace(self, plausible=(low, high))

    def objection(self, least: float, most: float) -> str | None:
        """Why values that span this range are impossible, if they are."""
        if not -inf < least <= most < inf:
            return "is not a finite number"
        if least < self.low or (self.open_low and least == self.low):
            bound = "above" if self.open_low else "at least"
            return f"is {self.text(least)}, but must be {bound} {self.text(self.low)}"
        if most > self.high or (self.open_high and most == self.high):
            bound = "below" if self.open_high else "at most"
            return f"is {self.text(most)}, but must be {bound} {self.text(self.high)}"
        return None

    def doubt(self, least: float, most: float) -> str | None:
        """Why values that span this range are implausible, if they are."""
        low, high = self.plausible
        if low <= least and most <= high:
            return None
        value = self.text(least if least < low else most)
        return f"{value} is implausible (usual: {max(low, self.low):g} to {self.text(high)}); check its unit"

    def text(self, value: float) -> str:
        return f"{value:.6g} {self.unit}".strip()


NUMBER = Kind("a plain number", "", "0.25")
FRACTION = replace(NUMBER, low=0, high=1)
POROSITY = replace(FRACTION, open_high=True)
POISSON_RATIO = replace(NUMBER, low=-1, high=0.5, open_low=True, open_high=True)
ANGLE = Kind("an angle", "rad", "30 deg").usually(-6.3, 6.3)
LENGTH = Kind("a length", "m", "20 m or 1.5 km")
DISPERSIVITY = LENGTH.not_negative().usually(0, 1000)
TIME = Kind("a time", "s", "3600 s or 10 year")
PRESSURE = Kind("a pressure", "Pa", "10 MPa or 1 bar").usually(-1e10, 1e10)
JOINT_STIFFNESS = Kind("a pressure per length", "Pa/m", "10 GPa/m").positive().usually(1e3, 1e18)
MODULUS = Kind("a pressure", "Pa", "10 GPa").positive().usually(1e3, 1e12)
TEMPERATURE = Kind("a temperature", "K", "40 degC or 313 K")
ABSOLUTE_TEMPERATURE = TEMPERATURE.positive().usually(200, 1500)
TEMPERATURE_GRADIENT = Kind("a temperature gradient", "K/m", "30 K/km")  # for constants
PERMEABILITY = Kind("an area", "m^2", "1e-14 m^2 or 10 mD").usually(-1e-6, 1e-6)
DENSITY = Kind("a density", "kg/m^3", "2650 kg/m^3").positive().usually(50, 25_000)
VISCOSITY = Kind("a viscosity", "Pa s", "1 mPa s").positive().usually(1e-6, 0.5)
SPECIFIC_HEAT = Kind("a specific heat", "J/kg/K", "800 J/kg/K").positive().usually(50, 20_000)
CONDUCTIVITY = Kind("a thermal conductivity", "W/m/K", "2.5 W/m/K").usually(-1000, 1000)
COMPRESSIBILITY = Kind("a compressibility", "1/Pa", "4.5e-10 1/Pa").not_negative().usually(0, 1e-4)
EXPANSION = Kind("a thermal expansion", "1/K", "1e-5 1/K").usually(-1e-2, 1e-2)
ACCELERATION = Kind("an acceleration", "m/s^2", "-9.81 m/s^2").usually(-2000, 2000)
VELOCITY = Kind("a velocity", "m/s", "1e-6 m/s")
LEAKANCE = Kind("a velocity per pressure", "m/s/Pa", "1e-12 m/s/Pa").not_negative()
HEAT_FLUX = Kind("a heat flux", "W/m^2", "60 mW/m^2")
HEAT_TRANSFER = Kind("a heat transfer coefficient", "W/m^2/K", "10 W/m^2/K").not_negative()
POWER = Kind("a power", "W", "1.5 kW")
RATE = Kind("a volume or mass rate", "m^3/s", "30 l/s or 30 kg/s", other_unit="kg/s")
FORCE_DENSITY = Kind("a force per volume", "N/m^3", "1 kN/m^3")
FLUID_DENSITY_RATE = Kind("a volume rate per volume", "1/s", "1e-9 1/s")
POWER_DENSITY = Kind("a power per volume", "W/m^3", "1e-6 W/m^3")

# Coefficient form: any consistent units, or these.
STIFFNESS = Kind("a pressure", "Pa", "4e9")
STORAGE = Kind("a compressibility", "1/Pa", "1e-10").not_negative()
COUPLING = Kind("a thermal expansion", "1/K", "8e-5")
THERMAL_STRESS = Kind("a pressure per temperature", "Pa/K", "2e5")
CAPACITY = Kind("a heat capacity per temperature", "Pa/K^2", "7000").not_negative()
MOBILITY = Kind("a permeability per viscosity", "m^2/Pa/s", "1e-10")
DIFFUSION = Kind("a conductivity per temperature", "W/m/K^2", "0.007")

NAMED = [kind for kind in list(globals().values()) if isinstance(kind, Kind)]
