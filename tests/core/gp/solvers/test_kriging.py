import numpy as np
import pytest

from geocov.core.gp.covariograms.multiscale import Multiscale
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.solvers import pool, system, tiles
from geocov.core.gp.solvers.krige import krige
from geocov.core.support.errors import GeocovError


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_equals_a_dense_solve(dense, dimension):
    generator = np.random.default_rng(dimension)
    points, targets = generator.uniform(0, 100, (230, dimension)), generator.uniform(-50, 150, (1500, dimension))
    values, model = generator.normal(size=(230, 2)), Multiscale([0.3, 1, 2], [2, 15, 90], nugget=0.1)
    prediction, variance = krige(model, points, values, targets)
    mean, covariance = dense(model, points, values, targets)
    np.testing.assert_allclose(prediction, mean, atol=1e-7)
    np.testing.assert_allclose(variance[:, 1], np.diag(covariance) + 0.1, atol=1e-7)


def test_trend_and_covariate_enter_the_mean_and_the_variance(scatter, draw, truth, fit, predict, dense):
    points, targets = scatter(80), 2 * scatter(50, 1)
    height, target_height = np.sin(points[:, 0]), np.sin(targets[:, 0])
    values = draw(truth, points)[:, 0] + 3 * height

    def design(at, covariate):
        return np.column_stack([np.ones(len(at)), covariate, at / 100, (at / 100) ** 2, at.prod(axis=1) / 1e4])

    model = fit(points, values, covariates={"height": height}, method=truth, trend="quadratic")
    result = predict(model, targets, {"height": target_height})
    mean, covariance = dense(truth, points, values, targets, design(points, height), design(targets, target_height))
    np.testing.assert_allclose(result["prediction"], mean, atol=1e-8)
    np.testing.assert_allclose(result["std"] ** 2, np.diag(covariance) + truth.nugget, atol=1e-8)
    np.testing.assert_allclose(result["upper"] - result["lower"], 2 * 1.959964 * result["std"], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_singular_systems_give_finite_results_and_a_note(scatter, seed, heard):
    points = scatter(60, seed)
    points[1], points[3] = points[0], points[2] + 1e-9
    surface = np.sin(points[:, 0] / 30)
    prediction, variance = krige(Parametric("gaussian", 1, 20 * (seed + 1)), points, surface, points)
    np.testing.assert_allclose(prediction, surface, atol=1e-3)
    assert (variance >= 0).all()
    assert "nearly singular" in heard()


def test_exact_honours_the_data_and_the_default_filters_noise(scatter, draw, truth, fit, predict):
    points = scatter(50)
    values = draw(truth, points)[:, 0]
    exact, smooth = (predict(fit(points, values, method=truth, exact=flag), points) for flag in (True, False))
    np.testing.assert_allclose(exact["prediction"], values)
    assert not exact["std"].any()
    assert np.abs(smooth["prediction"] - values).max() > 0.05
    assert smooth["std"].min() > truth.nugget**0.5


def test_a_model_that_is_invalid_in_the_dimension_never_reaches_the_solver():
    with pytest.raises(GeocovError, match="at most 3 dimensions"):
        krige(Parametric("spherical"), np.eye(4), np.arange(4), np.zeros((1, 4)))


def test_steps_with_the_same_stations_share_one_factorisation(scatter, truth, dense, monkeypatch):
    built = []
    monkeypatch.setattr(pool, "System", lambda *arguments: built.append(1) or system.System(*arguments))
    points, targets, values = scatter(30), scatter(5, 1), np.random.default_rng(0).normal(size=(30, 6))
    values[:4, [1, 4]] = np.nan
    prediction, _ = krige(truth, points, values, targets)
    assert len(built) == 2
    np.testing.assert_allclose(prediction[:, 4], dense(truth, points[4:], values[4:, 4], targets)[0])


@pytest.fixture
def with_gap(scatter, draw, truth):
    points = scatter(2000)
    points = points[np.hypot(*(points - 50).T) > 20]
    return points, draw(truth, points)[:, 0]


def test_local_is_close_to_global_inside_a_large_gap_too(with_gap, scatter, truth):
    targets = np.r_[scatter(1500, 1), 35 + 0.3 * scatter(200, 2)]
    exact, exact_variance = krige(truth, *with_gap, targets)
    local, variance = krige(truth, *with_gap, targets, neighbors=64)
    difference = (local - exact) / np.sqrt(exact_variance)
    assert 0 < np.sqrt(np.mean(difference**2)) < 0.05 and np.abs(difference).max() < 0.25
    np.testing.assert_allclose(variance, exact_variance, rtol=0.05)


def test_local_has_no_seams_and_does_not_depend_on_the_other_targets(with_gap, truth, monkeypatch):
    monkeypatch.setattr(tiles, "TARGETS_PER_SEARCH", 3000)
    line = np.column_stack([np.linspace(0, 100, 20_000), np.linspace(20, 70, 20_000)])
    local = krige(truth, *with_gap, line, neighbors=16)[0]
    difference = local - krige(truth, *with_gap, line)[0]
    assert np.abs(np.diff(difference)).max() < 0.02 * np.abs(difference).max()
    np.testing.assert_allclose(krige(truth, *with_gap, line[::97], neighbors=16)[0], local[::97], atol=1e-12)


def test_local_blends_widely_inside_a_gap_so_that_slopes_show_no_edges(scatter, draw):
    rough, points = Parametric("exponential", 1, 10, 0.01), scatter(3000)
    points = points[np.hypot(*(points - 50).T) > 30]
    values = draw(rough, points)[:, 0]
    for height in (42, 50.5, 58):
        line = np.column_stack([np.linspace(32, 68, 721), np.full(721, height)])
        local, exact = (np.diff(krige(rough, points, values, line, count)[0]) for count in (32, None))
        assert np.abs(local - exact).max() / 0.05 < 0.02


def test_local_on_a_sphere(draw):
    directions = np.random.default_rng(0).normal(size=(1800, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    model, points, targets = Parametric("exponential", 1, 0.5, 0.02), directions[:1500], directions[1500:]
    values = draw(model, points)[:, 0]
    np.testing.assert_allclose(
        krige(model, points, values, targets, 96)[0], krige(model, points, values, targets)[0], atol=0.03
    )


def test_local_beside_dense_clusters_and_outside_the_data(scatter, draw, truth):
    generator = np.random.default_rng(0)
    points = np.r_[generator.normal(30, 0.3, (700, 2)), generator.normal(70, 2, (400, 2)), scatter(100)]
    values, targets = draw(truth, points)[:, 0], np.r_[scatter(600, 1), 3 * scatter(200, 2) - 100]
    (exact, exact_variance), (local, variance) = (krige(truth, points, values, targets, count) for count in (None, 36))
    differences = np.abs(local - exact) / np.sqrt(exact_variance)
    # Far outside, each tile falls back on its own estimate of the mean.
    assert np.quantile(differences[:600], 0.99) < 0.15 and differences.max() < 0.7
    assert np.quantile(variance / exact_variance, 0.99) < 1.05 and (variance > 0.999 * exact_variance).all()


@pytest.mark.parametrize("covariogram", [Multiscale([0.3, 1], [6, 40], 0.01), Parametric("spherical", 1, 40, 0.01)])
def test_compressing_far_stations_keeps_the_variance(scatter, covariogram, monkeypatch):
    points, values = scatter(900), np.zeros(900)
    targets = np.r_[20 + 0.15 * scatter(3000, 1), np.linspace(0, 100, 1000)[:, None] * [1, 0]]
    results, compress = [], system.explained_variance
    monkeypatch.setattr(system, "explained_variance", lambda *given: results.append(compress(*given)) or results[-1])
    variance = krige(covariogram, points, values, targets)[1]
    assert any(result is not None for result in results)
    np.testing.assert_allclose(
        variance[::9] ** 0.5, krige(covariogram, points, values, targets[::9])[1] ** 0.5, rtol=0, atol=5e-7
    )
