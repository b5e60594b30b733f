"""A quick, nearly power-law fit whose marginal likelihood compares transforms, trends and anisotropy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .anisotropy import Anisotropy, StretchMetric
from .arrays import Array
from .covariance.likelihood import Likelihood
from .covariance.multiscale import Spectrum
from .covariance.sample import Sample
from .covariance.scoring import log_evidence, maximise

_PENALTY, _BENDS = 1.0, 2
_EXACT_UP_TO, _MOST_PAIRS = 400, 600_000
#: Prior standard deviation and bound of each anisotropy parameter; the first makes a ratio above 3 unusual.
_STRETCH_PRIOR, _STRETCH_BOUND = 0.4, 2.0


@dataclass(frozen=True, eq=False)
class Pilot:
    """`evidence` is a log marginal likelihood in the values' units, with a flat prior on the trend."""

    likelihood: Likelihood
    evidence: float
    #: The gain in log-likelihood over independent noise.
    structure: float
    anisotropy: Anisotropy
    #: How many values it covers, and how many trend coefficients it has over all replicates.
    count: int
    coefficients: int


def run_pilot(sample: Sample, anisotropic: bool = False) -> Pilot:
    likelihood = Likelihood(sample, StretchMetric() if anisotropic else None, _EXACT_UP_TO, _MOST_PAIRS)
    spectrum = Spectrum(likelihood, nugget=True, bends=_BENDS)
    problem = spectrum.problem(_PENALTY)
    if anisotropic:
        bound: Array = np.full(2, _STRETCH_BOUND)
        problem = replace(
            problem,
            lower=np.r_[problem.lower, -bound],
            upper=np.r_[problem.upper, bound],
            centre=np.r_[problem.centre, 0, 0],
            precision=block_diag(problem.precision, np.eye(2) / _STRETCH_PRIOR**2),
            stretches=2,
        )
    point = maximise(problem, spectrum.start(problem), tolerance=0.01, most_steps=25)
    noise = likelihood.evaluate(np.zeros(len(likelihood.knots.distances)), 1.0, np.zeros(2))
    count = sum(trend.count for trend in noise.trends.values())
    return Pilot(
        likelihood,
        log_evidence(problem, point) - noise.freedom * np.log(sample.spread),
        point.evaluation.profiled[1] - noise.profiled[1],
        Anisotropy.from_parameters(point.parameters[-2:]) if anisotropic else Anisotropy(),
        count,
        count - noise.freedom,
    )
