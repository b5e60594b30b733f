"""The kriging variance's quadratic form, for many targets that lie close together.

Across a compact block of targets, the covariance with a far station is a smooth function of position, so a few dozen
polynomials carry all the far stations at once. Only the near ones need columns of their own.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array

_DEGREE = 12
_PROBES = 6
#: Misfit allowed in a far station's covariance, as a share of the smallest leave-one-out variance. The variance errs
#: by that times the far stations' kriging weights, which are small themselves.
_TOLERANCE = 3e-7


def explained_variance(covariances: Array, targets: Array, precision: Array) -> Array | None:
    """c' precision c for each row c of `covariances`; None if too many stations are near for this to pay."""
    basis = _polynomials(targets)
    # Random directions outside the basis measure each station's root mean square misfit.
    probes = np.random.default_rng(0).normal(size=(len(targets), _PROBES))
    probes -= basis @ (basis.T @ probes)
    projected = np.column_stack([basis, probes]).T @ covariances
    far, misfit = projected[:-_PROBES], np.sqrt((projected[-_PROBES:] ** 2).mean(axis=0) / len(targets))
    near = np.flatnonzero(misfit > _TOLERANCE / precision.diagonal().max())
    if len(near) > 0.45 * len(precision):
        return None
    far[:, near] = 0
    solved, own = far @ precision, covariances[:, near]
    with_near = own @ precision[near][:, near] + 2 * basis @ solved[:, near]
    return np.einsum("ij,ij->i", with_near, own) + np.einsum("ij,ij->i", basis @ (solved @ far.T), basis)


def _polynomials(targets: Array) -> Array:
    """An orthonormal basis over the targets, in the two coordinates along which they spread most."""
    spans = np.ptp(targets, axis=0)
    widest = np.argsort(spans)[[-1, -min(2, len(spans))]]
    scaled = 2 * (targets - targets.min(axis=0))[:, widest] / np.maximum(spans[widest], 1e-300) - 1
    first, second = chebvander(scaled.T, _DEGREE)
    i, j = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)
    return np.linalg.qr(first[:, i] * second[:, j])[0]
