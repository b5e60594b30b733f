"""Ordinary kriging on plain arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import collecting, counted, note
from ..covariograms.base import Covariogram
from ..covariograms.table import CovarianceTable
from .kriger import GLOBAL_UP_TO, Kriger, check_neighbors


def krige(
    covariogram: Covariogram, points: ArrayLike, values: ArrayLike, targets: ArrayLike, neighbors: int | None = None
) -> tuple[Array, Array]:
    """Ordinary kriging on plain arrays, with a given covariogram.

    Args:
        covariogram: The covariance of the surface, and its nugget of noise.
        points: (n, d) coordinates, in the units of the covariogram's distances.
        values: (n,) or (n, replicates), NaN where missing.
        targets: (k, d) coordinates at which to predict.
        neighbors: Krige locally, from at least this many points around each target. By default kriging is global
            up to 2,500 points.

    Returns:
        Predictions and their variances, nugget included. Each is (k,) or (k, replicates).

    Examples:
        >>> model = geocov.Parametric("exponential", variance=1.0, scale=10.0)
        >>> prediction, variance = geocov.krige(model, [[0, 0], [10, 0]], [1.0, 3.0], [[5, 0]])
        >>> prediction.round(2), variance.round(2)
        (array([2.]), array([0.47]))
    """
    known, wanted = _coordinates(points, "points"), _coordinates(targets, "targets")
    table = np.asarray(values, dtype=float)
    if table.ndim not in (1, 2) or len(table) != len(known) or known.shape[1] != wanted.shape[1]:
        raise GeocovError(
            "points must be (n, d), values (n,) or (n, replicates) and targets (k, d), "
            f"but they are {known.shape}, {table.shape} and {wanted.shape}."
        )
    if np.isinf(table).any() or np.isnan(table).all():
        raise GeocovError("values must hold at least one number and no infinity. Mark missing values with NaN.")
    check_neighbors(neighbors, len(known))
    columns = table.reshape(len(table), -1)
    with collecting():
        if missing := int(np.isnan(columns).sum()):
            note(f"Left out {counted(missing, 'missing value')}.")
        if neighbors is None and len(known) > GLOBAL_UP_TO:
            note(f"With more than {GLOBAL_UP_TO:,} points, kriging is local.")
        kriger = Kriger(
            CovarianceTable.for_points(covariogram, known), known, np.ones((len(known), 1)), columns, neighbors
        )
        means, variances = kriger.predict(wanted, np.ones((len(wanted), 1)), np.arange(columns.shape[1]))
    shape = (len(wanted), *table.shape[1:])
    return means.reshape(shape), variances.reshape(shape) + covariogram.nugget


def _coordinates(given: ArrayLike, name: str) -> Array:
    array = np.asarray(given, dtype=float)
    if array.ndim not in (1, 2) or not np.isfinite(array).all():
        raise GeocovError(f"{name} must be a (count, dimensions) array of finite numbers. Remove rows with NaN.")
    return array[:, None] if array.ndim == 1 else array
