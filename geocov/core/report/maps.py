"""Maps of the prediction, its uncertainty and the validation errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..geometry.crs import is_degrees, unit_size
from ..qc import Suspect
from ..support.arrays import Array
from .evidence import MANY_STATIONS, Evidence
from .preview import Preview
from .style import GREY, LITERAL, RED, drawable, label, plain_numbers, with_units

_MOST_DOTS = 20_000
MOST_MARKS, _MOST_NAMES = 20, 6
_MARKS: dict[bool, dict[str, Any]] = {
    True: {"marker": "X", "s": 70, "c": RED, "edgecolors": "white", "linewidths": 0.7},
    False: {"s": 150, "facecolors": "none", "edgecolors": RED, "linewidths": 1.6},
}
_KIND_COLOURS = ("#ffffff", "#f0b566", "#b07cc6", "#58a6d6", "#66707a")
#: How many times narrower and lower than its longer side a map may be: a title and ticks need width.
_THINNEST = np.array([1.15, 6])


def draw_prediction(evidence: Evidence, axes: Axes) -> None:
    data, preview = evidence.fit.observations, evidence.preview
    rows = _reporting(evidence)
    measured = data.values[rows, preview.step]
    shown = preview.layers.get("prediction", measured)
    if len(measured) and np.nanmax(shown) - np.nanmin(shown) < 0.01 * np.ptp(measured):
        # A flat map has no range of its own in which to show the stations.
        shown = measured
    norm, extend = _colour_range(shown)
    if preview.layers:
        colours = _draw_layer(axes, preview, preview.layers["prediction"], "viridis", norm)
    if shows_stations(evidence):
        colours = _draw_dots(axes, *preview.place(data, rows), measured, "viridis", norm)
    _mark_suspects(evidence, axes, preview, suspects_on_map(evidence))
    title = "Prediction" if preview.layers else "Measurements"
    _finish(
        axes, preview, _dated(title, evidence), colours, with_units(drawable(data.name, "value"), data.units), extend
    )


def draw_uncertainty(evidence: Evidence, axes: Axes) -> None:
    data, preview = evidence.fit.observations, evidence.preview
    std = preview.layers["std"]
    # The zeros of cells that were kept would use up the colours that the gaps need.
    std = np.where(std > 0, std, np.nan) if preview.fills_gaps and (std > 0).any() else std
    # An uncertainty that hardly varies should look even.
    norm, extend = _colour_range(std, floor=0, least_share=0.2)
    colours = _draw_layer(axes, preview, std, "YlOrBr", norm)
    if shows_stations(evidence):
        _draw_places(evidence, axes)
    _finish(
        axes, preview, _dated("Uncertainty", evidence), colours, with_units("Standard deviation", data.units), extend
    )


def draw_exceedance(evidence: Evidence, axes: Axes) -> None:
    preview = evidence.preview
    colours = _draw_layer(axes, preview, preview.layers["exceedance"], "PuBu", Normalize(0, 1))
    _finish(axes, preview, f"Chance of exceeding {preview.threshold:g}", colours, "Probability", "neither")


def draw_extrapolation(evidence: Evidence, axes: Axes) -> None:
    preview = evidence.preview
    kinds = sorted(preview.extrapolated, key=lambda kind: -preview.extrapolated[kind].sum())
    # The rarer kinds are drawn over the commoner, and share the last colour if there are too many.
    numbers = np.where(np.isfinite(preview.layers["std"]), 0.0, np.nan)
    for number, kind in enumerate(kinds, start=1):
        numbers[preview.extrapolated[kind]] = min(number, len(_KIND_COLOURS) - 1)
    names = [drawable(kind, "a covariate out of range") for kind in kinds]
    names = names if len(names) < len(_KIND_COLOURS) else [*names[: len(_KIND_COLOURS) - 2], "other covariates"]
    _draw_layer(axes, preview, numbers, ListedColormap(_KIND_COLOURS), Normalize(-0.5, len(_KIND_COLOURS) - 0.5))
    if shows_stations(evidence):
        _draw_places(evidence, axes)
    _frame(axes, preview, "Where the map is extrapolated")
    patches = [Patch(color=colour) for colour in _KIND_COLOURS[1 : len(names) + 1]]
    legend = axes.legend(patches, names, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False)
    for text in legend.get_texts():
        text.set(fontsize=9, **LITERAL)


def draw_errors(evidence: Evidence, axes: Axes) -> None:
    data, residuals = evidence.validation.observations, evidence.residuals
    rows = thinned(np.flatnonzero(~np.isnan(residuals).all(axis=1)), _MOST_DOTS)
    preview = evidence.preview.of_stations(evidence.fit.observations)
    errors = np.nanmean(residuals[rows], axis=1)
    limit = float(np.quantile(np.abs(errors), 0.98)) or 1.0
    norm = Normalize(-limit, limit)
    colours = _draw_dots(axes, *preview.place(data, rows), errors, "RdBu_r", norm)
    worst = np.array([row for row, _ in evidence.surprises[:MOST_MARKS]], dtype=int)
    axes.scatter(*preview.place(data, worst), 130, facecolors="none", edgecolors="black", linewidths=1.1)
    _mark_suspects(evidence, axes, preview, evidence.fit.screening.suspects)
    quantity = "Measured − predicted" + (", mean" if residuals.shape[1] > 1 else "")
    _finish(axes, preview, "Where the errors are", colours, with_units(quantity, data.units), _extension(errors, norm))


def suspects_on_map(evidence: Evidence) -> list[Suspect]:
    step = evidence.preview.step
    return [suspect for suspect in evidence.fit.screening.suspects if suspect.first <= step <= suspect.last]


def _mark_suspects(evidence: Evidence, axes: Axes, preview: Preview, suspects: Sequence[Suspect]) -> None:
    """A cross where a value was dropped and a ring where one was kept, with names if they are few."""
    data, suspects = evidence.fit.observations, suspects[:MOST_MARKS]
    for dropped, style in _MARKS.items():
        if rows := [suspect.row for suspect in suspects if suspect.dropped == dropped]:
            axes.scatter(*preview.place(data, np.array(rows)), **style)
    rows = list(dict.fromkeys(suspect.row for suspect in suspects))
    if data.labels is not None and 0 < len(rows) <= _MOST_NAMES:
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        middle = (np.nanmin(preview.x) + np.nanmax(preview.x)) / 2
        for row, x, y in zip(rows, *preview.place(data, np.array(rows)), strict=True):
            offset, side = ((9, -3), "left") if x < middle else ((-9, -3), "right")
            text = axes.annotate(drawable(data.label(row)), (x, y), offset, textcoords="offset points", **LITERAL)
            text.set(fontsize=8, bbox=box, horizontalalignment=side, in_layout=False)


def _reporting(evidence: Evidence) -> Array:
    return thinned(np.flatnonzero(~np.isnan(evidence.fit.values[:, evidence.preview.step])), _MOST_DOTS)


def _draw_places(evidence: Evidence, axes: Axes) -> None:
    rows = _reporting(evidence)
    places = evidence.preview.place(evidence.fit.observations, rows)
    axes.scatter(*places, _dot_area(len(rows)) / 4, color="#222222", linewidths=0)


def shows_stations(evidence: Evidence) -> bool:
    preview = evidence.preview
    return not preview.layers or not (preview.fills_gaps or len(evidence.fit.observations) > MANY_STATIONS)


def thinned(indices: Array, most: int) -> Array:
    """A fixed random choice, as every n-th cell of a raster would draw stripes."""
    return indices if len(indices) <= most else np.random.default_rng(0).choice(indices, most, replace=False)


def _dated(title: str, evidence: Evidence) -> str:
    return f"{title}, {drawable(evidence.step_name)}" if drawable(evidence.step_name) else title


def _colour_range(values: Array, floor: float = -np.inf, least_share: float = 0) -> tuple[Normalize, str]:
    """Limits that a few extreme cells do not set, and that do not turn rounding error into a pattern."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    for share in (0.002, 0):
        low, high = np.quantile(values, [share, 1 - share])
        if high - low > 1e-9 * max(abs(low), abs(high)):
            break
    else:
        margin = 0.1 * abs(high) or 1.0
        low, high = max(low - margin, floor), high + margin
    norm = Normalize(min(low, high - least_share * abs(high)), high)
    return norm, _extension(values, norm)


