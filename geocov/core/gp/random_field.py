"""Unconditional Gaussian fields as sums of waves, which can be evaluated anywhere, in any order."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import gammaincinv, j0, ndtri

from ..support.arrays import Array, slices
from ..support.feedback import note
from ..support.parallel import parallel_map
from .covariograms.base import Covariogram
from .covariograms.multiscale import gaussians

_WAVES = 2048
#: Frequencies are drawn this much wider than the spectrum, as kriging errors live in its upper tail.
_WIDENING = 1.5
_GOLDEN, _PLASTIC = 0.6180339887498949, 0.7548776662466927


class Waves:
    """Frequencies and amplitudes whose covariance is that of any valid covariogram, up to a constant.

    The variogram is first matched by Gaussians and, where those cannot follow it, by rings of one frequency:
    both have known spectra. Kriging with an unknown mean cancels the constant.
    """

    def __init__(self, covariogram: Covariogram, dimension: int, spacing: float, extent: float) -> None:
        scales, rings, weights, at_lags = _decompose(covariogram, dimension, spacing, extent)
        self.frequencies, self.amplitudes = np.empty((0, dimension)), np.empty(0)
        if not weights.any():
            return
        shares = np.sqrt((at_lags * weights / (at_lags @ weights)[:, None]).max(axis=0))
        for index in np.flatnonzero(shares > 1e-4).tolist():
            count = max(round(_WAVES * shares[index] / shares.sum()), 12)
            if index < len(scales):
                squares = 2 * gammaincinv(dimension / 2, (np.arange(count) + 0.5) / count) * _WIDENING**2
                radii, mass = np.sqrt(2 * squares) / scales[index], np.exp(-squares / 2 * (1 - _WIDENING**-2))
            else:
                radii, mass = np.full(count, rings[index - len(scales)]), np.ones(count)
            directions = _directions(count, dimension, index, evenly=index >= len(scales))
            self.frequencies = np.r_[self.frequencies, radii[:, None] * directions]
            self.amplitudes = np.r_[self.amplitudes, np.sqrt(weights[index] * mass / mass.sum())]

    def add(self, other: "Waves", columns: list[int]) -> None:
        """Add an independent field over these coordinates. Each field is constant along those that it lacks."""
        own, width = len(self.amplitudes), max(self.frequencies.shape[1], max(columns) + 1)
        self.frequencies = np.pad(
            self.frequencies, ((0, len(other.amplitudes)), (0, width - self.frequencies.shape[1]))
        )
        self.frequencies[own:, columns] = other.frequencies
        self.amplitudes = np.r_[self.amplitudes, other.amplitudes]

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Coefficients (2 waves, count). The first realisations do not depend on how many are drawn."""
        return (generator.standard_normal((count, 2 * len(self.amplitudes))) * np.tile(self.amplitudes, 2)).T

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        result, waves = np.empty((len(points), coefficients.shape[1])), len(self.amplitudes)
        cycles = np.ascontiguousarray(self.frequencies.T) / (2 * np.pi)

        def fill(block: slice) -> None:
            features = np.empty((block.stop - block.start, 2 * waves))
            for rows in slices(len(features), 16):
                turns = points[block][rows] @ cycles
                turns -= np.rint(turns)
                # Single precision is vectorised, and enough once whole turns are removed.
                phase = turns.astype(np.float32) * np.float32(2 * np.pi)
                features[rows, :waves], features[rows, waves:] = np.cos(phase), np.sin(phase)
            result[block] = features @ coefficients

        list(parallel_map(fill, slices(len(points), 256)))
        return result


def _decompose(covariogram: Covariogram, dimension: int, spacing: float, extent: float) -> tuple[Array, ...]:
    """Gaussian scales, ring frequencies, the weights of both, and each one's variogram at a few telling lags."""
    lags = np.unique(np.r_[np.geomspace(spacing / 30, 2 * extent, 200), np.linspace(0, 2 * extent, 1001)[1:]])
    target = covariogram.variance - covariogram.covariance(lags)
    scales, rings = np.geomspace(spacing / 100, 30 * extent, 90), np.empty(0)
    basis = 1 - gaussians(lags, scales)
    if not target.max() > 0:
        return scales, rings, np.zeros(len(scales)), basis
    size = np.maximum.accumulate(np.maximum(target, 1e-6 * target.max()))

    def solve(basis: Array) -> tuple[Array, float]:
        relative = basis / size[:, None]
        norms = np.linalg.norm(relative, axis=0)
        # The slight ridge makes the solution unique, so rounding cannot change which waves are drawn.
        ridge = 1e-4 * np.eye(len(norms))
        weights = (
            nnls(np.r_[relative / norms, ridge], np.r_[target / size, 0 * norms], maxiter=100 * len(norms))[0] / norms
        )
        return weights, float(np.abs((basis @ weights - target) / size).max())

    weights, error = solve(basis)
    if error > 0.01:
        rings = np.r_[np.arange(1, 300) * 0.5, np.geomspace(150, max(20 * extent / spacing, 300), 200)] / extent
        phase = np.outer(lags, rings)
        basis = np.column_stack([basis, 1 - (j0(phase) if dimension == 2 else np.sinc(phase / np.pi))])
        weights, error = solve(basis)
    if error > 0.05:
        note(f"The simulated fields follow the variogram only to within {error:.0%} at the worst distance.")
    return scales, rings, weights, basis[np.searchsorted(lags, [spacing / 4, spacing, extent / 8, extent / 2])]


def _directions(count: int, dimension: int, offset: int, evenly: bool) -> Array:
    """Low-discrepancy directions over half the circle or sphere; a wave and its opposite are the same."""
    if dimension > 3:
        directions = np.random.default_rng(offset).normal(size=(count, dimension))
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)
    index = np.arange(count)
    first = (index / count + offset * _PLASTIC if evenly else index * _GOLDEN + offset * _PLASTIC) % 1
    if dimension == 2:
        return np.column_stack([np.cos(np.pi * first), np.sin(np.pi * first)])
    angle, radius = 2 * np.pi * ((index + offset) * (_GOLDEN if evenly else _PLASTIC)), np.sqrt(1 - first**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), first])


def white_noise(cells: Array, keys: Array) -> Array:
    """Standard normals (cells, keys) that depend only on each cell's integer coordinates and the uint64 key."""
    state = np.zeros(len(cells), dtype=np.uint64)
    for axis in cells.astype(np.int64).view(np.uint64).T:
        state = _scramble(state + axis)
    return ndtri(((_scramble(state[:, None] ^ keys) >> np.uint64(12)).astype(float) + 0.5) / 2.0**52)


def _scramble(state: Array) -> Array:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))
