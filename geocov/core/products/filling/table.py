"""The filled record, and predictions that agree with it at the stations' own places."""

from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr, ndtri

from ...auto.covariates import Rasters
from ...auto.fit import Fit
from ...data.aggregating import estimate_errors
from ...data.observations import Observations
from ...gp.distribution import Distribution
from ...gp.likelihoods import truncated_quantile
from ...gp.sites import Sites
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import counted, note, progress
from ...support.narrowing import required
from ...support.parallel import parallel_map, single_threaded_blas
from .baseline import Baseline
from .clock import Clock
from .neighbours import Neighbours
from .regression import StationRegression

#: A point this many metres from a station, or a thousandth of the way to the next if that is less, is on it.
_ON_A_STATION = 5.0


class Gaps:
    """The gaps in a fit's records. Each station's are worked out when they are first asked for."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self._missing = fit, np.isnan(fit.values)
        self._found: dict[int, Array] = {}

    def latent(self, station: int) -> Array:
        """The mean and variance, as (2, steps). NaN where there is a value, or nothing to add to the model."""
        if station not in self._found:
            found, missing = np.full((2, self._missing.shape[1]), np.nan), self._missing[station]
            with single_threaded_blas():
                if (gaps := np.flatnonzero(missing & ~np.isnan(self._baseline.mean[station]))).size:
                    found[:, gaps] = self._among_others.predict(station, gaps)
                if (gaps := np.flatnonzero(self._missing.all(axis=0))).size:
                    found[:, gaps] = self._alone.predict(station, gaps)
            self._found[station] = found
        return self._found[station]

    @cached_property
    def _clock(self) -> Clock:
        return Clock.of(required(self.fit.observations.steps))

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline.from_others(self.fit)

    @cached_property
    def _among_others(self) -> StationRegression:
        model, points = self.fit.model, self.fit.posterior.terms[-1].places
        neighbours = Neighbours(
            self._baseline, points, model.terms[-1].covariance.covariogram, model.transform.thresholds
        )
        return StationRegression(self._baseline, self._clock, neighbours)

    @cached_property
    def _alone(self) -> StationRegression:
        return StationRegression(self._baseline.from_climate(), self._clock)


def fill_records(fit: Fit, records: Observations | None = None, rasters: Rasters | None = None) -> dict[str, Array]:
    """prediction, std, lower, upper and filled, each (stations, steps). A measured value stays, with a std of zero.

    A censored value is filled with what is expected beyond its limit.
    A total that was scaled up stays too, but has its error and counts as filled.
    The stations are the model's, or those of the `records` that it was given. With these, stations that share a place
    keep their own values, and so do those that the model left out. `rasters` supply the covariates that they lack.
    """
    if fit.values.shape[1] < 2:
        raise GeocovError(
            "Filling gaps in stations' records needs several time steps. Name the time column with --time. "
            "For a value at places without one, use interpolate with --at."
        )
    sites, values = (fit.data.stations, fit.values) if records is None else _as_given(fit, records, rasters)
    missing = np.isnan(values)
    result = {"prediction": values.copy(), "std": 0 * np.abs(values), "lower": values.copy(), "upper": values.copy()}
    given = fit.observations if records is None else records
    errors, censored = estimate_errors(given) * ~missing, given.is_censored & ~missing & sites.usable[:, None]
    _mark_estimates(result, errors, fit)
    if given.censoring is not None and censored.any():
        for name, column in _beyond_limits(fit, sites, values, given.censoring * censored).items():
            result[name][censored] = column
    rows, steps = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
    if not rows.size and censored.any():
        return result | {"filled": censored | (errors > 0)}
    if not rows.size:
        note("The records have no gaps, so they come back unchanged. If a number marks them, name it with --nodata.")
        return result | {"filled": errors > 0}
    if empty := int(np.isnan(fit.values).all(axis=0).sum()):
        note(f"Filled {counted(empty, 'step')} without any data from each station's own record alone.")
    found, cells = _refined(Gaps(fit), sites.take(rows), steps).summarise(), np.ix_(rows, steps)
    for name, table in result.items():
        table[cells] = np.where(missing[cells], found[name], table[cells])
    left = np.isnan(result["prediction"])
    if count := int(left.any(axis=1).sum()):
        note(f"Gaps remain at {counted(count, 'station')} that the fit left out.")
    return result | {"filled": (missing & ~left) | censored | (errors > 0)}


def _beyond_limits(fit: Fit, sites: Sites, limits: Array, censoring: Array) -> dict[str, Array]:
    """For each censored value in turn: what the other stations predict, truncated at its limit."""
    predicted, stations = fit.posterior.predict(sites, fit.data.all_steps), _stations_under(fit, sites)
    left_out, cut = fit.posterior.leave_one_out().take(stations), censoring != 0
    known = (stations >= 0)[:, None] & np.isfinite(left_out.location)
    mean = np.where(known, left_out.location, predicted.location)[cut]
    variance = np.where(known, left_out.variance, predicted.variance)[cut]
    z, sides = fit.model.likelihood.latent(limits[cut], censoring[cut])

    def quantile(level: float) -> Array:
        return fit.model.transform.inverse(truncated_quantile(level, z, sides, mean, variance))

    draws = np.array([quantile(level) for level in (np.arange(50) + 0.5) / 50])
    return {"prediction": draws.mean(0), "std": draws.std(0), "lower": quantile(0.025), "upper": quantile(0.975)}


def predict_at(gaps: Gaps, sites: Sites, steps: Array) -> Distribution:
    """As on the map, but a station's own place gets what `fill_records` gives for the steps that it lacks."""
    fit = gaps.fit
    if not fit.model.errors_persist or fit.values.shape[1] < 2 or fit.observations.footprint is not None:
        return fit.posterior.predict(sites, steps)
    return _refined(gaps, sites, steps)


