"""The report's maps: the prediction as a figure shows it, its uncertainty and the validation errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from ..products.classes import Classes, classify
from ..products.titles import Subject, fit_subject
from ..qc import Suspect
from ..support.arrays import Array
from ..support.narrowing import required
from .basemap import STATIONS, Basemap, View, is_over_land
from .evidence import Evidence
from .figure import classes_of, draw_hatching, hatched_pixels, view_of
from .legend import colouring, draw_legend
from .mapped import MANY_STATIONS, of_origin
from .style import INK, RED, can_draw, drawable, literal

_MOST_DOTS = 20_000
MOST_MARKS, _MOST_NAMES = 20, 6
_MARKS: dict[bool, dict[str, Any]] = {
    True: {"marker": "X", "s": 70, "c": RED, "edgecolors": "white", "linewidths": 0.7},
    False: {"s": 150, "facecolors": "none", "edgecolors": RED, "linewidths": 1.6},
}
_KIND_COLOURS = ("#ffffff", "#f0b566", "#b07cc6", "#58a6d6", "#66707a")
#: How many times narrower and lower than its longer side a map may be: a title and ticks need width.
_THINNEST = (1.15, 3.0)
_PIXELS = 480


def draw_prediction(evidence: Evidence, axes: Axes) -> None:
    data, preview, subject = evidence.fit.observations, evidence.preview, fit_subject(evidence.fit, can_draw)
    basemap, rows = _basemap(evidence), _reporting(evidence)
    measured = data.values[rows, preview.step]
    classes = classify(measured, subject.quantity, subject.centre)
    if preview.grid is not None and preview.origin is not None:
        layers = {name: layer[None] for name, layer in preview.layers.items()}
        (panel,) = of_origin(preview.origin, preview.grid, layers, {}, [(preview.step, "")]).panels
        image = _resampled(evidence, basemap, panel.values, nearest=subject.quantity == "direction")
        hatched = hatched_pixels(basemap, preview.grid, panel.guesswork, image)
        # A flat map has no range of its own in which to show the stations.
        if not len(measured) or np.nanmax(panel.values) - np.nanmin(panel.values) >= 0.01 * np.ptp(measured):
            classes = classes_of(basemap, [image], [hatched], subject)
        basemap.image(axes, image, **colouring(classes))
        draw_hatching(axes, basemap, hatched)
    _finish(
        axes, basemap, _dated(subject.name if preview.layers else "Measurements", evidence), classes, subject.legend
    )
    if shows_stations(evidence):
        _draw_dots(axes, *_places(evidence, basemap, rows), measured, classes)
    _mark_suspects(evidence, axes, basemap, suspects_on_map(evidence))


def draw_uncertainty(evidence: Evidence, axes: Axes) -> None:
    preview, std = evidence.preview, evidence.preview.layers["std"]
    # The zeros of cells that were kept would use up the colours that the gaps need.
    std = np.where(std > 0, std, np.nan) if preview.fills_gaps and (std > 0).any() else std
    subject = Subject("Standard deviation", fit_subject(evidence.fit, can_draw).units, "uncertainty")
    _draw_layer(evidence, axes, std, subject, _dated("Uncertainty", evidence))


def draw_exceedance(evidence: Evidence, axes: Axes) -> None:
    preview = evidence.preview
    subject = Subject("Probability", "%", "probability")
    _draw_layer(
        evidence, axes, 100 * preview.layers["exceedance"], subject, f"Chance of exceeding {preview.threshold:g}"
    )


def draw_extrapolation(evidence: Evidence, axes: Axes) -> None:
    preview, basemap = evidence.preview, _basemap(evidence)
    kinds = sorted(preview.extrapolated, key=lambda kind: -preview.extrapolated[kind].sum())
    # The rarer kinds are drawn over the commoner, and share the last colour if there are too many.
    numbers = np.where(np.isfinite(preview.layers["std"]), 0.0, np.nan)
    for number, kind in enumerate(kinds, start=1):
        numbers[preview.extrapolated[kind]] = min(number, len(_KIND_COLOURS) - 1)
    names = [drawable(kind, "a covariate out of range") for kind in kinds]
    names = names if len(names) < len(_KIND_COLOURS) else [*names[: len(_KIND_COLOURS) - 2], "other covariates"]
    colouring: dict[str, Any] = {
        "cmap": ListedColormap(_KIND_COLOURS),
        "norm": Normalize(-0.5, len(_KIND_COLOURS) - 0.5),
    }
    basemap.image(axes, _resampled(evidence, basemap, numbers, nearest=True), **colouring)
    _frame(axes, basemap, "Where the map is extrapolated")
    _draw_places(evidence, axes, basemap)
    patches = [Patch(color=colour) for colour in _KIND_COLOURS[1 : len(names) + 1]]
    # In one column, which is never wider than the plot.
    legend = axes.legend(patches, names, loc="upper center", bbox_to_anchor=(0.5, -0.08), frameon=False, fontsize=8.5)
    for text in legend.get_texts():
        text.set(**literal(text.get_text()))


def draw_errors(evidence: Evidence, axes: Axes) -> None:
    data, residuals = evidence.validation.observations, evidence.residuals
    rows = thinned(np.flatnonzero(~np.isnan(residuals).all(axis=1)), _MOST_DOTS)
    basemap, errors = _basemap(evidence, of_stations=True), np.nanmean(residuals[rows], axis=1)
    limit = float(np.quantile(np.abs(errors), 0.98)) or 1.0
    classes = classify(errors, "other", 0.0, reliable=np.array([-limit, limit]))
    name = "Measured − predicted" + (", mean" if residuals.shape[1] > 1 else "")
    _finish(
        axes,
        basemap,
        "Where the errors are",
        classes,
        Subject(name, fit_subject(evidence.fit, can_draw).units, "").legend,
    )
    _draw_dots(axes, *basemap.view.place(data.x[rows], data.y[rows], data.crs), errors, classes)
    worst = np.array([row for row, _ in evidence.surprises[:MOST_MARKS]], dtype=int)
    places = basemap.view.place(data.x[worst], data.y[worst], data.crs)
    axes.scatter(*places, 130, facecolors="none", edgecolors="black", linewidths=1.1, zorder=STATIONS)
    _mark_suspects(evidence, axes, basemap, evidence.fit.screening.suspects)


def suspects_on_map(evidence: Evidence) -> list[Suspect]:
    step = evidence.preview.step
    return [suspect for suspect in evidence.fit.screening.suspects if suspect.first <= step <= suspect.last]


def shows_stations(evidence: Evidence) -> bool:
    preview = evidence.preview
    return not preview.layers or not (preview.fills_gaps or len(evidence.fit.observations) > MANY_STATIONS)


def thinned(indices: Array, most: int) -> Array:
    """A fixed random choice, as every n-th cell of a raster would draw stripes."""
    return indices if len(indices) <= most else np.random.default_rng(0).choice(indices, most, replace=False)


def _basemap(evidence: Evidence, of_stations: bool = False) -> Basemap:
    """That of the preview, or one that holds every station. The report's maps share its relief and coast."""
    data, preview = evidence.fit.observations, evidence.preview
    of_stations |= preview.grid is None
    if of_stations not in evidence.basemaps:
        rows = thinned(np.arange(len(data)), _MOST_DOTS)
        x, y = data.x[rows], data.y[rows]
        if of_stations or preview.grid is None:
            view = View.around(data.x, data.y, data.crs, 0.06, _THINNEST)
        else:
            view = view_of(preview.grid, np.isfinite(preview.layers["prediction"]), _THINNEST)
        hides_sea = data.footprint is None and is_over_land(x, y, data.crs)
        heights = None if preview.origin is None else preview.origin.heights
        evidence.basemaps[of_stations] = Basemap(view, _PIXELS, hides_sea, heights, None, view.place(x, y, data.crs))
    return evidence.basemaps[of_stations]


