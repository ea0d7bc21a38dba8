"""The forms that a value takes: a formula, a table in time, a mesh field, a grid or a log."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.dates import ORDERS, Calendar, is_date
from thm3d.case.expressions import Node, NotAnExpression, Operation
from thm3d.case.history import (
    YEARS,
    History,
    in_order,
    out_of_period,
    read_history,
    repeated,
    with_order,
)
from thm3d.case.kinds import LENGTH, TIME, Kind
from thm3d.case.logs import Samples, read_log
from thm3d.case.options import Options, choice_of, text_of
from thm3d.case.units import WITH_UNITS, Unit, parse_quantity, parse_unit, wanted
from thm3d.errors import choices, shown

_TABULAR = ("unit", "column", "sheet", "interpolation")
_DEPTHS = ("datum", "depth_unit", "survey", "survey_unit", "survey_sheet")
_KEYS = {
    "value": ("unit",),
    "table": (*_TABULAR, "time_unit", "time_column", "date_order", "repeat"),
    "field": ("unit",),
    "grid": (*_TABULAR, "origin", "size"),
    "log": (*_TABULAR, *_DEPTHS, "average", "outside"),
}


@dataclass(frozen=True)
class Context:
    """What a value needs to know of its case."""

    folder: Path
    constants: Mapping[str, float] = field(default_factory=dict)
    physical: bool = False
    constant_units: Mapping[str, str] = field(default_factory=dict)  # the SI unit of each
    calendar: Calendar = field(default_factory=Calendar)
    end: float = 1.0  # of the run, up to which tables repeat

    def path(self, name: object) -> Path:
        """An existing file, named relative to the case."""
        if not isinstance(name, str | Path) or not str(name).strip() or "\0" in str(name):
            raise ValueError("give the name of a file")
        for spelling in (str(name), str(name).replace("\\", "/")):
            try:
                path = (self.folder / Path(spelling).expanduser()).resolve()
                if path.is_file():
                    return path
            except (OSError, RuntimeError):
                continue
        raise ValueError(f"there is no file {shown(name)}; paths start at {self.folder}")


@dataclass(kw_only=True, eq=False)
class Value:
    source: Any  # as it is written in the resolved case
    kind: Kind
    by_mass: bool = False
    doubts: list[str] = field(default_factory=list)  # about how it is written
    place: str = ""  # file, line and key; known once the whole case is read

    @property
    def varies_in_time(self) -> bool:
        return False

    @property
    def varies_in_space(self) -> bool:
        return self.span is None

    @property
    def changes(self) -> list[float]:
        """The times at which a table jumps or bends. Those of a formula have to be searched for."""
        return []

    @property
    def span(self) -> tuple[float, float] | None:
        """The least and greatest value, if they are known without a mesh."""
        return None


@dataclass(kw_only=True, eq=False)
class Formula(Value):
    tree: Node

    @property
    def varies_in_time(self) -> bool:
        return "t" in expressions.variables(self.tree)

    @property
    def varies_in_space(self) -> bool:
        return bool(expressions.variables(self.tree) - {"t"})

    @functools.cached_property
    def state(self) -> set[str]:
        """The names of the state that it follows."""
        return expressions.variables(self.tree) & set(expressions.STATE)

    @property
    def span(self) -> tuple[float, float] | None:
        if expressions.variables(self.tree):
            return None
        value = float(expressions.evaluate(self.tree, np.zeros(3), 0.0))
        return value, value


@dataclass(kw_only=True, eq=False)
class Table(Value):
    """The first value holds before the first time, and the last after the last."""

    times: Floats
    values: Floats
    linear: bool
    dated: bool
    identity: bytes  # the same however long the run is

    @property
    def varies_in_time(self) -> bool:
        return True

    @property
    def changes(self) -> list[float]:
        slopes = np.diff(self.values) / np.diff(self.times)
        change = np.diff([0, *slopes, 0]) if self.linear else np.append(0, slopes)
        return list(self.times[change != 0].tolist())

    @property
    def span(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def at(self, t: float) -> float:
        if self.linear:
            return float(np.interp(t, self.times, self.values))
        return float(self.values[max(0, int(np.searchsorted(self.times, t, "right")) - 1)])


@dataclass(kw_only=True, eq=False)
class MeshField(Value):
    name: str
    unit: Unit


@dataclass(kw_only=True, eq=False)
class Grid(Value):
    path: Path
    unit: str | None
    column: str | None
    origin: tuple[float, ...] | None
    size: tuple[float, ...] | None
    linear: bool


@dataclass(kw_only=True, eq=False)
class Log(Grid):
    """A grid along the vertical."""

    samples: Samples
    average: str | None
    outside: str | None


def parse_value(raw: object, kind: Kind, context: Context) -> Value:
    """Read any form of value. Raises ValueError with the cause and a remedy."""
    value = _mapping(raw, kind, context) if isinstance(raw, dict) else _scalar(raw, kind, context)
    if (span := value.span) and (objection := kind.objection(*span)):
        raise ValueError(f"the value {objection}")
    return value


def parse_number(raw: object, kind: Kind, context: Context) -> float:
    """Read a value that is the same everywhere and always."""
    return constant(parse_value(raw, kind, context))


def constant(value: Value) -> float:
    if not isinstance(value, Formula) or value.span is None:
        raise ValueError(f"this cannot vary in space or time; give {wanted(value.kind)}")
    return value.span[0]


def parse_moment(raw: object, kind: Kind, context: Context) -> Value:
    """Read a time since the start, which may be given as a date."""
    if not is_date(raw):
        _refuse_year(raw, context)
        return parse_value(raw, kind, context)
    seconds = float(context.calendar.seconds([str(raw)])[0])
    if kind.objection(seconds, seconds):
        raise ValueError(f"{shown(raw)} is {'before' if seconds else 'no later than'} time.start")
    return Formula(source=raw, kind=kind, tree=seconds)


def _refuse_year(raw: object, context: Context) -> None:
    if context.calendar.start and isinstance(raw, int) and raw in YEARS:
        raise ValueError(f"{raw} may be a year or a time; write {raw}-01-01, or {raw} s")


def _scalar(raw: object, kind: Kind, context: Context) -> Formula:
    if isinstance(raw, bool) or not isinstance(raw, int | float | str):
        found = "a list" if isinstance(raw, list) else "nothing" if raw is None else shown(raw)
        pairs = isinstance(raw, list) and any(isinstance(row, list) for row in raw)
        table = "; a table in time is {table: [[TIME, VALUE], ...]}" if pairs else ""
        raise ValueError(f"found {found}; give {wanted(kind)}{table}")
    if not isinstance(raw, str):
        return Formula(source=raw, kind=kind, tree=float(raw) if abs(raw) < 1e308 else np.inf)
    if raw.casefold().endswith(".las"):
        raise ValueError(f"{shown(raw)} is a file; write {{log: FILE, datum: HEIGHT}}")
    if raw.casefold().endswith((".csv", ".xlsx", ".npy", ".vti", ".vtr")):
        raise ValueError(f"{shown(raw)} is a file; write {{table: FILE}} or {{grid: FILE}}")
    try:
        return Formula(
            source=raw, kind=kind, tree=expressions.parse(raw, context.constants, kind.follows)
        )
    except ValueError as not_formula:
        try:
            number, unit = parse_quantity(raw, kind)
        except ValueError as not_quantity:
            if not isinstance(not_formula, NotAnExpression):
                raise not_formula from None
            if any(mark in raw for mark in "*(<>") and not raw.strip()[0].isdigit():
                raise ValueError(
                    f"{not_formula}; check its brackets, and note that {WITH_UNITS}"
                ) from None
            raise not_quantity from None
    slip = kind.unit == "Pa" and raw.rstrip().endswith("mPa")
    doubts = ["mPa is a thousandth of a pascal; a million is MPa"] if slip else []
    return Formula(source=raw, kind=kind, tree=number, by_mass=unit.other, doubts=doubts)


def _mapping(given: dict[Any, Any], kind: Kind, context: Context) -> Value:
    raw = {str(key).casefold(): value for key, value in given.items()}
    forms = [key for key in _KEYS if key in raw]
    if len(forms) != 1 or len(raw) < len(given):
        raise ValueError(f"give exactly one of {', '.join(_KEYS)}, or {wanted(kind)}")
    form = forms[0]
    for key in raw.keys() - {form, *_KEYS[form]}:
        raise ValueError(f"{shown(key)} does not go with {form}; {choices(key, _KEYS[form])}")
    unit_name = text_of(raw, "unit")
    unit = parse_unit(unit_name or "", kind)
    if form == "table":
        return _table(raw, kind, context)
    if form == "log":
        return _log(raw, kind, context)
    if form == "field":
        return MeshField(source=raw, kind=kind, name=str(raw["field"]), unit=unit)
    if form == "grid":
        path = context.path(raw["grid"])
        return Grid(
            source=raw | {"grid": str(path)},
            kind=kind,
            path=path,
            unit=unit_name,
            column=text_of(raw, "column"),
            origin=_lengths(raw, "origin", context),
            size=_lengths(raw, "size", context),
            linear=_is_linear(raw, "nearest"),
        )
    if unit_name is None:
        return _scalar(raw["value"], kind, context)
    tree = expressions.parse(str(raw["value"]), context.constants, kind.follows)
    scaled = Operation("+", (Operation("*", (tree, unit.scale)), unit.offset))
    doubts = [
        f"the constant {name} is already in {kind.unit}, and is converted again from {unit_name}; "
        "drop unit:, or give the constant as a plain number"
        for name, its_unit in context.constant_units.items()
        if its_unit == kind.unit and unit != Unit() and _is_term(name, str(raw["value"]), context)
    ]
    return Formula(source=raw, kind=kind, tree=scaled, by_mass=unit.other, doubts=doubts)


def _is_term(name: str, text: str, context: Context) -> bool:
    """Whether an expression adds or subtracts this constant, rather than scales by it."""
    if name.casefold() not in text.casefold():
        return False
    state = dict.fromkeys(expressions.STATE, np.array(0.37))
    trees = (
        expressions.parse(text, {**context.constants, name: each}, list(state))
        for each in (1.0, 2.0)
    )
    first, second = (
        float(expressions.evaluate(tree, np.full(3, 0.37), 0.37, state)) for tree in trees
    )
    return abs(abs(second - first) - 1) < 1e-6


def _lengths(raw: Options, key: str, context: Context) -> tuple[float, ...] | None:
    if key not in raw:
        return None
    if not isinstance(raw[key], list) or len(raw[key]) not in (2, 3):
        raise ValueError(f"{key} needs a list of two or three lengths")
    kind = LENGTH.positive() if key == "size" else LENGTH
    return tuple(parse_number(entry, kind, context) for entry in raw[key])


def _is_linear(raw: Options, default: str) -> bool:
    return choice_of(raw, "interpolation", (default, "linear")) == "linear"


def _log(raw: Options, kind: Kind, context: Context) -> Log:
    raw = raw | {
        k: str(context.path(raw[k])) for k in ("log", "survey") if k == "log" or raw.get(k)
    }
    datum = None if raw.get("datum") is None else parse_number(raw["datum"], LENGTH, context)
    samples = read_log(raw, kind, datum, physical=context.physical)
    return Log(
        source=raw, kind=kind, path=Path(raw["log"]), samples=samples, doubts=samples.doubts,
        unit=None, column=None, origin=None, size=None,
        linear=choice_of(raw, "interpolation", ("linear", "step")) != "step",
        average=choice_of(raw, "average", ("arithmetic", "geometric", "harmonic")),
        outside=choice_of(raw, "outside", ("hold", "extrapolate")),
    )  # fmt: skip


def _table(raw: Options, kind: Kind, context: Context) -> Table:
    calendar = with_order(context.calendar, choice_of(raw, "date_order", ORDERS))
    if isinstance(raw["table"], str):
        raw = raw | {"table": str(context.path(raw["table"]))}
        rows = read_history(raw, kind, calendar, physical=context.physical)
    else:
        rows = _listed(raw, kind, replace(context, calendar=calendar))
    (times, values), linear = in_order(rows), _is_linear(raw, "step")
    identity = np.array([times, values]).tobytes() + bytes([linear])
    start, doubts = calendar.start if rows.dated else None, rows.doubts
    if raw.get("repeat") is not None:
        period = parse_number(raw["repeat"], TIME.positive(), context)
        times, values = repeated(times, values, period, context.end, start)
        identity += repr(period).encode()
    elif start:
        doubts = [*doubts, *out_of_period(times, values, start, context.end)]
    return Table(
        source=raw, kind=kind, by_mass=rows.by_mass, doubts=doubts,
        times=times, values=values, linear=linear, dated=rows.dated, identity=identity,
    )  # fmt: skip


def _listed(raw: Options, kind: Kind, context: Context) -> History:
    rows = raw["table"]
    paired = isinstance(rows, list) and all(isinstance(r, list) and len(r) == 2 for r in rows)
    if not paired or not rows:
        raise ValueError("a table is a list of [time, value] pairs, or the name of a CSV file")
    moments = [_in(row[0], text_of(raw, "time_unit")) for row in rows]
    dated = [row for row, moment in enumerate(moments) if is_date(moment)]
    times = np.array(
        [0.0 if is_date(own) else constant(parse_moment(own, TIME, context)) for own in moments]
    )
    if dated:
        texts = [str(moments[row]) for row in dated]
        times[dated] = context.calendar.seconds(texts, lambda i: f"row {dated[i] + 1}: ")
    entries = [_in(row[1], text_of(raw, "unit")) for row in rows]
    values = np.array([parse_number(entry, kind, context) for entry in entries])
    masses = {parse_value(entries[i], kind, context).by_mass for i in np.flatnonzero(values)}
    if len(masses) > 1:
        raise ValueError("the table mixes volume rates and mass rates; use one of them")
    return History(times, values, True in masses, bool(dated), [], lambda row: f"row {row + 1}: ")


def _in(entry: object, unit: str | None) -> object:
    return {"value": entry, "unit": unit} if unit and isinstance(entry, int | float) else entry
