"""Faults that slip and open, as a correction to the welded facets of the elasticity form.

With the gap g, the residual of equilibrium gains g·T(v), and that of the total pressure -g·T(ψ).
Both are zero while a fault is stuck.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.fem.sparse import Matrix, Subset, blocks, springs, tested
from thm3d.laws.friction import Friction, Response, respond
from thm3d.linalg.jacobian import Sparse
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Physics, Term
from thm3d.model.state import Point, State, Step, Vector
from thm3d.parallel import anywhere, largest, reduce, total
from thm3d.physics.faults.tractions import Tractions, Welded
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time

OPENING, _SLIP, _TRAVEL = "fault_opening", "fault_slip", "fault_travel"
_WAYS, _OPEN, _HELD = "fault_ways", "fault_open", "fault_held"  # guides, by point
_RUNS = "weakening makes the slip run away"
_SIGNS = {"u": 1.0, "phi": -1.0}
LOCAL = 100  # times the tolerance: the error allowed at any point, as a share of the largest value
_CREEP = 1e-4  # of its slip so far
_LOOSE = 1e-9  # of the penalty: holds a loose block in the coarse problem
_BEYOND = 1e-6  # of the traction: more than rounding


class Contact(Physics):
    name = "mechanics"

    def __init__(self, domain: Domain, tractions: Tractions) -> None:
        assert domain.faults
        self._domain, self._faults, self._tractions = domain, domain.faults, tractions
        self._space = space = domain.faults.all
        self.moves = bool(domain.faults.moving.any())
        self.on_surfaces = dict.fromkeys((OPENING, _SLIP, _TRAVEL), space)
        self._walls, self._points = tractions.shape
        self._weights = np.ravel(space.shares * space.mesh.areas[:, None])[: len(tractions.normals)]
        self._varies = varies_in_time(domain.case.faults)
        self._weakens = bool(domain.faults.where(lambda entry: entry.weakening_distance).any())
        self._tangent = np.zeros(0)
        self._warn_if_beyond_strength()

    def _at_points(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[: self._walls], self._points)

    def _by_facet(self, values: np.ndarray) -> np.ndarray:
        """For the owned facets: (facet, point, ...)."""
        shaped = values.reshape(self._walls, self._points, *values.shape[1:])
        return shaped[: self._space.mesh.cell_count]

    def law(self, step: Step) -> Friction:
        return self._law(step.time * self._varies)

    @latest
    def _law(self, t: float) -> Friction:
        faults, labels = self._faults, self._space.mesh.labels

        def given(*keys: str, default: float) -> Floats:
            return self._at_points(faults.given(self._space, *keys, t=t, default=default))

        slides = self._at_points(faults.where(lambda entry: entry.friction)[labels])
        usual = self._at_points(np.array(faults.frictions)[labels])
        return Friction(
            slides,
            np.where(slides, given("friction", default=0), usual),
            np.where(slides, given("residual_friction", "friction", default=0), usual),
            given("weakening_distance", default=1),
            given("cohesion", default=0),
            np.tan(given("dilation_angle", default=0)),
            1
            / np.array([given(f"{way}_stiffness", default=np.inf) for way in ("normal", "shear")]),
        )

    def response(self, at: Point) -> Response:
        start, tractions = at.past.states[0], self._tractions
        # Results begin with the state as it is given, even if that cannot last.
        trial = tractions.rest if at.fields is start.fields else tractions.trial(at)
        law = self._welds if at.fields is start.fields else self.law(at.step)
        guides = at.fields.get(_WAYS), at.fields.get(_HELD)
        return self._respond(law, tractions.welded(at.step), trial, start, *guides)

    @functools.cached_property
    def _welds(self) -> Friction:
        law = self.law(Step())
        return replace(law, slides=np.zeros_like(law.slides))

    @latest
    def _respond(
        self,
        law: Friction,
        welded: Welded,
        trial: Floats,
        start: State,
        ways: Floats | None,
        held: Floats | None,
    ) -> Response:
        tractions = self._tractions
        if held is not None:
            law = replace(law, peak=law.coefficient(held), residual=law.coefficient(held))
        return respond(
            law,
            trial,
            tractions.normals,
            welded.penalties,
            tractions.rest,
            *self._before(start),
            ways,
        )

    @latest
    def _before(self, state: State) -> tuple[Floats, Floats]:
        normals, halo = self._tractions.normals, self._space.mesh.halo
        if _SLIP not in state.memory:
            return 0 * normals, np.zeros(len(normals))
        slip, travel = (halo.extend(state.memory[key])[: self._walls] for key in (_SLIP, _TRAVEL))
        return slip.reshape(normals.shape), travel.ravel()

    def opening(self, at: Point) -> Floats:
        """At the points of the owned facets."""
        return self._opening(self.response(at))

    @latest
    def _opening(self, response: Response) -> Floats:
        return self._by_facet(np.sum(response.gap * self._tractions.normals, axis=1))

    def partly_open(self, at: Point) -> Floats:
        """1 for the owned facets that are."""
        return np.asarray(np.ptp(self._by_facet(1.0 * self.response(at).open), axis=1))

    def remember(self, at: Point) -> Vector:
        if not self.moves:
            return {}
        own = self.response(at)
        return {
            OPENING: self.opening(at),
            _SLIP: self._by_facet(own.slip),
            _TRAVEL: self._by_facet(own.travel),
        }

    # The equations

    def terms(self) -> Sequence[Term]:
        return [
            Term(row, functools.partial(self._add_gap, row), functools.partial(self._blocks, row))
            for row in (_SIGNS if self.moves else ())
        ]

    def _add_gap(self, row: str, at: Point, into: Floats) -> None:
        test, cells = self._tractions.welded(at.step).slopes[row]
        cells.add(
            into, test.T @ np.ravel(_SIGNS[row] * self._weights[:, None] * self.response(at).gap)
        )

    def _steady_tangent(self, at: Point) -> Floats:
        return self._unless_equal(self.response(at))

    @latest
    def _unless_equal(self, response: Response) -> Floats:
        """The earlier tangent if this one equals it, so that nothing is built again."""
        new, old = response.tangent, self._tangent
        if anywhere(self._domain.comm, new.shape != old.shape or np.abs(new - old) > 1e-10):
            self._tangent = new
        return self._tangent

    def gap_slopes(self, at: Point) -> dict[str, tuple[Matrix, Subset]]:
        """By field, with a row for each component at each point."""
        return self._gap_slopes(self._tractions.welded(at.step), self._steady_tangent(at))

    @latest
    def _gap_slopes(self, welded: Welded, tangent: Floats) -> dict[str, tuple[Matrix, Subset]]:
        gives = np.eye(tangent.shape[1]) - tangent
        gives[np.abs(gives) < 1e-14] = 0
        matrix = blocks(gives / welded.penalties[:, None, None], np.arange(len(gives)), len(gives))
        matrix = matrix.copy()
        matrix.eliminate_zeros()
        return {key: (matrix @ own, cells) for key, (own, cells) in welded.slopes.items()}

    def _blocks(self, row: str, at: Point) -> Blocks:
        welded = self._tractions.welded(at.step)
        return self._all_blocks(welded, self._steady_tangent(at))[row]

    @latest
    def _all_blocks(self, welded: Welded, tangent: Floats) -> dict[str, Blocks]:
        found: dict[str, Blocks] = {}
        for row, sign in _SIGNS.items():
            test, rows = welded.slopes[row]
            test = test[:, : test.shape[1] // max(1, len(rows.cells)) * len(rows.owned)]
            weights = np.repeat(-sign * self._weights, tangent.shape[1])
            found[row] = {
                key: Sparse(
                    tested(test, weights, slopes),
                    rows,
                    columns,
                    self._springs(welded, tangent) if row == key == "u" else None,
                )
                for key, (slopes, columns) in self._gap_slopes(welded, tangent).items()
            }
        return found

    def _springs(self, welded: Welded, tangent: Floats) -> Matrix:
        """Symmetric, and slack in the directions in which the fault gives."""
        nodes, unit = self._faults.moving_nodes, np.eye(tangent.shape[1])
        stiffness = np.broadcast_to(unit, tangent.shape).copy()
        giving = np.abs(tangent - unit).max(axis=(1, 2), initial=0) > 1e-10
        _, sizes, axes = np.linalg.svd(tangent[giving])
        stiffness[giving] = axes.swapaxes(1, 2) @ (np.clip(sizes, _LOOSE, 1)[..., None] * axes)
        stiffness *= (welded.penalties * self._weights)[:, None, None]
        lumped = self._by_facet(stiffness).sum(axis=1) / len(unit)
        first, second = nodes.of_walls[: len(lumped)].swapaxes(0, 1)
        return springs(first, second, lumped, lumped, nodes.count)

    def compliance(self, at: Point) -> Floats:
        """For each owned facet, about how far a unit of its pressure opens it, with the rock round it."""
        law, own, surface = self.law(at.step), self.response(at), self._space.mesh
        giving = own.open | (own.sliding & (law.dilation > 0)) | (law.compliances[0] > 0)
        labels, count = surface.labels[: surface.cell_count], len(self._faults.entries)
        sizes = self._by_facet(giving * self._weights).sum(axis=1)
        if surface.bulk.axisymmetric:
            sizes /= 2 * np.pi * surface.centres[:, 0]
        reach = reduce(surface.comm, np.bincount(labels, sizes, count)) ** (1 / surface.dimension)
        rock = (reach[labels] / (2 * self._tractions.welded(at.step).moduli[: len(labels)]))[
            :, None
        ]
        joint = self._by_facet(law.compliances[0])
        closed = rock * joint / np.maximum(rock + joint, 1e-300)
        closed += rock * self._by_facet(own.sliding * law.peak * law.dilation)
        return self._space.averages(np.where(self._by_facet(own.open), rock, closed))

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        """Millimetres of slip would be lost in the compaction of a whole basin."""
        if not self.moves or "u" not in estimate:
            return {}
        gap, slopes = self.response(at).gap, self.gap_slopes(at)
        parts = (
            own @ cells.take(estimate[key]).ravel()
            for key, (own, cells) in slopes.items()
            if key in estimate
        )
        change = np.reshape(sum(parts), gap.shape)
        error, size = (
            largest(self._domain.comm, np.append(np.abs(own), 0)) for own in (change, gap)
        )
        usual = allowed["u"] / self._domain.mesh.volume**0.5
        return {"u": error / max(LOCAL * tolerance * size, usual)}

    def guides(self, at: Point) -> Vector:
        if not self.moves:
            return {}
        own = self.response(at)
        return {_WAYS: own.ways, _OPEN: own.open.astype(float)}

    def unsettled(self, at: Point) -> float:
        if _WAYS not in at.fields:
            return 0.0
        own = self.response(at)
        now = own.open + (own.open | own.ways.any(axis=1)).astype(int)
        before = at.fields[_OPEN] + np.maximum(at.fields[_OPEN], at.fields[_WAYS].any(axis=1))
        counts = [self._by_facet(each).sum() for each in (now != before, now + before > 0)]
        changed, moving = reduce(self._domain.comm, counts)
        return float((changed - 2) / max(moving, 1))

    # Weakening

    def _held(self, at: Point) -> Floats:
        """The slip for which the friction is held."""
        return at.fields.get(_HELD, self._before(at.past.states[0])[1])

    def soften(self, at: Point, stride: float) -> Vector:
        if not self._weakens:
            return {}
        held = self._held(at)
        return {_HELD: held + stride * (self._due(at) - held) if stride else held}

    def _due(self, at: Point) -> Floats:
        """A stride too far is not taken back, or the strides would swing."""
        return np.maximum(self._held(at), self.response(at).travel)

    def softened(self, at: Point) -> tuple[float, float]:
        travels = self._held(at), self._due(at)
        held, due = (total(self._domain.comm, self._lost(at, own)) for own in travels)
        return held, due

    def _lost(self, at: Point, travel: Floats) -> Floats:
        """The friction that each owned facet loses in this step, times its area."""
        law, before = self.law(at.step), self._before(at.past.states[0])[1]
        lost = law.coefficient(before) - law.coefficient(travel)
        return np.asarray(self._by_facet(np.maximum(lost, 0) * self._weights).sum(axis=1))

    def instability(self, at: Point) -> str | None:
        travel = self.response(at).travel
        moved = self._by_facet(travel - self._before(at.past.states[0])[1])
        moved = moved.max(axis=1) * (self._lost(at, travel) > 0)
        most = largest(self._domain.comm, moved)
        for place, point in self._faults.first(self._space, (moved > 0) & (moved >= most))[:1]:
            when = f"between t = {at.past.states[0].time:.6g} s and {at.step.end:.6g} s "
            return f"{place}: {when * self._domain.transient}{_RUNS}, near {point}"
        return None

    def suspicion(self, at: Point) -> str | None:
        surface, count = self._space.mesh, len(self._faults.entries)
        labels, own = surface.labels[: surface.cell_count], self.response(at)
        gives = self._space.averages(self._by_facet(1.0 * own.sliding))
        if _WAYS in at.fields:
            gives = np.maximum(gives, self._by_facet(at.fields[_WAYS]).any(axis=(1, 2)))
        giving, whole = reduce(
            surface.comm, [np.bincount(labels, each, count) for each in (gives, None)]
        )
        for place, _ in self._faults.first(self._space, (giving > 0.9 * whole)[labels])[:1]:
            return f"{place} slides or is open throughout, so nothing may hold the rock beside it"
        return None

    def review(self, at: Point, whole: Vector) -> None:
        if not self._weakens:
            return
        law, notes = self.law(at.step), self._domain.notes
        all_of_it = self._by_facet((law.peak - law.residual) * self._weights).sum(axis=1)
        sudden = self._lost(at, self.response(at).travel) > np.maximum(0.9 * all_of_it, 0)
        for place, point in self._faults.first(self._space, sudden):
            if not any(own.startswith(place + ":") and _RUNS in own for own in notes.warnings):
                notes.warn(
                    f"{place}: it weakens fully within one step, for example at {point}, which may hide "
                    "that it is unstable; load it in shorter steps",
                    place + " sudden",
                )

    # Results

    def _warn_if_beyond_strength(self) -> None:
        law, rest, normals = self.law(Step()), self._tractions.rest, self._tractions.normals
        normal = np.sum(rest * normals, axis=1)
        shear = np.linalg.norm(rest - normal[:, None] * normals, axis=1)
        excess = np.maximum(shear - law.strength(0 * normal, normal)[0], normal)
        beyond: Bools = law.slides & (excess > _BEYOND * np.linalg.norm(rest, axis=1))
        for place, point in self._faults.first(self._space, self._by_facet(beyond).any(axis=1)):
            self._domain.notes.warn(
                f"{place}: it is beyond its strength in the initial state, for example at {point}, "
                "and so moves at once; if it should be at rest, check its friction and initial.stress"
            )

    def whole(self, at: Point) -> Vector:
        """Means over the owned facets."""
        tractions, own, law = self._tractions, self.response(at), self.law(at.step)
        normals, start = tractions.normals, at.fields is at.past.states[0].fields
        pressure = None if start else tractions.pressure(at)

        def mean(values: np.ndarray) -> Floats:
            return self._space.averages(self._by_facet(values))

        def parts(vectors: Floats) -> tuple[Floats, Floats]:
            normal = np.sum(vectors * normals, axis=1)
            return mean(normal), mean(vectors - normal[:, None] * normals)

        (opening, slip), (normal, shear) = parts(own.gap), parts(own.traction)
        slip[np.abs(slip) < 1e-12 * np.abs(opening)[:, None]] = 0  # or a map would show rounding
        (normal_0, shear_0), friction = parts(tractions.rest), mean(law.peak)
        sizes = np.linalg.norm([shear, shear_0], axis=2)
        moduli = tractions.welded(at.step).moduli[: len(normal)]
        # A point that rests at its strength slides by the solver's error.
        moved = own.travel - self._before(at.past.states[0])[1] > _CREEP * own.travel
        found = {
            "opening": opening,
            "slip_vector": slip,
            "shear_traction": shear,
            "effective_normal_stress": normal,
            "normal_stress": parts(tractions.total(own.traction, pressure))[0],
            "coulomb_stress_change": sizes[0] - sizes[1] + friction * (normal - normal_0),
            "slipping": mean(1.0 * moved),
            "moment": moduli * mean(np.linalg.norm(own.slip, axis=1)) * self._space.mass,
        }
        if pressure is not None:
            found["pressure"] = mean(pressure)
        return {f"faults.{name}": values for name, values in found.items()}
