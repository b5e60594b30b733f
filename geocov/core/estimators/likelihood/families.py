"""Parametric families by restricted maximum likelihood."""

from dataclasses import replace

import numpy as np

from ...gp.covariograms.parametric import FAMILIES, Parametric, check_shape
from ...support.arrays import Array
from ..empirical.sample import Sample
from .frequency_scan import FrequencyScan
from .restricted import NUGGET_FLOOR, Likelihood
from .scoring import LOG_NUGGET_BOUNDS, Point, Problem, maximise

_STARTING_SCALES = 9
_CLIMBS = 2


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
