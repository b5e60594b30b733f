"""The order of the screening, and what becomes of each suspect."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..data.variable import Variable
from ..support.arrays import MINIMUM_PLACES, Array, sampled_indices
from ..support.feedback import progress
from .findings import LARGEST_SCORE, Screening, Suspect
from .notes import note_suspects
from .scale import choose_scale
from .stations import bad_stations
from .tables import Tables
from .values import grossly_negative, outliers, outliers_among_candidates

#: With more places than this, only those that stand out at a quick look are kriged.
CANDIDATES_ABOVE = 50_000
#: Steps that are judged again have this many others beside them, to show each station's usual offset and error.
_FURTHER_STEPS = 400
#: A record of this many steps is first sampled, in stretches of that many.
_LONG_RECORD, _STRETCH = 2500, 40


def screen(
    observations: Observations,
    points: Array,
    variable: Variable,
    categorical: Collection[str] = (),
    policy: str = "auto",
) -> Screening:
    """Find and note the suspects among cleaned observations, whose metric coordinates are `points`.

    `policy` is to "keep" or "drop" them all, or "auto" to drop them on overwhelming evidence.
    """
    progress("Looking for bad values")
    if variable.quantity == "direction":
        # 359° beside 1° is no typo.
        return Screening()
    tables = Tables.of(observations, points, categorical, choose_scale(observations.values, points, variable))
    negative = grossly_negative(tables)
    suspects = [
        Suspect(row, step, step, float(tables.values[row, step]), 0.0, -LARGEST_SCORE, "negative", dropped=True)
        for row, step in np.argwhere(negative).tolist()
    ]
    tables = tables.without(negative) if suspects else tables
    is_raster = observations.footprint is not None
    if is_raster or len(points) > CANDIDATES_ABOVE:
        suspects += outliers_among_candidates(tables, is_raster)
    elif len(points) >= MINIMUM_PLACES + len(observations.covariates) + 2:
        suspects += _examine(tables)
    if policy != "auto":
        suspects = [replace(suspect, dropped=policy == "drop") for suspect in suspects]
    screening = Screening(tuple(sorted(suspects, key=lambda suspect: -abs(suspect.score))))
    note_suspects(screening, observations)
    return screening


def _examine(tables: Tables) -> list[Suspect]:
    foreseen = _foreseen(tables)
    departures = tables.departures(foreseen)
    stations = bad_stations(tables, departures)
    # They have blurred what is expected of their neighbours, some of whom may be accused for that alone.
    barred = Screening(tuple(stations)).named(tables.values.shape)
    if len(steps := np.flatnonzero(((barred != foreseen) & ~np.isnan(tables.values)).any(axis=0))):
        rows, steps = np.arange(len(barred)), np.union1d(steps, sampled_indices(barred.shape[1], _FURTHER_STEPS))
        departures.put(np.ix_(rows, steps), tables.take(rows, steps).departures(barred[:, steps]))
        stations = bad_stations(tables, departures)
    # A station that stays in the map can still have a typo that must not.
    named = Screening(tuple(stations))
    suspect, dropped = named.suspect(tables.values.shape), named.dropped(tables.values.shape)
    return stations + [
        value
        for value in outliers(tables, departures)
        if not (dropped if value.dropped else suspect)[value.row, value.first]
    ]


def _foreseen(tables: Tables) -> Array:
    """The records that a sample of a long one shows to be wrong throughout, so that it need not be judged twice."""
    (count, length), foreseen = tables.values.shape, np.zeros(tables.values.shape, dtype=bool)
    if length >= _LONG_RECORD:
        starts = sampled_indices(length // _STRETCH, _FURTHER_STEPS // _STRETCH) * _STRETCH
        sample = tables.take(np.arange(count), (starts[:, None] + np.arange(_STRETCH)).ravel())
        foreseen[[one.row for one in bad_stations(sample, sample.departures()) if one.reason != "stuck"]] = True
    return foreseen
