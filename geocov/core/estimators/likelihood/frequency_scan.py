"""Starting points for a family that oscillates.

Its likelihood has a peak wherever its waves line up with the data's, each about one radian per extent wide. Damping the
waves merges those peaks, so a coarse scan finds the right region, and a dense one the peak within it.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...support.arrays import Array
from ...support.feedback import checkpoint
from ..empirical.sample import Sample
from .restricted import Likelihood

_EXACT_UP_TO, _MOST_PAIRS = 400, 400_000
#: The coarse scan's step in log frequency, and the phase at which its waves die out.
_STEP, _PHASE = 0.08, 20.0
#: How far a dense scan looks either side, as a share of the frequency, and the most frequencies that it tries.
_WINDOW, _MOST_DENSE = 0.15, 60
_PEAKS, _NOISE = 2, 0.2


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
