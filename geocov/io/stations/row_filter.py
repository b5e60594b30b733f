"""Keeping the rows that --select asks for."""

from collections.abc import Mapping

import numpy as np

from ...core.data import names
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import silenced
from ...core.tables.choosing import matching_texts
from ...core.tables.dates import date_readings, steps_from_texts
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


def _matching(table: Table, column: str, texts: Array, wanted: str) -> Array:
    """In a column of dates, a year or a month stands for all its days."""
    exact = np.asarray(texts == wanted)
    if exact.any():
        return exact
    if 2 * sum(bool(date_readings(text)) for text in texts[:20]) > len(texts[:20]):
        with silenced():
            steps, index = steps_from_texts(texts.tolist(), column, table.options.date_order)
        if steps.kind == "datetime":
            return np.append(matching_texts(steps.labels, wanted, True), False)[index]
    return matching_texts(texts.tolist(), wanted, False)
