"""Liquid in a cased hole: its weight, its friction, and the heat that it trades with the rock.

The hole is a row of segments, from the wellhead down. The mass rate is the same in all of them, and
positive downwards. The rock round each conducts radially, and remembers its past in decaying modes.
"""

import functools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.laws.fluids import Fluid, Water

STANDARD_GRAVITY = 9.80665
# Wave numbers times the radius. Round a hole of 0.1 m they span from 0.1 s to three million years,
# and at this spacing the trapezoidal rule is good to 1e-4.
_SPACING = 0.5
_WAVES = np.exp(np.arange(np.log(1e-5), np.log(400), _SPACING))
# The ends of the parts of a step. The first are short, since the rate may have just changed.
_PARTS = np.cumsum([1, 3, 5, 5, 5, 5]) / 24


def friction_factor(reynolds: Floats, roughness: Floats) -> Floats:
    """Darcy's, from laminar to rough flow (Churchill, 1977). The roughness is relative."""
    turbulent = (2.457 * np.log((7 / reynolds) ** 0.9 + 0.27 * roughness)) ** 16
    return np.asarray(
        8 * ((8 / reynolds) ** 12 + (turbulent + (37530 / reynolds) ** 16) ** -1.5) ** (1 / 12)
    )


def vapour_pressure(T: Floats) -> Floats:
    """Of pure water (Wagner and Pruss, 1993)."""
    reduced = np.clip(T, 273.15, 647.096) / 647.096
    factors = [-7.85951783, 1.84408259, -11.7866497, 22.6807411, -15.9618719, 1.80122502]
    powers = np.power.outer(1 - reduced, [1, 1.5, 3, 3.5, 4, 7.5])
    return np.asarray(22.064e6 * np.exp(powers @ factors / reduced))


def rock_modes(
    radius: Floats, resistance: Floats, conductivity: Floats, capacity: Floats
) -> tuple[Floats, Floats]:
    """Conductances and rates of decay, by segment and mode.

    After the fluid warms by a kelvin, a metre of hole loses Σ conductance × exp(-rate × t). That is a
    quadrature of the solution outside a cylinder with a surface resistance (Carslaw and Jaeger, 13.5).
    """
    from scipy.special import j0, j1, y0, y1

    u, skin = _WAVES, 2 * np.pi * (conductivity * resistance)[:, None]
    weights = _SPACING / ((j0(u) + skin * u * j1(u)) ** 2 + (y0(u) + skin * u * y1(u)) ** 2)
    # The longer waves never decay, and their sum has a closed form.
    edge = 2 / np.pi * (np.log(u[0] / 2) - _SPACING / 2 + np.euler_gamma - skin[:, 0])
    weights[:, 0] += np.pi / 2 * (np.arctan(edge) + np.pi / 2)
    rates = np.outer(conductivity / capacity / radius**2, u**2)
    return 8 / np.pi * conductivity[:, None] * weights, rates


@dataclass(frozen=True, eq=False)
class Hole:
    """`depths`, `potentials` and `rock` are by node, and the rest by segment."""

    depths: Floats  # measured
    potentials: Floats  # gravity times the height
    rock: Floats  # its undisturbed temperature
    diameters: Floats
    roughness: Floats
    conductances: Floats
    rates: Floats
    pump: int | None = None  # its segment
    efficiency: float = 1.0

    @functools.cached_property
    def lengths(self) -> Floats:
        return np.diff(self.depths)

    @functools.cached_property
    def areas(self) -> Floats:
        return np.pi / 4 * self.diameters**2

    def undisturbed(self) -> Floats:
        """A memory: for each segment the fluid's temperature above the rock's, and then the modes."""
        return np.zeros((len(self.diameters), 1 + len(_WAVES)))

    def friction(self, rate: float, density: Floats, viscosity: Floats) -> Floats:
        """What the pressure loses downwards in each segment (Darcy and Weisbach)."""
        flux, D = rate / self.areas, self.diameters
        reynolds = np.clip(np.abs(flux) * D / viscosity, 1, 1e12)  # below 1, f Re is 64 anyway
        factor = friction_factor(reynolds, self.roughness / D) * reynolds
        return np.asarray(factor * viscosity * flux / density * self.lengths / (2 * D**2))


@dataclass(frozen=True, eq=False)
class Profile:
    """The fluid at the end of a step."""

    rate: float
    pressures: Floats  # by node
    temperatures: Floats
    means: Floats  # of the temperature, by segment
    density: Floats
    viscosity: Floats
    gains: Floats  # of the temperature, by part of the step and segment
    boost: float = 0.0  # by the pump in the hole
    change: float = np.inf  # relative, from the estimate before


def _middles(nodes: Floats) -> Floats:
    return (nodes[1:] + nodes[:-1]) / 2


