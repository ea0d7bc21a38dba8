"""One scalar equation at each point."""

from collections.abc import Callable

import numpy as np

from thm3d.arrays import Floats, Ints

_ITERATIONS = 200


def rising_root(
    function: Callable[[Floats, Ints], tuple[Floats, Floats]],
    start: Floats,
    low: Floats,
    high: Floats,
    tolerance: float = 1e-14,
) -> Floats:
    """Newton's method within a bracket, at whose low end the function is negative. NaN on failure.

    The function gets values and their points, and returns its own values, of order one, and slopes.
    """
    roots, rows, x = np.full(len(start), np.nan), np.arange(len(start)), start
    last = np.full(len(start), np.inf)
    for _ in range(_ITERATIONS):
        value, slope = function(x, rows)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        step, rounding = value / slope, 1e-15 * np.abs(x)
        found = (np.abs(value) <= tolerance) | (high - low <= rounding) | (np.abs(step) <= rounding)
        roots[rows[found]] = x[found]
        left = np.flatnonzero(~found & ~np.isnan(value))
        if not len(left):
            break
        trusted = (x - step >= low) & (x - step <= high) & (np.abs(value) < 0.9 * last)
        x, last = np.where(trusted, x - step, (low + high) / 2), np.abs(value)
        rows, x, low, high, last = rows[left], x[left], low[left], high[left], last[left]
    return roots
