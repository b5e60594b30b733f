"""How covariates reach the stations, in one unit each."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from ..data.observations import Observations
from ..data.steps import Steps
from ..data.units import Conversion, conversion, parse_unit
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..geometry.sampling import sample_with_shore
from ..geometry.terrain import is_terrain
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note

Rasters = Mapping[str, Raster | RasterStack]

_MOST_CLASSES = 60
_FILLING_NEIGHBOURS = 6


class Estimated(ABC):
    """A raster or stack whose values are themselves predictions."""

    @abstractmethod
    def estimate(self, x: Array, y: Array, crs: CRS | None, steps: Array, unseen: bool = False) -> tuple[Array, Array]:
        """The mean and standard deviation, (points, steps). If `unseen`, without what was measured at the point."""


def in_units(name: str, stated: str, wanted: Mapping[str, str]) -> Conversion:
    """From the unit that a covariate states to the one that `wanted` has for it."""
    found = conversion(stated, unit := wanted.get(name, ""))
    if found is None and (parse_unit(stated) is None) == (parse_unit(unit) is None):
        raise GeocovError(
            f"The covariate {name} is given in {stated}, which cannot be converted to the {unit} that the model has. "
            f"Give it in {unit}, or fit with this one alone."
        )
    return found or Conversion()


def note_units(stated: Mapping[str, str], wanted: Mapping[str, str]) -> None:
    for name, unit in stated.items():
        if not in_units(name, unit, wanted).is_identity:
            note(f"Converted {name} from {unit} to {wanted[name]}.")
        elif conversion(unit, wanted.get(name, "")) is None:
            note(f"Took the unit of {name}, {unit}, to be the same as {wanted[name]}. If it is not, convert it first.")


def with_common_units(data: Observations, rasters: Rasters, fixed: Mapping[str, str]) -> Observations:
    """Each covariate in the unit that is `fixed` for it, or else in its raster's."""
    of_rasters = {name: raster.units for name, raster in rasters.items() if raster.units}
    units = data.covariate_units | of_rasters | dict(fixed)
    note_units(data.covariate_units, units)
    note_units(of_rasters, units)
    covariates = {
        name: in_units(name, data.covariate_units.get(name, ""), units)(column)
        for name, column in data.covariates.items()
    }
    return replace(data, covariates=covariates, covariate_units=units)


def sample(
    raster: Raster | RasterStack, x: Array, y: Array, crs: CRS | None, steps: Steps | None, classes: bool
) -> Array:
    """(points,) from a raster, and (points, steps) from a stack, with NaN in steps that it lacks."""
    raster = replace(raster, categorical=True) if classes and not raster.categorical else raster
    if isinstance(raster, Raster):
        return raster.sample(x, y, crs)
    if steps is None:
        raise GeocovError(
            f"A covariate has {counted(len(raster.times), 'layer')}, and the data have no time steps to match them. "
            f"Name the time column with --time, or pick one layer, as in FILE::{raster.times[0]}."
        )
    return raster.sample(x, y, crs, steps.match(raster.times))


def sample_at_points(
    raster: Raster | RasterStack, x: Array, y: Array, crs: CRS | None, steps: Steps | None, classes: bool
) -> tuple[Array, Array]:
    """As `sample`, but a point just off the raster's cells takes the nearest. Also, which points did."""
    if isinstance(raster, Estimated):
        return sample(raster, x, y, crs, steps, classes), np.zeros(len(x), dtype=bool)
    return sample_with_shore(partial(sample, raster, steps=steps, classes=classes), raster.grid, x, y, crs)


def note_shore(name: str, count: int, noun: str) -> None:
    if count:
        note(
            f"Took {name} from the nearest cell with a value at {counted(count, noun)} just off its raster's cells. "
            f"A column {name} would give them their own."
        )


