"""What estimators ask of the data, so that each is written once for scattered places and rasters."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...support import feedback
from ...support.arrays import Array
from .bins import Bins
from .estimate import LagEstimate
from .options import LagOptions

#: Of the two values a and b of a pair: (a - b)^2, a * b, |a - b|^(1/2).
Term = Literal["square", "product", "root"]


@dataclass(frozen=True, eq=False)
class LagSums:
    """For each lag: the number of pairs, the sum of their distances and the sum of a term."""

    pairs: Array
    distances: Array
    terms: Array

    @property
    def lags(self) -> Array:
        return ratio(self.distances, self.pairs)

    @property
    def means(self) -> Array:
        return ratio(self.terms, self.pairs)

    def estimate(self, values: Array, kind: str, options: LagOptions, variance: float) -> LagEstimate:
        return LagEstimate(self.lags, values, np.rint(self.pairs).astype(np.int64), kind, options.estimator, variance)


class Source(ABC):
    """Residuals at known places, with replicates along the last axis and NaN where missing."""

    residuals: Array
    dimension: int
    #: The largest distance, and a typical distance between neighbours.
    extent: float
    spacing: float

    @property
    def variance(self) -> float:
        return float(np.nanmean(self.residuals**2))

    @abstractmethod
    def mean_nearest(self) -> float:
        """The mean distance from a place to the nearest other one."""

    @abstractmethod
    def sums(self, bins: Bins, term: Term) -> LagSums:
        """Sums over all the pairs of each lag."""

    @abstractmethod
    def separations(self, bins: Bins) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield (east, north, pairs, sum of squared differences) for the separations in any lag, a batch at a time."""

    @abstractmethod
    def members(self, bins: Bins, values: Array, shares: Array, pairs: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield (lag, tails, heads): `values` at both ends of a seeded random share of each lag's `pairs`.

        `values` is shaped like the residuals. The head lies along the direction, or else east or due north.
        """


def ratio(numerators: Array, denominators: Array) -> Array:
    """The quotient, or NaN where there is nothing to divide by."""
    return numerators / np.where(denominators > 0, denominators, np.nan)


def sampled_shares(pairs: Array, options: LagOptions) -> Array:
    """The share of each lag's pairs to draw so as to stay near `max_pairs`."""
    crowded = int((pairs > options.max_pairs).sum())
    if crowded:
        feedback.note(
            f"In {feedback.counted(crowded, 'lag')}, {options.estimator} used a fixed random sample of about "
            f"{options.max_pairs:,} pairs. Raise max_pairs to use more."
        )
    return np.minimum(options.max_pairs / np.maximum(pairs, 1), 1)
