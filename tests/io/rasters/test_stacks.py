"""Covariates that change with the step, and the times of layers."""

import pickle

import cftime
import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from scipy.interpolate import RegularGridInterpolator

from geocov.core.geometry.raster import Raster
from geocov.core.support.errors import GeocovError
from geocov.core.tables import packing
from geocov.core.tables.band_times import cf_dates
from geocov.io.options import ReadOptions
from geocov.io.rasters import read_covariate, read_raster

WGS84 = CRS(4326)
DAYS = ("2020-01-01", "2020-01-02", "2020-01-03")


@pytest.fixture(params=["whole", "by layer"], autouse=True)
def length(request, monkeypatch):
    if request.param == "by layer":
        monkeypatch.setattr(packing, "_VALUES_AT_ONCE", 100)
    return request.param


@pytest.fixture
def radar(lonlat):
    stack = lonlat * xr.DataArray([1.0, 2, 1.5], {"time": pd.to_datetime(DAYS)})
    return stack.transpose("time", ...).rename("radar").assign_attrs(units="mm")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["array", "netcdf", "zarr", "translated", "bands", "rioxarray", "undecoded"])
def test_a_stack_is_sampled_like_its_layers(radar, tmp_path, form):
    source = {"netcdf": tmp_path / "r.nc", "zarr": tmp_path / "r.zarr"}.get(form, tmp_path / "r.tif")
    radar = radar.assign_coords(lon=radar.lon.assign_attrs(units="degrees_east"))
    radar.assign_coords(lat=radar.lat.assign_attrs(units="degrees_north")).to_netcdf(tmp_path / "r.nc")
    if form == "zarr":
        radar.to_zarr(source)
    elif form == "translated":
        rasterio.shutil.copy(tmp_path / "r.nc", source)
    elif form in ("bands", "rioxarray"):
        named = radar.assign_attrs(long_name=("X2020.01.01", "X2020.01.02", "X2020.01.03"))
        named.rename(lon="x", lat="y").rio.write_crs(4326).rio.to_raster(source)
        source = rioxarray.open_rasterio(source) if form == "rioxarray" else source
    elif form in ("array", "undecoded"):
        source = radar.T if form == "array" else xr.load_dataset(tmp_path / "r.nc", decode_times=False)
    stack = pickle.loads(pickle.dumps(read_covariate(source, "rain", WGS84)))
    assert (stack.times, stack.units) == (DAYS, "mm")
    x, y = np.random.default_rng(1).uniform([10, 40], [11.75, 42.5], (20, 2)).T
    expected = RegularGridInterpolator((radar.lat.data, radar.lon.data), radar.transpose(..., "time").data)((y, x))
    sampled = stack.sample(x, y, WGS84, [2, -1, 0, 2])
    assert_allclose(sampled[:, [0, 2, 3]], expected[:, [2, 0, 2]])
    assert np.isnan(sampled[:, 1]).all()
    assert_allclose(stack.layer(1).sample(x, y, WGS84), expected[:, 1])


def test_only_the_layers_asked_for_are_read(lonlat, length):
    read = []

    def layer(block, block_id=None):
        read.append(block_id[0])
        return block

    lazy = dask.array.ones((50, 6, 8), chunks=(1, 6, 8)).map_blocks(layer, meta=np.empty((0, 0, 0)))
    stack = read_covariate(lonlat.expand_dims(time=pd.date_range("2020", periods=50)).copy(data=lazy), "c", None)
    assert len(read) == (50 if length == "whole" else 2)
    read.clear()
    stack.sample(np.array([10.5]), np.array([41.0]), WGS84, [7, 30])
    assert sorted(read) == ([] if length == "whole" else [7, 30])


def test_only_the_cells_around_the_points_are_read(geotiff, field, monkeypatch, length):
    stack = read_covariate(geotiff(np.stack([field] * 3), descriptions=DAYS, mask=field > 0), "c", None)
    windows, read = [], rasterio.io.DatasetReader.read
    monkeypatch.setattr(rasterio.io.DatasetReader, "read", lambda *a, **k: windows.append(k["window"]) or read(*a, **k))
    sampled = stack.sample(np.array([500_090.0, 0]), np.array([4_399_940.0, 0]), CRS(32613), [1])
    assert_allclose(sampled[:, 0], [field[1:3, 2:4].mean(), np.nan])
    assert windows == ([] if length == "whole" else [((1, 3), (2, 4))])


def test_a_code_in_any_layer_is_missing_and_a_storm_is_not(radar, notes):
    radar[1, 0, :4] = [-999, 250, 7, 5000]
    stack = read_covariate(radar.assign_attrs(valid_max=1000.0), "radar", None, ReadOptions(nodata=7))
    assert_array_equal(stack.layer(1).values[0, :4], [np.nan, 250, np.nan, np.nan])
    assert any("-999" in note for note in notes)


def test_a_total_stamped_at_its_end_belongs_to_its_own_month(radar):
    edges = pd.date_range("2020", periods=4, freq="MS").to_numpy()
    source = radar.assign_coords(time=("time", edges[1:], {"bounds": "edges"})).to_dataset()
    source["edges"] = (("time", "two"), np.column_stack([edges[:-1], edges[1:]]))
    assert read_covariate(source, "radar", None).bounds[0] == ("2020-01-01", "2020-02-01")
    assert read_raster(source, None, ReadOptions()).steps.bounds[0] == ("2020-01-01", "2020-02-01")


def test_a_forecast_goes_by_its_valid_times(radar):
    forecast = radar.rename(time="valid_time").assign_coords(step=("valid_time", [0, 24, 48]))
    assert read_covariate(forecast.swap_dims(valid_time="step"), "radar", None).times == DAYS


@pytest.mark.parametrize("time", [None, "Times", "Time"])
def test_dates_written_as_text(radar, tmp_path, time):
    source = radar.drop_vars("time").rename(time="Time").to_dataset()
    source["Times"] = ("Time", np.array([f"{day}_06:00:00" for day in DAYS], "S19"))
    source.to_netcdf(tmp_path / "wrfout.nc")
    labels = tuple(f"{day}T06:00:00" for day in DAYS)
    assert read_raster(tmp_path / "wrfout.nc", None, ReadOptions(time=time)).steps.labels == labels
    assert read_covariate(tmp_path / "wrfout.nc", "radar", None).times == labels


def test_levels_are_no_times(radar):
    with pytest.raises(GeocovError, match="FILE::500"):
        read_covariate(radar.rename(time="level").assign_coords(level=[500, 700, 850]), "radar", None)


def test_classes_are_never_blended(lonlat):
    grid = read_covariate(lonlat, "c", None).grid
    classes = Raster(grid, np.tile([1.0, 9.0], (6, 4)), categorical=True)
    assert_array_equal(classes.sample(np.array([10.1, 10.15]), np.array([41.1, 41.1]), WGS84), [1, 9])


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "noleap", "360_day", "all_leap"])
@pytest.mark.parametrize("units", ["hours since 1-1-1 00:00:0.0", "days since 1990-03-01T06:30:00Z"])
def test_dates_as_cftime_counts_them(calendar, units):
    numbers = np.random.default_rng(0).integers(0, 50_000, 50) + (17e6 if "hours" in units else 0.5)
    assert cf_dates(numbers, units, calendar) == [
        date.isoformat() for date in cftime.num2date(numbers, units, calendar)
    ]
