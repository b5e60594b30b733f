"""The choices that shape a model. Python, the command line and QGIS all use these names."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..data.variable import check_quantity
from ..estimators.methods import BY_LIKELIHOOD, check_method
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.nested import Nested
from ..gp.solvers.kriger import check_neighbors
from ..support.errors import GeocovError

TRENDS = ("auto", "constant", "linear", "quadratic", "anova")
TRANSFORMS = ("auto", "none", "sqrt", "log", "boxcox")
TERRAINS = ("auto", "none")
OUTLIERS = ("auto", "keep", "drop")


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the method: `auto` makes it from the data, and any other takes the plain one.

    method: an estimator's name, or a covariogram to use as it is, which may be given as text.
    anisotropy: "auto", "none", (azimuth, ratio) or "AZIMUTH,RATIO".
    nugget: whether measurements are noisy.
    exact: return each measurement itself at its own station.
    neighbors: krige locally, from this many neighbours around each tile.
    nonnegative: whether the variable is an amount, such as rain. None leaves that to its quantity.
    local_variance: widen or narrow the uncertainty by the cross-validation errors nearby and in the same step.
    interaction: let the covariates' effects bend, and drift from region to region.
    tuning: keywords of the estimator, such as the sieve's `m`.
    outliers: whether suspect values leave the map on overwhelming evidence ("auto"), never, or always.
    limits: (low, high) that no value can pass. None or infinity leaves a side open.
    categorical: the covariates that hold classes.
    quantity: what the variable is. None infers it.
    terrain: whether the built-in relief and coast are offered to the trend ("auto") or not ("none").
    """

    method: str | Covariogram = "auto"
    trend: str | None = None
    transform: str | None = None
    anisotropy: str | tuple[float, float] | None = None
    nugget: bool = True
    exact: bool = False
    neighbors: int | None = None
    nonnegative: bool | None = None
    local_variance: bool | None = None
    interaction: bool | None = None
    tuning: dict[str, Any] = field(default_factory=dict)
    outliers: str = "auto"
    limits: tuple[float | None, float | None] | None = None
    categorical: tuple[str, ...] = ()
    quantity: str | None = None
    terrain: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, Covariogram):
            object.__setattr__(self, "method", check_method(self.method))
        if self.transform == "box-cox":
            object.__setattr__(self, "transform", "boxcox")
        for name, choices in (("trend", TRENDS), ("transform", TRANSFORMS), ("terrain", TERRAINS)):
            if getattr(self, name) not in (None, *choices):
                raise GeocovError(f"{getattr(self, name)!r} is not a {name}. Choose from {', '.join(choices)}.")
        if self.interaction and self.method not in BY_LIKELIHOOD:
            raise GeocovError("--interaction needs a method that fits by likelihood, such as auto, sieve or matern.")
        object.__setattr__(self, "outliers", self.outliers or "auto")
        if self.outliers not in OUTLIERS:
            raise GeocovError(f"--outliers cannot be {self.outliers!r}. Choose from {', '.join(OUTLIERS)}.")
        classes = self.categorical or ()
        object.__setattr__(self, "categorical", (classes,) if isinstance(classes, str) else tuple(classes))
        if self.limits is not None:
            object.__setattr__(self, "limits", _checked_limits(self.limits))
        if self.quantity is not None:
            check_quantity(self.quantity)
        self.given_anisotropy()
        check_neighbors(self.neighbors)

    @property
    def is_given(self) -> bool:
        """Whether the covariogram is the user's own, which gets plain kriging."""
        return isinstance(self.method, Covariogram)

    @property
    def method_name(self) -> str:
        if isinstance(self.method, Nested):
            return self.method.text
        return self.method if isinstance(self.method, str) else "given"

    def chooses(self, name: str) -> bool:
        """Whether the data decide the option `name`."""
        given = getattr(self, name)
        return self.method == "auto" if given is None else isinstance(given, str) and given == "auto"

    def given_anisotropy(self) -> Anisotropy:
        given = self.anisotropy
        if given is None or (isinstance(given, str) and given in ("auto", "none")):
            return Anisotropy()
        try:
            azimuth, ratio = map(float, given.replace(",", " ").split() if isinstance(given, str) else given)
        except (TypeError, ValueError):
            raise GeocovError(
                f"The anisotropy {given!r} is not understood. Give auto, none, or AZIMUTH,RATIO such as 45,2."
            ) from None
        return Anisotropy(azimuth % 180, ratio)


def _checked_limits(given: Any) -> tuple[float | None, float | None]:
    try:
        low, high = given.replace(",", " ").split() if isinstance(given, str) else given
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise GeocovError(f"--limits takes LOW and a greater HIGH, such as 0 100 or 0 inf, but got {given!r}.")
    return (low if math.isfinite(low) else None), (high if math.isfinite(high) else None)


def parse_tuning(settings: Iterable[str]) -> dict[str, Any]:
    """Keywords from NAME=VALUE texts. A value is JSON where it can be, and text otherwise."""
    tuning = {}
    for text in filter(str.strip, settings):
        name, _, value = (part.strip() for part in text.partition("="))
        if not value:
            raise GeocovError(f"--tuning takes NAME=VALUE, such as m=20, but got {text!r}.")
        try:
            tuning[name.replace("-", "_")] = json.loads(value)
        except ValueError:
            tuning[name.replace("-", "_")] = value
    return tuning
