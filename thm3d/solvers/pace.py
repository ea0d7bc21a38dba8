"""How far to solve one group in each sweep: a little beyond what the next sweep will undo."""

_AIM = 0.3  # of the allowed error: a last solve leaves room for what the other groups then undo
_DEEPEST = 1e-4  # the most that one solve is asked to gain


class Pace:
    def __init__(self) -> None:
        self.errors: list[float] = []  # before each solve of this loop
        self.first = 0.0  # the error of the latest guess
        self._gains: dict[
            int, float
        ] = {}  # by solve of a loop: the share of the error that was left

    @property
    def swift(self) -> bool:
        return len(self.errors) < 2 or self.errors[-1] < self.errors[-2] / 2

    def reduction(
        self, error: float, tolerance: float, bounds: tuple[float, float], *, learns: bool
    ) -> float:
        """Inexact Newton, after Eisenstat and Walker: ten times what the last sweep gained.

        The `bounds` are for a first solve, and for the loosest. If it `learns`, it goes by what the
        same sweep gained in the last step.
        """
        (first, loosest), before, enough = bounds, self.errors, _AIM * tolerance / error
        wanted = min(loosest, 0.1 * error / before[-1]) if before else first
        if not learns:
            return max(wanted, enough)
        if before:
            self._gains[len(before) - 1] = error / before[-1]
        if len(before) in self._gains:
            wanted = min(loosest, max(_AIM * self._gains[len(before)], _DEEPEST))
        return max(wanted, min(enough, 0.1))
