"""The part of the schema that describes wells."""

from typing import Annotated

from pydantic import Field

from thm3d.case import kinds as k
from thm3d.case.entries import Timed
from thm3d.case.fields import Point, Text, number, value
from thm3d.case.values import Value

Pressure = Annotated[Value, value(k.PRESSURE)]
Temperature = Annotated[Value, value(k.TEMPERATURE)]


class Well(Timed):
    """Give one of `inject`, `produce`, `reinject` and `pressure`."""

    path: list[Point] = Field(min_length=1)
    """The corners of the open interval; one point in a plane model, and points on the axis in an axisymmetric one."""
    radius: Annotated[float, number(k.LENGTH.positive().usually(1e-4, 10))]
    skin: Annotated[float, number(k.NUMBER)] = 0.0
    """Added to ln(r / radius): positive for damage, negative for stimulation."""
    inject: Annotated[Value, value(k.RATE.not_negative())] | None = None
    """A mass rate, or a volume rate at the well's own depth and temperature."""
    produce: Annotated[Value, value(k.RATE.not_negative())] | None = None
    """Likewise."""
    reinject: Text | None = None
    """Inject the mass that the well of this name produces."""
    pressure: Pressure | None = None
    """At the path's first point."""
    pressure_limit: Pressure | None = None
    """The most for an injector, the least for a producer. The rate falls to keep it."""
    temperature: Temperature | None = None
    """Of injected water. With `heat`, a well that injects by rate needs it."""
