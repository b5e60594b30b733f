"""Universal kriging from one set of places, factorised once.

Across a compact block of targets, the covariance with a far station is a smooth function of position, so a few dozen
polynomials carry all the far stations at once. Only the near ones need columns of their own.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...support.arrays import Array, compact_blocks, slices
from ...support.errors import GeocovError
from ...support.feedback import note
from ...support.linear_algebra import (
    row_squares,
    submatrices,
    whitened_panels,
    whitened_squares,
    whitening_by_halves,
    whitening_matrix,
    whitening_stack,
)
from ...support.parallel import parallel_map
from ..covariograms.table import CovarianceTable
from .groups import Data

_DEGREE = 12
_SAMPLE_PER_TERM, _PROBES = 4, 6
#: Misfit allowed in a far station's covariance, as a share of the smallest leave-one-out variance. The variance errs
#: by that times the far stations' kriging weights, which are small themselves.
_TOLERANCE = 3e-7
_BLOCK_PAIRS = 700_000
_FEWEST_TO_COMPRESS, _WORST_CONDITION_TO_COMPRESS, _COMPACT_BLOCK = 800, 1e4, 1250
_JITTERS = (1e-9, 1e-7, 1e-5)


def explained_variance(covariances: Array, targets: Array, whitening: Array, precision: Array) -> Array | None:
    """c' precision c for each row c of `covariances`; None if too many stations are near for this to pay."""
    generator = np.random.default_rng(0)
    basis, inwardness = _polynomials(targets)
    # A polynomial is pinned down at its edges, so the fit uses a sample that favours them.
    sample = np.argsort(inwardness * generator.random(len(targets)))[: _SAMPLE_PER_TERM * basis.shape[1]]
    orthonormal, root = np.linalg.qr(basis[sample])
    if len(root) < basis.shape[1] or np.abs(root.diagonal()).min() < 1e-5 * np.abs(root[0, 0]):
        return None
    basis, far = basis @ np.linalg.inv(root), orthonormal.T @ covariances[sample]
    # Random sums over all the targets measure each station's root mean square misfit.
    probes = generator.normal(size=(_PROBES, len(targets)))
    misfit = np.sqrt(((probes @ covariances - (probes @ basis) @ far) ** 2).mean(axis=0) / len(targets))
    near = np.flatnonzero(misfit > _TOLERANCE / precision.diagonal().max())
    if len(near) > 0.45 * len(precision):
        return None
    far[:, near] = 0
    own, rows = covariances.take(near, axis=1), precision[near]
    white = np.column_stack(list(whitened_panels(far, whitening)))
    with_near = own @ rows.take(near, axis=1) + basis @ (2 * (far @ rows.T))
    return np.einsum("ij,ij->i", with_near, own) + np.einsum("ij,ij->i", basis @ (white @ white.T), basis)


def _polynomials(targets: Array) -> tuple[Array, Array]:
    """Chebyshev products in the two coordinates that spread most, and each target's distance from their edges."""
    spans = np.ptp(targets, axis=0)
    widest = np.argsort(spans)[[-1, -min(2, len(spans))]]
    scaled = 2 * (targets - targets.min(axis=0))[:, widest] / np.maximum(spans[widest], 1e-300) - 1
    first, second = chebvander(scaled.T, _DEGREE)
    i, j = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)
    return first[:, i] * second[:, j], np.sqrt(1.02 - scaled**2).prod(axis=1)


class Solved(NamedTuple):
    """For a covariance matrix K, values y and the design F of the estimable `terms`, with their prior precisions P."""

    terms: Array
    #: W, with W' W = K^-1.
    whitening: Array
    #: R, with R R' = (F' K^-1 F + P)^-1.
    inverse_root: Array
    #: R' F' K^-1 y. The coefficients are R times this.
    trend: Array
    #: K^-1 (y - F coefficients)
    dual: Array
    #: K^-1 F R
    leverage: Array


def solve(table: CovarianceTable, data: Data, among: Array | None = None) -> Solved:
    """`among` spares computing the places' covariance matrix, and is overwritten."""
    terms, is_certain = data.estimable_terms(), table.variance == 0 and not data.noise.any()
    whitening = np.eye(len(data.points)) if is_certain else careful_whitening(table, data.points, data.noise, among)
    return Solved(terms, whitening, *_least_squares(whitening, data.design[:, terms], data.prior[terms], data.values))


