"""Breaks and drifts in the stations' leave-one-out residuals, each traced to the station that causes it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...auto.fit import Fit
from ...data.calendars import DAY
from ...gp.likelihoods import standardised_errors
from ...gp.posterior import Posterior
from ...qc import Screening
from ...support.arrays import Array
from ...support.feedback import progress
from ...support.parallel import single_threaded_blas
from .homogeneity import SHORTEST_SERIES, find_changes

YEAR = 365.2425 * DAY
#: The log Bayes factor from which a change is called.
EVIDENCE = float(np.log(10))
#: Stations are moved and instruments replaced more often than sensors drift.
_ODDS_OF_A_STEP = 3.0
_NEIGHBOURS, _MOST_ROUNDS = 12, 8


@dataclass(frozen=True)
class Change:
    """On the transformed scale: a step of `size` from the step `first` on or, with no `first`, a drift per year."""

    first: int | None
    size: float
    evidence: float

    def shape(self, years: Array) -> Array:
        return years - years.mean() if self.first is None else (years >= years[self.first]) * 1.0


@dataclass(frozen=True, eq=False)
class Homogeneity:
    """changes: for each station, those that are called.
    slopes: its drift per year beside its breaks, called or not; NaN if its record is too short. Steps without dates
        count as a year each.
    loadings: (stations, steps), what a change of size one adds to each transformed value.
    """

    changes: list[list[Change]]
    slopes: Array
    loadings: Array

    @property
    def tested(self) -> Array:
        return ~np.isnan(self.slopes)


def find_breaks(fit: Fit, steps: Array) -> Homogeneity:
    """Among these `steps`. A station's fault shows in its neighbours' residuals too, with the other sign.

    So each round calls only the changes that are the clearest among their neighbours, and takes them out of the data.
    """
    records = _Records(fit, steps)
    changes: list[list[Change]] = [[] for _ in records.z]
    slopes, pending = np.full(len(changes), np.nan), np.arange(len(changes))
    for done in range(_MOST_ROUNDS if len(steps) >= SHORTEST_SERIES else 0):
        found: dict[int, Change] = {}
        with single_threaded_blas():
            residuals = records.residuals(changes)
            for position, row in enumerate(pending.tolist()):
                progress("Looking for breaks", 1 - 0.5**done * (1 - 0.5 * position / len(pending)))
                if (likeliest := records.likeliest(row, residuals, changes[row])) is not None:
                    step, drift = likeliest
                    slopes[row] = next((one.size for one in changes[row] if one.first is None), drift.size)
                    change = drift if drift.evidence > step.evidence + np.log(_ODDS_OF_A_STEP) else step
                    found |= {row: change} if change.evidence > EVIDENCE else {}
        evidence = np.zeros(len(changes))
        evidence[list(found)] = [change.evidence for change in found.values()]
        rivals = evidence[records.neighbours].max(axis=1)
        np.maximum.at(rivals, records.neighbours, evidence[:, None])
        called = [row for row in found if evidence[row] >= rivals[row]]
        if not called:
            break
        for row in called:
            changes[row].append(found[row])
        pending = np.union1d(list(found), np.flatnonzero(np.isin(records.neighbours, called).any(axis=1)))
    return Homogeneity(changes, slopes, records.loadings)


@dataclass(frozen=True, eq=False)
class _Residuals:
    """errors: NaN where they say nothing. expected: from the other stations. mended: z without the changes so far."""

    errors: Array
    expected: Array
    mended: Array


class _Records:
    def __init__(self, fit: Fit, steps: Array) -> None:
        self._fit, data, points = fit, fit.observations, fit.data.stations.points
        stuck = Screening(tuple(one for one in fit.screening.suspects if one.reason == "stuck"))
        usable = np.isin(fit.data.all_steps, steps) & np.isnan(fit.training.constants) & ~stuck.named(data.values.shape)
        # What the screening dropped counts too: a large step late in a record looks like a run of outliers.
        values = np.where(usable, fit.model.transform.clipped(data.values), np.nan)
        self.z, self._censoring = fit.model.likelihood.latent(values, data.censoring)
        self.neighbours = cKDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))[1][:, 1:]
        stamps = None if data.steps is None else data.steps.stamps
        self.years = fit.data.all_steps * 1.0 if stamps is None else stamps / YEAR
        self._cycles = np.empty((len(self.years), 0)) if stamps is None else _harmonics(stamps)
        self._has_gaps = bool(np.isfinite(self.z[np.isnan(fit.values)]).any())
        self.loadings = np.ones(self.z.shape)
        if fit.data.variable.is_amount and fit.model.transform.power > 0:
            # A gauge errs by a factor, and under a power that is a shift in proportion to the amount.
            levels = np.maximum(np.nan_to_num(fit.posterior.kriged_left_out(self._has_gaps)[0]), 0)
            self.loadings = 0.5 + levels / np.median(levels[levels > 0]) if levels.any() else self.loadings

    def residuals(self, changes: list[list[Change]]) -> _Residuals:
        shifts = np.zeros(self.z.shape)
        for row, own in enumerate(changes):
            for change in own:
                shape = change.shape(self.years)
                shifts[row] += change.size * self.loadings[row] * (shape - shape[~np.isnan(self.z[row])].mean())
        posterior = _without(self._fit, shifts) if any(changes) else self._fit.posterior
        expected, variance = posterior.kriged_left_out(self._has_gaps)
        errors = standardised_errors(self.z, self._censoring, expected, variance)[0] * np.sqrt(variance)
        # A gauge that is dry when it should be tells nothing. The choice must not depend on its own reading.
        lower, upper = self._fit.model.transform.thresholds
        telling = np.isfinite(errors) & (expected > lower) & (expected < upper)
        return _Residuals(np.where(telling, errors / self.loadings, np.nan), expected, self.z - shifts)

    def likeliest(self, row: int, residuals: _Residuals, earlier: list[Change]) -> tuple[Change, Change] | None:
        """A further step, and a drift. None if the record is too short."""
        seen = np.flatnonzero(~np.isnan(residuals.errors[row]))
        seen = seen[np.argsort(self.years[seen], kind="stable")]
        if len(seen) < SHORTEST_SERIES:
            return None
        expected = residuals.expected[row, seen]
        # How the neighbours differ among themselves tells the kind of weather, such as an inversion or a sea breeze.
        others = residuals.mended[np.ix_(self.neighbours[row], seen)] - expected
        others = others[np.isfinite(others).mean(axis=1) > 0.8]
        others = np.where(np.isfinite(others), others, np.nanmedian(others, axis=1, keepdims=True))
        known = np.column_stack([np.empty((len(seen), 0)), *(change.shape(self.years)[seen] for change in earlier)])
        found = find_changes(
            residuals.errors[row, seen], self.years[seen], self._cycles[seen], np.vstack([expected, others]).T, known
        )
        step = Change(int(seen[found.first]), found.size, found.step_evidence)
        return step, Change(None, found.slope, found.drift_evidence)


def _without(fit: Fit, shifts: Array) -> Posterior:
    """The posterior with these shifts taken from the transformed values. They leave each station's mean as it is."""
    data, transform = fit.training, fit.model.transform
    if data.pseudo_values is not None:
        return fit.model.condition(replace(data, pseudo_values=data.pseudo_values - shifts), fit.posterior.solver)
    values = np.where(shifts != 0, transform.inverse(transform.forward(data.values) - shifts), data.values)
    return fit.model.condition(replace(data, values=values), fit.posterior.solver)


def _harmonics(seconds: Array) -> Array:
    """The first two of the year and of the day, where the steps are short enough to show them."""
    spacing = np.median(np.abs(np.diff(seconds))) if len(seconds) > 1 else np.inf
    waves = [
        (period / order, 1 / order) for period in (YEAR, DAY) for order in (1, 2) if period / order > 1.9 * spacing
    ]
    columns = [size * wave(2 * np.pi * seconds / period) for period, size in waves for wave in (np.sin, np.cos)]
    return np.column_stack([np.empty((len(seconds), 0)), *columns])
