"""García-Soidán et al.: the kernel variogram, its bandwidths and the reweighted fit, each against its formula."""

import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.spatial.distance import cdist, pdist

from geocov.core.estimators.empirical.nadaraya_watson import second_moment
from geocov.core.estimators.least_squares import kernel as method
from geocov.core.estimators.least_squares.kernel import (
    FieldVariance,
    Pilot,
    guarded_bandwidths,
    published_bandwidths,
    smooth,
)
from geocov.core.estimators.least_squares.pooled_lags import Lags, pooled_lags
from geocov.core.estimators.least_squares.weighted_fit import Origin
from geocov.core.estimators.methods import estimate_sample


def test_kernel_estimate_equals_the_sum_over_pairs(field, sample_of):
    points, values = field(120)
    at, width = np.array([0.03, 0.1, 0.3, 0.6]), 0.08
    kernel = np.maximum(1 - ((at[:, None] - pdist(points)) / width) ** 2, 0)
    expected = kernel @ pdist(values, "sqeuclidean") / (2 * kernel.sum(axis=1))
    lags = pooled_lags(sample_of(points, values), 1.5, 400)
    np.testing.assert_allclose(smooth(lags, at, np.full(4, width), "none")[0], expected, rtol=1e-2)


def test_boundary_kernel_is_equation_11_for_evenly_spread_pairs():
    distances = (np.arange(20_000) + 0.5) / 10_000
    lags = Lags(distances, 1 - np.exp(-3 * distances), np.ones(20_000))
    for q in (0.1, 0.5, 0.9):
        z = q - distances[distances < q + 1]
        epanechnikov, ratio = 1 - z**2, 3 * (1 - q) / (4 - 2 * q)
        kernel = (epanechnikov / epanechnikov.sum() - ratio / len(z)) / (1 - ratio)
        expected = kernel @ lags.semivariances[: len(z)]
        assert smooth(lags, np.array([q]), np.ones(1), "pairs")[0][0] == pytest.approx(expected, rel=1e-5)


def test_boundary_kernel_removes_first_order_bias_in_the_plane():
    distances = np.linspace(0.001, 3, 3000)
    lags, at = Lags(distances, distances, distances), np.array([0.5])
    assert smooth(lags, at, np.ones(1), "none")[0][0] > 0.75
    assert smooth(lags, at, np.ones(1), "pairs")[0][0] == pytest.approx(0.5, abs=1e-6)


def test_field_variance_matches_simulation(sample_of):
    def covariance(h):
        return np.exp(-((h / 0.15) ** 2))

    # A grid, as scattered places add a variance of their own.
    points = np.indices((30, 30)).reshape(2, -1).T / 30
    distances = cdist(points, points)
    root = np.linalg.cholesky(covariance(distances) + 1e-8 * np.eye(900))
    values = root @ np.random.default_rng(0).normal(size=(900, 1000))
    first, second = np.nonzero(np.triu(np.abs(distances - 0.1) < 0.007))
    simulated = np.var(((values[first] - values[second]) ** 2).mean(axis=0) / 2)
    lags = pooled_lags(sample_of(points, values[:, 0]), 1.5, 400)
    assert FieldVariance(lags, np.array([0.1]), 2, 1)(covariance)[0] == pytest.approx(simulated, rel=0.25)


def printed_kernel(q):
    """H_q from the Epanechnikov and quartic kernels, by quadrature."""
    kernels = (lambda z: 0.75 * (1 - z**2), lambda z: 15 / 16 * (1 - z**2) ** 2)
    (k0, k1), (l0, l1) = ([integrate.quad(lambda z, i=i, f=f: z**i * f(z), -1, q)[0] for i in (0, 1)] for f in kernels)
    r = k1 * l0 / (k0 * l1)
    return lambda z: (kernels[0](z) / k0 - r * kernels[1](z) / l0) / (1 - r)


@pytest.mark.parametrize("q", [0.3, 0.6, 0.95])
def test_published_boundary_kernel_and_its_second_moment(q):
    distances = np.linspace(0.001, 3, 500)
    lags, kernel = Lags(distances, 1 - np.exp(-distances), distances), printed_kernel(q)
    weights = kernel(q - distances) * lags.pairs * (distances < q + 1)
    expected = np.average(lags.semivariances, weights=weights)
    assert smooth(lags, np.array([q]), np.ones(1), "published")[0][0] == pytest.approx(expected)
    assert second_moment(np.array(q)) == pytest.approx(integrate.quad(lambda z: z**2 * kernel(z), -1, q)[0])


