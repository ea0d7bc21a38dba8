"""The building blocks of the schema: how a record, a number, a value and a word are read."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationInfo,
    model_validator,
)
from pydantic_core import core_schema

from thm3d.case import kinds
from thm3d.case.dates import read_start
from thm3d.case.kinds import Kind
from thm3d.case.units import parse_unit
from thm3d.case.values import Context, Value, constant, parse_moment, parse_number, parse_value
from thm3d.errors import choices, shown


@dataclass(frozen=True)
class Misplaced:
    """Stands for the value of a key that is not accepted, and carries the reason."""

    reason: str
    key: str


def folded_key(given: object) -> str:
    return re.sub("[ -]", "_", str(given).casefold())


class Record(BaseModel):
    """Keys are matched in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def accepted(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, raw: Any) -> Any:
        if not isinstance(raw, dict):
            return {} if raw is None else raw
        known = {key.casefold(): key for key in cls.accepted()}
        matched: dict[str, Any] = {}
        for given, value in raw.items():
            key = known.get(folded_key(given))
            if key is None and cls.model_config["extra"] == "allow":
                matched[given] = value
            elif key is None:
                reason = f"unknown key; {choices(str(given), known.values())}"
                if str(given).partition(".")[0].casefold() in known:
                    reason = "dotted keys are for --set; in a case, nest each key under the last"
                matched[str(given)] = Misplaced(reason, str(given))
            elif key in matched:
                matched[f"{given} "] = Misplaced("this key is repeated, in another case", "")
            elif value is not None:
                matched[key] = value
        return matched


