"""The classical families, as baselines and for users who know their model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from ...support.arrays import Array
from ...support.errors import GeocovError
from .base import Covariogram


@dataclass(frozen=True)
class Shape:
    """A shape parameter: its default, the range that a fit searches, and the range in which it is valid."""

    default: float
    search: tuple[float, float]
    valid: tuple[float, float]


@dataclass(frozen=True)
class Family:
    """`correlation(x, **shape)` takes x = distance / scale."""

    correlation: Callable[..., Array]
    shapes: dict[str, Shape] = field(default_factory=dict)
    max_dimension: Callable[..., float] = lambda **shape: math.inf
    cheap: bool = False
    oscillates: bool = False


def _matern(x: Array, smoothness: float) -> Array:
    """2^(1-v) / Gamma(v) x^v K_v(x) (Matérn 1960), with v the smoothness."""
    with np.errstate(all="ignore"):
        log_factor = (1 - smoothness) * math.log(2) - math.lgamma(smoothness) + smoothness * np.log(x) - x
        value = np.exp(log_factor) * special.kve(smoothness, np.minimum(x, 1e6))
    return np.where(np.isfinite(value), value, 1.0)


def _spherical(x: Array) -> Array:
    """1 - 1.5 x + 0.5 x^3 up to x = 1, and zero beyond."""
    x = np.minimum(x, 1.0)
    return 1 - x * (1.5 - 0.5 * x * x)


def _generalized_cauchy(x: Array, power: float, decay: float) -> Array:
    """(1 + x^power)^(-decay / power) (Gneiting and Schlather 2004)."""
    return (1 + x**power) ** (-decay / power)


def _bessel(x: Array, order: float) -> Array:
    """Gamma(v + 1) (2 / x)^v J_v(x), valid up to dimension 2 v + 2, with v the order."""
    if order == 0:
        return special.j0(x)
    safe = np.maximum(x, 1e-4)
    value = math.gamma(order + 1) * (2 / safe) ** order * special.jv(order, safe)
    return np.where(x < 1e-4, 1 - x * x / (4 * order + 4), value)


FAMILIES = {
    "matern": Family(_matern, {"smoothness": Shape(1.0, (0.1, 10.0), (1e-3, 30.0))}),
    "exponential": Family(lambda x: np.exp(-x), cheap=True),
    "gaussian": Family(lambda x: np.exp(-x * x), cheap=True),
    "spherical": Family(_spherical, max_dimension=lambda: 3, cheap=True),
    "cauchy": Family(lambda x: 1 / np.sqrt(1 + x * x), cheap=True),
    "generalized-cauchy": Family(
        _generalized_cauchy,
        {"power": Shape(1.0, (0.2, 2.0), (1e-3, 2.0)), "decay": Shape(1.0, (0.05, 20.0), (1e-6, 1e6))},
    ),
    "rational-quadratic": Family(lambda x: 1 / (1 + x * x), cheap=True),
    "wave": Family(lambda x: np.sinc(x / np.pi), max_dimension=lambda: 3, cheap=True, oscillates=True),
    "bessel": Family(
        _bessel,
        {"order": Shape(1.0, (0.5, 10.0), (-0.5, 30.0))},
        max_dimension=lambda order: math.floor(2 * order + 2),
        oscillates=True,
    ),
}


class Parametric(Covariogram):
    """variance * correlation(h / scale) for a named family; docs/estimators.md lists the formulas.

    Args:
        family: "exponential", "gaussian", "matern", "cauchy", "rational-quadratic", "generalized-cauchy",
            "spherical", "wave" or "bessel".
        variance: The covariance at distance zero, without the nugget.
        scale: The distance that the family's formula counts as one: in metres, for data with a CRS.
        nugget: The variance of the measurement noise.
        **shape: `smoothness` for matern, `power` and `decay` for generalized-cauchy, `order` for bessel. Each is 1
            unless given.

    Examples:
        >>> round(float(Parametric("exponential", variance=2.0, scale=100.0).covariance(100.0)), 4)
        0.7358
    """

    kind = "parametric"

    def __init__(
        self, family: str, variance: float = 1.0, scale: float = 1.0, nugget: float = 0.0, **shape: float
    ) -> None:
        super().__init__(nugget)
        if family not in FAMILIES:
            raise GeocovError(f"{family!r} is not a parametric family. Choose from {', '.join(FAMILIES)}.")
        if not (0 <= variance < math.inf and 0 < scale < math.inf):
            raise GeocovError(f"Give a variance of zero or more and a positive scale, not {variance} and {scale}.")
        check_shape(family, shape)
        self.family, self.scale, self._variance = family, float(scale), float(variance)
        self.shape = {name: float(shape.get(name, spec.default)) for name, spec in FAMILIES[family].shapes.items()}
        self.max_dimension = FAMILIES[family].max_dimension(**self.shape)
        self.cheap = FAMILIES[family].cheap

    def _evaluate(self, distances: Array) -> Array:
        return self._variance * FAMILIES[self.family].correlation(distances * (1 / self.scale), **self.shape)

    def parameters(self) -> dict[str, Any]:
        common = {"family": self.family, "variance": self._variance, "scale": self.scale, "nugget": self.nugget}
        return common | self.shape

    def describe(self) -> str:
        details = ", ".join(f"{name} {value:.6g}" for name, value in ({"scale": self.scale} | self.shape).items())
        return f"{self.family} ({details})"


def check_shape(family: str, shape: dict[str, float]) -> None:
    shapes = FAMILIES[family].shapes
    for name, value in shape.items():
        if name not in shapes:
            raise GeocovError(
                f"The {family} family has no parameter {name!r}. It takes: {', '.join(shapes) or 'none'}."
            )
        low, high = shapes[name].valid
        if isinstance(value, str) or not low <= value <= high:
            raise GeocovError(f"The {family} family needs a {name} from {low:g} to {high:g}, but got {value}.")


class PureNugget(Covariogram):
    """No spatial structure: measurements scatter independently about the trend."""

    kind = "nugget"
    cheap = True

    def _evaluate(self, distances: Array) -> Array:
        return np.zeros(distances.shape)

    def parameters(self) -> dict[str, Any]:
        return {"nugget": self.nugget}

    def describe(self) -> str:
        return "pure nugget"
