import json
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
import rioxarray
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.data.steps import Steps
from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.output import check_outputs, geotiff, stream, write
from geocov.io.rasters import read_layout, read_raster

PLAIN = ReadOptions()


@pytest.mark.parametrize(
    "geotransform",
    [(5e5, 30, 0, 4e6, 0, -20), (5e5, 30, 0, 4e6, 0, 20), (5e5, -30, 0, 4e6, 0, 20), (5e5, 30, 4, 4e6, 3, -20)],
    ids=["north up", "south up", "both reversed", "rotated"],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_each_value_lies_at_its_coordinates(make_result, tmp_path, geotransform, lazy):
    result = make_result(geotransform)
    write(result.chunk(2) if lazy else result, tmp_path / "map.tif", tmp_path / "std.tif")
    rows, columns = np.indices((5, 7)).reshape(2, -1)
    x, y = rasterio.transform.xy(rasterio.Affine.from_gdal(*geotransform), rows, columns)
    for name, path in (("prediction", "map.tif"), ("std", "std.tif")):
        with rasterio.open(tmp_path / path) as file:
            assert file.transform.a > 0 > file.transform.e
            assert_array_equal(np.array(list(file.sample(zip(x, y, strict=True)))).T, result[name].data.reshape(3, -1))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.tif", "std.tif"]


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's programs")
@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_gdalinfo_reads_it_back(make_result, tmp_path, name):
    write(make_result()[["prediction"]], tmp_path / name)
    run = subprocess.run(["gdalinfo", "-json", tmp_path / name], capture_output=True, check=True, text=True)
    info = json.loads(run.stdout)
    assert info["geoTransform"] == [5e5, 30, 0, 4.4e6, 0, -20]
    assert "UTM zone 13N" in info["coordinateSystem"]["wkt"]
    assert [(band["unit"], band["noDataValue"]) for band in info["bands"]] == [("°C", "NaN")] * 3


def test_the_file_describes_itself(make_result, tmp_path):
    result = make_result(shape=(300, 600))
    write(result, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.descriptions, file.dtypes[0], file.crs.to_epsg()) == (("1990", "1991", "1992"), "float32", 32613)
        assert (file.tags()["method"], file.tags()["options"]) == ("sieve", '{"trend": "linear"}')
        structure = file.tags(ns="IMAGE_STRUCTURE")
        assert (structure["LAYOUT"], structure["COMPRESSION"], file.overviews(1)) == ("COG", "DEFLATE", [2, 4])
    with rioxarray.open_rasterio(tmp_path / "map.tif", masked=True) as back:
        assert_array_equal(back, result.prediction)
        assert_allclose(back.x, result.x, rtol=1e-14)


@pytest.mark.parametrize("cog", [False, True])
def test_a_large_grid_is_cloud_optimized_only_on_request(make_result, tmp_path, monkeypatch, cog):
    monkeypatch.setattr(geotiff, "_CHEAP_COG_VALUES", 0)
    write(make_result(shape=(20, 300)), tmp_path / "map.tif", cog=cog)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert ("LAYOUT" in file.tags(ns="IMAGE_STRUCTURE")) == cog
        assert file.block_shapes[0][1] == 256


@pytest.mark.parametrize(
    "steps",
    [
        None,
        Steps("year", ("1990",), "number"),
        Steps("time", ("2001-02-29", "2001-02-30"), "datetime", "360_day"),
        Steps("season", ("01", "02"), "text"),
    ],
)
@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_own_stacks_read_back(make_result, tmp_path, steps, name):
    write(make_result(steps=steps), tmp_path / name)
    back = read_raster(tmp_path / name, None, PLAIN)
    assert (back.steps, back.name, back.attributes["units"]) == (steps, "prediction", "°C")


def test_realisations_are_bands_within_steps(make_result, tmp_path):
    result = make_result(realisations=2).prediction.rename("simulation")
    write(result.transpose("realisation", "x", "year", "y").chunk(year=2, realisation=1), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.descriptions[1:3] == ("1990 realisation 2", "1991 realisation 1")
        assert_array_equal(file.read(), result.data.reshape(6, 5, 7))


def test_a_stored_fill_value_becomes_nodata(make_result, tmp_path):
    array = make_result().prediction
    write(array.fillna(-1).drop_encoding().assign_attrs(_FillValue=-1), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert_array_equal(file.read(), array)


def test_double_precision_on_request(make_result, tmp_path):
    array = make_result().prediction / 3
    array.encoding["dtype"] = "float64"
    write(array, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert_array_equal(file.read(), array)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("geotransform", [(0, 1, 0, 0, 0, 1), (3, 2, 0, 50, 0, -2)], ids=["image", "plane"])
def test_local_grids_stay_local_and_upright(make_result, tmp_path, geotransform, notes):
    result = make_result(geotransform, crs=None)
    write(result, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs, file.transform.to_gdal()) == (None, geotransform)
        assert_array_equal(file.read(), result.prediction)
    assert read_raster(tmp_path / "map.tif", None, PLAIN).layout.grid.crs is None


def test_a_single_cell_keeps_its_size(make_result, tmp_path):
    write(make_result().isel(x=[2], y=[1]), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.transform.to_gdal() == (500_060, 30, 0, 4_399_980, 0, -20)


def test_gaussian_latitudes_pass_with_a_note_and_uneven_ones_do_not(make_result, tmp_path, notes):
    result = make_result((0, 45, 0, -90, 0, 5.625), 4326, shape=(32, 8))
    write(result.assign_coords(y=np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))), tmp_path / "map.tif")
    assert "even spacing" in notes[0]
    uneven = result.isel(y=[0, 1, 5])
    with pytest.raises(GeocovError, match=r"\.nc.*resolution="):
        write(uneven, tmp_path / "map.tif")
    with pytest.raises(GeocovError, match=r"\.nc.*resolution="):
        check_outputs([tmp_path / "map.tif"], [], read_layout(uneven, PLAIN, None))


def test_the_variable_must_be_clear(make_result, tmp_path):
    result = make_result()
    with pytest.raises(GeocovError, match="median, std"):
        write(result.rename(prediction="median"), tmp_path / "map.tif")
    with pytest.raises(GeocovError, match="no std"):
        write(result.prediction, tmp_path / "map.tif", tmp_path / "std.tif")
    assert not list(tmp_path.iterdir())


def test_blocks_may_arrive_in_any_order(make_result, tmp_path):
    result = make_result((5e5, 30, 0, 4e6, 0, 20), shape=(300, 270))
    layout, values = read_layout(result, PLAIN, None), result.prediction.data
    parts = [(slice(band, band + 1), window) for band in range(3) for window in layout.grid.windows(110)]
    shuffled = [parts[index] for index in np.random.default_rng(2).permutation(len(parts))]
    blocks = ((bands, window, {"prediction": values[bands, *window]}) for bands, window in shuffled)
    stream(blocks, tmp_path / "map.tif", None, layout, Steps("run", ("a", "b", "c")), {"prediction": {}}, {})
    with rasterio.open(tmp_path / "map.tif") as file:
        assert_array_equal(file.read(), values[:, ::-1])
