"""What the screening found: the suspects, their masks, their table and their place in a model file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..support.arrays import Array

#: Reasons that concern one value.
VALUE_REASONS = ("outlier", "negative", "order")
#: Reasons that concern a station, over some or all of its steps.
STATION_REASONS = ("stuck", "early", "late", "misplaced", "offset", "erratic")
LARGEST_SCORE = 999.0
COLUMNS = ("station", "step", "observed", "expected", "score", "reason", "action")


@dataclass(frozen=True)
class Suspect:
    """The values of station `row` from step `first` to step `last`, both included.

    For several steps, `observed` and `expected` are means. `score` is the evidence, in standard errors.
    """

    row: int
    first: int
    last: int
    observed: float
    expected: float
    score: float
    reason: str = "outlier"
    dropped: bool = False

    def __post_init__(self) -> None:
        if self.reason not in VALUE_REASONS + STATION_REASONS or not 0 <= self.first <= self.last:
            raise ValueError("a suspect's reason or steps are not understood")

    @property
    def is_trained_on(self) -> bool:
        """A gauge read at another hour is right about its own day. A fit without such gauges flattened real peaks."""
        return self.reason in ("early", "late") and not self.dropped

    def when(self, observations: Observations) -> str | None:
        if observations.steps is None:
            return None
        first, last = observations.steps.labels[self.first], observations.steps.labels[self.last]
        return first if self.first == self.last else f"{first} to {last}"


@dataclass(frozen=True)
class Screening:
    """Suspects stay out of the fit, and those that are dropped leave the map too. The worst come first."""

    suspects: tuple[Suspect, ...] = ()

    def __len__(self) -> int:
        return len(self.suspects)

    def named(self, shape: tuple[int, ...]) -> Array:
        """(stations, steps), true for every value that a suspect covers."""
        return _mask(self.suspects, shape)

    def suspect(self, shape: tuple[int, ...]) -> Array:
        """The values that the fit must not learn from, dropped or not."""
        return _mask(tuple(suspect for suspect in self.suspects if not suspect.is_trained_on), shape)

    def dropped(self, shape: tuple[int, ...]) -> Array:
        return _mask(tuple(suspect for suspect in self.suspects if suspect.dropped), shape)

    def kept(self, values: Array) -> Array:
        """With NaN for those that were dropped."""
        return np.where(self.dropped(values.shape), np.nan, values) if self.suspects else values

    def rows(self, observations: Observations) -> list[dict[str, Any]]:
        """One record of `COLUMNS` for each suspect."""
        return [
            {
                "station": observations.label(suspect.row),
                "step": suspect.when(observations),
                "observed": suspect.observed,
                "expected": suspect.expected,
                "score": suspect.score,
                "reason": suspect.reason,
                "action": "dropped" if suspect.dropped else "kept",
            }
            for suspect in self.suspects
        ]


def _mask(suspects: tuple[Suspect, ...], shape: tuple[int, ...]) -> Array:
    mask = np.zeros(shape, dtype=bool)
    for suspect in suspects:
        mask[suspect.row, suspect.first : suspect.last + 1] = True
    return mask
