"""The initial pressure and temperature, and the fluid's reference state that follows from them."""

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.case.schema import Hydrostatic
from thm3d.case.values import Value
from thm3d.errors import InputError
from thm3d.fem.kernels import BOUNDARY
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.operator import Operator
from thm3d.fem.space import Sites, lattice
from thm3d.linalg.krylov import solve_field
from thm3d.linalg.twolevel import Cycle, Levels
from thm3d.parallel import largest, smallest, together
from thm3d.problem.boundaries import Boundaries, ScalarConditions
from thm3d.problem.column import Column
from thm3d.problem.domain import Domain
from thm3d.problem.fluids import make_fluid
from thm3d.problem.materials import Materials
from thm3d.problem.step import Step


class Initial:
    def __init__(
        self, domain: Domain, materials: Materials, boundaries: Boundaries, levels: Levels
    ) -> None:
        self._domain, self._materials, self._boundaries, self._levels = (
            domain,
            materials,
            boundaries,
            levels,
        )
        case, space, mesh = domain.case, domain.space, domain.mesh
        if case.initial.temperature == "steady":
            self.T = self._conduct(
                boundaries.heat(Step(0.0, 0.0), np.zeros(boundaries.sites.shape))
            )
        else:
            self.T = self._given(case.initial.temperature)
        self.column = Column(domain, self.T)
        self.p = self._given(case.initial.pressure)
        reference = case.model.reference_temperature
        if reference is None:
            reference = mesh.mean(space.means(self.T)) if case.physical else 0.0
        self._settle(reference)
        self.column_p = (
            space.project(self.column.pressure_at) if self.column.gravity else space.zeros()
        )
        if isinstance(case.initial.pressure, Hydrostatic):
            self.p = self.column_p
        self.column_density = None
        if domain.buoyant:
            self.column_density = self.fluid.density_field(
                space, self.column_p, space.project(self.column.temperature_at)
            )
        self._refuse_steam_and_ice()
        self._report_imbalance()

    def _given(self, value: object) -> Floats:
        domain = self._domain
        return (
            domain.sampler.project(value, domain.space, 0.0)
            if isinstance(value, Value)
            else domain.space.zeros()
        )

    def at(self, name: str, sites: Sites) -> Floats:
        """The initial "pressure" or "temperature" as it is given, before any projection."""
        value = getattr(self._domain.case.initial, name)
        if isinstance(value, Value):
            return self._domain.sampler.at(value, sites, 0.0)
        if isinstance(value, Hydrostatic):
            return self.column.pressure_at(sites)
        return self._domain.space.values(self.p if name == "pressure" else self.T, sites)

    @property
    def temperature_range(self) -> tuple[float, float]:
        """Of the temperature as it is given; its projection may overshoot."""
        domain, given = self._domain, self._domain.case.initial.temperature
        found: list[Floats] = []
        if not isinstance(given, Value) or given.span:
            found += domain.space.extremes(self.T)
        else:
            for sites in domain.space.everywhere(lattice(domain.mesh.dimension, 2)):
                values = domain.sampler.unchecked(given, sites, 0.0)
                found.append(np.array([np.nanmin(values), np.nanmax(values)]))
        return smallest(domain.comm, found), largest(domain.comm, found)

    def _settle(self, temperature: float) -> None:
        """The column's weight depends on the mean pressure, and that on the weight."""
        domain, column, given = self._domain, self.column, self._domain.case.initial.pressure
        mean = domain.mesh.mean(domain.space.means(self.p))
        self.fluid = make_fluid(domain.case.fluid, mean, temperature)
        pressure, height = mean, column.top
        if isinstance(given, Hydrostatic):
            table = given.hydrostatic
            pressure, height = (
                table.pressure,
                column.top if table.elevation is None else table.elevation,
            )
        for _ in range(8 if column.gravity else 0):
            column.settle(self.fluid, pressure, height)
            found = domain.mesh.mean(column.pressure(domain.mesh.centres))
            if isinstance(given, Hydrostatic):
                self.fluid = make_fluid(domain.case.fluid, found, temperature)
            else:
                pressure += mean - found

    def _conduct(self, conditions: ScalarConditions) -> Floats:
        """Steady conduction, with the heat that is produced everywhere."""
        domain, space, Theta = self._domain, self._domain.space, self._materials.solid.Theta
        k = domain.ghosted(Theta)
        data = {
            "k": k,
            "p": None,
            "trace": domain.trace("diffusion", k, conditions.held),
            **self._boundaries.data(conditions),
        }
        matrix = BlockMatrix(domain.mesh, space.modes, space.modes, symmetric=True)
        operator = Operator(
            domain.assembler.matrix(domain.forms.diffusion, data, matrix),
            [(domain.forms.diffusion, data)],
        )
        load = self._given(domain.case.sources.heat) * space.mass[:, None]
        load -= domain.assembler.vector(
            domain.forms.conduction_residual, data, space.zeros(), [BOUNDARY]
        )
        cycle, shifts = Cycle(self._levels, self._levels.for_diffusion(Theta)), np.zeros(len(load))
        cycle.update(operator, shifts)
        solution = solve_field(
            self._levels.workspace,
            operator,
            shifts,
            cycle,
            load,
            1e-11,
            "the steady initial temperature",
        )
        cycle.close()
        return solution

    def _refuse_steam_and_ice(self) -> None:
        domain = self._domain
        with together(domain.comm):
            if found := self.fluid.objection(
                domain.space.means(self.p), domain.space.means(self.T)
            ):
                place = point_text(domain.mesh.centres[found[0]])
                raise InputError(
                    f"{domain.source.place(('initial',))}: {found[1]}, at {place}; with fluid: water, pressures are absolute and the water must be liquid"
                )

    def _report_imbalance(self) -> None:
        domain, space, given = self._domain, self._domain.space, self._domain.case.initial
        if not domain.transient or domain.case.exact:
            return
        excess = largest(domain.comm, np.abs(space.means(self.p - self.column_p)))
        weight = float(self.fluid.reference.density) * self.column.gravity
        if weight and excess > 1e-3 * weight * (self.column.top - self.column.bottom):
            place = domain.source.place(("initial", "pressure"))
            domain.notes.warn(
                f"{place}: out of balance with gravity by up to {excess:.3g} Pa, so the fluid will move by itself; `hydrostatic` is at rest"
            )
        means = space.means(self.T)
        spread = largest(domain.comm, means) - smallest(domain.comm, means)
        if domain.case.physical and given.temperature != "steady" and spread > 0.1:
            rim = self.at("temperature", self._boundaries.sites)
            settled = self._conduct(
                ScalarConditions(np.ones(len(rim), bool), rim, 0 * rim, np.zeros(len(rim)))
            )
            if (
                drift := largest(domain.comm, np.abs(space.means(settled) - means))
            ) > 0.01 * spread:
                place = domain.source.place(("initial", "temperature"))
                domain.notes.warn(
                    f"{place}: out of balance with conduction by up to {drift:.3g} K, so it will drift by itself; `steady` is at rest"
                )
