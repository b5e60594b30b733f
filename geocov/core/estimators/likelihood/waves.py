"""Fields with ridges, dunes or bands: damped waves, added to a multiscale fit where the data show them.

A score test looks at every frequency for about the price of one step of the fit. Only a frequency that passes it is
fitted, and only a fit that raises the marginal likelihood is kept. The wavelengths run from two spacings of the places
to two thirds of their extent. The anisotropy is fitted with the wave, since a small error in it puts distant places out
of phase. docs/estimators.md has the formula.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import bessel_basis
from ...gp.covariograms.checks import checked_choice, checked_number
from ...gp.covariograms.multiscale import Multiscale
from ...support.arrays import Array
from ...support.errors import GeocovError
from ..empirical.sample import Guess, Sample
from .evaluation import NUGGET_FLOOR
from .multiscale import Spectrum, descend
from .restricted import Likelihood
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
_MOST_WAVES, _FEWEST_PLACES, _MANY_PLACES = 3, 20, 5000
#: One and a half wavelengths across the data. Anything longer is a trend, or a large scale of the mixture.
_LOWEST_FREQUENCY = 3 * math.pi
#: Probes die out after four wavelengths, which makes their spectra wide enough to meet at this step in log frequency.
_PROBE_PHASE, _FREQUENCY_STEP = 25.0, 0.07
#: The gain in log-likelihood that a probe must promise. On fields with no waves the best seldom promises more.
_PROMISE = 3.5
_EVIDENCE = 2.0
#: Among many values any misfit is significant, so a wave must also be worth having. And replicates repeat the
#: quirks of their network, which a wave can trace but new places do not share.
_GAIN_PER_VALUE, _GAIN_PER_REPLICATE = 0.01, 1.0
#: The mixture's smoothest terms, which would give way to a wave.
_SMOOTH_TERMS = 8


@dataclass(frozen=True)
class Wave:
    """variance * ((1 - fill) Omega_d + fill Omega_(d+1))(frequency h) * exp(-(h / reach)^power).

    The spectrum of Omega_d (see `bessel_basis`) is a ring, and that of Omega_(d+1) fills the ring with longer waves.
    Each factor is positive definite in d dimensions, so their product is.
    """

    variance: float
    frequency: float
    reach: float
    power: float
    fill: float

    def __post_init__(self) -> None:
        for name in ("variance", "frequency", "reach"):
            checked_number(f"A wave's {name}", getattr(self, name))
        checked_number("A wave's power", self.power, highest=2)
        if not 0 <= self.fill <= 1:
            raise GeocovError(f"A wave's fill must be from 0 to 1, but is {self.fill!r}.")

    def scaled(self, values: float, distances: float) -> "Wave":
        """The wave of a field whose values and distances are multiplied by these factors."""
        return Wave(
            self.variance * values**2, self.frequency / distances, self.reach * distances, self.power, self.fill
        )

    def decay(self, distances: Array) -> Array:
        """Minus the log of the damping. The cap keeps exp away from subnormal results, which are slow."""
        return np.minimum((distances / self.reach) ** self.power, 200.0)

    def forms(self, distances: Array, dimension: int) -> Array:
        """(2, distances): the covariance with no fill, and with all."""
        both = [bessel_basis(distances, np.array([self.frequency]), form)[:, 0] for form in (dimension, dimension + 1)]
        return self.variance * np.exp(-self.decay(distances)) * both

    def covariance(self, distances: Array, dimension: int) -> Array:
        return np.array([1 - self.fill, self.fill]) @ self.forms(distances, dimension)


class Oscillating(Covariogram):
    """A `Multiscale` of `weights` and `scales`, plus `waves`. It is valid in up to `dimension` dimensions."""

    kind = "oscillating"

    def __init__(
        self,
        weights: ArrayLike,
        scales: ArrayLike,
        waves: Sequence[dict[str, float]],
        dimension: int,
        nugget: float = 0.0,
    ) -> None:
        super().__init__(nugget)
        checked_choice("dimension", dimension, (1, 2, 3))
        self.monotone = Multiscale(weights, scales)
        self.waves = [Wave(**wave) for wave in waves]
        self.max_dimension = self.dimension = dimension

    def _evaluate(self, distances: Array) -> Array:
        waves = (wave.covariance(distances, self.dimension) for wave in self.waves)
        return sum(waves, self.monotone._evaluate(distances))

    def parameters(self) -> dict[str, Any]:
        waves = [asdict(wave) for wave in self.waves]
        return self.monotone.parameters() | {"waves": waves, "dimension": self.dimension, "nugget": self.nugget}

    def describe(self) -> str:
        lengths = " and ".join(f"{2 * math.pi / wave.frequency:.4g}" for wave in self.waves)
        return f"oscillating ({len(self.monotone.scales)} scales, wavelength {lengths})"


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
            if guess[0] >= 30:
                raise RuntimeError("No background makes the waves' covariance positive definite.")
        return point

    def oscillating(self, point: Point) -> Oscillating:
        sample, waves = self.likelihood.sample, self.waves(point.parameters)
        noise = point.nugget + NUGGET_FLOOR * sum(wave.variance for wave in waves)
        monotone = self.covariogram(self.weights(point.parameters), noise)
        scaled = [asdict(wave.scaled(sample.spread, sample.extent)) for wave in waves]
        return Oscillating(monotone.weights, monotone.scales, scaled, sample.dimension, monotone.nugget)


def fit_with_waves(sample: Sample, nugget: bool, *, penalty: float | None = None) -> Covariogram:
    """`fit_multiscale`, and then one wave after another for as long as each earns its place."""
    spectrum = Spectrum(Likelihood(sample), nugget)
    ladder = descend(spectrum, penalty)
    fitted: Covariogram = spectrum.covariogram(ladder.weights, ladder.nugget)
    waves: list[Wave] = []
    while len(waves) < _MOST_WAVES and (wave := promising_wave(spectrum, ladder.point, ladder.penalty)):
        waves.append(wave)
        richer = WaveSpectrum(Likelihood(sample, frequency=max(one.frequency for one in waves)), nugget, waves)
        trial = descend(richer, penalty)
        if trial.evidence < ladder.evidence + needed_evidence(trial.point):
            break
        spectrum, ladder = richer, trial
        waves, fitted = richer.waves(trial.point.parameters), richer.oscillating(trial.point)
    return fitted


def needed_evidence(point: Point) -> float:
    """The gain in log marginal likelihood that a wave must bring."""
    return _EVIDENCE + _worthwhile_gain(point)


def promising_wave(spectrum: Spectrum, point: Point, penalty: float) -> Wave | None:
    """A wave that is worth trying, if the fit at `point` leaves one unexplained."""
    sample = spectrum.likelihood.sample
    if len(sample) < _FEWEST_PLACES or sample.dimension > 3:
        return None
    wave, promise = likeliest_wave(spectrum, point, penalty)
    # A true wave brings up to twice what its probe promises. On large data a trial is too dear for a long shot.
    share = 0.5 if len(sample) <= _MANY_PLACES else 2.0
    return wave if promise > _PROMISE + share * _worthwhile_gain(point) else None


def likeliest_wave(spectrum: Spectrum, point: Point, penalty: float) -> tuple[Wave, float]:
    """The probe that promises the largest gain in log-likelihood (Rao's score test), and that gain."""
    sample, distances = spectrum.likelihood.sample, spectrum.likelihood.knots.distances
    highest = max(math.pi * sample.extent / sample.spacing, 2 * _LOWEST_FREQUENCY)
    frequencies = np.exp(np.arange(math.log(_LOWEST_FREQUENCY), math.log(highest), _FREQUENCY_STEP))
    phases = np.outer(distances, frequencies)
    probes = bessel_basis(distances, frequencies, sample.dimension) * np.exp(-_probe(1.0, 1.0).decay(phases))
    smooth = spectrum.curve(point.parameters)[1][:, :_SMOOTH_TERMS]
    chain = np.r_[np.ones(len(frequencies) + smooth.shape[1]), point.nugget]
    information = point.evaluation.information(np.column_stack([probes, smooth]))[: len(chain), : len(chain)]
    prior = np.diag(spectrum.problem(penalty).precision)[np.r_[: smooth.shape[1], -1]]
    own = _information_beyond(information * np.outer(chain, chain), prior)
    score = np.maximum(point.evaluation.gradient[0] @ probes, 0)
    best = int(np.argmax(score**2 / own))
    variance = float(score[best] / own[best])
    return _probe(max(variance, 1e-5), float(frequencies[best])), variance * float(score[best]) / 2


def _worthwhile_gain(point: Point) -> float:
    return _GAIN_PER_VALUE * point.evaluation.freedom + _GAIN_PER_REPLICATE * (point.evaluation.replicates - 1)


def _probe(variance: float, frequency: float) -> Wave:
    return Wave(variance, frequency, _PROBE_PHASE / frequency, 2.0, 0.0)


def _information_beyond(information: Array, prior: Array) -> Array:
    """What is known of each leading parameter when the last ones, with precisions `prior`, are refitted with it."""
    count = len(information) - len(prior)
    shared, own = information[count:, :count], np.diag(information)[:count]
    explained = (shared * np.linalg.solve(information[count:, count:] + np.diag(prior), shared)).sum(axis=0)
    return np.maximum(own - explained, 1e-9 * own + 1e-100)