def _extension(values: Array, norm: Normalize) -> str:
    return ("neither", "min", "max", "both")[int((values < norm.vmin).any()) + 2 * int((values > norm.vmax).any())]


def _dot_area(count: int) -> float:
    return float(np.clip(700 / np.sqrt(max(count, 1)) - 14, 3, 45))


def _draw_dots(axes: Axes, x: Array, y: Array, values: Array, colours: str, norm: Normalize) -> ScalarMappable:
    outline = 0.4 if len(x) <= MANY_STATIONS else 0
    return axes.scatter(x, y, _dot_area(len(x)), values, cmap=colours, norm=norm, edgecolors="#333", linewidths=outline)


def _draw_layer(
    axes: Axes, preview: Preview, values: Array, colours: str | Colormap, norm: Normalize
) -> ScalarMappable:
    if preview.corners is None:
        return axes.scatter(preview.x, preview.y, 8, values, marker="s", cmap=colours, norm=norm, linewidths=0)
    return axes.pcolormesh(*preview.corners, values, cmap=colours, norm=norm, shading="flat", rasterized=True)


def _frame(axes: Axes, preview: Preview, title: str) -> bool:
    """Limits, aspect and labels. Returns whether the map is wide."""
    x, y = preview.corners or (preview.x, preview.y)
    middle = np.array([np.nanmin(x) + np.nanmax(x), np.nanmin(y) + np.nanmax(y)]) / 2
    half = np.array([np.nanmax(x), np.nanmax(y)]) - middle
    degrees = is_degrees(preview.crs)
    aspect = 1 / max(np.cos(np.radians(middle[1])), 0.1) if degrees and half[0] < 90 else 1.0
    drawn = half * [1, aspect] * (1.02 if preview.corners else 1.06)
    half = np.maximum(drawn, (drawn.max() or 1.0) / _THINNEST) / [1, aspect]
    axes.set(xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1]))
    axes.set_aspect(aspect)
    axes.set_facecolor("#eef0f2")
    axes.grid(False)
    _label_coordinates(axes, preview, title, float(half.max()))
    return bool(half[0] > 1.7 * half[1] * aspect)


