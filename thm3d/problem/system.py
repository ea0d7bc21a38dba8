"""The coupled equations: their residual, and the product with their linearisation."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.matrix import add_scaled
from thm3d.fem.operator import Operator
from thm3d.forms.storage import storage
from thm3d.linalg.twolevel import Levels
from thm3d.parallel import anywhere, largest, smallest
from thm3d.problem import freedoms
from thm3d.problem.boundaries import Boundaries
from thm3d.problem.domain import Domain
from thm3d.problem.flow import Flow
from thm3d.problem.heat import Heat
from thm3d.problem.initial import Initial
from thm3d.problem.inlets import Inlet
from thm3d.problem.materials import Materials, Pores
from thm3d.problem.mechanics import Mechanics
from thm3d.problem.sources import Sources
from thm3d.problem.step import Fields, Step
from thm3d.problem.wells import Wells

if TYPE_CHECKING:
    from thm3d.problem.exact import Exact

FIELDS = ("p", "T", "phi", "u")
NAMES = {"u": "displacement", "phi": "total pressure", "p": "pressure", "T": "temperature"}


class System:
    """Call `begin` for each step, and `linearise` whenever the state has changed."""

    def __init__(
        self, domain: Domain, materials: Materials, boundaries: Boundaries, levels: Levels
    ) -> None:
        self.domain, self.materials, self.boundaries, self.levels = (
            domain,
            materials,
            boundaries,
            levels,
        )
        self.initial = Initial(domain, materials, boundaries, levels)
        self.fluid = self.initial.fluid
        # The heat equation is in watts, so its mechanical terms carry the reference temperature.
        self.heating = (
            self.fluid.temperature if domain.case.physical else 1.0
        ) * domain.case.model.mechanical_heating
        self.pores = self._pores(self.zeros())
        materials.check(self.pores)
        self.sources = Sources(domain, self.fluid)
        self.wells = Wells(domain, self.initial, self.pores.K)
        self.exact: Exact | None = None
        if domain.case.exact:
            from thm3d.problem import exact  # SymPy is slow to import

            self.exact = exact.Exact(domain)
        self._moduli: list[Floats] = []  # of the assembled mechanics

    def zeros(self, fields: Collection[str] = FIELDS) -> Fields:
        domain = self.domain
        shapes = {
            "u": (domain.space.modes, domain.mesh.dimension),
            "phi": (domain.phi_space.modes,),
        }
        return {
            name: np.zeros((domain.mesh.cell_count, *shapes.get(name, (domain.space.modes,))))
            for name in fields
        }

    def means(self, state: Fields) -> tuple[Floats, Floats]:
        """Each cell's mean pressure and temperature."""
        p, T = (
            self.domain.space.means(getattr(self.initial, name)[:, :1] + state[name][:, :1])
            for name in ("p", "T")
        )
        return p, T

    def _pores(self, state: Fields) -> Pores:
        return self.materials.pores(self.fluid, *self.means(state))

    def assemble(self, step: Step) -> None:
        """Build the operators; those of the mechanics only if its coefficients are new."""
        domain, solid = self.domain, self.materials.solid
        moduli = [solid.mu, solid.lam, solid.alpha, solid.beta]
        if anywhere(
            domain.comm, not self._moduli or not all(map(np.array_equal, moduli, self._moduli))
        ):
            self.mechanics, self._moduli = Mechanics(domain, self.boundaries, solid, step), moduli
        else:
            self.mechanics.load(step)
        self.flow = Flow(domain, self.boundaries, self.initial, self.pores, step)
        self.heat = Heat(domain, self.boundaries, self.initial, solid, self.pores, step)
        self.freedoms = freedoms.Freedoms(domain, self._find_freedoms())

    def restated(self, state: Fields, then: float, step: Step) -> Fields:
        """An earlier state, with the φ that its strain would have under this step's coefficients."""
        if not self.materials.varies_in_time:
            return state
        phi = state["phi"].copy()
        self.materials.evaluate(Step(then, 0.0).time)
        old = self.materials.solid
        self.materials.evaluate(step.time)
        new = self.materials.solid
        growth = new.carried_lam / old.carried_lam
        phi *= growth[:, None]
        add_scaled(phi, growth * old.alpha - new.alpha, state["p"])
        add_scaled(phi, growth * old.beta - new.beta, state["T"])
        return state | {"phi": phi}

    def forget(self, state: Fields) -> None:
        """Go back to a good state, and keep nothing of an iteration that diverged."""
        self.heat.drop_advection()
        for well in self.wells:
            well.reset(self.initial.p + state["p"], self.initial.T + state["T"])

    def begin(self, step: Step, past: Fields) -> None:
        """Time derivatives are rate × (state - past). past["moved"] is what the limiter added to T."""
        self.step, self.past, t = step, past, step.time
        if self.materials.varies_in_time:
            self.materials.evaluate(t)
            self.pores = self._pores(past)
            self.materials.check(self.pores)
        if self.materials.varies_in_time or not self._moduli:
            self.assemble(step)
        elif self.boundaries.varies_in_time:
            self.mechanics.load(step)
            self.flow.load(step, self.pores)
            self.heat.load(step)
        self._update_masses()
        self.sources.begin(step, *self.means(past))
        self.loads = self.sources.loads
        if self.exact:
            for name, load in self.exact.loads(
                self.materials.solid, self.pores, self.heating, t
            ).items():
                self.loads[name] = self.loads.get(name, 0) + load
        if self.freedoms:
            self._refuse_contradictions()

    def _update_masses(self) -> None:
        solid, pores, rate = self.materials.solid, self.pores, self.step.rate
        table = storage(
            a0=pores.a0 / (self.heating or 1), b0=pores.b0, c0=pores.c0, alpha=solid.alpha, beta=solid.beta,
            lam=solid.carried_lam, heating=bool(self.heating),
        )  # fmt: skip
        factors: dict[str, Floats | float] = {
            "phi": 1.0,
            "p": rate * pores.density_ratio,
            "T": rate * (self.heating or 1),
        }
        self.masses = {
            key: self.domain.space.mass * factors[key[0]] * entry for key, entry in table.items()
        }

    def linearise(self, state: Fields, fields: Collection[str]) -> None:
        """Bring what these equations take from the state up to date."""
        if "p" in fields:
            if self.fluid.variable:
                self.pores = self._pores(state)
                self._update_masses()
                self.flow.load(self.step, self.pores)
                self.flow.assemble(self.pores)
            self.flow.weigh(state)
            if self.wells:
                self.wells.control(
                    self.step, self.flow.excess(state), self.initial.T + state["T"], self.pores.K
                )
        if "T" in fields:
            for well in self.wells:
                well.settle(self.flow.excess(state))
                well.mix(self.step, self.initial.T + state["T"])
            self.heat.advect(state, self.flow, self.inlets)

    @property
    def inlets(self) -> list[Inlet]:
        return [*self.sources.inlets, *(well.inlet for well in self.wells)]

    @property
    def operators(self) -> dict[str, Operator]:
        """The diagonal blocks, without their masses."""
        return {
            "p": self.flow.operator,
            "T": self.heat.operator,
            "phi": self.mechanics.stabilisation,
            "u": self.mechanics.elasticity,
        }

    def stored(self, state: Fields, row: str) -> Floats:
        """The storage term of the flow or the heat equation: the rate at which content grows."""
        rate = self.domain.space.zeros()
        for column in ("phi", "p", "T"):
            if (row, column) in self.masses:
                add_scaled(rate, self.masses[row, column], state[column] - self.past[column])
        if row == "T":
            add_scaled(rate, self.capacities, self.past["moved"], -1.0)
        return rate

    @property
    def capacities(self) -> Floats:
        """The storage term's own share of a0."""
        return self.step.rate * self.pores.a0 * self.domain.space.mass

    def residual(self, state: Fields, fields: Collection[str]) -> Fields:
        residual = self._unbalanced(state, fields)
        self.freedoms.balance(residual, self.step.rate)
        return residual

    def _unbalanced(self, state: Fields, fields: Collection[str]) -> Fields:
        residual = self.zeros(fields)
        for name in self.loads.keys() & fields:
            residual[name] += self.loads[name]
        if "u" in fields or "phi" in fields:
            self.mechanics.add_residual(state, residual)
        for column in ("phi", "p", "T") if "phi" in fields else ():
            add_scaled(residual["phi"], self.masses["phi", column], state[column], -1.0)
        if "p" in fields:
            self.flow.add_residual(state, residual["p"])
            residual["p"] -= self.stored(state, "p")
            for well in self.wells:
                well.add_load(residual["p"], self.flow.excess(state))
            for inlet in self.sources.inlets:
                np.add.at(residual["p"], inlet.cells, inlet.basis * inlet.rates[:, None])
        if "T" in fields:
            self.heat.add_residual(state, residual["T"])
            residual["T"] -= self.stored(state, "T")
        return residual

    def add_product(self, x: Fields, y: Fields) -> None:
        """y += A x, in the rows that y has and the columns that x has."""
        self.mechanics.add_product(x, y)
        for name in ("p", "T"):
            if name in x and name in y:
                self.operators[name].matrix.multiply(x[name], y[name])
        for well in self.wells if "p" in x and "p" in y else ():
            well.add_product(x["p"], y["p"])
        for (row, column), mass in self.masses.items():
            if row in y and column in x:
                add_scaled(y[row], mass, x[column])

    def _find_freedoms(self) -> list[freedoms.Freedom]:
        domain, comm, solid, pores = self.domain, self.domain.comm, self.materials.solid, self.pores
        held, normals = self.mechanics.conditions.held, self.boundaries.normals
        found = freedoms.rigid_motions(domain, held, self.boundaries.areas)
        open_to_flow = anywhere(comm, self.flow.conditions.held) or any(
            w.given.pressure or w.given.pressure_limit for w in self.wells
        )
        alpha = largest(comm, solid.alpha)
        confined = not anywhere(comm, np.einsum("fa,fab,fb->f", normals, held, normals) < 1 - 1e-9)
        rigid_pores = alpha == smallest(comm, solid.alpha) and (confined or alpha == 0)
        stores_fluid = (
            anywhere(comm, pores.c0) or anywhere(comm, self.heating * pores.b0) or not rigid_pores
        )
        if not open_to_flow and (domain.steady or not stores_fluid):
            found.append(freedoms.level(domain, "p", 0.0 if domain.steady else alpha))
        conditions = self.heat.conditions
        fed = (
            anywhere(comm, self.flow.conditions.inflow)
            or bool(self.wells)
            or any(s.temperature for s in domain.case.sources.named.values())
        )
        anchored = anywhere(comm, conditions.held | (conditions.exchange > 0)) or (
            self.heat.advected and (open_to_flow or fed)
        )
        stores_heat = anywhere(comm, pores.a0) or anywhere(
            comm, self.heating * (np.abs(solid.beta) + np.abs(pores.b0))
        )
        if not anchored and (domain.steady or not stores_heat):
            found.append(freedoms.level(domain, "T"))
        return found

    def _refuse_contradictions(self) -> None:
        # An expanding fluid in a sealed, rigid box is left to the solver to refuse.
        state = self.zeros()
        self.linearise(state, FIELDS)
        past, self.past = self.past, state | {"moved": state["T"]}
        loads = self._unbalanced(state, FIELDS)
        self.past = past
        self.freedoms.refuse_contradictions(loads, self.step.rate)
