"""A case: read, overridden and validated, with every mistake reported at once."""

import keyword
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from thm3d.case import checks, kinds, limits
from thm3d.case.dates import ORDERS, Calendar, read_start
from thm3d.case.expressions import FUNCTIONS, VARIABLES
from thm3d.case.fields import Misplaced, folded_key
from thm3d.case.needs import Needs
from thm3d.case.schema import Settings, Sources
from thm3d.case.text import read_text
from thm3d.case.values import Context, Value, constant, parse_moment, parse_number
from thm3d.case.yamlfile import Keys, Source, dump_yaml, override, parse_yaml
from thm3d.errors import InputError, choices, nearest, shown

_REMEDIES = {
    "missing": "missing; it has no default",
    "model_type": "give keys and values here",
    "dict_type": "give named entries here",
    "list_type": "give a list here",
    "string_type": "give text here",
    "bool_parsing": "give true or false",
    "bool_type": "give true or false",
}


class Case:
    """A validated case. It never changes; `set` gives a new one."""

    def __init__(self, data: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".") -> None:
        """Build a case from the data that a case file would hold. Paths start at `folder`."""
        if not isinstance(data, Mapping):
            raise InputError("Case takes a dictionary; read a file with Case.load(path)")
        self._read(_plain(data), Source("case"), Path(os.path.expanduser(folder)).resolve(), [])

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Self:
        """Read a case file. `overrides` maps dotted keys to values, as `--set` does."""
        file = Path(os.path.expanduser(path))
        try:
            text = read_text(file, limits.CASE_BYTES)
        except ValueError as error:
            raise InputError(f"{file}: {error}") from None
        source = Source(str(file))
        data, repeated = parse_yaml(text, source)
        if not isinstance(data, dict):
            raise InputError(f"{file}:1: this is not a case; `thm3d init` copies an example")
        return cls._changed(data, source, file.resolve().parent, overrides or {}, repeated)

    def set(self, overrides: Mapping[str, Any]) -> Self:
        """A copy with the values at some dotted keys replaced."""
        source = Source(self._source.name, self._source.lines, list(self._source.overridden))
        return self._changed(_plain(self._data), source, self._folder, overrides, [])

    def to_yaml(self) -> str:
        """The case with every default filled in. It runs as it is, from any folder."""
        data = self._settings.model_dump(by_alias=True, exclude_none=True)
        data["output"].pop("directory", None)
        return dump_yaml({key: value for key, value in data.items() if value not in ({}, "")})

    @classmethod
    def _changed(
        cls,
        data: dict[str, Any],
        source: Source,
        folder: Path,
        overrides: Mapping[str, Any],
        repeated: list[str],
    ) -> Self:
        if not isinstance(overrides, Mapping):
            raise InputError('give the changes as a dictionary, such as {"time.end": "1 year"}')
        for key, value in overrides.items():
            override(data, key, _plain(value), source)
        case = cls.__new__(cls)
        case._read(data, source, folder, repeated)
        return case

    def _read(
        self, data: dict[str, Any], source: Source, folder: Path, repeated: list[str]
    ) -> None:
        self._data, self._source, self._folder = data, source, folder
        keys = {str(key).casefold(): key for key in data}
        constants, units, found = _constants(data.get(keys.get("constants", "")), folder)
        needs = Needs(data, constants)
        context = Context(folder, constants, needs.physical, units)
        context = _in_time(context, data.get(keys.get("time", "")))
        found += needs.missing()
        try:
            complete = data | {keys.get("constants", "constants"): constants}
            self._settings = Settings.model_validate(complete, context=context)
            found += checks.mistakes(self._settings)
            mesh = self._settings.mesh
            if block := mesh.box or mesh.voronoi or mesh.geology:
                found += checks.dimension_mistakes(self._settings, block.dimension)
        except ValidationError as error:
            found += _explained(error.errors())
        source.refuse(found, repeated)
        for path, item in checks.parts(self._settings):
            if isinstance(item, Value):
                item.place = source.place(path)


def unpack(case: Case) -> tuple[Settings, Source]:
    """The records behind a case, and where they came from. Not public."""
    return case._settings, case._source


def named_folder(case: Case) -> Path | None:
    """The folder for the results, if the case names one."""
    name = case._settings.output.directory
    return case._folder / os.path.expanduser(name) if name else None


