"""Sources: per volume everywhere, and by total rate at points, along lines and in regions."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.case.schema import LocalSource
from thm3d.case.values import Value
from thm3d.fem.space import Sites, quadrature
from thm3d.parallel import reduce, total
from thm3d.problem.domain import Domain
from thm3d.problem.fluids import Fluid
from thm3d.problem.inlets import Inlet
from thm3d.problem.sampler import varies_in_time
from thm3d.problem.step import Fields, Step


@dataclass(frozen=True)
class _Placed:
    given: LocalSource
    cells: Ints
    basis: Floats
    shares: Floats  # they sum to 1 over all ranks


class Sources:
    def __init__(self, domain: Domain, fluid: Fluid) -> None:
        self._domain, self._fluid, self._given = domain, fluid, domain.case.sources
        named = self._given.named
        spread = {
            name: entry for name, entry in named.items() if not entry.point and not entry.line
        }
        regions = domain.select_simplices(spread, "sources") if spread else {}
        self.places: dict[str, Floats] = {}  # each one's point or line, or its region's centre
        self._placed = [
            self._place(name, entry, regions.get(name)) for name, entry in named.items()
        ]
        self._everywhere: Fields | None = None
        self.loads: Fields = {}
        self.inlets: list[Inlet] = []

    def _place(self, name: str, given: LocalSource, region: Bools | None) -> _Placed:
        domain, space = self._domain, self._domain.space
        if region is not None:
            points, weights = quadrature(domain.mesh.dimension, 2 * space.degree)
            sites = Sites(domain.mesh, np.flatnonzero(region), points)
            shares = np.outer(domain.mesh.simplex_volumes[region], weights).ravel()
            size = total(domain.comm, shares) or 1
            self.places[name] = (
                reduce(domain.comm, shares @ sites.points.reshape(-1, points.shape[1] - 1))[None]
                / size
            )
        else:
            points = np.array([domain.point(p) for p in given.line or [given.point or ()]])
            self.places[name], lengths = points, np.ones(1)
            if given.line:
                middles, pieces = domain.locator.cut(points)
                along, weights = quadrature(1, space.degree)
                points = np.reshape(
                    middles[:, None] + (along[:, 1:] - 0.5) * pieces[:, None],
                    (-1, domain.mesh.dimension),
                )
                lengths = np.outer(np.linalg.norm(pieces, axis=1), weights).ravel()
            located = domain.locator.locate(points)
            if not len(points) or not located.found.all():
                outside = f"it {'reaches' if given.line else 'lies'} outside the mesh, which spans {domain.mesh.extent}"
                cause = outside if len(points) else "its line has no length"
                domain.source.refuse([(("sources", name), cause)])
            sites, shares = located.sites, located.shares * lengths[located.point]
        if not (whole := total(domain.comm, shares)):
            domain.source.refuse([(("sources", name), "this applies to no cell")])
        return _Placed(
            given,
            np.repeat(sites.cells, sites.shape[1]),
            space.basis(sites).reshape(-1, space.modes),
            shares / whole,
        )

    def _per_volume(self, step: Step) -> Fields:
        domain, given = self._domain, self._given

        def moments(value: Value, t: float) -> Floats:
            return domain.sampler.project(value, domain.space, t) * domain.space.mass[:, None]

        loads = {
            name: moments(value, step.time_for_rate(value))
            for name, value in (("p", given.fluid), ("T", given.heat))
            if value
        }
        if given.force:
            loads["u"] = np.stack(
                [moments(value, step.time) for value in domain.mesh.plane.in_plane(given.force)],
                axis=-1,
            )
        return loads

    def begin(self, step: Step, p: Floats, T: Floats) -> None:
        """Set the loads and inlets of a step, from the cells' mean pressures and temperatures."""
        domain, fluid = self._domain, self._fluid
        if self._everywhere is None or varies_in_time(
            [self._given.force, self._given.fluid, self._given.heat]
        ):
            self._everywhere = self._per_volume(step)
        self.loads, self.inlets = {name: load.copy() for name, load in self._everywhere.items()}, []
        if "p" in self.loads:
            self.loads["p"] *= np.reshape(
                fluid.properties(p, T).density / fluid.reference.density, (-1, 1)
            )
        for placed in self._placed:
            given = placed.given
            if given.heat:
                np.add.at(
                    self.loads.setdefault("T", domain.space.zeros()),
                    placed.cells,
                    placed.basis * self._rates(placed, given.heat, step)[:, None],
                )
            if given.fluid:
                entering, carried = T[placed.cells], None
                if given.temperature:
                    temperature = np.array(
                        domain.sampler.number(given.temperature, domain.mesh.low, step.time)
                    )
                    entering, carried = (
                        np.full_like(entering, temperature),
                        float(fluid.carried(temperature)),
                    )
                density = (
                    1
                    if given.fluid.by_mass
                    else fluid.properties(p[placed.cells], entering).density
                )
                rates = self._rates(placed, given.fluid, step) * density / fluid.reference.density
                self.inlets.append(Inlet(placed.cells, placed.basis, rates, carried))

    def _rates(self, placed: _Placed, value: Value, step: Step) -> Floats:
        domain = self._domain
        return (
            placed.shares
            * domain.sampler.number(value, domain.mesh.low, step.time_for_rate(value))
            / domain.mesh.thickness
        )
