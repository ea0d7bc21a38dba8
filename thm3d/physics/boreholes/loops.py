"""Each entry's pipes and fluid, and what drives it in time."""

import bisect
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.boreholes import Borehole, Pipe
from thm3d.case.schema import LocalSource
from thm3d.case.settings import Time
from thm3d.case.values import Table, Value
from thm3d.case.yamlfile import Keys
from thm3d.laws.pipes import Coaxial, Delta, Liquid, Tube, UTubes, grout_level
from thm3d.model.state import Step
from thm3d.physics.boreholes.circuit import Network
from thm3d.physics.boreholes.layout import Layout
from thm3d.problem.domain import Domain
from thm3d.solvers.clock import next_multiple
from thm3d.solvers.schedule import CLOSE, Schedule

_FOLLOWED = 2e-3  # of an expression's range: how far it may stray from the chord of an interval
_GAUSS = 12**-0.5
# The flow is constant within an interval. One over which it changes by more than this share is split,
# into at most so many.
_RAMP, _STAIRS = 0.02, 16
# Where only a resistance is known: the pipes' share of the hole, and the grout's of the resistance,
# as in a usual single U-tube.
_FILLED, _GROUT = 0.12, 0.65


def _tube(pipe: Pipe) -> Tube:
    return Tube(pipe.inner_radius, pipe.outer_radius, pipe.thermal_conductivity)


class Loop:
    """One entry of `boreholes`."""

    def __init__(self, given: Borehole, ground_temperature: float, conductivity: float) -> None:
        self.given, fluid, pipes = given, given.fluid, given.pipes
        temperature = fluid.temperature or ground_temperature
        self.liquid = Liquid.of(fluid.antifreeze, fluid.fraction or 0, temperature)
        self.copies, grout = len(given.offsets), given.grout.thermal_conductivity or 0
        self._pipes: UTubes | Coaxial | None = None
        if pipes and pipes.inner:
            tubes = _tube(pipes), _tube(pipes.inner)
            self._pipes = Coaxial(*tubes, pipes.inlet == "annulus", given.radius, grout)
        elif pipes and pipes.spacing:
            shape = _tube(pipes), pipes.count, pipes.spacing, given.radius
            self._pipes = UTubes(*shape, grout, conductivity)
        self._filled = pipes.count * (pipes.outer_radius / given.radius) ** 2 if pipes else _FILLED

    def capacities(self, ground: Floats) -> Floats:
        """Without pipes, all of the hole is grout."""
        given, areas = self.given, self._pipes.areas if self._pipes else (0.0, 0.0)
        fluid = [own * self.liquid.density * self.liquid.specific_heat for own in areas]
        grout = ground if given.grout.heat_capacity is None else given.grout.heat_capacity
        area = math.pi * given.radius**2 * max(0, 1 - self._filled * bool(self._pipes))
        return np.array(np.broadcast_arrays(*fluid, area * grout, ground)[:3])

    def delta(self, flow: float) -> Delta:
        """A given resistance replaces that to the wall, and keeps that between the legs."""
        given = self.given.resistance
        if not self._pipes:
            assert given
            return Delta(0.5 / given, 0.5 / given, 0.0, _GROUT)
        own = self._pipes.delta(self.liquid, max(flow / self.copies, 1e-9))
        scale = own.resistance / given if given else 1.0
        between = own.between + (1 - scale) * own.down * own.up * own.resistance
        return Delta(scale * own.down, scale * own.up, between, own.grout)

    def star(self, flow: float) -> list[float]:
        """The same steady network with a node for the grout: conductances, resistance and exchange."""
        own = self.delta(flow)
        outer = own.grout * grout_level(self._filled)
        series = own.down * own.up * own.resistance
        between = own.between - series * outer / (1 - outer)
        exchange = max(own.down, own.up) + own.between
        return [
            own.down / (1 - outer),
            own.up / (1 - outer),
            between,
            outer * own.resistance,
            exchange,
        ]


@dataclass(frozen=True)
class Interval:
    end: float
    length: float
    flows: tuple[float, ...]  # mass rates
    drives: Floats  # each entry's power or inlet at the start, and its change


