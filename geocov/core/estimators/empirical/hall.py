"""Hall's kernel regression of products on distance, and its positive definite forms."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...support import feedback
from ...support.arrays import Array, slices
from ...support.errors import GeocovError
from .bins import Bins
from .estimate import LagEstimate
from .kernels import SMOOTHING_KERNELS
from .options import LagOptions
from .source import Source, ratio

_MOST_FINE_BINS = 20_000
# The largest product of frequency and distance in a transform, which bounds its cost.
_MOST_PHASE = 3000

Curve = Callable[[Array], Array]


def hall(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """The kernel-weighted mean of all products, after Hall and Patil (1994, Probability Theory and Related Fields)."""
    sums = source.sums(bins, "product")
    curve = _regression(source, bins, options, bins.reach)
    return sums.estimate(curve(sums.lags), "covariance", options, source.variance)


def hall_positive(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Hall's estimate without the negative parts of its spectrum."""
    # The curve has to end somewhere. A cut would ring through the spectrum, so it fades out past the horizon.
    start = min(_horizon(source, bins, options), source.extent)
    end = 1.5 * start
    curve = _regression(source, bins, options, end)
    distances, frequencies = _nodes(end, _bandwidth(source, bins, options))
    fade = np.cos(np.pi / 2 * np.clip((distances - start) / (end - start), 0, 1)) ** 2
    dimension = _dimension(source, bins)
    spectrum = _transform(_bridged(curve, distances) * fade, distances, frequencies, dimension)
    return _inverted(np.maximum(spectrum, 0), frequencies, source, bins, options)


