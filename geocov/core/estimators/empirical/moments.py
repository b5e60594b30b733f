"""Estimators that average a term over each lag's pairs: classical, tapered, and Dykhovichnyi's on a disc."""

import numpy as np
from scipy import fft

from ...support import feedback
from ...support.arrays import Array
from ...support.errors import GeocovError
from .bins import Bins
from .estimate import LagEstimate
from .gridded import Gridded
from .options import LagOptions
from .source import Source, ratio, sampled_shares


def matheron(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Half the mean squared difference."""
    sums = source.sums(bins, "square")
    return sums.estimate(sums.means / 2, "variogram", options, source.variance)


def classical(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """The mean product of residuals. On a lattice with a known mean, this is Guyon's unbiased estimator."""
    sums = source.sums(bins, "product")
    return sums.estimate(sums.means, "covariance", options, source.variance)


def cressie_hawkins(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """mean(|difference|^(1/2))^4 / (2 (0.457 + 0.494 / pairs)), after Cressie and Hawkins (1980)."""
    if isinstance(source, Gridded):
        sums = source.sums(bins, "product")
        roots, used = np.zeros((2, len(bins)))
        shares = sampled_shares(sums.pairs, options)
        for lag, tails, heads in source.members(bins, source.residuals, shares, sums.pairs):
            roots[lag], used[lag] = np.sqrt(np.abs(heads - tails)).sum(), len(tails)
    else:
        sums = source.sums(bins, "root")
        roots, used = sums.terms, sums.pairs
    values = ratio(roots, used) ** 4 / (2 * (0.457 + 0.494 / np.maximum(used, 1)))
    return sums.estimate(values, "variogram", options, source.variance)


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


def radius(grid: Gridded) -> float:
    return min(size * step / 2 for size, step in zip(grid.shape, (grid.height, grid.width), strict=True) if size > 1)


def ball(grid: Gridded, bins: Bins, options: LagOptions) -> LagEstimate:
    """Each value times the mean of the ring around it, averaged over the cells whose whole ring is in the disc."""
    north, east = (np.arange(size) - (size - 1) / 2 for size in grid.shape)
    room = radius(grid) * (1 + 1e-9) - np.hypot(north[:, None] * grid.height, east * grid.width)
    inside = grid.present & (room >= 0)[..., None]
    if not inside.any():
        raise GeocovError(
            "The ball estimator uses the disc in the middle of the raster, which is empty. Use classical."
        )
    offsets = grid.offsets(bins)
    # No ring that counts leaves the raster, so circular convolution needs no padding beyond a quick length.
    shape = [fft.next_fast_len(size, real=True) for size in grid.shape]

    def convolve(first: Array, second: Array) -> Array:
        return fft.irfft2(first * second, shape)[: grid.shape[0], : grid.shape[1]]

    products, centres, pairs, distances = np.zeros((4, len(bins)))
    for replicate in range(inside.shape[2]):
        present = inside[..., replicate]
        values = np.where(present, grid.residuals[..., replicate], 0)
        value_spectrum, mask_spectrum = fft.rfft2(values, shape), fft.rfft2(present.astype(float), shape)
        for lag in np.flatnonzero(bins.upper <= room.max()):
            feedback.checkpoint()
            own = offsets.index == lag
            if not own.any():
                continue
            ring = np.zeros(shape)
            ring[offsets.down[own], offsets.right[own]] = ring[-offsets.down[own], -offsets.right[own]] = 1
            ring = fft.rfft2(ring)
            neighbours = np.rint(convolve(mask_spectrum, ring))
            used = present & (room >= bins.upper[lag]) & (neighbours > 0)
            products[lag] += (values[used] * convolve(value_spectrum, ring)[used] / neighbours[used]).sum()
            centres[lag] += used.sum()
            seen_twice = np.rint(convolve(fft.rfft2(used.astype(float), shape), ring))[used].sum() / 2
            pairs[lag] += neighbours[used].sum() - seen_twice
            distances[lag] = offsets.distances[own].mean()
    variance = float(np.mean(grid.residuals[inside] ** 2))
    counts = np.rint(pairs).astype(np.int64)
    return LagEstimate(distances, ratio(products, centres), counts, "covariance", options.estimator, variance)
