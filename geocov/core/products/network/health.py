"""A row for each station: how complete and how sound its record is, and what it is worth to the map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...auto.covariates import Rasters
from ...auto.fit import Fit
from ...geometry.grid import Grid
from ...gp.distribution import Distribution
from ...qc import Screening
from ...qc.findings import STATION_REASONS, VALUE_REASONS
from ...support.arrays import Array
from ...support.feedback import counted, listed, note, progress
from .breaks import Change, Homogeneity, find_breaks
from .homogeneity import SHORTEST_SERIES
from .variance import MOST_FOR_LOSS, MeanVariance, map_domain


def station_health(fit: Fit, grid: Grid, rasters: Rasters, steps: Array) -> dict[str, Array]:
    """Columns with a value for each station, over these `steps`. `break_time` is the index of a step, or -1.

    Sizes are in the data's units, and `completeness` and `map_loss` in per cent. The map is that of the `grid`.
    """
    data, shape = fit.observations, fit.values.shape
    progress("Comparing each station with the others")
    predicted = fit.posterior.leave_one_out(gaps=bool(np.isnan(fit.values[~np.isnan(data.values)]).any()))
    expected = np.where(np.isnan(fit.training.constants), predicted.mean, fit.training.constants)
    lone = Screening(tuple(one for one in fit.screening.suspects if one.reason in VALUE_REASONS))
    # One typo would otherwise pass for a bias, and so would a detection limit.
    unknown = lone.dropped(shape) | (False if data.censoring is None else data.censoring != 0)
    errors = np.where(unknown, np.nan, data.values - expected)[:, steps]
    seen = ~np.isnan(data.values[:, steps])
    homogeneity = find_breaks(fit, steps)
    breaks = [[one for one in own if one.first is not None] for own in homogeneity.changes]
    largest = [max(own, key=lambda one: abs(one.size), default=Change(-1, np.nan, 0.0)) for own in breaks]
    if len(steps) > 1 and (short := int((~homogeneity.tested).sum())):
        note(f"Left {counted(short, 'station')} untested for breaks: that takes {SHORTEST_SERIES} values to compare.")
    if len(data) > MOST_FOR_LOSS:
        note(f"map_loss is left empty for more than {MOST_FOR_LOSS:,} stations. Check a part of them, with --select.")
    progress("Measuring what each station adds")
    variance = MeanVariance(fit, map_domain(fit.data, grid, None, rasters, steps), rasters, steps)
    return {
        "count": seen.sum(axis=1),
        "completeness": 100 * seen.mean(axis=1),
        "bias": _row_means(errors),
        "rmse": np.sqrt(_row_means(errors**2)),
        "suspect_values": (fit.screening.named(shape)[:, steps] & seen).sum(axis=1),
        "breaks": np.array([len(own) for own in breaks]),
        "break_time": np.array([one.first for one in largest]),
        "break_size": _in_data_units(np.array([one.size for one in largest]), homogeneity, predicted, steps),
        "drift": _in_data_units(homogeneity.slopes, homogeneity, predicted, steps),
        "map_loss": 100 * variance.losses(),
        "findings": _findings(fit, homogeneity.changes, steps),
    }


def describe_health(stations: Sequence[str], findings: Sequence[str]) -> str:
    """The stations with each finding, by name."""
    named: dict[str, list[str]] = {}
    for station, own in zip(stations, findings, strict=True):
        for finding in filter(None, own.split(", ")):
            named.setdefault(finding, []).append(station)
    lines = [f"- {finding}, at {len(names):,}: {listed(names)}" for finding, names in sorted(named.items())]
    flagged = sum(map(bool, findings))
    return "\n".join([f"Findings at {flagged:,} of {counted(len(stations), 'station')}", *lines])


def _findings(fit: Fit, changes: list[list[Change]], steps: Array) -> Array:
    found = [{"drift" if one.first is None else "break" for one in own} for own in changes]
    for suspect in fit.screening.suspects:
        is_whole = suspect.reason in STATION_REASONS or len(fit.data.all_steps) == 1
        if is_whole and ((steps >= suspect.first) & (steps <= suspect.last)).any():
            found[suspect.row].add(suspect.reason)
    return np.array([", ".join(sorted(own)) for own in found], dtype=object)


def _in_data_units(sizes: Array, homogeneity: Homogeneity, predicted: Distribution, steps: Array) -> Array:
    """What a change of each station's transformed values does to their mean."""
    shifts = sizes[:, None] * homogeneity.loadings
    lower, upper = (replace(predicted, location=predicted.location + side * shifts) for side in (-0.5, 0.5))
    return _row_means(np.where(np.isnan(predicted.constants), upper.mean - lower.mean, 0 * shifts)[:, steps])


def _row_means(table: Array) -> Array:
    count = (~np.isnan(table)).sum(axis=1)
    return np.where(count > 0, np.nansum(table, axis=1) / np.maximum(count, 1), np.nan)
