import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.rasters import is_array_file, open_array, read_raster
from geocov.io.rasters.steps import time_coordinate

PLAIN = ReadOptions()
TIMES = {
    "days": pd.date_range("2020-02-28", periods=3),
    "hours": pd.date_range("2020-02-28", periods=3, freq="90min"),
    "360 days": xr.date_range("2001-02-29", periods=3, calendar="360_day", use_cftime=True),
    "no leap": xr.date_range("0001-01-01 06:00", periods=3, calendar="noleap", use_cftime=True),
    "far future": xr.date_range("2300-01-01", periods=3, calendar="standard", use_cftime=True),
    "years": [1990, 1991, 1992],
    "fractions": [0.1, 1.0, 2.5],
    "text": ["007", "wet", "dry"],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_time_survives_as_steps(lonlat, times):
    stack = lonlat.expand_dims(time=times) * np.array([1, 2, 3])[:, None, None]
    raster = read_raster(stack.transpose("lon", "time", "lat"), None, PLAIN)
    assert_array_equal(raster.values[..., 2], 3 * lonlat)
    assert time_coordinate(raster.steps).to_index().equals(stack.indexes["time"])


def test_undecodable_times_stay_numbers(lonlat, tmp_path):
    stack = lonlat.expand_dims(T=[0.5, 1.5])
    stack["T"].attrs["units"] = "months since 1960-01-01"
    stack.to_netcdf(tmp_path / "in.nc")
    steps = read_raster(tmp_path / "in.nc", None, PLAIN).steps
    assert (steps.labels, steps.kind, steps.attributes) == (("0.5", "1.5"), "number", stack["T"].attrs)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["in.nc", "in.zarr", "download"])
def test_packed_files_are_read_and_left_closed(lonlat, tmp_path, name):
    lonlat[1, 2] = np.nan
    lonlat.encoding = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32768}
    save = lonlat.to_zarr if name.endswith("zarr") else lonlat.to_netcdf
    save(tmp_path / name)
    assert is_array_file(tmp_path / name)
    dataset = open_array(tmp_path / name, PLAIN)
    raster = read_raster(tmp_path / name, "TAS", PLAIN)
    save(tmp_path / name, mode="w")
    assert_allclose(raster.values[..., 0], lonlat, atol=0.005)
    assert (raster.name, raster.attributes) == ("tas", {"units": "K"})
    stored = round((float(lonlat[0, 0]) - 5) * 100)
    assert np.isnan(read_raster(dataset, None, ReadOptions(nodata=stored)).values[0, 0, 0])


@pytest.mark.parametrize("decode", [True, False])
def test_the_valid_range_is_in_stored_units(lonlat, tmp_path, decode, notes):
    stored = lonlat.copy(data=np.arange(48, dtype="int16").reshape(6, 8))
    stored.attrs = {"scale_factor": 0.1, "valid_range": np.array([2, 44], "int16")}
    stored.to_netcdf(tmp_path / "in.nc")
    values = read_raster(xr.load_dataset(tmp_path / "in.nc", mask_and_scale=decode), None, PLAIN).values
    assert_allclose(values[~np.isnan(values)], np.arange(2, 45) / 10)
    assert "5 values" in notes[0]


@pytest.mark.parametrize("sentinel", [-9999, -32768, 9.96921e36, -3.4028235e38, np.inf])
def test_undeclared_sentinels_are_never_data(lonlat, sentinel, notes):
    lonlat[0, :3] = sentinel
    assert len(read_raster(lonlat.astype("float32"), None, PLAIN).observations()) == 45
    assert len(notes) == 1
    assert "3 " in notes[0]


def test_nodata_matches_single_precision_and_leaves_the_source_alone(lonlat, notes):
    lonlat = lonlat.astype("float32")
    lonlat[0, 0] = 9.9
    assert np.isnan(read_raster(lonlat, None, ReadOptions(nodata=9.9)).values).sum() == 1
    assert lonlat.notnull().all()
    assert "1 value of 9.9" in notes[0]


def test_a_valid_range_in_other_units_is_ignored(lonlat, notes):
    raster = read_raster(lonlat.assign_attrs(valid_range=[180.0, 330.0]), None, PLAIN)
    assert_array_equal(raster.values[..., 0], lonlat)
    assert "too many" in notes[0]


def test_a_variable_may_be_named_like_a_coordinate(lonlat):
    motion = xr.Dataset({"east": lonlat, "north": -lonlat, "up": 2 * lonlat})
    assert_array_equal(read_raster(motion, "north", PLAIN).values[..., 0], -lonlat)


def test_attributes_are_json(lonlat):
    lonlat.attrs |= {"level": np.int16(2), "flags": np.array([1, 2]), "missing_value": -1.0, "actual_range": [0, 1]}
    attributes = read_raster(lonlat, None, ReadOptions(units="degC")).attributes
    assert json.loads(json.dumps(attributes)) == {"units": "degC", "level": 2, "flags": [1, 2]}


def test_one_variable_needs_no_name(lonlat):
    dataset = lonlat.to_dataset().assign(lat_bnds=(("lat", "ends"), np.zeros((6, 2))))
    assert read_raster(dataset, None, PLAIN).name == "tas"
    for value in (None, "snow"):
        with pytest.raises(GeocovError, match="tas, rain"):
            read_raster(dataset.assign(rain=lonlat), value, PLAIN)


def test_levels_must_be_selected_and_time_is_left_to_the_caller(lonlat):
    cube = lonlat.expand_dims(year=[1990, 1991]) * xr.DataArray([1, 2], {"level": [500.0, 850.0]})
    raster = read_raster(cube, None, PLAIN, {"level": "850", "year": "1990"})
    assert raster.steps.labels == ("1990", "1991")
    assert_array_equal(raster.values[..., 0], 2 * lonlat)
    for data in (cube, cube.isel(year=0)):
        with pytest.raises(GeocovError, match='select="level=500"'):
            read_raster(data, None, PLAIN)
    with pytest.raises(GeocovError, match="500, 850"):
        read_raster(cube, None, PLAIN, {"level": 700})
    with pytest.raises(GeocovError, match="'depth'"):
        read_raster(cube, None, PLAIN, {"depth": 1})
    assert read_raster(cube, None, ReadOptions(time="level"), {"year": 1991}).steps.labels == ("500", "850")


def test_observations_are_the_cells_seen_at_least_once(lonlat):
    stack = lonlat.expand_dims(time=2).copy()
    stack[0, 0, :2] = stack[1, 0, 1:3] = np.nan
    assert_array_equal(read_raster(stack, None, PLAIN).observations().x[:3], [10, 10.5, 10.75])
    with pytest.raises(GeocovError, match="empty"):
        read_raster(stack * np.nan, None, PLAIN).observations()


def test_exact_dtype(lonlat):
    assert read_raster(lonlat, None, PLAIN).exact_dtype == "float64"
    assert read_raster(lonlat.astype("float32"), None, PLAIN).exact_dtype == "float32"
