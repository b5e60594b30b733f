"""Observations from any source of stations that Python can open."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import pyarrow as pa
import xarray as xr

from ...core.data import names
from ...core.data.observations import Observations
from ...core.reading.gathering import Wanted, open_table
from ...core.reading.options import ReadOptions
from ...core.reading.station_list import station_list_of
from ...core.reading.stations import observations_of, read_observations
from .datasets import open_dataset
from .sources import FORMATS, split_multipoints, with_heights


def read_stations(
    data: Any,
    value: str | None,
    options: ReadOptions,
    covariates: Sequence[str] = (),
    optional_covariates: Sequence[str] = (),
    where: Mapping[str, object] = MappingProxyType({}),
    classes: Collection[str] = (),
) -> Observations:
    """Read from a path, a pattern, a data frame, a list of those, or an xarray object of stations.

    The arguments are those of `Wanted`, but `where` also holds the unwanted cells, under "NAME!".
    """
    wanted = Wanted(value, covariates, optional_covariates, *names.split_selection(where), classes)
    if isinstance(data, xr.Dataset | xr.DataArray):
        table, value, where, series = open_dataset(data, value, options, wanted.where, wanted.others(options))
        wanted = replace(wanted, value=value, where=where)
        return observations_of(table, station_list_of(table, FORMATS), wanted, series)
    table = with_heights(split_multipoints(open_table(data, options, FORMATS, wanted)), [value, *covariates])
    observations = read_observations(table, station_list_of(table, FORMATS), wanted)
    # Arrow would keep the memory of the text, which is several times that of the numbers, for a use that never comes.
    del table
    pa.default_memory_pool().release_unused()
    return observations
