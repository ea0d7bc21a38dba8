"""Keeps the temperature within its physical bounds, and conserves energy.

Without sources, temperature stays between the extremes of its earlier, boundary and injected
values. Sources and compression widen those bounds, cell by cell, by as much as they can heat or cool.
"""

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.fem.kernels import BOUNDARY
from thm3d.fem.space import Space
from thm3d.linalg.krylov import solve_field
from thm3d.parallel import anywhere, largest, smallest, total
from thm3d.problem.step import Fields
from thm3d.problem.system import System
from thm3d.solvers.fieldsplit import Cycles, anchors

_NEGLIGIBLE = 2e-4  # of the range of temperatures
_SPREADINGS = 20


def flatten(space: Space, field: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Scale each cell's variation about its mean so that it fits the bounds (Zhang and Shu)."""
    means = space.means(field)
    least, most = space.extremes(field, space.degree)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.fmin(
            np.where(most > high, (high - means) / (most - means), 1),
            np.where(least < low, (low - means) / (least - means), 1),
        )
    flat = field * np.clip(room, 0, 1)[:, None]
    flat[:, 0] = field[:, 0]
    return flat


class Limiter:
    def __init__(self, system: System, cycles: Cycles) -> None:
        self._system, self._cycles = system, cycles
        self.bounds = system.initial.temperature_range

    def correction(self, state: Fields) -> tuple[Floats, tuple[float, float]]:
        """What to add to the temperature that the step has solved for, and the bounds after that."""
        system, comm, space = self._system, self._system.domain.comm, self._system.domain.space
        conditions = system.heat.conditions
        entering = conditions.held | (
            system.flow.conditions.held | (system.flow.conditions.inflow > 0).any(axis=1)
        )
        ambient = (
            conditions.inflow[conditions.exchange > 0]
            / conditions.exchange[conditions.exchange > 0, None]
        )
        injected = [
            system.fluid.temperature_of(np.array(i.carried))
            for i in system.inlets
            if i.carried is not None and np.any(i.rates > 0)
        ]
        given = np.concatenate(
            [conditions.given[entering].ravel(), ambient.ravel(), injected, self.bounds]
        )
        low, high = smallest(comm, given), largest(comm, given)
        T = system.initial.T + state["T"]
        least, most = space.extremes(T, space.degree)
        negligible = _NEGLIGIBLE * (largest(comm, most) - smallest(comm, least))
        too_cold, too_hot = (
            anywhere(comm, least < low - 1e-3 * negligible),
            anywhere(comm, most > high + 1e-3 * negligible),
        )
        if not too_cold and not too_hot:
            return space.zeros(), (low, high)
        sinks, sources = self._sources(state)
        floor = low - self._response(-sinks, negligible) if too_cold else np.full(len(T), low)
        ceiling = high + self._response(sources, negligible) if too_hot else np.full(len(T), high)
        means = (
            self._spread(self._spread(space.means(T), floor, ceiling) * -1, -ceiling, -floor) * -1
        )
        limited = T.copy()
        limited[:, 0] = means / space.constant
        limited = flatten(space, limited, floor, ceiling)
        least, most = space.extremes(limited, space.degree)
        return limited - T, (min(low, smallest(comm, least)), max(high, largest(comm, most)))

    def _sources(self, state: Fields) -> tuple[Floats, Floats]:
        """The strongest cooling and heating in each cell, by all but transport, times its mass."""
        system, domain = self._system, self._system.domain
        own = (state["T"] - system.past["T"] - system.past["moved"]) * system.capacities[:, None]
        load = system.loads.get("T", 0) + own - system.stored(state, "T")
        conditions = system.heat.conditions
        supplied = {
            "inflow": system.boundaries.fit(
                conditions.inflow * (conditions.exchange == 0)[:, None]
            ),
            "held": None,
        }
        load -= domain.assembler.vector(
            domain.forms.conduction_residual,
            {**system.heat.data(None), **supplied},
            domain.space.zeros(),
            [BOUNDARY],
        )
        least, most = domain.space.extremes(load, domain.space.degree)
        # A concentrated source swings both ways within its cell, but only one way is real.
        means = domain.space.means(load)
        return np.where(means < 0, least, 0), np.where(means > 0, most, 0)

    def _response(self, heating: Floats, negligible: float) -> Floats:
        """At least the warming that this heating causes in each cell in this step."""
        system, space = self._system, self._system.domain.space
        capacities, lead = system.capacities, system.step.lead
        with np.errstate(divide="ignore", invalid="ignore"):
            adiabatic = lead * largest(
                system.domain.comm, np.where(heating > 0, heating / capacities, 0)
            )
        if adiabatic <= negligible:
            return np.full(len(heating), adiabatic)
        cycle, shifts = self._cycles["T"], capacities + anchors(system, "T")
        cycle.update(system.heat.operator, shifts)
        warming = solve_field(
            system.levels.workspace,
            system.heat.operator,
            shifts,
            cycle,
            space.uniform(heating),
            min(1e-2, 100 * system.domain.case.solver.tolerance),
            "the limiter's bounds",
        )
        return np.clip(1.1 * lead * space.extremes(warming, space.degree)[1], 0, adiabatic)

    def _spread(self, means: Floats, floor: Floats, ceiling: Floats) -> Floats:
        """Pass the heat above the ceiling to neighbours with room for it, and the last of it to the front."""
        mesh, comm = self._system.domain.mesh, self._system.domain.comm
        capacity = (
            np.maximum(self._system.pores.a0, 1e-9 * largest(comm, self._system.pores.a0) or 1)
            * mesh.volumes
        )
        surplus = capacity * (means - ceiling)
        if not anywhere(comm, surplus > 0):
            return means
        size, first = mesh.halo.extend(capacity), total(comm, np.maximum(surplus, 0))
        for _ in range(_SPREADINGS):
            extended = mesh.halo.extend(surplus)
            # Only the givers' own links matter, and they are few.
            giving = np.append(surplus > 0, np.zeros(mesh.halo.count, bool))[mesh.links]
            giver, taker = np.concatenate(
                [mesh.links[giving[:, 0]], mesh.links[giving[:, 1], ::-1]]
            ).T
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
        in_front = room * np.clip(1 - room / capacity / np.maximum(ceiling - floor, 1e-300), 0, 1)
        for weights in (in_front, room):
            if left < (whole := total(comm, weights)):
                return ceiling + (weights * left / whole - room) / capacity
        return ceiling + surplus / capacity  # there is no room: energy comes before the bounds
