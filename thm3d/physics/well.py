"""One well: its controls, and what it exchanges with the rock.

Its pressure is eliminated, so it adds to the flow equation a small term of low rank. Rates are
amounts of fluid, per unit thickness in 2D.
"""

from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.case import wells
from thm3d.case.values import Value
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.laws.fluids import Water
from thm3d.model.state import Past, Point, State, Step
from thm3d.parallel import reduce
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.faults.taps import Conduits
from thm3d.physics.inlets import Spots
from thm3d.physics.near_well import NearWell
from thm3d.physics.perforations import perforate
from thm3d.physics.pores import Pores
from thm3d.physics.slip import without_slip
from thm3d.problem.domain import Domain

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

Both = tuple[Floats, Floats | None]  # in the rock, and in its faults


@dataclass(frozen=True, eq=False)
class Ground:
    """What wells read of the rock and its faults. What is None has no effect on them."""

    excess: Both  # the pressure above the resting column's
    k: Conductivity
    carried: Both | None
    density: Both | None  # above the resting column's
    capacities: Floats | None  # the rock's heat capacity over the fluid's, if viscosity follows T
    along: Floats | None  # by facet of the faults: the conductivity times the aperture
    mobilities: Floats | None  # of the fluid in them


@dataclass(frozen=True, eq=False)
class Hydraulics:
    """The state of a well. Arrays are by piece, and alike on all ranks."""

    pressure: float
    indices: Floats  # zero while it is closed
    flows: Floats
    net: float
    holds_pressure: bool
    swept: Floats | float = (
        0.0  # the volume of rock that injected water has brought to its temperature
    )


