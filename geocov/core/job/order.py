"""Check and aggregate the data, choose the grid, fit or reuse a model, and produce.

job = Job.check(observations, options, rasters)
plan = job.map(job.grid(GridChoice("2km"), mask), mask)  # refuses what is impossible, before the fit
job = job.fit()
for bands, window, layers in job.bind(plan).blocks(): ...
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..auto.covariates import Rasters, note_units
from ..auto.fit import Fit
from ..auto.fitting import fit_like, fit_new, options_like
from ..auto.options import Options
from ..auto.preparing import Prepared, prepare
from ..data.aggregating import Aggregation
from ..data.observations import Observations
from ..data.ranges import note_impossible
from ..data.steps import Steps
from ..data.variable import resolve_variable
from ..geometry.earth_covariates import is_built_in
from ..geometry.grid import Bounds, Grid
from ..geometry.raster import Raster
from ..geometry.regions import Mask, Regions
from ..gp.sites import Sites
from ..gp.solvers.kriger import Engine, check_neighbors
from ..products import summary as lines
from ..products.averaging import average_zones
from ..products.filling import Gaps, fill_records, summary_at, with_missing_steps
from ..products.mapping import MapJob
from ..products.network.siting import Siting
from ..products.network.variance import Places
from ..products.validation import Validation, assign_folds, cross_validate, headline
from ..support.arrays import Array
from ..support.audience import keep_verbatim
from ..support.errors import GeocovError
from ..support.feedback import collecting, listed, note, progress, silenced
from ..support.narrowing import required
from .anomalies import Anomaly
from .combining import Combining
from .covariates import prepared, require_terrain
from .distance import parse_distance
from .grid_choice import GridChoice
from .point_covariates import with_covariate_errors
from .terrain_summary import built_in_gain, raster_height_factor

#: The options that a saved model leaves open.
WITHOUT_REFIT = ("exact", "neighbors")

#: Given the data's steps, the indices of those that the user asked for; None for all.
StepChooser = Callable[[Steps | None], Sequence[int] | Array | None]


def reusable(saved: Fit, given: Mapping[str, Any]) -> Fit:
    """A saved model with the fields of `Options` that the user gave beside it."""
    if fixed := [f"--{name.replace('_', '-')}" for name in given if name not in WITHOUT_REFIT]:
        raise GeocovError(f"A saved model has its {listed(fixed)} already. Leave that out, or leave out --model.")
    if not given:
        return saved
    options = replace(saved.data.options, **given)
    check_neighbors(options.neighbors, len(saved.observations))
    return replace(saved, data=replace(saved.data, options=options))


@dataclass(frozen=True, eq=False)
class Job:
    """Prepared `data` and their covariate rasters, which are enough to refuse bad input; and after `fit`, the `result`.

    `saved` is a fit to apply to these data in place of a new one, and `combining` how they were aggregated.
    `records` are stations to fill, before cleaning merged or dropped any.
    `is_learned` if the model was learned here, and not taken from a file.
    """

    data: Prepared
    rasters: Rasters = field(default_factory=dict)
    result: Fit | None = None
    saved: Fit | None = None
    combining: Combining | None = None
    records: Observations | None = None
    is_learned: bool = False

    @classmethod
    def of(cls, fit: Fit) -> "Job":
        return cls(fit.data, result=fit)

    @property
    def fitted(self) -> Fit:
        return required(self.result)

    def with_fit(self, fit: Fit) -> "Job":
        is_learned = self.is_learned or (self.result is None and self.saved is None)
        return Job(fit.data, self.rasters, fit, records=self.records, is_learned=is_learned)

    @classmethod
    def check(
        cls,
        data: Observations,
        options: Options | Fit,
        rasters: Rasters,
        choose_steps: StepChooser = lambda steps: None,
        earlier_notes: Sequence[str] = (),
        *,
        aggregation: Aggregation | None = None,
        terrain: Raster | None = None,
        to_fill: bool = False,
        anomaly: Anomaly | None = None,
    ) -> "Job":
        """A job that has yet to be fitted.

        options: may be a saved model, from `reusable`.
        earlier_notes: those of reading, for the model to keep.
        terrain: an elevation raster. The stations' own heights, if they have any, are their covariate "elevation".
        to_fill: the data are stations whose records `fill_records` is to complete.
        """
        saved = options if isinstance(options, Fit) else None
        keep_verbatim([data.name, *data.covariates, *rasters, *([] if data.labels is None else data.labels.tolist())])
        with collecting() as notes:
            stated = options if isinstance(options, Options) else options.data.options
            note_impossible(data, variable := resolve_variable(data, stated.quantity))
            aggregation = aggregation or Aggregation()
            if aggregation.aggregate == "sum" and variable.quantity in ("temperature", "humidity"):
                note(f"Added up the {variable.quantity} over each period. For its average, give --aggregate mean.")
            if to_fill and not aggregation.combines:
                data = with_missing_steps(data)
            picked = choose_steps(data.steps)
            picked = None if picked is None else tuple(map(int, picked))
            combining = Combining(data, aggregation, picked)
            data, selected = combining.observations()
            if to_fill and data.values.shape[1] < 2:
                raise GeocovError(
                    "Filling gaps in stations' records needs several time steps. Name the time column with --time. "
                    "For a value at places without one, use interpolate with --at."
                )
            data = replace(data, quantity=(options.data.options if isinstance(options, Fit) else options).quantity)
            rasters = prepared(rasters, terrain, data, saved.data if saved else None)
            data, options, rasters = (anomaly or Anomaly()).applied(data, options, rasters)
            if saved is not None:
                require_terrain(saved.data, rasters)
                saved.data.require_covariates({*data.covariates, *rasters})
                _note_other_periods(saved.observations, data)
            options = options if isinstance(options, Options) else options_like(options, data)
            ready = with_covariate_errors(prepare(data, options, rasters, saved.data if saved else None), rasters)
        ready = replace(ready, selected=selected, notes=tuple(dict.fromkeys([*earlier_notes, *notes])))
        return cls(ready, rasters, None, saved, combining, data if to_fill else None)

    def with_rasters(self, rasters: Rasters, terrain: Raster | None = None) -> "Job":
        """With covariate rasters given anew. They come first, so that the map takes their grid."""
        data = replace(self.data.observations, quantity=self.data.options.quantity)
        new = prepared(rasters, terrain, data, self.data, self.rasters)
        note_units({name: raster.units for name, raster in new.items()}, self.data.observations.covariate_units)
        return replace(self, rasters={**new, **{name: one for name, one in self.rasters.items() if name not in new}})

    @property
    def steps(self) -> Array:
        """The steps to produce."""
        return self.data.all_steps if self.data.selected is None else np.array(self.data.selected)

    def require_rasters(self) -> None:
        """Maps and zone means need every covariate everywhere."""
        require_terrain(self.data, self.rasters)
        self.data.require_covariates(set(self.rasters))

    def grid(self, choice: GridChoice, mask: Mask | None = None) -> Grid:
        self.require_rasters()
        grid = choice.grid(self.data.observations, self.rasters, mask)
        choice.note_if_fine(grid, self.rasters)
        return grid

    def map(
        self, grid: Grid, mask: Mask | None = None, max_distance: str | float | None = None, **product: Any
    ) -> MapJob:
        """A map that has yet to be computed. `product` holds further fields of `MapJob`, such as `threshold`."""
        reach = parse_distance(max_distance, self.data.observations.crs)
        return MapJob(self.data, grid, self.steps, self.rasters, mask, max_distance=reach, bound=self.result, **product)

    def gap_map(self, grid: Grid, seen: Array, mask: Mask | None = None, **product: Any) -> MapJob:
        """The raster `seen`, as (rows, columns, steps) before any aggregation, with its gaps kriged."""
        seen = seen if self.combining is None else self.combining.cells(seen)
        if not np.isnan(seen).any():
            note("The raster has no gaps, so it comes back unchanged. If a number marks them, name it with --nodata.")
        return self.map(grid, mask, seen=seen, **product)

    def fit(self, engine: Engine | None = None) -> "Job":
        """The fit is always geocov's own. `engine` solves from then on."""
        if self.result is not None and engine is None:
            return self
        fit = self.result or (fit_new(self.data) if self.saved is None else fit_like(self.saved, self.data))
        return self.with_fit(fit if engine is None else replace(fit, engine=engine))

    def bind(self, plan: MapJob) -> MapJob:
        """A map that was planned before the fit."""
        return replace(plan, data=self.data, bound=self.fitted)

    @cached_property
    def error(self) -> dict[str, float] | None:
        """The cross-validated `rmse` and `idw_rmse`, over `count` values; None if nothing can be scored."""
        progress("Cross-validating")
        return headline(self.fitted)

    def summary(self, statistics: bool = False) -> list[lines.Row]:
        """Labelled lines for the user to read after the fit. Options are named by their flags."""
        fit, error = self.fitted, self.error
        rows = lines.data_rows(fit.observations, fit.data.variable)
        if error is None:
            rows += lines.pattern_rows(fit)
        else:
            rows += lines.pattern_rows(fit, self._gain)
            rows.append(
                lines.accuracy_row(error, fit.observations.units, lines.held_out(fit), self._raster_height_factor)
            )
        return rows + lines.check_rows(fit, error is not None) + (lines.statistics_rows(fit) if statistics else [])

    @cached_property
    def _gain(self) -> str:
        """It takes a second fit, which would undo what a saved model saves."""
        if not (self.is_learned and any(map(is_built_in, self.fitted.observations.covariates))):
            return ""
        return built_in_gain(self.fitted, required(self.error)["rmse"])

    @cached_property
    def _raster_height_factor(self) -> float | None:
        return raster_height_factor(self.fitted, self.rasters)

    def predict(
        self, sites: Sites, steps: Array, threshold: float | None = None, quantile: float | None = None
    ) -> dict[str, Array]:
        """At points. A station's own place gets what `fill_records` gives it."""
        return summary_at(self._gaps, sites, steps, threshold, quantile)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self.fitted)

    @property
    def filled_stations(self) -> Observations:
        """Whose rows `fill_records` gives."""
        return self.data.observations if self.records is None else self.records

    def fill_records(self) -> dict[str, Array]:
        """prediction, std, lower, upper and filled, each as (stations, steps to produce)."""
        tables = fill_records(self.fitted, self.records, self.rasters)
        return {name: table[:, self.steps] for name, table in tables.items()}

    def average(self, zones: Regions) -> dict[str, Array]:
        return average_zones(self.fitted, zones, self.steps, self.rasters)

    def require_stations(self) -> None:
        """Whatever `health` would refuse."""
        if self.data.observations.footprint is not None:
            raise GeocovError("A table of stations needs stations, and these data are a raster. Leave out --output.")
        if self.data.variable.quantity == "direction":
            raise GeocovError("A direction has no bias or step in plain numbers. Check the wind's speed instead.")
        require_terrain(self.data, self.rasters)

    def health(self) -> dict[str, Array]:
        """Columns with a value for each station."""
        # It needs scipy.signal, which is slow to load.
        from ..products.network.health import station_health

        return station_health(self.fitted, GridChoice().grid(self.data.observations, {}), self.rasters, self.steps)

    def siting(self, count: int, mask: Mask | None, bounds: Bounds | None, candidates: Places | None = None) -> Siting:
        """A search for new sites that has yet to be run. It serves the map of the mask, or else that of the data."""
        if candidates is None:
            self.require_rasters()
        choice = GridChoice(bounds=bounds, crop=isinstance(mask, Regions) and bounds is None)
        grid = choice.grid(self.data.observations, {}, mask)
        return Siting.plan(self.data, count, grid, mask, self.rasters, self.steps, candidates)

    def check_folds(self, scheme: str, folds: int, seed: int) -> None:
        if scheme != "loo":
            assign_folds(self.data, scheme, folds, seed)

    def validate(self, scheme: str, folds: int, seed: int, methods: Sequence[str] = ()) -> list[Validation]:
        """This model first, then each other method with the same data, options and splits."""
        validations = [cross_validate(self.fitted, scheme, folds, seed)]
        if factor := self._raster_height_factor:
            note(
                "The scores assume the stations' own heights. With the raster's, as in a map, the RMSE is "
                f"{factor:.2f} times as large."
            )
        for method in dict.fromkeys(methods):
            if method != self.data.options.method_name:
                with silenced():
                    other = fit_new(replace(self.data, options=replace(self.data.options, method=method, tuning={})))
                validations.append(cross_validate(other, scheme, folds, seed))
        return validations

    def preview(self) -> MapJob | None:
        """The map that plots and reports show when none was asked for, where the covariates allow one."""
        if set(self.data.own_covariates) - set(self.rasters):
            return None
        with silenced():
            grid = self.grid(GridChoice())
        return self.map(grid)


def _note_other_periods(learned: Observations, given: Observations) -> None:
    """A covariogram of monthly totals gives daily values intervals that are far too wide, and the reverse."""
    periods = [data.steps.period if data.steps else "" for data in (learned, given)]
    if periods[0] != periods[1] and learned.steps and given.steps:
        was, now = (f"a value for each {period}" if period else "values that were not aggregated" for period in periods)
        note(f"The saved model learned from {was}, but is applied to {now}. Check --aggregate and --per.")
