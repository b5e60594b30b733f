"""What is expected at each station without its own record, on the model's latent scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from ...auto.fit import Fit
from ...support.arrays import Array


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each is (stations, steps). `values` are NaN in gaps, and `mean` and `variance` where nothing is expected.

    `censoring` is -1 or 1 where the latent value is only known to lie below or above `values`, as at a dry gauge.
    """

    values: Array
    censoring: Array
    mean: Array
    variance: Array

    @classmethod
    def from_others(cls, fit: Fit) -> "Baseline":
        """Suspect values teach nothing, about their own station or as a neighbour's."""
        values, censoring = fit.model.likelihood.latent(
            np.where(fit.screening.suspect(fit.values.shape), np.nan, fit.values), fit.training.censoring
        )
        predicted = fit.posterior.leave_one_out(gaps=True)
        mean, variance = predicted.location, predicted.variance
        usable = np.isfinite(mean + variance) & (variance > 0)
        mean, variance = (np.where(usable, table, np.nan) for table in (mean, variance))
        return cls(np.where(np.isfinite(values), values, np.nan), censoring, mean, variance)

    def from_climate(self) -> "Baseline":
        """Each station's own mean and variance: all that there is for a step in which no station reported."""
        seen = ~np.isnan(self.values)

        def average(table: Array, usual: float) -> Array:
            """The network counts as one more value, for the sake of stations that have next to none."""
            return (np.where(seen, table, 0).sum(axis=1, keepdims=True) + usual) / (seen.sum(axis=1, keepdims=True) + 1)

        centre, spread = float(np.nanmean(self.values)), float(np.nanvar(self.values)) or 1e-12
        mean, variance = np.full((len(seen), 1), centre), np.full((len(seen), 1), spread)
        for _ in range(40 if self.censoring.any() else 1):
            score, information = evidence((self.values - mean) / np.sqrt(variance), self.censoring)
            expected = mean + np.sqrt(variance) * score
            mean = average(expected, centre)
            variance = average((expected - mean) ** 2 + variance * (1 - information), spread)
        return replace(self, mean=np.broadcast_to(mean, seen.shape), variance=np.broadcast_to(variance, seen.shape))


def evidence(distances: Array, censoring: Array) -> tuple[Array, Array]:
    """The expected error, and the share of its variance that is removed, given a value this many deviations off."""
    score, information, bounded = distances.copy(), np.ones(distances.shape), censoring != 0
    inside = np.clip(-censoring[bounded] * distances[bounded], -30, 6)
    hazard = np.exp(-0.5 * inside**2 - log_ndtr(inside)) / np.sqrt(2 * np.pi)
    score[bounded], information[bounded] = censoring[bounded] * hazard, hazard * (hazard + inside)
    return score, information
