"""Corrections that any lag estimate can take: shrinking, and damping by a kernel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import toeplitz

from ...support import feedback
from ...support.arrays import Array
from ...support.errors import GeocovError
from .estimate import LagEstimate
from .kernels import CORRECTION_KERNELS
from .options import LagOptions

_LEAST_EIGENVALUE = 1e-8
_MOST_LAGS = 2000

# From correlations to the real line, and back.
_MAPS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "tanh": (np.arctanh, np.tanh),
    "arctan": (lambda r: np.tan(np.pi / 2 * r), lambda z: 2 / np.pi * np.arctan(z)),
}


def corrected(estimate: LagEstimate, options: LagOptions, dimension: int) -> LagEstimate:
    """Apply the chosen correction to the correlations. The estimate keeps its kind."""
    if options.correction is None or estimate.variance == 0:
        return estimate
    lags, correlations = estimate.lags, estimate.correlation()
    if options.correction == "kernel":
        correlations = correlations * _damping(lags, options, dimension)
    elif len(lags) > _MOST_LAGS:
        raise GeocovError(f"Shrinking takes at most {_MOST_LAGS:,} lags, but there are {len(lags):,}. Ask for fewer.")
    elif _lowest_eigenvalue(lags, correlations) >= _LEAST_EIGENVALUE:
        return estimate
    elif options.correction == "linear-shrinking":
        correlations = _shrunk_linearly(lags, correlations)
    else:
        correlations = _shrunk_nonlinearly(lags, correlations, options)
    return replace(estimate, values=correlations, kind="correlation").as_kind(estimate.kind)


def _damping(lags: Array, options: LagOptions, dimension: int) -> Array:
    """Yaglom's correction, with the kernels listed by Genton (2002, Journal of Machine Learning Research)."""
    kernel, max_dimension = CORRECTION_KERNELS[options.kernel]
    if dimension > max_dimension:
        raise GeocovError(
            f"The {options.kernel} kernel is positive definite in at most {max_dimension} dimensions, but distances "
            f"here are measured in {dimension} (continental and global data use 3-D chords). Use gaussian."
        )
    return kernel(lags / (options.kernel_range or lags[-1] or 1.0))


def _lowest_eigenvalue(lags: Array, correlations: Array) -> float:
    """Of the correlation matrix of evenly spaced places on a line, one for each lag and one at the origin."""
    along = np.interp(np.linspace(0, lags[-1], len(lags) + 1)[1:], lags, correlations)
    return float(np.linalg.eigvalsh(toeplitz(np.r_[1, along]))[0])


def _shrunk_linearly(lags: Array, correlations: Array) -> Array:
    """Devlin, Gnanadesikan and Kettenring (1975, Biometrika): the least shrinking towards the identity that works."""
    factor = (1 - _LEAST_EIGENVALUE) / (1 - _lowest_eigenvalue(lags, correlations))
    feedback.note(f"Linear shrinking multiplied the correlations by {factor:.4g}.")
    return factor * correlations


def _shrunk_nonlinearly(lags: Array, correlations: Array, options: LagOptions) -> Array:
    """Step every mapped correlation towards zero until the matrix is positive definite."""
    forward, back = _MAPS[options.shrink_map]
    # The maps are infinite at one and undefined beyond, where no number of steps would move a value.
    beyond = int((np.abs(correlations) >= 1).sum())
    if beyond:
        feedback.note(f"Set {feedback.counted(beyond, 'correlation')} of size one or more to ±0.99 before shrinking.")
    sizes = forward(np.where(np.abs(correlations) >= 1, 0.99, np.abs(correlations)))
    steps = 0
    while True:
        feedback.checkpoint()
        shrunk = np.sign(correlations) * back(np.maximum(sizes - steps * options.shrink_step, 0))
        if _lowest_eigenvalue(lags, shrunk) >= _LEAST_EIGENVALUE:
            feedback.note(f"Nonlinear shrinking took {feedback.counted(steps, 'step')} of {options.shrink_step:g}.")
            return shrunk
        # Under arctan, a correlation very near one lies millions of steps out; past a thousand, stride.
        steps += 1 if steps < 1000 else steps // 100
