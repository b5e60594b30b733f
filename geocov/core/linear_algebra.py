"""The one factorisation that both the likelihood and kriging rest on."""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array


def whitening_matrix(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor. Raises LinAlgError if `covariance` is not positive definite.

    With the inverse at hand every later solve is a matrix product, which runs well on threads.
    """
    # The transpose of a symmetric C-ordered matrix is the same matrix in LAPACK's order.
    factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=True)
    if not failed:
        factor, failed = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
    return factor
