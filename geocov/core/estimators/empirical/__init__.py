"""Lag estimators: diagnostics of dependence against distance. They are not valid models and are never kriged."""

from .estimate import LagEstimate
from .options import LAG_ESTIMATORS, LagOptions
from .run import gridded_lags, scattered_lags

__all__ = ["LAG_ESTIMATORS", "LagEstimate", "LagOptions", "gridded_lags", "scattered_lags"]
