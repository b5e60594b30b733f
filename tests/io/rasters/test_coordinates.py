"""Units of coordinates, projections and longitudes, each against a position worked out apart from the reader."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

from geocov.api.sources import read_covariates, read_source
from geocov.core.geometry.coordinates import continuous_longitudes, degrees_per_unit, metres_per_unit
from geocov.core.geometry.crs import reproject
from geocov.core.geometry.grid import covering_grid
from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.output import to_dataset, write
from geocov.io.rasters import read_covariate, read_layout, read_raster

PLAIN, WGS84 = ReadOptions(), CRS(4326)
X, Y = 6e5 + 1e3 * np.arange(8), 5.5e6 - 1e3 * np.arange(6)
LON, LAT = Transformer.from_crs(32632, 4326, always_xy=True).transform(*np.meshgrid(X, Y))
UTM = {
    "grid_mapping_name": "transverse_mercator",
    "scale_factor_at_central_meridian": 0.9996,
    "longitude_of_central_meridian": 9.0,
    "false_easting": 5e5,
}


def projected(field, x, y, mapping, units=None):
    attributes = {} if units is None else {"units": units}
    coords = {"x": ("x", x, attributes), "y": ("y", y, attributes)}
    return xr.Dataset({"t": (("y", "x"), field, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}, coords)


def degrees(source, options=PLAIN):
    grid = read_raster(source, None, options).layout.grid
    return reproject(*grid.centres(), grid.crs, WGS84)


def rebuilt(source):
    raster = read_raster(source, None, PLAIN)
    return to_dataset({"prediction": np.moveaxis(raster.values, 2, 0)}, raster.layout, None, {}, {})


@pytest.mark.parametrize(
    ("units", "metres"),
    [("km", 1e3), ("1000 m", 1e3), ("100 km", 1e5), ("US_survey_foot", 1200 / 3937), ("ft", 0.3048), ("Meter", 1)],
)
@pytest.mark.parametrize("wkt", [False, True])
def test_any_length_is_honoured_in_every_role(field, tmp_path, units, metres, wkt):
    mapping = CRS(32632).to_cf() if wkt else UTM | {"false_easting": 5e5 / metres}
    source = projected(field, X / metres, Y / metres, mapping, units)
    write(rebuilt(source), tmp_path / "out.nc")
    for one in (source, tmp_path / "out.nc"):
        assert_allclose(degrees(one), [LON, LAT], atol=1e-7)
    assert_allclose(read_covariate(source, "t", None).sample(LON.ravel(), LAT.ravel(), WGS84), field.ravel(), 1e-5)
    assert_allclose(read_layout(source, PLAIN, None).grid.x, X)


def test_each_axis_has_its_own_unit(field):
    source = projected(field, X, Y / 1000, UTM, "m")
    source["y"].attrs = {"units": "km"}
    assert_allclose(degrees(source), [LON, LAT], atol=1e-7)


def test_a_unit_that_does_not_fit_is_refused_until_the_crs_is_given(field):
    with pytest.raises(GeocovError, match=r"'furlong'.*crs="):
        degrees(projected(field, X, Y, UTM, "furlong"))
    assert_allclose(degrees(projected(field, X, Y, UTM, "furlong"), ReadOptions(crs=32632)), [LON, LAT])
    with pytest.raises(GeocovError, match=r"'km'.*angle"):
        degrees(projected(field, np.arange(8.0) * 2, np.arange(6.0) * 2, WGS84.to_cf(), "km"))


@pytest.mark.parametrize(
    ("units", "metres", "angle"),
    [
        ("0.304800609601219 metre", 0.304800609601219, None),
        ("1e-3 km", 1, None),
        ("degrees_in_WGS84_projection", None, 1),
        ("Decimal Degrees", None, 1),
        ("0.01 degree", None, 0.01),
        ("arc-seconds", None, 1 / 3600),
        ("months", None, None),
    ],
)
def test_spellings_of_units(units, metres, angle):
    assert (metres_per_unit(units), degrees_per_unit(units)) == pytest.approx((metres, angle))


def test_scan_angles_are_placed_as_gdal_places_them(field, tmp_path):
    mapping = {"grid_mapping_name": "geostationary", "perspective_point_height": 35786023.0, "sweep_angle_axis": "x"}
    mapping |= {"longitude_of_projection_origin": -75.0, "semi_major_axis": 6378137.0, "semi_minor_axis": 6356752.3}
    source = projected(field, -0.05 + 5e-4 * np.arange(8), 0.095 - 5e-4 * np.arange(6), mapping, "rad")
    for name in "xy":
        source[name].attrs["standard_name"] = f"projection_{name}_coordinate"
    source.to_netcdf(tmp_path / "goes.nc")
    write(rebuilt(source), tmp_path / "out.nc")
    assert_array_equal(rebuilt(source).x, source.x)
    for name in ("goes.nc", "out.nc"):
        with rasterio.open(tmp_path / name) as file:
            theirs = Transformer.from_crs(file.crs, 4326, always_xy=True).transform(*file.xy(2, 3))
        assert theirs == pytest.approx((-95, 34), abs=1)
        assert_allclose(np.array(degrees(tmp_path / name))[:, 2, 3], theirs, atol=1e-5)


def test_longitudes_in_radians(lonlat):
    radians = lonlat.assign_coords(
        {name: np.radians(lonlat[name]).assign_attrs(units="radian") for name in lonlat.dims}
    )
    assert_allclose(degrees(radians), degrees(lonlat))


@pytest.mark.parametrize(("kind", "proj"), [("lambert_conformal_conic", "lcc"), ("albers_conical_equal_area", "aea")])
@pytest.mark.parametrize("meridian", ["longitude_of_central_meridian", "longitude_of_projection_origin"])
def test_a_cone_with_one_standard_parallel(field, kind, proj, meridian):
    mapping = {"grid_mapping_name": kind, "standard_parallel": 25.0, "latitude_of_projection_origin": 40.0}
    x, y = 1e5 * np.arange(8), -1e5 * np.arange(6)
    found = degrees(projected(field, x, y, mapping | {meridian: -95.0, "earth_radius": 6371229.0}, "m"))
    cone = f"+proj={proj} +lat_1=25 +lat_2=25 +lat_0=40 +lon_0=-95 +R=6371229"
    assert_allclose(found, Transformer.from_crs(cone, 4326, always_xy=True).transform(*np.meshgrid(x, y)))
    assert_allclose(np.array(found)[:, 0, 0], [-95, 40])


@pytest.mark.parametrize(
    ("x", "y", "units", "noted"),
    [(np.arange(8), np.arange(6), None, False), (X, Y, "furlong", False), (X + 3000, Y, "m", True)],
    ids=["indices", "unknown unit", "shifted"],
)
def test_true_longitudes_overrule_axes_that_disagree(field, notes, x, y, units, noted):
    source = projected(field, x, y, UTM, units).assign_coords(lon=(("y", "x"), LON), lat=(("y", "x"), LAT))
    assert_allclose(degrees(source), [LON, LAT])
    assert_allclose(degrees(rebuilt(source)), [LON, LAT])
    assert len(notes) == noted
    if noted:
        assert "3.0 km" in notes[0] and "--x 'x' --y 'y'" in notes[0]
        assert_array_equal(read_raster(source, None, ReadOptions(x="x", y="y")).layout.grid.x, x)


def test_the_variable_s_own_coordinates_decide(field, tmp_path, notes):
    east, north = ({"units": f"degrees_{side}"} for side in ("east", "north"))
    variables = {"ULONG": (LON + 1, east), "ULAT": (LAT + 1, north), "TLONG": (LON, east), "TLAT": (LAT, north)}
    variables |= {"SST": (field, {"coordinates": "TLONG TLAT"}), "UVEL": (field, {"coordinates": "ULONG ULAT"})}
    source = xr.Dataset({name: (("nlat", "nlon"), *rest) for name, rest in variables.items()})
    source.to_netcdf(tmp_path / "pop.nc")
    assert_allclose(degrees(f"{tmp_path}/pop.nc::SST"), [LON, LAT])
    assert_allclose(read_layout(f"{tmp_path}/pop.nc::UVEL", PLAIN, None).grid.x, LON + 1)
    assert not notes
    degrees(xr.load_dataset(tmp_path / "pop.nc").SST.drop_encoding())
    assert "several longitudes" in notes[0]


def test_nominal_axes_yield_to_the_coordinates_that_the_variable_names(lonlat):
    true = {"geolon": (lonlat.dims, LON, {"units": "degrees_E"}), "geolat": (lonlat.dims, LAT, {"units": "degrees_N"})}
    assert_allclose(degrees(lonlat.assign_coords(true).assign_attrs(coordinates="geolon geolat")), [LON, LAT])


@pytest.mark.parametrize(
    ("longitudes", "west"),
    [
        ([0.5, 1.5, 2.5, 356.5, 357.5, 358.5, 359.5, 355.5], -5),
        ([0.5, 1.5, 2.5, 3.5, 356.5, 357.5, 358.5, 359.5], -4),
        ([356.5, 357.5, 358.5, 359.5, 0.5, 1.5, 2.5, 3.5], -4),
        ([356.5, 357.5, 358.5, 359.5, 360.5, 361.5, 362.5, 363.5], -4),
        ([-179.5, -178.5, -177.5, 175.5, 176.5, 177.5, 178.5, 179.5], 175),
        ([3.5, 2.5, 1.5, 0.5, 359.5, 358.5, 357.5, 356.5], -4),
        ([200.5, 201.5, 202.5, 203.5, 204.5, 205.5, 206.5, 207.5], 200),
    ],
)
def test_longitudes_in_any_order_and_range(lonlat, tmp_path, longitudes, west):
    source = lonlat.assign_coords(lon=longitudes)
    data = read_source(source, None, PLAIN, {}, {}).observations
    grid = covering_grid(*data.outline(), WGS84, WGS84, 0.5)
    assert (grid.geotransform[0], grid.shape[1]) == (west, 16)
    x, y = (axis.ravel() for axis in np.meshgrid(longitudes, source.lat))
    write(rebuilt(source), tmp_path / "out.tif")
    write(rebuilt(source), tmp_path / "out.nc")
    for one in (source, tmp_path / "out.tif", tmp_path / "out.nc"):
        covariate = read_covariate(one, "tas", None)
        assert_allclose(covariate.sample(x, y, WGS84), source.data.ravel(), rtol=1e-6)
        assert np.isnan(covariate.sample(np.array([90.0]), y[:1], WGS84))
    with rasterio.open(tmp_path / "out.tif") as file:
        assert (file.bounds.left, file.bounds.right) == (west, west + 8)


def test_renumbering_keeps_meridians_and_closes_the_gap():
    random = np.random.default_rng(0)
    for _ in range(300):
        true = random.integers(-360, 360) + 2.0 * np.arange(random.integers(2, 178))
        given = random.permutation((true - (start := random.choice([-180, 0]))) % 360 + start)
        found = continuous_longitudes(given)
        assert_array_equal(found % 360, given % 360)
        assert_array_equal(np.diff(np.sort(found)), 2)


def test_a_global_grid_may_run_past_360():
    ocean = xr.DataArray(np.ones((2, 36)), {"lat": [0.0, 10], "lon": 25 + 10.0 * np.arange(36)})
    x = read_raster(ocean, None, PLAIN).observations().x
    assert_array_equal(x[:36], ocean.lon % 360)


def test_a_grid_that_calls_itself_one_is_no_stations(field):
    source = xr.Dataset({"rain": (("y", "x"), field)}, {"lon": (("y", "x"), LON), "lat": (("y", "x"), LAT)})
    assert read_source(source.assign_attrs(featureType="GRID"), None, PLAIN, {}, {}).raster is not None


def test_a_covariate_from_the_data_s_own_file_keeps_its_pole(field, tmp_path):
    pole = {"grid_mapping_name": "rotated_latitude_longitude"}
    pole |= {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    source = projected(field, np.arange(8.0) - 3, np.arange(6.0) - 2, pole).rename(x="rlon", y="rlat")
    source.assign(orog=source.t.copy(data=100 * field)).to_netcdf(tmp_path / "cordex.nc")
    for value in ("t", None):
        found = read_source(tmp_path / "cordex.nc", value, PLAIN, {"orog": None}, {})
        data = found.observations
        height = read_covariates(found.covariates, data.crs)["orog"].sample(data.x, data.y, data.crs)
        assert_allclose(height, 100 * data.values[:, 0])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_control_points_need_warping(geotiff, field):
    points = [rasterio.control.GroundControlPoint(row, col, col, row) for row, col in ((0, 0), (0, 8), (6, 0))]
    with pytest.raises(GeocovError, match="gdalwarp"):
        read_raster(geotiff(field, crs=None, transform=None, gcps=(points, rasterio.CRS.from_epsg(4326))), None, PLAIN)


def test_a_huge_rotated_grid_is_refused_before_its_coordinates_are_made(tmp_path):
    (tmp_path / "huge.vrt").write_text(
        '<VRTDataset rasterXSize="40000" rasterYSize="30000"><SRS>EPSG:32613</SRS>'
        '<GeoTransform>5e5,1,0.1,4e6,0.1,-1</GeoTransform><VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    for read in (lambda path: read_raster(path, None, PLAIN), lambda path: read_layout(path, PLAIN, None)):
        with pytest.raises(GeocovError, match=r"1,200,000,000.*150,000,000"):
            read(tmp_path / "huge.vrt")


@pytest.mark.parametrize(
    ("x", "y", "units", "mapping"),
    [("clon", "clat", "radian", None), ("x", "y", "km", UTM | {"false_easting": 500.0})],
)
def test_stations_coordinates_have_units_too(x, y, units, mapping):
    east, north = (np.radians(LON), np.radians(LAT)) if mapping is None else np.meshgrid(X / 1000, Y / 1000)
    names = ("longitude", "latitude") if mapping is None else ("projection_x_coordinate", "projection_y_coordinate")
    coords = {
        key: ("cell", axis.ravel(), {"units": units, "standard_name": name})
        for key, axis, name in zip((x, y), (east, north), names, strict=True)
    }
    values = np.r_[-2147483647, 200, np.arange(46)].astype("int32")
    source = xr.Dataset({"t": ("cell", values, {"valid_max": np.int32(100)})}, coords)
    if mapping:
        source["crs"], source["t"].attrs["grid_mapping"] = ((), 0, mapping), "crs"
    data = read_source(source, "t", PLAIN, {}, {}).observations
    seen = ~np.isnan(data.values[:, 0])
    assert_array_equal(data.values[seen, 0], np.arange(46))
    assert_allclose(reproject(data.x[seen], data.y[seen], data.crs, WGS84), [LON.ravel()[2:], LAT.ravel()[2:]])