def _plain(data: Any, depth: int = 0) -> Any:
    """A copy in the types that YAML gives."""
    if depth > limits.CASE_DEPTH:
        raise InputError(f"a case may be nested {limits.CASE_DEPTH} deep")
    if isinstance(data, np.ndarray | np.generic):
        if data.dtype.kind == "M":
            return np.datetime_as_string(data).tolist()  # type: ignore[arg-type]
        return _plain(data.tolist(), depth) if data.dtype.kind == "O" else data.tolist()
    if isinstance(data, date):
        return data.isoformat()
    if isinstance(data, Mapping):
        return {str(key): _plain(value, depth + 1) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(entry, depth + 1) for entry in data]
    return os.fspath(data) if isinstance(data, os.PathLike) else data


def _in_time(context: Context, raw: Any) -> Context:
    """With the start and the end, on which other values depend. The schema reports their mistakes."""
    time = {folded_key(key): value for key, value in raw.items()} if isinstance(raw, dict) else {}
    order = str(time.get("date_order")).strip().casefold()
    calendar = Calendar(None, order if order in ORDERS else None)
    if time.get("start") is not None:
        try:
            calendar = replace(calendar, start=read_start(time["start"], calendar.order))
        except ValueError:
            calendar = replace(
                calendar, start=datetime(1900, 1, 1, tzinfo=UTC)
            )  # no date asks for it
    context = replace(context, calendar=calendar)
    try:
        end = constant(parse_moment(time.get("end"), kinds.TIME.positive(), context))
    except ValueError:
        return context
    return replace(context, end=end)


def _constants(
    raw: Any, folder: Path
) -> tuple[dict[str, float], dict[str, str], list[tuple[Keys, str]]]:
    """Their values, the SI units of those that have one, and the mistakes."""
    if not isinstance(raw, dict | None):
        return {}, {}, [(("constants",), _REMEDIES["dict_type"])]
    constants: dict[str, float] = {}
    units: dict[str, str] = {}
    found: list[tuple[Keys, str]] = []
    for name, entry in (raw or {}).items():
        if (
            not name.isidentifier()
            or keyword.iskeyword(name)
            or name in (*VARIABLES, *FUNCTIONS, "pi")
        ):
            found.append((("constants", name), "this name is taken, or is not one word"))
            continue
        errors = []
        for kind in (
            kinds.NUMBER,
            *(replace(each, low=-np.inf, other_unit=None) for each in kinds.NAMED),
        ):
            try:
                constants[name] = parse_number(entry, kind, Context(folder, constants))
                units |= {name: kind.unit} if kind.unit else {}
                break
            except ValueError as error:
                errors.append(str(error))
        else:
            mass = "a mass rate cannot be a constant; give a plain number, and use it as {value: NAME, unit: kg/s}"
            found.append((("constants", name), mass if kinds.RATE.noun in errors[0] else errors[0]))
            constants[name] = 1.0
    return constants, units, found


def _explained(errors: list[ErrorDetails]) -> Iterable[tuple[Keys, str]]:
    def keys_of(error: ErrorDetails) -> Keys:
        return tuple(key for key in error["loc"] if key not in ("~1", "~2"))

    misspelt = [
        (keys_of(e)[:-1], e["input"].key) for e in errors if isinstance(e["input"], Misplaced)
    ]
    for error in errors:
        keys, raw = keys_of(error), error["input"]
        if isinstance(raw, Misplaced):
            yield keys, raw.reason
        elif error["type"] == "value_error":
            yield keys, str(error["ctx"]["error"])
        elif error["type"] == "missing":
            if not any(at == keys[:-1] and nearest(key, [str(keys[-1])]) for at, key in misspelt):
                yield keys, _REMEDIES["missing"]
        elif keys[:1] == ("sources",) and len(keys) == 2 and error["type"] == "model_type":
            yield keys, f"give a named source here; {choices(str(keys[1]), Sources.accepted())}"
        elif keys[:2] == ("solver", "petsc") and len(keys) > 2:
            yield keys[:3], "give one value here"
        else:
            remedy = _REMEDIES.get(error["type"], error["msg"][0].lower() + error["msg"][1:])
            yield keys, f"found {shown(raw)}; {remedy}"
