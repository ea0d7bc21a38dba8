"""Wells: their controls, and what they exchange with the rock.

A well's pressure is eliminated, so a well adds to the flow equation a small term of low rank.
Rates are volumes at the fluid's reference density, per unit thickness in 2D.
"""

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.case import schema
from thm3d.case.values import Value
from thm3d.parallel import reduce
from thm3d.problem.domain import Domain
from thm3d.problem.initial import Initial
from thm3d.problem.inlets import Inlet
from thm3d.problem.perforations import perforate
from thm3d.problem.step import Step


class Well:
    def __init__(
        self, name: str, given: schema.Well, domain: Domain, initial: Initial, K: Floats
    ) -> None:
        self.name, self.given, self._domain, self._initial = name, given, domain, initial
        path = np.array([domain.point(point) for point in given.path])
        found = perforate(domain, path, given.radius, given.skin, K)
        if found is None:
            domain.source.refuse(
                [
                    (
                        ("wells", name, "path"),
                        f"the well lies outside the mesh, which spans {domain.mesh.extent}",
                    )
                ]
            )
        assert found
        if found.outside > 1e-6:
            domain.notes.warn(
                f"{domain.source.place(('wells', name, 'path'))}: {found.outside:.1%} of it lies outside the mesh, and is closed"
            )
        self._head, self._pieces = path[0], found
        self._cells, self._basis = (
            found.located.sites.cells,
            domain.space.basis(found.located.sites)[:, 0],
        )
        self._first_mobility = self._mobility(K)
        self._column = initial.column.pressure(found.middles)
        self.indices, self._drive = found.indices, np.zeros(len(found.indices))
        self.reset(initial.p, initial.T)

    def reset(self, p: Floats, T: Floats) -> None:
        """Shut in, and at the rock's pressure and temperature."""
        self.rate = 0.0
        self.held_pressure: float | None = None  # if there is one, it rules instead of the rate
        self.flows = np.zeros(len(self.indices))
        self.pressure = float(np.mean(self._read(p)))
        self.temperature = float(np.mean(self._read(T)))

    def _gather(self, values: Floats) -> Floats:
        pieces = self._pieces
        return reduce(
            self._domain.comm, sum_by(pieces.piece, pieces.weights * values, len(pieces.indices))
        )

    def _read(self, field: Floats) -> Floats:
        return self._gather(np.einsum("hm,hm->h", self._basis, field[self._cells]))

    def _mobility(self, K: Floats) -> Floats:
        return self._gather(np.einsum("haa->h", K[self._cells])) + 1e-300

    def _spread(self, flows: Floats) -> Floats:
        return self._pieces.weights * flows[self._pieces.piece]

    def _number(self, value: Value, step: Step) -> float:
        return self._domain.sampler.number(value, self._head, step.time)

    @property
    def _net_rate(self) -> float:
        return self.rate if self.held_pressure is None else float(self.flows.sum())

    @property
    def density_ratio(self) -> float:
        fluid = self._initial.fluid
        return float(
            fluid.properties(np.array(self.pressure), np.array(self.temperature)).density
            / fluid.reference.density
        )

    def control(self, step: Step, excess: Floats, T: Floats, K: Floats, produced: float) -> None:
        """Choose the control from the newest state: `excess` is the pressure above the column's."""
        domain, given, fluid = self._domain, self.given, self._initial.fluid
        self.indices = self._pieces.indices * self._mobility(K) / self._first_mobility
        self.mix(step, T, injecting=given.inject is not None or given.reinject is not None)
        density = (
            fluid.density(np.array(self.pressure), np.array(self.temperature))
            if domain.buoyant
            else fluid.reference.density
        )
        self._drive = density * (self._pieces.middles - self._head) @ domain.gravity - self._column
        self.held_pressure = self._number(given.pressure, step) if given.pressure else None
        self.rate = produced
        if wanted := given.inject or given.produce:
            to_reference = (
                1 / float(fluid.reference.density) if wanted.by_mass else self.density_ratio
            )
            amount = domain.sampler.number(wanted, self._head, step.time_for_rate(wanted))
            self.rate = (1 if given.inject else -1) * amount * to_reference / domain.mesh.thickness
        self.settle(excess)
        if given.pressure_limit and self.rate:
            limit = self._number(given.pressure_limit, step)
            if (self.pressure - limit) * self.rate > 0:
                at_limit = self.rate + self.indices.sum() * (limit - self.pressure)
                # A limit may shut a well, but never reverses it.
                self.rate, self.held_pressure = (
                    (self.rate, limit) if at_limit * self.rate > 0 else (0.0, None)
                )
                self.settle(excess)

    def settle(self, excess: Floats) -> None:
        """Find the well's pressure and flows under the control in force."""
        needed = self._read(excess) - self._drive
        self.pressure = (
            float((self.rate + self.indices @ needed) / self.indices.sum())
            if self.held_pressure is None
            else self.held_pressure
        )
        self.flows = self.indices * (self.pressure - needed)

    def mix(self, step: Step, T: Floats, *, injecting: bool = False) -> None:
        """The well's temperature: that of all that flows into it, from above and from the rock."""
        fluid, drawn = self._initial.fluid, np.maximum(-self.flows, 0)
        from_above = max(self._net_rate, 0.0)
        if self.given.temperature and (
            from_above > 1e-9 * drawn.sum() or (injecting and not drawn.any())
        ):
            injected = fluid.carried(np.array(self._number(self.given.temperature, step)))
            shares, carried = (
                np.append(drawn, from_above or 1.0),
                np.append(fluid.carried(self._read(T)), injected),
            )
        else:
            shares, carried = drawn if drawn.any() else self.indices, fluid.carried(self._read(T))
        self.temperature = float(fluid.temperature_of(shares @ carried / shares.sum()))

    def report(self, step: Step, T: Floats) -> dict[str, float]:
        """The rate is a volume at the well's own state, and positive for injection."""
        self.mix(step, T)
        rate = self._net_rate * self._domain.mesh.thickness / self.density_ratio
        return {"rate": rate, "pressure": self.pressure, "temperature": self.temperature}

    def add_load(self, load: Floats, excess: Floats) -> None:
        self.settle(excess)
        np.add.at(load, self._cells, self._basis * self._spread(self.flows)[:, None])

    def add_product(self, x: Floats, y: Floats) -> None:
        """y += the derivative of the outflow with respect to the pressure, times x."""
        flows = self.indices * self._read(x)
        if self.held_pressure is None:
            flows -= self.indices * flows.sum() / self.indices.sum()
        np.add.at(y, self._cells, self._basis * self._spread(flows)[:, None])

    def add_shifts(self, shifts: Floats) -> None:
        """For preconditioners: a well that holds a pressure, lumped on its cells."""
        if self.held_pressure is not None:
            np.add.at(
                shifts, self._cells, self._spread(self.indices) * self._domain.space.constant**2
            )

    @property
    def inlet(self) -> Inlet:
        return Inlet(
            self._cells,
            self._basis,
            self._spread(self.flows),
            float(self._initial.fluid.carried(np.array(self.temperature))),
        )


class Wells(list[Well]):
    def __init__(self, domain: Domain, initial: Initial, K: Floats) -> None:
        # Producers come first, so that a well that reinjects knows what they yield.
        entries = sorted(domain.case.wells.items(), key=lambda entry: entry[1].reinject is not None)
        super().__init__(Well(name, given, domain, initial, K) for name, given in entries)

    def control(self, step: Step, excess: Floats, T: Floats, K: Floats) -> None:
        yields: dict[str | None, float] = {None: 0.0}
        for well in self:
            takers = sum(other.given.reinject == well.given.reinject for other in self)
            well.control(step, excess, T, K, yields[well.given.reinject] / takers)
            yields[well.name] = max(0.0, -float(well.flows.sum()))
