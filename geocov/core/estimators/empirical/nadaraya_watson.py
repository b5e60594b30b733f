"""Kernel regression of squared differences on the lag.

García-Soidán, Febrero-Bande and González-Manteiga (2004), Journal of Statistical Planning and Inference 121.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial

from ...support import feedback
from ...support.arrays import Array, slices
from ...support.narrowing import required
from .bins import Bins, Cone
from .estimate import LagEstimate
from .options import LagOptions
from .source import LagSums, Source, ratio

#: Near zero: no correction (equation 5), equation 11 with the moments of the actual pairs, or as the paper has it.
Boundary = Literal["none", "pairs", "published"]

#: The integral of t^2 K(t) for the Epanechnikov kernel K.
SECOND_MOMENT = 0.2
#: The boundary kernel's r at distance zero, where it is largest. Near one, the combination would blow up.
_LARGEST_RATIO = 0.75
_MOST_FINE_BINS = 20_000
_EPANECHNIKOV = Polynomial([1, 0, -1])


def kernel_weights(distances: Array, pairs: Array, at: Array, bandwidths: Array, boundary: Boundary) -> Array:
    """(at, distances) weights on the mean at each distance. A row sums to one, or is NaN if it covers no pair.

    Within a bandwidth of zero, the Epanechnikov kernel K gives way to (K - r L) / (1 - r), where r cancels the first
    moment. The paper takes L quartic, and integrates the moments as if pair distances were evenly spread. In the plane
    they thin out towards zero, so "pairs" sums the moments over the pairs, with L uniform (remark 3.9).
    """
    offsets = (distances - at[:, None]) / bandwidths[:, None]
    shape = np.maximum(1 - offsets**2, 0)
    kernel, near = _normalised(shape * pairs), at < bandwidths
    if boundary == "pairs":
        uniform = _normalised((shape > 0) * pairs)
        own, other = (kernel * offsets).sum(axis=1), (uniform * offsets).sum(axis=1)
        share = np.clip(np.divide(own, other, out=np.zeros(len(at)), where=near & (other > 1e-9)), 0, _LARGEST_RATIO)
        kernel = (kernel - share[:, None] * uniform) / (1 - share[:, None])
    elif boundary == "published":
        first, second = _combination(at[near] / bandwidths[near])
        combined = _normalised((first[:, None] * shape[near] + second[:, None] * shape[near] ** 2) * pairs)
        # With few pairs the negative lobe can outweigh the rest, which leaves equation 11 without a meaning.
        kernel[near] = np.where(np.isnan(combined), kernel[near], combined)
    return kernel


def second_moment(q: Array) -> Array:
    """That of the published boundary kernel at q = lag / bandwidth (remark 3.8). It scales the bias."""
    first, second = _combination(q)
    return np.where(q < 1, first * _moment(1, 2, q) + second * _moment(2, 2, q), SECOND_MOMENT)


def _moment(power: int, order: int, q: Array) -> Array:
    """The integral of z^order (1 - z^2)^power from -1 to q. Near q = 1 the odd moments would be all rounding."""
    return (_EPANECHNIKOV**power * Polynomial.basis(order)).integ(lbnd=-1)(np.minimum(q, 0.999))


def _combination(q: Array) -> Array:
    """The factors on 1 - z^2 and on its square that give an integral of one and a first moment of zero."""
    factors = np.array([-_moment(2, 1, q), _moment(1, 1, q)])
    return factors / (factors[0] * _moment(1, 0, q) + factors[1] * _moment(2, 0, q))


def _normalised(weights: Array) -> Array:
    return ratio(weights, weights.sum(axis=1, keepdims=True))


def isotropic(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Equation 5 or, as "kernel-boundary", equation 11, at the mean distance of each lag's pairs."""
    sums, bandwidth = source.sums(bins, "square"), _bandwidth(bins, options)
    reach = min(bins.reach + bandwidth, 1.05 * source.extent)
    count = int(np.clip(256 * reach / bandwidth, 256, _MOST_FINE_BINS))
    fine = source.sums(Bins.between(np.linspace(0, reach, count + 1), bins.cone), "square")
    filled, values = fine.pairs > 0, np.empty(len(bins))
    boundary: Boundary = "pairs" if options.estimator == "kernel-boundary" else "none"
    for part in slices(len(bins), 200_000 // count):
        feedback.checkpoint()
        at = sums.lags[part]
        weights = kernel_weights(fine.lags[filled], fine.pairs[filled], at, np.full(len(at), bandwidth), boundary)
        values[part] = weights @ fine.means[filled] / 2
    return sums.estimate(np.maximum(values, 0), "variogram", options, source.variance)


def anisotropic(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Equation 10, with a radial Epanechnikov kernel about the point that lies each lag's middle along the direction.

    A lag's pairs are those under its kernel.
    """
    bandwidth, at = _bandwidth(bins, options), (bins.lower + bins.upper) / 2
    strip = replace(required(bins.cone), tolerance=90, bandwidth=bandwidth)
    pairs, weights, terms = np.zeros((3, len(at)))
    for east, north, counts, squares in source.separations(Bins.between(np.array([0, at[-1] + bandwidth]), strip)):
        for part in slices(len(east), 200_000 // len(at) + 1):
            feedback.checkpoint()
            kernel = _radial(strip, east[part], north[part], at, bandwidth)
            pairs += (kernel > 0) @ counts[part]
            weights += kernel @ counts[part]
            terms += kernel @ squares[part]
    sums = LagSums(pairs, pairs * at, terms)
    return sums.estimate(ratio(terms, 2 * weights), "variogram", options, source.variance)


def _radial(axis: Cone, east: Array, north: Array, at: Array, bandwidth: float) -> Array:
    """(at, separations) weights. The double sum has each pair at its separation and at the opposite one."""
    along, across = axis.along(east, north), axis.along(-north, east)
    one, other = (np.maximum(bandwidth**2 - across**2 - (at[:, None] + way) ** 2, 0) for way in (along, -along))
    return one + other


def _bandwidth(bins: Bins, options: LagOptions) -> float:
    """By default the kernel reaches the middles of the neighbouring lags."""
    return options.smoothing or float(np.median(bins.upper - bins.lower))
