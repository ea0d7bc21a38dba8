"""Least squares for a model that is slow, slightly noisy and may fail. It knows nothing of cases.

Each input runs from 0 to 1 over its range.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from thm3d.arrays import Bools, Floats, Ints
from thm3d.errors import ConvergenceError
from thm3d.study import noise
from thm3d.study.statistics import CONFIDENCE

# From some points to the residuals at each: NaN if it failed. The points may be run side by side.
Model = Callable[[list[Floats]], list[Floats]]
_ROUNDS, _TRIALS = 5, 30  # of weights, and the trial points in each
_FEW = 8  # rows, beyond the number of inputs, below which a curve cannot show its own errors
_DEPENDENT = 1e-3  # differences cannot tell columns apart that are closer than this
_AT_BOUND, _CLOSE = 2e-3, 3e-4
_DRAWS = 10_000


@dataclass(frozen=True)
class Group:
    """Rows that share one size of error."""

    rows: Ints
    scale: float  # of the measurements, for the first weights
    series: bool  # the rows follow each other in time


@dataclass(frozen=True)
class Estimate:
    point: Floats
    margins: Floats  # half the width of the confidence intervals; infinite if there is none
    correlations: Floats
    at_bound: Bools
    converged: bool
    widening: float  # the most by which correlated errors have widened an interval
    doubtful: bool  # some rows are too few to show the size of their errors


def groups(curves: list[tuple[str, Floats]], inputs: int) -> list[Group]:
    """From each curve's unit and measurements. Short curves in one unit are taken together."""
    ends, found = np.cumsum([0, *(len(values) for _, values in curves)]), dict[object, list[int]]()
    for i, (unit, values) in enumerate(curves):
        found.setdefault(i if len(values) >= inputs + _FEW else unit, []).extend(
            range(ends[i], ends[i + 1])
        )
    measured = np.concatenate([values for _, values in curves])

    def scale(values: Floats) -> float:
        size = float(np.abs(values).max())
        return float(values.std()) if np.ptp(values) > 1e-9 * size else 0.01 * size or 1.0

    return [
        Group(np.array(rows), scale(measured[rows]), isinstance(key, int))
        for key, rows in found.items()
        if rows
    ]


def differences(model: Model, point: Floats, base: Floats, steps: Floats) -> Floats:
    """The Jacobian, to second order, from long steps that stay within the ranges."""
    offsets = [
        (h, 2 * h) if x < h else (-h, -2 * h) if x > 1 - h else (h, -h)
        for x, h in zip(point, steps, strict=True)
    ]
    axes = np.eye(len(point))
    found = model([point + h * axes[i] for i, pair in enumerate(offsets) for h in pair])
    columns = []
    for i, (a, b) in enumerate(offsets):
        first, second = (found[2 * i] - base) / a, (found[2 * i + 1] - base) / b
        options = (b * first - a * second) / (b - a), first, second
        if (column := next((own for own in options if np.isfinite(own).all()), None)) is None:
            raise ConvergenceError(
                "the fit cannot go on, as the runs next to its last point failed"
            )
        columns.append(column)
    return np.column_stack(columns)


def estimate(
    model_near: Callable[[Floats], Model], start: Floats, steps: Floats, parts: list[Group]
) -> Estimate:
    """`model_near` gives a model that is smooth, and accurate near a point.

    Each round weights the groups by the errors that the last one left.
    """
    weights = np.zeros(sum(len(own.rows) for own in parts))
    for own in parts:
        weights[own.rows] = 1 / own.scale
    model = model_near(start)
    point = _descend(model, start, steps, weights)
    model = model_near(point)
    for done in itertools.count(1):
        (residuals,) = model([point])
        if not np.isfinite(residuals).all():
            raise ConvergenceError("the fit cannot go on, as the run at its last point failed")
        jacobian = differences(model, point, residuals, steps)
        weights = _reweighted(residuals, jacobian, weights, parts)
        found = _judged(point, residuals, jacobian, weights, parts)
        if found.converged or done == _ROUNDS:
            break
        point = _descend(model, point, steps, weights)
    return found


