"""The part of the schema that describes a mesh by its geology."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from thm3d.case import kinds as k
from thm3d.case import limits
from thm3d.case.fields import Point, Reader, Record, number, whole, word
from thm3d.case.horizons import AnyHorizon, Azimuth, Horizon, Length, Level, Mapped
from thm3d.case.values import Context, parse_number
from thm3d.errors import choices, shown

LEAST_DIP = math.radians(20)
BOUNDARIES = ("top", "base", "sides")
Size = Annotated[float, number(k.LENGTH.positive())]


def _read_outline(raw: Any, context: Context) -> Path | list[list[float]]:
    if isinstance(raw, str):
        return context.path(raw)
    pairs = isinstance(raw, list) and all(isinstance(p, list) and len(p) == 2 for p in raw)
    if not pairs or len(raw) < 2:
        raise ValueError("give [x, y] of two opposite corners, or of all corners, or a file")
    return [[parse_number(each, k.LENGTH, context) for each in point] for point in raw]


_OUTLINE = Reader(
    _read_outline,
    {"type": ["string", "array"], "x-holds": "a list of [x, y], or a file"},
    lambda outline: str(outline) if isinstance(outline, Path) else outline,
)


def _read_names(raw: Any, _: Context) -> list[str]:
    names = raw if isinstance(raw, list) else [raw]
    if not names or not all(isinstance(name, str | int) for name in names):
        raise ValueError("give a name, or a list of them")
    return list(map(str, names))


Names = Annotated[
    list[str], Reader(_read_names, {"type": ["string", "array"], "x-holds": "a name, or a list"})
]


class Layer(Mapped):
    """It starts at the base of the layer before it. Give `base` or `thickness`."""

    base: AnyHorizon | None = None
    thickness: Level | None = None
    """Measured vertically."""
    pinch_out: Annotated[str, word("eroded", "onlap")] | None = None
    """The layer is absent where its base would lie above its top. There its top holds if it is `eroded`, and its base in an `onlap`."""
    cells: Annotated[int, whole(1, 1000)] | None = None
    """Equal cells through its thickness, before `mesh.scale`. By default they are graded."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if (self.base is None) == (self.thickness is None):
            raise ValueError("give either base or thickness")
        if isinstance(self.thickness, float) and self.thickness <= 0:
            raise ValueError("the thickness must be above 0")
        for cause in self._unused(self.thickness):
            raise ValueError(cause)
        return self


class FaultSurface(Record):
    """Give `centre`, `dip` and one of `strike` and `dip_direction`; or a `surface`."""

    centre: Point | None = None
    """The x, y and z of a point on it, midway between its ends."""
    dip: Annotated[float, number(replace(k.ANGLE, low=0, high=1.5708))] | None = None
    """Down from the horizontal, from 20° to 90°."""
    strike: Azimuth | None = None
    """Clockwise from north (y). The fault dips to the right of it."""
    dip_direction: Azimuth | None = None
    """The strike plus 90°. With a `surface`, it tells the hanging wall of an upright one."""
    length: Size | None = None
    """Along the strike. By default it crosses the whole model."""
    surface: Horizon | None = None
    """`{elevation: FILE}` or `{depth: FILE}`: triangles (GOCAD `.ts`, STL, OBJ, PLY, VTK), or points."""
    throw: Length = 0.0
    """The hanging wall's horizons are lowered by this; negative for a reverse fault."""
    gap: Size | None = None
    """For horizons that already hold the throw: within this distance, each side's are continued straight to the fault."""
    layers: Names | None = None
    """Those that it cuts; by default all. Only the horizons between them are offset."""
    ends_at: Names | None = None
    """Other faults, beyond which it does not go."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.surface:
            if not isinstance(self.surface.level, Path):
                raise ValueError("a surface needs a file; give a plane by centre, dip and strike")
            if any(own is not None for own in (self.centre, self.dip, self.strike, self.length)):
                raise ValueError("centre, dip, strike and length are for a plane, not a surface")
        elif not self.centre or len(self.centre) != 3 or self.dip is None:
            raise ValueError("give centre: [x, y, z], dip and strike; or a surface")
        elif (self.strike is None) == (self.dip_direction is None):
            raise ValueError("give either strike or dip_direction")
        elif self.dip < LEAST_DIP * (1 - 1e-9):
            raise ValueError("a fault must dip by 20 deg or more; mesh a flatter one in Gmsh")
        if self.throw and self.gap:
            raise ValueError("give throw, or gap if the horizons already hold the throw; not both")
        return self


class Sizes(Record):
    """The widths of cells in plan, before `mesh.scale`. By default they follow the case."""

    near: Size | None = None
    """At wells, boreholes and sources."""
    faults: Size | None = None
    """The most along faults."""
    far: Size | None = None
    """The most anywhere."""


class Geology(Record):
    """Tetrahedra that follow [layers and faults](geology.md), with the boundary groups `top`, `base` and `sides`."""

    outline: Annotated[Path | list[list[float]], _OUTLINE]
    """Two opposite corners of a rectangle, or the corners of a polygon."""
    top: AnyHorizon
    """Of the first layer."""
    layers: dict[str, Layer] = Field(min_length=1, max_length=limits.LAYERS)
    """Named entries, from the top down. Each is a group of cells."""
    faults: dict[str, FaultSurface] = Field({}, max_length=limits.FAULT_SURFACES)
    """Named entries. Each is a group of interior facets."""
    sizes: Sizes = Sizes()

    @property
    def dimension(self) -> int:
        return 3

    def cut_by(self, fault: FaultSurface) -> range:
        """The numbers of the layers."""
        names = list(self.layers)
        numbers = [names.index(name) for name in fault.layers or names]
        return range(min(numbers), max(numbers) + 1)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for name, fault in self.faults.items():
            if name.casefold() in BOUNDARIES:
                raise ValueError(f"{shown(name)} names a boundary; give the fault another name")
            others = [other for other in self.faults if other != name]
            for key, valid in (("layers", list(self.layers)), ("ends_at", others)):
                for unknown in (own for own in getattr(fault, key) or () if own not in valid):
                    remedy = choices(unknown, valid)
                    raise ValueError(f"faults.{name}.{key} names {shown(unknown)}; {remedy}")
            cut = self.cut_by(fault)
            if fault.layers and len(set(fault.layers)) < len(cut):
                raise ValueError(f"faults.{name}.layers skips a layer; list all that it cuts")
            if (fault.throw or fault.gap) and len(cut) < 2:
                raise ValueError(
                    f"the fault {shown(name)} offsets only horizons between the layers that it "
                    "cuts, and there is one layer; add those above and below, in which it dies out"
                )
        return self
