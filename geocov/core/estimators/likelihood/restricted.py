"""The restricted Gaussian likelihood of a curve given at knots."""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist

from ...support.arrays import Array
from ...support.narrowing import required
from ...support.parallel import parallel_map
from ..empirical.sample import Sample
from .blocks import Batch, make_groups
from .evaluation import NUGGET_FLOOR, BlockEvaluation, Evaluation, Part, whiten
from .knots import Knots
from .stacked import StackedEvaluation, stacks_of

EXACT_UP_TO = 800
MOST_PAIRS = 2_500_000
_NONE = np.empty(0)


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
        self._stacks = stacks_of(self.groups, len(sample))
        # The blocks of places among which covariances are computed.
        batches = [Batch(np.arange(len(sample))[None], 0)] if self._stacks else [batch for _, batch in self.parts]
        self._known = [
            sample.known_covariances(one.places).ravel() / sample.spread**2 for one in batches if sample.kernel
        ]
        if metric is None:
            self._stencils = list(parallel_map(self._stencil, batches))
        else:
            blocks = (required(sample.points)[batch.places] / sample.extent for batch in batches)
            self._terms = [metric.terms(block[:, :, None] - block[:, None]) for block in blocks]

    def _stencil(self, batch: Batch) -> csr_matrix:
        return self.knots.stencil(squared_distances(self.sample, batch) / self.sample.extent**2)

    def total(self, per_value: Array) -> float:
        """The sum of an (n, replicates) array over the values that this likelihood covers."""
        cells = (np.ix_(batch.places[:, batch.given :].ravel(), group.columns) for group, batch in self.parts)
        return float(sum(per_value[own].sum() for own in cells))

    def evaluate(self, curve: Array, nugget: float, extras: Array = _NONE) -> Evaluation:
        """Raises LinAlgError where the curve is not positive definite.

        `extras` holds the metric's parameters or, without a metric, may hold a log factor on the sample's kernel.
        """
        slope, nugget = self.knots.slope(curve), nugget + NUGGET_FLOOR * curve[0]
        if self._stacks:
            covariances, stencil, turning = self._covariances(0, curve, slope, extras)
            return StackedEvaluation(self._stacks, covariances.reshape(len(self.sample), -1), nugget, stencil, turning)

        def factor(index: int) -> Part:
            (group, batch), (covariances, stencil, turning) = (
                self.parts[index],
                self._covariances(index, curve, slope, extras),
            )
            blocks, size = batch.places.shape
            whitening = whiten(covariances.reshape(blocks, size, size), group.noise[batch.places] + nugget)
            return Part(group, batch, whitening, stencil, turning)

        return BlockEvaluation(self.groups, list(parallel_map(factor, range(len(self.parts)))))

    def _covariances(
        self, index: int, curve: Array, slope: Array, extras: Array
    ) -> tuple[Array, csr_matrix, Array | None]:
        """For the pairs of one batch: those, the stencil that gives them, and their derivatives in the extras."""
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
        return covariances, stencil, turning


def squared_distances(sample: Sample, batch: Batch) -> Array:
    if sample.points is None:
        return np.array([sample.distances(places, places) for places in batch.places]) ** 2
    return np.array([cdist(points, points, "sqeuclidean") for points in sample.points[batch.places]])
