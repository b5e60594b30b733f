import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from geocov.core.auto.covariates import with_covariates
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.estimators.coefficient_prior import learn_prior
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.geometry.grid import Grid
from geocov.core.geometry.raster_stack import RasterStack
from geocov.core.support.errors import GeocovError


def rmse(error):
    return np.sqrt(np.mean(error**2))


def test_a_learned_prior_maximises_the_dense_marginal_likelihood(scatter, draw, truth):
    points, generator = scatter(25), np.random.default_rng(0)
    term = generator.normal(size=25)
    values = draw(truth, points, 40) + np.outer(term, generator.normal(0, 0.3, 40))
    found = learn_prior(Sample(values, np.c_[np.ones(25), term], 2, points), truth, ["", "term"], borrow=False)
    base = truth.covariance(cdist(points, points)) + truth.nugget * np.eye(25) + 1e4
    spreads = np.linspace(0.15, 0.5, 71)
    dense = [multivariate_normal(cov=base + one**2 * np.outer(term, term)).logpdf(values.T).sum() for one in spreads]
    assert found.precisions[1] ** -0.5 == pytest.approx(spreads[np.argmax(dense)], abs=0.006)
    assert found.means == (0, 0) and found.precisions[0] == 0


@pytest.mark.parametrize("trend", [None, "constant"])
def test_a_step_with_few_stations_borrows_its_slope(scatter, draw, truth, fit, predict, trend):
    points, heights = scatter(160), np.random.default_rng(0).uniform(200, 2500, 160)
    heights[:4] = 500, 510, 520, 535
    values = 22 - 0.0065 * heights[:, None] + 0.5 * draw(truth, points, 8)
    seen = values[:60].copy()
    seen[4:, 4] = np.nan
    model = fit(points[:60], seen, "temp", {"elev": heights[:60]}, trend=trend)
    result = predict(model, points[60:], {"elev": heights[60:]})
    assert rmse(result["prediction"][:, 4] - values[60:, 4]) < 0.8 and result["std"][:, 4].max() < 1.5


def test_classes_each_get_their_own_level(scatter, draw, truth, fit, predict):
    points, codes = scatter(300), np.random.default_rng(0).choice([10.0, 40, 50, 80], 300)
    values = np.select([codes == 40, codes == 50], [-2, 3]) + 0.2 * draw(truth, points)[:, 0]
    model = fit(points[:80], values[:80], "temp", {"cover": codes[:80]}, categorical="cover")
    assert rmse(predict(model, points[80:], {"cover": codes[80:]})["prediction"] - values[80:]) < 0.2
    unseen = predict(model, points[80:81], {"cover": np.array([20.0])})
    assert abs(unseen["prediction"]) < 1 < unseen["std"] < 4
    with pytest.raises(GeocovError, match="too many for classes"):
        fit(points, values, covariates={"cover": points[:, 0]}, categorical="cover")
    with pytest.raises(GeocovError, match="names no covariate"):
        fit(points, values, categorical="cover")


def test_a_covariate_that_changes_is_used_step_by_step_and_its_holes_are_kriged(
    scatter, draw, truth, fit, predict, heard
):
    points = scatter(300)
    forecast = draw(truth, points, 12, seed=1) * 2
    values = forecast + 0.4 * draw(truth, points, 12)
    known = forecast[:40].copy()
    known[:, 3], known[5, 7] = np.nan, np.nan
    model, alone = fit(points[:40], values[:40], "temp", {"forecast": known}), fit(points[:40], values[:40], "temp")
    assert "missing in 1 step, mapped without it: 3" in heard() and "missing for 1 value" in heard()
    without, steps = predict(alone, points[40:]), np.arange(12) != 3
    used = predict(model, points[40:], {"forecast": np.where(steps, forecast[40:], np.nan)})
    assert rmse((used["prediction"] - values[40:])[:, steps]) < 0.3 * rmse(without["prediction"] - values[40:])
    holes = predict(model, points[40:], {"forecast": np.full((260, 12), np.nan)})
    assert rmse(holes["prediction"] - values[40:]) < 1.05 * rmse(without["prediction"] - values[40:])
    assert 0.88 < ((holes["lower"] < values[40:]) & (values[40:] < holes["upper"])).mean() < 0.99
    some = np.array([9, 2])
    sites = model.data.locate(*points[40:].T, None, {"forecast": forecast[40:, some]}, steps=some)
    np.testing.assert_allclose(
        model.posterior.predict(sites, some[::-1]).summarise()["prediction"], used["prediction"][:, some[::-1]]
    )


def test_a_useless_covariate_that_changes_costs_next_to_nothing(scatter, rain, fit, predict):
    points = scatter(300)
    values, satellite = rain(points, 25, level=0), rain(points, 25, seed=5)
    alone = predict(fit(points[:35], values[:35], "precip"), points[35:])
    both = predict(
        fit(points[:35], values[:35], "precip", {"sat": satellite[:35]}), points[35:], {"sat": satellite[35:]}
    )
    assert rmse(both["prediction"] - values[35:]) < 1.02 * rmse(alone["prediction"] - values[35:])


def test_a_stack_is_matched_by_time_and_refused_where_nothing_matches():
    grid = Grid(np.array([0.0, 10.0]), np.array([10.0, 0.0]), None)
    layers = np.arange(3.0)[:, None, None] * np.ones((2, 2))
    stack = RasterStack(grid, ("2021-01-03", "2021-01-01", "2021-01-09"), layers.__getitem__)

    def sampled(*labels):
        steps = Steps("time", labels, "datetime") if labels else None
        data = Observations(np.arange(3.0), np.arange(3.0), np.ones((3, len(labels) or 1)), None, steps=steps)
        return with_covariates(data, {"radar": stack}, ()).covariates["radar"][0]

    np.testing.assert_array_equal(sampled("2021-01-01", "2021-01-02", "2021-01-03"), [1, np.nan, 0])
    with pytest.raises(GeocovError, match="No layer of radar"):
        sampled("2022-01-01", "2022-01-02")
    with pytest.raises(GeocovError, match="no time steps"):
        sampled()


def test_a_covariate_that_is_one_value_in_each_step_changes_nothing(scatter, rain, fit, predict):
    points, coarse = scatter(12), np.arange(1.0, 7) * np.ones((12, 1))
    values, targets = rain(points, 6, level=0.2), scatter(12, 1)
    alone = predict(fit(points, values, "precip"), targets)
    both = predict(fit(points, values, "precip", {"radar": coarse}), targets, {"radar": coarse})
    np.testing.assert_allclose(both["prediction"], alone["prediction"], rtol=0.02, atol=0.01)
