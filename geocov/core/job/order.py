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

from ..data.aggregating import Aggregation
from ..data.observations import Observations
from ..data.steps import Steps
from ..geometry.grid import Grid
from ..geometry.raster import Raster
from ..geometry.regions import Regions
from ..gp.solvers.kriger import check_neighbors
from ..model.covariates import Rasters
from ..model.fitted import FittedModel, check_summary
from ..model.fitting import draft_model, fit_draft, fit_model
from ..model.options import Options
from ..model.reuse import condition_draft
from ..model.sites import Sites
from ..model.summary import method_name, summary_rows
from ..products.averaging import average_zones
from ..products.filling import fill_records, predict_at, with_missing_steps
from ..products.mapping import MapJob
from ..products.validation import Validation, assign_folds, cross_validate, headline
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import collecting, listed, note, progress, silenced
from .combining import Combining
from .covariates import prepared, require_terrain
from .distance import parse_distance
from .grid_choice import GridChoice

#: The options that a saved model leaves open.
WITHOUT_REFIT = ("exact", "neighbors")

#: Given the data's steps, the indices of those that the user asked for; None for all.
StepChooser = Callable[[Steps | None], Sequence[int] | Array | None]


def reusable(saved: FittedModel, given: Mapping[str, Any]) -> FittedModel:
    """A saved model with the fields of `Options` that the user gave beside it."""
    if fixed := [f"--{name.replace('_', '-')}" for name in given if name not in WITHOUT_REFIT]:
        raise GeocovError(f"A saved model has its {listed(fixed)} already. Leave that out, or leave out --model.")
    if not given:
        return saved
    options = replace(saved.options, **given)
    check_neighbors(options.neighbors, len(saved.observations))
    return replace(saved, options=options)


