"""The part of the schema that describes the rock and its fluid."""

from typing import Annotated, Any

from pydantic import Field, Tag, model_validator

from thm3d.case import bedding as b
from thm3d.case import kinds as k
from thm3d.case.expressions import STATE
from thm3d.case.fields import Reader, Record, Tensor, either, folded_key, number, tensor, value
from thm3d.case.fluids import fluid_property, read_fluid_name, read_salinity
from thm3d.case.inelastic import Creep, Plasticity, Strength
from thm3d.case.staging import Staged
from thm3d.case.values import Formula, Value
from thm3d.errors import nearest


class Dispersivity(Record):
    """Flow adds these lengths, times the heat that it carries for each kelvin, to the conductivity."""

    along: Annotated[Value, value(k.DISPERSIVITY)]
    """Longitudinal: along the flow, whatever the bedding."""
    across: Annotated[Value, value(k.DISPERSIVITY)]
    """Transverse: in all directions square to the flow. Often a tenth of the other, or less."""

    @model_validator(mode="before")
    @classmethod
    def _needs_both(cls, raw: Any) -> Any:
        if not isinstance(raw, dict | cls):
            raise ValueError("give two lengths, as in {along: 10 m, across: 1 m}")
        return raw


class Coefficients(Staged):
    """A material in coefficient form, in any consistent units. Give what the chosen physics use."""

    a0: Annotated[Value, value(k.CAPACITY)] | None = None
    """Heat storage."""
    b0: Annotated[Value, value(k.COUPLING)] | None = None
    """Thermal expansion of the pore content."""
    c0: Annotated[Value, value(k.STORAGE)] | None = None
    """Fluid storage at constant strain."""
    alpha: Annotated[Value, value(k.NUMBER)] | None = None
    """Biot's coefficient."""
    beta: Annotated[Value, value(k.THERMAL_STRESS)] | None = None
    """Thermal stress coefficient."""
    cf: Annotated[Value, value(k.CAPACITY)] | None = None
    """Heat capacity of the moving fluid."""
    mu: Annotated[Value, value(k.STIFFNESS.positive())] | None = None
    """Shear modulus."""
    lam: Annotated[Value, value(k.STIFFNESS)] | None = Field(None, alias="lambda")
    """Lamé's first parameter; above -2 mu / 3."""
    K: Annotated[Tensor, tensor(k.MOBILITY.following(*STATE))] | None = None
    """Permeability over viscosity: a number, a diagonal or a full tensor. It may follow the state."""
    Theta: Annotated[Tensor, tensor(k.DIFFUSION.following(*STATE))] | None = None
    """Thermal conductivity: a number, a diagonal or a full tensor. It may follow the state."""
    dispersivity: Dispersivity | None = None
    """Thermal dispersion, with flow and heat."""


class Rock(Staged):
    """A material in physical form. Give what the chosen physics use."""

    bedding: b.Bedding | None = None
    """With it, the properties that say so may be given along and across the beds."""
    young_modulus: b.Modulus | None = None
    """Drained."""
    poisson_ratio: b.Ratio | None = None
    """Drained; above -1 and below 0.5, unless bedded. `across` is the contraction along the beds over the stretch across them, under a stress across them."""
    shear_modulus_across: Annotated[Value, value(k.MODULUS)] | None = None
    """Of bedded rock, in planes that contain the normal."""
    biot_coefficient: b.Fraction | None = None
    """From 0 to 1; usually at least the porosity."""
    porosity: Annotated[Value, value(k.POROSITY)] | None = None
    """From 0 to below 1."""
    permeability: b.Permeability | None = None
    """Intrinsic: a number, a diagonal or a full tensor. It may follow the state: `p`, `T`, `mean_effective_stress`, `volumetric_strain` and `plastic_strain`."""
    grain_density: Annotated[Value, value(k.DENSITY)] | None = None
    """Of the solid alone."""
    grain_specific_heat: Annotated[Value, value(k.SPECIFIC_HEAT)] | None = None
    """Of the solid alone."""
    thermal_conductivity: b.Conductivity | None = None
    """Of the saturated rock: a number, a diagonal or a full tensor. It may follow the state too."""
    dispersivity: Dispersivity | None = None
    """Thermal dispersion, with flow and heat."""
    linear_thermal_expansion: b.Expansion | None = None
    """Of the grains; a third of the volumetric one."""
    pore_compressibility: Annotated[Value, value(k.COMPRESSIBILITY)] | None = None
    """Without mechanics, storage is porosity × (this + the fluid's). By default, the moduli give the value for uniaxial strain."""
    plasticity: Plasticity | None = None
    """Yield on the effective stress."""
    creep: Creep | None = None
    strength: Strength | None = None
    """For the margins to failure alone; the rock stays elastic. By default, that of `plasticity`."""


def is_coefficient_form(raw: Any) -> bool:
    if not isinstance(raw, dict):
        return isinstance(raw, Coefficients)
    given = {str(key).casefold() for key in raw}
    return len(given & set(map(str.casefold, Coefficients.accepted()))) > len(
        given & set(Rock.accepted())
    )


class Fluid(Record):
    """A fluid of your own. Give what the chosen physics use."""

    density: Annotated[float | Formula, fluid_property(k.DENSITY, "p", "T")] | None = None
    """A number holds at the reference temperature and the mean initial pressure."""
    viscosity: Annotated[float | Formula, fluid_property(k.VISCOSITY, "p", "T")] | None = None
    """Dynamic."""
    specific_heat: Annotated[float | Formula, fluid_property(k.SPECIFIC_HEAT, "T")] | None = None
    compressibility: Annotated[float, number(k.COMPRESSIBILITY)] | None = None
    """Unless the density follows p."""
    volumetric_thermal_expansion: Annotated[float, number(k.EXPANSION)] | None = None
    """Unless the density follows T."""


_SALINITY = Reader(read_salinity, {"type": ["number", "string"], "x-holds": "a salinity"})


class Salt(Record):
    salinity: Annotated[float, _SALINITY]
    """A mass fraction up to 0.26, or with a unit: %, g/kg, ppm, mol/kg of water, or g/l, mg/l or mol/l of brine at 20 degC."""


class Brine(Record):
    """Sodium chloride in water, from 0 to 275 degC and up to 100 MPa."""

    brine: Salt
    """Its salinity is the same everywhere."""


def is_brine(raw: Any) -> bool:
    if not isinstance(raw, dict):
        return isinstance(raw, Brine)
    return any(nearest(folded_key(key), ("brine", "salinity")) for key in raw)


AnyFluid = Annotated[
    Annotated[str, Reader(read_fluid_name, {"enum": ["water"]}), Tag("~1")]
    | Annotated[
        Annotated[Brine, Tag("~1")] | Annotated[Fluid, Tag("~2")], either(is_brine), Tag("~2")
    ],
    either(lambda raw: isinstance(raw, str)),
]