def solve_together(among: Array, rows: Sequence[Array], data: Sequence[Data]) -> list[Solved]:
    """Well conditioned systems at some `rows` each of one covariance matrix, factorised in that matrix's precision.

    As one stack, they spend little time in Python, and so run well on threads.
    """
    count, size, terms = len(data), max(map(len, rows)), data[0].estimable_terms()
    if any(not np.array_equal(one.estimable_terms(), terms) for one in data[1:]):
        return [solve_together(among, [own], [one])[0] for own, one in zip(rows, data, strict=True)]
    # Smaller systems are padded with places that are independent of the rest, and say nothing.
    matrices, noise = submatrices(among, rows), np.ones((count, size))
    width = max(one.values.shape[1] for one in data)
    design, values = np.zeros((count, size, len(terms))), np.zeros((count, size, width))
    for index, one in enumerate(data):
        n, replicates = one.values.shape
        noise[index, :n] = one.noise
        design[index, :n], values[index, :n, :replicates] = one.design[:, terms], one.values
    matrices[:, np.arange(size), np.arange(size)] += noise
    whitening = whitening_stack(lambda panel: matrices[:, : panel.stop, panel], count, size, among.dtype)
    priors, solved = np.array([one.prior[terms] for one in data]), []
    fitted = _least_squares(whitening, design, priors, values)
    for one, own, root, trend, dual, leverage in zip(data, whitening, *fitted, strict=True):
        n, replicates = one.values.shape
        solved.append(Solved(terms, own[:n, :n], root, trend[:, :replicates], dual[:n, :replicates], leverage[:n]))
    return solved


