"""Parametric families by restricted maximum likelihood, with starting points for those that oscillate.

Its likelihood has a peak wherever its waves line up with the data's, each about one radian per extent wide. Damping the
waves merges those peaks, so a coarse scan finds the right region, and a dense one the peak within it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...gp.covariograms.parametric import FAMILIES, Parametric, check_shape
from ...support.arrays import Array
from ...support.feedback import checkpoint
from ..empirical.sample import Sample
from .evaluation import NUGGET_FLOOR
from .restricted import Likelihood
from .scoring import LOG_NUGGET_BOUNDS, Point, Problem, maximise

_EXACT_UP_TO, _MOST_PAIRS = 400, 400_000
#: The coarse scan's step in log frequency, and the phase at which its waves die out.
_STEP, _PHASE = 0.08, 20.0
#: How far a dense scan looks either side, as a share of the frequency, and the most frequencies that it tries.
_WINDOW, _MOST_DENSE = 0.15, 60
_PEAKS, _NOISE = 2, 0.2
_STARTING_SCALES = 9
_CLIMBS = 2


class FrequencyScan:
    """`correlation(x, shapes)` is the family. Guesses are its log variance, log scale, shapes and log nugget."""

    def __init__(self, sample: Sample, correlation: Callable[[Array, Array], Array]) -> None:
        # One wavelength between neighbours: scattered places can show waves that a grid would alias.
        self._highest = 2 * math.pi * sample.extent / sample.spacing
        self._likelihood = Likelihood(sample, None, _EXACT_UP_TO, _MOST_PAIRS, min(self._highest, 1000) / 8)
        self._correlation = correlation

    def everywhere(self, shapes: Array) -> list[Array]:
        frequencies = np.exp(np.arange(1, math.log(self._highest) + _STEP, _STEP))
        regions = self._peaks(frequencies, shapes, _NOISE, _PHASE)
        return [guess for region in regions for guess in self.around(region)[:1]]

    def around(self, guess: Array) -> list[Array]:
        """The likeliest frequencies near that of `guess`, with its shapes and its share of noise."""
        centre = math.exp(-guess[1])
        count = int(np.clip(3 * _WINDOW * centre, 5, _MOST_DENSE))
        frequencies = centre * np.linspace(1 - _WINDOW, 1 + _WINDOW, count)
        # Where even this scan would step over peaks, it too is damped.
        phase = math.inf if count < _MOST_DENSE else 2 * count / _WINDOW
        return self._peaks(frequencies, guess[2:-1], max(math.exp(guess[-1] - guess[0]), 0.01), phase)

    def _peaks(self, frequencies: Array, shapes: Array, noise: float, phase: float) -> list[Array]:
        """Guesses at the highest local maxima of the likelihood, the highest first."""
        values = np.full(len(frequencies) + 2, -np.inf)
        for index, frequency in enumerate(frequencies, start=1):
            checkpoint()
            x = frequency * self._likelihood.knots.distances
            curve = self._correlation(x, shapes) * np.exp(-np.minimum((x / phase) ** 2, 200))
            with suppress(np.linalg.LinAlgError):
                values[index] = self._likelihood.evaluate(curve, noise).profiled[1]
        peaks = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
        best = peaks[np.argsort(-values[peaks + 1], kind="stable")[:_PEAKS]]
        return [np.r_[0, -math.log(frequency), shapes, math.log(noise)] for frequency in frequencies[best]]


class _Family:
    """Parameters are the logs of the variance, the scale, each shape that `fixed` does not give, and the nugget."""

    def __init__(self, sample: Sample, nugget: bool, name: str, fixed: dict[str, float]) -> None:
        self.sample, self.nugget, self.name, self.fixed = sample, nugget, name, fixed
        self.shapes = {key: shape for key, shape in FAMILIES[name].shapes.items() if key not in fixed}
        self._searched = np.array([shape.search for shape in self.shapes.values()]).reshape(-1, 2).T
        # The Bessel order may fall to the limit of validity, which is zero or less below three dimensions.
        self._offset = float("order" in self.shapes)
        if self._offset:
            self._searched[0] = min(sample.dimension / 2 - 1, self._searched[1, 0])
        #: The default shapes and, as the sharpest waves look nothing like them, the lowest order.
        self.starting_shapes = [np.log([shape.default + self._offset for shape in self.shapes.values()])]
        self.starting_shapes += [np.log(self._searched[0] + self._offset)] * int(self._offset)

    def correlation(self, x: Array, shapes: Array) -> Array:
        values = dict(zip(self.shapes, np.exp(shapes) - self._offset, strict=True))
        return FAMILIES[self.name].correlation(x, **self.fixed, **values)

    def problem(self, likelihood: Likelihood) -> Problem:
        def values_of(parameters: Array) -> Array:
            variance, scale = np.exp(parameters[:2])
            return variance * self.correlation(likelihood.knots.distances / scale, parameters[2:])

        def curve(parameters: Array) -> tuple[Array, Array]:
            values, steps = values_of(parameters), 1e-5 * np.eye(len(parameters))[1:]
            differences = [(values_of(parameters + step) - values_of(parameters - step)) / 2e-5 for step in steps]
            return values, np.column_stack([values, *differences])

        scales = np.log([self.sample.spacing / self.sample.extent / 20, 30])
        noise = LOG_NUGGET_BOUNDS if self.nugget else LOG_NUGGET_BOUNDS[:1] * 2
        lower, upper = np.column_stack([(-16, 10), scales, np.log(self._searched + self._offset), noise])
        return Problem(likelihood, curve, lower, upper, np.zeros(len(lower)), np.zeros((len(lower), len(lower))))

    def covariogram(self, point: Point) -> Parametric:
        variance, scale = np.exp(point.parameters[:2])
        noise = point.nugget + NUGGET_FLOOR * variance if self.nugget else 0.0
        # Rounding must not take an order below its limit.
        shapes = np.clip(np.exp(point.parameters[2:-1]) - self._offset, *self._searched)
        shape, unit = self.fixed | dict(zip(self.shapes, shapes, strict=True)), self.sample.spread**2
        return Parametric(self.name, variance * unit, scale * self.sample.extent, noise * unit, **shape)


def fit_parametric(sample: Sample, nugget: bool, family: str, **fixed: float) -> Parametric:
    """Fit variance, scale, nugget and every shape parameter that `fixed` does not give."""
    check_shape(family, fixed)
    model = _Family(sample, nugget, family, fixed)
    # Spherical and oscillating families have several maxima, so climb from the best of a range of scales.
    scales = np.geomspace(sample.spacing / sample.extent / 2, 1, _STARTING_SCALES)
    guesses = [np.r_[0, np.log(scale), model.starting_shapes[0], np.log(0.1)] for scale in scales]
    if not FAMILIES[family].oscillates:
        return model.covariogram(_climb(model.problem(Likelihood(sample)), guesses))
    scan = FrequencyScan(sample, model.correlation)
    peaks = [guess for shapes in model.starting_shapes for guess in scan.everywhere(shapes)]
    # Without a nugget to absorb it, the error in interpolating the waves must be smaller still.
    frequency = max(np.exp(-guess[1]) for guess in peaks) * (1 if nugget else 3)
    problem = model.problem(Likelihood(sample, frequency=frequency))
    # Noise widens the peaks, so a fit that is to have none finds its peak with some first.
    noisy = replace(problem, upper=np.r_[problem.upper[:-1], LOG_NUGGET_BOUNDS[1]])
    best = _climb(noisy, peaks, _climb(noisy, guesses))
    # The fitted nugget and shape may favour a neighbouring peak.
    best = _climb(noisy, scan.around(best.parameters), best)
    return model.covariogram(best if nugget else _climb(problem, [best.parameters, *guesses]))


def _climb(problem: Problem, guesses: list[Array], *rivals: Point) -> Point:
    """The highest point reached from the likeliest guesses, each scaled to the data, or the highest rival."""
    starts = []
    for guess in guesses:
        if (point := problem.evaluate(np.clip(guess, problem.lower, problem.upper))) is not None:
            factor, value = point.evaluation.profiled
            scaled = point.parameters.copy()
            scaled[[0, -1]] += np.log(factor)
            starts.append((value, np.clip(scaled, problem.lower, problem.upper)))
    starts.sort(key=lambda start: -start[0])
    points = (problem.evaluate(guess) for _, guess in starts[:_CLIMBS])
    return max([*rivals, *(maximise(problem, point, 1e-6, 100) for point in points if point)], key=problem.objective)
