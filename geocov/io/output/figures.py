"""A gridded Dataset as what a figure shows."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core.data.variable import names_difference
from ...core.job.figures import SHOWN
from ...core.products.titles import coverage_name, step_names, subject_of
from ...core.report.figure import Styling, draw_figure, write_figure
from ...core.report.mapped import MOST_CELLS, Mapped, Panel, coarsened, first_panels, of_origin
from ...core.report.style import can_draw
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed, note
from ...core.support.files import PathLike
from ..options import ReadOptions
from ..rasters import is_gridded
from ..rasters.steps import steps_along
from ..rasters.variables import gridded_names
from .blocks import Stack
from .dataset import ORIGIN, REALISATION, step_keys


def write_as_figure(result: Any, path: PathLike) -> None:
    write_figure(path, draw_figure(as_mapped(result), Styling()), result.attrs)


def as_mapped(result: Any, name: str | None = None) -> Mapped:
    """Only the cells and steps that the figure shows are computed or read."""
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else str(result.name)
        result = result.to_dataset(name=name)
    if not isinstance(result, xr.Dataset) or not is_gridded(result, None, ReadOptions()):
        raise GeocovError(f"A figure needs a grid, and this {type(result).__name__} is none. Interpolate without at=.")
    name = _chosen(result, name)
    origin, dimension, steps = result[name].encoding.get(ORIGIN, (None, None, {}))
    if origin is None:
        dimension = next((one for one in ("time", "month", "season", "year") if one in result[name].coords), None)
    names = [name, *(origin.names.get(one) for one in ("prediction", "std") if origin)]
    dataset = result.drop_vars([one for one in gridded_names(result) if one not in names])
    for scalar in (dimension, REALISATION):
        if scalar in dataset.coords and not dataset[scalar].ndim:
            dataset = _with_dimension(dataset, scalar)
    stack = Stack.of(dataset)
    total = int(np.prod(stack.leading_shape))
    bands = [dict(zip(stack.leading, index, strict=True)) for index in np.ndindex(*stack.leading_shape)][
        : first_panels(total)
    ]
    if not bands:
        raise GeocovError("The result has no steps, so there is nothing to draw. Check the selection.")
    grid, (rows, columns) = coarsened(stack.layout.grid, MOST_CELLS / len(bands))
    cells = dict(zip(stack.layout.dims, (rows.ravel(), columns.ravel()), strict=True))
    arrays = {one: stack.dataset[one].isel(cells) for one in stack.names}
    layers = {one: np.array([array.isel(band) for band in bands], dtype=float) for one, array in arrays.items()}
    dataset, attributes = stack.dataset, stack.dataset[name].attrs
    labels = {one: _labels(dataset, one) for one in stack.leading if one != "band" or total > 1}

    def label(band: dict[Any, int], without: Any = None) -> str:
        return ", ".join(own[band[one]] for one, own in labels.items() if one != without)

    keys = step_keys(dataset[dimension]) if dimension in stack.leading else [None]
    own = [steps.get(keys[band.get(dimension, 0)]) for band in bands]
    if origin is not None and None not in own:
        described = [(step, label(band, dimension)) for step, band in zip(own, bands, strict=True)]
        return replace(of_origin(origin, grid, layers, attributes, described), total=total)
    note("This grid does not come straight from a model, so the figure has no stations and marks no uncertain parts.")
    panels = [
        Panel(label(band) or coverage_name(attributes), one) for band, one in zip(bands, layers[name], strict=True)
    ]
    subject = subject_of(
        name, attributes, None, names_difference(f"{name} {attributes.get('long_name', '')}"), can_draw
    )
    if name.rpartition("_")[2] in ("std", "exceedance"):
        subject = replace(subject, quantity="uncertainty", centre=None)
        subject = replace(subject, quantity="probability", units="%") if name.endswith("exceedance") else subject
    return Mapped(grid, subject, panels, total=total)


def _chosen(dataset: xr.Dataset, name: str | None) -> str:
    names = [str(one) for one in gridded_names(dataset)]
    if name is None:
        main = [one for one in names if one.rpartition("_")[2] not in ("std", "lower", "upper")] or names
        name = next((one for one in SHOWN if one in names), main[0] if len(main) == 1 else None)
    if name is None or name not in names:
        raise GeocovError(
            f"Say which variable to draw, as in figure(result, {names[0]!r}). There are {listed(names, 20)}."
        )
    return name


def _labels(dataset: xr.Dataset, dimension: Any) -> list[str]:
    if dimension == REALISATION:
        return [f"realisation {number}" for number in dataset[dimension].to_numpy()]
    return step_names(steps_along(dataset, dataset[dimension]))


def _with_dimension(dataset: xr.Dataset, scalar: Any) -> xr.Dataset:
    """Gives a selected step its dimension back, and its bounds too."""
    places = dataset[scalar].attrs, dataset[scalar].encoding
    links = {place.get(key) for place in places for key in ("bounds", "climatology")}
    return dataset.reset_coords([link for link in links if link in dataset.coords]).expand_dims(scalar)
