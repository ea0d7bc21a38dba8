"""Fields, steps, and the values that a model is evaluated at. None of them is ever changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.values import Table
from thm3d.fem.space import Space
from thm3d.fem.surface_space import SurfaceSpace

Vector = dict[str, Floats]  # by the fields' keys; values are changes from the initial state


@dataclass(frozen=True)
class Scale:
    """How a field's size bears on the others', through one common measure such as a stress.

    It sets how accurately a field is solved that hardly changes by itself.
    """

    drives: float = 0.0  # the common measure, for each unit of this field's change
    rests: float = 0.0  # likewise, of its initial value
    follows: float = 0.0  # this field, for each unit of the common measure
    auxiliary: bool = False  # it matters only as a part of the common measure


@dataclass(frozen=True, eq=False)
class Field:
    key: str
    name: str
    space: Space | SurfaceSpace
    components: tuple[int, ...] = ()
    initial: Floats | None = None
    scale: Scale = Scale()
    order: int = 0  # the block preconditioner takes the lowest first
    leads: bool = True  # if not, it follows from the others, and acceleration does not judge by it
    corrects: str | None = None  # it has no equation, and is added to the field with this key
    lies_in: str | None = None  # it is a surface's part of the field with this key
    joins: str | None = None  # a splitting solves it again with this physics

    @property
    def shape(self) -> tuple[int, ...]:
        return self.space.mesh.cell_count, self.space.modes, *self.components

    def zeros(self) -> Floats:
        return np.zeros(self.shape)


@dataclass(frozen=True, eq=False)
class Step:
    """One implicit solve. The rate at which a content grows is `rate` × (content - past content)."""

    end: float = 0.0
    length: float = 0.0  # 0 for a steady state, and for the start
    rate: float = 0.0
    second_order: bool = False
    elapsed: float = 0.0  # at its end, since the last change in a schedule

    @property
    def time(self) -> float:
        """Just before the end, so that a schedule that changes there changes with the next step."""
        return self.end * (1 - 1e-12)

    def time_for_rate(self, value: object) -> float:
        """When to sample a rate, so that the steps add up to a table's exact amount.

        A table is linear within a step. Second order is exact for that; first order needs the middle.
        """
        first_order = isinstance(value, Table) and not self.second_order
        return self.end - self.length / 2 if first_order else self.time


@dataclass(frozen=True, eq=False)
class State:
    """All that the next step or a restart needs."""

    time: float
    fields: Vector
    memory: Vector = field(default_factory=dict)  # by cell or facet: what the fields do not tell
    totals: Vector = field(default_factory=dict)  # sums over time, alike on all ranks


@dataclass(frozen=True, eq=False)
class Past:
    """Past contents are this combination of those of some states. The step starts at the first."""

    states: tuple[State, ...]
    weights: tuple[float, ...] = (1.0,)
    first_half: "Point | None" = None  # of a step that is taken in two, and reported as one

    def combine(self, contents: Sequence[Floats]) -> Floats:
        """From the content of each state."""
        return np.asarray(sum(w * own for w, own in zip(self.weights, contents, strict=True)))

    def totals(self, name: str) -> Floats | float:
        pairs = zip(self.weights, self.states, strict=True)
        return sum(weight * state.totals.get(name, 0.0) for weight, state in pairs)


@dataclass(frozen=True, eq=False)
class Point:
    """A trial of a step. A rejected step is a Point that is thrown away."""

    step: Step
    past: Past
    fields: Vector
    # If given, what the physics lag comes from here, each under itself, and not from `fields`.
    lagged: Mapping[Any, Any] | None = None

    @property
    def parts(self) -> tuple[object, ...]:
        """Two points are the same if these are."""
        return self.step, self.past, self.lagged, *self.fields.values()
