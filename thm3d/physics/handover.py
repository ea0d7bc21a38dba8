"""From one stage to the next: the state, the budgets, and the forces on the walls."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Bools, Floats, Ints
from thm3d.mesh.mesh import Facets
from thm3d.mesh.route import Route, positions
from thm3d.mesh.subset import beyond, by_cell, by_simplex, side_ids
from thm3d.model.state import Past, Point, State, Step, Vector
from thm3d.parallel import Comm, anywhere, reduce, total
from thm3d.physics.compose import Problem
from thm3d.physics.digging import ROWS, account
from thm3d.physics.limiter import BOUNDS
from thm3d.physics.stress import Stresses
from thm3d.problem.stage import Ledger
from thm3d.problem.timetable import Timetable
from thm3d.solvers.schedule import CLOSE

_KEPT = -1.0  # in place of a length of release, for a cell that is not dug out


class Handover:
    """It takes all that it needs from the old problem at once, so that the two need not coexist."""

    def __init__(self, old: Problem, state: State, timetable: Timetable, t: float) -> None:
        domain, stage, whole = old.domain, old.domain.stage, timetable.whole
        assert stage and old.digging
        self._state, self._t, self._comm, mesh = state, t, domain.comm, domain.mesh
        before, after = timetable.occupants(stage.began)[0], timetable.occupants(t)[0]
        lengths = np.array([entry.release or 0.0 for entry in domain.case.materials.values()])
        lengths = np.where((before >= 0) & (after != before), lengths[before], _KEPT)
        self._stays = by_cell(mesh, stage.route.fetch(by_simplex(whole, lengths))) == _KEPT
        self._ids = mesh.cell_ids[self._stays]
        self._surfaces = {key: own.mesh.cell_ids for key, own in old.model.on_surfaces.items()}
        self._lost = _contents(old, state, ~self._stays)
        self._fills = anywhere(self._comm, (after >= 0) & (after != before))
        self.seams: Ledger = {}
        self._releases: Ledger = {}
        self._fresh: Ledger = {}
        if old.mechanics:
            # (simplex, facet), of the cell beyond.
            self._lengths = stage.route.fetch(beyond(whole, lengths, _KEPT))
            covered = stage.route.fetch(beyond(whole, (after >= 0) & (after != before), False))
            self._releases = self._still_fading(old, old.digging.releases)
            self._fresh = self._begin_releases(old)
            self.seams = _joined(self._still_seams(old, stage.seams), self._cover(old, covered))

    def _sides(self, old: Problem, chosen: Bools) -> Facets:
        """Those that belong to cells that stay."""
        simplices, local = np.nonzero(chosen & by_simplex(old.domain.mesh, self._stays)[:, None])
        return Facets(simplices[:, None], local[:, None])

    def _still_fading(self, old: Problem, releases: Ledger) -> Ledger:
        if not releases:
            return {}
        lasts = releases["start"] + releases["length"] > self._t * (1 + CLOSE)
        return _rows(
            releases, lasts & (reduce(self._comm, np.isin(releases["cell"], self._ids)) > 0)
        )

    def _still_seams(self, old: Problem, seams: Ledger) -> Ledger:
        if not seams:
            return {}
        ids = side_ids(old.domain.mesh, self._sides(old, self._lengths == _KEPT))
        return _rows(seams, reduce(self._comm, np.isin(seams["side"], ids)) > 0)

    def _begin_releases(self, old: Problem) -> Ledger:
        """The old residual of each cell beside a dug one. Lengths that differ share it by area."""
        mesh, sides = old.domain.mesh, self._sides(old, self._lengths != _KEPT)
        lengths = self._lengths[sides.simplices, sides.local][:, 0]
        if not anywhere(self._comm, lengths > 0):
            return {}
        cells, areas = mesh.cell_of[sides.simplices[:, 0]], mesh.facet_normals(sides)[1]
        pairs, pair = np.unique(np.column_stack([cells, lengths]), axis=0, return_inverse=True)
        shares = np.bincount(pair.ravel(), areas / np.bincount(cells, areas)[cells])
        cells, residual = pairs[:, 0].astype(int), _residual(old, self._state, self._t)
        own = {"cell": mesh.cell_ids[cells], "length": pairs[:, 1], "share": shares.astype(float)}
        own |= {"start": np.full(len(cells), self._t)} | {row: residual[row][cells] for row in ROWS}
        return _gathered(self._comm, _rows(own, pairs[:, 1] > 0))

    def _cover(self, old: Problem, covered: Bools) -> Ledger:
        """A cell's own traction misses its wall's load by the error of the discretisation.

        Across a seam that excess would strain the filling, so it is taken off. While the wall's
        release lasts, the excess holds the force that is left too, and so it fades with that.
        """
        domain, mechanics, state = old.domain, old.mechanics, self._state
        mesh, d, sides = domain.mesh, domain.mesh.dimension, self._sides(old, covered)
        if not mechanics or not self._fills:
            return {}
        sites, normals = domain.space.facet_sites(sides)[0], mesh.facet_normals(sides)[0]
        at, p = _at_rest(state, self._t), old.pores.initial.p
        stress = Stresses(domain, mechanics.prestress, old.pores.rock(at.step), at, p, None).total
        initial, excess = (
            np.einsum("fqab,fb->fqa", own(sites)[..., :d, :d], normals)
            for own in (mechanics.prestress.at, stress)
        )
        if mechanics.extra:
            excess += mechanics.extra.tractions(at, sites, normals)
        ids, loading = side_ids(mesh, sides)[:, 0], mechanics.loading(at.step)
        outer = side_ids(mesh, domain.boundary.facets)[domain.boundary.is_outer, 0]
        rows = positions(ids, outer)
        wall, rows = rows >= 0, rows[rows >= 0]
        # Before the first step no load has acted.
        excess[wall] -= initial[wall] + loading.traction[rows] * (self._t > 0)
        excess[wall] -= excess[wall] @ loading.held[rows]
        lengths = self._time_left(mesh.cell_ids[sites.cells])
        excess[~wall & (self._lengths[sides.simplices, sides.local][:, 0] <= 0)] = 0
        own = {"side": ids, "displacement": domain.space.values(state.fields["u"], sites)}
        own |= {"initial": initial, "excess": excess, "start": np.full(len(ids), self._t)}
        return _gathered(self._comm, own | {"length": np.where(lengths > 0, lengths, np.inf)})

    def _time_left(self, cells: Ints) -> Floats:
        """Until the last release on each of these cells ends."""
        distinct, inverse = np.unique(cells, return_inverse=True)
        left = np.zeros(len(distinct) + 1)
        for own in filter(None, (self._releases, self._fresh)):
            ends = own["start"] + own["length"] - self._t
            np.maximum.at(left, positions(own["cell"], distinct), ends)
        return left[inverse]

    def state(self, new: Problem) -> State:
        """The state in the new problem, which is told of the forces that fade."""
        assert new.digging
        old, mesh = self._state, new.domain.mesh
        route = Route(self._comm, self._ids, mesh.cell_ids)
        on_surfaces = {
            key: Route(self._comm, ids, new.model.on_surfaces[key].mesh.cell_ids)
            for key, ids in self._surfaces.items()
        }

        def carry(key: str, values: Floats) -> Floats:
            if key in on_surfaces:
                return on_surfaces[key].fetch(values)
            carried = route.fetch(values[self._stays])
            if key == BOUNDS:
                carried[~route.found] = np.nan
            return carried

        fields, memory = (
            {key: carry(key, own[key]) for key in sorted(own)} for own in (old.fields, old.memory)
        )
        state, totals = State(old.time, fields, memory), dict(old.totals)
        for name, brought in _contents(new, state, ~route.found).items():
            totals[account(name)] = np.array(
                totals.get(account(name), 0.0) + brought - self._lost[name]
            )
        new.digging.releases = self._releases
        if self._fresh:
            new.digging.releases = _joined(self._releases, self._imbalance(new, state))
        return replace(state, totals=totals)

    def _imbalance(self, new: Problem, state: State) -> Ledger:
        """The force that keeps the new stage as the old one was. Loads that both have drop out."""
        fresh, residual = dict(self._fresh), _residual(new, state, self._t)
        cells, shares = positions(fresh["cell"], new.domain.mesh.cell_ids), fresh.pop("share")
        for row in ROWS:
            after = reduce(self._comm, (residual[row][cells].T * (cells >= 0)).T)
            fresh[row] = ((fresh[row] - after).T * shares).T
        return fresh


def _at_rest(state: State, t: float) -> Point:
    """The state as it is, prescribed fields included, under the loads of a time."""
    return Point(Step(t), Past((state,)), state.fields)


def _residual(problem: Problem, state: State, t: float) -> Vector:
    """Just after a time. Unlike the model's own, it keeps what drives a free motion."""
    at, residual = _at_rest(state, t * (1 + 1e-11)), problem.model.zeros(ROWS)
    for physics in problem.model.physics:
        for term in (term for term in physics.terms() if term.row in ROWS):
            term.add_residual(at, residual[term.row])
    return residual


