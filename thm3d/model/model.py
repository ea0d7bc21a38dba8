"""A model is a list of physics. It adds up their terms, and has no state of its own."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.linalg.fieldsplit import Schur
from thm3d.linalg.jacobian import Jacobian
from thm3d.linalg.nullspace import NullMode, NullSpace
from thm3d.mesh.mesh import Mesh
from thm3d.model.latest import latest
from thm3d.model.physics import ACCOUNTS, Physics, Report, Sampler
from thm3d.model.state import Past, Point, State, Step, Vector
from thm3d.parallel import reduce, total

TOTALS = ("stored", *ACCOUNTS, "moved")
# Where nothing moves, rounding alone would be all of the imbalance. So the amount moved is at least
# what this share of a field's size would drive; it is the default tolerance.
_RESOLUTION = 1e-6
# Likewise of its change in the step, for trapped fluid that is heated: its pressure rises, and none moves.
_CHANGE = 1e-2
_BESIDE = 1e-3  # a field that has died away counts as this share of what the others imply


@dataclass(frozen=True)
class Snapshot:
    """What results read."""

    state: State
    fields: Vector  # whole, by name
    samplers: Mapping[str, Sampler]
    report: Report


class Model:
    def __init__(self, mesh: Mesh, physics: Sequence[Physics]) -> None:
        self.mesh, self.physics = mesh, physics
        self.fields = {field.key: field for each in physics for field in each.fields}
        self.owners = {field.key: each for each in physics for field in each.fields}
        self.unknowns = [key for key, field in self.fields.items() if not field.corrects]
        self.shares = [budget for each in physics for budget in each.budgets()]  # of the budgets
        self.budgets = list({budget.name: budget for budget in self.shares}.values())
        self.on_surfaces = {key: own for each in physics for key, own in each.on_surfaces.items()}
        self.on_surfaces |= {
            key: field.space
            for key, field in self.fields.items()
            if isinstance(field.space, SurfaceSpace)
        }
        self.watches = {key: own for each in physics for key, own in each.watches.items()}
        self.outputs = {name: kind for each in physics for name, kind in each.outputs.items()}
        self._terms = [
            (each, term) for each in physics for term in each.terms() if term.row in self.fields
        ]

    @property
    def size(self) -> int:
        """The number of unknowns, over all ranks."""
        fields = (self.fields[key] for key in self.unknowns)
        return int(sum(own.space.mesh.global_cell_count * np.prod(own.shape[1:]) for own in fields))

    def family(self, key: str) -> list[str]:
        """An unknown, and those that lie in it."""
        return [key, *(own for own in self.unknowns if self.fields[own].lies_in == key)]

    def zeros(self, keys: Iterable[str]) -> Vector:
        return {key: self.fields[key].zeros() for key in keys}

    def norms(self, vector: Vector) -> dict[str, float]:
        spaces = {key: own.space for key, own in self.fields.items()} | self.watches
        return {key: spaces[key].norm(values) for key, values in vector.items()}

    def start(self) -> State:
        given = {key: values for each in self.physics for key, values in each.start().items()}
        return State(0.0, self.zeros(self.fields) | given)

    def at(
        self, step: Step, past: Past, fields: Vector, lagged: Mapping[Any, Any] | None = None
    ) -> Point:
        fields = dict(fields)
        for each in self.physics:
            fields |= each.prescribed(step)
        for values in fields.values():
            values.flags.writeable = False  # `latest` relies on it
        return Point(step, past, fields, lagged)

    def residual(self, at: Point, rows: Collection[str]) -> Vector:
        residual = self.zeros(rows)
        for _, term in self._terms:
            if term.row in rows:
                term.add_residual(at, residual[term.row])
        self.null_space(at).make_solvable(residual)
        return residual

    def jacobian(self, at: Point, rows: Collection[str]) -> Jacobian:
        """The derivative of minus the residual, but for what the physics lag."""
        jacobian = Jacobian()
        for _, term in self._terms:
            for column, block in term.blocks(at).items() if term.row in rows else ():
                if column in self.fields:
                    jacobian.add(term.row, column, block)
        return jacobian

    def null_space(self, at: Point) -> NullSpace:
        modes = [self._widened(mode) for each in self.physics for mode in each.null_modes(at)]
        return NullSpace(self.mesh, modes)

    def _widened(self, mode: NullMode) -> NullMode:
        """A level that is free is so on surfaces too."""
        inner = {
            key: self.on_surfaces[key].from_walls(mode.right[mode.key])
            for key in self.family(mode.key)[1:]
        }
        return replace(mode, right=mode.right | inner, left=mode.left | inner)

    def schur(self, step: Step) -> Schur | None:
        return next(filter(None, (each.schur(step) for each in self.physics)), None)

    def lagged(self, at: Point) -> dict[Physics, Any]:
        return {each: each.lagged(at) for each in self.physics if each.lags}

    def regime(self, at: Point) -> list[str]:
        return [name for each in self.physics for name in each.regime(at)]

    def soften(self, at: Point, stride: float) -> Vector:
        return {key: own for each in self.physics for key, own in each.soften(at, stride).items()}

    def softened(self, at: Point) -> tuple[float, float]:
        held, due = zip(*(each.softened(at) for each in self.physics), strict=True)
        return sum(held), sum(due)

    def instability(self, at: Point) -> str | None:
        return next(filter(None, (each.instability(at) for each in self.physics)), None)

    def stress_norms(self, at: Point) -> dict[str, float]:
        return {key: own for each in self.physics for key, own in each.stress_norms(at).items()}

    def watched(self, at: Point) -> Vector:
        return {key: each.remember(at)[key] for each in self.physics for key in each.watches}

    def check(self, at: Point) -> None:
        for each in self.physics:
            each.check(at, functools.partial(self._external, at, each))

    def _external(self, at: Point, owner: Physics, row: str) -> Floats:
        loads = self.zeros(self.family(row))
        for each, term in self._terms:
            if term.row in loads and each.name != owner.name:
                term.add_residual(at, loads[term.row])
        for key in self.family(row)[1:]:
            surface = self.on_surfaces[key]
            loads[row][:, 0] += surface.onto_cells(loads[key][:, 0]) * surface.bulk.constant
        return loads[row]

    @latest
    def balance(self, at: Point) -> Vector:
        """For each budget, the rates of the TOTALS, per unit thickness."""
        result = {}
        for budget in self.budgets:
            parts: dict[str, list[Floats]] = {name: [np.zeros(0)] for name in TOTALS[:-1]}
            shares = [own for own in self.shares if own.name == budget.name]
            rows = [own.row for own in shares]
            if at.step.rate:
                parts["stored"] += [at.step.rate * own.stored(at) for own in shares]
            for _, term in self._terms:
                for account, rates in term.gains(at) if term.row in rows else ():
                    parts[account].append(rates)
            flat = [np.concatenate(each) for each in parts.values()]
            moved = sum(np.abs(each).sum() for each in flat) / 2
            result[budget.name] = rates = reduce(self.mesh.comm, [*map(np.sum, flat), moved])
            rates[-1] = max(rates[-1], self._least_moved(at, rows))
        return result

    def _least_moved(self, at: Point, rows: Sequence[str]) -> float:
        """What a small, uniform change would drive into storage and through the boundary."""
        row, mesh = rows[0], self.mesh
        field, spaces = self.fields[row], {key: self.fields[key].space for key in rows}
        size = field.space.norm(at.fields[row])
        size += 0 if field.initial is None else field.space.norm(field.initial)
        size += _BESIDE * field.scale.follows * self._common(at)
        change = field.space.norm(at.fields[row] - at.past.states[0].fields[row])
        response = self.zeros(rows)
        self.jacobian(at, rows).multiply(self._uniform(rows), response)
        drive = _RESOLUTION * size + _CHANGE * change * bool(at.step.rate)
        sums = [np.abs(space.sums(response[key])).sum() for key, space in spaces.items()]
        return drive * total(mesh.comm, sums)

    @latest
    def _common(self, at: Point) -> float:
        norms = self.norms({key: at.fields[key] for key in self.unknowns})
        return max(self.fields[key].scale.drives * own for key, own in norms.items())

    def unsolved(self, at: Point, residual: Vector) -> Floats:
        """For each budget, the imbalance that this residual means, as a share of the amount moved."""
        rates = self.balance(at)
        left = dict.fromkeys(rates, 0.0)
        for budget in self.shares:
            left[budget.name] += total(self.mesh.comm, budget.unsolved(at, residual))
        return np.array([own / (rates[name][-1] or 1) for name, own in left.items()])

    def uniform_responses(self, at: Point) -> tuple[list[Vector], Floats, Floats]:
        """For each budget a uniform change in its fields, of norm 1, and what each takes off `unsolved`:
        in all, and by storage alone."""
        rows = [budget.row for budget in self.shares]
        changes = [self._uniform([budget.row]) for budget in self.budgets]

        def responses(jacobian: Jacobian) -> Floats:
            products = [self.zeros(rows) for _ in changes]
            for change, product in zip(changes, products, strict=True):
                jacobian.multiply(change, product)
            return np.column_stack([self.unsolved(at, own) for own in products])

        whole = self.jacobian(at, rows)
        return changes, responses(whole), responses(Jacobian(whole.masses))

    def _uniform(self, keys: Iterable[str]) -> Vector:
        return {key: self.fields[key].space.uniform(self.mesh.volume**-0.5) for key in keys}

    def commit(self, at: Point) -> State:
        """Totals are integrated as the contents are, so that they add up exactly."""
        memory = {key: values for each in self.physics for key, values in each.remember(at).items()}
        totals = {
            name: at.past.totals(name) + rates * self.mesh.thickness / (at.step.rate or 1)
            for name, rates in self.balance(at).items()
        }
        for each in self.physics:
            totals |= each.tally(at)
        return State(at.step.end, at.fields, memory, totals)

    def migrate(self, state: State) -> State:
        """The last physics first, so that mechanics reads the temperature that it was solved with."""
        for each in reversed(self.physics):
            state = each.migrate(state)
        return state

    def adopt(self, state: State) -> State:
        """A stored state, in this model's fields: a correction may have been switched on or off."""
        zeros = self.zeros(key for key in self.fields if key not in state.fields)
        kept = {key: own for key, own in state.fields.items() if self._knows(key, state)}
        return replace(state, fields=zeros | kept)

    def _knows(self, key: str, state: State) -> bool:
        return key in self.fields or any(
            key in own.prescribed(Step(state.time)) for own in self.physics
        )

    def snapshot(self, state: State, at: Point | None = None, *, last: bool = False) -> Snapshot:
        """`at` is the step that led to the state. The start has none, and so reports no rates."""
        point = at or Point(Step(), Past((state,)), state.fields)
        whole: Vector = {}
        for each in self.physics:
            whole |= each.whole(point)
        samplers: dict[str, Sampler] = {}
        report: Report = {}
        for each in self.physics:
            samplers |= each.samplers(point, whole)
            if at:
                each.review(at, whole)
                found = each.report(at, whole) | (each.conclude(at, whole) if last else {})
                for table, entries in found.items():
                    for name, values in entries.items():
                        entry = report.setdefault(table, {}).setdefault(name, {})
                        # What enters through a fault adds to what enters through the rock.
                        entry |= {k: entry[k] + v if k in entry else v for k, v in values.items()}
        return Snapshot(state, whole, samplers, report)
