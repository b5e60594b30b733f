"""The jobs in one call each."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Unpack

import xarray as xr

from ..core.data.observations import Observations
from ..core.data.variable import resolve_variable
from ..core.job.dataset.checking import for_one_variable
from ..core.job.option_table import FIT, INTERPOLATE
from ..core.support.arrays import MINIMUM_PLACES
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting, note
from ..io.options import ReadOptions
from .keywords import selection, spelled_out, take, take_covariates
from .model import Model
from .network import health_table
from .overview import Overview, overview
from .recipes import with_recipe
from .sourced_job import SourcedJob
from .sources import read_source
from .tables import filled_records
from .targets import TargetOptions
from .type_hints import Chunks, Data, FitKeywords, InterpolateKeywords, Values


@spelled_out(FIT)
@with_recipe("fit")
def fit(data: Data | None, value: Values | None = None, **keywords: Unpack[FitKeywords]) -> Model:
    """Learn a model, to inspect, save, validate or predict with.

    Returns:
        The fitted model. Its `notes` say what was dropped, merged or assumed.

    Examples:
        >>> model = geocov.fit("sample_rasters/colorado_normals.csv", "precip", method="exponential")
        >>> model.method, model.trend
        ('exponential', 'constant')
    """
    with collecting():
        return Model(_read(data, value, keywords).fit())


@spelled_out(INTERPOLATE)
@with_recipe("interpolate")
def interpolate(
    data: Data | None,
    value: Values | None = None,
    *,
    chunks: Chunks | None = None,
    engine: str = "geocov",
    **keywords: Unpack[InterpolateKeywords],
) -> Any:
    """Fit a model and predict with it.

    Returns:
        A Dataset of `prediction`, `std`, and the 95 % bounds `lower` and `upper`. With `at`, the points' own
            table with those four columns. Several values give `tmin`, `tmin_std` and so on.

    Examples:
        >>> surface = geocov.interpolate("sample_rasters/colorado_normals.csv", "precip", resolution="20km")
        >>> list(surface)
        ['prediction', 'std', 'lower', 'upper']
    """
    with collecting():
        given: dict[str, Any] = dict(keywords)
        where = TargetOptions(**take(given, TargetOptions))
        unfitted = _read(data, value, given)
        plan = unfitted.plan(unfitted.targets(where))
        plan.check(chunks)
        return plan.fitted(unfitted.fit(engine).job).result(chunks)


@spelled_out(FIT)
@with_recipe("fill")
def fill(
    data: Data,
    value: str | None = None,
    *,
    mask: Any = None,
    chunks: Chunks | None = None,
    **keywords: Unpack[FitKeywords],
) -> Any:
    """Fill the gaps in a raster, or in stations' records. What was measured keeps its value, with a `std` of zero.

    Returns:
        For a raster, a Dataset of `prediction`, `std`, `lower` and `upper` on its own grid. For stations, a table
            with a row for each station and step: the value under its own name, `std`, `lower`, `upper` and the
            flag `filled`.

    Examples:
        >>> import rioxarray
        >>> dem = rioxarray.open_rasterio("sample_rasters/colorado_elevation.tif", masked=True)[0, 40:52, 60:72]
        >>> dem[5:8, 5:8] = float("nan")
        >>> int(geocov.fill(dem).prediction.isnull().sum())
        0
    """
    with collecting():
        unfitted = _read(data, value, keywords, to_fill=True)
        if unfitted.raster is None:
            if mask is not None or chunks is not None:
                raise GeocovError("mask= and chunks= apply to rasters, and these data are stations. Leave them out.")
            return filled_records(unfitted.fit().job, unfitted.inputs)
        plan = unfitted.gaps(mask)
        plan.check(chunks)
        filled = plan.fitted(unfitted.fit().job).result(chunks)
    own = data[value] if isinstance(data, xr.Dataset) and value in data else data
    if isinstance(own, xr.DataArray):
        # Dimensions of length one were read as scalars, and the input's order may differ from ours.
        lone = [dim for dim in own.dims if dim not in filled.dims and own.sizes[dim] == 1]
        if set(own.dims) == {*filled["prediction"].dims, *lone}:
            filled = filled.expand_dims(lone).transpose(*own.dims, ...)
    return filled


@spelled_out(FIT)
def check(data: Data, value: str | None = None, **keywords: Unpack[FitKeywords]) -> Overview:
    """Show how an input is understood, and how sound each station is. It takes the keywords of `fit`.

    Returns:
        What was read. Printed, it gives the quantity and unit, the location, the period, the range of the values,
            the first few, and every note. These are also its `summary`, `first` and `notes`, and need no fit.
            Its `stations` is a table with a row for each `station`: `completeness`, `bias`, `suspect_values`,
            `break_time`, `break_size`, `drift`, `map_loss` and more. The model is fitted when that is first used.

    Examples:
        >>> found = geocov.check("sample_rasters/colorado_normals.csv", "precip")
        >>> found.summary["Time"]
        'none: one value for each place'
        >>> most_needed = found.stations.nlargest(3, "map_loss")
    """
    notes: list[str] = []
    value, given = for_one_variable(value, keywords, "check")
    try:
        with collecting(forward=False) as notes:
            read, unfitted = _read_and_cleaned(data, value, given)
    except GeocovError:
        # They often tell the cause.
        for text in notes:
            note(text)
        raise
    variable = resolve_variable(read, given.get("quantity"), given.get("nonnegative"), given.get("limits"))
    used = None if unfitted is None else unfitted.job.data.observations
    return overview(
        read, used, variable, notes, lambda: health_table(unfitted or _read(data, value, given, alone=True))
    )


def _read_and_cleaned(data: Any, value: str | None, given: Mapping[str, Any]) -> tuple[Observations, SourcedJob | None]:
    """The data as read, and their job; None for the file of a station or two, which is worth a look."""
    try:
        unfitted = _read(data, value, given, alone=True)
    except GeocovError as error:
        keywords = dict(given)
        with suppress(GeocovError):
            reading, where = ReadOptions(**take(keywords, ReadOptions)), selection(keywords.get("select"))
            read = read_source(data, value, reading, {}, where).observations
            if len(read) < MINIMUM_PLACES:
                note(f"A map needs at least {MINIMUM_PLACES} places, so give these data together with others.")
                return read, None
        raise error
    used, combining = unfitted.job.data.observations, unfitted.job.combining
    return used if combining is None else combining.data, unfitted


def _read(
    data: Any, value: Values | None, given: Mapping[str, Any], to_fill: bool = False, alone: bool = False
) -> SourcedJob:
    keywords = dict(given)
    if isinstance(keywords.get("model"), Model):
        saved = keywords["model"]._sourced
        covariates = dict(saved.covariates) | take_covariates(keywords)
        keywords = {"terrain": saved.terrain} | keywords | {"model": saved.job, "covariates": covariates}
    return SourcedJob.read(data, value, keywords, to_fill, alone)
