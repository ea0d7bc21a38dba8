"""The permeability and the conductivity at a trial of a step, where they follow the state.

They are evaluated anew at each iterate, so a step that has converged satisfies them. On the
way there they are reined in: an iterate may overshoot far, and a law is often an exponential.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.errors import InputError
from thm3d.fem.space import Rule
from thm3d.laws.rock import Rock
from thm3d.model.latest import latest
from thm3d.model.state import Past, Point, State, Step, Vector
from thm3d.parallel import largest
from thm3d.physics.diffusion import Conductivity, profiled
from thm3d.problem.domain import Domain
from thm3d.problem.following import Following

# In logarithms: values are reined in once some cell would jump by the first, until none is further
# off than the second. Meanwhile each cell's stride shrinks when it turns back, and grows otherwise.
_OVERSHOOT, _RELEASE = 3.0, 1.0
_FIRST, _BACK, _ONWARD, _STRIDES = 1.0, 0.5, 1.5, (0.1, 3.0)
_ROOM = 300.0  # kelvin
_FAR = 1e3  # within a cell, a greater factor says only that the mesh is too coarse


def _levels(tensors: Floats) -> Floats:
    return np.asarray(np.einsum("caa->c", tensors) / tensors.shape[1])


@dataclass(frozen=True, eq=False)
class Current:
    tensors: Floats
    shape: Floats | None  # the variation within each cell, at the points of the rule; its mean is 1
    objection: str | None
    state: Vector  # each cell's mean
    trials: Callable[[Ints, Vector], Floats]  # as `Following.trials`, at this time
    due: Floats  # the tensors' means over the directions, before they are reined in
    reined: bool = False

    def conductivity(self, rule: Rule) -> Conductivity:
        return (
            Conductivity(self.tensors)
            if self.shape is None
            else profiled(self.tensors, self.shape, rule)
        )


def evaluated(law: Following, t: float, state: Vector, rule: Rule, *, shaped: bool) -> Current:
    """`state` holds fields. A cell's tensor is that of its mean state, or if `shaped`, its mean."""
    space, means = rule.space, {name: rule.space.means(own) for name, own in state.items()}
    found, trials = law.tensors(t, means), functools.partial(law.trials, t)
    if not shaped:
        return Current(found.tensors, None, found.objection, means, trials, _levels(found.tensors))
    sites = rule.sites
    at_points = {
        name: np.column_stack([means[name][sites.cells], rule.values(own)])
        for name, own in state.items()
    }
    own = law.levels(t, at_points)
    shape = np.clip(np.nan_to_num(own[:, 1:] / own[:, :1], nan=1.0), 1 / _FAR, _FAR)
    mean = space.means(rule.project(shape))
    tensors, shape = found.tensors * mean[:, None, None], shape / mean[sites.cells, None]
    return Current(tensors, shape, found.objection, means, trials, _levels(tensors))


class Pores(Protocol):
    """What properties read of the local state."""

    rule: Rule
    solid: Callable[[Point], Vector]

    def rock(self, step: Step) -> Rock: ...

    def changes(self, fields: Vector) -> Vector: ...

    def whole(self, key: str, changes: Vector) -> Floats: ...

    def local(self, at: Point) -> Any: ...


