"""The entries of `faults`, and the rules that join their keys."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

from thm3d.case import kinds as k
from thm3d.case.entries import Selection
from thm3d.case.fields import value
from thm3d.case.values import Value

_FRICTION = k.NUMBER.not_negative().usually(0, 5)
_DILATION = replace(k.ANGLE, low=0, high=1.5)
_FORMS = {
    "permeability": "K",
    "permeability_across": "K_across",
    "thermal_conductivity": "Theta",
    "porosity": None,
}
_NEEDS = {
    "aperture": (*_FORMS, "K", "K_across", "Theta"),
    "friction": ("cohesion", "dilation_angle", "residual_friction", "weakening_distance"),
    "weakening_distance": ("residual_friction",),
    "residual_friction": ("weakening_distance",),
}
_LASTING = ("aperture", "porosity", "dilation_angle", "normal_stiffness", "shear_stiffness")


class Fault(Selection):
    """Interior facets. With an `aperture` they carry fluid and heat. With a `friction` or a stiffness they can move; otherwise they are welded."""

    aperture: Annotated[Value, value(k.LENGTH.positive())] | None = None
    """Hydraulic, in the initial state; opening adds to it."""
    permeability: (
        Annotated[Value | Literal["cubic"], value(k.PERMEABILITY.positive(), "cubic")] | None
    ) = None
    """Along the fault; `cubic` is aperture²/12. By default `permeability_across`, or else `cubic`."""
    permeability_across: Annotated[Value, value(k.PERMEABILITY.positive())] | None = None
    """By default, that along it."""
    K: Annotated[Value, value(k.MOBILITY.positive())] | None = None
    """In coefficient form: permeability over viscosity, along the fault."""
    K_across: Annotated[Value, value(k.MOBILITY.positive())] | None = None
    """By default, `K`."""
    porosity: Annotated[Value, value(k.FRACTION)] | None = None
    """Of the filling; by default it is all fluid."""
    thermal_conductivity: Annotated[Value, value(k.CONDUCTIVITY.positive())] | None = None
    """Of the filling; by default, that of the rock beside it."""
    Theta: Annotated[Value, value(k.DIFFUSION.positive())] | None = None
    """The same, in coefficient form."""
    friction: Annotated[Value, value(_FRICTION)] | None = None
    """Coulomb's coefficient. With it the fault slips, and opens under tension."""
    cohesion: Annotated[Value, value(k.PRESSURE.not_negative())] | None = None
    """The shear strength at no effective normal stress. It gives no tensile strength."""
    dilation_angle: Annotated[Value, value(_DILATION)] | None = None
    """The fault opens by its tangent times the slip."""
    biot_coefficient: Annotated[Value, value(k.FRACTION)] | None = None
    """The share of the fault's pressure that pushes its walls apart; 1 by default."""
    residual_friction: Annotated[Value, value(_FRICTION)] | None = None
    """Friction falls linearly to this, over `weakening_distance`."""
    weakening_distance: Annotated[Value, value(k.LENGTH.positive())] | None = None
    """Of slip, counted in all directions."""
    normal_stiffness: Annotated[Value, value(k.JOINT_STIFFNESS)] | None = None
    """Per area; rigid unless given."""
    shear_stiffness: Annotated[Value, value(k.JOINT_STIFFNESS)] | None = None
    """Per area; rigid unless given."""

    @property
    def moves(self) -> bool:
        return bool(self.friction or self.normal_stiffness or self.shear_stiffness)


def fault_mistakes(
    fault: Fault, physics: Sequence[str], *, physical: bool
) -> Iterator[tuple[str, str]]:
    """Keys, and what is wrong with them."""
    given = {key for key, own in fault if own is not None}
    for own, other in _FORMS.items():
        if physical and other and other in given:
            yield other, f"this is for materials in coefficient form; give {own}"
        elif not physical and own in given:
            yield own, "this is for materials in physical form" + f"; give {other}" * bool(other)
    for needed, users in _NEEDS.items():
        if needed not in given and (user := next(filter(given.__contains__, users), None)):
            yield needed, f"missing; {user} needs it"
    conducts = given & {"K", "K_across", "permeability", "permeability_across"}
    if "flow" in physics and fault.aperture and not physical and not conducts:
        yield "K", "missing; flow needs it"
    for key in _LASTING:
        if key in given and getattr(fault, key).varies_in_time:
            yield key, "this cannot change in time"
