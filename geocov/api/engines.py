"""Kriging through PyKrige, as a check on geocov's own solver."""

from typing import Any

import numpy as np

from ..core.gp.covariograms.table import CovarianceTable
from ..core.gp.solvers.groups import Data
from ..core.gp.solvers.kriger import GLOBAL_UP_TO, Engine
from ..core.support.arrays import Array, slices
from ..core.support.errors import GeocovError
from ..core.support.feedback import checkpoint

_PAIRS_PER_CALL = 10_000_000


def find_engine(name: str, places: int, neighbors: int | None) -> Engine | None:
    if name == "geocov":
        return None
    if name != "pykrige":
        raise GeocovError(f"{name!r} is not an engine. Choose geocov or pykrige.")
    if places > GLOBAL_UP_TO or neighbors is not None:
        raise GeocovError(
            f"The pykrige engine solves one global system, of at most {GLOBAL_UP_TO:,} places and with no "
            "--neighbors. Use the default engine."
        )
    return PyKrigeSolver


class PyKrigeSolver:
    """Ordinary kriging, or universal kriging with the trend's other terms as specified drift."""

    def __init__(self, table: CovarianceTable, data: Data) -> None:
        covariogram = table.covariogram
        if table.addend is not None:
            raise GeocovError("PyKrige has no covariance over covariates. Fit with --no-interaction to use it.")
        if covariogram.variance == 0 and not data.noise.any():
            raise GeocovError("PyKrige cannot krige values that their trend explains exactly. Use the default engine.")
        self._covariogram, self._points, self._values = covariogram, data.points, data.values
        self._drift_terms = data.estimable_terms()[1:]
        self._drift = list(data.design[:, self._drift_terms].T)
        # PyKrige's matrix holds the places, then the drift, then the constant.
        self._diagonal = np.r_[covariogram.variance + data.noise, -data.prior[self._drift_terms], -data.prior[0]]
        self._is_plain = not data.prior.any() and bool((data.noise == covariogram.nugget).all())

    def predict(self, targets: Array, design: Array, columns: Array, variance: bool = True) -> tuple[Array, Array]:
        means, variances = np.empty((len(targets), len(columns))), np.empty(len(targets))
        for position, column in enumerate(columns):
            kriging = self._kriging(self._values[:, column])
            for block in slices(len(targets), _PAIRS_PER_CALL // len(self._points)):
                checkpoint()
                drift = {"specified_drift_arrays": list(design[block][:, self._drift_terms].T)} if self._drift else {}
                means[block, position], variances[block] = kriging.execute("points", *targets[block].T, **drift)
        offset = -self._covariogram.nugget if self._is_plain else self._covariogram.variance
        return means, np.maximum(variances + offset, 0)

    def _kriging(self, values: Array) -> Any:
        import pykrige

        name = ("UniversalKriging" if self._drift else "OrdinaryKriging") + ("3D" * (self._points.shape[1] == 3))
        drift = {"drift_terms": ["specified"], "specified_drift": self._drift} if self._drift else {}
        kriging = getattr(pykrige, name)(*self._points.T, values, **self._covariogram.to_pykrige(), **drift)
        if not self._is_plain:
            self._set_diagonal(kriging)
        return kriging

    def _set_diagonal(self, kriging: Any) -> None:
        """PyKrige has no argument for a value's own noise or for a prior. Both lie on the diagonal of its matrix."""
        build = kriging._get_kriging_matrix

        def with_diagonal(*sizes: int) -> Array:
            matrix = build(*sizes)
            np.fill_diagonal(matrix, self._diagonal)
            return matrix

        kriging._get_kriging_matrix = with_diagonal
        # Under a prior the weights need not sum to one, so a variogram cannot stand in for the covariance.
        kriging.variogram_function = lambda _, distances: -self._covariogram.covariance(distances)
