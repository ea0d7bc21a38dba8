"""The first guess of a step, from the steps before it.

The terms are those of Newton's interpolating polynomial. Each field weighs them as would have
predicted its last step best, so that smooth fields get a high order, and noisy ones a low one.
"""

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Floats
from thm3d.model.model import Model
from thm3d.model.state import State, Vector
from thm3d.parallel import reduce

_TERMS = 5
_RIDGE = 1e-6  # of the step's change: what a unit of weight costs, so that noise gets little
_LEAP = 2.5  # a step this many times as long as the last is beyond the weights


class Predictor:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.forget()

    def forget(self) -> None:
        self._times: list[float] = []  # newest first
        # By field, Shampine and Gordon's modified divided differences, as (term, number).
        self._differences: dict[str, NDArray[np.float32]] = {}
        self._weights: dict[str, Floats] = {}
        self._proven: set[str] = set()  # their last weights have beaten a straight line

    def _scales(self, t: float) -> Floats:
        """What turns each difference into its term at this time."""
        times = np.array(self._times)
        return np.cumprod((t - times[:-1]) / (times[0] - times[1:]))

    def guess(self, newest: State, t: float) -> Vector:
        """For the fields that it knows better than a straight line does."""
        if not self._proven or not (scales := self._scales(t))[0] < _LEAP:
            return {}
        found = {}
        for key in self._proven:
            weights, now = self._weights[key], newest.fields[key]
            shares = (weights * scales[: len(weights)]).astype(np.float32)
            found[key] = now + (shares @ self._differences[key][: len(shares)]).reshape(now.shape)
        return found

    def learn(self, newest: State, before: State) -> None:
        self._times = self._times or [before.time]
        scales = self._scales(newest.time).astype(np.float32)
        for key in self._model.unknowns:
            table = np.empty((len(scales) + 1, newest.fields[key].size), np.float32)
            table[0] = (newest.fields[key] - before.fields[key]).ravel()
            if len(scales):
                np.multiply(self._differences[key], scales[:, None], out=table[1:])
                self._fit(key, table)
            for j in range(1, len(table)):
                np.subtract(table[j - 1], table[j], out=table[j])
            self._differences[key] = table[:_TERMS]
        self._times = [newest.time, *self._times[:_TERMS]]

    def _fit(self, key: str, table: NDArray[np.float32]) -> None:
        """The first row is the change that the other rows were to predict."""
        field = self._model.fields[key]
        rows = table * np.repeat(np.sqrt(field.space.weights), np.prod(field.shape[1:]))
        products = reduce(self._model.mesh.comm, rows @ rows.T)

        def miss(weights: Floats) -> float:
            left = np.concatenate([[1], -weights, np.zeros(len(table) - len(weights) - 1)])
            return float(left @ products @ left)

        line = np.ones(1)
        self._proven.discard(key)
        if not 0 < products[0, 0] <= np.trace(products) < np.inf:
            self._weights[key] = line
            return
        if miss(self._weights.get(key, line)) < miss(line):
            self._proven.add(key)
        products /= products[0, 0]
        ridge = (_RIDGE**2 + 1e-12 * np.diag(products)[1:]) * np.eye(len(table) - 1)
        self._weights[key] = np.linalg.solve(products[1:, 1:] + ridge, products[1:, 0])
