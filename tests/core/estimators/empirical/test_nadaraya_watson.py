"""The kernel variograms against the double sums that define them."""

import numpy as np
import pytest

from geocov.core.estimators.empirical import LagOptions, gridded_lags, scattered_lags
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.support import feedback
from geocov.core.support.errors import GeocovError


@pytest.fixture(params=["scattered", "raster"])
def case(request):
    """A function from options to an estimate, and every ordered pair's separation and squared difference."""
    generator = np.random.default_rng(0)
    rows, columns = np.indices((15, 20)).reshape(2, -1)
    points = np.column_stack([columns, -1.5 * rows])
    if request.param == "scattered":
        points += generator.random((300, 2))
    values = np.sin(points @ [0.5, 0.2])[:, None] + 0.3 * generator.normal(size=(300, 2))
    values[generator.random((300, 2)) < 0.1] = np.nan

    def estimate(**options):
        with feedback.silenced():
            if request.param == "raster":
                return gridded_lags(values.reshape(15, 20, 2), (1, 1.5), LagOptions(**options))
            return scattered_lags(Sample(values, np.ones((300, 1)), 2, points), LagOptions(**options))

    squares = (values[:, None] - values) ** 2
    first, second, replicate = np.nonzero(~np.isnan(squares) & ~np.eye(300, dtype=bool)[..., None])
    return estimate, points[first] - points[second], squares[first, second, replicate]


def test_kernel_is_equation_5(case):
    estimate, separations, squares = case
    got = estimate(estimator="kernel", smoothing=2.5, lags=6, max_lag=9)
    weights = np.maximum(1 - ((got.lags[:, None] - np.linalg.norm(separations, axis=1)) / 2.5) ** 2, 0)
    np.testing.assert_allclose(got.values, weights @ squares / (2 * weights.sum(axis=1)), rtol=1e-3)


def test_boundary_kernel_lowers_the_bias_near_zero_and_changes_nothing_else(case):
    plain, corrected = (
        case[0](estimator=name, smoothing=3, lags=6, max_lag=9) for name in ("kernel", "kernel-boundary")
    )
    binned = case[0](lags=6, max_lag=9).values[0]
    assert abs(corrected.values[0] - binned) < 0.6 * abs(plain.values[0] - binned)
    np.testing.assert_allclose(corrected.values[2:], plain.values[2:])


@pytest.mark.parametrize("direction", [30, 160, 270])
def test_anisotropic_kernel_is_equation_10(case, direction):
    estimate, separations, squares = case
    got = estimate(estimator="kernel-anisotropic", direction=direction, smoothing=2.2, lags=5, max_lag=10)
    np.testing.assert_allclose(got.lags, [1, 3, 5, 7, 9])
    centres = np.outer(got.lags, [np.sin(np.radians(direction)), np.cos(np.radians(direction))])
    weights = np.maximum(1 - ((centres[:, None] - separations) ** 2).sum(axis=2) / 2.2**2, 0)
    np.testing.assert_allclose(got.values, weights @ squares / (2 * weights.sum(axis=1)))
    np.testing.assert_array_equal(got.pairs[1:], (weights[1:] > 0).sum(axis=1))


@pytest.mark.parametrize("options", [{}, {"direction": 0, "tolerance": 10}, {"direction": 0, "bandwidth": 1}])
def test_anisotropic_kernel_takes_a_direction_alone(options):
    with pytest.raises(GeocovError, match="needs a direction"):
        LagOptions("kernel-anisotropic", **options)
