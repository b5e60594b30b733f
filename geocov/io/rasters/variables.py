"""Choosing one variable of a Dataset, and reducing its other dimensions to one of time steps."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...core.data.names import split_selection
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed
from ...core.tables.band_variables import steps_from_labels
from ...core.tables.choosing import DATE_PARTS, TIME_NAMES
from ..options import ReadOptions
from . import axes
from .steps import steps_from_coordinate, time_values
from .values import with_band_scales

# Keys of encodings. PICKS holds what follows "FILE::" and has yet to be looked up.
PICKS, BAND_NAMES, BAND_NUMBERS, TIME_NAME = "geocov_picks", "geocov_band_names", "geocov_bands", "geocov_time"
_RESULT_NAMES = {"prediction", "std", "lower", "upper", "exceedance", "quantile"}


def gridded_names(dataset: xr.Dataset, wanted: str | None = None) -> list[Any]:
    """The data variables that could be maps: numeric, with two dimensions or more, and not part of a coordinate."""
    bounds = {
        place.get(key)
        for variable in dataset.variables.values()
        for place in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
    }
    names = [
        name
        for name, array in dataset.data_vars.items()
        if array.ndim >= 2
        and array.dtype.kind in "biuf"
        and name not in bounds
        and not str(name).endswith(("_bnds", "_bounds"))
    ]
    return [name for name in names if name == wanted or not axes.is_coordinate(name, dataset.variables[name])] or names


def matching(names: list[Any], wanted: str) -> Any:
    """The one of `names` that is `wanted`, in any case; None if there is none."""
    alike = [name for name in names if str(name).casefold() == wanted.casefold()]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def only_variable(names: list[Any], what: str, fix: str) -> Any:
    if not names:
        raise GeocovError(f"{what} has no numeric variable on a grid. Check the file.")
    if len(names) == 1:
        return names[0]
    if "prediction" in names and set(names) <= _RESULT_NAMES:
        return "prediction"
    raise GeocovError(f"{what} has several variables: {listed(names, 20)}. {fix}")


def choose(dataset: xr.Dataset, wanted: str | None, what: str, fix: str) -> tuple[Any, Sequence[str]]:
    """The variable that "FILE::NAME" or else `wanted` names, or the only one; and the picks that are left."""
    picks = dataset.encoding.get(PICKS, ())
    if picks and (name := matching(gridded_names(dataset, picks[0]), picks[0])) is not None:
        return name, picks[1:]
    names = gridded_names(dataset, wanted)
    if (name := matching(names, wanted or "")) is not None:
        return name, picks
    sought = picks[0] if picks else wanted
    if sought and (number := _band_number(sought)):
        names = [name for name in names if number in dataset[name].encoding.get(BAND_NUMBERS, ())] or names
    if picks and len(names) > 1 and not set(names) <= _RESULT_NAMES:
        raise GeocovError(f"{what} has no variable or group {picks[0]!r}. After :: give one of {listed(names, 20)}.")
    return only_variable(names, what, fix), picks


def picked(array: xr.DataArray, grid_dims: tuple[str, str], picks: Sequence[str], what: str) -> xr.DataArray:
    """Each pick names a band, a level or a time."""
    for pick in picks:
        if (band := named_band(array, grid_dims, pick)) is not None:
            array = band
            continue
        choices: list[str] = []
        for dim in (dim for dim in array.dims if dim not in grid_dims):
            steps = steps_from_coordinate(array[dim])
            choices += steps.labels
            if hits := [index for index, label in enumerate(steps.labels) if _is_label(label, pick, steps.kind)]:
                array = array.isel({dim: hits[0] if len(hits) == 1 else hits})
                break
        else:
            known = listed([array.name, *(label for label in band_labels(array, grid_dims) or choices if label)], 20)
            raise GeocovError(f"{what} has no variable, group or layer {pick!r}. After :: give one of {known}.")
    return array


def named_band(array: xr.DataArray, grid_dims: tuple[str, str], value: str) -> xr.DataArray | None:
    """The band that `value` names, by description or as "2" or "band2"; None if there is none."""
    others = [dim for dim in array.dims if dim not in grid_dims]
    if len(others) > 1:
        return None
    own = list(steps_from_coordinate(array[others[0]]).labels) if others else []
    for labels in (band_labels(array, grid_dims), own):
        if (label := matching(labels, value)) is not None:
            return array.isel({dim: labels.index(label) for dim in others}, drop=True)
    counted = range(1, array.sizes["band"] + 1) if others == ["band"] else ()
    numbers = list(array.encoding.get(BAND_NUMBERS, counted))
    if others and len(numbers) == len(own) and (number := _band_number(value)) in numbers:
        return array.isel({others[0]: numbers.index(number)}, drop=True)
    return None


def _band_number(text: str) -> int | None:
    match = re.fullmatch(r"(?:band|b)?[ _]?(\d+)", text, re.IGNORECASE)
    return int(match[1]) if match else None


def band_labels(array: xr.DataArray, grid_dims: tuple[str, str]) -> list[str]:
    others = [dim for dim in array.dims if dim not in grid_dims]
    if len(others) != 1:
        return []
    names = array.encoding.get(BAND_NAMES, ())
    return list(names if len(names) == array.sizes[others[0]] else steps_from_coordinate(array[others[0]]).labels)


def labelled(dataset: xr.Dataset, name: Any) -> xr.DataArray:
    """A variable with the names and dates of its layers as coordinates, wherever its file or library put them."""
    array = with_band_scales(dataset[name])
    for key, texts in dataset.variables.items():
        # WRF and others write their dates as text.
        is_text = texts.ndim == 1 and texts.dims[0] in array.dims and texts.dtype.kind in "SUO"
        if is_text and key not in array.dims and axes.is_time(dataset[key]):
            steps = steps_from_coordinate(dataset[key])
            if steps.kind == "text" and (steps := steps_from_labels(steps.labels)).kind == "datetime":
                array = array.assign_coords({key: (texts.dims, time_values(steps))})
    # rioxarray puts the descriptions of bands in `long_name`.
    names = array.attrs.get("long_name")
    if isinstance(names, tuple | list) and all(names) and len(set(names)) == len(names) == array.sizes.get("band"):
        steps = steps_from_labels(names)
        if steps.kind == "datetime" and "time" not in array.coords:
            array = array.assign_coords(band=time_values(steps)).rename(band="time")
        else:
            array = array.assign_coords(band=list(names))
        array.encoding = {**array.encoding, BAND_NAMES: names, BAND_NUMBERS: range(1, len(names) + 1)}
    if (own := array.encoding.get(TIME_NAME)) in array.dims and "time" not in array.coords:
        array = array.rename({own: "time"})
    return array


def reduce_to_steps(
    array: xr.DataArray, grid_dims: tuple[str, str], options: ReadOptions, where: Mapping[str, Any], what: str
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The array with at most one dimension besides the grid's, and that dimension's coordinate."""
    others = [dim for dim in array.dims if dim not in grid_dims]
    time = time_of(array, others, options, what)
    dated_bands = BAND_NUMBERS in array.encoding and "band" not in array.dims
    where, unwanted = split_selection(where)
    for name in unwanted:
        if time is None or name.lower() not in (str(time.name).lower(), *TIME_NAMES, *DATE_PARTS):
            raise GeocovError(
                f"--select {name}!= leaves out a raster's steps only. Pick one with --select {name}=VALUE."
            )
    for name, wanted in where.items():
        if time is None or name not in (time.name, *time.dims, "time", *(["band"] if dated_bands else [])):
            array = _selected(array, grid_dims, name, wanted, what)
    others = [dim for dim in array.dims if dim not in grid_dims and (time is None or dim not in time.dims)]
    array = array.squeeze([dim for dim in others if array.sizes[dim] == 1])
    others = [dim for dim in others if dim in array.dims]
    if time is None and len(others) == 1 and not axes.is_level(array[others[0]]):
        return array, array[others[0]]
    if others:
        labels = steps_from_coordinate(array[others[0]]).labels
        raise GeocovError(
            f"{what} has {len(labels):,} values of {others[0]!r} ({listed(labels)}). Pick one, as in "
            f"--select {others[0]}={labels[0]}" + (f", or map each with --time '{others[0]}'." if time is None else ".")
        )
    return array, time


