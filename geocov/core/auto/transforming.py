"""The transforms of the variable and of its skewed covariates, chosen by marginal likelihood."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from ..data.cleaning import FEW_STATIONS
from ..data.variable import Variable
from ..gp.likelihoods import Censored, Warped
from ..gp.model import CovariateTransform
from ..gp.transforms import BoundedTransform, Transform
from ..support.arrays import Array, is_skewed
from ..support.errors import GeocovError
from ..support.feedback import note
from .design import Design, Response
from .noise import stated_noise
from .pilot import run_pilot
from .preparing import Prepared

#: A transform must gain this much in log marginal likelihood, and this for each value: among thousands of values any
#: difference is significant, so it must also be worth having.
_MARGIN, _MARGIN_PER_VALUE = 1.0, 0.01
_OFTEN_ZERO = 0.05
#: Where only the covariates' powers are in question, this many steps decide: those in which the values vary most.
_STEPS_FOR_COVARIATES = 8
#: A dry gauge is taken to have caught under half the least amount recorded, and at most this share of the mean amount.
_DRY_SHARE = 0.02

#: The power of each covariate that has one, as pairs.
Powers = tuple[tuple[str, float], ...]


def choose_transforms(data: Prepared, values: Array) -> tuple[Transform, Design]:
    """From the `values` that the fit may learn from."""
    options, variable = data.options, data.variable
    values = np.maximum(values, 0) if variable.is_amount else values
    design = Design(data)
    proportional = set(design.static) - set(design.restrained)
    skewed = [name for name in data.continuous if name in proportional or is_skewed(design.stations.covariates[name])]
    skewed = [] if options.is_given else skewed
    sample = design.sample(Response("values", values))
    candidates = _candidates(data, values, sample.values, sample.is_flat)
    if len(candidates) == 1 and options.transform != "boxcox" and skewed and values.shape[1] > _STEPS_FOR_COVARIATES:
        spreads = np.nan_to_num(np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0))
        values = np.where(spreads >= np.sort(spreads)[-_STEPS_FOR_COVARIATES], values, np.nan)
        sample = design.sample(Response("values", values))

    def design_with(powers: Powers) -> Design:
        covariates, peak = design.stations.covariates, np.nanmax(values) / (np.nanmean(np.abs(values)) or 1)
        return Design(
            data, {name: _covariate_transform(covariates[name], power, peak) for name, power in powers if power < 1}
        )

    @cache
    def evidence(transform: Transform, powers: Powers) -> float:
        noise = stated_noise(replace(data.observations, values=values), transform)[0]
        transformed = design_with(powers).sample(Response("values", transform.forward(values), noise=noise))
        if transformed.is_flat:
            return np.inf
        pilot = run_pilot(transformed)
        # An estimate of the variable, such as radar's of rain, has the variable's own power. That needs no margin.
        departures = (not transform.is_identity) + sum(power not in (1, transform.power) for _, power in powers)
        margin = departures * (_MARGIN + _MARGIN_PER_VALUE * pilot.count)
        jacobian = pilot.likelihood.total(transform.log_slope(sample.values))
        return pilot.evidence_with_prior(transformed.spread) + jacobian - margin

    def start(transform: Transform) -> Powers:
        """The skewed covariates all as they are, or all under the variable's power."""
        choices = list(dict.fromkeys(tuple((name, power) for name in skewed) for power in (transform.power, 1.0)))
        return choices[0] if len(choices) == 1 else max(choices, key=lambda powers: evidence(transform, powers))

    def best(transform: Transform) -> float:
        return evidence(transform, start(transform))

    transform = candidates[0] if len(candidates) == 1 else max(candidates, key=best)
    if options.transform == "boxcox" and not sample.is_flat:
        found = minimize_scalar(
            lambda power: -best(replace(transform, power=round(power, 2))),
            bounds=(0, 0.99),
            method="bounded",
            options={"xatol": 0.02},
        )
        transform = replace(transform, power=round(float(found.x), 2) if found.x > 0.04 else 0.0)
    if transform.shift:
        note(f"Added {transform.shift:.3g} to every value for the {options.transform} transform, as some are zero.")
    if sample.is_flat:
        return transform, design
    powers = start(transform)
    for name in skewed if options.method == "auto" and len(sample) >= FEW_STATIONS else []:
        others = (tuple((dict(powers) | {name: power}).items()) for power in (1.0, transform.power, 0.0))
        powers = max(others, key=lambda powers: evidence(transform, powers))
    return transform, design_with(powers)


