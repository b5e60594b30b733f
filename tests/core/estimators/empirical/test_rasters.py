import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.spatial.distance import cdist

from geocov.core.estimators.empirical import LagOptions, gridded_lags, scattered_lags
from geocov.core.support.errors import GeocovError


def taper(size, share):
    halves = [min(u, 1 - u) for u in (np.arange(1, size + 1) - 0.5) / size]
    return np.array([np.sin(np.pi * u / share) ** 2 if u < share / 2 else 1 for u in halves])


@pytest.mark.parametrize(("estimator", "share"), [("classical-biased", 0), ("tapered", 0.6)])
def test_constant_divisors_equal_direct_sums(rng, notes, estimator, share):
    raster = rng.normal(size=(9, 12)) + 3
    raster[4, 5] = np.nan
    window = np.outer(taper(9, share), taper(12, share)) * ~np.isnan(raster)
    weighted = np.nan_to_num(raster - np.nanmean(raster)) * window
    padded = np.pad(weighted, 3)
    steps = np.indices((7, 7)).reshape(2, -1).T - 3
    products = np.array([(padded * np.roll(padded, step, (0, 1))).sum() for step in steps]) / (window**2).sum()
    rings = np.ceil(np.hypot(*steps.T))
    options = LagOptions(estimator, lags=3, max_lag=3, **({"taper": share} if share else {}))
    estimate = gridded_lags(raster, (1, 1), options)
    np.testing.assert_allclose([estimate.variance, *estimate.values], [products[rings == k].mean() for k in range(4)])
    assert "1 empty cell" in notes[0]


@pytest.mark.parametrize(("estimator", "valid"), [("classical-biased", True), ("tapered", True), ("guyon", False)])
def test_a_constant_divisor_makes_a_series_positive_definite(rng, estimator, valid):
    options = LagOptions(estimator, lags=39, max_lag=39)
    estimates = [gridded_lags(rng.normal(size=(1, 40)).cumsum(axis=1), (1, 1), options) for _ in range(10)]
    lowest = min(np.linalg.eigvalsh(toeplitz(np.r_[each.variance, each.values]))[0] for each in estimates)
    assert (lowest > -1e-10) == valid


def test_guyon_with_a_known_mean(rng):
    raster = rng.normal(size=(8, 10)) + 1
    options = LagOptions("guyon", lags=3, max_lag=3, direction=90, tolerance=0, known_mean=0)
    expected = [np.mean(raster[:, h:] * raster[:, :-h]) for h in (1, 2, 3)]
    np.testing.assert_allclose(gridded_lags(raster, (1, 1), options).values, expected)


def test_ball_equals_direct_sums(rng, cells_of):
    raster = rng.normal(size=(15, 22))
    raster[rng.random(raster.shape) < 0.2] = np.nan
    cells = cells_of(raster, (1, 1.25))
    values, radius = cells.residuals[:, 0], 15 * 1.25 / 2
    present, from_centre = ~np.isnan(values), np.linalg.norm(cells.points - cells.points.mean(axis=0), axis=1)
    distances = cdist(cells.points, cells.points)
    estimate = gridded_lags(raster, (1, 1.25), LagOptions("ball", lags=3, max_lag=6))
    for lag, outer in enumerate((2, 4, 6)):
        centres = present & (from_centre <= radius - outer)
        rings = (distances > outer - 2) & (distances <= outer) & present & centres[:, None]
        expected = np.mean([values[centre] * values[rings[centre]].mean() for centre in np.flatnonzero(centres)])
        assert estimate.values[lag] == pytest.approx(expected)
        assert estimate.pairs[lag] == (rings | rings.T).sum() / 2


@pytest.mark.parametrize("estimator", ["classical-biased", "tapered", "ball"])
def test_a_lattice_is_recognised_in_a_list_of_places(rng, cells_of, sample_of, estimator):
    raster, options = rng.normal(size=(14, 17)), LagOptions(estimator, lags=[0, 0.4, 0.9, 1.45], direction=30)
    raster[3:5, 4] = np.nan
    cells, order = cells_of(raster, (1 / 3, 1 / 3)), rng.permutation(raster.size)
    listed = sample_of((cells.points[order] + 5e5).round(3), cells.values[order])
    with_margin = np.pad(raster, ((4, 0), (0, 2)), constant_values=np.nan)
    expected = gridded_lags(with_margin, (1 / 3, 1 / 3), options)
    np.testing.assert_allclose(scattered_lags(listed, options).values, expected.values)
    for points in (rng.random((60, 2)), rng.integers(0, 3000, (60, 2))):
        with pytest.raises(GeocovError, match="needs a regular grid"):
            scattered_lags(sample_of(points, rng.normal(size=60)), options)
