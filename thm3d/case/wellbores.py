"""The part of the schema that describes the cased hole between a well's screen and the surface."""

from dataclasses import replace
from typing import Annotated, Any

from thm3d.case import kinds as k
from thm3d.case.fields import Reader, Record, number, value
from thm3d.case.values import Context, Value, parse_number

ATMOSPHERE = 101325.0
_RESISTANCE = k.Kind("a thermal resistance", "K m/W", "0.1 K m/W").not_negative().usually(0, 100)
_CAPACITY = k.Kind("a heat capacity per volume", "J/m^3/K", "2.2 MJ/m^3/K").positive()
_STORAGE = k.Kind("a volume per pressure", "m^3/Pa", "0.01 m^3/bar").not_negative().usually(0, 0.01)
Diameter = Annotated[float, number(k.LENGTH.positive().usually(0.01, 3))]
Roughness = Annotated[float, number(k.LENGTH.not_negative().usually(0, 0.005))]
Resistance = Annotated[float, number(_RESISTANCE)]


def read_interval(raw: Any, context: Context) -> list[float]:
    if not isinstance(raw, list) or len(raw) != 2:
        raise ValueError("give two measured depths, [top, bottom]")
    top, bottom = (parse_number(depth, k.LENGTH.not_negative(), context) for depth in raw)
    if top >= bottom:
        raise ValueError(f"{bottom:.8g} m is not below {top:.8g} m; give [top, bottom]")
    return [top, bottom]


class Casing(Record):
    hole_diameter: Diameter | None = None
    """Where the rock begins; by default at the `diameter`, so that the cement counts as rock."""
    thermal_conductivity: Annotated[float, number(k.CONDUCTIVITY.positive())] | None = None
    """Of the rock round it. By default that of the mesh, and outside it that of the nearest cell along the well."""
    heat_capacity: Annotated[float, number(_CAPACITY.usually(1e5, 1e7))] | None = None
    """Likewise, of the wet rock."""


class Section(Casing):
    """A stretch that differs from the rest of the wellbore. What it leaves out is as there."""

    between: Annotated[
        list[float], Reader(read_interval, {"type": "array", "x-holds": "two measured depths (m)"})
    ]
    diameter: Diameter | None = None
    roughness: Roughness | None = None
    resistance: Resistance | None = None


class Pump(Record):
    """It lifts produced water to the line's pressure, and raises injected water from that to the wellhead's."""

    efficiency: Annotated[float, number(replace(k.FRACTION, open_low=True))]
    """Of the pump and its motor together."""
    depth: Annotated[float, number(k.LENGTH.not_negative())] = 0.0
    """Measured. Injected water is always pumped at the surface."""
    line_pressure: Annotated[Value, value(k.PRESSURE.positive())] | None = None
    """In the plant at the surface, absolute; 1 atm by default."""
    intake_limit: Annotated[Value, value(k.PRESSURE)] | None = None
    """The least pressure at its intake while the well produces. The rate falls to keep it."""


class Wellbore(Casing):
    """From the wellhead to the top of the first open interval. Pressures are then absolute."""

    diameter: Diameter
    """Inside the pipe."""
    roughness: Roughness = 4.5e-5
    """By default that of new steel (Moody, 1944)."""
    resistance: Resistance = 0.0
    """To heat, from the fluid to the rock, for a metre of well."""
    sections: dict[str, Section] = {}
    depth: Annotated[float, number(k.LENGTH.positive())] | None = None
    """Only in a plane model, where it is vertical: its length."""
    surface_temperature: Annotated[float, number(k.TEMPERATURE)] | None = None
    """Of the ground at the wellhead. From there to the mesh the rock's temperature is linear in depth. By default an initial expression is continued."""
    storage: Annotated[float, number(_STORAGE)] | None = None
    """By default its volume times the fluid's compressibility."""
    pump: Pump | None = None
