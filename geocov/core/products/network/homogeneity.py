"""Whether one series has a step or a drift, given that it has a seasonal cycle and persists.

    y = X b + (a step at k, or a line, or neither) + e,    e_t = phi e_(t-1) + a_t / w_t - theta a_(t-1) / w_(t-1)

The a_t are independent N(0, s^2), and the weights w_t are known. Every coefficient has a normal prior in units of s, so
the marginal likelihood has a closed form. It is averaged over the noise models and over k. Where the model holds,
a series with neither has a Bayes factor above B with a probability of at most 1 / B.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import lfilter
from scipy.special import logsumexp

from ...qc.robust import PER_MEDIAN
from ...support.arrays import Array

#: The fewest values in a series, and on either side of a step.
SHORTEST_SERIES, _SHORTEST_SIDE = 20, 5
#: (phi, theta). With theta near phi, a slow wander lies under white noise.
_NOISE_MODELS = (
    *((0.0, 0.0), (0.25, 0.0), (0.5, 0.0), (0.7, 0.0), (0.85, 0.0), (0.95, 0.0)),
    *((0.7, 0.45), (0.85, 0.4), (0.85, 0.7), (0.95, 0.5), (0.95, 0.75), (0.95, 0.88)),
)
#: Prior standard deviations, in units of s: of a step or a line's whole rise; of a slight and of a strong cycle; of
#: a reference's effect for one standard deviation of it; and of what is all but free.
_CHANGE, _CYCLES, _REFERENCE, _FREE = 3.0, (0.7, 5.0), 0.5, 100.0
#: In steps: the running median that lone wild values are measured from, and the smoothing of the noise's size.
_MEDIAN_WINDOW, _VARIANCE_WINDOW = 9, 15.0
_WILD = 3.0


@dataclass(frozen=True)
class Changes:
    """The evidence is a log Bayes factor against neither. `first` is the first position after the step."""

    step_evidence: float
    first: int
    size: float
    drift_evidence: float
    slope: float


def find_changes(series: Array, times: Array, cycles: Array, references: Array, known: Array) -> Changes:
    """The likeliest step, and the slope over `times`. There are no gaps, and the tables are (values, columns).

    cycles: sines and cosines. references: series that may explain part of this one. known: changes found before.
    """
    count = len(series)
    references = references - references.mean(axis=0)
    references = references / np.maximum(references.std(axis=0), 1e-100)
    design = np.column_stack([np.ones(count), known, references, cycles])
    widths = [1 + known.shape[1], references.shape[1], cycles.shape[1], 1]
    series, weights = _tamed(series - np.median(series))
    line = (times - times.mean()) / np.ptp(times)
    fits = []
    for phi, theta in _NOISE_MODELS:
        # The noise's state at the start is one more coefficient, which makes the filter's likelihood exact.
        start = phi ** np.arange(count) * (phi - theta) / np.sqrt(1 - phi**2)
        white = lfilter([1, -phi], [1, -theta], np.column_stack([design, start, series, line]), axis=0)
        white *= weights[:, None]
        gram, with_steps = white.T @ white, _with_steps(white, weights, phi, theta)
        # The candidates are each step, and then the line.
        products = np.vstack([with_steps[:, :-1], gram[-1, :-1]])
        squares = np.r_[_step_squares(weights, phi, theta), gram[-1, -1]]
        for cycle in _CYCLES:
            priors = np.repeat([_FREE, _REFERENCE, cycle, 1.0], widths)
            fits.append(_marginal_likelihoods(gram[:-1, :-1], products, squares, priors, count))
    neither, gains, sizes = map(np.array, zip(*fits, strict=True))
    joint = neither[:, None] + gains - logsumexp(neither)
    evidence = logsumexp(joint, axis=0)
    size = (np.exp(joint - evidence) * sizes).sum(axis=0)
    steps = evidence[_SHORTEST_SIDE : count - _SHORTEST_SIDE + 1]
    first = _SHORTEST_SIDE + int(steps.argmax())
    step_evidence = float(logsumexp(steps) - np.log(len(steps)))
    return Changes(step_evidence, first, float(size[first]), float(evidence[-1]), float(size[-1] / np.ptp(times)))


def _tamed(series: Array) -> tuple[Array, Array]:
    """The series with lone wild values drawn in, and weights that even out the seasons' noise. A step survives both."""
    rest = series - median_filter(series, _MEDIAN_WINDOW, mode="mirror")
    usual = PER_MEDIAN * np.median(np.abs(np.diff(series))) / np.sqrt(2) + 0.05 * np.abs(rest).mean() + 1e-100
    squares = np.minimum(np.diff(series, prepend=series[1]) ** 2 / 2, (2 * _WILD * usual) ** 2)
    spread = np.sqrt(0.8 * gaussian_filter1d(squares, _VARIANCE_WINDOW) + 0.2 * squares.mean()) + 1e-100
    return series - rest + np.clip(rest, -_WILD * spread, _WILD * spread), spread.mean() / spread


def _with_steps(white: Array, weights: Array, phi: float, theta: float) -> Array:
    """The products of each whitened column with the whitened step at each position, by the filter's transpose."""
    backwards = (white * weights[:, None])[::-1]
    return np.asarray(lfilter([1, -phi], [1, -theta], backwards, axis=0).cumsum(axis=0)[::-1])


def _step_squares(weights: Array, phi: float, theta: float) -> Array:
    """Each whitened step's sum of squares. After j values the filter has made level + (1 - level) theta^j of it."""
    level = (1 - phi) / (1 - theta)
    parts = ((level**2, 1.0), (2 * level * (1 - level), theta), ((1 - level) ** 2, theta**2))
    return np.asarray(sum(lfilter([size], [1, -decay], weights[::-1] ** 2)[::-1] for size, decay in parts))


def _marginal_likelihoods(
    gram: Array, products: Array, squares: Array, priors: Array, count: int
) -> tuple[float, Array, Array]:
    """The log marginal likelihood, what each candidate column adds to it, and that column's coefficient.

    gram: of the design, with the series last. products: of each candidate with those. squares: with itself.
    """
    root = np.linalg.cholesky(gram[:-1, :-1] + np.diag(priors**-2.0))
    solved = solve_triangular(root, np.column_stack([gram[:-1, -1], products[:, :-1].T]), lower=True)
    fitted, candidates = solved[:, 0], solved[:, 1:]
    misfit = max(gram[-1, -1] - fitted @ fitted, 1e-200)
    precision = squares - (candidates**2).sum(axis=0) + _CHANGE**-2
    size = (products[:, -1] - fitted @ candidates) / precision
    left = np.maximum(1 - size**2 * precision / misfit, 1e-12)
    neither = -np.log(np.diag(root) * priors).sum() - count / 2 * np.log(misfit)
    return float(neither), -np.log(precision * _CHANGE**2) / 2 - count / 2 * np.log(left), size
