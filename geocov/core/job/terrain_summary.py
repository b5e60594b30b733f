"""What the built-in terrain gains at held-out stations, and what it costs that a map has only a raster's heights."""

from dataclasses import replace

import numpy as np

from ..auto.covariates import Rasters
from ..auto.fit import Fit
from ..auto.fitting import fit_like, fit_new
from ..auto.map_heights import height_covariate, raster_heights
from ..geometry.earth_covariates import RELIEF, SURROUNDINGS, built_in_covariates
from ..products.validation import headline
from ..support.arrays import Array, sampled_indices
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, progress, silenced

#: Of a long record, about this many values are compared, in no fewer steps than this.
_VALUES, _FEWEST_STEPS = 4000, 12
#: Where the relief at the stations departs this far from its mean over 8 km, their heights do by twice that or more.
_ROUGH_METRES = 30.0
_FOLDS, _STATIONS_FOR_ALL_FOLDS = 10, 1000


def built_in_gain(fit: Fit, rmse: float) -> str:
    """Words to follow what was used. `rmse` is the fit's own; the other is that of a whole new fit without."""
    progress("Measuring what the terrain gains")
    data, steps = fit.data, _compared_steps(fit)
    try:
        with silenced():
            if len(steps) < np.isnan(fit.training.constants).sum():
                data = replace(data, observations=data.observations.at_steps(steps), selected=None, suspects=())
                rmse = (headline(fit_like(fit, data)) or {}).get("rmse", np.nan)
            without = (headline(fit_new(replace(data, options=replace(data.options, terrain="none")))) or {}).get(
                "rmse"
            )
    except GeocovError:
        without = None
    if not without or np.isnan(rmse):
        return _advice(fit)
    change = round(100 * (rmse / without - 1))
    gain = f"{abs(change)} % {'less' if change < 0 else 'more'} error" if change else "the same error"
    return f"; {gain} at held-out stations {'than' if change else 'as'} with none{_advice(fit) if change < 0 else ''}"


def _compared_steps(fit: Fit) -> Array:
    varying = np.flatnonzero(np.isnan(fit.training.constants))
    return varying[sampled_indices(len(varying), max(_VALUES // len(fit.observations), _FEWEST_STEPS))]


def _advice(fit: Fit) -> str:
    data, nearby = fit.observations, min(SURROUNDINGS, key=SURROUNDINGS.__getitem__)
    if RELIEF not in data.covariates or fit.data.continuous:
        return ""
    departures = data.covariates[RELIEF] - built_in_covariates([nearby], data.x, data.y, data.crs)[nearby]
    rough = np.sqrt(np.mean(departures**2)) > _ROUGH_METRES
    return ". A finer raster should gain more: give one with --terrain" * bool(rough)


def raster_height_factor(fit: Fit, rasters: Rasters) -> float | None:
    """The RMSE at held-out stations as a map draws them, over that with their own heights; None if they have none."""
    data, order, steps = fit.observations, fit.data.order, _compared_steps(fit)
    name = height_covariate(data, rasters)
    if name is None or len(data) < _FOLDS or not len(steps):
        return None
    if not (np.abs(data.covariates[name] - raster_heights(data, rasters, name)) > 0.5).any():
        return None
    others = {one: column for one, column in data.covariates.items() if one != name}
    both = fit.data.stations, fit.data.locate(data.x, data.y, data.crs, others, {name: rasters[name]})
    fold, squares = np.empty(len(data), dtype=int), np.zeros(2)
    fold[order] = np.random.default_rng(0).permutation(len(data)) % _FOLDS
    with silenced():
        for index in range(_FOLDS if len(data) <= _STATIONS_FOR_ALL_FOLDS else 1):
            checkpoint()
            held, rest = fold == index, fit.posterior.take(fold != index)
            errors = np.array(
                [rest.predict(sites.take(held), steps).mean - fit.values[held][:, steps] for sites in both]
            )
            squares += (errors[:, np.isfinite(errors).all(axis=0)] ** 2).sum(axis=1)
    return float(np.sqrt(squares[1] / squares[0])) if squares[0] else None
