"""How a well answers to a rate or a pressure, while the rock round it stays as it is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats
from thm3d.laws.fluids import Water
from thm3d.laws.wellbore import Profile
from thm3d.model.state import Past, State, Step, Vector
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.well.well import Both, Hydraulics, Well

# The water's density depends on the well's state, and that on the density. Each round gains about
# the ratio of the drawdown to water's bulk modulus.
_ROUNDS, _SETTLED = 40, 1e-10
# What a metre of well exchanges with the rock, in W/K: 2π × 2.5 W/m/K over Ramey's time function of
# about 5. It only decides when a well is so slow that its water has the rock's temperature.
_EXCHANGE = 3.0
_FOR_EVER = 1e30  # seconds, for a steady state
# After Lauwerier, a front in a fracture has cooled as much rock as a layer of this × √seconds metres
# holds, at a diffusivity of 1 mm²/s. A well feels only the logarithm of it.
_HALO = 2.1e-3
_ROCK = 0.6  # likewise, that rock's heat capacity over water's


@dataclass(frozen=True, eq=False)
class Ground:
    """What wells read of the rock and its faults. What is None has no effect on them."""

    excess: Both  # the pressure above the resting column's
    k: Conductivity
    carried: Both | None
    shown: Both | None  # likewise, at the limited temperature that all outputs describe
    density: Both | None  # above the resting column's
    capacities: Floats | None  # the rock's heat capacity over the fluid's, if viscosity follows T
    along: Floats | None  # by facet of the faults: the conductivity times the aperture
    mobilities: Floats | None  # of the fluid in them


@dataclass(frozen=True)
class Setting:
    """What a well is told at its top."""

    rate: float = 0.0
    by_volume: bool = False  # if not, it is an amount
    pressure: float | None = None  # at the screen, in place of the rate
    temperature: float | None = None  # of what it injects
    limits: tuple[float, float] = (-math.inf, math.inf)  # of that pressure


class _Relaxed:
    """A fixed point by secants, where plain rounds would swing about it.

    At a given pressure, a hot injector's column gets lighter with its rate, which lowers that rate.
    """

    def __init__(self) -> None:
        self._value: float | None = None
        self._miss, self._share = 0.0, 1.0

    def towards(self, wanted: float) -> float:
        if self._value is None:
            self._value = wanted
            return wanted
        miss = wanted - self._value
        if self._miss:
            self._share = min(1.0, self._share / max(1 - miss / self._miss, 0.5))
        self._value, self._miss = self._value + self._share * miss, miss
        return self._value


class Inflow:
    def __init__(self, well: Well, step: Step, past: Past, ground: Ground, initial: Both) -> None:
        """`initial` is the excess pressure at the start of the run."""
        self.well, self.step, self._k = well, step, ground.k
        self._totals, self._closed = past.states[0].totals, well.is_closed(step)
        self.running = well.is_running(step)
        self._indices = well.indices(ground.k, ground.along)
        self._rock, self._buoyant = well.read(ground.excess) + well.column, bool(ground.density)
        self._still = self._still_rise(ground.density)
        self._around = well.read(ground.carried) if ground.carried else None
        self._shown = well.read(ground.shown) if ground.shown else None
        self._zones = self._zones_in(ground)
        # A restart may have moved the well, and so changed its pieces.
        self._swept = f"swept by {well.name} in {len(well.first_indices)} pieces"
        self._passage = well.bore.passage(step, past.states[0]) if well.bore else None
        # Each answer starts from the one before: its indices, rise, density ratio and profile.
        self._guess: tuple[Floats, Floats, float, Profile | None]
        self._guess = self._indices, self._still, 1.0, None
        self.recent_rate = self.last_rate  # of the latest answer
        self._storage, self._before = 0.0, 0.0
        if well.bore and well.bore.storage and well.domain.transient:
            self._before = float(past.combine([self._stored(own, initial) for own in past.states]))
            self._storage = step.rate * well.bore.storage / well.domain.mesh.thickness
            if math.isnan(self._before):
                self._storage, self._before = 0.0, 0.0

    def follow(self, earlier: "Inflow") -> None:
        """Start from another trial of this step. That saves rounds, and changes no answer."""
        if self._passage and earlier._passage is self._passage:
            self._guess, self.recent_rate = earlier._guess, earlier.recent_rate

    def _stored(self, state: State, initial: Both) -> Floats:
        """The well's pressure in an earlier state. NaN if a restart has only now given it a wellbore."""
        well = self.well
        if state.time:
            return state.totals.get(f"pressure in {well.name}", np.array(np.nan))
        rise = well.resting_rise if self._buoyant else self._still
        needed = well.read(initial) + well.column - rise
        return np.asarray(np.average(needed, weights=well.first_indices))

    @property
    def last_rate(self) -> float:
        """Through the wellhead, at the start of the step."""
        return float(self._totals.get(f"rate of {self.well.name}", 0.0))

    def tally(self, state: Hydraulics) -> Vector:
        well, kept = self.well, {self._swept: np.array(state.swept)}
        if well.bore and self._passage and state.profile:
            kept[well.bore.key] = self._passage.memory(state.profile)
            kept[f"pressure in {well.name}"] = np.array(state.pressure)
            kept[f"rate of {well.name}"] = np.array(state.surface)
        return kept

    def delivered(self, state: Hydraulics) -> float | None:
        """The temperature at the well's top, if anything depends on it."""
        if state.profile:
            return float(state.profile.temperatures[0])
        return None if self._shown is None else self.well.temperature(state, self._shown)

    def answer(self, setting: Setting) -> Hydraulics:
        well, fluid = self.well, self.well.fluid
        own, rise, ratio, profile = self._guess
        state, swept = self._control(setting, own, rise, ratio), self._totals.get(self._swept, 0.0)
        if self._around is None:
            return state
        flushed = _Relaxed()
        for _ in range(_ROUNDS):
            if self._passage:
                profile = self._through_bore(setting, state, profile)
                arrives = float(profile.temperatures[-1]) if state.surface >= 0 else None
                state = replace(state, injected=arrives)
            p, T = np.array(state.pressure), np.array(well.temperature(state, self._around))
            own, grown, rise = self._indices, swept, self._still
            if self._buoyant:
                share = flushed.towards(self._flushed(state.net))
                rise = rise + share * (fluid.density(p, T) * well.drops - rise)
            if self._zones and isinstance(fluid, Water):
                capacities, outer = self._zones
                growth = state.flows / capacities
                grown = np.maximum(swept + (self.step.length or _FOR_EVER) * growth, 0)
                inner = fluid.mobility(self._rock if well.near else p, T)
                own = own / (1 + self._swept_share(grown, growth) * (outer / inner - 1))
            meter = (profile.pressures[0], profile.temperatures[0]) if profile else (p, T)
            ratio = float(fluid.density_ratio(*meter))
            last, state = state, self._control(setting, own, rise, ratio)
            state = replace(state, swept=grown, injected=last.injected, profile=profile)
            pairs = (last.pressure, state.pressure), (last.surface, state.surface)
            settled = all(abs(old - new) <= _SETTLED * abs(new) for old, new in pairs)
            if settled and not (profile and profile.change > _SETTLED):
                break
        self._guess, self.recent_rate = (own, rise, ratio, profile), state.surface
        return state

    def _through_bore(self, setting: Setting, state: Hydraulics, last: Profile | None) -> Profile:
        well, inlet = self.well, setting.temperature
        assert self._passage and well.bore and self._shown is not None
        if inlet is None or state.surface <= 0:
            inlet = well.temperature(replace(state, injected=None), self._shown)
        line = None if well.given.wellhead_pressure else well.bore.line_pressure(self.step.time)
        return self._passage.estimate(well.mass(state.surface), state.pressure, inlet, line, last)

    def _zones_in(self, ground: Ground) -> tuple[Floats, Floats] | None:
        """For each piece, the rock's relative heat capacity and the mobility of the water in its disc."""
        if ground.capacities is None or ground.k.level is None:
            return None
        well, inner = self.well, ground.mobilities
        capacities, mobilities = (
            own[well.spots.cells] for own in (ground.capacities, ground.k.level)
        )
        taps = inner[well.taps.spots.cells] if well.taps and inner is not None else 0.0
        return np.maximum(well.gather(capacities, _ROCK), 1e-9), well.gather(mobilities, taps)

    def _still_rise(self, density: Both | None) -> Floats:
        """The rise in pressure from the screen's top, if the well's water is like that in the rock beside it."""
        well = self.well
        if density is None:
            return np.asarray(well.fluid.reference.density * well.drops)
        excess = well.read(density)
        between = np.append(excess[0], (excess[1:] + excess[:-1]) / 2)
        return well.resting_rise + np.cumsum(between * np.diff(well.drops, prepend=0))

    def _flushed(self, rate: float) -> float:
        """1 if the water passes too fast to take the rock's temperature, and 0 if it stands."""
        fluid = self.well.fluid.reference
        relaxation = rate * float(fluid.density * fluid.specific_heat) / _EXCHANGE
        return float(relaxation**2 / (relaxation**2 + (self.well.pieces.lengths.sum() / 2) ** 2))

    def _swept_share(self, volumes: Floats, growth: Floats) -> Floats:
        """Of the resistance between the wall and the disc: the part with the injected water's viscosity."""
        pieces, given = self.well.pieces, self.well.given
        ages = volumes / np.maximum(np.abs(growth), 1e-30)
        lengths = pieces.lengths + pieces.in_fault * _HALO * np.sqrt(ages)
        front = np.log1p(volumes / lengths / (np.pi * given.radius**2)) / 2
        behind = pieces.behind(front) + given.skin * np.minimum(front, 1)
        return np.asarray(np.clip(behind / pieces.logs, 0, 1))

    def _control(self, setting: Setting, indices: Floats, rise: Floats, ratio: float) -> Hydraulics:
        def scaled(factors: Floats | float) -> Hydraulics:
            return self._balance(setting, indices * factors, self._rock - rise, ratio)

        near = self.well.near
        return near.settled(self._k, self._rock, rise, scaled) if near else scaled(1.0)

    def _balance(
        self, setting: Setting, indices: Floats, needed: Floats, ratio: float
    ) -> Hydraulics:
        """`needed` is the pressure at the screen's top at which each piece would rest."""
        conductance = float(indices.sum())
        resting = float(indices @ needed) / conductance
        if self._closed:
            return Hydraulics(resting, 0 * indices, 0 * indices, 0.0, 0.0, ratio=ratio)
        # The wellbore's storage is one more piece, which rests at the well's past pressure.
        whole = conductance + self._storage
        shut = resting + self._storage / whole * (self._before - resting)
        held, rate = setting.pressure, setting.rate * (ratio if setting.by_volume else 1)
        bound, limit = setting.limits[rate > 0], None
        if rate and (shut + rate / whole - bound) * rate > 0:
            # A limit may shut a well, but never reverses it.
            held, rate = (bound, rate) if (bound - shut) * rate > 0 else (None, 0.0)
            limit = "pressure_limit"
        if held is not None:
            rate = whole * (held - shut)
        pressure = shut + rate / whole if held is None else held
        net = rate - self._storage * (pressure - self._before)
        flows = indices * (resting - needed + net / conductance)
        return Hydraulics(
            pressure,
            indices,
            flows,
            net,
            surface=rate,
            give=self._storage if held is None else math.inf,
            storage=self._storage,
            limit=limit,
            injected=setting.temperature,
            ratio=ratio,
        )
