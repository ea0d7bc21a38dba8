"""The balance of energy in the faults, and what they exchange with the rock."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints
from thm3d.fem.sparse import Matrix, scaled
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.fem.vectors import add_scaled
from thm3d.laws.fluids import Water
from thm3d.linalg.jacobian import Mass, Sparse
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Budget, Physics, Report, Term
from thm3d.model.state import Field, Past, Point, Scale, Step, Vector
from thm3d.parallel import total
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.faults.conduit import Conduit, Drive, Flows, Network
from thm3d.physics.faults.filling import CORRECTION, Filling, Inside
from thm3d.physics.faults.flow import FaultFlow
from thm3d.physics.faults.rim import EdgeConditions
from thm3d.physics.heat import Heat
from thm3d.physics.inlets import Inlet
from thm3d.physics.limiter import BOUNDS, THROTTLED
from thm3d.physics.pores import Pores, WaterState
from thm3d.problem.boundaries import Conditions
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time

REMEMBERED = {key: f"fault_{key}" for key in (BOUNDS, THROTTLED)}  # by the limiter


@dataclass(frozen=True, eq=False)
class _Stream:
    """The flow that carries the heat. Matrices and the load include the fluid's heat capacity."""

    flows: Flows
    entering: Floats  # the energy of what enters at the edges' points
    matrix: Matrix
    coarse: Matrix
    load: Floats
    slopes: Floats  # of the carried energy with the temperature, for each unknown


