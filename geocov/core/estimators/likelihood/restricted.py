"""The restricted Gaussian likelihood of a curve given at knots, with its gradient and information."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist

from ...support.arrays import Array
from ...support.linear_algebra import whitening_by_halves, whitening_matrix, whitening_stack
from ...support.narrowing import required
from ...support.parallel import parallel_map
from ..empirical.sample import Sample
from .blocks import Batch, Group, make_groups
from .knots import Knots, matrices_times

EXACT_UP_TO = 800
MOST_PAIRS = 2_500_000
_WIDEST_STRIDE = 8
#: The information is taken from at least about this many blocks.
_ENOUGH_BLOCKS = 35
_NONE = np.empty(0)
#: Share of the variance always added to the diagonal while fitting: well above the knots' interpolation error.
NUGGET_FLOOR = 1e-7


class Metric(Protocol):
    """Squared distance as a weighted sum of fixed terms, with weights that depend on parameters."""

    def terms(self, differences: Array) -> Array: ...

    def weights(self, parameters: Array) -> tuple[Array, Array]:
        """The weights (terms,) and their derivatives (parameters, terms)."""


class Likelihood:
    """Works in units of the sample's extent and spread, so that no fit depends on the data's units."""

    def __init__(
        self,
        sample: Sample,
        metric: Metric | None = None,
        exact_up_to: int = EXACT_UP_TO,
        most_pairs: float = MOST_PAIRS,
        frequency: float = 0.0,
    ) -> None:
        self.sample, self.metric = sample, metric
        self.groups = make_groups(sample, sample.spread, exact_up_to, most_pairs)
        self.parts = [(group, batch) for group in self.groups for batch in group.batches]
        self.knots = Knots(1e-3 * sample.spacing / sample.extent, 1.5 if metric is None else 12.0, frequency)
        self._known = [
            sample.known_covariances(batch.places).ravel() / sample.spread**2
            for _, batch in (self.parts if sample.kernel else [])
        ]
        if metric is None:
            self._stencils = list(parallel_map(self._stencil, [batch for _, batch in self.parts]))
        else:
            blocks = (required(sample.points)[batch.places] / sample.extent for _, batch in self.parts)
            self._terms = [metric.terms(block[:, :, None] - block[:, None]) for block in blocks]

    def _stencil(self, batch: Batch) -> csr_matrix:
        return self.knots.stencil(squared_distances(self.sample, batch) / self.sample.extent**2)

    def total(self, per_value: Array) -> float:
        """The sum of an (n, replicates) array over the values that this likelihood covers."""
        cells = (np.ix_(batch.places[:, batch.given :].ravel(), group.columns) for group, batch in self.parts)
        return float(sum(per_value[own].sum() for own in cells))

    def evaluate(self, curve: Array, nugget: float, extras: Array = _NONE) -> "Evaluation":
        """Raises LinAlgError where the curve is not positive definite.

        `extras` holds the metric's parameters or, without a metric, may hold a log factor on the sample's kernel.
        """

        def factor(index: int) -> _Part:
            group, batch = self.parts[index]
            turning = None
            if self.metric is None:
                stencil = self._stencils[index]
            else:
                weights, derivatives = self.metric.weights(extras)
                squared = weights @ self._terms[index]
                stencil = self.knots.stencil(squared)
                turning = derivatives @ self._terms[index] * ((stencil @ slope) / (2 * squared + 1e-300))
            covariances = stencil @ curve
            if self._known and self.metric is None and len(extras):
                turning = np.exp(extras[0]) * self._known[index][None]
                covariances += turning[0]
            elif self._known:
                covariances += self._known[index]
            blocks, size = batch.places.shape
            noise = group.noise[batch.places] + (nugget + NUGGET_FLOOR * curve[0])
            whitening = whiten(covariances.reshape(blocks, size, size), noise)
            return _Part(group, batch, whitening, stencil, turning)

        slope = self.knots.slope(curve)
        return Evaluation(self.groups, list(parallel_map(factor, range(len(self.parts)))))


def squared_distances(sample: Sample, batch: Batch) -> Array:
    if sample.points is None:
        return np.array([sample.distances(places, places) for places in batch.places]) ** 2
    return np.array([cdist(points, points, "sqeuclidean") for points in sample.points[batch.places]])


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
class _Part:
    group: Group
    batch: Batch
    whitening: Array
    stencil: csr_matrix
    #: Derivatives of the covariances with respect to the extras, (extras, pairs).
    turning: Array | None
    solved: tuple[Array, Array] | None = None
    #: Each block's sum of squared standardised errors.
    misfits: Array | None = None


class Evaluation:
    """The likelihood at one curve. Derivatives are computed only when asked for."""

    def __init__(self, groups: list[Group], parts: list[_Part]) -> None:
        self._parts = parts
        pieces: dict[Group, list[tuple[Array, float]]] = {group: [] for group in groups}
        for part in parts:
            pieces[part.group].append(whitened_rows(part.group, part.batch, part.whitening))
        self.trends = {group: TrendFit(group, pieces[group]) for group in groups}
        self.value = float(sum(trend.restricted for trend in self.trends.values()))
        self.misfit = sum(trend.misfit for trend in self.trends.values())
        self.freedom = sum(trend.freedom for trend in self.trends.values())

    @property
    def profiled(self) -> tuple[float, float]:
        """The factor on the whole covariance that fits best, and the likelihood with it."""
        factor = max(self.misfit / self.freedom, 1e-12)
        return factor, self.value + 0.5 * (self.misfit - self.freedom * (1 + np.log(factor)))

    def _solved(self, part: _Part) -> tuple[Array, Array]:
        """K^-1 [residuals, scaled design], split into the block's own share and that of its conditioning places."""
        part.solved = part.solved or self._solve(part)
        return part.solved

    def _solve(self, part: _Part) -> tuple[Array, Array]:
        group, trend, given = part.group, self.trends[part.group], part.batch.given
        design = group.design[part.batch.places]
        residuals = group.values[part.batch.places] - design @ trend.coefficients
        white = part.whitening @ np.concatenate(
            [residuals, design @ trend.inverse_root * group.replicates**0.5], axis=2
        )
        part.misfits = (white[:, given:] ** 2).sum(axis=(1, 2))
        back = part.whitening.transpose(0, 2, 1)
        return back[:, :, given:] @ white[:, given:], back[:, :, :given] @ white[:, :given]

    @cached_property
    def gradient(self) -> tuple[Array, float, Array]:
        """With respect to the curve at each knot, the nugget, and the extras."""

        def of_part(part: _Part) -> Array:
            own, given = self._solved(part)
            rows = part.whitening[:, part.batch.given :]
            # Every derivative is this matrix summed against a symmetric one, so it need not be symmetric itself.
            matrix = own @ (own + 2 * given).transpose(0, 2, 1)
            matrix -= part.group.replicates * (rows.transpose(0, 2, 1) @ rows)
            turning = np.empty(0) if part.turning is None else part.turning @ matrix.ravel()
            return np.r_[part.stencil.T @ matrix.ravel(), np.trace(matrix, axis1=1, axis2=2).sum(), turning] / 2

        total = np.sum(list(parallel_map(of_part, self._parts)), axis=0)
        knots = self._parts[0].stencil.shape[1]
        total[0] += NUGGET_FLOOR * total[knots]
        return total[:knots], float(total[knots]), total[knots + 1 :]

    def information(self, jacobian: Array) -> Array:
        """Average information (Gilmour et al. 1995) for the curve's parameters, the nugget and the extras.

        `jacobian` (knots, parameters) holds the curve's derivatives.
        """
        jacobian = np.ascontiguousarray(jacobian)
        # It only steers the steps and weighs the penalties, so among many blocks a share of each batch will do.
        stride = int(np.clip(sum(len(part.whitening) for part in self._parts) // _ENOUGH_BLOCKS, 1, _WIDEST_STRIDE))

        def of_part(part: _Part) -> Array:
            replicates = part.group.values.shape[1]
            both, (chosen, stands_for) = self._solved(part), _informative(part, stride)
            own, given = (solved[chosen, :, :replicates] * np.sqrt(stands_for)[:, None, None] for solved in both)
            # A conditional density informs through its variance (own) and through its mean (given).
            vectors = np.concatenate([own / np.sqrt(2), given] if part.batch.given else [own / np.sqrt(2)], axis=2)
            moved = _derivatives_times(part, jacobian, vectors, chosen)
            blocks, size, _, parameters = moved.shape
            rows = part.whitening[chosen, part.batch.given :]
            white = rows @ moved.reshape(blocks, size, -1)
            if not part.batch.given:
                basis = np.linalg.qr(rows[0] @ part.group.design[part.batch.places[0]])[0]
                white -= basis @ (basis.T @ white[0])
            white = white.reshape(-1, parameters)
            return white.T @ white

        return np.sum(list(parallel_map(of_part, self._parts)), axis=0)


def _informative(part: _Part, stride: int) -> tuple[Array, Array]:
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


def _derivatives_times(part: _Part, jacobian: Array, vectors: Array, chosen: Array) -> Array:
    """Each derivative of the `chosen` blocks' matrices times `vectors`: (blocks, size, vectors, parameters)."""
    size, pairs = vectors.shape[1], zip(chosen.tolist(), vectors, strict=True)
    moved = np.array([matrices_times(part.stencil, block, jacobian, own) for block, own in pairs])
    columns = [moved, vectors[..., None]]
    if part.turning is not None:
        columns.append(np.moveaxis(part.turning.reshape(len(part.turning), -1, size, size)[:, chosen] @ vectors, 0, -1))
    return np.concatenate(columns, axis=3)
