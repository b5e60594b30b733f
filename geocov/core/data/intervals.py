"""The interval of time that each step covers: as its file states it, or as the spacing of its stamps implies."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..support.arrays import Array, slices
from ..support.feedback import checkpoint
from .calendars import DAY, HOUR, Moments, Period, Zone, month_start

#: The day on which the clocks go back.
LONGEST_DAY = DAY + HOUR
#: Months in which any two calendars that differ do so.
_TWO_CENTURIES = np.arange(1900 * 12, 2100 * 12)
MONTHLY = ("month", "season", "year")
#: The days on which each is stamped: at its start, its end or its middle. 28 stands for the last of a month.
_STAMP_DAYS = {
    "dekad": ({1, 11, 21}, {10, 20, 28}, {5, 15, 25}, {6, 16, 26}),
    "pentad": ({1, 6, 11, 16, 21, 26}, {5, 10, 15, 20, 25, 28}, {3, 8, 13, 18, 23, 28}),
}


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each runs from `start` to just before `end`, in UTC seconds from the start of the year 0 of `calendar`.

    moment: what places one in a period: its middle, or its stamp if nobody has said which end that marks.
    unit: the period of the calendar that each one is, if any. Months of any length count alike.
    by_station: (stations, 1), how long the values of each station last, where stations keep to times of their own.
    """

    start: Array
    end: Array
    moment: Array
    calendar: str | None = None
    zone: Zone = field(default_factory=Zone)
    unit: str = ""
    by_station: Array | None = None

    @classmethod
    def between(
        cls, start: Array, end: Array, calendar: str | None = None, zone: Zone | None = None, unit: str = ""
    ) -> "Intervals":
        return cls(start, end, (start + end) // 2, calendar, zone or Zone(), unit)

    @classmethod
    def stated(cls, edges: Array, calendar: str | None, zone: Zone, unit: str) -> "Intervals":
        """From pairs of bounds. Some files end each on its last second, minute or day."""
        start, end = edges.reshape(-1, 2).T
        gaps = np.sort(start)[1:] - np.sort(end)[:-1]
        gap = int(np.median(gaps)) if len(gaps) else 0
        if gap in (1, 60, DAY) and (end - start).min() >= 4 * gap:
            end = end + gap
        local = Moments(zone.local(np.r_[start, end]), calendar)
        if not unit and (local.days == 1).all() and (end - start).min() > LONGEST_DAY:
            unit = "month"
        return cls.between(start, end, calendar, zone, unit)

    @classmethod
    def implied(cls, stamps: Moments, zone: Zone, period: Period, stamp: str, values: Array | None) -> "Intervals":
        """From stamps in UTC seconds. `period.unit` may be empty. `values` tell how often each station reports."""
        local = Moments(zone.local(stamps.seconds), stamps.calendar)
        unit = period.unit or _calendar_unit(local)
        if unit in ("", "hour") or unit[0].isdecimal():
            return _short_intervals(stamps, zone, period, stamp, values)
        if unit == "day":
            start, end = _day_intervals(local, period, stamp)
        else:
            start, end = _calendar_intervals(local, replace(period, unit=unit), stamp)
        unit = "" if unit == "day" and (end - start).max() > DAY else unit
        return cls.between(zone.utc(start), zone.utc(end), stamps.calendar, zone, unit)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def lengths(self) -> Array:
        return self.end - self.start

    @property
    def length(self) -> int:
        """That of a usual step."""
        return int(np.median(self.lengths))

    @property
    def durations(self) -> Array:
        """How long each value lasts, as (stations, 1) or (1, steps)."""
        return self.lengths[None, :] if self.by_station is None else self.by_station

    @property
    def local_moments(self) -> Moments:
        return Moments(self.zone.local(self.moment), self.calendar)

    def measure(self, other: "Intervals") -> Array:
        """The lengths of `other` in seconds or, if these are months or longer, in months."""
        if self.unit not in MONTHLY:
            return other.lengths
        start, end = (Moments(edge + 14 * DAY, self.calendar).months for edge in (other.start, other.end))
        return end - start

    def take(self, indices: Array) -> "Intervals":
        return replace(self, start=self.start[indices], end=self.end[indices], moment=self.moment[indices])

    def bounds(self, clock: bool = False, explicit: bool = False) -> tuple[tuple[str, str], ...]:
        """As `Zone.labels` writes them."""
        labels = self.zone.labels(np.r_[self.start, self.end], self.calendar, clock, explicit)
        return tuple(zip(labels[: len(self)], labels[len(self) :], strict=True))

    def cut(self, edges: Array, longer_than: int = 0) -> tuple["Intervals", Array]:
        """The pieces between the ascending `edges`, and which interval each is of. Short ones stay whole."""
        first = np.searchsorted(edges, self.start, "right")
        cuts = np.maximum(np.searchsorted(edges, self.end) - first, 0) * (self.lengths > longer_than)
        source = np.repeat(np.arange(len(self)), cuts + 1)
        rank = np.arange(len(source)) - np.searchsorted(source, source)
        padded, after = np.r_[0, edges, 0], first[source] + rank
        start = np.where(rank == 0, self.start[source], padded[after])
        end = np.where(rank == cuts[source], self.end[source], padded[after + 1])
        moment = np.where(cuts[source] == 0, self.moment[source], (start + end) // 2)
        return replace(self, start=start, end=end, moment=moment), source

    def runs(self, group: Array) -> tuple["Intervals", Array]:
        """An interval for each run of consecutive ones in one `group`, and that group. Group -1 is left out."""
        order = np.argsort(self.moment, kind="stable")
        first = np.flatnonzero(np.diff(group[order], prepend=-2))
        start, end = np.minimum.reduceat(self.start[order], first), np.maximum.reduceat(self.end[order], first)
        own = group[order][first]
        return Intervals.between(start[own >= 0], end[own >= 0], self.calendar, self.zone), own[own >= 0]

    def merged(self) -> "Intervals":
        """The time that any of them covers, in order and without overlaps."""
        order = np.argsort(self.start, kind="stable")
        start, reach = self.start[order], np.maximum.accumulate(self.end[order])
        is_new = np.r_[True, start[1:] > reach[:-1]]
        return Intervals.between(start[is_new], reach[np.r_[is_new[1:], True]], self.calendar, self.zone)

    def increments(self) -> tuple["Intervals", Array]:
        """Where several start together, as a forecast's totals do: what each adds, and to which one, or -1."""
        order = np.lexsort((self.end, self.start))
        nested = (np.diff(self.start[order]) == 0) & (np.diff(self.end[order]) > 0)
        earlier = np.full(len(self), -1)
        if self.by_station is not None or not nested.any():
            return self, earlier
        earlier[order[1:][nested]] = order[:-1][nested]
        start = np.where(earlier < 0, self.start, self.end[earlier])
        return replace(self, start=start, moment=(start + self.end) // 2), earlier

    def holding(self, seconds: Array) -> Array:
        """The interval that holds each time, or -1. Of two that do, the one whose middle is nearer."""
        middle = (self.start + self.end) // 2
        order = np.argsort(middle, kind="stable")
        after = np.searchsorted(middle[order], seconds)
        both = order[np.clip([after - 1, after], 0, len(self) - 1)]
        holds = (self.start[both] <= seconds) & (seconds < self.end[both])
        nearer = np.argmin(np.where(holds, np.abs(middle[both] - seconds), np.inf), axis=0)
        return np.where(holds.any(axis=0), both[nearer, np.arange(len(seconds))], -1)

    def seen_from(self, other: "Intervals") -> "Intervals":
        """On the calendar and the clock of `other`, where those on days that it lacks have no length.

        A date is the same date in every zone and calendar, whereas an hour is an instant.
        """
        is_dates = min(self.length, other.length) >= DAY - HOUR
        edges = [self.zone.local(one) if is_dates else one for one in (self.start, self.end, self.moment)]
        if (month_start(_TWO_CENTURIES, self.calendar) != month_start(_TWO_CENTURIES, other.calendar)).any():
            start, end, moment = (_same_date(one, self.calendar, other.calendar) for one in edges)
            exists = Moments(start, other.calendar).days == Moments(edges[0], self.calendar).days
            edges = [start, start + self.lengths * exists, start + self.moment - self.start]
            edges = edges if self.length <= LONGEST_DAY else [start, end, moment]
        start, end, moment = (other.zone.utc(one) if is_dates else one for one in edges)
        return replace(self, start=start, end=end, moment=moment, calendar=other.calendar, zone=other.zone)


def _same_date(seconds: Array, calendar: str | None, other: str | None) -> Array:
    months = Moments(seconds, calendar).months
    moved = month_start(months, other) + seconds - month_start(months, calendar)
    return np.minimum(moved, month_start(months + 1, other))


def _calendar_unit(stamps: Moments) -> str:
    """The period of which there is one for each stamp, or "" if they are closer than days."""
    distinct = Moments(np.unique(stamps.seconds), stamps.calendar)
    spacing = distinct.spacing()
    if spacing == "month" and len(gaps := np.diff(distinct.months)) > 2 and (gaps == 3).all():
        return "season"
    if spacing == "day" and len(distinct.seconds) > 2:
        days = set(np.minimum(distinct.days, 28).tolist())
        for unit, usual in _STAMP_DAYS.items():
            gaps = np.diff(distinct.number(unit))
            if any(days <= one for one in usual) and gaps.min() == np.median(gaps) == 1:
                return unit
    return spacing


def _calendar_intervals(stamps: Moments, period: Period, stamp: str) -> tuple[Array, Array]:
    # The first of a period can only be the end of the one before, but its last day is its own.
    dates = Moments(stamps.seconds - stamps.seconds % DAY - DAY * (stamp == "end"), stamps.calendar)
    if period.unit == "season":
        # Quarters, or any other three months: stamped in their first month, the middle of their second, or their last.
        first = dates.months - np.select([dates.days >= 28, dates.days >= 14], [2, 1], 0)
        start, end = (month_start(first + months, stamps.calendar) + period.day_start for months in (0, 3))
        return start, end
    numbers = replace(period, day_start=0).number(dates)
    return period.starts(numbers, stamps.calendar), period.starts(numbers + 1, stamps.calendar)


def _day_intervals(stamps: Moments, period: Period, stamp: str) -> tuple[Array, Array]:
    seconds, day_start = stamps.seconds, period.day_start
    if not (seconds % DAY).any():
        seconds = seconds + day_start
    elif not stamp:
        seconds = seconds - (seconds - day_start) % DAY
    distinct, position = np.unique(seconds, return_inverse=True)
    gaps, lengths = np.diff(distinct), np.full(len(distinct), DAY)
    # Weeks are evenly spaced, or nearly. A list of wet days is not.
    if not period.unit and len(gaps) > 2 and gaps.min() > DAY:
        usual = int(np.quantile(gaps, 0.5, method="lower"))
        if np.mean((np.abs(gaps / usual - 1) <= 0.25) | (gaps % usual == 0) & (len(gaps) > 8)) > 0.9:
            gaps = np.where(gaps <= 1.25 * usual, gaps, usual)
            lengths = np.r_[usual, gaps] if stamp == "end" else np.r_[gaps, usual]
    return (seconds - lengths[position], seconds) if stamp == "end" else (seconds, seconds + lengths[position])


def _short_intervals(stamps: Moments, zone: Zone, period: Period, stamp: str, values: Array | None) -> Intervals:
    seconds = stamps.seconds
    length, own = _reporting_intervals(seconds, np.zeros((1, len(seconds))) if values is None else values)
    if length == DAY and (own == DAY).all():
        # Observers who read once a day, each at an hour of their own.
        local = Moments(zone.local(seconds), stamps.calendar)
        start, end = _day_intervals(local, replace(period, unit="day"), stamp)
        return replace(
            Intervals.between(zone.utc(start), zone.utc(end), stamps.calendar, zone), by_station=own[:, None]
        )
    start = seconds - length * (stamp == "end")
    moment = seconds + {"": 0, "start": 1, "end": -1}[stamp] * (int(own.min()) // 2)
    return Intervals(start, start + length, moment, stamps.calendar, zone, "", own[:, None])


def _reporting_intervals(seconds: Array, values: Array) -> tuple[int, Array]:
    """The usual interval of the network, and that of each station which keeps steadily to another."""
    order = np.argsort(seconds)
    usual, steady = np.zeros(len(values), dtype=int), np.zeros(len(values), dtype=bool)
    known: dict[bytes, tuple[int, bool]] = {}
    for block in slices(len(values), 2_000_000 // len(seconds)):
        checkpoint()
        for row, present in enumerate(~np.isnan(values[block][:, order]), block.start):
            pattern = np.packbits(present).tobytes()
            if pattern not in known:
                known[pattern] = _usual_gap(np.diff(seconds[order[present]]))
            usual[row], steady[row] = known[pattern]
    found, counts = np.unique(usual[usual > 0], return_counts=True)
    network = min(int(found[np.argmax(counts)]), DAY) if len(found) else _usual_gap(np.diff(seconds[order]))[0] or DAY
    return network, np.where(steady & (usual <= DAY), usual, network)


def _usual_gap(gaps: Array) -> tuple[int, bool]:
    if not gaps.any():
        return 0, False
    # Loggers drift by seconds, and observers by minutes.
    grain = np.select([gaps >= 20 * 3600, gaps >= 3300, gaps >= 55], [DAY, 600, 60], 1)
    found, counts = np.unique((np.round(gaps / grain) * grain)[gaps > 0], return_counts=True)
    return int(found[np.argmax(counts)]), counts.max() >= max(4, 0.8 * len(gaps))
