"""What the screening found: the suspects, their masks, their table and their place in a model file."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...data.observations import Observations
from ...support.arrays import Array

#: Reasons that concern one value.
VALUE_REASONS = ("outlier", "negative")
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

    @property
    def steers(self) -> bool:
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
        """The values that must not steer the fit, dropped or not."""
        return _mask(tuple(suspect for suspect in self.suspects if not suspect.steers), shape)

    def dropped(self, shape: tuple[int, ...]) -> Array:
        return _mask(tuple(suspect for suspect in self.suspects if suspect.dropped), shape)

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

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(suspect) for suspect in self.suspects]

    @classmethod
    def from_json(cls, document: Any, shape: tuple[int, ...]) -> "Screening":
        """Raises ValueError unless `document` describes suspects among values of this shape."""
        if not isinstance(document, list):
            raise ValueError("the suspects are not a list")
        return cls(tuple(_read(record, shape) for record in document))


def _mask(suspects: tuple[Suspect, ...], shape: tuple[int, ...]) -> Array:
    mask = np.zeros(shape, dtype=bool)
    for suspect in suspects:
        mask[suspect.row, suspect.first : suspect.last + 1] = True
    return mask


def _read(record: Any, shape: tuple[int, ...]) -> Suspect:
    if not isinstance(record, dict) or set(record) != set(Suspect.__dataclass_fields__):
        raise ValueError("a suspect does not have the fields of one")
    suspect = Suspect(**record)
    if any(type(index) is not int for index in (suspect.row, suspect.first, suspect.last)) or not (
        0 <= suspect.row < shape[0] and 0 <= suspect.first <= suspect.last < shape[1]
    ):
        raise ValueError("a suspect lies outside the data")
    numbers = (suspect.observed, suspect.expected, suspect.score)
    if not all(type(number) in (int, float) and abs(number) < math.inf for number in numbers):
        raise ValueError("a suspect's figures are not finite numbers")
    if suspect.reason not in VALUE_REASONS + STATION_REASONS or not isinstance(suspect.dropped, bool):
        raise ValueError("a suspect's reason or fate is not understood")
    return suspect
