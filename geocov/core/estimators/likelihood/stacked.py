"""The exact restricted likelihood of a record whose steps each have some of the same few places.

The covariances and their derivatives are computed once, for all the places. The steps are factorised in stacks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ...support.arrays import Array, slices
from ...support.linear_algebra import submatrices, whitening_stack
from ...support.parallel import parallel_map
from .blocks import Group
from .evaluation import Evaluation, derivatives_times

_FEWEST_GROUPS, _MOST_PLACES = 8, 600
#: The information holds a number for each place, replicate and parameter.
_MOST_VALUES = 300_000
_PAIRS_PER_STACK = 250_000


@dataclass(frozen=True, eq=False)
class Stack:
    """Groups with equally many terms and replicates. Each array is (groups, size, ...), padded with empty places."""

    rows: list[Array]
    #: The same rows, padded with the number of all places.
    places: Array
    design: Array
    values: Array
    noise: Array
    replicates: int

    @classmethod
    def of(cls, groups: list[Group]) -> "Stack":
        rows, count = [group.batches[0].places[0] for group in groups], len(groups[0].values)
        places = np.full((len(rows), max(map(len, rows))), count)
        for padded, own in zip(places, rows, strict=True):
            padded[: len(own)] = own

        def stacked(tables: list[Array], padding: float) -> Array:
            whole = np.stack(tables)
            whole = np.concatenate([whole, np.full_like(whole[:, :1], padding)], axis=1)
            return whole[np.arange(len(rows))[:, None], places]

        design, values = stacked([one.design for one in groups], 0), stacked([one.values for one in groups], 0)
        return cls(rows, places, design, values, stacked([one.noise for one in groups], 1), groups[0].replicates)


def stacks_of(groups: list[Group], places: int) -> list[Stack]:
    """Empty unless the groups are many, each a single block, and overlap enough for this to pay."""
    if len(groups) < _FEWEST_GROUPS or places > _MOST_PLACES or any(len(group.batches) > 1 for group in groups):
        return []
    pairs = sum(group.batches[0].places.size ** 2 for group in groups)
    if pairs < 2 * places**2 or sum(group.values.size for group in groups) > _MOST_VALUES:
        return []
    alike: dict[tuple[int, ...], list[Group]] = {}
    for group in sorted(groups, key=lambda group: -group.batches[0].places.size):
        alike.setdefault((group.design.shape[1], group.values.shape[1], group.replicates), []).append(group)
    return [
        Stack.of(own[part])
        for own in alike.values()
        for part in slices(len(own), _PAIRS_PER_STACK // own[0].batches[0].places.size ** 2)
    ]


class StackFit:
    """Generalised least squares for each group of a stack. Raises LinAlgError for a matrix that is not definite."""

    def __init__(self, stack: Stack, covariances: Array, nugget: float) -> None:
        (count, size, terms), along = stack.design.shape, np.arange(stack.places.shape[1])
        matrices = submatrices(covariances, stack.rows)
        matrices[:, along, along] += stack.noise + nugget * (stack.places < len(covariances))
        self.stack, self.whitening = stack, whitening_stack(lambda panel: matrices[:, : panel.stop, panel], count, size)
        white = self.whitening @ np.concatenate([stack.design, stack.values], axis=2)
        #: An orthonormal basis of the whitened design, and the whitened residuals.
        self.basis, root = np.linalg.qr(white[..., :terms])
        self.residuals = white[..., terms:] - self.basis @ (self.basis.swapaxes(1, 2) @ white[..., terms:])
        self.misfit = float((self.residuals**2).sum())
        self.count = sum(map(len, stack.rows)) * stack.replicates
        self.freedom = self.count - count * terms * stack.replicates
        log_determinant = -2 * np.log(self.whitening[:, along, along]).sum()
        self.full = -0.5 * (stack.replicates * log_determinant + self.misfit + self.count * np.log(2 * np.pi))
        sizes = np.abs(np.diagonal(root, axis1=1, axis2=2))
        self.restricted = self.full + stack.replicates * (np.log(2 * np.pi) / 2 - np.log(sizes)).sum()


class StackedEvaluation(Evaluation):
    """`covariances` is the matrix of all the places. `stencil` and `turning` run over its entries."""

    def __init__(
        self, stacks: list[Stack], covariances: Array, nugget: float, stencil: csr_matrix, turning: Array | None
    ) -> None:
        self._places, self._stencil, self._turning = len(covariances), stencil, turning
        self._fits = list(parallel_map(lambda stack: StackFit(stack, covariances, nugget), stacks))
        super().__init__(self._fits, sum(len(stack.rows) * stack.replicates for stack in stacks))

    @cached_property
    def _solved(self) -> list[Array]:
        """K^-1 residuals."""
        return [fit.whitening.swapaxes(1, 2) @ fit.residuals for fit in self._fits]

    def _gradient(self) -> tuple[Array, float, Array]:
        size = self._places + 1

        def of_stack(index: int) -> Array:
            """The sum of K^-1 r r' K^-1 - P over its replicates, at the pairs of all places."""
            fit, solved = self._fits[index], self._solved[index]
            back, places = fit.whitening.swapaxes(1, 2), fit.stack.places
            vectors = np.concatenate([solved / fit.stack.replicates**0.5, back @ fit.basis], axis=2)
            matrices = vectors @ vectors.swapaxes(1, 2).copy()
            matrices -= back @ fit.whitening
            pairs = places[:, :, None] * size + places[:, None]
            return fit.stack.replicates * np.bincount(pairs.ravel(), matrices.ravel(), size**2)

        matrix = np.sum(list(parallel_map(of_stack, range(len(self._fits)))), axis=0).reshape(size, size)[:-1, :-1]
        turning = np.empty(0) if self._turning is None else self._turning @ matrix.ravel()
        return self._stencil.T @ matrix.ravel() / 2, float(np.trace(matrix)) / 2, turning / 2

    def information(self, jacobian: Array) -> Array:
        widths = [one.shape[0] * one.shape[2] for one in self._solved]
        vectors, columns = np.zeros((self._places + 1, sum(widths))), []
        for fit, solved, start in zip(self._fits, self._solved, np.cumsum([0, *widths]), strict=False):
            columns.append(start + np.arange(solved[:, 0].size).reshape(len(solved), 1, -1))
            vectors[fit.stack.places[..., None], columns[-1]] = solved
        whole = np.zeros(1, dtype=int)
        (moved,) = derivatives_times(
            self._stencil, self._turning, np.ascontiguousarray(jacobian), vectors[None, :-1], whole
        )

        def of_stack(index: int) -> Array:
            fit, places = self._fits[index], self._fits[index].stack.places[..., None]
            own = moved[np.minimum(places, self._places - 1), columns[index]]
            own[places[..., 0] == self._places] = 0
            white = fit.whitening @ own.reshape(*own.shape[:2], -1)
            white -= fit.basis @ (fit.basis.swapaxes(1, 2) @ white)
            white = white.reshape(-1, moved.shape[2])
            return white.T @ white / 2

        return np.sum(list(parallel_map(of_stack, range(len(self._fits)))), axis=0)
