"""The built-in Earth, against what an atlas says."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from pyproj import CRS, Transformer

from geocov.core.geometry import earth
from geocov.core.geometry.earth_covariates import BUILT_IN, RELIEF, RISES, SEA, built_in_covariates
from geocov.core.support.errors import GeocovError

DEGREES = CRS(4326)


def test_the_data_are_small_and_those_that_saved_models_rest_on():
    content = earth.ARCHIVE.read_bytes()
    assert len(content) < 8e6
    assert (earth.VERSION, hashlib.sha256(content).hexdigest()[:16]) == (1, "d97b97927e3304e8")


@pytest.mark.parametrize(
    ("longitude", "latitude", "metres", "within"),
    [
        (-104.99, 39.74, 1610, 60),  # Denver
        (-69.4, -15.8, 3812, 30),  # Lake Titicaca
        (27.0, 29.6, -90, 45),  # the Qattara Depression
        (51.0, 42.0, -28, 1),  # the Caspian Sea
        (-86.5, 47.5, 183, 20),  # Lake Superior
        (-38.46, 72.58, 3210, 150),  # the summit of Greenland's ice
        (20.0, -89.99, 2835, 100),  # the South Pole
        (-30.0, 30.0, 0, 0),  # the Atlantic
    ],
)
def test_heights_are_those_of_the_surface(longitude, latitude, metres, within):
    raster = earth.window("height", (longitude - 1, latitude - 1, longitude + 1, latitude + 1))
    assert abs(raster.sample(np.array([longitude]), np.array([latitude]), DEGREES)[0] - metres) <= within


def test_a_window_crosses_the_antimeridian():
    chukotka = earth.window("height", (179, 67, 181, 68)).values
    assert chukotka.shape == (12, 24) and chukotka.min() > 50
    assert np.array_equal(chukotka[:, 12:], earth.window("height", (-180, 67, -179, 68)).values)


def test_land_is_known_to_a_few_kilometres_in_any_crs():
    land = [(14.44, 35.88), (5.5, 52.45), (-179.98, -16.85), (360 - 3.7, 40.4), (0, -90), (-5.35, 36.2)]
    sea = [(14.44, 35.78), (1.5, 51.0), (51, 42), (0, 90), (180, 0), (-5.5, 35.96), (np.nan, 0)]
    x, y = np.array(land + sea).T
    assert earth.Land().contain(x, y, DEGREES).tolist() == [True] * len(land) + [False] * len(sea)
    malta = Transformer.from_crs(4326, 32633, always_xy=True).transform(x[[0, 6]], y[[0, 6]])
    assert earth.Land().contain(*malta, CRS(32633)).tolist() == [True, False]


@pytest.mark.parametrize("crs", [None, CRS("+proj=longlat +R=3396190")])
def test_there_is_no_land_off_the_earth(crs):
    with pytest.raises(GeocovError, match="crs="):
        earth.Land().contain(np.zeros(1), np.zeros(1), crs)


def test_the_relief_lies_where_a_finer_raster_has_it():
    rasterio = pytest.importorskip("rasterio")
    with rasterio.open(Path(__file__).parents[3] / "sample_rasters" / "colorado_elevation.tif") as file:
        heights, (rows, columns) = file.read(1).ravel(), np.indices(file.shape).reshape(2, -1)
        x, y = map(np.array, rasterio.transform.xy(file.transform, rows, columns))

    def error(east, north):
        return np.std(built_in_covariates([RELIEF], x + east, y + north, DEGREES)[RELIEF] - heights)

    assert error(0, 0) < min(80, error(0.02, 0), error(-0.02, 0), error(0, 0.02), error(0, -0.02))


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ((9.8, 46.5), (10.2, 46.5)),
        ((-0.6, 39.8), (-0.6, 40.2)),
        ((179.6, 68.6), (180.4, 68.6)),
        ((15, 79.8), (15, 80.2)),
    ],
)
def test_covariates_have_no_step_or_crease_at_the_edge_of_a_cell_or_tile(start, end):
    for name, column in built_in_covariates(BUILT_IN, *np.linspace(start, end, 201).T, DEGREES).items():
        assert np.abs(np.diff(column, 2)).max() < 0.005 * np.ptp(column) + 1e-3, name


def test_the_poles_have_one_value():
    around = np.arange(-175.0, 180, 70)
    south, north = (built_in_covariates(BUILT_IN, around, 0 * around + pole, DEGREES) for pole in (-90, 90))
    assert np.ptp(south[RELIEF]) < 50 and max(np.abs(south[name]).max() for name in RISES) < 10
    assert np.allclose([north[name] for name in SEA], 1) and np.allclose(north[RELIEF], 0)


def test_the_sea_and_the_slopes_are_those_of_the_map():
    """Namibia's coast is nearly straight, and the land rises to the east of it."""
    found = built_in_covariates(BUILT_IN, np.array([11.0, 14.45, 15.2, 18.0]), np.full(4, -23.5), DEGREES)
    for name in SEA:
        assert found[name][[0, 1, 3]] == pytest.approx([1, 0.5, 0], abs=0.15)
    assert found[RISES[0]][2] > 3 > abs(found[RISES[1]][2])
