import numpy as np
import pytest

from geocov.core.auto.options import Options
from geocov.core.auto.plausibility import note_doubts
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.data.variable import resolve_variable
from geocov.core.geometry.grid import Grid
from geocov.core.geometry.raster import Raster
from geocov.core.geometry.raster_stack import RasterStack
from geocov.core.support.feedback import collecting

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
GRID = Grid.from_geotransform((0, 1, 0, 100, 0, -1), (100, 100), None)
X, Y = np.random.default_rng(0).uniform(0, 100, (2, 80))
WAVE, NOISE = np.sin(X / 25) * np.cos(Y / 30), np.random.default_rng(1).normal(size=80)


def relief(x, y):
    return 900 + 700 * np.sin(x / 12) * np.cos(y / 17)


DEM, HEIGHT = Raster(GRID, relief(*GRID.centres())), relief(X, Y)


def doubts(values=WAVE, name="value", units="", columns=None, rasters=None, steps=None, **options):
    data = Observations(X, Y, values.reshape(80, -1), None, name, steps, columns or {}, attributes={"units": units})
    with collecting(forward=False) as notes:
        note_doubts(data, resolve_variable(data, limits=options.get("limits")), rasters or {}, Options(**options))
    return " ".join(notes)


@pytest.mark.parametrize(
    ("column", "phrase"),
    [
        (HEIGHT / 0.3048, "column elev is 3.28 times its raster, as feet are to metres."),
        (HEIGHT * 0.3048, "is 3.28 times smaller than its raster."),
        (HEIGHT / 1000, "is 1,000 times smaller"),
        (HEIGHT + 5000, "is 5,000 above its raster"),
        (-HEIGHT + 900, "does not follow its raster"),
        (np.roll(HEIGHT, 1), "does not follow its raster"),
        (np.r_[9000, HEIGHT[1:]], "The elev of 1 station is far outside its raster's range"),
        (np.r_[-999, HEIGHT[1:]], "(-999)"),
    ],
)
def test_a_column_that_disagrees_with_its_raster(column, phrase):
    column = np.r_[column[:-1], np.nan]
    assert phrase in doubts(columns={"elev": column}, rasters={"elev": DEM})


@pytest.mark.parametrize("column", [HEIGHT, 0.7 * HEIGHT - 150 + 200 * NOISE, np.r_[2500, HEIGHT[1:]], HEIGHT * np.nan])
def test_stations_in_valleys_and_on_summits_agree_with_a_coarse_raster(column):
    assert not doubts(columns={"elev": column}, rasters={"elev": DEM})


def test_a_column_by_step_is_compared_with_the_layers_of_its_own_times():
    layers = np.array([0 * DEM.values, DEM.values / 100, DEM.values / 50])
    stack = RasterStack(GRID, ("2020-01-01", "2020-01-02", "2020-01-03"), layers.__getitem__)
    given = {"values": np.tile(WAVE, (2, 1)).T, "steps": Steps("time", stack.times[1:], "datetime")}
    celsius = HEIGHT[:, None] / [100, 50]
    assert not doubts(columns={"model": celsius}, rasters={"model": stack}, **given)
    assert "is 273.1 above" in doubts(columns={"model": celsius + 273.1}, rasters={"model": stack}, **given)


def test_classes_are_suggested_until_they_are_declared():
    codes = np.array([10.0, 40, 50, 80])
    cover = Raster(GRID, codes[(DEM.values // 100 % 4).astype(int)])
    assert "4 values (10, 40, 50, 80)" in doubts(rasters={"lc": cover})
    assert "--categorical 'lc'" in doubts(columns={"lc": np.tile(codes, 20)})
    assert not doubts(rasters={"lc": cover}, categorical=("lc",))
    assert not doubts(rasters={"lc": Raster(GRID, cover.values, categorical=True)})
    many = Raster(GRID, DEM.values // 50)
    assert doubts(rasters={"landcover": many}) and doubts(rasters={"clc": Raster(GRID, many.values**2)})
    assert not doubts(rasters={"slope": many, "dem": cover, "share": Raster(GRID, cover.values / 100)})
    assert not doubts(columns={"coastal": 1.0 * (X > 50), "distance": np.round(X)})


def test_directions_are_known_by_name_or_by_their_jump_at_north():
    northerly, anywhere = 40 * WAVE % 360, np.random.default_rng(2).uniform(0, 360, 80)
    assert "looks like a direction" in doubts(northerly) and doubts(anywhere, "wdir")
    assert not doubts(240 + 40 * WAVE, "wind_direction")
    assert not doubts(anywhere) + doubts(anywhere, "direct_radiation") + doubts(3 * anywhere, "dd")
    assert not doubts(northerly, "rain")


def test_a_percentage_near_its_bound_wants_limits():
    humid = np.minimum(90 + 15 * WAVE, 100)
    assert "--limits 0 100" in doubts(humid, "cloud") and "--limits 0 100" in doubts(100 - humid, "clay", "%")
    assert "--limits 0 1 " in doubts(humid / 100, "cloud_fraction")
    assert (
        not doubts(humid, "rh")
        + doubts(humid, "cloud", limits=(0, 100))
        + doubts(humid, "pressure")
        + doubts(humid - 40, "rh")
    )
    assert not doubts(humid + 30, "of_normal", "%") + doubts(100 - humid, "specific_humidity")
