"""The heights that a map of an amount is drawn with, where the fit had the stations' own and the map has a raster's.

Gauges stand in valleys, below their cells, and a trend in both heights reads a great deal into that difference. A map
has no such difference, so it gets the one that a gauge there would be expected to have (regression calibration).
A temperature needs none: its lapse rate holds for any height, so its map is that of the raster's own heights.
"""

from collections.abc import Mapping

import numpy as np

from ..data.observations import Observations
from ..geometry.earth_covariates import RELIEF, SURROUNDINGS
from ..geometry.raster import Raster
from ..geometry.terrain import FLOOR, HEIGHTS, height_column
from ..support.arrays import Array, spread_indices
from ..support.narrowing import instance_of
from .covariates import Estimated, Rasters, in_units

_SURROUNDINGS = (HEIGHTS[6], HEIGHTS[16], FLOOR, RELIEF, *SURROUNDINGS)
_MOST_STATIONS, _STATIONS_PER_TERM = 2000, 3


def height_covariate(data: Observations, rasters: Rasters) -> str | None:
    """The covariate that holds heights and has a raster, if one does."""
    fixed = [name for name, own in data.covariates.items() if own.ndim == 1]
    names = [name for name in fixed if isinstance(one := rasters.get(name), Raster) and not isinstance(one, Estimated)]
    return height_column(names) or next((name for name in names if name.lower() in ("dem", "dtm")), None)


def raster_heights(data: Observations, rasters: Rasters, name: str) -> Array:
    """At the stations, in the covariate's unit."""
    raster = instance_of(Raster, rasters[name])
    return in_units(name, raster.units, data.covariate_units)(raster.sample(data.x, data.y, data.crs))


def expected_offset(data: Observations, order: Array, rasters: Rasters, name: str, at: Mapping[str, Array]) -> Array:
    """E[own height - raster's | the raster's height and its surroundings], at sites with the covariates `at`."""
    data, none = data.take(order[spread_indices(len(order), _MOST_STATIONS)]), np.zeros(len(at[name]))
    sampled, around = raster_heights(data, rasters, name), [one for one in _SURROUNDINGS if one in at]
    offsets = data.covariates[name] - sampled
    own = np.isfinite(offsets) & (offsets != 0)
    if not around or own.sum() < _STATIONS_PER_TERM * (len(around) + 2):
        return none
    # One mistyped height must not move the whole map.
    offsets = offsets[own].clip(*np.quantile(offsets[own], [0.02, 0.98], method="nearest"))

    def terms(height: Array, covariates: Mapping[str, Array]) -> Array:
        return np.column_stack([np.ones(len(height)), height, *(covariates[one] - height for one in around)])

    known = terms(sampled, data.covariates)[own]
    coefficients = np.linalg.lstsq(known, offsets, rcond=1e-9)[0]
    fitted, count = known @ coefficients, known.shape[1]
    # James and Stein's factor, which leaves little of a regression that chance would give.
    chance = count * ((offsets - fitted) ** 2).sum() / (len(offsets) - count)
    factor = max(1 - chance / max(fitted @ fitted, 1e-300), 0)
    return factor * (terms(at[name], at) @ coefficients).clip(fitted.min(), fitted.max())
