"""No name or unit changes a map, and leave-one-out scores the map as it is drawn."""

from dataclasses import replace

import numpy as np
import pytest

from geocov.core.auto.fitting import fit_like, fit_observations, options_like
from geocov.core.auto.options import Options
from geocov.core.auto.preparing import prepare
from geocov.core.data.observations import Observations
from geocov.core.geometry.grid import Grid
from geocov.core.geometry.raster import Raster
from geocov.core.storage.model_file import load_model, save_model
from geocov.core.support.errors import GeocovError

#: Each kind of variable: a name and unit, and another with the factor and offset that lead to it.
KINDS = {
    "temperature": (("tmax", "degC"), ("snow_train", "degF"), 1.8, 32),
    "showers": (("precip", "mm"), ("temp_bias_corrected", "in"), 1 / 25.4, 0),
    "showers in no unit": (("precip", ""), ("x", ""), 10, 0),
    "totals": (("rain", "mm"), ("value", "0.1 mm"), 10, 0),
    "ore": (("zinc", ""), ("grain_size", ""), 1e-4, 0),
}


@pytest.fixture
def network(scatter, draw, truth):
    """Points, heights and values of 50 stations, the first a lone summit; and targets out to far corners and peaks."""

    def make(kind, seed, steps=1):
        generator, points = np.random.default_rng(seed), scatter(50, seed)
        heights, field = np.r_[2600, generator.uniform(200, 1400, 49)], draw(truth, points, steps, seed)
        rise = heights[:, None] / 1000
        values = np.exp(5 + 0.6 * field + 0.5 * rise)
        if kind == "temperature":
            values = 12 - 6.5 * rise + field
        elif kind.startswith("showers"):
            values = np.round(np.maximum(2 * (field + 0.5 * rise - 0.3), 0) ** 2, 1)
        return points, heights, values, generator.uniform(-100, 200, (60, 2)), generator.uniform(0, 4500, 60)

    return make


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "steps"), [(0, 1), (1, 1), (2, 5)])
def test_renaming_and_rescaling_change_nothing(network, fit, predict, kind, seed, steps):
    (points, heights, values, targets, peaks), (first, second, factor, offset) = network(kind, seed, steps), KINDS[kind]
    values[7, 0] *= 10
    metres = fit(points, values, first[0], {"elevation": heights}, first[1])
    feet = fit(points, values * factor + offset, second[0], {"radar": heights / 0.3048}, second[1])
    expected, found = predict(metres, targets, {"elevation": peaks}), predict(feet, targets, {"radar": peaks / 0.3048})
    for name, table in expected.items():
        same = (found[name] - offset * (name != "std")) / factor
        assert (np.abs(same - table) <= 0.02 * expected["std"] + 1e-9).all(), name


@pytest.mark.parametrize("kind", ["temperature", "showers", "totals"])
@pytest.mark.parametrize("steps", [1, 4])
def test_leave_one_out_is_the_map_without_that_station(network, fit, kind, steps):
    points, heights, values, *_ = network(kind, 3, steps)
    model = fit(points, values, KINDS[kind][0][0], {"height": heights}, local_variance=True, interaction=True)
    # A step's factor is the one parameter from which leave-one-out takes the station's share.
    posterior = model.calibrated(
        replace(model.model, calibration=replace(model.model.calibration, steps=None))
    ).posterior
    left_out = posterior.leave_one_out().summarise()
    for row in (0, 5, int(heights.argmin()), int(values[:, 0].argmax())):
        alone = posterior.take(np.arange(50) != row).predict(model.data.stations.take([row]), model.data.all_steps)
        for name, table in alone.summarise().items():
            np.testing.assert_allclose(left_out[name][row], table[0], atol=0.01 * left_out["std"][row].max())


def test_leave_one_out_of_a_summit_is_the_saved_models_map_without_it(network, fit, predict):
    points, heights, values, *_ = network("temperature", 0)
    model = fit(points, values, "tmax", {"height": heights})
    rest = fit_like(model, prepare(model.observations.take(np.arange(1, 50)), model.data.options))
    left_out, mapped = model.posterior.leave_one_out().summarise(), predict(rest, points[:1], {"height": heights[:1]})
    assert left_out["std"][0, 0] == pytest.approx(mapped["std"], rel=0.02) and mapped["std"] > 2 * left_out["std"][1]
    assert left_out["prediction"][0, 0] == pytest.approx(mapped["prediction"], abs=0.01)


def reused(saved, data, rasters=None):
    return fit_like(saved, prepare(data, options_like(saved, data), rasters, saved.data))