def hall_truncated(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Hall's estimate brought linearly to zero, with its spectrum cut where that first turns negative.

    After Hall, Fisher and Hoffmann (1994, The Annals of Statistics).
    """
    bandwidth = _bandwidth(source, bins, options)
    latest = options.truncate_from or 0.75 * (options.truncate_to or _horizon(source, bins, options))
    curve = _regression(source, bins, options, latest)
    start = latest
    if options.truncate_from is None and options.truncate_to is None:
        trials = np.linspace(0, latest, 400)[1:]
        start = float(trials[curve(trials) <= 0].min(initial=latest))
    end = options.truncate_to or start / 0.75
    distances, frequencies = _nodes(end, bandwidth, max(end, bins.reach))
    truncated = _bridged(curve, np.minimum(distances, start)) * np.minimum((end - distances) / (end - start), 1)
    spectrum = _transform(truncated, distances, frequencies, _dimension(source, bins))
    # Truncation can leave a spectrum that starts below zero. The cut then waits for the first fall from above.
    fallen = (spectrum < 0) & np.logical_or.accumulate(spectrum > 0)
    spectrum = np.where(np.logical_or.accumulate(fallen), 0, np.maximum(spectrum, 0))
    kept = _inverse(spectrum, frequencies, np.zeros(1), _dimension(source, bins))[0]
    if kept < truncated[0] / 2:
        feedback.note(
            f"The spectrum turns negative so early that hall-truncated keeps only {kept / truncated[0]:.0%} of the "
            "covariance at short distances. Lower truncate_from, or use hall-positive."
        )
    return _inverted(spectrum, frequencies, source, bins, options)


def _bandwidth(source: Source, bins: Bins, options: LagOptions) -> float:
    """By default the kernel smooths about as much as a lag's bin does, and bridges the gaps between neighbours."""
    default = max(float(np.median(bins.upper - bins.lower)) / 3, source.spacing / 2)
    return options.smoothing or default * (math.sqrt(5) if options.smoothing_kernel == "epanechnikov" else 1)


def _horizon(source: Source, bins: Bins, options: LagOptions) -> float:
    """How much of the curve a transform takes in. Asking for short lags alone must not cut the covariance short."""
    return max(bins.reach, min(source.extent / 3, 400 * _bandwidth(source, bins, options)))


def _dimension(source: Source, bins: Bins) -> int:
    return source.dimension if bins.cone is None else 1


def _regression(source: Source, bins: Bins, options: LagOptions, farthest: float) -> Curve:
    """The estimate as a function of distance, from pairs pooled in bins far narrower than the kernel."""
    kernel, support = SMOOTHING_KERNELS[options.smoothing_kernel]
    bandwidth = _bandwidth(source, bins, options)
    reach = min(farthest + support * bandwidth, 1.05 * source.extent)
    count = int(np.clip(256 * reach / bandwidth, 256, _MOST_FINE_BINS))
    fine = source.sums(Bins.between(np.linspace(0, reach, count + 1), bins.cone), "product")
    filled = fine.pairs > 0
    # The double sum has each pair at +d and at -d, and each value with itself at zero.
    values = int((~np.isnan(source.residuals)).sum())
    places = np.r_[-fine.lags[filled], 0, fine.lags[filled]]
    products = np.r_[fine.terms[filled], values * source.variance, fine.terms[filled]]
    pairs = np.r_[fine.pairs[filled], values, fine.pairs[filled]]

    def curve(distances: Array) -> Array:
        result = np.empty(len(distances))
        for part in slices(len(distances), 200_000 // len(places)):
            feedback.checkpoint()
            weights = kernel((distances[part, None] - places) / bandwidth)
            result[part] = ratio(weights @ products, weights @ pairs)
        return result

    return curve


def _bridged(curve: Curve, distances: Array) -> Array:
    """The curve, with straight lines across the stretches where the kernel covers no pair."""
    values = curve(distances)
    known = np.isfinite(values)
    if not known.any():
        raise GeocovError("The smoothing bandwidth is too narrow to cover any pair. Raise smoothing.")
    return np.interp(distances, distances[known], values[known])


def _nodes(end: float, bandwidth: float, farthest: float = 0.0) -> tuple[Array, Array]:
    """Midpoint nodes over the distances up to `end`, and over the frequencies that the smoothing lets through."""
    farthest = max(end, farthest)
    highest = min(max(4 / bandwidth, 20 / end), _MOST_PHASE / farthest)
    distances, frequencies = max(400, int(2 * highest * end)), max(200, int(2 * highest * farthest))
    return (np.arange(distances) + 0.5) * end / distances, (np.arange(frequencies) + 0.5) * highest / frequencies


def _transform(values: Array, nodes: Array, targets: Array, dimension: int) -> Array:
    """The Fourier transform of a radial function: a cosine transform on a line, a Hankel transform beyond."""
    sphere = 2 * math.pi ** (dimension / 2) / math.gamma(dimension / 2)
    masses = values * sphere * nodes ** (dimension - 1) * 2 * nodes[0]
    result = np.empty(len(targets))
    for part in slices(len(targets), 200_000 // len(nodes)):
        feedback.checkpoint()
        result[part] = _radial_wave(np.outer(targets[part], nodes), dimension) @ masses
    return result


def _radial_wave(phase: Array, dimension: int) -> Array:
    """A plane wave averaged over all directions."""
    if dimension <= 3:
        return np.cos(phase) if dimension == 1 else special.j0(phase) if dimension == 2 else np.sinc(phase / np.pi)
    return special.hyp0f1(dimension / 2, -(phase**2) / 4)


def _inverse(spectrum: Array, frequencies: Array, distances: Array, dimension: int) -> Array:
    return _transform(spectrum, frequencies, distances, dimension) / (2 * np.pi) ** dimension


def _inverted(spectrum: Array, frequencies: Array, source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    sums = source.sums(bins, "product")
    values = _inverse(spectrum, frequencies, np.r_[0, sums.lags], _dimension(source, bins))
    if values[0] > 1.1 * source.variance:
        feedback.note(
            f"Dropping the negative spectrum raised the variance by {values[0] / source.variance - 1:.0%}, and the "
            "semivariances with it. A trend or too little smoothing does this; compare with the hall estimator."
        )
    # Variance above the curve's start is a nugget; variance below it would undo the positive definiteness.
    return sums.estimate(values[1:], "covariance", options, max(source.variance, float(values[0])))
