"""Where a map reaches: masks, cropping and the greatest distance."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from pyproj import Geod
from scipy.spatial.distance import cdist

import geocov

GIVEN = geocov.Parametric("exponential", 1, 2e4, 0.1)


def polygons(shape, crs):
    return gpd.GeoDataFrame(geometry=[shape], crs=crs)


def model_at(x, y, crs, **more):
    table = pd.DataFrame({"x": x, "y": y, "temp": np.sin(np.arange(len(x)))})
    return geocov.fit(table, "temp", x="x", y="y", crs=crs, method=GIVEN, **more)


@pytest.fixture
def square():
    """Stations in 40 x 40 km."""
    return np.random.default_rng(0).uniform(0, 4e4, (2, 25)) + np.array([[5e5], [44e5]])


@pytest.mark.parametrize("crs", [32613, 4326])
def test_the_grid_grows_to_cover_the_mask(square, crs, heard):
    basin = polygons(shapely.Point(5.4e5, 44.2e5).buffer(45e3), 32613)
    surface = model_at(*square, 32613).predict(resolution="2km", mask=basin.to_crs(crs))
    assert 4e6 * int(surface.prediction.count()) == pytest.approx(basin.area[0], rel=0.02)
    assert "whole mask" not in heard()


def test_a_mask_among_the_data_or_given_bounds_leave_the_grid_alone(square):
    model, small = model_at(*square, 32613), polygons(shapely.box(5.1e5, 44.1e5, 5.2e5, 44.2e5), 32613)
    assert model.predict(mask=small).x.equals(model.predict().x)
    bounded = model.predict(mask=small.buffer(1e5), bounds=(5e5, 44e5, 5.2e5, 44.1e5), resolution=5000)
    assert bounded.prediction.shape == (2, 4)


def test_a_mask_far_larger_than_the_data_is_remarked_on(square, heard):
    model_at(*square, 32613).predict(mask=polygons(shapely.box(-110, 35, -100, 45), 4326), resolution="50km")
    assert "times as far across as the data" in heard()


@pytest.mark.parametrize("place", ["resolution", "bounds", "like"])
def test_crop_removes_the_empty_margin_and_nothing_else(square, place):
    model, mask = model_at(*square, 32613), polygons(shapely.box(5.103e5, 44.103e5, 5.248e5, 44.188e5), 32613)
    keywords = {"resolution": 1000} | ({"bounds": (5e5, 44e5, 5.4e5, 44.4e5)} if place == "bounds" else {})
    if place == "like":
        keywords = {"like": model.predict(**keywords).prediction.rename(x="east", y="north")}
    whole, cropped = (model.predict(mask=mask, crop=crop, **keywords).prediction for crop in (False, True))
    xr.testing.assert_allclose(cropped, whole.dropna(whole.dims[0], how="all").dropna(whole.dims[1], how="all"))
    assert cropped.shape == (9, 15)


def test_a_cropped_geotiff_lies_where_the_mask_is(stations, samples, run):
    polygons(shapely.box(-107, 38, -105, 39), 4326).to_crs(32613).to_file("mask.gpkg")
    line = "interpolate stations.csv --value tmax --method exponential --mask mask.gpkg --crop -o out.tif"
    run(line, "--covariate", f"elevation={samples / 'colorado_elevation.tif'}")
    with rasterio.open("out.tif") as file:
        np.testing.assert_allclose(file.bounds, (-107, 38, -105, 39), atol=file.res[0])


def test_a_mask_across_the_date_line_or_around_the_pole():
    random = np.random.default_rng(1)
    model = model_at(random.uniform(177, 179, 12), random.uniform(-18, -16, 12), 4326)
    halves = shapely.MultiPolygon([shapely.box(178, -18, 180, -16), shapely.box(-180, -18, -179, -16)])
    assert model.predict(mask=polygons(halves, 4326), resolution=0.5, crop=True).prediction.shape == (4, 6)
    model = model_at(random.uniform(0, 60, 12), random.uniform(80, 82, 12), 4326)
    cap = model.predict(mask=polygons(shapely.Point(0, 0).buffer(1e6), 3413), resolution=2)
    assert cap.prediction.sel(y=89).notnull().all()


@pytest.mark.parametrize(
    ("keywords", "message"), [({}, "Give a mask="), ({"at": [[5e5, 44e5]]}, "Leave out crop=True")]
)
def test_crop_needs_a_mask_and_a_grid(square, keywords, message):
    with pytest.raises(geocov.GeocovError, match=message):
        model_at(*square, 32613).predict(crop=True, **keywords)


@pytest.mark.parametrize("distance", ["5km", 5000, "5000 m"])
def test_max_distance_blanks_far_cells_and_points(square, distance):
    model = model_at(*square, 32613)
    cells = model.predict(resolution="2km", max_distance=distance).to_dataframe().reset_index()
    nearest = cdist(cells[["x", "y"]], square.T).min(axis=1)
    sure = abs(nearest - 5000) > 10
    assert np.array_equal(cells.prediction.isna()[sure], nearest[sure] > 5000)
    points = model.predict(at=cells[["x", "y"]], max_distance=distance)
    np.testing.assert_allclose(points.prediction, cells.prediction, atol=0.01)


def test_max_distance_is_on_the_ground_for_degrees(stations, run):
    run("interpolate stations.csv --value tmax --method exponential --resolution 0.25 --max-distance 20mi -o out.csv")
    cells = pd.read_csv("out.csv").dropna()
    pairs = np.broadcast_arrays(
        cells.longitude.values[:, None], cells.latitude.values[:, None], stations.lon, stations.lat
    )
    assert 31_500 < Geod(ellps="WGS84").inv(*pairs)[2].min(axis=1).max() < 32_300


@pytest.mark.parametrize(("crs", "distance"), [(32613, "far"), (32613, -1), (32613, "3 miles"), ("local", "5km")])
def test_a_bad_distance_is_refused(square, crs, distance):
    with pytest.raises(geocov.GeocovError, match="max_distance="):
        model_at(*square, crs).predict(max_distance=distance)


def test_a_mask_beyond_the_covariate_raster_is_remarked_on(stations, samples, heard):
    dem = {"elevation": samples / "colorado_elevation.tif"}
    geocov.interpolate(stations, "tmax", method=GIVEN, covariates=dem, mask=shapely.box(-120, 38, -108, 39))
    assert "beyond the raster of elevation" in heard()


def test_a_fine_raster_that_lends_its_grid_is_remarked_on(square, heard):
    x, y = 4.99e5 + 35 * np.arange(1200), 44.41e5 - 35 * np.arange(1200)
    heights = xr.DataArray(np.add.outer(np.sin(y / 9e3), np.cos(x / 7e3)), {"y": y, "x": x}).rio.write_crs(32613)
    model = model_at(*square, 32613, covariates={"height": heights})
    assert model.predict(resolution="100m", chunks="auto").prediction.size < 200_000
    assert "million cells" not in heard()
    assert model.predict(chunks="auto").prediction.shape == (1200, 1200)
    assert "1.4 million cells" in (notes := heard()) and "such as 100m" in notes


def test_sizes_take_a_decimal_comma_unless_it_may_mark_thousands(square):
    model = model_at(*square, 32613)
    with_commas = model.predict(resolution="2,5 km", max_distance="4,5km")
    assert with_commas.equals(model.predict(resolution=2500, max_distance=4500))
    with pytest.raises(geocov.GeocovError, match="thousands"):
        model.predict(resolution="2,500m")
