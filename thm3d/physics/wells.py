"""The wells of a case, as terms of the flow and heat equations."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats, Ints, sum_by
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.linalg.jacobian import LowRank
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Gains, Physics, Report, Term
from thm3d.model.state import Point, State, Step, Vector
from thm3d.parallel import total
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.faults.filling import Inside
from thm3d.physics.faults.flow import FaultFlow
from thm3d.physics.faults.inlets import inlet_terms
from thm3d.physics.inlets import Inlet, Spots
from thm3d.physics.nullmodes import in_bodies
from thm3d.physics.pores import Pores, Slopes
from thm3d.physics.well import Both, Ground, Hydraulics, Well
from thm3d.problem.domain import Domain

_FAR = 1e8  # pascals from the reservoir: beyond any pump, and the strength of any rock


@dataclass(frozen=True, eq=False)
class _Flowing:
    well: Well
    state: Hydraulics
    rates: Floats  # at its spots
    inner: Floats | None  # and at its taps


def _swept(well: Well) -> str:
    """Its key among the totals. A restart may have moved the well, and so changed its pieces."""
    return f"swept by {well.name} in {len(well.first_indices)} pieces"


class Wells(Physics):
    name = "wells"

    def __init__(
        self, domain: Domain, pores: Pores, darcy: Darcy, faults: FaultFlow | None
    ) -> None:
        self._domain, self._pores, self._darcy = domain, pores, darcy
        conduits = faults.at_start() if faults else None
        # Producers come first, so that a well that reinjects knows what they yield.
        entries = sorted(domain.case.wells.items(), key=lambda entry: entry[1].reinject is not None)
        self.wells = [Well(name, given, domain, pores, darcy, conduits) for name, given in entries]
        self._faults = faults if any(well.taps for well in self.wells) else None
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
        terms = [
            Term("p", self._add_flows, functools.partial(self._blocks, 0), lambda at: [("wells", f.rates) for f in self._flowing(at)]),
            Term("T", gains=self._heat),
        ]  # fmt: skip
        if self._faults:
            terms += inlet_terms(self._faults.filling, "wells", self._tapped, self.fault_inlets)
            terms.append(Term("pf", blocks=functools.partial(self._blocks, 1)))
        return terms

    def anchors(self, step: Step) -> Ints:
        acting = (well.spots.cells for well in self._anchoring if well.given.acts(step.time))
        return np.concatenate([np.zeros(0, int), *acting])

    def _carried(self, at: Point) -> Both:
        return self._pores.carried(at), self._faults.filling.carried(at) if self._faults else None

    def _flowing(self, at: Point) -> list[_Flowing]:
        pores, faults, water = self._pores, self._faults, self._pores.water(at)
        carried = self._carried(at) if water or self._domain.buoyant else None
        slopes = pores.slopes(at) if water and "heat" in self._domain.case.physics else None
        density = self._darcy.excess_density(at)
        given = (
            (pores.excess_pressure(at), faults.excess_pressure(at) if faults else None),
            pores.mobility(at),
            carried,
            None if density is None else (density, faults.excess_density(at) if faults else None),
        )
        inside = (faults.network(at).along, faults.filling.water(at)) if faults else (None, None)
        return self._solve(at.step, at.past.states[0], given, slopes, inside)

    @latest
    def _solve(
        self,
        step: Step,
        start: State,
        given: tuple[Both, Conductivity, Both | None, Both | None],
        slopes: Slopes | None,
        inside: tuple[Floats | None, Inside | None],
    ) -> list[_Flowing]:
        capacities = slopes.a0 / self._pores.cf(self._pores.rock(step)) if slopes else None
        mobilities = self._faults.filling.mobilities(inside[1]) if self._faults else None
        ground = Ground(*given, capacities, inside[0], mobilities)
        yields: dict[str | None, float] = {None: 0.0}
        takers, found = [w.given.reinject for w in self.wells if w.given.acts(step.time)], []
        for well in self.wells:
            share = yields[well.given.reinject] / max(1, takers.count(well.given.reinject))
            state = well.hydraulics(step, ground, share, start.totals.get(_swept(well), 0.0))
            yields[well.name] = max(0.0, -state.net)
            found.append(_Flowing(well, state, *well.spread(state.flows)))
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

    def _tapped(self, at: Point) -> list[Inlet[SurfaceSpots]]:
        flowing = self._flowing(at)
        return [
            Inlet(f.well.taps.spots, f.inner, None)
            for f in flowing
            if f.well.taps and f.inner is not None
        ]

    def _blocks(self, row: int, at: Point) -> Blocks:
        """The `row` is 0 for the rock, and 1 for its faults."""
        flowing, space = self._flowing(at), self._domain.space

        def add_product(column: int, x: Floats, y: Floats) -> None:
            for each in flowing:
                if each.well.taps or not (row or column):
                    each.well.add_product(each.state, row, column, x, y)

        lumped: Floats | float = 0.0
        for each in (own for own in flowing if own.state.holds_pressure):
            (rock, inner), taps = each.well.spread(each.state.indices), each.well.taps
            if not row:
                lumped += (
                    sum_by(each.well.spots.cells, rock, space.mesh.cell_count) * space.constant**2
                )
            elif taps and inner is not None:
                lumped += sum_by(taps.spots.cells, inner, taps.spots.space.mesh.cell_count)
        return {
            key: LowRank(functools.partial(add_product, column), lumped)
            for column, key in enumerate(("p", "pf")[: 1 + bool(self._faults)])
        }

    def inlets(self, at: Point) -> Sequence[Inlet[Spots]]:
        return self._inlets(at.step, self._flowing(at), self._carried(at))[0]

    def fault_inlets(self, at: Point) -> Sequence[Inlet[SurfaceSpots]]:
        return self._inlets(at.step, self._flowing(at), self._carried(at))[1]

    @latest
    def _inlets(
        self, step: Step, flowing: list[_Flowing], carried: Both
    ) -> tuple[list[Inlet[Spots]], list[Inlet[SurfaceSpots]]]:
        rock, faults = [], []
        for each in flowing:
            well = each.well
            mixed = np.array(well.mix(step, each.state, well.read(carried)))
            rock.append(Inlet(well.spots, each.rates, mixed))
            if well.taps and each.inner is not None:
                faults.append(Inlet(well.taps.spots, each.inner, mixed))
        return rock, faults

    def _heat(self, at: Point) -> Gains:
        carried, cf = self._pores.carried(at), self._pores.cf(self._pores.rock(at.step))
        return [("wells", inlet.heat(carried, cf)) for inlet in self.inlets(at)]

    def _mixtures(self, at: Point) -> list[float]:
        """The energy in each well's fluid, from the limited temperature that all outputs describe."""
        pores, inner = self._pores, None
        if self._faults:
            inside = self._faults.filling.inside(at)
            inner = self._faults.filling.carried_at(replace(inside, unlimited=inside.T))
        carried = pores.carried_at(at.fields["p"], pores.changes(at.fields).get("T")), inner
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
                if self._faults and each.well.taps and each.inner is not None:
                    cf = self._faults.filling.capacities(at.step).cf[each.well.taps.spots.cells]
                    power += total(domain.comm, cf * each.inner) * thermal
                own |= {"temperature": float(T), "power": power * thickness}
        return {"wells": entries}

    def review(self, at: Point, whole: Vector) -> None:
        pores, domain = self._pores, self._domain
        for each in self._flowing(at) if domain.case.physical else ():
            state, place = each.state, domain.source.place(("wells", each.well.name))
            initial = pores.initial.p, self._faults.filling.p if self._faults else None
            start = float(each.well.read(initial).mean())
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
