"""From a layer's rows, and perhaps a station list, to core's Observations, by the command line's rules."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from ..core.data import names, vocabulary
from ..core.data.observations import Observations
from ..core.data.ranges import in_result_units
from ..core.data.stacking import numbered, stack
from ..core.data.steps import DAYS
from ..core.data.timing import Timing
from ..core.geometry.crs import could_be_degrees, parse_crs
from ..core.geometry.terrain import ELEVATION, height_column
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import checkpoint, counted, note
from ..core.tables.columns import ArrayColumns, combine
from ..core.tables.joining import join
from ..core.tables.measurements import covariate_units, read_covariate, read_measurements
from ..core.tables.repeats import check_repeats, require_one_element
from ..core.tables.row_intervals import with_row_intervals
from ..core.tables.times import given_time, read_time
from .arguments import Arguments, given_fields, split_list
from .covariates import Covariate, pair_covariates
from .features import Rows, read_rows
from .relay import FeedbackRelay
from .typed_text import spelling, without_stations


@dataclass(frozen=True, eq=False)
class Stations:
    """`places` are the features that place them, and `names` what people call each station id, where a field says."""

    data: Observations
    covariates: list[Covariate]
    places: Rows
    names: dict[str, str]


@dataclass(frozen=True)
class _Fields:
    """The fields in each role. `covariates` gives the field of each covariate that has one."""

    value: str
    time: list[str]
    error: str | None
    covariates: Mapping[str, str]
    classes: list[str]


def read_stations(arguments: Arguments, relay: FeedbackRelay, needed: list[str] | None = None) -> Stations:
    """`needed` are the covariates of a saved model.

    Features are read on the algorithm's own thread, because some providers call back into QGIS.
    """
    listed = arguments["STATION_LIST"] is not None
    own = arguments["INPUT"].fields().names()
    others = [name for name in arguments["STATION_LIST"].fields().names() if name not in own] if listed else []
    fields, covariates = _roles(arguments, own, others, needed)
    measured = read_rows(arguments["INPUT"], with_places=not listed)
    places = read_rows(arguments["STATION_LIST"], with_places=True) if listed else measured

    def work() -> Stations:
        label: str | None
        if listed:
            rows, label = _joined(measured, places, others, fields, arguments)
        else:
            rows, label = _placed(measured), _label_field(own, fields, arguments["STATION"])
        data = Timing(**given_fields(arguments, Timing)).data(_observations(rows, fields, label, arguments))
        return Stations(without_stations(data, arguments["LEAVE_OUT"]), covariates, places, _names(rows.table, label))

    return relay.compute(work)


def _roles(
    arguments: Arguments, own: list[str], of_list: list[str], needed: list[str] | None
) -> tuple[_Fields, list[Covariate]]:
    value = names.require(own, arguments["FIELD"] or "", "--value")
    header = ArrayColumns({name: np.empty(0) for name in own})
    parts = filter(None, [arguments["TIME_FIELD"], *arguments["TIME_PARTS"]])
    time = list(dict.fromkeys(field for part in parts for field in given_time(header, part)))
    error = arguments.get("ERROR") and names.require(own, arguments["ERROR"], "--error")
    chosen = [names.require(own + of_list, one, "--covariate-fields") for one in arguments.get("COVARIATE_FIELDS", [])]
    if value in (*time, *chosen):
        raise GeocovError(f"'{value}' is the --value, so it cannot also be the time or a covariate. Choose another.")
    if value == error:
        raise GeocovError(f"'{value}' is both the value and its error. Give --error another field.")
    free = [name for name in own + of_list if name not in (value, error, *time)]
    covariates = pair_covariates(arguments.get("COVARIATES", []), chosen, free, needed)
    for name in split_list(arguments.get("CATEGORICAL")):
        if name not in [covariate.name for covariate in covariates]:
            covariates.append(Covariate(name, None, names.require(free, name, "--categorical")))
    columns = {covariate.name: covariate.field for covariate in covariates if covariate.field}
    heights = filter(None, [height_column(free), *names.named_as(free, vocabulary.ELEVATION)])
    if arguments.get("TERRAIN") and (height := next(heights, None)):
        columns.setdefault(ELEVATION, height)
    return _Fields(value, time, error, columns, split_list(arguments.get("CATEGORICAL"))), covariates


def _label_field(own: list[str], fields: _Fields, given: str | None) -> str | None:
    if given:
        return names.require(own, given, "--station")
    return next(iter(names.station_columns([name for name in own if name not in (fields.value, *fields.time)])), None)


def _placed(rows: Rows) -> Rows:
    if (unplaced := np.isnan(rows.x)).any():
        note(f"Dropped {counted(int(unplaced.sum()), 'feature')} without a geometry.")
        return rows.take(~unplaced)
    return rows


def _joined(data: Rows, places: Rows, of_list: list[str], fields: _Fields, arguments: Arguments) -> tuple[Rows, str]:
    """The rows that the list knows, with its places, its ids and the fields `of_list`. Also the field of the ids."""
    time, order = "+".join(fields.time) or None, arguments["DATE_ORDER"]
    found = join(data.table, places.table, (places.x, places.y), arguments["STATION"], time, order, [fields.value])
    data, rows = data.take(found.rows >= 0), found.rows[found.rows >= 0]
    borrowed = {name: name for name in of_list} | {found.data_column: found.list_column}
    table = ArrayColumns(
        {**data.table.cells, **{ours: places.table.cells[one][rows] for ours, one in borrowed.items()}}
    )
    return Rows(places.x[rows], places.y[rows], places.crs, table, places.feature_ids[rows]), found.data_column


def _observations(rows: Rows, fields: _Fields, label: str | None, arguments: Arguments) -> Observations:
    require_one_element(rows.table, [fields.value, *fields.time])
    if not fields.time:
        data = _by_row(rows, fields, label, arguments)
        if numbered(data.x, data.y).max() + 1 <= len(data) / 2:
            note("Most places have several rows, which are averaged. If they are different times, set --time.")
        return data
    time = "+".join(fields.time)
    steps, index = read_time(
        rows.table, fields.time, arguments["DATE_ORDER"], Timing(**given_fields(arguments, Timing)).first_month()
    )
    if not steps.labels:
        raise GeocovError(f"'{time}' is empty in every row. Choose another --time.")
    if undated := int((index < 0).sum()):
        note(f"Dropped {counted(undated, 'row')} with a missing or unreadable '{time}'.")
        rows, index = rows.take(index >= 0), index[index >= 0]
    data, taken = _by_row(rows, fields, label, arguments), {fields.value, *fields.time, *fields.covariates.values()}
    steps, index, days = with_row_intervals(rows.table, steps, index, taken, arguments["DATE_ORDER"])
    data = data if days is None else replace(data, covariates=data.covariates | {DAYS: days})
    check_repeats(rows.table, combine(numbered(rows.x, rows.y), index), taken, time, data.values[:, 0])
    return stack(data, steps, index[:, None])


def _by_row(rows: Rows, fields: _Fields, label: str | None, arguments: Arguments) -> Observations:
    """A station for each row."""

    def numbers(field: str, legend: dict[str, bool] | None = None) -> Array:
        checkpoint()
        return read_covariate(rows.table, field, spelling(arguments), legend)

    found = read_measurements(rows.table, [fields.value], fields.value, spelling(arguments))
    name, stated = names.split_units(fields.value)
    values, units, factor = in_result_units(found.values, name, stated or "", arguments["UNITS"] or None, found.scale)
    errors = numbers(fields.error)[:, None] * factor if fields.error else None
    if errors is not None and (negative := errors < 0).any():
        note(f"Treated {counted(int(negative.sum()), 'negative value')} of '{fields.error}' as unknown errors.")
        errors = np.where(negative, np.nan, errors)
    covariates = {one: numbers(field, {"classes": one in fields.classes}) for one, field in fields.covariates.items()}
    labels = None if label is None else np.take(*rows.table.texts(label))
    attributes = {"units": units} if units else {}
    data = Observations(rows.x, rows.y, values, _crs(rows), name, None, covariates, labels, attributes)
    data = replace(data, errors=errors, failed=found.failed, censoring=found.censoring)
    return replace(data, covariate_units=covariate_units(fields.covariates))


def _crs(rows: Rows) -> CRS | None:
    if rows.crs:
        return parse_crs(rows.crs)
    doubt = could_be_degrees(rows.x, rows.y).all()
    advice = " If they are longitudes and latitudes, set the layer's CRS and run again." if doubt else ""
    note(f"The points have no CRS, so their coordinates are taken as a plane in unknown units.{advice}")
    return None


def _names(table: ArrayColumns, label: str | None) -> dict[str, str]:
    fields = [field for field in names.station_columns(table.columns) if vocabulary.NAME & set(names.words(field))]
    if label is None or not fields or fields[0] == label:
        return {}
    return {
        key: name for key, name in zip(*(np.take(*table.texts(one)) for one in (label, fields[0])), strict=True) if name
    }
