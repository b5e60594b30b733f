"""From rows of a table to observations and their covariates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data import names, vocabulary
from ..data.observations import Observations
from ..data.ranges import in_result_units
from ..geometry.terrain import height_column
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from ..tables.columns import holds_numbers
from ..tables.measurements import Measurements, covariate_units, read_covariate
from .coordinates import Places
from .table import Table


def covariate_column(table: Table, name: str) -> str | None:
    """The column of that name. Any word for elevation finds any other."""
    heights = [height_column(table.columns), *names.named_as(table.columns, vocabulary.ELEVATION)]
    if name == names.ANY_HEIGHT:
        return next(filter(None, heights), None)
    found = names.find(table.columns, name, "--covariate")
    return found or (next(filter(None, heights), None) if names.key(name) in ("elevation", "altitude") else None)


def covariate_columns(table: Table, required: Sequence[str], optional: Sequence[str]) -> dict[str, str]:
    """The column of each covariate that the table has."""
    found = {
        name: covariate_column(table, name) or names.require(table.columns, name, "--covariate") for name in required
    }
    for name, column in found.items():
        if not names.matching([column], name):
            note(f"Took the covariate {name} from the column '{column}'.")
    for name in optional:
        is_height = name == names.ANY_HEIGHT
        own = covariate_column(table, name) if is_height else names.find(table.columns, name, "--covariate")
        if own and (not is_height or holds_numbers(table, own)):
            found[name] = own
    return found


def with_classes(table: Table, columns: Mapping[str, str], classes: Collection[str]) -> Table:
    """With the columns of the covariates named in `classes` marked as holding classes."""
    marked = {
        column: table.legends.get(column, {}) | {"classes": True} for name, column in columns.items() if name in classes
    }
    return replace(table, legends=table.legends | marked) if marked else table


def read_covariates(table: Table, columns: Mapping[str, str]) -> dict[str, Array]:
    return {
        name: read_covariate(table, column, table.spelling, table.legends.get(column))
        for name, column in columns.items()
    }


def _in_whole_units(table: Table, column: str) -> Array:
    found = table.measurements([column], column)
    return found.values / (1 / table.legends.get(column, {}).get("scale", found.scale))


def by_row(
    table: Table, places: Places, found: Measurements, name: str, column: str, covariates: Mapping[str, str]
) -> Observations:
    """One station for each row, described by what is known about `column`."""
    stem, units = names.split_units(column)
    legend = table.legends.get(column, {})
    attributes = ({"units": units} if units else {}) | table.attributes.get(column, {})
    if conflict := attributes.get("conflict") or legend.get("conflict"):
        raise GeocovError(f"'{column}' is in {conflict}. Convert one, or map them apart.")
    stated, scale = legend.get("units", attributes.get("units", "")), legend.get("scale", found.scale)
    values, units, factor = in_result_units(found.values, name, str(stated), table.options.units, scale)
    attributes |= {"units": units} if units else {}
    labels = None
    if (station := table.station_column()) not in (None, column):
        texts, codes = table.texts(str(station))
        labels = texts[codes]
    name = stem if name == column else name
    numbers = read_covariates(table, covariates)
    rows = Observations(places.x, places.y, values, places.crs, name, None, numbers, labels, attributes)
    rows = replace(rows, covariate_units=covariate_units(covariates, table.units))
    errors = _errors(table, values.shape, column) if found.errors is None else found.errors
    errors = None if errors is None else errors * factor
    return replace(rows, errors=errors, failed=found.failed, censoring=found.censoring)


def _errors(table: Table, shape: tuple[int, ...], value: str) -> Array | None:
    if table.options.error is None:
        return None
    column = names.require(table.columns, table.options.error, "--error")
    if column == value:
        raise GeocovError(f"'{column}' is both the value and its error. Give --error another column.")
    return np.repeat(checked_errors(_in_whole_units(table, column), column), shape[1], axis=1)


def checked_errors(errors: Array, name: str) -> Array:
    if (negative := errors < 0).any():
        note(f"Treated {counted(int(negative.sum()), 'negative value')} of '{name}' as unknown errors.")
    return np.where(negative, np.nan, errors)
