"""A table's own column of heights, which stands in for a raster of them at the table's places."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..data import vocabulary
from ..data.names import ANY_HEIGHT, key
from ..data.observations import Observations
from ..data.units import conversion
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..geometry.terrain import ELEVATION, is_terrain
from ..support.arrays import Array
from ..support.feedback import note

#: Observations, or points to predict at that have the same fields for places and covariates.
Placed = TypeVar("Placed", bound=Any)
_HEIGHT_RASTERS = vocabulary.ELEVATION | {"dem", "dtm", "orography"}


def own_heights(covariates: Iterable[str]) -> list[str]:
    """With a raster of heights, a table's column of them counts whatever it is called. This asks a reader for it."""
    return [ANY_HEIGHT] if any(is_terrain(name) or key(name) in _HEIGHT_RASTERS for name in covariates) else []


def naming_heights(places: Placed, rasters: Mapping[str, Raster | RasterStack], has_terrain: bool) -> Placed:
    """With the own heights of `places` under the name of the raster that they stand in for, if they do."""
    columns, units = dict(places.covariates), dict(places.covariate_units)
    own, unit = columns.pop(ANY_HEIGHT, None), units.pop(ANY_HEIGHT, "")
    name, *others = [ELEVATION] if has_terrain else [name for name in rasters if key(name) in _HEIGHT_RASTERS] or [""]
    if own is not None and not others and name not in columns:
        # A raster of heights that states no unit is in metres.
        wanted = "m" if has_terrain else rasters[name].units or "m"
        if (change := conversion(unit, wanted)) is not None and not change.is_identity:
            note(f"Converted the column of heights from {unit} to {wanted}.")
            own = change(own)
        if has_terrain or _stands_in(own, places, rasters[name], name):
            columns = {name: own} | columns
    return replace(places, covariates=columns, covariate_units=units)


def _stands_in(own: Array, places: Any, raster: Raster | RasterStack, name: str) -> bool:
    are_stations = isinstance(places, Observations)
    is_value = isinstance(places, Observations) and np.array_equal(own, places.values[:, 0], equal_nan=True)
    if not isinstance(raster, Raster) or own.ndim > 1 or is_value:
        return False
    sampled = raster.sample(places.x, places.y, places.crs)
    both, whose = np.isfinite(own + sampled), "stations'" if are_stations else "points'"
    if not both.any():
        return False
    # A few points may be summits far above their cells. A factor of 3.3 means feet, and a tiny one a sensor's height.
    ratio = (np.abs(own[both]).mean() + 10) / (np.abs(sampled[both]).mean() + 10)
    if ratio < 0.4 or (ratio > 2.5 if are_stations else 2.9 < ratio < 3.7):
        note(
            f"The {whose} own heights are far from the raster {name}, so its values were used. To use theirs, give "
            f"them in its unit, in a column named {name}."
        )
        return False
    note(f"Took the {whose} {name} from their own column of heights. To use the raster's values, rename that column.")
    return True
