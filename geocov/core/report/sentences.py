"""The result in a few plain sentences."""

import math

import numpy as np
from scipy.special import bdtr, betaincinv

from ..products.summary import FEW_STATIONS, axis_name
from ..products.validation import BASELINE
from ..qc import Screening
from ..support.feedback import counted, listed
from .curves import distance_unit
from .evidence import NOTABLE_SHARE, Evidence

#: With fewer values, a coverage near 95 % is too uncertain to be called right.
_ENOUGH_VALUES = 200


def number(value: float, scale: float | None = None) -> str:
    """Rounded to three significant digits of `scale`, which is the value itself by default."""
    scale = abs(scale or value)
    if not scale or not math.isfinite(scale):
        return f"{value:g}"
    decimals = 2 - math.floor(math.log10(scale))
    if not -7 <= decimals <= 7:
        return f"{value:.3g}"
    return f"{round(value, max(decimals, 0)) + 0:,.{max(decimals, 0)}f}"


def findings(evidence: Evidence) -> list[str]:
    """Short paragraphs: what was mapped, how far off it is likely to be, and whether its uncertainty holds."""
    if evidence.is_constant:
        return list(filter(None, [_constant(evidence), _screened(evidence)]))
    values = evidence.fit.values
    paragraphs = [[_scope(evidence), _structure(evidence)]]
    if evidence.is_scored and (evidence.scores["rmse"] or 0) <= 1e-11 * np.nanmax(np.abs(values)):
        paragraphs.append(
            ["Every left-out value was predicted to within rounding, which real measurements rarely are."]
        )
    elif evidence.is_scored:
        paragraphs += [[_accuracy(evidence), _caveat(evidence)], [_coverage(evidence)]]
    else:
        paragraphs.append([f"No {evidence.noun} could be predicted from the others, so the map is untested."])
    paragraphs.append([_screened(evidence), _surprises(evidence), _extrapolation(evidence)])
    return [" ".join(filter(None, sentences)) for sentences in paragraphs if any(sentences)]


def _amount(evidence: Evidence, value: float, scale: float | None = None) -> str:
    return f"{number(value, scale)} {evidence.fit.observations.units}".strip()


def _constant(evidence: Evidence) -> str:
    data, level = evidence.fit.observations, evidence.fit.training.constants[evidence.preview.step]
    same = f"is {level:.7g} {data.units}".strip() if data.steps is None else "in a time step is the same"
    return (
        f"Every value of {data.name} {same}, so the map is flat. There is no variation from which to learn a "
        "variogram or an uncertainty, and nothing to validate. If that is a surprise, check the column or band chosen."
    )


def _scope(evidence: Evidence) -> str:
    data = evidence.fit.observations
    low, high = float(np.nanmin(evidence.fit.values)), float(np.nanmax(evidence.fit.values))
    steps = "" if data.steps is None else f" over {counted(len(data.steps.labels), 'time step')}"
    return (
        f"The model estimates {data.name} from {counted(len(data), evidence.noun)}{steps}, whose values run from "
        f"{number(low, high - low)} to {_amount(evidence, high, high - low)}."
    )


def _structure(evidence: Evidence) -> str:
    fit, noun = evidence.fit, evidence.noun
    if not any(term.covariance.covariogram.variance for term in fit.model.terms):
        if fit.observations.covariates or any(term.mean.degree for term in fit.model.terms):
            return f"Apart from the trend, near {noun}s are no more alike than far ones, so the map is the trend alone."
        return f"Near {noun}s are no more alike than far ones, so the best map is flat: their average."
    term, lags = fit.model.terms[0], evidence.lags[0]
    if lags is None or not term.covariance.covariogram.variance:
        return ""
    # Many variograms never level off, so they have no range. All have a point halfway up.
    distances = float(lags.lags.max()) * np.linspace(0, 1, 500) ** 2
    rise = term.covariance.covariogram.variance - term.covariance.covariogram.covariance(distances)
    distance = float(distances[np.argmax(rise >= rise.max() / 2)])
    size, unit = distance_unit(distance, evidence.is_metric)
    length = f"{float(f'{distance / size:.2g}'):,.10g} {unit}"
    text = f"{noun.capitalize()}s within about {length} of each other are more alike than distant ones"
    if term.covariance.anisotropy.ratio >= 1.1:
        axis = axis_name(term.covariance.anisotropy.azimuth)
        text += f", and patterns stretch {term.covariance.anisotropy.ratio:.1f} times as far {axis} as across"
    return text + "."


