"""The boreholes of a case, as a term of the heat equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.fem.space import Sites
from thm3d.laws.pipes import ICE_POINT
from thm3d.linalg.jacobian import LowRank
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Physics, Report, Sampler, Term
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.physics.boreholes.circuit import Circuit
from thm3d.physics.boreholes.clouds import Clouds
from thm3d.physics.boreholes.exchange import BLURRED, MODES, PASSED, Exchange, Plan
from thm3d.physics.boreholes.layout import in_space, lay_out
from thm3d.physics.boreholes.loops import Loops
from thm3d.physics.boreholes.subgrid import Ground, Response, Subgrid
from thm3d.physics.darcy import Darcy
from thm3d.physics.heat import Heat
from thm3d.physics.loads import load_terms
from thm3d.physics.pores import START, Pores
from thm3d.problem.domain import Domain

QUANTITIES = ("inlet_temperature", "outlet_temperature", "wall_temperature", "power")
_GROUND, _PLACES, _RANGE = (f"boreholes {own}" for own in ("ground", "places", "range"))
_RENEWED = (
    0.03  # the lines' responses to each other are kept until the ground changes by this share
)
_ANY_CAPACITY = 2e6  # J/m³/K, for a steady state, which does not depend on it
_SAME = 1e-9


@dataclass(frozen=True, eq=False)
class _Outcome:
    totals: Vector
    times: list[float]
    values: Floats  # (time, quantity, entry)
    walls: Floats  # (time, segment)


class Boreholes(Physics):
    name = "boreholes"
    lags = frozenset({"p"})

    def __init__(self, domain: Domain, pores: Pores, heat: Heat, darcy: Darcy | None) -> None:
        self._domain, self._pores, self._heat, self._darcy = domain, pores, heat, darcy
        conditions = heat.conditions(Step())
        held = conditions.held | (conditions.exchange > 0)
        k = np.einsum("caa->c", pores.conductivity(START).base)
        permeability = np.einsum("caa->c", pores.permeability(START)) if darcy else k
        levels = np.log(np.column_stack([k, permeability]))
        self._layout = layout = lay_out(domain, domain.case.exchangers, levels, held)
        self._by_entry, self._reference = layout.averaging(layout.entries), pores.fluid.temperature
        cells, d = layout.sites.cells, domain.mesh.dimension
        T = domain.space.values(pores.initial.T, layout.sites)[:, 0]
        means = self._by_entry @ layout.mean(np.column_stack([T, k[cells] / d]))
        self._loops = loops = Loops(domain, layout, self._capacity(Step()), means, self._reference)
        radii = np.array([own.radius for own in loops.given], float)[layout.entries]
        heaters = np.array([own is None for own in loops.loops])
        self._clouds = Clouds(domain, layout, radii, k, loops.keys)
        self._subgrid = Subgrid(layout, self._clouds.spreads, radii, ~heaters[layout.entries])
        self._initial = self._clouds.read(pores.initial.T) - self._reference
        circuit = Circuit(layout, heaters, steady=domain.steady)
        self._exchange = Exchange(circuit, loops, self._subgrid.by_line, self._initial)
        self._last: Ground | None = None
        self._probed: dict[int, tuple[Sites, Floats, Response]] = {}

    @property
    def landmarks(self) -> dict[str, Floats]:
        """Each borehole's path. Those of a field are numbered."""
        return {
            f"{name} {number}" if len(paths) > 1 else str(name): np.array(
                [self._domain.point(own) for own in path]
            )
            for (_, name), paths in self._domain.case.exchangers.items()
            for number, path in enumerate(paths, 1)
        }

    # The ground along the paths

    def _capacity(self, step: Step) -> Floats:
        if self._domain.steady:
            return np.full(len(self._layout.line), _ANY_CAPACITY)
        return self._layout.mean(self._pores.reference_slopes(step).a0[self._layout.sites.cells])

    def lagged(self, at: Point) -> Ground:
        if at.lagged is not None and self in at.lagged:
            ground: Ground = at.lagged[self]
            return ground
        return self._ground(at)

    @latest
    def _ground(self, at: Point) -> Ground:
        """It stays the same object while only rounding changes it."""
        pores, layout, sites = self._pores, self._layout, self._layout.sites
        k, carried = self._heat.conductivity(at), np.zeros((len(sites.cells), 3))
        tensors = k.base[sites.cells] * (1 if k.level is None else k.level[sites.cells, None, None])
        if self._darcy and not self._domain.mesh.axisymmetric:
            velocity = self._darcy.velocity(at, pores.whole("p", at.fields))(sites)[:, 0]
            carried = pores.cf(pores.rock(at.step))[sites.cells, None] * velocity
        tensors = in_space(tensors, revolved=self._domain.mesh.axisymmetric)
        found = Ground(self._capacity(at.step), layout.mean(tensors), layout.mean(carried))
        if not (self._last and self._last.resembles(found, _SAME, self._domain.mesh.diameter)):
            self._last = found
        return self._last

    def _settled(self, at: Point) -> Floats:
        """The ground for which the lines' responses to each other are taken, packed."""
        kept = at.past.states[0].totals.get(_GROUND)
        return self._packed(self.lagged(at)) if kept is None else kept

    @latest
    def _packed(self, ground: Ground) -> Floats:
        return ground.packed()

    @latest
    def _own(self, ground: Ground) -> Response:
        return self._subgrid.own(ground)

    @latest
    def _mutual(self, packed: Floats) -> Response:
        return self._subgrid.mutual(Ground.unpacked(packed))

    # The equation

    def terms(self) -> Sequence[Term]:
        return *load_terms(self._pores, lambda at: {"T": self.heating(at)}), Term(
            "T", blocks=self._blocks
        )

    def _plan(self, at: Point) -> Plan:
        own, mutual = self._own(self.lagged(at)), self._mutual(self._settled(at))
        return self._planned(at.step, at.past, own, mutual)

    @latest
    def _planned(self, step: Step, past: Past, own: Response, mutual: Response) -> Plan:
        return Plan(self._exchange, step, past, own, mutual)

    def heating(self, at: Point) -> Floats:
        return self._heating(self._plan(at), at.fields["T"])

    @latest
    def _heating(self, plan: Plan, T: Floats) -> Floats:
        return self._clouds.load(plan.load(self._initial + self._clouds.read(T)))

    def _blocks(self, at: Point) -> Blocks:
        plan, clouds = self._plan(at), self._clouds

        def add_product(x: Floats, y: Floats) -> None:
            y -= clouds.load(plan.slope(clouds.read(x)))

        return {"T": LowRank(add_product)}

    def check(self, at: Point, external: object) -> None:
        before, now = at.past.states[0].totals.get(_PLACES), self._layout.middles
        if before is not None and (
            before.shape != now.shape
            or np.abs(before - now).max() > 1e-6 * self._domain.mesh.diameter
        ):
            cause = "a restart cannot move boreholes, or change the layers along them"
            self._domain.source.refuse([(self._loops.keys[0], cause)])

    # What a step leaves

    def _outcome(self, at: Point) -> _Outcome:
        return self._finished(self._plan(at), at.fields["T"], at.past)

    @latest
    def _finished(self, plan: Plan, T: Floats, past: Past) -> _Outcome:
        loops, circuit, before = self._loops, self._exchange.circuit, past.states[0].totals
        course, totals = plan.finish(self._initial + self._clouds.read(T))
        rows, walls = [], []
        for interval, unknowns in zip(plan.intervals, course.unknowns, strict=True):
            network = loops.network(interval.flows)
            inlet, outlet, wall = (
                own + self._reference for own in circuit.readings(network, unknowns)
            )
            power = np.where(
                loops.powered, interval.drives.sum(axis=0), network.rates * (inlet - outlet)
            )
            rows.append([inlet, outlet, self._by_entry @ wall, power])
            walls.append(wall)
        values = np.array(rows)
        spanned = np.concatenate([values, before.get(_RANGE, values[:0])])
        totals[_RANGE] = np.array([spanned.min(axis=0), spanned.max(axis=0)])
        return _Outcome(totals, [own.end for own in plan.intervals], values, np.array(walls))

    @latest
    def _whole(self, at: Point) -> _Outcome:
        """With the rows of both halves, if the step was taken in two."""
        if not at.past.first_half:
            return self._outcome(at)
        first, last = self._outcome(at.past.first_half), self._outcome(at)
        values, walls = np.vstack([first.values, last.values]), np.vstack([first.walls, last.walls])
        return _Outcome(last.totals, first.times + last.times, values, walls)

    def tally(self, at: Point) -> Vector:
        settled, ground = self._settled(at), self.lagged(at)
        if not ground.resembles(Ground.unpacked(settled), _RENEWED, self._domain.mesh.diameter):
            settled = self._packed(ground)
        return self._outcome(at).totals | {_GROUND: settled, _PLACES: self._layout.middles}

    # Results

    def _entries(self, values: Floats) -> dict[str, dict[str, float]]:
        """From (quantity, entry). A heater has no fluid."""
        return {
            str(name): dict(list(zip(QUANTITIES, own, strict=True))[0 if loop else 2 :])
            for (_, name), loop, own in zip(
                self._loops.keys, self._loops.loops, values.T.tolist(), strict=True
            )
        }

    def history(self, at: Point) -> list[tuple[float, dict[str, dict[str, float]]]]:
        """At the end of each interval within the step."""
        outcome = self._whole(at)
        return [
            (t, self._entries(own)) for t, own in zip(outcome.times, outcome.values, strict=True)
        ]

    def report(self, at: Point, whole: Vector) -> Report:
        outcome = self._outcome(at)
        least, most = map(self._entries, outcome.totals[_RANGE])
        passed = np.bincount(self._layout.entries, self._layout.lengths * outcome.totals[PASSED])
        entries = self._entries(outcome.values[-1])
        return {
            "boreholes": {
                name: {
                    **own,
                    "heat": heat,
                    "range": {key: [least[name][key], most[name][key]] for key in own},
                }
                for (name, own), heat in zip(entries.items(), passed.tolist(), strict=True)
            }
        }

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        """What probes add to the mesh's temperature."""
        if at.fields is at.past.states[0].fields:  # the start
            return {}
        totals, packed = self._outcome(at).totals, self._settled(at)

        def sample(sites: Sites) -> Floats:
            kept = self._probed.get(id(sites))
            if kept is None or kept[1] is not packed:
                points = self._domain.padded(sites.points[:, 0])
                response = self._subgrid.at_points(Ground.unpacked(packed), points)
                kept = self._probed[id(sites)] = sites, packed, response
            true, blurred = kept[2].true, kept[2].blurred
            return np.tensordot(true, totals[MODES]) - np.tensordot(blurred, totals[BLURRED])

        return {"subgrid_temperature": sample}

    def review(self, at: Point, whole: Vector) -> None:
        domain, layout, outcome = self._domain, self._layout, self._whole(at)
        for i, (keys, loop) in enumerate(zip(self._loops.keys, self._loops.loops, strict=True)):
            place, segments = domain.source.place(keys), np.flatnonzero(layout.entries == i)
            thawed = segments[self._initial[segments] + self._reference > ICE_POINT]
            for row, segment in np.argwhere(outcome.walls[:, thawed] < ICE_POINT)[:1]:
                point = point_text(layout.middles[thawed[segment], : domain.mesh.dimension])
                domain.notes.warn(
                    f"{place}: at t = {outcome.times[row]:.4g} s its wall freezes, near {point}; "
                    "the model has no ice, so neither its latent heat nor its heave",
                    place + " wall",
                )
            fluid = outcome.values[:, :2, i].min(axis=1)
            for row in np.flatnonzero(fluid < loop.liquid.freezes)[:1] if loop else ():
                domain.notes.warn(
                    f"{place}: at t = {outcome.times[row]:.4g} s its fluid is at {fluid[row] - ICE_POINT:.3g} °C, "
                    "and would freeze; give it more antifreeze, or less load",
                    place + " fluid",
                )
