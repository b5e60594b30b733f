"""A coarse copy of a map, small enough to compute and draw whatever the size of the real one."""

from dataclasses import dataclass, field, replace

import numpy as np
from pyproj import CRS

from ..auto.fit import Fit
from ..data.observations import Observations
from ..geometry.crs import is_degrees, longitude_span, reproject, wrap_longitude
from ..geometry.grid import Grid, covering_grid
from ..products.extrapolation import Extrapolation
from ..products.mapping import MapJob
from ..support.arrays import Array
from ..support.feedback import silenced
from .sampling import is_large, thinned_fit

_CELLS = 40_000
_MOST_ACROSS = 500


@dataclass(frozen=True, eq=False)
class Preview:
    """One step of a map. Without `layers`, only the stations can be shown.

    x, y and each layer: (rows, columns). corners: (rows + 1, columns + 1), or None if the cells form no tidy mesh.
    """

    crs: CRS | None
    step: int
    x: Array
    y: Array
    layers: dict[str, Array]
    corners: tuple[Array, Array] | None = None
    threshold: float | None = None
    fills_gaps: bool = False
    #: Whether the layers come from a sample of the places.
    is_thinned: bool = False
    #: For each way of extrapolating that some cell rests on, a mask of those cells.
    extrapolated: dict[str, Array] = field(default_factory=dict)

    @property
    def extrapolated_share(self) -> float:
        if not self.extrapolated:
            return 0.0
        return float(np.any(list(self.extrapolated.values()), axis=0).sum() / np.isfinite(self.layers["std"]).sum())

    def place(self, data: Observations, rows: Array) -> tuple[Array, Array]:
        """Where stations fall on this map."""
        x, y = reproject(data.x[rows], data.y[rows], data.crs, self.crs)
        return (wrap_longitude(x, (np.nanmin(self.x) + np.nanmax(self.x)) / 2) if is_degrees(self.crs) else x), y

    def of_stations(self, data: Observations) -> "Preview":
        """A blank map that holds every station, in this one's CRS if they all have a place in it."""
        x, y = self.place(data, np.arange(len(data)))
        crs, x, y = (self.crs, x, y) if np.isfinite(x).all() else (data.crs, data.x, data.y)
        return Preview(crs, self.step, _unbroken(x, crs), y, {})


def make_preview(fit: Fit, job: MapJob | None) -> Preview:
    data = fit.observations
    steps = fit.data.all_steps if job is None else job.steps
    step = _step_to_show(fit, steps)
    if job is None and not data.covariates:
        job = MapJob.of(fit, covering_grid(data.x, data.y, data.crs, data.crs), steps)
    preview = None if job is None else _coarse_map(job, step)
    return preview or Preview(data.crs, step, _unbroken(data.x, data.crs), data.y, {})


def _step_to_show(fit: Fit, steps: Array) -> int:
    """The first that varies or, as most days of rain are almost dry, the wettest."""
    values = fit.values[:, steps]
    rank = ~np.isnan(values).all(axis=0) * (1.0 + np.isnan(fit.training.constants[steps]))
    if fit.model.transform.nonnegative and np.any(values == 0):
        rank = rank + np.nansum(values, axis=0)
    return int(steps[np.argmax(rank)])


def _coarse_map(job: MapJob, step: int) -> Preview | None:
    grid = job.grid
    shrink = min(np.sqrt(_CELLS / np.prod(grid.shape)), _MOST_ACROSS / max(grid.shape), 1)
    row_cuts, column_cuts = (
        np.linspace(0, size, max(round(size * shrink), 1) + 1).round().astype(int) for size in grid.shape
    )
    rows, columns = ((cuts[:-1] + cuts[1:]) // 2 for cuts in (row_cuts, column_cuts))
    cells = np.ix_(rows, columns)
    coarse = Grid(*((grid.x[columns], grid.y[rows]) if grid.x.ndim == 1 else (grid.x[cells], grid.y[cells])), grid.crs)
    seen = None if job.seen is None else job.seen[cells]
    is_thinned = seen is None and is_large(job.fit)
    with silenced():
        fit = thinned_fit(job.fit) if is_thinned else job.fit
        small = replace(job, bound=fit, grid=coarse, steps=np.array([step]), ensemble=None, seen=seen, wanted=None)
        layers = {name: bands[0] for name, bands in small.compute(slice(1), (slice(None), slice(None))).items()}
    if np.isnan(layers["prediction"]).all():
        return None
    x, y = coarse.centres()
    extrapolated = _extrapolated(small, x, y, np.isfinite(layers["prediction"]))
    corners = None
    if grid.geotransform is not None:
        left, x_per_column, x_per_row, top, y_per_column, y_per_row = grid.geotransform
        across, down = np.meshgrid(column_cuts, row_cuts)
        corners = left + across * x_per_column + down * x_per_row, top + across * y_per_column + down * y_per_row
    else:
        x = x if _is_continuous(x, grid.crs) else _unbroken(x, grid.crs)
        if min(x.shape) > 1 and np.isfinite(x + y).all() and _is_continuous(x, grid.crs):
            corners = _corners(x), _corners(y)
    return Preview(grid.crs, step, x, y, layers, corners, job.threshold, job.seen is not None, is_thinned, extrapolated)


def _extrapolated(job: MapJob, x: Array, y: Array, mapped: Array) -> dict[str, Array]:
    if np.isnan(job.fit.posterior.z).all():
        return {}
    if job.seen is not None:
        mapped = mapped & np.isnan(job.seen[:, :, job.steps[0]])
    sites = job.fit.data.locate(x[mapped], y[mapped], job.grid.crs, rasters=job.rasters, steps=job.steps)
    judge = Extrapolation(job.fit)
    kinds = {"far from the data": judge.is_far(sites.points)}
    for (name, side), excess in judge.excesses(sites).items():
        kinds[f"a new class of {name}" if side == "class" else f"{name} {side} its measured range"] = excess > 0
    masks = {kind: np.zeros(mapped.shape, dtype=bool) for kind, cells in kinds.items() if cells.any()}
    for kind, mask in masks.items():
        mask[mapped] = kinds[kind]
    return masks


def _is_continuous(x: Array, crs: CRS | None) -> bool:
    return not is_degrees(crs) or not any((np.abs(np.diff(x, axis=axis)) > 180).any() for axis in (0, 1))


def _unbroken(x: Array, crs: CRS | None) -> Array:
    """Longitudes that do not jump at the antimeridian."""
    if not is_degrees(crs):
        return x
    west, east = longitude_span(x[np.isfinite(x)])
    return wrap_longitude(x, (west + east) / 2)


def _corners(centres: Array) -> Array:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 4
