"""Diffusion along faults and through their walls, and what that flow carries.

A facet's side of an edge and a wall are alike: each has a flux F out of its own cell, a penalty s,
and a value λ that it meets. The flux that the scheme conserves is f = F + s (p - λ). At an edge, λ
is such that these add up to what enters there. At a wall, λ is the fault's value plus the wall's
resistance times f.

Matrices act on one vector: the unknowns of the cells beside the faults, then those of the faults.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thm3d.arrays import Bools, Floats
from thm3d.fem.sparse import Matrix, blocks, scaled, shifted, springs, tested
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.linalg.jacobian import Sparse
from thm3d.mesh.geometry import facet_corners
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.faults.rim import EdgeConditions, Rim, edge_rule
from thm3d.problem.domain import Domain

_MARGIN = 2.0  # over the least stable penalty, with which a sealed side would leave a cell slack


@dataclass(frozen=True, eq=False)
class Sides:
    """The points of the edges' spokes, or of the walls. Rows are points."""

    weights: Floats
    values: Matrix
    jumps: Matrix
    fluxes: Matrix
    penalties: Floats
    passing: Matrix  # f is this times (F + s × the jump), where nothing enters from outside

    @functools.cached_property
    def trial(self) -> Matrix:
        return self.fluxes + scaled(self.penalties, self.jumps)

    def matrix(self) -> Matrix:
        weights = self.weights / self.penalties
        return tested(self.trial, weights, self.passing @ self.trial) - tested(
            self.fluxes, weights, self.fluxes
        )


@dataclass(frozen=True, eq=False)
class Network:
    along: Floats  # by facet: the conductivity times the aperture
    spokes: Sides
    walls: Sides
    weighing: Floats  # at the walls' points: F for each unit of excess density
    lifts: Floats  # at the edges' points: λ for each unit that enters
    matrix: Matrix
    coarse: Matrix


@dataclass(frozen=True, eq=False)
class Drive:
    """What there is where the unknowns are zero: F and f at the spokes and the walls, and the flow."""

    fluxes: tuple[Floats, Floats]
    passing: tuple[Floats, Floats]
    flow: Floats


@dataclass(frozen=True, eq=False)
class Flows:
    network: Network
    passing: tuple[Floats, Floats]  # f
    gaps: tuple[Floats, Floats]  # p - λ
    flow: Floats  # along the faults, at the quadrature points
    entering: Floats  # at the edges' points, from the boundary


