"""Opening NetCDF, HDF5 and Zarr, and finding the group that holds the data."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from ...core.support.errors import GeocovError
from ...core.support.feedback import listed
from ...core.support.truncation import check_classic_netcdf
from ..netcdf_paths import path_to_read
from . import axes
from .variables import PICKS, gridded_names, matching


def open_group(path: Path, engine: str, picks: Sequence[str], wanted: str | None) -> xr.Dataset:
    """The group that `picks` start with, or that has the variable `wanted`, or else the only one with data.

    The picks that are left go into the encoding.
    """
    if path.is_file():
        check_classic_netcdf(path)
    source = path_to_read(path) if path.is_file() else path
    dataset = _decoded(xr.open_dataset, source, engine)
    sought = picks[0] if picks else wanted
    if not (matching(list(dataset.variables), sought) if sought else gridded_names(dataset)):
        dataset.close()
        groups = {name.strip("/"): group for name, group in _decoded(xr.open_groups, source, engine).items()}
        chosen, picks = _choose(groups, picks, wanted, path)
        dataset = _with_coordinates(groups, chosen)
        dataset.set_close(lambda: _close(groups))
    dataset.encoding[PICKS] = tuple(picks)
    return dataset


def _decoded(opener: Callable[..., Any], path: Path, engine: str) -> Any:
    # Without decode_timedelta=False, a count of frost "days" would come back as a duration.
    keywords: dict[str, Any] = {"engine": engine, "decode_timedelta": False, "cache": False}
    with warnings.catch_warnings():
        # These say which date type, fill value or store index xarray chose; none of it changes what is read.
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            return opener(path, **keywords)
        except (ValueError, OverflowError, KeyError):
            try:
                return opener(path, decode_times=False, **keywords)
            except (ValueError, KeyError) as error:
                raise OSError(str(error)) from None


def _close(groups: dict[str, xr.Dataset]) -> None:
    for group in groups.values():
        group.close()


def _choose(
    groups: dict[str, xr.Dataset], picks: Sequence[str], wanted: str | None, path: Path
) -> tuple[str, Sequence[str]]:
    if picks:
        parent, _, variable = picks[0].strip("/").rpartition("/")
        if (name := matching(list(groups), picks[0].strip("/"))) is not None:
            return name, picks[1:]
        if "/" in picks[0] and (name := matching(list(groups), parent)) is not None:
            return name, [variable, *picks[1:]]
    sought = picks[0] if picks else wanted
    found = [name for name, group in groups.items() if sought and matching(list(group.data_vars), sought)]
    found = found or [name for name, group in groups.items() if gridded_names(group)]
    found = found or [name for name, group in groups.items() if any(one.ndim for one in group.variables.values())]
    depths = [len(name and name.split("/")) for name in found]
    shallowest = [name for name, depth in zip(found, depths, strict=True) if depth == min(depths)]
    if len(shallowest) > 1:
        raise GeocovError(
            f"{path.name} has several groups: {listed(shallowest, 20)}. Name one, as in {path.name}::{shallowest[0]}."
        )
    return next(iter(shallowest), ""), picks


def _with_coordinates(groups: dict[str, xr.Dataset], chosen: str) -> xr.Dataset:
    """The group with what it inherits from those above it, and with longitudes and latitudes that lie beside it."""
    dataset = groups[chosen].copy()
    above = [name for name in groups if name != chosen and (not name or chosen.startswith(f"{name}/"))]
    for name in [*sorted(above, key=len, reverse=True), *(name for name in groups if name not in above)]:
        placed = sum(axes.is_coordinate(*item) for item in dataset.variables.items()) >= 2
        for key, variable in groups[name].variables.items():
            inherited = name in above and (variable.ndim == 0 or key in groups[name].coords)
            fits = all(dataset.sizes.get(dim) == size for dim, size in variable.sizes.items())
            if (
                fits
                and key not in dataset.variables
                and (inherited or (not placed and axes.is_coordinate(key, variable)))
            ):
                dataset = dataset.assign_coords({key: variable}) if variable.ndim else dataset.assign({key: variable})
        if name in above:
            dataset.attrs = {**groups[name].attrs, **dataset.attrs}
    return dataset
