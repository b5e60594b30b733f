"""The parameters, prior and derivatives of a multiscale spectrum with waves added."""

import math
from dataclasses import asdict, replace

import numpy as np

from ...support.arrays import Array
from ..empirical.sample import Guess
from .multiscale import Spectrum
from .oscillating import Oscillating, Wave
from .restricted import NUGGET_FLOOR, Likelihood
from .scoring import Point, Problem

#: The prior's mean and standard deviation, and the bounds, of each parameter of a wave.
_PRIOR = np.array(
    [
        (-1.0, 2.0, -12.0, 5.0),  # log variance
        (0.0, 1.0, -0.3, 0.3),  # log frequency, from where it starts
        (3.5, 1.5, 1.0, 8.0),  # log of frequency times reach
        (1.5, 0.5, 1.0, 2.0),  # power
        (0.0, 0.5, 0.0, 1.0),  # fill
    ]
)


class WaveSpectrum(Spectrum):
    """The parameters of `Spectrum`, then those of each wave, which starts as in `starts`.

    Waves are in the likelihood's units, and its knots must be made for their highest frequency.
    """

    def __init__(self, likelihood: Likelihood, nugget: bool, starts: list[Wave], bends: int | None = None) -> None:
        super().__init__(likelihood, nugget, bends)
        self._starts = np.array(
            [[*np.log([one.variance, one.frequency, one.frequency * one.reach]), one.power, one.fill] for one in starts]
        )
        self._own = slice(self._shapes.shape[1], self._shapes.shape[1] + self._starts.size)

    def waves(self, parameters: Array) -> list[Wave]:
        return [
            Wave(math.exp(variance), math.exp(frequency), math.exp(phase - frequency), power, fill)
            for variance, frequency, phase, power, fill in parameters[self._own].reshape(self._starts.shape).tolist()
        ]

    def curve(self, parameters: Array) -> tuple[Array, Array]:
        values, jacobian = super().curve(parameters)
        knots, columns = self.likelihood.knots, [jacobian]
        for wave in self.waves(parameters):
            empty, full = wave.forms(knots.distances, self.likelihood.sample.dimension)
            own, decay = empty + wave.fill * (full - empty), wave.decay(knots.distances)
            by_power = -own * decay * np.log(np.maximum(knots.distances / wave.reach, 1e-300))
            columns += [own, knots.slope(own), own * decay * wave.power, by_power, full - empty]
            values = values + own
        return values, np.column_stack(columns)

    def problem(self, penalty: float) -> Problem:
        problem, at = super().problem(penalty), self._own.start
        centre, deviation, lower, upper = np.tile(_PRIOR, (len(self._starts), 1)).T
        shift = (self._starts * [0, 1, 0, 0, 0]).ravel()
        return replace(
            problem,
            lower=np.insert(problem.lower, at, lower + shift),
            upper=np.insert(problem.upper, at, upper + shift),
            centre=np.insert(problem.centre, at, centre + shift),
            precision=np.diag(np.insert(np.diag(problem.precision), at, deviation**-2)),
            to_logs=None,
        )

    def start(self, problem: Problem, near: Guess | None = None) -> Point:
        """The starting waves, over the prior's centre: a guess without waves has taken up their variance."""
        guess = problem.centre.copy()
        guess[self._own] = self._starts.ravel()
        guess = np.clip(guess, problem.lower, problem.upper)
        # A higher rough background outweighs any error in interpolating the waves.
        while (point := problem.evaluate(guess)) is None:
            guess[0] += 2
            assert guess[0] < 30
        return point

    def oscillating(self, point: Point) -> Oscillating:
        sample, waves = self.likelihood.sample, self.waves(point.parameters)
        noise = point.nugget + NUGGET_FLOOR * sum(wave.variance for wave in waves)
        monotone = self.covariogram(self.weights(point.parameters), noise)
        scaled = [asdict(wave.scaled(sample.spread, sample.extent)) for wave in waves]
        return Oscillating(monotone.weights, monotone.scales, scaled, sample.dimension, monotone.nugget)
