"""A fluid whose properties the case gives as functions, in place of the table of water.

Its compressibility and expansion come from its density, and its enthalpy from that and the specific
heat, so that they agree with each other and energy is conserved.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats

_KELVIN = 0.5  # to either side, for slopes: wide enough to round the corners of a table
_PASCAL = 1e-4  # likewise, as a share of the pressure
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_REACH = 1e6  # an iterate's values stay within this factor of those at the reference state


@dataclass(frozen=True)
class Given:
    function: Callable[[Floats, Floats], Floats]  # of p and T
    place: str = ""


class GivenTable:
    """It answers for any state, as iterates need; `objection` tells where the answer is made up."""

    temperatures = np.arange(0, 3000, 0.25)

    def __init__(
        self,
        laws: Mapping[str, Given],
        compressibility: float,
        expansion: float,
        pressure: float,
        temperature: float,
    ) -> None:
        """The compressibility and the expansion act on top of what the density's own law says."""
        self._laws, self._slopes = laws, (compressibility, expansion)
        self._reference = np.array(pressure), np.array(temperature)
        own = {name: float(law.function(*self._reference)) for name, law in laws.items()}
        self._usual = {name: value if 0 < value < np.inf else 1.0 for name, value in own.items()}

    def at(self, p: Floats, T: Floats, *names: str) -> list[Floats]:
        p, T = np.broadcast_arrays(p, T)
        return [self._one(name, p, T) for name in names]

    def _one(self, name: str, p: Floats, T: Floats) -> Floats:
        if name == "enthalpy":
            return self._enthalpy(p, T)
        if name == "expansion":
            cold, warm = (self._one("density", p, T + way * _KELVIN) for way in (-1, 1))
            return np.asarray(np.log(cold / warm) / (2 * _KELVIN))
        if name == "compressibility":
            step = _PASCAL * np.maximum(np.abs(p), 1e4)
            low, high = (self._one("density", p + way * step, T) for way in (-1, 1))
            return np.asarray(np.log(high / low) / (2 * step))
        values, usual = self._laws[name].function(p, T), self._usual[name]
        if name == "density" and any(self._slopes):
            (squeezing, swelling), (p0, T0) = self._slopes, self._reference
            values = values * np.exp(np.clip(squeezing * (p - p0) - swelling * (T - T0), -30, 30))
        return np.asarray(
            np.where(values > 0, np.clip(values, usual / _REACH, usual * _REACH), usual)
        )

    def _enthalpy(self, p: Floats, T: Floats) -> Floats:
        """Warmed at the reference pressure, and then compressed: dh = (v - T ∂v/∂T) dp."""
        rise = p - self._reference[0]
        pressures = self._reference[0] + np.multiply.outer((_NODES + 1) / 2, rise)
        cold, warm = (1 / self.at(pressures, T + way * _KELVIN, "density")[0] for way in (-1, 1))
        volumes = (cold + warm) / 2 - T * (warm - cold) / (2 * _KELVIN)
        return np.asarray(
            np.interp(T, *self._heats) + rise * np.tensordot(_WEIGHTS / 2, volumes, 1)
        )

    @functools.cached_property
    def _heats(self) -> tuple[Floats, Floats]:
        """Counted from near the reference temperature, which keeps rounding small."""
        T = np.concatenate([[-1e5], self.temperatures, [1e5]])
        middles = np.clip((T[1:] + T[:-1]) / 2, T[1], T[-2])
        gains = np.diff(T) * self.at(self._reference[0], middles, "specific_heat")[0]
        i = int(np.clip(np.searchsorted(T, self._reference[1]), 1, len(gains) - 1))
        return T, np.concatenate([-np.cumsum(gains[:i][::-1])[::-1], [0], np.cumsum(gains[i:])])

    def objection(self, p: Floats, T: Floats) -> tuple[int, str] | None:
        """The first state at which a property is impossible, and why."""
        for name, law in self._laws.items():
            values, usual = np.broadcast_to(law.function(p, T), p.shape), self._usual[name]
            for i in np.flatnonzero(~((values >= usual / _REACH) & (values <= usual * _REACH)))[:1]:
                rule = (
                    "within a factor of a million of its reference" if values[i] > 0 else "above 0"
                )
                state = f"T = {T[i]:.5g} K and p = {p[i]:.5g} Pa"
                return int(
                    i
                ), f"{law.place}: with {state} the value is {values[i]:.4g}, but must be {rule}"
        if (squeezing := self._one("compressibility", p, T)).min(initial=0) < -1e-16:
            i, place = int(squeezing.argmin()), self._laws["density"].place
            return (
                i,
                f"{place}: with T = {T[i]:.5g} K and p = {p[i]:.5g} Pa it falls as the pressure rises",
            )
        return None
