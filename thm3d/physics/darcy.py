"""Darcy's law under the boundary conditions, in the pressure above that of the resting column."""

import functools
from dataclasses import replace

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Data
from thm3d.fem.operator import Operator
from thm3d.fem.space import Sites
from thm3d.laws.fluids import Water
from thm3d.linalg.twolevel import Levels
from thm3d.model.latest import latest
from thm3d.model.physics import Sampler
from thm3d.model.state import Point, Step
from thm3d.parallel import anywhere
from thm3d.physics.diffusion import Conductivity, Diffusion
from thm3d.physics.pores import Pores, WaterState
from thm3d.problem.boundaries import Boundaries, Conditions
from thm3d.problem.domain import Domain


class Darcy:
    def __init__(
        self, domain: Domain, levels: Levels, boundaries: Boundaries, pores: Pores
    ) -> None:
        self._domain, self._boundaries, self._pores = domain, boundaries, pores
        self.diffusion = Diffusion(domain, levels, domain.forms.flow, "p")
        self._rim = pores.initial.at("pressure", domain.boundary.sites)
        self.datum = pores.initial.column.pressure_at(domain.boundary.sites)

    def conditions(self, step: Step) -> Conditions:
        """As they are given: in volumes."""
        return self._boundaries.flow(step, self._rim)

    def _in_amounts(self, at: Point) -> Conditions:
        conditions, water = self.conditions(at.step), self._pores.water(at)
        return self._weighed(conditions, water) if water else conditions

    @latest
    def _weighs(self, conditions: Conditions) -> bool:
        return anywhere(self._domain.comm, conditions.inflow.any() or conditions.exchange.any())

    @latest
    def _weighed(self, conditions: Conditions, water: WaterState) -> Conditions:
        if not self._weighs(conditions):
            return conditions
        ratios = water.mean_density_ratios[self._domain.boundary.cells]
        inflow, exchange = conditions.inflow * ratios[:, None], conditions.exchange * ratios
        return replace(conditions, inflow=inflow, exchange=exchange)

    def operator(self, at: Point) -> Operator:
        return self.diffusion.operator(self._pores.mobility(at), self._in_amounts(at))

    def approximate(self, at: Point) -> Operator:
        return self.diffusion.approximate(self._pores.mobility(at), self._in_amounts(at))

    def data(self, at: Point) -> Data:
        """For the residual form, at zero. It stays the same object while nothing changes."""
        return self._data(self._pores.mobility(at), self._in_amounts(at), self.excess_density(at))

    @latest
    def _data(self, k: Conductivity, conditions: Conditions, density: Floats | None) -> Data:
        domain = self._domain
        return {
            **self.diffusion.data(k, conditions, self.datum),
            "excess_density": None if density is None else domain.assembler.field(density),
            "gravity": np.broadcast_to(domain.gravity, (2, domain.mesh.dimension)),
        }

    def add_residual(self, at: Point, into: Floats) -> None:
        k, excess = self._pores.mobility(at), self._pores.excess_pressure(at)
        self.diffusion.add_residual(k, self._in_amounts(at), self.data(at), excess, into)

    @latest
    def inflows(self, at: Point) -> Floats:
        """The amount that enters through each boundary facet."""
        return self.diffusion.inflows(self.data(at), self._pores.excess_pressure(at))

    def excess_density(self, at: Point) -> Floats | None:
        """Above that of the resting column."""
        if not self._domain.buoyant:
            return None
        changes = self._pores.changes(at.fields)
        return self._buoyancy(changes["p"], changes.get("T"), self._pores.water(at))

    @latest
    def _buoyancy(self, p: Floats, T: Floats | None, water: WaterState | None) -> Floats:
        pores, fluid = self._pores, self._pores.fluid.reference
        if water:
            return fluid.density * pores.rule.project(water.density_ratios) - self._column_density
        p, T = pores.wholes(p, T)
        squeezed = fluid.compressibility * (p - pores.initial.column_p)
        return fluid.density * (squeezed - fluid.expansion * (T - self.column_T))

    @functools.cached_property
    def column_T(self) -> Floats:
        return self._domain.space.project(self._pores.initial.column.temperature_at)

    @functools.cached_property
    def _column_density(self) -> Floats:
        pores, values = self._pores, self._pores.rule.values
        assert isinstance(pores.fluid, Water)
        ratios = pores.fluid.density_ratio(values(pores.initial.column_p), values(self.column_T))
        return pores.fluid.reference.density * pores.rule.project(ratios)

    def velocity(self, at: Point, pressure: Floats) -> Sampler:
        domain, space, pores = self._domain, self._domain.space, self._pores
        k, density = pores.mobility(at), self.excess_density(at)
        ratios = pores.slopes(at).density_ratio
        excess = pressure - pores.initial.column_p if pores.initial.column.gravity else pressure

        def sample(sites: Sites) -> Floats:
            cells, drive = sites.cells, space.gradients(excess, sites)
            if density is not None:
                drive -= space.values(density, sites)[..., None] * domain.gravity
            factors = (1 if k.factor is None else k.factor[cells]) / ratios[cells]
            if k.profile is not None:
                basis = space.basis(sites)[..., : k.profile.shape[1]]
                drive *= basis @ k.profile[cells, :, None]
            return domain.padded(-drive @ k.base[cells] * factors[:, None, None])

        return sample
