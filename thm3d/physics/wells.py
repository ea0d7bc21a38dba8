"""The wells of a case, as terms of the flow and heat equations."""

import functools
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats, Ints, sum_by
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.linalg.jacobian import LowRank
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Gains, Physics, Report, Term
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.parallel import total
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.faults.filling import Inside
from thm3d.physics.faults.flow import FaultFlow
from thm3d.physics.faults.inlets import inlet_terms
from thm3d.physics.inlets import Inlet, Spots
from thm3d.physics.nullmodes import in_bodies
from thm3d.physics.pores import CORRECTION, Pores, Slopes
from thm3d.physics.well import review
from thm3d.physics.well.accounts import Accounts, Reading
from thm3d.physics.well.controls import operate
from thm3d.physics.well.hydraulics import Ground, Inflow
from thm3d.physics.well.well import Both, Hydraulics, Well
from thm3d.problem.domain import Domain

_TRICKLE = 1e-5  # of a cell's volume, in all the time so far: far within the limiter's slack


@dataclass(frozen=True, eq=False)
class _Flowing:
    well: Well
    inflow: Inflow
    state: Hydraulics
    rates: Floats  # at its spots
    inner: Floats | None  # and at its taps


def _is_limited(well: Well) -> bool:
    given, pump = well.given, well.bore and well.bore.given.pump
    return bool(
        given.pressure_limit or given.wellhead_pressure_limit or (pump and pump.intake_limit)
    )