def with_covariates(data: Observations, rasters: Rasters, categorical: Collection[str]) -> Observations:
    """Sample each raster at the stations. A station's own value wins where it has one."""
    covariates = dict(data.covariates)
    for name, raster in rasters.items():
        if isinstance(raster, RasterStack) and data.steps is not None:
            _check_times(name, raster, data.steps)
        own = covariates.get(name, np.full(len(data), np.nan))
        if isinstance(raster, RasterStack) and own.ndim == 1:
            # A column that never changes cannot stand for a stack.
            own = np.full(len(data), np.nan) if data.values.shape[1] > 1 else own
            covariates.pop(name, None)
        elif isinstance(raster, Raster) and own.ndim == 2:
            raise GeocovError(
                f"The column {name} changes with the step, but its raster has one layer. Give a raster with a layer "
                f"for each step, or give this one another name, as in --covariate {name}_map=RASTER."
            )
        if np.isnan(own).any():
            sampled, moved = sample_at_points(raster, data.x, data.y, data.crs, data.steps, name in categorical)
            if not is_terrain(name):
                note_shore(name, int((moved & np.isnan(own).reshape(len(data), -1).any(axis=1)).sum()), "station")
            sampled = in_units(name, raster.units, data.covariate_units)(sampled)
            own = own[:, None] if own.ndim < sampled.ndim else own
            taken = (np.isnan(own) & ~np.isnan(sampled)).reshape(len(data), -1) & ~np.isnan(data.values)
            if name in covariates and (count := int(taken.any(axis=1).sum())):
                note(f"Took {name} from its raster at {counted(count, 'station')} with none of their own.")
            own = np.where(np.isnan(own), sampled, own)
        covariates[name] = own
    return replace(data, covariates=covariates)


def _check_times(name: str, stack: RasterStack, steps: Steps) -> None:
    if (steps.match(stack.times) < 0).all():
        raise GeocovError(
            f"No layer of {name} ({stack.times[0]} to {stack.times[-1]}) matches a step of the data "
            f"({steps.labels[0]} to {steps.labels[-1]}). Check the dates and time zones, or pick one layer for all "
            f"steps, as in FILE::{stack.times[0]}."
        )


def check_covariates(data: Observations, categorical: Collection[str]) -> None:
    for name in categorical:
        if name not in data.covariates:
            raise GeocovError(f"--categorical '{name}' names no covariate. Add --covariate '{name}'.")
        if data.covariates[name].ndim == 2:
            raise GeocovError(f"The classes of {name} change with the step. Give --categorical a fixed covariate.")
        if (count := len(np.unique(data.covariates[name]))) > min(_MOST_CLASSES, max(len(data) // 2, 2)):
            raise GeocovError(
                f"{name} takes {count:,} values at {counted(len(data), 'station')}, too many for classes. "
                "Merge classes, or leave out --categorical."
            )
    for name, column in data.covariates.items():
        if column.ndim == 2:
            holes = ~np.isfinite(column) & ~np.isnan(data.values)
            lacking = np.asarray(holes.any(axis=0) & ~np.isfinite(column).any(axis=0))
            if labels := data.step_labels(lacking):
                note(f"{name} is missing in {counted(len(labels), 'step')}, mapped without it: {listed(labels)}.")
            if count := int(holes[:, ~lacking].sum()):
                note(f"{name} is missing for {counted(count, 'value')}, and was taken from the stations around them.")


def without_holes(column: Array, points: Array) -> Array:
    """A changing covariate at the stations, its holes filled from the nearest stations, or else the station's mean."""
    column = np.where(np.isfinite(column), column, np.nan)
    known = ~np.isnan(column)
    for step in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        have, lack = np.flatnonzero(known[:, step]), np.flatnonzero(~known[:, step])
        ranks = list(range(1, min(_FILLING_NEIGHBOURS, len(have)) + 1))
        distances, nearest = cKDTree(points[have]).query(points[lack], k=ranks)
        column[lack, step] = np.average(column[have[nearest], step], axis=1, weights=distances**-2.0)
    return np.where(np.isnan(column), np.nanmean(column, axis=1, keepdims=True), column)
