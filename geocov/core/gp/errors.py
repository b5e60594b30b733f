"""The distribution of a prediction's standardised error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from ..support.arrays import Array

_WIDEST_SCORE, _PIECES_PER_SCORE = 8, 64


@dataclass(frozen=True)
class ErrorDistribution:
    """e ~ sum_k weights[k] N(0, scales[k]^2), with unit variance. By default it is the standard normal.

    Like Student's t, a scale mixture has heavy tails. Unlike it, it has finite moments, in closed form, under every
    transform.
    """

    weights: tuple[float, ...] = (1.0,)
    scales: tuple[float, ...] = (1.0,)

    @classmethod
    def contaminated(cls, share: float, ratio: float) -> "ErrorDistribution":
        """This `share` of the errors is `ratio` times as large as the rest (Tukey 1960)."""
        usual = (1 - share + share * ratio**2) ** -0.5
        return cls((1 - share, share), (usual, usual * ratio))

    @property
    def is_normal(self) -> bool:
        return len(self.weights) == 1

    @property
    def components(self) -> Iterator[tuple[float, float]]:
        return zip(self.weights, self.scales, strict=True)

    def cdf(self, errors: Array | float) -> Array:
        return np.asarray(sum(weight * ndtr(errors / scale) for weight, scale in self.components))

    def log_cdf(self, errors: Array) -> Array:
        return logsumexp([np.log(weight) + log_ndtr(errors / scale) for weight, scale in self.components], axis=0)

    def log_pdf(self, errors: Array) -> Array:
        logs = [np.log(weight / scale) - (errors / scale) ** 2 / 2 for weight, scale in self.components]
        return logsumexp(logs, axis=0) - np.log(2 * np.pi) / 2

    @lru_cache(256)  # noqa: B019 (equal distributions share an entry, and they are a few numbers)
    def quantile(self, level: float) -> float:
        if self.is_normal or level == 0.5:
            return float(ndtri(level))
        tail = min(level, 1 - level)
        lower = brentq(lambda error: self.cdf(error) / tail - 1, 1.01 * max(self.scales) * ndtri(tail), 0)
        return float(lower if level < 0.5 else -lower)

    def from_normal(self, scores: Array) -> Array:
        """The errors at the same quantiles as these standard normal scores."""
        if self.is_normal:
            return scores
        errors, slopes = self._by_normal_score
        position = (scores + _WIDEST_SCORE) * _PIECES_PER_SCORE
        with np.errstate(invalid="ignore"):
            piece = np.clip(position.astype(np.intp), 0, len(slopes) - 1)
        return errors.take(piece) + slopes.take(piece) * (position - piece)

    @cached_property
    def _by_normal_score(self) -> tuple[Array, Array]:
        """At even steps of the score, so that a look-up needs no search: the errors, and their differences."""
        known = -np.sinh(np.linspace(4.5, 0, 2000))
        scores = np.linspace(-_WIDEST_SCORE, 0, _WIDEST_SCORE * _PIECES_PER_SCORE + 1)
        lower = np.interp(scores, ndtri_exp(self.log_cdf(known)), known)
        errors = np.r_[lower, -lower[-2::-1]]
        return errors, np.diff(errors)
