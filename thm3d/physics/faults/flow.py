"""The balance of fluid in the faults, and what they exchange with the rock."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints
from thm3d.fem.matrix import add_scaled
from thm3d.fem.sparse import Matrix, Subset, blocks
from thm3d.linalg.jacobian import Block, LowRank, Mass, Sparse
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Budget, Physics, Report, Term
from thm3d.model.state import Field, Past, Point, Scale, State, Step, Vector
from thm3d.parallel import anywhere, largest, total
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
_ROUNDING = 1e-12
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
        if self._domain.buoyant:
            terms.append(Term("pf", blocks=self._buoyancy_blocks))
        if self.filling.contact:
            terms.append(Term("pf", blocks=self._widening_blocks))
        if not self._domain.steady and self.filling.contact:
            terms.append(Term("pf", blocks=self._opening_blocks))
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
        return self._lowered(space.project(density - self._column_density))

    def _lowered(self, field: Floats) -> Floats:
        space = self._space
        field[:, math.comb(space.degree - 1 + space.mesh.dimension, space.mesh.dimension) :] = 0
        return field

    def _buoyancy_blocks(self, at: Point) -> Blocks:
        """In an open fracture, a weight that the pressure has not yet taken up is a torrent."""
        filling, conduit, network = self.filling, self.conduit, self.network(at)
        local = filling.fluid.properties(*filling.means(filling.inside(at)))
        lightening = np.reshape(local.density * local.expansion, (-1, 1))

        def add_product(x: Floats, y: Floats) -> None:
            conduit.add(conduit.sinking(network, self._lowered(lightening * x)), y, inner=True)

        return {"Tf": LowRank(add_product)}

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

    def _widening_blocks(self, at: Point) -> Blocks:
        """A fault that opens conducts more. Lagged, the cubic law would make it open and shut by turns."""
        assert self.filling.contact
        space, rows, aperture = self._space, self.filling.rows, self.filling.aperture(at)
        cubic = np.isnan(self._permeabilities(at.step.time * self._varies)[0])
        powers = np.where(cubic, 3 * (aperture < self._widest), 1)
        # At a tip, opening feeds itself, and Newton's method would step the wrong way.
        tips = space.cells.take(self.filling.contact.partly_open(at)[rows])
        powers = powers * (self.filling.behind(at) == 0) * (tips == 0)
        powers = powers * (aperture > NARROWEST * self.filling.initial_aperture) / aperture
        widening, shape = (
            self._widening(self.flows(at)),
            (-1, *space.shares.shape[1:], space.mesh.normals.shape[1]),
        )

        def add_product(slopes: Matrix, cells: Subset, x: Floats, y: Floats) -> None:
            gaps = np.reshape(slopes @ cells.take(x).ravel(), shape)[rows]
            opening = space.averages(np.einsum("fqa,fa->fq", gaps, space.mesh.normals[: len(rows)]))
            y += np.reshape(widening @ (powers * space.cells.take(opening)), y.shape)

        slopes = self.filling.contact.gap_slopes(at)
        return {key: LowRank(functools.partial(add_product, *own)) for key, own in slopes.items()}

    @latest
    def _widening(self, flows: Flows) -> Matrix:
        return self.conduit.widening(flows)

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

    def _opening_blocks(self, at: Point) -> Blocks:
        assert self.filling.contact
        return self._opens(
            self.filling.contact.gap_slopes(at), self.filling.water(at), at.step.rate
        )

    @latest
    def _opens(
        self, slopes: dict[str, tuple[Matrix, Subset]], water: Inside | None, rate: float
    ) -> Blocks:
        space, rows = self._space, self.filling.rows
        weights = (
            space.shares[: len(rows)]
            * (rate * space.mass * self.filling.density_ratios(water))[:, None]
        )
        table = np.einsum(
            "fqm,fq,fa->fmqa", space.table[: len(rows)], weights, space.mesh.normals[: len(rows)]
        )
        table = table.reshape(*table.shape[:2], np.prod(table.shape[2:]))
        test = blocks(table, rows, len(self._faults.all.mesh.walls))
        found: dict[str, Block] = {
            key: Sparse(sparse.csr_array(test @ own), space.cells, cells)
            for key, (own, cells) in slopes.items()
        }
        return found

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
        conduit, comm, flows = self.conduit, self._domain.comm, self.flows(at)
        own = len(self.filling.rows)
        along = flows.network.along[:own]
        errors = along * np.abs(conduit.gradients(estimate["pf"])).max(axis=(1, 2), initial=0)
        usual = (
            allowed["pf"]
            / self._domain.mesh.volume**0.5
            * self.filling.of_rock(self._pores.mobility(at).mean)
        )
        rounding = (
            _ROUNDING
            * along
            * np.abs(self.excess_pressure(at)[:, 0])
            * np.abs(self._space.duals[:own]).max(axis=(1, 2), initial=0)
        )
        most = largest(comm, np.append(np.abs(flows.flow), 0))
        shares = errors / (np.maximum(LOCAL * tolerance * most, usual) + rounding)
        return {
            "pf": largest(
                comm, [*shares, np.abs(self.filling.behind(at)).max(initial=0) / tolerance]
            )
        }

    def guides(self, at: Point) -> Vector:
        return self.filling.guides(at)

    def unsettled(self, at: Point) -> float:
        return float(anywhere(self._domain.comm, self.filling.behind(at)))

    def coupling_strength(self, at: Point) -> float:
        """A fault stores next to nothing until it opens."""
        return float(bool(self.filling.contact and at.step.rate))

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