def _contents(problem: Problem, state: State, cells: Bools) -> dict[str, float]:
    """What these cells hold, as the budgets count it: heat is that above the reference temperature."""
    domain, pores, model = problem.domain, problem.pores, problem.model
    space, start = domain.space, model.start()
    # What a step from the state back to the start would store.
    at = Point(Step(state.time), Past((start, state), (0.0, 1.0)), start.fields)
    rock, warmth = pores.rock(at.step), space.means(pores.initial.T) - pores.fluid.temperature
    first = {"fluid": rock.porosity, "heat": pores.reference_slopes(at.step).a0 * warmth}
    if pores.fluid.variable:
        amounts = pores.amounts(rock, pores.past(Past((start,)), rock)[0])
        energies = amounts * pores.rule.values(pores.carried_at(None, None))
        fluid, heat = (space.means(pores.rule.project(own)) for own in (amounts, energies))
        first = {"fluid": fluid, "heat": rock.a0 * warmth + pores.cf(rock) * heat}
    found = {}
    for key in (key for key in ("p", "T") if key in model.fields):
        for budget in model.owners[key].budgets():
            held = first[budget.name] * domain.mesh.volumes - budget.stored(at)
            found[budget.name] = total(domain.comm, held[cells]) * domain.mesh.thickness
    return found


def _rows(ledger: Ledger, kept: NDArray[Any]) -> Ledger:
    return {name: values[kept] for name, values in ledger.items()}


def _joined(*ledgers: Ledger) -> Ledger:
    parts = [own for own in ledgers if own]
    return (
        {name: np.concatenate([own[name] for own in parts]) for name in parts[0]} if parts else {}
    )


def _gathered(comm: Comm, ledger: Ledger) -> Ledger:
    return _joined(*comm.allgather(ledger))
