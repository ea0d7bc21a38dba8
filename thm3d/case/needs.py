"""The properties and initial values that a case must give: those that its physics and time use.

This reads the data as they are written, so that what is missing is reported with all other mistakes.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from thm3d.case.expressions import STATE, parse, variables
from thm3d.case.fields import Record, folded_key
from thm3d.case.materials import Coefficients, Fluid, Rock, is_brine, is_coefficient_form
from thm3d.case.schema import PHYSICS
from thm3d.case.yamlfile import Keys
from thm3d.errors import nearest

Reasons = dict[str, str]  # for each key, what uses it


def _entries(raw: Any) -> dict[str, Any]:
    if not isinstance(raw, Mapping):
        return {}
    return {folded_key(key): value for key, value in raw.items() if value is not None}


def _says(raw: Any, word: str) -> bool:
    return word in _entries(raw) or (isinstance(raw, str) and raw.strip().casefold() == word)


def _state_of(raw: Any, constants: Mapping[str, float]) -> set[str]:
    """What a fluid's property follows."""
    if "table" in _entries(raw):
        return {"T"}
    try:
        return variables(parse(str(_entries(raw).get("value", raw)), constants, STATE))
    except ValueError:
        return set()


def _reasons(*rules: tuple[object, str, str]) -> Reasons:
    """From (condition, keys, what uses them)."""
    return {key: user for applies, keys, user in rules[::-1] if applies for key in keys.split()}


