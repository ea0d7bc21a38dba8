"""Chooses the steps in time."""

import bisect
import math
from dataclasses import dataclass, field

from thm3d.case.checks import parts
from thm3d.case.schema import Settings, Timed
from thm3d.case.settings import Time
from thm3d.case.values import Value
from thm3d.model.state import Step

_CLOSE = 1e-9  # times that differ by less than this share of themselves are the same
_STABLE_GROWTH = 2.2  # BDF2 is stable up to 1 + √2


def reached(t: float, target: float) -> bool:
    return t >= target * (1 - _CLOSE)


def next_multiple(t: float, interval: float) -> float:
    return (math.floor(t * (1 + _CLOSE) / interval) + 1) * interval


def _next_of(t: float, times: list[float]) -> float:
    index = bisect.bisect_right(times, t * (1 + _CLOSE))
    return times[index] if index < len(times) else math.inf


@dataclass
class Position:
    """How far a run has come; a checkpoint stores it."""

    steps: int = 0
    times: list[float] = field(default_factory=lambda: [0.0])  # of the newest states, newest first
    smooth: int = 0  # how many of them came after the last change in a schedule
    changed: float = 0.0  # when that change was
    length: float | None = None  # the step to try next, if it is not the given one

    @property
    def now(self) -> float:
        return self.times[0]


class Clock:
    def __init__(self, case: Settings) -> None:
        self.time = case.time if isinstance(case.time, Time) else None
        self.end = self.time.end if self.time else float(case.time is None)
        self.position = Position()
        self._changes = sorted(
            {t for _, item in parts(case) if isinstance(item, Value | Timed) for t in item.changes}
        )
        self._outputs, self._every = sorted(case.output.times or ()), case.output.every
        self._by_times = case.output.times is not None

    @property
    def finished(self) -> bool:
        return self.position.steps > 0 and reached(self.position.now, self.end)

    def _next_output(self, t: float) -> float:
        return (
            next_multiple(t, self._every)
            if isinstance(self._every, float)
            else _next_of(t, self._outputs)
        )

    def next_step(self) -> tuple[float, float]:
        """Its end, and the length of the last one if BDF2 may use that."""
        time, position, now = self.time, self.position, self.position.now
        if time is None:
            return self.end, 0.0
        change = min(self.end, _next_of(now, self._changes))
        end = min(change, self._next_output(now))
        length = position.length
        if time.tolerance:
            length = min(length or time.step or math.inf, time.max_step or math.inf)
            if not position.smooth:  # two steps go by before their error can be told
                length = min(
                    length, (change - now) * (time.tolerance**0.5 if now else time.tolerance) / 4
                )
        elif time.step and not reached(grid := next_multiple(now, time.step), end):
            end = grid
        if length and not reached(now + length, end):
            end = now + min(length, (end - now) / 2)  # leaves no sliver of a step
        last = now - position.times[1] if position.smooth and time.method == "bdf2" else 0.0
        return end, last if end - now < _STABLE_GROWTH * last else 0.0

    def accept(self, step: Step, growth: float) -> bool:
        """Move on, with steps that may grow by this factor. Returns whether results are due."""
        position, time = self.position, self.time
        due = reached(step.end, self._next_output(position.now))
        changed = reached(step.end, _next_of(position.now, self._changes))
        position.steps += 1
        position.times = [step.end, *position.times[:2]]
        position.smooth = 0 if changed else position.smooth + 1
        position.changed = step.end if changed else position.changed
        if time and time.tolerance:
            position.length = step.length * growth
        elif time and time.step and position.length:
            position.length = 2 * position.length if 2 * position.length < time.step else None
        if not self._by_times and not isinstance(self._every, float):
            due = position.steps % (self._every or 1) == 0
        return due or self.finished

    def reject(self, step: Step, shrinkage: float) -> None:
        self.position.length = step.length * shrinkage
