"""Covariograms in the forms that PyKrige and GSTools take."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import GeocovError


class Exportable(Protocol):
    """What the exports need of a covariogram."""

    nugget: float

    @property
    def variance(self) -> float: ...

    def covariance(self, h: ArrayLike) -> Any: ...


def pykrige_arguments(covariogram: Exportable) -> dict[str, Any]:
    sill = covariogram.variance + covariogram.nugget

    def semivariance(_: Any, distances: Array) -> Array:
        # PyKrige filters noise only if the function keeps the nugget at distance zero.
        return sill - covariogram.covariance(distances)

    return {
        "variogram_model": "custom",
        "variogram_parameters": [covariogram.variance, covariogram.nugget],
        "variogram_function": semivariance,
        "exact_values": False,
    }


def gstools_model(covariogram: Exportable, dimension: int) -> Any:
    try:
        import gstools
    except ImportError:
        raise GeocovError("to_gstools() needs GSTools. Install it with: pip install gstools") from None
    variance = covariogram.variance
    if variance == 0:
        return gstools.Nugget(dim=dimension, nugget=covariogram.nugget)
    # GSTools integrates spectra numerically, which needs distances of order one.
    distances = np.geomspace(1e-9, 1e12, 400)
    length = float(distances[np.argmax(covariogram.covariance(distances) < variance / np.e)])

    class Geocov(gstools.CovModel):
        def cor(self, h: Array) -> Array:
            return covariogram.covariance(np.asarray(h) * length) / variance

    return Geocov(dim=dimension, var=variance, len_scale=length, nugget=covariogram.nugget)
