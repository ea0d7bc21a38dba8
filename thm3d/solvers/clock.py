"""Chooses the steps in time."""

import bisect
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.mesh.mesh import Mesh
from thm3d.notes import Notes
from thm3d.solvers.schedule import CLOSE, Schedule, drivers

_STABLE_GROWTH = 2.2  # BDF2 is stable up to 1 + √2
_GROWTH, _OPENING_GROWTH = 2.0, 4.0  # the most from step to step, and from one change to the next


def reached(t: float, target: float) -> bool:
    return t >= target * (1 - CLOSE)


def next_multiple(t: float, interval: float) -> float:
    return (math.floor(t * (1 + CLOSE) / interval) + 1) * interval


def _next_of(t: float, times: list[float]) -> float:
    index = bisect.bisect_right(times, t * (1 + CLOSE))
    return times[index] if index < len(times) else math.inf


@dataclass
class Position:
    """How far a run has come; a checkpoint stores it."""

    steps: int = 0
    times: list[float] = field(default_factory=lambda: [0.0])  # of the newest states, newest first
    smooth: int = 0  # how many of them came after the last change in a schedule
    changed: float = 0.0  # when that change was
    length: float | None = None  # the step to try next, if it is not the given one
    opening: float | None = None  # what the first step after the last change suggested
    peaks: dict[str, float] = field(default_factory=dict)  # each field's largest change
    regime: list[str] = field(default_factory=list)  # of the newest state

    @property
    def now(self) -> float:
        return self.times[0]


class Clock:
    def __init__(self, case: Settings, mesh: Mesh, notes: Notes) -> None:
        self.time = time = case.time if isinstance(case.time, Time) else None
        self.end = time.end if time else float(case.time is None)
        self.tolerance = (time and time.tolerance) or 0.0
        self.second_order = bool(time and time.method == "bdf2")
        self.position, self._notes = Position(), notes
        shares = np.array(list(itertools.product(np.linspace(0, 1, 4), repeat=mesh.dimension)))
        points = mesh.plane.in_space(mesh.low + shares * (mesh.high - mesh.low))
        self._schedule = Schedule(
            drivers(case), points, time.end if time else 0, controlled=bool(self.tolerance)
        )
        self._outputs, self._every = sorted(case.output.times or ()), case.output.every
        self._by_times = case.output.times is not None

    def land_on(self, times: list[float]) -> None:
        """Count these as changes in the schedule, which only the mesh can tell."""
        self._schedule.changes = sorted({*self._schedule.changes, *times})

    @property
    def finished(self) -> bool:
        return self.position.steps > 0 and reached(self.position.now, self.end)

    def _next_output(self, t: float) -> float:
        return (
            next_multiple(t, self._every)
            if isinstance(self._every, float)
            else _next_of(t, self._outputs)
        )

    def next_step(self) -> float:
        """Its end."""
        time, position, now = self.time, self.position, self.position.now
        if time is None:
            return self.end
        change = min(self.end, _next_of(now, self._schedule.changes))
        end = min(change, self._next_output(now))
        length = position.length
        if self.tolerance:
            length = min(length or self._first_length(change), time.max_step or math.inf)
        elif time.step and not reached(grid := next_multiple(now, time.step), end):
            end = grid
        if length and not reached(now + length, end):
            end = now + min(length, (end - now) / 2)  # leaves no sliver of a step
        return self._schedule.longest(now, end) if self.tolerance else end

    def _first_length(self, change: float) -> float:
        """Only a guess: the step is checked like any other."""
        assert self.time
        now = self.position.now
        guess = (change - now) * (self.tolerance**0.5 if now else self.tolerance) / 4
        return self.position.opening or min(guess, self.time.step or math.inf)

    def onset(self) -> float | None:
        """When a load that is an expression next becomes noticeable, if that is before the next change."""
        now = self.position.now
        change = min(self.end, _next_of(now, self._schedule.changes))
        found = self._schedule.longest(now, change)
        return found if found < change else None

    def last_length(self, end: float) -> float:
        """Of the last step, if BDF2 may use it for a step to this end; else zero."""
        position = self.position
        last = position.now - position.times[1] if position.smooth else 0.0
        return last if end - position.now < _STABLE_GROWTH * last else 0.0

    def accept(self, end: float, growth: float) -> bool:
        """Move on, with steps that may grow by this factor. Returns whether results are due."""
        position, time, length = self.position, self.time, end - self.position.now
        due = reached(end, self._next_output(position.now))
        changed = reached(end, _next_of(position.now, self._schedule.changes))
        if self.tolerance:
            if position.steps and not position.smooth:
                position.opening = length * min(growth, _OPENING_GROWTH)
            position.length = length * min(growth, _GROWTH)
        elif time and time.step:
            longer = 2 * (position.length or math.inf)
            position.length = longer if longer < time.step else None
            for place in self._schedule.overlooked(position.now, end):
                self._notes.warn(
                    f"{place}: it comes and goes within the step to t = {end:.4g} s, which does not see it; shorten time.step, or give time.tolerance",
                    place + " overlooked",
                )
        position.steps += 1
        position.times = [end, *position.times[:2]]
        position.smooth += 1
        if changed:
            self.note_change()
        if not self._by_times and not isinstance(self._every, float):
            due = position.steps % (self._every or 1) == 0
        return due or self.finished

    def note_change(self) -> None:
        """What drives the model has just changed, so earlier steps say nothing about the next."""
        position = self.position
        position.smooth, position.changed = 0, position.now
        if self.tolerance:
            position.length = None

    def reject(self, length: float) -> None:
        self.position.length = length
