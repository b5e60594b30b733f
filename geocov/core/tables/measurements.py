"""The numbers in a table's columns, with what the table says about them: flags, codes and the size of a unit."""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import names, vocabulary
from ..data.units import parse_unit
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note
from .columns import Columns, as_text, holds_numbers
from .flags import note_flagged_zeros, without_failed_checks, without_rejected
from .parsing import censoring_of, decimal_marks, is_missing, mask_sentinels, parse_numbers, plain_text, readings

_VALUE_AND_FLAG = re.compile(r"([-+]?\d{4,6}),([0-9A-Z])")
_COMPASS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_NO_DIRECTION = ("C", "CALM", "V", "VAR", "VRB", "VARIABLE")


@dataclass(frozen=True)
class Spelling:
    """What the user says about the cells: the decimal mark, and the numbers and texts that mean missing.

    NaN among `nodata` turns off the search for codes and flags.
    """

    decimal: str | None = None
    nodata: Sequence[float] = ()
    nodata_texts: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` is (rows, columns). `failed` is where a cell is marked as missing, rather than blank; None if nowhere.

    `scale` is the size of one stored unit, where the cells show it. `errors` are those that came with the values.
    `censoring` is as in `Observations`.
    """

    values: Array
    failed: Array | None = None
    scale: float = 1.0
    errors: Array | None = None
    censoring: Array | None = None


def likely_decimal(table: Columns) -> str | None:
    """The decimal mark of the table as a whole, if its columns agree."""
    texts = {
        column: [cell for cell in table.sample(column, 50) if isinstance(cell, str)] for column in table.columns[:30]
    }
    marks = decimal_marks(cell for cells in texts.values() for cell in cells if not _VALUE_AND_FLAG.fullmatch(cell))
    for column in filter(names.is_angular, texts):
        # Degrees have no thousands.
        marks |= {mark for cell in texts[column] for mark in ".," if re.fullmatch(rf"-?\d+[{mark}]\d+", cell)}
    return marks.pop() if len(marks) == 1 else None


def read_numbers(table: Columns, column: str, decimal: str | None = None) -> Array:
    """A column as floats, without any search for codes."""
    return _parsed(table, [column], column, Spelling(decimal))[0][:, 0]


def read_measurements(
    table: Columns,
    columns: Sequence[str],
    name: str,
    spelling: Spelling,
    legend: Mapping[str, Any] | None = None,
    censorable: bool = True,
) -> Measurements:
    """The columns as floats, with NaN for whatever stands for a missing value.

    `legend` may give the code for a "trace", the codes for "missing", whether "no other codes" exist, and the flags
    that are "rejected" in each group of their columns.
    """
    legend, searching, scale = legend or {}, not np.isnan(spelling.nodata).any(), 1.0
    if censorable and len(columns) == 1 and (angles := _compass_degrees(table, columns[0], name, spelling)) is not None:
        return Measurements(angles[:, None])
    if len(columns) == 1 and _has_trailing_flags(table, columns[0], spelling):
        values, blank = _without_trailing_flags(table, columns[0], searching)
        scale, censoring = 0.1, np.zeros(values.shape, dtype=np.int8)
    else:
        values, blank, censoring = _parsed(table, columns, name, spelling, censorable)
    values = without_rejected(table, name, values, legend.get("rejected", {}))
    nodata = [*spelling.nodata, *(legend.get("missing", ()) if searching else ())]
    if searching:
        values = without_failed_checks(table, columns, name, values)
        note_flagged_zeros(table, columns, name, values)
    # A limit such as >9999 is no code for a missing value.
    censored = (censoring != 0) & ~np.isnan(values)
    limits = values[censored]
    values[censored] = np.nan
    if searching:
        values = _with_traces(values, name, nodata, legend.get("trace"))
    values = mask_sentinels(values, name, [*nodata, np.nan] if legend.get("no other codes") else nodata)
    if searching and len(columns) == 1:
        values = _with_leading_digit(table, columns[0], name, values)
    values[censored] = limits
    if limits.size:
        cells = zip(censoring[censored].tolist(), limits.tolist(), strict=True)
        found = [f"{'<' if side < 0 else '>'}{limit:g}" for side, limit in sorted(set(cells))]
        note(
            f"Read {counted(limits.size, 'value')} of '{name}' as censored, that is, known only to lie beyond a limit: "
            f"{listed(found, 4)}. To leave a kind out, give its text to --nodata."
        )
    failed = np.isnan(values) & ~blank
    return Measurements(values, failed if failed.any() else None, scale, None, censoring if limits.size else None)


def _compass_degrees(table: Columns, column: str, name: str, spelling: Spelling) -> Array | None:
    """The angles of a column that holds nothing but points of the compass, calms and gaps; None for any other."""
    if not any(isinstance(cell, str) and cell.strip().upper() in _COMPASS for cell in table.sample(column)):
        return None
    texts, codes = table.texts(column)
    points = [text.strip().upper() for text in texts]
    known = {point for point in points if point in _COMPASS}
    allowed = {*known, *_NO_DIRECTION, *map(str.upper, spelling.nodata_texts)}
    is_other = (point not in allowed and not is_missing(point) for point in points)
    # N and S alone, or E and W, are hemispheres.
    if any(is_other) or known <= {"N", "S"} or known <= {"E", "W"}:
        return None
    note(
        f"Read the points of the compass in '{name}' as degrees clockwise from north, and calm or variable as missing."
    )
    return np.array([22.5 * _COMPASS.index(point) if point in known else np.nan for point in points])[codes]


def read_covariate(table: Columns, column: str, spelling: Spelling, legend: Mapping[str, Any] | None = None) -> Array:
    """A column in whole units. If `legend` says that it holds "classes", those may have names."""
    legend = legend or {}
    if legend.get("classes") and table.plain_numbers(column) is None:
        texts, codes = table.texts(column)
        if any(not readings(text) and not is_missing(text) for text in texts) or not holds_numbers(table, column):
            return np.array([_class_code(text, spelling) for text in texts])[codes]
    try:
        found = read_measurements(table, [column], column, spelling, legend, censorable=False)
    except GeocovError:
        if holds_numbers(table, column):
            raise
        example = next(iter(table.sample(column)), "")
        raise GeocovError(
            f"The covariate '{column}' holds text, such as '{example}'. If those are classes, give --categorical "
            f"'{column}'. If that text stands for a missing value, give --nodata '{example}'."
        ) from None
    return found.values[:, 0] / (1 / legend.get("scale", found.scale))


def covariate_units(columns: Mapping[str, str], stated: Mapping[str, str] | None = None) -> dict[str, str]:
    """The unit of each covariate whose column has a known one: as `stated` for that column, or else in its name."""
    units = {name: (stated or {}).get(column) or names.split_units(column)[1] or "" for name, column in columns.items()}
    known = {name: unit for name, text in units.items() if (unit := parse_unit(text))}
    # A rate of rain is left out, since --aggregate sum makes an amount of it.
    return {name: units[name] for name, unit in known.items() if unit.dimension != "speed" or unit.size > 0.002}


def _class_code(text: str, spelling: Spelling) -> float:
    """A number that depends on the name alone, so that stations, points and saved models agree on it."""
    name = " ".join(plain_text(text).split())
    # M, none and nil may well be classes.
    if (is_missing(name) and name not in ("m", "mm", "none", "nil")) or name in map(plain_text, spelling.nodata_texts):
        return np.nan
    if "." in (numbers := readings(name)):
        return np.nan if numbers["."] in spelling.nodata else numbers["."]
    return float(2**32 + zlib.crc32(name.encode()))


def _parsed(
    table: Columns, columns: Sequence[str], name: str, spelling: Spelling, censorable: bool = False
) -> tuple[Array, Array, Array]:
    """The numbers, which cells are blank, and their censoring. Each distinct text is read once."""
    values = np.empty((len(table), len(columns)))
    blank, censoring = np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=np.int8)
    written: dict[int, tuple[Array, Array]] = {}
    for position, column in enumerate(columns):
        if (plain := table.plain_numbers(column)) is None:
            written[position] = table.texts(column)
        else:
            values[:, position], blank[:, position] = plain, np.isnan(plain)
    if not written:
        return values, blank, censoring
    seen: dict[str, int] = {}
    lookups = [np.array([seen.setdefault(text, len(seen)) for text in texts.tolist()]) for texts, _ in written.values()]
    distinct, counts = np.array(list(seen), dtype=object), np.zeros(len(seen), dtype=int)
    for lookup, (texts, codes) in zip(lookups, written.values(), strict=True):
        np.add.at(counts, lookup, np.bincount(codes, minlength=len(texts)))
    stated = np.zeros(len(distinct), dtype=bool)
    if spelling.nodata_texts:
        given = set(map(plain_text, spelling.nodata_texts))
        stated = np.array([plain_text(text) in given for text in distinct])
    if stated.any():
        found = listed([repr(text) for text in distinct[stated]], 4)
        note(f"Treated {counted(int(counts[stated].sum()), 'cell')} of '{name}' as missing: {found}.")
    likely = likely_decimal(table)
    numbers = parse_numbers(np.where(stated, "", distinct), name, spelling.decimal, likely, counts, censorable)
    sides = np.array([0 if text[:1].isdigit() else censoring_of(text) for text in distinct]) * ~np.isnan(numbers)
    for lookup, (position, (_, codes)) in zip(lookups, written.items(), strict=True):
        values[:, position], blank[:, position] = numbers[lookup][codes], (distinct == "")[lookup][codes]
        censoring[:, position] = sides[lookup][codes]
    return values, blank, censoring


def _has_trailing_flags(table: Columns, column: str, spelling: Spelling) -> bool:
    """Whether cells are like +0117,5: a number of fixed width, and a flag that is no decimal."""
    cells = [as_text(cell) for cell in table.sample(column)]
    if spelling.decimal == "," or not cells or not all(map(_VALUE_AND_FLAG.fullmatch, cells)):
        return False
    if len(set(map(len, cells))) > 1:
        return False
    is_coded = any(cell.lstrip("-")[0] in "+0" or cell[-1].isalpha() for cell in cells)
    return is_coded or spelling.decimal == "." or (len(cells[0]) > 6 and likely_decimal(table) == ".")


def _without_trailing_flags(table: Columns, column: str, searching: bool) -> tuple[Array, Array]:
    texts, codes = table.texts(column)
    matches = [_VALUE_AND_FLAG.fullmatch(text) for text in texts]
    numbers = np.array([float(match[1]) if match and match[1].strip("+-9") else np.nan for match in matches])
    bad = np.array([bool(match and searching and match[2] in vocabulary.BAD_FLAGS) for match in matches])
    example = next(match for match in matches if match)
    lost = int((bad | np.isnan(numbers))[codes].sum())
    dropped = f"Treated {counted(lost, 'value')} as missing, being all nines or flagged as wrong. " if lost else ""
    note(
        f"Read the cells of '{column}' as a number and a quality flag: '{example[0]}' is {float(example[1]):g}, "
        f"flagged {example[2]}. {dropped}If the comma is a decimal mark, give --decimal ,"
    )
    return np.where(bad, np.nan, numbers)[codes, None], (texts == "")[codes, None]


def _with_leading_digit(table: Columns, column: str, name: str, values: Array) -> Array:
    """A field of fixed width may drop the thousand, so that 1001.7 is written 001.7 and lies beside 998.2."""
    top = np.fmax.reduce(values, axis=None, initial=0.0)
    full = next((power for power in (1e3, 1e4) if 0.98 * power < top < power), None)
    if full is None:
        return values
    known = values[~np.isnan(values)]
    low, high = known[known < full / 2], known[known >= full / 2]
    # Amounts with a code such as 999.9 have few high values, or many zeros.
    if len(np.unique(high)) < 3 or not len(low) or np.median(high) < 0.8 * full or (low == 0).mean() > 0.3:
        return values
    if not 0 <= low.min() < 0.02 * full or low.max() > 0.07 * full:
        return values
    found = f"'{name}' has {counted(len(low), 'value')} up to {low.max():g}, and the others from {high.min():g} on"
    texts, codes = table.texts(column)
    if not all(re.match(r"0\d", text) for text in texts[np.unique(codes[values[:, 0] < full / 2])]):
        note(f"{found}. If the small ones lack their leading digit, add {full:g} to them in the data.")
        return values
    note(
        f"{found}. The small ones lack their leading digit, so {low.max():g} was read as {low.max() + full:g}. "
        "Give --nodata nan to keep the numbers."
    )
    return np.where(values < full / 2, values + full, values)


def _with_traces(values: Array, name: str, nodata: Sequence[float], stated: float | None) -> Array:
    """With 0 for the numbers that stand for a trace of an amount."""
    for code in [*([] if stated is None else [stated]), *vocabulary.TRACE_CODES, -1.0]:
        coded = values == code
        if code in nodata or not coded.any():
            continue
        rest = values[(values > -9) & (values < 30000) & ~coded]
        found = f"{counted(int(coded.sum()), 'value')} of {code:g} in '{name}'"
        is_amount = bool(rest.size and rest.min() >= 0)
        dry = np.count_nonzero(rest == 0)
        if code > 0:
            is_trace = is_amount and rest.max() < 10000
        elif code in vocabulary.TRACE_CODES:
            is_trace = is_amount and dry > 0.1 * rest.size
        else:
            # Among rain that is hardly ever 0, a common -1 is the dry days. Beside common zeros it is a gap.
            is_trace = is_amount and coded.sum() > max(2 * dry, 0.1 * rest.size) and rest.min() < 0.03 * rest.max()
            is_trace = is_trace and np.median(rest) < 0.4 * rest.max() and bool((rest % 1).any())
        if code == stated or is_trace:
            note(
                f"Read {found} as 0, being a code for a trace or for none. If it means missing, give --nodata {code:g}."
            )
            values = np.where(coded, 0.0, values)
        elif is_amount and code == -1 and (dry > 0.1 * rest.size or coded.sum() > 0.05 * rest.size + 1):
            note(f"Kept {found}, whose other values are not negative. If it means missing, give --nodata {code:g}.")
    return values
