"""From data to a lag estimate: check, centre, bin, estimate, warn, correct."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...support import feedback
from ...support.arrays import Array
from ...support.errors import GeocovError
from . import hall, moments, nadaraya_watson, robust
from .bins import DEFAULT_LAGS, Bins, krajewski_duffy_bins, search_cone
from .corrections import corrected
from .estimate import LagEstimate
from .gridded import Gridded, as_grid
from .options import LagOptions
from .sample import Sample
from .scattered import Scattered
from .source import Source

_ENOUGH_PAIRS = 30
_DEFAULTS = LagOptions()

_ANYWHERE: dict[str, Callable[[Source, Bins, LagOptions], LagEstimate]] = {
    "matheron": moments.matheron,
    "classical": moments.classical,
    "guyon": moments.classical,
    "cressie-hawkins": moments.cressie_hawkins,
    "qn": robust.qn_variogram,
    "qn-covariance": robust.qn_covariance,
    "qn-correlation": robust.qn_correlation,
    "pn": robust.pn_covariance,
    "hall": hall.hall,
    "hall-positive": hall.hall_positive,
    "hall-truncated": hall.hall_truncated,
    "kernel": nadaraya_watson.isotropic,
    "kernel-boundary": nadaraya_watson.isotropic,
    "kernel-anisotropic": nadaraya_watson.anisotropic,
}
_ON_GRIDS: dict[str, Callable[[Gridded, Bins, LagOptions], LagEstimate]] = {
    **_ANYWHERE,
    "classical-biased": moments.classical_biased,
    "tapered": moments.dahlhaus_kuensch,
    "ball": moments.ball,
}


def scattered_lags(sample: Sample, options: LagOptions = _DEFAULTS) -> LagEstimate:
    """Estimate from the residuals of a sample, pooling its replicates."""
    used = _places_with_values(sample.values)
    residuals = sample.residuals if options.known_mean is None else sample.values - float(options.known_mean)
    points = None if sample.points is None else np.asarray(sample.points, dtype=float)
    if points is not None and not np.isfinite(points).all():
        raise GeocovError("Some coordinates are missing or infinite. Remove those places.")
    if options.direction is not None and (points is None or points.shape[1] != 2):
        raise GeocovError(
            "A direction needs coordinates in a plane, which a distance matrix, a series and continental or global "
            "data do not have. Leave it out, or use a smaller region."
        )
    residuals = _without_rounding(residuals, sample.values)
    sample = replace(sample, values=residuals, design=np.empty((len(sample), 0)), points=points)
    source = Scattered(sample if used.all() else sample.take(np.flatnonzero(used)))
    if source.extent == 0:
        raise GeocovError("All the values are at one place, so there are no lags. Check the coordinates.")
    if options.estimator not in _ANYWHERE:
        grid = as_grid(source.sample)
        if grid is None:
            raise GeocovError(
                f"The {options.estimator} estimator needs a regular grid or series, but these places are scattered "
                "in the plane where distances are measured. Use classical or hall, or give a raster."
            )
        return _on_grid(grid, options)
    bins = _choose_bins(source, options)
    # Kernels look past the last lag.
    reach = source.extent if options.estimator.startswith(("hall", "kernel")) else bins.reach
    return _finish(_ANYWHERE[options.estimator](source.affordable(reach), bins, options), source, options)


def gridded_lags(values: Array, cell_size: tuple[float, float], options: LagOptions = _DEFAULTS) -> LagEstimate:
    """Estimate from a raster (rows, columns[, replicates]) with NaN gaps, less each replicate's mean.

    `cell_size` is (width, height), and rows run north to south. A regular series is a raster of one row.
    """
    values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    if values.ndim not in (2, 3):
        raise GeocovError(f"A raster must have shape (rows, columns[, replicates]), but has shape {values.shape}.")
    if np.shape(cell_size) != (2,) or not all(0 < size < np.inf for size in cell_size):
        raise GeocovError(f"The cell size must be a width and a height above zero, but is {cell_size}.")
    values = np.atleast_3d(values)
    used = _places_with_values(values)
    # Empty margins would otherwise take the place of the data's own edges in tapers and balls.
    rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    values = values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1, ~np.isnan(values).all(axis=(0, 1))]
    mean = np.nanmean(values, axis=(0, 1)) if options.known_mean is None else options.known_mean
    residuals = _without_rounding(values - mean, values)
    return _on_grid(Gridded(residuals, float(cell_size[0]), float(cell_size[1])), options)


def _on_grid(grid: Gridded, options: LagOptions) -> LagEstimate:
    return _finish(_ON_GRIDS[options.estimator](grid, _choose_bins(grid, options), options), grid, options)


def _places_with_values(values: Array) -> Array:
    infinite = int(np.isinf(values).sum())
    if infinite:
        raise GeocovError(f"The data hold {feedback.counted(infinite, 'infinite value')}. Mark them as missing.")
    used = np.asarray(~np.isnan(values).all(axis=-1))
    if used.sum() < 2:
        raise GeocovError(f"Lags need values at two places or more, but there are values at {used.sum()}.")
    return used


def _without_rounding(residuals: Array, values: Array) -> Array:
    """Constant values leave residuals of rounding error, which would pass for a correlated field."""
    if np.nanmax(np.abs(residuals)) > 1e-13 * np.nanmax(np.abs(values)):
        return residuals
    feedback.note("The values do not vary around their mean or trend, so every lag is zero.")
    return 0 * np.abs(residuals)


def _choose_bins(source: Source, options: LagOptions) -> Bins:
    if options.binning == "krajewski-duffy":
        return krajewski_duffy_bins(options, source.mean_nearest())
    if options.lags is not None and not isinstance(options.lags, int):
        return Bins.between(np.array(options.lags), search_cone(options))
    max_lag = options.max_lag or min(source.extent, max(source.extent / 3, 2 * source.spacing))
    if options.max_lag is None and options.estimator == "ball" and isinstance(source, Gridded):
        max_lag = max(moments.radius(source) / 2, source.spacing)  # Longer rings fit around few cells.
    count = options.lags or DEFAULT_LAGS
    if options.lags is None and isinstance(source, Gridded):
        count = int(np.clip(max_lag / source.spacing + 1e-9, 1, count))  # Lags narrower than a cell would be empty.
    return Bins.between(np.linspace(0, max_lag, count + 1), search_cone(options))


def _finish(estimate: LagEstimate, source: Source, options: LagOptions) -> LagEstimate:
    kept = (estimate.pairs > 0) & np.isfinite(estimate.values)
    if not kept.any():
        raise GeocovError(
            f"No lag has enough pairs for {options.estimator}. Neighbours are about {source.spacing:.4g} apart and "
            f"the data span {source.extent:.4g}: widen the lags{'' if options.direction is None else ' or tolerance'}."
        )
    if not kept.all():
        feedback.note(f"Left out {feedback.counted(int((~kept).sum()), 'lag')} with too few pairs for an estimate.")
    estimate = replace(estimate, lags=estimate.lags[kept], values=estimate.values[kept], pairs=estimate.pairs[kept])
    thin, far = int((estimate.pairs < _ENOUGH_PAIRS).sum()), int((estimate.lags > source.extent / 2).sum())
    if thin:
        feedback.note(
            f"The estimate is unreliable at {feedback.counted(thin, 'lag')} with under {_ENOUGH_PAIRS} pairs. "
            "Fewer, wider lags hold more."
        )
    if far:
        feedback.note(
            f"The estimate is unreliable at {feedback.counted(far, 'lag')} beyond half the extent of the data "
            f"({source.extent / 2:,.6g}), where only places near the edges form pairs."
        )
    estimate = corrected(estimate, options, source.dimension if options.direction is None else 1)
    return estimate.as_kind(options.kind or estimate.kind)
