import numpy as np
import pytest

from geocov.core.estimators.station_effects import station_effects
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.products.validation import cross_validate
from geocov.core.support.errors import GeocovError


@pytest.mark.parametrize("shape", [(25, 8), (8, 25)])
def test_station_effects_equal_least_squares_with_gaps(shape):
    generator = np.random.default_rng(0)
    values = np.where(generator.random(shape) < 0.3, np.nan, generator.normal(size=shape))
    rows, columns = np.nonzero(~np.isnan(values))
    design = np.column_stack([np.eye(shape[0])[rows], np.eye(shape[1])[columns]])
    solution = np.linalg.lstsq(design, values[rows, columns], rcond=None)[0]
    np.testing.assert_allclose(station_effects(values), solution[: shape[0]] + solution[shape[0] :].mean(), atol=1e-9)


def test_anova_is_the_default_beats_pooling_and_covers_both_parts(scatter, draw, fit, predict):
    points = scatter(330)
    lasting = draw(Parametric("exponential", 9, 12, 0.2), points, seed=1)
    values = lasting + draw(Parametric("exponential", 1, 60, 0.05), points, 12) + 5 * np.arange(12)
    seen = np.where(np.random.default_rng(0).random((130, 12)) < 0.35, np.nan, values[:130])
    anova, pooled = fit(points[:130], seen), fit(points[:130], seen, trend="constant")
    assert (len(anova.model.terms), len(pooled.model.terms)) == (2, 1)
    errors = [
        np.std((predict(model, points[:130])["prediction"] - values[:130])[np.isnan(seen)]) for model in (anova, pooled)
    ]
    assert errors[0] < 0.6 * errors[1]
    result = predict(anova, points[130:])
    assert np.mean((result["lower"] <= values[130:]) & (values[130:] <= result["upper"])) == pytest.approx(
        0.95, abs=0.04
    )


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_empty_dry_and_sparse_steps_do_not_stop_the_rest(scatter, draw, truth, fit, predict, heard, trend):
    points = scatter(40)
    rain = np.exp(draw(truth, points, 8))
    rain[:, 1], rain[:, 2], rain[1:, 3], rain[2:, 4] = np.nan, 0, np.nan, np.nan
    result = predict(fit(points, rain, "rain", trend=trend), points)
    assert np.isnan(result["prediction"][:, 1]).all()
    assert not result["prediction"][:, 2].any() and not result["upper"][:, 2].any()
    assert np.isfinite(np.delete(result["std"], 1, axis=1)).all()
    assert np.corrcoef(result["prediction"][:, 0], rain[:, 0])[0, 1] > 0.9
    assert "empty map, in 1 step: 1." in heard() and "constant, in 1 step: 2." in heard()


def test_anova_needs_steps_that_share_stations(scatter, fit):
    values = np.random.default_rng(0).normal(size=(20, 2))
    values[:10, 0] = values[10:, 1] = np.nan
    for data in (values, values[:, 0]):
        with pytest.raises(GeocovError, match="share stations"):
            fit(scatter(20), data, trend="anova")


def test_uncertainty_follows_calm_and_stormy_steps(scatter, draw, truth, fit, predict):
    points, size = scatter(300), np.tile([1, 3], 6)
    values = draw(truth, points, 12) * size
    model = fit(points[:100], values[:100], trend="constant")
    result = predict(model, points[100:])
    for z in ((result["prediction"] - values[100:]) / result["std"], cross_validate(model).results["z_score"]):
        assert 0.7 < z[:, size == 1].std() < 1.1 and 0.85 < z[:, size == 3].std() < 1.15


def test_a_dry_step_leaves_the_other_steps_as_they_were(scatter, draw, truth, fit, predict):
    points = scatter(40)
    rain = np.exp(draw(truth, points, 5))
    without, with_dry = (fit(points, values, "rain") for values in (rain, np.column_stack([rain, np.zeros(40)])))
    assert with_dry.model.transform.name == "log"
    result = predict(with_dry, points, threshold=0)
    np.testing.assert_allclose(result["prediction"][:, :5], predict(without, points)["prediction"])
    assert not any(table[:, 5].any() for table in result.values())