class Property:
    def __init__(self, domain: Domain, law: Following, pores: Pores) -> None:
        self._domain, self.law, self._pores, self._rule = domain, law, pores, pores.rule
        self._guide, self._of_solid = f"held_{law.key}", bool(law.names - {"p", "T"})

    def at(self, at: Point) -> Current:
        due, held = self._due(at), at.fields.get(self._guide)
        return due if held is None else self._reined(due, held)

    @latest
    def _reined(self, due: Current, held: Floats) -> Current:
        """`held` has each cell's logarithm at the last solve, and its step there if that was reined in."""
        wanted, last = np.log(due.due) - held[:, 0], held[:, 1]
        reined = not np.isnan(last).any()
        if largest(self._domain.comm, np.abs(wanted)) < (_RELEASE if reined else _OVERSHOOT):
            return due
        strides = np.where(wanted * last < 0, _BACK, _ONWARD) * np.abs(last) if reined else _FIRST
        strides = np.clip(strides, *_STRIDES)
        excess = wanted - np.clip(wanted, -strides, strides)
        tensors, shape = due.tensors * np.exp(-excess)[:, None, None], due.shape
        if shape is not None:
            shape = np.where(excess[self._rule.sites.cells, None] != 0, 1.0, shape)
        return replace(due, tensors=tensors, shape=shape, reined=True)

    def guides(self, at: Point) -> Vector:
        """The published stop judges by increments alone, and so could end while values are reined in."""
        if self._domain.case.solver.stop == "increment":
            return {}
        logs = np.log(_levels((current := self.at(at)).tensors))
        if self._guide not in at.fields and self._objection(at):  # stand-ins are no place to start
            return {}
        steps = logs - at.fields[self._guide][:, 0] if current.reined else np.nan * logs
        return {self._guide: np.column_stack([logs, steps])}

    def unsettled(self, at: Point) -> float:
        """A sweep with values that were reined in says nothing of the next."""
        held = at.fields.get(self._guide)
        return float(self.at(at).reined or (held is not None and not np.isnan(held).any()))

    def errors(self, at: Point, key: str, estimate: Vector) -> dict[str, float]:
        """The field with this key is not solved while values are reined in, however little they seem to matter."""
        return {key: 2.0} if key in estimate and self.at(at).reined else {}

    def _due(self, at: Point) -> Current:
        law, changes, t = self.law, self._pores.changes(at.fields), at.step.time
        sources: tuple[object, ...] = tuple(changes.get(key) for key in sorted(law.names))
        if self._of_solid:
            sources = at.step, at.past, *(changes.get(key) for key in ("u", "phi", "p", "T"))
        kept = self._kept(t * law.varies_in_time, sources)
        if not kept:
            state, shaped = self._state(at), self._domain.space.degree > 1
            kept.append(evaluated(law, t, state, self._rule, shaped=shaped))
        return kept[0]

    @latest
    def _kept(self, _time: float, _sources: tuple[object, ...]) -> list[Current]:
        """A place for the result, which is empty again once anything that it reads has changed."""
        return []

    def _state(self, at: Point) -> Vector:
        """The fields that the law follows."""
        domain, pores, space, names = self._domain, self._pores, self._domain.space, self.law.names
        state = {key: pores.whole(key, pores.changes(at.fields)) for key in names & {"p", "T"}}
        if "T" in state and domain.case.physical and not domain.case.initial.temperature:
            # A steady state needs no initial temperature, and is then sought from zero.
            state["T"] = state["T"] + space.uniform(np.where(state["T"].any(axis=1), 0.0, _ROOM))
        if not self._of_solid:
            return state
        if "u" not in at.fields:  # the initial state
            zeros = {"u": space.zeros(space.mesh.dimension), "phi": domain.phi_space.zeros()}
            at = Point(at.step, Past((State(0.0, zeros),)), zeros)
        rock, changes = pores.rock(at.step), pores.local(at).changes
        state["volumetric_strain"] = changes["strain"]
        if names & {"mean_effective_stress", "plastic_strain"}:
            state |= {name: space.uniform(own) for name, own in pores.solid(at).items()}
        if "mean_effective_stress" in names and not domain.case.inelastic:
            # The solid gives each cell's mean; the variation within it follows from the strain.
            elastic = (rock.lam + 2 * rock.mu / 3)[:, None] * changes["strain"]
            elastic -= rock.beta[:, None] * changes.get("T", 0)
            state["mean_effective_stress"][:, 1:] = elastic[:, 1:]
        return {name: state[name] for name in names}

    def suspicion(self, at: Point) -> str:
        """Why a solve may have failed."""
        if objection := self._objection(at):
            return f"the last iterate has an impossible property ({objection})"
        return (
            f"the {self.law.key} follows the state, and may do so too steeply for this mesh or step"
        )

    def _objection(self, at: Point) -> str | None:
        return next(filter(None, self._domain.comm.allgather(self.at(at).objection)), None)

    def review(self, at: Point) -> None:
        """Of a state that the run has really reached."""
        if objection := self._objection(at):
            when = f" at t = {at.step.end:.4g} s" * self._domain.transient
            raise InputError(objection + when)
        self.law.review(self.at(at).tensors)
