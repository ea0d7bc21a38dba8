"""Liquid water by IAPWS-95, tabulated from CoolProp and kept in the cache."""

import functools
import io
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.cache import kept
from thm3d.compiler import routines

FREEZING, HOTTEST, HIGHEST_PRESSURE = 273.15, 623.15, 2e8
_COOLPROP = {
    "density": "rhomass",
    "viscosity": "viscosity",
    "specific_heat": "cpmass",
    "compressibility": "isothermal_compressibility",
    "expansion": "isobaric_expansion_coefficient",
    "enthalpy": "hmass",
}
_KELVIN, _PASCAL = 0.25, 1e6  # spacing of the table
# Contents go on along their slope outside the table, so that an iterate there still stores
# something: for this many kelvin and pascals, within which the density stays positive.
_REACH = {"density": (40.0, 1e8), "enthalpy": (1e5, 1e8)}


@dataclass(frozen=True)
class WaterTable:
    temperatures: Floats
    values: dict[str, Floats]  # (temperature, pressure)
    boiling_pressures: Floats

    def at(self, p: Floats, T: Floats, *names: str) -> list[Floats]:
        """Bilinear. Outside the table its edge holds, but for the density and the enthalpy."""
        if np.ndim(p) == np.ndim(T) == 0:
            return [self._at_one(float(p), float(T), name) for name in names]
        if np.shape(p) != np.shape(T) and np.ndim(p):
            p, T = np.broadcast_arrays(p, T)
        states = np.ascontiguousarray(p, float), int(np.ndim(p) > 0), np.ascontiguousarray(T, float)
        found = [np.empty(np.shape(T)) for _ in names]
        for name, values in zip(names, found, strict=True):
            table = np.ascontiguousarray(self.values[name])
            routines("laws/lookup.c").call(
                "look_up", values.size, *states, *table.shape, table,
                FREEZING, _KELVIN, _PASCAL, *_REACH.get(name, (0, 0)), values,
            )  # fmt: skip
        return found

    def _at_one(self, p: float, T: float, name: str) -> Any:
        """The same without NumPy's overhead, as wells ask for thousands of single states."""
        values, (kelvin, pascal) = self.values[name], _REACH.get(name, (0, 0))
        x, y = (T - FREEZING) / _KELVIN, p / _PASCAL
        i, j = int(min(max(0, x), values.shape[0] - 2)), int(min(max(0, y), values.shape[1] - 2))
        s = min(max(x - i, -kelvin / _KELVIN), 1 + kelvin / _KELVIN)
        r = min(max(y - j, -pascal / _PASCAL), 1 + pascal / _PASCAL)
        (a, b), (c, d) = values[i : i + 2, j : j + 2].tolist()
        low = a + r * (b - a)
        return np.float64(low + s * (c + r * (d - c) - low))

    @property
    def pressures(self) -> Floats:
        return _PASCAL * np.arange(self.values["density"].shape[1], dtype=float)

    def _boils(self, p: Floats, T: Floats) -> Bools:
        return np.asarray(p < np.interp(T, self.temperatures, self.boiling_pressures))

    def _limits(self, p: Floats, T: Floats) -> list[tuple[Bools, str]]:
        return [
            (T < FREEZING - 1e-3, "water would freeze"),
            (T > HOTTEST, "water would be above 350 degC, near its critical point"),
            (self._boils(p, T), "water would boil"),
            (p > HIGHEST_PRESSURE, "water would be above 200 MPa"),
        ]

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        """The first state that is not liquid within the table, and why."""
        for wrong, cause in self._limits(p, T):
            for i in np.flatnonzero(wrong)[:1]:
                return int(i), f"the {cause} at {T[i] - 273.15:.4g} degC and {p[i] / 1e6:.4g} MPa"
        return None


@functools.cache
def water_table() -> WaterTable:
    key = (Path(__file__).read_bytes(), metadata.version("CoolProp"))
    stream = io.BytesIO(kept("water", key, _tabulate))
    temperatures, values, boiling = (np.load(stream) for _ in range(3))
    return WaterTable(temperatures, dict(zip(_COOLPROP, values, strict=True)), boiling)


def _tabulate() -> bytes:
    import CoolProp
    from scipy.interpolate import CubicSpline

    state = CoolProp.AbstractState("HEOS", "Water")
    temperatures = np.linspace(FREEZING + 0.02, HOTTEST, 141)
    pressures = HIGHEST_PRESSURE * np.linspace(0, 1, 21) ** 2
    fine_pressures = np.arange(0, HIGHEST_PRESSURE + 1, _PASCAL)
    rows, boiling = [], []
    for T in temperatures:
        state.unspecify_phase()
        state.update(CoolProp.QT_INPUTS, 0, T)
        boiling.append(state.p())
        state.specify_phase(CoolProp.iphase_liquid)
        liquid = 1.001 * boiling[-1] + pressures
        samples = []
        for p in liquid:
            state.update(CoolProp.PT_INPUTS, p, T)
            samples.append([getattr(state, call)() for call in _COOLPROP.values()])
        # One spacing of superheated liquid keeps the interpolation true right up to boiling.
        spline, known = (
            CubicSpline(liquid, samples),
            np.maximum(fine_pressures, liquid[0] - _PASCAL),
        )
        slopes = spline(known, 1) * [name in _REACH for name in _COOLPROP]
        rows.append(spline(known) + slopes * (fine_pressures - known)[:, None])
    fine = np.arange(FREEZING, HOTTEST + _KELVIN / 2, _KELVIN)
    values = np.moveaxis(CubicSpline(temperatures, rows)(fine), -1, 0).copy()
    stream = io.BytesIO()
    for array in (fine, values, np.exp(CubicSpline(temperatures, np.log(boiling))(fine))):
        np.save(stream, array)
    return stream.getvalue()
