"""Takes the coupling loop through a loss of strength, such as friction that weakens with slip.

The Jacobian leaves the softening out, so each sweep adds what the last one's loss sets free. While
the model is stable these additions shrink. Where they grow it runs away, and longer strides then
lead to the next equilibrium. Anderson's method would look for the unstable one.
"""

_LONGEST = 32.0  # in sweeps
_CLOSE = 0.02  # of the loss: what may be left of it when Anderson's method takes over


class Softening:
    def __init__(self) -> None:
        self._last: tuple[float, float] | None = (
            None  # the loss before a sweep, and what that added
        )
        self._stride, self._growing = 1.0, 0
        self.ran_away = False

    def stride(self, before: float, after: float) -> float | None:
        """From the losses round a sweep, the factor on its increment; None if little is left."""
        added, last = after - before, self._last
        self._last = before, added
        if abs(added) <= 1e-6 * after or not after:
            return None
        if last is None or before == last[0]:
            return 1.0
        slope = (added - last[1]) / (before - last[0])
        if slope < 0 and abs(added) < -slope * _CLOSE * after:
            return None
        self._growing = self._growing + 1 if slope >= 0 and added > 0 else 0
        self.ran_away |= self._growing > 1
        wanted = _LONGEST if slope >= 0 else -1 / slope
        self._stride = max(1.0, min(wanted, 2 * self._stride, _LONGEST)) if added > 0 else 1.0
        return self._stride
