"""A map to publish: one or several panels on one scale, with a title, a legend and a key. Lengths are in inches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from pyproj import CRS
from scipy.ndimage import gaussian_filter

from ..geometry.grid import Grid
from ..products.classes import Classes, Levels, classify, parse_levels
from ..products.titles import Subject
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, counted, note
from ..support.files import PathLike, replacing
from ..support.recording import current_record
from .basemap import HATCH, STATIONS, Basemap, Borders, View, is_over_land
from .legend import colouring, draw_legend
from .mapped import MANY_STATIONS, Mapped, Panel
from .style import GREY, INK, can_draw, literal, new_figure

DOTS_PER_INCH = 200
#: The most room for the maps, which suits a page of A4 or US Letter.
_WIDTH, _HEIGHT = 6.6, 7.4
_LEAST_PAGE_WIDTH, _MARGIN, _TICKS, _GAP = 4.4, 0.18, 0.5, 0.12
#: How many times narrower, and lower, than its longer side a map may be. The rest shows its surroundings.
_THINNEST = (2.8, 3.5)
_LEAST_HATCHED = 0.005
_TITLE, _SUBTITLE, _PANEL_TITLE, _KEY = 13.0, 9.5, 9.0, 8.0


@dataclass(frozen=True)
class Styling:
    """What the user may choose."""

    title: str | None = None
    levels: Levels | None = None
    borders: Borders | None = None

    @classmethod
    def of(cls, crs: CRS | None, title: Any, levels: Any, borders: Borders | None) -> "Styling":
        """Checked, for a map in `crs`."""
        if borders is not None and (borders.crs is None) != (crs is None):
            raise GeocovError(
                "Either the map or the --borders are in local coordinates, but not both. Give the CRS with --crs."
            )
        return cls(None if title is None else str(title), parse_levels(levels), borders)


def write_figure(path: PathLike, figure: Figure, tags: Mapping[str, str] | None = None) -> None:
    """`tags` say how the map was made."""
    kind = Path(path).suffix.lower()[1:]
    description = "\n".join(f"{name}: {text}" for name, text in (tags or {}).items())
    description = description.encode(errors="replace").decode()
    metadata = {"Title": figure.get_label(), "Subject" if kind == "pdf" else "Description": description}
    if recipe := current_record().recipe:
        metadata["Keywords" if kind == "pdf" else "Source"] = recipe
    with replacing(path) as (draft,):
        figure.savefig(draft, format=kind, dpi=DOTS_PER_INCH, metadata=metadata)


def draw_figure(mapped: Mapped, styling: Styling, figure: Figure | None = None) -> Figure:
    """A given figure is sized to hold the maps."""
    if mapped.subject.quantity == "probability":
        mapped = replace(mapped, panels=[replace(one, values=100 * one.values) for one in mapped.panels])
    panels, subject = mapped.panels, mapped.subject
    has_values = np.any([np.isfinite(one.values) for one in panels], axis=0)
    if not has_values.any():
        raise GeocovError("The map has no values, so there is nothing to draw. Check --mask, --bounds and --select.")
    view = view_of(mapped.grid, has_values, _THINNEST)
    columns, size = _arrangement(len(panels), view.height_over_width)
    basemap = basemap_of(mapped, view, round(max(size) * DOTS_PER_INCH), styling.borders)
    if styling.borders is not None and not basemap.shows_borders:
        note("None of the --borders crosses the map. Check their CRS.")
    layers = [one.values for one in panels]
    images = view.resample(mapped.grid, layers, basemap.pixels, nearest=subject.quantity == "direction")
    hatched = [
        hatched_pixels(basemap, mapped.grid, one.guesswork, image) for one, image in zip(panels, images, strict=True)
    ]
    classes = classes_of(basemap, images, hatched, subject, styling.levels)

    figure = new_figure() if figure is None else figure
    figure.set(layout_engine="none", facecolor="white")
    page = _Page(figure, columns, len(panels), size, classes)
    key = _key(mapped, any(one.any() for one in hatched))
    maps = page.lay_out(*_headings(mapped, styling.title), footer=0.25 * bool(key) + 0.16 * bool(basemap.credit))
    for index, (axes, panel, image) in enumerate(zip(maps, panels, images, strict=True)):
        checkpoint()
        basemap.image(axes, image, **colouring(classes))
        draw_hatching(axes, basemap, hatched[index])
        _draw_stations(axes, view, mapped, panel, math.prod(size))
        basemap.draw(axes, index % columns == 0, index + columns >= len(panels), scale_bar=index == len(panels) - 1)
        if len(panels) > 1:
            page.name_panel(axes, panel.name if can_draw(panel.name) else str(index + 1))
        if np.isnan(panel.values).all():
            axes.text(0.5, 0.5, "No data", ha="center", color=GREY, transform=axes.transAxes, zorder=STATIONS)
    page.add_legend(subject.legend)
    page.add_key(key, basemap.credit)
    return figure


def view_of(grid: Grid, has_values: Array, thinnest: tuple[float, float]) -> View:
    """The cells that have values: to their edges if they fill a rectangle, and otherwise with a margin."""
    x, y = (axis[has_values] for axis in grid.centres())
    rows, columns = (np.flatnonzero(has_values.any(axis=axis)) for axis in (1, 0))
    box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    edges = grid.cut(box).footprint()
    if edges is None or edges[2] - edges[0] > 2 * np.ptp(x) + 1e-9:
        return View.around(x, y, grid.crs, 0.06, thinnest)
    west, south, east, north = edges
    margin = 0 if has_values[box].mean() > 0.98 else 0.04
    return View.around(np.linspace(west, east, 90), np.linspace(south, north, 90), grid.crs, margin, thinnest)


def basemap_of(mapped: Mapped, view: View, pixels: int, borders: Borders | None = None) -> Basemap:
    stations = [one.stations for one in mapped.panels if one.stations is not None]
    x, y = np.concatenate(stations, axis=1) if stations else np.zeros((2, 0))
    occupied = view.place(x, y, mapped.crs) if stations else (x, y)
    return Basemap(view, pixels, is_over_land(x, y, mapped.crs), mapped.heights, borders, occupied)


def hatched_pixels(basemap: Basemap, grid: Grid, guesswork: Array | None, image: Array) -> Array:
    """Without specks of a few cells, which would look like dirt."""
    if guesswork is not None and guesswork.any():
        smooth = gaussian_filter(guesswork * 1.0, max(grid.shape) / 120, mode="nearest")
        covered = (basemap.view.resample(grid, [smooth], basemap.pixels)[0] > 0.5) & np.isfinite(image)
        if np.nansum(basemap.visible(covered)) > _LEAST_HATCHED * np.isfinite(basemap.visible(image)).sum():
            return covered
    return np.zeros(image.shape, dtype=bool)


def draw_hatching(axes: Axes, basemap: Basemap, covered: Array) -> None:
    """A white veil with grey lines."""
    if covered.any():
        stripe = np.subtract.outer(np.arange(len(covered)), np.arange(covered.shape[1])) % 14
        inks = np.array([(255, 255, 255, 0), (255, 255, 255, 135), (95, 105, 115, 170)], dtype=np.uint8)
        basemap.image(axes, inks[covered * (1 + (stripe < 2))], HATCH, interpolation="bilinear")


def classes_of(
    basemap: Basemap, images: Sequence[Array], hatched: Sequence[Array], subject: Subject, levels: Levels | None = None
) -> Classes:
    """Guesswork does not set the scale, unless there is little else."""
    shown = np.array([basemap.visible(image) for image in images])
    reliable = shown[np.array([basemap.visible(covered) for covered in hatched]) == 0]
    enough = np.isfinite(reliable).sum() > 0.05 * np.isfinite(shown).sum()
    return classify(shown, subject.quantity, subject.centre, levels, reliable if enough else None)


def _draw_stations(axes: Axes, view: View, mapped: Mapped, panel: Panel, area: float) -> None:
    if panel.stations is not None and 0 < (count := len(panel.stations[0])) <= MANY_STATIONS:
        size = float(np.clip(9 * (30 * area / count) ** 0.6 / 2, 1.5, 13))
        places = view.place(*panel.stations, mapped.crs)
        axes.scatter(*places, size, INK, edgecolors="white", linewidths=0.14 * size**0.5, zorder=STATIONS)


def _headings(mapped: Mapped, title: str | None) -> tuple[str, str]:
    names, subject = [one.name for one in mapped.panels], mapped.subject
    period = names[0] if len(names) == 1 else mapped.period
    own = ", ".join(filter(None, [subject.name, *filter(can_draw, [period])]))
    if title is not None and not can_draw(title):
        note(
            f"No installed font has all the characters of the title, so it is {own!r}. Install one, such as Noto Sans."
        )
        title = None
    cut = f"The first {len(names)} of {mapped.total:,} maps" if mapped.total > len(names) else ""
    return own if title is None else title, ". ".join(filter(None, [subject.remark, cut]))


def _key(mapped: Mapped, hatched: bool) -> dict[str, Any]:
    key: dict[str, Any] = {}
    counts = [len(one.stations[0]) for one in mapped.panels if one.stations is not None]
    if counts and 0 < max(counts) <= MANY_STATIONS:
        text = counted(counts[0], "station") if len(set(counts)) == 1 else "Stations that reported"
        key[text] = Line2D([], [], linestyle="", marker="o", markersize=4, color=INK, markeredgecolor="white")
    if hatched:
        key["Too uncertain to rely on"] = Patch(facecolor="white", edgecolor=GREY, hatch="/////", linewidth=0.5)
    return key


def _arrangement(count: int, ratio: float) -> tuple[int, tuple[float, float]]:
    """The number of columns that makes the panels largest, with few empty places, and their width and height."""

    def width(columns: int) -> float:
        rows = -(-count // columns)
        return min((_WIDTH - _GAP * (columns - 1)) / columns, (_HEIGHT / rows - 0.3 * (count > 1)) / ratio)

    columns = max(range(1, count + 1), key=lambda one: width(one) * (1 - 0.07 * (-count % one)) * (1 + 0.03 * one))
    side = min(width(columns), 5.8 if count == 1 and ratio > 0.6 else _WIDTH)
    return columns, (side, side * ratio)


class _Page:
    """Places everything by its measured size, so that nothing is cut off and no space is left over."""

    def __init__(self, figure: Figure, columns: int, count: int, size: tuple[float, float], classes: Classes) -> None:
        self.figure, self.columns, self.count, self.size, self.classes = figure, columns, count, size, classes
        self._renderer = RendererAgg(1, 1, 72)
        self.maps_width = columns * size[0] + (columns - 1) * _GAP
        self.is_beside = count == 1 and size[1] > 0.6 * size[0]
        self.widest_level = max(self._length(label, 8.5) for label in classes.labels)
        right = 0.62 + self.widest_level if self.is_beside else 0.12
        self.width = max(2 * _MARGIN + _TICKS + self.maps_width + right, _LEAST_PAGE_WIDTH)
        self.left = (self.width - self.maps_width - right + _TICKS) / 2
        self.height = self.maps_bottom = self.maps_height = 0.0

    def lay_out(self, title: str, subtitle: str, footer: float) -> list[Axes]:
        room, rows = self.width - self.left - _MARGIN, -(-self.count // self.columns)
        headings = [
            (self._wrapped(text, size, weight, room), size, weight, colour)
            for text, size, weight, colour in ((title, _TITLE, "bold", INK), (subtitle, _SUBTITLE, "normal", GREY))
            if text.strip()
        ]
        heights = [(text.count("\n") + 1) * size * 1.25 / 72 + 0.03 for text, size, _, _ in headings]
        pitch = self.size[1] + 0.3 * (self.count > 1)
        self.maps_bottom = _MARGIN + 0.25 + footer + 0.68 * (not self.is_beside)
        self.maps_height = rows * pitch
        self.height = self.maps_bottom + self.maps_height + sum(heights) + 0.04 + _MARGIN
        self.figure.set_size_inches(self.width, self.height)
        self.figure.set_label(title)
        top = self.height - _MARGIN
        for index, ((text, size, weight, colour), height) in enumerate(zip(headings, heights, strict=True)):
            style: dict[str, Any] = {"ha": "left", "va": "top", "fontsize": size, "color": colour} | literal(
                text, weight
            )
            if index == 0:
                self.figure.suptitle(text, x=self.left / self.width, y=top / self.height, **style)
            else:
                self.figure.text(self.left / self.width, top / self.height, text, **style)
            top -= height
        places = (divmod(index, self.columns) for index in range(self.count))
        return [
            self._axes(
                self.left + column * (self.size[0] + _GAP), self.maps_bottom + (rows - 1 - row) * pitch, *self.size
            )
            for row, column in places
        ]

    def name_panel(self, axes: Axes, name: str) -> None:
        size = _PANEL_TITLE * min(self.size[0] / max(self._length(name, _PANEL_TITLE), 0.1), 1)
        axes.set_title(name, loc="left", fontsize=size, color=INK, pad=3.5, **literal(name))

    def add_legend(self, label: str) -> None:
        boxes = len(self.classes.levels) + 1
        if self.is_beside:
            length = min(self.maps_height, max(0.33 * boxes, 3))
            bottom = self.maps_bottom + (self.maps_height - length) / 2
            axes, room = self._axes(self.left + self.maps_width + 0.16, bottom, 0.18, length), length / 0.16
        else:
            length = min(max(self.maps_width, 3.4), max(0.5 * boxes, 3.4))
            axes = self._axes(self.left + (self.maps_width - length) / 2, self.maps_bottom - 0.5, length, 0.15)
            room = length / (self.widest_level + 0.08)
        most = self.maps_height if self.is_beside else self.maps_width
        bar = draw_legend(
            self.classes, self.figure, label, room, cax=axes, orientation="vertical" if self.is_beside else "horizontal"
        )
        axis = bar.ax.yaxis if self.is_beside else bar.ax.xaxis
        axis.label.set_fontsize(9 * min(most / max(self._length(label, 9), 0.1), 1))

    def add_key(self, key: Mapping[str, Any], credit: str) -> None:
        left = self.left / self.width
        if key:
            style = {"frameon": False, "fontsize": _KEY, "borderpad": 0, "borderaxespad": 0, "handletextpad": 0.5}
            place = left, (_MARGIN + 0.16 * bool(credit)) / self.height
            self.figure.legend(
                key.values(),
                key.keys(),
                loc="lower left",
                bbox_to_anchor=place,
                ncols=2,
                handlelength=1.5,
                labelcolor=INK,
                **style,
            )
        if credit:
            self.figure.text(left, _MARGIN / self.height, credit, fontsize=6.5, color=GREY)

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        return self.figure.add_axes((left / self.width, bottom / self.height, width / self.width, height / self.height))

    def _length(self, text: str, size: float, weight: str = "normal") -> float:
        style = literal(text, weight)
        font = FontProperties(family=style.get("fontfamily"), weight=style["fontweight"], size=size)
        return 1.03 * self._renderer.get_text_width_height_descent(text, font, ismath=False)[0] / 72

    def _wrapped(self, text: str, size: float, weight: str, room: float) -> str:
        """Broken after a comma or else at a space, or anywhere in a script that has neither."""
        lines = []
        for rest in text.splitlines():
            while self._length(rest, size, weight) > room:
                end = max(int(len(rest) * room / self._length(rest, size, weight)), 1)
                while end > 1 and self._length(rest[:end], size, weight) > room:
                    end -= 1
                comma = rest.rfind(", ", 0, end + 1) + 1
                end = comma if comma > end / 3 else max(rest.rfind(" ", 0, end + 1), 0) or end
                lines.append(rest[:end])
                rest = rest[end:].lstrip()
            lines.append(rest)
        return "\n".join(lines)
