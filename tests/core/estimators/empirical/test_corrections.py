import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.spatial.distance import pdist, squareform

from geocov.core.estimators.empirical import LagEstimate, LagOptions, gridded_lags, scattered_lags
from geocov.core.estimators.empirical.corrections import corrected
from geocov.core.estimators.empirical.kernels import CORRECTION_KERNELS
from geocov.core.support.errors import GeocovError


def correlations(*values):
    return LagEstimate(np.arange(1.0, len(values) + 1), np.array(values), np.ones(len(values)), "correlation", "", 2.0)


def lowest(values):
    return np.linalg.eigvalsh(toeplitz(np.r_[1, values]))[0]


def test_linear_shrinking_takes_the_largest_factor_that_works():
    # The matrix of (1, r, 0) is singular at r = 1 / sqrt(2).
    shrunk = corrected(correlations(0.9, 0), LagOptions(correction="linear-shrinking"), 1)
    np.testing.assert_allclose(shrunk.values, [2**-0.5, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "forward", "back"),
    [("tanh", np.arctanh, np.tanh), ("arctan", lambda r: np.tan(r * np.pi / 2), lambda z: np.arctan(z) * 2 / np.pi)],
)
def test_nonlinear_shrinking_repeats_the_papers_step(name, forward, back):
    estimate = correlations(0.9, 0.2, -0.6, 0.03)
    r = estimate.values
    while lowest(r) <= 0:
        r = np.where(np.abs(r) <= back(0.05), 0, back(forward(r) - 0.05 * np.sign(r)))
    shrunk = corrected(estimate, LagOptions(correction="nonlinear-shrinking", shrink_map=name), 1)
    np.testing.assert_allclose(shrunk.values, r, atol=1e-12)


@pytest.mark.parametrize("correction", ["linear-shrinking", "nonlinear-shrinking"])
def test_shrinking_mends_invalid_estimates_and_only_those(rng, correction):
    valid = correlations(0.5, 0.25)
    np.testing.assert_array_equal(corrected(valid, LagOptions(correction=correction), 1).values, valid.values)
    for _ in range(5):
        series = rng.standard_t(2, size=(1, 30)).cumsum(axis=1)
        assert lowest(gridded_lags(series, (1, 1), LagOptions(lags=29, max_lag=29)).correlation()) < 0
        mended = gridded_lags(series, (1, 1), LagOptions(lags=29, max_lag=29, correction=correction))
        assert mended.kind == "variogram"
        assert lowest(mended.correlation()) > 0


@pytest.mark.parametrize(
    ("kernel", "at_half_range", "beyond"),
    [
        ("circular", 2 / 3 - 3**0.5 / (2 * np.pi), 0),
        ("spherical", 5 / 16, 0),
        ("rational-quadratic", 0.8, 4 / 13),
        ("exponential", np.exp(-0.5), np.exp(-1.5)),
        ("gaussian", np.exp(-0.25), np.exp(-2.25)),
        ("wave", 2 * np.sin(0.5), np.sin(1.5) / 1.5),
    ],
)
def test_kernels_multiply_the_covariance_and_are_valid(rng, kernel, at_half_range, beyond):
    options = LagOptions(correction="kernel", kernel=kernel, kernel_range=2)
    damped = corrected(correlations(0.5, 0.5, 0.5).as_kind("covariance"), options, 2)
    np.testing.assert_allclose(damped.values[[0, 2]], [at_half_range, beyond], atol=1e-12)
    function, dimension = CORRECTION_KERNELS[kernel]
    assert np.linalg.eigvalsh(function(squareform(pdist(3 * rng.random((150, min(dimension, 5)))))))[0] > -1e-10


def test_a_planar_kernel_is_refused_in_space(rng, sample_of):
    with pytest.raises(GeocovError, match="at most 2 dimensions"):
        scattered_lags(
            sample_of(rng.random((40, 3)), rng.random(40)), LagOptions(correction="kernel", kernel="circular")
        )
