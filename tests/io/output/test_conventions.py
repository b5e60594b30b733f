"""Periods in bands and NetCDF, the rules of CF, and files that are written block by block."""

import threading

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

from geocov.core.data.steps import Steps
from geocov.core.geometry.grid import Grid
from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.output import geotiff, stream, write
from geocov.io.rasters import Layout, read_raster

BOUNDS = (("2020-01-01", "2020-02-01"), ("2020-02-01", "2020-03-01"))
MONTHS = Steps("time", ("2020-01-01", "2020-02-01"), "datetime", period="month", bounds=BOUNDS)
NORMALS = Steps("month", ("1", "2"), "number", period="month", bounds=(("1991-01-01", "2020-02-01"), BOUNDS[1]))
MODEL_MONTHS = Steps("time", MONTHS.labels, "datetime", "360_day", period="month", bounds=BOUNDS)


@pytest.mark.parametrize("steps", [MONTHS, NORMALS, MODEL_MONTHS])
def test_periods_reach_bands_and_netcdf_and_come_back(make_result, tmp_path, steps):
    result = make_result(steps=steps)
    result["prediction"].attrs["cell_methods"] = "time: sum"
    for name in ("map.tif", "map.nc"):
        write(result, tmp_path / name)
        back = read_raster(tmp_path / name, None, ReadOptions())
        assert (back.steps, back.attributes["cell_methods"]) == (steps, "time: sum")
    with rasterio.open(tmp_path / "map.tif") as file:
        coverage = {"time_coverage_start": "2020-02-01", "time_coverage_end": "2020-03-01"}
        assert file.tags(2) == {"period": "month", "cell_methods": "time: sum", "units": "°C", **coverage}
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        time = file["time"]
        bounds = file[time.climatology if steps is NORMALS else time.bounds]
        assert time.dtype == bounds.dtype == np.float64
        assert "_FillValue" not in time.ncattrs() + bounds.ncattrs()
        assert bounds.name not in file["prediction"].coordinates
        assert [str(date)[:10] for date in netCDF4.num2date(bounds[1], time.units, time.calendar)] == list(BOUNDS[1])


def test_one_variable_alone_names_no_bounds_that_it_lacks(make_result, tmp_path):
    write(make_result(steps=MONTHS).prediction, tmp_path / "map.nc")
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        assert "bounds" not in file["time"].ncattrs()


def test_a_single_period_has_its_bounds(make_result, tmp_path):
    result = make_result(steps=None)
    result["prediction"].attrs |= dict(zip(("time_coverage_start", "time_coverage_end"), BOUNDS[0], strict=True))
    result["prediction"].attrs["cell_methods"] = "time: sum"
    write(result, tmp_path / "map.nc")
    assert_array_equal(xr.load_dataset(tmp_path / "map.nc").time_bnds, np.array(BOUNDS[0], "datetime64[ns]"))


@pytest.mark.parametrize(
    ("crs", "metres"),
    [("+proj=utm +zone=32 +datum=WGS84 +units=us-ft", 1e-3), (2263, 1e-3), (3857, 1e-3), (3413, 1e-3), (28992, 5)],
)
def test_the_grid_mapping_s_parameters_alone_place_the_grid(make_result, tmp_path, crs, metres):
    write(make_result((2e5, 30, 0, 4e5, 0, -20), crs, None), tmp_path / "map.nc")
    dataset = xr.load_dataset(tmp_path / "map.nc")
    for name in [
        name for name in dataset.spatial_ref.attrs if name.endswith(("wkt", "_ref", "crs_name", "datum_name"))
    ]:
        del dataset.spatial_ref.attrs[name]
    grid = read_raster(dataset, None, ReadOptions()).layout.grid
    found, expected = (
        Transformer.from_crs(own, own.geodetic_crs, always_xy=True).transform(x, y)
        for own, x, y in ((grid.crs, grid.x[0], grid.y[0]), (CRS(crs), 200_015, 399_990))
    )
    assert_allclose(found, expected, atol=metres / 1e5, rtol=0)


@pytest.mark.parametrize(("steps", "crs"), [(MONTHS, 4326), (NORMALS, 27572), (None, 28992)])
def test_a_cf_checker_finds_nothing(make_result, tmp_path, steps, crs):
    runner = pytest.importorskip("compliance_checker.runner")
    write(make_result((10, 0.1, 0, 50, 0, -0.1), crs, steps), tmp_path / "map.nc")
    runner.CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, failed_to_run = runner.ComplianceChecker.run_checker(
        str(tmp_path / "map.nc"), ["cf:1.8"], 0, "normal", output_filename=str(report)
    )
    assert passed and not failed_to_run, report.read_text()


def streamed(path, values, side, height=-1, blocks=None):
    grid = Grid.from_geotransform((5e5, 1, 0, 4e6, 0, height), values.shape[1:], CRS(32632))
    blocks = blocks or ((slice(0, 2), window, {"quantile": values[:, *window]}) for window in grid.windows(side))
    stream(blocks, path, None, Layout.from_grid(grid), MONTHS, {"quantile": {}}, {})


@pytest.mark.parametrize(("side", "height"), [(32, -1), (32, 1), (50, -1)], ids=["aligned", "south up", "odd"])
def test_each_tile_is_compressed_once_whatever_the_blocks(tmp_path, monkeypatch, side, height):
    monkeypatch.setattr(geotiff, "_CHEAP_COG_VALUES", 0)
    monkeypatch.setattr(geotiff, "_CACHE_BYTES", 1)
    values = np.random.default_rng(0).normal(size=(2, 100, 130)).astype("float32")
    for name in ("map.tif", "map.nc"):
        streamed(tmp_path / name, values, side, height)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert_array_equal(file.read(), values[:, ::-height])
        assert (file.descriptions, file.tags(1)["period"], file.compression.name) == (MONTHS.labels, "month", "deflate")
    assert (tmp_path / "map.tif").stat().st_size < 1.1 * values.nbytes
    assert_array_equal(xr.load_dataset(tmp_path / "map.nc")["quantile"], values)


def test_the_next_block_is_computed_while_one_is_written_and_a_failure_is_raised(tmp_path, monkeypatch):
    asked_for_next, overlapped = threading.Event(), []

    def write_block(*arguments):
        overlapped.append(asked_for_next.wait(10))
        raise OSError("No space left on device")

    def blocks():
        yield slice(0, 2), (slice(0, 4), slice(0, 4)), {"quantile": np.ones((2, 4, 4))}
        asked_for_next.set()

    monkeypatch.setattr(geotiff, "_write_block", write_block)
    with pytest.raises(GeocovError, match="No space left"):
        streamed(tmp_path / "map.tif", np.ones((2, 4, 4)), 4, blocks=blocks())
    assert overlapped == [True]
    assert not list(tmp_path.iterdir())
