"""The fluid, the grout and the nearby ground of all segments, as one linear system in time.

While the flow is constant the system is too, so an interval of any length is taken at once: it is solved
for a few complex rates s, and the solutions are summed (a Padé approximation of the exponential). The
unknowns there are s times the Laplace transforms, so s = 0 is the steady state.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from thm3d.arrays import Bools, Floats
from thm3d.laws.line_source import RATES
from thm3d.physics.boreholes.layout import Layout
from thm3d.physics.boreholes.subgrid import Response

# Each segment's unknowns: the mean temperatures that store heat, the heat through a length of its wall,
# and the temperatures at which the fluid leaves it. Each entry's inlet follows them all.
DOWN, UP, GROUT, HEAT, BELOW, ABOVE = range(6)
_DEGREES = 6, 8  # L-stable; on the negative axis it is within 0.003 of the exponential
_KEPT = 20_000  # segments times factorisations
Numbers = NDArray[Any]  # real or complex


@functools.cache
def _rule(*, steady: bool) -> tuple[Numbers, Numbers]:
    """The poles above the real axis, and the factors with which a solution at each counts."""
    if steady:
        return np.ones(1), np.ones(1)
    m, n = _DEGREES
    above, below = (
        np.polynomial.Polynomial(
            [sign**j * math.comb(d, j) / math.perm(m + n, j) for j in range(d + 1)]
        )
        for d, sign in ((m, 1), (n, -1))
    )
    poles = below.roots()
    poles = poles[poles.imag > 0]
    factors = -2 * above(poles) / below.deriv()(poles) / poles
    return poles, factors / factors.sum().real


@dataclass(frozen=True, eq=False)
class Network:
    """The coefficients at one set of flows. All but the first two are for a length of each segment."""

    rates: Floats  # each entry's flow times its specific heat
    powered: Bools  # the entries whose power is given, and not their inlet
    carried: Floats  # each segment's part of those rates
    capacities: Floats  # (3, segment)
    conductances: Floats  # (3, segment): from each leg to the grout, and between the legs
    resistance: Floats  # from the grout to the wall
    exchange: Floats  # all that a leg loses for each kelvin, if the grout stores nothing


@dataclass(frozen=True, eq=False)
class Inside:
    """Temperatures are above the reference one."""

    stored: Floats  # (3, segment)
    modes: Floats  # (segment, mode), of the heat through the wall


@dataclass(frozen=True, eq=False)
class _Stride:
    """What all intervals with one length and one network share."""

    rates: Numbers
    solve: Callable[[Numbers], Numbers]
    fading: Numbers  # (mode, rate)
    decay: Floats
    uptake: Numbers  # (rate, mode)


class Circuit:
    def __init__(self, layout: Layout, heaters: Bools, *, steady: bool) -> None:
        """`heaters` are the entries with no fluid, whose power goes straight to the wall."""
        self._layout, self._entries, self._lengths = layout, layout.entries, layout.lengths
        self.count, holes = len(layout.line), layout.lines.holes[layout.line]
        self._first, self._last = np.diff(holes, prepend=-1) > 0, np.diff(holes, append=-1) != 0
        self.size, self._heaters = 6 * self.count + len(heaters), heaters
        self._poles, self._factors = _rule(steady=steady)
        self._copies = np.bincount(self._entries[self._first])
        self._per_length = (heaters / np.bincount(self._entries, self._lengths))[self._entries]
        self._stride = functools.lru_cache(maxsize=max(2, _KEPT // self.count))(self._new_stride)

    def block(self, unknown: int) -> slice:
        return slice(unknown * self.count, (unknown + 1) * self.count)

    def matrix(self, network: Network, rates: Numbers, grounds: Numbers) -> sparse.csc_array:
        """One block for each rate. `grounds` are the rises at each wall for a unit of heat, at those."""
        rows, columns, values = self._steady(network)
        diagonal = np.zeros((len(rates), self.size), rates.dtype)
        diagonal[:, : 3 * self.count] = np.outer(rates, network.capacities)
        diagonal[:, self.block(HEAT)] = -grounds
        starts, places = self.size * np.arange(len(rates))[:, None], np.arange(diagonal.size)
        values = np.append(np.tile(values, len(rates)), diagonal)
        pairs = np.append(starts + rows, places), np.append(starts + columns, places)
        return sparse.csc_array((values, pairs), (diagonal.size,) * 2)

    def _steady(self, network: Network) -> list[Numbers]:
        """The rows, columns and values of the terms that hold no rate."""
        down, up, grout, heat, below, above = np.arange(6 * self.count).reshape(6, -1)
        inlets, top = 6 * self.count + np.arange(len(self._copies)), self._entries[self._first]
        entering = np.where(self._first, inlets[self._entries], below - 1)
        returning, speed = np.where(self._last, below, above + 1), network.carried / self._lengths
        # The mean of a stream that relaxes exponentially lies this far towards its end.
        units = np.maximum(network.exchange / np.maximum(speed, 1e-30), 1e-4)
        late = -1 / np.expm1(-units) - 1 / units
        terms: list[tuple[Any, Any, Any]] = [(grout, heat, 1), (heat, grout, 1)]
        terms.append((heat, heat, -network.resistance))
        for (a, b), own in zip(
            ((down, grout), (up, grout), (down, up)), network.conductances, strict=True
        ):
            terms += [(a, a, own), (b, b, own), (a, b, -own), (b, a, -own)]
        for mean, start, end in ((down, entering, below), (up, returning, above)):
            terms += [(mean, end, speed), (mean, start, -speed)]
            terms += [(end, end, late), (end, start, 1 - late), (end, mean, -1)]
        flows, shares = network.rates[top] > 0, -1 / self._copies[top]
        terms += [(inlets, inlets, 1), (inlets[top], down[self._first], shares * ~flows)]
        terms.append((inlets[top], above[self._first], shares * flows * network.powered[top]))
        full = [(row, column, value + 0.0 * row) for row, column, value in terms]
        return list(map(np.concatenate, zip(*full, strict=True)))

    def _new_stride(self, network: Network, walls: Response, rate: float) -> _Stride:
        rates = self._poles * rate
        uptake = RATES / (rates[:, None] + RATES)
        solve = splu(
            self.matrix(network, rates, uptake @ walls.true.T), relax=1, panel_size=1
        ).solve
        decay = (self._factors @ (1 - uptake)).real
        return _Stride(rates, solve, (1 - uptake).T, decay, self._factors[:, None] * uptake)

    def advance(
        self,
        inside: Inside,
        network: Network,
        walls: Response,
        rate: float,
        drives: Floats,
        backgrounds: Floats,
    ) -> tuple[Inside, Floats, Floats]:
        """Over an interval of 1/rate. Returns the state and all unknowns at its end, and the mean heat.

        `drives` (a power or an inlet for each entry) and `backgrounds` (the walls' temperatures but for
        their own modes) are each a value at the start, and a change.
        """
        stride, count = self._stride(network, walls, rate), self.count
        right = np.zeros((len(self._poles), self.size), self._poles.dtype)
        driven = drives[0] + drives[1] / self._poles[:, None]
        right[:, : 3 * count] = np.outer(stride.rates, network.capacities * inside.stored)
        right[:, self.block(GROUT)] += driven[:, self._entries] * self._per_length
        history = (walls.true * inside.modes) @ stride.fading
        right[:, self.block(HEAT)] = (
            backgrounds[0] + backgrounds[1] / self._poles[:, None] + history.T
        )
        flows = network.rates > 0
        right[:, 6 * count :] = driven * flows / np.where(network.powered & flows, network.rates, 1)
        solved = stride.solve(right.ravel()).reshape(right.shape)
        heat, end = solved[:, self.block(HEAT)], (self._factors @ solved).real
        modes = inside.modes * stride.decay + (heat.T @ stride.uptake).real
        mean = (self._factors / self._poles @ heat).real
        return Inside(end[: 3 * count].reshape(3, -1), modes), end, mean

    def readings(self, network: Network, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """Each entry's inlet and outlet, and each segment's wall."""
        tops = unknowns[self.block(ABOVE)][self._first]
        outlets = np.bincount(self._entries[self._first], tops) / self._copies
        walls = unknowns[self.block(GROUT)] - network.resistance * unknowns[self.block(HEAT)]
        return unknowns[6 * self.count :], outlets, walls
