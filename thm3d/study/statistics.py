"""What a few samples say of an answer: its percentiles, and which inputs matter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from thm3d.arrays import Bools, Floats

CONFIDENCE = 0.95
_CONSTANT = 1e-9  # of its size: an answer that varies by less does not vary


@dataclass(frozen=True)
class Percentile:
    value: float
    at_least: bool  # the value is only a lower bound
    low: float  # of the confidence interval; infinite where the samples set no bound
    high: float


def percentile(values: Floats, censored: Bools, share: float) -> Percentile:
    """`values` are NaN where a sample failed, and lower bounds where they are `censored`.

    The interval is from order statistics, and holds whatever the failed samples would have given.
    """
    known, most = ~np.isnan(values), np.where(censored, np.inf, values)
    value, raised = (
        float(np.quantile(own[known], share, method="hazen"))
        for own in (values, np.where(censored, 2 * np.abs(values[known]).max() + 1, values))
    )
    count, tail = len(values), (1 - CONFIDENCE) / 2
    below, above = (int(stats.binom.ppf(own, count, share)) for own in (tail, 1 - tail))
    low = np.append(-np.inf, np.sort(np.where(known, values, -np.inf)))[below]
    high = np.append(np.sort(np.where(known, most, np.inf)), np.inf)[above]
    return Percentile(value, raised > value, float(low), float(high))


@dataclass(frozen=True)
class Importance:
    coefficients: Floats  # of the regression of standardised ranks; a square is about a share
    margins: Floats  # half the width of their confidence intervals
    explained: float  # the share of the ranks' variance, adjusted for the number of inputs

    @property
    def clear(self) -> list[int]:
        """The inputs whose effect stands out from chance, the strongest first."""
        sizes = np.abs(self.coefficients)
        return [int(i) for i in np.argsort(-sizes) if sizes[i] > max(self.margins[i], 0.1)]


def varies(values: Floats, censored: Bools) -> bool:
    known = ~np.isnan(values)
    return bool(
        len(set(censored[known].tolist())) > 1
        or np.ptp(values[known]) > _CONSTANT * np.abs(values[known]).max()
    )


def importance(inputs: Floats, values: Floats, censored: Bools) -> Importance | None:
    """None for an answer that does not vary, or too few samples. Censored ones share the top rank."""
    known = ~np.isnan(values)
    count = int(known.sum())
    freedom = count - inputs.shape[1] - 1
    if freedom < 3 or not varies(values, censored) or censored[known].all():
        return None
    ranks = stats.rankdata(
        np.column_stack([inputs, np.where(censored, np.inf, values)])[known], axis=0
    )
    x, y = np.split(stats.zscore(ranks, axis=0), [-1], axis=1)
    inverse = np.linalg.pinv(x)
    coefficients = inverse @ y[:, 0]
    variance = float(np.sum((y[:, 0] - x @ coefficients) ** 2)) / freedom
    spread = stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * math.sqrt(variance)
    explained = max(0.0, 1 - variance * (count - 1) / count)
    return Importance(coefficients, spread * np.linalg.norm(inverse, axis=1), explained)
