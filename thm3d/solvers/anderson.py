"""Anderson acceleration of the coupling loop."""

from collections import deque
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.parallel import Comm, largest, reduce
from thm3d.problem.step import Fields

_Short = dict[str, Any]  # fields in single precision
_JUDGED = ("p", "T", "phi")  # u follows from these


class Anderson:
    """Keeps differences between sweeps, in single precision, as shares of the allowed errors."""

    def __init__(self, comm: Comm, mass: Floats, depth: int) -> None:
        self._comm, self._roots = (
            comm,
            np.sqrt(mass / largest(comm, mass), dtype=np.float32)[:, None],
        )
        self._units: dict[str, float] = {}
        self._last: _Short | None = (
            None  # the last sweep's increment, and how far mixing then moved the state
        )
        self._moved: _Short = {}
        self._history: deque[tuple[_Short, _Short]] = deque(maxlen=depth)

    def mix(self, state: Fields, increment: Fields, allowed: dict[str, float]) -> None:
        """Replace the state after a sweep by the best combination of it and those before."""
        self._units = self._units or allowed
        step = {
            name: (values / self._units[name]).astype(np.float32)
            for name, values in increment.items()
        }
        judged = {name: self._roots * step[name] for name in _JUDGED}
        if self._last is not None:
            differences = {name: judged[name] - self._last[name] for name in _JUDGED}
            self._history.append(
                (differences, {name: step[name] + self._moved.get(name, 0) for name in step})
            )
        self._last, self._moved = judged, {}
        if not self._history:
            return
        products = np.zeros((len(self._history), len(self._history) + 1))
        for name in _JUDGED:
            rows = np.array(
                [
                    *(differences[name].ravel() for differences, _ in self._history),
                    judged[name].ravel(),
                ],
                float,
            )
            products += rows[:-1] @ rows.T * (self._units[name] / allowed[name]) ** 2
        products = reduce(self._comm, products)
        if not np.all(np.isfinite(products)):  # the coupling loop names the field at fault
            return
        lengths = np.sqrt(np.diag(products)) + 1e-30
        shares = (
            np.linalg.lstsq(
                products[:, :-1] / np.outer(lengths, lengths), products[:, -1] / lengths, 1e-10
            )[0]
            / lengths
        )
        for name in state:
            self._moved[name] = -sum(
                np.float32(share) * moves[name]
                for share, (_, moves) in zip(shares, self._history, strict=True)
            )
            state[name] += self._moved[name].astype(float) * self._units[name]
