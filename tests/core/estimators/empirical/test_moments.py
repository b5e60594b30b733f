import io
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from geocov.core.estimators.empirical import LagOptions, gridded_lags, scattered_lags

FORMULAS = {
    "matheron": lambda a, b: np.mean((a - b) ** 2) / 2,
    "classical": lambda a, b: np.mean(a * b),
    "cressie-hawkins": lambda a, b: np.mean(np.abs(a - b) ** 0.5) ** 4 / (0.457 + 0.494 / len(a)) / 2,
}


@pytest.mark.parametrize("estimator", FORMULAS)
@pytest.mark.parametrize(("replicates", "missing"), [(1, 0), (3, 0), (3, 0.3)])
@pytest.mark.parametrize("edges", [(0, 0.1, 0.2, 0.3), (0.05, 0.08, 0.3, 0.4)])
def test_tiles_equal_direct_sums(rng, sample_of, estimator, replicates, missing, edges):
    points, values = rng.random((300, 2)), 1e4 + rng.normal(size=(300, replicates))
    points[1] = points[0]
    values[rng.random(values.shape) < missing] = np.nan
    sample, options = sample_of(points, values), LagOptions(estimator, lags=edges)
    estimate = scattered_lags(sample, options)
    residuals, (i, j), distances = values - np.nanmean(values, axis=0), np.triu_indices(300, 1), pdist(points)
    for lag in range(3):
        own = ((distances >= edges[lag]) & (distances <= edges[lag + 1]))[:, None]
        own = own & ~np.isnan(residuals[i] + residuals[j])
        assert estimate.pairs[lag] == own.sum()
        assert estimate.lags[lag] == pytest.approx(np.average(distances, weights=own.sum(axis=1)))
        assert estimate.values[lag] == pytest.approx(FORMULAS[estimator](residuals[i][own], residuals[j][own]))
    from_matrix = scattered_lags(replace(sample, points=None, matrix=squareform(distances)), options)
    np.testing.assert_allclose(from_matrix.values, estimate.values)


@pytest.mark.parametrize(("ours", "theirs"), [("matheron", "matheron"), ("cressie-hawkins", "cressie")])
def test_equals_gstools(rng, sample_of, ours, theirs):
    gstools = pytest.importorskip("gstools")
    points, values, edges = rng.random((600, 2)), rng.gamma(2, size=600), np.linspace(0, 0.5, 9)
    _, expected, pairs = gstools.vario_estimate(points.T, values, edges, estimator=theirs, return_counts=True)
    estimate = scattered_lags(sample_of(points, values), LagOptions(ours, lags=edges))
    np.testing.assert_array_equal(estimate.pairs, pairs)
    np.testing.assert_allclose(estimate.values, expected, rtol=1e-7)  # GSTools adds a term in 1 / pairs^2.


