"""What every map has besides its values: relief, sea and coast, borders, a graticule and a scale bar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pyproj import CRS, Geod
from scipy.ndimage import gaussian_filter

from ..geometry import earth
from ..geometry.crs import is_degrees, longitude_span, reproject, wrap_longitude
from ..geometry.grid import Bounds, Grid
from ..geometry.raster import Raster
from ..geometry.sampling import Sampler
from ..support.arrays import Array
from ..support.narrowing import required
from .style import INK, plain_numbers

SEA, LAND = "#dde5ec", "#e4e2de"
#: From the bottom up.
VALUES, SHADE, HATCH, WATER, LINES, STATIONS = 1, 1.2, 1.4, 1.6, 2, 3
_LONGITUDE_LATITUDE = CRS(earth.LONGITUDE_LATITUDE)
#: Across fewer kilometres than these, the built-in cells are too coarse to show anything.
_LEAST_FOR_COAST, _LEAST_FOR_RELIEF = 20, 150
#: Up to this many square degrees, the coast comes from the finer of the built-in layers.
_FINE_COAST_AREA = 250
_GROUND_PIXELS = 900
_DEGREE_STEPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 90)


@dataclass(frozen=True, eq=False)
class Borders:
    """Lines or outlines, each (points, 2)."""

    lines: Sequence[Array]
    crs: CRS | None


@dataclass(frozen=True, eq=False)
class View:
    """The rectangle that a map shows. Degrees are drawn true to scale at the middle latitude."""

    crs: CRS | None
    bounds: Bounds

    @classmethod
    def around(cls, x: Array, y: Array, crs: CRS | None, margin: float, thinnest: tuple[float, float]) -> "View":
        """`thinnest` says how many times narrower and how many times lower than its longer side it may be."""
        x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
        west, east = longitude_span(x) if is_degrees(crs) and np.ptp(x) < 360 else (x.min(), x.max())
        tight = cls(crs, (west, y.min(), east, y.max()))
        stretch, middle = np.array([1, tight.aspect]), np.array([west + east, y.min() + y.max()]) / 2
        half = np.array([east - west, np.ptp(y)]) / 2 * stretch
        half = np.maximum(half + margin * half.max(), (half.max() or 1.0) / np.array(thinnest)) / stretch
        if is_degrees(crs):
            half[0] = min(half[0], 180)
        (west, south), (east, north) = middle - half, middle + half
        return cls(
            crs, (west, max(south, -90), east, min(north, 90)) if is_degrees(crs) else (west, south, east, north)
        )

    @property
    def aspect(self) -> float:
        west, south, east, north = self.bounds
        is_regional = is_degrees(self.crs) and east - west < 180
        return 1 / max(math.cos(math.radians((south + north) / 2)), 0.1) if is_regional else 1.0

    @property
    def height_over_width(self) -> float:
        west, south, east, north = self.bounds
        return self.aspect * (north - south) / (east - west)

    def pixels(self, across: int) -> tuple[Array, Array]:
        """Centres as (1, columns) and (rows, 1), from the south, with `across` of them on the longer side."""
        west, south, east, north = self.bounds
        ratio = self.height_over_width
        columns, rows = (max(round(across * min(share, 1)), 2) for share in (1 / ratio, ratio))
        x, y = (np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows
        return west + (east - west) * x[None], south + (north - south) * y[:, None]

    def place(self, x: Array, y: Array, crs: CRS | None) -> tuple[Array, Array]:
        x, y = reproject(x, y, crs, self.crs)
        return (wrap_longitude(x, (self.bounds[0] + self.bounds[2]) / 2) if is_degrees(self.crs) else x), y

    def line(self, points: Array, crs: CRS | None) -> Array:
        """With a break wherever it leaves by one side of the world and comes back by the other."""
        x, y = self.place(points[:, 0], points[:, 1], crs)
        jumps = np.abs(np.diff(x)) > (180 if is_degrees(self.crs) else 1e7)
        return np.insert(np.column_stack([x, y]), np.flatnonzero(jumps) + 1, np.nan, axis=0)

    def resample(self, grid: Grid, layers: Sequence[Array], across: int, nearest: bool = False) -> list[Array]:
        """Layers of a grid as images of this view."""
        x, y = self.pixels(across if grid.x.ndim == 1 else min(across, _GROUND_PIXELS))
        if grid.x.ndim == 2 or grid.crs != self.crs:
            x, y = np.meshgrid(x, y)
        stencil = Sampler(grid).stencil(x, y, self.crs, nearest)
        return [stencil.apply(layer) for layer in layers]


@dataclass(frozen=True, eq=False)
class Basemap:
    """pixels: how many the map's longer side has. heights: better ones than the built-in.

    hides_sea: the sea is drawn over the values, since those of stations on land say nothing about it.
    """

    view: View
    pixels: int
    hides_sea: bool = False
    heights: Raster | None = None
    borders: Borders | None = None
    #: Where something is shown that the scale bar should not cover: x and y.
    occupied: tuple[Array, Array] = field(default=(np.zeros(0), np.zeros(0)))

    def image(self, axes: Axes, pixels: Array, zorder: float = VALUES, **style: Any) -> Any:
        west, south, east, north = self.view.bounds
        style.setdefault("interpolation", "nearest")
        return axes.imshow(
            pixels, origin="lower", aspect=self.view.aspect, extent=(west, east, south, north), zorder=zorder, **style
        )

    def draw(self, axes: Axes, left: bool = True, bottom: bool = True, scale_bar: bool = True) -> None:
        """`left` and `bottom` say which edges get labels."""
        west, south, east, north = self.view.bounds
        axes.set_facecolor(LAND)
        if self._shade is not None:
            self.image(axes, self._shade, SHADE, interpolation="bilinear")
        if (land := self._land) is not None and land.min() < 0.5:
            x, y = self._edge_to_edge
            water = WATER if self.hides_sea else VALUES / 2
            axes.contourf(x, y, land, [-1, 0.5], colors=[SEA], zorder=water)
            if land.max() > 0.5:
                axes.contour(x, y, land, [0.5], colors=["#4a5560"], linewidths=0.45, zorder=LINES)
        if self._borders:
            outline = [withStroke(linewidth=1.1, foreground="white", alpha=0.3)]
            axes.add_collection(
                LineCollection(self._borders, colors=INK, linewidths=0.5, path_effects=outline, zorder=LINES)
            )
        axes.grid(False)
        self._draw_graticule(axes)
        axes.tick_params(labelsize=8, colors="#4a5560", length=2.5, width=0.5, labelleft=left, labelbottom=bottom)
        axes.set(xlim=(west, east), ylim=(south, north), aspect=self.view.aspect)
        for spine in axes.spines.values():
            spine.set(edgecolor=INK, linewidth=0.7, zorder=STATIONS)
        if scale_bar:
            self._draw_scale_bar(axes)

    def visible(self, image: Array) -> Array:
        """An even sample of an image's pixels, without those that the sea covers, unless it covers all."""
        shares = (np.arange(400) + 0.5) / 400

        def some(pixels: Array) -> Array:
            return pixels[np.ix_((shares * len(pixels)).astype(int), (shares * pixels.shape[1]).astype(int))]

        if not self.hides_sea or self._land is None or self._land.max() < 0.5:
            return some(image)
        return np.where(some(self._land) > 0.5, some(image), np.nan)

    @property
    def credit(self) -> str:
        """For the built-in data that show."""
        relief = "Relief: Mapzen terrain tiles" * (self._shade is not None and self._uses_built_in_relief)
        coast = "Coast: NOAA GLOBE" * bool(self._land is not None and self._land.min() < 0.5)
        return ". ".join(filter(None, [relief, coast]))

    @cached_property
    def _across(self) -> int:
        return min(self.pixels, _GROUND_PIXELS)

    @cached_property
    def _edge_to_edge(self) -> tuple[Array, Array]:
        (west, south, east, north), (x, y) = self.view.bounds, self.view.pixels(self._across)
        return np.r_[west, x[0, 1:-1], east], np.r_[south, y[1:-1, 0], north]

    @cached_property
    def _degrees(self) -> tuple[Array, Array] | None:
        """The longitude and latitude of each pixel of the ground."""
        if not earth.is_on_earth(self.view.crs):
            return None
        x, y = self.view.pixels(self._across)
        if self.view.crs != _LONGITUDE_LATITUDE:
            x, y = reproject(*np.meshgrid(x, y), self.view.crs, _LONGITUDE_LATITUDE)
        return (x, y) if np.isfinite(x).any() else None

    @cached_property
    def _window(self) -> Bounds:
        longitude, latitude = required(self._degrees)
        some = longitude[::4, ::4]
        west, east = longitude_span(some[np.isfinite(some)])
        margin = 0.02 * (east - west) + 0.2
        west, east = (-180, 180) if east - west > 330 else (west - margin, east + margin)
        return west, float(np.nanmin(latitude)) - 0.2, east, float(np.nanmax(latitude)) + 0.2

    @cached_property
    def _kilometres(self) -> float:
        west, south, east, north = self._window
        return 111 * max((east - west - 0.4) * math.cos(math.radians((south + north) / 2)), north - south - 0.4)

    @property
    def _is_polar(self) -> bool:
        west, south, east, north = self._window
        return not is_degrees(self.view.crs) and east - west > 150 and (south > 0 or north < 0)

    def _built_in(self, layer: str, blur: float) -> Array:
        """Blurred by this many cells, so that their corners do not show, and by half a pixel at least."""
        cells = earth.window(layer, self._window)
        stride = max(max(cells.values.shape) // (2 * self._across), 1)
        grid = Grid(cells.grid.x[::stride], cells.grid.y[::stride], cells.grid.crs)
        sigma = max(blur, max(grid.shape) / self._across / 2)
        values = gaussian_filter(cells.values[::stride, ::stride].astype(np.float32), sigma, mode="nearest")
        return Raster(grid, values).sample(*required(self._degrees), _LONGITUDE_LATITUDE)

    @cached_property
    def _land(self) -> Array | None:
        """The share of each pixel that is land."""
        if self._degrees is None or self._kilometres < _LEAST_FOR_COAST:
            return None
        west, south, east, north = self._window
        is_fine = (east - west) * (north - south) < _FINE_COAST_AREA
        return np.nan_to_num(self._built_in("land", 0.6) if is_fine else self._built_in("land_share", 0.3) / 100)

    @cached_property
    def _own_slopes(self) -> Array:
        x, y = self.view.pixels(self._across)
        if self.heights is None:
            return np.full((y.size, x.size), np.nan)
        own = self.view.resample(self.heights.grid, [self.heights.values], self._across)[0]
        return _lit_slopes(own, self._across / max(self.heights.grid.shape))

    @property
    def _uses_built_in_relief(self) -> bool:
        is_wanted = self._degrees is not None and np.isnan(self._own_slopes).mean() > 0.02
        return bool(is_wanted and self._kilometres > _LEAST_FOR_RELIEF)

    @cached_property
    def _shade(self) -> Array | None:
        """Black on slopes that face away from a light in the north-west, and white on the others; mostly clear."""
        slopes = self._own_slopes
        if self._uses_built_in_relief:
            built_in = _lit_slopes(self._built_in("height", 0), 9 * self._across / self._kilometres)
            # Cells that are large on the page would look like smudges at full strength.
            slopes = np.where(np.isnan(slopes), built_in * np.interp(self._kilometres, (300, 1200), (0.55, 1)), slopes)
        if not (slopes := np.nan_to_num(slopes)).any():
            return None
        shade = np.zeros((*slopes.shape, 4), dtype=np.float32)
        shade[..., :3], shade[..., 3] = (slopes > 0)[..., None], np.abs(slopes) * 0.24
        return shade

    @cached_property
    def _borders(self) -> list[Array]:
        if self.borders is None:
            return []
        west, south, east, north = self.view.bounds
        lines = (self.view.line(line, self.borders.crs) for line in self.borders.lines)
        boxes = ((line, np.fmin.reduce(line), np.fmax.reduce(line)) for line in lines)
        return [line for line, low, high in boxes if (low < (east, north)).all() and (high > (west, south)).all()]

    @property
    def shows_borders(self) -> bool:
        return bool(self._borders)

    def _draw_graticule(self, axes: Axes) -> None:
        inches = axes.get_position().size * axes.figure.canvas.figure.get_size_inches()
        inches = np.array([1, self.view.height_over_width]) * min(inches[0], inches[1] / self.view.height_over_width)
        most = np.clip(inches / (0.6, 0.55), 3, 8)
        if self._degrees is None:
            for axis, count in zip((axes.xaxis, axes.yaxis), most, strict=True):
                axis.set_major_locator(MaxNLocator(int(count), steps=[1, 2, 5, 10]))
                axis.set_major_formatter(plain_numbers())
            return
        longitude, latitude = self._degrees
        (west, south, east, north), lines = self._window, []
        some = longitude[::4, ::4]
        spans = np.ptp(longitude_span(some[np.isfinite(some)])), np.nanmax(latitude) - np.nanmin(latitude)
        along = np.linspace(west, east, 361), np.linspace(max(south, -90), min(north, 90), 361)
        for index, axis in enumerate((axes.xaxis, axes.yaxis)):
            step = next((one for one in _DEGREE_STEPS if spans[index] / one <= most[index]), 90)
            step = 30 if self._is_polar and not index else step
            ticks = {}
            for number in range(math.ceil(along[index][0] / step), math.floor(along[index][-1] / step) + 1):
                points = np.column_stack([np.full(361, number * step), along[1 - index]])
                lines.append(self.view.line(points[:, ::-1] if index else points, _LONGITUDE_LATITUDE))
                if (at := self._crossing(lines[-1], index)) is not None:
                    ticks[at] = _degree_label(number * step, "NS" if index else "EW")
            axis.set_ticks(list(ticks), list(ticks.values()))
        axes.add_collection(LineCollection(lines, colors="#4a5560", linewidths=0.3, alpha=0.45, zorder=LINES))

    def _crossing(self, line: Array, index: int) -> float | None:
        """Where a meridian meets the bottom edge, or for `index` 1 a parallel the left one."""
        low, high = np.reshape(self.view.bounds, (2, 2))
        beyond = line[:, 1 - index] - (low + 0.004 * (high - low))[1 - index]
        for at in np.flatnonzero(beyond[:-1] * beyond[1:] <= 0):
            share = beyond[at] / (beyond[at] - beyond[at + 1] or 1)
            if (
                low[index]
                <= (found := line[at, index] + share * (line[at + 1, index] - line[at, index]))
                <= high[index]
            ):
                return float(found)
        return None

    def _draw_scale_bar(self, axes: Axes) -> None:
        """True along the map's middle row. A map of half the world has no one scale."""
        west, south, east, north = self.view.bounds
        if self._degrees is None or (self._window[2] - self._window[0] > 150 and not self._is_polar):
            return
        width, rows = (east - west) / 100, np.repeat([south, (south + north) / 2, north], 2)
        x, y = reproject(np.tile([0, width], 3) + (west + east) / 2, rows, self.view.crs, _LONGITUDE_LATITUDE)
        metres = np.array(Geod(ellps="WGS84").inv(x[::2], y[::2], x[1::2], y[1::2])[2])
        if not metres[1] > 0:
            return
        wanted = metres[1] * 25 * min(max(self.view.height_over_width, 1), 1.6)
        power = 10.0 ** math.floor(math.log10(wanted))
        length = max(power * step for step in (1, 2, 5) if power * step <= wanted)
        text = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        if np.ptp(metres) > 0.2 * metres[1]:
            text += f" at {_degree_label(round(y[2]), 'NS')}"
        across, up = (self.occupied[0] - west) / (east - west), (self.occupied[1] - south) / (north - south)
        sides = {"left": across < 0.35, "right": across > 0.65}
        rows_of = {"lower": up < 0.12, "upper": up > 0.88}
        corners = {f"{row} {side}": (rows_of[row] & sides[side]).sum() for row in rows_of for side in sides}
        bar = AnchoredSizeBar(
            axes.transData,
            width * length / metres[1],
            text,
            min(corners, key=corners.__getitem__),
            pad=0.35,
            borderpad=0.5,
            sep=2.5,
            size_vertical=0.004 * (north - south) / min(self.view.height_over_width, 1),
            color=INK,
            label_top=True,
            fontproperties={"size": 7.5},
        )
        bar.patch.set(linewidth=0, alpha=0.8)
        axes.add_artist(bar).set_zorder(STATIONS + 1)


def is_over_land(x: Array, y: Array, crs: CRS | None) -> bool:
    """Whether these are stations on land, of which some on the shore may fall in a cell of sea."""
    return earth.is_on_earth(crs) and len(x) > 0 and earth.Land().contain(x, y, crs).mean() > 0.7


def _lit_slopes(heights: Array, pixels_per_cell: float) -> Array:
    """From -1 to 1. The steepest slopes are scaled to that, unless the land is nearly flat."""
    known, sigma = np.isfinite(heights), 0.3 * pixels_per_cell
    smooth = gaussian_filter(np.where(known, heights, 0.0), sigma) / np.maximum(
        gaussian_filter(known * 1.0, sigma), 1e-9
    )
    north, east = np.gradient(smooth)
    rise = np.where(known, east - north, np.nan)
    steep = np.quantile(np.abs(rise[known]), 0.98) if known.any() else 0.0
    return np.tanh(rise / max(steep, 1500 / max(heights.shape)))


def _degree_label(degrees: float, sides: str) -> str:
    degrees = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(degrees):g}°{'' if abs(degrees) in (0, 180) else sides[degrees < 0]}"
