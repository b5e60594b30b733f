"""Joining measurements to a list of stations, on their ids and, where a station has moved, on their dates."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..data import names, vocabulary
from ..data.calendars import DAY, Moments
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note, silenced
from .columns import Columns, as_text
from .dates import date_readings, is_year, steps_from_texts
from .identifiers import match_ids
from .times import find_time, given_time, holds_dates, read_time

#: Positions of one id that differ by less than this share of the list's extent are one station.
_SMALL_MOVE = 0.01


@dataclass(frozen=True, eq=False)
class Join:
    """`rows` has, for each row of the data, its row of the list or -1. The ids are in the two named columns."""

    rows: Array
    data_column: str
    list_column: str


@dataclass(frozen=True, eq=False)
class _Match:
    data_column: str
    list_column: str
    #: For each distinct id of the data, its index among the distinct ids of the list, or -1.
    found: Array
    score: float


def join(
    data: Columns,
    stations: Columns,
    places: tuple[Array, Array] | None = None,
    station: str | None = None,
    time: str | None = None,
    date_order: str | None = None,
    taken: Collection[str] = (),
    placed: bool = False,
) -> Join:
    """Find each row's station in a list, with a note on those that it lacks.

    places: x and y of the list's rows, NaN where unknown. station: the id column, or "DATA=LIST" for the two.
    time, date_order: as the options of those names. taken: columns of the data that are no ids.
    placed: whether the data have coordinates of their own, on which the caller falls back.
    """
    match = _best_match(data, stations, station, taken)
    ids, codes = data.texts(match.data_column)
    known, list_codes = stations.texts(match.list_column)
    x, y = np.zeros((2, len(stations))) if places is None else places
    usable = np.flatnonzero(np.isfinite(x + y))
    choice = np.full(len(known) + 1, -1)
    choice[list_codes[usable]] = usable
    rows = choice[match.found][codes]
    several = np.intersect1d(np.flatnonzero(np.bincount(list_codes[usable]) > 1), match.found)
    if len(several):
        entries = {code: usable[list_codes[usable] == code] for code in several.tolist()}
        spans = _spans(stations, date_order)
        if spans is None:
            _settle_undated(rows, entries, known, x, y)
        else:
            seconds = _seconds(data, codes, time, date_order, {*taken, match.data_column})
            _settle_by_date(rows, match.found[codes], entries, spans, seconds)
    _note_match(match, ids, known)
    absent = match.found < 0
    for lost, reason in ((absent, "are not in"), (~absent & (choice[match.found] < 0), "have no coordinates in")):
        if lost.any():
            note(
                f"{'Kept the own coordinates of' if placed else 'Dropped'} {int(lost.sum()):,} of "
                f"{counted(len(ids), 'station')} that {reason} the station list: "
                f"{listed([text or '(blank)' for text in ids[lost]])}."
            )
    if (rows < 0).all():
        raise GeocovError("The station list places none of the data's stations. Check its coordinates and its ids.")
    return Join(rows, match.data_column, match.list_column)


def _note_match(match: _Match, ids: Array, known: Array) -> None:
    """Unless both columns are named as ids, and spell them alike."""
    pairs = ((text, known[index]) for text, index in zip(ids, match.found, strict=True) if index >= 0)
    example = next((f": {own} is {other}" for own, other in pairs if own != other), "")
    if example or len(names.station_columns([match.data_column, match.list_column])) < 2:
        note(
            f"Joined '{match.data_column}' to the station list's '{match.list_column}'{example}. "
            "Choose other columns with --station DATA_COLUMN=LIST_COLUMN."
        )


def id_columns(stations: Columns) -> list[str]:
    """The columns of a list that could hold its ids, the likelier first."""
    named, skipped = names.station_columns(stations.columns), names.coordinate_columns(stations.columns)
    skipped |= set(names.named_as(stations.columns, vocabulary.ELEVATION))
    others = [column for column in stations.columns if column not in {*named, *skipped}]
    return named + [column for column in others if _could_be_ids(stations, column)]


def _could_be_ids(table: Columns, column: str) -> bool:
    numbers = [text for cell in table.sample(column, 30) if (text := as_text(cell)).strip("-0123456789") in (".", ",")]
    fractions = any(text.rstrip("0")[-1:].isdecimal() for text in numbers)
    return not fractions and not names.has_time_name(column) and not holds_dates(table, column)


def _best_match(data: Columns, stations: Columns, given: str | None, taken: Collection[str]) -> _Match:
    """The pair of columns whose ids overlap most, where names that say "station" count as overlap too."""
    theirs = id_columns(stations)
    named = [column for column in names.station_columns(data.columns) if column not in taken]
    others = [column for column in data.columns if column not in {*named, *taken}]
    if given is not None:
        own, _, other = (given, "", "") if names.matching(data.columns, given) else given.partition("=")
        if not other and not names.matching(data.columns, own) and names.matching(stations.columns, own):
            own, other = "", own
        if own:
            named, others = [names.require(data.columns, own, "--station")], []
        if other:
            theirs = [names.require(stations.columns, other, "--station")]
    for ours, within in ((named, False), (others, False), (named, True)):
        usable = [column for column in ours if column in named or _could_be_ids(data, column)]
        matches = [_match(data, own, stations, other, within, given) for own in usable for other in theirs]
        best = max(matches, key=lambda match: match.score, default=None)
        if best is not None and best.score >= 0.6:
            return best
    if not named:
        raise GeocovError(
            f"None of the data's columns {names.quoted(data.columns)} has the ids of the station list. "
            "Check that the two files belong together, or name the columns with --station DATA_COLUMN=LIST_COLUMN."
        )
    example = f", whose '{theirs[0]}' has {names.quoted(stations.texts(theirs[0])[0], 3)}" if theirs else ""
    raise GeocovError(
        f"The ids in '{named[0]}', such as {names.quoted(data.texts(named[0])[0], 3)}, are not in the station list"
        f"{example}. Check that the two files belong together, or name the columns with "
        "--station DATA_COLUMN=LIST_COLUMN."
    )


def _match(data: Columns, own: str, stations: Columns, other: str, within: bool, given: str | None) -> _Match:
    ids, known = data.texts(own)[0], stations.texts(other)[0]
    found = match_ids(ids.tolist(), known.tolist(), within)
    hits = len(np.unique(found[found >= 0]))
    own_named, other_named = bool(given or names.station_columns([own])), bool(names.station_columns([other]))
    # Any two tables may each have an "id" of their own.
    alike = (names.key(own) == names.key(other)) * (0.2 if names.key(own) in vocabulary.BARE_IDS else 0.45)
    other_named |= bool(given and ("=" in given or names.matching([other], given)))
    if not hits or (hits < 3 and not (own_named and other_named)):
        return _Match(own, other, found, 0.0)
    score = hits / len(ids) + 0.3 * (own_named + other_named) + alike
    # A column of regions or classes overlaps too, and so does one that only counts the rows.
    score -= (len(known) < 0.1 * len(stations)) + 0.5 * (len(known) < 0.5 * len(stations) and not other_named)
    counts_rows = any(all(text == str(row) for row, text in enumerate(known, start)) for start in (0, 1))
    score -= 0.25 * (counts_rows and not (own_named and other_named and hits < len(ids)))
    # Of two columns that both match, an id tells more stations apart than a name.
    return _Match(own, other, found, score + 1e-3 * (1 - 1 / hits))


def _settle_undated(rows: Array, entries: dict[int, Array], ids: Array, x: Array, y: Array) -> None:
    extent = np.hypot(*(np.nanmax(axis) - np.nanmin(axis) for axis in (x, y)))
    spread = {code: np.hypot(np.ptp(x[own]), np.ptp(y[own])) for code, own in entries.items()}
    if near := [ids[code] for code, size in spread.items() if 0 < size <= _SMALL_MOVE * extent]:
        note(
            f"The station list gives {counted(len(near), 'station')} several positions, and the last was taken: "
            f"{listed(near)}."
        )
    if far := [code for code, size in spread.items() if size > _SMALL_MOVE * extent]:
        rows[np.isin(rows, [entries[code][-1] for code in far])] = -1
        note(
            f"Dropped {counted(len(far), 'station')} that the station list puts at places far apart, with no dates to "
            f"choose by: {listed(ids[far].tolist())}. Leave one row for each, or add columns 'from' and 'to'."
        )


def _spans(stations: Columns, date_order: str | None) -> tuple[Array, Array] | None:
    """From when to when each row of the list holds, in seconds."""
    dated = [column for column in stations.columns if holds_dates(stations, column) or _holds_edges(stations, column)]
    until = next((column for column in dated if _edge(column) == "until"), None)
    since = next((column for column in dated if _edge(column) == "from"), None)
    since = since or next((column for column in dated if column != until and names.hints_at_time(column)), None)
    if since is None and until is None:
        return None
    start, end = np.full(len(stations), -np.inf), np.full(len(stations), np.inf)
    for column, edge in ((since, start), (until, end)):
        if column is not None:
            texts, codes = stations.texts(column)
            with silenced():
                steps, index = steps_from_texts(texts.tolist(), column, date_order)
            if (moments := steps.moments()) is not None:
                seconds = moments.seconds
                if edge is end:
                    # The last day, or year, is included.
                    whole_year = Moments.starts(moments.number("year") + 1, "year", None).seconds - 1
                    seconds = whole_year if steps.kind == "number" else seconds + (DAY - 1) * (seconds % DAY == 0)
                edge[:] = np.append(seconds, edge[0])[index[codes]]
    return start, end


def _holds_edges(stations: Columns, column: str) -> bool:
    """Whether the column has the first or last years, or months, of the rows."""
    cells = [as_text(cell) for cell in stations.sample(column)] if _edge(column) else []
    return bool(cells) and all(is_year(cell) or date_readings(cell) for cell in cells)


def _edge(column: str) -> str | None:
    own = set(names.words(column))
    if names.part_of_date(column) == "year" or own & vocabulary.FROM:
        return "from"
    return "until" if own & vocabulary.UNTIL else None


def _seconds(data: Columns, ids: Array, time: str | None, order: str | None, taken: Collection[str]) -> Array | None:
    """When each row of the data was measured; NaN where it does not say."""
    with silenced():
        columns = given_time(data, time) if time else []
        columns = columns or find_time(data, ids, taken, selected=["time"])
        steps, index = read_time(data, columns, order) if columns else (None, ids)
    moments = steps.moments() if steps else None
    return None if moments is None else np.append(moments.seconds, np.nan)[index]


def _settle_by_date(
    rows: Array, station: Array, entries: dict[int, Array], spans: tuple[Array, Array], seconds: Array | None
) -> None:
    order = np.argsort(station, kind="stable")
    ranked, outside = station[order], 0
    for code, own in entries.items():
        # Where two periods hold, as on the day of a move, the later one wins.
        own = own[np.lexsort((-own, spans[1][own] * (1 if np.isinf(spans[0][own]).all() else -1), -spans[0][own]))]
        mine = order[np.searchsorted(ranked, code) : np.searchsorted(ranked, code, "right")]
        if seconds is None:
            rows[mine] = own[np.lexsort((spans[0][own], spans[1][own]))[-1]]
            continue
        when = seconds[mine, None]
        distance = np.nan_to_num(np.maximum(np.maximum(spans[0][own] - when, when - spans[1][own]), 0))
        rows[mine] = own[np.argmin(distance, axis=1)]
        outside += int((distance.min(axis=1) > 0).sum())
    stations = counted(len(entries), "station")
    if seconds is None:
        note(f"The station list gives {stations} several positions. The rows have no date, so the latest was taken.")
    elif outside:
        note(
            f"Placed {counted(outside, 'row')} outside their station's listed periods at its position nearest in time."
        )
