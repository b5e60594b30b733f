"""The filled record, and predictions that agree with it at the stations' own places."""

from collections.abc import Collection
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import cKDTree

from ...data.observations import Observations
from ...model.covariates import Rasters
from ...model.fitted import FittedModel
from ...model.sites import Sites
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import counted, note, progress
from ...support.parallel import single_threaded_blas
from .baseline import Baseline
from .clock import Clock
from .habits import Habits
from .neighbours import Neighbours

#: A point this many metres from a station, or a thousandth of the way to the next if that is less, is on it.
_ON_A_STATION = 5.0


class _Gaps:
    """A model's gaps, each station's worked out when it is first asked for. It does not keep the model alive."""

    def __init__(self, model: FittedModel) -> None:
        data, component = model.observations, model.components[-1]
        assert data.steps is not None
        self._missing, self._clock = np.isnan(model.values), Clock.of(data.steps)
        self._baseline = Baseline.from_others(model)
        points = component.anisotropy.stretch(model.stations.points)
        self._neighbours = Neighbours(self._baseline, points, component.covariogram, model.transform.cuts)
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
    def _among_others(self) -> Habits:
        return Habits(self._baseline, self._clock, self._neighbours)

    @cached_property
    def _alone(self) -> Habits:
        return Habits(self._baseline.from_climate(), self._clock)


_GAPS: WeakKeyDictionary[FittedModel, _Gaps] = WeakKeyDictionary()


def fill_records(
    model: FittedModel, records: Observations | None = None, rasters: Rasters | None = None
) -> dict[str, Array]:
    """prediction, std, lower, upper and filled, each (stations, steps). A measured value stays, with a std of zero.

    The stations are the model's, or those of the `records` that it was given. With these, stations that share a place
    keep their own values, and so do those that the model left out. `rasters` supply the covariates that they lack.
    """
    if model.values.shape[1] < 2:
        raise GeocovError(
            "Filling gaps in stations' records needs several time steps. Name the time column with --time. "
            "For a value at places without one, use interpolate with --at."
        )
    sites, values = (model.stations, model.values) if records is None else _as_given(model, records, rasters)
    missing = np.isnan(values)
    result = {"prediction": values.copy(), "std": 0 * np.abs(values), "lower": values.copy(), "upper": values.copy()}
    rows, steps = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
    if not rows.size:
        note("The records have no gaps, so they come back unchanged. If a number marks them, name it with --nodata.")
        return result | {"filled": missing}
    if empty := int(np.isnan(model.values).all(axis=0).sum()):
        note(f"Filled {counted(empty, 'step')} without any data from each station's own record alone.")
    found, cells = _refined(model, sites.take(rows), steps), np.ix_(rows, steps)
    for name, table in result.items():
        table[cells] = np.where(missing[cells], found[name], table[cells])
    left = np.isnan(result["prediction"])
    if count := int(left.any(axis=1).sum()):
        note(f"Gaps remain at {counted(count, 'station')} that the fit left out.")
    return result | {"filled": missing & ~left}


def predict_at(
    model: FittedModel,
    sites: Sites,
    steps: Array,
    threshold: float | None = None,
    quantile: float | None = None,
    variables: Collection[str] | None = None,
) -> dict[str, Array]:
    """`model.predict`, but a station's own place gets what `fill_records` gives for the steps that it lacks."""
    if model.format == 1 or model.values.shape[1] < 2 or model.observations.footprint is not None:
        return model.predict(sites, steps, threshold, quantile, variables)
    return _refined(model, sites, steps, threshold, quantile, variables)


def _as_given(model: FittedModel, records: Observations, rasters: Rasters | None) -> tuple[Sites, Array]:
    """The records' sites, and their values less those that the model dropped."""
    sites = model.locate(records.x, records.y, records.crs, records.covariates, rasters)
    values, stations = np.where(np.isfinite(records.values), records.values, np.nan), _stations_under(model, sites)
    rows = np.flatnonzero(stations >= 0)
    values[rows] = np.where(np.isnan(model.values[stations[rows]]), np.nan, values[rows])
    return sites, values


def _stations_under(model: FittedModel, sites: Sites) -> Array:
    """The station that each site lies on, or -1."""
    found, usable = np.full(len(sites), -1), sites.usable
    distance, stations = cKDTree(model.stations.points).query(sites.points[usable], 2)
    found[usable] = np.where(distance[:, 0] <= np.minimum(_ON_A_STATION, 1e-3 * distance[:, 1]), stations[:, 0], -1)
    return found


def _refined(
    model: FittedModel,
    sites: Sites,
    steps: Array,
    threshold: float | None = None,
    quantile: float | None = None,
    variables: Collection[str] | None = None,
) -> dict[str, Array]:
    (mean, variance), stations = model.latent(sites, steps), _stations_under(model, sites)
    rows = np.flatnonzero(stations >= 0)
    rows = rows[np.isnan(model.values[np.ix_(stations[rows], steps)]).any(axis=1)]
    if rows.size and model not in _GAPS:
        _GAPS[model] = _Gaps(model)
    for done, row in enumerate(rows):
        progress("Filling the gaps", done / len(rows))
        own = _GAPS[model].latent(int(stations[row]))[:, steps]
        mean[row], variance[row] = np.where(np.isnan(own), [mean[row], variance[row]], own)
    return model.summarise(mean, variance, steps, threshold, quantile, variables)
