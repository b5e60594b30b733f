"""Observations from a table of stations."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data import names, vocabulary
from ..data.observations import Observations
from ..data.periods import reduce_steps
from ..data.stacking import numbered, settled, stack
from ..data.steps import DAYS, Steps
from ..support.arrays import Array, first_rows
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from ..tables import times
from ..tables.choosing import DATE_PARTS, TIME_NAMES
from ..tables.columns import combine, holds_numbers
from ..tables.measurements import Measurements
from ..tables.parsing import mask_sentinels
from ..tables.repeats import check_repeats, require_one_element, time_means
from ..tables.row_intervals import with_row_intervals
from . import wide
from .assemble import by_row, checked_errors, covariate_columns, with_classes
from .coordinates import Places, locate
from .elements import one_element, with_stored_units
from .gathering import Wanted
from .row_filter import matching_numbers, rejecting, selected_rows
from .station_list import by_station_rows, joined
from .table import Table


@dataclass(frozen=True, eq=False)
class Series:
    """A variable that is a matrix of stations by steps already. `others` has the wanted variables that are too."""

    name: str
    values: Array
    steps: Steps
    others: dict[str, Array] = field(default_factory=dict)


def read_observations(table: Table, stations: Table | None, wanted: Wanted) -> Observations:
    """From a table in any layout. `stations` is its station list, if it has one."""
    table, value, name = one_element(with_stored_units(table, wanted.value), wanted.value, wanted.where)
    if stations is not None:
        table, value = by_station_rows(table, stations, value)
    found = observations_of(table, stations, replace(wanted, value=value))
    return replace(found, name=name or found.name)


def observations_of(table: Table, stations: Table | None, wanted: Wanted, series: Series | None = None) -> Observations:
    """From a table of one quantity whose rows are each of one station. With a `series`, that has the values."""
    value, where, unwanted, places = wanted.value, wanted.where, wanted.unwanted, None
    covariates, optional_covariates = wanted.covariates, wanted.optional_covariates
    if stations is not None:
        # A list's own 'year', or its normal of the value, must not stand in for the steps of the data.
        of_time = [one for one in (*where, *unwanted) if one.lower() in (*TIME_NAMES, *DATE_PARTS)]
        listed = [other for other in wanted.others(table.options) if other not in of_time]
        listed += [value] if value and not series and not wide.date_columns(table, value) else []
        table, places = joined(table, stations, value, listed)
    selection = _selection(table, where)
    timely = {key: cells for key, cells in selection.items() if _may_be_time(table, key)}
    if series is not None:
        series, unwanted = _without_flagged(series, unwanted)
    flagged = _value_columns(table, value) if unwanted and not series else []
    table, keep = rejecting(table, _selection(table, unwanted), flagged)
    keep &= selected_rows(table, {key: selection[key] for key in selection if key not in timely})
    table = table.take(keep)
    places = locate(table) if places is None else _take(places, keep)
    placed = ~np.isnan(places.x)
    table, places = table.without(~placed, "missing or impossible coordinates"), _take(places, placed)
    require_one_element(
        table, [*names.matching(table.columns, table.options.time or ""), *names.matching(table.columns, value or "")]
    )
    by_step = series.others if series else {}
    extra = covariate_columns(
        table, *([one for one in own if one not in by_step] for own in (covariates, optional_covariates))
    )
    table = with_classes(table, extra, wanted.classes)
    if series is not None:
        observations = _from_series(table, places, series, extra, [*covariates, *optional_covariates])
    elif (column := _value_column(table, value)) is not None:
        observations = _from_long(table, places, column, extra, timely)
    elif found := wide.date_columns(table, value):
        observations = _from_wide(table, places, *found, extra, timely)
    else:
        column = names.require(table.columns, value, "--value") if value else _only_variable(table, places, extra)
        observations = _from_long(table, places, column, extra, timely)
    if observations.steps is None and (absent := [one for one in unwanted if not names.matching(table.columns, one)]):
        raise GeocovError(f"The data have no '{absent[0]}' and no time steps. Leave it out of --select.")
    return _named_for_selection(observations, table, where)


def _without_flagged(series: Series, unwanted: Mapping[str, object]) -> tuple[Series, dict[str, object]]:
    """With NaN where a variable that changes with the step is `unwanted`, and the other entries."""
    for name in series.others.keys() & unwanted.keys():
        flagged = matching_numbers(series.others[name], unwanted[name]) & ~np.isnan(series.values)
        note(f"Treated {counted(int(flagged.sum()), 'value')} of '{series.name}' as missing because of their '{name}'.")
        series = replace(series, values=np.where(flagged, np.nan, series.values))
    return series, {name: cells for name, cells in unwanted.items() if name not in series.others}


def _value_column(table: Table, value: str | None) -> str | None:
    if value is None:
        return None
    # Shapefiles keep ten letters of a name.
    shortened = names.find(table.columns, value[:10], "--value") if table.geometry else None
    return names.find(table.columns, value, "--value") or shortened or wide.column_of_date(table, value)


def _value_columns(table: Table, value: str | None) -> list[str]:
    """The one column of the values, or that of each date. Empty if it has yet to be found."""
    if (column := _value_column(table, value)) is not None:
        return [column]
    return list(found[1]) if (found := wide.date_columns(table, value)) else []


def _named_for_selection(observations: Observations, table: Table, where: Mapping[str, object]) -> Observations:
    """The caller picks a step by the name of the steps, so an entry of `where` that means them has to match it."""
    steps = observations.steps
    for name in where:
        has_column = bool(names.matching(table.columns, name))
        if steps is None:
            if not has_column:
                raise GeocovError(f"The data have no '{name}' and no time steps. Leave it out of --select.")
        elif names.matching([steps.name], name):
            steps = replace(steps, name=name)
        elif not has_column and name.lower() in DATE_PARTS and steps.kind != "datetime":
            if name.lower() != "month" or not all(names.key(label) in vocabulary.MONTHS for label in steps.labels):
                example = f"'{steps.name}={steps.labels[0]}'"
                raise GeocovError(f"The data have no '{name}'. Choose a step as in --select {example}.")
            steps = replace(steps, name=name)
        elif has_column and name.lower() in TIME_NAMES and steps.name == "time" and "time" not in where:
            # This entry has filtered the rows, and must not be taken for a step of "time" as well.
            steps = replace(steps, name="datetime" if name.lower() == "date" else "date")
    return replace(observations, steps=steps)


def _selection(table: Table, where: Mapping[str, object]) -> dict[str, object]:
    """`where` by column. A name for the time needs no column: the caller finds it among the steps."""
    return {
        names.require(table.columns, name, "--select"): wanted
        for name, wanted in where.items()
        if name.lower() not in (*TIME_NAMES, *DATE_PARTS) or names.matching(table.columns, name)
    }


def _may_be_time(table: Table, column: str) -> bool:
    given = table.options.time
    return (
        names.has_time_name(column) or times.holds_dates(table, column) or bool(names.matching([column], given or ""))
    )


def _take(places: Places, rows: Array) -> Places:
    return places if rows.all() else replace(places, x=places.x[rows], y=places.y[rows])


def _only_variable(table: Table, places: Places, extra: Mapping[str, str]) -> str:
    taken = {*places.columns, *extra.values(), *names.station_columns(table.columns), table.station_column()}
    taken |= {*names.coordinate_columns(table.columns), *table.added, *times.date_parts(table.columns).values()}
    taken |= set(names.matching(table.columns, table.options.error or ""))
    found = [
        column
        for column in table.columns
        if column not in taken and not _may_be_time(table, column) and holds_numbers(table, column)
    ]
    if len(found) != 1:
        choices = f": one of {names.quoted(found, 20)}" if found else ". No other column holds numbers"
        raise GeocovError(f"Say which variable to map with --value{choices}.")
    return found[0]


def _from_long(
    table: Table, places: Places, column: str, extra: Mapping[str, str], timely: dict[str, object]
) -> Observations:
    taken = {column, *places.columns, *extra.values(), *names.matching(table.columns, table.options.error or "")}
    time = _time_columns(table, places, column, taken, timely)
    lone = [] if time or table.options.time else times.only_date(table, taken, table.options.date_order)
    time = time or lone
    whole_date, unselected = time, [part for part in time if part not in timely]
    if any(_selects_several(table, part, timely) for part in time[1:]) or (table.options.year_start and len(time) > 1):
        # June to August are three steps, not one. The year of a winter is not the column's, so the caller picks it.
        timely = {part: wanted for part, wanted in timely.items() if part != time[0] or part.lower() != "year"}
    elif time and not unselected:
        # Year and month both selected: the same month of the other years is what the fit can learn from.
        time = time[:1]
        del timely[time[0]]
    elif [names.part_of_date(part) for part in unselected] == ["year"]:
        time = unselected
    keep = selected_rows(table, timely)
    table, places = table.take(keep), _take(places, keep)
    steps, index, days = None, np.zeros(len(table), dtype=int), None
    if time:
        steps, index = times.read_time(table, time, table.options.date_order, table.options.timing.first_month())
        table = table.without(index < 0, f"a missing or unreadable '{'+'.join(time)}'")
        places, index = _take(places, index >= 0), index[index >= 0]
        if time != whole_date and steps.kind == "number":
            steps = times.within_years(steps, table, whole_date)
        steps, index, days = with_row_intervals(table, steps, index, {*taken, *time}, table.options.date_order)
        steps = replace(steps, is_lone=bool(lone))
    found = table.measurements([column], column)
    dated_apart = _check_repeats(table, places, index, {*taken, *time}, found.values[:, 0])
    rows = by_row(table, places, found, column, column, extra)
    if days is not None and not dated_apart:
        rows = replace(rows, covariates=rows.covariates | {DAYS: days})
    if dated_apart:
        cell = numbered(numbered(places.x, places.y), index)
        rows, index = time_means(rows, cell), index[first_rows(cell)]
    return rows if steps is None else stack(rows, steps, index[:, None])


def _selects_several(table: Table, column: str, timely: Mapping[str, object]) -> bool:
    return column in timely and np.ptp(table.texts(column)[1][selected_rows(table, {column: timely[column]})]) > 0


def _time_columns(table: Table, places: Places, value: str, taken: set[str], selected: Collection[str]) -> list[str]:
    if table.options.time is not None:
        return times.given_time(table, table.options.time)
    if not times.time_candidates(table, [column for column in table.columns if column not in taken]):
        return []
    station = table.station_column()
    ids = None if station is None or station == value else table.texts(station)[1]
    return times.find_time(table, numbered(places.x, places.y), taken, selected, ids)


def _check_repeats(table: Table, places: Places, step: Array, taken: set[str], values: Array) -> bool:
    # Most tables are told to have no repeats by one coordinate alone, which is quicker to count.
    if not step.any() and len(table) < 1.3 * len(np.unique(places.x)):
        return False
    return check_repeats(table, combine(numbered(places.x, places.y), step), taken, table.options.time, values)


def _from_wide(
    table: Table, places: Places, name: str, dates: dict[str, str], extra: Mapping[str, str], timely: dict[str, object]
) -> Observations:
    keep = selected_rows(table, timely)
    table, places = table.take(keep), _take(places, keep)
    steps, index = wide.wide_steps(table, list(dates.values()))
    dated = index.max(axis=1) >= 0
    table, places, index = table.without(~dated, "no year or month"), _take(places, dated), index[dated]
    found = table.measurements(list(dates), name)
    _check_repeats(table, places, index.max(axis=1), {*dates, *places.columns}, found.values[:, 0])
    first, *_, last = dates
    rows = stack(by_row(table, places, found, name, first, extra), steps, index)
    if (table.options.time or "").lower() == times.NO_TIME:
        note(
            f"Took each station's mean of the {len(dates):,} columns from '{first}' to '{last}', however many it has. "
            "For totals, or for means of complete records, give --aggregate in place of --time."
        )
        return _mean_of_steps(rows)
    note(f"Read the {len(dates):,} columns from '{first}' to '{last}' as time steps of '{name}'.")
    return rows


def _mean_of_steps(data: Observations) -> Observations:
    def mean(table: Array) -> Array:
        return reduce_steps(table, np.zeros(table.shape[1], dtype=int), 1, "mean")[0]

    data = data.uncensored("In totals and means")
    covariates = {name: mean(one)[:, 0] if one.ndim == 2 else one for name, one in data.covariates.items()}
    errors = None if data.errors is None else mean(data.errors)
    return replace(data, values=mean(data.values), steps=None, covariates=covariates, errors=errors, failed=None)


def _from_series(
    table: Table, places: Places, series: Series, extra: Mapping[str, str], covariates: Sequence[str]
) -> Observations:
    options, rows = table.options, np.asarray(table.lines)
    values = mask_sentinels(series.values[rows], series.name, options.nodata_values)
    others = {name: mask_sentinels(matrix[rows], name, options.nodata_values) for name, matrix in series.others.items()}
    errors = checked_errors(others[options.error], options.error) if options.error in others else None
    found = by_row(table, places, Measurements(values, errors=errors), series.name, series.name, extra)
    by_step = {name: settled(others[name], name) for name in covariates if name in others}
    return replace(found, steps=series.steps, covariates=found.covariates | by_step)
