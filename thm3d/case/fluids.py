"""How a fluid is read: a salinity, or properties as numbers, expressions in p and T, or tables in T."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.csvfile import read_sheet
from thm3d.case.expressions import Operation
from thm3d.case.fields import Reader, folded_key, word
from thm3d.case.kinds import ABSOLUTE_TEMPERATURE, Kind
from thm3d.case.markers import about_marker, marked
from thm3d.case.options import text_of
from thm3d.case.units import NUMBER, is_unit_of, parse_quantity
from thm3d.case.values import Context, Formula, parse_number, parse_value
from thm3d.errors import choices, shown
from thm3d.laws import brine

_TABLE_KEYS = ("table", "unit", "temperature_unit", "column", "sheet", "interpolation")
_SALINITIES = "3.5 %, 35 g/kg, 35000 ppm, 0.62 mol/kg or 36 g/l"
_TO_MASS_FRACTION: dict[str, Callable[[float], float]] = {
    "kg/kg": float,
    "mol/kg": lambda molality: molality / (molality + 1 / brine.SALT),
    "kg/m^3": brine.from_concentration,
    "mol/m^3": lambda molarity: brine.from_concentration(molarity * brine.SALT),
}
_SALINITY_UNITS = {"wt%": "%", "%wt": "%", "w%": "%", "‰": "g/kg", "psu": "g/kg", "ppm": "ppm"}
_SALINITY_UNITS |= {"molal": "mol/kg", "mol/kgw": "mol/kg", "mg/l": "mg/l", "g/l": "g/l"}


def read_salinity(raw: Any, _: Context) -> float:
    """As a mass fraction. Constants are refused: they keep no unit, so 0.2 g/l would be 20 %."""
    if isinstance(raw, dict) and set(map(folded_key, raw)) == {"value", "unit"}:
        raw = "{value} {unit}".format(**{folded_key(key): own for key, own in raw.items()})
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", str(raw))
    unit = match and _SALINITY_UNITS.get(re.sub("[ .-]", "", match[2].casefold()), match[2])
    fitting = (si for si in _TO_MASS_FRACTION if is_unit_of(unit or "g/kg", Kind("", si, "")))
    if not match or not (si := next(fitting, None)):
        comma = "use a decimal point, and " * ("," in str(raw))
        raise ValueError(f"found {shown(raw)}; {comma}give a salinity such as {_SALINITIES}")
    amount = parse_quantity(f"{match[1]} {unit}", Kind("a salinity", si, _SALINITIES))[0]
    salinity = _TO_MASS_FRACTION[si](amount) if amount >= 0 else amount
    if not 0 <= salinity <= brine.SALTIEST * (1 + 1e-12):
        bare = "; a bare number is a mass fraction" * (not unit)
        raise ValueError(
            f"{shown(raw)} is not from 0 to 26 % by mass (6.01 mol/kg, 311 g/l), where the correlations end and the brine is all but saturated{bare}"
        )
    return salinity


def read_fluid_name(raw: Any, context: Context) -> Any:
    if str(raw).strip().casefold() == "brine":
        raise ValueError("brine needs a salinity, as in fluid: {brine: {salinity: 100 g/l}}")
    return word("water").read(raw, context)


def fluid_property(kind: Kind, *state: str) -> Reader:
    """A float, unless it follows some of this state."""

    def read(raw: Any, context: Context) -> float | Formula:
        keyed = (
            {str(key).casefold(): own for key, own in raw.items()} if isinstance(raw, dict) else {}
        )
        if "table" in keyed:
            return _table(keyed, kind, context)
        value = parse_value(raw, kind.following(*state), context)
        if isinstance(value, Formula) and value.span:
            return value.span[0]
        if isinstance(value, Formula) and expressions.variables(value.tree) <= set(state):
            return value
        raise ValueError(
            f"this cannot vary in space or time; give a number, an expression in {' and '.join(state)}, or a table in T"
        )

    holds = f"{kind.noun} ({kind.unit}), an expression in {' and '.join(state)}, or a table in T"
    return Reader(
        read,
        {"type": ["number", "string", "object"], "x-holds": holds, "x-fluid": True},
        lambda value: value.source if isinstance(value, Formula) else value,
        kind,
    )


def _table(raw: dict[str, Any], kind: Kind, context: Context) -> Formula:
    for key in raw.keys() - set(_TABLE_KEYS):
        raise ValueError(f"{shown(key)} does not go with a table in T; {choices(key, _TABLE_KEYS)}")
    if str(raw.get("interpolation", "linear")).casefold() != "linear":
        raise ValueError("a table in T is always linear between its rows")
    rows = raw["table"]
    units = [text_of(raw, key) for key in ("temperature_unit", "unit")]
    if isinstance(rows, str):
        raw = raw | {"table": str(context.path(rows))}
        temperatures, values = _columns(raw, kind, units, context)
    elif isinstance(rows, list) and all(isinstance(row, list) and len(row) == 2 for row in rows):
        temperatures, values = (
            np.array([_cell(row[i], own, units[i], context) for row in rows])
            for i, own in enumerate((ABSOLUTE_TEMPERATURE, kind))
        )
    else:
        raise ValueError(
            "a table is a list of [temperature, value] pairs, or the name of a CSV file"
        )
    if len(values) < 2 or np.any(np.diff(temperatures) <= 0):
        raise ValueError("a table needs two rows or more, whose temperatures rise from row to row")
    doubts: list[str] = []
    for noun, own, column in (
        ("a temperature", ABSOLUTE_TEMPERATURE, temperatures),
        ("a value", kind, values),
    ):
        if objection := own.objection(column.min(), column.max()):
            raise ValueError(f"{noun} {objection}")
        doubts += filter(None, [own.doubt(column.min(), column.max())])
    if temperatures[-1] < ABSOLUTE_TEMPERATURE.plausible[0]:
        raise ValueError(
            f"the table ends at {temperatures[-1]:g} K; if it is in Celsius, add temperature_unit: degC"
        )
    tree = Operation("table", ("T", *np.column_stack([temperatures, values]).ravel().tolist()))
    return Formula(source=raw, kind=kind.following("T"), tree=tree, doubts=doubts)


def _cell(entry: object, kind: Kind, unit: str | None, context: Context) -> float:
    plain = unit and isinstance(entry, int | float)
    return parse_number({"value": entry, "unit": unit} if plain else entry, kind, context)


def _columns(
    raw: dict[str, Any], kind: Kind, units: list[str | None], context: Context
) -> tuple[Floats, Floats]:
    """The temperatures are in the first column."""
    sheet = read_sheet(context.path(raw["table"]), page=text_of(raw, "sheet"))
    if "column" not in raw and len(sheet.headings) != 2:
        raise ValueError(f"{sheet.name} needs two columns, or the name of one with column:")
    column = sheet.index(str(raw["column"])) if "column" in raw else 1
    if column == 0:
        raise ValueError(f"{sheet.name}: column 1 holds the temperatures; name another")
    for written in map(sheet.bare_numbers, (0, column)):
        for row in np.flatnonzero(marked(written)):
            cause = f"a value is missing: {about_marker(written[row])}; remove the row"
            raise ValueError(f"{sheet.name}:{sheet.lines[row]}: {cause}")
    return sheet.column(0, ABSOLUTE_TEMPERATURE, units[0])[0], sheet.column(column, kind, units[1])[
        0
    ]
