"""The part of the schema that says how rock yields and creeps."""

from dataclasses import dataclass
from math import degrees, inf, pi
from typing import Annotated

from thm3d.case import kinds as k
from thm3d.case.fields import Record, value, word
from thm3d.case.values import Value


@dataclass(frozen=True)
class _Acute(k.Kind):
    """An angle whose unit is easily forgotten."""

    def objection(self, least: float, most: float) -> str | None:
        if pi / 2 <= most < inf:
            return (
                f"is {degrees(most):.4g} deg, but must be below 90 deg; "
                "a plain number is in radians, so give the unit, as in 30 deg"
            )
        return super().objection(least, most)


_ANGLE = _Acute("an angle", "rad", "30 deg", low=0, high=pi / 2, open_high=True)
_STRAIN_RATE = k.Kind("a strain rate", "1/s", "1e-10 1/s or 0.18 1/day").not_negative()
_MOLAR_ENERGY = k.Kind("an energy per mole", "J/mol", "54 kJ/mol").not_negative().usually(1e3, 1e6)
_VISCOSITY = k.Kind("a viscosity", "Pa s", "1e18 Pa s or 4e7 MPa day").positive().usually(1e6, inf)
_EXPONENT = k.Kind("a plain number", "", "5", low=1).usually(1, 12)

Stress = Annotated[Value, value(k.PRESSURE.not_negative())]
Pressure = Annotated[Value, value(k.PRESSURE.positive())]
Angle = Annotated[Value, value(_ANGLE)]
Slope = Annotated[Value, value(k.NUMBER.positive().usually(0, 0.5))]
Viscosity = Annotated[Value, value(_VISCOSITY)]

_FRICTIONAL = ("cohesion", "friction_angle"), ("dilation_angle", "tensile_strength", "hardening")
# For each model, the keys that it needs and those that it may have.
PLASTICITY_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "mohr_coulomb": _FRICTIONAL,
    "drucker_prager": _FRICTIONAL,
    "cam_clay": (
        (
            "critical_state_slope",
            "compression_slope",
            "swelling_slope",
            "preconsolidation_pressure",
        ),
        (),
    ),
}
CREEP_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "power_law": (("rate", "stress", "exponent"), ("activation_energy",)),
    "burgers": (("viscosity",), ("kelvin_modulus", "kelvin_viscosity")),
}


class Strength(Record):
    """Mohr-Coulomb's envelope, on the effective stress. Values may vary in space, but not in time."""

    cohesion: Stress | None = None
    """The shear strength at no effective normal stress."""
    friction_angle: Angle | None = None
    """Such as `30 deg`; a plain number is in radians."""
    tensile_strength: Stress | None = None
    """By default, and at most, the envelope's apex: cohesion / tan(friction_angle)."""


class Plasticity(Strength):
    """Yield on the effective stress. Values may vary in space, but not in time."""

    model: Annotated[str, word(*PLASTICITY_KEYS)]
    """`mohr_coulomb` and `drucker_prager` need `cohesion` and `friction_angle`; the cone passes through the corners of triaxial compression. `cam_clay` needs the last four keys, and no others."""
    tensile_strength: Stress | None = None
    """It bounds the greatest principal stress of `mohr_coulomb`, but the mean stress of `drucker_prager`. By default, and at most, it is the apex: cohesion / tan(friction_angle)."""
    dilation_angle: Angle | None = None
    """From 0, the default, at which shear keeps the volume, up to the friction angle."""
    hardening: Annotated[Value, value(k.PRESSURE.not_negative().usually(0, 1e12))] | None = None
    """The rise of the strength q in triaxial compression, at a fixed mean stress, per equivalent plastic strain. It raises the cohesion; 0 by default."""
    critical_state_slope: Annotated[Value, value(k.NUMBER.positive().usually(0.3, 3))] | None = None
    """Cam-clay's M: q / p at the critical state."""
    compression_slope: Slope | None = None
    """Volumetric strain per ln p in virgin compression: λ / (1 + void ratio)."""
    swelling_slope: Slope | None = None
    """The same in unloading, κ / (1 + void ratio). The bulk modulus is p over this; the moduli give only the shear modulus."""
    preconsolidation_pressure: Pressure | None = None
    """The mean effective pressure at which the clay first yields without shear; positive."""


class Creep(Record):
    """Creep in shear, at constant volume. Values may vary in space, but not in time."""

    model: Annotated[str, word(*CREEP_KEYS)]
    """With `power_law`, the equivalent strain grows at rate × exp(-activation_energy / RT) × (Mises stress / stress)^exponent. `burgers` takes the last three keys."""
    rate: Annotated[Value, value(_STRAIN_RATE)] | None = None
    """The factor of the power law."""
    stress: Pressure | None = None
    """The Mises stress to which `rate` refers, often 1 MPa."""
    exponent: Annotated[Value, value(_EXPONENT)] | None = None
    """At least 1."""
    activation_energy: Annotated[Value, value(_MOLAR_ENERGY)] | None = None
    """Without it, creep does not depend on the temperature."""
    viscosity: Viscosity | None = None
    """Of steady creep: shear stress over the rate of engineering shear strain."""
    kelvin_modulus: Annotated[Value, value(k.MODULUS)] | None = None
    """The shear modulus of transient creep. Without it and `kelvin_viscosity`, the body is Maxwell's."""
    kelvin_viscosity: Viscosity | None = None
    """Transient creep fades in the time kelvin_viscosity / kelvin_modulus."""
