"""What a result keeps of its model, so that a figure of it can show the stations and where the map is guesswork."""

from dataclasses import dataclass, replace
from typing import Any

from ..auto.fit import Fit
from ..geometry.raster import Raster
from ..geometry.terrain import ELEVATION
from .mapping import MapJob


@dataclass(frozen=True)
class Derived:
    name: str
    units: str
    is_direction: bool


@dataclass(frozen=True, eq=False)
class Origin:
    """Of one result, such as "tmin_std".

    names: the results that hold each statistic of the same variable.
    derived: what the variable is, if the `fit` is of something else, as that of a direction is of its sine.
    heights: the user's own elevation raster.
    """

    fit: Fit
    statistic: str
    names: dict[str, str]
    heights: Raster | None = None
    derived: Derived | None = None

    @classmethod
    def of(cls, job: MapJob, statistic: str, names: dict[str, str], derived: Derived | None = None) -> "Origin":
        heights = job.rasters.get(ELEVATION)
        heights = heights if isinstance(heights, Raster) and heights.grid.x.ndim == 1 else None
        # A copy has no factorisations, which would otherwise stay in memory for as long as the result.
        return cls(replace(job.fit, engine=None), statistic, names, heights, derived)

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self
