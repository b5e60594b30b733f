"""The factorisation that both the likelihood and kriging rest on, and the axes of a set of points."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from .arrays import Array, slices

#: Stations this much narrower than they are long say nothing about a slope across them.
_LINE_WIDTH = 0.02


def whitening_matrix(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor. Raises LinAlgError if `covariance` is not positive definite.

    With the inverse at hand every later solve is a matrix product, which runs well on threads.
    """
    # The transpose of a symmetric C-ordered matrix is the same matrix in LAPACK's order.
    factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=True)
    if not failed:
        factor, failed = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
    return factor


def whitening_by_halves(covariance: Array) -> Array:
    """The same, mostly by products, for use on threads: SciPy's LAPACK wrappers block all the others.

    It loses more to rounding, so it is for matrices with some noise on the diagonal.
    """
    size = len(covariance)
    if not 80 < size <= 1200:
        return whitening_matrix(covariance)
    half, result = size // 16 * 8, np.zeros(covariance.shape)
    first = result[:half, :half] = whitening_by_halves(covariance[:half, :half])
    link = covariance[half:, :half] @ first.T
    second = result[half:, half:] = whitening_by_halves(covariance[half:, half:] - link @ link.T)
    np.matmul(second, link @ -first, out=result[half:, :half])
    return result


def whitening_stack(columns: Callable[[slice], Array], count: int, size: int, dtype: DTypeLike = float) -> Array:
    """The same for `count` small matrices, also for use on threads.

    `columns(panel)` gives each matrix's [: panel.stop, panel], so that only one triangle has to be computed.
    """
    result = np.zeros((count, size, size), dtype)
    for panel in slices(size, 16 if size < 128 else 32):
        given, done = columns(panel), panel.start
        earlier = result[:, :done, :done]
        link = earlier @ given[:, :done]
        opposite = np.negative(link.transpose(0, 2, 1), order="C")
        result[:, panel, panel] = _small_whitenings(given[:, done:] + opposite @ link)
        np.matmul(result[:, panel, panel] @ opposite, earlier, out=result[:, panel, :done])
    if not np.isfinite(result[:, -1, -1]).all():
        raise np.linalg.LinAlgError("a covariance matrix is not positive definite")
    return result


def _small_whitenings(covariances: Array) -> Array:
    """NumPy inverts no triangles, but the factor of [[C, I], [I, huge]] holds the inverse of C's in its corner."""
    size = covariances.shape[1]
    bordered, along = np.zeros((len(covariances), 2 * size, 2 * size)), np.arange(size)
    bordered[:, :size, :size], bordered[:, size + along, along] = covariances, 1
    bordered[:, size + along, size + along] = 1e150
    return np.linalg.cholesky(bordered)[:, size:, :size].transpose(0, 2, 1)


def submatrices(matrix: Array, rows: Sequence[Array]) -> Array:
    """A stack with a symmetric part of the matrix for each list of rows. Smaller parts are padded with zeros."""
    size = max(map(len, rows))
    stack = np.zeros((len(rows), size, size), matrix.dtype)
    for part, own in zip(stack, rows, strict=True):
        part[: len(own), : len(own)] = matrix.take(own, 0).take(own, 1)
    return stack


def whitened_panels(rows: Array, whitening: Array) -> Iterator[Array]:
    """rows @ whitening.T, a few columns at a time. Skipping the zeros above the diagonal halves the work."""
    for panel in slices(len(whitening), 128):
        yield rows[:, : panel.stop] @ whitening[panel, : panel.stop].T


def whitened_squares(rows: Array, whitening: Array) -> Array:
    """The squared length of each row of rows @ whitening.T."""
    return np.sum([row_squares(panel) for panel in whitened_panels(rows, whitening)], axis=0)


def row_squares(matrix: Array) -> Array:
    return np.einsum("...j,...j->...", matrix, matrix)


def principal_axes(points: Array) -> Array:
    """Columns that project onto each direction in which the points spread, scaled to unit variance."""
    variances, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    kept = variances > _LINE_WIDTH**2 * variances.max()
    return axes[:, kept] / np.sqrt(variances[kept])
