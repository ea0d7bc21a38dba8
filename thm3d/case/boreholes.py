"""The part of the schema that describes borehole heat exchangers."""

import itertools
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from thm3d.case import kinds as k
from thm3d.case.entries import Timed
from thm3d.case.fields import Point, Record, number, value, whole, word
from thm3d.case.kinds import Kind
from thm3d.case.values import Value

MOST = 400  # boreholes in a case: each acts on every other, so the work grows with the square
_RESISTANCE = Kind("a thermal resistance of a length", "K m/W", "0.1 K m/W").positive()
_CAPACITY = Kind("a heat capacity per volume", "J/m^3/K", "3 MJ/m^3/K").not_negative()
Radius = Annotated[float, number(k.LENGTH.positive().usually(1e-3, 2))]
Size = Annotated[float, number(k.LENGTH.positive().usually(1e-4, 2))]
Conductivity = Annotated[float, number(k.CONDUCTIVITY.positive())]
ANTIFREEZES = ("ethylene_glycol", "propylene_glycol", "ethanol", "methanol")


class Pipe(Record):
    diameter: Size
    """Outside."""
    thickness: Size
    """Of its wall."""
    thermal_conductivity: Conductivity = 0.4
    """The default is that of polyethylene."""

    @property
    def outer_radius(self) -> float:
        return self.diameter / 2

    @property
    def inner_radius(self) -> float:
        return self.diameter / 2 - self.thickness


class Pipes(Pipe):
    """The pipes of a U-tube are alike. Of coaxial pipes, these keys describe the outer one."""

    type: Annotated[str, word("single_u", "double_u", "coaxial")] = "single_u"
    """The two tubes of a `double_u` are crossed, and fed in parallel."""
    spacing: Size | None = None
    """Between the centres of the two legs of a U-tube."""
    inner: Pipe | None = None
    """The inner one of coaxial pipes."""
    inlet: Annotated[str, word("annulus", "centre")] = "annulus"
    """Where the fluid goes down in coaxial pipes."""

    @property
    def count(self) -> int:
        """Of those that touch the grout."""
        return {"single_u": 2, "double_u": 4, "coaxial": 1}[self.type]


class Grout(Record):
    """What fills the hole round the pipes."""

    thermal_conductivity: Conductivity | None = None
    """With `pipes`, it gives the resistance."""
    heat_capacity: Annotated[float, number(_CAPACITY.usually(0, 1e7))] | None = None
    """Per volume. By default, that of the ground."""


class Coolant(Record):
    """What circulates: water, unless it has an antifreeze. Its properties are constant."""

    antifreeze: Annotated[str, word(*ANTIFREEZES)] | None = None
    fraction: Annotated[float, number(replace(k.FRACTION, high=0.6))] | None = None
    """Of the antifreeze, by mass."""
    temperature: Annotated[float, number(k.TEMPERATURE)] | None = None
    """At which its properties are taken. By default, the ground's at the start."""


class Array(Record):
    """Copies of the path, which is the one with the least x and y."""

    count: list[Annotated[int, whole(1, MOST)]] = Field(min_length=2, max_length=2)
    """Along x and y."""
    spacing: list[Annotated[float, number(k.LENGTH.positive())]] = Field(min_length=2, max_length=2)
    """Likewise."""


class Borehole(Timed):
    """A closed loop, or a field of them with a common inlet. Give `power` or `inlet_temperature`."""

    path: list[Point] = Field(min_length=1)
    """Its corners, from the top. In a plane model it is one point, and the length is `mesh.thickness`."""
    grid: Array | None = None
    positions: list[Point] | None = Field(None, min_length=1)
    """A copy of the path is moved by each of these, in x and y or in all three."""
    radius: Radius
    """Of the hole."""
    resistance: Annotated[float, number(_RESISTANCE.usually(1e-3, 5))] | None = None
    """From the fluid to the wall, at one depth. If absent, `pipes` and `grout` give it."""
    pipes: Pipes | None = None
    grout: Grout = Grout()
    fluid: Coolant = Coolant()
    flow: Annotated[Value, value(k.RATE.not_negative())]
    """Of the whole field, shared equally."""
    power: Annotated[Value, value(k.POWER)] | None = None
    """Of the whole field; positive heats the ground."""
    inlet_temperature: Annotated[Value, value(k.TEMPERATURE)] | None = None
    interval: Annotated[float, number(k.TIME.positive())] | None = None
    """boreholes.csv has a row at each multiple of this, beside those for steps and for rows of tables."""

    @property
    def offsets(self) -> list[tuple[float, ...]]:
        if not self.grid:
            return self.positions or [(0.0, 0.0)]
        axes = zip(self.grid.count, self.grid.spacing, strict=True)
        return list(itertools.product(*([i * step for i in range(n)] for n, step in axes)))

    @property
    def paths(self) -> list[list[tuple[float, ...]]]:
        return [
            [
                tuple(a + b for a, b in zip(point, (*offset, 0.0), strict=False))
                for point in self.path
            ]
            for offset in self.offsets
        ]
