"""One step of the mesh, as the boreholes see it.

A wall's temperature is its background, plus the true response to its own heat. The background is what
its cloud reads, less the cloud's own response, plus what the mesh misses of the other lines. It changes
slowly, and is taken as linear within the step. The clouds' modes are stepped by the mesh's own rule, so
the error of that rule drops out too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from thm3d.arrays import Floats
from thm3d.laws.line_source import RATES
from thm3d.model.latest import latest
from thm3d.model.state import Past, Step, Vector
from thm3d.physics.boreholes.circuit import HEAT, Circuit, Inside, Network
from thm3d.physics.boreholes.loops import Loops
from thm3d.physics.boreholes.subgrid import Response

# Among the totals. The last two are the heat through a length of wall, and what the mesh has had of it.
STORED, MODES, BLURRED, BACKGROUND, PASSED, RECEIVED = (
    f"boreholes {name}"
    for name in ("stored", "modes", "blurred", "background", "passed", "received")
)


@dataclass(frozen=True, eq=False)
class Course:
    """Through all the intervals of a step."""

    inside: Inside
    heat: Floats  # the mean over the step, through a length of each wall
    unknowns: list[Floats]  # at the end of each interval


@dataclass(frozen=True, eq=False)
class Coupling:
    """How a step's heat follows the clouds' readings. Steps that are alike share it."""

    solve: Callable[[Floats], Floats]  # from a change of those, that of the mean heat
    effect: Callable[[Floats], Floats]  # from that, the change of the background by the modes


def _rounded(number: float) -> float:
    """So that equal lengths share their factors, although times are rounded."""
    return float(f"{number:.9e}")


class Exchange:
    def __init__(
        self, circuit: Circuit, loops: Loops, by_line: sparse.csr_array, start: Floats
    ) -> None:
        self.circuit, self.loops, self.by_line = circuit, loops, by_line
        modes, none = np.zeros((len(start), len(RATES))), np.zeros(len(start))
        self.start: Vector = {STORED: np.tile(start, (3, 1)), BACKGROUND: start}
        self.start |= {MODES: modes, BLURRED: modes, PASSED: none, RECEIVED: none}

    @latest
    def coupling(
        self, network: Network, own: Response, mutual: Response, length: float, rate: float
    ) -> Coupling:
        """The mean heat under a ramp is about half of that under a jump, at the rate 2/length.

        What this misses is small, and the mesh receives it in the next step.
        """
        circuit, by_line, count = self.circuit, self.by_line, self.circuit.count
        share, probe, gain = (0.5, 2 / length, rate * length) if length else (1.0, 0.0, 1.0)
        stepped = gain * RATES / (rate + RATES)
        exact = -np.expm1(-RATES * length) if length else np.ones(len(RATES))
        cloud, others = own.blurred @ stepped, mutual.true @ exact - mutual.blurred @ stepped
        ground = own.true @ (RATES / (probe + RATES)) - share * cloud
        matrix = circuit.matrix(network, np.array([probe]), ground[None])
        heat = sparse.eye_array(count, circuit.size, k=HEAT * count, format="csr")
        blocks = [
            [matrix, -share * heat.T @ sparse.csr_array(others)],
            [-by_line @ heat, sparse.eye_array(by_line.shape[0])],
        ]
        factors = splu(sparse.block_array(blocks, format="csc"))

        def solve(change: Floats) -> Floats:
            right = np.zeros(factors.shape[0])
            right[circuit.block(HEAT)] = share * change
            return np.asarray(factors.solve(right)[circuit.block(HEAT)])

        return Coupling(solve, lambda heat: others @ (by_line @ heat) - cloud * heat)


class Plan:
    """A step, taken first under the background that it starts with."""

    def __init__(
        self, exchange: Exchange, step: Step, past: Past, own: Response, mutual: Response
    ) -> None:
        self._exchange, self._step, self._own = exchange, step, own
        self._before = exchange.start | past.states[0].totals
        self.intervals = exchange.loops.intervals(step)
        self._shares = [
            each.length / step.length if step.length else 1.0 for each in self.intervals
        ]
        flows = tuple(
            map(_rounded, np.array(self._shares) @ [each.flows for each in self.intervals])
        )
        lengths = _rounded(step.length), _rounded(step.rate)
        self._coupling = exchange.coupling(exchange.loops.network(flows), own, mutual, *lengths)
        self._gain = step.rate * step.length if step.length else 1.0
        self._earlier, self._received = past.totals(BLURRED), past.totals(RECEIVED)
        trial = self._run(np.zeros(exchange.circuit.count))
        self._load = step.rate * (self._before[PASSED] - self._received) + self._gain * trial.heat
        blurred, mean = self._blurred(self._load), exchange.by_line
        missed = np.tensordot(mutual.true, mean @ trial.inside.modes)
        missed -= np.tensordot(mutual.blurred, mean @ blurred) + np.sum(
            own.blurred * blurred, axis=1
        )
        self._offset = missed - self._before[BACKGROUND]

    def _blurred(self, load: Floats) -> Floats:
        rate = self._step.rate
        return np.asarray((rate * self._earlier + np.outer(load, RATES)) / (rate + RATES))

    def _run(self, change: Floats) -> Course:
        circuit, loops, before = self._exchange.circuit, self._exchange.loops, self._before
        inside, heat, unknowns = Inside(before[STORED], before[MODES]), 0 * change, []
        background = before[BACKGROUND]
        for interval, share in zip(self.intervals, self._shares, strict=True):
            rate = _rounded(1 / interval.length) if interval.length else 0.0
            backgrounds = np.array([background, share * change])
            network = loops.network(interval.flows)
            inside, end, mean = circuit.advance(
                inside, network, self._own, rate, interval.drives, backgrounds
            )
            heat, background = heat + share * mean, backgrounds.sum(axis=0)
            unknowns.append(end)
        return Course(inside, heat, unknowns)

    def slope(self, change: Floats) -> Floats:
        """From a change in what the clouds read, that of the load."""
        return self._gain * self._coupling.solve(change)

    def load(self, readings: Floats) -> Floats:
        """The heat that the mesh receives from a length of each segment."""
        return self._load + self.slope(readings + self._offset)

    def finish(self, readings: Floats) -> tuple[Course, Vector]:
        """The step again, under the background that the mesh has found. Returns it and the new totals."""
        change, load, step = readings + self._offset, self.load(readings), self._step
        change = change + self._coupling.effect(self._coupling.solve(change))
        course = self._run(change)
        return course, {
            STORED: course.inside.stored,
            MODES: course.inside.modes,
            BLURRED: self._blurred(load),
            BACKGROUND: self._before[BACKGROUND] + change,
            PASSED: self._before[PASSED] + step.length * course.heat,
            RECEIVED: self._received + load / (step.rate or 1),
        }
