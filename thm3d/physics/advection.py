"""The energy that flowing fluid carries: through the rock, across boundaries and from inlets."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.fem.assembler import Assembler, Data, OnFacets
from thm3d.fem.kernels import INTERIOR
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.operator import Operator, PointTerms
from thm3d.fem.space import Sites
from thm3d.laws.fluids import Water
from thm3d.model.latest import latest
from thm3d.model.state import Point, Step
from thm3d.parallel import anywhere
from thm3d.physics.darcy import Darcy
from thm3d.physics.dispersion import dispersion
from thm3d.physics.inlets import Feeder, Inlet, Spots
from thm3d.physics.pores import Pores, WaterState
from thm3d.problem.boundaries import Conditions
from thm3d.problem.domain import Domain


@dataclass(frozen=True, eq=False)
class Stream:
    """The flow that carries the heat: all that the matrix depends on."""

    data: Data
    sheet_data: Data | None
    cf: Floats
    slope: Floats | None  # of the carried energy with the temperature, if that is not 1
    inlets: tuple[tuple[Spots, Floats], ...]


@dataclass(frozen=True, eq=False)
class Transport:
    """A stream, and the energy of the fluid that enters it."""

    stream: Stream
    entering: Floats  # at the boundary's sites
    inlets: Sequence[Inlet[Spots]]
    dispersion: Floats | None


class Advection:
    def __init__(
        self, domain: Domain, pores: Pores, darcy: Darcy, feeders: Sequence[Feeder]
    ) -> None:
        self._domain, self._pores, self.darcy, self.feeders = domain, pores, darcy, feeders
        self._matrix: BlockMatrix | None = None
        self._made: tuple[Operator, Stream, Operator] | None = None  # the last, with what it is of
        self._moments = np.zeros(0)  # of that stream
        self._disperses = any(entry.dispersivity for entry in domain.case.materials.values())

    def anchors(self, step: Step) -> Ints:
        """The cells in which fluid may enter, and so set the temperature's level."""
        flow = self.darcy.conditions(step)
        opened = flow.held | (flow.exchange > 0) | flow.inflow.any(axis=1)
        return np.concatenate([self._domain.boundary.cells[opened], *(f.fed for f in self.feeders)])

    def inlets(self, at: Point) -> list[Inlet[Spots]]:
        return [inlet for feeder in self.feeders for inlet in feeder.inlets(at)]

    def transport(self, at: Point, heat: Conditions) -> Transport:
        pores, flow = self._pores, self.darcy.conditions(at.step)
        inlets = self.inlets(at)
        stream = self._stream(
            self.darcy.data(at),
            pores.excess_pressure(at),
            pores.cf(pores.rock(at.step)),
            pores.water(at),
            tuple((inlet.spots, inlet.rates) for inlet in inlets),
            (flow, heat.held) if self._domain.boundary.has_sheet else None,
        )
        return Transport(stream, self.entering(at, heat), inlets, self._dispersion(at, stream))

    def _dispersion(self, at: Point, stream: Stream) -> Floats | None:
        """It stays the same array for as long as the stream does."""
        if not self._disperses:
            return None
        kept = self._kept(stream, self._pores.materials.dispersivities(at.step.time))
        if not kept:
            kept.append(dispersion(self._domain, self._pores, self.darcy, at))
        return kept[0]

    @latest
    def _kept(self, _stream: Stream, _lengths: tuple[Floats, Floats]) -> list[Floats]:
        return []

    def entering(self, at: Point, heat: Conditions) -> Floats:
        """The energy of fluid that enters, at the boundary's sites."""
        p = at.fields["p"] if self._pores.fluid.variable else None
        return self._entering(heat, self.darcy.conditions(at.step), p)

    @latest
    def _stream(
        self,
        flow_data: Data,
        excess: Floats,
        cf: Floats,
        water: WaterState | None,
        inlets: tuple[tuple[Spots, Floats], ...],
        on_sheet: tuple[Conditions, Bools] | None,
    ) -> Stream:
        domain, fluid, facets = self._domain, self._pores.fluid, self._domain.boundary
        slope = fluid.slope(*water.means) if water and isinstance(fluid, Water) else None
        data: Data = {
            **flow_data,
            "value": domain.assembler.field(excess),
            "cf": domain.ghosted(cf),
            "slope": np.broadcast_to(1.0, 2) if slope is None else domain.ghosted(slope),
        }
        sheet_data = None
        if on_sheet:
            (flow, thermostat), trace, none = on_sheet, flow_data["trace"], np.zeros(0)
            assert isinstance(trace, OnFacets) and trace.interior is not None
            sheet_data = {
                **data,
                "trace": OnFacets(none, trace.interior[facets.sheet]),
                "given": facets.fit_on_sheet(flow.given - self.darcy.datum),
                "drain": OnFacets(none, 1.0 * facets.on_sheet(flow.held & ~thermostat)),
                "thermostat": OnFacets(none, 1.0 * facets.on_sheet(thermostat & ~flow.held)),
            }
        return Stream(data, sheet_data, cf, slope, inlets)

    @latest
    def _entering(self, heat: Conditions, flow: Conditions, p: Floats | None) -> Floats:
        pores = self._pores
        if p is None:
            return pores.fluid.carried(flow.given, heat.given)
        entering, rows, sites = self._at_rest(heat, flow)
        if len(rows):
            inside, entering = (
                self._domain.space.values(pores.initial.p + p, sites),
                entering.copy(),
            )
            entering[rows] = pores.fluid.carried(inside, heat.given[rows], self._potentials[rows])
        return entering

    @latest
    def _at_rest(self, heat: Conditions, flow: Conditions) -> tuple[Floats, Ints, Sites]:
        """That at the initial pressure, and the facets on which the change from there matters."""
        domain, facets = self._domain, self._domain.boundary
        tight = domain.variant.conservative and not domain.variant.cut
        rows = np.flatnonzero(~flow.held & (flow.admits | (not tight)))
        inside = domain.space.values(self._pores.initial.p, facets.sites)
        pressure = np.where(flow.held[:, None], flow.given, inside)
        return (
            self._pores.fluid.carried(pressure, heat.given, self._potentials),
            rows,
            facets.sites[rows],
        )

    @latest
    def _fitted(self, entering: Floats) -> OnFacets:
        return self._domain.boundary.fit(entering)

    @functools.cached_property
    def _potentials(self) -> Floats:
        return self._pores.initial.column.potential(self._domain.boundary.sites.points)

    @functools.cached_property
    def _sheet(self) -> Assembler:
        domain = self._domain
        return Assembler(domain.assembler.space, domain.boundary.facets, domain.boundary.sheet)

    @latest
    def operator(self, conduction: Operator, stream: Stream, masses: Floats | float) -> Operator:
        """Conduction and advection in one matrix, as the smoother needs them.

        It stays that of an earlier stream while the change is small beside that, or beside the `masses`.
        """
        domain, made = self._domain, self._made
        if made and made[0] is conduction and made[1] is stream:
            return made[2]
        if domain.slack and not stream.sheet_data:
            moments = domain.assembler.vector(domain.forms.drift, stream.data, domain.space.zeros())
            near = (
                made and made[0] is conduction and self._is_near(stream, made[1], moments, masses)
            )
            if made and not anywhere(domain.comm, not near):
                return made[2]
            self._moments = moments
        self._made = conduction, stream, self._assemble(conduction, stream)
        return self._made[2]

    def _is_near(self, new: Stream, old: Stream, moments: Floats, masses: Floats | float) -> bool:
        slack, constant = self._domain.slack, self._domain.space.constant
        moved, sizes = (np.linalg.norm(own, axis=1) for own in (moments - self._moments, moments))
        if new.cf is not old.cf or len(new.inlets) != len(old.inlets):
            return False
        pairs = list(zip(new.inlets, old.inlets, strict=True))
        if any(spots is not other for (spots, _), (other, _) in pairs):
            return False
        values = [(np.maximum(now, 0), np.maximum(then, 0)) for (_, now), (_, then) in pairs]
        values += (
            [(new.slope, old.slope)] if new.slope is not None and old.slope is not None else []
        )
        return bool(np.all(moved <= slack * (sizes + masses / constant))) and all(
            np.all(np.abs(now - then) <= slack * then) for now, then in values
        )

    def add_residual(
        self, transport: Transport, warmth: Floats, carried: Floats, into: Floats
    ) -> None:
        """Of conduction too, but for its loads. `operator` must have been asked for this transport."""
        assert self._made
        conduction, stream, operator = self._made
        if stream is not transport.stream:
            conduction.matrix.multiply(warmth, into, -1.0)
            return self._add_by_form(transport, carried, into)
        self._add_load(transport, into)
        if stream.slope is not None:
            # The one matrix carries slope × its argument, and conducts that argument too.
            carried = carried / stream.slope[:, None]
            conduction.matrix.multiply(carried - warmth, into)
        operator.matrix.multiply(warmth if stream.slope is None else carried, into, -1.0)

    def _add_by_form(self, transport: Transport, carried: Floats, into: Floats) -> None:
        domain, stream = self._domain, transport.stream
        field, entering = domain.assembler.field(carried), self._fitted(transport.entering)
        data = {**stream.data, "carried": field, "entering": entering}
        into -= domain.assembler.vector(domain.forms.advection.residual, data, np.zeros_like(into))
        for inlet in transport.inlets:
            assert inlet.carried is not None
            capacities = stream.cf[inlet.spots.cells] * np.maximum(inlet.rates, 0)
            inlet.spots.add(into, capacities * (inlet.carried - inlet.spots.values(carried)))

    def _assemble(self, conduction: Operator, stream: Stream) -> Operator:
        domain, forms, modes = self._domain, self._domain.forms, self._domain.space.modes
        self._matrix = matrix = self._matrix or BlockMatrix(
            domain.mesh, modes, modes, symmetric=False
        )
        matrix.reset(conduction.matrix)
        domain.assembler.matrix(forms.advection.matrix, stream.data, matrix)
        if stream.sheet_data:
            self._sheet.matrix(forms.crossing.matrix, stream.sheet_data, matrix)
        points = []
        for spots, rates in stream.inlets:
            slopes = 1 if stream.slope is None else stream.slope[spots.cells]
            weights = stream.cf[spots.cells] * slopes * np.maximum(rates, 0)
            points.append(PointTerms(spots.sites, weights[:, None, None]))
            points[-1].add_to(matrix, domain.space)
        terms = [*conduction.terms, (forms.advection.matrix, stream.data)]
        return Operator(matrix, terms, points=points, supports=conduction.supports)

    def _add_load(self, transport: Transport, into: Floats) -> None:
        """The residual where the rock's own fluid carries no energy."""
        stream = transport.stream
        into += self._boundary_load(stream, transport.entering)
        for inlet in transport.inlets:
            assert inlet.carried is not None
            entering = stream.cf[inlet.spots.cells] * np.maximum(inlet.rates, 0)
            inlet.spots.add(into, entering * inlet.carried)

    @latest
    def _boundary_load(self, stream: Stream, entering: Floats) -> Floats:
        domain, facets = self._domain, self._domain.boundary
        data = {**stream.data, "entering": self._fitted(entering)}
        load = domain.assembler.vector(domain.forms.entering, data, domain.space.zeros())
        if stream.sheet_data:
            data = {**stream.sheet_data, "entering": facets.fit_on_sheet(entering), "carried": None}
            self._sheet.vector(domain.forms.crossing.residual, data, load)
        return -load

    def inflows(self, transport: Transport, carried: Floats) -> Floats:
        """Through each boundary facet."""
        domain, facets, stream = self._domain, self._domain.boundary, transport.stream
        field = domain.assembler.field(carried)
        data = {**stream.data, "carried": field, "entering": self._fitted(transport.entering)}
        inflows = domain.assembler.by_facet(domain.forms.carried_in, data)[:, 0]
        if stream.sheet_data:
            entering = facets.fit_on_sheet(transport.entering)
            data = {**stream.sheet_data, "carried": field, "entering": entering}
            lacking = self._sheet.by_facet(domain.forms.crossing.residual, data, INTERIOR)
            inflows -= facets.from_sheet(lacking[:, 0])
        return inflows
