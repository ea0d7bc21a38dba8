"""The heat equation: conduction, and what the fluid carries."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Data
from thm3d.fem.kernels import BOUNDARY
from thm3d.fem.matrix import BlockMatrix, Ordering
from thm3d.fem.operator import Operator
from thm3d.linalg.ordering import downstream, smoothings
from thm3d.parallel import anywhere
from thm3d.problem.boundaries import Boundaries
from thm3d.problem.domain import Domain
from thm3d.problem.flow import Flow
from thm3d.problem.initial import Initial
from thm3d.problem.inlets import Inlet
from thm3d.problem.materials import Pores, Solid
from thm3d.problem.step import Fields, Step


class Heat:
    def __init__(
        self,
        domain: Domain,
        boundaries: Boundaries,
        initial: Initial,
        solid: Solid,
        pores: Pores,
        step: Step,
    ) -> None:
        self._domain, self._boundaries, self._initial = domain, boundaries, initial
        modes = domain.space.modes
        self.advected = anywhere(domain.comm, pores.cf)
        self.paused = False  # keeps the advection as it is; at first, that is none
        self._conduction = BlockMatrix(domain.mesh, modes, modes, symmetric=True)
        self._whole = (
            BlockMatrix(domain.mesh, modes, modes, symmetric=False) if self.advected else None
        )
        self._rim = initial.at("temperature", boundaries.sites)
        self._k, self._cf = domain.ghosted(solid.Theta), domain.ghosted(pores.cf)
        self._exchange: Floats | None = None
        self._ordered_by = np.zeros(domain.mesh.cell_count)
        self._ordering: Ordering | None = None
        self.load(step)

    def load(self, step: Step) -> None:
        domain = self._domain
        self.conditions = self._boundaries.heat(step, self._rim)
        self._entering = self._boundaries.fit(self._initial.fluid.carried(self.conditions.given))
        trace = domain.trace("diffusion", self._k, self.conditions.held)
        self._data: Data = {"k": self._k, "trace": trace, **self._boundaries.data(self.conditions)}
        self._conducted = -domain.assembler.vector(
            domain.forms.conduction_residual, self.data(None), domain.space.zeros(), [BOUNDARY]
        )
        if anywhere(
            domain.comm,
            self._exchange is None or not np.array_equal(self._exchange, self.conditions.exchange),
        ):
            self._exchange = self.conditions.exchange
            self._conduction.reset()
            self._terms = [(domain.forms.diffusion, self._data)]
            domain.assembler.matrix(*self._terms[0], self._conduction)
            self._smoothings = smoothings(self._conduction) if self.advected else 1
            self.drop_advection()

    def drop_advection(self) -> None:
        self._carried_load: Floats | float = 0.0
        self.operator = Operator(self._conduction, self._terms)

    def data(self, state: Fields | None) -> Data:
        return {
            **self._data,
            "p": self._domain.assembler.field(self._initial.T + state["T"]) if state else None,
        }

    def advect(self, state: Fields, flow: Flow, inlets: list[Inlet]) -> None:
        """Rebuild the operator for the newest flow, with enthalpy linearised about the newest T."""
        domain, space, fluid = self._domain, self._domain.space, self._initial.fluid
        means = space.means(self._initial.T + state["T"])
        self._ratio = fluid.carried_slope(means)
        self._offset = space.uniform(fluid.carried(means) - self._ratio * means)
        if self._whole is None or self.paused:
            return
        self._flow_data = {
            **flow.data(state),
            "cf": self._cf,
            "ratio": domain.ghosted(self._ratio),
            "entering": self._entering,
        }
        self._whole.reset(self._conduction)
        domain.assembler.matrix(domain.forms.advection, self._flow_data, self._whole)
        # The offset is the same in every cell unless the specific heat varies.
        data, kinds = (
            {**self._flow_data, "carried": domain.assembler.field(self._offset)},
            [] if fluid.variable else [BOUNDARY],
        )
        self._carried_load = load = -domain.assembler.vector(
            domain.forms.advection_residual, data, space.zeros(), kinds
        )
        for inlet in inlets:
            if inlet.carried is None:
                continue
            tested = inlet.basis * (self._cf[inlet.cells] * np.maximum(inlet.rates, 0))[:, None]
            self._whole.add_cell_tensors(
                inlet.cells,
                tested[:, :, None] * (inlet.basis * self._ratio[inlet.cells, None])[:, None],
            )
            np.add.at(
                load, inlet.cells, tested * (inlet.carried - inlet.values(self._offset))[:, None]
            )
        terms = [*self._terms, (domain.forms.advection, self._flow_data)]
        self.operator = Operator(
            self._whole,
            terms,
            self._downstream(self._whole, space.means(flow.excess(state))),
            self._smoothings,
        )

    def _downstream(self, whole: BlockMatrix, pressures: Floats) -> Ordering | None:
        """The order of elimination, renewed when the pressure has changed."""
        if np.abs(pressures - self._ordered_by).max() > 0.02 * np.ptp(pressures):
            self._ordered_by = pressures
            self._ordering = downstream(self._conduction, whole, pressures)
        return self._ordering

    def carried(self, state: Fields) -> Floats:
        """The field of the heat that a unit of fluid carries."""
        return (self._initial.T + state["T"]) * self._ratio[:, None] + self._offset

    def add_residual(self, state: Fields, residual: Floats) -> None:
        residual += self._conducted + self._carried_load
        self.operator.matrix.multiply(self._initial.T + state["T"], residual, -1.0)

    def inflows(self, state: Fields) -> Floats:
        """Conducted and carried through each boundary facet."""
        assembler, forms = self._domain.assembler, self._domain.forms
        inflows = -assembler.by_facet(forms.conduction_residual, self.data(state))
        if self.advected:
            inflows += assembler.by_facet(
                forms.carried_in,
                {**self._flow_data, "carried": assembler.field(self.carried(state))},
            )
        return inflows[:, 0]