def test_equals_gstat(rng, sample_of, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    points = rng.random((400, 2))
    values = np.sin(9 * points[:, 0]) + rng.normal(size=400) / 3
    np.savetxt(tmp_path / "data.txt", np.c_[points, values], header="x y z", comments="")
    script = """if (!requireNamespace("gstat", quietly = TRUE)) quit(status = 77)
    d <- read.table("data.txt", header = TRUE)
    for (extra in list(list(), list(cressie = TRUE), list(alpha = 60, tol.hor = 15))) {
      v <- do.call(gstat::variogram, c(list(z ~ 1, ~ x + y, d, cutoff = 0.5, width = 0.1), extra))
      write.table(v[c("np", "dist", "gamma")], row.names = FALSE, col.names = FALSE)
    }"""
    run = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    if run.returncode == 77:
        pytest.skip("gstat is not installed")
    assert run.returncode == 0, run.stderr
    cases = [{}, {"estimator": "cressie-hawkins"}, {"direction": 60, "tolerance": 15}]
    for case, expected in zip(cases, np.loadtxt(io.StringIO(run.stdout)).reshape(3, 5, 3), strict=True):
        estimate = scattered_lags(sample_of(points, values), LagOptions(lags=5, max_lag=0.5, **case))
        np.testing.assert_allclose(np.c_[estimate.pairs, estimate.lags, estimate.values], expected, rtol=1e-9)


def test_bandwidth_limits_the_cone(rng, sample_of):
    points = rng.random((300, 2))
    options = LagOptions(lags=1, max_lag=0.6, direction=270, tolerance=30, bandwidth=0.1)
    east, north = pdist(points[:, :1]), pdist(points[:, 1:])
    expected = (np.hypot(east, north) <= 0.6) & (north <= 0.1) & (np.degrees(np.arctan2(north, east)) <= 30)
    assert scattered_lags(sample_of(points, rng.normal(size=300)), options).pairs[0] == expected.sum()


def test_rows_run_north_to_south(rng):
    rows, columns = np.indices((20, 20))
    stripes = rng.normal(size=40)[rows + columns]  # Constant from south-west to north-east.
    along, across = (gridded_lags(stripes, (1, 1), LagOptions(direction=angle, tolerance=0)) for angle in (45, 135))
    np.testing.assert_allclose(along.values, 0, atol=1e-12)
    assert across.values.min() > 0.3


@pytest.mark.parametrize("estimator", [*FORMULAS, "qn", "qn-covariance", "pn", "hall", "hall-positive"])
@pytest.mark.parametrize("cone", [{}, {"direction": 170, "tolerance": 35, "bandwidth": 0.4}])
@pytest.mark.parametrize(("size", "missing"), [(12, 0.25), (30, 0.96)])
def test_rasters_equal_their_cells_as_places(rng, cells_of, estimator, cone, size, missing):
    raster = rng.normal(size=(size, size + 3, 2)).cumsum(axis=1)
    raster[rng.random(raster.shape) < missing] = np.nan
    smoothing = {"smoothing": 0.1} if "hall" in estimator else {}
    options = LagOptions(estimator, lags=4, max_lag=1.2, **cone, **smoothing)  # Many pairs lie exactly on edges.
    fast, direct = gridded_lags(raster, (0.1, 0.2), options), scattered_lags(cells_of(raster, (0.1, 0.2)), options)
    np.testing.assert_array_equal(fast.pairs, direct.pairs)
    np.testing.assert_allclose(fast.lags, direct.lags)
    np.testing.assert_allclose(fast.values, direct.values, rtol=1e-6)


def test_summation_identities(rng, sample_of):
    """Appendix E of Bilchouris and Olenko, and Hassani's sum of -1/2 for a series."""
    sample = sample_of(rng.random((80, 2)), rng.gamma(1, size=80))
    estimate = scattered_lags(sample, LagOptions("classical", kind="correlation", max_lag=2))
    assert (2 * estimate.pairs / 80 * estimate.values).sum() == pytest.approx(-1)
    options = LagOptions("classical-biased", kind="correlation", lags=79, max_lag=79)
    assert scattered_lags(sample_of(np.arange(80), sample.values), options).values.sum() == pytest.approx(-0.5)


def test_variogram_based_covariance(rng, sample_of):
    sample = sample_of(rng.random((80, 2)), rng.normal(size=80))
    variogram, covariance = scattered_lags(sample), scattered_lags(sample, LagOptions(kind="covariance"))
    np.testing.assert_allclose(covariance.values, sample.values.var() - variogram.values)
    assert list(covariance.table()) == ["lag", "pairs", "covariance", "semivariance"]
    np.testing.assert_allclose(covariance.as_kind("correlation").semivariance(), variogram.values)


@pytest.mark.parametrize(("max_lag", "lags"), [(None, 10), (0.5, 4), (0.5, None)])
def test_krajewski_duffy_rings(rng, sample_of, max_lag, lags):
    points = rng.random((200, 2))
    distances = pdist(points)
    nearest = np.sort(squareform(distances))[:, 1].mean()
    centres = np.linspace(nearest, 0.5, 4) if lags == 4 else nearest * np.arange(1, (lags or 0.5 // nearest) + 1)
    options = LagOptions(binning="krajewski-duffy", lags=lags, max_lag=max_lag)
    estimate = scattered_lags(sample_of(points, rng.normal(size=200)), options)
    np.testing.assert_array_equal(estimate.pairs, (np.abs(distances - centres[:, None]) <= nearest / 2).sum(axis=1))
