"""The restricted Gaussian likelihood at one covariance, with its gradient and information."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

from ...support.arrays import Array
from ...support.linear_algebra import whitening_by_halves, whitening_matrix, whitening_stack
from ...support.narrowing import required
from ...support.parallel import parallel_map
from .blocks import Batch, Group
from .knots import matrices_times

_WIDEST_STRIDE = 8
#: The information is taken from at least about this many blocks.
_ENOUGH_BLOCKS = 35
#: Share of the variance always added to the diagonal while fitting: well above the knots' interpolation error.
NUGGET_FLOOR = 1e-7


class Fitted(Protocol):
    """Some values with their trends fitted: the restricted log-likelihood, and the squared whitened residuals."""

    restricted: float
    misfit: float
    count: int
    freedom: int


class Evaluation(ABC):
    """The likelihood at one curve. Derivatives are computed only when asked for."""

    def __init__(self, fits: Sequence[Fitted], replicates: int) -> None:
        self.value, self.misfit = float(sum(fit.restricted for fit in fits)), sum(fit.misfit for fit in fits)
        self.count, self.freedom = sum(fit.count for fit in fits), sum(fit.freedom for fit in fits)
        self.replicates = replicates

    @property
    def profiled(self) -> tuple[float, float]:
        """The factor on the whole covariance that fits best, and the likelihood with it."""
        factor = max(self.misfit / self.freedom, 1e-12)
        return factor, self.value + 0.5 * (self.misfit - self.freedom * (1 + np.log(factor)))

    @cached_property
    def gradient(self) -> tuple[Array, float, Array]:
        """With respect to the curve at each knot, the nugget, and the extras."""
        by_knot, by_nugget, by_extra = self._gradient()
        by_knot[0] += NUGGET_FLOOR * by_nugget
        return by_knot, by_nugget, by_extra

    @abstractmethod
    def information(self, jacobian: Array) -> Array:
        """Average information (Gilmour et al. 1995) for the curve's parameters, the nugget and the extras.

        `jacobian` (knots, parameters) holds the curve's derivatives.
        """

    @abstractmethod
    def _gradient(self) -> tuple[Array, float, Array]:
        """Without the floor on the nugget."""


def whiten(matrices: Array, noise: Array | float) -> Array:
    """Whitening matrices for a stack of covariance matrices, to whose diagonals the noise is added in place."""
    diagonal = np.arange(matrices.shape[1])
    matrices[:, diagonal, diagonal] += noise
    if len(matrices) > 1:
        return whitening_stack(lambda panel: matrices[:, : panel.stop, panel], *matrices.shape[:2])
    noisy = np.min(noise) > 1e-5 * matrices[0, 0, 0]
    return (whitening_by_halves if noisy else whitening_matrix)(matrices[0])[None]


def whitened_rows(group: Group, batch: Batch, whitening: Array) -> tuple[Array, float]:
    """The blocks' own rows of [design, values] after whitening, and the log-determinant that belongs to them."""
    data = np.concatenate([group.design[batch.places], group.values[batch.places]], axis=2)
    own = whitening[:, batch.given :] @ data
    diagonal = np.diagonal(whitening, axis1=1, axis2=2)[:, batch.given :]
    return own.reshape(-1, own.shape[2]), -2 * float(np.log(diagonal).sum())


class TrendFit:
    """Generalised least squares for one group, from its whitened rows."""

    def __init__(self, group: Group, pieces: list[tuple[Array, float]]) -> None:
        terms = group.design.shape[1]
        rows = np.concatenate([rows for rows, _ in pieces])
        design, values = rows[:, :terms], rows[:, terms:]
        # A thinned sample may miss the few places where a covariate varies.
        self.root = np.linalg.cholesky(design.T @ design + 1e-12 * np.diag((design**2).sum(axis=0) + 1e-12))
        self.inverse_root = np.linalg.inv(self.root).T
        self.coefficients = self.inverse_root @ ((design @ self.inverse_root).T @ values)
        self.misfit = float(((values - design @ self.coefficients) ** 2).sum())
        self.count = len(rows) * group.replicates
        self.freedom = self.count - terms * group.replicates
        log_determinant = sum(value for _, value in pieces)
        self.full = -0.5 * (group.replicates * log_determinant + self.misfit + self.count * np.log(2 * np.pi))
        correction = terms * np.log(2 * np.pi) / 2 - np.log(np.diag(self.root)).sum()
        self.restricted = self.full + group.replicates * correction


@dataclass(eq=False)
class Part:
    group: Group
    batch: Batch
    whitening: Array
    stencil: csr_matrix
    #: Derivatives of the covariances with respect to the extras, (extras, pairs).
    turning: Array | None
    solved: tuple[Array, Array] | None = None
    #: Each block's sum of squared standardised errors.
    misfits: Array | None = None


