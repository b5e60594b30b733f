"""Keeping the rows that --select asks for, and leaving out those that it rejects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data import names
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, note, silenced
from ..tables.choosing import matching_texts
from ..tables.columns import as_text
from ..tables.dates import date_readings, steps_from_texts
from ..tables.flags import flag_groups
from .table import Table, as_texts


def selected_rows(table: Table, where: Mapping[str, object]) -> Array:
    """Whether each row has the wanted value, or one of a list of them, in every column of `where`."""
    keep = np.ones(len(table), dtype=bool)
    for column, wanted in where.items():
        texts, codes = table.texts(column)
        before = keep
        keep = keep & np.any([_matching(table, column, texts, text) for text in as_texts(wanted)], axis=0)[codes]
        if not keep.any():
            present = texts[np.unique(codes[before])]
            raise GeocovError(f"No row has {column}={wanted}. Give --select one of {names.quoted(present)}.")
    return keep


def rejecting(table: Table, unwanted: Mapping[str, object], values: Sequence[str]) -> tuple[Table, Array]:
    """Whether each row is free of the `unwanted` cells, by column. `values` are the values' columns.

    A value with an unwanted flag keeps its row and is marked as missing, so that it never passes for a dry day. Where
    each date has a column of flags, naming one names them all.
    """
    keep = np.ones(len(table), dtype=bool)
    for column, cells in unwanted.items():
        flags = next((tuple(group) for group in flag_groups(table, values) if column in group), ())
        texts, codes = table.texts(column)
        if len(flags) > 1:
            texts = np.unique(np.concatenate([table.texts(one)[0] for one in flags]))
        hit = np.any([_matching(table, column, texts, text) for text in as_texts(cells)], axis=0)
        asked = f"{column}={' or '.join(as_texts(cells))}"
        if not hit.any():
            note(f"No row has {asked}, so --select left none out. The column has {names.quoted(texts)}.")
        elif flags:
            legend = table.legends.get(values[0], {})
            rejected = legend.get("rejected", {})
            rejected = rejected | {flags: [*rejected.get(flags, ()), *texts[hit].tolist()]}
            table = replace(table, legends=table.legends | {values[0]: legend | {"rejected": rejected}})
        else:
            note(f"Left out {counted(int(hit[codes].sum()), 'row')} with {asked}.")
            keep &= ~hit[codes]
    if not keep.any():
        raise GeocovError("--select leaves out every row. Reject fewer values.")
    return table, keep


def matching_numbers(numbers: Array, wanted: object) -> Array:
    """Whether each number of an array is `wanted`, or one of a list of them."""
    distinct, inverse = np.unique(numbers, return_inverse=True)
    texts = [as_text(number) for number in distinct.tolist()]
    return np.any([matching_texts(texts, text, False) for text in as_texts(wanted)], axis=0)[inverse].reshape(
        numbers.shape
    )


def _matching(table: Table, column: str, texts: Array, wanted: str) -> Array:
    """In a column of dates, a year or a month stands for all its days."""
    exact = np.asarray(texts == wanted)
    if exact.any() and not any(":" in text for text in texts):
        return exact
    if 2 * sum(bool(date_readings(text)) for text in texts[:20]) > len(texts[:20]):
        with silenced():
            steps, index = steps_from_texts(texts.tolist(), column, table.options.date_order)
        if steps.kind == "datetime":
            return exact | np.append(matching_texts(steps.labels, wanted, True), False)[index]
    return matching_texts(texts.tolist(), wanted, False)
