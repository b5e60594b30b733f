"""Observations made ready for a fit: with their covariates, clean, in a metric frame, and of a known quantity."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyproj import CRS

from ..data.cleaning import clean, note_special_steps
from ..data.observations import Observations
from ..data.variable import Variable, named_quantities, resolve_variable, slightly_negative
from ..geometry.earth_covariates import RELIEF, built_in_covariates, is_built_in
from ..geometry.frame import Frame
from ..geometry.raster_stack import RasterStack
from ..geometry.terrain import is_terrain
from ..gp.sites import Sites
from ..gp.solvers.kriger import GLOBAL_UP_TO, check_neighbors
from ..qc import Suspect
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import collecting, counted, note, progress
from .covariates import (
    Estimated,
    Rasters,
    check_covariates,
    in_units,
    note_shore,
    sample,
    sample_at_points,
    with_common_units,
    with_covariates,
    without_holes,
)
from .map_heights import expected_offset, height_covariate
from .options import Options
from .plausibility import note_doubts

#: With more than this share of the values outside the limits, the limits are what is wrong.
_MOST_OUTSIDE = 0.3


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that is known before a fit, which is enough to refuse an impossible request.

    selected: the steps to map unless others are asked for; None means all.
    suspects: values that another variable contradicts. The screening adds them to its own.
    """

    observations: Observations
    variable: Variable
    frame: Frame
    options: Options
    notes: tuple[str, ...] = ()
    selected: tuple[int, ...] | None = None
    suspects: tuple[Suspect, ...] = ()

    @property
    def all_steps(self) -> Array:
        return np.arange(self.observations.values.shape[1])

    @cached_property
    def stations(self) -> Sites:
        data = self.observations
        points = self.frame.to_metric(data.x, data.y, data.crs)
        covariates = data.covariates | {name: without_holes(data.covariates[name], points) for name in self.changing}
        errors = {name: one for name, one in data.covariate_errors.items() if name in covariates}
        errors = {name: one for name, one in errors.items() if one.shape[:-1] == covariates[name].shape}
        stds, unseen = ({name: one[..., part] for name, one in errors.items()} for part in (0, slice(1, None)))
        return Sites(points, covariates, None, stds, unseen)

    @cached_property
    def order(self) -> Array:
        """The stations sorted by position, so that no result depends on the order of the input."""
        return np.lexsort([self.observations.x, self.observations.y])

    @property
    def changing(self) -> tuple[str, ...]:
        """The covariates that change with the step."""
        return tuple(name for name, column in self.observations.covariates.items() if column.ndim == 2)

    @property
    def own_covariates(self) -> tuple[str, ...]:
        """Those that the user has to supply: all but the built-in ones."""
        return tuple(name for name in self.observations.covariates if not is_built_in(name))

    @property
    def continuous(self) -> tuple[str, ...]:
        """The covariates that are neither classes nor derived from the terrain."""
        names = self.observations.covariates
        return tuple(name for name in names if name not in self.options.categorical and not is_terrain(name))

    def locate(
        self,
        x: Array,
        y: Array,
        crs: CRS | None,
        columns: Mapping[str, Array] | None = None,
        rasters: Rasters | None = None,
        steps: Array | None = None,
        shore: bool = False,
        points: Array | None = None,
    ) -> Sites:
        """Sites for coordinates in any CRS. A covariate comes from its column, and where that fails, its raster.

        One that changes is wanted at `steps`, by default all. Its column is (sites, steps), or (sites,) for them all.
        `shore` is for points, which like stations may lie just off a raster's cells. A map must not grow so.
        `points` are the coordinates in the metric frame, if the caller has them already.
        """
        columns, rasters, data = columns or {}, rasters or {}, self.observations
        self.require_covariates({*columns, *rasters})
        stds: dict[str, Array] = {}
        times = data.steps if data.steps is None or steps is None else data.steps.take(steps)
        covariates = built_in_covariates(list(filter(is_built_in, data.covariates)), x, y, crs)
        if RELIEF in covariates:
            # A slope that was learned on a plain says nothing of the mountains at its edge.
            known = data.covariates[RELIEF]
            covariates[RELIEF] = covariates[RELIEF].clip(known.min() - np.ptp(known), known.max() + np.ptp(known))
        for name in self.own_covariates:
            layers = [np.asarray(columns.get(name, np.full(len(x), np.nan)), dtype=float)]
            if isinstance(source := rasters.get(name), Estimated):
                changes = isinstance(source, RasterStack)
                wanted = (self.all_steps if steps is None else steps) if changes else np.zeros(1, dtype=int)
                mean, std = (table if changes else table[:, 0] for table in source.estimate(x, y, crs, wanted))
                unit, is_lacking = in_units(name, source.units, data.covariate_units), np.isnan(layers[0])
                layers.append(unit(mean))
                stds[name] = (std.T * is_lacking.T).T * unit.factor
            elif name in rasters and np.isnan(layers[0]).any():
                asked = rasters[name], x, y, crs, times, name in self.options.categorical
                sampled, moved = sample_at_points(*asked) if shore else (sample(*asked), np.zeros(len(x), dtype=bool))
                if moved.any() and not is_terrain(name):
                    note_shore(name, int((moved & np.isnan(layers[0]).reshape(len(x), -1).any(axis=1)).sum()), "point")
                layers.append(in_units(name, rasters[name].units, data.covariate_units)(sampled))
            if name in self.changing:
                shape = len(x), len(self.all_steps if steps is None else steps)
                layers = [np.broadcast_to(one if one.ndim == 2 else one[:, None], shape) for one in layers]
            elif any(one.ndim == 2 for one in layers):
                raise GeocovError(
                    f"The model was fitted with one {name} for all steps, and this one changes. "
                    "Pick one layer, as in FILE::LAYER, or fit again with the whole stack."
                )
            covariates[name] = np.where(np.isnan(layers[0]), layers[-1], layers[0])
        needs_offset = self.variable.is_amount and self.options.chooses("terrain")
        height = height_covariate(data, rasters) if needs_offset else None
        if height is not None and (from_raster := np.isnan(columns.get(height, np.nan))).any():
            covariates[height] += from_raster * expected_offset(data, self.order, rasters, height, covariates)
        return Sites(self.frame.to_metric(x, y, crs) if points is None else points, covariates, steps, stds)

    def require_covariates(self, available: Collection[str]) -> None:
        for name in self.own_covariates:
            if name not in available:
                raise GeocovError(
                    f"The model needs the covariate {name} wherever it predicts. "
                    f"Give its raster with --covariate {name}=RASTER, or points that have a column {name}."
                )


