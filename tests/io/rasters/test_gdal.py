import numpy as np
import pytest
import rasterio
import rioxarray
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.rasters import is_array_file, is_gridded, open_array, read_covariate, read_layout, read_raster

PLAIN = ReadOptions()
DEGREES = rasterio.Affine(0.5, 0, 10, 0, -0.5, 50)


@pytest.mark.parametrize(
    "transform",
    [
        rasterio.Affine(30, 0, 5e5, 0, -20, 4e6),
        rasterio.Affine(30, 0, 5e5, 0, 20, 4e6),
        rasterio.Affine(30, 5, 5e5, 4, -20, 4e6),
    ],
    ids=["north up", "south up", "rotated"],
)
def test_cells_are_where_rasterio_puts_them(geotiff, field, transform):
    field[2, 3] = np.nan
    raster = read_raster(geotiff(field, transform=transform), None, PLAIN)
    seen = raster.observations()
    rows, columns = np.nonzero(~np.isnan(field))
    assert_allclose([seen.x, seen.y], rasterio.transform.xy(transform, rows, columns), rtol=1e-13)
    assert_array_equal(seen.values[:, 0], field[rows, columns])
    assert raster.layout.grid.geotransform == transform.to_gdal()
    assert (seen.crs.to_epsg(), seen.name, seen.steps) == (32613, "scene", None)


@pytest.mark.parametrize(
    "load",
    [
        lambda path: path,
        lambda path: open_array(path, PLAIN),
        lambda path: rioxarray.open_rasterio(path).load(),
        lambda path: rioxarray.open_rasterio(path, masked=True).load(),
        lambda path: rioxarray.open_rasterio(path, mask_and_scale=True).load(),
    ],
    ids=["path", "open_array", "raw", "masked", "unpacked"],
)
def test_packed_values_are_unpacked_once(geotiff, load):
    stored = np.arange(48, dtype="int16").reshape(6, 8)
    path = geotiff(stored, nodata=7, scales=[0.5], offsets=[100], units=["K"])
    raster = read_raster(load(path), None, PLAIN)
    assert_array_equal(raster.values[..., 0], np.where(stored == 7, np.nan, stored * 0.5 + 100))
    assert raster.attributes == {"units": "K"}
    assert raster.layout.grid.crs.to_epsg() == 32613


def test_each_band_has_its_own_scale_and_nodata_is_a_stored_number(geotiff):
    stored = np.arange(24, dtype="uint8").reshape(2, 3, 4)
    path = geotiff(stored, scales=[2, 10], offsets=[0, 1])
    values = read_raster(path, None, ReadOptions(nodata=13)).values
    assert_array_equal(values[0, :3], [[0, 121], [2, np.nan], [4, 141]])


def test_an_undeclared_code_is_found_among_packed_values(geotiff, notes):
    stored = np.arange(100, 148, dtype="int16").reshape(6, 8)
    stored[0, :2] = -32768
    path = geotiff(stored, scales=[0.01])
    assert np.isnan(read_raster(path, None, PLAIN).values).sum() == 2
    assert "2 values of -32768" in notes[0]
    assert not np.isnan(read_raster(path, None, ReadOptions(nodata=np.nan)).values).any()


def test_a_mask_band_marks_gaps(geotiff, field):
    values = read_raster(geotiff(field, mask=field > 10), None, PLAIN).values[..., 0]
    assert_array_equal(np.isnan(values), field <= 10)


@pytest.mark.parametrize(
    ("descriptions", "labels", "kind"),
    [
        ((None, None), ("1", "2"), "number"),
        (("1990", "1991"), ("1990", "1991"), "number"),
        (("2020-01-01", "2020-02-01"), ("2020-01-01", "2020-02-01"), "datetime"),
        (("red", "nir"), ("red", "nir"), "text"),
    ],
)
def test_bands_are_steps(geotiff, field, descriptions, labels, kind):
    raster = read_raster(geotiff(np.stack([field, -field]), descriptions=descriptions), None, PLAIN)
    assert (raster.steps.labels, raster.steps.kind) == (labels, kind)
    assert_array_equal(raster.values[..., 1], -field)


@pytest.mark.parametrize("value", ["nir", "NIR", "2", "band2"])
@pytest.mark.parametrize("load", [str, lambda path: rioxarray.open_rasterio(path).load()])
def test_value_names_a_band(geotiff, field, value, load):
    source = load(geotiff(np.stack([field, -field]), descriptions=("red", "nir")))
    raster = read_raster(source, value, PLAIN)
    assert raster.steps is None
    assert_array_equal(raster.values[..., 0], -field)
    with pytest.raises(GeocovError, match="red, nir"):
        read_raster(source, "blue", PLAIN)


