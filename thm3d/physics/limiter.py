"""Keeps the temperature within its physical bounds, and conserves energy.

Without sources, temperature stays between the extremes of its earlier, boundary and injected
values. A new extreme can only arise in a cell that is heated or cooled, and by no more than that.
The heat equation goes on from its own solution; all else sees the corrected one.
"""

from collections.abc import Callable

import numpy as np

from thm3d.arrays import Bools, Floats, sum_by
from thm3d.model.latest import latest
from thm3d.model.state import Past, Point
from thm3d.parallel import anywhere, largest, smallest, total
from thm3d.physics.pores import Pores, combined
from thm3d.problem.domain import Domain

BOUNDS = "bounds"
_NEGLIGIBLE = 2e-7  # of the range of temperatures: below the default tolerance
_MARGIN = 2.0  # a source's mean over a step may be above its value at the end
_SPREADINGS = 20  # each takes heat one cell further; the little that is left goes to the front

# For some cells: the heat that flow itself makes in each, per volume, and the most that can warm them.
Throttling = Callable[[Point, Bools], tuple[Floats, float]]


class Limiter:
    def __init__(self, domain: Domain, pores: Pores, throttling: Throttling | None) -> None:
        self._domain, self._pores, self._throttling = domain, pores, throttling

    def correction(self, at: Point, entering: Floats, supplied: Floats | None) -> Floats:
        """`entering` holds this rank's temperatures from outside, and `supplied` is a load."""
        comm, space = self._domain.comm, self._domain.space
        low, high = self._bounds(at, entering)
        T = self._pores.initial.T + at.fields["T"]
        least, most = space.extremes(T, space.degree)
        negligible = _NEGLIGIBLE * (largest(comm, most) - smallest(comm, least))
        outside = (least < low - negligible) | (most > high + negligible)
        if not anywhere(comm, outside):
            return space.zeros()
        cooling, warming = self._gains(at, supplied, outside)
        floor = min(low, smallest(comm, np.maximum(least, low - cooling)))
        ceiling = max(high, largest(comm, np.minimum(most, high + warming)))
        a0 = self._pores.slopes(at).a0
        capacities = np.maximum(a0, 1e-9 * largest(comm, a0) or 1) * space.mesh.volumes
        means = self._spread(space.means(T), capacities, floor, ceiling)
        means = -self._spread(-means, capacities, -ceiling, -floor)
        limited = T.copy()
        limited[:, 0] = means / space.constant
        return space.flattened(limited, floor, ceiling) - T

    def bounds_after(self, at: Point, entering: Floats) -> Floats:
        """For the memory."""
        domain, pores = self._domain, self._pores
        found = domain.space.extremes(
            pores.whole("T", pores.changes(at.fields)), domain.space.degree
        )
        bounds = self._bounds(at, np.concatenate([entering, *found]))
        return np.broadcast_to(bounds, (domain.mesh.cell_count, 2))

    def _bounds(self, at: Point, entering: Floats) -> tuple[float, float]:
        given = np.append(entering, self._earlier(at.past))
        return smallest(self._domain.comm, given), largest(self._domain.comm, given)

    @latest
    def _earlier(self, past: Past) -> Floats:
        state, space = past.states[0], self._domain.space
        found = state.memory.get(BOUNDS)
        if found is None:
            found = np.array(
                space.extremes(self._pores.initial.T + state.fields["T"], space.degree)
            )
        return np.array([found.min(), found.max()])

    def _gains(self, at: Point, supplied: Floats | None, wanted: Bools) -> tuple[Floats, Floats]:
        """How far all but transport could cool and warm each wanted cell in this step."""
        space, pores, step = self._domain.space, self._pores, at.step
        rock, slopes = pores.rock(step), pores.slopes(at)

        def kelvin(power: Floats) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore"):
                capacity = slopes.a0 / step.length if step.rate else 0.0
                return np.where(power > 0, _MARGIN * power / capacity, 0)

        powers = np.zeros((2, len(wanted)))
        if supplied is not None:
            density = supplied / space.mass[:, None]
            (least, most), means = space.extremes(density, space.degree), space.means(density)
            # A concentrated source swings both ways within its cell, but only one way is real.
            powers += [np.where(means < 0, -least, 0), np.where(means > 0, most, 0)]
        if step.rate and pores.heating:
            now, before = pores.local(at).changes, pores.past(at.past, rock)[0].changes
            changes = {key: now[key] - before.get(key, 0) for key in now if key != "T"}
            squeezed = combined(space, {"p": slopes.b0, "strain": -rock.beta}, changes)
            least, most = space.extremes(squeezed * (pores.heating / step.length), space.degree)
            powers += np.maximum([-least, most], 0)
        cooling, warming = map(kelvin, powers)
        if self._throttling:
            power, cap = self._throttling(at, wanted)
            cooling += np.minimum(kelvin(-power), cap)
            warming += np.minimum(kelvin(power), cap)
        return cooling, warming

    def _spread(self, means: Floats, capacity: Floats, floor: float, ceiling: float) -> Floats:
        """Pass the heat above the ceiling to neighbours with room for it, and the last of it to the front."""
        mesh, comm = self._domain.mesh, self._domain.comm
        surplus = capacity * (means - ceiling)
        if not anywhere(comm, surplus > 0):
            return means
        size, first = mesh.halo.extend(capacity), total(comm, np.maximum(surplus, 0))
        for _ in range(_SPREADINGS):
            extended = mesh.halo.extend(surplus)
            # Only the givers' own links matter, and they are few.
            giving = np.append(surplus > 0, np.zeros(mesh.halo.count, bool))
            forwards, backwards = (mesh.links[giving[mesh.links[:, side]]] for side in (0, 1))
            giver, taker = np.concatenate([forwards, backwards[:, ::-1]]).T
            appetite = (
                np.maximum(-extended[taker], 0) / surplus[giver].clip(1e-30 * first)
                + 1e-3 * size[taker] / size[giver]
            )
            passed = surplus[giver] * appetite / sum_by(giver, appetite, len(surplus))[giver]
            surplus[giver] = 0
            surplus += mesh.halo.fold(sum_by(taker, passed, len(extended)))
            if total(comm, np.maximum(surplus, 0)) < 1e-3 * first:
                break
        left, room = total(comm, np.maximum(surplus, 0)), np.maximum(-surplus, 0)
        in_front = room * np.clip(1 - room / capacity / max(ceiling - floor, 1e-300), 0, 1)
        for weights in (in_front, room):
            if left < (whole := total(comm, weights)):
                return ceiling + (weights * left / whole - room) / capacity
        return ceiling + surplus / capacity  # there is no room: energy comes before the bounds
