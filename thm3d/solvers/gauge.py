"""Measures a loop's errors against what the tolerance, the budgets and rounding allow."""

import math

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import ConvergenceError
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, Vector
from thm3d.notes import Notes
from thm3d.solvers.accuracy import Accuracy
from thm3d.solvers.subproblem import Subproblem

_BUDGET = 5  # times the tolerance: the imbalance allowed
_TIGHTEST = 1e-3  # likewise: the most that is asked for to get there
_SHIFTED, _COARSE = 100, 1e-3  # likewise, and at most: the imbalance that storage may take up
_SHIFT = 0.3  # of the allowed error: the uniform change that may store it
_VANISHED = 1e-3  # of its size a step before: the least, for a field that falls back to nothing


def _worst(shares: Floats) -> float:
    return float(np.abs(shares).max(initial=0))


class NotFinite(Exception):
    """Its text names the field."""


class Gauge:
    def __init__(
        self, model: Model, accuracy: Accuracy, notes: Notes, past: Past, tolerance: float
    ) -> None:
        self._model, self._accuracy, self._notes = model, accuracy, notes
        self.tolerance = self.asked = tolerance  # the budgets may make the first the smaller
        self.noise: dict[str, float] = {}  # of the fields that rounding limits
        self.allowed: dict[str, float] = {}  # by field, as of the last measurement
        self._stresses = any(each.searched for each in model.physics)
        before = past.states[0].fields
        self._before = model.norms({key: before[key] for key in model.unknowns})
        self._sizes: dict[str, tuple[object, float]] = {}

    def _size(self, key: str, at: Point) -> float:
        if (values := at.fields[key]) is not self._sizes.get(key, (None,))[0]:
            self._sizes[key] = values, self._model.fields[key].space.norm(values)
        return self._sizes[key][1]

    def relative(self, at: Point, estimate: Vector) -> dict[str, float]:
        """Each field's error, on the scale of the tolerance."""
        model = self._model
        sizes, errors = {key: self._size(key, at) for key in model.unknowns}, model.norms(estimate)
        for key, size in sizes.items():
            if not math.isfinite(size + errors.get(key, 0)):
                raise NotFinite(f"the {model.fields[key].name} is no longer a finite number (NaN)")
            sizes[key] = max(size, errors.get(key, 0), _VANISHED * self._before[key])
        sizes |= model.stress_norms(at) if self._stresses else {}
        allowed = self._accuracy.allowed(sizes, self.tolerance)
        allowed = {key: max(own, self.noise.get(key, 0)) for key, own in allowed.items()}
        self.allowed = {key: allowed[field.corrects or key] for key, field in model.fields.items()}
        shares = {key: error / allowed[key] for key, error in errors.items()}
        # The budgets tighten only the norms.
        usual = {key: own * self.asked / self.tolerance for key, own in allowed.items()}
        for each in model.physics:
            local = each.local_errors(at, estimate, usual, self.asked)
            shares |= {key: max(shares[key], own) for key, own in local.items()}
        return {key: share * self.tolerance for key, share in shares.items()}

    def balanced(
        self, at: Point, residual: Vector, scheme: str, *, may_shift: bool
    ) -> Point | None:
        """None if the budgets do not close, as where little moves beside what is there. It then asks for more."""
        asked, imbalance = self.asked, _worst(shares := self._model.unsolved(at, residual))
        if may_shift and _BUDGET * asked < imbalance < min(_SHIFTED * asked, _COARSE):
            if near := self._shifted(at, shares):
                return near
        if imbalance > _BUDGET * asked and self.tolerance > _TIGHTEST * asked:
            self.tolerance *= max(_TIGHTEST, min(0.2, asked / imbalance))
            return None
        if imbalance > max(0.1, _BUDGET * asked):
            raise ConvergenceError(
                f"{scheme} found no solution: {imbalance:.0%} of the fluid or heat is not accounted for. "
                "What enters may have no way out; give a pressure, or a temperature, on some boundary"
            )
        if imbalance > 1e3 * asked:
            self._notes.warn(
                f"at t = {at.step.end:g} s the budgets close only to {imbalance:.1e} of what moves",
                "budget",
            )
        return at

    def _shifted(self, at: Point, shares: Floats) -> Point | None:
        """With the uniform changes that close the budgets (after Watts), if they are far below the tolerance."""
        model = self._model
        if len(model.shares) > len(model.budgets):  # it would have to know how the parts are joined
            return None
        changes, responses, stored = model.uniform_responses(at)
        sizes = np.array([self.allowed[budget.row] for budget in model.budgets])
        amounts = np.linalg.lstsq(responses * sizes, shares, 1e-9)[0]
        left = _worst(shares - responses @ (amounts * sizes))
        # What a change drives through the boundary would only hide an error in the flows there.
        leaked = _worst((responses - stored) @ (amounts * sizes))
        closes = left < self.asked and leaked < max(_BUDGET * self.asked, _worst(shares) / 4)
        if not (closes and _worst(amounts) < _SHIFT):
            return None
        pairs = zip(changes, amounts * sizes, strict=True)
        moved = {
            key: at.fields[key] + amount * own
            for each, amount in pairs
            for key, own in each.items()
        }
        return model.at(at.step, at.past, at.fields | moved)

    def measure_noise(
        self, at: Point, subproblem: Subproblem, estimate: Vector, wanted: float
    ) -> None:
        """When progress stalls: the error that rounding in the residual alone would suggest."""
        model, random = self._model, np.random.default_rng(self._model.mesh.comm.rank)
        shaken, terms = {}, model.zeros(subproblem.group.keys)
        for key in model.unknowns:
            initial = model.fields[key].initial
            whole = at.fields[key] + (0 if initial is None else initial)
            shaken[key] = whole * random.choice([-1.0, 1.0], whole.shape)
        subproblem.jacobian.multiply(shaken, terms)
        # Alike cells round alike, so their errors add up.
        rounding = {key: np.abs(values) * 4e-16 for key, values in terms.items()}
        worst, seen = model.norms(subproblem.estimate(rounding)), model.norms(estimate)
        noise = {key: min(own, 10 * seen[key]) for key, own in worst.items()}
        for key in (key for key, own in noise.items() if own > self.allowed[key]):
            self.noise[key] = noise[key]
            name, share = model.fields[key].name, noise[key] / self.allowed[key] * self.tolerance
            text = f"rounding limits the accuracy of the {name} to about {share:.0e} of its change"
            if share > 1e-3:
                remedy = "shorten the cells of thin, conducting layers, or lessen the contrasts"
                self._notes.warn(f"{text}; {remedy}", f"loud {name}")
            elif share > wanted:
                self._notes.remark(text, f"noise {name}")
