"""Several rasters on one grid, with a file for each period, as one stack that is read when indexed."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from xarray.backends import BackendArray
from xarray.core import indexing

from ...core.data.steps import Steps
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import checkpoint, listed
from ...core.tables.band_times import numbers_in_names, steps_in_names
from ..options import ReadOptions
from . import axes, variables
from .attributes import describing
from .gdal import FROM_BANDS
from .steps import steps_along, time_variables
from .values import read_values, storage_of


@dataclass(frozen=True, eq=False)
class _Part:
    """One file's share. `array` has its `time` dimension first, if it has one. `steps` are those that it states."""

    path: Path
    dataset: xr.Dataset
    array: xr.DataArray
    time: Any
    steps: Steps | None

    @property
    def layer_sizes(self) -> dict[Any, int]:
        return {dim: size for dim, size in self.array.sizes.items() if dim != self.time}


def join_series(datasets: Mapping[Path, xr.Dataset], options: ReadOptions, wanted: str | None) -> xr.Dataset:
    """One variable, from all the files that have it."""
    name, own_names = _variable(datasets, wanted)
    parts = [_part(path, datasets[path], own, options) for path, own in own_names.items()]
    first = parts[0]
    if len(parts) == 1:
        return first.dataset
    for part in parts[1:]:
        _require_alike(first, part)
    steps, layers = _in_time_order(parts)
    attributes, encoding = dict(first.array.attrs), dict(first.array.encoding)
    if not (alike := len({storage_of(part.array) for part in parts}) == 1):
        # Each file is packed in its own way, so each is unpacked as it is read.
        placing = {key: text for key, text in (encoding | attributes).items() if key in ("grid_mapping", "coordinates")}
        attributes, encoding = describing(attributes), placing
    for key in (variables.BAND_NAMES, variables.BAND_NUMBERS, variables.TIME_NAME):
        encoding.pop(key, None)
    values = _Layers([part.array.rename(name) for part in parts], layers, first.layer_sizes, None if alike else options)
    joined = xr.Variable((steps.name, *first.layer_sizes), indexing.LazilyIndexedArray(values), attributes, encoding)
    frame = first.dataset.drop_vars(variables.gridded_names(first.dataset))
    if first.time in frame.dims:
        frame = frame.isel({first.time: 0}, drop=True)
    dated = [key for key, one in frame.variables.items() if one.dtype.kind in "MmO" and key not in joined.dims]
    frame = frame.drop_vars([*dated, steps.name], errors="ignore")
    dataset = frame.assign({name: joined}).assign_coords(time_variables(steps))
    dataset.encoding = dict(first.dataset.encoding)
    return dataset


def _variable(datasets: Mapping[Path, xr.Dataset], wanted: str | None) -> tuple[Any, dict[Path, Any]]:
    """The series' name, and its name in each file that has it."""
    held = {path: variables.gridded_names(dataset, wanted) for path, dataset in datasets.items()}
    names = list(dict.fromkeys(itertools.chain(*held.values())))
    if len(names) > 1 and all(dataset.encoding.get(FROM_BANDS) for dataset in datasets.values()):
        # Such a raster is named after its file or its date, so the names differ although the variable is the same.
        same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*map(str, names), strict=False))
        shared = re.sub(r"[\W\d_]*$", "", "".join(letters[0] for letters in same))
        return wanted or shared or "value", {path: own[0] for path, own in held.items()}
    picks = next(iter(datasets.values())).encoding.get(variables.PICKS)
    name = (picks and variables.matching(names, picks[0])) or variables.matching(names, wanted or "")
    name = name or variables.only_variable(names, "The series of rasters", "Name one, as in FILES::NAME.")
    return name, {path: name for path, own in held.items() if name in own}


def _part(path: Path, dataset: xr.Dataset, name: Any, options: ReadOptions) -> _Part:
    array = variables.labelled(dataset, name)
    named = options.time in array.coords or options.time in array.dims
    time = variables.time_of(array, list(array.dims), options if named else ReadOptions(), f"The raster {path.name}")
    if time is not None:
        steps = steps_along(dataset, time) if time.name in array.coords else None
        return _Part(path, dataset, array.transpose(*time.dims, ...), time.dims[0], steps)
    dates = [one for one in array.coords.values() if one.ndim == 0 and one.dtype.kind in "MO" and axes.is_time(one)]
    dates.sort(key=lambda one: one.name != "valid_time")
    array = array.squeeze("band", drop=True) if array.sizes.get("band") == 1 else array
    return _Part(path, dataset, array, None, steps_along(dataset, dates[0]) if dates else None)


