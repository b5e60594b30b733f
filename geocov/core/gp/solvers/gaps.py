"""Steps that differ only in their gaps and their noise, all from the one system of every place. It is exact.

Let P be that system's precision matrix, with the trend integrated out. In a step with the values y, some places u have
further noise, with precisions t that are zero at gaps. Given y, what that system would have measured there has the
covariance A = (P_uu + diag(t))^-1 and the mean y_u - A (P y)_u. Kriging the values so completed gives the step's own
means, and a target with kriging weights w has a variance that is larger by w_u' A w_u.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...support.arrays import Array, slices
from ...support.linear_algebra import row_squares, submatrices, whitening_stack
from ...support.parallel import parallel_map
from .system import System

#: Numbers in the largest working array, so that it stays in the processor's cache.
_WORKING_SIZE = 400_000
_STEPS_AT_ONCE = 32
#: With more changed places than this for each of its values, a step is quicker with a system of its own.
_MOST_CHANGED = 1.3
#: Further noise below this share of a place's leave-one-out variance is slight.
_SLIGHT = 0.01


class _Stack(NamedTuple):
    """Some steps with about as many changed places. Index n pads those, and points to a row of zeros."""

    positions: Array
    #: (steps, changed)
    changed: Array
    #: (steps, changed, changed): root' root = A.
    root: Array
    #: (n, steps)
    completed: Array


class GapSolver:
    """`values` is (n, all steps) at the system's places. Results have a last axis for the `steps` asked for.

    noise: (n, 1) or (n, all steps), each value's whole noise variance, which is at least the system's.
    dtype: the precision in which steps are factorised.
    """

    def __init__(self, system: System, values: Array, noise: Array, dtype: DTypeLike = float) -> None:
        self._system, self._values, self._noise = system, values, np.broadcast_to(noise, values.shape)
        self._precision = np.pad(system.restricted_precision(), (0, 1))
        self._rounded = self._precision.astype(dtype, copy=False)
        data = system.data
        self._is_changed = np.isnan(values) | (noise > data.noise[:, None] * (1 + 1e-12) + 1e-100)
        terms = data.estimable_terms()
        self._flat = np.linalg.qr(data.design[:, terms[data.prior[terms] == 0]])[0]

    def serves(self, steps: Array) -> Array:
        """Whether this is the quicker way for each step, and its values determine the whole system's trend."""
        present, (places, terms) = ~np.isnan(self._values[:, steps]), self._flat.shape
        products = (self._flat[:, :, None] * self._flat[:, None]).reshape(places, -1)
        least = np.linalg.eigvalsh((present.T @ products).reshape(len(steps), terms, terms)).min(axis=1, initial=1)
        fewest = np.maximum(self._is_changed[:, steps].sum(axis=0) / _MOST_CHANGED, terms + 2)
        return (present.sum(axis=0) >= fewest) & (least > 1e-4)

    def predict(self, targets: Array, design: Array, steps: Array, variance: bool) -> tuple[Array, Array]:
        stacks, completed = self._stacks(steps), np.empty((len(self._values), len(steps)))
        for stack in stacks:
            completed[:, stack.positions] = stack.completed
        means, variances = np.empty((len(targets), len(steps))), np.zeros((len(steps), len(targets)))

        def fill(rows: slice) -> None:
            weights, least = self._system.kriging_weights(targets[rows], design[rows])
            means[rows], padded = weights.T @ completed, np.pad(weights, ((0, 1), (0, 0)))
            for stack in stacks if variance else ():
                lost = stack.root @ padded[stack.changed]
                variances[stack.positions, rows] = least + np.einsum("sgt,sgt->st", lost, lost)

        size = max(len(completed), *(stack.changed.size for stack in stacks))
        list(parallel_map(fill, slices(len(targets), max(_WORKING_SIZE // size, 128))))
        return means, np.ascontiguousarray(variances.T)

    def leave_one_out(self, steps: Array) -> tuple[Array, Array]:
        """Each value from the others of its step. NaN at gaps, and where the others cannot fix the trend."""
        means, variances = np.full((2, len(steps), len(self._precision)), np.nan)
        own, full = self._precision.diagonal(), np.r_[row_squares(self._system.whitening.T), 0]
        rounding = max(1e-8, 100 * float(np.finfo(self._rounded.dtype).eps))

        def fill(positions: Array) -> None:
            stack, (values, further) = self._stack(steps, positions), self._values_and_noise(steps[positions])
            completed, each = np.pad(stack.completed.T, ((0, 0), (0, 1))), np.arange(len(positions))[:, None]
            # A value's precision given the others has two forms. Each loses its digits where the other is used.
            is_slight, noisy = further * own <= _SLIGHT, (each, stack.changed)
            spread = np.einsum("sji,sji->si", stack.root, stack.root)
            kept = 1 - spread / np.where(is_slight[noisy], np.nan, further[noisy])
            kept[kept <= rounding] = np.nan
            means[positions[:, None], stack.changed] = values[noisy] - (values - completed)[noisy] / kept
            variances[positions[:, None], stack.changed] = spread / kept

            others, duals = _listed(is_slight[:, :-1]), completed @ self._precision
            lost = stack.root @ self._rounded.take(stack.changed[..., None] * len(own) + others[:, None])
            precision = own[others] - np.einsum("sgn,sgn->sn", lost, lost)
            precision[precision <= rounding * full[others]] = np.nan
            means[positions[:, None], others] = values[each, others] - duals[each, others] / precision
            variances[positions[:, None], others] = 1 / precision - further[each, others]

        list(parallel_map(fill, self._alike(steps)))
        return means.T[:-1], np.maximum(variances.T[:-1] - self._system.data.noise[:, None], 0)

    def coefficients(self, steps: Array) -> tuple[Array, Array]:
        weights, least = self._system.coefficient_weights(), self._system.coefficients()[1]
        means, variances = np.empty((2, len(least), len(steps)))
        padded = np.pad(weights, ((0, 1), (0, 0)))

        def fill(positions: Array) -> None:
            stack = self._stack(steps, positions)
            lost = stack.root @ padded[stack.changed]
            means[:, positions] = weights.T @ stack.completed
            variances[:, positions] = least[:, None] + np.einsum("sgk,sgk->ks", lost, lost)

        list(parallel_map(fill, self._alike(steps)))
        return means, variances

    def _alike(self, steps: Array) -> list[Array]:
        """Positions in `steps`, a stack's worth at a time, in the order of how many changed places they have."""
        order = np.argsort(self._is_changed[:, steps].sum(axis=0), kind="stable")
        return [
            order[part] for part in slices(len(order), min(_STEPS_AT_ONCE, 16 * _WORKING_SIZE // self._rounded.nbytes))
        ]

    def _stacks(self, steps: Array) -> list[_Stack]:
        return list(parallel_map(lambda positions: self._stack(steps, positions), self._alike(steps)))

    def _values_and_noise(self, steps: Array) -> Array:
        """(2, steps, n + 1): the values, and their noise beyond the system's. Both are NaN at gaps."""
        both, values = np.full((2, len(steps), len(self._precision)), np.nan), self._values[:, steps].T
        both[..., :-1] = values, self._noise[:, steps].T - self._system.data.noise + 0 * values
        return both

    def _stack(self, steps: Array, positions: Array) -> _Stack:
        values, further = self._values_and_noise(steps[positions])
        changed = _listed(self._is_changed[:, steps[positions]].T)
        among, along = submatrices(self._rounded, list(changed)), np.arange(changed.shape[1])
        cells, is_padding = (np.arange(len(changed))[:, None], changed), changed == len(self._values)
        among[:, along, along] += np.nan_to_num(1 / further[cells]) + is_padding
        root = whitening_stack(lambda panel: among[:, : panel.stop, panel], len(among), len(along), among.dtype)
        # Any number would do at a gap. One near the values loses no digits in single precision.
        completed = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)
        pull = (completed @ self._precision)[cells][..., None].astype(root.dtype)
        completed[cells] -= (root.transpose(0, 2, 1) @ (root @ pull))[..., 0]
        return _Stack(positions, changed, root, completed[:, :-1].T)


def _listed(mask: Array) -> Array:
    """The columns in which each row is true, padded with the number of all columns."""
    columns = mask.shape[1]
    return np.sort(np.where(mask, np.arange(columns), columns), axis=1)[:, : max(int(mask.sum(axis=1).max()), 1)]