def _resampled(evidence: Evidence, basemap: Basemap, layer: Array, nearest: bool = False) -> Array:
    return basemap.view.resample(required(evidence.preview.grid), [layer], _PIXELS, nearest)[0]


def _places(evidence: Evidence, basemap: Basemap, rows: Array) -> tuple[Array, Array]:
    data = evidence.fit.observations
    return basemap.view.place(data.x[rows], data.y[rows], data.crs)


def _draw_layer(evidence: Evidence, axes: Axes, layer: Array, subject: Subject, title: str) -> None:
    basemap = _basemap(evidence)
    image = _resampled(evidence, basemap, layer)
    classes = classify(basemap.visible(image), subject.quantity)
    basemap.image(axes, image, **colouring(classes))
    _finish(axes, basemap, title, classes, subject.legend)
    _draw_places(evidence, axes, basemap)


def _mark_suspects(evidence: Evidence, axes: Axes, basemap: Basemap, suspects: Sequence[Suspect]) -> None:
    """A cross where a value was dropped and a ring where one was kept, with names if they are few."""
    data, suspects = evidence.fit.observations, suspects[:MOST_MARKS]
    for dropped, style in _MARKS.items():
        if rows := [suspect.row for suspect in suspects if suspect.dropped == dropped]:
            axes.scatter(*_places(evidence, basemap, np.array(rows)), zorder=STATIONS, **style)
    rows = list(dict.fromkeys(suspect.row for suspect in suspects))
    if data.labels is not None and 0 < len(rows) <= _MOST_NAMES:
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        middle = (basemap.view.bounds[0] + basemap.view.bounds[2]) / 2
        for row, x, y in zip(rows, *_places(evidence, basemap, np.array(rows)), strict=True):
            (offset, side), name = ((9, -3), "left") if x < middle else ((-9, -3), "right"), drawable(data.label(row))
            text = axes.annotate(name, (x, y), offset, textcoords="offset points", **literal(name))
            text.set(fontsize=8, bbox=box, horizontalalignment=side, in_layout=False, zorder=STATIONS + 2)


