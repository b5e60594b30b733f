"""The covariogram: what every estimator returns and every solver takes."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array, slices
from ...support.errors import GeocovError
from . import export


class Covariogram(ABC):
    """A positive definite function of distance, plus a nugget of measurement noise.

    `estimate` and `Model.covariogram` return one, and any can be given as a `method`. A subclass sets `kind`, its name
    in model files, and implements `_evaluate` and `parameters`.

    Args:
        nugget: The variance of the measurement noise.

    Examples:
        >>> model = geocov.Parametric("exponential", variance=2.0, scale=100.0, nugget=0.5)
        >>> isinstance(model, geocov.Covariogram), model.variance, model.nugget
        (True, 2.0, 0.5)
    """

    kind: ClassVar[str]
    #: The highest dimension in which the function is positive definite.
    max_dimension: float = math.inf
    #: Whether `_evaluate` is quicker than a table look-up.
    cheap: bool = False
    #: The full Gaussian log-likelihood of the fitted data, summed over replicates; None if it was not fitted.
    log_likelihood: float | None = None

    def __init__(self, nugget: float = 0.0) -> None:
        if not 0 <= nugget < math.inf:
            raise GeocovError(f"The nugget must be a finite number, zero or more, but is {nugget}.")
        self.nugget = float(nugget)

    @abstractmethod
    def _evaluate(self, distances: Array) -> Array:
        """The covariance at a one-dimensional array of non-negative distances."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments.

        Returns:
            A dictionary of JSON values, from which the class rebuilds the same covariogram.

        Examples:
            >>> geocov.Parametric("gaussian", scale=30.0).parameters()
            {'family': 'gaussian', 'variance': 1.0, 'scale': 30.0, 'nugget': 0.0}
        """

    def describe(self) -> str:
        """A few words for the summary of a fit.

        Returns:
            The kind of covariogram, with its main settings.

        Examples:
            >>> geocov.Parametric("gaussian", scale=30.0).describe()
            'gaussian (scale 30)'
        """
        return self.kind

    @property
    def variance(self) -> float:
        """The covariance at distance zero, without the nugget."""
        return float(self._evaluate(np.zeros(1))[0])

    def covariance(self, h: ArrayLike) -> Any:
        """The covariance of the surface. It never includes the nugget.

        Args:
            h: A distance or an array of them, in the units of the fit: metres, for data with a CRS.

        Returns:
            A number, or an array shaped like `h`.

        Examples:
            >>> geocov.Parametric("spherical", scale=10.0, nugget=0.5).covariance([0, 5, 10]).tolist()
            [1.0, 0.3125, 0.0]
        """
        distances = np.abs(np.asarray(h, dtype=float))
        flat = distances.ravel()
        result = np.empty(flat.shape)
        # Mixtures expand each distance by their number of terms.
        for part in slices(len(flat), 8192):
            result[part] = self._evaluate(flat[part])
        return result.reshape(distances.shape)[()]

    def variogram(self, h: ArrayLike) -> Any:
        """The semivariance of two measurements: zero at distance zero, and including the nugget beyond.

        Args:
            h: A distance or an array of them, in the units of the fit: metres, for data with a CRS.

        Returns:
            A number, or an array shaped like `h`.

        Examples:
            >>> geocov.Parametric("spherical", scale=10.0, nugget=0.5).variogram([0, 5, 10]).tolist()
            [0.0, 1.1875, 1.5]
        """
        return np.where(np.asarray(h) == 0, 0.0, self.nugget + self.variance - self.covariance(h))[()]

    def require_dimension(self, dimension: int) -> None:
        """Raise `GeocovError` unless the function is positive definite in a space of this dimension.

        Args:
            dimension: 2 for a plane, and 3 for the chords in which continental and global data are measured.

        Examples:
            >>> geocov.Parametric("spherical").require_dimension(3)
        """
        if dimension > self.max_dimension:
            raise GeocovError(
                f"The {self.describe()} covariogram is valid in at most {self.max_dimension:g} dimensions, but "
                f"distances here are measured in {dimension} (continental and global data use 3-D chords). "
                "Choose a method that is valid in every dimension, such as multiscale."
            )

    def to_pykrige(self) -> dict[str, Any]:
        """This model for PyKrige.

        Returns:
            Keyword arguments that make PyKrige's kriging classes use it: `OrdinaryKriging(x, y, z, **arguments)`.

        Examples:
            >>> geocov.Parametric("exponential").to_pykrige()["variogram_model"]
            'custom'
        """
        return export.pykrige_arguments(self)

    def to_gstools(self, dim: int = 2) -> Any:
        """This model for GSTools, which must be installed.

        Args:
            dim: The dimension of the space. The model must be valid in it.

        Returns:
            A `gstools.CovModel`.

        Examples:
            >>> float(geocov.Parametric("exponential", variance=2.0).to_gstools().var)
            2.0
        """
        self.require_dimension(dim)
        return export.gstools_model(self, dim)

    def __repr__(self) -> str:
        return f"<{self.describe()} covariogram: variance {self.variance:.4g}, nugget {self.nugget:.4g}>"


def checked_weights(weights: ArrayLike) -> Array:
    """The weights of a mixture, which is valid only if none is negative."""
    checked = np.array(weights, dtype=float)
    if checked.ndim != 1 or not checked.size or not (np.isfinite(checked) & (checked >= 0)).all():
        raise GeocovError("A covariogram's weights must be a list of finite numbers, none of them negative.")
    return checked


class Rescaled(Covariogram):
    """`factor` times another covariogram, as for the same variable in another unit."""

    kind = "rescaled"

    def __init__(self, original: Covariogram, factor: float) -> None:
        super().__init__(original.nugget * factor)
        self.original, self.factor, self.max_dimension = original, factor, original.max_dimension

    def _evaluate(self, distances: Array) -> Array:
        return self.factor * self.original._evaluate(distances)

    def parameters(self) -> dict[str, Any]:
        return {"original": self.original, "factor": self.factor}

    def describe(self) -> str:
        return self.original.describe()
