"""The part of the schema that describes wells."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from thm3d.arrays import Floats
from thm3d.case import kinds as k
from thm3d.case.entries import Timed
from thm3d.case.fields import File, Point, Reader, Text, number, unit_name, value
from thm3d.case.survey import Trajectory, read_survey
from thm3d.case.values import Context, Value, parse_number
from thm3d.case.wellbores import Wellbore, read_interval

Pressure = Annotated[Value, value(k.PRESSURE)]
Temperature = Annotated[Value, value(k.TEMPERATURE)]
Limit = Value | list[Value | None]  # one for whichever way it goes, or the least and the most
Place = Callable[[tuple[float, ...]], Floats]  # gives a point of the case the mesh's axes
_DIFFERENCE = k.Kind("a difference in temperature", "delta_degC", "30 K").usually(-350, 350)


def _limit(kind: k.Kind) -> Reader:
    one = value(kind)

    def read(raw: Any, context: Context) -> Limit:
        if not isinstance(raw, list):
            return one.read(raw, context)  # type: ignore[no-any-return]
        if len(raw) != 2 or raw == [None, None]:
            raise ValueError("give one value, or [least, most] with null for an open side")
        least, most = (None if each is None else one.read(each, context) for each in raw)
        if least and most and least.span and most.span and least.span[0] > most.span[1]:
            raise ValueError("the least is above the most; give [least, most]")
        return [least, most]

    def write(limit: Limit) -> Any:
        return [*map(one.write, limit)] if isinstance(limit, list) else one.write(limit)

    return Reader(read, one.json | {"type": [*one.json["type"], "array"]}, write)


def _switch() -> Reader:
    one = value(k.FRACTION)
    return Reader(
        lambda raw, context: one.read(int(raw) if isinstance(raw, bool) else raw, context),
        {"type": [*one.json["type"], "boolean"], "x-holds": "`true`, or 1 and 0 in time"},
        one.write,
    )


def _is_depth(raw: Any, context: Context) -> bool:
    try:
        parse_number(raw, k.LENGTH, context)
    except ValueError:
        return False
    return True


def _read_open(raw: Any, context: Context) -> list[str | list[float]]:
    entries = raw if isinstance(raw, list) else [raw]
    if len(entries) == 2 and any(_is_depth(each, context) for each in entries):
        entries = [entries]
    if not entries:
        raise ValueError("give intervals such as [[2000 m, 2020 m]], or the names of materials")
    return [
        str(each) if isinstance(each, str | int) else read_interval(each, context)
        for each in entries
    ]


Switch = Annotated[Value, _switch()]
Open = Annotated[
    list[str | list[float]],
    Reader(
        _read_open,
        {"type": ["string", "array"], "x-holds": "[top, bottom] in measured depth, or a material"},
    ),
]


class Well(Timed):
    """Give a `path` or a `survey`, and one of `inject`, `produce`, `rate`, `reinject`, `swap`, `pressure`, `wellhead_pressure` and `power`. The *screen* is the top of the first open interval."""

    path: Annotated[list[Point], Field(min_length=1)] | None = None
    """The corners of the well, all open unless `open` is given; one point in a plane model, and points on the axis in an axisymmetric one."""
    survey: File | None = None
    """Measured depth, inclination and azimuth, or x, y and z. It needs `open`."""
    survey_unit: Annotated[str, unit_name(k.LENGTH)] | None = None
    """For lengths whose unit the survey does not name."""
    survey_sheet: Text | None = None
    """If the survey is a workbook."""
    head: Point | None = None
    """The wellhead, at measured depth 0. A straight, cased stretch joins it to a `path`."""
    open: Open | None = None
    """The screened intervals. The rest is cased, and may lie outside the mesh."""
    radius: Annotated[float, number(k.LENGTH.positive().usually(1e-4, 10))]
    skin: Annotated[float, number(k.NUMBER)] = 0.0
    """Added to ln(r / radius): positive for damage, negative for stimulation."""
    inject: Annotated[Value, value(k.RATE.not_negative())] | None = None
    """A mass rate, or a volume rate at the screen's pressure and temperature; with a `wellbore`, at the wellhead's."""
    produce: Annotated[Value, value(k.RATE.not_negative())] | None = None
    """Likewise."""
    rate: Annotated[Value, value(k.RATE)] | None = None
    """Likewise, with a sign: positive injects."""
    reinject: Text | None = None
    """Inject the mass that the well of this name produces."""
    swap: Text | None = None
    """Inject the mass that the well of this name produces, and produce what it injects. The limits of each hold for both."""
    pressure: Pressure | None = None
    """At the screen."""
    wellhead_pressure: Pressure | None = None
    """It needs a `wellbore`."""
    power: Annotated[Value, value(k.POWER)] | None = None
    """Of the doublet that this well leads; positive heats the ground. Alone it sets the rate, and with a rate the injected temperature."""
    pressure_limit: Annotated[Limit, _limit(k.PRESSURE)] | None = None
    """At the screen: the most for an injector, the least for a producer, or `[least, most]`. The rate falls to keep it."""
    wellhead_pressure_limit: Annotated[Limit, _limit(k.PRESSURE)] | None = None
    """Likewise, at the wellhead."""
    rate_limit: Annotated[Value, value(k.RATE.not_negative())] | None = None
    """The most, either way, for a well that is run by a power or a pressure."""
    temperature: Temperature | None = None
    """Of injected water; with a `wellbore`, at the wellhead. With `heat`, a well that injects by rate needs it."""
    temperature_drop: Annotated[Value, value(_DIFFERENCE)] | None = None
    """Instead: inject this much colder than the other well of the doublet produces."""
    temperature_limit: Annotated[Limit, _limit(k.TEMPERATURE)] | None = None
    """For a temperature that follows from a drop or a power: the least for cooled water, the most for warmed water, or `[least, most]`."""
    shut_in: Switch | None = None
    """While it holds, nothing passes the wellhead, but water may flow between the intervals."""
    closed: Switch | None = None
    """While it holds, the well exchanges nothing with the rock, as before `from` and after `until`."""
    wellbore: Wellbore | None = None

    @property
    def leader(self) -> str | None:
        """The well whose water it takes."""
        return self.swap if self.reinject is None else self.reinject

    @property
    def given_rate(self) -> Value | None:
        return self.inject or self.produce or self.rate

    @functools.cached_property
    def _surveyed(self) -> Trajectory:
        assert self.survey
        return read_survey(self.survey, self.head, self.survey_unit, self.survey_sheet)

    def trajectory(self, place: Place = np.array) -> Trajectory:
        """Raises ValueError if the survey cannot be read."""
        if self.path is None:
            return self._surveyed
        return Trajectory.through(np.array([place(x) for x in (self.head, *self.path) if x]))

    def intervals(self, place: Place) -> list[list[float]]:
        """The measured depths at which it may be open. Which are in a material, only the mesh can tell."""
        depths = self.trajectory(place).depths.tolist()
        if self.open is None:
            assert self.path
            cased = np.linalg.norm(place(self.head) - place(self.path[0])) if self.head else 0
            return [[float(cased), depths[-1]]]
        return [[depths[0], depths[-1]] if isinstance(own, str) else own for own in self.open]

    def stretches(self, place: Place) -> list[Floats]:
        """The corners of those intervals."""
        if self.path and self.open is None:
            return [np.array([place(point) for point in self.path])]
        return [self.trajectory(place).between(*own) for own in self.intervals(place)]