class Loops:
    def __init__(
        self, domain: Domain, layout: Layout, capacity: Floats, means: Floats, reference: float
    ) -> None:
        """`means` are each entry's initial temperature and conductivity."""
        case, self._domain, self._entries = domain.case, domain, layout.entries
        self.keys: list[Keys] = list(case.exchangers)
        self.given: list[Borehole | LocalSource] = [
            case.boreholes[str(name)] if section == "boreholes" else case.sources.named[str(name)]
            for section, name in self.keys
        ]
        self.loops = [
            Loop(own, *ground) if isinstance(own, Borehole) else None
            for own, ground in zip(self.given, means.tolist(), strict=True)
        ]
        self._drives: list[Value | None] = [
            (own.power or own.inlet_temperature) if isinstance(own, Borehole) else own.heat
            for own in self.given
        ]
        self.powered = np.array([not (own and own.given.inlet_temperature) for own in self.loops])
        self._datum = np.where(self.powered, 0, reference)
        self._capacities = np.zeros((3, len(capacity)))
        for i, loop in enumerate(self.loops):
            if loop:
                self._capacities[:, self._entries == i] = loop.capacities(
                    capacity[self._entries == i]
                )
        self._end = case.time.end if isinstance(case.time, Time) else 0.0
        flows = [own.given.flow for own in self.loops if own]
        values = [own for own in (*self._drives, *flows) if own]
        point = domain.mesh.plane.in_space(domain.mesh.low[None])
        self._schedule = Schedule([*self.given, *values], point, self._end, controlled=True)
        rows = (own.times.tolist() for own in values if isinstance(own, Table))
        self._marks = sorted({*self._schedule.changes, *itertools.chain(*rows)})
        self._ramps = [
            own for own in flows if (own.linear if isinstance(own, Table) else own.varies_in_time)
        ]
        self._every = {own.given.interval for own in self.loops if own and own.given.interval}
        self.network = functools.lru_cache(maxsize=256)(self._network)
        self._review(flows)

    def _review(self, flows: list[Value]) -> None:
        """Before the first step, what could otherwise stop the run in its last."""
        for keys, loop in zip(self.keys, self.loops, strict=True):
            T = loop and loop.given.fluid.temperature
            if loop and T and not loop.liquid.freezes <= T <= loop.liquid.hottest:
                known = f"from {loop.liquid.freezes:.5g} K, where it freezes, to {loop.liquid.hottest:.5g} K"
                self._domain.source.refuse(
                    [((*keys, "fluid", "temperature"), f"this fluid is known {known}")]
                )
        if any(own.span and not own.span[0] for own in flows):
            marks = [0.0, *(t for t in self._marks if 0 < t < self._end), self._end]
            for start, end in itertools.pairwise(marks):
                self._interval(start, end)

    def intervals(self, step: Step) -> list[Interval]:
        """They end with the step, at each row of a table, and where an expression bends."""
        now, found = step.end - step.length, list[Interval]()
        while now < step.end or not found:
            later = bisect.bisect_right(self._marks, now * (1 + CLOSE))
            end = min(
                [
                    step.end,
                    *self._marks[later : later + 1],
                    *(next_multiple(now, own) for own in self._every),
                ]
            )
            end = self._schedule.longest(now, end, _FOLLOWED)
            end = step.end if end >= step.end * (1 - CLOSE) else end
            ends = np.linspace(now, end, self._stairs(now, end) + 1).tolist() if self._ramps else ()
            found += itertools.starmap(self._interval, itertools.pairwise(ends or (now, end)))
            now = end
        return found

    def _stairs(self, start: float, end: float) -> int:
        middle, half, count = (start + end) / 2, _GAUSS * (end - start), 1
        for flow in self._ramps:
            early, late = (self._value(flow, middle + own) for own in (-half, half))
            change = abs(late - early) / (_GAUSS * (early + late) or 1)
            count = max(count, math.ceil(change / _RAMP))
        return min(count, _STAIRS)

    def _value(self, value: Value | None, t: float) -> float:
        if isinstance(value, Table):
            return value.at(t)
        assert value
        return self._constants.get(id(value)) or self._domain.sampler.number(
            value, self._domain.mesh.low, t
        )

    @functools.cached_property
    def _constants(self) -> dict[int, float]:
        values = *self._drives, *(own.given.flow for own in self.loops if own)
        return {id(own): own.span[0] for own in values if own and own.span}

    def _interval(self, start: float, end: float) -> Interval:
        middle, half = (start + end) / 2, _GAUSS * (end - start)
        flows, drives = [0.0] * len(self.loops), np.zeros((2, len(self.loops)))
        for i, loop in enumerate(self.loops):
            if not self.given[i].acts(middle):
                continue
            early, late = (self._value(self._drives[i], middle + own) for own in (-half, half))
            change = (late - early) / (2 * _GAUSS)
            drives[:, i] = (early + late - change) / 2 - self._datum[i], change
            if loop:
                flow = loop.given.flow
                flows[i] = self._value(flow, middle) * (1 if flow.by_mass else loop.liquid.density)
            if loop and self.powered[i] and not flows[i] and (early or late):
                cause = f"at t = {start:g} s there is a power, but no flow to carry it"
                self._domain.source.refuse([((*self.keys[i], "flow"), cause)])
        return Interval(end, end - start, tuple(flows), drives)

    def _network(self, flows: tuple[float, ...]) -> Network:
        pairs = list(zip(self.loops, flows, strict=True))
        # A heater's legs stand still, and follow its wall.
        stars = np.array([own.star(flow) if own else [1, 1, 0, 0, 1] for own, flow in pairs])
        rates = np.array([own.liquid.specific_heat * flow if own else 0 for own, flow in pairs])
        carried = (rates / [own.copies if own else 1 for own in self.loops])[self._entries]
        stars = stars[self._entries].T
        return Network(rates, self.powered, carried, self._capacities, stars[:3], *stars[3:])
