"""Factors on the kriging variance that follow the leave-one-out errors, by place and by step."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array, slices
from ..support.parallel import parallel_map
from .errors import ErrorDistribution


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """(sum_i w_i q_i + prior) / (sum_i w_i + prior - 1), the mean of an inverse-gamma posterior.

    q_i are the stations' mean `squared_errors`, and w_i = (1 - (d_i / d)^2)^2, where d is the distance to the last of
    the `neighbours`. So the factor is continuous as neighbours change.
    """

    points: Array
    squared_errors: Array
    neighbours: int
    prior: float

    def at(self, targets: Array) -> Array:
        return self._smoothed(targets, skip=0)

    def left_out(self) -> Array:
        """At each station, without its own error."""
        return self._smoothed(self.points, skip=1)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)

    def _smoothed(self, targets: Array, skip: int) -> Array:
        ranks = list(range(1 + skip, min(self.neighbours + skip, len(self.points)) + 1))
        factor = np.empty(len(targets))

        def fill(part: slice) -> None:
            distances, nearest = self._tree.query(targets[part], k=ranks)
            weights = (1 - (distances / distances[:, -1:]) ** 2) ** 2
            total = (weights * self.squared_errors[nearest]).sum(axis=1) + self.prior
            factor[part] = total / (weights.sum(axis=1) + self.prior - 1)

        list(parallel_map(fill, slices(len(targets), 4000)))
        return factor


@dataclass(frozen=True, eq=False)
class StepVariance:
    """`factors` = (sum_i min(q_i, cap) + prior) / (count + prior), over each step's squared errors q_i."""

    factors: Array
    prior: float
    cap: float

    @classmethod
    def of(cls, squared: Array, prior: float, cap: float) -> "StepVariance":
        totals = np.nansum(np.minimum(squared, cap), axis=0)
        return cls((totals + prior) / ((~np.isnan(squared)).sum(axis=0) + prior), prior, cap)

    def left_out(self, squared: Array) -> Array:
        """For each value, its step's factor without its own squared error."""
        count = (~np.isnan(squared)).sum(axis=0) + self.prior
        without = np.maximum(self.factors * count - np.minimum(squared, self.cap), self.prior) / (count - 1)
        return np.where(np.isnan(squared), self.factors, without)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What held-out errors say about the size and shape of a prediction's error. By default, nothing."""

    local: LocalVariance | None = None
    steps: StepVariance | None = None
    errors: ErrorDistribution = field(default_factory=ErrorDistribution)

    def factor(self, points: Array, steps: Array) -> Array | float:
        by_place = 1.0 if self.local is None else self.local.at(points)[:, None]
        return by_place if self.steps is None else by_place * self.steps.factors[steps]

    def left_out_factor(self, squared: Array) -> Array | float:
        """At the stations, whose squared errors these are, without each one's own."""
        by_place = 1.0 if self.local is None else self.local.left_out()[:, None]
        return by_place if self.steps is None else by_place * self.steps.left_out(squared)

    def at_steps(self, steps: Array) -> "Calibration":
        return (
            self if self.steps is None else replace(self, steps=replace(self.steps, factors=self.steps.factors[steps]))
        )

    def take(self, rows: Array) -> "Calibration":
        if (local := self.local) is None:
            return self
        return replace(self, local=replace(local, points=local.points[rows], squared_errors=local.squared_errors[rows]))
