"""The one statement of the input. Validation, JSON Schema and the reference page come from it."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, Tag, model_validator

from thm3d.case import kinds as k
from thm3d.case.boreholes import Borehole, Radius
from thm3d.case.entries import Selection, Timed
from thm3d.case.faults import Fault
from thm3d.case.fields import (
    Point,
    Record,
    Tensor,
    Text,
    either,
    number,
    numbers,
    tensor,
    value,
    vector,
    word,
)
from thm3d.case.materials import AnyFluid, Brine, Coefficients, Rock, is_coefficient_form
from thm3d.case.meshes import Mesh
from thm3d.case.settings import FIELDS, ROCK_FIELDS, Discretization, Output, Solver, Time
from thm3d.case.values import Value
from thm3d.case.wells import Well

PHYSICS = ("flow", "heat", "mechanics")
Vector = tuple[Value, ...]
Pressure = Annotated[Value, value(k.PRESSURE)]
Temperature = Annotated[Value, value(k.TEMPERATURE)]


def _has(key: str) -> Callable[[Any], bool]:
    def test(raw: Any) -> bool:
        if isinstance(raw, dict):
            return any(str(given).casefold() == key for given in raw)
        return isinstance(raw, Record) or (isinstance(raw, str) and raw.casefold() == key)

    return test


def _is_text(raw: Any) -> bool:
    return isinstance(raw, str)


def _spelt_out(raw: Any) -> Any:
    return {raw: {}} if isinstance(raw, str) else raw


class Model(Record):
    """Terms of the equations that can be left out."""

    mechanical_heating: bool = True
    """Compression and pressure change the temperature."""
    buoyancy: bool = True
    """The weight of the fluid follows its temperature and pressure."""
    reference_temperature: Annotated[float, number(k.TEMPERATURE)] | None = None
    """Advected heat is counted from it. By default, the mean initial temperature."""


class WaterTable(Record):
    """The pressure at one elevation; the fluid's weight gives the rest."""

    pressure: Annotated[float, number(k.PRESSURE)] = 101325.0
    elevation: Annotated[float, number(k.LENGTH)] | None = None
    """Measured against gravity. By default, the top of the mesh."""


class Hydrostatic(Record):
    hydrostatic: WaterTable = WaterTable()


class Overburden(Record):
    """The vertical stress carries the weight above; the horizontal ones are shares of it."""

    ratios: list[Annotated[float, number(k.NUMBER.not_negative())]] = Field(
        default=[1.0, 1.0], min_length=1, max_length=2
    )
    """Horizontal over vertical total stress: along the azimuth, then across it."""
    azimuth: Annotated[float, number(k.ANGLE)] = 0.0
    """Of the first ratio: clockwise from north (y), seen from above."""
    overburden: Annotated[float, number(k.PRESSURE)] = 0.0
    """The load on the top of the mesh, compression positive."""


class Lithostatic(Record):
    lithostatic: Overburden = Overburden()


class Initial(Record):
    """The state at time zero. Displacement starts at zero."""

    pressure: (
        Annotated[
            Annotated[Hydrostatic, BeforeValidator(_spelt_out), Tag("~1")]
            | Annotated[Pressure, Tag("~2")],
            either(_has("hydrostatic")),
        ]
        | None
    ) = None
    """A value, or `hydrostatic`. Zero unless given, in coefficient form."""
    temperature: Annotated[Value | Literal["steady"], value(k.TEMPERATURE, "steady")] | None = None
    """A value, or `steady`: conduction between the boundaries, with `sources.heat`."""
    stress: (
        Annotated[
            Annotated[Lithostatic, BeforeValidator(_spelt_out), Tag("~1")]
            | Annotated[Tensor, tensor(k.PRESSURE, definite=False), Tag("~2")],
            either(_has("lithostatic")),
        ]
        | None
    ) = None
    """Total stress, tension positive, or `lithostatic`. It moves nothing until a total load releases it."""


class Prescribed(Record):
    """Fields that are not solved, but act on those that are."""

    pressure: Pressure | None = None
    """Without `flow`. It loads the rock, and carries no heat."""
    temperature: Temperature | None = None
    """Without `heat`."""


class HeatTransfer(Record):
    """Heat enters at coefficient × (ambient - T)."""

    coefficient: Annotated[Value, value(k.HEAT_TRANSFER)]
    ambient: Temperature


class Leakage(Record):
    """Fluid enters at coefficient × (ambient - p)."""

    coefficient: Annotated[Value, value(k.LEAKANCE)]
    ambient: Annotated[Value | Literal["initial"], value(k.PRESSURE, "initial")]
    """A value, or `initial` for the initial pressure there."""


class Boundary(Timed, Selection):
    """Under its initial stress, sealed and insulated unless it says otherwise."""

    interior: bool | None = None
    """The entry selects interior facets. It may set anything but a displacement or a load."""
    point: Point | None = None
    """The entry holds the displacement at this one point, to pin a body."""
    displacement: (
        Annotated[tuple[Value | None, ...] | str, vector(k.LENGTH, "fixed", "roller", gaps=True)]
        | None
    ) = None
    """`fixed`, `roller`, or a vector in which `null` leaves a component free."""
    traction: Annotated[Vector, vector(k.PRESSURE)] | None = None
    """A change from the initial state."""
    load: Pressure | None = None
    """Normal, compression positive; a change from the initial state."""
    total_traction: Annotated[Vector, vector(k.PRESSURE)] | None = None
    """The whole traction, in place of that of the initial stress."""
    total_load: Pressure | None = None
    """The whole normal load, compression positive: 0 is a free wall."""
    pressure: Annotated[Value | Literal["initial"], value(k.PRESSURE, "initial")] | None = None
    """A value, or `initial` to hold the initial pressure."""
    fluid_inflow: Annotated[Value, value(k.VELOCITY)] | None = None
    """Volume per area and time."""
    leakage: Leakage | None = None
    temperature: Annotated[Value | Literal["initial"], value(k.TEMPERATURE, "initial")] | None = (
        None
    )
    """A value, or `initial` to hold the initial temperature."""
    heat_inflow: Annotated[Value, value(k.HEAT_FLUX)] | None = None
    """Conducted heat per area and time."""
    heat_transfer: HeatTransfer | None = None
    inflow_temperature: Temperature | None = None
    """Of entering fluid, with no conduction. By default, the initial temperature."""


