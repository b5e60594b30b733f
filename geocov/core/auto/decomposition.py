"""What each term is fitted to: all the values, or the station effects and each step's departures from them."""

from dataclasses import dataclass, replace

import numpy as np

from ..estimators.station_effects import censored_two_way, changing_share, station_effects, steps_are_linked
from ..gp.posterior import Posterior
from ..support.arrays import Array
from ..support.errors import GeocovError
from .design import Design, Response
from .noise import crowd_noise, twin_noise
from .options import Options

_STEPS_FOR_ANOVA = 3
#: A gauge's effect needs more wet steps than that, since dry ones say little.
_WET_STEPS_FOR_ANOVA = 12
#: Among dry gauges, effects with less than this share of the departures' variance mostly tell which gauges catch
#: drizzle. Carried over to heavy rain, they make it worse.
_LEAST_EFFECTS = 0.5


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A response for each term. `loadings` are each step's factor on the station effects; None for ones."""

    responses: tuple[Response, ...]
    loadings: Array | None = None


def decompose(
    design: Design, z: Array, censoring: Array, training: Array, noise: Array | None, saved: Posterior | None = None
) -> Decomposition:
    """Only the values of the `training` mask inform the station effects.

    Step effects stay in the departures, which have a mean for each step. With a `saved` model the terms are its own,
    or just its last where these data cannot give station effects of its kind.
    """
    options, was_censored = design.data.options, saved is not None and saved.is_censored
    censored = censoring if was_censored or (censoring[~np.isnan(z)] != 0).any() else None
    if saved is None:
        anova = _uses_anova(options, z, censoring)
    else:
        anova = len(saved.model.terms) == 2 and (censored is None or (was_censored and _repeats(z, censoring)))
    pooled = Decomposition((Response("values", z, censored, noise),))
    if not anova:
        return pooled
    static = z
    if design.data.changing:
        mean = design.mean(0)
        static = z - changing_share(z, mean.design(design.stations), mean.changing, design.stations.points)
    # A station with nothing but suspect values has to speak for itself.
    static = np.where(training | ~(training & ~np.isnan(z)).any(axis=1, keepdims=True), static, np.nan)
    loadings = effects_noise = None
    if censored is None:
        effects = station_effects(static) if np.isfinite(static).any() else np.full(len(z), np.nan)
    else:
        effects, _, loadings = censored_two_way(static, censoring, with_effects=True)
        is_chosen = saved is None and options.trend != "anova"
        if is_chosen and _often_censored(z, censoring) and np.nanvar(effects) < _LEAST_EFFECTS:
            return pooled
    if noise is not None and loadings is None:
        seen = ~np.isnan(static)
        effects_noise = (noise * seen).sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1) ** 2
    departures = z - effects[:, None] * (1 if loadings is None else loadings)
    responses = (
        Response("stations' usual levels", effects[:, None], None, effects_noise, is_static=True),
        Response("departures from the stations' usual levels", departures, censored, noise),
    )
    return Decomposition(responses, loadings)


def with_evident_noise(design: Design, response: Response, training: Array) -> Response:
    """With the noise that crowded stations show or, where there is to be no nugget, near twins."""
    masked, data = response.masked(training), design.data
    sample, rows = design.sample(masked), design.rows(masked)
    if response.censoring is not None or sample.is_flat:
        return response
    found = crowd_noise(sample) if data.options.nugget else twin_noise(sample, data.observations, rows)
    if found is None:
        return response
    # A suspect that stays in the map counts as one of the noisy.
    noise = np.full((len(response.z), 1), found.max())
    noise[rows] = found
    return replace(response, noise=noise)


def _repeats(z: Array, censoring: Array) -> bool:
    """Whether a typical station has enough steps to show an effect of its own."""
    needed = _WET_STEPS_FOR_ANOVA if _often_censored(z, censoring) else _STEPS_FOR_ANOVA
    return bool(np.median((~np.isnan(z) & (censoring == 0)).sum(axis=1)) >= needed)


def _often_censored(z: Array, censoring: Array) -> bool:
    seen = ~np.isnan(z)
    return bool((seen & (censoring != 0)).sum() > 0.05 * seen.sum())


def _uses_anova(options: Options, z: Array, censoring: Array) -> bool:
    if options.trend not in (None, "auto", "anova") or np.isnan(z).all():
        return False
    if options.trend != "anova":
        return _repeats(z, censoring) and not options.is_given and steps_are_linked(z)
    if options.is_given or not steps_are_linked(z):
        raise GeocovError(
            "--trend anova fits two covariograms, so it needs a method's name and several time steps that share "
            "stations. Name the time column with --time, or choose another trend."
        )
    return True