def _least_squares(whitening: Array, design: Array, prior: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """The last four fields of `Solved`, for one system or a stack."""
    # A prior is one more observation of each coefficient.
    observed, (count, terms) = np.sqrt(prior)[..., None] * np.eye(prior.shape[-1]), design.shape[-2:]
    whitening = whitening.astype(float, copy=False)
    white = whitening @ np.concatenate([design, values], axis=-1)
    basis, root = np.linalg.qr(np.concatenate([white[..., :terms], observed], axis=-2))
    white[..., :terms] = basis = basis[..., :count, :]
    trend = basis.swapaxes(-1, -2) @ white[..., terms:]
    white[..., terms:] -= basis @ trend
    back = whitening.swapaxes(-1, -2) @ white
    return np.linalg.inv(root), trend, back[..., terms:], back[..., :terms]


class System:
    """Variances are those of the surface: they include the trend's uncertainty, and no noise."""

    def __init__(self, table: CovarianceTable, data: Data, solved: Solved | None = None) -> None:
        self.table, self.data, self.points = table, data, data.points
        # With no variance at all, least squares still gives the trend.
        self._certain = table.variance == 0 and not data.noise.any()
        solved = solved or solve(table, data)
        self._terms, self.whitening, self._inverse_root, self._trend, self._dual, self._leverage = solved

    def predict(self, targets: Array, design: Array, columns: Array, variance: bool = True) -> tuple[Array, Array]:
        """Means (targets, columns) and variances (targets,), which are left at zero unless asked for."""
        dual, trend = self._dual[:, columns], self._trend[:, columns]
        means, variances = np.empty((len(targets), len(columns))), np.zeros(len(targets))
        precision = self._precision if variance and len(targets) >= 4 * len(self.points) else None

        def fill(block: Array) -> None:
            covariances = self.table.between(targets[block], self.points)
            terms = design[block][:, self._terms] @ self._inverse_root
            means[block] = covariances @ dual + terms @ trend
            if variance and not self._certain:
                explained = self._explained(covariances, targets[block], precision)
                total = self.table.variance - explained + row_squares(terms - covariances @ self._leverage)
                variances[block] = np.maximum(total, 0)

        rows = np.arange(len(targets))
        if precision is None:
            blocks = [rows[part] for part in slices(len(rows), min(_BLOCK_PAIRS // len(self.points), 1024))]
        else:
            blocks = compact_blocks(targets, rows, _COMPACT_BLOCK)
        list(parallel_map(fill, blocks))
        return means, variances

    def _explained(self, covariances: Array, targets: Array, precision: Array | None) -> Array:
        explained = None if precision is None else explained_variance(covariances, targets, self.whitening, precision)
        return whitened_squares(covariances, self.whitening) if explained is None else explained

    @cached_property
    def _precision(self) -> Array | None:
        """The inverse covariance matrix, where compressing far stations pays and loses no accuracy to rounding."""
        if len(self.points) < _FEWEST_TO_COMPRESS or self.table.addend is not None or self._certain:
            return None
        if row_squares(self.whitening.T).max() * self.table.variance > _WORST_CONDITION_TO_COMPRESS:
            return None
        return self.whitening.T @ self.whitening

    def covariance(self, targets: Array, design: Array) -> Array:
        """The covariance matrix of the prediction errors at the targets."""
        covariances = self.table.between(targets, self.points)
        white = covariances @ self.whitening.T
        trend = design[:, self._terms] @ self._inverse_root - covariances @ self._leverage
        return self.table.between(targets, targets) - white @ white.T + (not self._certain) * trend @ trend.T

    def fitted_trend(self, targets: Array, design: Array) -> Array:
        """The generalised least-squares trend with any further kernel's share, (targets, replicates)."""
        trend, addend = design[:, self._terms] @ self._inverse_root @ self._trend, self.table.addend
        return trend if addend is None else trend + addend.between(targets, self.points) @ self._dual

    def coefficients(self) -> tuple[Array, Array]:
        """Means (terms, replicates) and variances (terms,)."""
        means = np.zeros((len(self.data.prior), self._trend.shape[1]))
        variances = np.full(len(means), np.inf)
        means[self._terms] = self._inverse_root @ self._trend
        variances[self._terms] = row_squares(self._inverse_root) * (not self._certain)
        return means, variances

    def weights(self) -> tuple[Array, Array, Array, Array]:
        """(dual, coefficients, leverage, root), with zeros for the terms that cannot be determined.

        For covariances c and terms f, the means are c dual + f coefficients, and the trend adds
        |root f - c leverage|^2 to the variance.
        """
        count, kept = len(self.data.prior), len(self._terms)
        leverage, root = np.zeros((len(self.points), count)), np.zeros((count, count))
        leverage[:, :kept], root[:kept, self._terms] = self._leverage, self._inverse_root.T
        return self._dual, self.coefficients()[0], leverage, root

    def restricted_precision(self) -> Array:
        """The inverse covariance matrix of the values, with the trend integrated out."""
        return self.whitening.T @ self.whitening - self._leverage @ self._leverage.T

    def kriging_weights(self, targets: Array, design: Array) -> tuple[Array, Array]:
        """The weights of the values, (n, targets), and the variances."""
        covariances = self.table.between(targets, self.points)
        white = covariances @ self.whitening.T
        trend = design[:, self._terms] @ self._inverse_root - covariances @ self._leverage
        variances = np.maximum(self.table.variance - row_squares(white) + row_squares(trend), 0)
        return self.whitening.T @ white.T + self._leverage @ trend.T, variances

    def coefficient_weights(self) -> Array:
        """Those of the values in the means of the coefficients, (n, terms)."""
        weights = np.zeros((len(self.points), len(self.data.prior)))
        weights[:, self._terms] = self._leverage @ self._inverse_root.T
        return weights

    def system_around(self, targets: Array) -> "System":
        return self

    def leave_one_out(self) -> tuple[Array, Array]:
        return left_out(self.data, self.whitening, self._leverage, self._dual, self._certain)


def left_out(data: Data, whitening: Array, leverage: Array, dual: Array, certain: bool) -> tuple[Array, Array]:
    """Each place predicted from the others (Dubrule 1983). NaN where the others cannot fix the trend."""
    full = row_squares(whitening.astype(float, copy=False).swapaxes(-1, -2))
    precision = full - row_squares(leverage)
    precision[precision <= 1e-10 * full] = np.nan
    variances = np.maximum(1 / precision - data.noise, 0) * (not certain)
    return data.values - dual / precision[..., None], variances


def careful_whitening(table: CovarianceTable, points: Array, noise: Array, among: Array | None = None) -> Array:
    """With the least extra nugget that makes the factorisation trustworthy."""
    matrix = table.between(points, points) if among is None else among
    whiten = whitening_by_halves if noise.min() > 1e-5 * table.variance else whitening_matrix
    for jitter in (0, *_JITTERS):
        np.fill_diagonal(matrix, table.variance + noise + jitter * (table.variance or noise.max()))
        try:
            whitening = whiten(matrix)
        except np.linalg.LinAlgError:
            continue
        # A factorisation can succeed and still be mostly rounding error.
        if noise.min() > 1e-9 * table.variance or row_squares(whitening.T).max() * table.variance < 1e10:
            if jitter:
                note(f"The kriging system was nearly singular, so {jitter:g} of the variance was added as a nugget.")
            return whitening
    raise GeocovError(
        f"The {table.covariogram.describe()} covariogram is not positive definite at these places. "
        "Give it a nugget, or choose another method."
    )
