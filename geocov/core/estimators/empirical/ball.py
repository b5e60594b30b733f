"""Dykhovichnyi's estimator on the largest disc inside a raster, or on the whole of a series."""

import numpy as np
from scipy import fft

from ...support import feedback
from ...support.arrays import Array
from ...support.errors import GeocovError
from .bins import Bins
from .estimate import LagEstimate
from .gridded import Gridded
from .options import LagOptions
from .source import ratio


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