def _require_alike(first: _Part, other: _Part) -> None:
    names = f"{first.path.name} and {other.path.name}"
    units = [part.array.attrs.get("units") for part in (first, other)]
    if units[0] != units[1] and all(units):
        raise GeocovError(f"{names} have different units, {units[0]} and {units[1]}. Give files of one variable.")
    if list(first.layer_sizes.items()) != list(other.layer_sizes.items()) or not _same_place(first, other):
        raise GeocovError(
            f"{names} are on different grids, so they are not steps of one series. If they are tiles of one map, "
            "join them with gdalbuildvrt first."
        )


def _same_place(first: _Part, other: _Part) -> bool:
    for key, one in first.dataset.variables.items():
        theirs = other.dataset.variables.get(key)
        if "crs_wkt" in one.attrs and theirs is not None:
            texts = one.attrs["crs_wkt"], theirs.attrs.get("crs_wkt")
            if texts[1] and texts[0] != texts[1] and not CRS(texts[0]).equals(texts[1], ignore_axis_order=True):
                return False
        elif one.ndim and (key in first.layer_sizes or axes.is_coordinate(key, one)):
            if theirs is None or theirs.dims != one.dims:
                return False
            # Of 2-D coordinates one row is enough to tell.
            row = (0,) * (one.ndim - 1)
            ours, others = one[row].to_numpy(), theirs[row].to_numpy()
            if ours.dtype.kind != "f":
                continue
            slack = 0.01 * np.nanmax(np.abs(np.diff(ours)), initial=0)
            if not np.allclose(ours, others, rtol=2e-7, atol=slack, equal_nan=True):
                return False
    return True


def _in_time_order(parts: list[_Part]) -> tuple[Steps, list[tuple[int, int | None]]]:
    """The steps of all the files, and for each the file and the position in it."""
    layers: list[tuple[int, int | None]] = [
        (number, position)
        for number, part in enumerate(parts)
        for position in ([None] if part.time is None else range(len(part.array)))
    ]
    steps = _stated_steps(parts)
    if len(layers) == len(parts) and (steps is None or len(set(steps.labels)) < len(layers) or steps.kind == "text"):
        steps = _named_steps(parts) or steps
    if steps is None:
        raise GeocovError(
            f"The rasters {listed([part.path.name for part in parts], 4)} state no times, and their names differ by "
            'neither a date nor a number. Give one file, or a pattern for one variable, such as "rain_*.tif".'
        )
    keys: list[Any] = [float(label) for label in steps.labels] if steps.kind == "number" else list(steps.labels)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    for before, after in itertools.pairwise(order):
        if keys[before] == keys[after]:
            raise GeocovError(
                f"{parts[layers[before][0]].path.name} and {parts[layers[after][0]].path.name} both hold the step "
                f"{steps.labels[before]}. Give each step once."
            )
    return steps.take(order), [layers[index] for index in order]


def _stated_steps(parts: list[_Part]) -> Steps | None:
    stated = [part.steps for part in parts if part.steps is not None]
    if len(stated) < len(parts) or len({(one.kind, one.calendar, one.attributes.get("units")) for one in stated}) > 1:
        return None
    labels = [label for one in stated for label in one.labels]
    if stated[0].kind == "datetime" and any("T" in label for label in labels):
        labels = [label if "T" in label else f"{label}T00:00:00" for label in labels]
    bounds = tuple(pair for one in stated for pair in one.bounds)
    return replace(stated[0], labels=tuple(labels), bounds=bounds if len(bounds) == len(labels) else ())


def _named_steps(parts: list[_Part]) -> Steps | None:
    stems = [part.path.stem for part in parts]
    # Archives are often laid out as 2020/01/31/rain.tif.
    for names in (stems, [str(part.array.name) for part in parts], [part.path.as_posix() for part in parts]):
        if dated := steps_in_names(names):
            return dated
    if numbers := numbers_in_names(stems):
        return Steps("year" if all(len(number) == 4 for number in numbers) else "step", tuple(numbers), "number")
    return None


class _Layers(BackendArray):
    """With `options`, each file's numbers are unpacked as they are read."""

    def __init__(
        self,
        arrays: list[xr.DataArray],
        layers: list[tuple[int, int | None]],
        sizes: dict[Any, int],
        options: ReadOptions | None,
    ) -> None:
        self.arrays, self.layers, self.options = arrays, layers, options
        self.shape, self.dtype = (len(layers), *sizes.values()), np.dtype(float) if options else arrays[0].dtype

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> Array:
        chosen, pieces = np.arange(len(self.layers))[key[0]], []
        wanted = [self.layers[index] for index in np.atleast_1d(chosen)]
        for number, run in itertools.groupby(wanted, key=lambda layer: layer[0]):
            checkpoint()
            positions = [position for _, position in run]
            array = self.arrays[number][key[1:] if positions[0] is None else (positions, *key[1:])]
            values = array.to_numpy() if self.options is None else read_values(array, self.options, "The raster")
            pieces += [values] * len(positions) if positions[0] is None else list(values)
        return np.stack(pieces) if chosen.ndim else pieces[0]
