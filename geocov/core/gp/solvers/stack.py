"""Many small kriging systems of one size, solved together so that threads spend their time outside Python."""

import numpy as np

from ...support.arrays import Array, slices
from ...support.linear_algebra import row_squares, whitening_stack
from ..covariograms.table import CovarianceTable
from .data import Data
from .system import careful_whitening, left_out

#: The factorisation by panels is trusted while the variance is at most this many times a leave-one-out variance.
_WORST_CONDITION = 1e8


class SystemStack:
    """`System` with a leading axis on every array. Trend terms that a system cannot determine are left out of it."""

    def __init__(self, table: CovarianceTable, data: Data, least_noise: float) -> None:
        """`least_noise` is that of all the data, so that no system depends on the others of its stack."""
        self._least_noise = least_noise
        self._table, self._data, self._points, design = table, data, data.points, data.design
        self._certain = table.variance == 0 and not data.noise.any()
        self._whitening = _whitening(table, data.points, data.noise + self._certain, least_noise)
        # Centring keeps the terms apart in a small tile, where they are all nearly constant.
        self._centre = design.mean(axis=1, keepdims=True) * (np.arange(design.shape[2]) > 0)
        # A prior is one more observation of each coefficient. Unscaled, a tight one would dwarf the other terms.
        scale = (1 + data.prior / row_squares((self._whitening @ design[..., :1])[..., 0])[:, None, None]) ** -0.5
        self._centre *= scale[..., :1] ** 2
        prior = self._centred(np.diag(np.sqrt(data.prior)))
        terms = np.concatenate([self._whitening @ self._centred(design), prior], axis=1) * scale
        basis, sizes, axes = np.linalg.svd(terms, full_matrices=False)
        kept = (sizes > 1e-6 * sizes[:, :1])[:, None]
        basis = basis[:, : design.shape[1]] * kept
        self._inverse_root = (axes * scale).transpose(0, 2, 1) * kept / np.where(kept, sizes[:, None], 1)
        white, back = self._whitening @ data.values, self._whitening.transpose(0, 2, 1)
        self._trend = basis.transpose(0, 2, 1) @ white
        self._dual, self._leverage = back @ (white - basis @ self._trend), back @ basis

    def predict(self, targets: Array, design: Array, variance: bool) -> tuple[Array, Array]:
        covariances = self._table.between_stacks(self._points, targets, self._least_noise)
        by_target, terms = covariances.transpose(0, 2, 1), self._centred(design) @ self._inverse_root
        means = by_target @ self._dual + terms @ self._trend
        if not variance or self._certain:
            return means, np.zeros(means.shape[:2])
        variances = self._table.variance + row_squares(terms - by_target @ self._leverage)
        # Panels skip the zeros above the diagonal.
        for panel in slices(self._points.shape[1], 16):
            white = self._whitening[:, panel, : panel.stop] @ covariances[:, : panel.stop]
            variances -= np.einsum("snt,snt->st", white, white)
        return means, np.maximum(variances, 0)

    def leave_one_out(self) -> tuple[Array, Array]:
        return left_out(self._data, self._whitening, self._leverage, self._dual, self._certain)

    def _centred(self, design: Array) -> Array:
        return design - design[..., :1] * self._centre


def _whitening(table: CovarianceTable, points: Array, noise: Array, least_noise: float) -> Array:
    def columns(panel: slice) -> Array:
        covariances = table.between_stacks(points[:, : panel.stop], points[:, panel], least_noise)
        along = np.arange(panel.stop - panel.start)
        covariances[:, panel.start + along, along] = table.variance + noise[:, panel]
        return covariances

    try:
        whitening = whitening_stack(columns, *noise.shape)
    except np.linalg.LinAlgError:
        whitening = np.full((*noise.shape, noise.shape[1]), np.nan)
    if noise.min() * _WORST_CONDITION < table.variance or np.isnan(whitening[0, 0, 0]):
        condition = row_squares(whitening.transpose(0, 2, 1)).max(axis=1) * table.variance
        for index in np.flatnonzero(~(condition < _WORST_CONDITION)):
            whitening[index] = careful_whitening(table, points[index], noise[index])
    return whitening
