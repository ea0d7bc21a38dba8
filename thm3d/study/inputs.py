"""The inputs that a study samples or fits: a key of the case, with a range or a distribution."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from thm3d.arrays import Floats
from thm3d.case import kinds
from thm3d.case.checks import parts
from thm3d.case.fields import folded_key
from thm3d.case.load import Case, unpack
from thm3d.case.units import NUMBER, Unit, is_unit_of, parse_unit, plain_symbols
from thm3d.case.values import Formula, Value
from thm3d.case.yamlfile import parse_assignment
from thm3d.errors import InputError, choices, shown

_FORMS = {
    "uniform": "[LOW, HIGH]",
    "loguniform": "[LOW, HIGH]",
    "triangular": "[LOW, MODE, HIGH]",
    "normal": "{mean: M, sd: S} or {p10: LOW, p90: HIGH}",
    "lognormal": "{median: M, factor: F} or {p10: LOW, p90: HIGH}",
}
_Z90 = float(stats.norm.ppf(0.9))


@dataclass(frozen=True)
class Input:
    """Its numbers are in the unit of the first that was given."""

    key: str
    unit: str
    distribution: Any  # SciPy's
    logarithmic: bool
    within: tuple[float, float]

    def at(self, shares: Floats) -> Floats:
        """The values below which these shares of the distribution lie."""
        low, high = self.distribution.cdf(self.within)
        return np.asarray(self.distribution.ppf(low + shares * (high - low)))

    def setting(self, value: float) -> str | float:
        """As a case takes it."""
        return f"{value:.10g} {self.unit}" if self.unit else float(f"{value:.10g}")


def settings(inputs: list[Input], values: Iterable[float]) -> dict[str, Any]:
    return {own.key: own.setting(value) for own, value in zip(inputs, values, strict=True)}


def parse_inputs(texts: list[str], flag: str, case: Case) -> list[Input]:
    inputs: dict[str, Input] = {}
    for key, raw in (parse_assignment(text, flag) for text in texts):
        try:
            if folded_key(key) in inputs:
                raise ValueError("this key is repeated")
            if flag == "--fit" and not (isinstance(raw, list) and len(raw) == 2):
                raise ValueError("give the range to search, as [LOW, HIGH]")
            _present(case, key)
            inputs[folded_key(key)] = _input(key, raw)
        except ValueError as error:
            raise InputError(f"{flag} {key}: {error}") from None
    return list(inputs.values())


def check_ends(case: Case, inputs: list[Input], values: Floats, flag: str, remedy: str) -> None:
    """Before any run: each input's least and greatest value, with the others in the middle."""
    middle = np.median(values, axis=0)
    try:
        case.set(settings(inputs, middle))
    except InputError as error:
        raise InputError(str(error).replace("--set", flag)) from None
    for i, own in enumerate(inputs):
        for end in (values[:, i].min(), values[:, i].max()):
            try:
                case.set(settings(inputs, middle) | {own.key: own.setting(end)})
            except InputError as error:
                raise InputError(f"{error}; {remedy}".replace("--set", flag)) from None


def present_value(case: Case, own: Input) -> float | None:
    """What the case gives, in the input's unit."""
    value, unit = _present(case, own.key), _to_si(own.unit, own.unit)
    return (value - unit[0].offset) / unit[0].scale if unit and value is not None else None


def _present(case: Case, key: str) -> float | None:
    """One number in the place of a tensor, a table or a map would be another model."""
    wanted = tuple(map(folded_key, key.split(".")))
    for keys, item in parts(unpack(case)[0]):
        if tuple(map(folded_key, keys)) != wanted:
            continue
        if isinstance(item, Formula) and item.span:
            return item.span[0]
        if isinstance(item, Value | list | tuple):
            raise ValueError(
                "the case gives more than one number here, and all would be replaced; write them "
                "with a constant, as in [k, k, k/10], and name constants.k"
            )
        return item if isinstance(item, float) else None
    return None


def _split(raw: object) -> tuple[float, str]:
    match = re.fullmatch(rf"\s*({NUMBER})\s*([A-Za-z°%/(1].{{0,60}})?", plain_symbols(str(raw)))
    if not match or not math.isfinite(float(match[1])) or re.match("1(?!/)", match[2] or ""):
        raise ValueError(f"{shown(raw)} is not a number, such as 0.2 or 150 mD")
    return float(match[1]), (match[2] or "").strip()


