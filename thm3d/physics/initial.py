"""The initial pressure and temperature, and the fluid's reference state that follows from them."""

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.case import schema
from thm3d.case.following import fluid_formulas, rock_state
from thm3d.case.settings import Time
from thm3d.case.values import Value
from thm3d.errors import ConvergenceError, InputError
from thm3d.fem.reference import lattice
from thm3d.fem.space import Rule, Sites
from thm3d.laws.fluids import Fluid
from thm3d.linalg.krylov import solve_field
from thm3d.linalg.twolevel import Cycle, Levels
from thm3d.model.state import Step
from thm3d.parallel import anywhere, largest, smallest, together
from thm3d.physics.column import Column
from thm3d.physics.diffusion import Conductivity, Diffusion, conduction_forms
from thm3d.physics.properties import evaluated
from thm3d.problem.boundaries import Boundaries, Conditions
from thm3d.problem.domain import Domain
from thm3d.problem.fluid import own_fluid, real_fluid
from thm3d.problem.following import Following
from thm3d.problem.materials import Materials

_SLACK = 2e-3  # of its range: what a smooth temperature's projection may overshoot in a cell
_ROUNDS, _SETTLED = 200, 1e-9  # for a steady temperature on which the conductivity depends


class Initial:
    """A field that the case does not give is zero."""

    def __init__(
        self, domain: Domain, materials: Materials, boundaries: Boundaries, levels: Levels
    ) -> None:
        self._domain, self._materials, self._levels = domain, materials, levels
        case, space, mesh, given = domain.case, domain.space, domain.mesh, domain.case.initial
        self.limited = self._wants_limiter()
        if given.temperature == "steady":
            self.projected_T = self._conduct(boundaries.heat(Step(), domain.boundary.zeros()))
        else:
            self.projected_T = self._given(given.temperature)
        self.T = self._bounded(self.projected_T) if self.limited else self.projected_T
        self.column = Column(domain, self.T)
        self.p = self._given(given.pressure)
        reference = case.model.reference_temperature
        if reference is None:
            reference = mesh.mean(space.means(self.T)) if case.physical else 0.0
        self._settle(reference)
        self.column_p = space.uniform(self.fluid.pressure)
        if self.column.gravity:
            self.column_p = space.project(self.column.pressure_at)
        if isinstance(given.pressure, schema.Hydrostatic):
            self.p = self.column_p
        self._refuse_steam_and_ice()
        if domain.transient and not case.exact:
            self._report_imbalance()

    def _wants_limiter(self) -> bool:
        case, wanted = self._domain.case, self._domain.case.discretization.limiter
        if wanted is None and case.time is not None:
            wanted = case.physical or anywhere(self._domain.comm, self._materials.at(0.0).cf)
        return bool(wanted) and "heat" in case.physics

    def _given(self, value: object) -> Floats:
        domain = self._domain
        if not isinstance(value, Value):
            return domain.space.zeros()
        return domain.sampler.project(value, domain.space, 0.0)

    def _bounded(self, T: Floats) -> Floats:
        """Without the overshoot of a jump's projection. All else starts from this, and so is at rest."""
        domain, space, given = (
            self._domain,
            self._domain.space,
            self._domain.case.initial.temperature,
        )
        if not isinstance(given, Value) or given.span or domain.case.exact:
            return T
        points = np.concatenate([lattice(domain.mesh.dimension, 2), Rule(space, 4).points])
        low, high = np.empty((2, 1, domain.mesh.simplex_count))
        for sites in space.everywhere(points):
            values = domain.sampler.unchecked(given, sites, 0.0)
            low[0, sites.simplices] = np.nanmin(values, axis=1)
            high[0, sites.simplices] = np.nanmax(values, axis=1)
        low, high = space.least(low), -space.least(-high)
        least, most = smallest(domain.comm, low), largest(domain.comm, high)
        slack = _SLACK * (most - least)
        # Rounding in a linear field must not tilt it.
        least, most = least - 1e-6 * slack, most + 1e-6 * slack
        return space.flattened(T, np.maximum(low - slack, least), np.minimum(high + slack, most))

    def at(self, name: str, sites: Sites) -> Floats:
        """The initial "pressure" or "temperature" as it is given, before any projection."""
        value = getattr(self._domain.case.initial, name)
        if isinstance(value, Value):
            return self._domain.sampler.at(value, sites, 0.0)
        if isinstance(value, schema.Hydrostatic):
            return self.column.pressure_at(sites)
        return self._domain.space.values(self.p if name == "pressure" else self.T, sites)

    def _fluid(self, pressure: float, temperature: float) -> Fluid:
        """Water that nothing asks about is left out, so that it need not be liquid."""
        case, given = self._domain.case, self._domain.case.initial
        asked = (
            "flow" in case.physics
            or ("heat" in case.physics and isinstance(case.time, Time))
            or self.column.gravity
        )
        if case.real_fluid and asked and given.pressure and given.temperature:
            return real_fluid(case, pressure, temperature)
        return own_fluid(case, pressure, temperature)

    def _settle(self, temperature: float) -> None:
        """The column's weight depends on the mean pressure, and that on the weight."""
        domain, column, given = self._domain, self.column, self._domain.case.initial.pressure
        mean = domain.mesh.mean(domain.space.means(self.p))
        self.fluid = self._fluid(mean, temperature)
        pressure, height = mean, column.top
        if isinstance(given, schema.Hydrostatic):
            table = given.hydrostatic
            pressure = table.pressure
            if fluid_formulas(domain.case):  # its laws may have no value at a pressure of zero
                self.fluid = self._fluid(pressure, temperature)
            height = column.top if table.elevation is None else table.elevation
        column.settle(self.fluid, pressure, height)
        for _ in range(8 if column.gravity else 0):
            found = domain.mesh.mean(column.pressure(domain.mesh.centres))
            if isinstance(given, schema.Hydrostatic):
                self.fluid = self._fluid(found, temperature)
            else:
                pressure += mean - found
            column.settle(self.fluid, pressure, height)

    def _conduct(self, conditions: Conditions, T: Floats | None = None) -> Floats:
        """Steady conduction. A conductivity that follows the state is taken at `T`, or else at the solution."""
        domain, space = self._domain, self._domain.space
        if not rock_state(domain.case, "heat"):
            return self._solve(Conductivity(self._materials.at(0.0).Theta), conditions)
        law, rule = Following(domain, self._materials, "heat"), Rule(space)
        state = dict.fromkeys(law.names, space.zeros())  # nothing has strained yet
        if "p" in state:
            state["p"] = self._given(domain.case.initial.pressure) if T is None else self.p
        outside = np.append(
            conditions.given[conditions.held], conditions.ambient[conditions.exchange > 0]
        )
        middle = (smallest(domain.comm, outside) + largest(domain.comm, outside)) / 2
        guess, share, last = space.uniform(middle) if T is None else T, 1.0, np.inf
        for _ in range(_ROUNDS):
            current = evaluated(law, 0.0, state | {"T": guess}, rule, shaped=space.degree > 1)
            solution = self._solve(current.conductivity(rule), conditions)
            size = space.norm(solution - guess)
            if settled := T is not None or size <= _SETTLED * space.norm(solution):
                break
            share = max(share / 2, 0.1) if size > 0.9 * last else min(1.2 * share, 1.0)
            guess, last = guess + share * (solution - guess), size
        with together(domain.comm):
            if current.objection:
                raise InputError(f"{current.objection}, in the initial state")
        if not settled:
            raise ConvergenceError(
                f"{domain.source.place(('initial', 'temperature'))}: no steady temperature was found; the conductivity may fall so fast with it that there is none"
            )
        return solution

    def _solve(self, k: Conductivity, conditions: Conditions) -> Floats:
        """With the heat that is produced everywhere."""
        domain = self._domain
        conduction = Diffusion(domain, self._levels, conduction_forms(domain))
        operator, cycle = conduction.operator(k, conditions), conduction.cycle(k.base)
        assert isinstance(cycle, Cycle)
        load = self._given(domain.case.sources.heat) * domain.space.mass[:, None]
        load += conduction.load(conduction.data(k, conditions, 0.0))
        cycle.update(operator, shifts := np.zeros(len(load)))
        name = "the steady initial temperature"
        solution = solve_field(self._levels.workspace, operator, shifts, cycle, load, 1e-11, name)
        cycle.close()
        return solution

    def _refuse_steam_and_ice(self) -> None:
        domain = self._domain
        with together(domain.comm):
            if found := self.fluid.objection(
                domain.space.means(self.p), domain.space.means(self.T)
            ):
                place = point_text(domain.mesh.centres[found[0]])
                if not domain.case.real_fluid:
                    raise InputError(f"{found[1]}, at {place} in the initial state")
                name = "water" if domain.case.fluid == "water" else "brine"
                raise InputError(
                    f"{domain.source.place(('initial',))}: {found[1]}, at {place}; with fluid: {name}, pressures are absolute and the {name} must be liquid"
                )

    def _report_imbalance(self) -> None:
        domain, space, case = self._domain, self._domain.space, self._domain.case
        excess = largest(domain.comm, np.abs(space.means(self.p - self.column_p)))
        weight = (
            float(self.fluid.reference.density) * self.column.gravity * ("flow" in case.physics)
        )
        if weight and excess > 1e-3 * weight * (self.column.top - self.column.bottom):
            place = domain.source.place(("initial", "pressure"))
            domain.notes.warn(
                f"{place}: out of balance with gravity by up to {excess:.3g} Pa, so the fluid will move by itself; `hydrostatic` is at rest"
            )
        means = space.means(self.T)
        spread = largest(domain.comm, means) - smallest(domain.comm, means)
        given = case.physical and "heat" in case.physics and case.initial.temperature != "steady"
        if given and spread > 0.1 and "mean_effective_stress" not in rock_state(case, "heat"):
            facets = domain.boundary
            held, zeros = self.at("temperature", facets.sites), facets.zeros()
            settled = self._conduct(
                Conditions(facets.is_outer, zeros[:, 0], held, zeros, zeros), self.T
            )
            drift = largest(domain.comm, np.abs(space.means(settled) - means))
            if drift > 0.01 * spread:
                place = domain.source.place(("initial", "temperature"))
                domain.notes.warn(
                    f"{place}: out of balance with conduction by up to {drift:.3g} K, so it will drift by itself; `steady` is at rest"
                )
