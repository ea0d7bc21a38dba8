"""The balance of energy: what is stored, against what is conducted and what the fluid carries.

The forms see the temperature above the reference one.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.fem.assembler import Data
from thm3d.fem.operator import Operator
from thm3d.fem.vectors import add_scaled
from thm3d.laws.rock import Rock
from thm3d.linalg.fieldsplit import Approximate
from thm3d.linalg.jacobian import Mass, Stencil
from thm3d.linalg.nullspace import NullMode
from thm3d.linalg.twolevel import Levels
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Budget, Output, Physics, Report, Sampler, Term
from thm3d.model.state import Field, Point, Scale, State, Step, Vector
from thm3d.parallel import anywhere, total
from thm3d.physics import nullmodes
from thm3d.physics.advection import Advection, Transport
from thm3d.physics.diffusion import Conductivity, Diffusion, conduction_forms
from thm3d.physics.dispersion import with_dispersion
from thm3d.physics.energy import Energy
from thm3d.physics.gains import Gains
from thm3d.physics.limiter import Body, Limiter, Surroundings
from thm3d.physics.pores import CORRECTION, START, Pores, Slopes
from thm3d.problem.boundaries import Boundaries, Conditions
from thm3d.problem.domain import Domain
from thm3d.timing import phase


class Heat(Physics):
    name = "heat"

    def __init__(
        self,
        domain: Domain,
        levels: Levels,
        boundaries: Boundaries,
        pores: Pores,
        advection: Advection | None,
        loads: Sequence[Callable[[Point], Floats | None]],
    ) -> None:
        """`loads` give the heat that other physics supply, which widens the limiter's bounds."""
        self._domain, self._boundaries, self._pores = domain, boundaries, pores
        self.advection, self._loads, self._energy = advection, loads, Energy(domain, pores)
        self._conduction = Diffusion(domain, levels, conduction_forms(domain), "T")
        self.rim = pores.initial.at("temperature", domain.boundary.sites)
        self.gains = Gains(domain, pores, advection.darcy if advection else None)
        self.body = Body(domain, pores, self.gains)  # faults take its place with theirs
        self.fields = [Field("T", "temperature", domain.space, (), pores.initial.T, self._scale())]
        if pores.initial.limited:
            self.fields.append(Field(CORRECTION, "temperature", domain.space, corrects="T"))
        self._following = pores.following.get("heat")
        self.outputs = {"temperature": Output(0, "temperature")}
        self.lags = frozenset({"p"} if advection else ())

    def _scale(self) -> Scale:
        """The stress that a kelvin makes, and the kelvin that a stress makes."""
        mesh, pores, physics = self._domain.mesh, self._pores, self._domain.case.physics
        rock, slopes = pores.rock(Step()), pores.reference_slopes(Step())
        if "mechanics" in physics:
            # Rock that is almost incompressible gives way in shear long before it bears β.
            modulus = rock.mu
            stress = np.abs(rock.beta) * np.minimum(1, 10 * rock.mu / rock.carried_lam)
        else:
            modulus = ("flow" in physics) / np.where(slopes.c0 > 0, slopes.c0, np.inf)
            stress = np.zeros(len(modulus))
        thermal = mesh.mean(stress + np.abs(slopes.b0) * modulus)
        heated = pores.heating * thermal  # when no heat can escape
        follows = heated and heated / (mesh.mean(slopes.a0 * modulus) + heated * thermal)
        return Scale(drives=thermal, rests=thermal, follows=follows)

    def terms(self) -> Sequence[Term]:
        transport = Term(
            "T",
            self._add_transport,
            lambda at: {"T": Stencil(self._operator(at))},
            lambda at: [("boundaries", self._inflows(at))],
        )
        if self._domain.steady:
            return (transport,)
        return transport, Term("T", self._add_storage, self._storage_blocks)

    def budgets(self) -> Sequence[Budget]:
        def unsolved(at: Point, residual: Vector) -> Floats:
            own = self._domain.space.sums(residual["T"])
            return own + self._pores.carrying(at, residual["p"]) if "p" in residual else own

        return (Budget("heat", "energy", "T", self._energy.gained, unsolved),)

    # Conduction and advection

    def conditions(self, step: Step) -> Conditions:
        return self._boundaries.heat(step, self.rim)

    def conductivity(self, at: Point) -> Conductivity:
        """With the dispersion of the flow that carries the heat."""
        k, transport = self._pores.conductivity(at), self.lagged(at)
        if transport is None or transport.dispersion is None:
            return k
        return self._dispersed(k, transport.dispersion)

    @latest
    def _dispersed(self, k: Conductivity, tensors: Floats) -> Conductivity:
        return with_dispersion(k, tensors)

    def data(self, at: Point) -> Data:
        """For conduction's residual form, at zero."""
        return self._data(self.conductivity(at), self.conditions(at.step))

    @latest
    def _data(self, k: Conductivity, conditions: Conditions) -> Data:
        return self._conduction.data(k, conditions, self._pores.fluid.temperature)

    def lagged(self, at: Point) -> Transport | None:
        if at.lagged is not None:
            return at.lagged.get(self)
        return self.advection.transport(at, self.conditions(at.step)) if self.advection else None

    def _conducting(self, at: Point) -> Operator:
        return self._conduction.operator(self.conductivity(at), self.conditions(at.step))

    def _operator(self, at: Point) -> Operator:
        conduction, transport = self._conducting(at), self.lagged(at)
        if self.advection and transport:
            masses = self._storage_blocks(at)["T"]
            assert isinstance(masses, Mass)
            return self.advection.operator(conduction, transport.stream, masses.factors)
        return conduction

    def warmth(self, at: Point) -> Floats:
        pores = self._pores
        return (
            pores.initial.T - self._domain.space.uniform(pores.fluid.temperature) + at.fields["T"]
        )

    def _add_transport(self, at: Point, into: Floats) -> None:
        warmth, transport, operator = self.warmth(at), self.lagged(at), self._operator(at)
        into += self._conduction.load(self.data(at))
        if self.advection and transport:
            self.advection.add_residual(transport, warmth, self._pores.carried(at), into)
        else:
            operator.matrix.multiply(warmth, into, -1.0)

    @latest
    def _inflows(self, at: Point) -> Floats:
        inflows = self._conduction.inflows(self.data(at), self.warmth(at))
        if self.advection and (transport := self.lagged(at)):
            inflows += self.advection.inflows(transport, self._pores.carried(at))
        return inflows

    # Storage

    def _add_storage(self, at: Point, into: Floats) -> None:
        add_scaled(into, self._domain.space.mass, self._energy.storage(at), -at.step.rate)

    def _storage_blocks(self, at: Point) -> Blocks:
        return self._masses(self._pores.rock(at.step), self._pores.slopes(at), at.step.rate)

    @latest
    def _masses(self, rock: Rock, slopes: Slopes, rate: float) -> Blocks:
        factors = rate * self._domain.space.mass
        return {key: Mass(factors * own) for key, own in self._energy.slopes(rock, slopes).items()}

    # The limiter

    @functools.cached_property
    def _limiter(self) -> Limiter | None:
        return (
            Limiter(self.body, steady=self._domain.steady) if self._pores.initial.limited else None
        )

    def corrections(self, at: Point, before: Point) -> Vector:
        if not self._limiter:
            return {}
        with phase("limiter"):
            return self._limiter.corrections(at.fields, before, self.surroundings(before))

    def remember(self, at: Point) -> Vector:
        if not self._limiter or not self._domain.transient:
            return {}
        with phase("limiter"):
            return self._limiter.remember(at, self.surroundings(at))

    def surroundings(self, at: Point) -> Surroundings:
        pores, conditions, cells = (
            self._pores,
            self.conditions(at.step),
            self._domain.boundary.cells,
        )
        entering, found = conditions.held, []
        if self.advection:
            entering = entering | self.advection.darcy.conditions(at.step).admits
            if inlets := self.advection.inlets(at):
                state = pores.fluid, pores.initial.column, pores.initial.p + at.fields["p"]
                found += [inlet.brings(*state, pores.initial.T) for inlet in inlets]
        for rows, T in (
            (entering, conditions.given),
            (conditions.exchange > 0, conditions.ambient),
        ):
            found.append(
                (np.repeat(cells[rows], T.shape[1]), T[rows].ravel(), self.rim[rows].ravel())
            )
        places, temperatures, initial = map(np.concatenate, zip(*found, strict=True))
        data = self.data(at)
        drift = (
            self._drift(data, self._conducting(at))
            if self._limiter and self._limiter.graded
            else None
        )
        supplied = self._supplied(at.step, data, tuple(each(at) for each in self._loads))
        return Surroundings(places, temperatures, initial, supplied, drift)

    @latest
    def _supplied(self, step: Step, data: Data, given: tuple[Floats | None, ...]) -> Floats | float:
        """The powers of all heat that is given as a rate."""
        domain, conditions = self._domain, self.conditions(step)
        loads = [load for load in given if load is not None]
        if anywhere(domain.comm, conditions.inflow):
            inflow = domain.boundary.fit(conditions.inflow)
            loads.append(self._conduction.assemble_load({**data, "inflow": inflow, "held": None}))
        return self.gains.of_load(np.asarray(sum(loads))) if loads else 0.0

    @latest
    def _drift(self, data: Data, conduction: Operator) -> Floats:
        """The load with which conduction moves the initial temperature, if boundaries hold that."""
        reference = self._pores.fluid.temperature
        given = self._domain.boundary.fit(self.rim - reference)
        load = self._conduction.assemble_load({**data, "given": given})
        warmth = self._pores.initial.T - self._domain.space.uniform(reference)
        conduction.matrix.multiply(warmth, load, -1.0)
        return load

    def migrate(self, state: State) -> State:
        """Format 1 counted from the initial temperature before it was limited."""
        initial, fields = self._pores.initial, dict(state.fields)
        fields["T"] = fields["T"] + fields.pop("moved") + initial.projected_T - initial.T
        return replace(state, fields=fields)

    # A level that nothing sets

    def null_modes(self, at: Point) -> Sequence[NullMode]:
        return self._levels(at.step)

    @latest
    def _levels(self, step: Step) -> list[NullMode]:
        pores, rock = self._pores, self._pores.rock(step)
        cells = [self._conduction.anchors(self.conditions(step))]
        if self.advection:
            cells.append(self.advection.anchors(step))
        if step.rate:
            slopes = self._energy.slopes(rock, pores.reference_slopes(step))
            cells.append(np.flatnonzero(sum(map(np.abs, slopes.values()))))
        free = ~nullmodes.in_bodies(self._domain, np.concatenate(cells))
        return nullmodes.levels(self._domain, "T", "temperature", free)

    def check(self, at: Point, external: Callable[[str], Floats]) -> None:
        domain, facets, count = self._domain, self._domain.boundary, self._domain.mesh.cell_count
        if self._following and domain.transient and not at.past.states[0].time:
            self._following.review(START)
        for mode in self.null_modes(at):
            inflows = facets.means(self.conditions(at.step).inflow) * facets.areas
            sources = domain.space.sums(external("T"))
            net = sum_by(facets.cells, inflows, count) + sources
            sizes = sum_by(facets.cells, np.abs(inflows), count) + np.abs(sources)
            remedy = (
                "give temperature or heat_transfer on a boundary, or balance what enters and leaves"
            )
            nullmodes.refuse_if_driven(domain, mode, net, sizes, "the temperature level", remedy)

    # Hints for the solvers

    def cycle(self, key: str) -> Approximate:
        return self._conduction.cycle(self._pores.conductivity(START).base)

    def shifts(self, at: Point, key: str) -> Floats | float:
        k, conditions = self.conductivity(at), self.conditions(at.step)
        return self._conduction.shifts(k, conditions, self.null_modes(at))

    # Results

    def whole(self, at: Point) -> Vector:
        return {"temperature": self._pores.whole("T", self._pores.changes(at.fields))}

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        return {"temperature": functools.partial(self._domain.space.values, whole["temperature"])}

    def report(self, at: Point, whole: Vector) -> Report:
        domain, inflows = self._domain, self._inflows(at)
        return {
            "boundaries": {
                name: {"heat_inflow": total(domain.comm, inflows[mask]) * domain.mesh.thickness}
                for name, mask in domain.boundary.masks.items()
            }
        }

    def guides(self, at: Point) -> Vector:
        return self._following.guides(at) if self._following else {}

    def unsettled(self, at: Point) -> float:
        return self._following.unsettled(at) if self._following else 0.0

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        return self._following.errors(at, "T", estimate) if self._following else {}

    def suspicion(self, at: Point) -> str | None:
        return self._following.suspicion(at) if self._following else None

    def review(self, at: Point, whole: Vector) -> None:
        if self._following:
            self._following.review(at)
        if "flow" not in self._domain.case.physics:
            self._pores.warn_unless_liquid(at, whole)
