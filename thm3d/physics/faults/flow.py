"""The balance of fluid in the faults, and what they exchange with the rock."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.fem.vectors import add_scaled
from thm3d.linalg.jacobian import Mass, Sparse
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Budget, Physics, Report, Term
from thm3d.model.state import Field, Past, Point, Scale, State, Step, Vector
from thm3d.parallel import largest, total
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.faults.conduit import Conduit, Drive, Flows, Network
from thm3d.physics.faults.contact import LOCAL
from thm3d.physics.faults.filling import NARROWEST, Filling, Inside
from thm3d.physics.faults.rim import EdgeConditions
from thm3d.physics.faults.taps import Conduits
from thm3d.physics.pores import Pores
from thm3d.problem.boundaries import Conditions
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time

_ALONG = ("permeability", "K", "permeability_across", "K_across")
_ROUNDING = 1e-12  # of a pressure
# In a short step, rounding in water's density acts as that of a pressure: this share of its bulk modulus.
_OF_MODULUS = 0.01
_WIDEST = 0.01  # in metres: an open fracture that is wider is more likely a fault zone


class FaultFlow(Physics):
    name = "flow"

    def __init__(
        self, domain: Domain, pores: Pores, darcy: Darcy, conduit: Conduit, filling: Filling
    ) -> None:
        assert domain.faults
        self._domain, self._faults, self._pores, self._darcy = domain, domain.faults, pores, darcy
        self.conduit, self.filling, self._space = conduit, filling, conduit.space
        self._varies = varies_in_time(domain.case.faults)
        self.fields = (
            Field(
                "pf",
                "fault pressure",
                self._space,
                (),
                filling.p,
                Scale(follows=1),
                lies_in="p",
                joins="mechanics" if filling.contact else None,
            ),
        )
        # Wider, it has one pressure anyway, and rounding would swamp its flow.
        self._widest = np.maximum(filling.initial_aperture, _WIDEST)
        unsaid = self._faults.where(lambda entry: not any(getattr(entry, key) for key in _ALONG))
        wide = unsaid[self._space.mesh.labels] & (filling.initial_aperture > _WIDEST)
        for place, _ in self._faults.first(self._space, wide):
            domain.notes.warn(
                f"{place}: it has no permeability, and so is an open gap under the cubic law; "
                "that suits an aperture of a millimetre, not this one"
            )

    def terms(self) -> Sequence[Term]:
        terms = [
            Term("p", functools.partial(self._add, inner=False), lambda at: self._blocks(at)["p"]),
            Term(
                "pf",
                functools.partial(self._add, inner=True),
                lambda at: self._blocks(at)["pf"],
                lambda at: [("boundaries", self._inflows(at))],
            ),
        ]
        if not self._domain.steady:
            terms.append(Term("pf", self._add_storage, self._storage_blocks))
        return terms

    def budgets(self) -> Sequence[Budget]:
        def stored(at: Point) -> Floats:
            return self.filling.gained(at)[:, 0] * self._space.mass

        return (Budget("fluid", "volume", "pf", stored, lambda _, left: left["pf"][:, 0]),)

    # Along the faults, and through their walls

    @latest
    def _permeabilities(self, t: float) -> tuple[Floats, Floats]:
        """Along and across. They are NaN under the cubic law."""
        given = functools.partial(self._faults.given, self._space, t=t)
        return given(*_ALONG), given(*_ALONG[::-1])

    @latest
    def _edges(self, conditions: Conditions) -> EdgeConditions:
        return self.conduit.rim.conditions(conditions, self._darcy.datum)

    def _widths(self, aperture: Floats, water: Inside | None) -> Floats:
        """What turns a flux through an edge into an amount."""
        return self.conduit.at_edges(
            aperture * self._space.cells.take(self.filling.density_ratios(water))
        )

    def network(self, at: Point) -> Network:
        filling, edges = self.filling, self._edges(self._darcy.conditions(at.step))
        given = self._permeabilities(at.step.time * self._varies)
        return self._network(
            self._pores.mobility(at), given, filling.aperture(at), filling.water(at), edges
        )

    @latest
    def _network(
        self,
        k: Conductivity,
        given: tuple[Floats, Floats],
        aperture: Floats,
        water: Inside | None,
        edges: EdgeConditions,
    ) -> Network:
        own, exchange = (
            self._conduits(given, aperture, water),
            edges.exchange * self._widths(aperture, water),
        )
        return self.conduit.network(k, own.along, own.resistances / 2, edges.held, exchange)

    def _conduits(
        self, given: tuple[Floats, Floats], aperture: Floats, water: Inside | None
    ) -> Conduits:
        mobility = self._space.cells.take(self.filling.mobilities(water))
        cubic = np.minimum(aperture, self._widest) ** 3 / (12 * aperture)
        along, across = (mobility * np.where(np.isnan(own), cubic, own) for own in given)
        return Conduits(self._space, aperture, along * aperture, aperture / across)

    def growth(self, at: Point) -> Floats:
        """Of each facet's `along` with its opening, as a share of it."""
        aperture, narrowest = self.filling.aperture(at), NARROWEST * self.filling.initial_aperture
        cubic = np.isnan(self._permeabilities(at.step.time * self._varies)[0])
        powers = np.where(cubic, 3 * (aperture < self._widest), 1)
        return np.asarray(powers * (aperture > narrowest) / aperture)

    def at_start(self) -> Conduits:
        filling, start = self.filling, Point(Step(), Past((State(0.0, {}),)), {})
        return self._conduits(
            self._permeabilities(0.0), filling.initial_aperture, filling.water(start)
        )

    def _blocks(self, at: Point) -> dict[str, dict[str, Sparse]]:
        return self._split(self.network(at))

    @latest
    def _split(self, network: Network) -> dict[str, dict[str, Sparse]]:
        return self.conduit.split(network.matrix, network.coarse, ("p", "pf"))

    def excess_density(self, at: Point) -> Floats | None:
        """Above that of the resting column."""
        return self._buoyancy(self.filling.inside(at)) if self._domain.buoyant else None

    @latest
    def _buoyancy(self, inside: Inside) -> Floats:
        """Of the degree of the pressure's gradient. The rest would stir an open fracture inside each facet."""
        space, density = self._space, self.filling.fluid.density(*self.filling.at_points(inside))
        field = space.project(density - self._column_density)
        field[:, math.comb(space.degree - 1 + space.mesh.dimension, space.mesh.dimension) :] = 0
        return field

    @functools.cached_property
    def _column_density(self) -> Floats:
        space, filling = self._space, self.filling
        T = space.from_walls(self._darcy.column_T)
        return filling.fluid.density(space.values(filling.column_p), space.values(T))

    def excess_pressure(self, at: Point) -> Floats:
        return self._excess_pressure(at.fields["pf"])

    @latest
    def _excess_pressure(self, p: Floats) -> Floats:
        return self.filling.p - self.filling.column_p + p

    def _drive(self, at: Point) -> tuple[Drive, Floats]:
        filling, densities = self.filling, (self._darcy.excess_density(at), self.excess_density(at))
        edges = self._edges(self._darcy.conditions(at.step))
        return self._driven(
            self.network(at), edges, filling.aperture(at), filling.water(at), densities
        )

    @latest
    def _driven(
        self,
        network: Network,
        edges: EdgeConditions,
        aperture: Floats,
        water: Inside | None,
        densities: tuple[Floats | None, Floats | None],
    ) -> tuple[Drive, Floats]:
        """And its load."""
        rock, own = densities
        density = None if rock is None or own is None else self.conduit.join(rock, own)
        drive = self.conduit.drive(network, edges, self._widths(aperture, water), density)
        return drive, self.conduit.load(network, drive)

    def _unknowns(self, at: Point) -> Floats:
        return self._joined(self._pores.excess_pressure(at), self.excess_pressure(at))

    @latest
    def _joined(self, rock: Floats, own: Floats) -> Floats:
        return self.conduit.join(rock, own)

    def _add(self, at: Point, into: Floats, *, inner: bool) -> None:
        residual = self._drive(at)[1] - self.network(at).matrix @ self._unknowns(at)
        self.conduit.add(residual, into, inner=inner)

    def flows(self, at: Point) -> Flows:
        return self._flows(self.network(at), self._drive(at)[0], self._unknowns(at))

    @latest
    def _flows(self, network: Network, drive: Drive, x: Floats) -> Flows:
        return self.conduit.flows(network, drive, x)

    def _inflows(self, at: Point) -> Floats:
        return self.conduit.over_edges(self.flows(at).entering)

    # Storage

    def _add_storage(self, at: Point, into: Floats) -> None:
        add_scaled(into, self._space.mass, self.filling.gained(at), -at.step.rate)

    def _storage_blocks(self, at: Point) -> Blocks:
        filling, factors = self.filling, at.step.rate * self._space.mass
        own = filling.capacities(at.step)
        c0, b0 = own.c0, own.b0
        if water := filling.water(at):
            local = filling.fluid.properties(*filling.means(water))
            amounts = np.abs(
                self._space.averages(filling.amounts(at.step, water, filling.opening(at)))
            )
            c0, b0 = amounts * local.compressibility, amounts * local.expansion
        return {"pf": Mass(factors * c0), "Tf": Mass(-factors * b0)}

    def anchors(self, step: Step) -> Ints:
        """The cells beside faults that store fluid, and so set the pressure's level."""
        stores = (self.filling.capacities(step).c0 > 0) | bool(self.filling.contact)
        return np.asarray(self._space.mesh.wall_cells[np.flatnonzero(stores & bool(step.rate)), 0])

    def drains(self, at: Point) -> tuple[Ints, Floats]:
        """The owned cells beside faults, and the least and greatest change in pressure in these."""
        space, cells = self._space, self._space.mesh.wall_cells
        extremes = space.cells.take(np.column_stack(space.extremes(at.fields["pf"])))
        rows, sides = np.nonzero(cells < space.bulk.mesh.cell_count)
        return cells[rows, sides], extremes[rows]

    # Hints for the solvers

    def yielding(self, at: Point) -> Vector:
        if not (self.filling.contact and at.step.rate):
            return {}
        return {
            "pf": at.step.rate
            * self._space.mass
            * self.filling.contact.compliance(at)[self.filling.rows]
        }

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        """In an open fracture, the least error in the pressure is a torrent."""
        if "pf" not in estimate:
            return {}
        comm, flows, own = self._domain.comm, self.flows(at), len(self.filling.rows)
        along, sizes = flows.network.along[:own], np.abs(self._space.duals[:own]).max(axis=(1, 2))
        errors = along * np.abs(self.conduit.gradients(estimate["pf"])).max(axis=(1, 2))
        # What the error that the pressure may have would drive through the rock does not matter.
        rock = self.filling.of_rock(self._pores.mobility(at).mean)
        least = rock * allowed["pf"] / self._domain.mesh.volume**0.5
        fluid = self.filling.fluid
        modulus = _OF_MODULUS / float(fluid.reference.compressibility) if fluid.variable else 0.0
        least += _ROUNDING * along * sizes * (np.abs(self.excess_pressure(at)[:, 0]) + modulus)
        most = largest(comm, np.append(np.abs(flows.flow), 0))
        return {"pf": largest(comm, np.append(errors / (LOCAL * tolerance * most + least), 0))}

    # Results

    def whole(self, at: Point) -> Vector:
        filling, space, own = self.filling, self._space, len(self.filling.rows)
        flow = (
            space.averages(self.flows(at).flow[:own])
            / filling.density_ratios(filling.water(at))[:, None]
        )
        aperture = filling.aperture(at)[:own]
        return {
            "wet.pressure": filling.p + at.fields["pf"],
            "wet.flow": flow,
            "wet.aperture": aperture,
        }

    def report(self, at: Point, whole: Vector) -> Report:
        domain, filling, conduit = self._domain, self.filling, self.conduit
        aperture = filling.aperture(at)
        ratios = self._widths(aperture, filling.water(at)) / conduit.at_edges(aperture)
        volumes = conduit.over_edges(self.flows(at).entering) / ratios
        volumes = conduit.rim.booked(volumes, self._darcy.conditions(at.step))
        return {
            "boundaries": {
                name: {"fluid_inflow": total(domain.comm, volumes[mask]) * domain.mesh.thickness}
                for name, mask in domain.boundary.masks.items()
            }
        }

    def review(self, at: Point, whole: Vector) -> None:
        filling = self.filling
        if filling.contact:
            shut = filling.aperture(at) <= NARROWEST * filling.initial_aperture
            for place, point in self._faults.first(self._space, shut):
                self._domain.notes.warn(
                    f"{place}: at t = {at.step.end:.4g} s it is pressed shut, for example at {point}; it goes on "
                    "conducting with a hundredth of its aperture. Check its normal_stiffness",
                    place + " shut",
                )
        if water := filling.water(at):
            found = filling.fluid.objection(*filling.means(water))
            cause = next(filter(None, self._domain.comm.allgather(found and found[1])), None)
            wrong = np.arange(len(filling.rows)) == (
                found[0] if found and found[1] == cause else -1
            )
            for _, point in self._faults.first(self._space, wrong):
                self._pores.warn_of(at.step, f"{cause}, in the fault at {point}")
