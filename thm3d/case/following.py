"""Which properties of a case follow the state, and are used."""

from collections.abc import Iterator
from typing import Any

from thm3d.case.bedding import Bedded
from thm3d.case.materials import Fluid
from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.case.values import Formula

_KEYS = {"flow": ("permeability", "K"), "heat": ("thermal_conductivity", "Theta")}


def formulas(given: Any) -> Iterator[Formula]:
    """The parts of a property, in any of its forms, that follow the state."""
    if isinstance(given, Formula) and given.state:
        yield given
    for part in (given.along, given.across) if isinstance(given, Bedded) else ():
        yield from formulas(part)
    for part in given if isinstance(given, tuple) else ():
        yield from formulas(part)


def rock_key(case: Settings, physics: str) -> str:
    """The key of the tensor by which "flow" or "heat" diffuses."""
    return _KEYS[physics][not case.physical]


def rock_state(case: Settings, physics: str) -> set[str]:
    """The names that this tensor follows, in any material."""
    if physics not in case.physics and (physics, case.initial.temperature) != ("heat", "steady"):
        return set()
    given = (getattr(entry, rock_key(case, physics), None) for entry in case.materials.values())
    return {name for each in given for formula in formulas(each) for name in formula.state}


def fluid_formulas(case: Settings) -> dict[str, Formula]:
    flows, weighs = "flow" in case.physics, any(case.gravity or ())
    warms = "heat" in case.physics and (flows or isinstance(case.time, Time))
    used = {"viscosity": flows, "specific_heat": warms, "density": flows or warms or weighs}
    given = case.fluid if isinstance(case.fluid, Fluid) else ()
    return {key: own for key, own in given if isinstance(own, Formula) and used[key]}


def mobility_varies(case: Settings) -> bool:
    """Whether the ease with which fluid flows follows the state."""
    follows = case.real_fluid or fluid_formulas(case) or rock_state(case, "flow")
    return "flow" in case.physics and bool(follows)


def wells_are_eased(case: Settings) -> bool:
    """Whether the mobility at their walls needs more than that of their discs. Real water's does not."""
    own = (formula.state for key, formula in fluid_formulas(case).items() if key != "specific_heat")
    return bool(case.wells) and bool(rock_state(case, "flow") or any("p" in each for each in own))
