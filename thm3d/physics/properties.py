"""The permeability and the conductivity at a trial of a step, where they follow the state.

They are evaluated anew at each iterate, so a step that has converged satisfies them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import InputError
from thm3d.fem.space import Rule
from thm3d.model.latest import latest
from thm3d.model.state import Point, Vector
from thm3d.physics.diffusion import Conductivity, profiled
from thm3d.problem.domain import Domain
from thm3d.problem.following import Following

_FAR = 1e3  # within a cell, a greater factor says only that the mesh is too coarse


@dataclass(frozen=True, eq=False)
class Current:
    """`shape` is the variation within each cell, at the points of the rule; its mean is 1."""

    tensors: Floats
    shape: Floats | None
    objection: str | None
    state: Vector  # each cell's mean

    def conductivity(self, rule: Rule) -> Conductivity:
        return (
            Conductivity(self.tensors)
            if self.shape is None
            else profiled(self.tensors, self.shape, rule)
        )


def evaluated(law: Following, t: float, state: Vector, rule: Rule, *, shaped: bool) -> Current:
    """`state` holds fields. A cell's tensor is that of its mean state, or if `shaped`, its mean."""
    space, means = rule.space, {name: rule.space.means(own) for name, own in state.items()}
    found = law.tensors(t, means)
    if not shaped:
        return Current(found.tensors, None, found.objection, means)
    sites = rule.sites
    trials = {
        name: np.column_stack([means[name][sites.cells], rule.values(own)])
        for name, own in state.items()
    }
    levels = law.levels(t, sites.simplices, trials)
    shape = np.clip(np.nan_to_num(levels[:, 1:] / levels[:, :1], nan=1.0), 1 / _FAR, _FAR)
    mean = space.means(rule.project(shape))
    return Current(
        found.tensors * mean[:, None, None], shape / mean[sites.cells, None], found.objection, means
    )


class Property:
    def __init__(
        self,
        domain: Domain,
        law: Following,
        rule: Rule,
        read: Callable[[Point, set[str]], Vector],
        changes: Callable[[Vector], Vector],
    ) -> None:
        """`read` gives the fields of the state with these names; `changes` is that of the pores."""
        self._domain, self.law, self._rule, self._read = domain, law, rule, read
        self._changes, self._of_solid = changes, bool(law.names - {"p", "T"})

    def at(self, at: Point) -> Current:
        law, changes, t = self.law, self._changes(at.fields), at.step.time
        sources: tuple[object, ...] = tuple(changes.get(key) for key in sorted(law.names))
        if self._of_solid:
            sources = at.step, at.past, *(changes.get(key) for key in ("u", "phi", "p", "T"))
        kept = self._kept(t * law.varies_in_time, sources)
        if not kept:
            state, shaped = self._read(at, law.names), self._domain.space.degree > 1
            kept.append(evaluated(law, t, state, self._rule, shaped=shaped))
        return kept[0]

    @latest
    def _kept(self, _time: float, _sources: tuple[object, ...]) -> list[Current]:
        """A place for the result, which is empty again once anything that it reads has changed."""
        return []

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
