"""The loop for rock that dilates less than its friction would have it, once Newton's method has failed.

Such rock becomes unstable: shear bands form, and a step may have many solutions or none. Iterations
with the elastic stiffness then come close to equilibrium, and stall. If little is left, that is taken.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from thm3d.model.physics import RELAXED
from thm3d.model.state import Point, Vector
from thm3d.solvers.anderson import Anderson
from thm3d.solvers.loop import LOOSEST, RUNAWAY, Loop

_WINDOW, _GAIN = 8, 0.6  # it stalls if so many sweeps leave more than this share of the error
_HOPELESS = 4  # windows
_DEPTH = 10


class Relaxation(Loop):
    reductions = 0.1, 0.2

    def run(self, lagged: Mapping[Any, Any], *, linear: bool) -> Point:
        self._guides[RELAXED], self._searched, self._brief = np.ones(1), set(), False
        self._smooth = False
        anderson, worst = Anderson(self._model, _DEPTH, everything=True), list[float]()
        self._excused = self._settings.max_iterations
        for number in itertools.count(1):
            increment: Vector = {}
            errors = {own: self._visit(own, increment, number, None) for own in self._subproblems}
            if not increment:
                if at := self._balanced():
                    return self._accepted(at)
                continue
            self._coupling.sweeps += 1
            worst.append(max(errors.values()))
            if self._stalls(worst, _WINDOW) and 1.5 * min(worst) <= LOOSEST:
                self._gauge.tolerance = self._gauge.asked = max(
                    self._gauge.asked, min(1.5 * min(worst[-_WINDOW:]), LOOSEST)
                )
            if worst[-1] > RUNAWAY or self._stalls(worst, _HOPELESS * _WINDOW):
                cause = (
                    f"after {number} iterations its error has stopped falling, at {worst[-1]:.2g}"
                )
                raise self._failure(max(errors, key=errors.__getitem__), cause)
            solved = increment.keys() & set(self._model.unknowns)
            if solved:
                anderson.mix(self._fields, increment, self._gauge.allowed)
        raise AssertionError

    @staticmethod
    def _stalls(worst: list[float], window: int) -> bool:
        return len(worst) > window and min(worst[-window:]) > _GAIN * min(worst[:-window])

    def _accepted(self, at: Point) -> Point:
        if self._gauge.asked > self._settings.tolerance and not self._withheld:
            found = next(filter(None, (each.weakest(at) for each in self._model.physics)), None)
            place, point = found or ("materials", "the zone that yields")
            when = f"from t = {at.step.end:.4g} s " * self._coupling.transient
            self._coupling.workspace.notes.warn(
                f"{place}: {when}the rock is unstable near {point}, as it dilates less than its friction angle; "
                f"shear bands may form, whose width is that of the cells, and steps meet a tolerance of only {LOOSEST:g} at worst",
                "unstable rock",
            )
        return at
