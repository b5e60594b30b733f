"""No value judges itself, and every product describes the same distribution."""

from dataclasses import replace

import numpy as np
import pytest

from geocov.core.geometry.regions import Regions
from geocov.core.gp.calibration import StepVariance
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.products.averaging import average_zones
from geocov.core.products.simulation import Ensemble, Simulator
from geocov.core.products.validation import cross_validate, headline


def test_a_stations_own_error_stays_out_of_its_left_out_variance(scatter, draw, truth, fit):
    points = scatter(60)
    model = fit(points, draw(truth, points), method=truth, local_variance=True)
    calibration = model.model.calibration
    raised = replace(calibration.local, squared_errors=calibration.local.squared_errors + 20 * (np.arange(60) == 7))
    fits = model, model.calibrated(replace(model.model, calibration=replace(calibration, local=raised)))
    before, after = (one.posterior.leave_one_out().variance for one in fits)
    assert after[7] == pytest.approx(before[7]) and (after > 1.2 * before).any()


def test_a_values_own_error_stays_out_of_its_steps_factor():
    squared = np.ones((30, 2))
    squared[4, 1] = 21
    factors = StepVariance.of(squared, 10, 25).left_out(squared)
    assert factors[4, 1] == pytest.approx(1) and factors[5, 1] == pytest.approx(1.5, abs=0.02)


def test_in_a_small_network_no_station_shapes_the_fit_that_predicts_it(scatter, draw, truth, fit):
    points = scatter(25)
    values = draw(truth, points)[:, 0]
    moved = values + 1.2 * (np.arange(25) == 3)
    first, second = (cross_validate(fit(points, one)).results for one in (values, moved))
    for name in ("prediction", "std"):
        assert second[name][3] == pytest.approx(first[name][3]) and not np.allclose(second[name], first[name])


def test_intervals_from_fifteen_stations_cover_fresh_places(scatter, draw, truth, fit, predict):
    covered = []
    for seed in range(60):
        points = scatter(115, seed)
        values = draw(truth, points, seed=seed)
        model = fit(points[:15], values[:15])
        result = predict(model, points[15:])
        covered.append((result["lower"] < values[15:, 0]) & (values[15:, 0] < result["upper"]))
    assert 0.935 < np.mean(covered) < 0.965


def test_the_headline_is_the_cross_validated_error(scatter, draw, truth, fit, monkeypatch):
    points = scatter(1500)
    model = fit(points, draw(truth, points), method=truth)
    scores, whole = cross_validate(model).scores, headline(model)
    assert whole == pytest.approx({"rmse": scores["given"]["rmse"], "idw_rmse": scores["idw"]["rmse"], "count": 1500})
    monkeypatch.setattr("geocov.core.products.validation.GLOBAL_UP_TO", 1000)
    sampled = headline(model)
    assert sampled["count"] == 150 and sampled["rmse"] == pytest.approx(whole["rmse"], rel=0.15)


@pytest.mark.parametrize("kind", ["log", "dry", "limits"])
def test_ensembles_zone_means_and_the_map_agree_with_and_without_noise(scatter, draw, fit, kind):
    points = scatter(60)
    # The east is rougher, so that the local variance matters.
    z = draw(Parametric("exponential", 1.0, 30.0, 0.3), points)[:, 0] * np.where(points[:, 0] > 50, 1.6, 0.5)
    values, options = {
        "log": (np.exp(z), {"transform": "log"}),
        "dry": (np.maximum(z - 0.3, 0) ** 2, {"method": "exponential", "transform": "sqrt"}),
        "limits": (np.clip(z, -0.5, 0.5), {"limits": (-0.5, 0.5)}),
    }[kind]
    model = fit(points, values, local_variance=True, **options)
    x, y = (axis.ravel() for axis in np.meshgrid(*[(np.arange(20) + 0.5) * 1.5] * 2))
    sites, steps = model.data.locate(x + 95, y + 40, None), model.data.all_steps
    zone = Regions([[np.array([[95.0, 40], [125, 40], [125, 70], [95, 70], [95, 40]])]], None)
    mapped, averaged = model.posterior.predict(sites, steps).summarise(), average_zones(model, zone, steps)
    spread = averaged["std"].item()
    assert averaged["prediction"].item() == pytest.approx(mapped["prediction"].mean(), abs=0.02 * spread)
    noisy, smooth = (Simulator(model, Ensemble(1500, noise=noise)).simulate(sites, steps) for noise in (True, False))
    for members in (noisy, smooth):
        assert members.mean() == pytest.approx(mapped["prediction"].mean(), abs=0.1 * spread)
    assert np.sqrt(noisy.var(axis=2).mean()) == pytest.approx(np.sqrt((mapped["std"] ** 2).mean()), rel=0.07)
    assert smooth.mean(axis=0).std() == pytest.approx(spread, rel=0.12)


def test_a_zones_spread_under_a_logarithm_is_the_log_normal_one(scatter, draw, fit, dense):
    points, covariogram = scatter(12), Parametric("exponential", 1.5, 60.0, 0.1)
    logs = draw(covariogram, points)[:, 0]
    model = fit(points, np.exp(logs), method=covariogram, transform="log")
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(*[np.arange(20) + 150.5] * 2)])
    mean, covariance = dense(covariogram, points, logs, cells)
    levels = np.exp(mean + (covariance.diagonal() + 0.1) / 2) / len(cells)
    zone = Regions([[np.array([[150.0, 150], [170, 150], [170, 170], [150, 170], [150, 150]])]], None)
    expected = np.sqrt(levels @ np.expm1(covariance) @ levels)
    assert average_zones(model, zone, model.data.all_steps)["std"].item() == pytest.approx(expected, rel=0.01)


def test_a_network_too_small_to_refit_is_still_validated(scatter, draw, truth, fit, heard):
    model = fit(scatter(20), draw(truth, scatter(20)), covariates={"cover": np.arange(20.0) % 9}, categorical="cover")
    assert cross_validate(model).scores["auto"]["count"] == 20 and "flatters" in heard()
