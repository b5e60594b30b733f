"""Empirical variograms, and plots of them."""

from __future__ import annotations

from typing import Any, Unpack

from ..core.data.aggregating import Aggregation
from ..core.data.observations import Observations
from ..core.estimators.empirical import LagEstimate, LagOptions
from ..core.gp.covariograms.base import Covariogram
from ..core.job.combining import Combining
from ..core.job.dataset.checking import for_one_variable
from ..core.job.option_table import EMPIRICAL
from ..core.products.diagnostics import lag_estimate
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting
from ..io.options import ReadOptions
from .keywords import selection, spelled_out, take
from .sources import read_source
from .steps import select_steps
from .type_hints import Data, EmpiricalKeywords


@spelled_out(EMPIRICAL)
def empirical(data: Data, value: str | None = None, **keywords: Unpack[EmpiricalKeywords]) -> LagEstimate:
    """A lag estimate of the variogram, covariance or correlation. It is a diagnostic, not a valid model.

    Returns:
        The estimate, with its `lags` in metres, `values`, `pairs` and `table()`.

    Examples:
        >>> lags = geocov.empirical("sample_rasters/colorado_normals.csv", "precip", lags=10)
        >>> lags.kind, len(lags.values)
        ('variogram', 10)
    """
    return estimate_lags(data, value, dict(keywords))[0]


def estimate_lags(data: Any, value: str | None, keywords: dict[str, Any]) -> tuple[LagEstimate, Observations]:
    value, keywords = for_one_variable(value, keywords, "variogram")
    options, reading = LagOptions(**take(keywords, LagOptions)), ReadOptions(**take(keywords, ReadOptions))
    where, aggregation = selection(keywords.get("select")), Aggregation(**take(keywords, Aggregation))
    with collecting():
        source = read_source(data, value, reading, {}, where)
        combining = Combining(source.observations, aggregation, select_steps(source.observations.steps, where))
        observations, steps = combining.observations()
        cells = None if source.raster is None else (source.raster.layout.grid, combining.cells(source.raster.values))
        return lag_estimate(observations, options, steps, cells), observations


def plot(result: LagEstimate | Covariogram, ax: Any = None, *, covariogram: Covariogram | None = None) -> Any:
    """Draw a lag estimate, or the spectrum that the `spectral` method found.

    Args:
        result: A result of `geocov.empirical`, or a covariogram of the `spectral` method.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        covariogram: A model to draw over the lag estimate.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> figure = geocov.plot(geocov.empirical("sample_rasters/colorado_normals.csv", "precip"))
    """
    from matplotlib import pyplot

    from ..core.report import draw_lags, draw_spectrum

    if not (isinstance(result, LagEstimate) or hasattr(result, "spectrum")):
        raise GeocovError(
            "plot takes a result of geocov.empirical or a spectral covariogram. A model has Model.plot()."
        )
    axes = pyplot.subplots()[1] if ax is None else ax
    return draw_lags(result, axes, covariogram) if isinstance(result, LagEstimate) else draw_spectrum(result, axes)
