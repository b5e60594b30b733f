"""The built-in Earth: heights in cells of 5 arc minutes, and land or sea in cells of 30 arc seconds.

The data are tiles of 10 degrees in one archive, so a window reads only its own. tools/build_earth.py makes it, and
earth_data/CREDITS.txt names the makers. Saved models rest on these numbers, so new ones need a new `VERSION`.
"""

import io
import math
import zipfile
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from pyproj import CRS

from ..support.arrays import Array
from ..support.errors import GeocovError
from .crs import reproject
from .grid import Bounds, Grid
from .raster import Raster

VERSION = 1
ARCHIVE = Path(__file__).with_name("earth_data") / f"earth_{VERSION}.npz"
TILE_DEGREES = 10
#: "height" is the mean in metres, with the sea at its surface. "land_share" is in per cent, and "land" is 0 or 1.
CELLS_PER_DEGREE = {"height": 12, "land_share": 12, "land": 120}
LONGITUDE_LATITUDE = "EPSG:4326"


class Land:
    """The mask that blanks the sea. Lakes count as land."""

    def check(self, crs: CRS | None) -> None:
        if not is_on_earth(crs):
            raise GeocovError("--mask land needs to know where on Earth the data are. Give their CRS with --crs.")

    def contain(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """Whether each point is on land."""
        self.check(crs)
        inside = np.zeros(len(x), dtype=bool)
        for tile, points, rows, columns in by_tile("land", *reproject(x, y, crs, CRS(LONGITUDE_LATITUDE))):
            values = _tile("land", *tile)
            inside[points] = values[np.minimum(rows.astype(int), len(values) - 1), columns.astype(int)]
        return inside


def is_on_earth(crs: CRS | None) -> bool:
    """False for a local plane, and for another planet."""
    return crs is not None and crs.ellipsoid is not None and abs(crs.ellipsoid.semi_major_metre / 6.375e6 - 1) < 0.005


def window(layer: str, bounds: Bounds) -> Raster:
    """The cells that cover (west, south, east, north) in degrees, north first. East may pass 180, and west -180."""
    (west, south, east, north), density = bounds, CELLS_PER_DEGREE[layer]
    rows = np.arange(math.floor((90 - min(north, 90)) * density), math.ceil((90 - max(south, -90)) * density))
    columns = np.arange(math.floor((west + 180) * density), math.ceil((east + 180) * density))
    grid = Grid((columns + 0.5) / density - 180, 90 - (rows + 0.5) / density, CRS(LONGITUDE_LATITUDE))
    return Raster(grid, cells(layer, rows, columns), units="m" if layer == "height" else "")


def cells(layer: str, rows: Array, columns: Array) -> Array:
    """(rows, columns), counted from 90 N and 180 W. Columns go round the Earth, and rows on over a pole."""
    density = CELLS_PER_DEGREE[layer]
    side, count = TILE_DEGREES * density, 180 * density
    result = np.empty((len(rows), len(columns)), dtype=np.uint8 if layer == "land" else np.int16)
    beyond = (rows < 0) | (rows >= count)
    if beyond.any():
        result[beyond] = cells(layer, (-1 - rows[beyond]) % count, columns + count)
    columns = columns % (2 * count)
    for band in np.unique(rows[~beyond] // side).tolist():
        down = np.flatnonzero(rows // side == band)
        for zone in np.unique(columns // side).tolist():
            across = np.flatnonzero(columns // side == zone)
            result[np.ix_(down, across)] = _tile(layer, band, zone)[np.ix_(rows[down] % side, columns[across] % side)]
    return result


def by_tile(layer: str, longitude: Array, latitude: Array) -> Iterator[tuple[tuple[int, int], Array, Array, Array]]:
    """Each tile that holds points, their indices, and how many of the layer's cells they lie from its top and left."""
    placed = np.flatnonzero(np.isfinite(longitude) & (np.abs(latitude) <= 90))
    # The second remainder is for a tiny negative number, which the first rounds up to 360.
    down, across = (90 - latitude[placed]) / TILE_DEGREES, (longitude[placed] + 180) % 360 % 360 / TILE_DEGREES
    zones, side = 360 // TILE_DEGREES, TILE_DEGREES * CELLS_PER_DEGREE[layer]
    tiles = np.minimum(down.astype(int), zones // 2 - 1) * zones + across.astype(int)
    for number in np.flatnonzero(np.bincount(tiles)).tolist():
        (band, zone), own = divmod(number, zones), tiles == number
        yield (band, zone), placed[own], (down[own] - band) * side, (across[own] - zone) * side


@cache
def _archive() -> zipfile.ZipFile:
    """Held in memory, still compressed: an open file could not be shared with forked processes, or replaced."""
    try:
        return zipfile.ZipFile(io.BytesIO(ARCHIVE.read_bytes()))
    except (OSError, zipfile.BadZipFile) as error:
        raise GeocovError(f"The built-in relief and coast cannot be read ({error}). Install geocov again.") from None


@lru_cache(maxsize=256)
def _stored(name: str) -> Array | None:
    try:
        return np.load(io.BytesIO(_archive().read(name)))
    except KeyError:
        return None


def _tile(layer: str, band: int, zone: int) -> Array:
    """Tiles of open sea are not stored. Heights are stored as differences along each row, and land as bits."""
    side, stored = TILE_DEGREES * CELLS_PER_DEGREE[layer], _stored(f"{layer}_{band}_{zone}.npy")
    if stored is None:
        return np.zeros((side, side), dtype=np.uint8)
    if layer == "height":
        return np.cumsum(stored, axis=1)
    return np.unpackbits(stored, axis=1) if layer == "land" else stored