class Passage:
    """One step of time in a hole. The fluid's temperature is linear within each part of it."""

    def __init__(self, hole: Hole, fluid: Fluid, memory: Floats, duration: float) -> None:
        self._hole, self._fluid, self._memory = hole, fluid, memory
        ends = duration * _PARTS
        self._spans = np.diff(ends, prepend=0)
        decays = np.maximum(self._spans[:, None, None] * hole.rates, 1e-300)
        ages = np.maximum(ends[:, None] - ends, 0)[..., None, None]
        # In each mode: what is left at the end of a part, of the past and of each part's gain.
        past = memory[:, 1:] * np.exp(-ends[:, None, None] * hole.rates)
        gains = -np.expm1(-decays) / decays * np.exp(-ages * hole.rates)
        self._past_losses, self._losses = (
            np.sum(own * hole.conductances, axis=-1) for own in (past, gains)
        )
        self._left = past[-1], gains[-1]

    def memory(self, profile: Profile) -> Floats:
        past, gains = self._left
        modes = past + np.einsum("ps,psm->sm", profile.gains, gains)
        return np.column_stack([self._memory[:, 0] + profile.gains.sum(axis=0), modes])

    def estimate(
        self, rate: float, pressure: float, inlet: float, line: float | None, last: Profile | None
    ) -> Profile:
        """A better profile than the `last`, from which it takes the fluid's properties.

        `pressure` is that at the bottom, and `inlet` the temperature of what enters at either end. A
        pump lifts rising fluid until the wellhead has the pressure of the `line`.
        """
        hole, last = self._hole, last or self._standing(pressure)
        before = last.pressures + (pressure - last.pressures[-1])
        temperatures, gains = self._temperatures(rate, inlet, before, last)
        means = _middles(hole.rock) + self._memory[:, 0] + gains.sum(axis=0)
        state = _middles(before), means
        density, viscosity = self._fluid.density(*state), self._fluid.viscosity(*state)
        rises = -density * np.diff(hole.potentials) - hole.friction(rate, density, viscosity)
        pressures, boost = pressure - np.append(np.cumsum(rises[::-1])[::-1], 0), 0.0
        if hole.pump is not None and line is not None and rate < 0:
            boost = max(line - pressures[0], 0.0)
            pressures[: hole.pump + 1] += boost
        change = max(
            np.abs(new - old).max() / max(np.abs(new).max(), 1)
            for new, old in ((pressures, before), (means, last.means))
        )
        return Profile(
            rate, pressures, temperatures, means, density, viscosity, gains, boost, change
        )

    def _standing(self, pressure: float) -> Profile:
        hole, fluid = self._hole, self._fluid.reference
        pressures = pressure - fluid.density * (hole.potentials - hole.potentials[-1])
        means = _middles(hole.rock) + self._memory[:, 0]
        density = np.full(len(means), fluid.density)
        return Profile(0.0, pressures, hole.rock, means, density, fluid.viscosity, np.zeros(0))

    def _enthalpy(self, pressures: Floats, last: Profile) -> tuple[Floats, Floats]:
        """By segment: the specific heat, and the warming downwards if no heat were exchanged."""
        hole, fluid, p = self._hole, self._fluid, _middles(pressures)
        heat, potential = float(fluid.reference.specific_heat), _middles(hole.potentials)
        top, bottom, cooler, warmer = heat * fluid.carried(
            np.array([pressures[:-1], pressures[1:], p, p]),
            last.means + np.array([[0], [0], [-0.5], [0.5]]),
            np.array([hole.potentials[:-1], hole.potentials[1:], potential, potential]),
        )
        if last.boost and isinstance(fluid, Water) and fluid.works:
            top[hole.pump] -= last.boost / last.density[hole.pump] / hole.efficiency
        return warmer - cooler, (top - bottom) / (warmer - cooler)

    def _temperatures(
        self, rate: float, inlet: float, pressures: Floats, last: Profile
    ) -> tuple[Floats, Floats]:
        """At the nodes, and the segments' gains. Within a segment, this is Ramey's exponential."""
        from scipy.linalg.blas import dtbsv

        hole, way = self._hole, -1 if rate < 0 else 1
        heat, warming = self._enthalpy(pressures, last)
        drifts = way * (warming - np.diff(hole.rock))  # of the excess over the rock, along the flow
        holds = np.einsum("pps->ps", self._losses)
        holds = holds + last.density * heat * hole.areas / self._spans[:, None]
        units = holds * hole.lengths / (max(abs(rate), 1e-30) * heat)
        passed, mean = np.exp(-units), -np.expm1(-units) / units
        drifted = drifts * np.where(units > 1e-6, (1 - mean) / units, 0.5)
        excess, gains = self._memory[:, 0], np.zeros(holds.shape)
        # Each node has a share of the one before it, so a part is one bidiagonal system.
        bands, added = np.ones((len(holds), len(hole.rock), 2)), np.empty(len(hole.rock))
        bands[:, :-1, 1], added[0] = -passed[:, ::way], inlet - hole.rock[::way][0]
        relaxed, carried = 1 - passed, drifts * mean
        for part, own in enumerate(gains):
            losses = self._past_losses[part] + (self._losses[part] * gains).sum(axis=0)
            aim = excess - losses / holds[part]
            added[1:][::way] = aim * relaxed[part] + carried[part]
            nodes = dtbsv(1, bands[part].T, added, lower=1)
            own += aim + (nodes[:-1][::way] - aim) * mean[part] + drifted[part] - excess
            excess = excess + own
        if not rate:
            nodes[0] = excess[0]
        return hole.rock + nodes[::way], gains
