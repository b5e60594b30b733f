"""Round classes as Matplotlib's colours and colour bar."""

import math
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import FigureBase

from ..products.classes import Classes
from .style import INK, literal


def colouring(classes: Classes) -> dict[str, Any]:
    """Keywords for Matplotlib's images and dots."""
    colours = classes.colours
    palette = ListedColormap(colours[1:-1]).with_extremes(under=colours[0], over=colours[-1])
    return {"cmap": palette, "norm": BoundaryNorm(classes.levels, len(classes.levels) - 1)}


def draw_legend(classes: Classes, figure: FigureBase, label: str, room: float, **placement: Any) -> Colorbar:
    """With less `room` than one label for each class, only some of the levels are named."""
    extend = ("neither", "min", "max", "both")[classes.below + 2 * classes.above]
    settings = {"extend": extend, "extendfrac": "auto", "drawedges": True, "spacing": "uniform"}
    bar = figure.colorbar(ScalarMappable(**colouring(classes)), **settings, **placement)  # type: ignore[arg-type]
    stride = math.ceil((len(classes.levels) - 1 + classes.below + classes.above) / room)
    first = int(np.argmin(np.abs(classes.levels))) % stride
    bar.set_ticks(classes.levels[first::stride].tolist(), labels=classes.labels[first::stride])
    bar.set_label(label, fontsize=9, color=INK, **literal(label))
    bar.ax.tick_params(which="both", length=0, labelsize=8.5, colors=INK)
    bar.ax.spines["outline"].set(edgecolor=INK, linewidth=0.5)
    bar.dividers.set(color=INK, linewidth=0.4)
    return bar
