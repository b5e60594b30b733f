"""Types for editors and type checkers: the kinds of thing that the public functions take, and their keywords."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..core.gp.covariograms.base import Covariogram

if TYPE_CHECKING:
    from .model import Model

Path: TypeAlias = str | PathLike[str]
Raster: TypeAlias = Path | xr.DataArray | xr.Dataset
Table: TypeAlias = Path | pd.DataFrame
Data: TypeAlias = Table | Raster | Sequence[Table | Raster]
Values: TypeAlias = str | Sequence[str]
Covariates: TypeAlias = str | Sequence[str] | Mapping[str, Raster | None]
Chunks: TypeAlias = int | str | Sequence[int] | Mapping[str, int | str]

# From here on, docs/generate.py writes this file from the table of options.


class _Selecting(TypedDict, total=False):
    select: Mapping[str, Any] | str | Sequence[str] | None
    stamp: str | Sequence[str] | Mapping[str, str] | None


class _Reading(TypedDict, total=False):
    x: str | None
    y: str | None
    crs: Any
    time: str | None
    date_order: str | None
    station: str | None
    layer: str | None
    encoding: str | None
    decimal: str | None
    nodata: float | str | Sequence[float | str] | None
    units: str | Sequence[str] | Mapping[str, str] | None


class _Placing(TypedDict, total=False):
    resolution: str | float | None
    bounds: Sequence[float] | None
    out_crs: Any
    like: Raster | None
    at: Table | xr.Dataset | xr.DataArray | ArrayLike | None
    mask: Any
    crop: bool | None
    max_distance: str | float | None
    statistics: str | Sequence[str] | None


class _Observing(_Selecting, _Reading, total=False):
    station_list: Table | None
    error: str | Sequence[str] | Mapping[str, str] | None
    aggregate: str | None
    per: str | None
    complete: float | None
    missing_is_zero: bool | None
    normals: str | None
    day_start: str | None
    year_start: int | str | None
    cumulative: bool | None


class ReuseKeywords(_Selecting, total=False):
    terrain: Raster | None
    covariates: Covariates | None
    covariate: Covariates | None
    exact: bool | None
    neighbors: int | None
    named: bool | None


class FitKeywords(_Observing, ReuseKeywords, total=False):
    anomaly: str | None
    reference: Raster | Table | tuple[int, int] | None
    quantity: str | Sequence[str] | Mapping[str, str] | None
    method: str | Covariogram | None
    trend: str | None
    transform: str | Sequence[str] | Mapping[str, str] | None
    outliers: str | None
    limits: tuple[float | None, float | None] | None
    categorical: str | Sequence[str] | None
    anisotropy: str | tuple[float, float] | None
    nugget: bool | None
    nonnegative: bool | None
    local_variance: bool | None
    interaction: bool | None
    tuning: Mapping[str, Any] | None
    model: Model | Path | None
    wind_direction: str | None
    match_totals: str | None


class InterpolateKeywords(_Placing, FitKeywords, total=False):
    pass


class PredictKeywords(_Placing, ReuseKeywords, _Reading, total=False):
    pass


class EmpiricalKeywords(_Observing, total=False):
    estimator: str | None
    lags: int | Sequence[float] | None
    max_lag: float | None
    kind: str | None
    binning: str | None
    direction: float | None
    tolerance: float | None
    bandwidth: float | None
    known_mean: float | None
    max_pairs: int | None
    taper: float | None
    smoothing: float | None
    smoothing_kernel: str | None
    truncate_from: float | None
    truncate_to: float | None
    correction: str | None
    shrink_map: str | None
    shrink_step: float | None
    kernel: str | None
    kernel_range: float | None
