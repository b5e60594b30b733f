"""Directions on the circle, wind, and humidity's bounds."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geocov
from geocov import GeocovError
from geocov.core.support.feedback import silenced

QUICK = {"method": "exponential", "trend": "constant"}
GRID = {"resolution": "40km"}


def apart(first, second):
    return (first - second + 180) % 360 - 180


@pytest.fixture(scope="module")
def winds(make_network):
    """Stations to learn from and to test at. The first day's wind is northerly, and each day's turns by 50 degrees."""
    table, field = make_network(70, 7)
    table["speed"] = 6 + field()
    table["dir"] = (np.tile(50 * np.arange(7), 70) + 35 * field()).round() % 360
    return table[: 35 * 7], table[35 * 7 :]


@pytest.fixture(scope="module")
def wind(winds):
    with silenced():
        return geocov.fit(winds[0], "speed", wind_direction="dir", units="m/s", **QUICK)


def test_a_direction_is_mapped_through_north(winds, run):
    winds[0][winds[0].date == "2021-02-01"].drop(columns="date").rename(columns={"dir": "a"}).to_csv(
        "a.csv", index=False
    )
    run("fit a.csv --value a --quantity direction --method exponential -o a.json")
    result = geocov.load("a.json").predict(**GRID)
    assert list(result) == ["prediction", "std", "lower", "upper"] and result.prediction.units == "degree"
    assert (
        result.prediction.min() >= 0 and result.prediction.max() < 360 and abs(apart(result.prediction, 0)).max() < 90
    )
    assert_allclose(apart(result.upper, result.prediction), apart(result.prediction, result.lower))
    scores = json.loads(run("validate --model a.json --json -q").stdout)["scores"]
    assert 5 < scores["exponential"]["rmse"] < 35 and 5 < scores["idw"]["rmse"] < 35
    with pytest.raises(GeocovError, match="no greater and smaller"):
        geocov.load("a.json").quantile(0.5)


def test_the_speed_is_not_shrunk_and_the_components_agree_with_it(wind, winds):
    result = wind.predict(statistics="prediction", **GRID)
    assert list(result) == ["speed", "dir", "u", "v"]
    assert [result[name].standard_name for name in result] == [
        *("wind_speed", "wind_from_direction", "eastward_wind", "northward_wind")
    ]
    assert float(result.speed.mean()) == pytest.approx(winds[0].speed.mean(), rel=0.02)
    assert_allclose(np.hypot(result.u, result.v), result.speed)
    # A northerly blows to the south, and the third day's easterly to the west.
    assert result.v[0].mean() < -4 and result.u[2].mean() < -4


def test_the_uncertainty_of_wind_holds_at_other_stations(wind, winds):
    truth = winds[1].reset_index(drop=True)
    found = wind.predict(at=truth[["lon", "lat", "date"]])
    errors = {
        "dir": apart(found.dir, truth.dir),
        "u": found.u + truth.speed * np.sin(np.radians(truth.dir)),
        "v": found.v + truth.speed * np.cos(np.radians(truth.dir)),
    }
    for name, error in errors.items():
        assert np.sqrt(np.mean((error / found[f"{name}_std"]) ** 2)) == pytest.approx(1, abs=0.2), name
    assert np.sqrt(np.mean(errors["dir"] ** 2)) < 27


@pytest.mark.slow
def test_members_turn_as_much_as_the_std_says(wind):
    where = {"at": pd.DataFrame({"lon": [11.0], "lat": [50.7]}), "select": "date=2021-02-01..2021-02-02"}
    members, stated = wind.simulate(400, **where), wind.predict(**where)
    speed, angle, u, v = (members.filter(regex=f"^{name}_").to_numpy() for name in ("speed", "dir", "u", "v"))
    assert_allclose(
        np.sqrt(np.mean(apart(angle, stated.dir.to_numpy()[:, None]) ** 2, axis=1)), stated.dir_std, rtol=0.15
    )
    assert_allclose(np.hypot(u, v), speed)


def test_calms_and_codes_are_no_directions(winds, heard):
    table = winds[0][winds[0].date == "2021-02-05"].drop(columns="date").reset_index(drop=True)
    table.loc[:7, ["speed", "dir"]] = 0
    table.loc[8, "dir"] = 990
    result = geocov.interpolate(table, "speed", wind_direction="dir", **GRID, **QUICK)
    table.loc[:8, "dir"] = np.nan
    assert_allclose(result.dir, geocov.interpolate(table, "dir", quantity="direction", like=result, **QUICK).prediction)
    assert "8 calms" in heard()


def test_points_of_the_compass_are_angles_beside_a_given_variogram(winds):
    table = winds[0][winds[0].date == "2021-02-01"].drop(columns="date")
    table["dir"] = np.where(table.lon < 11, "NNW", "ne")
    table.iloc[0, table.columns.get_loc("dir")] = "Calm"
    given = {"method": "0.1 nugget + 1 spherical 90km", "wind_direction": "dir", "exact": True}
    found = geocov.interpolate(table, "speed", at=table[["lon", "lat"]], **given)
    assert_allclose(found.dir[1:], np.where(table.lon < 11, 337.5, 45)[1:])


def test_the_mean_of_a_turning_wind_keeps_its_speed(winds):
    table = winds[0][winds[0].date < "2021-02-03"].assign(dir=np.tile([340.0, 20.0], 35))
    result = geocov.interpolate(table, "speed", wind_direction="dir", aggregate="mean", **GRID, **QUICK)
    assert_allclose(apart(result.dir, 0), 0, atol=1e-6)
    assert_allclose(result.v, -result.speed)


def test_humidity_keeps_within_its_bounds(make_network):
    table, field = make_network(30, 2)
    table["rh"] = np.clip(60 + 45 * field(), 1, 100).round()
    table["temp"] = 10 + field()
    model = geocov.fit(table, ["temp", "rh"], **QUICK)
    result, members = model.predict(**GRID), model.simulate(20, **GRID)
    for values in (result.rh, result.rh_lower, result.rh_upper, members.rh):
        assert values.min() >= 0 and values.max() <= 100
    assert members.rh.max() == 100 and (result.rh.units, result.rh.standard_name) == ("%", "relative_humidity")
