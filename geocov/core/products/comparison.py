"""Methods side by side: their ranking, and their fitted variograms over the empirical one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..auto.fit import Fit
from ..estimators.empirical import LagEstimate
from ..estimators.empirical.sample import Sample
from ..estimators.least_squares.pooled_lags import lag_reach, pooled_lags
from ..gp.terms import TermPosterior
from ..qc import Suspect
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import silenced
from .validation import BASELINE, Scores, Validation


def ranked(validations: Sequence[Validation]) -> dict[str, Scores]:
    """Each method's scores and the baseline's, from the lowest RMSE to the highest. Those without one come last."""
    scores = {one.method: one.scores[one.method] for one in validations} | {BASELINE: validations[0].scores[BASELINE]}
    return dict(sorted(scores.items(), key=lambda pair: (pair[1]["rmse"] is None, pair[1]["rmse"] or 0)))


def suspects_of(fit: Fit, validation: Validation) -> list[Suspect]:
    """What the screening found and then, worst first, the values of other stations that cross-validation doubts."""
    found, results = list(fit.screening.suspects), validation.results
    if not all(suspect.dropped for suspect in found):
        # A bad value that stays in the map makes its good neighbours look wrong too.
        return found
    doubted = validation.suspect
    doubted[[suspect.row for suspect in found]] = False
    for row, step in sorted(np.argwhere(doubted).tolist(), key=lambda cell: -abs(results["z_score"][tuple(cell)])):
        figures = (validation.observations.values, results["prediction"], results["z_score"])
        observed, expected, score = (float(table[row, step]) for table in figures)
        found.append(Suspect(row, step, step, observed, expected, score))
    return found


@dataclass(frozen=True, eq=False)
class FittedVariogram:
    """One term of a model: its empirical variogram, and its fitted curve at `distances`.

    `scale` is equal for two fits whose curves describe the same quantity, and so may share a plot.
    """

    lags: LagEstimate
    distances: Array
    curve: Array
    scale: tuple
    is_transformed: bool


def fitted_variograms(fit: Fit) -> list[FittedVariogram | None]:
    """One for each term; None where nothing varies."""
    variograms: list[FittedVariogram | None] = []
    for posterior in fit.posterior.terms:
        if (lags := term_lags(posterior)) is None:
            variograms.append(None)
            continue
        # Close steps near zero, where the curve bends; but not zero itself, where the nugget makes it jump.
        distances = 1.04 * lags.lags.max() * np.linspace(1e-4, 1, 200) ** 2
        term = posterior.term
        # A slight difference in the stretch hardly changes what a distance means.
        stretch = np.round(4 * np.log(term.covariance.anisotropy.ratio))
        scale = (fit.model.transform, len(fit.model.terms), term.mean.degree, stretch)
        curve = term.covariance.covariogram.variogram(distances)
        variograms.append(FittedVariogram(lags, distances, curve, scale, not fit.model.transform.is_identity))
    return variograms


def term_lags(term: TermPosterior) -> LagEstimate | None:
    """The empirical variogram on the scale on which the term was fitted; None if nothing varies."""
    sample = _detrended(term)
    if not sample.values.size or sample.is_flat:
        return None
    sample = sample.take(np.flatnonzero(~np.isnan(sample.values).all(axis=1)))
    count = int(np.clip(np.sqrt(2 * np.isfinite(sample.values).sum()), 4, 20))
    try:
        with silenced():
            lags = pooled_lags(sample, lag_reach(sample, None), count)
    except GeocovError:
        # Tight clusters, or steps that share no pair of stations, can leave nothing to estimate.
        return None
    return LagEstimate(lags.distances, lags.semivariances, lags.pairs, "variogram", "matheron", sample.spread**2)


def _detrended(term: TermPosterior) -> Sample:
    """What the covariogram describes. Plain least squares can give covariates quite different slopes."""
    kriger, used = term.kriger, np.flatnonzero(~np.isnan(term.values).all(axis=0))
    design = term.design if term.design.ndim == 2 else term.design[..., used]
    sample = Sample(term.values[:, used], design, term.places.shape[1], term.places)
    if design.shape[1] == 1 or kriger.is_local(len(sample)) or sample.is_flat:
        return sample
    values = kriger.values[:, used] - kriger.fitted_trend(term.points, design, used)
    return replace(sample, values=values, design=np.ones((len(sample), 1)))
