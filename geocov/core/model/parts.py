"""What each field of a model is fitted to: all the values, or the station effects and the departures from them."""

from dataclasses import dataclass, replace

import numpy as np

from ..estimators.empirical.sample import Sample
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..support.arrays import Array
from ..support.errors import GeocovError
from .anova import changing_share, station_effects, steps_are_linked
from .censoring import two_way
from .fitted import FittedModel, Readings

_STEPS_FOR_ANOVA = 3
#: A gauge's lasting effect needs more wet steps than that, since dry ones say little.
_WET_STEPS_FOR_ANOVA = 12
#: Among dry gauges, effects with less than this share of the departures' variance mostly tell which gauges catch
#: drizzle. Carried over to heavy rain, they make it worse.
_LEAST_EFFECTS = 0.5


@dataclass(frozen=True, eq=False)
class Part:
    """`values` is (n, columns), with the cut in place of a censored value. `sides` is None if none is.

    `noise` adds to the nugget. `lasting` marks the station effects.
    """

    name: str
    values: Array
    sides: Array | None = None
    noise: Array | None = None
    lasting: bool = False

    def rows(self, model: FittedModel) -> Array:
        """The stations with a value, in the model's order."""
        rows = model.order
        return rows[~np.isnan(self.values[rows]).all(axis=1)]

    @property
    def columns(self) -> Array:
        """Those that say something about differences between places."""
        return np.flatnonzero((~np.isnan(self.values)).sum(axis=0) > 1)

    def sample(self, model: FittedModel, anisotropy: Anisotropy, degree: int) -> Sample:
        rows, columns = self.rows(model), self.columns
        stations = model.stations.take(rows).at_steps(columns)
        design = model.trend(degree, self.lasting).design(stations)
        noise = self.noise if self.noise is None or self.noise.shape[1] == 1 else self.noise[:, columns]
        return Sample(
            self.values[np.ix_(rows, columns)],
            design,
            model.frame.dimension,
            anisotropy.stretch(stations.points),
            covariates=stations.table(model.roles.interacting),
            noise=None if noise is None else noise[rows],
        )

    def only(self, kept: Array) -> "Part":
        """With the values that a boolean array does not pick left out."""
        return replace(self, values=np.where(kept, self.values, np.nan))

    def steering(self, trusted: Array) -> "Part":
        """Without the suspect values, or the effects of stations that have no others."""
        return self.only(np.asarray(trusted.any(axis=1, keepdims=True)) if self.lasting else trusted)


def split(
    model: FittedModel, trusted: Array, noise: Array | None, saved: FittedModel | None = None
) -> tuple[list[Part], Readings]:
    """The parts, and the station effects if there are any. Only `trusted` values steer those.

    Step effects stay in the departures, which have a mean for each step. The parts are those that `saved` has
    components for, or just the last where these data cannot give station effects of its kind.
    """
    bounds, sides = model.bounds(model.values)
    bounds = np.where(np.isnan(model.levels), bounds, np.nan)
    was_censored = saved is not None and saved.readings.values is not None
    censored = sides if was_censored or (sides[~np.isnan(bounds)] != 0).any() else None
    if saved is None:
        anova = _uses_anova(model, bounds, sides)
    else:
        anova = len(saved.components) == 2 and (censored is None or (was_censored and _repeats(bounds, sides)))
    pooled = [Part("values", bounds, censored, noise)], Readings()
    if not anova:
        return pooled
    lasting = bounds
    if model.roles.changing:
        trend = model.trend(0)
        lasting = bounds - changing_share(bounds, trend.design(model.stations), trend.changing, model.stations.points)
    # A station with nothing but suspect values has to speak for itself.
    steering = np.where(trusted | ~(trusted & ~np.isnan(bounds)).any(axis=1, keepdims=True), lasting, np.nan)
    loadings = None
    if censored is None:
        effects = station_effects(steering) if np.isfinite(steering).any() else np.full(len(bounds), np.nan)
    else:
        effects, _, loadings = two_way(steering, sides, with_effects=True)
        is_chosen = saved is None and model.options.trend != "anova"
        if is_chosen and _often_censored(bounds, sides) and np.nanvar(effects) < _LEAST_EFFECTS:
            return pooled
    effects_noise = None
    if noise is not None and loadings is None:
        seen = ~np.isnan(steering)
        effects_noise = (noise * seen).sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1) ** 2
    departures = bounds - effects[:, None] * (1 if loadings is None else loadings)
    parts = [
        Part("station effects", effects[:, None], None, effects_noise, lasting=True),
        Part("departures from the station effects", departures, censored, noise),
    ]
    return parts, Readings(effects=effects, effects_noise=effects_noise, loadings=loadings)


def _repeats(values: Array, sides: Array) -> bool:
    """Whether a typical station has enough steps to show a lasting effect."""
    needed = _WET_STEPS_FOR_ANOVA if _often_censored(values, sides) else _STEPS_FOR_ANOVA
    return bool(np.median((~np.isnan(values) & (sides == 0)).sum(axis=1)) >= needed)


def _often_censored(values: Array, sides: Array) -> bool:
    seen = ~np.isnan(values)
    return bool((seen & (sides != 0)).sum() > 0.05 * seen.sum())


def _uses_anova(model: FittedModel, values: Array, sides: Array) -> bool:
    options = model.options
    fixed = isinstance(options.method, Covariogram)
    if options.trend not in (None, "auto", "anova") or np.isnan(values).all():
        return False
    if options.trend != "anova":
        return _repeats(values, sides) and not fixed and steps_are_linked(values)
    if fixed or not steps_are_linked(values):
        raise GeocovError(
            "--trend anova fits two covariograms, so it needs a method's name and several time steps that share "
            "stations. Name the time column with --time, or choose another trend."
        )
    return True
