import threading
from dataclasses import replace

import numpy as np
import pytest
from pyproj import CRS, Geod
from scipy.spatial.distance import cdist

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.geometry.earth_covariates import RELIEF, built_in_covariates
from geocov.core.geometry.grid import Grid
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.posterior import Posterior
from geocov.core.gp.solvers.expansion import Expansion
from geocov.core.products import map_cells, mapping
from geocov.core.products.extrapolation import Extrapolation
from geocov.core.products.mapping import MapJob
from geocov.core.products.simulation import Ensemble
from geocov.core.support import parallel
from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import listening


def square(cells):
    return Grid.from_geotransform((0, 100 / cells, 0, 100, 0, -100 / cells), (cells, cells), None)


def exact_at(job, rows, columns):
    x, y = (axis[rows, columns] for axis in job.grid.centres())
    return job.fit.posterior.predict(job.fit.data.locate(x, y, job.grid.crs), job.steps).summarise()


def assert_close_to_exact_and_free_of_chunking(job, cells):
    result, exact = job.assemble(), exact_at(job, *cells)
    for name in ("prediction", "std"):
        errors = np.abs(result[name][:, cells[0], cells[1]].T - exact[name]) / (exact["std"] + 1e-9)
        assert errors.max() < 0.01
    window = slice(37, 81), slice(50, 141)
    # The boxes' variances are in single precision.
    np.testing.assert_allclose(job.compute(slice(1, 2), window)["std"][0], result["std"][1][window], 1e-5, 1e-9)


@pytest.fixture
def gappy(scatter, draw, truth, fit):
    points = scatter(40) * [0.6, 1]
    values = draw(truth, points, 3)
    values[points[:, 1] > 30, 1], values[::3, 2] = np.nan, np.nan
    return fit(points, values, method=truth)


@pytest.mark.parametrize(
    "covariogram",
    [Parametric("exponential", 1, 25), Parametric("spherical", 1, 30, 0.1), Parametric("gaussian", 1, 0.3)],
)
def test_a_fine_grid_comes_from_a_lattice(scatter, draw, fit, covariogram, monkeypatch):
    monkeypatch.setattr(map_cells, "_CELLS_FOR_LATTICE", (0, 2000))
    points = scatter(12)
    values = np.column_stack([draw(covariogram, points, 2), np.full(12, 3.0)])
    values[:3, 1] = np.nan
    job = MapJob.of(fit(points, values, method=covariogram), square(330), np.arange(3))
    counts, latent = [], Posterior.latent
    monkeypatch.setattr(Posterior, "latent", lambda *given: counts.append(len(given[1])) or latent(*given))
    assert_close_to_exact_and_free_of_chunking(job, np.indices((330, 330)).reshape(2, -1))
    assert sum(counts) < 1.7 * 330**2


@pytest.mark.parametrize("size", [1e-6, 300])
def test_the_lattice_checks_both_the_mean_and_the_variance(scatter, fit, size, monkeypatch):
    monkeypatch.setattr(map_cells, "_CELLS_FOR_LATTICE", (0, 0))
    values = size * np.random.default_rng(0).normal(size=(6, 2))
    model = fit(scatter(6), values, method=Parametric("wave", 1, 2.5, 0.01), outliers="keep")
    assert_close_to_exact_and_free_of_chunking(
        MapJob.of(model, square(200), np.arange(2)), np.indices((200, 200)).reshape(2, -1)
    )


