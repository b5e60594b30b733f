"""The order of the screening, and what becomes of each suspect."""

from dataclasses import replace

import numpy as np

from ...data.observations import Observations
from ...support.arrays import MINIMUM_PLACES, Array
from ...support.feedback import progress
from ..options import Options
from ..plausibility import looks_like_direction
from .findings import LARGEST_SCORE, Screening, Suspect
from .notes import note_suspects
from .scale import choose_scale
from .sieve import sieved_outliers
from .stations import bad_stations
from .tables import Tables
from .values import grossly_negative, outliers

#: With more places than this, only those that stand out at a quick look are kriged.
SIEVE_ABOVE = 50_000


def screen(observations: Observations, points: Array, options: Options) -> Screening:
    """Find and note the suspects among cleaned observations, whose metric coordinates are `points`."""
    progress("Looking for bad values")
    if looks_like_direction(observations):
        # 359° beside 1° is no typo.
        return Screening()
    tables = Tables.of(observations, points, options, choose_scale(observations, points, options))
    negative = grossly_negative(tables)
    suspects = [
        Suspect(row, step, step, float(tables.values[row, step]), 0.0, -LARGEST_SCORE, "negative", dropped=True)
        for row, step in np.argwhere(negative).tolist()
    ]
    tables = tables.without(negative) if suspects else tables
    is_raster = observations.footprint is not None
    if is_raster or len(points) > SIEVE_ABOVE:
        suspects += sieved_outliers(tables, is_raster)
    elif len(points) >= MINIMUM_PLACES + len(observations.covariates) + 2:
        suspects += _examine(tables)
    if options.outliers != "auto":
        suspects = [replace(suspect, dropped=options.outliers == "drop") for suspect in suspects]
    screening = Screening(tuple(sorted(suspects, key=lambda suspect: -abs(suspect.score))))
    note_suspects(screening, observations)
    return screening


def _examine(tables: Tables) -> list[Suspect]:
    departures = tables.departures()
    stations = bad_stations(tables, departures)
    if stations:
        # They have blurred what is expected of their neighbours, some of whom may be accused for that alone.
        departures = tables.departures(barred=Screening(tuple(stations)).named(tables.values.shape))
        stations = bad_stations(tables, departures)
    # A station that stays in the map can still have a typo that must not.
    named = Screening(tuple(stations))
    suspect, dropped = named.suspect(tables.values.shape), named.dropped(tables.values.shape)
    return stations + [
        value
        for value in outliers(tables, departures)
        if not (dropped if value.dropped else suspect)[value.row, value.first]
    ]
