"""From a point layer's rows to core's Observations, by the same rules as the command line."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pyproj import CRS

from ..core.arrays import Array
from ..core.crs import could_be_degrees, parse_crs
from ..core.errors import GeocovError
from ..core.feedback import checkpoint, counted, listed, note
from ..core.observations import Observations, Steps
from ..core.parsing import build_steps, mask_sentinels, parse_numbers
from ..io.stations import names
from .features import Points
from .request import Request

_MOST_CELLS = 250_000_000
_MARKS = {"point": ".", "comma": ",", None: None}


def nodata_codes(request: Request) -> list[float]:
    try:
        return [float(code) for code in re.split(r"[\s;]+|,\s+|,(?=-)", request["NODATA"] or "") if code]
    except ValueError:
        raise GeocovError(f"--nodata takes numbers separated by spaces, but is {request['NODATA']!r}.") from None


def to_observations(
    points: Points, value: str, time: str | None, label: str | None, covariates: Mapping[str, str], request: Request
) -> Observations:
    """`value`, `time` and `label` are fields, and `covariates` gives the field of each covariate that has one."""

    def numbers(field: str) -> Array:
        checkpoint()
        parsed = parse_numbers(points.columns[field], field, _MARKS[request["DECIMAL"]])
        return mask_sentinels(parsed, field, nodata_codes(request))

    name, units = names.split_units(value)
    labels = None
    if label is not None:
        labels = np.array(["" if cell is None else str(cell).strip() for cell in points.columns[label]], dtype=object)
    rows = Observations(
        points.x,
        points.y,
        numbers(value)[:, None],
        _crs(points),
        name,
        covariates={covariate: numbers(field) for covariate, field in covariates.items()},
        labels=labels,
        attributes={"units": units} if units else {},
    )
    if time is not None:
        return _stacked(rows, *build_steps(points.columns[time], time))
    if _numbered(rows.x, rows.y).max() + 1 <= len(rows) / 2:
        note("Most places have several rows, which are averaged. If they are different times, set --time.")
    return rows


def chosen_steps(observations: Observations, wanted: str | None) -> Array:
    """The steps that a list such as "1990, 1991" names. Part of a date names every step within it."""
    steps = observations.steps
    if wanted is None:
        return np.arange(observations.values.shape[1])
    if steps is None:
        raise GeocovError("--steps needs data with times. Set --time, or clear it.")
    chosen = set()
    for text in [wanted] if wanted in steps.labels else re.split(r"\s*[,;]\s*", wanted.strip(" ,;")):
        within = (f"{text}-", f"{text}T", f"{text}:") if steps.kind == "datetime" else ()
        found = [index for index, label in enumerate(steps.labels) if label == text or label.startswith(within)]
        if not found:
            raise GeocovError(f"No step has {steps.name} {text}. Give --steps some of {listed(steps.labels, 12)}.")
        chosen.update(found)
    return np.array(sorted(chosen))


def _crs(points: Points) -> CRS | None:
    if points.crs:
        return parse_crs(points.crs)
    doubt = could_be_degrees(points.x, points.y).all()
    advice = " If they are longitudes and latitudes, set the layer's CRS and run again." if doubt else ""
    note(f"The points have no CRS, so their coordinates are taken as a plane in unknown units.{advice}")
    return None


def _numbered(first: Array, second: Array) -> Array:
    """A number for each distinct pair, in order of appearance."""
    _, earliest, inverse = np.unique(first + 1j * second, return_index=True, return_inverse=True)
    checkpoint()
    return np.argsort(np.argsort(earliest))[inverse]


def _stacked(rows: Observations, steps: Steps, index: Array) -> Observations:
    """One row for each place. Repeats of a step get rows of their own, which core merges with a note."""
    if not steps.labels:
        raise GeocovError(f"'{steps.name}' is empty in every row. Choose another --time.")
    if undated := int((index < 0).sum()):
        note(f"Dropped {counted(undated, 'row')} with no '{steps.name}'.")
        rows, index = rows.take(index >= 0), index[index >= 0]
    place = _numbered(rows.x, rows.y)
    visit = _numbered(place, index)
    order = np.argsort(visit, kind="stable")
    repeat = np.empty(len(rows), dtype=int)
    repeat[order] = np.arange(len(rows)) - np.searchsorted(visit[order], visit[order])
    station = _numbered(place, repeat)
    first = np.unique(station, return_index=True)[1]
    if len(first) * len(steps.labels) > _MOST_CELLS:
        raise GeocovError(
            f"{len(first):,} places at {len(steps.labels):,} times exceed the limit of {_MOST_CELLS:,} values. "
            "Round the times, select fewer rows, or clear --time."
        )
    values = np.full((len(first), len(steps.labels)), np.nan)
    values[station, index] = rows.values[:, 0]
    covariates = {name: _per_station(column, station, name) for name, column in rows.covariates.items()}
    return replace(rows.take(first), values=values, steps=steps, covariates=covariates)


def _per_station(column: Array, station: Array, name: str) -> Array:
    low, high = np.full((2, station.max() + 1), np.nan)
    np.fmin.at(low, station, column)
    np.fmax.at(high, station, column)
    if varying := int((high > low).sum()):
        note(f"'{name}' changes over time at {counted(varying, 'station')}, where its mean was used.")
    mean = np.bincount(station, np.nan_to_num(column)) / np.maximum(np.bincount(station, ~np.isnan(column)), 1)
    return np.where(high > low, mean, low)
