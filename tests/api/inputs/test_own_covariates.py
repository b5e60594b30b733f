"""Covariates that stations and points bring in their own columns."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geocov

pytestmark = pytest.mark.filterwarnings("ignore::geocov.GeocovWarning")
QUICK = {"method": "exponential", "transform": "none", "anisotropy": "none"}


@pytest.fixture
def stations():
    random = np.random.default_rng(0)
    lon, lat = random.uniform(10.1, 10.9, (2, 40))
    return pd.DataFrame({"lon": lon, "lat": lat, "noise": random.normal(0, 0.1, 40)})


def test_classes_may_have_names(stations, tmp_path):
    stations["kind"] = ["Traffic", "M", "urban  park", "2"] * 10
    stations["no2"] = np.tile([40, 30, 20, 10], 10) + stations.noise
    with pytest.raises(geocov.GeocovError, match='categorical="kind"'):
        geocov.fit(stations, "no2", covariates="kind", **QUICK)
    geocov.fit(stations, "no2", categorical="kind", **QUICK).save(tmp_path / "model.json")
    model = geocov.load(tmp_path / "model.json")
    for kinds, truth in ((["Urban park", "traffic"], [20, 40]), (["M"], [30]), ([2], [10])):
        points = pd.DataFrame({"lon": 10.5, "lat": 10.5, "kind": kinds})
        assert_allclose(model.predict(at=points).prediction, truth, atol=0.5)


@pytest.fixture
def dem():
    axis = np.linspace(10, 11, 21)
    return xr.DataArray(np.tile(1000 * (axis - 10), (21, 1)), {"lat": axis, "lon": axis})


@pytest.mark.parametrize(("covariate", "column"), [("elevation", "altitude"), ("dem", "Elev (m)")])
def test_stations_and_points_use_their_own_heights_under_any_name(covariate, column, stations, dem):
    stations[column] = 1000 * (stations.lon - 10) + np.tile([-80, 80], 20)
    stations["temp"] = 20 - 0.0065 * stations[column] + stations.noise
    points = pd.DataFrame({"lon": 10.5, "lat": 10.5, column: [300, 800]})
    found = geocov.interpolate(stations, "temp", covariates={covariate: dem}, at=points, **QUICK)
    assert_allclose(found.prediction, [18.05, 14.8], atol=0.15)
    assert found["std"].max() < 0.2


def test_heights_in_feet_do_not_stand_in_for_a_raster_in_metres(stations, dem):
    stations["alt"], stations["temp"] = 3281 * (stations.lon - 10), 20 - 6.5 * (stations.lon - 10) + stations.noise
    points = pd.DataFrame({"lon": [10.3, 10.8], "lat": 10.5, "alt": [984, 2625]})
    model = geocov.fit(stations, "temp", covariates={"elevation": dem}, **QUICK)
    assert "far from the raster" in " ".join(model.notes)
    assert_allclose(model.predict(at=points).prediction, [18.05, 14.8], atol=0.15)


def test_heights_that_are_being_mapped_are_not_their_own_covariate(stations, dem):
    stations["altitude"] = 1000 * (stations.lon - 10) + stations.noise
    assert "own column" not in " ".join(geocov.check(stations, "altitude", covariates={"dem": dem}).notes)


@pytest.mark.parametrize("has_raster", [False, True])
def test_columns_that_state_their_unit_are_converted(has_raster, stations, dem):
    column, covariates = ("alt", {"dem": dem}) if has_raster else ("elevation", "elevation")
    stations[f"{column} (ft)"] = 1000 * (stations.lon - 10) / 0.3048
    stations["temp"] = 20 - 6.5 * (stations.lon - 10) + stations.noise
    model = geocov.fit(stations, "temp", covariates=covariates, **QUICK)
    for unit, heights in (("m", [300, 800]), ("ft", [984, 2625])):
        points = pd.DataFrame({"lon": [10.3, 10.8], "lat": 10.5, f"{column} ({unit})": heights})
        assert_allclose(model.predict(at=points).prediction, [18.05, 14.8], atol=0.15)


def test_stations_and_points_just_off_the_land_count_but_the_map_stays_on_it(stations, dem):
    stations.loc[:4, "lon"] = 10.06
    stations["temp"] = 20 - 6.5 * (stations.lon - 10) + stations.noise
    land = dem.where(dem.lon > 10.08)
    model = geocov.fit(stations, "temp", covariates={"model": land}, **QUICK)
    assert "nearest cell with a value at 5 stations" in " ".join(model.notes)
    assert "Dropped" not in " ".join(model.notes)
    found = model.predict(at=pd.DataFrame({"lon": [10.06, 9.5], "lat": 10.5})).prediction
    assert_allclose(found, [19.5, np.nan], atol=0.3)
    assert (model.predict().prediction.isnull() == land.isnull()).all()
