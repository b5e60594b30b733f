"""Kriging as a scikit-learn estimator. scikit-learn is optional: only making a `Regressor` needs it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.auto.fitting import fit_observations
from ..core.auto.options import Options
from ..core.data.observations import Observations
from ..core.geometry.crs import could_be_degrees, is_degrees, parse_crs
from ..core.gp.covariograms.base import Covariogram
from ..core.support.arrays import MINIMUM_PLACES, Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:

    class RegressorMixin:  # type: ignore[no-redef]
        def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
            raise GeocovError("Regressor needs scikit-learn 1.6 or later. Install geocov with its [sklearn] extra.")

    class BaseEstimator:  # type: ignore[no-redef]
        pass


class Regressor(RegressorMixin, BaseEstimator):
    """Kriging for scikit-learn's pipelines, searches and scores.

    The first two columns of X are x and y, or longitude and latitude. Any others are covariates. A single column is
    the distance along a line. After `fit`, `covariogram_` is the covariogram, and `notes_` say what was assumed.

    Args:
        method: An estimator's name, a variogram as text, or a covariogram.
        crs: That of the coordinates, such as "EPSG:4326" for degrees. By default they are on a plane.
        trend: As in `geocov.fit`.
        value_transform: `geocov.fit`'s `transform`, a name that scikit-learn keeps for its transformers.
        anisotropy: As in `geocov.fit`.
        nugget: Whether measurements are noisy.
        neighbors: Krige locally, with this many neighbours around each tile.
        outliers: As in `geocov.fit`.
        quantity: What y is, such as "precipitation". By default its values decide.

    Examples:
        >>> from sklearn.model_selection import KFold, cross_val_score
        >>> table = pd.read_csv("sample_rasters/colorado_normals.csv")
        >>> X, folds = table[["lon", "lat", "elevation"]], KFold(3, shuffle=True, random_state=0)
        >>> bool(cross_val_score(geocov.Regressor(crs="EPSG:4326"), X, table["precip"], cv=folds).mean() > 0.5)
        True
    """

    def __init__(
        self,
        method: str | Covariogram = "auto",
        *,
        crs: Any = "local",
        trend: str | None = None,
        value_transform: str | None = None,
        anisotropy: str | tuple[float, float] | None = None,
        nugget: bool = True,
        neighbors: int | None = None,
        outliers: str = "auto",
        quantity: str | None = None,
    ) -> None:
        self.method = method
        self.crs = crs
        self.trend = trend
        self.value_transform = value_transform
        self.anisotropy = anisotropy
        self.nugget = nugget
        self.neighbors = neighbors
        self.outliers = outliers
        self.quantity = quantity

    def fit(self, X: ArrayLike, y: ArrayLike) -> Regressor:
        """Learn a model.

        Args:
            X: Shaped (samples, features): the coordinates, and then the covariates.
            y: The value at each sample.

        Returns:
            This estimator.
        """
        table, values = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=MINIMUM_PLACES)
        settings = self.get_params(deep=False)
        crs, transform = parse_crs(settings.pop("crs") or "local"), settings.pop("value_transform")
        east, north, covariates = self._columns(table)
        if is_degrees(crs) and not could_be_degrees(east, north).all():
            raise GeocovError("The first two columns of X are not longitude and latitude. Reorder them, or change crs.")
        data = Observations(east, north, values.astype(float)[:, None], crs, covariates=covariates)
        with collecting():
            self._fit = fit_observations(data, Options(transform=transform, **settings))
        self.covariogram_, self.notes_ = self._fit.model.terms[-1].covariance.covariogram, self._fit.data.notes
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Krige.

        Args:
            X: With the columns that `fit` was given.
            return_std: Also give the standard deviation of a new measurement.

        Returns:
            The predictions, or these and their standard deviations.
        """
        check_is_fitted(self, "covariogram_")
        east, north, covariates = self._columns(validate_data(self, X, dtype=float, reset=False))
        data = self._fit.data
        predicted = self._fit.posterior.predict(
            data.locate(east, north, data.observations.crs, covariates), data.all_steps
        )
        return tuple(table[:, 0] for table in predicted.moments()) if return_std else predicted.mean[:, 0]

    def _columns(self, table: Array) -> tuple[Array, Array, dict[str, Array]]:
        """A data frame's names are kept, since a covariate called elevation is treated as one."""
        names = getattr(self, "feature_names_in_", [f"x{index}" for index in range(table.shape[1])])
        north = table[:, 1] if table.shape[1] > 1 else np.zeros(len(table))
        return table[:, 0], north, dict(zip(names[2:], table.T[2:], strict=True))
