"""Finding the time in a long table, and reading it."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..data import names, vocabulary
from ..data.steps import Steps
from ..support.arrays import Array, code_count, first_rows
from ..support.errors import GeocovError
from ..support.feedback import counted, note, silenced
from .columns import Columns, as_text, combine, distinct_rows, row_codes
from .dates import date_readings, epoch_date, is_year, part_start, steps_from_texts
from .stamps import build_steps

NO_TIME = "none"
_MONTH_NAMES = {str(number): name for name, number in vocabulary.MONTHS.items() if name.isascii()}
_CLOCK_NUMBER = re.compile(r"(\d{1,2})(\d\d)?(?: ?(?:utc|gmt|z|h))?", re.IGNORECASE)
_WATER_YEAR = re.compile(
    r"wy(ear|r)?|(water|hydro\w*|hyd|rain(fall)?|crop)(year|yr|jahr)|(ano|annee|anno)h?[iy]drol\w*"
)
_TWO_YEARS = re.compile(r"(\d{4}) ?[-/–_] ?(\d\d|\d{4})")
_PARTS_OF_MONTHS = {"dekad": r"de[kc]ad[ea]?|dek|decena|decendio", "pentad": r"pentad[ea]?"}


def date_parts(columns: Sequence[str]) -> dict[str, str]:
    """As `names.date_parts`, with a water year where there is no other, and a dekad or pentad where there is no day."""
    parts = names.date_parts(columns)
    if "year" not in parts and (water := [one for one in columns if _WATER_YEAR.fullmatch(names.key(one))]):
        parts = {"year": water[0]} | parts
    for unit, pattern in _PARTS_OF_MONTHS.items():
        found = [one for one in columns if re.fullmatch(pattern, names.key(one))]
        if found and "year" in parts and "day" not in parts:
            return parts | {unit: found[0]}
    return parts


def edge_of(column: str) -> str | None:
    """'start' or 'end', if the name says that the column has such times."""
    own = set(names.words(column))
    return "start" if own & vocabulary.FROM else "end" if own & vocabulary.UNTIL - {"t"} else None


def first_year(cell: str) -> int | None:
    """2019 for the year '2019-20' or '2019/2020'."""
    both = _TWO_YEARS.fullmatch(cell)
    return int(both[1]) if both and int(both[2]) % 100 == (int(both[1]) + 1) % 100 else None


def calendar_year(cell: str, month: int, first_month: int) -> str:
    """That of a month in a year that starts with `first_month`, and is named for the one that holds most of it."""
    first = first_year(cell) or (int(cell) - (first_month >= 7) if is_year(cell) else None)
    return cell if first is None else str(first + (month < first_month))


def note_water_years(column: str, cell: str, first_month: int, is_given: bool) -> None:
    """Say what was assumed of years such as `cell`."""
    if is_year(cell) or not is_given:
        start = f"{calendar_year(cell, first_month, first_month)}-{first_month:02}"
        named = "write the years as in 2019-20, or " * is_year(cell)
        note(f"Took the year {cell} in '{column}' to start in {start}. If it does not, {named}give --year-start.")


def holds_dates(table: Columns, column: str) -> bool:
    sample = table.sample(column, 20)
    # 202003 could as well be an id, unless the name has a word for time in it.
    shortest = 0 if names.hints_at_time(column) else 99 if names.station_columns([column]) else 8
    cells = [as_text(cell) for cell in sample]
    dates = sum(bool(date_readings(cell)) and (not cell.isdecimal() or len(cell) >= shortest) for cell in cells)
    return 2 * dates > len(cells) or any(hasattr(cell, "calendar") for cell in sample)


def time_candidates(table: Columns, columns: Sequence[str]) -> list[list[str]]:
    """Each column, or set of columns, that could date the rows. The likelier come first."""
    parts = date_parts(columns)
    # After a month, a 'date' may be just the day.
    dated = [c for c in columns if holds_dates(table, c) or (names.names_date(c) and c != parts.get("day"))]
    dated = [c for c in dated if c != parts.get("year") or not all(first_year(as_text(one)) for one in table.sample(c))]
    dated.sort(key=lambda column: not names.names_date(column))
    timely = [column for column in columns if column not in dated and names.hints_at_time(column)]
    clocks = [column for column in timely if ":" in "".join(as_text(cell)[:3] for cell in table.sample(column, 20))]
    clock = clocks[:1] or [parts[part] for part in ("hour",) if part in parts]
    clock += [parts["minute"]] if clock and clock[0] == parts.get("hour") and "minute" in parts else []
    others = [column for column in timely if names.has_time_name(column) and column not in [*clocks, *parts.values()]]
    if dated and not clock:
        clock = [column for column in others if _holds_clock_numbers(table, column)][:1]
    found = []
    for column in dated:
        if clock and column not in clock and not any(":" in as_text(cell) for cell in table.sample(column, 20)):
            found.append([column, *clock])
        found.append([column])
    year = [parts["year"]] if "year" in parts else []
    days = [parts[part] for part in ("month", "day", *_PARTS_OF_MONTHS) if part in parts and parts[part] not in dated]
    days = days or [parts[part] for part in ("doy",) if part in parts]
    if year and not days and others:
        found += [[*year, column] for column in others]
    elif year + days + clock:
        found += [year + days + clock, *([year + days] if days and clock else [])]
    return found + [[column] for column in others] + _unnamed_parts(table, columns)


def _unnamed_parts(table: Columns, columns: Sequence[str]) -> list[list[str]]:
    """In a file without names: a column of years, and the months, days and hours that follow it."""
    unnamed = [column for column in columns[:30] if re.fullmatch(r"column\d+", column)]
    cells = [[as_text(cell) for cell in table.sample(column, 50)] for column in unnamed]
    for start in (index for index, own in enumerate(cells) if own and all(map(is_year, own))):
        length = 1
        for own, (least, most) in zip(cells[start + 1 :], ((1, 12), (1, 31), (0, 24)), strict=False):
            if not own or not all(cell.isdecimal() and least <= int(cell) <= most for cell in own):
                break
            length += 1
        return [unnamed[start : start + size] for size in range(2, length + 1)]
    return []


def _holds_clock_numbers(table: Columns, column: str) -> bool:
    matches = [_CLOCK_NUMBER.fullmatch(as_text(cell)) for cell in table.sample(column)]
    is_clock = names.key(column) not in ("step", "timestep", "period", "season", "week")
    return is_clock and all(match and int(match[1]) <= 24 and int(match[2] or 0) < 60 for match in matches)


@dataclass(frozen=True, eq=False)
class _Candidate:
    columns: list[str]
    codes: Array
    #: How many distinct pairs of a station and a time it makes.
    visits: int

    @property
    def name(self) -> str:
        return "+".join(self.columns)


def given_time(table: Columns, given: str) -> list[str]:
    """The columns that --time names; none for "none"."""
    if given.lower() == NO_TIME and given not in table.columns:
        return []
    whole = names.find(table.columns, given, "--time")
    return [whole] if whole else [names.require(table.columns, part, "--time") for part in given.split("+")]


def find_time(
    table: Columns,
    place: Array,
    taken: Collection[str] = (),
    selected: Collection[str] = (),
    station: Array | None = None,
) -> list[str]:
    """The columns that date the rows, coarsest first; none if the rows belong to one time.

    place, station: a code for each row's place, and for its id if it has one. taken: columns in use for something
    else. selected: names in --select.
    """
    columns = [column for column in table.columns if column not in taken]
    asked = any(names.has_time_name(name) for name in selected)
    moving = station is not None and 2 * code_count(station) <= code_count(place)
    if code_count(place) == len(table) and not asked and not moving:
        return _one_time(table, columns)
    who = station if moving and station is not None else place
    candidates = [
        _Candidate(found, codes := row_codes(table, found), code_count(combine(who, codes)))
        for found in time_candidates(table, columns)
    ]
    if not candidates:
        return []
    best = _likeliest(candidates, code_count(who), selected, asked)
    if moving:
        # Samples that are named for their district also share an id, but not one to each date.
        if (
            best.visits >= max(0.9 * len(table), 0.3 * code_count(who) * code_count(best.codes))
            and code_count(who) >= 3
        ):
            note(f"Stations move between the times in '{best.name}', and each value was placed where it was measured.")
            return best.columns
        if code_count(place) == len(table) and not asked:
            return _one_time(table, columns)
    repeats = code_count(combine(place, best.codes)) - code_count(place)
    # A few stations that share a place, opened in different years, do not make a time series.
    if asked or repeats >= 0.1 * code_count(place):
        return best.columns
    if repeats:
        note(
            f"Found {counted(repeats, 'row')} at the place of another but with a different '{best.name}'. "
            f"All rows were taken as one time. Give --time '{best.name}' for a map of each."
        )
    return []


def _one_time(table: Columns, columns: list[str]) -> list[str]:
    timely = [column for column in columns if names.hints_at_time(column)]
    for found in time_candidates(table, timely):
        if code_count(row_codes(table, found)) > 1:
            name = "+".join(found)
            note(
                f"No place repeats, so all rows were taken as one time, whatever their '{name}'. "
                f"Give --time '{name}' for a map of each."
            )
            break
    return []


def only_date(table: Columns, taken: Collection[str], date_order: str | None) -> list[str]:
    """The columns that give every row one and the same date or year, if there are any."""
    columns = [column for column in table.columns if column not in taken and names.hints_at_time(column)]
    columns = [column for column in columns if not vocabulary.BOOKKEEPING.intersection(names.words(column))]
    dates = [found for found in time_candidates(table, columns) if code_count(row_codes(table, found)) == 1]
    # The year that a few days share is not their date.
    varying = {column for column in columns if code_count(row_codes(table, [column])) > 1}
    for found in dates:
        with silenced(), suppress(GeocovError):
            steps, index = read_time(table, found, date_order)
            if len(steps.labels) == 1 and index.min() == 0 and steps.stamps is not None:
                return found if steps.kind == "datetime" or not varying else []
    return []


def _likeliest(candidates: list[_Candidate], stations: int, selected: Collection[str], asked: bool) -> _Candidate:
    """Of the candidates that tell a station's rows apart, the one that most stations share."""

    def is_clerical(candidate: _Candidate) -> bool:
        return bool(vocabulary.BOOKKEEPING.intersection(names.words(candidate.name)))

    measured = [one for one in candidates if not is_clerical(one) and one.visits > stations] or candidates
    most = max(one.visits for one in measured)
    # A few repeats, as of two gauges at one place, are told apart by any timestamp.
    fitting = [one for one in measured if one.visits - stations >= 0.9 * (most - stations)]
    fewest = min(code_count(one.codes) for one in fitting)
    shared = [one for one in fitting if code_count(one.codes) <= 1.5 * fewest]
    best = min(shared, key=lambda one: (-one.visits, not set(one.columns) <= set(selected)))
    # Observers who read their gauges at different hours share the day alone.
    days = [one for one in shared if one.columns == best.columns[: len(one.columns)]]
    best = min([best, *days], key=lambda one: code_count(one.codes))
    for other in shared:
        crossed = code_count(combine(best.codes, other.codes)) > max(code_count(best.codes), code_count(other.codes))
        are_edges = {edge_of(best.name), edge_of(other.name)} == {"start", "end"}
        if other.visits == best.visits > stations and crossed and not asked and not are_edges:
            raise GeocovError(f"Both '{best.name}' and '{other.name}' could be the time. Choose one with --time.")
    if finer := [one for one in candidates if code_count(one.codes) > 1.5 * code_count(best.codes)]:
        note(f"Took the time from '{best.name}', not from '{finer[0].name}'. Choose with --time.")
    return best