def time_of(array: xr.DataArray, others: list[Any], options: ReadOptions, what: str) -> xr.DataArray | None:
    """The coordinate of the steps: the one that --time names, or else a dimension of time among `others`."""
    if options.time is None:
        times = [array[dim] for dim in others if axes.is_time(array[dim])]
        time = next((one for one in times if one.size > 1), times[0] if times else None)
        return None if time is None else _dated(array, time)
    along = [name for name, one in array.coords.items() if one.ndim == 1 and one.dims[0] in others]
    if (name := matching(list(dict.fromkeys([*others, *along])), options.time)) is None:
        raise GeocovError(
            f"--time names {options.time!r}, which {what[0].lower()}{what[1:]} lacks. "
            f"Besides the grid it has {listed(others) or 'no dimension'}."
        )
    return _dated(array, array[name])


def _dated(array: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
    """A bare dimension often has its dates in a coordinate of another name."""
    if time.name in array.coords:
        return time
    beside = [one for one in array.coords.values() if one.dims == time.dims and axes.is_time(one)]
    return min(beside, key=lambda one: one.dtype.kind not in "MO", default=time)


def _selected(array: xr.DataArray, grid_dims: tuple[str, str], name: str, wanted: Any, what: str) -> xr.DataArray:
    choices = [
        key
        for key in dict.fromkeys([*array.dims, *array.coords])
        if array[key].ndim <= 1 and not set(array[key].dims) & set(grid_dims) and key != "spatial_ref"
    ]
    if (key := matching(choices, name)) is None:
        raise GeocovError(
            f"--select names {name!r}, which {what[0].lower()}{what[1:]} lacks. "
            f"Besides the grid it has {listed(choices) or 'no dimension'}."
        )
    coordinate = array[key]
    steps = steps_from_coordinate(xr.DataArray(np.atleast_1d(coordinate.to_numpy()), name=key))
    hits = [index for index, label in enumerate(steps.labels) if _is_label(label, str(wanted), steps.kind)]
    if len(hits) != 1:
        raise GeocovError(f"--select {name}={wanted} must match one of {listed(steps.labels, 20)}.")
    return array.isel(dict.fromkeys(coordinate.dims, hits[0]))


def _is_label(label: str, wanted: str, kind: str) -> bool:
    if kind == "number":
        try:
            return bool(np.isclose(float(label), float(wanted), rtol=1e-6, atol=0))
        except ValueError:
            return False
    return label.startswith(wanted) if kind == "datetime" else label == wanted
