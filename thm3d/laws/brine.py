"""Sodium chloride brine: the table of water, and what published correlations say that salt does to it.

The specific heat is a correlation at one pressure only. At the others it follows from the density, and
the enthalpy from both, so that all agree with each other as water's do.
"""

import functools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.laws.water import FREEZING, WaterTable, water_table

SALT, WATER = 0.0584428, 0.018015268  # kg/mol
# What the correlations of density and viscosity share. Halite saturates at 26.3 % at 0 degC, and at
# more when warmer, so none is ever deposited.
SALTIEST, HOTTEST, HIGHEST_PRESSURE = 0.26, 548.15, 1e8
_ANCHOR = 1e7  # the pressure at which Driesner's is used: water is liquid there, however hot
_MILD = 393.15  # Laliberté's ends here; Driesner's, which is 2 to 4 % high below it, gives the rise beyond

# Spivey, McCain and North (2004), J. Can. Petrol. Technol. 43(7), as revised in McCain, Spivey and
# Lenn (2011). Each row is (a t² + b t + c) / (d t² + e t + 1), with t in hundreds of degrees Celsius,
# and multiplies this power of the molality.
_DENSITY = {  # g/cm³, at 70 MPa
    0.0: (-0.127213, 0.645486, 1.03265, -0.070291, 0.639589),
    0.5: (2.356e-4, -3.636e-4, -2.278e-4, 0, 0),
    1.0: (2.1466e-3, 1.2427e-2, 4.2648e-2, -8.1009e-2, 0.525417),
    1.5: (-8.878e-4, -1.388e-4, -2.96318e-3, 0, 0.51103),
    2.0: (-1.1149e-4, 1.75105e-4, -4.3766e-4, 0, 0),
}
_STIFFENING = {0.0: (4.221, -3.478, 6.221, 0.5182, -0.4405), 1.0: (0, 0, 0.1249, 0, 0)}
_MODULUS = {  # in units of 70 MPa, at no pressure
    0.0: (-11.403, 29.932, 27.952, 0.20684, 0.3768),
    0.5: (0.0365, -0.0369, 0, 0, 0),
    1.0: (0, 9.917, 5.1128, 0, 3.892),
    1.5: (-0.617, -0.747, -0.4339, 0, 10.26),
}


def molality(salinity: float) -> float:
    return salinity / (1 - salinity) / SALT


def _spivey(m: float, p: Floats, T: Floats) -> tuple[Floats, Floats]:
    """The density and the compressibility."""
    t = (T - FREEZING) / 100
    density, stiffening, modulus = (
        sum(
            m**power * (a * t**2 + b * t + c) / (d * t**2 + e * t + 1)
            for power, (a, b, c, d, e) in rows.items()
        )
        for rows in (_DENSITY, _STIFFENING, _MODULUS)
    )
    present = stiffening * p / 7e7 + modulus
    squeezed = (present / (stiffening + modulus)) ** (1 / stiffening)
    return 1e3 * density * squeezed, 1 / (7e7 * present)


def from_concentration(concentration: float) -> float:
    """The mass fraction, from kg/m³ of solution as a laboratory has it: at 20 degC and 1 atm."""
    salinity, state = 0.0, (np.array(101325.0), np.array(293.15))
    for _ in range(30):
        ratio = _spivey(molality(min(salinity, 0.3)), *state)[0] / _spivey(0, *state)[0]
        salinity = concentration / (998.207 * float(ratio))  # IAPWS-95 in that state
    return salinity


def _thickening(m: float, T: Floats) -> Floats:
    """The viscosity over water's. Mao and Duan (2009), Int. J. Thermophys. 30, 1510."""
    a = -0.21319213 + 0.13651589e-2 * T - 0.12191756e-5 * T**2
    b = 0.69161945e-1 - 0.27292263e-3 * T + 0.20852448e-6 * T**2
    c = -0.25988855e-2 + 0.77989227e-5 * T
    return np.asarray(np.exp(a * m + b * m**2 + c * m**3))


def _mild_heat(salinity: float, fresh: Floats, T: Floats) -> Floats:
    """The specific heat at low pressure. Laliberté (2009), J. Chem. Eng. Data 54, 1725."""
    t = T - FREEZING
    power = -0.0782134167 * t + 3.8479847941 * np.exp(t / 100) - 11.2762109247 * salinity
    apparent = -69.3559669 * np.exp(power) + 8731.876985 * salinity**1.8124593047
    return np.asarray((1 - salinity) * fresh + salinity * apparent)