def read_time(
    table: Columns, columns: list[str], date_order: str | None = None, year_start: int = 0
) -> tuple[Steps, Array]:
    """The steps that `columns` spell out, and each row's index among them, -1 where it has no time."""
    rows, codes = distinct_rows(table, columns)
    if len(columns) > 1:
        rows = [tuple(re.sub(r"^(\d+)\.0$", r"\1", cell) if "." in cell else cell for cell in row) for row in rows]
    roles = _roles(columns, rows)
    if roles[:2] == ["year", "month"]:
        rows = _in_calendar_years(columns[0], rows, np.argsort(first_rows(codes)), year_start)
    texts = [row[0] if len(row) == 1 else _join(row, roles) for row in rows]
    name = names.split_units(columns[0])[0] if len(columns) == 1 else "time"
    calendar = next((cell.calendar for cell in table.sample(columns[0], 20) if hasattr(cell, "calendar")), None)
    if calendar:
        steps, index = build_steps(texts, name, calendar)
    elif len(columns) == 1 and names.hints_at_time(name) and any(texts) and all(epoch_date(t) for t in texts if t):
        note(f"Read '{name}' as Unix time: {max(texts)} is {epoch_date(max(texts))} UTC.")
        steps, index = build_steps([epoch_date(text) for text in texts], name)
    else:
        serial = bool(vocabulary.DATE.intersection(names.words(columns[0]))) or names.key(columns[0]) == "data"
        steps, index = steps_from_texts(texts, name, date_order, serial)
    period = next((role for role in roles if role in _PARTS_OF_MONTHS and steps.kind == "datetime"), steps.period)
    are_months = roles == ["year", "month"] or all(len(names.words(text)) == 2 for text in texts[:20] if text)
    if are_months and not (period or steps.bounds) and steps.kind == "datetime" and (dates := steps.moments()):
        # The June of each year lasts a month, although the steps are a year apart. So does a lone 2013-09.
        is_lone = len(steps.labels) == 1 and steps.labels[0].endswith("-01")
        period = "month" if is_lone or dates.spacing() == "year" else ""
    return replace(steps, period=period), index[codes]


