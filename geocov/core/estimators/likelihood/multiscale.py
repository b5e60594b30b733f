"""A smoothly weighted mixture of Gaussians, fitted by penalised restricted likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ...gp.covariograms.multiscale import Multiscale, gaussians
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.narrowing import required
from ..empirical.sample import Guess, Sample
from .evaluation import NUGGET_FLOOR
from .restricted import EXACT_UP_TO, Likelihood
from .scoring import LOG_NUGGET_BOUNDS, Point, Problem, log_evidence, maximise

#: Weights on the integrated squared second derivative of log weight over log scale. The first leaves a power law.
_PENALTIES = 10.0 ** np.arange(2, -6, -1)
#: The log prior falls by this much with each lighter penalty.
_PRIOR_PER_DECADE = 0.5
#: Mean and standard deviation of the priors on the slope (1 is Brownian motion) and the log nugget.
_SLOPE_PRIOR, _NUGGET_PRIOR = (0.7, 1.0), (-2.5, 2.0)
#: From this many values on, the data can tell closely spaced scales apart.
_MANY_VALUES = 1000
#: On large data a step is dear, and it or a rung must gain this much for each value beyond `_PLENTY`.
_PLENTY, _STEP_GAIN, _RUNG_GAIN = 3000, 1e-4, 1e-3


class Spectrum:
    """Log weights as a level, a slope in log scale, and bends that the penalty holds back.

    `bends` limits them to the smoothest few, which is enough, and much quicker, for comparing models.
    """

    def __init__(self, likelihood: Likelihood, nugget: bool, bends: int | None = None) -> None:
        self.likelihood, self.nugget = likelihood, nugget
        sample = likelihood.sample
        smallest = sample.spacing / sample.extent / 4
        wanted_step = 0.1 if np.isfinite(sample.values).sum() >= _MANY_VALUES else 0.2
        count = int(np.clip(math.ceil(math.log(3 / smallest) / wanted_step), 24, 48))
        self.scales = np.geomspace(smallest, 3, count)
        position = np.log(self.scales / 0.2)
        step = position[1] - position[0]
        second = np.diff(np.eye(count), 2, axis=0)
        roughness, shapes = np.linalg.eigh(second.T @ second / step**3)
        kept = slice(2, None if bends is None else 2 + bends)
        # Each shape has unit root mean square, so a unit step in any parameter is a like change in log weight.
        self._roughness = roughness[kept] * count
        self._shapes = np.column_stack([np.ones(count), position, shapes[:, kept] * math.sqrt(count)])
        self._offset = math.log(step)
        self._basis = gaussians(likelihood.knots.distances, self.scales)

    def weights(self, parameters: Array) -> Array:
        return np.exp(np.clip(self._offset + self._shapes @ parameters[: self._shapes.shape[1]], -200, 30))

    def curve(self, parameters: Array) -> tuple[Array, Array]:
        weights = self.weights(parameters)
        return self._basis @ weights, self._basis @ (weights[:, None] * self._shapes)

    def problem(self, penalty: float) -> Problem:
        """Weak priors on level, slope and nugget matter only for a handful of stations."""
        bends = len(self._roughness)
        centre = np.r_[
            -1.0, _SLOPE_PRIOR[0], np.zeros(bends), _NUGGET_PRIOR[0] if self.nugget else LOG_NUGGET_BOUNDS[0]
        ]
        precision = np.r_[
            1e-4, min(penalty, 1) / _SLOPE_PRIOR[1] ** 2, penalty * self._roughness, _NUGGET_PRIOR[1] ** -2
        ]
        upper = np.r_[np.full(bends + 2, np.inf), LOG_NUGGET_BOUNDS[1 if self.nugget else 0]]
        lower = np.r_[np.full(bends + 2, -np.inf), LOG_NUGGET_BOUNDS[0]]
        # A step in the weights costs milliseconds to find, which pays only where the likelihood is dear.
        in_weights = bends + 2 == len(self.scales) and len(self.likelihood.sample) > EXACT_UP_TO
        to_logs = block_diag(self._shapes, 1.0) if in_weights else None
        return Problem(self.likelihood, self.curve, lower, upper, centre, np.diag(precision), to_logs=to_logs)

    def start(self, problem: Problem, near: Guess | None = None) -> Point:
        """As close to `near`, or to the sample's guess, as can be. Failing that, the prior's centre, scaled."""
        sample, terms = self.likelihood.sample, self._shapes.shape[1]
        if (near := near or sample.guess) is not None:
            logs = np.interp(np.log(self.scales * sample.extent), np.log(near.scales), np.log(near.weights))
            guess, unit = problem.centre.copy(), 2 * math.log(sample.spread)
            guess[:terms] = np.linalg.lstsq(self._shapes, logs - unit - self._offset, rcond=None)[0]
            guess[terms] = math.log(near.nugget) - unit
            if point := problem.evaluate(np.clip(guess, problem.lower, problem.upper)):
                return point
        point = required(problem.evaluate(problem.centre))
        guess = problem.centre.copy()
        guess[[0, terms]] += math.log(point.evaluation.profiled[0])
        return problem.evaluate(np.clip(guess, problem.lower, problem.upper)) or point

    def covariogram(self, weights: Array, noise: float) -> Multiscale:
        sample = self.likelihood.sample
        noise = noise + NUGGET_FLOOR * weights.sum() if self.nugget else 0.0
        return Multiscale(weights * sample.spread**2, self.scales * sample.extent, noise * sample.spread**2)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Fits under ever lighter penalties: their average by marginal likelihood, and the likeliest of them."""

    weights: Array
    nugget: float
    point: Point
    penalty: float
    evidence: float


