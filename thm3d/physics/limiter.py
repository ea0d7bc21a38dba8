"""Keeps the temperature within its physical bounds, and conserves energy.

Transport makes no new extreme. So a temperature must have been in its cell before, or be made there
by a source, or lead through cells at least as extreme to a place where one of these holds. The same
goes for the change from the initial state. The heat equation goes on from its own solution; all else
sees the corrected one.

Bounds are arrays (cell, 4) of upper limits: for T, -T, the change, and minus the change.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Floats, Ints
from thm3d.fem.reach import Neighbours, reached
from thm3d.model.latest import latest
from thm3d.model.state import Point, State, Vector
from thm3d.parallel import anywhere, largest, reduce, smallest, total
from thm3d.physics.gains import Gains
from thm3d.physics.pores import Pores
from thm3d.problem.domain import Domain

_BOUNDS, _THROTTLED = "local_bounds", "throttled"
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
    drift: Floats | float  # what conduction does to the initial temperature


class Limiter:
    def __init__(self, domain: Domain, pores: Pores, gains: Gains) -> None:
        self._domain, self._pores, self._gains = domain, pores, gains
        self._neighbours = Neighbours(domain.mesh)
        least, most = domain.space.extremes(pores.initial.T)
        spread = largest(domain.comm, most) - smallest(domain.comm, least)
        # In a steady state, nothing bounds the change.
        self.graded = not domain.steady and spread > 1e-12 * largest(domain.comm, np.abs(most))

    def _extremes(self, change: Floats) -> Floats:
        space = self._domain.space
        fields = [self._pores.initial.T + change, change][: 1 + self.graded]
        found = (space.extremes(field, space.degree) for field in fields)
        return np.column_stack([own for least, most in found for own in (most, -least)])

    @latest
    def _earlier(self, state: State) -> Floats:
        kept = state.memory.get(_BOUNDS)
        return self._extremes(state.fields["T"]) if kept is None else kept

    def _bounds(self, at: Point, around: Surroundings) -> tuple[Floats, Floats]:
        """The bounds, and the extremes of the heat equation's own solution."""
        mesh, gains, masks = self._domain.mesh, self._gains, self._extremes(at.fields["T"])
        markers, change = self._earlier(at.past.states[0]).copy(), around.entering - around.initial
        for column, values in zip(
            markers.T, (around.entering, -around.entering, change, -change), strict=False
        ):
            np.maximum.at(column, around.cells, values)
        powers = np.zeros((mesh.cell_count, 2)) + around.supplied + gains.of_compression(at)
        markers[:, :2] += gains.kelvin(at, powers)
        if self.graded:
            markers[:, 2:] += gains.kelvin(at, powers + around.drift)
        bounds = reached(mesh, markers, masks)
        if flowing := gains.of_flow(at, (masks > bounds).any(axis=1), graded=self.graded):
            adiabatic, lifted = flowing
            markers += np.column_stack([adiabatic, adiabatic + lifted][: 1 + self.graded])
            bounds = reached(mesh, np.maximum(markers, bounds), masks)
        return bounds, masks

    def _throttled(self, at: Point) -> Floats | None:
        """A slack that stays once it is earned, but does not add up."""
        now = self._gains.of_throttling(at)
        return now if now is None else np.maximum(now, at.past.states[0].memory.get(_THROTTLED, 0))

    def remember(self, at: Point, around: Surroundings) -> Vector:
        """The bounds leave out the slack, which would add up from step to step."""
        memory, throttled = {_BOUNDS: np.minimum(*self._bounds(at, around))}, self._throttled(at)
        return memory if throttled is None else memory | {_THROTTLED: throttled}

    def correction(self, at: Point, around: Surroundings) -> Floats:
        space, comm, initial = self._domain.space, self._domain.comm, self._pores.initial.T
        bounds, masks = self._bounds(at, around)
        # The slack never widens the range of the whole model.
        widest = np.maximum(np.minimum(bounds, masks), self._earlier(at.past.states[0]))[:, :2].max(
            axis=0
        )
        outside = np.max([around.entering, -around.entering], axis=1, initial=-np.inf)
        widest = reduce(comm, np.maximum(widest, outside), MPI.MAX)
        bounds = bounds + _SLACK * widest.sum()
        bounds[:, :2] = np.minimum(bounds[:, :2], widest)
        if (throttled := self._throttled(at)) is not None:
            bounds += np.tile(throttled, 1 + self.graded)
        if not anywhere(comm, masks > bounds + _NEGLIGIBLE * widest.sum()):
            return space.zeros()
        T = initial + at.fields["T"]
        limited = T.copy()
        limited[:, 0] = self._bounded_means(at, bounds) / space.constant
        if self.graded:
            limited = initial + space.flattened(limited - initial, -bounds[:, 3], bounds[:, 2])
        return space.flattened(limited, -bounds[:, 1], bounds[:, 0]) - T

    def _bounded_means(self, at: Point, bounds: Floats) -> Floats:
        space, a0 = self._domain.space, self._pores.slopes(at).a0
        initial, change = space.means(self._pores.initial.T), space.means(at.fields["T"])
        floor, ceiling = -bounds[:, 1], bounds[:, 0]
        if self.graded:
            floor, ceiling = np.clip(
                [initial - bounds[:, 3], initial + bounds[:, 2]], floor, ceiling
            )
        capacities = np.maximum(a0, 1e-9 * largest(self._domain.comm, a0) or 1) * space.mesh.volumes
        activity = np.abs(change - space.means(at.past.states[0].fields["T"]))
        means = self._spread(initial + change, capacities, ceiling, activity)
        return -self._spread(-means, capacities, -floor, activity)

    def _spread(self, means: Floats, capacity: Floats, ceiling: Floats, activity: Floats) -> Floats:
        """Pass the heat above the ceiling to neighbours with room for it, and the last of it to the front."""
        mesh, comm = self._domain.mesh, self._domain.comm
        surplus = capacity * (means - ceiling)
        if not anywhere(comm, surplus > 0):
            return means
        before = surplus
        size, first = mesh.halo.extend(capacity), total(comm, np.maximum(surplus, 0))
        for _ in range(_SPREADINGS):
            surplus = self._neighbours.passed_on(surplus, size)
            if total(comm, np.maximum(surplus, 0)) < _REMAINDER * first:
                break
        left, room = total(comm, np.maximum(surplus, 0)), np.maximum(-surplus, 0)
        for weights in (np.minimum(room, capacity * activity), room):
            if left < (whole := total(comm, weights)):
                surplus = weights * left / whole - room
                break
        return means + (surplus - before) / capacity  # without room, energy comes before the bounds
