"""Covariances with one divisor for all lags, which makes them positive definite over a raster's offsets."""

import numpy as np

from ...support import feedback
from ...support.arrays import Array
from .bins import Bins
from .estimate import LagEstimate
from .gridded import Gridded
from .options import LagOptions
from .source import ratio


def classical_biased(grid: Gridded, bins: Bins, options: LagOptions) -> LagEstimate:
    """The sum of products at each offset over the number of values, averaged over a lag's offsets."""
    return _windowed(grid, bins, options, np.ones(grid.shape))


def dahlhaus_kuensch(grid: Gridded, bins: Bins, options: LagOptions) -> LagEstimate:
    """The same for values under a Tukey window, after Dahlhaus and Künsch (1987, Biometrika)."""
    return _windowed(grid, bins, options, np.outer(*(_tukey(size, options.taper) for size in grid.shape)))


def _tukey(size: int, share: float) -> Array:
    """Sampled at cell centres, unlike SciPy's, which gives the outermost cells no weight."""
    centres = (np.arange(size) + 0.5) / size
    rise = np.minimum(2 * np.minimum(centres, 1 - centres) / share, 1) if share else np.ones(size)
    return (1 - np.cos(np.pi * rise)) / 2


def _windowed(grid: Gridded, bins: Bins, options: LagOptions, window: Array) -> LagEstimate:
    gaps = int((~grid.present).sum())
    if gaps:
        feedback.note(
            f"{options.estimator} counts {feedback.counted(gaps, 'empty cell')} as lying at the mean, which pulls "
            "the covariance towards zero. The classical estimator skips gaps."
        )
    windowed = Gridded(grid.residuals * window[..., None], grid.width, grid.height)
    sums = windowed.sums(bins, "product")
    divisor = float((window**2 * grid.present.sum(axis=2)).sum())
    values = ratio(sums.terms / divisor, np.bincount(grid.offsets(bins).index, minlength=len(bins)))
    return sums.estimate(values, "covariance", options, float(np.nansum(windowed.residuals**2)) / divisor)
