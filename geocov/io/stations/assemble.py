"""From rows of a table to a matrix of stations by steps."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import GeocovError
from ...core.feedback import counted, note
from ...core.observations import Observations, Steps
from . import names
from .coordinates import Places
from .table import Table
from .times import combine

_MOST_CELLS = 250_000_000


def covariate_columns(table: Table, required: Sequence[str], optional: Sequence[str]) -> dict[str, str]:
    """The column of each covariate that the table has."""
    found = {name: names.require(table.columns, name, "--covariate") for name in required}
    return found | {name: column for name in optional if (column := names.find(table.columns, name, "--covariate"))}


def read_covariates(table: Table, columns: Mapping[str, str]) -> dict[str, Array]:
    return {name: table.measurements([column], column)[:, 0] for name, column in columns.items()}


def by_row(
    table: Table, places: Places, values: Array, name: str, column: str, covariates: Mapping[str, str]
) -> Observations:
    """One station for each row, described by what is known about `column`."""
    stem, units = names.split_units(column)
    attributes = ({"units": units} if units else {}) | table.attributes.get(column, {})
    if table.options.units is not None:
        attributes["units"] = table.options.units
    labels = None
    if (station := table.station_column()) not in (None, column):
        texts, codes = table.texts(str(station))
        labels = texts[codes]
    name = stem if name == column else name
    numbers = read_covariates(table, covariates)
    return Observations(places.x, places.y, values, places.crs, name, None, numbers, labels, attributes)


def stack(rows: Observations, steps: Steps, index: Array) -> Observations:
    """Gather the rows of each station. `index` gives the step of each value; repeats of a step stay separate."""
    station = combine(rows.x, rows.y)
    if rows.labels is not None:
        named = combine(station, rows.labels)
        # Ids that count rows rather than stations would leave one value in each row of the matrix.
        if named.max() <= 2 * station.max() + 1:
            station = named
    visit = combine(station, index[:, 0])
    if visit.max() + 1 < len(rows):
        station = combine(station, pd.Series(visit).groupby(visit).cumcount().to_numpy())
    first = np.unique(station, return_index=True)[1]
    if len(first) * len(steps.labels) > _MOST_CELLS:
        raise GeocovError(
            f"{len(first):,} places at {len(steps.labels):,} times exceed the limit of {_MOST_CELLS:,} values. "
            "Round the times, keep fewer rows with --select, or give --time none to take all rows as one time."
        )
    values = np.full((len(first), len(steps.labels)), np.nan)
    dated = index >= 0
    values[np.broadcast_to(station[:, None], index.shape)[dated], index[dated]] = rows.values[dated]
    if lost := int(np.isfinite(rows.values[~dated]).sum()):
        note(f"Dropped {counted(lost, 'value')} on days that do not exist, such as 30 February.")
    covariates = {name: _per_station(column, station, name) for name, column in rows.covariates.items()}
    labels = None if rows.labels is None else rows.labels[first]
    return Observations(
        rows.x[first], rows.y[first], values, rows.crs, rows.name, steps, covariates, labels, rows.attributes
    )


def _per_station(column: Array, station: Array, name: str) -> Array:
    summary = pd.Series(column).groupby(station).agg(["min", "max", "mean"])
    varies = (summary["max"] > summary["min"]).to_numpy()
    if varies.any():
        note(f"'{name}' changes over time at {counted(int(varies.sum()), 'station')}, where its mean was used.")
    return np.where(varies, summary["mean"], summary["min"])
