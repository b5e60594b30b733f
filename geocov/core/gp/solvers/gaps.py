"""Steps that differ only in their gaps, all from the one system of every place. It is exact.

Let P be that system's precision matrix, with the trend integrated out. Given a step's values y, its gaps m have
the covariance P_mm^-1 and the mean -P_mm^-1 P_mo y. Kriging the completed values gives the step's own means, and a
target with kriging weights w has a variance that is larger by w_m' P_mm^-1 w_m.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, slices
from ...support.linear_algebra import row_squares, whitening_stack
from ...support.parallel import parallel_map
from .system import System

#: Numbers in the largest working array, so that it stays in the processor's cache.
_WORKING_SIZE = 400_000
_STEPS_AT_ONCE = 32


class _Stack(NamedTuple):
    """Some steps with about as many gaps. Index n pads the `gaps`, and points to a row of zeros."""

    positions: Array
    #: (steps, gaps)
    gaps: Array
    #: (steps, gaps, gaps): root' root = P_mm^-1.
    root: Array
    #: (n, steps)
    completed: Array


class GapSolver:
    """`values` is (n, all steps) at the system's places. Results have a last axis for the `steps` asked for."""

    def __init__(self, system: System, values: Array) -> None:
        self._system, self._values = system, values
        self._precision = np.pad(system.restricted_precision(), (0, 1))
        data = system.data
        terms = data.estimable_terms()
        self._flat = np.linalg.qr(data.design[:, terms[data.prior[terms] == 0]])[0]

    def serves(self, steps: Array) -> Array:
        """Whether each step has fewer gaps than values, and values that determine the whole system's trend."""
        present, (places, terms) = ~np.isnan(self._values[:, steps]), self._flat.shape
        products = (self._flat[:, :, None] * self._flat[:, None]).reshape(places, -1)
        least = np.linalg.eigvalsh((present.T @ products).reshape(len(steps), terms, terms)).min(axis=1, initial=1)
        return (present.sum(axis=0) >= max(places / 2, terms + 2)) & (least > 1e-4)

    def predict(self, targets: Array, design: Array, steps: Array, variance: bool) -> tuple[Array, Array]:
        stacks, completed = self._stacks(steps), np.empty((len(self._values), len(steps)))
        for stack in stacks:
            completed[:, stack.positions] = stack.completed
        means, variances = np.empty((len(targets), len(steps))), np.zeros((len(steps), len(targets)))

        def fill(rows: slice) -> None:
            weights, least = self._system.kriging_weights(targets[rows], design[rows])
            means[rows], padded = weights.T @ completed, np.pad(weights, ((0, 1), (0, 0)))
            for stack in stacks if variance else ():
                lost = stack.root @ padded[stack.gaps]
                variances[stack.positions, rows] = least + np.einsum("sgt,sgt->st", lost, lost)

        size = max(len(completed), *(stack.gaps.size for stack in stacks))
        list(parallel_map(fill, slices(len(targets), max(_WORKING_SIZE // size, 128))))
        return means, np.ascontiguousarray(variances.T)

    def leave_one_out(self, steps: Array) -> tuple[Array, Array]:
        """Each value from the others of its step. NaN at gaps, and where the others cannot fix the trend."""
        values, full = self._values[:, steps], row_squares(self._system.whitening.T)[:, None]
        dual, precision = np.empty((2, *values.shape))

        def fill(positions: Array) -> None:
            stack = self._stack(steps, positions)
            lost = stack.root @ self._precision[stack.gaps]
            dual[:, positions] = self._precision[:-1, :-1] @ stack.completed
            precision[:, positions] = (self._precision.diagonal() - np.einsum("sgn,sgn->sn", lost, lost)).T[:-1]

        list(parallel_map(fill, self._alike(steps)))
        precision[(precision <= 1e-8 * full) | np.isnan(values)] = np.nan
        return values - dual / precision, np.maximum(1 / precision - self._system.data.noise[:, None], 0)

    def coefficients(self, steps: Array) -> tuple[Array, Array]:
        weights, least = self._system.coefficient_weights(), self._system.coefficients()[1]
        means, variances = np.empty((2, len(least), len(steps)))
        padded = np.pad(weights, ((0, 1), (0, 0)))

        def fill(positions: Array) -> None:
            stack = self._stack(steps, positions)
            lost = stack.root @ padded[stack.gaps]
            means[:, positions] = weights.T @ stack.completed
            variances[:, positions] = least[:, None] + np.einsum("sgk,sgk->ks", lost, lost)

        list(parallel_map(fill, self._alike(steps)))
        return means, variances

    def _alike(self, steps: Array) -> list[Array]:
        """Positions in `steps`, a stack's worth at a time, in the order of how many gaps they have."""
        order = np.argsort(np.isnan(self._values[:, steps]).sum(axis=0), kind="stable")
        return [
            order[part] for part in slices(len(order), min(_STEPS_AT_ONCE, 4 * _WORKING_SIZE // self._precision.size))
        ]

    def _stacks(self, steps: Array) -> list[_Stack]:
        return list(parallel_map(lambda positions: self._stack(steps, positions), self._alike(steps)))

    def _stack(self, steps: Array, positions: Array) -> _Stack:
        values = self._values[:, steps[positions]].T
        missing, places = np.isnan(values), len(self._values)
        most = max(int(missing.sum(axis=1).max()), 1)
        gaps = np.sort(np.where(missing, np.arange(places), places), axis=1)[:, :most]
        among = self._precision[gaps[:, :, None], gaps[:, None]] + np.eye(most) * (gaps == places)[:, None]
        root = whitening_stack(lambda panel: among[:, : panel.stop, panel], *gaps.shape)
        completed = np.pad(np.where(missing, 0, values), ((0, 0), (0, 1)))
        pull = np.take_along_axis(completed @ self._precision, gaps, axis=1)[..., None]
        np.put_along_axis(completed, gaps, -(root.transpose(0, 2, 1) @ (root @ pull))[..., 0], axis=1)
        return _Stack(positions, gaps, root, completed[:, :-1].T)
