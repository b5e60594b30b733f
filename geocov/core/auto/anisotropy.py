"""The anisotropy: its posterior mode under a prior that is centred on none."""

from dataclasses import replace

import numpy as np

from ..data.cleaning import FEW_STATIONS
from ..estimators.likelihood.scoring import Problem, log_evidence, maximise
from ..estimators.likelihood.waves import Wave, WaveSpectrum, likeliest_wave, needed_evidence, promising_wave
from ..gp.covariograms.anisotropy import Anisotropy
from ..support.arrays import Array
from ..support.linear_algebra import principal_axes
from ..support.narrowing import required
from .pilot import Pilot, run_pilot

_PENALTY, _BENDS = 1.0, 2
#: Prior standard deviation and bound of each anisotropy parameter. Ridges are far longer than they are wide.
_STRETCH_PRIOR, _STRETCH_BOUND = 0.7, 2.5
#: Stretches in which to look for a sharper wave: none, and ratios of 1.4 and 2 at azimuths 30 degrees apart.
_STRETCHES = [np.zeros(2)] + [
    np.log(ratio) * np.array([np.cos(turn), np.sin(turn)]) for ratio in (1.4, 2) for turn in np.arange(6) * np.pi / 3
]


def fit_anisotropy(isotropic: Pilot) -> Anisotropy:
    sample = isotropic.likelihood.sample
    if len(sample) < FEW_STATIONS or principal_axes(required(sample.points)[:, :2]).shape[1] < 2:
        return Anisotropy()
    stretched = run_pilot(sample, anisotropic=True, near=isotropic.guess)
    return _of_waves(isotropic, stretched) or Anisotropy.from_parameters(stretched.extras)


def _of_waves(isotropic: Pilot, stretched: Pilot) -> Anisotropy | None:
    """That of a field that oscillates. None if no wave does better than the two monotone pilots.

    A monotone pilot reads a few strong waves as a stretch. And a stretch that is a tenth out puts distant places half a
    wavelength from where they belong, so it has to be fitted together with the wave.
    """
    if not any(promising_wave(pilot.spectrum, pilot.point, _PENALTY) for pilot in (isotropic, stretched)):
        return None
    monotone = _with_stretch(stretched.spectrum.problem(_PENALTY), _STRETCH_BOUND)
    points = (monotone.evaluate(np.r_[isotropic.point.parameters, stretch]) for stretch in _STRETCHES)
    probes = [
        (*likeliest_wave(stretched.spectrum, point, _PENALTY), point.parameters[-2:]) for point in points if point
    ]
    if not probes:
        return None

    def climb(wave: Wave, stretch: Array, bound: float) -> tuple[float, Array]:
        # These knots are too coarse for a wave's far end, which only makes it die out sooner than in the final fit.
        spectrum = WaveSpectrum(stretched.likelihood, True, [wave], _BENDS)
        problem = _with_stretch(spectrum.problem(_PENALTY), bound)
        start = spectrum.start(replace(problem, centre=np.r_[problem.centre[:-2], stretch]))
        point = maximise(problem, start, tolerance=0.05, most_steps=30)
        return log_evidence(problem, point), point.parameters[-2:]

    sharpest, _, sharpest_at = max(probes, key=lambda probe: probe[1])
    fits = (
        climb(probes[0][0], _STRETCHES[0], 0.0),
        climb(sharpest, sharpest_at, _STRETCH_BOUND),
        climb(likeliest_wave(stretched.spectrum, stretched.point, _PENALTY)[0], stretched.extras, _STRETCH_BOUND),
    )
    evidence, stretch = max(fits, key=lambda fit: fit[0])
    without = max(
        log_evidence(isotropic.spectrum.problem(_PENALTY), isotropic.point), log_evidence(monotone, stretched.point)
    )
    return Anisotropy.from_parameters(stretch) if evidence > without + needed_evidence(isotropic.point) else None


def _with_stretch(problem: Problem, bound: float) -> Problem:
    return replace(
        problem,
        lower=np.r_[problem.lower, -bound, -bound],
        upper=np.r_[problem.upper, bound, bound],
        centre=np.r_[problem.centre, 0, 0],
        precision=np.diag(np.r_[np.diag(problem.precision), _STRETCH_PRIOR**-2, _STRETCH_PRIOR**-2]),
        extras=2,
    )
