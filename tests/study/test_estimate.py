import numpy as np
import pytest
from scipy import signal

from thm3d.study.estimate import differences, estimate, groups

TIMES, TRUE = np.linspace(0.05, 2, 80), np.array([0.4, 0.7])


def decay(x):
    return (1 + 2 * x[0]) * np.exp(-(0.5 + 2 * x[1]) * TIMES)


def fitted(model, *curves, start=(0.5, 0.5)):
    """Each curve has a unit of its own."""
    parts = groups([(str(i), own) for i, own in enumerate(curves)], len(start))

    def residuals(points):
        return [model(x) - np.concatenate(curves) for x in points]

    return estimate(lambda _: residuals, np.array(start), np.full(len(start), 0.01), parts)


def errors(rng, rho, size=0.02):
    innovations = size * np.sqrt(1 - rho**2) * rng.normal(size=len(TIMES) + 200)
    return signal.lfilter([1], [1, -rho], innovations)[200:]


@pytest.mark.parametrize("rho", [0, 0.8])
def test_intervals_cover_the_truth_and_are_not_needlessly_wide(rho):
    rng = np.random.default_rng(3)
    found = [fitted(decay, decay(TRUE) + errors(rng, rho)) for _ in range(40)]
    assert all(own.converged for own in found)
    assert np.mean([np.abs(own.point - TRUE) < own.margins for own in found]) >= 0.875
    slopes = np.column_stack([(decay(TRUE + h) - decay(TRUE)) / 1e-7 for h in 1e-7 * np.eye(2)])
    inverse, rows = np.linalg.pinv(slopes), np.arange(len(TIMES))
    covariance = 0.02**2 * inverse @ rho ** np.abs(rows - rows[:, None]) @ inverse.T
    deviations = np.sqrt(np.diag(covariance))
    margins = np.median([own.margins for own in found], axis=0)
    # Correlated errors are worth nine independent ones, which say little of their own size.
    assert np.all(np.abs(margins / (1.96 * deviations) - 1 - 0.6 * bool(rho)) < 0.3 + 0.3 * rho)
    correlation = np.median([own.correlations[0, 1] for own in found])
    assert correlation == pytest.approx(covariance[0, 1] / deviations.prod(), abs=0.1)


def test_the_better_gauge_decides_whatever_its_unit():
    rng = np.random.default_rng(4)
    fine, rough = (decay(TRUE) + errors(rng, 0, size) for size in (0.002, 0.2))
    both = fitted(lambda x: np.append(decay(x), 1e6 * decay(x)), fine, 1e6 * rough)
    alone = fitted(decay, fine)
    assert np.all(np.abs(both.point - alone.point) < 0.2 * alone.margins)
    assert both.margins == pytest.approx(alone.margins, rel=0.1)


def test_inputs_that_act_as_a_product_or_not_at_all_have_no_interval():
    def model(x):
        return decay([(1 + x[0]) * np.exp(x[1]) / 6, x[2]])

    measured = decay(TRUE) + errors(np.random.default_rng(5), 0)
    found, plain = fitted(model, measured, start=[0.5] * 4), fitted(decay, measured)
    assert found.converged and np.isinf(found.margins).tolist() == [True, True, False, True]
    assert found.margins[2] == pytest.approx(plain.margins[1], rel=0.1)


def test_a_bound_and_a_wall_of_failures_are_not_taken_for_the_best_fit():
    noise = errors(np.random.default_rng(6), 0)
    found = fitted(decay, decay([0.4, 1.2]) + noise)
    assert found.converged and found.at_bound.tolist() == [False, True]
    found = fitted(lambda x: decay(x) * (np.nan if x[1] > 0.6 else 1), decay(TRUE) + noise)
    assert not found.converged


def test_differences_stay_within_the_ranges():
    def model(points):
        assert np.min(points) >= 0 and np.max(points) <= 1
        return [3 * x**2 + x for x in points]

    point = np.array([0, 0.3, 0.999])
    found = differences(model, point, model([point])[0], np.full(3, 0.01))
    assert found == pytest.approx(np.diag(6 * point + 1))
