"""Every method by name, and every kind of covariogram that a model file can hold."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.bessel_mixture import BesselMixture
from ..gp.covariograms.checks import checked_choice
from ..gp.covariograms.multiscale import Multiscale
from ..gp.covariograms.nested import Nested
from ..gp.covariograms.parametric import FAMILIES, Parametric, PureNugget
from ..gp.covariograms.power import Power
from ..support.arrays import MINIMUM_PLACES, Array
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from ..support.parallel import single_threaded_blas
from .empirical.sample import Sample
from .least_squares.bspline import BSpline, fit_bspline
from .least_squares.families import fit_by_least_squares, fit_power
from .least_squares.kernel import Kernel, fit_kernel
from .least_squares.shapiro_botha import fit_shapiro_botha
from .least_squares.spectral import Spectral, fit_spectral
from .likelihood.families import fit_parametric
from .likelihood.log_density import log_likelihood
from .likelihood.multiscale import fit_multiscale
from .likelihood.restricted import EXACT_UP_TO
from .likelihood.sieve import Sieve, fit_sieve
from .likelihood.waves import Oscillating, fit_with_waves


def _fit_family(sample: Sample, nugget: bool, family: str, fitting: str = "likelihood", **tuning: Any) -> Covariogram:
    checked_choice("fitting", fitting, ("likelihood", "wls"))
    return (fit_by_least_squares if fitting == "wls" else fit_parametric)(sample, nugget, family, **tuning)


ESTIMATORS: dict[str, Callable[..., Covariogram]] = {
    "auto": fit_with_waves,
    "multiscale": fit_multiscale,
    "sieve": fit_sieve,
    "spectral": fit_spectral,
    "kernel": fit_kernel,
    "bspline": fit_bspline,
    "shapiro-botha": fit_shapiro_botha,
    **{family: partial(_fit_family, family=family) for family in FAMILIES},
    "power": fit_power,
}
BY_LIKELIHOOD = {"auto", "multiscale", "sieve", *FAMILIES}

_CLASSES: tuple[type[Covariogram], ...] = (
    Multiscale,
    Nested,
    Oscillating,
    Sieve,
    Spectral,
    Kernel,
    BSpline,
    BesselMixture,
    Parametric,
    Power,
    PureNugget,
)
KINDS = {kind.kind: kind for kind in _CLASSES}


def check_method(method: str) -> str | Covariogram:
    """An estimator's name as it is, or the variogram that a text gives."""
    if isinstance(method, str) and any(map(str.isdigit, method)):
        return Nested(method)
    _check_estimator(method)
    return method


def _check_estimator(method: str) -> None:
    if method not in ESTIMATORS:
        raise GeocovError(f"{method!r} is not a method. Choose from {', '.join(ESTIMATORS)}.")


def estimate(
    distances: ArrayLike,
    values: ArrayLike,
    method: str = "auto",
    *,
    nugget: bool = True,
    mean: str = "constant",
    dimension: int = 2,
    **tuning: Any,
) -> Covariogram:
    """Learn a covariogram from distances and values, with no coordinates, transform or anisotropy.

    A likelihood is always the exact one, however many places there are. `krige` predicts with the result.

    Args:
        distances: The (n, n) distances between the places, in any unit.
        values: Shaped (n,) or (n, replicates), with NaN where missing.
        method: "auto", or any estimator or family in docs/estimators.md.
        nugget: Whether the measurements are noisy.
        mean: "constant" (unknown, one for each replicate) or "zero".
        dimension: Of the space in which the distances were measured. The result is valid in that many at least.
        **tuning: Overrides what the method would choose itself, such as the sieve's `m`.

    Returns:
        The covariogram, with the `log_likelihood` of the data under it.

    Examples:
        >>> x = np.arange(40.0)
        >>> model = geocov.estimate(np.abs(x[:, None] - x), np.sqrt(x), "exponential", dimension=1)
        >>> bool(model.variogram(1) < model.variogram(10))
        True
    """
    matrix, table = np.asarray(distances, dtype=float), np.asarray(values, dtype=float)
    _check_inputs(matrix, table)
    if mean not in ("constant", "zero"):
        raise GeocovError(f"mean must be 'constant' or 'zero', not {mean!r}.")
    table = table.reshape(len(table), -1)
    sample = Sample(table, np.ones((len(table), int(mean == "constant"))), dimension, matrix=(matrix + matrix.T) / 2)
    seen = ~np.isnan(table).all(axis=1)
    if not seen.all():
        note(f"Left out {counted(int((~seen).sum()), 'place')} with no value.")
        sample = sample.take(np.flatnonzero(seen))
    return estimate_sample(sample, method, nugget, **tuning)


def estimate_sample(sample: Sample, method: str, nugget: bool, **tuning: Any) -> Covariogram:
    _check_estimator(method)
    try:
        inspect.signature(ESTIMATORS[method]).bind(sample, nugget, **tuning)
    except TypeError as error:
        raise GeocovError(f"The method {method} {error}. docs/estimators.md lists its keywords.") from None
    if len(sample) < MINIMUM_PLACES or sample.extent == 0:
        raise GeocovError(f"A covariogram needs values at {MINIMUM_PLACES} or more distinct places. Add more data.")
    if sample.is_flat:
        note("The values do not vary about their trend, so the covariogram is zero.")
        return PureNugget()
    by_likelihood = method in BY_LIKELIHOOD and tuning.get("fitting") != "wls"
    if by_likelihood and sample.points is not None and len(sample) > EXACT_UP_TO:
        note(f"With more than {EXACT_UP_TO} places, the variogram is fitted by a faster approximation (Vecchia).")
    with single_threaded_blas():
        covariogram = ESTIMATORS[method](sample, nugget, **tuning)
        covariogram.require_dimension(sample.dimension)
        covariogram.log_likelihood = log_likelihood(covariogram, sample)
    return covariogram


def _check_inputs(matrix: Array, values: Array) -> None:
    if values.ndim not in (1, 2) or not values.size or matrix.shape != (len(values), len(values)):
        raise GeocovError(
            f"distances must be (n, n) and values (n,) or (n, replicates), but they are {matrix.shape} and "
            f"{values.shape}. scipy.spatial.distance.cdist(points, points) gives such a matrix."
        )
    if not np.isfinite(matrix).all() or matrix.min() < 0:
        raise GeocovError("distances must be finite and not negative. Remove the places that have no coordinates.")
    if max(np.abs(matrix - matrix.T).max(), np.diag(matrix).max()) > 1e-6 * matrix.max():
        raise GeocovError("distances must be symmetric with zeros on the diagonal. Pass distances, not covariances.")
    if np.isinf(values).any():
        raise GeocovError("values hold infinities. Replace them with NaN to mark them as missing.")