def _hot_heat(water: WaterTable, m: float, T: Floats) -> Floats:
    """The specific heat at the anchor, from water's at a scaled temperature.

    Driesner (2007), Geochim. Cosmochim. Acta 71, 4902, equations 22 to 24.
    """
    x, bar = m / (m + 1 / WATER), _ANCHOR / 1e5
    q10 = 47.9048 - 9.36994e-3 * bar + 6.51059e-6 * bar**2
    q11 = -32.1724 + 0.0621255 * bar
    q21 = -1.69513 - 4.52781e-4 * bar - 6.04279e-8 * bar**2
    q22 = 0.0612567 + 1.88082e-5 * bar
    q20 = 1 - q21 * q22**0.5
    q23 = 0.241022 + 3.45087e-5 * bar - 4.28356e-9 * bar**2 - q20 - q21 * (1 + q22) ** 0.5
    q1 = q10 + q11 * (1 - x) - (q10 + q11) * (1 - x) ** 2
    q2 = q20 + q21 * (x + q22) ** 0.5 + q23 * x
    scaled = FREEZING + q1 + q2 * (T - FREEZING)
    return np.asarray(q2 * water.at(np.array(_ANCHOR), scaled, "specific_heat")[0])


def _boiling_pressures(water: WaterTable, m: float, T: Floats) -> Floats:
    """Haas (1976), U.S. Geological Survey Bulletin 1421-A: that of water at a lower temperature."""
    a = np.polyval([1.23156e-5, -5.19386e-5, 5.93582e-6, 1], m)
    b = np.polyval([1.0539e-10, -1.70717e-9, -1.92476e-8, 1.41254e-7, 1.1542e-6, 0], m)
    return np.interp(T ** (1 / (a + b * T)), water.temperatures, water.boiling_pressures)


def _freezing_point(salinity: float) -> float:
    """Bodnar (1993), Geochim. Cosmochim. Acta 57, 683, down to the eutectic."""
    drops = np.linspace(0, 21.2, 213)
    percents = 1.78 * drops - 0.0442 * drops**2 + 0.000557 * drops**3
    return FREEZING - float(np.interp(100 * salinity, percents, drops))


@dataclass(frozen=True)
class BrineTable(WaterTable):
    freezing_point: float

    def _limits(self, p: Floats, T: Floats) -> list[tuple[Bools, str]]:
        end = "where its correlations end,"
        return [
            (T < self.freezing_point - 1e-3, "brine would freeze"),
            (T < FREEZING - 1e-3, f"brine would be below 0 degC, {end}"),
            (T > HOTTEST, f"brine would be above 275 degC, {end}"),
            (self._boils(p, T), "brine would boil"),
            (p > HIGHEST_PRESSURE, f"brine would be above 100 MPa, {end}"),
        ]


@functools.cache
def brine_table(salinity: float) -> WaterTable:
    """`salinity` is a mass fraction. This takes too little time to be worth a file of its own."""
    water, m = water_table(), molality(salinity)
    if not salinity:
        return water
    temperatures = water.temperatures[water.temperatures < HOTTEST + 1]
    T, p = temperatures[:, None], water.pressures
    fresh = {name: own[: len(T)] for name, own in water.values.items()}
    (salty, softness), (plain, plain_softness) = _spivey(m, p, T), _spivey(0, p, T)
    density = fresh["density"] * salty / plain
    expansion = fresh["expansion"] - _slope(np.log(salty / plain), temperatures)
    # dh = (1 - T β) v dp, less the same for water.
    work = (1 - T * expansion) / density - (1 - T * fresh["expansion"]) / fresh["density"]
    squeezed = _integral(work.T, p).T
    heat = fresh["specific_heat"] + _slope(squeezed, temperatures)
    warmed = _added_heat(water, salinity, heat, temperatures)[:, None]
    values = {
        "density": density,
        "viscosity": fresh["viscosity"] * _thickening(m, T),
        "specific_heat": heat + warmed,
        "compressibility": fresh["compressibility"] + softness - plain_softness,
        "expansion": expansion,
        "enthalpy": fresh["enthalpy"] + squeezed + _integral(warmed, temperatures),
    }
    boiling = _boiling_pressures(water, m, temperatures)
    return BrineTable(temperatures, values, boiling, _freezing_point(salinity))


def _added_heat(water: WaterTable, salinity: float, heat: Floats, T: Floats) -> Floats:
    """What the correlations add to a table of specific heats that is water's at no pressure."""
    mild = _mild_heat(salinity, heat[:, 0], np.minimum(T, _MILD)) - heat[:, 0]
    anchor, seam = np.searchsorted(water.pressures, _ANCHOR), np.searchsorted(T, _MILD)
    hot = _hot_heat(water, molality(salinity), T) - heat[:, anchor]
    return np.append(mild[:seam], hot[seam:] - hot[seam] + mild[seam])


def _integral(values: Floats, places: Floats) -> Floats:
    """By trapezoids, over evenly spaced rows."""
    return np.asarray((np.cumsum(values, axis=0) - (values + values[0]) / 2) * np.ptp(places[:2]))


def _slope(values: Floats, temperatures: Floats) -> Floats:
    return np.asarray(np.gradient(values, temperatures, axis=0, edge_order=2))
