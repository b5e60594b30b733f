"""Predictions at points, as columns to add to the user's own rows."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..data.calendars import Zone
from ..data.intervals import Intervals
from ..data.steps import Steps
from ..geometry.regions import Mask
from ..gp.distribution import STATISTICS, check_levels
from ..gp.sites import Sites
from ..products.extrapolation import Extrapolation, Reach
from ..products.network.variance import Places
from ..products.simulation import PARTS, Ensemble, Simulator
from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import counted, note, progress
from ..support.narrowing import required
from ..tables.choosing import TIME_NAMES, meaning, names_time
from ..tables.columns import Columns, distinct_rows
from ..tables.dates import date_readings
from .dataset import JobSet, for_each
from .dataset.joint import Factors, Joint
from .dataset.map_set import note_moved, offered_statistics
from .order import Job

_VALUES_PER_BLOCK = 250_000
_ANY_DATES = Steps("time", (), "datetime")


@dataclass(frozen=True, eq=False)
class PointValues:
    """Rows that name their own time get that step. Otherwise the rows repeat for each step.

    `table` has those rows. The fields from `mask` on are as in `MapJob`, but only `statistics` leaves out columns.
    """

    job: Job
    points: Places
    table: Columns
    mask: Mask | None = None
    max_distance: float | None = None
    threshold: float | None = None
    quantile: float | None = None
    ensemble: Ensemble | None = None
    wanted: tuple[str, ...] | None = None
    statistics: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_levels(self.threshold, self.quantile)
        if isinstance(self.job, JobSet):
            offered_statistics(self.job.relations, self)
        for name, (fault, remedy) in self._unfit_columns.items():
            if name not in self.job.rasters:
                raise GeocovError(f"The points' {name} {fault}. {remedy}, or give --covariate {name}=STACK.")

    @property
    def repeated_for(self) -> Array | None:
        """The steps for each of which the rows repeat. None if they name their own."""
        return self.job.steps if self._own_steps is None else None

    def results(self) -> dict[str, Array]:
        """Each column as (points, steps), with one step if the rows name their own."""
        points, steps, own = self.points, self.job.steps, self._own_steps
        for name, (fault, _) in self._unfit_columns.items():
            note(f"Took {name} from its raster, because the points' own {fault}.")
        rows = np.flatnonzero(np.isfinite(points.x))
        if self.mask is not None:
            rows = rows[self.mask.contain(points.x[rows], points.y[rows], points.crs)]
        if own is None:
            parts = [(rows[part], steps) for part in slices(len(rows), _VALUES_PER_BLOCK // len(steps))]
        else:
            if unknown := int((~np.isin(own, steps)).sum()):
                note(f"No prediction for {counted(unknown, 'point')} whose time is not among the steps being mapped.")
            by_step = [(rows[own[rows] == step], np.array([step])) for step in np.intersect1d(own[rows], steps)]
            parts = [(some[part], step) for some, step in by_step for part in slices(len(some), _VALUES_PER_BLOCK)]
        parts = parts or [(rows[:0], steps if own is None else steps[:1])]
        tables = self._joined(self.job, parts) if isinstance(self.job, JobSet) else self._computed(parts)
        results = {}
        for name, values in tables.items():
            prefix = "realisation" if name == "simulation" else name
            for draw in range(values.shape[2]):
                results[name if self.ensemble is None else f"{prefix}_{draw + 1}"] = values[..., draw]
        return results

    @cached_property
    def _own_steps(self) -> Array | None:
        time = self.job.data.observations.steps
        return None if time is None or time.is_lone else steps_of_rows(time, self.table)

    @cached_property
    def _unfit_columns(self) -> dict[str, tuple[str, str]]:
        """Covariate columns that are not on the model's steps, each with what is wrong and what to do."""
        data, points, own = self.job.data.observations, self.points, self._own_steps
        columns = {name: column for name, column in points.covariates.items() if name in data.covariates}
        changing = [name for name in columns if data.covariates[name].ndim == 2]
        if data.steps is not None and own is None:
            fault = "has no time, but changes with the step", "Add a column of times, pick one step with --select"
            return dict.fromkeys(changing, fault) if len(self.job.steps) > 1 else {}
        if "cell_methods" not in data.attributes or steps_of_rows(data.steps or _ANY_DATES, self.table) is None:
            return {}
        # Daily rows for a model of monthly totals would pass a day's radar off as the month's.
        periods = [points.x, points.y] if own is None else [points.x, points.y, np.where(own < 0, np.nan, own)]
        varies = {name: _varies_within(column, periods) for name, column in columns.items()}
        fault = (
            "varies within the model's periods",
            "Aggregate it in the same way, to one row for each place and period",
        )
        return {
            name: fault for name in columns if (name in changing and varies[name].any()) or varies[name].mean() > 0.5
        }

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.job.fitted, required(self.ensemble))

    def _computed(self, parts: list[tuple[Array, Array]]) -> dict[str, Array]:
        """Each variable as (points, steps, draws), from parts that each name rows and steps."""
        fit, points = self.job.fitted, self.points
        reach = None if self.max_distance is None else Reach.of(fit, self.max_distance)
        results: dict[str, Array] = {}
        lost = beyond = 0
        extrapolation, tally = Extrapolation(fit), Counter[object]()
        for done, (rows, steps) in enumerate(parts):
            progress("Kriging", done / len(parts))
            sites = self._sites(rows, steps, self._unfit_columns)
            far = np.zeros((len(rows), len(steps)), dtype=bool)
            if reach is not None:
                far[sites.usable] = ~reach.covers(sites.points[sites.usable], steps)
            lost, beyond = lost + int((~sites.usable).sum()), beyond + int(far.sum())
            tally += extrapolation.tally(sites.take(np.flatnonzero(~far.all(axis=1))))
            for name, values in self._predict(sites, steps).items():
                if name not in results:
                    results[name] = np.full((len(points.x), *values.shape[1:]), np.nan)
                results[name][rows] = np.where(far[..., None], np.nan, values)
        if lost:
            note(f"No prediction for {counted(lost, 'point')} without a covariate or a place on Earth.")
        if beyond:
            note(f"No prediction for {counted(beyond, 'row')} too far from any station that reports (--max-distance).")
        extrapolation.note(tally, "point")
        return results

    def _joined(self, job: JobSet, parts: list[tuple[Array, Array]]) -> dict[str, Array]:
        """As `_computed`, for the results of several models."""
        statistics = list(filter(self._is_chosen, offered_statistics(job.relations, self)))
        joint = Joint(job.relations, job.fits, statistics, self.ensemble)
        members = {model: replace(self, job=one, wanted=PARTS, statistics=None) for model, one in job.members.items()}
        own = for_each(
            job.relations.stepwise,
            lambda model: replace(members[model], ensemble=joint.own_ensemble(model))._computed(parts),
        )

        def evaluate(rows: Array, model: str, wanted: tuple[str, ...]) -> dict[str, Array]:
            return {name: table[rows].transpose(1, 2, 0) for name, table in own[model].items()}

        def predict(rows: Array, model: str, steps: Array) -> Array:
            # The points' own columns are of their own step, and a total needs all steps.
            member = members[model]
            sites = member._sites(rows, steps, member.job.data.changing)
            return member.job.predict(sites, steps)["prediction"].T[:, None]

        results, moved, factors = dict[str, Array](), 0, dict[bytes, Factors]()
        for rows, steps in parts:
            columns = [one for name, one in self.points.covariates.items() if name not in job.data.changing]
            places = np.array([one[rows] for one in (self.points.x, self.points.y, *columns)]).tobytes()
            found, count = joint.results(
                steps, partial(evaluate, rows), partial(predict, rows), factors.setdefault(places, {})
            )
            moved += count
            for name, table in found.items():
                if name not in results:
                    results[name] = np.full((len(self.points.x), *table.shape[:2]), np.nan)
                results[name][rows] = table.transpose(2, 0, 1)
        note_moved(job.relations, moved)
        return results

    def _sites(self, rows: Array, steps: Array, unused: Collection[str]) -> Sites:
        points = self.points
        own = {name: column[rows] for name, column in points.covariates.items() if name not in unused}
        return self.job.data.locate(
            points.x[rows], points.y[rows], points.crs, own, self.job.rasters, steps, shore=True
        )

    def _is_chosen(self, statistic: str) -> bool:
        return self.statistics is None or statistic in self.statistics or statistic not in STATISTICS

    def _predict(self, sites: Sites, steps: Array) -> Mapping[str, Array]:
        if self.ensemble is None:
            found = self.job.predict(sites, steps, self.threshold, self.quantile)
            return {name: table[..., None] for name, table in found.items() if self._is_chosen(name)}
        if self.wanted == PARTS:
            return self._simulator.parts(sites, steps)
        return {"simulation": self._simulator.simulate(sites, steps)}


