"""Doubts about what the variable and its covariates are. They give notes, and change nothing."""

import re
from collections.abc import Mapping

import numpy as np

from ..data.observations import Observations
from ..data.variable import Variable
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..geometry.terrain import height_column, is_terrain
from ..support.arrays import Array, spread_indices
from ..support.feedback import counted, listed, note
from .covariates import in_units
from .options import Options

_MOST_PLACES, _MOST_STEPS, _MOST_CELLS_ACROSS = 5000, 12, 300
_FEWEST_PAIRS, _PAIRS_FOR_CORRELATION = 4, 20
#: So few whole numbers look like classes; and so many, if their name or their uneven spacing says so too.
_FEW_CLASSES, _MANY_CLASSES = 12, 50
_FACTORS = {3.2808: "feet are to metres", 9.80665: "geopotential is to height", 25.4: "millimetres are to inches"}
_CLASSES = re.compile(r"land.?(cover|use)|lulc|corine|class|categ|type|soil|geolog|litho|zone|code|network|provider")
_SHARE = re.compile(r"%|percent|fraction|(?<![a-z])pct(?![a-z])")
_USUALLY_SHARE = re.compile(r"cloud|cover")
_OFTEN_BLANK = 1 / 3
#: The attribute that marks the sine or the cosine of a direction. It holds the direction's standard name, if any.
DIRECTION = "geocov_direction"


def note_doubts(
    observations: Observations, variable: Variable, rasters: Mapping[str, Raster | RasterStack], options: Options
) -> None:
    """Call this before the rasters fill the covariates' columns, while the two can still be compared."""
    for name in dict.fromkeys([*observations.covariates, *rasters]):
        raster = rasters.get(name)
        if is_terrain(name) or name in options.categorical or (raster is not None and raster.categorical):
            continue
        if not _note_classes(name, observations, raster) and raster is not None and name in observations.covariates:
            _note_disagreement(name, observations, raster)
    if variable.quantity == "direction" and DIRECTION not in observations.attributes:
        note(
            f"{observations.name} looks like a direction, but is mapped as a plain number, so halfway from 350° to 10° "
            "is 180°. interpolate maps it on the circle, if the model is learned anew."
        )
    elif options.limits is None and variable.high is None and variable.quantity != "direction":
        _note_share(observations)
    if variable.quantity == "precipitation":
        _note_blank_amounts(observations)


def _note_blank_amounts(data: Observations) -> None:
    """Some networks write nothing for a dry gauge, and a map of the wet ones alone is wet all over."""
    blank = np.isnan(data.values) if data.failed is None else np.isnan(data.values) & ~data.failed
    # A long record is blank wherever a station did not exist yet, so that says nothing.
    if data.steps is None and blank.mean() > _OFTEN_BLANK and not (data.values == 0).any():
        note(
            f"{data.name} is never zero, and is blank at {counted(int(blank.sum()), 'station')}. "
            "If blank means dry, give --missing-is-zero."
        )


def _sample(observations: Observations) -> tuple[Array, Array]:
    rows = spread_indices(len(observations), _MOST_PLACES)
    return rows, observations.values[np.ix_(rows, spread_indices(observations.values.shape[1], 10 * _MOST_STEPS))]


def _words(observations: Observations) -> str:
    described = (observations.attributes.get(key, "") for key in ("units", "long_name", "standard_name"))
    return " ".join(map(str, [observations.name, *described])).lower()


def _note_share(observations: Observations) -> None:
    words, values = _words(observations), _sample(observations)[1]
    values, certain = values[np.isfinite(values)], _SHARE.search(words)
    if len(values) < 3 or not (certain or _USUALLY_SHARE.search(words)):
        return
    low, high = np.quantile(values, [0.01, 0.99])
    full, reach = 1 if high <= 1 else 100, np.std(values.clip(low, high))
    # Sensors overshoot a little. A percentage of normal goes far beyond.
    if low >= 0 and high <= 1.03 * full and (high + reach > full or (certain and low < reach)):
        note(
            f"{observations.name} looks like a {'fraction' if full == 1 else 'percentage'}, and its map or its "
            f"interval may leave the range from 0 to {full}. --limits 0 {full} keeps them inside."
        )


def _cells(raster: Raster) -> Array:
    rows, columns = (spread_indices(size, _MOST_CELLS_ACROSS) for size in raster.grid.shape)
    cells = raster.values[np.ix_(rows, columns)]
    return cells[np.isfinite(cells)]