class Well:
    def __init__(
        self,
        name: str,
        given: wells.Well,
        domain: Domain,
        pores: Pores,
        darcy: Darcy,
        faults: Conduits | None,
    ) -> None:
        self.name, self.given, self._domain, self._fluid = name, given, domain, pores.fluid
        path, keys = (
            np.array([domain.point(point) for point in given.path]),
            ("wells", name, "path"),
        )
        if domain.mesh.axisymmetric and np.abs(path[:, 0]).max() > domain.mesh.rounding:
            domain.source.refuse(
                [(keys, "in an axisymmetric model, a well lies on the axis, x = 0")]
            )
        start = Point(Step(), Past((State(0.0, {}),)), {})
        k, held = pores.mobility(start), darcy.conditions(start.step).held
        K = k.base if k.level is None else k.base * k.level[:, None, None]
        found = perforate(domain, path, given.radius, given.skin, K, held, faults)
        if found is None:
            cause = f"the well lies outside the mesh, which spans {domain.mesh.extent}"
            domain.source.refuse([(keys, cause)])
        assert found
        if found.outside > 1e-6:
            domain.notes.warn(
                f"{domain.source.place(keys)}: {found.outside:.1%} of it lies outside the mesh, and is closed"
            )
        found = without_slip(found, domain.space, lambda: darcy.operator(start).matrix)
        self._head, self._pieces = path[0], found
        self.spots, self.first_indices = Spots(domain.space, found.located.sites), found.indices
        self.taps, self._near = found.taps, NearWell(found, path, k) if k.eased else None
        self._first_mobility = self._mobility(k, faults.along if faults else None)
        column = pores.initial.column
        self._column = column.pressure(found.middles)
        self._drops = (found.middles - self._head) @ domain.gravity  # g × the depth below the head
        self._resting_rise = self._column - column.pressure_anywhere(self._head)
        self._potential = pores.initial.column.potential(self._head)

    def _gather(self, rock: Floats | float, inner: Floats | float = 0.0) -> Floats:
        """From values at `spots` and at the `taps`."""
        pieces, count = self._pieces, len(self._pieces.logs)
        own = sum_by(pieces.piece, pieces.weights * rock, count)
        if self.taps:
            own += sum_by(self.taps.piece, self.taps.weights * inner, count)
        return reduce(self._domain.comm, own)

    def read(self, fields: Both) -> Floats:
        rock, inner = fields
        taps = self.taps.spots.values(inner) if self.taps and inner is not None else 0.0
        return self._gather(self.spots.values(rock), taps)

    def spread(self, flows: Floats) -> Both:
        """From the pieces to `spots` and the `taps`."""
        pieces, taps = self._pieces, self.taps
        inner = taps.weights * flows[taps.piece] if taps else None
        return pieces.weights * flows[pieces.piece], inner

    def _mobility(self, k: Conductivity, along: Floats | None) -> Floats:
        """What each piece's index is proportional to."""
        own = self._gather(k.in_cells(self.spots.cells))
        if self.taps and along is not None:
            crossed = self._gather(0.0, along[self.taps.spots.cells])
            own = np.where(self._pieces.in_fault, crossed, own)
        return own + 1e-300

    def _number(self, value: Value | None, t: float) -> float | None:
        return None if value is None else self._domain.sampler.number(value, self._head, t)

    def hydraulics(
        self, step: Step, ground: Ground, produced: float, swept: Floats | float
    ) -> Hydraulics:
        """`swept` is from the start of the step."""
        fluid, pieces = self._fluid, self._pieces
        indices = pieces.indices * self._mobility(ground.k, ground.along) / self._first_mobility
        rock, reference = self.read(ground.excess) + self._column, float(fluid.reference.density)
        rise = (
            reference * self._drops if ground.density is None else self._still_rise(ground.density)
        )

        def control(own: Floats, ratio: float) -> Hydraulics:
            def scaled(factors: Floats | float) -> Hydraulics:
                return self._control(step, own * factors, rock - rise, ratio, produced)

            return self._near.settled(ground.k, rock, rise, scaled) if self._near else scaled(1.0)

        state = control(indices, 1.0)
        if ground.carried is None:
            return state
        around, still = self.read(ground.carried), rise
        zones = self._zones(ground)
        for _ in range(_ROUNDS):
            p = np.array(state.pressure)
            T = np.array(self.temperature(state, self.mix(step, state, around)))
            own, grown = indices, swept
            if ground.density is not None:
                rise = still + self._flushed(state.net) * (
                    fluid.density(p, T) * self._drops - still
                )
            if zones and isinstance(fluid, Water):
                capacities, outer = zones
                growth = state.flows / capacities
                grown = np.maximum(swept + (step.length or _FOR_EVER) * growth, 0)
                share = self._swept_share(grown, growth)
                own = indices / (
                    1 + share * (outer / fluid.mobility(rock if self._near else p, T) - 1)
                )
            last, ratio = state, float(fluid.density_ratio(p, T))
            state = replace(control(own, ratio), swept=grown)
            if np.allclose([last.pressure, last.net], [state.pressure, state.net], _SETTLED, 0):
                break
        return state

    def _zones(self, ground: Ground) -> tuple[Floats, Floats] | None:
        """For each piece, the rock's relative heat capacity and the mobility of the water in its disc."""
        if ground.capacities is None or ground.k.level is None:
            return None
        capacities, mobilities = (
            own[self.spots.cells] for own in (ground.capacities, ground.k.level)
        )
        inner = ground.mobilities
        taps = inner[self.taps.spots.cells] if self.taps and inner is not None else 0.0
        return np.maximum(self._gather(capacities, _ROCK), 1e-9), self._gather(mobilities, taps)

    def _still_rise(self, density: Both) -> Floats:
        """The rise in pressure from the head, if the well's water is like that in the rock beside it."""
        excess = self.read(density)
        between = np.append(excess[0], (excess[1:] + excess[:-1]) / 2)
        return self._resting_rise + np.cumsum(between * np.diff(self._drops, prepend=0))

    def _flushed(self, rate: float) -> float:
        """1 if the water passes too fast to take the rock's temperature, and 0 if it stands."""
        fluid = self._fluid.reference
        relaxation = rate * float(fluid.density * fluid.specific_heat) / _EXCHANGE
        return relaxation**2 / (relaxation**2 + (self._pieces.lengths.sum() / 2) ** 2)

    def _swept_share(self, volumes: Floats, growth: Floats) -> Floats:
        """Of the resistance between the wall and the disc: the part with the injected water's viscosity."""
        pieces, given = self._pieces, self.given
        ages = volumes / np.maximum(np.abs(growth), 1e-30)
        lengths = pieces.lengths + pieces.in_fault * _HALO * np.sqrt(ages)
        front = np.log1p(volumes / lengths / (np.pi * given.radius**2)) / 2
        behind = pieces.behind(front) + given.skin * np.minimum(front, 1)
        return np.asarray(np.clip(behind / pieces.logs, 0, 1))

    def _control(
        self, step: Step, indices: Floats, needed: Floats, ratio: float, produced: float
    ) -> Hydraulics:
        """`needed` is the pressure at the head at which each piece would rest."""
        domain, given = self._domain, self.given
        resting, conductance = float(indices @ needed / indices.sum()), float(indices.sum())
        if not given.acts(step.time):
            return Hydraulics(resting, 0 * indices, 0 * indices, 0.0, False)
        held, rate = self._number(given.pressure, step.time), produced
        if wanted := given.inject or given.produce:
            amount = domain.sampler.number(wanted, self._head, step.time_for_rate(wanted))
            amount *= 1 / float(self._fluid.reference.density) if wanted.by_mass else ratio
            rate = (1 if given.inject else -1) * amount / domain.mesh.thickness
        limit = self._number(given.pressure_limit, step.time)
        if limit is not None and (resting + rate / conductance - limit) * rate > 0:
            # A limit may shut a well, but never reverses it.
            held, rate = (limit, rate) if (limit - resting) * rate > 0 else (None, 0.0)
        if held is not None:
            rate = conductance * (held - resting)
        pressure = resting + rate / conductance if held is None else held
        flows = indices * (resting - needed + rate / conductance)
        return Hydraulics(pressure, indices, flows, rate, held is not None)

    def mix(self, step: Step, state: Hydraulics, around: Floats) -> float:
        """The energy in the well's fluid: that of all that flows into it, from above and from the rock."""
        given, drawn = self.given, np.maximum(-state.flows, 0)
        injects = bool(given.inject or given.reinject) and given.acts(step.time)
        from_above, T = max(state.net, 0.0), self._number(given.temperature, step.time)
        shares = drawn if drawn.any() else self._pieces.indices
        if T is not None and (from_above > 1e-9 * drawn.sum() or (injects and not drawn.any())):
            injected = self._fluid.carried(np.array(state.pressure), np.array(T), self._potential)
            shares, around = np.append(drawn, from_above or 1.0), np.append(around, injected)
        return float(shares @ around / shares.sum())

    def temperature(self, state: Hydraulics, carried: float) -> float:
        fluid = self._fluid
        return float(
            fluid.temperature_of(np.array(carried), np.array(state.pressure), self._potential)
        )

    def add_product(self, state: Hydraulics, row: int, column: int, x: Floats, y: Floats) -> None:
        """y += the derivative of the outflow with respect to the pressure, times x.

        The `row` and the `column` are 0 for the rock, and 1 for its faults.
        """
        spots: list[Spots | SurfaceSpots] = [self.spots, *([self.taps.spots] if self.taps else [])]
        values = spots[column].values(x)
        flows = state.indices * (self._gather(0.0, values) if column else self._gather(values))
        if not state.holds_pressure and state.indices.any():
            flows -= state.indices * flows.sum() / state.indices.sum()
        rates = self.spread(flows)[row]
        assert rates is not None
        spots[row].add(y, rates)
