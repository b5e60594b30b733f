import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

from geocov.core.products.validation import cross_validate


def test_leave_one_out_equals_solving_without_each_station(scatter, draw, truth, fit, dense):
    points = scatter(40)
    values, design = draw(truth, points)[:, 0], np.column_stack([np.ones(40), points])
    validation = cross_validate(fit(points, values, method=truth, trend="linear"))
    others = ~np.eye(40, dtype=bool)
    solved = [dense(truth, points[keep], values[keep], points[~keep], design[keep], design[~keep]) for keep in others]
    mean, std = np.ravel([one[0] for one in solved]), np.sqrt(np.ravel([one[1] for one in solved]) + truth.nugget)
    np.testing.assert_allclose(validation.results["prediction"][:, 0], mean)
    np.testing.assert_allclose(validation.results["std"][:, 0], std)
    levels = np.linspace(-9, 9, 36_001)[:, None]
    crps = ((norm.cdf(levels, mean, std) - (levels >= values)) ** 2).sum(axis=0).mean() * 0.0005
    scores = validation.scores["given"]
    assert scores["crps"] == pytest.approx(crps, rel=1e-3)
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((mean - values) ** 2)))
    assert scores["bias"] == pytest.approx(np.mean(mean - values))
    assert scores["coverage"] == np.mean(np.abs(mean - values) < 1.96 * std)
    distances = np.where(others, cdist(points, points), np.inf)
    weights = (distances <= np.sort(distances)[:, [11]]) / distances**2
    assert validation.scores["idw"]["mae"] == pytest.approx(
        np.abs(weights @ values / weights.sum(axis=1) - values).mean()
    )


def test_crps_is_in_the_datas_units_under_a_transform(scatter, draw, truth, fit):
    points = scatter(30)
    model = fit(points, np.exp(draw(truth, points)), method=truth, transform="log")
    predicted = model.posterior.leave_one_out()
    mean, variance = predicted.location, predicted.variance
    first, second = np.exp(mean + np.sqrt(variance) * np.random.default_rng(0).normal(size=(2, 30, 20_000)))
    expected = np.abs(first - model.observations.values).mean() - np.abs(first - second).mean() / 2
    assert cross_validate(model).scores["given"]["crps"] == pytest.approx(expected, rel=0.02)


def test_local_leave_one_out_is_close_to_global(scatter, draw, truth, fit):
    points = scatter(900)
    values = draw(truth, points)
    local, exact = (cross_validate(fit(points, values, method=truth, neighbors=count)).results for count in (64, None))
    np.testing.assert_allclose(local["prediction"], exact["prediction"], atol=0.03)


def test_spatial_blocks_are_harder_than_random_folds(scatter, draw, truth, fit):
    points = scatter(200)
    model = fit(points, draw(truth, points), method="exponential")
    loo, kfold, blocks = (cross_validate(model, scheme).scores["exponential"] for scheme in ("loo", "kfold", "blocks"))
    assert loo["count"] == kfold["count"] == blocks["count"] == 200
    assert 0.97 * loo["rmse"] < kfold["rmse"] < blocks["rmse"] / 1.1


def test_a_wrong_value_is_named_as_suspect(scatter, draw, truth, fit):
    points = scatter(150)
    values = draw(truth, points)[:, 0]
    assert cross_validate(fit(points, values)).suspects() == []
    values[17] += 6
    model = fit(points, values)
    assert cross_validate(model).suspects()[0]["station"] == model.observations.label(17)
