"""How a station departs from its baseline, as a Bayesian regression with errors that persist.

The terms are an offset, cycles, the baseline's own swings and the neighbours' contrasts. Each group of terms has a
prior centred on zero, whose variance is learned from the whole network by marginal likelihood (MacKay 1992). So a
short record, or a network without such departures, keeps the baseline.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array, spread_indices
from ...support.feedback import checkpoint
from ...support.parallel import parallel_map
from .autocorrelation import Autocorrelation
from .baseline import Baseline, evidence
from .clock import Clock
from .neighbours import Neighbours

#: The priors are learned from at most this many stations, and about this many values.
_SAMPLE, _SAMPLE_VALUES = 120, 200_000
_ROUNDS = 4
#: Errors beyond this many standard deviations pull no harder.
_HUBER = 3.0
#: The network's variance counts as this many values of each station's own.
_BORROWED = 10
#: Where groups of neighbours, by rank of distance, begin.
_RANKS = (1, 3, 8, 16)


@dataclass(eq=False)
class Record:
    """One station's regression, in units of the baseline's usual deviation `unit`. Arrays run over the steps."""

    departures: Array
    censoring: Array
    spread: Array
    terms: Array
    unit: float
    known: Array
    slopes: Array
    covariance: Array
    #: The residual variance, as a share of the baseline's.
    share: float = 1.0

    @property
    def deviation(self) -> Array:
        return self.spread * np.sqrt(self.share)

    def distances(self) -> Array:
        return (self.departures - self.terms @ self.slopes) / self.deviation

    def errors(self) -> Array:
        """Expected standardised residuals, NaN in gaps."""
        return np.clip(evidence(self.distances(), self.censoring)[0], -2 * _HUBER, 2 * _HUBER)

    def normal_equations(self, autocorrelation: Autocorrelation) -> tuple[Array, Array]:
        """Of a Newton step from the present slopes, with the errors whitened as a first-order autoregression."""
        score, information = evidence(self.distances()[self.known], self.censoring[self.known])
        pull = np.sqrt(_HUBER / np.maximum(np.abs(score), _HUBER))
        terms = self.terms[self.known] * (pull * np.sqrt(information) / self.deviation[self.known])[:, None]
        table = np.column_stack([terms, terms @ self.slopes + pull * score / np.sqrt(information)])
        if (ticks := autocorrelation.clock.ticks) is not None:
            carried = autocorrelation.correlation(np.diff(ticks[self.known]))[:, None]
            table[1:] = (table[1:] - carried * table[:-1]) / np.sqrt(1 - carried**2)
        products = table.T @ table
        return products[:-1, :-1], products[:-1, -1]

    def update(self, equations: tuple[Array, Array], prior: Array, usual_share: float) -> None:
        self.covariance = np.linalg.inv(equations[0] + np.diag(1 / prior))
        self.slopes = self.covariance @ equations[1]
        # The censored likelihood's equation for the variance, as a fixed point.
        errors, distances = self.errors()[self.known], self.distances()[self.known]
        exact, pushes = self.censoring[self.known] == 0, errors * distances
        squares = (errors[exact] ** 2).sum() + np.maximum(pushes[~exact], 0).sum()
        count = exact.sum() + np.maximum(-pushes[~exact], 0).sum() - (self.covariance * equations[0]).sum()
        self.share = float((self.share * squares + _BORROWED * usual_share) / (max(count, 0) + _BORROWED))


class StationRegression:
    def __init__(self, baseline: Baseline, clock: Clock, neighbours: Neighbours | None = None) -> None:
        self.baseline, self._clock, self._neighbours = baseline, clock, neighbours
        counts = np.isfinite(baseline.values - baseline.mean).sum(axis=1)
        stations = np.flatnonzero(counts >= min(3, counts.max()))
        stations = stations[spread_indices(len(stations), min(_SAMPLE, 8 + _SAMPLE_VALUES // baseline.mean.shape[1]))]
        records, groups = list(parallel_map(self._record, stations.tolist())), self._terms(stations[0])[1]
        #: As they were before any update. Their terms are dear.
        self._sampled = {station: replace(one) for station, one in zip(stations.tolist(), records, strict=True)}
        self._prior, self._share = 0.1 / np.bincount(groups)[groups], 1.0
        self._autocorrelation = Autocorrelation.of(np.zeros((1, baseline.mean.shape[1])), clock)
        for _ in range(_ROUNDS):
            checkpoint()
            equations = list(parallel_map(lambda record: record.normal_equations(self._autocorrelation), records))
            information, scores = map(np.array, zip(*equations, strict=True))
            self._prior = _learn_prior(information, scores, groups, self._prior)
            for record, own in zip(records, equations, strict=True):
                record.update(own, self._prior, self._share)
            self._share = float(np.mean([record.share for record in records]))
            self._autocorrelation = Autocorrelation.of(np.array([record.errors() for record in records]), clock)

    def predict(self, station: int, wanted: Array) -> tuple[Array, Array]:
        """The latent mean and variance in these gaps of a station, which must have a baseline."""
        record = self._sampled.pop(station, None) or self._record(station)
        for _ in range(_ROUNDS):
            record.update(record.normal_equations(self._autocorrelation), self._prior, self._share)
        deviation, errors = record.deviation, record.errors()
        mean, variance, terms = record.terms @ record.slopes, deviation**2, record.terms.copy()
        standardised = terms / deviation[:, None]
        for steps, around, weights, left in self._autocorrelation.across_gaps(record.known, wanted):
            weights = deviation[steps, None] * weights
            mean[steps] += (weights @ errors[around, None])[..., 0]
            variance[steps] *= left
            # The errors around a gap already hold part of the slopes' error, so that part adds no variance.
            terms[steps] -= weights @ standardised[around]
        variance = variance[wanted] + ((terms[wanted] @ record.covariance) * terms[wanted]).sum(axis=1)
        return self.baseline.mean[station, wanted] + record.unit * mean[wanted], record.unit**2 * variance

    def _record(self, station: int) -> Record:
        baseline, ticks, terms = self.baseline, self._clock.ticks, self._terms(station)[0]
        unit = float(np.sqrt(np.nanmean(baseline.variance[station])))
        departures = (baseline.values[station] - baseline.mean[station]) / unit
        known = np.flatnonzero(~np.isnan(departures))
        known = known if ticks is None else known[np.argsort(ticks[known])]
        spread, slopes = np.sqrt(baseline.variance[station]) / unit, np.zeros(terms.shape[1])
        return Record(departures, baseline.censoring[station], spread, terms, unit, known, slopes, np.diag(slopes))

    def _terms(self, station: int) -> tuple[Array, Array]:
        """(steps, terms) of about unit size, and the group of each term."""
        mean, ticks = self.baseline.mean[station], self._clock.ticks
        groups = [np.ones((len(mean), 1)), *self._clock.cycles]
        if self._neighbours is not None:
            groups.append(_unit_sized((mean - np.nanmean(mean))[:, None]))
            if ticks is not None:
                groups.append(_unit_sized(_changes(mean, ticks)))
            contrasts = _unit_sized(self._neighbours.contrasts(station))
            groups += [part for part in np.split(contrasts, _RANKS, axis=1) if part.size]
        return np.hstack(groups), np.repeat(np.arange(len(groups)), [group.shape[1] for group in groups])


def _changes(mean: Array, ticks: Array) -> Array:
    """The baseline's change to the step before and after: a station may lead or lag, or be read at another hour."""
    order, changes = np.argsort(ticks), np.zeros((len(mean), 2))
    rise = np.where(np.diff(ticks[order]) == 1, np.diff(mean[order]), 0)
    changes[order[1:], 0], changes[order[:-1], 1] = -rise, rise
    return changes


def _unit_sized(terms: Array) -> Array:
    """A term that is only rounding error stays small."""
    terms = np.nan_to_num(terms)
    sizes = np.sqrt((terms**2).sum(axis=0) / np.maximum((terms != 0).sum(axis=0), 1))
    return terms / np.maximum(sizes, 0.1 * np.median(sizes) or 1e-12)


def _learn_prior(information: Array, scores: Array, groups: Array, prior: Array) -> Array:
    """Each term's prior variance, shared within a group, from the stations' stacked normal equations."""
    for _ in range(8):
        covariance = np.linalg.inv(information + np.diag(1 / prior))
        squares = np.bincount(groups, (np.einsum("sij,sj->si", covariance, scores) ** 2).sum(axis=0))
        determined = np.bincount(groups, (1 - np.einsum("sii->si", covariance) / prior).sum(axis=0))
        prior = np.clip(squares / np.maximum(determined, 1e-9), 1e-6, 100)[groups]
    return prior