def _descend(model: Model, start: Floats, steps: Floats, weights: Floats) -> Floats:
    """SciPy sizes its first step, and its test for the last, by the point; so that is moved by 1."""

    def residuals(x: Floats) -> Floats:
        return model([x - 1])[0]

    if not np.isfinite(residuals(first := 1 + np.clip(start, 1e-6, 1 - 1e-6))).all():
        raise ConvergenceError("the fit cannot go on, as the run at its last point failed")
    found = least_squares(
        lambda x: weights * residuals(x),
        first,
        lambda x: weights[:, None] * differences(model, x - 1, residuals(x), steps),
        bounds=(1, 2),
        xtol=_CLOSE / 2,
        ftol=0.01 / len(weights),  # a change in χ² that does not matter
        gtol=1e-13,
        max_nfev=_TRIALS,
    )
    return np.asarray(found.x - 1)


def _inverse(jacobian: Floats) -> tuple[Floats, Bools]:
    """Of JᵀJ, as far as it has one; and the inputs that others can stand in for."""
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes = np.where(sizes > 1e-6 * sizes.max(initial=0), sizes, np.inf)
    scaled = jacobian / sizes
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    seen = values > _DEPENDENT**2
    inverse = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T
    return inverse / np.outer(sizes, sizes), np.linalg.norm(vectors[:, ~seen], axis=1) > 0.01


def _variances(
    residuals: Floats, jacobian: Floats, weights: Floats, parts: list[Group]
) -> list[tuple[float, float]]:
    """Each group's mean square error, and the degrees of freedom that the fit has left it."""
    weighted = weights[:, None] * jacobian
    leverages = np.sum(weighted @ _inverse(weighted)[0] * weighted, axis=1)
    freedoms = [float(np.sum(1 - leverages[own.rows])) for own in parts]
    return [
        (float(np.sum(residuals[own.rows] ** 2)) / max(freedom, 1e-9), freedom)
        for own, freedom in zip(parts, freedoms, strict=True)
    ]


def _reweighted(residuals: Floats, jacobian: Floats, weights: Floats, parts: list[Group]) -> Floats:
    """A logger's many rows count for as many as are independent."""
    found, variances = weights.copy(), _variances(residuals, jacobian, weights, parts)
    for own, (variance, freedom) in zip(parts, variances, strict=True):
        if len(parts) > 1 and freedom >= 2:
            rho = max(0.0, _neighbour_correlation(residuals[own.rows])) * own.series
            variance *= min((1 + rho) / (1 - rho), len(own.rows))
            found[own.rows] = 1 / max(variance**0.5, 1e-4 * own.scale)
    return found


def _neighbour_correlation(residuals: Floats) -> float:
    return float(residuals[1:] @ residuals[:-1]) / max(float(residuals @ residuals), 1e-300)


def _judged(
    point: Floats, residuals: Floats, jacobian: Floats, weights: Floats, parts: list[Group]
) -> Estimate:
    weighted, errors = weights[:, None] * jacobian, weights * residuals
    inverse, dependent = _inverse(weighted)
    rng, doubtful = np.random.default_rng(0), False
    scores = np.zeros((2, _DRAWS, len(point)))  # with correlated errors, and without
    for own, (variance, freedom) in zip(
        parts, _variances(residuals, jacobian, weights, parts), strict=True
    ):
        if freedom < 0.9:
            variance, freedom, doubtful = max(variance, own.scale**2), 1.0, True
        rows = own.rows
        plain = noise.independent(variance * weights[rows[0]] ** 2, freedom, weighted[rows])
        full = noise.correlated(errors[rows], weighted[rows]) if own.series else plain
        scores += [full.draws(_DRAWS, rng), plain.draws(_DRAWS, rng)]
    shifts = scores @ inverse
    margins, narrow = np.quantile(np.abs(shifts), CONFIDENCE, axis=1)
    # The draws have long tails, so their correlation is taken from the signs alone.
    signs = np.sign(shifts[0])
    correlations = np.sin(np.pi / 2 * signs.T @ signs / _DRAWS)
    correlations[dependent], correlations[:, dependent] = np.nan, np.nan
    # The optimiser also stops where runs fail or are noisy. So see what step is still to be made.
    slopes = weighted.T @ errors
    at_bound = np.where(slopes > 0, point < _AT_BOUND, point > 1 - _AT_BOUND) & (slopes != 0)
    free = ~at_bound
    left = _inverse(weighted[:, free])[0] @ slopes[free]
    converged = bool(
        np.all((np.abs(left) < np.maximum(0.1 * margins[free], _CLOSE)) | dependent[free])
    )
    widening = float(np.max(margins / np.maximum(narrow, 1e-300), where=~dependent, initial=1))
    margins[dependent] = np.inf
    return Estimate(point, margins, correlations, at_bound, converged, widening, doubtful)
