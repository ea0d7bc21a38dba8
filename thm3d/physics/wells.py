"""The wells of a case, as terms of the flow and heat equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, sum_by
from thm3d.linalg.jacobian import LowRank
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Gains, Physics, Report, Term
from thm3d.model.state import Point, State, Step, Vector
from thm3d.parallel import total
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.inlets import Inlet
from thm3d.physics.nullmodes import in_bodies
from thm3d.physics.pores import Pores, Slopes
from thm3d.physics.well import Ground, Hydraulics, Well
from thm3d.problem.domain import Domain

_FAR = 1e8  # pascals from the reservoir: beyond any pump, and the strength of any rock


@dataclass(frozen=True, eq=False)
class _Flowing:
    well: Well
    state: Hydraulics
    rates: Floats  # at its spots


def _swept(well: Well) -> str:
    """Its key among the totals. A restart may have moved the well, and so changed its pieces."""
    return f"swept by {well.name} in {len(well.first_indices)} pieces"


class Wells(Physics):
    name = "wells"

    def __init__(self, domain: Domain, pores: Pores, darcy: Darcy) -> None:
        self._domain, self._pores, self._darcy = domain, pores, darcy
        # Producers come first, so that a well that reinjects knows what they yield.
        entries = sorted(domain.case.wells.items(), key=lambda entry: entry[1].reinject is not None)
        self.wells = [Well(name, given, domain, pores, darcy) for name, given in entries]
        self.fed: Ints = np.concatenate([well.spots.cells for well in self.wells])
        # A well that holds a pressure sets its level, and one that joins two bodies ties theirs.
        self._anchoring = [
            well
            for well in self.wells
            if well.given.pressure
            or well.given.pressure_limit
            or in_bodies(domain, well.spots.cells).sum() > 1
        ]

    def terms(self) -> Sequence[Term]:
        return (
            Term("p", self._add_flows, self._blocks, lambda at: [("wells", f.rates) for f in self._flowing(at)]),
            Term("T", gains=self._heat),
        )  # fmt: skip

    def anchors(self, step: Step) -> Ints:
        acting = (well.spots.cells for well in self._anchoring if well.given.acts(step.time))
        return np.concatenate([np.zeros(0, int), *acting])

    def _flowing(self, at: Point) -> list[_Flowing]:
        pores = self._pores
        water = pores.water(at)
        carried = pores.carried(at) if water or self._domain.buoyant else None
        slopes = pores.slopes(at) if water and "heat" in self._domain.case.physics else None
        given = (
            pores.excess_pressure(at),
            pores.mobility(at),
            carried,
            self._darcy.excess_density(at),
        )
        return self._solve(at.step, at.past.states[0], given, slopes)

    @latest
    def _solve(
        self,
        step: Step,
        start: State,
        given: tuple[Floats, Conductivity, Floats | None, Floats | None],
        slopes: Slopes | None,
    ) -> list[_Flowing]:
        ground = Ground(
            *given, slopes.a0 / self._pores.cf(self._pores.rock(step)) if slopes else None
        )
        yields: dict[str | None, float] = {None: 0.0}
        takers, found = [w.given.reinject for w in self.wells if w.given.acts(step.time)], []
        for well in self.wells:
            share = yields[well.given.reinject] / max(1, takers.count(well.given.reinject))
            state = well.hydraulics(step, ground, share, start.totals.get(_swept(well), 0.0))
            yields[well.name] = max(0.0, -state.net)
            found.append(_Flowing(well, state, well.spread(state.flows)))
        return found

    def tally(self, at: Point) -> Vector:
        return {_swept(each.well): np.array(each.state.swept) for each in self._flowing(at)}

    def regime(self, at: Point) -> Sequence[str]:
        if not any(well.given.pressure_limit for well in self.wells):
            return ()
        limited = (each.state for each in self._flowing(at) if each.well.given.pressure_limit)
        return ["limit" if own.holds_pressure else "rate" if own.net else "shut" for own in limited]

    def _add_flows(self, at: Point, into: Floats) -> None:
        for each in self._flowing(at):
            each.well.spots.add(into, each.rates)

    def _blocks(self, at: Point) -> Blocks:
        flowing, space = self._flowing(at), self._domain.space

        def add_product(x: Floats, y: Floats) -> None:
            for each in flowing:
                each.well.add_product(each.state, x, y)

        lumped = sum(
            sum_by(
                each.well.spots.cells, each.well.spread(each.state.indices), space.mesh.cell_count
            )
            for each in flowing
            if each.state.holds_pressure
        )
        return {"p": LowRank(add_product, lumped * space.constant**2)}

    def inlets(self, at: Point) -> Sequence[Inlet]:
        return self._inlets(at.step, self._flowing(at), self._pores.carried(at))

    @latest
    def _inlets(self, step: Step, flowing: list[_Flowing], carried: Floats) -> list[Inlet]:
        mixed = (each.well.mix(step, each.state, each.well.read(carried)) for each in flowing)
        return [
            Inlet(each.well.spots, each.rates, np.array(own))
            for each, own in zip(flowing, mixed, strict=True)
        ]

    def _heat(self, at: Point) -> Gains:
        carried, cf = self._pores.carried(at), self._pores.cf(self._pores.rock(at.step))
        return [("wells", inlet.heat(carried, cf)) for inlet in self.inlets(at)]

    def _mixtures(self, at: Point) -> list[float]:
        """The energy in each well's fluid, from the limited temperature that all outputs describe."""
        pores = self._pores
        carried = pores.carried_at(at.fields["p"], pores.changes(at.fields).get("T"))
        return [
            each.well.mix(at.step, each.state, each.well.read(carried))
            for each in self._flowing(at)
        ]

    def report(self, at: Point, whole: Vector) -> Report:
        """The rate is a volume at the well's own state. The power leaves out the work of pressure."""
        domain, pores, fluid, entries = self._domain, self._pores, self._pores.fluid, {}
        for each, carried in zip(self._flowing(at), self._mixtures(at), strict=True):
            state, thickness = each.state, domain.mesh.thickness
            T = np.array(each.well.temperature(state, carried))
            ratio = float(fluid.density_ratio(np.array(state.pressure), T))
            entries[each.well.name] = own = {
                "rate": state.net * thickness / ratio,
                "pressure": state.pressure,
            }
            if "heat" in domain.case.physics:
                cf = pores.cf(pores.rock(at.step))[each.well.spots.cells]
                thermal = float(fluid.carried(np.array(fluid.pressure), T))
                power = total(domain.comm, cf * each.rates) * thermal
                own |= {"temperature": float(T), "power": power * thickness}
        return {"wells": entries}

    def review(self, at: Point, whole: Vector) -> None:
        pores, domain = self._pores, self._domain
        for each in self._flowing(at) if domain.case.physical else ():
            state, place = each.state, domain.source.place(("wells", each.well.name))
            start = float(each.well.read(pores.initial.p).mean())
            if abs(state.pressure - start) > _FAR or state.pressure < -101325 < 0 < start:
                domain.notes.warn(
                    f"{place}: its pressure reaches {state.pressure / 1e6:.4g} MPa, from {start / 1e6:.4g} MPa, which no well can have; "
                    "check its rate and the permeability along its path, or give it a pressure_limit",
                    place + " pressure",
                )
        if pores.fluid.variable:
            for each, carried in zip(self._flowing(at), self._mixtures(at), strict=True):
                T = each.well.temperature(each.state, carried)
                if found := pores.fluid.objection(np.array([each.state.pressure]), np.array([T])):
                    pores.warn_of(at.step, f"{found[1]}, in the well {each.well.name}")