def fit_multiscale(sample: Sample, nugget: bool, *, penalty: float | None = None) -> Multiscale:
    """Fit under ever lighter penalties, and average the fits by their marginal likelihoods."""
    spectrum = Spectrum(Likelihood(sample), nugget)
    ladder = descend(spectrum, penalty)
    return spectrum.covariogram(ladder.weights, ladder.nugget)


def descend(spectrum: Spectrum, penalty: float | None = None) -> Ladder:
    """Go down the penalties until the evidence falls away or, if `penalty` is given, to that one alone."""
    if penalty is not None and not (isinstance(penalty, int | float) and 0 < penalty < math.inf):
        raise GeocovError(f"The penalty must be a positive number, but is {penalty}.")
    point = spectrum.start(spectrum.problem(_PENALTIES[0]))
    places, freedom = len(spectrum.likelihood.sample), point.evaluation.freedom
    surplus = max(freedom - _PLENTY, 0) if places > EXACT_UP_TO else 0
    tolerance = 0.02 + 3e-5 * min(places, freedom) + _STEP_GAIN * surplus
    fits, evidence, best = [], [], (point, _PENALTIES[0], -math.inf)
    for rung, strength in enumerate(_PENALTIES if penalty is None else [*_PENALTIES[penalty < _PENALTIES], penalty]):
        problem = spectrum.problem(strength)
        # Noise-free data would creep on for hundreds of steps; each penalty continues from the last anyway.
        # On large data the first rung is only a start for the second, which can do all that it does.
        rough = bool(surplus) and rung == 0 and strength != penalty
        point = maximise(problem, point, tolerance * (30 if rough else 1), most_steps=8 if rung else 20)
        fits.append(np.r_[spectrum.weights(point.parameters), point.nugget])
        evidence.append(log_evidence(problem, point) - _PRIOR_PER_DECADE * rung)
        if penalty is not None or evidence[-1] == max(evidence):
            best = point, strength, evidence[-1]
        stalled = surplus and rung > 1 and evidence[-1] < evidence[-2] + _RUNG_GAIN * surplus
        if penalty is None and (stalled or evidence[-1] < max(evidence) - 3):
            break
    average = softmax(evidence) @ fits if penalty is None else fits[-1]
    return Ladder(average[:-1], average[-1], *best)