def within_years(years: Steps, table: Columns, columns: list[str]) -> Steps:
    """Years, with the one month or day that the rows are of. `columns` spell out their whole date."""
    with silenced():
        dates = read_time(table, columns)[0]
    parts = {label[5 : 7 if len(columns) == 2 else 10] for label in dates.labels}
    is_shared = dates.kind == "datetime" and len(parts) == 1 and dates.period in ("", "month")
    return replace(years, part_of_year=parts.pop()) if is_shared else years


def _in_calendar_years(
    column: str, rows: list[tuple[str, ...]], order: Array, year_start: int
) -> list[tuple[str, ...]]:
    """Rows that start with a water year and a month. Their `order` in the file tells with which month a year starts."""
    years = [row[0] for row in rows if row[0]]
    if not years or not (_WATER_YEAR.fullmatch(names.key(column)) or all(map(first_year, years))):
        return rows
    months = [int(row[1]) if row[1].isdecimal() else vocabulary.MONTHS.get(names.key(row[1]), 0) for row in rows]
    firsts = list({rows[row][0]: months[row] for row in order[::-1]}.values())
    usual = max(firsts, key=firsts.count)
    first_month = year_start or (usual if 1 < usual <= 12 else 10)
    note_water_years(column, years[0], first_month, bool(year_start))
    return [(calendar_year(row[0], month, first_month), *row[1:]) for row, month in zip(rows, months, strict=True)]


