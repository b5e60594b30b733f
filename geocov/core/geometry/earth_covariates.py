"""What the built-in Earth says about any place: its relief, the heights and slopes around it, and the share of sea.

Each is a function of position alone, with continuous slopes, so a map shows neither the cells nor the tiles.
"""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from pyproj import CRS
from scipy import fft, ndimage

from ..support.arrays import Array
from ..support.feedback import checkpoint
from .crs import reproject
from .earth import CELLS_PER_DEGREE, LONGITUDE_LATITUDE, TILE_DEGREES, VERSION, by_tile, cells

#: A saved model names the covariates that it uses, and with them the version of the data.
_PREFIX = f"earth_{VERSION}_"
RELIEF = f"{_PREFIX}relief"
#: By the standard deviation of their Gaussian smoothing, in km.
SURROUNDINGS = {f"{_PREFIX}height_{km}km": km for km in (8, 20)}
SEA = {f"{_PREFIX}sea_{km}km": km for km in (3, 12, 50)}
#: Metres in each km towards the east and the north, of heights smoothed by `_SLOPE_KM`.
RISES = (f"{_PREFIX}rise_east", f"{_PREFIX}rise_north")
BUILT_IN = (RELIEF, *SURROUNDINGS, *RISES, *SEA)

_SLOPE_KM = 16
_DENSITY = CELLS_PER_DEGREE["height"]
_SIDE, CELL_KM = TILE_DEGREES * _DENSITY, 111.2 / _DENSITY
#: Cells around a tile: those that a cubic spline reads, and those that the widest smoothing does.
_RIM, _MARGIN = 2, 2 + math.ceil(4 * max(SEA.values()) / CELL_KM)


def is_built_in(name: str) -> bool:
    return name in BUILT_IN


def built_in_covariates(names: Collection[str], x: Array, y: Array, crs: CRS | None) -> dict[str, Array]:
    """At points; NaN where one has no place on Earth."""
    found = {name: np.full(len(x), np.nan) for name in names}
    if not names:
        return found
    for tile, points, down, across in by_tile("height", *reproject(x, y, crs, CRS(LONGITUDE_LATITUDE))):
        checkpoint()
        splines, at = _splines(*tile), np.array([down, across]) + (_RIM - 0.5)
        for name, column in found.items():
            column[points] = ndimage.map_coordinates(splines[name], at, prefilter=False) if name in splines else 0
    return found


@lru_cache(maxsize=128)
def _splines(band: int, zone: int) -> dict[str, Array]:
    """The coefficients of each covariate's cubic B-spline over a tile and its rim, unless they are all zero."""
    rows = np.arange(band * _SIDE - _MARGIN, (band + 1) * _SIDE + _MARGIN)
    widths = CELL_KM * np.abs(np.sin(np.radians((rows + 0.5) / _DENSITY)))[:, None]
    # Near a pole the window is a whole parallel, which the Fourier transform rightly takes as periodic.
    count = min(fft.next_fast_len(_SIDE + 2 * math.ceil(_MARGIN * CELL_KM / widths.min()), True), 360 * _DENSITY)
    left = (count - _SIDE) // 2
    columns = zone * _SIDE - left + np.arange(count)
    kept = np.s_[_MARGIN - _RIM : _MARGIN + _SIDE + _RIM, left - _RIM : left + _SIDE + _RIM]
    heights, sea = (
        cells("height", rows, columns).astype("f4"),
        1 - cells("land_share", rows, columns).astype("f4") / 100,
    )

    def smoothed(values: Array, km: float) -> Array:
        """Along the meridians, then the parallels. The discrete Gaussian's transform is exp(t (cos w - 1))."""
        spectrum = fft.rfft(ndimage.gaussian_filter1d(values, km / CELL_KM, axis=0))
        waves = np.cos(2 * np.pi * fft.rfftfreq(count)) - 1
        return fft.irfft(spectrum * np.exp(((km / widths) ** 2 * waves).astype("f4")), count)

    found: dict[str, Array] = {}
    if sea.any():
        found |= {name: smoothed(sea, km) if sea.min() < 1 else sea for name, km in SEA.items()}
    if heights.any():
        found[RELIEF] = ndimage.spline_filter(heights)
        found |= {name: smoothed(heights, km) for name, km in SURROUNDINGS.items()}
        down, across = np.gradient(smoothed(heights, _SLOPE_KM))
        found |= dict(zip(RISES, (across / widths, -down / CELL_KM), strict=True))
    return {name: values[kept].astype("f4") for name, values in found.items()}
