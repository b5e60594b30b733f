import numpy as np
import pytest
from pyproj import CRS, Geod, Transformer
from scipy.spatial.distance import pdist

from geocov.core.geometry.frame import choose_frame
from geocov.core.geometry.grid import covering_grid
from geocov.core.support.errors import GeocovError

WGS84 = CRS.from_epsg(4326)


def geodesics(longitude, latitude):
    i, j = np.triu_indices(len(longitude), 1)
    return Geod(ellps="WGS84").inv(longitude[i], latitude[i], longitude[j], latitude[j])[2]


def box(west, south, east, north):
    return np.random.default_rng(0).uniform([west, south], [east, north], (60, 2)).T


@pytest.mark.parametrize(
    ("bounds", "epsg", "kind"),
    [
        ((-109, 37, -102, 41), 4326, "plane"),
        ((251, 37, 258, 41), 4326, "plane"),
        ((-107, 37, -103, 41), 32613, "projected"),
        ((-106, 38.5, -104, 40), 2232, "projected"),
        ((5, 58, 15, 64), 3857, "plane"),
        ((10, -1, 11, 1), 3857, "plane"),
        ((175, -20, 185, -14), 4326, "plane"),
        ((-180, 84, 180, 90), 4326, "plane"),
        ((-180, -90, 180, -83), 3031, "plane"),
    ],
)
def test_regional_distances_match_geodesics(bounds, epsg, kind):
    longitude, latitude = box(*bounds)
    if bounds[0] == 175:
        longitude = (longitude + 180) % 360 - 180
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(longitude, latitude)
    frame = choose_frame(x, y, CRS.from_epsg(epsg))
    assert frame.kind == kind
    np.testing.assert_allclose(pdist(frame.to_metric(x, y, frame.crs)), geodesics(longitude, latitude), rtol=0.005)
    np.testing.assert_allclose(frame.to_metric(longitude, latitude, WGS84), frame.to_metric(x, y, frame.crs), atol=1)


@pytest.mark.parametrize(("bounds", "kind"), [((-125, 25, -67, 49), "continent"), ((0, -90, 360, 90), "globe")])
def test_wide_data_use_chords(bounds, kind):
    longitude, latitude = box(*bounds)
    frame = choose_frame(longitude, latitude, WGS84)
    chords = 2 * 6_371_000 * np.sin(geodesics(longitude, latitude) / 2 / 6_371_000)
    assert frame.kind == kind
    np.testing.assert_allclose(pdist(frame.to_metric(longitude, latitude, WGS84)), chords, rtol=0.005)


def test_coordinates_that_cannot_be_degrees_are_refused():
    with pytest.raises(GeocovError, match="crs="):
        choose_frame(*box(4e5, 4e6, 5e5, 5e6), WGS84)


def test_a_length_on_a_degree_grid_is_that_length_on_the_ground():
    x, y = box(5, 58, 15, 64)
    grid = covering_grid(x, y, WGS84, WGS84, "2km")
    row = len(grid.y) // 2
    sides = geodesics(grid.x[[0, 1, 0]], grid.y[[row, row, row + 1]])[:2]
    np.testing.assert_allclose(sides, 2000, rtol=0.01)
    west, south, east, north = grid.footprint()
    assert west < x.min() and east > x.max() and south < y.min() and north > y.max()


def test_grid_crosses_the_antimeridian_the_short_way():
    grid = covering_grid(np.array([178.0, -178.0]), np.array([-18.0, -16.0]), WGS84, WGS84, 0.5)
    assert grid.x[0] < 178 and 182 < grid.x[-1] < 183


def test_bounds_in_feet_with_a_metric_resolution():
    feet = CRS.from_epsg(2232)
    grid = covering_grid(*box(0, 0, 1, 1), feet, feet, "1km", (0, 0, 32_808, 16_404))
    assert grid.shape == (5, 10)
    assert grid.geotransform[1] == pytest.approx(3280.833)


@pytest.mark.parametrize(
    ("resolution", "message"),
    [("1m", r"[\d,]{15,} cells.*limit is 2,000,000,000"), ("2 parsec", "such as 2km"), (500, "500m")],
)
def test_absurd_resolutions_are_refused(resolution, message):
    with pytest.raises(GeocovError, match=message):
        covering_grid(*box(-125, 25, -67, 49), WGS84, WGS84, resolution)
