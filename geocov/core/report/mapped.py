"""What a figure shows, taken from a fit and its map: values, periods, stations, and where the map is guesswork."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from ..auto.fit import Fit
from ..geometry.grid import Grid
from ..geometry.raster import Raster
from ..products.extrapolation import Extrapolation
from ..products.origin import Origin
from ..products.titles import Subject, as_statistic, joined_periods, period_names, variable_subject
from ..support.arrays import Array
from ..support.feedback import note
from .style import can_draw

MOST_PANELS = 12
#: More stations than this would hide the map beneath them, and are more likely cells or soundings.
MANY_STATIONS = 2500
#: All panels together have at most about this many cells, which is finer than print shows.
MOST_CELLS = 600_000
#: A map is guesswork where its error variance is this share of the variance among the stations.
_GUESSWORK = 0.5


@dataclass(frozen=True, eq=False)
class Panel:
    """`values` and `guesswork` are (rows, columns). `stations` are x and y of those that reported."""

    name: str
    values: Array
    guesswork: Array | None = None
    stations: tuple[Array, Array] | None = None


@dataclass(frozen=True, eq=False)
class Mapped:
    """`crs` is the stations'. `heights` are the user's own, to shade. `total` counts the panels that were asked for."""

    grid: Grid
    subject: Subject
    panels: Sequence[Panel]
    crs: CRS | None = None
    heights: Raster | None = None
    total: int = 0
    #: That of all the panels together, if they follow one another.
    period: str = ""


def first_panels(count: int) -> int:
    if count > MOST_PANELS:
        note(f"The figure shows the first {MOST_PANELS} of {count:,} maps. Choose others with --select.")
    return min(count, MOST_PANELS)


def coarsened(grid: Grid, cells: float, across: int = 2000) -> tuple[Grid, tuple[Array, Array]]:
    """About so many of a grid's cells, evenly spread, and their index."""
    shrink = min(np.sqrt(cells / np.prod(grid.shape)), across / max(grid.shape), 1)
    cuts = (np.linspace(0, size, max(round(size * shrink), 1) + 1).round().astype(int) for size in grid.shape)
    rows, columns = ((one[:-1] + one[1:]) // 2 for one in cuts)
    index = rows[:, None], columns[None]
    if shrink == 1:
        return grid, index
    return Grid(
        *((grid.x[columns], grid.y[rows]) if grid.x.ndim == 1 else (grid.x[index], grid.y[index])), grid.crs
    ), index


def of_origin(
    origin: Origin,
    grid: Grid,
    layers: Mapping[str, Array],
    attributes: Mapping[Any, Any],
    bands: Sequence[tuple[int, str]],
) -> Mapped:
    """`layers` are results as (bands, rows, columns). Each of `bands` is a step, and what else tells it apart."""
    fit, data, panels = origin.fit, origin.fit.observations, []
    periods, reach = period_names(fit), Extrapolation(fit).reach
    x, y = grid.centres()
    points = fit.data.frame.to_metric(x.ravel(), y.ravel(), grid.crs)
    derived, subject = origin.derived, variable_subject(origin, can_draw)
    steps = [step for step, _ in bands]
    spreads = _spreads(fit, steps, subject.centre)
    for band, (step, label) in enumerate(bands):
        rows = np.flatnonzero(~np.isnan(fit.values[:, step]))
        own = {statistic: layers[name][band] for statistic, name in origin.names.items() if name in layers}
        guesswork = _is_far(fit.data.stations.points[rows], points, reach).reshape(grid.shape)
        if "std" in own and "prediction" in own and derived is None:
            guesswork |= _error_variance(fit, step, own["prediction"], own["std"]) > _GUESSWORK * spreads[band]
        stations = (data.x[rows], data.y[rows]) if data.footprint is None else None
        panels.append(
            Panel(", ".join(filter(None, [periods[step], label])), own[origin.statistic], guesswork, stations)
        )
    period = joined_periods(periods[steps[0]], periods[steps[-1]]) if (np.diff(steps) == 1).all() else ""
    subject = as_statistic(subject, origin.statistic, attributes)
    return Mapped(grid, subject, panels, data.crs, origin.heights, period=period)


def _is_far(stations: Array, points: Array, reach: float) -> Array:
    far, placed = np.ones(len(points), dtype=bool), np.isfinite(points).all(axis=1)
    if len(stations):
        far[placed] = np.isinf(cKDTree(stations).query(points[placed], distance_upper_bound=reach)[0])
    return far


def _spreads(fit: Fit, steps: Sequence[int], centre: float | None) -> Array:
    """How much there is to know in each step: the mean square of the transformed values about their level."""
    transform, spreads = fit.model.transform, np.zeros(len(steps))
    for index, values in enumerate(fit.values[:, steps].T):
        if len(values := values[~np.isnan(values)]) and np.ptp(values):
            z = transform.forward(values)
            spreads[index] = z.var() if centre is None else np.mean((z - transform.forward(np.array(centre))) ** 2)
            if transform.nonnegative and (dry := values == 0).any():
                # Among mostly dry gauges, it is how much the wet ones caught.
                spreads[index] = max(spreads[index], np.mean((z[~dry] - z[dry][0]) ** 2))
    # A step in which the stations happen to agree is mapped no worse than the others.
    return np.where(spreads > 0, np.maximum(spreads, np.median(spreads)), np.inf)


def _error_variance(fit: Fit, step: int, prediction: Array, std: Array) -> Array:
    """The surface's, without the noise of a measurement. On the transformed scale, a downpour is as sure as drizzle."""
    transform = fit.model.transform
    noise = sum(term.nugget * term.scale(np.array([step])) for term in fit.model.terms)
    with np.errstate(invalid="ignore"):
        return (transform.forward(prediction + std) - transform.forward(prediction)) ** 2 - noise
