"""Each station's normal for each step, from the years of its own record.

A station's normal is its mean over the reference years, with each missing value estimated by the difference method
(for amounts, the ratio method): the station's level, plus the anomaly of its neighbours in that step. The level is the
mean of its values less those anomalies, over all its years. So a complete record gives the plain mean, and a station
that opened after the reference period still has a normal for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import checkpoint
from .calendars import DAY, HOUR, Period, month_start
from .intervals import Intervals
from .normals import PARTS_OF_A_YEAR

#: The normal of a day, or of anything shorter than a pentad, is of the days this far either side of it too.
HALF_WINDOW = 15
#: In a single year, a station's level would absorb its anomaly.
LEAST_YEARS = 2
_NEIGHBOURS, _ROUNDS = 16, 3


@dataclass(frozen=True, eq=False)
class Seasons:
    """year, part: of the middle of each step. A part is a month, say, or a day of the year with its hour.
    window: (parts, parts), one where the steps of a part count towards another's normal.
    """

    year: Array
    part: Array
    window: sparse.csr_matrix

    @classmethod
    def of(cls, steps: Intervals, year_start: int = 0) -> "Seasons":
        moments, months = steps.local_moments, steps.local_moments.months
        days = (moments.seconds - month_start(months - months % 12, steps.calendar)) / DAY
        year = months // 12
        if steps.unit in PARTS_OF_A_YEAR or steps.length >= 27 * DAY:
            unit = steps.unit if steps.unit in PARTS_OF_A_YEAR else "month"
            number = Period(unit, 0, year_start or 1).number(moments)
            parts, part = np.unique(number % PARTS_OF_A_YEAR[unit], return_inverse=True)
            return cls(year, part, sparse.identity(len(parts), format="csr"))
        hour = (days % 1 * 24).astype(int) if steps.length < DAY - HOUR else np.zeros(len(days), dtype=int)
        parts, part = np.unique(hour * 1000 + days.astype(int), return_inverse=True)
        cycle = 360 if steps.calendar == "360_day" else 365
        places = np.column_stack([parts // 1000 * 1000, parts % 1000 % cycle]).astype(float)
        near = cKDTree(places, boxsize=[1e6, cycle]).query_ball_point(places, HALF_WINDOW + 0.5)
        rows = np.repeat(np.arange(len(parts)), list(map(len, near)))
        return cls(year, part, sparse.csr_matrix((np.ones(len(rows)), (rows, np.concatenate(near)))))

    def sums(self, table: Array) -> Array:
        """(rows, parts) from (rows, steps), with NaN as zero."""
        steps = np.arange(len(self.part))
        member = sparse.csr_matrix((np.ones(len(steps)), (self.part, steps)), (self.window.shape[0], len(steps)))
        return (self.window @ (member @ np.nan_to_num(table.astype(float)).T)).T

    def years_with(self, present: Array) -> Array:
        """(rows, parts): in how many years each row has a value in each part's window."""
        count = np.zeros((len(present), self.window.shape[0]))
        for year in np.unique(self.year):
            own = self.year == year
            count += Seasons(self.year[own], self.part[own], self.window).sums(present[:, own]) > 0
        return count


def station_normals(values: Array, points: Array, seasons: Seasons, in_reference: Array, by_ratio: bool) -> Array:
    """(stations, steps), NaN where a station has too few years of that time of the year."""
    present = np.isfinite(values) & (seasons.years_with(np.isfinite(values)) >= LEAST_YEARS)[:, seasons.part]
    values = np.where(present, values, np.nan)
    # Steps that no station has are no part of the reference.
    wanted = in_reference & present.any(axis=0)
    share = present[:, wanted].sum(axis=1)
    if not share.any():
        raise GeocovError(
            f"Normals need at least {LEAST_YEARS} years of each time of the year, and no station has them. "
            "Give a longer record, or a file of normals as the --reference."
        )
    normals = _ratio(seasons.sums(values * wanted), seasons.sums(present & wanted))
    # First the long records inform the others. Then all do, which reaches those that overlap with no long one.
    for donors in [share >= 0.5 * share.max()] * _ROUNDS + [present.any(axis=1)]:
        checkpoint()
        own = np.where(donors[:, None], normals, np.nan)[:, seasons.part]
        around = _of_neighbours(values, own, points, donors, share / share.max(), by_ratio)
        known = present & np.isfinite(around)
        if by_ratio:
            level = _ratio(seasons.sums(values * known), seasons.sums(around * known))[:, seasons.part]
            estimates = level * np.where(np.isnan(around), 1, around)
        else:
            level = _ratio(seasons.sums((values - around) * known), seasons.sums(known))[:, seasons.part]
            estimates = level + np.nan_to_num(around)
        filled = np.where(wanted, np.where(present, values, estimates), np.nan)
        normals = _ratio(seasons.sums(filled), seasons.sums(np.isfinite(filled)))
    return np.where(present, normals[:, seasons.part], np.nan)


def _of_neighbours(values: Array, normals: Array, points: Array, donors: Array, share: Array, by_ratio: bool) -> Array:
    """The anomaly at each station from the nearest other `donors`, by inverse squared distance and by their `share`."""
    rows = np.flatnonzero(donors)
    distance, nearest = cKDTree(points[rows]).query(points, k=list(range(1, min(_NEIGHBOURS + 1, len(rows)) + 1)))
    nearest = rows[nearest]
    # The nearest station alone, with its own errors, is not to decide.
    softening = np.median(distance[:, min(2, len(rows) - 1)]) ** 2 + 1e-300
    weights = (share[nearest] + 0.05) / (distance**2 + softening) * (nearest != np.arange(len(points))[:, None])
    starts = np.arange(len(points) + 1) * nearest.shape[1]
    matrix = sparse.csr_matrix((weights.ravel(), nearest.ravel(), starts), (len(points), len(points)))
    known = np.isfinite(values + normals)
    if by_ratio:
        # A ratio of sums, which a dry neighbour cannot blow up.
        return _ratio(matrix @ np.where(known, values, 0), matrix @ np.where(known, normals, 0))
    return _ratio(matrix @ np.where(known, values - normals, 0), matrix @ known.astype(float))


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)
