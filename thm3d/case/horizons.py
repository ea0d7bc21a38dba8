"""The part of the schema that describes a surface by its elevation or its depth."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from thm3d.case import kinds as k
from thm3d.case.fields import Reader, Record, number, unit_name
from thm3d.case.values import Context, Value, parse_number
from thm3d.errors import shown

_FILE = re.compile(r".*\.[A-Za-z][\w+]*\s*", re.DOTALL)
_ELEVATION = {"type": ["number", "string"], "x-holds": "an elevation (m)"}
Length = Annotated[float, number(k.LENGTH)]
Unit = Annotated[str, unit_name(k.LENGTH)]
MapPoint = Annotated[list[Length], Field(min_length=2, max_length=2)]
Azimuth = Annotated[float, number(replace(k.ANGLE, low=-6.2832, high=6.2832))]


def _read_level(raw: Any, context: Context) -> float | Path:
    try:
        return parse_number(raw, k.LENGTH, context)
    except ValueError:
        if isinstance(raw, str) and (_FILE.fullmatch(raw) or (context.folder / raw).is_file()):
            return context.path(raw)
        raise


Level = Annotated[
    float | Path,
    Reader(
        _read_level,
        {"type": ["number", "string"], "x-holds": "a length (m), or a file"},
        lambda level: str(level) if isinstance(level, Path) else level,
    ),
]


class Mapped(Record):
    """How a file of a map is read."""

    unit: Unit | None = None
    """Of the file's values, if it names none; by default m."""
    xy_unit: Unit | None = None
    """Likewise, of its x and y."""
    fill: bool | None = None
    """In the file's holes and beyond its edge, the nearest values hold. Otherwise such places are refused."""

    def _unused(self, level: float | Path | None) -> Iterator[str]:
        for key in ("unit", "xy_unit", "fill"):
            if getattr(self, key) is not None and not isinstance(level, Path):
                yield f"{key} is for the file that is named beside it; give a number its own unit"


class Horizon(Mapped):
    """A surface: give `elevation` or `depth`. A bare number is an elevation."""

    elevation: Level | None = None
    """Positive upwards, as z is. A file holds scattered points, or an ESRI ASCII or ZMAP grid."""
    depth: Level | None = None
    """Likewise, positive downwards."""
    datum: Length | None = None
    """The elevation from which `depth` counts; by default 0."""
    dip: Annotated[float, number(replace(k.ANGLE, low=0, high=math.radians(80)))] | None = None
    """Of a plane. It needs `dip_direction` and `at`."""
    dip_direction: Azimuth | None = None
    """In which the plane descends: clockwise from north (y)."""
    at: MapPoint | None = None
    """The x and y at which the plane has that elevation or depth."""

    @property
    def level(self) -> float | Path:
        level = self.elevation if self.depth is None else self.depth
        assert level is not None
        return level

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if (self.elevation is None) == (self.depth is None):
            raise ValueError("give either elevation (positive upwards) or depth (downwards)")
        if self.datum is not None and self.depth is None:
            raise ValueError("datum is the level from which a depth counts; give depth")
        plane = [own is not None for own in (self.dip, self.dip_direction, self.at)]
        if any(plane) and (not all(plane) or isinstance(self.level, Path)):
            raise ValueError("a plane needs dip, dip_direction and at, and no file")
        for cause in self._unused(self.level):
            raise ValueError(cause)
        return self

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, raw: Any) -> Any:
        if isinstance(raw, str) and _FILE.fullmatch(raw):
            name = shown(raw)
            raise ValueError(f"say what it holds: {{depth: {name}}} or {{elevation: {name}}}")
        return {"elevation": raw} if isinstance(raw, str | int | float) else raw


class _OrNumber:
    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {"anyOf": [_ELEVATION, handler(schema)]}


AnyHorizon = Annotated[Horizon, _OrNumber()]


@dataclass(kw_only=True, eq=False)
class Side(Value):
    """A condition: 1 on one side of a horizon."""

    horizon: Horizon
    below: bool


def side(*, below: bool) -> Reader:
    def read(raw: Any, context: Context) -> Side:
        try:
            horizon = Horizon.model_validate(raw, context=context)
        except ValidationError as error:
            first = error.errors()[0]
            cause = getattr(
                first["input"], "reason", first.get("ctx", {}).get("error", first["msg"])
            )
            raise ValueError(": ".join(map(str, (*first["loc"], cause)))) from None
        source = horizon.model_dump(exclude_none=True)
        return Side(source=source, kind=k.NUMBER, horizon=horizon, below=below)

    keys = {"type": "object", "x-fluid": True, "x-holds": "a [horizon](geology.md#horizons)"}
    return Reader(read, {"anyOf": [_ELEVATION, keys]}, lambda own: own.source)
