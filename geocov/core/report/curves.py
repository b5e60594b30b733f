"""Plots against distance or frequency: lag estimates, fitted covariograms and spectra."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..estimators.empirical import LagEstimate
from ..gp.covariograms.base import Covariogram
from ..support.arrays import Array
from ..support.errors import GeocovError
from .style import BLUE, GREY, ORANGE, drawable, figure_of, finish_chart, new_figure, with_units

_MOST_DOTS = 100


def draw_lags(
    estimate: LagEstimate,
    axes: Axes | None = None,
    covariogram: Covariogram | None = None,
    metric: bool = True,
    name: str = "",
    units: str = "",
) -> Figure:
    """A lag estimate, with a covariogram's curve if one is given. `metric` says that lags are in metres."""
    axes = new_figure().add_subplot() if axes is None else axes
    title = estimate.kind.capitalize() + (f" of {drawable(name)}" if drawable(name) else "")
    draw_dependence(axes, estimate, covariogram, metric, title, units)
    axes.set_title(estimate.estimator, loc="right", fontsize=9, color=GREY)
    return figure_of(axes)


def draw_spectrum(covariogram: Covariogram, axes: Axes | None = None) -> Figure:
    """The spectral density that the spectral estimator fitted."""
    if not hasattr(covariogram, "spectrum"):
        raise GeocovError(f"The {covariogram.describe()} covariogram has no spectrum. Fit with the method spectral.")
    axes = new_figure().add_subplot() if axes is None else axes
    frequencies, density = covariogram.spectrum()
    axes.fill_between(frequencies, density, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(frequencies, density, color=BLUE)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    finish_chart(axes, "Spectral density", "Frequency (radians per unit of distance)", "Variance per unit of frequency")
    axes.ticklabel_format(scilimits=(-2, 4))
    return figure_of(axes)


def distance_unit(distance: float, metric: bool) -> tuple[float, str]:
    """The size and name of the unit in which to show distances of about this length."""
    if not metric:
        return 1.0, "coordinate units"
    return (1000.0, "km") if distance >= 1000 else (1.0, "m")


def draw_dependence(
    axes: Axes,
    estimate: LagEstimate,
    covariogram: Covariogram | None,
    metric: bool,
    title: str,
    units: str,
) -> None:
    reach = float(estimate.lags.max())
    size, unit = distance_unit(reach, metric)
    lags = estimate.lags / size
    if len(lags) > _MOST_DOTS:
        axes.plot(lags, estimate.values, color=BLUE, linewidth=1, label="Empirical")
    else:
        areas = 10 + 50 * np.sqrt(estimate.pairs / max(estimate.pairs.max(), 1))
        axes.scatter(lags, estimate.values, areas, color=BLUE, linewidths=0, zorder=3, clip_on=False, label="Empirical")
    if covariogram is not None:
        # Close steps near zero, where the curve bends; but not zero itself, where the nugget makes it jump.
        distances = 1.04 * reach * np.linspace(1e-4, 1, 400) ** 2
        axes.plot(distances / size, _curve(covariogram, estimate.kind, distances), color=ORANGE, lw=2, label="Fitted")
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set_xlim(left=0)
    if estimate.kind == "variogram" and estimate.values.min() >= 0:
        axes.set_ylim(bottom=0)
    else:
        axes.axhline(0, color=GREY, linewidth=0.8)
    quantity = "Semivariance" if estimate.kind == "variogram" else estimate.kind.capitalize()
    if units and estimate.kind != "correlation":
        quantity = with_units(quantity, f"{units}²" if units.lstrip("°").isalpha() else f"[{units}]²")
    finish_chart(axes, title, f"Distance ({unit})", quantity)


def _curve(covariogram: Covariogram, kind: str, distances: Array) -> Array:
    if kind == "variogram":
        return covariogram.variogram(distances)
    total = covariogram.variance + covariogram.nugget
    return covariogram.covariance(distances) / (total if kind == "correlation" and total else 1)
