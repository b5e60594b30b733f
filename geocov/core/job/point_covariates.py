"""A covariate that was measured at points of its own. It is kriged wherever it is needed, with its error.

Until then the points are a raster of one row, so that their times are matched to the data's as any stack's are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from ..auto.covariates import Estimated, Rasters, in_units
from ..auto.fit import Fit
from ..auto.fitting import fit_observations
from ..auto.options import Options
from ..auto.preparing import Prepared
from ..data.names import ANY_HEIGHT
from ..data.observations import Observations
from ..geometry.crs import reproject
from ..geometry.grid import Grid
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..geometry.terrain import ELEVATION, is_terrain
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import collecting, note, progress, silenced
from ..support.narrowing import required

#: Places closer than this share of the points' extent are the same, as they are for --exact.
_SAME_PLACE = 1e-7


@dataclass(frozen=True, eq=False)
class Measured:
    """points: as they were read. fit: their model on the data's steps, once there is one, which needs `rasters`.

    fits: those made so far, for several variables to share.
    """

    points: Observations
    fit: Fit | None = None
    rasters: Rasters = field(default_factory=dict)
    fits: dict[bytes, Fit] = field(default_factory=dict)


class AtPoints(Estimated):
    measured: Measured

    def estimate(self, x: Array, y: Array, crs: CRS | None, steps: Array, unseen: bool = False) -> tuple[Array, Array]:
        fit = required(self.measured.fit)
        sites = fit.data.locate(x, y, crs, rasters=self.measured.rasters, steps=steps, shore=True)
        mean, std = fit.posterior.predict(sites, steps).moments()
        if unseen:
            tree = cKDTree(fit.data.stations.points)
            distance, point = tree.query(np.nan_to_num(sites.points))
            same = (distance <= _SAME_PLACE * np.linalg.norm(tree.maxes - tree.mins))[:, None]
            own, its_std = (table[np.ix_(point, steps)] for table in fit.posterior.leave_one_out().moments())
            mean, std = np.where(same & np.isfinite(own), [own, its_std], [mean, std])
        return mean, std

    def _nearest(self, x: Array, y: Array, crs: CRS | None) -> Array:
        points = self.measured.points
        places = np.nan_to_num(np.column_stack(reproject(x, y, crs, points.crs)), posinf=0, neginf=0)
        return cKDTree(np.column_stack([points.x, points.y])).query(places)[1]


@dataclass(frozen=True, eq=False)
class PointRaster(Raster, AtPoints):
    measured: Measured = field(kw_only=True)

    def sample(self, x: Array, y: Array, crs: CRS | None) -> Array:
        if self.measured.fit is None:
            return self.values[0, self._nearest(x, y, crs)]
        return self.estimate(x, y, crs, np.zeros(1, dtype=int))[0][:, 0]


@dataclass(frozen=True, eq=False)
class PointStack(RasterStack, AtPoints):
    measured: Measured = field(kw_only=True)

    def sample(self, x: Array, y: Array, crs: CRS | None, indices: Sequence[int] | Array) -> Array:
        wanted, position = np.unique(np.maximum(indices, 0), return_inverse=True)
        if self.measured.fit is None:
            found = self.read(wanted)[:, 0, self._nearest(x, y, crs)].T
        else:
            found = self.estimate(x, y, crs, wanted)[0]
        return np.where(np.asarray(indices) < 0, np.nan, found[:, position])


def at_points(points: Observations) -> Raster | RasterStack:
    grid, steps, measured = Grid(points.x[None], points.y[None], points.crs), points.steps, Measured(points)
    if steps is None or steps.is_lone:
        return PointRaster(grid, points.values.T, units=points.units, measured=measured)
    layers = np.ascontiguousarray(points.values.T[:, None])
    times: dict[str, Any] = {name: getattr(steps, name) for name in ("calendar", "period", "bounds", "stamp")}
    if steps.kind == "number" and steps.name.lower() == "month":
        times["period"] = "month"
    return PointStack(grid, steps.labels, layers.__getitem__, units=points.units, measured=measured, **times)


def mapped(
    source: AtPoints, layers: Raster | RasterStack, name: str, data: Observations, rasters: Rasters
) -> Raster | RasterStack:
    """With a model of `layers`, which are the `source` matched to the data. It follows the fixed `rasters` too."""
    points = source.measured.points
    if isinstance(layers, Raster):
        values, steps = layers.values.T, None
        if points.steps and data.steps and points.steps.is_lone and (data.steps.match(points.steps.labels) < 0).any():
            note(f"{name} is of {points.steps.labels[0]} alone, and is used for every step.")
    elif data.steps is None:
        raise GeocovError(
            f"{name} has several times, and the data have none. Keep its rows of one time, or give --time."
        )
    else:
        steps, found = data.steps, data.steps.match(layers.times)
        if (found < 0).all():
            raise GeocovError(f"No time of {name} is a step of the data. Check the dates and time zones of both.")
        values = np.where(found < 0, np.nan, layers.read(np.arange(len(layers.times)))[found, 0].T)
    fixed = {
        key: one
        for key, one in rasters.items()
        if isinstance(one, Raster) and not isinstance(one, AtPoints) and (key == ELEVATION or is_terrain(key))
    }
    if (fit := source.measured.fits.get(values.tobytes())) is None:
        heights = {}
        if ELEVATION in fixed and ANY_HEIGHT in points.covariates and points.covariates[ANY_HEIGHT].ndim == 1:
            heights[ELEVATION] = points.covariates[ANY_HEIGHT]
        attributes = {"units": layers.units} if layers.units else {}
        own = Observations(
            points.x, points.y, values, points.crs, points.name, steps, heights, points.labels, attributes
        )
        fit = source.measured.fits[values.tobytes()] = _fitted(
            own.take(np.flatnonzero(np.isfinite(values).any(axis=1))), name, fixed
        )
    measured = replace(source.measured, fit=fit, rasters=fixed)
    if steps is None:
        return PointRaster(layers.grid, values.T, units=layers.units, measured=measured)
    read = np.ascontiguousarray(values.T[:, None]).__getitem__
    return PointStack(layers.grid, steps.labels, read, units=layers.units, measured=measured)


def _fitted(points: Observations, name: str, rasters: Rasters) -> Fit:
    progress(f"Mapping {name} first")
    try:
        with silenced(), collecting() as notes:
            fit = fit_observations(points, Options(), rasters)
    except GeocovError as error:
        raise GeocovError(f"{name} cannot be mapped from its points. {error.text}") from None
    for text in notes:
        note(f"{name}: {text}")
    # Where the covariate was measured, it is known.
    return replace(fit, data=replace(fit.data, options=replace(fit.data.options, exact=True)))


def with_covariate_errors(ready: Prepared, rasters: Rasters) -> Prepared:
    """With what is uncertain about each kriged covariate at the stations, as `Observations.covariate_errors`."""
    data, errors = ready.observations, {}
    for name, source in rasters.items():
        if isinstance(source, AtPoints) and name in data.covariates:
            used = data.covariates[name].reshape(len(data), -1)
            asked = data.x, data.y, data.crs, np.arange(used.shape[1])
            (mean, std), (unseen, unseen_std) = source.estimate(*asked), source.estimate(*asked, unseen=True)
            unit = in_units(name, source.units, data.covariate_units)
            # A station's own value differs from the estimate, and has no error.
            std = np.where(np.isclose(unit(mean), used), std, 0)
            table = np.stack([std * unit.factor, unit(unseen), unseen_std * unit.factor], axis=-1)
            errors[name] = table.reshape(*data.covariates[name].shape, 3)
    return replace(ready, observations=replace(data, covariate_errors=errors)) if errors else ready
