"""Rows that share a place and a time, which are averaged unless they hold different things."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..data import names, vocabulary
from ..data.observations import Observations
from ..support.arrays import Array, code_count, first_rows
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from .columns import Columns, combine, holds_numbers
from .times import NO_TIME, holds_dates


def element_column(table: Columns) -> str | None:
    """The column that says which quantity each row holds."""
    return next(iter(names.named_as(table.columns, vocabulary.ELEMENT)), None)


def require_one_element(table: Columns, taken: Collection[str]) -> None:
    column = element_column(table)
    if column is None or column in taken:
        return
    elements = [text for text in table.texts(column)[0] if text]
    if len(set(elements)) > 1 and (len(elements) <= 100 or not holds_numbers(table, column)):
        each = f", or give --time '{column}' for a map of each" if holds_numbers(table, column) else ""
        raise GeocovError(
            f"The rows hold different quantities, as '{column}' says: {names.quoted(elements)}. "
            f"Choose one, as in --select '{column}={elements[0]}'{each}."
        )


def check_repeats(table: Columns, cell: Array, taken: Collection[str], time: str | None, values: Array) -> bool:
    """Stop where rows of one `cell`, a place and step, would be averaged although a column tells them apart.

    `time` is what --time says, and `values` has a value for each row. Gives whether the rows are of different times.
    """
    cells = code_count(cell)
    if len(table) < 1.3 * cells:
        return False
    columns = [column for column in table.columns if column not in taken]
    for column in sorted(columns, key=lambda column: not names.has_time_name(column)):
        texts, codes = table.texts(column)
        pairs = code_count(combine(cell, codes))
        if pairs <= 1.3 * cells or cells <= 2:
            continue
        if time is not None and (names.has_time_name(column) or holds_dates(table, column)):
            _note_means(cell, column)
            return True
        # A grouping column repeats across places; another measurement is different nearly everywhere.
        if pairs > 0.4 * cells * len(texts):
            one = f"--select '{column}={texts[codes[0]]}'"
            if time is None:
                raise GeocovError(
                    f"Stations repeat with different '{column}'. Give --time '{column}' for a map of each, "
                    f"{one} for one of them, or --time {NO_TIME} to average them."
                )
            if time.lower() != NO_TIME and not holds_numbers(table, column) and _differ(values, codes):
                raise GeocovError(
                    f"Stations repeat at one time with different '{column}', and with values too different to "
                    f"average. Choose one, as in {one}."
                )
            note(f"Rows that differ in '{column}' count as repeats. Keep one kind with {one}.")
            return False
    if time is None:
        note(
            f"Found {counted(len(table) - cells, 'row')} at the place of another, and no column that dates them apart. "
            "If they are different times, name the column with --time."
        )
    return False


def time_means(rows: Observations, cell: Array) -> Observations:
    """One row for each `cell`. Different days are no repeated readings: their scatter is weather, not noise."""

    def mean(column: Array) -> Array:
        known = np.isfinite(column.ravel())
        sizes = np.bincount(cell, known)
        return np.bincount(cell, np.where(known, column.ravel(), 0)) / np.where(sizes > 0, sizes, np.nan)

    rows = rows.uncensored("In totals and means")
    sizes = np.maximum(np.bincount(cell, np.isfinite(rows.values[:, 0])), 1)
    return replace(
        rows.take(first_rows(cell)),
        values=mean(rows.values)[:, None],
        covariates={name: mean(column) for name, column in rows.covariates.items()},
        errors=None if rows.errors is None else np.sqrt(mean(rows.errors**2) / sizes)[:, None],
    )


def _note_means(cell: Array, column: str) -> None:
    sizes = np.bincount(cell)
    unequal = ""
    if sizes.min() < 0.8 * sizes.max():
        unequal = (
            f" They have from {sizes.min():,} to {sizes.max():,} rows each, so the means cover different times. "
            "If only wet days are listed, add --missing-is-zero too."
        )
    note(
        f"A station's rows with different '{column}' are averaged. For totals, or for means of complete records, "
        f"give --aggregate and --per in place of --time.{unequal}"
    )


def _differ(values: Array, group: Array) -> bool:
    """Whether the groups explain much of the values' variance."""
    known = np.isfinite(values)
    values, group = values[known], group[known]
    if not len(values):
        return False
    means = np.bincount(group, values) / np.maximum(np.bincount(group), 1)
    return bool(np.var(means[group]) > 0.25 * np.var(values))