@dataclass(frozen=True, eq=False)
class Reader:
    """An annotation that reads a field with a function, and says how to write and describe it."""

    read: Callable[[Any, Context], Any]
    json: dict[str, Any]
    write: Callable[[Any], Any] = lambda value: value
    kind: Kind | None = None

    def __get_pydantic_core_schema__(
        self, _: Any, __: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        def validate(raw: Any, info: ValidationInfo) -> Any:
            assert isinstance(info.context, Context)
            return self.read(raw, info.context)

        writer = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.with_info_plain_validator_function(validate, serialization=writer)

    def __get_pydantic_json_schema__(self, _: Any, __: GetJsonSchemaHandler) -> dict[str, Any]:
        return dict(self.json)


def _described(kind: Kind, *types: str) -> dict[str, Any]:
    return {"type": list(types), "x-holds": kind.noun + (f" ({kind.unit})" if kind.unit else "")}


def _in_context(kind: Kind, context: Context) -> Kind:
    return kinds.ABSOLUTE_TEMPERATURE if context.physical and kind is kinds.TEMPERATURE else kind


def number(kind: Kind) -> Reader:
    """One number, with or without a unit."""
    return Reader(
        lambda raw, context: parse_number(raw, _in_context(kind, context), context),
        _described(kind, "number", "string"),
        kind=kind,
    )


def _source(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_source(entry) for entry in value]
    return value.source if isinstance(value, Value) else value


def _word(raw: Any, words: tuple[str, ...]) -> str | None:
    folded = raw.strip().casefold() if isinstance(raw, str) else None
    return next((word for word in words if word.casefold() == folded), None)


def value(kind: Kind, *words: str) -> Reader:
    """A value in any of its forms, or one of some words."""

    def read(raw: Any, context: Context) -> Value | str:
        return _word(raw, words) or parse_value(raw, _in_context(kind, context), context)

    json = _described(kind, "number", "string", "object")
    return Reader(read, json | {"examples": [*words, kind.example.partition(" or ")[0]]}, _source)


def moment(kind: Kind, *, varying: bool = False) -> Reader:
    """A time since the start, or a date. If `varying`, it is a value in any form."""

    def read(raw: Any, context: Context) -> Value | float:
        found = parse_moment(raw, kind, context)
        return found if varying else constant(found)

    json = _described(kind, "number", "string", *["object"] * varying)
    return Reader(read, json | {"x-holds": json["x-holds"] + ", or a date"}, _source)


def vector(kind: Kind, *words: str, gaps: bool = False) -> Reader:
    """A list of two or three values, or one of some words. With `gaps`, entries may be null."""

    def read(raw: Any, context: Context) -> tuple[Value | None, ...] | str:
        if word := _word(raw, words):
            return word
        if not isinstance(raw, list) or len(raw) not in (2, 3):
            others = f", or a word: {choices(str(raw), words)}" if words else ""
            raise ValueError(f"give a list of two or three components{others}")
        return tuple(None if e is None and gaps else parse_value(e, kind, context) for e in raw)

    json = _described(kind, "array", *(["string"] if words else []))
    return Reader(read, json | {"examples": list(words)}, _source)


Tensor = Value | tuple[Value, ...] | tuple[tuple[Value, ...], ...]


def tensor(kind: Kind, *, definite: bool = True) -> Reader:
    """One value, a diagonal, or the rows of a full tensor."""
    diagonal = kind.positive() if definite else kind

    def read(raw: Any, context: Context) -> Tensor:
        if not isinstance(raw, list):
            return parse_value(raw, diagonal, context)
        if len(raw) in (2, 3) and not any(isinstance(row, list) for row in raw):
            return tuple(parse_value(entry, diagonal, context) for entry in raw)
        if len(raw) in (2, 3) and all(isinstance(r, list) and len(r) == len(raw) for r in raw):
            return tuple(
                tuple(
                    parse_value(e, diagonal if i == j else kind, context) for j, e in enumerate(r)
                )
                for i, r in enumerate(raw)
            )
        raise ValueError("give one value, a diagonal of two or three, or the rows of a tensor")

    return Reader(read, _described(kind, "number", "string", "object", "array"), _source)


def word(*words: str) -> Reader:
    """One of some words, in any letter case."""

    def read(raw: Any, _: Context) -> str:
        if found := _word(raw, words):
            return found
        raise ValueError(f"{shown(raw)} is not known; {choices(str(raw), words)}")

    return Reader(read, {"enum": list(words)})


def whole(low: int, high: int) -> Reader:
    def read(raw: Any, _: Context) -> int:
        numeric = isinstance(raw, int | float) and not isinstance(raw, bool)
        if not numeric or not low <= raw <= high or raw != int(raw):
            raise ValueError(f"found {shown(raw)}; give a whole number from {low} to {high:,}")
        return int(raw)

    return Reader(read, {"type": "integer", "minimum": low, "maximum": high})


def unit_name(kind: Kind) -> Reader:
    def read(raw: Any, _: Context) -> str:
        parse_unit(str(raw), kind)
        return str(raw)

    return Reader(read, {"type": "string", "x-holds": f"the unit of {kind.noun}"})


def _read_point(raw: Any, context: Context, kind: Kind = kinds.LENGTH) -> tuple[float, ...]:
    if not isinstance(raw, list) or len(raw) not in (2, 3):
        raise ValueError("give a list of two or three components")
    return tuple(parse_number(entry, kind, context) for entry in raw)


def numbers(kind: Kind) -> Reader:
    """A list of two or three numbers."""
    return Reader(
        lambda raw, context: _read_point(raw, context, kind), _described(kind, "array"), list
    )


def _read_regions(raw: Any, _: Context) -> tuple[str, ...]:
    names = raw if isinstance(raw, list) else [raw]
    if not names or not all(isinstance(name, str | int) for name in names):
        raise ValueError("give the name or number of a mesh group, or a list of them")
    return tuple(map(str, names))


def _read_interval(raw: Any, context: Context) -> int | float:
    if isinstance(raw, int) and not isinstance(raw, bool) and raw > 0:
        return raw
    return parse_number(raw, kinds.TIME.positive(), context)


def either(first: Callable[[Any], bool]) -> Discriminator:
    """Chooses between two forms tagged "~1" and "~2"; messages leave such tags out."""
    return Discriminator(lambda raw: "~1" if first(raw) else "~2")


def _as_text(raw: Any) -> Any:
    return str(raw) if isinstance(raw, int | float) else raw


Text = Annotated[str, BeforeValidator(_as_text)]
Point = Annotated[tuple[float, ...], numbers(kinds.LENGTH)]
File = Annotated[Path, Reader(lambda raw, context: context.path(raw), {"type": "string"}, str)]
Regions = Annotated[
    tuple[str, ...], Reader(_read_regions, {"type": ["string", "integer", "array"]}, list)
]
DATE = Reader(
    lambda raw, context: read_start(raw, context.calendar.order),
    {"type": ["string", "integer"], "x-holds": "a date"},
    lambda start: start.isoformat(),
)
# A whole number counts steps; a float is a time.
INTERVAL = Reader(_read_interval, {"type": ["number", "string"], "x-holds": "steps, or a time"})
