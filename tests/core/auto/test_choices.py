import numpy as np
import pytest

from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.support.errors import GeocovError


@pytest.mark.parametrize("azimuth", [30, 120])
def test_anisotropy_is_found_as_azimuth_and_ratio(scatter, draw, truth, fit, azimuth):
    points, angle = scatter(300), np.radians(azimuth)
    along, across = points @ [np.sin(angle), np.cos(angle)], points @ [np.cos(angle), -np.sin(angle)]
    found = fit(points, draw(truth, np.column_stack([along / 3, across]))).model.terms[0].covariance.anisotropy
    assert found.azimuth == pytest.approx(azimuth, abs=12)
    assert found.ratio == pytest.approx(3, rel=0.35)


def test_a_slight_anisotropy_is_shrunk_rather_than_dropped(scatter, draw, truth, fit):
    logs = []
    for seed in range(8):
        points = scatter(60, seed)
        found = fit(points, draw(truth, points * [1 / 1.6, 1], seed=seed)).model.terms[0].covariance.anisotropy
        logs.append(np.log(found.ratio) * -np.cos(np.radians(2 * found.azimuth)))
    assert all(logs) and 0.1 < np.mean(logs) < np.log(1.6)


def test_a_skewed_covariate_enters_by_its_logarithm_where_the_variable_follows_that(scatter, draw, truth, fit, predict):
    points = scatter(400)
    logs = 1.2 * draw(truth, points, seed=1)[:, 0] + np.random.default_rng(0).normal(0, 0.5, 400)
    noise, zinc = 0.2 * draw(truth, points)[:, 0], np.exp(logs)
    model = fit(points[:120], np.exp(0.7 * logs + noise)[:120], "cadmium", {"zinc": zinc[:120]})
    assert model.model.transform.power == model.model.covariate_transforms["zinc"].transform.power == 0
    found = predict(model, points[120:], {"zinc": zinc[120:]})["prediction"]
    assert np.std(np.log(found) - (0.7 * logs + noise)[120:]) < 0.15
    assert not fit(points[:120], (zinc + noise - 5)[:120], "linear", {"zinc": zinc[:120]}).model.covariate_transforms


def test_given_anisotropy_reaches_further_along_its_azimuth(fit, predict):
    points = np.array([[0.0, 0], [900, 900], [-900, 900], [0, -900]])
    model = fit(points, np.array([3.0, -1, -1, -1]), method=Parametric("exponential", 1, 10), anisotropy="90,4")
    np.testing.assert_allclose(predict(model, np.array([[20.0, 0], [0, 5]]))["prediction"], 3 / np.e, rtol=1e-6)


def test_auto_seldom_adds_what_a_small_plain_field_lacks(scatter, draw, truth, fit):
    models = [fit(scatter(60, seed), 20 + draw(truth, scatter(60, seed), seed=seed)) for seed in range(20)]
    assert np.median([model.model.terms[0].covariance.anisotropy.ratio for model in models]) < 1.3
    assert sum(model.model.terms[0].mean.degree > 0 for model in models) <= 2
    assert sum(not model.model.transform.is_identity for model in models) <= 2
    assert sum(model.model.calibration.local is not None for model in models) <= 2


def test_a_strong_slope_under_short_range_noise_is_a_trend(scatter, draw, fit):
    points = scatter(200)
    values = draw(Parametric("gaussian", 1, 5, 0.05), points)[:, 0] + 0.3 * points[:, 0] - 20
    assert fit(points, values).model.terms[0].mean.degree == 1


@pytest.mark.parametrize(
    ("inverse", "option", "power"),
    [(np.exp, None, 0), (lambda z: (z + 3.2) ** 2, None, 0.5), (lambda z: (z + 4) ** 4, "boxcox", 0.25)],
)
def test_the_transform_that_made_the_data_is_found(scatter, draw, truth, fit, inverse, option, power):
    points = scatter(300)
    model = fit(points, inverse(draw(truth, points, seed=1)), transform=option)
    assert model.model.transform.power == pytest.approx(power, abs=0.12)


@pytest.mark.parametrize("options", [{}, {"method": "sieve"}, {"transform": "log"}, {"transform": "boxcox"}])
@pytest.mark.parametrize("name", ["rain", "z"])
def test_rain_is_never_negative_with_most_gauges_dry(scatter, draw, truth, fit, predict, options, name):
    points = scatter(120)
    field = draw(truth, points)[:, 0]
    rain = 20 * np.maximum(field - np.quantile(field, 0.8), 0)
    result = predict(fit(points, rain, name, **options), np.r_[points, scatter(500, 1)])
    assert result["lower"].min() == 0 and result["prediction"].min() >= 0
    assert result["prediction"][rain.argmax()] > 5 * np.median(result["prediction"])


@pytest.mark.parametrize("name", ["tmin", "air_temperature", "z"])
def test_temperatures_that_happen_to_be_positive_are_not_clipped(scatter, draw, truth, fit, predict, name):
    points = scatter(100)
    values = 2 * draw(truth, points)[:, 0]
    assert predict(fit(points, values - values.min() + 0.2, name), scatter(900, 1))["lower"].min() < 0


def test_a_transform_refuses_negative_values(scatter, fit):
    with pytest.raises(GeocovError, match="down to -1"):
        fit(scatter(10), np.arange(10.0) - 1, transform="sqrt")


def test_uncertainty_follows_rough_and_calm_regions(scatter, draw, fit, predict):
    points = scatter(900)
    rough = points[:, 0] < 50
    values = draw(Parametric("exponential", 1, 10, 0.1), points)[:, 0] * np.where(rough, 4, 1)
    model = fit(points[:400], values[:400])
    result = predict(model, points[400:])
    covered = (result["lower"] <= values[400:]) & (values[400:] <= result["upper"])
    assert covered[rough[400:]].mean() > 0.9
    assert result["std"][rough[400:]].mean() > 2 * result["std"][~rough[400:]].mean()


def test_a_covariate_whose_effect_drifts_gets_an_interaction(scatter, draw, truth, fit, predict):
    points, height = scatter(500), np.random.default_rng(0).normal(size=500)
    noise = 0.5 * draw(truth, points)[:, 0]
    drifting = noise + height * (points[:, 0] - 30) / 50
    assert fit(points, noise + height, covariates={"height": height}).model.terms[0].covariance.kernels == ()
    errors = [
        np.std(predict(model, points[200:], {"height": height[200:]})["prediction"] - drifting[200:])
        for choice in (None, False)
        for model in [fit(points[:200], drifting[:200], covariates={"height": height[:200]}, interaction=choice)]
    ]
    assert errors[0] < 0.7 * errors[1]
