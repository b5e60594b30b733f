import math

import numpy as np
import pytest

from geocov.core.estimators.empirical import LagOptions, gridded_lags, scattered, scattered_lags
from geocov.core.estimators.empirical.robust import ranked_difference, ranked_mean


@pytest.mark.parametrize("size", [2, 9, 150, 900])
@pytest.mark.parametrize("shape", ["normal", "rounded", "binary", "constant", "wild"])
def test_selection_equals_sorting_all_pairs(rng, size, shape):
    values = rng.normal(size=size)
    shapes = {"rounded": values.round(1), "binary": 1.0 * (values > 1), "constant": 0 * values, "wild": values**31}
    ordered = np.sort(shapes.get(shape, values))
    i, j = np.triu_indices(size, 1)
    differences, means = np.sort(ordered[j] - ordered[i]), np.sort(ordered[i] + ordered[j]) / 2
    for rank in [1, len(i), *rng.integers(1, len(i) + 1, 8)]:
        assert ranked_difference(ordered, rank) == differences[rank - 1]
        assert ranked_mean(ordered, rank) == means[rank - 1]


def test_selection_among_billions_of_pairs():
    size, gap = 200_000, 30_000
    closer = sum(size - step for step in range(1, gap))
    assert ranked_difference(np.arange(float(size)), closer) == gap - 1
    assert ranked_difference(np.arange(float(size)), closer + 1) == gap


def test_series_follow_the_papers_formulas(rng, sample_of):
    series, shuffled = rng.normal(size=61).cumsum(), rng.permutation(61)
    sample = sample_of(shuffled, series[shuffled])

    def qn(values, rank=None):
        gaps = np.sort(np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)])
        return 2.2191 * gaps[(rank or (len(gaps) + 2) // 4 + 1) - 1]

    def pn(values):
        means = (values[:, None] + values)[np.triu_indices(len(values), 1)] / 2
        return 1.048 * np.ptp(np.quantile(means, [0.25, 0.75], method="inverted_cdf"))

    formulas = {
        "qn": lambda plus, minus: qn(minus, math.comb(len(minus) // 2 + 1, 2)) ** 2 / 2,
        "qn-covariance": lambda plus, minus: (qn(plus) ** 2 - qn(minus) ** 2) / 4,
        "qn-correlation": lambda plus, minus: (qn(plus) ** 2 - qn(minus) ** 2) / (qn(plus) ** 2 + qn(minus) ** 2),
        "pn": lambda plus, minus: (pn(plus) ** 2 - pn(minus) ** 2) / 4,
    }
    for name, formula in formulas.items():
        expected = [formula(series[h:] + series[:-h], series[h:] - series[:-h]) for h in range(1, 7)]
        np.testing.assert_allclose(scattered_lags(sample, LagOptions(name, lags=6, max_lag=6)).values, expected)


def test_qn_withstands_outliers_that_ruin_matheron(rng, field):
    clean = field(50, 3)
    dirty = np.where(rng.random(clean.shape) < 0.03, 100, clean)

    def inflation(estimator):
        options = LagOptions(estimator, lags=4, max_lag=4)
        return gridded_lags(dirty, (1, 1), options).semivariance() / gridded_lags(clean, (1, 1), options).semivariance()

    assert inflation("matheron").min() > 100
    np.testing.assert_allclose(inflation("qn"), 1, atol=0.35)
    np.testing.assert_allclose(inflation("qn-correlation"), 1, atol=0.35)


@pytest.mark.parametrize("estimator", ["qn", "cressie-hawkins"])
def test_sampled_pairs_stay_near_the_full_answer(field, notes, estimator):
    raster = field(50, 3)
    whole = gridded_lags(raster, (1, 1), LagOptions(estimator, lags=2, max_lag=8))
    assert not notes
    sampled = gridded_lags(raster, (1, 1), LagOptions(estimator, lags=2, max_lag=8, max_pairs=20_000))
    assert "In 2 lags" in notes[0]
    assert (sampled.values != whole.values).all()
    np.testing.assert_allclose(sampled.values, whole.values, rtol=0.05)


def test_gathering_lags_in_several_passes_changes_nothing(rng, sample_of, monkeypatch):
    sample = sample_of(rng.random((120, 2)), rng.normal(size=(120, 20)))
    at_once = scattered_lags(sample, LagOptions("qn"))
    monkeypatch.setattr(scattered, "_HELD_PAIRS", 10_000)
    np.testing.assert_array_equal(scattered_lags(sample, LagOptions("qn")).values, at_once.values)


def test_ties_that_collapse_the_scale_are_reported(rng, notes):
    mostly_dry = np.maximum(rng.normal(size=(20, 20)) - 1.2, 0)
    np.testing.assert_allclose(gridded_lags(mostly_dry, (1, 1), LagOptions("qn")).values, 0, atol=1e-20)
    assert "robust scale is zero" in notes[0]