class Needs:
    def __init__(self, data: Mapping[str, Any], constants: Mapping[str, float]) -> None:
        self._case = case = _entries(data)
        self._density = _state_of(_entries(case.get("fluid")).get("density"), constants)
        named = case.get("physics", list(PHYSICS))
        self._flow, self._heat, self._mechanics = (
            isinstance(named, list) and any(_says(each, name) for each in named) for name in PHYSICS
        )
        self._materials = case["materials"] if isinstance(case.get("materials"), dict) else {}
        self.physical = not all(map(is_coefficient_form, self._materials.values()))
        self._initial, prescribed = _entries(case.get("initial")), _entries(case.get("prescribed"))
        self._stores = not _says(case.get("time"), "steady")
        self._pressure_changes = self._flow or "pressure" in prescribed
        self._temperature_changes = self._heat or "temperature" in prescribed
        self._conducts = _says(self._initial.get("temperature"), "steady")
        self._weighs = self._mechanics and _says(self._initial.get("stress"), "lithostatic")
        heating = _entries(case.get("model")).get("mechanical_heating") is not False
        # The fluid's expansion couples the storage of fluid and that of heat.
        self._expands = self._stores and (
            (self._flow and self._temperature_changes)
            or (self._heat and self._pressure_changes and heating)
        )

    def missing(self) -> Iterator[tuple[Keys, str]]:
        for name, entry in self._materials.items():
            if is_coefficient_form(entry):
                yield from _lacking(("materials", name), entry, Coefficients, self._coefficients())
            elif isinstance(entry, dict | None):
                yield from _lacking(("materials", name), entry, Rock, self._rock(_entries(entry)))
        if isinstance(exact := self._case.get("exact"), dict):
            solved = {"displacement": self._mechanics, "pressure": self._flow}
            for key, wanted in (solved | {"temperature": self._heat}).items():
                if wanted and not nearest(key, _entries(exact)):
                    yield ("exact", key), "missing; this field is solved"
        if not self.physical:
            return
        fluid, wanted_of_fluid = self._case.get("fluid"), self._fluid()
        if fluid is None and wanted_of_fluid:
            yield ("fluid",), "missing; physical materials need a fluid, such as fluid: water"
        elif isinstance(fluid, dict) and not is_brine(fluid):
            yield from _lacking(("fluid",), fluid, Fluid, wanted_of_fluid)
        real = "brine" if is_brine(fluid) else "water" * isinstance(fluid, str)
        for key, user in self._state(real if wanted_of_fluid else "").items():
            if not nearest(key, self._initial):
                yield ("initial", key), f"missing; {user} needs it"

    def _coefficients(self) -> Reasons:
        return _reasons(
            (self._flow, "K", "flow"),
            (self._flow and self._stores, "c0", "flow in time"),
            (self._heat, "Theta", "heat"),
            (self._conducts, "Theta", "a steady initial temperature"),
            (self._heat and self._stores, "a0", "heat in time"),
            (self._heat and self._flow, "cf", "heat with flow"),
            (self._expands, "b0", "the coupling of pressure and temperature"),
            (self._mechanics, "mu lambda", "mechanics"),
            (self._mechanics and self._pressure_changes, "alpha", "mechanics under a pressure"),
            (self._mechanics and self._temperature_changes, "beta", "mechanics under heat"),
        )

    def _rock(self, entry: dict[str, Any]) -> Reasons:
        moduli = "young_modulus poisson_ratio"
        stores_fluid = self._flow and self._stores
        uniaxial = stores_fluid and not self._mechanics and "pore_compressibility" not in entry
        has_moduli = any(key in entry for key in moduli.split())
        bedded = any(
            _says(entry.get(key), side) for key in moduli.split() for side in ("along", "across")
        )
        judged = "pressure" in self._initial and ("plasticity" in entry or "strength" in entry)
        return _reasons(
            (self._flow, "permeability", "flow"),
            (stores_fluid, "porosity", "flow in time"),
            (uniaxial and not has_moduli, "pore_compressibility", "flow in time"),
            (uniaxial and has_moduli, moduli + " biot_coefficient", "storage from the moduli"),
            (self._heat, "thermal_conductivity", "heat"),
            (self._conducts, "thermal_conductivity", "a steady initial temperature"),
            (self._heat and self._stores, "porosity grain_density grain_specific_heat", "heat in time"),
            (self._mechanics, moduli, "mechanics"),
            (self._mechanics and bedded, "shear_modulus_across", "mechanics with bedded moduli"),
            (self._mechanics and self._pressure_changes, "biot_coefficient", "mechanics under a pressure"),
            (self._mechanics and judged, "biot_coefficient", "a strength under a pore pressure"),
            (self._mechanics and self._temperature_changes, "linear_thermal_expansion", "mechanics under heat"),
            (self._weighs, "porosity grain_density", "a lithostatic stress"),
        )  # fmt: skip

    def _fluid(self) -> Reasons:
        wet = any(_entries(entry).get("porosity") != 0 for entry in self._materials.values())
        faults = map(_entries, _entries(self._case.get("faults")).values())
        wet |= any("aperture" in own and own.get("porosity") != 0 for own in faults)
        gravity = self._case.get("gravity")
        sinks = self._flow and isinstance(gravity, list) and any(gravity)
        buoyant = sinks and _entries(self._case.get("model")).get("buoyancy") is not False
        expansion = "volumetric_thermal_expansion"
        reasons = _reasons(
            (self._flow, "viscosity", "flow"),
            (self._flow and self._stores and wet, "compressibility", "flow in time"),
            (self._heat and self._flow, "density specific_heat", "heat with flow"),
            (self._heat and self._stores and wet, "density specific_heat", "heat in time"),
            (self._expands and wet, expansion, "the coupling of pressure and temperature"),
            (buoyant and self._temperature_changes, expansion, "buoyancy"),
            (sinks or _says(self._initial.get("pressure"), "hydrostatic"), "density", "gravity"),
            (self._weighs and wet, "density", "a lithostatic stress"),
        )
        implied = {"compressibility": "p", expansion: "T"}
        return {key: user for key, user in reasons.items() if implied.get(key) not in self._density}

    def _state(self, real_fluid: str) -> Reasons:
        """Only a steady field that acts on nothing needs no initial value."""
        entries = [_entries(each) for each in _entries(self._case.get("boundaries")).values()]
        entries += [{"pressure": _entries(each.get("leakage")).get("ambient")} for each in entries]
        held = " ".join(
            key
            for key, solved in (("pressure", self._flow), ("temperature", self._heat))
            if solved and any(_says(each.get(key), "initial") for each in entries)
        )
        remembered = self._stores or self._mechanics
        return _reasons(
            (self._pressure_changes and remembered, "pressure", "a case in physical form"),
            (self._temperature_changes and (remembered or self._flow), "temperature", "a case in physical form"),
            (real_fluid, "pressure temperature", real_fluid),
            (True, held, "a boundary that holds it"),
        )  # fmt: skip


def _lacking(
    keys: Keys, raw: Any, record: type[Record], wanted: Reasons
) -> Iterator[tuple[Keys, str]]:
    """A key that is only misspelt has a message of its own."""
    given = _entries(raw).keys()
    unknown = given - set(map(str.casefold, record.accepted()))
    for key in record.accepted():
        if key in wanted and key.casefold() not in given and not nearest(key, unknown):
            yield (*keys, key), f"missing; {wanted[key]} needs it"