def _finish(axes: Axes, preview: Preview, title: str, colours: ScalarMappable, quantity: str, extend: str) -> None:
    wide = _frame(axes, preview, title)
    axes.set_anchor("S" if wide else "E")
    bar = axes.figure.colorbar(
        colours,
        ax=axes,
        location="bottom" if wide else "right",
        shrink=0.8,
        aspect=28 if wide else 20,
        pad=0.03,
        extend=extend,
        format=plain_numbers(),
        ticks=MaxNLocator(6, steps=[1, 2, 5, 10]),
    )
    bar.set_label(quantity, **LITERAL)
    bar.ax.tick_params(labelsize=9)
    bar.outline.set_edgecolor(GREY)


def _label_coordinates(axes: Axes, preview: Preview, title: str, half: float) -> None:
    if is_degrees(preview.crs):
        label(axes, title, "Longitude (°)", "Latitude (°)")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _tick(x - 360 if x > 180 else x)))
    elif preview.crs is None:
        label(axes, title, "x", "y")
    elif unit_size(preview.crs) == 1 and half > 1000:
        label(axes, title, "Easting (km)", "Northing (km)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda metres, _: _tick(metres / 1000)))
    else:
        unit = preview.crs.axis_info[0].unit_name
        label(axes, title, with_units("Easting", unit), with_units("Northing", unit))


def _tick(number: float) -> str:
    return f"{round(number, 8) + 0:.10g}".replace("-", "−")
