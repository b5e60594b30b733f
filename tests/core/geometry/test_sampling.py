import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pyproj import CRS

from geocov.core.geometry.grid import Grid
from geocov.core.geometry.raster import Raster
from geocov.core.geometry.raster_stack import RasterStack
from geocov.core.geometry.sampling import sample_with_shore

WGS84 = CRS.from_epsg(4326)
#: Three columns of sea, and then land whose cells are numbered by row and column.
LAND = np.where(np.arange(6) < 3, np.nan, 10 * np.arange(5)[:, None] + np.arange(6))
#: On land, one cell into the sea, far out at sea, just beyond the raster's edge, and far beyond it.
X, Y = np.array([4.5, 2.2, 0.5, 6.3, 9.0]), np.array([2.5, 3.4, 2.5, 1.5, 1.5])


@pytest.mark.parametrize("curved", [False, True])
def test_a_point_one_cell_off_the_land_takes_the_nearest_cell(curved):
    grid = Grid.from_geotransform((0, 1, 0, 5, 0, -1), LAND.shape, WGS84)
    grid = Grid(*grid.centres(), WGS84) if curved else grid
    values, moved = sample_with_shore(Raster(grid, LAND).sample, grid, X, Y, WGS84)
    assert_array_equal(values, [24, 13, np.nan, 35, np.nan])
    assert moved[1] and not moved[[0, 2, 4]].any()


def test_so_it_does_in_each_layer_of_a_stack():
    grid = Grid.from_geotransform((0, 1, 0, 5, 0, -1), LAND.shape, WGS84)
    stack = RasterStack(grid, ("a", "b"), np.array([LAND, 2 * LAND]).__getitem__)
    values, _ = sample_with_shore(lambda *places: stack.sample(*places, [0, 1, -1]), grid, X, Y, WGS84)
    assert_array_equal(values[1:3], [[13, 26, np.nan], [np.nan] * 3])
