"""The keywords of the public functions, with types and meanings. `import geocov` loads this, so it stays light."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from ..core.gp.covariograms.base import Covariogram
    from .aliases import Covariates, Path, Raster, Table
    from .model import Model


class Arguments:
    """The parameters that several functions name in their own signatures.

    Attributes:
        data: Stations or a raster: a path, DataFrame, GeoDataFrame, Dataset or DataArray. A list, a folder, a
            glob or a ZIP of tables is read as one. "FILE::NAME" picks a variable, group or layer, here and
            wherever else a raster or polygons are named.
        value: The column, variable or band to use. Not needed if there is only one.
        chunks: Makes a gridded result lazy, with Dask: a side in cells, "auto", or sizes by dimension.
        engine: "pykrige" solves through PyKrige, as a check.
        mask: Polygons outside which a raster's gaps stay empty.
    """


class Reading(TypedDict, total=False):
    """What an input does not say itself.

    Attributes:
        x: The column of longitudes or eastings. By default it is found by its name.
        y: The column of latitudes or northings.
        crs: The input's CRS: anything that pyproj takes, or "local" for a plane in unknown units.
        time: The column or dimension of time, or "none". By default it is found by its name.
        nodata: The numbers or texts that mark missing values.
        layer: The layer of a GIS file, the sheet of a workbook, or the group of a NetCDF file.
        units: The units of the values, for labels and tags.
        station: The column that names the stations, or "DATA_COLUMN=LIST_COLUMN" with `station_list`.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2020.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1252".
    """

    x: str | None
    y: str | None
    crs: Any
    time: str | None
    nodata: float | str | Sequence[float | str] | None
    layer: str | None
    units: str | None
    station: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None


class Combining(TypedDict, total=False):
    """From a download to one value for each station and step.

    Attributes:
        station_list: A table or layer with the stations' coordinates and covariates, joined on the station id.
        error: The column with each measurement's own standard error.
        aggregate: Combine each station's steps before the fit, by their "sum", "mean", "min" or "max".
        per: The period to combine over: "hour", "day", "month", "season", "year", or "all" (the default).
        complete: The least share of a period that a station must have reported. By default 0.8.
        missing_is_zero: Take blank cells and absent rows as 0, as in files that list only wet days.
        normals: Average each month, season or year over these years, such as "1991-2020", or "all".
    """

    station_list: Table | None
    error: str | None
    aggregate: str | None
    per: str | None
    complete: float | None
    missing_is_zero: bool | None
    normals: str | None


class Selecting(TypedDict, total=False):
    """Which rows and steps.

    Attributes:
        select: Such as `{"year": [1990, 1991]}` or "year=1990". It keeps those rows of the input or, if it names
            the time, produces those steps while the model learns from all. Dates also take a start such as
            "2020-07", a range "A..B", `month` and `season`.
    """

    select: Mapping[str, Any] | str | Sequence[str] | None


class Solving(Selecting, total=False):
    """What a fitted model takes anew.

    Attributes:
        covariates: What the trend follows: names of columns, or a dictionary of name to raster. A raster with
            several times changes with the step. A fitted model needs the rasters wherever it predicts.
        covariate: The same as `covariates`, spelled like the flag.
        terrain: An elevation raster. The trend follows height, and whatever else of the terrain helps.
        exact: Return each measurement itself at its own station, with a `std` of zero.
        neighbors: Krige locally, with this many neighbours around each tile. By default large data are.
    """

    covariates: Covariates | None
    covariate: Covariates | None
    terrain: Raster | None
    exact: bool | None
    neighbors: int | None


class Modelling(TypedDict, total=False):
    """What shapes a model.

    Attributes:
        method: An estimator's name, or a covariogram to use as it is. The default, "auto", also takes from the
            data whichever of the choices below is not given.
        trend: "auto", "constant", "linear", "quadratic", or "anova" for station and time effects.
        transform: "auto", "none", "sqrt", "log" or "boxcox".
        anisotropy: "auto", "none", or (azimuth, ratio) with the azimuth in degrees clockwise from north.
        categorical: The covariates that hold classes, such as land cover, and not amounts.
        outliers: What becomes of suspect values, which never steer the fit. "auto" drops them from the map on
            overwhelming evidence, "keep" never, and "drop" always.
        limits: Physical bounds that no result passes, such as (0, 100). None leaves a side open.
        nugget: Whether measurements are noisy. By default they are.
        nonnegative: Whether values cannot fall below zero. By default their name, units and zeros decide.
        local_variance: Whether the leave-one-out errors nearby scale the uncertainty.
        interaction: Whether the covariates' effects may bend, and vary by region.
        tuning: Keywords of the estimator, such as `{"m": 20}` for the sieve.
        model: A model or its file, to apply to these data in place of a new fit.
    """

    method: str | Covariogram | None
    trend: str | None
    transform: str | None
    anisotropy: str | tuple[float, float] | None
    categorical: str | Sequence[str] | None
    outliers: str | None
    limits: tuple[float | None, float | None] | None
    nugget: bool | None
    nonnegative: bool | None
    local_variance: bool | None
    interaction: bool | None
    tuning: Mapping[str, Any] | None
    model: Model | Path | None


class Placing(TypedDict, total=False):
    """Where to predict.

    Attributes:
        resolution: The size of a cell: "2km", "0.05deg", or a number in the output CRS's units. By default the
            grid is the first covariate raster's, or else about 300 cells across.
        bounds: The grid's west, south, east and north edges, in the output CRS. By default it covers the data
            and the mask.
        out_crs: The grid's CRS. By default the data's.
        like: A raster whose grid to use.
        at: Points to predict at, in place of a grid: a table, a layer or an (n, 2) array.
        mask: Polygons outside which the result is empty: a file, a GeoDataFrame or shapes.
        crop: Shrink the grid to the mask.
        max_distance: Leave the result empty further than this from any station that reports: "50km", or metres.
    """

    resolution: str | float | None
    bounds: Sequence[float] | None
    out_crs: Any
    like: Raster | None
    at: Table | xr.Dataset | xr.DataArray | ArrayLike | None
    mask: Any
    crop: bool | None
    max_distance: str | float | None


class Lags(TypedDict, total=False):
    """How to estimate an empirical variogram. Distances are in metres.

    Attributes:
        estimator: "matheron" (the default), "cressie-hawkins", "qn", "pn", "classical", "hall" and others.
        kind: Convert the result to a "variogram", "covariance" or "correlation".
        lags: The number of lags, by default 15, or their edges.
        max_lag: The largest distance. By default a third of the extent.
        binning: "equal" widths (the default), or "krajewski-duffy" rings.
        direction: Use the pairs along this azimuth, in degrees clockwise from north.
        tolerance: The angle either side of `direction`. By default 22.5 degrees.
        bandwidth: How far a pair may stray from the direction's axis.
        known_mean: Subtract this mean, not the estimated one.
        max_pairs: About how many of a lag's pairs the robust estimators use. By default 500,000.
        taper: The share of each side of a raster that the taper covers. By default 0.2.
        smoothing: The bandwidth of the hall and kernel estimators.
        smoothing_kernel: The kernel of the hall estimators. By default "gaussian".
        truncate_from: Where "hall-truncated" starts to fall.
        truncate_to: Where it reaches zero.
        correction: "linear-shrinking", "nonlinear-shrinking" or "kernel".
        shrink_map: The map of nonlinear shrinking, "tanh" (the default) or "arctan".
        shrink_step: Its step. By default 0.05.
        kernel: The kernel of the kernel correction. By default "gaussian".
        kernel_range: Its range. By default the last lag.
    """

    estimator: str | None
    kind: str | None
    lags: int | Sequence[float] | None
    max_lag: float | None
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


class FitKeywords(Solving, Modelling, Combining, Reading, total=False):
    pass


class InterpolateKeywords(Placing, FitKeywords, total=False):
    pass


class PredictKeywords(Placing, Solving, Reading, total=False):
    pass


class EmpiricalKeywords(Lags, Selecting, Combining, Reading, total=False):
    pass
