import numpy as np
import pytest
from scipy.integrate import trapezoid

from geocov.core.estimators.empirical import LagOptions, gridded_lags, hall, scattered_lags

KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "rational-quadratic": lambda u: 1 / (1 + u**2),
}


def double_sum(places, values, lags, bandwidth, kernel="gaussian"):
    products = np.outer(values - values.mean(), values - values.mean())
    separations = places[:, None] - places
    return np.array([np.average(products, weights=KERNELS[kernel]((lag - separations) / bandwidth)) for lag in lags])


@pytest.mark.parametrize("kernel", KERNELS)
def test_equals_the_double_sum(rng, sample_of, kernel):
    places = 30 * rng.random(150)
    values = np.sin(places) + rng.normal(size=150) / 2
    estimate = scattered_lags(sample_of(places, values), LagOptions("hall", smoothing=0.5, smoothing_kernel=kernel))
    np.testing.assert_allclose(estimate.values, double_sum(places, values, estimate.lags, 0.5, kernel), atol=2e-4)


def test_truncated_form_follows_its_four_steps(rng, sample_of):
    places = 30 * rng.random(100)
    values = np.sin(places / 2) + rng.normal(size=100) / 2
    options = LagOptions("hall-truncated", smoothing=0.3, truncate_from=1.5, truncate_to=2)
    estimate = scattered_lags(sample_of(places, values), options)
    t, theta = np.linspace(0, 2, 201), np.linspace(0, 12, 2000)
    truncated = double_sum(places, values, np.minimum(t, 1.5), 0.3) * np.minimum((2 - t) / 0.5, 1)
    spectrum = 2 * trapezoid(np.cos(np.outer(theta, t)) * truncated, t)
    cut = np.flatnonzero(spectrum < 0)[0]
    expected = trapezoid(np.cos(np.outer(estimate.lags, theta[:cut])) * spectrum[:cut], theta[:cut]) / np.pi
    np.testing.assert_allclose(estimate.values, expected, atol=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_transform_of_a_gaussian(dimension):
    distances, frequencies = hall._nodes(6, 0.3)
    spectrum = hall._transform(np.exp(-(distances**2)), distances, frequencies, dimension)
    np.testing.assert_allclose(spectrum, np.pi ** (dimension / 2) * np.exp(-(frequencies**2) / 4), atol=1e-3)


@pytest.mark.parametrize("estimator", ["hall", "hall-positive", "hall-truncated"])
def test_corrected_forms_are_positive_definite_in_the_plane(rng, estimator):
    # Every distance within a 7 x 7 block of cells gets a lag of its own.
    block = np.indices((7, 7)).reshape(2, -1).T
    squares = ((block[:, None] - block) ** 2).sum(axis=2)
    options = LagOptions(estimator, lags=np.sqrt(np.arange(73) + 0.5), smoothing=0.2)
    lowest = []
    for _ in range(5):
        estimate = gridded_lags(rng.standard_t(2, size=(9, 9)).cumsum(axis=0), (1, 1), options)
        matrix = np.interp(squares, np.r_[0, estimate.lags**2], np.r_[1, estimate.correlation()])
        lowest.append(np.linalg.eigvalsh(matrix)[0])
    assert (min(lowest) > -1e-9) == (estimator != "hall")


def test_positive_form_leaves_a_valid_estimate_nearly_alone(field):
    raster = field(200, 4)
    plain, positive = (
        gridded_lags(raster, (1, 1), LagOptions(name, max_lag=15, direction=0)) for name in ("hall", "hall-positive")
    )
    np.testing.assert_allclose(positive.values, plain.values, atol=0.02)


def test_an_early_cut_is_reported(notes):
    series = np.sin(np.arange(400) / 2) + np.arange(400) / 400
    gridded_lags(series[None], (1, 1), LagOptions("hall-truncated", lags=100, truncate_from=90, truncate_to=100))
    assert "keeps only" in notes[0]


def test_an_inflated_variance_is_reported(rng, sample_of, notes):
    sample = sample_of(rng.random((100, 2)), rng.normal(size=100))
    estimate = scattered_lags(sample, LagOptions("hall-positive", smoothing=0.002))
    assert f"raised the variance by {estimate.variance / sample.values.var() - 1:.0%}" in notes[0]
