"""Fast evaluation of a covariogram from squared distances, whatever its number of terms."""

from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.distance import cdist

from ...support.arrays import Array, slices
from .base import Covariogram

_OCTAVES_BELOW, _OCTAVES_ABOVE = 64, 4
_TOLERANCE = 2e-11
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_CACHED_PAIRS = 40_000
#: From this share of the variance on, single precision moves a prediction by about 1e-4 standard deviations.
_NOISE_FOR_SINGLE = 0.01


class Addend(Protocol):
    """A stationary covariance that is added to a covariogram, over position and some further coordinates."""

    @property
    def variance(self) -> float: ...

    @property
    def further_coordinates(self) -> int: ...

    def between(self, first: Array, second: Array) -> Array: ...


class CovarianceTable:
    """Cubic pieces over squared distance, up to four times `extent`.

    The leading bits of a float64 are its logarithm, piecewise linear, so they index log-spaced pieces with no call
    to log or sqrt. The table checks itself against the exact form, which it uses wherever it is not good enough.
    """

    def __init__(self, covariogram: Covariogram, extent: float, addend: Addend | None = None) -> None:
        self.covariogram, self.addend = covariogram, addend
        self.variance = covariogram.variance + (addend.variance if addend else 0)
        self.nugget, self._extent = covariogram.nugget, extent
        self._pieces: Array | None = None
        if not covariogram.cheap:
            exponent = int(np.frexp(extent**2)[1])
            self._lowest, self._highest = 2.0 ** (exponent - _OCTAVES_BELOW), 2.0 ** (exponent + _OCTAVES_ABOVE)
            self._build()

    @classmethod
    def for_points(cls, covariogram: Covariogram, points: Array, addend: Addend | None = None) -> "CovarianceTable":
        table = cls(covariogram, float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0, addend)
        covariogram.require_dimension(table.places(points).shape[1])
        return table

    def places(self, points: Array) -> Array:
        """The geographic coordinates of points, which further coordinates may follow."""
        return points if self.addend is None else points[..., : points.shape[-1] - self.addend.further_coordinates]

    def between(self, first: Array, second: Array) -> Array:
        """The covariances between two sets of points, without the nugget."""
        result = np.empty((len(first), len(second)))
        for rows in slices(len(first), _CACHED_PAIRS // max(len(second), 1)):
            result[rows] = self.at_squared(cdist(self.places(first[rows]), self.places(second), "sqeuclidean"))
            if self.addend is not None:
                result[rows] += self.addend.between(first[rows], second)
        return result

    def between_stacks(self, first: Array, second: Array, dtype: DTypeLike = float) -> Array:
        """The same for each pair of sets in two stacks. A pair's points should lie around the first of them."""
        result = _squared_distances(self.places(first), self.places(second)).astype(dtype, copy=False)
        flat = result.reshape(-1)
        for part in slices(len(flat), _CACHED_PAIRS):
            flat[part] = self.at_squared(np.maximum(flat[part], 0, out=flat[part]))
        if self.addend is not None:
            result += [self.addend.between(one, other) for one, other in zip(first, second, strict=True)]
        return result

    def precision_for(self, noise: float) -> DTypeLike:
        """`noise` is the least that any value has. Enough of it hides the rounding of single precision."""
        in_range = all(1e-9 < x < 1e15 for x in (self._extent, noise))
        return (
            np.float32 if self.covariogram.cheap and in_range and noise >= _NOISE_FOR_SINGLE * self.variance else float
        )

    def at_squared(self, squared: Array) -> Array:
        if self.covariogram.cheap:
            return self.covariogram._evaluate(np.sqrt(squared).ravel()).reshape(squared.shape)
        if self._pieces is None:
            return self.covariogram.covariance(np.sqrt(squared))
        index = squared.view(np.int64) >> self._shift
        index -= self._first
        pieces = self._pieces.take(index, axis=0, mode="clip")
        result = pieces[..., 3] * squared
        for power in (2, 1):
            result += pieces[..., power]
            result *= squared
        result += pieces[..., 0]
        if index.size and index.max() >= len(self._pieces):
            beyond = index >= len(self._pieces)
            result[beyond] = self.covariogram.covariance(np.sqrt(squared[beyond]))
        return result

    def _build(self) -> None:
        for bits in (7, 9, 11):
            self._shift = 52 - bits
            first, last = np.array([self._lowest, self._highest]).view(np.int64) >> self._shift
            edges = (np.arange(first, last + 1) << self._shift).view(np.float64)
            start, width = edges[:-1], np.diff(edges)
            exact = self.covariogram.covariance(np.sqrt(start + width * _NODES[:, None]))
            # Solving for differences keeps rounding out of the higher coefficients, which get multiplied up below.
            c0, c1, c2, c3 = np.linalg.solve(np.vander(_NODES, increasing=True), exact - exact[0])
            c1, c2, c3 = c1 / width, c2 / width**2, c3 / width**3
            pieces = [
                exact[0] + c0 - start * (c1 - start * (c2 - start * c3)),
                c1 - start * (2 * c2 - 3 * start * c3),
                c2 - 3 * start * c3,
                c3,
            ]
            # One more piece in front answers for coincident points.
            self._pieces, self._first = (
                np.vstack([[self.covariogram.variance, 0, 0, 0], np.stack(pieces, axis=1)]),
                first - 1,
            )
            middle = start + width / 2
            wrong = np.abs(self.at_squared(middle) - self.covariogram.covariance(np.sqrt(middle)))
            wrong = wrong > _TOLERANCE * self.variance + 1e-6 * self.nugget * (bits > 7)
            if not wrong.any():
                return
        self._pieces = None


def _squared_distances(first: Array, second: Array) -> Array:
    """|a|^2 + |b|^2 - 2 a.b as one product for a whole stack. It is zero or just below for coincident points."""
    size = first.shape[2]
    left, right = (np.ones((len(first), size + 2, points.shape[1])) for points in (first, second))
    for factor, points, row in ((left, first, size), (right, second, size + 1)):
        offsets = np.subtract(points.transpose(0, 2, 1), first[:, 0, :, None], out=factor[:, :size])
        factor[:, row] = np.einsum("sdn,sdn->sn", offsets, offsets) * (1 - 1e-15)
    right[:, :size] *= -2
    return left.transpose(0, 2, 1) @ right