def _varies_within(column: Array, keys: list[Array]) -> Array:
    """For each distinct combination of the `keys`, whether its rows differ in `column`."""
    table = np.column_stack(keys)
    known = np.isfinite(table).all(axis=1)
    distinct, groups = np.unique(table[known], axis=0, return_inverse=True)
    low, high = np.full((2, len(distinct)), np.nan)
    np.fmin.at(low, groups.ravel(), column[known])
    np.fmax.at(high, groups.ravel(), column[known])
    return high > low


def steps_of_rows(steps: Steps, table: Columns) -> Array | None:
    """The step that each row names, or -1. None if the table has no column of times."""
    columns = {name.lower(): name for name in table.columns}
    if steps.kind == "datetime" and steps.name.lower() not in columns and {"year", "month"} <= set(columns):
        parts, codes = distinct_rows(table, [columns[name] for name in ("year", "month", "day") if name in columns])
        texts = [_date(*row) for row in parts]
    elif (name := _time_among(steps, columns)) is not None:
        distinct, codes = table.texts(columns[name])
        texts = list(distinct)
    else:
        return None
    exact = {label: index for index, label in enumerate(steps.labels)}
    alike = {meaning(label): index for index, label in enumerate(steps.labels)}
    found = np.array([exact.get(text, alike.get(meaning(text), -1)) for text in texts], dtype=int)
    unknown = np.flatnonzero(found < 0)
    dates = [date_readings(texts[row]).get("", "").replace("z", "+00:00") for row in unknown]
    dated = [position for position, date in enumerate(dates) if date]
    seconds = Zone(steps.zone).read([dates[position] for position in dated], steps.calendar)
    if seconds is not None and steps.kind == "datetime" and steps.stamps is not None:
        # A day within an aggregated month names that month, and a time in another zone its instant.
        within = steps.intervals() if steps.bounds else None
        within = Intervals.between(steps.stamps, steps.stamps + 1) if within is None else within
        is_date = np.array(["T" not in dates[position] for position in dated])
        found[unknown[dated]] = within.holding(seconds + steps.day_start * is_date)
    return found[codes]


def _time_among(steps: Steps, names: Iterable[str]) -> str | None:
    """The steps' own name if it is there, and otherwise the most precise word for time."""
    ranks = (steps.name.lower(), *TIME_NAMES)
    timely = (name for name in names if name.lower() in ranks and names_time(steps, name))
    return min(timely, key=lambda name: ranks.index(name.lower()), default=None)


def _date(year: str, month: str, day: str = "1") -> str:
    """Empty unless all three are numbers."""
    try:
        return "{:04.0f}-{:02.0f}-{:02.0f}".format(*map(float, (year, month, day)))
    except ValueError:
        return ""