def _candidates(data: Prepared, values: Array, shared: Array, is_flat: bool) -> list[Transform]:
    """`shared` are the values of the steps with several stations."""
    options, variable = data.options, data.variable
    plain, asked = Transform(nonnegative=variable.is_amount), options.transform in ("sqrt", "log", "boxcox")
    if asked and not variable.is_amount:
        require_transformable(variable, values, str(options.transform))
    if is_flat or not (asked or (options.chooses("transform") and not variable.signed)):
        return [plain]
    positive, zeros = shared[shared > 0], (shared == 0).sum() / np.isfinite(shared).sum()
    # Amounts that are often zero are skewed, and the likelihood of their zeros cannot be compared across powers.
    if options.transform == "sqrt" or (not asked and variable.is_amount and zeros > _OFTEN_ZERO):
        return [Transform(0.5, 0.0, True)]
    if asked:
        return [Transform(0.0, max(positive.min() / 2, 0.01 * positive.mean()) if zeros else 0.0, True)]
    if len(shared) < FEW_STATIONS or (zeros and not variable.is_amount) or variable.high is not None:
        return [plain]
    # The logarithm's verdict on zeros would rest on an arbitrary shift.
    return [plain, *(Transform(power, 0.0, True) for power in ((0.5,) if zeros else (0.5, 0.0)))]


def _covariate_transform(column: Array, power: float, peak: float) -> CovariateTransform:
    """Linear from the same multiple of its mean, `peak`, as the variable's, so an estimate stays proportional."""
    positive = column[column > 0]
    floor = float(max(positive.min(), 0.01 * positive.mean())) if power == 0 else 0.0
    top = float(max(positive.max(), peak * column.mean()))
    return CovariateTransform(BoundedTransform(power, 0.0, True, 0.0, 0.0, top), floor)


def bounded_likelihood(base: Transform, variable: Variable, values: Array) -> Censored:
    """With the variable's bounds, a threshold for dry gauges, and a linear tail beyond the largest of the `values`."""
    low, high, values = variable.low, variable.high, values[~np.isnan(values)]
    if base.nonnegative or not base.is_identity:
        low = max(low or 0.0, 0.0)
    dry, wet = low, values[values > 0]
    if low == 0 and 0 < len(wet) < len(values):
        dry = min(float(wet.min()) / 2, _DRY_SHARE * float(wet.mean()))
    top = None if base.is_identity or high is not None or not wet.size else max(float(wet.max()), dry or 0.0)
    return Censored(BoundedTransform(base.power, base.shift, low is not None and low >= 0, low, dry, top, high))


def plain_likelihood(base: Transform, data: Prepared, values: Array) -> Warped:
    """With no censoring, and no bounds but those that the user gave."""
    return Warped(base if data.options.limits is None else bounded_likelihood(base, data.variable, values).transform)


def require_transformable(variable: Variable, values: Array, name: str, zeros_allowed: bool = True) -> None:
    lowest = np.fmin.reduce(values, axis=None)
    if lowest < 0 or (lowest == 0 and not zeros_allowed):
        raise GeocovError(
            f"The {name} transform cannot take {variable.name}, which goes down to {lowest:g}. "
            "Fit with another --transform, or name a missing-value code with --nodata."
        )
