"""Takes the coupling loop through a loss of strength, such as friction that weakens with slip.

The strength is held while the loop settles, and then lowered by what that has set free. While the
model is stable these additions shrink. Where they grow it runs away, and longer strides then lead
to the next equilibrium. Newton's or Anderson's method might find the unstable one, or skip one.
"""

from thm3d.model.model import Model
from thm3d.model.state import Point, Vector

_LONGEST = 32.0  # in additions
_CLOSE = 0.01  # of the loss: what may be left of it when the strength is let go
_WARY = 0.03  # of the loss: a longer stride may pass the last stable equilibrium
_SETTLED, _LARGEST = 0.03, 0.01  # a share of the error that an addition made, up to the second


class Softening:
    def __init__(self, model: Model, at: Point) -> None:
        self._model = model
        self.held: Vector = model.soften(at, 0.0)
        self._last: tuple[float, float] | None = None  # a loss, and what that added
        self._stride, self._growing, self._error = 1.0, 0, 0.0
        self.ran_away = False

    def is_due(self, error: float) -> bool:
        """After a sweep that began with this error."""
        self._error = max(self._error, min(error, _LARGEST))
        return bool(self.held) and error <= _SETTLED * self._error

    def advance(self, at: Point) -> None:
        stride, self._error = self._next_stride(*self._model.softened(at)), 0.0
        self.held = self._model.soften(at, stride) if stride else {}

    def _next_stride(self, before: float, after: float) -> float:
        """Zero if little is left."""
        added, last = after - before, self._last
        self._last = before, added
        if added <= 1e-4 * after:
            return 0.0
        if last is None or before == last[0]:
            return 1.0
        slope = (added - last[1]) / (before - last[0])
        if slope < 0 and added < -slope * _CLOSE * after:
            return 0.0
        self._growing = self._growing + 1 if slope >= 0 else 0
        self.ran_away |= self._growing > 1 or (self._growing > 0 and added > 1.5 * last[1])
        wanted = _LONGEST if slope >= 0 else -1 / slope
        if not self.ran_away:
            wanted = min(wanted, _WARY * after / added)
        self._stride = max(1.0, min(wanted, 2 * self._stride, _LONGEST))
        return self._stride
