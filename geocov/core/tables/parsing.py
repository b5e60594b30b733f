"""Numbers out of the cells of a table, as people type them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..data.vocabulary import MISSING_CODES, MISSING_TEXTS, TRACE_TEXTS
from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note

_MISSING = re.compile(
    r"[-.?*/_ ]*|n[./]?[ad]\.?|<na>|-?nan|nat|null|none|nil|m|mm|miss(ing)?|no ?data|unknown|s/d|k\.a\.|#[a-z/0]+[!?]?"
)
_FLAGGED = re.compile(r"([<>≤≥]?=? ?[-+]?[\d.,]*\d) ?(?:[*#)\]!?]{1,2}|[a-z]|mm|cm|in|%|°[cf]?|hpa)")
_CENSORED = re.compile(r"(?:(?P<below><=?|=<|≤|≦)|>=?|=>|≥|≧) *(?=[-+]?[.,]?\d)")
_MINUS_SIGNS = str.maketrans("−–—‐‑", "-----")
_NUMBER_WITH = {
    ".": re.compile(r"[-+]?(?=\.?\d)(\d*|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d*)?(e[-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?=,?\d)(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?(e[-+]?\d+)?"),
}
_NINES = [10.0**digits - rest for digits in range(2, 10) for rest in (1, 0.1, 0.01, 0.001)]
_CODES = np.array([*_NINES, *(-code for code in _NINES), *MISSING_CODES])


def plain_text(cell: object) -> str:
    """A cell in lower case, without padding, full-width digits or typographic minus signs."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS).strip(" \t\r\n\0\u200b\ufeff").lower()


def is_missing(cell: object) -> bool:
    """Whether a cell is empty or a spelling of 'not available'."""
    text = plain_text(cell)
    return text in MISSING_TEXTS or _MISSING.fullmatch(text) is not None


def censoring_of(cell: object) -> int:
    """-1 for a cell such as <200, 1 for one such as >500, and otherwise 0."""
    found = _CENSORED.match(plain_text(cell))
    return 0 if found is None else -1 if found["below"] else 1


