"""One well: its controls, and what it exchanges with the rock.

Its pressure is eliminated, so it adds to the flow equation a small term of low rank. Rates are
amounts of fluid, per unit thickness in 2D.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.case import schema
from thm3d.case.values import Value
from thm3d.model.state import Step
from thm3d.parallel import reduce
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.inlets import Spots
from thm3d.physics.perforations import perforate
from thm3d.physics.pores import Pores
from thm3d.problem.domain import Domain

# The water's density depends on the well's state, and that on the density. Each round gains about
# the ratio of the drawdown to water's bulk modulus.
_ROUNDS, _SETTLED = 40, 1e-13


@dataclass(frozen=True, eq=False)
class Hydraulics:
    """The state of a well. Arrays are by piece, and alike on all ranks."""

    pressure: float
    indices: Floats  # zero while it is closed
    flows: Floats
    net: float
    holds_pressure: bool


class Well:
    def __init__(
        self, name: str, given: schema.Well, domain: Domain, pores: Pores, k: Conductivity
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
        found = perforate(domain, path, given.radius, given.skin, k.tensor)
        if found is None:
            cause = f"the well lies outside the mesh, which spans {domain.mesh.extent}"
            domain.source.refuse([(keys, cause)])
        assert found
        if found.outside > 1e-6:
            domain.notes.warn(
                f"{domain.source.place(keys)}: {found.outside:.1%} of it lies outside the mesh, and is closed"
            )
        self._head, self._pieces = path[0], found
        self.spots, self.first_indices = Spots(domain.space, found.located.sites), found.indices
        self._first_mobility = self._mobility(k)
        self._column = pores.initial.column.pressure(found.middles)
        self._potential = pores.initial.column.potential(self._head)

    def _gather(self, values: Floats) -> Floats:
        pieces = self._pieces
        own = sum_by(pieces.piece, pieces.weights * values, len(pieces.indices))
        return reduce(self._domain.comm, own)

    def read(self, field: Floats) -> Floats:
        return self._gather(self.spots.values(field))

    def spread(self, flows: Floats) -> Floats:
        """From the pieces to `spots`."""
        return self._pieces.weights * flows[self._pieces.piece]

    def _mobility(self, k: Conductivity) -> Floats:
        return self._gather(k.in_cells(self.spots.cells)) + 1e-300

    def _number(self, value: Value | None, t: float) -> float | None:
        return None if value is None else self._domain.sampler.number(value, self._head, t)

    def hydraulics(
        self, step: Step, excess: Floats, k: Conductivity, carried: Floats | None, produced: float
    ) -> Hydraulics:
        """`excess` is the pressure above the column's. Without `carried`, the density is fixed."""
        indices = self._pieces.indices * self._mobility(k) / self._first_mobility
        rock, fluid = self.read(excess) + self._column, self._fluid
        reference = float(fluid.reference.density)
        state = self._control(step, indices, rock, reference, 1.0, produced)
        if carried is None:
            return state
        around, last = self.read(carried), (reference, 1.0)
        for _ in range(_ROUNDS):
            own = (
                np.array(state.pressure),
                np.array(self.temperature(state, self.mix(step, state, around))),
            )
            density = float(fluid.density(*own)) if self._domain.buoyant else reference
            found = density, float(fluid.density_ratio(*own))
            state = self._control(step, indices, rock, *found, produced)
            if np.allclose(found, last, rtol=_SETTLED, atol=0):
                break
            last = found
        return state

    def _control(
        self,
        step: Step,
        indices: Floats,
        rock: Floats,
        density: float,
        ratio: float,
        produced: float,
    ) -> Hydraulics:
        domain, given = self._domain, self.given
        needed = rock - density * (self._pieces.middles - self._head) @ domain.gravity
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

    def add_product(self, state: Hydraulics, x: Floats, y: Floats) -> None:
        """y += the derivative of the outflow with respect to the pressure, times x."""
        flows = state.indices * self.read(x)
        if not state.holds_pressure and state.indices.any():
            flows -= state.indices * flows.sum() / state.indices.sum()
        self.spots.add(y, self.spread(flows))