class BlockEvaluation(Evaluation):
    """Each block has covariances of its own."""

    def __init__(self, groups: list[Group], parts: list[Part]) -> None:
        self._parts = parts
        pieces: dict[Group, list[tuple[Array, float]]] = {group: [] for group in groups}
        for part in parts:
            pieces[part.group].append(whitened_rows(part.group, part.batch, part.whitening))
        self._trends = {group: TrendFit(group, pieces[group]) for group in groups}
        super().__init__(list(self._trends.values()), sum(group.replicates for group in groups))

    def _solved(self, part: Part) -> tuple[Array, Array]:
        """K^-1 [residuals, scaled design], split into the block's own share and that of its conditioning places."""
        part.solved = part.solved or self._solve(part)
        return part.solved

    def _solve(self, part: Part) -> tuple[Array, Array]:
        group, trend, given = part.group, self._trends[part.group], part.batch.given
        design = group.design[part.batch.places]
        residuals = group.values[part.batch.places] - design @ trend.coefficients
        white = part.whitening @ np.concatenate(
            [residuals, design @ trend.inverse_root * group.replicates**0.5], axis=2
        )
        part.misfits = (white[:, given:] ** 2).sum(axis=(1, 2))
        back = part.whitening.transpose(0, 2, 1)
        return back[:, :, given:] @ white[:, given:], back[:, :, :given] @ white[:, :given]

    def _gradient(self) -> tuple[Array, float, Array]:
        def of_part(part: Part) -> Array:
            own, given = self._solved(part)
            rows = part.whitening[:, part.batch.given :]
            # Every derivative is this matrix summed against a symmetric one, so it need not be symmetric itself.
            matrix = own @ (own + 2 * given).transpose(0, 2, 1)
            matrix -= part.group.replicates * (rows.transpose(0, 2, 1) @ rows)
            turning = np.empty(0) if part.turning is None else part.turning @ matrix.ravel()
            return np.r_[part.stencil.T @ matrix.ravel(), np.trace(matrix, axis1=1, axis2=2).sum(), turning] / 2

        total = np.sum(list(parallel_map(of_part, self._parts)), axis=0)
        knots = self._parts[0].stencil.shape[1]
        return total[:knots], float(total[knots]), total[knots + 1 :]

    def information(self, jacobian: Array) -> Array:
        jacobian = np.ascontiguousarray(jacobian)
        # It only steers the steps and weighs the penalties, so among many blocks a share of each batch will do.
        stride = int(np.clip(sum(len(part.whitening) for part in self._parts) // _ENOUGH_BLOCKS, 1, _WIDEST_STRIDE))

        def of_part(part: Part) -> Array:
            replicates = part.group.values.shape[1]
            both, (chosen, stands_for) = self._solved(part), _informative(part, stride)
            own, given = (solved[chosen, :, :replicates] * np.sqrt(stands_for)[:, None, None] for solved in both)
            # A conditional density informs through its variance (own) and through its mean (given).
            vectors = np.concatenate([own / np.sqrt(2), given] if part.batch.given else [own / np.sqrt(2)], axis=2)
            moved = derivatives_times(part.stencil, part.turning, jacobian, vectors, chosen)
            blocks, size, _, parameters = moved.shape
            rows = part.whitening[chosen, part.batch.given :]
            white = rows @ moved.reshape(blocks, size, -1)
            if not part.batch.given:
                basis = np.linalg.qr(rows[0] @ part.group.design[part.batch.places[0]])[0]
                white -= basis @ (basis.T @ white[0])
            white = white.reshape(-1, parameters)
            return white.T @ white

        return np.sum(list(parallel_map(of_part, self._parts)), axis=0)


def _informative(part: Part, stride: int) -> tuple[Array, Array]:
    """One block in `stride`, and how many each stands for.

    A block's information grows with its misfit, and in real fields a few blocks have most of that. So they are drawn
    in proportion to it.
    """
    misfits = required(part.misfits)
    if stride == 1 or len(misfits) == 1:
        return np.arange(len(misfits)), np.ones(len(misfits))
    sizes, count = misfits + 0.3 * misfits.mean() + 1e-100, -(-len(misfits) // stride)
    chosen = np.searchsorted(np.cumsum(sizes), (np.arange(count) + 0.5) * sizes.sum() / count)
    return chosen, sizes.sum() / count / sizes[chosen]


def derivatives_times(
    stencil: csr_matrix, turning: Array | None, jacobian: Array, vectors: Array, chosen: Array
) -> Array:
    """Each derivative of the `chosen` blocks' matrices times `vectors`: (blocks, size, vectors, parameters)."""
    size, pairs = vectors.shape[1], zip(chosen.tolist(), vectors, strict=True)
    moved = np.array([matrices_times(stencil, block, jacobian, own) for block, own in pairs])
    columns = [moved, vectors[..., None]]
    if turning is not None:
        columns.append(np.moveaxis(turning.reshape(len(turning), -1, size, size)[:, chosen] @ vectors, 0, -1))
    return np.concatenate(columns, axis=3)
