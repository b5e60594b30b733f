"""Log-spaced distances at which a curve is evaluated once, and the sparse map from them to every pair."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import wrightomega

from ...support.arrays import Array, slices
from ...support.feedback import checkpoint

_STEP = 0.008
_CACHED_VALUES = 200_000
#: The most that a wave's phase advances between knots, and the most knots that a wave may add.
_PHASE_STEP, _MOST_ADDED = 0.05, 30_000


class Knots:
    """Distance zero, then equal steps in log distance from `shortest` to `longest`.

    Cubic interpolation between them errs by under 1e-8 of the variance for a Gaussian, the hardest smooth case.
    A curve that oscillates at up to `frequency` needs evenly spaced knots far out, so with one the steps are equal
    in log(distance) + rate * distance.
    """

    def __init__(self, shortest: float, longest: float, frequency: float = 0.0) -> None:
        self._rate = _STEP * min(frequency / _PHASE_STEP, _MOST_ADDED / longest)
        self._start = np.log(shortest) - _STEP
        count = int((np.log(longest) + self._rate * longest - self._start) / _STEP) + 4
        steps = self._start + _STEP * np.arange(count)
        distances = wrightomega(steps + np.log(self._rate)).real / self._rate if self._rate else np.exp(steps)
        self.distances = np.r_[0.0, distances]

    def stencil(self, squared: Array) -> csr_matrix:
        """The matrix that takes values at the knots to values at these squared distances, flattened."""
        squared = squared.ravel()
        coincident = squared == 0
        position = (0.5 * np.log(squared + coincident) - self._start) / _STEP
        if self._rate:
            position += np.sqrt(squared) * (self._rate / _STEP)
        np.clip(position, 1, len(self.distances) - 3 - 1e-9, out=position)
        before = position.astype(np.int32)
        t = position - before
        outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
        weights = np.stack([outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)], axis=1)
        weights[coincident], before[coincident] = (1, 0, 0, 0), 0
        columns = np.stack([before, before + 1, before + 2, before + 3], axis=1)
        starts = np.arange(0, weights.size + 1, 4, dtype=np.int32)
        return csr_matrix((weights.ravel(), columns.ravel(), starts), shape=(len(squared), len(self.distances)))

    def slope(self, values: Array) -> Array:
        """The derivative of a curve with respect to log distance."""
        return np.r_[0.0, np.gradient(values[1:], _STEP, edge_order=2)] * (1 + self._rate * self.distances)


def matrices_times(stencil: csr_matrix, block: int, curves: Array, vectors: Array) -> Array:
    """The matrix of each of `curves` (knots, curves) times `vectors` (size, vectors), as (size, vectors, curves).

    `stencil` covers the pairs of blocks of this size, and `block` picks one.
    """
    (size, count), width = vectors.shape, curves.shape[1]
    # Each pair has four entries, so the block's rows of the stencil are views, where slicing would copy.
    entries = slice(4 * block * size**2, 4 * (block + 1) * size**2)
    weights, columns = stencil.data[entries].reshape(size, -1), stencil.indices[entries].reshape(size, -1)
    firsts = columns[:, ::4]
    skipped = int(firsts.min(where=firsts > 0, initial=len(curves) - 4)) - 1
    knots = max(int(firsts.max()) + 4 - skipped, 1)
    # A few vectors are quicker summed onto the knots, as the curves then enter by a dense product. These are
    # nanoseconds for each row.
    onto_knots = count * (knots * (0.5 + 0.05 * width) + 12 * size) < 2.6 * size * width
    if onto_knots:
        # The knot at distance zero, and then only those within the block's range.
        curves = np.concatenate([curves[:1], curves[skipped + 1 : skipped + knots]])
    result = np.empty((size, count, width))
    for rows in slices(size, _CACHED_VALUES // (knots + 8 * size if onto_knots else size * width)):
        checkpoint()
        height = rows.stop - rows.start
        if onto_knots:
            within = np.maximum(columns[rows] - skipped, 0).ravel(), 4 * size * np.arange(height + 1, dtype=np.int32)
            for index, vector in enumerate(vectors.T):
                summed = csr_matrix(((weights[rows] * vector.repeat(4)).ravel(), *within), shape=(height, knots))
                result[rows, index] = summed.toarray() @ curves
        else:
            some = weights[rows].ravel(), columns[rows].ravel(), stencil.indptr[: height * size + 1]
            matrices = csr_matrix(some, shape=(height * size, len(curves))) @ curves
            result[rows] = vectors.T @ matrices.reshape(height, size, width)
    return result
