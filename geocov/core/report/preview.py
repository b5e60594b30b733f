"""A coarse copy of a map, small enough to compute and draw whatever the size of the real one."""

from dataclasses import dataclass, field, replace

import numpy as np
from pyproj import CRS

from ..auto.fit import Fit
from ..geometry.earth_covariates import RELIEF
from ..geometry.grid import Grid, covering_grid
from ..products.extrapolation import Extrapolation
from ..products.mapping import MapJob
from ..products.origin import Origin
from ..support.arrays import Array
from ..support.feedback import silenced
from .mapped import coarsened
from .sampling import is_large, thinned_fit

_CELLS = 40_000
_MOST_ACROSS = 500


@dataclass(frozen=True, eq=False)
class Preview:
    """One step of a map. Without `layers`, only the stations can be shown.

    x, y and each layer: (rows, columns). `grid` has those cells.
    """

    crs: CRS | None
    step: int
    x: Array
    y: Array
    layers: dict[str, Array]
    grid: Grid | None = None
    threshold: float | None = None
    fills_gaps: bool = False
    #: Whether the layers come from a sample of the places.
    is_thinned: bool = False
    #: For each way of extrapolating that some cell rests on, a mask of those cells.
    extrapolated: dict[str, Array] = field(default_factory=dict)
    origin: Origin | None = None

    @property
    def extrapolated_share(self) -> float:
        if not self.extrapolated:
            return 0.0
        return float(np.any(list(self.extrapolated.values()), axis=0).sum() / np.isfinite(self.layers["std"]).sum())


def make_preview(fit: Fit, job: MapJob | None) -> Preview:
    data = fit.observations
    steps = fit.data.all_steps if job is None else job.steps
    step = _step_to_show(fit, steps)
    if job is None and not fit.data.own_covariates:
        job = MapJob.of(fit, covering_grid(data.x, data.y, data.crs, data.crs), steps)
    preview = None if job is None else _coarse_map(job, step)
    return preview or Preview(data.crs, step, data.x, data.y, {})


def _step_to_show(fit: Fit, steps: Array) -> int:
    """The first that varies or, as most days of rain are almost dry, the wettest."""
    values = fit.values[:, steps]
    rank = ~np.isnan(values).all(axis=0) * (1.0 + np.isnan(fit.training.constants[steps]))
    if fit.model.transform.nonnegative and np.any(values == 0):
        rank = rank + np.nansum(values, axis=0)
    return int(steps[np.argmax(rank)])


def _coarse_map(job: MapJob, step: int) -> Preview | None:
    grid = job.grid
    coarse, cells = coarsened(grid, _CELLS, _MOST_ACROSS)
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
    return Preview(
        grid.crs,
        step,
        x,
        y,
        layers,
        coarse,
        job.threshold,
        job.seen is not None,
        is_thinned,
        extrapolated,
        Origin.of(job, "prediction", {name: name for name in layers}),
    )


def _extrapolated(job: MapJob, x: Array, y: Array, mapped: Array) -> dict[str, Array]:
    if np.isnan(job.fit.posterior.z).all():
        return {}
    if job.seen is not None:
        mapped = mapped & np.isnan(job.seen[:, :, job.steps[0]])
    sites = job.fit.data.locate(x[mapped], y[mapped], job.grid.crs, rasters=job.rasters, steps=job.steps)
    judge = Extrapolation(job.fit)
    kinds = {"far from the data": judge.is_far(sites.points)}
    for (name, side), excess in judge.excesses(sites).items():
        name = "the built-in relief" if name == RELIEF else name
        kinds[f"a new class of {name}" if side == "class" else f"{name} {side} its measured range"] = excess > 0
    masks = {kind: np.zeros(mapped.shape, dtype=bool) for kind, cells in kinds.items() if cells.any()}
    for kind, mask in masks.items():
        mask[mapped] = kinds[kind]
    return masks
