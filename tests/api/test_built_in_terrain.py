"""A bare table of stations gets its mountains and its coast."""

import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import CRS

import geocov
from geocov.core.geometry.earth_covariates import RELIEF, built_in_covariates
from geocov.core.support.feedback import collecting

SAMPLES = Path(__file__).parents[2] / "sample_rasters"


def test_the_land_mask_blanks_the_sea_and_keeps_the_grid():
    random = np.random.default_rng(0)
    sicily = pd.DataFrame({"lon": random.uniform(12, 16, 30), "lat": random.uniform(36, 39, 30)})
    sicily["v"] = sicily.lon + random.normal(0, 0.1, 30)
    model = geocov.fit(sicily, "v", method="exponential")
    whole, land = (model.predict(resolution=0.1, mask=mask).prediction for mask in (None, "land"))
    assert whole.shape == land.shape and np.allclose(land.fillna(whole), whole)
    y, x = land.dims
    assert land.sel({x: 14.2, y: 37.5}, method="nearest").notnull()
    assert land.sel({x: 13.0, y: 36.6}, method="nearest").isnull()
    with pytest.raises(geocov.GeocovError, match="bounds="):
        model.predict(mask="land", crop=True)


@pytest.fixture(scope="module")
def colorado():
    table = pd.read_csv(SAMPLES / "colorado_normals.csv").dropna(subset=["tmax", "precip"]).reset_index(drop=True)
    return table.iloc[::3], table.drop(table.index[::3])


@pytest.fixture(scope="module")
def bare(colorado):
    return geocov.fit(colorado[0][["lon", "lat", "tmax"]], "tmax")


@contextmanager
def noted(pattern):
    with collecting() as notes:
        yield
    assert any(re.search(pattern, note) for note in notes), notes


def rmse(model, points, value):
    return np.sqrt(np.mean((model.predict(at=points[["lon", "lat"]]).prediction.to_numpy() - points[value]) ** 2))


def scattered(west, south, east, north, count=60):
    random = np.random.default_rng(1)
    table = pd.DataFrame({"lon": random.uniform(west, east, count), "lat": random.uniform(south, north, count)})
    return table.assign(v=np.sin(table.lon) + np.cos(1.3 * table.lat) + random.normal(0, 0.1, count))


def test_a_bare_table_gets_its_mountains_and_the_summary_says_what_they_gain(bare, colorado):
    train, test = colorado
    plain = geocov.fit(train[["lon", "lat", "tmax"]], "tmax", terrain="none")
    assert rmse(bare, test, "tmax") < 0.7 * rmse(plain, test, "tmax")
    bounds = bare.predict(at=test[["lon", "lat"]])
    assert 0.9 < test.tmax.between(bounds.lower, bounds.upper).mean() < 0.99
    stated = re.search(r"Terrain +built in: relief.*; (\d+) % less error.*finer raster", repr(bare))
    errors = [float(re.search(r"typically ([\d.]+)", repr(model))[1]) for model in (bare, plain)]
    assert int(stated[1]) == pytest.approx(100 * (1 - errors[0] / errors[1]), abs=1)
    assert "errain" not in repr(plain)
    assert bare.predict(resolution=0.5).prediction.shape == plain.predict(resolution=0.5).prediction.shape


def test_a_saved_model_keeps_its_terrain_and_never_gains_any(bare, colorado, tmp_path):
    train, test = (part[["lon", "lat", "tmax"]] for part in colorado)
    bare.save(tmp_path / "bare.json")
    assert rmse(geocov.load(tmp_path / "bare.json"), test, "tmax") == pytest.approx(rmse(bare, test, "tmax"))
    assert "built in: relief" in repr(geocov.fit(test[:60], model=tmp_path / "bare.json"))
    assert "errain" not in repr(geocov.fit(test[:60], model=geocov.fit(train[:60], "tmax", terrain="none")))


def test_a_field_that_ignores_the_terrain_gets_the_plain_map():
    alps = scattered(6, 44, 12, 48)
    auto, none = (geocov.interpolate(alps, "v", resolution=0.5, terrain=word) for word in ("auto", "none"))
    assert np.array_equal(auto.prediction, none.prediction) and np.array_equal(auto["std"], none["std"])


def test_another_method_gets_the_terrain_only_on_request(colorado):
    table = colorado[0][["lon", "lat", "tmax"]]
    assert "errain" not in repr(geocov.fit(table, "tmax", method="exponential"))
    assert "built in: relief" in repr(geocov.fit(table, "tmax", method="exponential", terrain="auto"))


@pytest.mark.parametrize(
    ("side", "keywords", "reason"),
    [(0.1, {}, "area this small"), (3, {"method": "0.1 nugget + 1 spherical 90km"}, "given covariogram")],
)
def test_a_request_that_cannot_be_met_is_noted(side, keywords, reason):
    with noted(f"--terrain auto does nothing .*{reason}"):
        geocov.fit(scattered(7, 46, 7 + side, 46 + side, 25), "v", terrain="auto", **keywords)


def test_a_slope_from_the_plains_is_not_carried_up_the_mountains():
    """The lapse rate here is five times the air's, as when height stands in for something else."""
    po = scattered(7.7, 44.9, 11.5, 45.4)
    heights = built_in_covariates([RELIEF], po.lon.to_numpy(), po.lat.to_numpy(), CRS(4326))[RELIEF]
    po = po.assign(temperature=20 - 0.03 * heights + 0.1 * po.v)
    with noted("the built-in relief is above the highest station's"):
        alps = geocov.interpolate(po, "temperature", bounds=(7, 44.8, 12, 46.2), resolution=0.1).prediction
    assert po.temperature.min() - 1.1 * np.ptp(po.temperature) < alps.min() < po.temperature.min()


def test_a_map_of_rain_does_not_lean_on_how_far_gauges_lie_below_a_coarse_raster():
    """Rain rises with the gauges' heights, and they lie in valleys, the deeper the higher the raster is."""
    random, x = np.random.default_rng(3), np.arange(5e3, 200e3, 10e3)
    dem = xr.DataArray(1000 + 900 * np.sin(x / 14e3) * np.cos(x[:, None] / 17e3), {"y": x, "x": x}, ("y", "x"))
    table = pd.DataFrame(random.uniform(5e3, 195e3, (240, 2)), columns=["x", "y"])
    cells = dem.interp(x=xr.DataArray(table.x), y=xr.DataArray(table.y)).to_numpy()
    table["elevation"] = cells * random.uniform(0.5, 0.9, 240)
    table["rain"] = 500 + table.elevation + random.normal(0, 20, 240)
    model, test = geocov.fit(table[:90], "rain", crs="local", terrain=dem), table[90:]
    own, drawn = (
        model.predict(at=test[list(names)]).prediction - test.rain for names in (["x", "y", "elevation"], "xy")
    )
    # With the raster's heights as they are, the map would be 300 too wet.
    assert abs(drawn.mean()) < 40 and drawn.std() < 170 and own.std() < 35
    stated = re.search(r"typically ([\d.]+) .* their own heights, and ([\d.]+) with the raster's", repr(model))
    assert [float(one) for one in stated.groups()] == pytest.approx([own.std(), drawn.std()], rel=0.3)
    with noted("The scores assume the stations' own heights"):
        model.cross_validate()
