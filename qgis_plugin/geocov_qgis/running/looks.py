"""The name and the colours of each result, which are those of core's figures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from qgis.core import QgsExpression

from ..core.auto.fit import Fit
from ..core.data.observations import Observations
from ..core.products.classes import Levels, classify
from ..core.products.origin import Origin
from ..core.products.titles import Subject, as_statistic, fit_subject, joined_periods, period_names, variable_subject
from ..core.support.arrays import Array
from ..display.look import Caption, Look, Period, Shade
from .tables import with_time


def raster_look(
    origin: Origin, attributes: Mapping[str, Any], steps: Array, draws: int | None, sample: Array, levels: Levels | None
) -> Look:
    """`sample` holds values from every band, the least and the greatest among them."""
    subject = as_statistic(variable_subject(origin), origin.statistic, attributes)
    caption = _caption(subject, origin.fit, steps)
    if draws is not None:
        whens = caption.steps or (caption.period,)
        names = (f"{when}, realisation {draw + 1}".removeprefix(", ") for when in whens for draw in range(draws))
        caption = replace(caption, steps=tuple(names), periods=())
    if origin.statistic == "exceedance":
        # The legend is in per cent, but the cells hold shares.
        caption, shades = replace(caption, units=""), _shades(100 * sample, subject, None)
        shades = tuple(replace(shade, low=shade.low / 100, high=shade.high / 100) for shade in shades)
    else:
        shades = _shades(sample, subject, None if origin.statistic == "std" else levels)
    is_main = origin.statistic in ("prediction", "simulation")
    return Look(caption.title(), "classes", caption, shades, hidden=not is_main)


def contour_look(of_map: Look) -> Look:
    caption = of_map.caption.of_contours()
    return Look(caption.title(), "contours", caption, first_step='"band" = 1' if caption.steps else "")


def feature_look(fit: Fit, steps: Array, ending: str, columns: Mapping[str, Array], field: str) -> Look:
    """For features that repeat for each of `steps`, with these `columns`. `ending` is such as "by zone"."""
    subject = fit_subject(fit)
    caption = _caption(replace(subject, name=f"{subject.name} {ending}"), fit, steps)
    first_step = ""
    if caption.steps:
        name, labels = next(iter(with_time(dict(columns), fit.observations.steps, steps[:1]).items()))
        first_step = QgsExpression.createFieldEqualityExpression(name, labels.tolist()[0])
    return Look(caption.title(), "classes", caption, _shades(columns[field], subject, None), field, first_step)


def table_look(fit: Fit, steps: Array, ending: str) -> Look:
    """For a result that has no colours of its own."""
    subject = fit_subject(fit)
    return Look(_caption(replace(subject, name=f"{subject.name} {ending}"), fit, steps).title())


def residual_look(fit: Fit, steps: Array, predictions: Array) -> Look:
    known = predictions[np.isfinite(predictions)]
    spread = float(np.ptp(known)) if known.size else 0.0
    decimals = max(2 - math.floor(math.log10(spread or 1)), 0)
    return replace(table_look(fit, steps, "residuals"), kind="residuals", decimals=decimals)


def _caption(subject: Subject, fit: Fit, steps: Array) -> Caption:
    every = period_names(fit)
    names = tuple(every[step] for step in steps)
    if len(names) == 1:
        return Caption(subject.name, subject.units, names[0], subject.remark)
    period = (joined_periods(names[0], names[-1]) if (np.diff(steps) == 1).all() else "") or f"{names[0]} … {names[-1]}"
    return Caption(subject.name, subject.units, period, subject.remark, names, _periods(fit.observations, steps))


def _periods(data: Observations, chosen: Array) -> tuple[Period, ...]:
    """Empty unless the `chosen` steps are dates or years that follow one another."""
    intervals = None if data.steps is None else data.steps.intervals(data.values)
    if intervals is None:
        return ()
    try:
        # QGIS shows the times as the clocks at the stations do.
        starts, ends = (
            [datetime.fromisoformat(time[:19]) for time in times]
            for times in zip(*intervals.take(chosen).bounds(), strict=True)
        )
    except ValueError:
        # A climate model's calendar has days that QGIS's lacks, such as 30 February.
        return ()
    if starts != sorted(starts):
        return ()
    # An instant would fall between the slider's frames, so it lasts until the next.
    nexts = [*starts[1:], starts[-1] + (starts[-1] - starts[-2])]
    return tuple((start, end if end > start else after) for start, end, after in zip(starts, ends, nexts, strict=True))


def _shades(values: Array, subject: Subject, levels: Levels | None) -> tuple[Shade, ...]:
    classes, units = classify(values, subject.quantity, subject.centre, levels), f" {subject.units}".rstrip()
    edges, texts = [-math.inf, *classes.levels.tolist(), math.inf], classes.labels
    labels = [f"below {texts[0]}", *map("{} to {}".format, texts, texts[1:]), f"above {texts[-1]}"]
    colours = classes.colours.copy()
    colours[0, 3] = not classes.is_dry
    shades = [
        Shade(edges[index], edges[index + 1], tuple(colours[index].tolist()), labels[index] + units)
        for index in range(not classes.below, len(labels) - (not classes.above))
    ]
    # Rounding to a file's precision must not take a value out of the legend.
    shades[0] = replace(shades[0], low=-math.inf)
    shades[-1] = replace(shades[-1], high=math.inf)
    return tuple(shades)