@pytest.mark.parametrize("kind", ["temperature", "showers", "totals"])
def test_a_saved_model_is_converted_to_the_unit_of_new_data(network, predict, kind, heard, tmp_path):
    (points, heights, values, targets, peaks), (first, second, factor, offset) = network(kind, 0), KINDS[kind]
    data = Observations(*points.T, values, None, first[0], None, {"z": heights}, None, {"units": first[1]})
    data = replace(data, covariate_units={"z": "m"})
    saved = fit_observations(data, Options(interaction=True))
    other = replace(data, values=values * factor + offset, attributes={"units": second[1]})
    other = replace(other, covariates={"z": heights / 0.3048}, covariate_units={"z": "ft"})
    save_model(reused(saved, other), tmp_path / "converted.json")
    expected, found = (predict(one, targets, {"z": peaks}) for one in (saved, load_model(tmp_path / "converted.json")))
    assert f"from {first[1]} to the data's unit, {second[1]}" in heard() and "Converted z from ft to m" in heard()
    assert (np.abs((found["prediction"] - offset) / factor - expected["prediction"]) < 0.02 * expected["std"]).all()
    np.testing.assert_allclose(found["std"] / factor, expected["std"], rtol=0.02)
    with pytest.raises(GeocovError, match="cannot be converted to hPa"):
        reused(saved, replace(data, attributes={"units": "hPa"}))


def test_a_raster_in_another_unit_is_converted_or_refused(network):
    points, heights, values, *_ = network("temperature", 0)
    data = Observations(*points.T, values, None, "tmax", covariates={"z": heights}, covariate_units={"z": "m"})
    prepared, grid = prepare(data, Options()), Grid(np.array([0.0, 100.0]), np.array([100.0, 0.0]), None)

    def height(units):
        return prepared.locate(*points[:1].T, None, rasters={"z": Raster(grid, np.full((2, 2), 1000.0), units=units)})

    assert height("ft").covariates["z"] == pytest.approx(304.8) and height("").covariates["z"] == pytest.approx(1000)
    with pytest.raises(GeocovError, match="given in degC, which cannot be converted to the m"):
        height("degC")


@pytest.mark.parametrize("rounded", [False, True])
def test_stations_that_two_sources_list_count_once(scatter, draw, truth, fit, predict, heard, rounded):
    points = scatter(60)
    values = 20 + 3 * draw(truth, points)[:, 0]
    twice = fit(np.r_[points, points + 0.05], np.r_[values, np.round(values, 1) if rounded else values])
    once, both = (predict(model, scatter(200, 1)) for model in (fit(points, values), twice))
    assert len(twice.observations) == 60 and "Merged 120" in heard()
    np.testing.assert_allclose(both["std"], once["std"], rtol=0.1)


def test_close_stations_that_differ_stay_apart(scatter, draw, truth, fit):
    points = np.r_[scatter(60), scatter(60) + 0.05]
    assert len(fit(points, draw(truth, points)).observations) == 120


@pytest.mark.parametrize(("name", "expected"), [("precip", 0), ("tmin", None)])
def test_a_lone_zero_is_a_dry_day_only_for_an_amount(scatter, draw, truth, fit, predict, name, expected):
    points = scatter(30)
    values = np.exp(draw(truth, points, 6))
    values[:, 2] = np.r_[0, np.full(29, np.nan)]
    assert (predict(fit(points, values, name), points)["std"][1:, 2] == 0).all() == (expected == 0)


def test_quantity_overrides_the_name_and_humidity_ends_at_saturation(scatter, draw, truth, fit, predict):
    points = scatter(60)
    values = np.minimum(95 + 6 * draw(truth, points)[:, 0], 100)
    assert predict(fit(points, values, "v", quantity="humidity"), scatter(300, 1))["upper"].max() == 100
    assert predict(fit(points, values, "rh", quantity="other"), scatter(300, 1))["upper"].max() > 101


@pytest.mark.parametrize(("tails", "low", "high"), [("normal", 3.29, 4.0), ("heavy", 5.0, 7.0)])
def test_tails_follow_the_held_out_errors(scatter, fit, predict, tails, low, high):
    generator, points = np.random.default_rng(0), scatter(260)
    noise = generator.normal(size=(260, 60)) if tails == "normal" else generator.standard_t(4, (260, 60))
    values = np.sin(points[:, :1] / 30 + np.arange(60)) + 0.3 * noise
    model = fit(points[:60], values[:60], "temp", trend="constant")
    predicted = model.posterior.predict(model.data.locate(*points[60:].T, None), model.data.all_steps)
    assert low <= model.model.calibration.errors.quantile(0.9995) < high
    for level, most in ((0.005, 0.015), (0.0005, 0.003)):
        assert ((values[60:] < predicted.quantile(level)) | (values[60:] > predicted.quantile(1 - level))).mean() < most