def _roles(columns: list[str], rows: list[tuple[str, ...]]) -> list[str | None]:
    """What part of the date each column is: by its name or, after a year or a date, by its position."""
    part_of = {column: part for part, column in date_parts(columns).items()}
    roles = [part_of.get(column) for column in columns]
    cells = [{cell for cell in column if cell} for column in zip(*rows[:2000], strict=True)]
    if len(columns) > 1 and roles[0] is None and all(map(is_year, cells[0])):
        roles[0] = "year"
    following = {"year": ("month", 12), "month": ("day", 31), "day": ("hour", 24), "hour": ("minute", 59)}
    for position in range(1, len(columns)):
        is_date = position == 1 and roles[0] is None and any(map(date_readings, list(cells[0])[:20]))
        role, most = ("hour", 2400) if is_date else following.get(roles[position - 1] or "", (None, 0))
        if roles[position] is None and (is_date or not names.has_time_name(columns[position])):
            fits = all(cell.isdecimal() and len(cell) <= 4 and int(cell) <= most for cell in cells[position])
            roles[position] = role if fits else None
    # Among 0, 30 and 100, the 30 is half past midnight.
    if "hour" in roles and any(len(cell) > 2 for cell in cells[roles.index("hour")]):
        roles[roles.index("hour")] = "hhmm"
    return roles


def _join(cells: Sequence[str], roles: list[str | None]) -> str:
    """One date out of its parts."""
    if not all(cells):
        return ""
    parts = dict(zip(roles, cells, strict=True))
    clock = next((cell for cell in cells[1:] if ":" in cell), "")
    if not clock and "hhmm" in parts:
        digits = re.sub(r"\D", "", parts["hhmm"]).zfill(4)
        clock = f"{digits[:2]}:{digits[2:4]}"
    elif not clock and "hour" in parts:
        clock = f"{parts['hour'].zfill(2)}:{parts.get('minute', '0').zfill(2)}"
    elif re.fullmatch(r"\d\d?:00(:00)?", clock) and "minute" in parts:
        clock = f"{clock.partition(':')[0]}:{parts['minute'].zfill(2)}"
    for unit, in_month in (("dekad", 3), ("pentad", 6)):
        if parts.get(unit, "").isdecimal() and 0 < (number := int(parts[unit])) <= 12 * in_month:
            month = str(vocabulary.MONTHS.get(names.key(parts.get("month", "")), parts.get("month", 1)))
            if is_year(parts["year"]) and month.isdecimal() and 0 < int(month) <= 12:
                return part_start(int(parts["year"]), int(month) if number <= in_month else 1, number, unit)
    if "month" in parts and "year" in parts:
        month = str(vocabulary.MONTHS.get(names.key(parts["month"]), parts["month"]))
        year = parts["year"]
        if len(year) == 2 and year.isdecimal():
            return f"{parts.get('day', 1)} {_MONTH_NAMES.get(month.lstrip('0'))} {year} {clock}".strip()
        return f"{year}-{month.zfill(2)}-{parts.get('day', '1').zfill(2)} {clock}".strip()
    ordinal = parts.get("doy") or parts.get("day") or ""
    if ordinal.isdecimal() and len(ordinal) <= 3 and is_year(parts.get("year", "")):
        return f"{np.datetime64(parts['year'], 'D') + int(ordinal) - 1} {clock}".strip()
    if clock and roles[0] in (None, "day") and date_readings(cells[0]):
        return f"{cells[0]} {clock}"
    # Spelled out, so that a year and a week are not mistaken for a year and a month.
    return " ".join(
        f"{role or 'step'} {cell}" if cell.isdecimal() and role != "year" else cell
        for role, cell in zip(roles, cells, strict=True)
    )
