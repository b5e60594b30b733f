"""From an algorithm's boxes to core's reader of stations, which is the command line's too."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.data import names, vocabulary
from ..core.data.observations import Observations
from ..core.data.stacking import numbered
from ..core.data.timing import Timing
from ..core.reading import wide
from ..core.reading.coordinates import locate
from ..core.reading.gathering import Wanted, open_table
from ..core.reading.heights import naming_heights
from ..core.reading.options import ReadOptions
from ..core.reading.station_list import station_list_of
from ..core.reading.stations import read_observations
from ..core.reading.table import Table
from ..core.support.errors import GeocovError
from ..core.support.feedback import note
from ..core.tables.times import NO_TIME, given_time
from .arguments import Arguments, given_fields, split_list, time_of, value_of
from .covariates import Covariate, pair_covariates
from .features import Rows, read_rows, rows_of, with_table_places
from .formats import FORMATS, columns_of_fields, counts_from_1904
from .relay import FeedbackRelay
from .typed_text import selection, spelling, without_stations


@dataclass(frozen=True, eq=False)
class Stations:
    """`places` are the features that place them, if any do. `names` has what people call each station id."""

    data: Observations
    covariates: list[Covariate]
    places: Rows
    names: dict[str, str]


def read_stations(arguments: Arguments, relay: FeedbackRelay, needed: list[str] | None = None) -> Stations:
    """`needed` are the covariates of a saved model.

    Features are read on the algorithm's own thread, because some providers call back into QGIS.
    """
    source, stations = arguments["INPUT"], arguments["STATION_LIST"]
    listed = None if stations is None else read_rows(stations, has_other_places=arguments["X"] is not None)
    has_other_places = listed is not None or arguments["X"] is not None
    measured = None if arguments["FILES"] else read_rows(source, has_other_places)

    def work() -> Stations:
        with _naming_the_right_box(arguments):
            return _read(measured, listed, arguments, needed)

    return relay.compute(work)


def _read(measured: Rows | None, listed: Rows | None, arguments: Arguments, needed: list[str] | None) -> Stations:
    where, unwanted = names.split_selection(selection(arguments.get("STEPS")))
    fields, classes = arguments.get("COVARIATE_FIELDS", []), split_list(arguments.get("CATEGORICAL"))
    layers = arguments.get("COVARIATES", [])
    maybe = [*fields, *classes, *(layer.name for layer in layers), *(needed or ())]
    wanted = Wanted(value_of(arguments), (), maybe, where, unwanted)
    table = open_table(measured or arguments["FILES"], _options(arguments, listed), FORMATS, wanted)
    if measured is not None:
        arguments = _by_column(arguments, columns_of_fields(measured, table))
        table = replace(table, options=replace(_options(arguments, listed), crs=table.options.crs))
    stations = station_list_of(table, FORMATS)
    if measured is not None and stations is None and not table.has_coordinates():
        _require_places(table)
    covariates = _covariates(arguments, table, stations, needed)
    columns = {one.name: one.field for one in covariates if one.field}
    wanted = replace(
        wanted,
        value=value_of(arguments),
        covariates=list(columns.values()),
        optional_covariates=[names.ANY_HEIGHT] if arguments.get("TERRAIN") else [],
        classes=[field for name, field in columns.items() if name in classes],
    )
    data = table.options.timing.data(read_observations(table, stations, wanted))
    data = naming_heights(_renamed(data, columns), {}, has_terrain=True)
    _note_narrow_choices(table, data, wanted)
    if measured is not None and data.steps is not None and counts_from_1904(arguments["INPUT_FILE"] or ""):
        note(
            "The workbook counts days from 1904, so QGIS shows its dates four years early. Type its path under --files."
        )
    places = listed or measured or rows_of([], [], "", "", with_places=False)
    return Stations(
        without_stations(data, arguments["LEAVE_OUT"]),
        covariates,
        with_table_places(places, stations if listed and stations else table),
        _names(table, data) or (_names(stations, data) if stations else {}),
    )


def _require_places(table: Table) -> None:
    try:
        locate(table)
    except GeocovError as error:
        # GDAL takes the first line of a file for its names, and drops the cells beyond them.
        raise GeocovError(f"{error.text} If those are not the file's columns, type its path under --files.") from None


@contextmanager
def _naming_the_right_box(arguments: Arguments) -> Iterator[None]:
    """Without a value field, what --value has to name may be no field either."""
    try:
        yield
    except GeocovError as error:
        if arguments["FIELD"] and not arguments["VALUE_NAME"]:
            raise
        raise GeocovError(error.text.replace("--value", "--value-name")) from None


def _options(arguments: Arguments, listed: Rows | None) -> ReadOptions:
    written = spelling(arguments)
    plain = ("x", "y", "crs", "layer", "encoding", "station", "date_order", "units", "error")
    given: dict[str, Any] = {name: arguments.get(name.upper()) or None for name in plain}
    return ReadOptions(
        **given,
        **given_fields(arguments, Timing),
        time=time_of(arguments),
        decimal=written.decimal,
        nodata=[*written.nodata, *written.nodata_texts],
        station_list=listed,
    )


def _by_column(arguments: Arguments, columns: dict[str, str]) -> Arguments:
    """With the name of its column for each field, such as Field3, that a box holds."""
    single = {box: columns.get(arguments[box], arguments[box]) for box in ("FIELD", "TIME_FIELD", "ERROR")}
    several = {
        box: [columns.get(one, one) for one in arguments.get(box, [])] for box in ("TIME_PARTS", "COVARIATE_FIELDS")
    }
    return arguments | single | several


def _covariates(
    arguments: Arguments, table: Table, stations: Table | None, needed: list[str] | None
) -> list[Covariate]:
    every = list(dict.fromkeys([*table.columns, *(stations.columns if stations else ())]))
    value = names.find(every, value_of(arguments) or "", "--value")
    time = given_time(table, table.options.time or NO_TIME)
    chosen = [names.require(every, one, "--covariate-fields") for one in arguments.get("COVARIATE_FIELDS", [])]
    if value in (*time, *chosen):
        raise GeocovError(f"'{value}' is the --value, so it cannot also be the time or a covariate. Choose another.")
    free = [name for name in every if name not in (value, table.options.error, *time)]
    covariates = pair_covariates(arguments.get("COVARIATES", []), chosen, free, needed)
    for name in split_list(arguments.get("CATEGORICAL")):
        if name not in [covariate.name for covariate in covariates]:
            covariates.append(Covariate(name, None, names.require(free, name, "--categorical")))
    return covariates


def _renamed(data: Observations, columns: dict[str, str]) -> Observations:
    """A saved model may call a covariate otherwise than its field is called."""
    called = {field: name for name, field in columns.items()}
    return replace(
        data,
        covariates={called.get(field, field): values for field, values in data.covariates.items()},
        covariate_units={called.get(field, field): unit for field, unit in data.covariate_units.items()},
    )


def _note_narrow_choices(table: Table, data: Observations, wanted: Wanted) -> None:
    """Where the value field, or the lack of a time field, makes one map of what could be several."""
    if data.steps is not None or table.options.time != NO_TIME:
        return
    value = wanted.value
    variable = (split := wide.split_date(value or "")) and split[0]
    dated = [column for column in table.columns if (own := wide.split_date(column)) and own[0] == variable]
    if value in dated and len(dated) > 1:
        note(f"Took '{value}' alone of {len(dated):,} fields by date. For a step of each, leave --value empty.")
    elif numbered(data.x, data.y).max() + 1 <= len(table) / 2 and not (wanted.where or wanted.unwanted):
        note("Most places have several rows, which are averaged. If they are different times, set --time.")


def _names(table: Table, data: Observations) -> dict[str, str]:
    columns = names.station_columns(table.columns)
    called = next((column for column in columns if vocabulary.NAME & set(names.words(column))), None)
    if called is None or data.labels is None:
        return {}
    labels = set(data.labels.tolist())
    ids = next((one for one in (*columns, *table.columns) if labels <= set(table.texts(one)[0].tolist())), called)
    pairs = () if ids == called else zip(*(np.take(*table.texts(one)) for one in (ids, called)), strict=True)
    return {label: name for label, name in pairs if name}