def _accuracy(evidence: Evidence) -> str:
    validation, noun = evidence.validation, evidence.noun
    test = {
        "loo": f"each {noun} was left out in turn",
        "kfold": f"random groups of {noun}s were left out in turn",
        "blocks": f"whole blocks of neighbouring {noun}s were left out in turn",
    }[validation.scheme]
    if evidence.is_sampled:
        test = f"each of {len(validation.observations):,} {noun}s was left out in turn"
    error, baseline = evidence.scores["rmse"] or 0.0, validation.scores[BASELINE]["rmse"]
    text = f"When {test} and predicted from the rest, the typical error (RMSE) was {_amount(evidence, error)}."
    if not baseline or not math.isfinite(baseline):
        return text
    change = 100 * (error / baseline - 1)
    verdict = "about the same as" if abs(change) < 2 else f"{abs(change):.0f} % {'less' if change < 0 else 'more'} than"
    if change < -99:
        return f"{text} With inverse-distance weighting it was {_amount(evidence, baseline)}."
    return f"{text} That is {verdict} with inverse-distance weighting ({_amount(evidence, baseline, error)})."


def _caveat(evidence: Evidence) -> str:
    count = len(evidence.fit.observations)
    if count < FEW_STATIONS:
        return f"With only {counted(count, evidence.noun)}, these figures and the uncertainty are themselves rough."
    if evidence.validation.scheme == "blocks":
        return ""
    where = "inside large gaps" if evidence.preview.fills_gaps else f"far from any {evidence.noun}"
    has_pattern = any(term.covariance.covariogram.variance for term in evidence.fit.model.terms)
    return f"Expect larger errors {where}." if has_pattern else ""


def _coverage(evidence: Evidence) -> str:
    coverage, count = evidence.scores["coverage"] or 0.0, int(evidence.scores["count"] or 0)
    inside = round(coverage * count)
    if count < FEW_STATIONS:
        return f"The 95 % intervals held {inside} of the {count} left-out values, which are too few to judge them by."
    held = f"The 95 % intervals held {100 * coverage:.1f} % of the left-out values"
    # A miss matters only if it is both beyond chance and large enough to mislead.
    if coverage < 0.93 and bdtr(inside, count, 0.95) < 0.025:
        verdict = "so the stated uncertainty is too small: allow for larger errors"
    elif evidence.is_censored:
        return f"{held}. {_beyond_limits(evidence)}"
    elif coverage > 0.97 and bdtr(inside - 1, count, 0.95) > 0.975:
        verdict = "so the stated uncertainty is on the cautious side"
    elif 0.93 <= coverage <= 0.97 and count >= _ENOUGH_VALUES:
        verdict = "so the stated uncertainty is about right"
    else:
        low, high = 100 * betaincinv(inside + 0.5, count - inside + 0.5, [0.025, 0.975])
        verdict = f"which is within chance of 95 %: with {count:,} values, it may be {low:.0f} to {high:.0f} %"
    return f"{held}, {verdict}."


def _beyond_limits(evidence: Evidence) -> str:
    """A dry gauge is inside any interval that reaches zero, so only the misses on the open side test the model."""
    results, scored = evidence.validation.results, ~np.isnan(evidence.residuals)
    values = evidence.validation.observations.values[scored]
    misses = {"above": values > results["upper"][scored], "below": values < results["lower"][scored]}
    side = max(misses, key=lambda side: misses[side].sum())
    count, share = int(misses[side].sum()), float(misses[side].mean())
    too_many = share > 0.035 and bdtr(count - 1, len(values), 0.025) > 0.975
    return (
        "Values at a limit, such as zero rain, are easy to hold, so that share says little. "
        f"{100 * share:.1f} % lay {side} their interval, where up to 2.5 % should"
        f"{': allow for larger errors on that side' if too_many else ''}."
    )


def _screened(evidence: Evidence) -> str:
    data, sentences = evidence.fit.observations, []
    for dropped, fate in ((True, "Dropped as wrong"), (False, "Suspect, but kept in the map")):
        suspects = [suspect for suspect in evidence.fit.screening.suspects if suspect.dropped == dropped]
        if rows := list(dict.fromkeys(suspect.row for suspect in suspects)):
            count = int((Screening(tuple(suspects)).named(data.values.shape) & ~np.isnan(data.values)).sum())
            names = listed([data.label(row) for row in rows[:3]] + [""] * (len(rows) - 3), 3)
            sentences.append(f"{fate}: {counted(count, 'value')}, at {names}.")
    return " ".join(sentences)


def _surprises(evidence: Evidence) -> str:
    count = len(evidence.surprises)
    if not count:
        return ""
    noun = f"other {evidence.noun}" if len(evidence.fit.screening) else evidence.noun
    return f"At {counted(count, noun)}, a value is further from its prediction than the model expects."


def _extrapolation(evidence: Evidence) -> str:
    preview = evidence.preview
    if preview.extrapolated_share < NOTABLE_SHARE:
        return ""
    kinds = sorted(preview.extrapolated, key=lambda kind: -preview.extrapolated[kind].sum())
    return (
        f"{100 * preview.extrapolated_share:.0f} % of the map rests on extrapolation ({listed(kinds, 3)}), "
        "which these figures do not test."
    )