@pytest.mark.parametrize("local", [True, False])
def test_both_rules_follow_the_curvature_but_only_ours_is_capped(local):
    distances, at = np.linspace(0.01, 3, 300), np.array([0.5, 1.0, 1.5])
    lags = Lags(distances, distances, np.full(300, 1e9))
    bias = (0.2 * 6 * at) ** 2
    for variance, capped in ((0.01, False), (100, True)):
        pilot = Pilot.of_model(lambda h: h**3, at, np.full(3, variance))
        expected = (variance / (bias if local else bias.mean())) ** 0.25
        np.testing.assert_allclose(published_bandwidths(lags, at, pilot, local, False), expected, rtol=0.01)
        cap = at if local else 0.75
        np.testing.assert_allclose(
            guarded_bandwidths(lags, at, pilot, local, 0.1), cap if capped else expected, rtol=1e-6
        )


def test_published_rule_takes_the_boundary_kernels_moment_near_zero():
    lags, at = Lags(np.array([3.0]), np.ones(1), np.ones(1)), np.array([0.1])
    width = published_bandwidths(lags, at, Pilot(at, np.ones(1), np.full(1, 0.01)), True, True)[0]
    moment = integrate.quad(lambda z: z**2 * printed_kernel(0.1 / width)(z), -1, 0.1 / width)[0]
    assert abs(moment) * width**2 == pytest.approx(0.1, rel=0.03)


def test_a_later_stage_reads_the_curvature_off_the_estimate():
    distances, at = np.linspace(0.001, 3, 3000), np.linspace(0.5, 1.5, 5)
    lags = Lags(distances, distances**3, np.full(3000, 100))
    field_variance = FieldVariance(lags, at, 2, 1)
    pilot = Pilot.of_estimate(lags, at, np.full(5, 0.1), field_variance)
    np.testing.assert_allclose(pilot.curvature, 6 * at, rtol=1e-3)


@pytest.fixture
def bandwidths_of(monkeypatch):
    """The distances at which a fit smooths, and its bandwidths there."""
    calls = []
    monkeypatch.setattr(method, "smooth", lambda *given: calls.append(given[1:3]) or smooth(*given))

    def fit(sample, **tuning):
        estimate_sample(sample, "kernel", True, valid_in=2, safeguard=False, **tuning)
        return calls[-1]

    return fit


@pytest.mark.parametrize("published", [False, True])
def test_the_fit_smooths_with_the_plug_in_bandwidth(published, bandwidths_of, field, sample_of):
    def truth(h):
        return np.exp(-h / 0.15)

    sample = sample_of(*field(100, truth, nugget=0, replicates=400))
    at, widths = bandwidths_of(sample, published=published)
    variance = FieldVariance(pooled_lags(sample, sample.extent, 400), at, 2, 400)(truth)
    expected = (variance / (0.2 * truth(at) / 0.15**2) ** 2) ** 0.25
    np.testing.assert_allclose(widths[15:], expected[15:], rtol=0.2)


def test_later_stages_forget_a_wrong_family(bandwidths_of, field, sample_of):
    sample = sample_of(*field(100, lambda h: np.sinc(h / 0.15), replicates=400))
    gaps = []
    for stages in (1, 3):
        right, wrong = (bandwidths_of(sample, pilot=pilot, stages=stages)[1] for pilot in ("wave", "exponential"))
        gaps.append(np.abs(np.log(wrong / right)).mean())
    assert gaps[1] < 0.7 * gaps[0]


def test_the_fit_is_weighted_by_the_variance_that_it_implies(field, sample_of):
    at, frequencies = np.linspace(0.02, 0.7, 40), np.array([3.0, 12.0])
    smoothed = Lags(at, 1 - np.exp(-at / 0.2), np.full(40, 1e4))
    field_variance = FieldVariance(pooled_lags(sample_of(*field(60)), 1.4, 400), at, 2, 1)
    fitted = method.fit_reweighted(smoothed, field_variance, frequencies, "infinity", Origin(False))
    design = 1 - np.exp(-(np.outer(at, frequencies) ** 2) / 4)
    roots = (field_variance(fitted.covariance) + 2e-4 * fitted.variogram(at) ** 2) ** -0.5
    weighted, equal = (optimize.nnls(design * w[:, None], smoothed.semivariances * w)[0] for w in (roots, roots**0))
    assert np.abs(fitted.weights - weighted).max() < 0.1 * np.abs(equal - weighted).max()
