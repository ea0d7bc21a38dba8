"""Numbers with units, as people write them, converted to SI through Pint."""

import functools
import json
import math
import re
from dataclasses import astuple, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from thm3d.cache import kept
from thm3d.case import kinds
from thm3d.case.kinds import Kind
from thm3d.errors import shown

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
WITH_UNITS = "units go with an expression as {value: EXPRESSION, unit: UNIT}"
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*(.*?)\s*", re.DOTALL)
_FACTOR = r"\(?(?:[A-Za-z_%]+|1)(?:\^-?[0-9])?\)?"
_UNIT = re.compile(rf"{_FACTOR}(?:[ */]{_FACTOR}){{0,8}}")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SYMBOLS = str.maketrans({"µ": "u", "μ": "u", "·": " ", "⋅": " ", "−": "-", "º": "°", "℃": "°C"})
_SYMBOLS |= str.maketrans({"–": "-", "˚": "°", "\u2009": " ", "\u202f": " "})
_POWER_OF_TEN = re.compile(r"(?<=[0-9])\s*[×x*]\s*10(?:\^|\*\*|(?=[⁻⁰¹²³⁴-⁹]))(?=[-+⁻0-9⁰¹²³⁴-⁹])")
# Pint reads D as the debye, and yrs as a prefixed unit.
_ALIASES = {"D": "darcy", "mD": "millidarcy", "md": "millidarcy", "uD": "microdarcy"}
_ALIASES |= {"nD": "nanodarcy", "y": "year", "yrs": "year", "Ma": "megayear", "ka": "kiloyear"}
# Pint's barrel is a quarter smaller than the oil field's, and its C and F are electrical.
_ALIASES |= dict.fromkeys(("bbl", "bbls", "barrel", "barrels"), "oil_barrel")
_ALIASES |= {"C": "degC", "oC": "degC", "F": "degF"}
_ALIASES |= {"kbbl": "kilooil_barrel", "kbbls": "kilooil_barrel", "MMbbl": "megaoil_barrel"}
_ALIASES |= {"ky": "kiloyear", "My": "megayear"}
_SCALES = {"c": "degC", "celsius": "degC", "centigrade": "degC", "f": "degF", "fahrenheit": "degF"}
_SCALES |= {"k": "K", "kelvin": "K", "kelvins": "K", "r": "degR", "rankine": "degR"}
_DEGREES = re.compile(
    rf"(?:°|\bdeg(?:rees?|s)?)[\s._-]*({'|'.join(_SCALES)})(?![a-z_])", re.IGNORECASE
)
_CALENDAR = ("minute", "hour", "day", "week", "month", "year")
# With these, engineers write M or m for a thousand, or for a million.
_CUSTOMARY = ("oil_barrel", "cubic_foot", "foot", "pound", "british_thermal_unit")
_COMMON = (
    "Pa mPa kPa MPa GPa bar kbar atm psi m mm cm km ft s min h hour day days d year years yr "
    "K degC degF celsius kelvin mD darcy l kg J kJ MJ W mW kW MW N kN MN cP deg rad "
    "second seconds minute minutes hours week weeks month months"
).split()


@dataclass(frozen=True)
class Unit:
    """SI value = scale × number + offset."""

    scale: float = 1.0
    offset: float = 0.0
    other: bool = False  # it has the kind's second dimension


def plain_symbols(text: str) -> str:
    return text.translate(_SYMBOLS)


def parse_quantity(text: str, kind: Kind) -> tuple[float, Unit]:
    """The SI value of text such as "10 GPa", and its unit. Raises ValueError with a remedy."""
    match = _QUANTITY.fullmatch(_with_exponent(plain_symbols(text))) if len(text) < 200 else None
    if not match:
        raise ValueError(f"{shown(text)} is not a number; give {wanted(kind)}")
    if re.match(r",\s?[0-9]", match[2]):
        raise ValueError(f"{shown(text)} has a comma; use a decimal point, and no separators")
    if re.match(r"['’]?[0-9]{3}\b|\.[0-9]", match[2]):
        raise ValueError(f"{shown(text)} is not one number; use no thousands separators")
    if match[2] == "-" and (kind.unit or match.end(1) == match.start(2)):
        raise ValueError(f"{shown(text)} ends in a minus; put the sign before the number")
    if re.search(r" [-+] |^[*^]", match[2]):
        raise ValueError(f"{shown(text)} is neither a number nor an expression; {WITH_UNITS}")
    unit = parse_unit(match[2], kind, text)
    return float(match[1]) * unit.scale + unit.offset, unit


def _with_exponent(text: str) -> str:
    """1.5 × 10⁻¹⁵ as 1.5e-15."""
    return re.sub(
        "(?<=e)[⁻⁰¹²³⁴-⁹]+",
        lambda power: power[0].translate(_SUPERSCRIPTS),
        _POWER_OF_TEN.sub("e", text),
    )


def wanted(kind: Kind) -> str:
    return f"{kind.noun}, such as {kind.example}"


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str, kind: Kind, context: str | None = None) -> Unit:
    """The conversion from this unit to the kind's SI unit. Raises ValueError with a remedy."""
    if text.strip() in ("", "-", kind.unit):
        return Unit()

    def ask_pint() -> bytes:
        return json.dumps(astuple(_look_up(text, kind, context))).encode()

    # Pint takes as long to start as a small case takes to run.
    return Unit(*json.loads(kept("unit", (text, kind.unit, kind.other_unit, _rules()), ask_pint)))


