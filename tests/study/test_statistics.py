import numpy as np
import pytest
from scipy import stats
from support import CASES

import thm3d
from thm3d.study.inputs import parse_inputs
from thm3d.study.sampling import spreads
from thm3d.study.statistics import importance, percentile

CASE = thm3d.Case.load(CASES / "doublet.yaml")
KEY = "materials.basement.permeability"


@pytest.mark.parametrize(
    ("text", "unit", "p10", "p50"),
    [
        ("[100 mD, 0.3 D]", "mD", 120, 200),
        ("{log-uniform: [1e-16, 1e-11]}", "", 10**-15.5, 10**-13.5),
        ("{triangular: [10 m, 10 m, 0.02 km]}", "m", 20 - 90**0.5, 20 - 50**0.5),
        ("{normal: {mean: 70 °C, sd: 5 K}}", "°C", 70 - 5 * 1.281552, 70),
        ("{normal: {p10: 60 degC, p90: 353.15 K}}", "degC", 60, 70),
        ("{normal: {mean: 0, sd: 2}, within: [0, 100]}", "", 2 * 0.125661, 2 * 0.674490),
        ("{lognormal: {median: 80 mD, factor: 3}}", "mD", 80 / 3**1.281552, 80),
        ("{LogNormal: {P10: 20 mD, P90: 0.5 D}}", "mD", 20, 100),
    ],
)
def test_distributions_have_their_quantiles(text, unit, p10, p50):
    (own,) = parse_inputs([f"{KEY}={text}"], "--sample", CASE)
    assert own.unit == unit
    assert own.at(np.array([0.1, 0.5])) == pytest.approx([p10, p50], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{KEY}=[50, 200 mD]", "give the first number its unit too"),
        (f"{KEY}=[50 mD, 2 bar]", "a unit like mD"),
        (f"{KEY}=[5 l/s, 9 kg/s]", "a unit like l/s"),
        (f"{KEY}=[1, 2, 3]", "write uniform: [LOW, HIGH]"),
        (f"{KEY}=[2*x, 3]", "is not a number"),
        (f"{KEY}={{normal: [0.1, 0.3]}}", "{mean: M, sd: S}"),
        (f"{KEY}={{lognormal: {{p10: 300, p90: 50}}}}", "p10 is the low value"),
        (f"{KEY}={{loguniform: [0, 1]}}", "above zero"),
        (f"{KEY}={{lognormel: [0, 1]}}", 'did you mean "lognormal"'),
        ("materials.reservoir.permeability=[1 mD, 2 mD]", "name constants.k"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(thm3d.InputError) as caught:
        parse_inputs([text], "--sample", CASE)
    assert words in str(caught.value)


def test_intervals_hold_the_true_percentile_although_the_highest_samples_fail():
    rng, true = np.random.default_rng(1), stats.expon.ppf(0.5)
    whole, biased = [], []
    for values in rng.exponential(size=(150, 60)):
        whole.append(percentile(values, values < 0, 0.5))
        biased.append(percentile(np.where(values > 1.2, np.nan, values), values < 0, 0.5))
    assert np.mean([own.value for own in whole]) == pytest.approx(true, rel=0.05)
    assert np.mean([own.value for own in biased]) < 0.75 * true
    assert np.median([own.high - own.low for own in whole]) < 0.6  # in theory 3.92 / √60
    for found in (whole, biased):
        assert np.mean([own.low < true < own.high for own in found]) > 0.92


def test_what_did_not_happen_within_the_run_counts_as_late():
    times = np.arange(0.5, 50)
    outcomes = [{"answers": [["t", "t", "year", t if t < 30 else None]], "end": 30} for t in times]
    (own,) = spreads(-times[:, None], outcomes)
    low, middle, high = own.percentiles
    assert [(p.value, p.at_least) for p in own.percentiles] == [(5, False), (25, False), (30, True)]
    assert (high.low, high.high, middle.high) == (30, np.inf, np.inf) and low.high < 12
    assert own.importance.coefficients[0] < -0.95


def test_importance_finds_the_shares_of_variance_and_admits_what_it_misses():
    x, none = np.random.default_rng(2).normal(size=(2000, 3)), np.zeros(2000, bool)
    found = importance(x, np.exp(3 * x[:, 0] - 4 * x[:, 2]), none)
    spearman = 6 / np.pi * np.arcsin(np.array([0.6, 0, -0.8]) / 2)
    assert found.coefficients == pytest.approx(spearman, abs=0.03)
    assert found.clear == [2, 0] and found.explained > 0.9
    assert importance(x, x[:, 0] * x[:, 1], none).explained < 0.02
    assert importance(x, np.full(2000, 3.0), none) is None