class FaultHeat(Physics):
    name = "heat"

    def __init__(
        self,
        domain: Domain,
        pores: Pores,
        heat: Heat,
        conduit: Conduit,
        filling: Filling,
        flow: FaultFlow | None,
    ) -> None:
        assert domain.faults
        self._domain, self._faults, self._pores, self._heat = domain, domain.faults, pores, heat
        self.conduit, self.filling, self._space = conduit, filling, conduit.space
        self._flows, self.flow = bool(flow), flow if heat.advection else None
        self._varies = varies_in_time(domain.case.faults)
        scale = Scale(follows=heat.fields[0].scale.follows)
        self.fields = [
            Field("Tf", "fault temperature", self._space, (), filling.T, scale, lies_in="T")
        ]
        if pores.initial.limited:
            self.fields.append(Field(CORRECTION, "fault temperature", self._space, corrects="Tf"))
        self.on_surfaces = dict.fromkeys([CORRECTION, *REMEMBERED.values()], self._space)
        self.lags = frozenset({"p", "pf"} if self.flow else ())

    def terms(self) -> Sequence[Term]:
        terms = [
            Term("T", functools.partial(self._add, inner=False), lambda at: self._blocks(at)["T"]),
            Term(
                "Tf",
                functools.partial(self._add, inner=True),
                lambda at: self._blocks(at)["Tf"],
                lambda at: [("boundaries", np.add(*self._inflows(at)))],
            ),
        ]
        if not self._domain.steady:
            terms.append(Term("Tf", self._add_storage, self._storage_blocks))
        return terms

    def budgets(self) -> Sequence[Budget]:
        def carrying(at: Point, moments: Floats) -> Floats:
            products = np.einsum("fm,fm->f", self.filling.carried(at), moments)
            return np.asarray(self.filling.capacities(at.step).cf * products)

        def stored(at: Point) -> Floats:
            brought = carrying(at, self.filling.gained(at)) if self._flows else 0
            return (self._storage(at)[:, 0] + brought) * self._space.mass

        def unsolved(at: Point, residual: Vector) -> Floats:
            return residual["Tf"][:, 0] + (carrying(at, residual["pf"]) if self._flows else 0)

        return (Budget("heat", "energy", "Tf", stored, unsolved),)

    # Conduction

    @latest
    def edges(self, conditions: Conditions) -> EdgeConditions:
        return self.conduit.rim.conditions(conditions, self._pores.fluid.temperature)

    def conduction(self, at: Point) -> tuple[Network, Drive, Floats]:
        """With its load."""
        heat, step = self._heat, at.step
        edges = self.edges(heat.conditions(step))
        rock = heat.conductivity(at), self._pores.conductivity(at)
        return self._conduction(*rock, step.time * self._varies, self.filling.aperture(at), edges)

    @latest
    def _conduction(
        self,
        k: Conductivity,
        still: Conductivity,
        t: float,
        aperture: Floats,
        edges: EdgeConditions,
    ) -> tuple[Network, Drive, Floats]:
        """The rock's dispersion reaches the walls, but the filling has none."""
        space, conduit = self._space, self.conduit
        own = self._faults.given(space, "thermal_conductivity", "Theta", t=t)
        own = np.where(np.isnan(own), space.cells.take(self.filling.of_rock(still.mean)), own)
        widths = conduit.at_edges(aperture)
        network = conduit.network(
            k, own * aperture, aperture / (2 * own), edges.held, edges.exchange * widths
        )
        drive = conduit.drive(network, edges, widths, None)
        return network, drive, conduit.load(network, drive)

    def _warmth(self, at: Point) -> Floats:
        own = self.filling.T - self._space.uniform(self._pores.fluid.temperature) + at.fields["Tf"]
        return self.conduit.join(self._heat.warmth(at), own)

    # Advection

    def lagged(self, at: Point) -> _Stream | None:
        if at.lagged is not None:
            return at.lagged.get(self)
        if not (self.flow and self._heat.advection):
            return None
        advection, pores = self._heat.advection, self._pores
        entering = advection.entering(at, self._heat.conditions(at.step))
        waters = pores.water(at), self.filling.water(at)
        cf = pores.cf(pores.rock(at.step)), self.filling.capacities(at.step).cf
        inlets = tuple(self._inlets(at))
        return self._stream(
            self.flow.flows(at), entering, advection.darcy.conditions(at.step), cf, waters, inlets
        )

    def _inlets(self, at: Point) -> list[Inlet[SurfaceSpots]]:
        feeders = self._heat.advection.feeders if self._heat.advection else ()
        return [inlet for feeder in feeders for inlet in feeder.fault_inlets(at)]

    def _by_unknown(self, rock: Floats, own: Floats) -> Floats:
        """From one value for each cell and one for each facet."""
        space = self._space
        return np.append(
            np.repeat(space.beside.take(rock), space.bulk.modes),
            np.repeat(space.cells.take(own), space.modes),
        )

    @latest
    def _stream(
        self,
        flows: Flows,
        entering: Floats,
        conditions: Conditions,
        cf: tuple[Floats, Floats],
        waters: tuple[WaterState | None, Inside | None],
        inlets: tuple[Inlet[SurfaceSpots], ...],
    ) -> _Stream:
        conduit, fluid, capacities = self.conduit, self._pores.fluid, self._by_unknown(*cf)
        entering = conduit.rim.mean(entering, conditions.admits).ravel()
        matrix, coarse = conduit.carrying(
            flows, self._space.cells.take(cf[1]), [(own.spots, own.rates) for own in inlets]
        )
        slopes, (rock, own) = np.ones(len(capacities)), waters
        if rock and own and isinstance(fluid, Water):
            slopes = self._by_unknown(
                fluid.slope(*rock.means), fluid.slope(*self.filling.means(own))
            )
        load = conduit.brought(flows, entering)
        for inlet in inlets:
            assert inlet.carried is not None
            load += conduit.at_spots(inlet.spots).T @ (np.maximum(inlet.rates, 0) * inlet.carried)
        return _Stream(
            flows, entering, scaled(capacities, matrix), coarse, capacities * load, slopes
        )

    def _carried(self, at: Point) -> Floats:
        return self.conduit.join(self._pores.carried(at), self.filling.carried(at))

    def _add(self, at: Point, into: Floats, *, inner: bool) -> None:
        network, _, load = self.conduction(at)
        residual = load - network.matrix @ self._warmth(at)
        if stream := self.lagged(at):
            residual += stream.load - stream.matrix @ self._carried(at)
        self.conduit.add(residual, into, inner=inner)

    def _blocks(self, at: Point) -> dict[str, dict[str, Sparse]]:
        return self._split(self.conduction(at)[0], self.lagged(at))

    @latest
    def _split(self, network: Network, stream: _Stream | None) -> dict[str, dict[str, Sparse]]:
        matrix, coarse = network.matrix, network.coarse
        if stream:
            matrix, coarse = (
                matrix + stream.matrix @ sparse.diags_array(stream.slopes),
                coarse + stream.coarse,
            )
        return self.conduit.split(matrix.tocsr(), coarse, ("T", "Tf"))

    def _inflows(self, at: Point) -> tuple[Floats, Floats]:
        """Through each edge: conducted, and carried."""
        conduit, (network, drive, _) = self.conduit, self.conduction(at)
        conducted = conduit.over_edges(conduit.flows(network, drive, self._warmth(at)).entering)
        if not (stream := self.lagged(at)):
            return conducted, 0 * conducted
        cf = self._space.cells.take(self.filling.capacities(at.step).cf)
        carried = conduit.carried_in(stream.flows, stream.entering, self._carried(at))
        return conducted, carried * conduit.at_edges(cf) / conduit.at_edges(np.ones(len(cf)))

    def entering(self, at: Point) -> tuple[Ints, Floats, Floats]:
        """Owned facets, a temperature that is brought to each, and the initial one there."""
        heat, rim, surface = self._heat, self.conduit.rim, self._space.mesh
        given = heat.conditions(at.step)
        brings = given.held | (
            heat.advection.darcy.conditions(at.step).admits if heat.advection else False
        )
        found = []
        for counted, T in ((brings, given.given), (given.exchange > 0, given.ambient)):
            acts = rim.mean(1.0 * counted) > 0
            spokes = np.flatnonzero(
                acts[surface.spoke_edges] & (surface.spoke_cells < surface.cell_count)
            )
            T, initial = (
                rim.mean(own, counted)[surface.spoke_edges[spokes]] for own in (T, heat.rim)
            )
            found.append(
                (np.repeat(surface.spoke_cells[spokes], T.shape[1]), T.ravel(), initial.ravel())
            )
        filling, column = self.filling, self._pores.initial.column
        for inlet in self._inlets(at):
            found.append(
                inlet.brings(filling.fluid, column, filling.p + at.fields["pf"], filling.T)
            )
        cells, temperatures, initial = map(np.concatenate, zip(*found, strict=True))
        return cells, temperatures, initial

    # Storage, in advective form as in the rock

    def _squeezing(self, step: Step) -> Floats:
        """The heat that a unit of pressure sets free."""
        pores, filling = self._pores, self.filling
        if self._flows and pores.fluid.variable:
            return bool(pores.heating) * filling.voids
        return pores.heating * filling.capacities(step).b0

    def _settled(self, step: Step, inside: Inside) -> Floats:
        solid = self.filling.capacities(step).solid
        return solid[:, None] * inside.unlimited - self._squeezing(step)[:, None] * inside.p

    @latest
    def _before(self, step: Step, past: Past) -> tuple[Floats, Floats, Floats]:
        """The past content but for the fluid's energy, the fluid's amount, and its energy."""
        filling, states = self.filling, self.filling.past(step, past)
        energies = [own * self._space.values(filling.carried_at(inside)) for inside, own in states]
        return (
            past.combine([self._settled(step, inside) for inside, _ in states]),
            past.combine([own for _, own in states]),
            past.combine(energies),
        )

    def _storage(self, at: Point) -> Floats:
        space, filling = self._space, self.filling
        settled, amounts, energies = self._before(at.step, at.past)
        warmed = space.project(amounts * space.values(filling.carried(at)) - energies)
        return (
            self._settled(at.step, filling.inside(at))
            - settled
            + filling.capacities(at.step).cf[:, None] * warmed
        )

    def _add_storage(self, at: Point, into: Floats) -> None:
        add_scaled(into, self._space.mass, self._storage(at), -at.step.rate)

    def capacities(self, at: Point) -> Floats:
        """Of heat, for each owned facet's area."""
        filling, fluid = self.filling, self._pores.fluid
        own, water = filling.capacities(at.step), filling.water(at)
        amounts = np.maximum(self._space.averages(self._before(at.step, at.past)[1]), 0)
        slopes = fluid.slope(*filling.means(water)) if water and isinstance(fluid, Water) else 1
        return own.solid + own.cf * amounts * slopes

    def _storage_blocks(self, at: Point) -> Blocks:
        factors = at.step.rate * self._space.mass
        squeezing = self._pores.heating * self.filling.capacities(at.step).b0
        return {"Tf": Mass(factors * self.capacities(at)), "pf": Mass(-factors * squeezing)}

    # Results

    def whole(self, at: Point) -> Vector:
        filling = self.filling
        aperture = filling.aperture(at)[: len(filling.rows)]
        return {"wet.temperature": filling.T + filling.inside(at).T, "wet.aperture": aperture}

    def report(self, at: Point, whole: Vector) -> Report:
        domain, rim, (conducted, carried) = self._domain, self.conduit.rim, self._inflows(at)
        inflows = rim.booked(conducted, self._heat.conditions(at.step))
        if advection := self._heat.advection:
            inflows += rim.booked(carried, advection.darcy.conditions(at.step))
        return {
            "boundaries": {
                name: {"heat_inflow": total(domain.comm, inflows[mask]) * domain.mesh.thickness}
                for name, mask in domain.boundary.masks.items()
            }
        }
