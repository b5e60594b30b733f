"""Columns of codes that say how good the values beside them are."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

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


def flag_groups(table: Columns, columns: Sequence[str]) -> list[list[str]]:
    """Each kind of flag of the values in `columns`, with a column for each. One for each date has its flag after it."""
    if len(columns) == 1:
        return [[flags] for flags in flag_columns(table, columns[0])]
    following = dict(pairwise(table.columns))
    beside = [following.get(column, column) for column in columns]
    are_codes = not set(beside) & set(columns) and all(len(table.texts(one)[0]) <= _MOST_CODES for one in beside)
    return [beside] if beside and are_codes else []


def _place(flags: Sequence[str]) -> str:
    return f"'{flags[0]}'" if len(flags) == 1 else f"the column after it, such as '{flags[0]}',"


def without_rejected(
    table: Columns, name: str, values: Array, rejected: Mapping[tuple[str, ...], Collection[str]]
) -> Array:
    """With NaN where one of the `flag_groups` has a code that the user has `rejected` for it."""
    for flags, unwanted in rejected.items():
        cells = np.column_stack([np.isin(texts, list(unwanted))[codes] for texts, codes in map(table.texts, flags)])
        found = counted(int((np.isfinite(values) & cells).sum()), "value")
        note(f"Treated {found} of '{name}' as missing, where {_place(flags)} is {names.quoted(unwanted)}.")
        values = np.where(cells, np.nan, values)
    return values


def note_flagged_zeros(table: Columns, columns: Sequence[str], name: str, values: Array) -> None:
    """Many files write 0 where nothing was measured, and say so only by a code beside it."""
    if not (values == 0).any():
        return
    for flags in flag_groups(table, columns):
        if found := _codes_of_zeros(table, flags, values):
            codes = " or ".join(f"'{code}' ({counted(count, 'value')})" for code, count in found.items())
            note(
                f"'{name}' is 0 wherever {_place(flags)} is {codes}. If such a code means that nothing was measured, "
                f"leave its values out, as with --select '{flags[0]}!={next(iter(found))}'."
            )


def _codes_of_zeros(table: Columns, flags: Sequence[str], values: Array) -> dict[str, int]:
    """The codes that go with zeros only, more often than chance explains, and how many values have each."""
    sizes: Counter[str] = Counter()
    zeros: Counter[str] = Counter()
    for column, own in zip(flags, values.T, strict=True):
        texts, codes = table.texts(column)
        if len(texts) > _MOST_CODES:
            return {}
        for tally, rows in ((sizes, ~np.isnan(own)), (zeros, own == 0)):
            tally.update(dict(zip(texts, np.bincount(codes[rows], minlength=len(texts)).tolist(), strict=True)))
    others = [code for code in sizes if zeros[code] < sizes[code]]
    usual = (sum(zeros[code] for code in others) + 1) / (sum(sizes[code] for code in others) + 2)
    is_named = bool(vocabulary.FLAG.intersection(names.words(flags[0])))
    return {
        code: size
        for code, size in sizes.items()
        if others and code and code not in others and usual**size < 0.05
        # A trace is rightly 0, and so is a value beside a count of 0.
        if plain_text(code).partition(",")[0] not in vocabulary.TRACE_TEXTS and (is_named or code.strip("0."))
    }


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
