import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.output import to_dataset, write
from geocov.io.rasters import is_gridded, read_layout, read_raster

PLAIN = ReadOptions()
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def cells(data, options=PLAIN):
    seen = read_raster(data, None, options).observations()
    table = np.column_stack([seen.x, seen.y, seen.values[:, 0]])
    return table[np.argsort(table[:, 2])]


def rebuilt(data):
    raster = read_raster(data, None, PLAIN)
    return to_dataset({"prediction": np.moveaxis(raster.values, 2, 0)}, raster.layout, raster.steps, {}, {})


def spread(array):
    """The same cells with 2-D coordinates, as data variables, on dimensions with no coordinates."""
    lon, lat = np.meshgrid(array.lon, array.lat)
    return xr.Dataset(
        {name: (("j", "i"), values) for name, values in {"tas": array.data, "XLONG": lon, "XLAT": lat}.items()}
    )


FORMS = {
    "transposed": lambda array: array.T,
    "north up": lambda array: array[::-1],
    "east to west": lambda array: array[:, ::-1],
    "shuffled": lambda array: array[[3, 0, 5, 1, 2, 4]],
    "long names": lambda array: array.rename(lon="Longitude", lat="LATITUDE"),
    "numbered names": lambda array: array.rename(lon="g0_lon_1", lat="g0_lat_0"),
    "units only": lambda array: array.assign_coords(
        lon=array.lon.assign_attrs(units="degrees_east"), lat=array.lat.assign_attrs(units="degree_N")
    ).rename(lon="a", lat="b"),
    "x and y with a CRS": lambda array: array.rename(lon="x", lat="y").rio.write_crs(4326),
    "CRS as an attribute": lambda array: array.rename(lon="x", lat="y").assign_attrs(crs="EPSG:4326"),
    "auxiliary": lambda array: array.swap_dims(lon="column", lat="row"),
    "length one": lambda array: array.expand_dims(height=[2.0], band=[1]),
    "2-D": spread,
    "2-D transposed": lambda array: spread(array).transpose(),
    "2-D at every time": lambda array: spread(array).expand_dims(Time=1),
    "lazy": lambda array: array.chunk(2),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_cells_and_survives_netcdf(lonlat, form, tmp_path, notes):
    lon, lat = np.meshgrid(lonlat.lon, lonlat.lat)
    expected = np.column_stack([lon.ravel(), lat.ravel(), lonlat.data.ravel()])[np.argsort(lonlat.data.ravel())]
    data = form(lonlat)
    assert is_gridded(data, None, PLAIN)
    assert_array_equal(cells(data), expected)
    write(rebuilt(data), tmp_path / "out.nc")
    assert_array_equal(cells(tmp_path / "out.nc"), expected)
    assert read_layout(data, PLAIN, None).grid.crs.is_geographic
    assert not notes


def test_results_keep_the_source_s_coordinates(lonlat):
    source = lonlat.assign_coords(height=2.0, lon=lonlat.lon.astype("float32"))
    xr.testing.assert_equal(rebuilt(source).prediction.drop_vars("spatial_ref"), source)


def test_unusual_names_need_x_and_y(lonlat):
    odd = lonlat.rename(lon="a", lat="b")
    with pytest.raises(GeocovError, match="x= and y="):
        cells(odd)
    assert_array_equal(cells(odd, ReadOptions(x="a", y="b", crs=4326)), cells(lonlat))
    with pytest.raises(GeocovError, match="'c'"):
        cells(odd, ReadOptions(x="c", y="b"))


def test_x_and_y_that_could_be_degrees_get_a_question_but_cell_numbers_do_not(lonlat, notes):
    with pytest.raises(GeocovError, match='crs="EPSG:4326"'):
        cells(lonlat.rename(lon="x", lat="y"))
    for bare in (xr.DataArray(lonlat.data), xr.DataArray(lonlat.data, {"y": range(6), "x": range(8)})):
        assert read_raster(bare, None, PLAIN).layout.grid.crs is None
    assert notes == ["The raster is not georeferenced, so distances are counted in cells."]


def test_longitudes_that_jump_at_the_antimeridian_make_a_regular_grid(lonlat):
    jumping = lonlat.assign_coords(lon=[172, 174, 176, 178, -180, -178, -176, -174])
    assert read_layout(jumping, PLAIN, None).grid.geotransform[:2] == (171, 2)
    assert_array_equal(rebuilt(jumping).lon, jumping.lon)


def test_only_even_spacing_has_a_geotransform(lonlat):
    rounded = lonlat.assign_coords(lon=np.round(10 + np.arange(8) / 24, 4).astype("float32"))
    assert read_layout(rounded, PLAIN, None).grid.geotransform[1] == pytest.approx(1 / 24, rel=1e-3)
    uneven = read_layout(lonlat.assign_coords(lat=[40, 41, 43, 46, 50, 55]), PLAIN, None).grid
    assert uneven.geotransform is None
    assert_array_equal(uneven.y, [40, 41, 43, 46, 50, 55])


def test_a_stale_geotransform_is_ignored(lonlat):
    cropped = rebuilt(lonlat).isel(lon=slice(2, None, 2))
    assert read_layout(cropped, PLAIN, None).grid.geotransform[:2] == (10.25, 0.5)


@pytest.fixture
def rotated(field):
    coords = {"rlat": np.arange(6.0) - 2, "rlon": np.arange(8.0) - 3}
    array = xr.DataArray(field, coords, ("rlat", "rlon"), attrs={"grid_mapping": "rotated_pole"})
    return xr.Dataset({"tas": array, "rotated_pole": ((), 0, POLE)})


def test_a_rotated_pole_grid_is_placed_in_true_degrees(rotated, tmp_path):
    grid = read_layout(rotated, PLAIN, None).grid
    # The rotated origin lies 90 degrees from the pole, on the opposite meridian.
    assert_allclose([grid.x[2:4, 3], grid.y[2:4, 3]], [[18, 18], [50.75, 51.75]])
    assert not grid.crs.is_derived
    result = rebuilt(rotated)
    assert result.prediction.dims == ("rlat", "rlon")
    assert result.spatial_ref.attrs["grid_north_pole_latitude"] == 39.25
    write(result, tmp_path / "out.nc")
    assert_allclose(cells(tmp_path / "out.nc"), cells(rotated))
    assert CRS(xr.load_dataset(tmp_path / "out.nc").rio.crs).is_derived
    assert_allclose(cells(result.drop_vars("spatial_ref")), cells(rotated))
    with pytest.raises(GeocovError, match="rotated-pole"):
        cells(rotated.drop_vars("rotated_pole"))


@pytest.mark.parametrize("mapping", ["wkt", "cf"])
def test_kilometres_are_converted_to_the_crs_s_metres(field, mapping, tmp_path):
    x, y = 500.0 + np.arange(8), 4400.0 - np.arange(6)
    attributes = CRS(32613).to_cf()
    if mapping == "cf":
        attributes = {**attributes, "false_easting": 500.0}
        del attributes["crs_wkt"]
    coords = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"}), "crs": ((), 0, attributes)}
    source = xr.DataArray(field, coords, ("y", "x"))
    result = rebuilt(source)
    assert_array_equal(result.x, x)
    write(result, tmp_path / "ours.tif")
    result.prediction.rio.to_raster(tmp_path / "theirs.tif")
    expected = Transformer.from_crs(32613, 4326, always_xy=True).transform(500_000, 4_400_000)
    for data in (source, result, tmp_path / "ours.tif", tmp_path / "theirs.tif"):
        grid = read_layout(data, PLAIN, None).grid
        assert_allclose(Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(grid.x[0], grid.y[0]), expected)
    assert read_layout(tmp_path / "ours.tif", PLAIN, None).grid.geotransform[:2] == (499_500, 1000)


def test_2d_degrees_place_the_cells_unless_x_and_y_have_a_crs(field):
    x, y = 5e5 + 1e4 * np.arange(8), 4.4e6 + 1e4 * np.arange(6)
    lon, lat = Transformer.from_crs(32613, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    source = xr.DataArray(field, {"y": y, "x": x, "lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}, ("y", "x"))
    for data in (source, rebuilt(source)):
        assert_array_equal(read_layout(data, PLAIN, None).grid.x, lon)
    assert_array_equal(read_layout(source.rio.write_crs(32613), PLAIN, None).grid.x, x)


def test_swath_cells_without_coordinates_are_left_out(lonlat, notes):
    swath = spread(lonlat)
    swath["XLAT"][0, :2] = -999
    assert len(cells(swath)) == 46
    assert "2 cells" in notes[0]


def test_coordinates_alone_make_a_template(lonlat):
    assert read_layout(xr.Dataset(coords=lonlat.coords), PLAIN, None).grid.shape == (6, 8)


def test_stations_are_not_a_grid():
    places = {"lon": ("station", [1.0, 2, 3]), "lat": ("station", [4.0, 5, 7])}
    stations = xr.Dataset({"rain": (("station", "member"), np.ones((3, 2)))}, places)
    assert not is_gridded(stations, "rain", PLAIN)
    assert not is_gridded(stations.reset_coords().rename(member="time"), None, PLAIN)
    with pytest.raises(GeocovError, match="not on a grid"):
        read_layout(stations, PLAIN, None)
