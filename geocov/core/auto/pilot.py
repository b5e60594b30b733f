"""A quick, nearly power-law fit whose marginal likelihood compares transforms, trends, anisotropy and interactions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from ..estimators.empirical.sample import Guess, Sample
from ..estimators.likelihood.log_density import log_likelihood
from ..estimators.likelihood.multiscale import Spectrum
from ..estimators.likelihood.restricted import EXACT_UP_TO, Likelihood
from ..estimators.likelihood.scoring import Point, log_evidence, maximise
from ..gp.covariograms.anisotropy import StretchMetric
from ..gp.covariograms.parametric import PureNugget
from ..support.arrays import Array

_PENALTY, _BENDS = 1.0, 2
_EXACT_UP_TO, _MOST_PAIRS = 400, 600_000
#: Prior standard deviation and bound of each anisotropy parameter; the first makes a ratio above 2 unusual.
_STRETCH_PRIOR, _STRETCH_BOUND = 0.3, 2.0
#: The same for the log of the factor on an interaction's variance.
_INTERACTION_PRIOR, _INTERACTION_BOUND = 1.5, 6.0


@dataclass(frozen=True, eq=False)
class Pilot:
    """`evidence` is a log marginal likelihood in the values' units, with a flat prior on the trend."""

    likelihood: Likelihood
    evidence: float
    #: The anisotropy's parameters, or the log factor on the sample's interaction, if either was fitted.
    extras: Array
    #: How many values it covers, and how many trend coefficients it has over all replicates.
    count: int
    coefficients: int
    #: The model, and where its fit ended.
    spectrum: Spectrum
    point: Point

    @cached_property
    def structure(self) -> float:
        """The gain in log-likelihood over independent noise."""
        fitted = self.point.evaluation
        return (fitted.profiled[1] if self.likelihood.sample.noise is None else fitted.value) - _noise_fit(self)[1]

    def evidence_with_prior(self, spread: float) -> float:
        """With each trend coefficient charged for a Gaussian prior of this width."""
        return self.evidence - self.coefficients * (float(np.log(spread * np.sqrt(2 * np.pi))) + 0.5)

    @property
    def guess(self) -> Guess:
        fitted = self.spectrum.covariogram(self.spectrum.weights(self.point.parameters), self.point.nugget)
        return Guess(fitted.scales, fitted.weights, fitted.nugget)


def run_pilot(sample: Sample, anisotropic: bool = False, near: Guess | None = None) -> Pilot:
    """`near` is where a pilot of much the same values ended."""
    likelihood = Likelihood(sample, StretchMetric() if anisotropic else None, _EXACT_UP_TO, _MOST_PAIRS)
    spectrum = Spectrum(likelihood, nugget=True, bends=_BENDS)
    problem = spectrum.problem(_PENALTY)
    extras = 2 if anisotropic else int(sample.kernel is not None)
    prior, bound = (_STRETCH_PRIOR, _STRETCH_BOUND) if anisotropic else (_INTERACTION_PRIOR, _INTERACTION_BOUND)
    problem = replace(
        problem,
        lower=np.r_[problem.lower, np.full(extras, -bound)],
        upper=np.r_[problem.upper, np.full(extras, bound)],
        centre=np.r_[problem.centre, np.zeros(extras)],
        precision=np.diag(np.r_[np.diag(problem.precision), np.full(extras, prior**-2)]),
        extras=extras,
    )
    # Among many places a step is dear, and every choice has a margin of ten times this.
    tolerance = 0.1 if len(sample) > EXACT_UP_TO else 0.01
    point = maximise(problem, spectrum.start(problem, near), tolerance, most_steps=25)
    count, freedom = point.evaluation.count, point.evaluation.freedom
    return Pilot(
        likelihood,
        log_evidence(problem, point) - freedom * np.log(sample.spread),
        point.parameters[len(point.parameters) - extras :],
        count,
        count - freedom,
        spectrum,
        point,
    )


def noise_alone(pilot: Pilot) -> PureNugget:
    """Independent scatter about the trend, for an isotropic pilot's sample."""
    sample = pilot.likelihood.sample
    noise = PureNugget(_noise_fit(pilot)[0] * sample.spread**2)
    noise.log_likelihood = log_likelihood(noise, sample)
    return noise


def _noise_fit(pilot: Pilot) -> tuple[float, float]:
    """The best nugget with no field at all, and its likelihood."""
    likelihood = pilot.likelihood
    flat, extras = np.zeros(len(likelihood.knots.distances)), np.zeros(len(pilot.extras))
    if likelihood.sample.noise is None:
        return likelihood.evaluate(flat, 1.0, extras).profiled

    def cost(log_nugget: float) -> float:
        return -likelihood.evaluate(flat, math.exp(log_nugget), extras).value

    best = minimize_scalar(cost, bounds=(-6, 3), method="bounded", options={"xatol": 0.15})
    return math.exp(best.x), -float(best.fun)
