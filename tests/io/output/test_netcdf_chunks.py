"""Long records in NetCDF, whose chunks are compressed on threads."""

import numpy as np
import pytest
import rasterio
import xarray as xr

from geocov.core.data.steps import Steps
from geocov.io.output import blocks, netcdf, netcdf_chunks, write


@pytest.fixture
def record(make_result, monkeypatch):
    """Its chunks fill none of its sides, and it comes in several blocks."""
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 1)
    result = make_result(steps=Steps("year", tuple(map(str, range(1900, 1975))), "number"), shape=(35, 67))
    result = result.rename(std="e\u0301cart")
    result["prediction"].encoding |= {blocks.AS_SERIES: True, "dtype": "float32"}
    return result


@pytest.mark.parametrize("chunks", [None, {"year": 20, "x": 50}])
def test_the_file_is_the_one_that_the_library_would_write(record, tmp_path, monkeypatch, chunks):
    record, compressed, compress = record.chunk(chunks) if chunks else record, [], netcdf_chunks._compressed
    monkeypatch.setattr(netcdf_chunks, "_compressed", lambda chunk: compressed.append(1) or compress(chunk))
    write(record, tmp_path / "library.nc")
    assert not compressed
    monkeypatch.setattr(netcdf, "_VALUES_FOR_THREADS", 0)
    write(record, tmp_path / "threads.nc")
    assert compressed
    with xr.open_dataset(tmp_path / "threads.nc") as found, xr.open_dataset(tmp_path / "library.nc") as expected:
        xr.testing.assert_identical(found.drop_attrs(deep=False), expected.drop_attrs(deep=False))
        np.testing.assert_array_equal(found["prediction"], record["prediction"])
    with rasterio.open(f"netcdf:{tmp_path / 'threads.nc'}:prediction") as bands:
        np.testing.assert_array_equal(bands.read(75), record["prediction"][-1])


def test_steps_can_be_appended(record, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_VALUES_FOR_THREADS", 0)
    write(record.isel(year=slice(70)), tmp_path / "maps.nc")
    write(record.isel(year=slice(70, None)), tmp_path / "maps.nc", append=True)
    with xr.open_dataset(tmp_path / "maps.nc") as found:
        np.testing.assert_array_equal(found["prediction"], record["prediction"])
