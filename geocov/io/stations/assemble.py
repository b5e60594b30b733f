"""From rows of a table to observations and their covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core.data import names, vocabulary
from ...core.data.observations import Observations
from ...core.geometry.terrain import height_column
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, note
from ...core.tables.measurements import Measurements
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
        if own := covariate_column(table, name) if is_height else names.find(table.columns, name, "--covariate"):
            found[name] = own
    return found


def read_covariates(table: Table, columns: Mapping[str, str]) -> dict[str, Array]:
    return {name: _in_whole_units(table, column)[:, 0] for name, column in columns.items()}


def _in_whole_units(table: Table, column: str) -> Array:
    found = table.measurements([column], column)
    return found.values / round(1 / table.legends.get(column, {}).get("scale", found.scale))


def by_row(
    table: Table, places: Places, found: Measurements, name: str, column: str, covariates: Mapping[str, str]
) -> Observations:
    """One station for each row, described by what is known about `column`."""
    stem, units = names.split_units(column)
    legend = table.legends.get(column, {})
    attributes = ({"units": units} if units else {}) | table.attributes.get(column, {})
    if conflict := attributes.get("conflict") or legend.get("conflict"):
        raise GeocovError(f"'{column}' is in {conflict}. Convert one, or map them apart.")
    values, scale = found.values, legend.get("scale", found.scale)
    if table.options.units is not None:
        attributes["units"] = table.options.units
    else:
        attributes |= {"units": legend["units"]} if "units" in legend else {}
        if scale != 1:
            stored = f"{scale:g} {attributes.get('units', '')}".strip()
            note(
                f"'{name}' is stored in units of {stored}, and was divided by {1 / scale:g}. "
                f"Give --units '{stored}' to keep the numbers."
            )
            values = values / round(1 / scale)
    labels = None
    if (station := table.station_column()) not in (None, column):
        texts, codes = table.texts(str(station))
        labels = texts[codes]
    name = stem if name == column else name
    numbers = read_covariates(table, covariates)
    rows = Observations(places.x, places.y, values, places.crs, name, None, numbers, labels, attributes)
    return replace(rows, errors=_errors(table, values.shape, column), failed=found.failed)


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