def prepare(
    observations: Observations, options: Options, rasters: Rasters | None = None, saved: Prepared | None = None
) -> Prepared:
    """`rasters` supply the covariates that the observations lack. `saved` are those of a model to be reused."""
    progress("Checking the data")
    rasters = rasters or {}
    with collecting() as notes:
        observations = with_common_units(
            observations, rasters, {} if saved is None else saved.observations.covariate_units
        )
        variable = resolve_variable(observations, options.quantity, options.nonnegative, options.limits)
        if saved is not None and not variable.source and saved.variable.source and not variable.signed:
            # These data do not tell, as a wet day's with no name would not, so they are what the model's were.
            variable = replace(saved.variable, name=variable.name, units=variable.units)
        note_doubts(observations, variable, rasters, options)
        observations = with_covariates(observations, rasters, options.categorical)
        observations, frame = clean(observations, options.categorical, merge_copies=not options.is_given)
        check_covariates(observations, options.categorical)
        observations = _within_bounds(observations, variable, options)
        note_special_steps(observations, variable.is_amount)
        largest = int((~np.isnan(observations.values)).sum(axis=0).max())
        check_neighbors(options.neighbors, largest)
        if options.exact and options.nugget:
            note("--exact acts only at the stations themselves. For a surface through them, add --no-nugget.")
        if options.neighbors is None and largest > GLOBAL_UP_TO:
            note(f"With more than {GLOBAL_UP_TO:,} places, kriging is local: it uses those nearby (--neighbors).")
    return Prepared(observations, variable, frame, options, tuple(notes))


def _within_bounds(data: Observations, variable: Variable, options: Options) -> Observations:
    """Values far outside a quantity's own bounds are left for the screening to name."""
    values, low, high = data.values, variable.low, variable.high
    if options.limits is not None:
        least, most = options.limits
        clipped = np.clip(values, -np.inf if least is None else least, np.inf if most is None else most)
        outside = int((np.abs(clipped - values) > 0).sum())
        if outside > _MOST_OUTSIDE * np.isfinite(values).sum():
            raise GeocovError(
                f"{counted(outside, 'value')} of {data.name} lie outside the --limits: they run from "
                f"{np.nanmin(values):g} to {np.nanmax(values):g}. Check the units, or widen the limits."
            )
        if outside:
            note(f"Moved {counted(outside, 'value')} from outside the --limits onto them.")
        return replace(data, values=clipped)
    if high is not None and (over := (values > high) & (values <= 1.05 * high)).any():
        note(
            f"Took {counted(int(over.sum()), 'value')} of {data.name} just above {high:g} as saturated. "
            "--limits sets other bounds."
        )
        values = np.where(over, high, values)
    if not (negative := values < 0).any():
        return replace(data, values=values)
    if low is None:
        is_inferred = options.nonnegative is None and not variable.source
        if is_inferred and "precipitation" in named_quantities(data.name):
            note(
                f"{data.name} is named like an amount, but has {counted(int(negative.sum()), 'negative value')}, "
                "so its map has no floor at zero. --nonnegative gives it one, and --nodata names a missing-value code."
            )
    elif (slight := negative & (values >= -slightly_negative(values))).any():
        note(
            f"Took {counted(int(slight.sum()), 'slightly negative value')} of {data.name} as zero, down to "
            f"{values[slight].min():g}. --no-nonnegative keeps negative values."
        )
        values = np.where(slight, 0.0, values)
    return replace(data, values=values)
