"""What the bands of a GeoTIFF are called, and the tags with which the file explains them."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict

from pyproj import CRS

from ..data.steps import Steps
from ..support.errors import GeocovError

STEPS_TAG, VARIABLE_TAG = "geocov_steps", "geocov_variable"
#: Set to "local" on results in a local plane, so that reading them back does not ask what their CRS is.
LOCAL_TAG = "geocov_crs"
MOST_BANDS = 65_535


def check_band_count(count: int) -> None:
    if count > MOST_BANDS:
        raise GeocovError(
            f"The result has {count:,} bands, and a GeoTIFF holds {MOST_BANDS:,}. "
            "Pick fewer steps with --select, or write a .nc file."
        )


def band_labels(variable: str, steps: Steps | None, realisations: int | None = None) -> list[str]:
    """A description for each band: step by step, each with its realisations."""
    labels = [""] if steps is None else list(steps.labels)
    check_band_count(len(labels) * (realisations or 1))
    if realisations is None:
        return [variable] if steps is None else labels
    return [f"{label} realisation {number + 1}".strip() for label in labels for number in range(realisations)]


def file_tags(variable: str, crs: CRS | None, steps: Steps | None, realisations: int | None = None) -> dict[str, str]:
    tags = {VARIABLE_TAG: variable} | ({LOCAL_TAG: "local"} if crs is None else {})
    if steps is not None and realisations is None:
        tags[STEPS_TAG] = json.dumps({key: value for key, value in asdict(steps).items() if key != "labels"})
    return tags


def tagged_steps(tag: str | None, descriptions: Sequence[str | None]) -> Steps | None:
    """The steps of a file that geocov wrote, from its STEPS_TAG and its bands' descriptions. None for other files."""
    if tag and all(descriptions):
        with suppress(ValueError, TypeError):
            return Steps(labels=tuple(map(str, descriptions)), **json.loads(tag))
    return None
