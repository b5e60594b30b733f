"""A fitted model: frame, transform, trend, covariogram and data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS

from ..data.cleaning import flat_levels
from ..data.observations import Observations
from ..geometry.frame import Frame
from ..gp.covariograms.base import Covariogram
from ..gp.solvers.kriger import Engine
from ..support.arrays import Array
from ..support.errors import GeocovError
from .anova import station_effects
from .censoring import truncated
from .covariates import Rasters, Roles, sample, without_holes
from .field import Component, Field, Solving
from .intensity import Intensity
from .kinds import kind_of, names_height
from .local_variance import LocalVariance, SquaredErrors
from .options import Options
from .predictive import Predictive, summarise
from .restraint import Ranges
from .screening import Screening
from .sites import Sites
from .transform import Transform
from .trend import Trend

NEWEST_FORMAT = 2
#: Means settle once the kriging variance is this many times the data's. Censored data show only part of theirs.
_SETTLES_AT, _CENSORED_SETTLES_AT = 1.5, 4.0

_DEPENDS_ON = {
    "stations": (),
    "order": (),
    "roles": (),
    "values": ("screening",),
    "levels": ("screening",),
    "transformed": ("screening", "transform"),
    "fields": ("screening", "transform", "components", "readings"),
}


@dataclass(frozen=True, eq=False)
class Readings:
    """How the values enter kriging, where that is not just as they are.

    values: (n, steps) working values, which stand in for censored ones.
    noise: (n, 1) or (n, steps), added to the last field's nugget. effects_noise: (n, 1), to the first's.
    effects: (n,) station effects. loadings: (steps,) what they are multiplied by; None for ones.
    """

    values: Array | None = None
    noise: Array | None = None
    effects: Array | None = None
    effects_noise: Array | None = None
    loadings: Array | None = None


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`components` is one field, or the station effects and then each step's departure from them (trend "anova")."""

    observations: Observations
    frame: Frame
    transform: Transform
    components: tuple[Component, ...]
    options: Options
    squared_errors: SquaredErrors = field(default_factory=SquaredErrors)
    notes: tuple[str, ...] = ()
    #: The steps to map unless others are asked for; None means all.
    selected: tuple[int, ...] | None = None
    engine: Engine | None = None
    screening: Screening = field(default_factory=Screening)
    readings: Readings = field(default_factory=Readings)
    #: The standard deviations by which each mean is moved, so that cross-validated amounts add up to those measured.
    lean: float = 0.0
    intensity: Intensity | None = None
    #: The model file format under whose rules it was fitted, and so predicts.
    format: int = NEWEST_FORMAT

    def __getstate__(self) -> dict[str, Any]:
        """Factorisations are rebuilt where they are needed, not sent."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def amended(self, **changes: Any) -> "FittedModel":
        """Like `replace` for the same data and options, but it keeps the work that the changes do not touch."""
        model = replace(self, **changes)
        kept = [name for name, needs in _DEPENDS_ON.items() if not set(needs) & set(changes)]
        vars(model).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return model

    def without(self, rows: Array) -> "FittedModel":
        """The same fit, kriging from all but these stations."""
        values = (self.transformed if self.readings.values is None else self.readings.values).copy()
        values[rows] = np.nan
        effects = np.where(rows, np.nan, self.fields[0].values[:, 0]) if len(self.components) == 2 else None
        model = self.amended(options=replace(self.options, exact=False))
        vars(model)["fields"] = model._fields_of(replace(self.readings, values=values, effects=effects))
        return model

    @property
    def is_textbook(self) -> bool:
        """Plain universal kriging, with no restraint: for a covariogram that the user gave, and for format 1."""
        return self.format == 1 or isinstance(self.options.method, Covariogram)

    @property
    def suspects(self) -> list[dict[str, Any]]:
        return self.screening.rows(self.observations)

    @property
    def all_steps(self) -> Array:
        return np.arange(self.observations.values.shape[1])

    @cached_property
    def roles(self) -> Roles:
        roles = Roles(tuple(self.observations.covariates))
        return roles if self.format == 1 else Roles.of(self.observations, self.options)

    @cached_property
    def stations(self) -> Sites:
        data = self.observations
        points = self.frame.to_metric(data.x, data.y, data.crs)
        filled = {name: without_holes(column, points) for name, column in data.covariates.items() if column.ndim == 2}
        return Sites(points, data.covariates | filled)

    @cached_property
    def order(self) -> Array:
        """The stations sorted by position, so that no result depends on the order of the input."""
        return np.lexsort([self.observations.x, self.observations.y])

    @cached_property
    def values(self) -> Array:
        """The observations' values, less those that the screening dropped."""
        values = self.observations.values
        return np.where(self.screening.dropped(values.shape), np.nan, values) if len(self.screening) else values

    @cached_property
    def levels(self) -> Array:
        """The constant of each step in which all values are equal; NaN for the others."""
        return flat_levels(self.values)

    @cached_property
    def transformed(self) -> Array:
        """NaN in constant steps, which say nothing about the covariogram."""
        return np.where(np.isnan(self.levels), self.transform.forward(self.values), np.nan)

    def bounds(self, values: Array) -> tuple[Array, Array]:
        """Values on the transformed scale, with the cut in place of a censored one, and the side that each is on."""
        sides, z = None if self.is_textbook else self.transform.sides(values), self.transform.forward(values)
        if sides is None:
            return z, np.zeros(z.shape, dtype=np.int8)
        return np.where(sides == 0, z, np.where(sides < 0, *self.transform.cuts)), sides

    @cached_property
    def solving(self) -> Solving:
        return Solving(self.stations, self.roles.interacting, self.options.neighbors, self.engine)

    def trend(self, degree: int, lasting: bool = False) -> Trend:
        """`lasting` is for the station effects, which leave out the covariates that change."""
        names = [name for name in self.observations.covariates if not (lasting and name in self.roles.changing)]
        dimension = 3 if self.frame.kind == "globe" else 2
        return Trend(degree, self.stations, names, self.roles, self.transform, dimension, not self.is_textbook)

    def field(self, component: Component, values: Array, noise: Array | None, lasting: bool = False) -> Field:
        return Field(self.solving, self.trend(component.degree, lasting), component, values, noise)

    @cached_property
    def fields(self) -> list[Field]:
        return self._fields_of(self.readings)

    def _fields_of(self, readings: Readings) -> list[Field]:
        values = self.transformed if readings.values is None else readings.values
        if len(self.components) == 1:
            return [self.field(self.components[0], values, readings.noise)]
        effects = (station_effects(values) if readings.effects is None else readings.effects)[:, None]
        return [
            self.field(self.components[0], effects, readings.effects_noise, lasting=True),
            self.field(self.components[1], values - effects * self.loadings[0], readings.noise),
        ]

    @property
    def loadings(self) -> list[Array]:
        """For each field, what its mean is multiplied by in each step."""
        ones, own = np.ones(len(self.all_steps)), self.readings.loadings
        return [ones if own is None else own, ones][-len(self.components) :]

    @property
    def scales(self) -> list[Array]:
        """For each field, what its variance is multiplied by in each step."""
        steps, own = self.squared_errors.steps, self.readings.loadings
        steps = np.ones(len(self.all_steps)) if steps is None else steps
        return [steps if own is None else own**2, steps][-len(self.components) :]

    @cached_property
    def local_variance(self) -> LocalVariance | None:
        errors = self.squared_errors.stations
        return None if errors is None else LocalVariance(self.stations.points, errors)

    @cached_property
    def ranges(self) -> Ranges:
        names = [] if self.is_textbook else list(self.roles.plain)
        cools = kind_of(self.observations) == "temperature"
        return Ranges(self.stations, names, [name for name in self.roles.plain if cools and names_height(name)])

    def locate(
        self,
        x: Array,
        y: Array,
        crs: CRS | None,
        columns: Mapping[str, Array] | None = None,
        rasters: Rasters | None = None,
        steps: Array | None = None,
    ) -> Sites:
        """Sites for coordinates in any CRS. A covariate comes from its column, and where that fails, its raster.

        One that changes is wanted at `steps`, by default all. Its column is (sites, steps), or (sites,) for them all.
        """
        columns, rasters, data = columns or {}, rasters or {}, self.observations
        self.require_covariates({*columns, *rasters})
        times = data.steps if data.steps is None or steps is None else data.steps.take(steps)
        covariates = {}
        for name in data.covariates:
            layers = [np.asarray(columns.get(name, np.full(len(x), np.nan)), dtype=float)]
            if name in rasters and np.isnan(layers[0]).any():
                layers.append(sample(rasters[name], x, y, crs, times, name in self.roles.classes))
            if name in self.roles.changing:
                shape = len(x), len(self.all_steps if steps is None else steps)
                layers = [np.broadcast_to(one if one.ndim == 2 else one[:, None], shape) for one in layers]
            elif any(one.ndim == 2 for one in layers):
                raise GeocovError(
                    f"The model was fitted with one {name} for all steps, and this one changes. "
                    "Pick one layer, as in FILE::LAYER, or fit again with the whole stack."
                )
            covariates[name] = np.where(np.isnan(layers[0]), layers[-1], layers[0])
        return Sites(self.frame.to_metric(x, y, crs), covariates, steps)

    def require_covariates(self, available: set[str]) -> None:
        for name in self.observations.covariates:
            if name not in available:
                raise GeocovError(
                    f"The model needs the covariate {name} wherever it predicts. "
                    f"Give its raster with --covariate {name}=RASTER, or points that have a column {name}."
                )

    @cached_property
    def predictive(self) -> Predictive:
        settles_at = _SETTLES_AT if self.readings.values is None else _CENSORED_SETTLES_AT
        return Predictive(
            self.fields,
            self.loadings,
            self.scales,
            self.transform,
            self.transformed,
            self.levels,
            self.ranges,
            self.local_variance,
            self.readings.values is not None,
            self.lean,
            self.intensity,
            None if self.is_textbook else settles_at,
            self.stations.points if self.options.exact else None,
        )

    def latent(self, sites: Sites, steps: Array) -> tuple[Array, Array]:
        """Mean and variance (sites, steps) of a new measurement on the transformed scale; NaN at unusable sites."""
        found = self.predictive.at(sites, steps)
        return found.mean, found.variance

    def predict(
        self,
        sites: Sites,
        steps: Array,
        threshold: float | None = None,
        quantile: float | None = None,
        variables: Collection[str] | None = None,
    ) -> dict[str, Array]:
        return self.summarise(*self.latent(sites, steps), steps, threshold, quantile, variables)

    def summarise(
        self,
        mean: Array,
        variance: Array,
        steps: Array,
        threshold: float | None = None,
        quantile: float | None = None,
        variables: Collection[str] | None = None,
    ) -> dict[str, Array]:
        """prediction, std, lower and upper, with exceedance and quantile if asked for; or just these `variables`."""
        check_summary(threshold, quantile)
        return summarise(self.transform, self.levels[steps], mean, variance, threshold, quantile, variables)

    def leave_one_out(self, gaps: bool = False) -> tuple[Array, Array]:
        """Like `latent` at each station from all the others, with the fit held fixed. NaN in constant steps.

        Where a station has no value it is NaN too, unless `gaps` asks for those.
        """
        mean, variance, squared = self.stationary_errors(gaps)
        variance = variance * self._inflation
        if self.local_variance is not None:
            variance = variance * self.local_variance.left_out_factor()[:, None]
        if self.readings.values is None:
            variance = variance * self.squared_errors.left_out_step_factors(squared)
        mean = mean + self.lean * np.sqrt(variance) if self.lean else mean
        if self.intensity is not None:
            self.intensity.apply(mean, variance)
        return mean, variance

    def stationary_errors(self, gaps: bool = False) -> tuple[Array, Array, Array]:
        """Leave-one-out means and variances before `squared_errors` scales them, and squared standardised errors.

        The variances include each value's known noise. The steps' scales of a censored model are part of its fit.
        """
        censored = self.readings.values is not None
        mean, variance = np.zeros((2, *self.values.shape))
        for part, loading, scale in zip(self.fields, self.loadings, self.scales, strict=True):
            own, spread = part.leave_one_out(gaps=gaps)
            spread = spread * scale if censored else spread
            mean, variance = mean + own * loading, variance + spread
        if not censored and self.readings.noise is not None:
            variance = variance + self.readings.noise
        squared = truncated(*self.bounds(self.values), mean, variance)[1]
        return mean, variance, squared

    @cached_property
    def _inflation(self) -> float:
        """The components' inflations, weighted by their shares of the leave-one-out variance."""
        spreads = [part.leave_one_out()[1] * scale for part, scale in zip(self.fields, self.scales, strict=True)]
        shares = [np.nansum(spread) / max(np.isfinite(spread).sum(), 1) for spread in spreads]
        inflations = [one.inflation for one in self.components]
        return float(np.average(inflations, weights=shares)) if sum(shares) else 1.0


def check_summary(threshold: float | None, quantile: float | None) -> None:
    if threshold is not None and not np.isfinite(threshold):
        raise GeocovError(f"The threshold to exceed must be a finite number, but is {threshold}.")
    if quantile is not None and not 0 < quantile < 1:
        raise GeocovError(f"--quantile must lie between 0 and 1, such as 0.5 for the median, but is {quantile}.")
