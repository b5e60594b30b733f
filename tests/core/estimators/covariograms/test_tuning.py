"""The tuning that each method chooses for itself, against the rule that its paper gives."""

import numpy as np
import pytest
from scipy import optimize, special

from geocov.core.estimators.least_squares.bspline import spline_basis
from geocov.core.estimators.least_squares.pooled_lags import pooled_lags
from geocov.core.estimators.least_squares.spectral import roughness_root
from geocov.core.estimators.methods import estimate_sample


def huangs_estimate(lags, cutoff, count):
    """Equations 11 and 15 in the paper's own terms: the spectrum at the best of its 20 lambdas, and which that is."""
    step = cutoff / count
    w = step * np.arange(1, count + 1)
    design = np.column_stack([step * (1 - special.j0(np.outer(lags.distances, w))) * (1 + w**-2), lags.pairs**0])
    design, target = design * np.sqrt(lags.pairs)[:, None], 2 * lags.semivariances * np.sqrt(lags.pairs)
    root, fits = np.pad(roughness_root(count), ((0, 0), (0, 1))) / step**1.5, []
    for index, strength in enumerate(10 ** (6 * np.arange(20) / 19)):
        found = optimize.nnls(np.vstack([design, np.sqrt(strength) * root]), np.r_[target, np.zeros(count - 2)])[0]
        own, penalty = design[:, found > 0], strength * root[:, found > 0].T @ root[:, found > 0]
        hats = own @ np.linalg.solve(own.T @ own + penalty, own.T), own @ np.linalg.pinv(own, 1e-10)
        share = (lags.pairs @ np.diag(hats[0])) / (lags.pairs @ np.diag(hats[1]))
        fits.append((np.sum((target - design @ found) ** 2) / (1 - share) ** 2, index, found[:-1]))
    return min(fits)[1:]


def test_spectral_cross_validates_over_the_papers_range(field, sample_of):
    chosen = set()
    for seed, covariance in enumerate([lambda h: np.exp(-h / 0.1), lambda h: special.j0(30 * h), np.ones_like]):
        points, values = field(120, covariance, replicates=5, seed=seed)
        sample = sample_of(12 * points, values)
        tuning = {"cutoff": 6, "unit": 1, "knots": 24, "lags": 80, "max_lag": 6, "weights": "pairs", "safeguard": False}
        w, density = estimate_sample(sample, "spectral", True, **tuning).spectrum()
        index, expected = huangs_estimate(pooled_lags(sample, 6, 80), 6, 24)
        np.testing.assert_allclose(2 * density / (1 + w**-2), expected, atol=1e-6)
        chosen.add(index)
    assert len(chosen) > 1


def test_the_likelihood_keeps_a_peak_that_cross_validation_would_smooth_away(field, sample_of):
    for seed in range(4):
        sample = sample_of(*field(200, lambda h: special.j0(h / 0.026) * np.exp(-h / 1.5), nugget=0.05, seed=seed))
        frequencies, density = estimate_sample(sample, "spectral", True).spectrum()
        assert density[np.abs(frequencies - 1 / 0.026) < 5].sum() > 0.7 * density.sum()


@pytest.mark.parametrize("weights", ["original", "modified"])
def test_bspline_weighs_lags_as_choi_does(weights, field, sample_of):
    sample = sample_of(*field(80, nugget=0, replicates=30))
    tuning = {"knots": 1, "order": 2, "scale": 0.3, "max_lag": 0.6, "safeguard": False}
    lags = pooled_lags(sample, 0.6, 40)
    design = 1 - spline_basis(lags.distances / 0.3, 1, 2)
    roots = np.sqrt(lags.pairs) / (lags.semivariances if weights == "original" else 1)
    expected = optimize.nnls(design * roots[:, None], lags.semivariances * roots)[0]
    fitted = estimate_sample(sample, "bspline", False, weights=weights, **tuning)
    np.testing.assert_allclose(fitted.weights, expected, atol=1e-8)


def test_the_sieve_grows_as_far_as_a_rough_field_needs(field, sample_of):
    rough = sample_of(*field(40, nugget=0, replicates=100))
    chosen, small = (estimate_sample(rough, "sieve", False, **tuning) for tuning in ({}, {"m": 7}))
    assert chosen.m > 20 and chosen.log_likelihood > small.log_likelihood + 5
    # The sieve's first member is this covariance, so nothing larger should pay.
    simple = sample_of(*field(40, lambda h: 1 / (1 + (h / 0.2) ** 2), replicates=100))
    assert estimate_sample(simple, "sieve", True).m <= 7
