"""How wells are run: what sets the rate of each, what holds it back, and what it injects.

One well, or a pair that swaps, has one unknown: the amount that passes its leader's wellhead.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thm3d.case.values import Value
from thm3d.case.wells import Limit
from thm3d.errors import ConvergenceError
from thm3d.physics.well.hydraulics import Inflow, Setting
from thm3d.physics.well.well import Hydraulics

_ROUNDS, _SECANTS, _SETTLED = 60, 6, 1e-10
# Kelvin. With less between its wells a plant slows, and with nothing it stops, so that the rate has no jump.
_LEAST_SPREAD = 1.0
# A column that has had time to cool or warm may keep a limit that a standing one does not.
_FALLBACKS = (0.5, 0.25, 0.1, 0.02, 1e-9)


def operate(inflows: Mapping[str, Inflow]) -> dict[str, Hydraulics]:
    states: dict[str, Hydraulics] = {}
    for name, leader in inflows.items():
        if leader.well.given.leader is not None:
            continue
        followers = [own for own in inflows.values() if own.well.given.leader == name]
        circuit = _Circuit(leader, followers)
        states |= circuit.run()
        for own in followers if not circuit.partner else ():
            states |= circuit.reinjected(own, states[name])
    return states


def demanded_power(leader: Inflow) -> float:
    given = leader.well.given.power
    wanted = given and leader.running
    return leader.well.number(given, leader.step.time_for_rate(given)) if given and wanted else 0.0


def _bounds(inflow: Inflow, limit: Limit | None) -> tuple[float, float]:
    """A single value is both the least and the most, as only one of them counts at a time."""
    least, most = limit if isinstance(limit, list) else (limit, limit)
    well, t = inflow.well, inflow.step.time
    return well.number(least, t) if least else -math.inf, well.number(most, t) if most else math.inf


def _root(function: Callable[[float], float], first: float, second: float) -> float:
    from scipy.optimize import brentq

    if not function(first) * function(second) <= 0:
        raise ConvergenceError("no rate meets a well's control")
    slack = 1e-20 * max(abs(first), abs(second))
    return float(brentq(function, first, second, xtol=slack, rtol=_SETTLED, maxiter=500))


def _fixed_point(function: Callable[[float], float], start: float) -> float | None:
    """By secants, if it is near the start. That takes half the trials of a search between bounds."""
    x, miss, slope = start, function(start) - start, -1.0
    for _ in range(_SECANTS):
        if abs(miss) <= _SETTLED * abs(x):
            return x
        stride = -miss / slope
        if not (slope < 0 and 0.5 < (x + stride) / start < 2):
            break
        x, last = x + stride, miss
        miss = function(x) - x
        slope = (miss - last) / stride or math.nan
    return None


class _Circuit:
    def __init__(
        self,
        leader: Inflow,
        followers: Sequence[Inflow] = (),
        supply: tuple[float, float | None] | None = None,
    ) -> None:
        """A well that reinjects has a `supply`: an amount, and the temperature at which to inject it."""
        self._leader, self._given, self._supply = leader, leader.well.given, supply
        self.partner = next((own for own in followers if own.well.given.swap is not None), None)
        self._takers = [own for own in followers if own.running]
        self._known: dict[tuple[Inflow, float], Hydraulics] = {}

    def run(self) -> dict[str, Hydraulics]:
        leader, partner, given = self._leader, self.partner, self._given
        name = leader.well.name
        if not leader.running or (partner and not partner.running):
            idle = (own for own in (leader, partner) if own)
            return {own.well.name: own.answer(Setting()) for own in idle}
        if not (partner or given.wellbore or given.power or given.rate_limit):
            limits = _bounds(leader, given.pressure_limit)
            return {name: self._told(replace(self._order(), limits=limits))}
        first = self._wanted()
        if first.surface and self._margin(first.surface)[0] < 0:
            return self._held_back(first.surface)
        second = {partner.well.name: self._at(partner, first.surface)} if partner else {}
        return {name: first} | second

    def reinjected(self, follower: Inflow, source: Hydraulics) -> dict[str, Hydraulics]:
        produced = max(-source.surface, 0.0)
        T = self._temperature(follower, produced, lambda: self._leader.delivered(source))
        return _Circuit(follower, supply=(produced / max(len(self._takers), 1), T)).run()

    # The wells at a given rate

    def _at(self, inflow: Inflow, rate: float) -> Hydraulics:
        """With this amount into the leader."""
        if (inflow, rate) not in self._known:
            own = rate if inflow is self._leader else -rate
            self._known[inflow, rate] = inflow.answer(
                Setting(own, temperature=self._injected(inflow, rate))
            )
        return self._known[inflow, rate]

    def _produced(self, rate: float) -> float | None:
        """The temperature that comes up."""
        source = self.partner if rate > 0 else self._leader
        return source.delivered(self._at(source, rate)) if source else None

    def _injected(self, inflow: Inflow, rate: float) -> float | None:
        if self._supply:
            return self._supply[1]
        own = rate if inflow is self._leader else -rate
        return self._temperature(inflow, own, functools.partial(self._produced, rate))

    def _temperature(
        self, inflow: Inflow, amount: float, produced: Callable[[], float | None]
    ) -> float | None:
        """At which a well injects, when this amount passes the plant."""
        well, given, t = inflow.well, inflow.well.given, inflow.step.time
        if given.temperature:
            return well.number(given.temperature, t)
        follows = given.temperature_drop or self._given.power
        if amount <= 0 or not follows or (source := produced()) is None:
            return None
        if given.temperature_drop:
            T = source - well.number(given.temperature_drop, t)
        else:
            gain = demanded_power(self._leader) / self._capacity(amount)
            carried = np.array(well.thermal(source) + np.clip(gain, -1e3, 1e3))
            T = float(well.fluid.temperature_of(carried, np.array(well.fluid.pressure), 0.0))
        least, most = _bounds(inflow, given.temperature_limit)
        return float(np.clip(T, min(least, source), max(most, source)))

    def _capacity(self, amount: float) -> float:
        """In watts a kelvin."""
        well = self._leader.well
        return well.mass(abs(amount)) * float(well.fluid.reference.specific_heat)

    # What is wanted

    def _order(self) -> Setting:
        given, well = self._given, self._leader.well
        if self._supply:
            return Setting(self._supply[0])
        if given.pressure:
            return Setting(pressure=well.number(given.pressure, self._leader.step.time))
        rate = given.given_rate
        return self._by_rate(rate, -1 if given.produce else 1) if rate else Setting()

    def _by_rate(self, given: Value, sign: float) -> Setting:
        well = self._leader.well
        rate = sign * well.number(given, self._leader.step.time_for_rate(given))
        unit = well.mass(1.0) if given.by_mass else well.domain.mesh.thickness
        return Setting(rate / unit, by_volume=not given.by_mass)

    def _told(self, order: Setting) -> Hydraulics:
        """The leader's state. What it injects may depend on the rate, and that on what it injects."""
        leader, T = self._leader, self._injected(self._leader, order.rate)
        for _ in range(_ROUNDS):
            state = leader.answer(replace(order, temperature=T))
            last, T = T, self._injected(leader, state.surface)
            if T is None or (last is not None and abs(T - last) <= _SETTLED * abs(T)):
                break
        self._known[leader, state.surface] = state
        return state

    def _wanted(self) -> Hydraulics:
        given = self._given
        if given.power and not given.given_rate:
            return self._for_power(demanded_power(self._leader))
        if given.wellhead_pressure:
            state = self._for_wellhead(given.wellhead_pressure)
        else:
            state = self._told(self._order())
        if given.rate_limit:
            most = self._by_rate(given.rate_limit, math.copysign(1, state.surface))
            if abs(state.surface) > abs(most.rate) * (state.ratio if most.by_volume else 1):
                return replace(self._told(most), limit="rate_limit")
        return state

    def _for_power(self, power: float) -> Hydraulics:
        leader, sign = self._leader, math.copysign(1, power)
        assert self._given.rate_limit
        if not power or not self._takers:
            return self._at(leader, 0.0)

        def takers(rate: float) -> list[Inflow]:
            return [leader] if rate > 0 else self._takers

        def spread(rate: float) -> float:
            source = self._produced(rate)
            injected = (self._temperature(own, abs(rate), lambda: source) for own in takers(rate))
            energies = [leader.well.thermal(T or 0.0) for T in (source, *injected)]
            return sign * float(np.mean(energies[1:]) - energies[0])

        def surplus(rate: float) -> float:
            return (rate and self._capacity(rate) * spread(rate)) - abs(power)

        def needed(rate: float) -> float:
            """NaN where the spread is so small that it may hold the rate back."""
            own = spread(rate)
            return way * abs(power) / self._capacity(own) if own > 2 * _LEAST_SPREAD else math.nan

        way = sign if self.partner else -1
        most = self._by_rate(self._given.rate_limit, way)
        if way * leader.recent_rate > 0 and (rate := _fixed_point(needed, leader.recent_rate)):
            state = self._at(leader, rate)
            if abs(rate) < abs(most.rate) * (state.ratio if most.by_volume else 1):
                return state
        rate, limit = self._told(most).surface, "rate_limit"
        if rate and all(own.well.given.temperature for own in takers(rate)):
            share = min(max(spread(rate) / _LEAST_SPREAD, 0.0), 1.0)
            rate, limit = share * rate, limit if share == 1 else "temperature"
        elif rate and spread(rate) < -_SETTLED:
            rate, limit = 0.0, "temperature_drop"
        if surplus(rate) <= 0:
            return replace(self._at(leader, rate), limit=limit)
        return self._at(leader, _root(surplus, 0.0, rate))

    def _for_wellhead(self, given: Value) -> Hydraulics:
        """A column's weight can allow several rates. This is the nearest stable one to the last."""
        leader = self._leader
        wanted = leader.well.number(given, leader.step.time)

        def surplus(rate: float) -> float:
            profile = self._at(leader, rate).profile
            assert profile
            return float(profile.pressures[0]) - wanted

        rate = leader.last_rate
        state = self._giving(leader, self._at(leader, rate), "wellhead_pressure")
        stride = -1.2 * surplus(rate) / (1 / float(state.indices.sum()) + 1 / state.give)
        for _ in range(_ROUNDS):
            if surplus(rate + stride) * stride >= 0:
                break
            rate, stride = rate + stride, 2 * stride
        state = self._at(leader, _root(surplus, rate, rate + stride) if stride else rate)
        return self._giving(leader, state, "wellhead_pressure")

    # What is allowed

    def _margin(self, rate: float) -> tuple[float, Inflow, str]:
        """The pressure that is left to the nearest limit, with its well and key."""
        found = [(math.inf, self._leader, "")]
        for inflow in (own for own in (self._leader, self.partner) if own):
            margins = _margins(inflow, self._at(inflow, rate))
            found += [(margin, inflow, key) for margin, key in margins]
        return min(found, key=lambda each: each[0])

    def _held_back(self, wanted: float) -> dict[str, Hydraulics]:
        rate, beyond = 0.0, wanted
        for trial in (share * wanted for share in _FALLBACKS):
            if self._margin(trial)[0] >= 0:
                rate = _root(lambda own: self._margin(own)[0], trial, beyond)
                break
            beyond = trial
        _, bound, key = self._margin(rate or beyond)
        states = {}
        for inflow in (own for own in (self._leader, self.partner) if own):
            state = self._at(inflow, rate)
            if inflow is bound and rate:
                state = self._giving(inflow, state, key)
            states[inflow.well.name] = replace(state, limit=f"{key} of {bound.well.name}")
        return states

    def _giving(self, inflow: Inflow, state: Hydraulics, key: str) -> Hydraulics:
        """For the Jacobian: the pressure of this key is held, and only friction lies between."""
        bore = inflow.well.bore
        if key == "pressure_limit" or not bore or not state.profile:
            return replace(state, give=math.inf)
        resistance = bore.resistance(state.profile, below_pump=key == "intake_limit")
        return replace(state, give=state.give + 1 / inflow.well.mass(resistance))


def _margins(inflow: Inflow, state: Hydraulics) -> Iterator[tuple[float, str]]:
    given, bore, injects = inflow.well.given, inflow.well.bore, state.surface > 0
    limited = [("pressure_limit", state.pressure, given.pressure_limit)]
    if bore and state.profile:
        top = float(state.profile.pressures[0])
        limited.append(("wellhead_pressure_limit", top, given.wellhead_pressure_limit))
        if bore.given.pump and not injects:
            intake = bore.intake_pressure(state.profile)
            limited.append(("intake_limit", intake, bore.given.pump.intake_limit))
    for key, pressure, limit in limited:
        least, most = _bounds(inflow, limit)
        yield most - pressure if injects else pressure - least, key