def readings(cell: object) -> dict[str, float]:
    """The number in a cell under each decimal mark that makes sense of it. That of <200 is its limit."""
    text = plain_text(cell).lstrip("'")
    if found := _CENSORED.match(text):
        text = text[found.end() :]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return {
        mark: float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER_WITH.items()
        if pattern.fullmatch(text)
    }


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell proves: '12,5' proves the comma, '1,250' proves nothing."""
    found = (readings(cell) for cell in {cell for cell in cells if isinstance(cell, str)})
    return {mark for numbers in found if len(numbers) == 1 for mark in numbers}


def parse_numbers(
    cells: Any,
    name: str,
    decimal: str | None = None,
    likely_decimal: str | None = None,
    counts: Array | None = None,
    censorable: bool = False,
) -> Array:
    """Floats from numbers or text; NaN where a cell is missing or, with a note, unreadable. A trace of rain is 0.

    Cells such as '1,250' are settled by `decimal`, else by the other cells, else by `likely_decimal`.
    `counts` says how often each cell occurs, where only the distinct ones are given.
    A cell such as <200 gives its limit if the caller keeps track of censoring, and is otherwise unreadable.
    """
    array = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
    if array.dtype.kind in "biuf":
        return array.astype(float)
    if array.dtype.kind in "mMc":
        raise GeocovError(f"'{name}' does not hold real numbers. Choose another column.")
    flat = array.ravel()
    proven = decimal_marks(flat[spread_indices(flat.size, 2000)])
    mark = decimal or (proven.pop() if len(proven) == 1 else None if proven else likely_decimal)
    convert: Any = _comma_float if mark == "," else float
    numbers, odd = [], {}
    for index, cell in enumerate(flat.tolist()):
        try:
            numbers.append(convert(cell))
        except (TypeError, ValueError):
            numbers.append(np.nan)
            odd[index] = str(cell)
    values = np.array(numbers, dtype=float)
    counts = np.ones(len(values), dtype=int) if counts is None else counts
    tally: Counter[str] = Counter()
    for index, text in odd.items():
        tally[text] += int(counts[index])
    good = int(counts[np.isfinite(values)].sum())
    meaning = _read_odd_cells(tally, name, mark, decimal is None, good, censorable)
    values[list(odd)] = [meaning.get(text, np.nan) for text in odd.values()]
    return values.reshape(array.shape)


def _comma_float(cell: Any) -> float:
    if isinstance(cell, str):
        if "." in cell:
            raise ValueError(cell)
        return float(cell.replace(",", "."))
    return float(cell)


def _read_odd_cells(
    counts: Counter[str], name: str, mark: str | None, guessed: bool, good: int, censorable: bool
) -> dict[str, float]:
    meaning: dict[str, float] = {}
    traces, unreadable, grouped, flagged = [], [], [], []
    for text in counts:
        if not censorable and censoring_of(text):
            unreadable.append(text)
            continue
        numbers = readings(text)
        if not numbers and (marked := _FLAGGED.fullmatch(plain_text(text))) and (numbers := readings(marked[1])):
            flagged.append(text)
        if len(set(numbers.values())) == 1:
            meaning[text] = next(iter(numbers.values()))
        elif numbers and mark is None and "," in text:
            raise GeocovError(
                f"'{text}' in '{name}' could be {numbers[',']:g} or {numbers['.']:g}. "
                "Give the decimal mark with --decimal , or --decimal ."
            )
        elif numbers:
            meaning[text] = numbers[mark or "."]
            if guessed and (mark or ".") not in text:
                grouped.append(text)
        elif plain_text(text) in TRACE_TEXTS:
            meaning[text] = 0.0
            traces.append(text)
        elif not is_missing(text):
            unreadable.append(text)
    failed = sum(counts[text] for text in unreadable)
    examples = listed([repr(text) for text in unreadable], 4)
    good += sum(counts[text] for text in meaning)
    # One word among numbers is a code for missing, however often it comes.
    if failed > good and not (good and len(unreadable) == 1):
        raise GeocovError(
            f"'{name}' holds text, not numbers: {examples}. Choose another column or, if that text stands for a "
            f"missing value, give --nodata {unreadable[0].strip()!r}."
        )
    if flagged:
        note(
            f"Read {counted(sum(counts[text] for text in flagged), 'cell')} of '{name}' without the mark after the "
            f"number: '{flagged[0].strip()}' is {meaning[flagged[0]]:g}."
        )
    if failed:
        unnumbered = censorable and any(plain_text(text).startswith(("<", ">")) for text in unreadable)
        note(
            f"Treated {counted(failed, 'cell')} of '{name}' as missing because of text that is no number: {examples}."
            + " Leaving out values beyond a limit biases the map, so write the limit itself, as in <0.5." * unnumbered
        )
    if traces:
        note(f"Read {counted(sum(counts[text] for text in traces), 'trace value')} ('{traces[0]}') in '{name}' as 0.")
    if grouped:
        note(
            f"Read {counted(sum(counts[text] for text in grouped), 'cell')} of '{name}' as having a thousands "
            f"separator: '{grouped[0]}' is {meaning[grouped[0]]:g}. If that is wrong, give --decimal."
        )
    return meaning


def mask_sentinels(values: Array, name: str, nodata: Sequence[float] = ()) -> Array:
    """A copy with NaN, and a note, for infinities, `nodata`, and usual missing-value codes far from the other values.

    NaN among `nodata` says that the data have no codes, and turns the search for them off.
    """
    values = np.array(values, dtype=float)
    stated = np.isinf(values)
    for number in nodata:
        # Codes such as -99.9 have often passed through single precision.
        with np.errstate(over="ignore"):
            stated |= (values == number) | (values == float(np.float32(number)))
    if stated.any():
        note(f"Treated {_tally(values[stated])} in '{name}' as missing.")
        values[stated] = np.nan
    if np.isnan(nodata).any():
        return values
    far, doubtful = find_sentinels(values)
    if doubtful.any():
        note(
            f"Kept {_tally(values[doubtful])} in '{name}', outside the range of the rest. "
            f"If that is a code for missing data, give --nodata {values[doubtful][0]:.10g}."
        )
    if far.any():
        note(
            f"Treated {_tally(values[far])} in '{name}' as missing: a usual code for missing data, far from the "
            "other values. Give --nodata nan to keep such values."
        )
        values[far] = np.nan
    return values


def find_sentinels(values: Array) -> tuple[Array, Array]:
    """Which values are usual missing-value codes far from the rest, and which are codes only somewhat outside it."""
    far, doubtful = np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool)
    # A code stands out only at an end of the range.
    ends = np.array(
        [
            reduce(values.astype(float, copy=False), axis=None, initial=np.nan)
            for reduce in (np.fmin.reduce, np.fmax.reduce)
        ]
    )
    if not np.any(_codes_among(ends)):
        return far, doubtful
    coded, huge = _codes_among(values)
    rest = values[~(coded | huge | np.isnan(values))]
    if not rest.size:
        # One station may well measure 999.9, but not all of them at all times.
        least = 99.5 if coded.sum() > 2 else 9999
        return (coded & ((values <= -99) | (values >= least))) | (huge & (np.unique(values[huge]).size == 1)), doubtful
    low, high = rest.min(), rest.max()
    if max(-low, high) < 1e17:
        far |= huge
    codes = values[coded]
    gap = np.maximum(low - codes, codes - high)
    # Two-digit numbers and -9.9 are often genuine, so they have to stand out further.
    weak = (codes > -10) & (codes < 100)
    distant = gap > np.maximum(np.where(weak, 4, 1) * (high - low), np.abs(codes) / 2)
    wrong_sign = (codes < 0) & np.where(weak, (low == 0) & ((rest == 0).mean() > 0.1), codes < 2 * low)
    far[coded] = distant | wrong_sign
    doubtful[coded] = ~far[coded] & (gap > np.abs(codes) / 5)
    return far, doubtful


def _codes_among(values: Array) -> tuple[Array, Array]:
    """Which values equal a usual code, and which are huge."""
    huge = np.abs(values) >= 0.99e20
    # Short codes may have passed through single precision, which would round the long ones to 100,000 and the like.
    short = _CODES[np.abs(_CODES) < 10_000].astype(np.float32)
    return np.isin(values, _CODES) | np.isin(np.where(huge, 0, values).astype(np.float32), short), huge


def _tally(values: Array) -> str:
    return f"{counted(values.size, 'value')} of {listed([f'{value:.7g}' for value in np.unique(values)], 4)}"
