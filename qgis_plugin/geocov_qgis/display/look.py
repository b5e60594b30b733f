"""What an algorithm says about the appearance of one result."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import lru_cache
from typing import Any

_PROPERTY = "geocov/caption"
Period = tuple[datetime, datetime]


@dataclass(frozen=True)
class Caption:
    """What a map shows. It is kept in the layer's style, so that it outlives the run.

    period: that of all steps together. remark: such as "Difference from the normal".
    steps: the name of each, if there are several.
    periods: their starts and ends, if they are times.
    """

    quantity: str = ""
    units: str = ""
    period: str = ""
    remark: str = ""
    steps: tuple[str, ...] = ()
    periods: tuple[Period, ...] = ()

    def title(self, step: int | None = None) -> str:
        """Such as "Precipitation, September 2013 (mm)"."""
        text = ", ".join(filter(None, [self.quantity, self.period if step is None else self.steps[step]]))
        return f"{text} ({self.units})" if self.units else text

    def of_contours(self) -> Caption:
        return replace(self, quantity=f"{self.quantity} contours")

    def keep_in(self, layer: Any) -> None:
        layer.setCustomProperty(_PROPERTY, json.dumps(asdict(self), default=datetime.isoformat))


def caption_of(layer: Any) -> Caption | None:
    """None unless the layer is one of geocov's maps."""
    text = layer is not None and layer.isValid() and layer.customProperty(_PROPERTY)
    return _parsed(text) if text else None


@lru_cache(maxsize=32)
def _parsed(text: str) -> Caption:
    kept = json.loads(text)
    periods = tuple((datetime.fromisoformat(start), datetime.fromisoformat(end)) for start, end in kept["periods"])
    return Caption(**kept | {"steps": tuple(kept["steps"]), "periods": periods})


@dataclass(frozen=True)
class Shade:
    """A class of the legend. `colour` is red, green, blue and opacity, from 0 to 1."""

    low: float
    high: float
    colour: tuple[float, ...]
    label: str


@dataclass(frozen=True)
class Look:
    """A name alone leaves the layer's symbols as they are.

    kind: "classes", "contours" or "residuals".
    field: the attribute that colours a vector layer.
    first_step: an expression for its features of the first step, if there are several.
    decimals: of the numbers in labels.
    """

    name: str
    kind: str = ""
    caption: Caption = Caption()
    shades: tuple[Shade, ...] = ()
    field: str = ""
    first_step: str = ""
    decimals: int = 0
    hidden: bool = False
