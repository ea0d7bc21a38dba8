"""The part of the schema that says how to compute and what to keep."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, Tag

from thm3d.case import kinds as k
from thm3d.case import limits
from thm3d.case.dates import ORDERS
from thm3d.case.fields import (
    DATE,
    INTERVAL,
    Point,
    Record,
    Regions,
    Text,
    either,
    moment,
    number,
    unit_name,
    whole,
    word,
)

Duration = Annotated[float, number(k.TIME.positive())]
Factor = Annotated[float, number(k.NUMBER.positive())]
Tolerance = Annotated[float, number(replace(k.NUMBER, low=1e-14, high=0.5))]
FIELDS = (
    "displacement",
    "pressure",
    "temperature",
    "total_pressure",
    "darcy_velocity",
    "stress",
    "effective_stress",
    "material",
)
ROCK_FIELDS = (
    "principal_stress",
    "principal_effective_stress",
    "tensile_margin",
    "shear_margin",
    "plastic_strain",
    "creep_strain",
    "porosity",
    "permeability",
)


class Time(Record):
    """Steps land on output times and on every change in a schedule."""

    start: Annotated[datetime, DATE] | None = None
    """The date at time zero. With it, times may be [dates](histories.md), and tables of results gain a column of them."""
    date_order: Annotated[str, word(*ORDERS)] | None = None
    """The order of day, month and year in dates such as 01/02/2024."""
    end: Annotated[float, moment(k.TIME.positive())]
    step: Duration | None = None
    """The step; with `tolerance`, the first step."""
    method: Annotated[str, word("backward_euler", "bdf2")] = "backward_euler"
    tolerance: Tolerance | None = None
    """Turns on error control: the error of a step, relative to each field's largest change so far."""
    max_step: Duration | None = None
    """The longest step under error control."""


class Penalty(Record):
    """Factors of the penalty by diameter: [interior, boundary]."""

    diffusion: list[Factor] = Field(min_length=2, max_length=2)
    elasticity: list[Factor] = Field(min_length=2, max_length=2)
    total_pressure: Annotated[float, number(k.NUMBER.not_negative())]
    """Has the unit of 1 / stress."""


class Discretization(Record):
    """The discontinuous Galerkin method."""

    degree: Annotated[int, whole(1, limits.DEGREE)] = 1
    """Of displacement, pressure and temperature. With `plasticity` or `creep`, the default is 2."""
    total_pressure_degree: Annotated[int, whole(0, limits.DEGREE + 1)] | None = None
    """At most `degree` + 1. By default, `degree`."""
    penalty: Annotated[
        Annotated[str, word("safe"), Tag("~1")] | Annotated[Penalty, Tag("~2")],
        either(lambda raw: isinstance(raw, str)),
    ] = "safe"
    """`safe` is stable on every mesh."""
    velocity: Annotated[str, word("conservative", "broken")] = "conservative"
    """The velocity that carries heat. `broken` is the published one, and loses energy."""
    limiter: bool | None = None
    """Keeps temperature and pressure within their physical bounds. By default, on where `time` is given."""


class Solver(Record):
    """The coupling loop and the linear solvers."""

    scheme: Annotated[str, word("auto", "FHM", "FM-H", "F-H-M")] = "auto"
    """Which of flow, heat and mechanics are solved together."""
    linear: Annotated[str, word("auto", "fieldsplit", "ilu", "direct")] = "auto"
    acceleration: Annotated[str, word("anderson", "none")] = "anderson"
    stop: Annotated[str, word("residual", "increment")] = "residual"
    """`increment` is the published test, and depends on the units."""
    tolerance: Tolerance = 1e-6
    """About the relative error of each field's change from the initial state."""
    max_iterations: Annotated[int, whole(1, 100_000)] = 100
    """Of the coupling loop, in one step."""
    initial_guess: Annotated[str, word("zero", "linear")] = "zero"
    """`linear` first solves without advection."""
    petsc: dict[str, str | bool | int | float | None] = {}
    """PETSc options, such as `ksp_gmres_restart: 50`. Those for multigrid start with `coarse_`."""


class Line(Record):
    """Evenly spaced samples, written at the output times."""

    start: Point = Field(alias="from")
    end: Point = Field(alias="to")
    points: Annotated[int, whole(2, limits.LINE_POINTS)] = 101


def _line_from_pair(raw: Any) -> Any:
    return (
        dict(zip(("from", "to"), raw, strict=True))
        if isinstance(raw, list) and len(raw) == 2
        else raw
    )


class Surface(Record):
    """An interior surface of the mesh, such as a fault, on which stresses are resolved."""

    region: Regions | None = None
    """Mesh groups. By default, the group with the entry's name."""
    friction: Annotated[float, number(k.NUMBER.not_negative())] = 0.6
    """For the Coulomb stress."""


def _surfaces_from_names(raw: Any) -> Any:
    return {str(name): {} for name in raw} if isinstance(raw, list) else raw


class Units(Record):
    """Units of the tables and of the ParaView files. `summary.json` stays in SI."""

    time: Annotated[str, unit_name(k.TIME)] = "s"
    displacement: Annotated[str, unit_name(k.LENGTH)] = "m"
    pressure: Annotated[str, unit_name(k.PRESSURE)] = "Pa"
    """Also of stresses."""
    temperature: Annotated[str, unit_name(k.TEMPERATURE)] = "K"
    rate: Annotated[
        str, unit_name(replace(k.RATE, noun="a volume rate", example="l/s", other_unit=None))
    ] = "m^3/s"
    power: Annotated[str, unit_name(k.POWER)] = "W"


class Output(Record):
    """What is written, and when. The last step is always written."""

    directory: Text | None = None
    """Relative to the case. By default `NAME_results`, in the working folder."""
    fields: list[Annotated[str, word(*FIELDS, *ROCK_FIELDS)]] = list(FIELDS)
    """The fields in `solution.xdmf`. With none, that file is not written. Those after `material` are added by default only if a material has `plasticity`, `creep` or `strength`."""
    every: Annotated[int | float, INTERVAL] | None = None
    """A whole number counts steps; anything else is a time. By default, every step."""
    times: list[Annotated[float, moment(k.TIME.not_negative())]] | None = None
    """Write at these times instead."""
    probes: dict[str, Point] = {}
    """Named points, sampled every step."""
    lines: dict[
        str,
        Annotated[
            Line, BeforeValidator(_line_from_pair, json_schema_input_type=Line | list[Point])
        ],
    ] = {}
    """Named lines: `[FROM, TO]`, or in full."""
    surfaces: (
        Annotated[
            dict[str, Surface],
            BeforeValidator(
                _surfaces_from_names, json_schema_input_type=dict[str, Surface] | list[str]
            ),
        ]
        | None
    ) = None
    """Named interior surfaces. By default, every interior surface that the mesh names."""
    units: Units = Units()
    checkpoint: Annotated[
        Annotated[bool, Tag("~1")] | Annotated[int | float, INTERVAL, Tag("~2")],
        either(lambda raw: isinstance(raw, bool)),
    ] = True
    """Steps or a time between checkpoints. `true`: with the outputs, and every ten minutes."""
