import numpy as np
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from geocov.core.data.steps import Steps
from geocov.io.output import write

DATES = Steps("time", ("2020-01-01", "2020-01-02T06:00:00"), "datetime")


@pytest.mark.parametrize("steps", [None, DATES])
def test_results_work_with_xarray_and_rioxarray(make_result, tmp_path, steps):
    result = make_result(steps=steps)
    transform = rasterio.Affine(30, 0, 5e5, 0, -20, 4.4e6)
    result.to_netcdf(tmp_path / "map.nc")
    back = xr.load_dataset(tmp_path / "map.nc")
    for one in (result, result["std"], result.prediction * 2, back, back.prediction):
        assert (one.rio.crs.to_epsg(), one.rio.transform()) == (32613, transform)
    result.prediction.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs.to_epsg(), file.transform, np.isnan(file.nodata)) == (32613, transform, True)
    axes = Figure().subplots()
    (result if steps is None else result.isel(time=0)).prediction.plot(ax=axes)
    assert axes.get_xlim() == (500_000, 500_210)


def test_realisations_vary_fastest(make_result):
    nested, flat = make_result(steps=DATES, realisations=3), make_result(steps=None, realisations=6)
    assert nested.prediction.dims == ("time", "realisation", "y", "x")
    assert_array_equal(nested.prediction[1, 0], flat.prediction[3])


@pytest.mark.parametrize(("steps", "realisations"), [(None, None), (DATES, None), (DATES, 3)])
@pytest.mark.parametrize("lazy", [False, True])
def test_netcdf_holds_everything(make_result, tmp_path, steps, realisations, lazy):
    result = make_result(steps=steps, realisations=realisations).assign(count=((), 7, {"long_name": "count"}))
    write(result.chunk(2) if lazy else result, tmp_path / "map.nc", tmp_path / "std.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "map.nc"), result)
    assert "prediction" not in xr.load_dataset(tmp_path / "std.nc")


def test_netcdf_takes_any_time_column_s_name(make_result, tmp_path):
    write(make_result(steps=Steps("Date/Time", ("a", "b"))).assign_attrs({"% of mm/day": 1}), tmp_path / "map.nc")
    assert list(xr.load_dataset(tmp_path / "map.nc").prediction["Date_Time"]) == ["a", "b"]