def test_the_built_in_terrain_is_smooth_enough_for_the_lattice(monkeypatch):
    monkeypatch.setattr(map_cells, "_CELLS_FOR_LATTICE", (0, 0))
    generator, crs = np.random.default_rng(0), CRS.from_epsg(4326)
    x, y = generator.uniform([6, 45], [10, 48], (40, 2)).T
    values = 15 - 0.006 * built_in_covariates([RELIEF], x, y, crs)[RELIEF] + generator.normal(0, 0.5, 40)
    model = fit_observations(Observations(x, y, values[:, None], crs, "tmax"), Options())
    job = MapJob.of(model, Grid.from_geotransform((7.6, 0.002, 0, 46.4, 0, -0.002), (257, 257), crs), np.arange(1))
    counts, latent = [], Posterior.latent
    monkeypatch.setattr(Posterior, "latent", lambda *given: counts.append(len(given[1])) or latent(*given))
    result = job.assemble()
    assert RELIEF in model.observations.covariates and sum(counts) < 0.5 * 257**2
    exact = exact_at(job, *np.indices((257, 257)).reshape(2, -1))
    for name in ("prediction", "std"):
        assert (np.abs(result[name].reshape(-1, 1) - exact[name]) / exact["std"]).max() < 0.01


def test_the_lattice_keeps_the_distances_of_a_grid_that_bends(monkeypatch):
    x, y, crs = np.array([0.0, 5, 100, -120]), np.array([0.0, 3, 80, -80]), CRS.from_epsg(4326)
    model = fit_observations(
        Observations(x, y, np.arange(4.0)[:, None], crs, "value"), Options(method=Parametric("exponential", 1, 1e6))
    )
    job = MapJob.of(
        model, Grid.from_geotransform((-180, 5, 0, 90, 0, -2.5), (72, 72), crs), np.arange(1), max_distance=5e6
    )
    exact = job.assemble()["std"]
    monkeypatch.setattr(map_cells, "_CELLS_FOR_LATTICE", (0, 0))
    np.testing.assert_allclose(replace(job).assemble()["std"], exact, rtol=0.01)


def test_a_large_map_uses_boxes_and_a_small_one_is_exact(scatter, draw, truth, fit, monkeypatch):
    points = scatter(250)
    values = draw(truth, points, 2)
    values[::2, 1] = np.nan
    job, cells = MapJob.of(fit(points, values, method=truth), square(150), np.arange(2)), np.indices((50, 50)) * 3
    counts, features = [], Expansion.features
    monkeypatch.setattr(Expansion, "features", lambda *given: counts.append(len(given[1])) or features(*given))
    replace(job, grid=square(125)).assemble()
    assert not counts
    monkeypatch.setattr(map_cells, "_WORK_FOR_BOXES", 2e9)
    assert_close_to_exact_and_free_of_chunking(job, cells.reshape(2, -1))
    assert sum(counts) > 0.9 * 150**2


def test_blocks_on_threads_cover_the_map_once_with_steady_progress(gappy, monkeypatch):
    job = MapJob.of(gappy, square(50), np.array([2, 0, 1]))
    expected, threads, compute = job.compute(slice(None), (slice(None),) * 2), set(), map_cells.CellMapper.compute
    monkeypatch.setattr(parallel, "_blas", lambda: (None, 2))
    monkeypatch.setattr(mapping, "_MOST_STEPS", 2)
    monkeypatch.setattr(mapping, "_VALUES_PER_BLOCK", 512)
    monkeypatch.setattr(
        map_cells.CellMapper, "compute", lambda *a, **k: threads.add(threading.get_ident()) or compute(*a, **k)
    )
    fractions, total = [], np.zeros(job.shape)
    with listening(on_progress=lambda stage, fraction: fractions.append(fraction)):
        for bands, window, layers in job.blocks():
            total[bands, window[0], window[1]] += layers["std"]
    np.testing.assert_allclose(total, expected["std"], atol=1e-10)
    assert len(threads) > 1 and len(fractions) == 33 and fractions == sorted(fractions) and fractions[-1] == 1


def test_a_lazy_map_keeps_only_just_ahead_of_its_reader(monkeypatch):
    monkeypatch.setattr(parallel, "_blas", lambda: (None, 2))
    started, far_ahead = [], threading.Event()
    results = parallel.parallel_map(lambda i: started.append(i) or (i > 5 and far_ahead.set()), range(50), lazily=True)
    next(results)
    assert not far_ahead.wait(0.05)
    assert len(list(results)) == 49 and sorted(started) == list(range(50))


