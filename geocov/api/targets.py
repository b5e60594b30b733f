"""Where to predict: a new grid, another raster's grid, or points."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyproj import CRS

from ..core.auto.covariates import in_units, note_units
from ..core.geometry.earth import Land
from ..core.geometry.grid import Bounds
from ..core.geometry.regions import Mask, Regions
from ..core.geometry.terrain import is_terrain
from ..core.job.covariates import require_terrain
from ..core.job.dataset.settings import chosen_statistics
from ..core.job.distance import parse_distance
from ..core.job.grid_choice import GridChoice, mask_window
from ..core.job.order import Job
from ..core.reading.heights import naming_heights, own_heights
from ..core.support.errors import GeocovError
from ..core.support.feedback import note
from ..io.options import ReadOptions
from ..io.polygons import read_polygons
from ..io.rasters import Layout, read_layout
from ..io.stations import Points, read_points
from .sources import is_word, paths_among


@dataclass(frozen=True, eq=False)
class Targets:
    """The cells or points to predict at, and the files that said so."""

    places: Layout | Points
    mask: Mask | None
    max_distance: float | None
    inputs: tuple[str, ...]
    statistics: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class TargetOptions:
    """The fields of `GridChoice`, with rasters, points and polygons still to be read."""

    resolution: str | float | None = None
    bounds: Bounds | None = None
    out_crs: Any = None
    like: Any = None
    at: Any = None
    mask: Any = None
    crop: bool = False
    max_distance: str | float | None = None
    statistics: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        chosen_statistics(self.statistics)
        if self._choice.is_described + (self.like is not None) + (self.at is not None) > 1:
            raise GeocovError(
                "More than one place is given. Use either --resolution, --bounds and --out-crs, or --like, or --at."
            )
        if self.crop and self.at is not None:
            raise GeocovError("--crop shrinks a grid, and --at gives none. Leave out --crop.")

    def on_grid_of(self, path: str) -> "TargetOptions":
        """For steps that are to be appended to this data set."""
        if self._choice.is_described or self.like not in (None, path):
            note(f"Mapped on the grid that {os.path.basename(path)} has. For another grid, start another data set.")
        return replace(self, resolution=None, bounds=None, out_crs=None, like=path, crop=False)

    def read(self, job: Job, covariates: Mapping[str, Any], reading: ReadOptions) -> Targets:
        """This needs no fit, so bad input is refused before one. `covariates` are the job's rasters as given."""
        data, inputs = job.data.observations, paths_among([self.like, self.at, self.mask])
        mask, reach = read_mask(self.mask, data.crs), parse_distance(self.max_distance, data.crs)
        statistics = chosen_statistics(self.statistics)
        if self.at is None:
            return Targets(self._layout(job, covariates, reading, mask), mask, reach, inputs, statistics)
        require_terrain(job.data, job.rasters)
        columns = [name for name in job.data.own_covariates if name not in job.rasters]
        optional = [*job.rasters, *own_heights(job.rasters)]
        points = read_points(self.at, reading, columns, optional, data.crs, job.data.options.categorical)
        points = naming_heights(points, job.rasters, any(map(is_terrain, job.rasters)))
        stated, wanted = points.covariate_units, data.covariate_units
        note_units(stated, wanted)
        own = {name: in_units(name, stated.get(name, ""), wanted)(one) for name, one in points.covariates.items()}
        return Targets(replace(points, covariates=own), mask, reach, inputs, statistics)

    @property
    def _choice(self) -> GridChoice:
        return GridChoice(self.resolution, self.bounds, self.out_crs, crop=self.crop)

    def _layout(self, job: Job, covariates: Mapping[str, Any], reading: ReadOptions, mask: Mask | None) -> Layout:
        """A grid that is borrowed from a raster keeps that raster's names and coordinates."""
        crs, choice, template = job.data.observations.crs, self._choice, None
        if self.like is not None:
            template = read_layout(self.like, reading, crs)
            choice = replace(choice, like=template.grid)
        elif (name := choice.lending_covariate(job.rasters)) is not None:
            template = read_layout(covariates[name], reading, crs)
        grid = job.grid(choice, mask)
        if template is None:
            return Layout.from_grid(grid)
        return template.cut(mask_window(template.grid, mask)) if self.crop and isinstance(mask, Regions) else template


def read_mask(source: Any, crs: CRS | None) -> Mask | None:
    if source is None:
        return None
    if is_word(source, "land"):
        return Land()
    polygons = read_polygons(source, crs)
    return Regions(polygons.rings, polygons.crs)
