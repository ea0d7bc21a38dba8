"""The flow equation, in the pressure above that of the resting column."""

from dataclasses import replace

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Data
from thm3d.fem.kernels import BOUNDARY
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.operator import Operator
from thm3d.problem.boundaries import Boundaries
from thm3d.problem.domain import Domain
from thm3d.problem.initial import Initial
from thm3d.problem.materials import Pores
from thm3d.problem.step import Fields, Step


class Flow:
    def __init__(
        self, domain: Domain, boundaries: Boundaries, initial: Initial, pores: Pores, step: Step
    ) -> None:
        self._domain, self._boundaries, self._initial = domain, boundaries, initial
        self._matrix = BlockMatrix(
            domain.mesh, domain.space.modes, domain.space.modes, symmetric=True
        )
        self._rim = initial.at("pressure", boundaries.sites)
        self.excess_density: Floats | None = None
        self.load(step, pores)
        self._trace = domain.trace("diffusion", domain.ghosted(pores.K), self.conditions.held)
        self.assemble(pores)

    def load(self, step: Step, pores: Pores) -> None:
        self.conditions = conditions = self._boundaries.flow(step, self._rim)
        given = conditions.given - self._initial.column.pressure_at(self._boundaries.sites)
        inflow = conditions.inflow * pores.density_ratio[self._domain.mesh.boundary_cells, None]
        self._boundary_data = self._boundaries.data(replace(conditions, given=given, inflow=inflow))

    def assemble(self, pores: Pores) -> None:
        domain = self._domain
        self._coefficients: Data = {"k": domain.ghosted(pores.K), "trace": self._trace}
        data = {**self._coefficients, **self._boundary_data}
        self._matrix.reset()
        self.operator = Operator(
            domain.assembler.matrix(domain.forms.diffusion, data, self._matrix),
            [(domain.forms.diffusion, data)],
        )

    def weigh(self, state: Fields) -> None:
        """Update the buoyancy."""
        initial = self._initial
        if initial.column_density is not None:
            density = initial.fluid.density_field(
                self._domain.space, initial.p + state["p"], initial.T + state["T"]
            )
            self.excess_density = density - initial.column_density

    def excess(self, state: Fields) -> Floats:
        return self._initial.p - self._initial.column_p + state["p"]

    def data(self, state: Fields | None) -> Data:
        domain, field = self._domain, self._domain.assembler.field
        return {
            **self._coefficients,
            **self._boundary_data,
            "p": field(self.excess(state)) if state else None,
            "excess_density": None if self.excess_density is None else field(self.excess_density),
            "gravity": np.broadcast_to(domain.gravity, (2, domain.mesh.dimension)),
        }

    def add_residual(self, state: Fields, residual: Floats) -> None:
        domain = self._domain
        kinds = [] if domain.buoyant else [BOUNDARY]
        residual -= domain.assembler.vector(
            domain.forms.flow_residual, self.data(None), domain.space.zeros(), kinds
        )
        self._matrix.multiply(self.excess(state), residual, -1.0)

    def inflows(self, state: Fields) -> Floats:
        """Through each boundary facet."""
        return -self._domain.assembler.by_facet(self._domain.forms.flow_residual, self.data(state))[
            :, 0
        ]
