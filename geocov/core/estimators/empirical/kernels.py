"""Kernels, as functions of distance over range or bandwidth."""

import math
from collections.abc import Callable

import numpy as np

from ...support.arrays import Array


def _circular(u: Array) -> Array:
    u = np.minimum(u, 1)
    return 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u**2))


def _spherical(u: Array) -> Array:
    u = np.minimum(u, 1)
    return 1 - 1.5 * u + 0.5 * u**3


#: Name -> a correlation function, and the highest dimension in which it is positive definite.
CORRECTION_KERNELS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "circular": (_circular, 2),
    "spherical": (_spherical, 3),
    "rational-quadratic": (lambda u: 1 / (1 + u**2), math.inf),
    "exponential": (lambda u: np.exp(-u), math.inf),
    "gaussian": (lambda u: np.exp(-(u**2)), math.inf),
    "wave": (lambda u: np.sinc(u / np.pi), 3),
}

#: Name -> a symmetric density up to a factor, and the number of bandwidths beyond which it is negligible.
SMOOTHING_KERNELS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "gaussian": (lambda u: np.exp(-(u**2) / 2), 6),
    "epanechnikov": (lambda u: np.maximum(1 - u**2, 0), 1),
    "rational-quadratic": (lambda u: 1 / (1 + u**2), math.inf),
}
