"""The headings under which a dialog, and its page of help, list the boxes that are not on its first screen."""

from __future__ import annotations

from typing import Any

from .core.job import option_table as table
from .core.job.option import Option


def _names(*options: Option | str) -> tuple[str, ...]:
    return tuple(one if isinstance(one, str) else one.parameter for one in options)


_TOPICS = {
    "Reading the data": _names(
        "FILES", "VALUE_NAME", "TIME_PARTS", *table.READING, *table.MEANING, *table.RECORDS, "LEAVE_OUT"
    ),
    "Times, totals and normals": _names(*table.SELECTING, *table.AGGREGATING, "PER_HOURS", *table.TIMING),
    "Anomalies": _names(*table.ANOMALIES, "REFERENCE_YEARS"),
    "Several variables": _names("MORE_FIELDS", *table.RELATING, *table.NAMING),
    "Terrain and covariates": _names(
        "BUILT_IN_TERRAIN", *table.COVARIATES, "COVARIATE_FIELDS", "COVARIATE_POINTS", "COVARIATE_POINTS_FIELD"
    ),
    "Area": _names(*table.PLACING, "LAND"),
    "Kriging model": _names(*table.MODELLING, "GIVEN_VARIOGRAM", *table.SOLVING),
    "Figure": _names("FIGURE", *table.DRAWING),
    "Further results": _names(
        "UNCERTAINTY", "CONTOURS", "INTERVAL", "THRESHOLD", "EXCEEDANCE", "QUANTILE", "OUTPUT_QUANTILE"
    )
    + _names(*table.CHOOSING),
    "Report, model file and recipe": _names("REPORT", "OUTPUT_MODEL", "SAVE_RECIPE"),
}
_OTHERS = "Other settings"


def by_topic(algorithm: Any) -> dict[str, list[Any]]:
    """Its advanced parameters."""
    left = {one.name(): one for one in algorithm.parameterDefinitions() if one.flags() & one.Flag.FlagAdvanced}
    topics = {title: [left.pop(name) for name in names if name in left] for title, names in _TOPICS.items()}
    return {title: found for title, found in (topics | {_OTHERS: list(left.values())}).items() if found}