class Conduit:
    def __init__(self, domain: Domain) -> None:
        assert domain.faults and domain.faults.wet
        self._domain, self._faults, self.space = domain, domain.faults, domain.faults.wet
        space, surface = self.space, self.space.mesh
        self.rim, count = Rim(domain, space), len(surface.places)
        self._first = len(space.beside.cells) * space.bulk.modes
        self._size = self._first + count * space.modes
        self._values = self._on_facets(space.table, np.arange(count))
        self._slopes = self._on_facets(space.slopes(space.barycentric), np.arange(count))
        self._weights = space.shares * surface.areas[:, None]
        self._lay_spokes()
        self._lay_walls()

    def _on_facets(self, table: Floats, cells: np.ndarray) -> Matrix:
        flat = table.reshape(len(table), math.prod(table.shape[1:-1]), self.space.modes)
        return shifted(blocks(flat, cells, len(self.space.mesh.places)), self._first, self._size)

    def _on_walls(self, tables: Floats) -> Matrix:
        """From (facet, side, point, mode)."""
        space = self.space
        flat = tables.reshape(2 * len(tables), *tables.shape[2:])
        return shifted(
            blocks(flat, space.wall_columns.ravel(), len(space.beside.cells)), 0, self._size
        )

    def _lay_spokes(self) -> None:
        space, surface = self.space, self.space.mesh
        cells, local, d = surface.spoke_cells, surface.spoke_local, surface.dimension
        points, weights = edge_rule(space)
        duals = space.duals[cells]
        inward = np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1)
        inward = inward[np.arange(len(cells)), local]
        steepness = np.linalg.norm(inward, axis=1)
        self._conormals = -inward / steepness[:, None]
        ends = surface.corners[cells[:, None], facet_corners(d)[local]]
        sizes = np.linalg.norm(ends[:, -1] - ends[:, 0], axis=1) if d == 2 else np.ones(len(cells))
        self._traces = _MARGIN * (d + 1) * space.degree * (space.degree + d - 1) * steepness
        if surface.bulk.axisymmetric:
            sizes = 2 * np.pi * ends[:, 0, 0]
            self._traces *= np.maximum(1, ends[:, 0, 0] / surface.corners[cells, :, 0].mean(axis=1))
        self._spoke_weights, self._each = np.outer(sizes, weights).ravel(), len(weights)
        self._spoke_values = self._on_facets(space.basis(points[local], cells), cells)
        outward = np.einsum("seam,sa->sem", space.slopes(points[local], cells), self._conormals)
        self._spoke_slopes = self._on_facets(outward, cells)
        unit = np.broadcast_to(np.eye(self._each), (len(cells), self._each, self._each))
        self._spread = blocks(unit, surface.spoke_edges, len(surface.edges))  # to the spokes
        counts = self._spread.T @ np.ones(len(self._spoke_weights))
        self._edge_weights = self._spread.T @ self._spoke_weights / counts

    def _lay_walls(self) -> None:
        space, surface = self.space, self.space.mesh
        count, points = len(surface.walls), len(space.barycentric)
        self._wall_weights = np.repeat(self._weights[:count], 2, axis=0).ravel()
        self._wall_values = self._on_walls(space.wall_tables)
        twice = np.repeat(np.arange(count), 2)
        self._inner_values = self._on_facets(space.table[twice], twice)
        self._wall_jumps = self._wall_values - self._inner_values
        self._wall_slopes = np.stack(
            [space.bulk.slopes(space.wall_sites(i)) for i in range(2)], axis=1
        )
        self._normals = surface.normals[:, None] * np.array([[1], [-1]])
        traces = self._domain.safe_trace.interior
        assert traces is not None
        self._wall_traces = _MARGIN * np.take_along_axis(traces[surface.rows], surface.sides, 1)
        self._wall_shape = count, 2, points

    def at_spokes(self, values: Floats) -> Floats:
        """From one value for each facet."""
        return np.repeat(values[self.space.mesh.spoke_cells], self._each)

    def at_edges(self, values: Floats) -> Floats:
        """The sum of one value for each facet there."""
        surface = self.space.mesh
        return np.bincount(surface.spoke_edges, values[surface.spoke_cells], len(surface.edges))

    def join(self, rock: Floats, faults: Floats) -> Floats:
        return np.append(self.space.beside.take(rock), self.space.cells.take(faults))

    def add(self, vector: Floats, into: Floats, *, inner: bool) -> None:
        """Add its part for the faults if `inner`, or else that for the rock."""
        cells = self.space.cells if inner else self.space.beside
        cells.add(into, vector[self._first * inner :])

    def split(
        self, matrix: Matrix, coarse: Matrix, keys: tuple[str, str]
    ) -> dict[str, dict[str, Sparse]]:
        """The blocks, by row and column. `keys` are the rock's field and the faults'."""
        space, first = self.space, self._first
        parts = {
            keys[0]: (space.beside, 0, space.bulk.modes),
            keys[1]: (space.cells, first, space.modes),
        }
        found: dict[str, dict[str, Sparse]] = {}
        for row, (rows, top, height) in parts.items():
            band = matrix[top : top + len(rows.owned) * height]
            found[row] = {
                column: Sparse(
                    band[:, left : left + len(columns.cells) * width],
                    rows,
                    columns,
                    coarse if row == column == keys[0] else None,
                )
                for column, (columns, left, width) in parts.items()
            }
        return found

    def network(
        self, k: Conductivity, along: Floats, resistances: Floats, held: Bools, exchange: Floats
    ) -> Network:
        """`resistances` are by facet, between its middle and each wall. The last two are by edge."""
        space, shape = self.space, self._wall_shape
        conducts = self.at_spokes(along)
        s = conducts * np.repeat(self._traces, self._each)
        lifts = np.repeat(~held, self._each) / (
            self._spread.T @ s + np.repeat(exchange, self._each)
        )
        passing = sparse.eye_array(len(s)) - scaled(s, self._spread) @ scaled(lifts, self._spread.T)
        values, fluxes = self._spoke_values, scaled(-conducts, self._spoke_slopes)
        spokes = Sides(self._spoke_weights, values, values, fluxes, s, passing)

        tensors = space.of_walls(k.base) * (
            1 if k.factor is None else space.of_walls(k.factor)[..., None, None]
        )
        pulls = np.einsum("fsab,fsb->fsa", tensors, self._normals)
        profile = np.ones(shape) if k.profile is None else space.traces(k.profile)
        fluxes = self._on_walls(
            np.einsum("fsqam,fsa,fsq->fsqm", self._wall_slopes, -pulls, profile)
        )
        s = np.sum(pulls * self._normals, axis=2) * self._wall_traces
        shares = 1 / (1 + resistances[: len(s), None] * s)
        walls = Sides(
            self._wall_weights, self._wall_values, self._wall_jumps, fluxes,
            np.repeat(s, shape[2]), sparse.diags_array(np.repeat(shares, shape[2])).tocsr(),
        )  # fmt: skip
        weights = np.repeat(self._weights * along[:, None], space.bulk.mesh.dimension)
        inside = tested(self._slopes, weights, self._slopes) + spokes.matrix()
        weighing = np.ravel(profile * (pulls @ self._domain.gravity)[..., None])
        coarse = self._coarse(inside, s * shares, s * shares)
        return Network(along, spokes, walls, weighing, lifts, inside + walls.matrix(), coarse)

    def _coarse(self, inside: Matrix, rock: Floats, fault: Floats) -> Matrix:
        """The walls become springs: `rock` and `fault` pull these to the other, for each unit of area."""
        space, nodes, hats = self.space, self._faults.wet_nodes, self._faults.hats
        own, first = space.mesh.cell_count, self._first
        rows = own * space.modes
        within = hats[:rows].T @ (inside[first : first + rows, first:] @ hats)
        corners = nodes.of_walls.shape[2]
        pulls = [
            (each[:own] * space.mass[:, None] / corners).reshape(-1, 1, 1) for each in (rock, fault)
        ]
        walls, facets = (
            nodes.of_walls[:own].reshape(-1, corners),
            np.repeat(nodes.of_facets[:own], 2, axis=0),
        )
        return (within + springs(walls, facets, pulls[0], pulls[1], nodes.count)).tocsr()

    def drive(
        self, network: Network, edges: EdgeConditions, widths: Floats, density: Floats | None
    ) -> Drive:
        """`widths` turn the edges' inflow into amounts. `density` is the excess, as a joint vector."""
        lifted = np.ravel(edges.inflow * widths[:, None]) * network.lifts
        met = self._spread @ (lifted + np.ravel(edges.given * edges.held[:, None]))
        return self._drive(network, met, np.zeros(self._size) if density is None else density)

    def sinking(self, network: Network, density: Floats) -> Floats:
        """The load of this density in the faults alone."""
        joint = np.pad(self.space.cells.take(density).ravel(), (self._first, 0))
        return self.load(network, self._drive(network, 0.0, joint))

    def _drive(self, network: Network, met: Floats | float, density: Floats) -> Drive:
        gravity, spokes, walls = self._domain.gravity, network.spokes, network.walls
        downhill = self.at_spokes(network.along) * np.repeat(self._conormals @ gravity, self._each)
        fluxes = downhill * (spokes.values @ density), network.weighing * (walls.values @ density)
        passing = spokes.passing @ fluxes[0] - spokes.penalties * met, walls.passing @ fluxes[1]
        tangents = self.space.mesh.corners[:, 1:] - self.space.mesh.corners[:, :1]
        slope = (
            np.einsum("fea,fe->fa", self.space.duals, tangents @ gravity) * network.along[:, None]
        )
        return Drive(
            fluxes,
            passing,
            np.reshape(self._values @ density, self._weights.shape)[..., None] * slope[:, None],
        )

    def load(self, network: Network, drive: Drive) -> Floats:
        """The residual where the unknowns are zero."""
        load = self._slopes.T @ np.ravel(drive.flow * self._weights[..., None])
        for sides, F, f in zip(
            (network.spokes, network.walls), drive.fluxes, drive.passing, strict=True
        ):
            weights = sides.weights / sides.penalties
            load += sides.fluxes.T @ (weights * F) - sides.trial.T @ (weights * f)
        return np.asarray(load)

    def flows(self, network: Network, drive: Drive, x: Floats) -> Flows:
        passing, gaps = [], []
        for sides, F, f in zip(
            (network.spokes, network.walls), drive.fluxes, drive.passing, strict=True
        ):
            passing.append(f + sides.passing @ (sides.trial @ x))
            gaps.append((passing[-1] - F - sides.fluxes @ x) / sides.penalties)
        slopes = np.reshape(self._slopes @ x, drive.flow.shape)
        entering = -(self._spread.T @ passing[0]) * np.repeat(self.rim.on_rim, self._each)
        flow = drive.flow - network.along[:, None, None] * slopes
        return Flows(network, (passing[0], passing[1]), (gaps[0], gaps[1]), flow, entering)

    def widening(self, flows: Flows) -> Matrix:
        """The change in what the faults' equations take, for a relative change in each facet's `along`."""
        spokes, count = flows.network.spokes, len(flows.flow)
        flow = np.reshape(flows.flow * self._weights[..., None], (count, flows.flow[:1].size, 1))
        cells, weights = self.space.mesh.spoke_cells, spokes.weights / spokes.penalties
        f, gaps = (
            blocks(own[0].reshape(-1, self._each, 1), cells, count)
            for own in (flows.passing, flows.gaps)
        )
        taken = tested(spokes.trial, weights, spokes.passing @ f) - tested(
            spokes.fluxes, weights, f
        )
        taken += tested(spokes.fluxes, spokes.weights, gaps)
        taken -= self._slopes.T @ blocks(flow, np.arange(count), count)
        return taken.tocsr()[
            self._first : self._first + self.space.mesh.cell_count * self.space.modes
        ]

    def gradients(self, field: Floats) -> Floats:
        """At the points of the owned facets."""
        space = self.space
        x = np.pad(field.ravel(), (self._first, self._size - self._first - field.size))
        return np.reshape(self._slopes @ x, (*self._weights.shape, space.bulk.mesh.dimension))[
            : len(field)
        ]

    def over_edges(self, values: Floats) -> Floats:
        """The integrals of values at their points. Only one rank counts each edge."""
        sums = np.reshape(values * self._edge_weights, (-1, self._each)).sum(axis=1)
        return np.asarray(sums * self.space.mesh.owns_edge)

    # What the flow carries, in advective form. Tested with 1, it is minus the flow's own form.

    def _shares(self, flows: Flows) -> Floats:
        """The inverse of all that arrives at each point of the edges, which mixes there."""
        arriving = self._spread.T @ np.maximum(flows.passing[0], 0) + np.maximum(flows.entering, 0)
        return np.asarray(1 / np.maximum(arriving, 1e-300))

    def _mixing(self, flows: Flows) -> Matrix:
        arriving = scaled(np.maximum(flows.passing[0], 0), self._spoke_values)
        return scaled(self._shares(flows), self._spread.T @ arriving)

    def at_spots(self, spots: SurfaceSpots) -> Matrix:
        return self._on_facets(spots.basis[:, None], spots.cells)

    def carrying(
        self, flows: Flows, cf: Floats, inlets: Sequence[tuple[SurfaceSpots, Floats]]
    ) -> tuple[Matrix, Matrix]:
        """The matrix, and its coarse version. Only that has the heat capacity `cf`, by facet."""
        space, spokes, walls = self.space, flows.network.spokes, flows.network.walls
        (f, through), cells = flows.passing, np.arange(len(flows.flow))
        downstream = np.einsum("fqam,fqa->fqm", space.slopes(space.barycentric), flows.flow)
        inside = tested(self._values, self._weights, self._on_facets(downstream, cells))
        unmixed = spokes.values - self._spread @ self._mixing(flows)
        inside += tested(
            spokes.values,
            spokes.weights,
            scaled(np.maximum(-f, 0), unmixed) - scaled(flows.gaps[0], spokes.fluxes),
        )
        for spots, rates in inlets:
            inside += tested(self.at_spots(spots), np.maximum(rates, 0), self.at_spots(spots))
        leaving, arriving = np.maximum(-through, 0), np.maximum(through, 0)
        across = tested(
            walls.values,
            walls.weights,
            scaled(leaving, walls.jumps) - scaled(flows.gaps[1], walls.fluxes),
        )
        across -= tested(self._inner_values, walls.weights * arriving, walls.jumps)
        means = (own.reshape(self._wall_shape).mean(axis=2) for own in (leaving, arriving))
        rows = np.append(np.zeros(self._first), np.repeat(cf, space.modes))
        coarse = self._coarse(scaled(rows, inside), *(own * cf[: len(own), None] for own in means))
        return inside + across, coarse

    def brought(self, flows: Flows, entering: Floats) -> Floats:
        """The load of what enters at the edges' points."""
        mixed = self._spread @ (self._shares(flows) * np.maximum(flows.entering, 0) * entering)
        taken = self._spoke_weights * np.maximum(-flows.passing[0], 0)
        return np.asarray(self._spoke_values.T @ (taken * mixed))

    def carried_in(self, flows: Flows, entering: Floats, x: Floats) -> Floats:
        """Through each edge."""
        inward, outward = np.maximum(flows.entering, 0), np.maximum(-flows.entering, 0)
        return self.over_edges(inward * entering - outward * (self._mixing(flows) @ x))
