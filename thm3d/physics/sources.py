"""Sources: per volume everywhere, and by total rate at points, along lines and in regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.case.schema import LocalSource
from thm3d.case.values import Value
from thm3d.fem.reference import quadrature
from thm3d.fem.space import Rule, Sites
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.model.latest import latest
from thm3d.model.physics import Gains, Physics, Term
from thm3d.model.state import Point, Step, Vector
from thm3d.parallel import reduce, total
from thm3d.physics.faults.filling import Filling, Inside
from thm3d.physics.faults.inlets import inlet_terms
from thm3d.physics.inlets import Inlet, Spots
from thm3d.physics.loads import load_terms
from thm3d.physics.pores import Pores, WaterState
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time
from thm3d.problem.stage import acts_within

_ANY_STEP = Step()


@dataclass(frozen=True)
class _Placed:
    given: LocalSource
    middle: Floats  # where its values are read
    spots: Spots
    shares: Floats  # they sum to 1 over all ranks
    # Fluid goes into a fault where a point or a line lies on one. Then these are the shares.
    inner: tuple[SurfaceSpots, Floats] | None = None
    outer: Floats | None = None


class Sources(Physics):
    name = "sources"

    def __init__(self, domain: Domain, pores: Pores, filling: Filling | None) -> None:
        self._filling = filling
        self._domain, self._pores, self._given = domain, pores, domain.case.sources
        given, physics = self._given, domain.case.physics
        named = given.named
        if stage := domain.stage:  # the others may lie in cells that are not there
            named = {n: e for n, e in named.items() if acts_within(e, stage.began, stage.ends)}
        spread = {name: own for name, own in named.items() if not own.point and not own.line}
        regions = domain.select_simplices(spread, "sources") if spread else {}
        self.landmarks: dict[str, Floats] = {}  # each one's point or line, or its centre
        placed = [self._place(name, own, regions.get(name)) for name, own in named.items()]
        self._heaters = [each for each in placed if each.given.heat and "heat" in physics]
        self._heaters = [each for each in self._heaters if not each.given.radius]  # see boreholes
        self._springs = [each for each in placed if each.given.fluid and "flow" in physics]
        fed = (each.spots.cells for each in self._springs if each.given.temperature)
        self.fed: Ints = np.concatenate([np.zeros(0, int), *fed])
        self._densities = {
            row: value
            for row, value, needed in (
                ("p", given.fluid, "flow"),
                ("T", given.heat, "heat"),
                ("u", given.force, "mechanics"),
            )
            if value and needed in physics
        }
        self._densities_vary = varies_in_time(list(self._densities.values()))

    def _place(self, name: str, given: LocalSource, region: Bools | None) -> _Placed:
        domain, mesh = self._domain, self._domain.mesh
        for value in () if given.point else (given.heat, given.fluid, given.temperature):
            if value and value.varies_in_space:
                domain.notes.warn(
                    f"{value.place}: this is one number for the whole source, so it is read at the source's middle"
                )
        if region is None:
            self.landmarks[name] = np.array(
                [domain.point(p) for p in given.line or [given.point or ()]]
            )
            return self._along(name, given, self.landmarks[name])
        rule, simplices = Rule(domain.space), np.flatnonzero(region)
        weights = Sites(mesh, simplices, rule.points).shares(rule.weights)
        shares = (mesh.simplex_volumes[region, None] * weights).ravel()
        points = np.tile(rule.points, (len(simplices), 1))[:, None]
        sites = Sites(mesh, np.repeat(simplices, len(rule.points)), points)
        if not (whole := total(domain.comm, shares)):
            domain.source.refuse([(("sources", name), "this applies to no cell")])
        self.landmarks[name] = reduce(domain.comm, shares @ sites.points[:, 0])[None] / whole
        return _Placed(given, self.landmarks[name][0], Spots(domain.space, sites), shares / whole)

    def _along(self, name: str, given: LocalSource, points: Floats) -> _Placed:
        """In a body of revolution a line sweeps out a surface, and the rate is even over that."""
        domain, mesh, line, sizes = self._domain, self._domain.mesh, len(points) > 1, np.ones(1)
        if line:
            middles, pieces = domain.locator.cut(points)
            along, weights = quadrature(1, domain.space.degree + mesh.axisymmetric)
            points = middles[:, None] + (along[:, 1:] - 0.5) * pieces[:, None]
            points = points.reshape(-1, mesh.dimension)
            sizes = np.outer(np.linalg.norm(pieces, axis=1), weights).ravel()
            sizes *= np.maximum(points[:, 0], mesh.rounding) if mesh.axisymmetric else 1
        located = domain.locator.locate(points)
        if not len(points) or not located.found.all():
            outside = (
                f"it {'reaches' if line else 'lies'} outside the mesh, which spans {mesh.extent}"
            )
            domain.source.refuse(
                [(("sources", name), outside if len(points) else "its line has no length")]
            )
        sizes = sizes / sizes.sum()
        spots = Spots(domain.space, located.sites)
        placed = _Placed(given, sizes @ points, spots, located.shares * sizes[located.point])
        if self._filling and (inner := SurfaceSpots.at(self._filling.space, points)).found.any():
            outer = placed.shares * ~inner.found[located.point]
            return replace(placed, inner=(inner, inner.shares * sizes[inner.point]), outer=outer)
        return placed

    def terms(self) -> Sequence[Term]:
        filling = self._filling
        return (
            *load_terms(self._pores, self._loads),
            *(inlet_terms(filling, "sources", self._inner, self._inner) if filling else ()),
            Term(
                "p", self._add_fluid, gains=lambda at: [("sources", i.rates) for i in self._all(at)]
            ),
            Term("T", gains=self._carried_in),
        )

    def _loads(self, at: Point) -> Vector:
        loads = self._given_loads(at.step)
        if "p" in loads and (water := self._pores.water(at)):
            return loads | {"p": loads["p"] * water.mean_density_ratios[:, None]}
        return loads

    def heating(self, at: Point) -> Floats | None:
        return self._given_loads(at.step).get("T")

    @latest
    def _given_loads(self, step: Step) -> Vector:
        loads = dict(self._per_volume(step if self._densities_vary else _ANY_STEP))
        if self._heaters:
            loads["T"] = loads["T"].copy() if "T" in loads else self._domain.space.zeros()
        for each in self._heaters:
            each.spots.add(loads["T"], each.shares * self._rate(each, each.given.heat, step))
        return loads

    @latest
    def _per_volume(self, step: Step) -> Vector:
        domain = self._domain

        def moments(value: Value, t: float) -> Floats:
            return domain.sampler.project(value, domain.space, t) * domain.space.mass[:, None]

        return {
            row: moments(value, step.time_for_rate(value))
            if isinstance(value, Value)
            else np.stack(
                [moments(own, step.time) for own in domain.mesh.plane.in_plane(value)], axis=-1
            )
            for row, value in self._densities.items()
        }

    def _rate(self, source: _Placed, value: Value | None, step: Step) -> float:
        domain = self._domain
        if value is None or not source.given.acts(step.time):
            return 0.0
        return (
            domain.sampler.number(value, source.middle, step.time_for_rate(value))
            / domain.mesh.thickness
        )

    def _all(self, at: Point) -> list[Inlet[Spots]]:
        return self._inlets(at.step, self._pores.water(at) if self._springs else None)

    @latest
    def _inlets(self, step: Step, water: WaterState | None) -> list[Inlet[Spots]]:
        means = water.means if water else None
        return [
            self._inlet(own, own.spots, own.shares if own.outer is None else own.outer, step, means)
            for own in self._springs
        ]

    def _inner(self, at: Point) -> list[Inlet[SurfaceSpots]]:
        assert self._filling
        return self._fault_inlets(at.step, self._filling.water(at))

    @latest
    def _fault_inlets(self, step: Step, water: Inside | None) -> list[Inlet[SurfaceSpots]]:
        means = self._filling.means(water) if water and self._filling else None
        return [self._inlet(own, *own.inner, step, means) for own in self._springs if own.inner]

    def _inlet[Places: (Spots, SurfaceSpots)](
        self,
        source: _Placed,
        spots: Places,
        shares: Floats,
        step: Step,
        water: tuple[Floats, Floats] | None,
    ) -> Inlet[Places]:
        """`water` is the pressure and the temperature in each cell, or each facet."""
        domain, given, fluid, carried = self._domain, source.given, self._pores.fluid, None
        p, T = (own[spots.cells] for own in water) if water else np.zeros((2, len(spots.cells)))
        if given.temperature:
            T = np.full_like(T, domain.sampler.number(given.temperature, source.middle, step.time))
            carried = fluid.carried(p, T, self._pores.initial.column.potential(spots.points))
        by_mass = given.fluid and given.fluid.by_mass
        amounts = 1 / fluid.reference.density if by_mass else fluid.density_ratio(p, T)
        return Inlet(spots, shares * self._rate(source, given.fluid, step) * amounts, carried)

    def inlets(self, at: Point) -> Sequence[Inlet[Spots]]:
        return [inlet for inlet in self._all(at) if inlet.carried is not None]

    def fault_inlets(self, at: Point) -> Sequence[Inlet[SurfaceSpots]]:
        return [inlet for inlet in self._inner(at) if inlet.carried is not None]

    def _add_fluid(self, at: Point, into: Floats) -> None:
        for inlet in self._all(at):
            inlet.spots.add(into, inlet.rates)

    def _carried_in(self, at: Point) -> Gains:
        pores = self._pores
        cf = pores.cf(pores.rock(at.step))
        return [("sources", inlet.heat(pores.carried(at), cf)) for inlet in self._all(at)]
