"""Rules for the properties of rock and fluid that need no mesh."""

from collections.abc import Iterator

import numpy as np

from thm3d.case.bedding import Bedded, Bedding, fabric_keys, sides
from thm3d.case.following import fluid_formulas, formulas, rock_key, rock_state
from thm3d.case.materials import Rock
from thm3d.case.schema import Hydrostatic, Settings
from thm3d.case.yamlfile import Keys
from thm3d.laws.bedding import UNSTABLE, is_stable

Findings = Iterator[tuple[Keys, str]]
_FIELDS = {"p": ("pressure", "flow"), "T": ("temperature", "heat")}


def material_mistakes(case: Settings) -> Findings:
    for name, entry in case.materials.items():
        if isinstance(entry, Rock):
            yield from ((("materials", name, *keys), cause) for keys, cause in _rock(case, entry))
        if entry.dispersivity and case.exact:
            yield ("materials", name, "dispersivity"), "an exact solution cannot go with this"
        for physics in (each for each in ("flow", "heat") if rock_state(case, each)):
            key = rock_key(case, physics)
            used = {own for formula in formulas(getattr(entry, key, None)) for own in formula.state}
            yield from ((("materials", name, key), cause) for cause in _state(case, used, physics))
    yield from _fluid(case)


def _state(case: Settings, used: set[str], physics: str) -> Iterator[str]:
    """Names that this case gives no meaning."""
    if used and case.exact:
        yield "an exact solution needs properties that do not follow the state"
    for name in sorted(used - {"p", "T"}) if "mechanics" not in case.physics else ():
        yield f"{name} needs mechanics among the physics; without it, a property may follow p and T"
    for name, (field, solver) in _FIELDS.items():
        known = getattr(case.initial, field) or getattr(case.prescribed, field)
        if name in used and not known and solver not in case.physics:
            yield f"{name} is the {field}, which this case neither solves nor gives; add {solver} to physics, or give initial.{field}"
    effective = "mean_effective_stress" in used
    if effective and "mechanics" in case.physics and case.initial.pressure:
        keys = "biot_coefficient" if case.physical else "alpha"
        if not all(getattr(entry, keys, None) for entry in case.materials.values()):
            yield f"mean_effective_stress needs every material's {keys}"
    if physics == "heat" and case.initial.temperature == "steady":
        if effective or ("p" in used and isinstance(case.initial.pressure, Hydrostatic)):
            yield "a steady initial temperature is found before the stress and a hydrostatic pressure, so this cannot follow them; give the initial temperature as a value"


def _fluid(case: Settings) -> Findings:
    for key, formula in fluid_formulas(case).items():
        if case.exact:
            yield ("fluid", key), "an exact solution needs constant fluid properties"
        for name in sorted(formula.state):
            if not getattr(case.initial, field := _FIELDS[name][0]):
                yield (
                    ("initial", field),
                    f"missing; fluid.{key} follows it, and needs a reference state",
                )
            slope = "compressibility" if name == "p" else "volumetric_thermal_expansion"
            if key == "density" and getattr(case.fluid, slope) is not None:
                yield (
                    ("fluid", slope),
                    f"the density follows {name}, which already says this; remove it",
                )


def _rock(case: Settings, rock: Rock) -> Findings:
    bedded = [key for key, given in rock if isinstance(given, Bedded)] + fabric_keys(rock)
    if rock.bedding:
        yield from _bedding(rock.bedding)
    elif bedded:
        yield (
            (bedded[0],),
            "this needs bedding, such as bedding: {dip: 20 deg, dip_direction: 90 deg}",
        )
    if case.exact and "mechanics" in case.physics:
        for key in fabric_keys(rock)[:1]:
            yield (key,), "an exact solution needs a solid that is the same in all directions"
    moduli = [*sides(rock.young_modulus), *sides(rock.poisson_ratio)]
    spans = [each.span for each in moduli if each and each.span and not each.varies_in_time]
    if len(spans) == len(moduli) and fabric_keys(rock):
        along, across, *ratios = np.array(spans)
        if not is_stable((along, across), (ratios[0], ratios[1])).all():
            yield ("poisson_ratio",), UNSTABLE


def _bedding(bedding: Bedding) -> Findings:
    if bool(bedding.normal) == bool(bedding.dip) or (bedding.normal and bedding.dip_direction):
        yield ("bedding",), "give either normal, or dip and dip_direction"
    if isinstance(bedding.normal, tuple) and all(each.span == (0, 0) for each in bedding.normal):
        yield ("bedding", "normal"), "this is zero, and so has no direction"