@functools.cache
def _rules() -> tuple[bytes, str]:
    return Path(__file__).read_bytes(), metadata.version("pint")


def _look_up(text: str, kind: Kind, context: str | None) -> Unit:
    spelt = _spelling(text)
    if not _UNIT.fullmatch(spelt):
        raise ValueError(f"{shown(text)} is not a unit; give {wanted(kind)}")
    if unit := _conversion(spelt, kind, recase=False):
        return unit
    if unit := _conversion(spelt, kind, recase=True):
        return unit
    for known in kinds.NAMED:
        if _conversion(spelt, known, recase=False):
            raise ValueError(f"{shown(context or text)} is {known.noun}; give {wanted(kind)}")
    problem = "is not known" if _parsed(spelt) is None else "has the wrong dimension"
    raise ValueError(f"the unit {shown(text)} {problem}; give {wanted(kind)}")


def is_unit(text: str) -> bool:
    spelt = _spelling(text)
    return text in ("", "-") or bool(_UNIT.fullmatch(spelt) and _parsed(spelt) is not None)


def is_unit_of(text: str, kind: Kind) -> bool:
    try:
        parse_unit(text, kind)
    except ValueError:
        return False
    return text not in ("", "-")


def _spelling(text: str) -> str:
    text = plain_symbols(text).strip().replace("**", "^")
    text = re.sub("[⁻¹²³⁴]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?<=[A-Za-z])°", " °", text)
    text = _DEGREES.sub(lambda scale: _SCALES.get(scale[1].lower(), scale[0]), text)
    text = re.sub(r"(?<=[A-Za-z])(-?[0-9])", r"^\1", text.replace("°", "deg"))
    text = re.sub(r"\s*([*/^])\s*", r"\1", re.sub(r"\s+|(?<=[A-Za-z])[.-](?=[A-Za-z])", " ", text))
    # Engineers write W/mK, J/kg K and mPas, and mean W/(m K), J/(kg K) and mPa s.
    text = re.sub(r"/\(?(m|m\^2|kg)[ *]?(K|degC|C)\)?$", r"/\1/\2", text)
    text = re.sub(r"^(m?Pa)s$", r"\1 s", text)
    return "1" + text if text.startswith("/") else text


def _recased(word: re.Match[str]) -> str:
    if word[0] in _COMMON:
        return word[0]
    matches = [name for name in _COMMON if name.casefold() == word[0].casefold()]
    if len(matches) > 1:
        raise ValueError(f'"{word[0]}" could be {" or ".join(matches)}; write it in that case')
    return matches[0] if matches else word[0]


def _conversion(spelt: str, kind: Kind, *, recase: bool) -> Unit | None:
    spelt = re.sub("[A-Za-z_]+", _recased, spelt) if recase else spelt
    unit = _parsed(spelt)
    for target in (kind.unit, kind.other_unit):
        if unit is None or target is None or not unit.is_compatible_with(target):
            continue
        # To Pint an angle is a plain number, which would pass as a factor of any unit.
        if "radian" in str(_registry().get_root_units(unit)[1]) and target != "rad":
            continue
        for word, power in re.findall(r"([A-Za-z_]+)(\^-?[0-9])?", spelt):
            if remedy := _ambiguity(word, power):
                raise ValueError(f'"{word}{power}" is ambiguous; write {remedy}')
        try:
            zero, one = (_registry().Quantity(x, unit).to(target).magnitude for x in (0.0, 1.0))
        except (TypeError, ValueError, ArithmeticError):
            return None
        # Rounding undoes the cancellation in units with an offset.
        scale = float(f"{one - zero:.13g}") if zero else float(one)
        if math.isfinite(scale) and scale > 0:
            return Unit(scale, float(zero), target != kind.unit)
    return None


def _ambiguity(word: str, power: str) -> str | None:
    """What to write instead, if people mean other things by this word than Pint does."""
    registry = _registry()
    meant = registry.parse_unit_name(str(_parsed(word)))
    prefix, name, _ = min(meant, key=lambda parts: len(parts[1]), default=("", "", ""))
    if (name == "ton" and "short" not in word) or (prefix, name) == ("milli", "metric_ton"):
        return "t or short_ton, or Mt for a million tonnes"
    if name == "barrel" or (name in _CUSTOMARY and prefix in ("milli", "mega") and word[1] != "M"):
        return "the unit with no prefix"
    if (prefix, name) == ("milli", "gallon"):
        return "Mgal for a million gallons, or the unit with no prefix"
    if name in _CALENDAR and prefix and (name != "year" or prefix not in ("kilo", "mega", "giga")):
        return "Ma for a million years, or the unit with no prefix"
    if (prefix, name) == ("mega", "meter") and power:
        return "m^3 or m^2, with no prefix"
    return None


def _parsed(spelt: str) -> Any:
    named = "".join(_ALIASES.get(part, part) for part in re.split("([A-Za-z_]+)", spelt))
    try:
        unit = _registry().parse_units(named)
        return unit if unit.dimensionality is not None else None
    except Exception:  # Pint's parser lets many kinds of error through
        return None


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
