"""The choices that `auto` makes. A richer model must beat the simpler one's marginal likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from ..data.cleaning import FEW_STATIONS
from ..estimators.empirical.sample import Sample
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.interaction import Interaction
from ..support.arrays import Array
from ..support.feedback import note
from ..support.linear_algebra import principal_axes
from .fitted import FittedModel
from .kinds import is_nonnegative
from .noise import stated_noise
from .parts import Part
from .pilot import Pilot, run_pilot
from .transform import Transform, require_transformable
from .wave_anisotropy import wave_anisotropy

#: Margins in log marginal likelihood. An interaction needs none: its prior already shrinks it.
_FOR_TRANSFORM, _FOR_ANISOTROPY, _FOR_TREND, _FOR_STRUCTURE = 1.0, 1.5, 2.0, 2.0
#: With thousands of values any difference is significant, so a transform must also be worth having.
_TRANSFORM_GAIN_PER_VALUE = 0.01
ENOUGH_FOR_STRUCTURE = 120
_PLACES_PER_TERM = 10
_OFTEN_ZERO = 0.05


def choose_transform(model: FittedModel, trusted: Array) -> Transform:
    """From the `trusted` values of a draft."""
    options = model.options
    observations = replace(model.observations, values=np.where(trusted, model.values, np.nan))
    nonnegative = is_nonnegative(observations) if options.nonnegative is None else options.nonnegative
    if options.limits is not None and options.limits[0] is not None:
        nonnegative = options.limits[0] >= 0 and (nonnegative or None)
    plain, values = Transform(nonnegative=bool(nonnegative)), np.where(trusted, model.transformed, np.nan)
    if nonnegative:
        values = np.maximum(values, 0)
    if options.transform in ("sqrt", "log", "boxcox"):
        if not nonnegative:
            require_transformable(replace(observations, values=model.values), options.transform)
    elif not options.chooses("transform") or nonnegative is False or (not nonnegative and np.nanmin(model.values) < 0):
        return plain
    part = Part("values", values)
    sample = part.sample(model, Anisotropy(), 0)
    if sample.is_flat:
        return plain
    positive, zeros = sample.values[sample.values > 0], (sample.values == 0).sum() / np.isfinite(sample.values).sum()
    has_zeros = bool(zeros)
    shift = max(positive.min() / 2, 0.01 * positive.mean()) if has_zeros else 0.0

    @cache
    def evidence(transform: Transform) -> float:
        noise = stated_noise(observations, transform)[0]
        candidate = model.amended(transform=transform)
        transformed = replace(part, values=transform.forward(values), noise=noise).sample(candidate, Anisotropy(), 0)
        if transformed.is_flat:
            return np.inf
        pilot = run_pilot(transformed)
        margin = 0.0 if transform.is_identity else _FOR_TRANSFORM + _TRANSFORM_GAIN_PER_VALUE * pilot.count
        slopes = pilot.likelihood.total(transform.log_slope(sample.values))
        return _with_trend_prior(pilot, transformed.spread) + slopes - margin

    if options.transform == "sqrt":
        return Transform(0.5, 0.0, True)
    if options.transform in ("log", "boxcox"):
        power = 0.0
        if options.transform == "boxcox":
            best = minimize_scalar(
                lambda power: -evidence(Transform(round(power, 2), shift, True)),
                bounds=(0, 0.99),
                method="bounded",
                options={"xatol": 0.02},
            )
            power = round(float(best.x), 2) if best.x > 0.04 else 0.0
        if shift:
            note(f"Added {shift:.3g} to every value before the {options.transform} transform, because some are zero.")
        return Transform(power, shift, True)
    # Amounts that are often zero are skewed, and the likelihood of their zeros cannot be compared across powers.
    if nonnegative and zeros > _OFTEN_ZERO:
        return Transform(0.5, 0.0, True)
    if len(sample) < FEW_STATIONS or (has_zeros and nonnegative is None):
        return plain
    # The logarithm's verdict on zeros would rest on an arbitrary shift.
    powers = (0.5,) if has_zeros else (0.5, 0.0)
    return max([plain, *(Transform(power, 0.0, True) for power in powers)], key=evidence)


def choose_anisotropy(sample: Sample, isotropic: Pilot) -> Anisotropy:
    assert sample.points is not None
    if len(sample) < FEW_STATIONS or principal_axes(sample.points[:, :2]).shape[1] < 2:
        return Anisotropy()
    stretched = run_pilot(sample, anisotropic=True, near=isotropic.guess)
    if (of_waves := wave_anisotropy(isotropic, stretched)) is not None:
        return of_waves
    found = Anisotropy.from_parameters(stretched.extras)
    gains = has_clear_structure(isotropic) and stretched.evidence > isotropic.evidence + _FOR_ANISOTROPY
    return found if gains and found.ratio > 1.1 else Anisotropy()


def choose_interaction(sample: Sample, without: Pilot, insist: bool) -> Interaction | None:
    """Only its variance is learned: its reach and widths hardly matter, and few data could tell them."""
    assert sample.covariates is not None
    if len(sample) < FEW_STATIONS and not insist:
        return None
    widths = tuple(2 * float(column.std() or 1) for column in sample.covariates.T)
    guess = Interaction(0.07 * sample.spread**2, 0.45 * sample.extent, widths)
    pilot = run_pilot(replace(sample, interaction=guess), near=without.guess)
    fitted = replace(guess, variance=guess.variance * float(np.exp(pilot.extras[0])))
    return fitted if insist or pilot.evidence > without.evidence else None


def choose_degree(sample_with: Callable[[int], Sample], constant: Pilot) -> tuple[int, Pilot]:
    """The trend's degree, and its pilot."""
    spread = constant.likelihood.sample.spread
    degree, best = 0, constant
    for higher in (1, 2):
        sample = sample_with(higher)
        if len(sample) < _PLACES_PER_TERM * sample.design.shape[1]:
            break
        if sample.is_flat:
            return higher, best
        pilot = run_pilot(sample, near=constant.guess)
        if _with_trend_prior(pilot, spread) > _with_trend_prior(best, spread) + _FOR_TREND * (higher - degree):
            degree, best = higher, pilot
    return degree, best


def has_structure(pilot: Pilot) -> bool:
    """Few stations cannot show much structure, and that is no evidence against it, so less is asked of them."""
    needed = _FOR_STRUCTURE * min(pilot.count / ENOUGH_FOR_STRUCTURE, 1)
    return pilot.structure > needed or len(pilot.likelihood.sample) < FEW_STATIONS


def has_clear_structure(pilot: Pilot) -> bool:
    return pilot.structure > _FOR_STRUCTURE


def _with_trend_prior(pilot: Pilot, spread: float) -> float:
    """Charge each trend coefficient for a Gaussian prior as wide as the data."""
    return pilot.evidence - pilot.coefficients * (float(np.log(spread * np.sqrt(2 * np.pi))) + 0.5)