def summary_at(
    gaps: Gaps, sites: Sites, steps: Array, threshold: float | None = None, quantile: float | None = None
) -> dict[str, Array]:
    """The statistics of `predict_at`. As on the map, a step without data has none."""
    fit, result = gaps.fit, predict_at(gaps, sites, steps).summarise(threshold, quantile)
    if fit.posterior.exact and (errors := estimate_errors(fit.observations)[:, steps]).any():
        stations = _stations_under(fit, sites)
        taken_as_exact = (stations >= 0)[:, None] & (result["std"] == 0)
        _mark_estimates(result, errors[stations] * taken_as_exact, fit, threshold, quantile)
    is_empty = np.isnan(fit.values[:, steps]).all(axis=0)
    return {name: np.where(is_empty, np.nan, table) for name, table in result.items()}


def _mark_estimates(
    result: dict[str, Array], errors: Array, fit: Fit, threshold: float | None = None, quantile: float | None = None
) -> None:
    """Give the values that have `errors` a normal distribution, in place."""
    cells, low = errors > 0, fit.data.variable.low
    value, error = result["prediction"][cells], errors[cells]
    result["std"][cells] = error
    for name, level in (("lower", 0.025), ("upper", 0.975), ("quantile", quantile)):
        if level is not None:
            result[name][cells] = np.maximum(value + ndtri(level) * error, -np.inf if low is None else low)
    if threshold is not None:
        result["exceedance"][cells] = ndtr((value - threshold) / error)


def _as_given(fit: Fit, records: Observations, rasters: Rasters | None) -> tuple[Sites, Array]:
    """The records' sites, and their values less those that the model dropped."""
    sites = fit.data.locate(records.x, records.y, records.crs, records.covariates, rasters, shore=True)
    values, stations = np.where(np.isfinite(records.values), records.values, np.nan), _stations_under(fit, sites)
    rows = np.flatnonzero(stations >= 0)
    values[rows] = np.where(np.isnan(fit.values[stations[rows]]), np.nan, values[rows])
    return sites, values


def _stations_under(fit: Fit, sites: Sites) -> Array:
    """The station that each site lies on, or -1."""
    found, usable = np.full(len(sites), -1), sites.usable
    distance, stations = cKDTree(fit.data.stations.points).query(sites.points[usable], 2)
    found[usable] = np.where(distance[:, 0] <= np.minimum(_ON_A_STATION, 1e-3 * distance[:, 1]), stations[:, 0], -1)
    return found


def _refined(gaps: Gaps, sites: Sites, steps: Array) -> Distribution:
    predicted, stations = gaps.fit.posterior.predict(sites, steps), _stations_under(gaps.fit, sites)
    mean, variance, rows = predicted.location, predicted.variance, np.flatnonzero(stations >= 0)
    rows = rows[np.isnan(gaps.fit.values[np.ix_(stations[rows], steps)]).any(axis=1)]
    # The first station learns what all share.
    wanted = stations[rows].tolist()
    found = chain(map(gaps.latent, wanted[:1]), parallel_map(gaps.latent, wanted[1:], lazily=True))
    for done, (row, latent) in enumerate(zip(rows, found, strict=True)):
        progress("Filling the gaps", done / len(rows))
        own = latent[:, steps]
        mean[row], variance[row] = np.where(np.isnan(own), [mean[row], variance[row]], own)
    return predicted