@dataclass(frozen=True, eq=False)
class Job:
    """A model and its covariate rasters.

    Until `fit`, the model is a draft: clean data with nothing learned, which is enough to refuse bad input.
    `saved` is a model to apply to these data in place of a new fit, and `combining` how they were aggregated.
    `records` are stations to fill, before cleaning merged or dropped any.
    """

    model: FittedModel
    rasters: Rasters = field(default_factory=dict)
    saved: FittedModel | None = None
    is_fitted: bool = True
    combining: Combining | None = None
    records: Observations | None = None

    @classmethod
    def check(
        cls,
        data: Observations,
        options: Options | FittedModel,
        rasters: Rasters,
        choose_steps: StepChooser = lambda steps: None,
        earlier_notes: Sequence[str] = (),
        *,
        aggregation: Aggregation | None = None,
        terrain: Raster | None = None,
        to_fill: bool = False,
    ) -> "Job":
        """A draft.

        options: may be a saved model, from `reusable`.
        earlier_notes: those of reading, for the model to keep.
        terrain: an elevation raster. The stations' own heights, if they have any, are their covariate "elevation".
        to_fill: the data are stations whose records `fill_records` is to complete.
        """
        saved = options if isinstance(options, FittedModel) else None
        with collecting() as notes:
            aggregation = aggregation or Aggregation()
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
            rasters = prepared(rasters, terrain, data, saved)
            if saved is not None:
                require_terrain(saved, rasters)
                saved.require_covariates({*data.covariates, *rasters})
                _note_other_periods(saved.observations, data)
            draft = draft_model(data, options if isinstance(options, Options) else options.options, rasters)
        draft = replace(draft, selected=selected, notes=tuple(dict.fromkeys([*earlier_notes, *notes])))
        return cls(draft, rasters, saved, False, combining, data if to_fill else None)

    def with_rasters(self, rasters: Rasters, terrain: Raster | None = None) -> "Job":
        """With covariate rasters given anew. They come first, so that the map takes their grid."""
        new = prepared(rasters, terrain, self.model.observations, self.model)
        return replace(self, rasters={**new, **{name: one for name, one in self.rasters.items() if name not in new}})

    @property
    def steps(self) -> Array:
        """The steps to produce."""
        return self.model.all_steps if self.model.selected is None else np.array(self.model.selected)

    def require_rasters(self) -> None:
        """Maps and zone means need every covariate everywhere."""
        require_terrain(self.model, self.rasters)
        self.model.require_covariates(set(self.rasters))

    def grid(self, choice: GridChoice, mask: Regions | None = None) -> Grid:
        self.require_rasters()
        return choice.grid(self.model.observations, self.rasters, mask)

    def map(
        self, grid: Grid, mask: Regions | None = None, max_distance: str | float | None = None, **product: Any
    ) -> MapJob:
        """A map that has yet to be computed. `product` holds further fields of `MapJob`, such as `threshold`."""
        check_summary(product.get("threshold"), product.get("quantile"))
        reach = parse_distance(max_distance, self.model.observations.crs)
        return MapJob(self.model, grid, self.steps, self.rasters, mask, max_distance=reach, **product)

    def gap_map(self, grid: Grid, seen: Array, mask: Regions | None = None, **product: Any) -> MapJob:
        """The raster `seen`, as (rows, columns, steps) before any aggregation, with its gaps kriged. For a draft."""
        seen = seen if self.combining is None else self.combining.cells(seen)
        if not np.isnan(seen).any():
            note("The raster has no gaps, so it comes back unchanged. If a number marks them, name it with --nodata.")
        return self.map(grid, mask, seen=seen, **product)

    def fit(self) -> "Job":
        if self.is_fitted:
            return self
        model = fit_draft(self.model) if self.saved is None else condition_draft(self.saved, self.model)
        return Job(model, self.rasters, records=self.records)

    def bind(self, plan: MapJob) -> MapJob:
        """A map that was planned on the draft, with this job's model."""
        return replace(plan, model=self.model)

    @cached_property
    def error(self) -> dict[str, float] | None:
        """The cross-validated `rmse` and `idw_rmse`, over `count` values; None if nothing can be scored."""
        progress("Cross-validating")
        return headline(self.model)

    def summary(self) -> list[tuple[str, str]]:
        """Labelled lines for the user to read after the fit."""
        if self.error is None:
            return summary_rows(self.model)
        units = f" {self.model.observations.units}".rstrip()
        own, baseline = (f"{float(f'{self.error[name]:.3g}'):g}{units}" for name in ("rmse", "idw_rmse"))
        text = f"RMSE {own} at held-out stations; inverse-distance weighting has {baseline}"
        return [*summary_rows(self.model), ("Error", text)]

    def summary_text(self) -> str:
        rows = self.summary()
        width = max(len(label) for label, _ in rows) + 2
        return "\n".join(f"{label:<{width}}{text}" for label, text in rows)

    def predict(
        self, sites: Sites, steps: Array, threshold: float | None = None, quantile: float | None = None
    ) -> dict[str, Array]:
        """At points. A station's own place gets what `fill_records` gives it."""
        return predict_at(self.model, sites, steps, threshold, quantile)

    @property
    def filled_stations(self) -> Observations:
        """Whose rows `fill_records` gives."""
        return self.model.observations if self.records is None else self.records

    def fill_records(self) -> dict[str, Array]:
        """prediction, std, lower, upper and filled, each as (stations, steps to produce)."""
        tables = fill_records(self.model, self.records, self.rasters)
        return {name: table[:, self.steps] for name, table in tables.items()}

    def average(self, zones: Regions) -> dict[str, Array]:
        return average_zones(self.model, zones, self.steps, self.rasters)

    def check_folds(self, scheme: str, folds: int, seed: int) -> None:
        if scheme != "loo":
            assign_folds(self.model, scheme, folds, seed)

    def validate(self, scheme: str, folds: int, seed: int, methods: Sequence[str] = ()) -> list[Validation]:
        """This model first, then each other method with the same data, options and splits."""
        validations = [cross_validate(self.model, scheme, folds, seed)]
        for method in dict.fromkeys(methods):
            if method != method_name(self.model):
                with silenced():
                    other = fit_model(self.model.observations, replace(self.model.options, method=method, tuning={}))
                validations.append(cross_validate(replace(other, selected=self.model.selected), scheme, folds, seed))
        return validations

    def preview(self) -> MapJob | None:
        """The map that plots and reports show when none was asked for, where the covariates allow one."""
        if set(self.model.observations.covariates) - set(self.rasters):
            return None
        return self.map(self.grid(GridChoice()))


def _note_other_periods(learned: Observations, given: Observations) -> None:
    """A covariogram of monthly totals gives daily values intervals that are far too wide, and the reverse."""
    periods = [data.steps.period if data.steps else "" for data in (learned, given)]
    if periods[0] != periods[1] and learned.steps and given.steps:
        was, now = (f"a value for each {period}" if period else "values that were not aggregated" for period in periods)
        note(f"The saved model learned from {was}, but is applied to {now}. Check --aggregate and --per.")
