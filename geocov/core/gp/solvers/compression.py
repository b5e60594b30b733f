"""The kriging variance's quadratic form, for many targets that lie close together.

Across a compact block of targets, the covariance with a far station is a smooth function of position, so a few dozen
polynomials carry all the far stations at once. Only the near ones need columns of their own.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...support.arrays import Array
from ...support.linear_algebra import whitened_panels

_DEGREE = 12
_SAMPLE_PER_TERM, _PROBES = 4, 6
#: Misfit allowed in a far station's covariance, as a share of the smallest leave-one-out variance. The variance errs
#: by that times the far stations' kriging weights, which are small themselves.
_TOLERANCE = 3e-7


def explained_variance(covariances: Array, targets: Array, whitening: Array, precision: Array) -> Array | None:
    """c' precision c for each row c of `covariances`; None if too many stations are near for this to pay."""
    generator = np.random.default_rng(0)
    basis, inwardness = _polynomials(targets)
    # A polynomial is pinned down at its edges, so the fit uses a sample that favours them.
    sample = np.argsort(inwardness * generator.random(len(targets)))[: _SAMPLE_PER_TERM * basis.shape[1]]
    orthonormal, root = np.linalg.qr(basis[sample])
    if len(root) < basis.shape[1] or np.abs(root.diagonal()).min() < 1e-5 * np.abs(root[0, 0]):
        return None
    basis, far = basis @ np.linalg.inv(root), orthonormal.T @ covariances[sample]
    # Random sums over all the targets measure each station's root mean square misfit.
    probes = generator.normal(size=(_PROBES, len(targets)))
    misfit = np.sqrt(((probes @ covariances - (probes @ basis) @ far) ** 2).mean(axis=0) / len(targets))
    near = np.flatnonzero(misfit > _TOLERANCE / precision.diagonal().max())
    if len(near) > 0.45 * len(precision):
        return None
    far[:, near] = 0
    own, rows = covariances.take(near, axis=1), precision[near]
    white = np.column_stack(list(whitened_panels(far, whitening)))
    with_near = own @ rows.take(near, axis=1) + basis @ (2 * (far @ rows.T))
    return np.einsum("ij,ij->i", with_near, own) + np.einsum("ij,ij->i", basis @ (white @ white.T), basis)


def _polynomials(targets: Array) -> tuple[Array, Array]:
    """Chebyshev products in the two coordinates that spread most, and each target's distance from their edges."""
    spans = np.ptp(targets, axis=0)
    widest = np.argsort(spans)[[-1, -min(2, len(spans))]]
    scaled = 2 * (targets - targets.min(axis=0))[:, widest] / np.maximum(spans[widest], 1e-300) - 1
    first, second = chebvander(scaled.T, _DEGREE)
    i, j = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)
    return first[:, i] * second[:, j], np.sqrt(1.02 - scaled**2).prod(axis=1)
