"""Columns of codes that say how good the values beside them are."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..data import names, vocabulary
from ..support.arrays import Array
from ..support.feedback import counted, note
from .columns import Columns
from .parsing import plain_text

_MOST_CODES = 30


def flag_columns(table: Columns, column: str) -> list[str]:
    """The columns that may flag `column`: by their name, or by standing just after it with short codes."""
    columns, own = table.columns, names.key(column)
    position = columns.index(column)
    found = []
    for index, other in enumerate(columns):
        if other == column or names.has_time_name(other) or names.station_columns([other]):
            continue
        words, repeats_name = set(names.words(other)), bool(own) and own in names.key(other)
        if words & vocabulary.FLAG:
            if repeats_name or abs(index - position) == 1 or words <= vocabulary.FLAG | {"code", "data", "value"}:
                found.append(other)
        elif index == position + 1 and all(len(str(cell).strip()) <= 3 for cell in table.sample(other, 50)):
            texts, codes = table.texts(other)
            if repeats_name or re.fullmatch(r"column\d+", other) or (texts == "")[codes].mean() > 0.5:
                found.append(other)
    return found


def without_rejected(table: Columns, name: str, values: Array, rejected: Mapping[str, Collection[str]]) -> Array:
    """With NaN in the rows where a column has one of the codes that the user has `rejected` for it."""
    for flags, unwanted in rejected.items():
        texts, codes = table.texts(flags)
        rows = np.isin(texts, list(unwanted))[codes]
        found = counted(int(np.isfinite(values[rows]).sum()), "value")
        note(f"Treated {found} of '{name}' as missing, where '{flags}' is {names.quoted(unwanted)}.")
        values = np.where(rows[:, None], np.nan, values)
    return values


def note_flagged_zeros(table: Columns, column: str, name: str, values: Array) -> None:
    """Many files write 0 where nothing was measured, and say so only by a code beside it."""
    zero, known = values == 0, ~np.isnan(values)
    for flags in flag_columns(table, column) if zero.any() else ():
        texts, codes = table.texts(flags)
        if len(texts) > _MOST_CODES:
            continue
        sizes, zeros = (np.bincount(codes[rows], minlength=len(texts)) for rows in (known, zero))
        only_zeros = (sizes > 0) & (sizes == zeros)
        # The chance of so many zeros in a row, were they as common as under the other codes.
        chance = ((zeros[~only_zeros].sum() + 1) / (sizes[~only_zeros].sum() + 2)) ** sizes
        is_named = bool(vocabulary.FLAG.intersection(names.words(flags)))
        suspects = [
            index
            for index in np.flatnonzero(only_zeros & (chance < 0.05) & (not only_zeros[sizes > 0].all()))
            # A trace is rightly 0, and so is a value beside a count of 0.
            if texts[index]
            and plain_text(texts[index]).partition(",")[0] not in vocabulary.TRACE_TEXTS
            and (is_named or texts[index].strip("0."))
        ]
        if suspects:
            found = " or ".join(f"'{texts[index]}' ({counted(int(sizes[index]), 'value')})" for index in suspects)
            note(
                f"'{name}' is 0 wherever '{flags}' is {found}. If such a code means that nothing was measured, "
                f"leave its values out, as with --select '{flags}!={texts[suspects[0]]}'."
            )


def without_failed_checks(table: Columns, columns: Sequence[str], name: str, values: Array) -> Array:
    """With NaN where a letter in a column for that purpose says that the value failed a quality check."""
    by_key = {names.key(column): column for column in table.columns}
    rejected = np.zeros(values.shape, dtype=bool)
    for position, column in enumerate(columns):
        own = names.key(column)
        suffix = "" if own in vocabulary.VALUE else own.removeprefix("day")
        keys = [key for flag in vocabulary.FAILED_CHECK for key in (flag + suffix, own + flag, flag + own)]
        if flags := next((by_key[key] for key in keys if key in by_key), None):
            texts, codes = table.texts(flags)
            rejected[:, position] = np.array([len(text) == 1 and text.isupper() for text in texts])[codes]
        elif flags := by_key.get(own + "attributes"):
            # The flags for measurement, quality and source, between commas.
            texts, codes = table.texts(flags)
            rejected[:, position] = np.array([bool(re.match(r"\w?,[A-Z],", text)) for text in texts])[codes]
    rejected &= ~np.isnan(values)
    # Where most values have a letter, it says something other than failure.
    if not rejected.any() or 2 * rejected.sum() > (~np.isnan(values)).sum():
        return values
    note(
        f"Treated {counted(int(rejected.sum()), 'value')} of '{name}' as missing, since the data flag them as having "
        "failed a quality check. Give --nodata nan to keep them."
    )
    return np.where(rejected, np.nan, values)
