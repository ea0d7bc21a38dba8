"""Liquid water by IAPWS-95, tabulated once from CoolProp."""

import functools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats

FREEZING, HOTTEST, HIGHEST_PRESSURE = 273.15, 623.15, 2e8
PROPERTIES = ("density", "viscosity", "specific_heat", "compressibility", "expansion")
_KELVIN, _PASCAL = 0.25, 1e6  # spacing of the table


@dataclass(frozen=True)
class WaterTable:
    temperatures: Floats
    values: Floats  # (temperature, pressure, property)
    boiling_pressures: Floats

    def at(self, p: Floats, T: Floats) -> Floats:
        """(*shape, property), bilinear. Outside the table its edge holds."""
        rows, columns, _ = self.values.shape
        x = np.clip((np.nan_to_num(T) - FREEZING) / _KELVIN, 0, rows - 1.000001)
        y = np.clip(np.nan_to_num(p) / _PASCAL, 0, columns - 1.000001)
        i, j = x.astype(int), y.astype(int)
        s, r = (x - i)[..., None], (y - j)[..., None]
        flat, at = self.values.reshape(rows * columns, -1), i * columns + j
        corners = [np.take(flat, at + step, axis=0) for step in (0, 1, columns, columns + 1)]
        low, high = (
            corners[0] + r * (corners[1] - corners[0]),
            corners[2] + r * (corners[3] - corners[2]),
        )
        return np.asarray(low + s * (high - low))

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        """The first state that is not liquid water within the table, and why."""
        boiling = np.interp(T, self.temperatures, self.boiling_pressures)
        for wrong, cause in (
            (T < FREEZING - 1e-3, "would freeze"),
            (T > HOTTEST, "would be above 350 degC, near its critical point"),
            (p < boiling, "would boil"),
            (p > HIGHEST_PRESSURE, "would be above 200 MPa"),
        ):
            for i in np.flatnonzero(wrong)[:1]:
                return int(
                    i
                ), f"the water {cause} at {T[i] - 273.15:.4g} degC and {p[i] / 1e6:.4g} MPa"
        return None


@functools.cache
def water_table() -> WaterTable:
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
            samples.append(
                [
                    state.rhomass(),
                    state.viscosity(),
                    state.cpmass(),
                    state.isothermal_compressibility(),
                    state.isobaric_expansion_coefficient(),
                ]
            )
        # One spacing of superheated liquid keeps the interpolation true right up to boiling.
        rows.append(CubicSpline(liquid, samples)(np.maximum(fine_pressures, liquid[0] - _PASCAL)))
    fine = np.arange(FREEZING, HOTTEST + _KELVIN / 2, _KELVIN)
    return WaterTable(
        fine,
        CubicSpline(temperatures, rows)(fine),
        np.exp(CubicSpline(temperatures, np.log(boiling))(fine)),
    )
