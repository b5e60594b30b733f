"""Adding damped waves to a multiscale fit, where the data show them.

A score test looks at every frequency for about the price of one step of the fit. Only a frequency that passes it is
fitted, and only a fit that raises the marginal likelihood is kept.
"""

import math

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import bessel_basis
from ...support.arrays import Array
from ..empirical.sample import Sample
from .multiscale import Spectrum, descend
from .oscillating import Wave
from .restricted import Likelihood
from .scoring import Point
from .wave_spectrum import WaveSpectrum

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
    replicates = sum(group.replicates for group in point.evaluation.trends)
    return _GAIN_PER_VALUE * point.evaluation.freedom + _GAIN_PER_REPLICATE * (replicates - 1)


def _probe(variance: float, frequency: float) -> Wave:
    return Wave(variance, frequency, _PROBE_PHASE / frequency, 2.0, 0.0)


def _information_beyond(information: Array, prior: Array) -> Array:
    """What is known of each leading parameter when the last ones, with precisions `prior`, are refitted with it."""
    count = len(information) - len(prior)
    shared, own = information[count:, :count], np.diag(information)[:count]
    explained = (shared * np.linalg.solve(information[count:, count:] + np.diag(prior), shared)).sum(axis=0)
    return np.maximum(own - explained, 1e-9 * own + 1e-100)