class LocalSource(Timed, Selection):
    """A total rate at a `point`, along a `line`, or spread over a region."""

    point: Point | None = None
    line: list[Point] | None = Field(None, min_length=2)
    """The corners of a polyline."""
    heat: Annotated[Value, value(k.POWER)] | None = None
    radius: Radius | None = None
    """Of a heater along a line. Its wall's temperature is then reported, and probes near it are right."""
    fluid: Annotated[Value, value(k.RATE)] | None = None
    """Negative withdraws."""
    temperature: Temperature | None = None
    """Of added fluid. By default, that of the rock."""


class Sources(Record):
    """Sources per volume, everywhere. Any other key names a source with a total rate."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, LocalSource] = Field(init=False)

    force: Annotated[Vector, vector(k.FORCE_DENSITY)] | None = None
    fluid: Annotated[Value, value(k.FLUID_DENSITY_RATE)] | None = None
    heat: Annotated[Value, value(k.POWER_DENSITY)] | None = None

    @property
    def named(self) -> dict[str, LocalSource]:
        return self.__pydantic_extra__


class Exact(Record):
    """A known solution: the sources are derived from it, and the errors reported."""

    displacement: Annotated[Vector, vector(k.LENGTH)] | None = None
    pressure: Pressure | None = None
    temperature: Temperature | None = None


Material = Annotated[
    Annotated[Coefficients, Tag("~1")] | Annotated[Rock, Tag("~2")], either(is_coefficient_form)
]


class Settings(Record):
    """A thm3d case."""

    title: Text = ""
    constants: dict[str, float] = {}
    """Named numbers for expressions. Each may have a unit, or use those before it."""
    physics: list[Annotated[str, word(*PHYSICS)]] = Field(default=list(PHYSICS), min_length=1)
    """What is solved. Keys that belong to the others are accepted, and not used."""
    mesh: Mesh
    materials: dict[str, Material] = Field(min_length=1)
    """Named entries, all in one form. `default` takes the cells that no other takes."""
    fluid: AnyFluid | None = None
    """Properties of your own; or `water` or a `brine`, with theirs at the local state."""
    gravity: Annotated[tuple[float, ...], numbers(k.ACCELERATION)] | None = None
    """A vector. It needs materials in physical form."""
    model: Model = Model()
    initial: Initial = Initial()
    prescribed: Prescribed = Prescribed()
    boundaries: dict[str, Boundary] = {}
    """Named entries; they may overlap if they set different things. `default` takes the facets that no other takes."""
    sources: Sources = Sources()
    wells: dict[str, Well] = {}
    """Named entries."""
    boreholes: dict[str, Borehole] = {}
    """Named entries: closed loops that exchange heat with the ground."""
    faults: dict[str, Fault] = {}
    """Named entries, each on interior facets of its own."""
    time: (
        Annotated[
            Annotated[str, word("steady"), Tag("~1")] | Annotated[Time, Tag("~2")], either(_is_text)
        ]
        | None
    ) = None
    """Steps, or `steady`. If absent (coefficient form only): one step of length 1."""
    exact: Exact | None = None
    discretization: Discretization = Discretization()
    solver: Solver = Solver()
    output: Output = Output()

    @property
    def physical(self) -> bool:
        return not isinstance(next(iter(self.materials.values())), Coefficients)

    @property
    def real_fluid(self) -> bool:
        """Water or brine, whose pressures are absolute."""
        return isinstance(self.fluid, str | Brine)

    @property
    def exchangers(self) -> dict[tuple[str, str], list[list[tuple[float, ...]]]]:
        """The paths of boreholes and of heaters with a radius, by their keys, if heat is solved."""
        paths = {("boreholes", name): own.paths for name, own in self.boreholes.items()}
        heaters = ((name, own) for name, own in self.sources.named.items() if own.radius)
        paths |= {("sources", name): [own.line or [own.point or ()]] for name, own in heaters}
        return paths if "heat" in self.physics else {}

    def _gives(self, *keys: str) -> bool:
        return any(getattr(entry, key, None) for entry in self.materials.values() for key in keys)

    @property
    def inelastic(self) -> bool:
        return "mechanics" in self.physics and self._gives("plasticity", "creep")

    @property
    def has_strength(self) -> bool:
        return "mechanics" in self.physics and self._gives("plasticity", "strength")

    @model_validator(mode="after")
    def _suit_the_rock(self) -> Self:
        """Defaults that follow the materials."""
        changes: dict[str, Any] = {}
        if self.inelastic and "degree" not in self.discretization.model_fields_set:
            changes["discretization"] = self.discretization.model_copy(update={"degree": 2})
        judged = self.inelastic or self.has_strength
        if judged and "fields" not in self.output.model_fields_set:
            changes["output"] = self.output.model_copy(update={"fields": [*FIELDS, *ROCK_FIELDS]})
        return self.model_copy(update=changes) if changes else self
