"""What all plots share. Nothing here touches pyplot or rcParams, so it is safe on a worker thread."""

import io
from contextlib import suppress
from functools import lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ticker import MaxNLocator, ScalarFormatter

BLUE, ORANGE, GREY, RED = "#20639b", "#d9730d", "#66707a", "#c0262d"
INK = "#1d252c"
#: Width and height of one plot, in inches.
PANEL = (5.2, 4.0)
DOTS_PER_INCH = 140
#: Keywords that keep dollar signs and backslashes in users' text from being read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 32


def new_figure(size: tuple[float, float] = PANEL) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def figure_of(axes: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    return axes.figure.canvas.figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH, facecolor="white", metadata={"Software": None})
    return buffer.getvalue()


@lru_cache(maxsize=256)
def _fonts_for(text: str) -> tuple[str, ...] | None:
    """The installed families that have the characters which the default font lacks; None if some are in none."""
    default = get_font(findfont(FontProperties()))
    missing, families = {ord(one) for one in text if not one.isspace() and not default.get_char_index(ord(one))}, []
    for entry in sorted(fontManager.ttflist, key=lambda one: ("Sans" not in one.name, one.style != "normal", one.name)):
        # The Last Resort font has a box for every character.
        if missing and not entry.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            with suppress(OSError, RuntimeError):
                font = get_font(entry.fname)
                if font.scalable and (found := set(filter(font.get_char_index, missing))):
                    missing -= found
                    families.append(entry.name)
    return None if missing else tuple(families)


def can_draw(text: str) -> bool:
    return _fonts_for(text) is not None


def literal(text: str, weight: str = "normal") -> dict[str, Any]:
    """Keywords that show a user's text as it was typed, in any script that has a font. Many such fonts have no bold."""
    if families := _fonts_for(text):
        return LITERAL | {"fontfamily": [*FontProperties().get_family(), *families], "fontweight": "normal"}
    return LITERAL | {"fontweight": weight}


def drawable(text: str, otherwise: str = "") -> str:
    """A user's text on one short line, or `otherwise` if every font would draw empty boxes."""
    text = " ".join(text.split())
    if not text or not can_draw(text):
        return otherwise
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def with_units(label: str, units: str) -> str:
    return f"{label} ({drawable(units)})" if drawable(units) else label


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, **literal(title, "bold"))
    axes.set_xlabel(x, **literal(x))
    axes.set_ylabel(y, **literal(y))
    axes.tick_params(labelsize=9)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
            axis.set_major_formatter(plain_numbers())


def plain_numbers() -> ScalarFormatter:
    formatter = ScalarFormatter(useOffset=False, useMathText=False)
    formatter.set_powerlimits((-4, 8))
    return formatter


def finish_chart(axes: Axes, title: str, x: str, y: str) -> None:
    label(axes, title, x, y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ec", linewidth=0.7)
    axes.set_axisbelow(True)
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend(fontsize=9, edgecolor="none").set_zorder(1.5)