def _reporting(evidence: Evidence) -> Array:
    return thinned(np.flatnonzero(~np.isnan(evidence.fit.values[:, evidence.preview.step])), _MOST_DOTS)


def _draw_places(evidence: Evidence, axes: Axes, basemap: Basemap) -> None:
    if shows_stations(evidence):
        rows = _reporting(evidence)
        style = {"edgecolors": "white", "linewidths": 0.3, "zorder": STATIONS}
        axes.scatter(*_places(evidence, basemap, rows), _dot_area(len(rows)) / 3, INK, **style)  # type: ignore[arg-type]


def _dated(title: str, evidence: Evidence) -> str:
    """On two lines if one would be wider than the plot."""
    title, period = drawable(title), drawable(evidence.step_name)
    return (",\n" if len(title + period) > 34 else ", ").join(filter(None, [title, period]))


def _dot_area(count: int) -> float:
    return float(np.clip(600 / np.sqrt(max(count, 1)) - 14, 3, 45))


def _draw_dots(axes: Axes, x: Array, y: Array, values: Array, classes: Classes) -> None:
    style = {"edgecolors": "#333", "linewidths": 0.4 if len(x) <= MANY_STATIONS else 0, "zorder": STATIONS}
    axes.scatter(x, y, _dot_area(len(x)), values, **style, **colouring(classes))  # type: ignore[arg-type]


def _frame(axes: Axes, basemap: Basemap, title: str) -> None:
    basemap.draw(axes)
    axes.set_title(title, loc="left", fontsize=11, **literal(title, "bold"))


def _finish(axes: Axes, basemap: Basemap, title: str, classes: Classes, legend: str) -> None:
    """The legend's box is part of the map's, so the layout keeps room for both."""
    _frame(axes, basemap, title)
    ratio = basemap.view.height_over_width
    legend = legend if len(legend) <= 40 else legend[:26] + "…" + legend[-12:]
    if ratio < 0.6:
        room, orientation = 45 / (max(map(len, classes.labels)) + 1), "horizontal"
        box = (0.05, -0.13 / ratio, 0.9, 0.04 / ratio)
    else:
        room, orientation, box = 14, "vertical", (1.04, 0.0, 0.05, 1.0)
    draw_legend(classes, axes.figure, legend, room, cax=axes.inset_axes(box), orientation=orientation)