class Wells(Physics):
    name = "wells"

    def __init__(
        self, domain: Domain, pores: Pores, darcy: Darcy, faults: FaultFlow | None
    ) -> None:
        self._domain, self._pores, self._darcy = domain, pores, darcy
        conduits, given = faults.at_start() if faults else None, domain.case.wells
        names = sorted(given, key=lambda name: given[name].reinject is not None)  # as the columns
        self.wells = [Well(name, domain, pores, darcy, conduits) for name in names]
        self._faults = faults if any(well.taps for well in self.wells) else None
        self.fed: Ints = np.concatenate([well.spots.cells for well in self.wells])
        self._heated = "heat" in domain.case.physics
        self._follow_temperature = any(
            own.wellbore or (self._heated and (own.power or own.temperature_drop))
            for own in given.values()
        )
        self._limited = [well for well in self.wells if _is_limited(well) or well.given.rate_limit]
        # A well that joins two bodies ties their levels, and one that stores fluid sets its own.
        self._tying = [
            well
            for well in self.wells
            if in_bodies(domain, well.spots.cells).sum() > 1
            or (well.bore and well.bore.storage and domain.transient)
        ]
        self._swaps = {name: own.swap for name, own in given.items() if own.swap is not None}
        self._swaps |= {leader: name for name, leader in self._swaps.items()}
        self._holding = [well for well in self.wells if self._sets_level(well)]
        inner = faults.filling.p - faults.filling.column_p if faults else None
        self._inflows: dict[str, Inflow] = {}  # of the latest trial
        self._initial: Both = pores.initial.p - pores.initial.column_p, inner

    def _sets_level(self, well: Well) -> bool:
        """By holding a pressure. A pair that swaps within one body adds nothing to it, and so does not."""
        if well.name in self._swaps:
            pair = (own for own in self.wells if well.name in (own.name, self._swaps.get(own.name)))
            if in_bodies(self._domain, np.concatenate([w.spots.cells for w in pair])).sum() == 1:
                return False
        return bool(well.given.pressure or well.given.wellhead_pressure or _is_limited(well))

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
        wells = [well for well in self._tying if not well.is_closed(step)]
        wells += [well for well in self._holding if well.is_running(step)]
        return np.concatenate([np.zeros(0, int), *(well.spots.cells for well in wells)])

    def _carried(self, at: Point) -> Both:
        return self._pores.carried(at), self._faults.filling.carried(at) if self._faults else None

    def _shown(self, at: Point) -> Both:
        """Likewise, at the limited temperature that all outputs describe."""
        if CORRECTION not in at.fields:
            return self._carried(at)
        inside = self._faults.filling.inside(at) if self._faults else None
        return self._limited_carried(at.fields["p"], self._pores.changes(at.fields)["T"], inside)

    @latest
    def _limited_carried(self, p: Floats, T: Floats, inside: Inside | None) -> Both:
        inner = None
        if self._faults and inside:
            inner = self._faults.filling.carried_at(replace(inside, unlimited=inside.T))
        return self._pores.carried_at(p, T), inner

    def _flowing(self, at: Point) -> list[_Flowing]:
        pores, faults, water = self._pores, self._faults, self._pores.water(at)
        felt = water or self._domain.buoyant or self._follow_temperature
        slopes = pores.slopes(at) if water and self._heated else None
        density = self._darcy.excess_density(at)
        given = (
            (pores.excess_pressure(at), faults.excess_pressure(at) if faults else None),
            pores.mobility(at),
            self._carried(at) if felt else None,
            self._shown(at) if self._follow_temperature else None,
            None if density is None else (density, faults.excess_density(at) if faults else None),
        )
        inside = (faults.network(at).along, faults.filling.water(at)) if faults else (None, None)
        return self._solve(at.step, at.past, given, slopes, inside)

    @latest
    def _solve(
        self,
        step: Step,
        past: Past,
        given: tuple[Both, Conductivity, Both | None, Both | None, Both | None],
        slopes: Slopes | None,
        inside: tuple[Floats | None, Inside | None],
    ) -> list[_Flowing]:
        capacities = slopes.a0 / self._pores.cf(self._pores.rock(step)) if slopes else None
        mobilities = self._faults.filling.mobilities(inside[1]) if self._faults else None
        ground = Ground(*given, capacities, inside[0], mobilities)
        inflows = {
            well.name: Inflow(well, step, past, ground, self._initial) for well in self.wells
        }
        for name, earlier in self._inflows.items():
            inflows[name].follow(earlier)
        states, self._inflows = operate(inflows), inflows
        return [
            _Flowing(own.well, own, states[name], *own.well.spread(states[name].flows))
            for name, own in inflows.items()
        ]

    def tally(self, at: Point) -> Vector:
        totals = self._accounts(at)[1].totals(at)
        for each in self._flowing(at):
            totals |= each.inflow.tally(each.state)
        return totals

    def regime(self, at: Point) -> Sequence[str]:
        if not self._limited:
            return ()
        states = (each.state for each in self._flowing(at) if each.well in self._limited)
        return [("limit" if own.limit else "rate") if own.surface else "shut" for own in states]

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
            drawn = {each.well.name: each.well.drawn(each.state, column, x) for each in flowing}
            passed = {f.well.name: f.state.passed_on * drawn[f.well.name].sum() for f in flowing}
            for each in flowing:
                name = each.well.name
                fed = passed[self._swaps[name]] if name in self._swaps else 0.0
                each.well.add_outflow(each.state, drawn[name], fed, row, y)

        lumped: Floats | float = 0.0
        for each in (own for own in flowing if own.state.give):
            held = each.state.indices / (1 + each.state.indices.sum() / each.state.give)
            (rock, inner), taps = each.well.spread(held), each.well.taps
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
        return self._inlets(self._flowing(at), self._carried(at))[0]

    def fault_inlets(self, at: Point) -> Sequence[Inlet[SurfaceSpots]]:
        return self._inlets(self._flowing(at), self._carried(at))[1]

    @latest
    def _inlets(
        self, flowing: list[_Flowing], carried: Both
    ) -> tuple[list[Inlet[Spots]], list[Inlet[SurfaceSpots]]]:
        rock, faults = [], []
        for each in flowing:
            well = each.well
            mixed = np.array(well.mix(each.state, well.read(carried)))
            rock.append(Inlet(well.spots, each.rates, mixed, self._trickle(each)))
            if well.taps and each.inner is not None:
                faults.append(Inlet(well.taps.spots, each.inner, mixed))
        return rock, faults

    def _trickle(self, each: _Flowing) -> Floats | float:
        """In a shut well, flows hover about zero. If each switched the limiter's bounds, no step might settle."""
        if each.state.surface or not (now := each.inflow.step.end):
            return 0.0
        return _TRICKLE * self._domain.mesh.volumes[each.well.spots.cells] / now

    def _heat(self, at: Point) -> Gains:
        carried, cf = self._pores.carried(at), self._pores.cf(self._pores.rock(at.step))
        return [("wells", inlet.heat(carried, cf)) for inlet in self.inlets(at)]

    def _capacity(self, at: Point, each: _Flowing) -> float:
        pores, domain, taps = self._pores, self._domain, each.well.taps
        own = total(domain.comm, pores.cf(pores.rock(at.step))[each.well.spots.cells] * each.rates)
        if self._faults and taps and each.inner is not None:
            cf = self._faults.filling.capacities(at.step).cf[taps.spots.cells]
            own += total(domain.comm, cf * each.inner)
        return own * domain.mesh.thickness

    @latest
    def _accounts(self, at: Point) -> tuple[dict[str, Reading], Accounts]:
        fields, readings = (self._shown(at), self._carried(at)), {}
        for each in self._flowing(at):
            well, capacity = each.well, self._capacity(at, each) if self._heated else 0.0
            shown, unlimited = (well.temperature(each.state, well.read(own)) for own in fields)
            readings[well.name] = Reading(each.inflow, each.state, shown, unlimited, capacity)
        return readings, Accounts(readings, heat=self._heated)

    def undisturbed(self, at: Point, known: Container[str]) -> dict[str, float]:
        """The temperatures that other producers than these would have now, if the rock had its first."""
        new = [f for f in self._flowing(at) if f.state.net < 0 and f.well.name not in known]
        if not (new and self._heated):
            return {}
        inner = None
        if self._faults:
            inside = self._faults.filling.inside(at)
            inner = self._faults.filling.carried_at(replace(inside, unlimited=0 * inside.unlimited))
        first = self._pores.carried_at(at.fields["p"], None), inner
        return {f.well.name: f.well.temperature(f.state, f.well.read(first)) for f in new}

    def report(self, at: Point, whole: Vector) -> Report:
        report = self._accounts(at)[1].report(at)
        for table, entries in report.items():
            if any(None in own.values() for own in entries.values()):
                self._domain.notes.remark(
                    f"the checkpoint lacks totals of the {table} since the start, so those are left empty"
                )
        return report

    def review(self, at: Point, whole: Vector) -> None:
        pores, (readings, accounts) = self._pores, self._accounts(at)
        totals = accounts.report(at)["wells"]
        for name, reading in readings.items():
            well, state = reading.inflow.well, reading.state
            if self._domain.case.physical:
                initial = pores.initial.p, self._faults.filling.p if self._faults else None
                review.review_pressure(reading, float(well.read(initial).mean()))
            here = np.array([state.pressure]), np.array([reading.temperature])
            if found := pores.fluid.objection(*here):
                pores.warn_of(at.step, f"{found[1]}, in the well {name}")
            review.review_wellbore(reading, at, pores)
            if self._heated and self._domain.case.physical:
                review.review_store(reading, totals[name], at, pores)
            review.review_power(reading, accounts.values["wells"][name])
            if self._heated and (leader := well.given.leader) is not None:
                review.review_drop(reading, readings[leader])
                review.review_drop(readings[leader], reading)