def _to_si(*units: str) -> list[Unit]:
    """Nothing, unless they are of one kind."""
    if not any(units):
        return [Unit() for _ in units]
    for kind in (own for own in kinds.NAMED if all(is_unit_of(unit, own) for unit in units)):
        found = [parse_unit(unit, kind) for unit in units]
        return found if len({own.other for own in found}) == 1 else []
    return []


def _in_unit(raw: object, unit: str, *, difference: bool = False) -> float:
    value, own = _split(raw)
    if own == unit:
        return value
    if not (pair := _to_si(own, unit)):
        wanted = f"a unit like {unit}" if unit else "the first number its unit too"
        raise ValueError(f"{shown(raw)} does not go with the number before it; give {wanted}")
    given, target = pair
    return (
        value * given.scale + (0 if difference else given.offset - target.offset)
    ) / target.scale


def _rising(raws: list[Any], unit: str, *, positive: bool = False) -> list[float]:
    values = [_in_unit(raw, unit) for raw in raws]
    if values != sorted(values) or not 0 < values[-1] - values[0] < math.inf:
        raise ValueError(f"{' and '.join(map(str, raws))} must rise from the first to the last")
    if positive and values[0] <= 0:
        raise ValueError(f"{shown(raws[0])} must be above zero, as logarithms are taken")
    return values


def _input(key: str, raw: Any) -> Input:
    raw = {"uniform": raw} if isinstance(raw, list) else raw
    if not isinstance(raw, dict) or len(raw.keys() - {"within"}) != 1:
        raise ValueError("give [LOW, HIGH], or one distribution, as {normal: {mean: M, sd: S}}")
    (written,) = raw.keys() - {"within"}
    name, given = re.sub("[-_ ]", "", written.casefold()), raw[written]
    if name not in _FORMS:
        raise ValueError(f"{shown(written)} is no distribution; {choices(written, _FORMS)}")
    if name.endswith("normal") and isinstance(given, dict):
        unit, distribution = _bell(name, {word.casefold(): own for word, own in given.items()})
    elif _FORMS[name][0] == "[" and isinstance(given, list) and len(given) == 2 + (name[0] == "t"):
        unit = _split(given[0])[1]
        low, *mode, high = _rising(given, unit, positive=name == "loguniform")
        if mode:
            distribution = stats.triang((mode[0] - low) / (high - low), low, high - low)
        elif name == "uniform":
            distribution = stats.uniform(low, high - low)
        else:
            distribution = stats.loguniform(low, high)
    else:
        raise ValueError(f"write {name}: {_FORMS[name]}")
    low, high = map(float, distribution.support())
    if (within := raw.get("within")) is not None:
        if not isinstance(within, list) or len(within) != 2:
            raise ValueError("write within: [LOW, HIGH]")
        low, high = _rising(within, unit)
        if distribution.cdf(high) - distribution.cdf(low) < 0.01:
            raise ValueError("within leaves next to nothing of the distribution; check its units")
    elif name == "uniform":
        low, high = _rising(given, unit)  # without rounding
    return Input(key, unit, distribution, name.startswith("log"), (low, high))


def _bell(name: str, given: dict[str, Any]) -> tuple[str, Any]:
    logarithmic = name == "lognormal"
    if given.keys() == {"p10", "p90"}:
        unit = _split(given["p10"])[1]
        try:
            ends = _rising([given["p10"], given["p90"]], unit, positive=logarithmic)
        except ValueError as error:
            raise ValueError(f"{error}; p10 is the low value, and p90 the high one") from None
        low, high = np.log(ends) if logarithmic else ends
        centre, width = (low + high) / 2, (high - low) / (2 * _Z90)
    elif logarithmic and given.keys() == {"median", "factor"}:
        (median, unit), (factor, stray) = _split(given["median"]), _split(given["factor"])
        if median <= 0 or factor <= 1 or stray:
            raise ValueError("the median must be above zero, and the factor a plain number above 1")
        centre, width = math.log(median), math.log(factor)
    elif not logarithmic and given.keys() == {"mean", "sd"}:
        centre, unit = _split(given["mean"])
        if (width := _in_unit(given["sd"], unit, difference=True)) <= 0:
            raise ValueError("sd must be above zero")
    else:
        raise ValueError(f"write {name}: {_FORMS[name]}")
    if logarithmic:
        return unit, stats.lognorm(width, scale=math.exp(centre))
    return unit, stats.norm(centre, width)
