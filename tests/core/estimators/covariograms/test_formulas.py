"""Each piece against something independent: quadrature, a direct sum, a dense solve or a known truth."""

import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, special
from scipy.spatial.distance import cdist, pdist

from geocov.core.estimators.empirical import LAG_ESTIMATORS
from geocov.core.estimators.least_squares import pooled_lags as pooling
from geocov.core.estimators.least_squares.bspline import spline_basis
from geocov.core.estimators.least_squares.pooled_lags import Lags, pooled_lags
from geocov.core.estimators.least_squares.spectral import cross_validation_score, roughness_root
from geocov.core.estimators.least_squares.weighted_fit import Origin, solve
from geocov.core.estimators.methods import estimate, estimate_sample
from geocov.core.gp.covariograms.bessel_mixture import bessel_basis
from geocov.core.gp.covariograms.power import Power
from geocov.core.gp.solvers.krige import krige


def grid(side):
    return np.indices((side, side), dtype=float).reshape(2, -1).T


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_bessel_basis_is_schoenbergs(dimension):
    x, order = np.linspace(0.1, 30, 50), dimension / 2 - 1
    expected = (2 / x) ** order * special.gamma(dimension / 2) * special.jv(order, x)
    np.testing.assert_allclose(bessel_basis(x / 2, np.array([2.0]), dimension)[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize(("knots", "order"), [(0, 1), (2, 3), (12, 4)])
def test_spline_basis_equals_its_integral(knots, order):
    edges = np.linspace(0, 1, knots + 2)
    splines = interpolate.BSpline(np.r_[[0] * (order - 1), edges, [1] * (order - 1)], np.eye(knots + order), order - 1)
    distances = np.array([0, 0.3, 1, 4, 15])
    integrals = integrate.quad_vec(lambda t: np.outer(t**distances**2, splines(t)), 0, 1, points=edges, epsrel=1e-11)[0]
    np.testing.assert_allclose(spline_basis(distances, knots, order), integrals / integrals[0], atol=1e-9)


def test_roughness_is_that_of_the_natural_spline():
    values = np.random.default_rng(0).random(9)
    spline = interpolate.CubicSpline(np.arange(9), values, bc_type="natural")
    expected = integrate.quad(lambda w: spline(w, 2) ** 2, 0, 8, points=np.arange(9))[0]
    assert np.sum((roughness_root(9) @ values) ** 2) == pytest.approx(expected)


def test_cross_validation_is_equation_15():
    generator = np.random.default_rng(0)
    distances, pairs = np.linspace(0.2, 10, 40), generator.integers(20, 90, 40)
    lags = Lags(distances, 1.2 - np.exp(-distances) + 0.03 * generator.normal(size=40), pairs)
    basis, root = bessel_basis(distances, np.arange(1, 13) * 0.4, 2), 0.05 * roughness_root(12)
    solution = solve(lags, basis, pairs, Origin(True), root)
    free = np.r_[solution.coefficients, solution.nugget] > 0
    design, weights = np.column_stack([1 - basis, np.ones(40)])[:, free], np.diag(pairs / pairs.sum())
    penalty = np.pad(root.T @ root, (0, 1))[np.ix_(free, free)]

    def hat(penalty):
        return design @ np.linalg.pinv(design.T @ weights @ design + penalty) @ design.T @ weights

    misfit = (lags.semivariances - hat(penalty) @ lags.semivariances) / lags.semivariances.max()
    expected = misfit @ weights @ misfit / (1 - np.trace(weights @ hat(penalty)) / np.trace(weights @ hat(0))) ** 2
    assert cross_validation_score(lags, basis, pairs, True, root) == pytest.approx(expected, rel=1e-6)


def test_spectrum_finds_a_periodicity_and_integrates_to_the_variance(field, sample_of):
    sample = sample_of(*field(100, lambda h: special.j0(20 * h), replicates=50))
    fitted = estimate_sample(sample, "spectral", True)
    frequencies, density = fitted.spectrum()
    assert frequencies[density.argmax()] == pytest.approx(20, abs=2)
    fine, density = fitted.spectrum(np.linspace(0, 2 * fitted.cutoff, 5000))
    assert density.min() == 0
    assert density.sum() * fine[1] == pytest.approx(fitted.variance, rel=0.03)


@pytest.mark.parametrize("side", [12, 33], ids=["pair by pair", "by FFT"])
def test_equal_lags_are_pooled_on_a_grid(side, sample_of):
    points, values = grid(side), np.random.default_rng(0).normal(size=side**2)
    lags = pooled_lags(sample_of(points, values), 8.0, 200)
    distances, halves = pdist(points), pdist(values[:, None], "sqeuclidean") / 2
    for index, distance in enumerate(np.sqrt([1, 2, 4, 5, 8, 9])):
        own = np.isclose(distances, distance)
        assert (lags.distances[index], lags.pairs[index]) == pytest.approx((distance, own.sum()))
        assert lags.semivariances[index] == pytest.approx(halves[own].mean())


def test_sampled_lags_match_all_pairs_in_any_order(monkeypatch, field, sample_of, notes):
    points, values = field(900, replicates=20)
    whole = pooled_lags(sample_of(points, values), 0.7, 10)
    monkeypatch.setattr(pooling, "_PLACES_FOR_SHORT_LAGS", 700)
    monkeypatch.setattr(pooling, "_PLACES_FOR_LONG_LAGS", 400)
    sampled, reversed_ = (pooled_lags(sample_of(points[::way], values[::way]), 0.7, 10) for way in (1, -1))
    np.testing.assert_allclose(sampled.semivariances, reversed_.semivariances)
    # The first lag joins only nine pairs of places.
    np.testing.assert_allclose(sampled.semivariances[1:], whole.semivariances[1:], rtol=0.05)
    np.testing.assert_allclose(sampled.pairs[1:], whole.pairs[1:], rtol=0.1)
    assert any("400 of the 900 places" in text for text in notes)


def test_family_fit_equals_a_general_minimiser(field, sample_of):
    sample = sample_of(*field(150, nugget=0.4, replicates=10))
    lags = pooled_lags(sample, 0.6, 40)

    def model(h, variance, scale, nugget):
        return nugget + variance * (1 - np.exp(-h / scale))

    expected = optimize.curve_fit(model, lags.distances, lags.semivariances, [1, 0.2, 0.4], lags.pairs**-0.5)[0]
    fitted = estimate_sample(sample, "exponential", True, fitting="wls", weights="pairs", max_lag=0.6, safeguard=False)
    assert (fitted.variance, fitted.scale, fitted.nugget) == pytest.approx(expected, rel=1e-3)


def test_power_recovers_fractional_brownian_motion():
    generator = np.random.default_rng(0)
    points = generator.random((60, 2))
    distances, radii = cdist(points, points), np.linalg.norm(points, axis=1) ** 1.4
    root = np.linalg.cholesky(radii + radii[:, None] - distances**1.4 + 0.02 * np.eye(60))
    fitted = estimate(distances, root @ generator.normal(size=(60, 500)), "power")
    assert fitted.exponent == pytest.approx(1.4, abs=0.1)
    assert (fitted.nugget, fitted.variogram(0.5)) == pytest.approx((0.02, 0.02 + 0.5**1.4), rel=0.15)


@pytest.mark.parametrize("exponent", [0.3, 1.0, 1.8])
def test_power_kriges_like_the_variogram_equations(exponent, field):
    points, values = field(40)
    targets = np.random.default_rng(1).uniform(-0.5, 1.5, (20, 2))

    def variogram(h):
        return np.where(h > 0, 0.05 + 2 * (h / 1.4) ** exponent, 0)

    system = np.block([[variogram(cdist(points, points)), np.ones((40, 1))], [np.ones(40), 0]])
    sides = np.vstack([variogram(cdist(points, targets)), np.ones(20)])
    weights = np.linalg.solve(system, sides)
    prediction, variance = krige(Power(2, 1.4, exponent, 0.05), points, values[:, 0], targets)
    np.testing.assert_allclose(prediction, values[:, 0] @ weights[:40], atol=5e-3)
    np.testing.assert_allclose(variance, (weights * sides).sum(axis=0), rtol=1e-2)


@pytest.mark.parametrize(
    "estimator",
    [
        *(name for name in LAG_ESTIMATORS if name != "kernel-anisotropic"),
        {"estimator": "kernel-anisotropic", "direction": 0},
        {"estimator": "classical", "correction": "kernel"},
    ],
    ids=str,
)
def test_shapiro_botha_fits_through_any_lag_estimate(estimator, sample_of):
    points = grid(14)
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 1.2))
    sample = sample_of(points, root @ np.random.default_rng(0).normal(size=(196, 8)))
    fitted = estimate_sample(sample, "shapiro-botha", True, estimator=estimator, valid_in=2, lags=12, max_lag=5)
    np.testing.assert_allclose(fitted.variogram([1, 2, 4]), 1 - np.exp(-np.array([1, 2, 4]) / 1.2), atol=0.2)


def test_shapiro_botha_through_qn_withstands_outliers(field, sample_of):
    points, values = field(200, replicates=3)
    values[:4] += 40
    plain, robust = (
        estimate_sample(sample_of(points, values), "shapiro-botha", True, estimator=name, lags=12).variogram(0.4)
        for name in ("matheron", "qn")
    )
    assert plain > 10
    assert robust == pytest.approx(1.1 - np.exp(-2), rel=0.4)