@pytest.mark.parametrize("distance", [7, 45])
@pytest.mark.parametrize("ensemble", [None, Ensemble(2)])
def test_cells_far_from_every_station_that_reports_are_empty(gappy, heard, distance, ensemble):
    job = MapJob.of(gappy, square(30), np.array([1, 2, 0]), ensemble=ensemble)
    whole, result = job.assemble(), replace(job, max_distance=distance).assemble()
    data, cells = gappy.observations, np.column_stack([axis.ravel() for axis in job.grid.centres()])
    near = cdist(np.column_stack([data.x, data.y]), cells) <= distance
    far = (~np.isnan(data.values[:, job.steps]).T @ near).reshape(3, 30, 30) == 0
    for name, layers in result.items():
        np.testing.assert_allclose(layers, np.where(far.repeat(job.bands_per_step, axis=0), np.nan, whole[name]))
    assert f"{far.sum():,} cells" in heard() and "--max-distance" in heard()


def test_the_greatest_distance_is_along_the_ground_on_a_globe():
    x, y, crs = np.array([0.0, 5, 100, -120]), np.array([0.0, 3, 80, -80]), CRS.from_epsg(4326)
    data = Observations(x, y, np.arange(4.0)[:, None], crs, "value")
    model = fit_observations(data, Options(method=Parametric("exponential", 1, 1e6)))
    grid = Grid.from_geotransform((-60, 0.25, 0, 0.125, 0, -0.25), (1, 200), crs)
    result = MapJob.of(model, grid, np.arange(1), max_distance=5e6).assemble()["prediction"][0, 0]
    distances = Geod(ellps="WGS84").inv(grid.x, *np.zeros((3, 200)))[2]
    np.testing.assert_array_equal(np.isnan(result), distances > 5e6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_distance": 1e-3}, "larger max_distance="),
        ({"max_distance": 0}, "more than zero"),
        ({"quantile": 90}, "between 0 and 1"),
    ],
)
def test_a_distance_or_quantile_that_makes_no_map_is_refused(gappy, keywords, message):
    with pytest.raises(GeocovError, match=message):
        MapJob.of(gappy, square(5), np.arange(3), **keywords).assemble()


def test_only_the_wanted_variables_are_given(gappy):
    job = MapJob.of(gappy, square(5), np.arange(3), quantile=0.975)
    result = replace(job, wanted=("quantile", "std")).assemble()
    assert list(result) == ["std", "quantile"]
    np.testing.assert_allclose(result["quantile"], job.assemble()["upper"])


def test_extrapolated_cells_are_counted_once_and_not_where_they_are_left_empty(gappy, heard, monkeypatch):
    monkeypatch.setattr(mapping, "_MOST_STEPS", 1)
    job, data = MapJob.of(gappy, square(30), np.arange(3)), gappy.observations
    replace(job, max_distance=10).assemble()
    assert "Extrapolated" not in heard()
    job.assemble()
    cells = np.column_stack([axis.ravel() for axis in job.grid.centres()])
    far = cdist(cells, np.column_stack([data.x, data.y])).min(axis=1) > Extrapolation(gappy).reach
    assert f"Extrapolated in {far.sum()} cells" in heard()


def test_every_variable_says_which_period_it_covers(gappy):
    given = {"time_coverage_start": "2020-01-01", "time_coverage_end": "2020-12-31", "cell_methods": "time: sum"}
    model = replace(gappy, data=replace(gappy.data, observations=replace(gappy.observations, attributes=given)))
    described = MapJob.of(model, square(5), np.arange(3), threshold=0, quantile=0.5).attributes()
    assert [one["time_coverage_end"] for one in described.values()] == ["2020-12-31"] * 6
    assert [name for name, one in described.items() if "cell_methods" not in one] == ["std", "exceedance"]