def _note_classes(name: str, observations: Observations, raster: Raster | RasterStack | None) -> bool:
    column = observations.covariates.get(name, np.empty(0))
    if (
        height_column([name])
        or name.lower() in ("dem", "dtm", "z")
        or isinstance(raster, RasterStack)
        or column.ndim > 1
    ):
        return False
    values = column[np.isfinite(column)] if raster is None else _cells(raster)
    codes = np.unique(values)
    # Two classes are the same as an amount.
    if not 3 <= len(codes) <= min(_MANY_CLASSES, len(values) / 4) or (codes % 1).any():
        return False
    uneven = np.mean(np.diff(codes) > np.diff(codes).min()) > 0.3
    if len(codes) > _FEW_CLASSES and not (_CLASSES.search(name.lower()) or (uneven and raster is not None)):
        return False
    note(
        f"The covariate {name} has only {len(codes)} values ({listed([f'{code:g}' for code in codes])}), which are "
        f"taken as amounts. If they are classes, add --categorical '{name}'."
    )
    return True


def _note_disagreement(name: str, observations: Observations, raster: Raster | RasterStack) -> None:
    rows = spread_indices(len(observations), _MOST_PLACES)
    own, places = observations.covariates[name][rows], (observations.x[rows], observations.y[rows], observations.crs)
    own = own.reshape(len(rows), -1)
    if isinstance(raster, Raster):
        sampled = raster.sample(*places)[:, None]
    elif observations.steps is not None and own.shape[1] > 1:
        steps = spread_indices(own.shape[1], _MOST_STEPS)
        own, sampled = own[:, steps], raster.sample(*places, observations.steps.match(raster.times)[steps])
    else:
        return
    converted = in_units(name, raster.units, observations.covariate_units)
    own, sampled = np.broadcast_arrays(own, converted(sampled))
    both = np.isfinite(own + sampled)
    if both.sum() < _FEWEST_PAIRS:
        return
    if how := _disagreement(own[both], sampled[both]):
        note(
            f"At the stations, the column {name} {how}. The model learns from the column and maps with the raster, so "
            "the map will be wrong. Give both in the same units and CRS, or remove the column to use the raster alone."
        )
    elif isinstance(raster, Raster) and own.shape[1] == 1 and converted.is_identity:
        _note_strays(name, observations, raster)


def _disagreement(own: Array, sampled: Array) -> str:
    """Stations differ from a coarse raster, and lie lower in mountains, but never by a factor in level and spread."""
    (own_low, own_high), (low, high) = (np.quantile(values, [0.1, 0.9]) for values in (own, sampled))
    if own_low == own_high or low == high:
        return ""
    large = np.abs(sampled) >= np.median(np.abs(sampled[sampled != 0]))
    ratio, stretch = float(np.median(own[large] / sampled[large])), (own_high - own_low) / (high - low)
    offset = float(np.median(own - sampled))
    if (ratio > 2 and stretch > 1.6) or (0 < ratio < 1 / 2.5 and stretch < 1 / 1.6):
        factor = max(ratio, 1 / ratio)
        like = next((f", as {words}" for known, words in _FACTORS.items() if abs(ratio / known - 1) < 0.12), "")
        return f"is {_rounded(factor, 3)} times {'' if ratio > 1 else 'smaller than '}its raster{like}"
    if abs(offset) > 2 * max(own_high - own_low, high - low):
        return f"is {_rounded(abs(offset), 4)} {'above' if offset > 0 else 'below'} its raster"
    if len(own) >= _PAIRS_FOR_CORRELATION:
        agreement = np.corrcoef(own.clip(own_low, own_high), sampled.clip(low, high))[0, 1]
        if agreement < 0.2:
            return f"does not follow its raster (their correlation is {agreement:.2f})"
    return ""


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"


def _note_strays(name: str, observations: Observations, raster: Raster) -> None:
    column, cells = observations.covariates[name].ravel(), _cells(raster)
    if not len(cells) or not np.ptp(cells):
        return
    # A summit can stand well above the highest cell of a coarse raster.
    rows = np.flatnonzero((column > cells.max() + np.ptp(cells)) | (column < cells.min() - np.ptp(cells) / 2))
    rows = rows[np.isfinite(raster.sample(observations.x[rows], observations.y[rows], observations.crs))]
    if len(rows):
        names = [f"{observations.label(row)} ({column[row]:g})" for row in rows[:8]] + [""] * (len(rows) - 8)
        note(
            f"The {name} of {counted(len(rows), 'station')} is far outside its raster's range, {cells.min():.4g} to "
            f"{cells.max():.4g}: {listed(names)}. Correct it, or leave it empty to take the raster's value."
        )
