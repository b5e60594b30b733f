"""The lag estimate that least-squares estimators fit: narrow lags near zero, where kriging needs the detail."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...gp.covariograms.checks import checked_count, checked_number
from ...support import feedback
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.narrowing import required
from ..empirical import LagEstimate, LagOptions, gridded_lags, scattered_lags
from ..empirical.gridded import Gridded, as_grid
from ..empirical.sample import Sample

#: The name of a lag estimator, or the fields of `LagOptions`.
LagChoice = str | dict[str, Any]

_FEW_PLACES, _WORTH_AN_FFT = 20, 1000
_PLACES_FOR_SHORT_LAGS, _PLACES_FOR_LONG_LAGS = 20_000, 5_000
_AVERAGES = ("matheron", "classical", "cressie-hawkins")


@dataclass(frozen=True, eq=False)
class Lags:
    """Semivariances and pair counts by distance. `sill` is the variance if covariances were estimated."""

    distances: Array
    semivariances: Array
    pairs: Array
    sill: float | None = None

    def up_to(self, reach: float) -> "Lags":
        kept = slice(max(int(np.searchsorted(self.distances, reach * (1 + 1e-9))), 1))
        return Lags(self.distances[kept], self.semivariances[kept], self.pairs[kept], self.sill)


def resolution(sample: Sample) -> float:
    """The distance between neighbours, but not so short that twinned or clustered stations would set it."""
    return max(sample.spacing, sample.extent / (10 * len(sample) ** (1 / min(sample.dimension, 2))))


def lag_reach(sample: Sample, max_lag: float | None) -> float:
    """Half the extent by default, as longer pairs join only the edges. A few places need all their pairs."""
    if max_lag is not None:
        return min(checked_number("max_lag", max_lag), sample.extent)
    if len(sample) < _FEW_PLACES:
        return sample.extent
    return min(max(sample.extent / 2, 4 * sample.spacing), sample.extent)


def trial_reaches(sample: Sample, lags: Lags, wanted: bool) -> list[Lags]:
    """All the lags and, if `wanted`, ever shorter parts of them.

    A rigid model cannot follow a variogram over several orders of magnitude, and kriging needs its start most.
    """
    trials = [lags]
    while wanted and len(trials) < 4:
        shorter = lags.up_to(trials[-1].distances[-1] / 4)
        if shorter.distances[-1] < 4 * resolution(sample) or (shorter.semivariances > 0).sum() < 4:
            break
        trials.append(shorter)
    return trials


def in_fixed_order(sample: Sample) -> Sample:
    """The sample in an order that looks random but does not depend on how its rows were given."""
    if sample.points is None:
        places = np.round(required(sample.matrix).mean(axis=1) / sample.extent, 9)[None]
    else:
        places = sample.points.T
    order = np.lexsort([*np.nan_to_num(sample.values[:, :3]).T, *places])
    return sample.take(np.random.default_rng(0).permutation(order))


def pooled_lags(sample: Sample, reach: float, count: int, estimator: LagChoice = "matheron") -> Lags:
    """At most `count` lags up to `reach`, widening with distance. On a grid, short lags each pool one distance."""
    options = _options(estimator)
    count = checked_count("lags", count, 2, 2000)
    if options.binning != "equal" or options.lags is not None or options.max_lag is not None:
        return _checked([_estimate(sample, options)], [1.0])
    first = min(resolution(sample) * np.clip(np.sqrt(100 / sample.values.size), 0.2, 1), reach / 2)
    edges = np.r_[0, np.linspace(np.sqrt(first), np.sqrt(reach), count) ** 2]
    centred = replace(sample, values=sample.residuals, design=sample.design[:, :0])
    if len(sample) > _WORTH_AN_FFT and estimator in ("matheron", "classical") and (grid := as_grid(centred)):
        return _checked([_estimate(grid, replace(options, lags=edges.tolist(), known_mean=0))], [1.0])
    if len(sample) <= _PLACES_FOR_LONG_LAGS or estimator not in _AVERAGES:
        return _checked([_estimate(sample, replace(options, lags=edges.tolist()))], [1.0])

    # Long lags hold nearly all the pairs, and gain nothing from having millions each.
    feedback.note(f"Long lags use a fixed random sample of {_PLACES_FOR_LONG_LAGS:,} of the {len(sample):,} places.")
    if len(sample) > _PLACES_FOR_SHORT_LAGS:
        feedback.note(f"Short lags use a fixed random sample of {_PLACES_FOR_SHORT_LAGS:,} places.")
    shuffled = in_fixed_order(centred)
    split = int(np.searchsorted(edges, sample.extent / 16))
    estimates, shares = [], []
    for places, own in ((_PLACES_FOR_SHORT_LAGS, edges[: split + 1]), (_PLACES_FOR_LONG_LAGS, edges[split:])):
        subset = shuffled.take(np.arange(min(places, len(sample))))
        # Tight clusters far apart leave the long lags empty.
        if len(own) > 1 and (own[0] == 0 or _has_pairs(subset, own[0], own[-1])):
            estimates.append(_estimate(subset, replace(options, lags=own.tolist())))
            shares.append((len(subset) / len(sample)) ** 2)
    return _checked(estimates, shares)


def _has_pairs(sample: Sample, shortest: float, longest: float) -> bool:
    distances = sample.distances(np.arange(200), np.arange(len(sample)))
    return bool(((distances > shortest * (1 + 1e-6)) & (distances <= longest)).any())


def _options(estimator: LagChoice) -> LagOptions:
    try:
        return LagOptions(**estimator) if isinstance(estimator, dict) else LagOptions(estimator)
    except TypeError as error:
        raise GeocovError(
            f"estimator must be a lag estimator's name or a dictionary of its options: {error}."
        ) from None


def _estimate(data: Sample | Gridded, options: LagOptions) -> LagEstimate:
    with feedback.collecting(forward=False) as notes:
        if isinstance(data, Sample):
            estimate = scattered_lags(data, options)
        else:
            estimate = gridded_lags(data.residuals, (data.width, data.height), options)
    # Thin, empty and long lags mislead a reader of the table, but a fit weighs each lag by its pairs.
    for text in notes:
        if "unreliable at" not in text and "too few pairs" not in text:
            feedback.note(text)
    return estimate


def _checked(estimates: list[LagEstimate], shares: list[float]) -> Lags:
    lags = Lags(
        np.concatenate([estimate.lags for estimate in estimates]),
        np.concatenate([estimate.semivariance() for estimate in estimates]),
        np.concatenate([estimate.pairs / share for estimate, share in zip(estimates, shares, strict=True)]),
        None if estimates[0].kind == "variogram" else estimates[0].variance,
    )
    if lags.semivariances.max() <= 0 or lags.distances[-1] == 0:
        raise GeocovError(
            f"The {estimates[0].estimator} estimate shows no variation at distances up to {lags.distances[-1]:.4g}, "
            "so there is nothing to fit. Raise max_lag, or use the method auto."
        )
    return lags
