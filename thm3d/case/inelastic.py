"""The part of the schema that says how rock yields and creeps."""

from typing import Annotated

from thm3d.case import kinds as k
from thm3d.case.fields import Record, value, word
from thm3d.case.values import Value

Stress = Annotated[Value, value(k.PRESSURE.not_negative())]
Angle = Annotated[Value, value(k.ANGLE)]
Positive = Annotated[Value, value(k.NUMBER.positive())]


class Strength(Record):
    cohesion: Stress | None = None
    friction_angle: Angle | None = None
    tensile_strength: Stress | None = None


class Plasticity(Strength):
    model: Annotated[str, word("mohr_coulomb", "drucker_prager", "cam_clay")]


class Creep(Record):
    model: Annotated[str, word("power_law", "burgers")]
