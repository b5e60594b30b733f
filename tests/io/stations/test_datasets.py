import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from pyproj import CRS

from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.stations import is_station_data

DAYS = pd.date_range("2020-01-01", periods=2).to_numpy()
VALUES = np.array([[1, 2], [3, np.nan], [np.nan, 4]])
ABOUT = {"units": "mm", "long_name": "Rain", "resolution": np.float32(0.5)}


def layout(name):
    stations = xr.Dataset(
        {"height": ("station", [10, 20, 30])},
        {
            "east": ("station", [5.0, 6, 7], {"standard_name": "longitude"}),
            "north": ("station", [45.0, 46, 47], {"units": "degrees_north"}),
            "key": ("station", [b"01", b"02", b"03"], {"cf_role": "timeseries_id"}),
        },
    )
    if name == "orthogonal":
        return stations.assign(rain=(("time", "station"), VALUES.T[::-1], ABOUT)).assign_coords(time=DAYS[::-1])
    if name == "incomplete":
        times = np.array([DAYS, [DAYS[0], "NaT"], [DAYS[1], "NaT"]], dtype="M8[ns]")
        rain = (("station", "obs"), [[1, 2], [3, np.nan], [4, np.nan]], ABOUT)
        return stations.assign(rain=rain, time=(("station", "obs"), times))
    ragged = stations.assign(rain=("obs", [1.0, 2, 3, 4], ABOUT), time=("obs", DAYS[[0, 1, 0, 1]]))
    if name == "contiguous":
        return ragged.assign(size=("station", [2, 1, 1], {"sample_dimension": "obs"}))
    return ragged.assign(owner=("obs", [0, 0, 1, 2], {"instance_dimension": "station"}))


@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize("name", ["orthogonal", "incomplete", "contiguous", "indexed"])
def test_cf_layouts_give_the_same_stack(name, decode, read, tmp_path):
    packing = {"rain": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}, "time": {"dtype": "float64"}}
    layout(name).to_netcdf(tmp_path / "stations.nc", encoding=packing)
    dataset = xr.load_dataset(tmp_path / "stations.nc", decode_times=decode, mask_and_scale=decode)
    assert is_station_data(dataset, "rain", ReadOptions())
    stations = read(dataset, covariates=["height"], where={"time": "2020-01-02"})
    assert_array_equal(stations.values, VALUES)
    assert_array_equal([stations.x, stations.covariates["height"]], [[5, 6, 7], [10, 20, 30]])
    assert list(stations.labels) == ["01", "02", "03"]
    assert (stations.steps.name, stations.steps.labels) == ("time", ("2020-01-01", "2020-01-02"))
    assert json.loads(json.dumps(stations.attributes)) == ABOUT
    assert stations.crs.to_epsg() == 4326


@pytest.mark.parametrize("index", [["station"], ["station", "year"]])
def test_frames_turned_into_datasets(index, read, samples):
    frame = pd.read_csv(samples / "colorado_annual.csv", dtype={"station": str}).head(200)
    dataset = frame.set_index(index).to_xarray()
    assert is_station_data(dataset, "precip", ReadOptions())
    assert_array_equal(read(dataset, "precip").values, frame.pivot(index="station", columns="year", values="precip"))


def test_grids_are_not_stations():
    regular = xr.DataArray(np.ones((2, 3)), {"lat": [4.0, 5], "lon": [1.0, 2, 3]})
    lon, lat = np.meshgrid(regular.lon, regular.lat)
    curvilinear = xr.DataArray(lon, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i"))
    for grid in (regular, curvilinear, curvilinear[:1], xr.DataArray(lon)):
        assert not is_station_data(grid, None, ReadOptions())


def test_another_dimension_has_to_be_selected(read):
    rain = layout("orthogonal").rain
    levels = xr.concat([rain, rain * 10], pd.Index(np.float32([0.1, 0.2]), name="depth"))
    assert_array_equal(read(levels, None, where={"depth": "0.2"}).values, VALUES * 10)
    assert_array_equal(read(levels[:1], None).values, VALUES)
    with pytest.raises(GeocovError, match='select="depth='):
        read(levels, None)


def test_a_grid_mapping_and_a_360_day_calendar(read):
    days = xr.date_range("2001-02-29", periods=2, calendar="360_day", use_cftime=True)
    dataset = xr.Dataset(
        {"rain": (("site", "time"), VALUES, {"grid_mapping": "utm"}), "utm": ((), 0, CRS(32613).to_cf())},
        {"x": ("site", [5e5, 6e5, 7e5]), "y": ("site", [4e6] * 3), "time": days},
    )
    stations = read(dataset, None)
    assert stations.crs.to_epsg() == 32613
    assert (stations.steps.labels, stations.steps.calendar) == (("2001-02-29", "2001-02-30"), "360_day")


def test_a_grid_that_states_its_feature_type_is_a_grid():
    lon, lat = np.meshgrid([1.0, 2, 3], [4.0, 5]) + np.arange(6).reshape(2, 3) / 100
    grid = xr.Dataset({"rain": (("j", "i"), lon)}, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})
    assert not is_station_data(grid.assign_attrs(featureType="GRID"), "rain", ReadOptions())


def test_the_cf_rules_hold_for_stations(read):
    dataset = layout("orthogonal")
    dataset["rain"].attrs["valid_max"] = 3.5
    dataset = dataset.assign_coords(
        east=("station", np.radians([5, 6, 7]), {"standard_name": "longitude", "units": "radian"}),
        north=("station", np.radians([45, 46, 47]), {"standard_name": "latitude", "units": "radian"}),
    )
    stations = read(dataset)
    assert np.allclose(stations.x, [5, 6, 7])
    assert_array_equal(stations.values, np.where(VALUES > 3.5, np.nan, VALUES))


def test_errors_covariates_and_bounds_by_step(read):
    dataset = layout("orthogonal")
    edges = np.column_stack([dataset.time - np.timedelta64(1, "D"), dataset.time])
    dataset = dataset.assign(radar=dataset.rain.fillna(0) * 2, sd=dataset.rain / 10, edges=(("time", "nv"), edges))
    dataset.time.attrs["bounds"] = "edges"
    stations = read(dataset, covariates=["radar", "height"], error="sd")
    assert_array_equal(stations.covariates["radar"], np.nan_to_num(VALUES) * 2)
    assert_array_equal(stations.errors, VALUES / 10)
    assert stations.steps.bounds == (("2019-12-31", "2020-01-01"), ("2020-01-01", "2020-01-02"))


def test_too_many_values_are_refused_before_they_are_read(read):
    places = {name: ("station", np.linspace(0, 50, 20_000)) for name in ("lon", "lat")}
    rain = (("station", "time"), np.broadcast_to(np.float32(1), (20_000, 20_000)))
    with pytest.raises(GeocovError, match="400,000,000 values"):
        read(xr.Dataset({"rain": rain}, places | {"time": np.arange(20_000)}))