def test_a_lone_band_takes_any_name_unless_it_has_one(geotiff, field):
    assert read_raster(geotiff(field), "rain", PLAIN).name == "rain"
    with pytest.raises(GeocovError, match="height"):
        read_raster(geotiff(field, descriptions=["height"]), "rain", PLAIN)


def test_possible_degrees_without_a_crs_get_a_question(geotiff, field):
    path = geotiff(field, crs=None, transform=DEGREES)
    with pytest.raises(GeocovError, match=r'\?.*crs="EPSG:4326"'):
        read_raster(path, None, PLAIN)
    assert read_raster(path, None, ReadOptions(crs=4326)).layout.grid.crs.is_geographic
    assert read_raster(path, None, ReadOptions(crs="local")).layout.grid.crs is None


def test_metres_are_never_taken_for_degrees(geotiff, field, notes):
    assert read_raster(geotiff(field, crs=None), None, PLAIN).layout.grid.crs is None
    assert "local plane" in notes[0]
    with pytest.raises(GeocovError, match="cannot be longitude and latitude"):
        read_raster(geotiff(field, crs="EPSG:4326"), None, PLAIN)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_plain_image_is_a_local_plane(geotiff, field, notes):
    path = geotiff(field, crs=None, transform=None)
    assert read_raster(path, None, PLAIN).layout.grid.crs is None
    assert "not georeferenced" in notes[0]
    with pytest.raises(GeocovError, match="Georeference"):
        read_covariate(path, "height", CRS(4326))


def test_a_covariate_without_a_crs_shares_the_data_s_if_it_can(geotiff, field, notes):
    path = geotiff(field, "dem.asc", crs=None, driver="AAIGrid")
    sampled = read_covariate(path, "height", CRS(32613)).sample(
        np.array([500_045.0]), np.array([4_399_925.0]), CRS(32613)
    )
    assert_allclose(sampled, field[2, 1], rtol=1e-6)
    assert "share the data's" in notes[0]
    with pytest.raises(GeocovError, match="cannot be degrees"):
        read_covariate(path, "height", CRS(4326))


def test_a_covariate_is_one_band(geotiff, field):
    path = geotiff(np.stack([field, -field]), descriptions=("height", "slope"))
    assert_array_equal(read_covariate(path, "slope", None).values, -field)
    with pytest.raises(GeocovError, match="height, slope"):
        read_covariate(path, "aspect", None)


def test_a_huge_raster_is_refused_but_serves_as_a_template(tmp_path):
    path = tmp_path / "huge.vrt"
    path.write_text(
        '<VRTDataset rasterXSize="40000" rasterYSize="30000"><SRS>EPSG:32613</SRS>'
        '<GeoTransform>5e5,1,0,4e6,0,-1</GeoTransform><VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    dataset = open_array(path, PLAIN)
    assert is_gridded(dataset, None, PLAIN)
    with pytest.raises(GeocovError, match=r"1,200,000,000 values.*limit is 150,000,000"):
        read_raster(dataset, None, PLAIN)
    assert read_layout(path, ReadOptions(x="lon", y="lat", crs=4326), CRS(4326)).grid.shape == (30_000, 40_000)


def test_rasters_are_told_from_tables(geotiff, field, tmp_path):
    (tmp_path / "table.txt").write_text("x y z\n0 0 1\n1 0 2\n0 1 3\n1 1 4\n")
    assert not is_array_file(tmp_path / "table.txt")
    assert not is_array_file(tmp_path / "absent.gpkg")
    assert is_array_file(geotiff(field, "dem.asc", driver="AAIGrid"))
    assert is_array_file(geotiff(field.astype("float32"), "dem.gpkg", driver="GPKG"))


@pytest.mark.parametrize("name", ["broken.tif", "broken.nc", "broken.zarr"])
def test_a_broken_or_missing_file_is_named(tmp_path, name):
    with pytest.raises(GeocovError, match="does not exist"):
        read_raster(tmp_path / name, None, PLAIN)
    (tmp_path / name).write_text("not a raster")
    with pytest.raises(GeocovError, match=f"Cannot read .*{name}"):
        read_raster(tmp_path / name, None, PLAIN)


def test_a_truncated_geotiff_is_refused(geotiff):
    path = geotiff(np.ones((200, 200)))
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(GeocovError, match="Cannot read"):
        read_raster(path, None, PLAIN)
