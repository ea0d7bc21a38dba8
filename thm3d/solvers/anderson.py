"""Anderson acceleration of the coupling loop."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from thm3d.model.model import Model
from thm3d.model.state import Vector
from thm3d.parallel import largest, reduce, total

_Short = dict[str, Any]  # fields in single precision; one that is left out is zero
_SURGE = 100  # an increment this many times the last starts the history anew


def _sum(first: _Short, second: _Short, sign: int = 1) -> _Short:
    return {key: first.get(key, 0) + sign * second.get(key, 0) for key in first | second}


class Anderson:
    """Keeps differences between sweeps, in single precision, as shares of the allowed errors."""

    def __init__(self, model: Model, depth: int, *, everything: bool = False) -> None:
        self._comm = model.mesh.comm
        most = largest(self._comm, model.mesh.masses)
        self._roots = {
            key: np.sqrt(model.fields[key].space.weights / most, dtype=np.float32)
            for key in model.unknowns
        }
        leading = [key for key in model.unknowns if everything or model.fields[key].leads]
        self._judged = leading or model.unknowns
        self._units: Mapping[str, float] = {}
        self._last: _Short | None = None  # the last sweep's increment, as it is judged
        self._size = 0.0  # its squared norm
        self._mixed: _Short = {}  # how far mixing then moved the fields
        self._history: deque[tuple[_Short, _Short]] = deque(maxlen=depth)

    def mix(
        self, fields: Vector, increment: Vector, allowed: Mapping[str, float], *, idle: bool = False
    ) -> None:
        """Replace the fields after a sweep by the best combination of them and those before.

        If `idle`, it only remembers the sweep.
        """
        self._units = self._units or allowed
        step = {
            key: (values / self._units[key]).astype(np.float32) for key, values in increment.items()
        }
        judged = {key: (step[key].T * self._roots[key]).T for key in self._judged if key in step}
        size = total(self._comm, [np.sum(np.square(own, dtype=float)) for own in judged.values()])
        # After a sweep that moved little only by chance, every mix would return to its fields.
        if size > _SURGE**2 * self._size:
            self._last = None
            self._history.clear()
        self._size = size
        if self._last is not None:
            self._history.append((_sum(judged, self._last, -1), _sum(step, self._mixed)))
        self._last, self._mixed = judged, {}
        if idle or not self._history:
            return
        columns = [*(differences for differences, _ in self._history), judged]
        products = np.zeros((len(columns), len(columns)))
        for key in self._judged:
            if having := [i for i, column in enumerate(columns) if key in column]:
                rows = np.array([columns[i][key].ravel() for i in having], float)
                weight = (self._units[key] / allowed[key]) ** 2
                products[np.ix_(having, having)] += rows @ rows.T * weight
        products = reduce(self._comm, products[:-1])
        if not np.all(np.isfinite(products)):  # the coupling loop names the field at fault
            return
        lengths = np.sqrt(np.diag(products)) + 1e-30
        gram, right = products[:, :-1] / np.outer(lengths, lengths), products[:, -1] / lengths
        shares = np.linalg.lstsq(gram, right, 1e-10)[0] / lengths
        for key in fields:
            pairs = zip(shares, self._history, strict=True)
            if parts := [
                np.float32(-share) * moves[key] for share, (_, moves) in pairs if key in moves
            ]:
                self._mixed[key] = sum(parts)
                fields[key] = fields[key] + self._mixed[key].astype(float) * self._units[key]
