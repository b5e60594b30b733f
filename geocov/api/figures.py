"""A map to publish."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr
from pyproj import CRS

from ..core.support.feedback import collecting
from ..io.polygons import read_borders
from .keywords import spelled_out

if TYPE_CHECKING:
    from ..core.report.figure import Styling


@spelled_out()
def figure(
    result: xr.Dataset | xr.DataArray,
    value: str | None = None,
    *,
    title: str | None = None,
    levels: int | str | Sequence[float] | None = None,
    borders: Any = None,
) -> Any:
    """Draw a map to publish, with title, legend, relief, coast, stations and scale bar. Up to 12 steps become panels.

    Args:
        result: A grid from `interpolate`, `fill` or a model, whole or selected. Any other grid is drawn too, but
            without stations or hatching.
        value: The variable to draw, such as "std" or "tmin". By default the prediction.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> geocov.figure(model.predict(resolution="20km"), title="Mean annual precipitation").savefig("precip.png")
    """
    from matplotlib import pyplot

    from ..core.report.figure import DOTS_PER_INCH, draw_figure
    from ..io.output.figures import as_mapped

    with collecting():
        mapped = as_mapped(result, value)
        styling, canvas = read_styling(mapped.grid.crs, title, levels, borders), pyplot.figure(dpi=DOTS_PER_INCH)
        try:
            return draw_figure(mapped, styling, canvas)
        except BaseException:
            pyplot.close(canvas)
            raise


def read_styling(crs: CRS | None, title: Any = None, levels: Any = None, borders: Any = None) -> Styling:
    """Borders without a CRS take `crs`, the map's."""
    from ..core.report.basemap import Borders
    from ..core.report.figure import Styling

    return Styling.of(crs, title, levels, None if borders is None else Borders(*read_borders(borders, crs)))
