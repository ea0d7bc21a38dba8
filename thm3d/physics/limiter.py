"""Keeps the temperature within its physical bounds, and conserves energy.

Transport makes no new extreme. So a temperature must have been in its cell before, or be made there
by a source, or lead through cells at least as extreme to a place where one of these holds. The same
goes for the change from the initial state. The heat equation goes on from its own solution; all else
sees the corrected one.

Bounds are arrays (cell, column) of upper limits, in pairs: for a quantity and for its negative. The first
pair is of T. Where the initial temperature varies, the second is of the change, and the third is of the
change less what the initial gradient and the water's expansion add. The last pair is called firm.
"""

import functools
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Bools, Floats, Ints
from thm3d.fem.joint import JointSpace
from thm3d.fem.reach import Neighbours
from thm3d.fem.space import Space
from thm3d.model.latest import latest, same
from thm3d.model.state import Point, State, Vector
from thm3d.parallel import anywhere, largest, reduce, smallest, total
from thm3d.physics.gains import Gains, both_ways
from thm3d.physics.pores import CORRECTION, Pores
from thm3d.problem.domain import Domain

BOUNDS, THROTTLED = "local_bounds", "throttled"
_NEGLIGIBLE = 2e-7  # of the range of temperatures: below the default tolerance
# Of that range too. A smooth extreme rises and falls by less as it passes the points that sample it.
_SLACK = 2e-3
# Each spreading takes heat one cell further, until this share is left; that goes to the whole front.
_SPREADINGS, _REMAINDER = 20, 1e-2


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What may bring new temperatures. Powers are per volume, as `Gains` has them."""

    cells: Ints
    entering: Floats  # a temperature that a boundary or an inlet brings to each of these cells
    initial: Floats  # at the same points
    supplied: Floats | float
    drift: Floats | None  # the load with which conduction moves the initial temperature


class Body:
    """The cells that the limiter sees, and the kelvin that they can gain but by transport."""

    def __init__(self, domain: Domain, pores: Pores, gains: Gains) -> None:
        self._domain, self._pores, self._gains = domain, pores, gains
        self.space: Space | JointSpace = domain.space
        self.initial = pores.initial.T

    def read(self, values: Vector, key: str) -> Floats | None:
        return values.get(key)

    def written(self, key: str, values: Floats) -> Vector:
        return {key: values}

    def capacities(self, at: Point) -> Floats:
        a0 = self._pores.slopes(at).a0
        return (
            np.maximum(a0, 1e-9 * largest(self._domain.comm, a0) or 1) * self._domain.mesh.volumes
        )

    def entering(self, at: Point, around: Surroundings) -> tuple[Ints, Floats, Floats]:
        return around.cells, around.entering, around.initial

    def heated(self, at: Point, around: Surroundings) -> Floats:
        """In the columns of the bounds: the last two are there if the initial temperature drifts."""
        powers = np.zeros((self._domain.mesh.cell_count, 2)) + around.supplied
        powers += self._gains.of_compression(at)
        if around.drift is not None:
            powers = np.column_stack([powers, powers + self.drift(at, around.drift)])
        return self._gains.kelvin(at, powers)

    def drift(self, at: Point, load: Floats) -> Floats:
        return self._drift(load)

    @latest
    def _drift(self, load: Floats) -> Floats:
        return self._gains.of_load(load)

    def flowing(self, at: Point, wanted: Bools, *, graded: bool) -> tuple[Floats, Floats] | None:
        return self._gains.of_flow(at, wanted, graded=graded)

    def throttled(self, at: Point) -> Floats | None:
        return self._gains.of_throttling(at)

    def capped(self, at: Point, lifted: Floats, built: Floats, firm: Floats) -> Floats:
        """Flow brings no temperature that flushed rock lacks. `lifted` adds to the change `built`."""
        gains, count = self._gains, self._domain.mesh.cell_count
        flushed, own = gains.flushed(at), self._initial_extremes
        tops = [gains.among(values, flushed) for values in (own + np.maximum(firm[:count], 0)).T]
        room = np.maximum(tops + own[:, ::-1] - built[:count], 0)
        lifted[:count] -= flushed[:, None] * np.maximum(lifted[:count] - room, 0)
        return lifted

    @functools.cached_property
    def _initial_extremes(self) -> Floats:
        return both_ways(*self._domain.space.extremes(self._pores.initial.T))


class Limiter:
    def __init__(self, body: Body, *, steady: bool) -> None:
        self._body, self._space, self._comm = body, body.space, body.space.mesh.comm
        self._neighbours = Neighbours(body.space.mesh)
        self._last: tuple[object, tuple[Floats, Floats, Floats]] | None = None
        least, most = body.space.extremes(body.initial)
        spread = largest(self._comm, most) - smallest(self._comm, least)
        # In a steady state, nothing bounds the change.
        self.graded = not steady and spread > 1e-12 * largest(self._comm, np.abs(most))
        self._pairs = 3 if self.graded else 1

    def _change(self, fields: Vector) -> Floats:
        change = self._body.read(fields, "T")
        assert change is not None
        return change

    @latest
    def _extremes(self, change: Floats) -> Floats:
        fields = [self._body.initial + change, change][: 1 + self.graded]
        pairs = [both_ways(*self._space.extremes(field, self._space.degree)) for field in fields]
        return np.hstack(pairs + pairs[1:])

    @latest
    def _earlier(self, state: State) -> Floats:
        kept = self._body.read(state.memory, BOUNDS)
        if kept is not None and kept.shape[1] == 2 * self._pairs and not np.isnan(kept).any():
            return kept
        # A new stage may have new cells, and may have gained or lost its gradient.
        bounds = self._extremes(self._change(state.fields)).copy()
        if kept is not None:
            shared = bounds[:, : kept.shape[1]]
            np.copyto(shared, own := kept[:, : shared.shape[1]], where=~np.isnan(own))
        return bounds

    def _bounds(
        self, fields: Vector, at: Point, around: Surroundings
    ) -> tuple[Floats, Floats, Floats]:
        """The bounds, the extremes of the heat equation's own solution, and the temperatures that enter."""
        parts = at.parts, tuple(fields.values())  # `around` follows from the point
        if not (self._last and same(self._last[0], parts)):
            self._last = parts, self._new_bounds(fields, at, around)
        return self._last[1]

    def _new_bounds(
        self, fields: Vector, at: Point, around: Surroundings
    ) -> tuple[Floats, Floats, Floats]:
        body, masks = self._body, self._extremes(self._change(fields))
        cells, entering, initial = body.entering(at, around)
        markers, change = self._earlier(at.past.states[0]).copy(), entering - initial
        brought = [entering, -entering] + [change, -change] * 2
        for column, values in zip(markers.T, brought, strict=False):
            np.maximum.at(column, cells, values)
        heated = body.heated(at, around)
        # What the initial gradient adds builds on the cells' means, or an overshoot would grow by it in each step.
        means = np.outer(self._space.means(self._change(at.past.states[0].fields)), [1, -1])
        changes = markers[:, 2:4]
        built = np.minimum(changes, means) + heated[:, 2:] if self.graded else changes
        markers += np.tile(heated[:, :2], self._pairs)
        np.maximum(changes, built, out=changes)
        bounds = self._neighbours.reached(markers, masks)
        if flowing := body.flowing(at, (masks > bounds)[:, :4].any(axis=1), graded=self.graded):
            adiabatic, lifted = flowing
            if self.graded:
                lifted = body.capped(at, lifted, built, markers[:, 4:])
                np.maximum(changes, built + lifted, out=changes)
            markers[:, :4] += np.tile(adiabatic, 1 + self.graded)
            bounds = self._neighbours.reached(markers, masks, bounds)
        return bounds, masks, entering

    def _throttled(self, at: Point) -> Floats | None:
        """A slack that stays once it is earned, but does not add up."""
        now, earned = self._body.throttled(at), self._body.read(at.past.states[0].memory, THROTTLED)
        return now if now is None else np.maximum(now, 0 if earned is None else earned)

    def remember(self, at: Point, around: Surroundings) -> Vector:
        """The bounds leave out the slack, which would add up from step to step."""
        (bounds, masks, _), throttled = self._bounds(at.fields, at, around), self._throttled(at)
        # A cell that overshoots as a whole has its least value at the upper bound, not beyond it.
        opposite = -bounds[:, np.arange(bounds.shape[1]) ^ 1]
        memory = self._body.written(BOUNDS, np.maximum(np.minimum(bounds, masks), opposite))
        return memory if throttled is None else memory | self._body.written(THROTTLED, throttled)

    def corrections(self, fields: Vector, at: Point, around: Surroundings) -> Vector:
        """For the temperature in `fields`. All else comes from the point."""
        return self._body.written(CORRECTION, self._correction(fields, at, around))

    def _correction(self, fields: Vector, at: Point, around: Surroundings) -> Floats:
        space, comm, initial = self._space, self._comm, self._body.initial
        bounds, masks, entering = self._bounds(fields, at, around)
        # The slack never widens the range of the whole model.
        widest = np.maximum(np.minimum(bounds, masks), self._earlier(at.past.states[0]))
        outside = np.max([entering, -entering], axis=1, initial=-np.inf)
        widest = reduce(comm, np.maximum(widest[:, :2].max(axis=0), outside), MPI.MAX)
        bounds = bounds + _SLACK * widest.sum()
        bounds[:, :2] = np.minimum(bounds[:, :2], widest)
        firm, bounds = bounds[:, -2:], bounds[:, :4].copy()
        if (throttled := self._throttled(at)) is not None:
            bounds += np.tile(throttled, 1 + self.graded)
        peaks = bounds.copy()
        if at.step.rate and (self.graded or throttled is not None):
            peaks[:, -2:] = self._beside_fronts(fields, firm, bounds[:, -2:], _SLACK * widest.sum())
        if not anywhere(comm, masks[:, :4] > peaks + _NEGLIGIBLE * widest.sum()):
            return space.zeros()
        T = initial + self._change(fields)
        limited = T.copy()
        limited[:, 0] = self._bounded_means(fields, at, bounds) / space.constant
        if self.graded:
            limited = initial + space.flattened(limited - initial, -peaks[:, 3], peaks[:, 2])
        return space.flattened(limited, -peaks[:, 1], peaks[:, 0]) - T

    def _beside_fronts(self, fields: Vector, firm: Floats, loose: Floats, slack: float) -> Floats:
        """What a bound has beyond the firm one is a worst case, and an overshoot would fill it.

        So beside a front of the other sign, a cell's peak gets only as much of it as nearby means take.
        """
        space, change = self._space, self._change(fields)
        start = 0.0 if self.graded else np.outer(space.means(self._body.initial), [1, -1])
        fronts = np.minimum(firm - slack, self._extremes(change)[:, -2:]) - start
        means = np.outer(space.means(change), [1, -1]) + start
        means, fronts = np.hsplit(self._neighbours.greatest(np.hstack([means, fronts[:, ::-1]])), 2)
        return np.minimum(loose, np.maximum(np.maximum(firm, means + slack), loose - fronts))

    def _bounded_means(self, fields: Vector, at: Point, bounds: Floats) -> Floats:
        space, capacities = self._space, self._body.capacities(at)
        initial, change = space.means(self._body.initial), space.means(self._change(fields))
        floor, ceiling = -bounds[:, 1], bounds[:, 0]
        if self.graded:
            floor, ceiling = np.clip(
                [initial - bounds[:, 3], initial + bounds[:, 2]], floor, ceiling
            )
        activity = np.abs(change - space.means(self._change(at.past.states[0].fields)))
        means = self._spread(initial + change, capacities, ceiling, activity)
        return -self._spread(-means, capacities, -floor, activity)

    def _spread(self, means: Floats, capacity: Floats, ceiling: Floats, activity: Floats) -> Floats:
        """Pass the heat above the ceiling to neighbours with room for it, and the last of it to the front."""
        mesh, comm = self._space.mesh, self._comm
        surplus = capacity * (means - ceiling)
        if not anywhere(comm, surplus > 0):
            return means
        before = surplus
        size, first = mesh.halo.extend(capacity), total(comm, np.maximum(surplus, 0))
        left, enough = first, _REMAINDER * first
        for _ in range(_SPREADINGS):
            passed = self._neighbours.passed_on(surplus, size)
            was, left = left, total(comm, np.maximum(passed, 0))
            if left < enough:  # a part of the last one, or the result would jump with their number
                surplus = surplus + (was - enough) / (was - left) * (passed - surplus)
                break
            surplus = passed
        left, room = total(comm, np.maximum(surplus, 0)), np.maximum(-surplus, 0)
        for weights in (np.minimum(room, capacity * activity), room):
            if left < (whole := total(comm, weights)):
                surplus = weights * left / whole - room
                break
        return means + (surplus - before) / capacity  # without room, energy comes before the bounds
