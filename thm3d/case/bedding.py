"""The part of the schema that gives the bedding, and properties along and across it."""

from dataclasses import replace
from math import pi
from typing import Annotated, Any

from pydantic import Tag

from thm3d.case import kinds as k
from thm3d.case.expressions import STATE
from thm3d.case.fields import Record, Tensor, either, folded_key, tensor, value, vector
from thm3d.case.values import Context, MeshField, Value, parse_value

_PERMEABILITY, _CONDUCTIVITY = (kind.following(*STATE) for kind in (k.PERMEABILITY, k.CONDUCTIVITY))
_SLACK = 1.0001
_DIP = replace(k.ANGLE, low=-pi * _SLACK, high=pi * _SLACK).usually(-1.571, 1.571)
_AZIMUTH = replace(k.ANGLE, low=-2 * pi * _SLACK, high=2 * pi * _SLACK)
_VECTOR = vector(k.NUMBER)


def _read_normal(raw: Any, context: Context) -> Any:
    if isinstance(raw, dict) and isinstance(
        found := parse_value(raw, k.NUMBER, context), MeshField
    ):
        return found
    return _VECTOR.read(raw, context)


_NORMAL = replace(_VECTOR, read=_read_normal, json=_VECTOR.json | {"type": ["array", "object"]})


class Bedding(Record):
    """The planes in which the rock is isotropic. Give `normal`, or `dip` and `dip_direction`."""

    normal: Annotated[tuple[Value, ...] | MeshField, _NORMAL] | None = None
    """Of any length and either sign. It may be one field of the mesh, `{field: NAME}`."""
    dip: Annotated[Value, value(_DIP)] | None = None
    """Down from the horizontal. A 2D mesh counts as a vertical section."""
    dip_direction: Annotated[Value, value(_AZIMUTH)] | None = None
    """In which the beds descend: clockwise from north (y), seen from above. In 2D, by default along the first axis."""


class Bedded(Record):
    """A value along the bedding, and one across it."""

    along: Annotated[Value, value(k.NUMBER)]
    across: Annotated[Value, value(k.NUMBER)]


class BeddedModulus(Bedded):
    along: Annotated[Value, value(k.MODULUS)]
    across: Annotated[Value, value(k.MODULUS)]


class BeddedRatio(Bedded):
    along: Annotated[Value, value(replace(k.POISSON_RATIO, high=1))]


class BeddedFraction(Bedded):
    along: Annotated[Value, value(k.FRACTION)]
    across: Annotated[Value, value(k.FRACTION)]


class BeddedExpansion(Bedded):
    along: Annotated[Value, value(k.EXPANSION)]
    across: Annotated[Value, value(k.EXPANSION)]


class BeddedPermeability(Bedded):
    along: Annotated[Value, value(_PERMEABILITY.positive())]
    across: Annotated[Value, value(_PERMEABILITY.positive())]


class BeddedConductivity(Bedded):
    along: Annotated[Value, value(_CONDUCTIVITY.positive())]
    across: Annotated[Value, value(_CONDUCTIVITY.positive())]


def _is_bedded(raw: Any) -> bool:
    if isinstance(raw, dict):
        return any(folded_key(key) in Bedded.model_fields for key in raw)
    return isinstance(raw, Bedded)


_FIRST, _SECOND, _EITHER = Tag("~1"), Tag("~2"), either(_is_bedded)
Modulus = Annotated[
    Annotated[BeddedModulus, _FIRST] | Annotated[Value, value(k.MODULUS), _SECOND], _EITHER
]
Ratio = Annotated[
    Annotated[BeddedRatio, _FIRST] | Annotated[Value, value(k.POISSON_RATIO), _SECOND], _EITHER
]
Fraction = Annotated[
    Annotated[BeddedFraction, _FIRST] | Annotated[Value, value(k.FRACTION), _SECOND], _EITHER
]
Expansion = Annotated[
    Annotated[BeddedExpansion, _FIRST] | Annotated[Value, value(k.EXPANSION), _SECOND], _EITHER
]
Permeability = Annotated[
    Annotated[BeddedPermeability, _FIRST] | Annotated[Tensor, tensor(_PERMEABILITY), _SECOND],
    _EITHER,
]
Conductivity = Annotated[
    Annotated[BeddedConductivity, _FIRST] | Annotated[Tensor, tensor(_CONDUCTIVITY), _SECOND],
    _EITHER,
]

# The properties that make up the stress.
FABRIC = ("young_modulus", "poisson_ratio", "biot_coefficient", "linear_thermal_expansion")


def fabric_keys(material: Record) -> list[str]:
    """The keys that make a material's stress depend on the direction."""
    keys = [key for key in FABRIC if isinstance(getattr(material, key, None), Bedded)]
    return keys + ["shear_modulus_across"] * bool(getattr(material, "shear_modulus_across", None))


def sides(given: Any) -> tuple[Any, Any]:
    """Along and across the bedding; one value stands for both."""
    return (given.along, given.across) if isinstance(given, Bedded) else (given, given)
