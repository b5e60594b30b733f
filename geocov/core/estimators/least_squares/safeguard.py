"""Making a least-squares fit safe to krige with.

Lags say little about distances shorter than the first, yet kriging depends on those most. A smooth curve fitted with
too small a nugget passes through every lag and still predicts wildly. The likelihood sees this, so it sets a floor
under the nugget, and chooses between fits that the lags cannot tell apart.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...support.feedback import note
from ..empirical.sample import Sample
from ..likelihood.restricted import Likelihood
from .pooled_lags import Lags, in_fixed_order, resolution
from .weighted_fit import Origin

Fit = Callable[[Origin], Covariogram]

#: Floors to try, as shares of the semivariance between neighbours.
_SHARES = (1, 0.7, 0.5, 0.3, 0.15, 0.05, 1e-2, 1e-3, 1e-4)
#: The gain in log-likelihood that justifies leaving the plain least-squares fit.
_EVIDENCE = 2.0
#: Ignoring the long lags gives up the sill, so it takes more.
_EVIDENCE_TO_SHORTEN = 10.0
_EXACT_UP_TO, _MOST_PAIRS = 400, 400_000


def best_fit(sample: Sample, nugget: bool, fits: Sequence[tuple[Lags, Fit]], safeguard: bool) -> Covariogram:
    """The likeliest of `fits`, each with the floor it needs if `safeguard` is on.

    Each comes with the lags that it passes through. The first has them all.
    """
    lags, first = fits[0]
    if len(fits) == 1 and not safeguard:
        return first(Origin(nugget))
    score = _scorer(sample)
    scale = resolution(sample)
    near = lags.up_to(1.5 * scale)
    rise = np.average(Origin(nugget, scale=scale).rise(near.distances), weights=near.pairs)
    top = np.average(near.semivariances, weights=near.pairs) / max(rise, 0.1)
    # Semivariances derived from covariances can be near zero or negative at short lags, whatever the noise.
    top = max(top, 1e-6 * lags.semivariances.max(), (lags.sill or 0) / 2)

    best: tuple[float, Lags, Covariogram, Covariogram] | None = None
    for part, fit in fits:
        chosen = plain = fit(Origin(nugget))
        value, previous = score(plain) + _EVIDENCE, -math.inf
        for floor in (top * share for share in _SHARES if safeguard and top * share > plain.nugget):
            candidate = fit(Origin(nugget, float(floor), scale))
            current = score(candidate)
            if current > value:
                value, chosen = current, candidate
            if current < previous - _EVIDENCE:
                break
            previous = current
        value -= 0 if part is lags else _EVIDENCE_TO_SHORTEN
        if best is None or value > best[0] + 1e-3:
            best = value, part, chosen, plain
    assert best is not None
    _, part, chosen, plain = best
    if part is not lags:
        note(
            f"The model cannot follow all the lags, so it was fitted to those up to {part.distances[-1]:.4g}, "
            "which matter most for kriging. Set max_lag to choose otherwise."
        )
    if chosen is not plain:
        change = f"the nugget was raised from {plain.nugget:.3g} to {chosen.nugget:.3g}"
        change = change if nugget else "a short-range exponential term was added"
        note(f"The least-squares fit was smoother than neighbouring values allow, so {change}.")
    return chosen


def _scorer(sample: Sample) -> Callable[[Covariogram], float]:
    """The restricted log-likelihood of the sample, or of a part of it that is quick to evaluate."""
    if len(sample) > _EXACT_UP_TO:
        sample = in_fixed_order(sample)
        if sample.matrix is not None:
            # Half are one neighbourhood, for the short distances, and half are spread out.
            order = np.argsort(np.round(sample.matrix[0] / sample.extent, 9), kind="stable")
            near, rest = np.split(order, [_EXACT_UP_TO // 2])
            part = sample.take(np.r_[near, np.sort(rest)[: _EXACT_UP_TO // 2]])
            sample = sample if part.is_flat else part
    likelihood = Likelihood(sample, exact_up_to=_EXACT_UP_TO, most_pairs=_MOST_PAIRS)
    distances, unit = likelihood.knots.distances * sample.extent, sample.spread**2

    def score(covariogram: Covariogram) -> float:
        try:
            return likelihood.evaluate(covariogram.covariance(distances) / unit, covariogram.nugget / unit).value
        except np.linalg.LinAlgError:
            return -math.inf

    return score
