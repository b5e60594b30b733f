"""The choices a user has, under the names they have in Python and on the command line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ...support.errors import GeocovError
from .estimate import KINDS
from .kernels import CORRECTION_KERNELS, SMOOTHING_KERNELS

_HALL = ("hall", "hall-positive", "hall-truncated")
_KERNEL = ("kernel", "kernel-boundary", "kernel-anisotropic")
_SAMPLED = ("cressie-hawkins", "qn", "qn-covariance", "qn-correlation", "pn")
LAG_ESTIMATORS = ("matheron", "classical", "classical-biased", "guyon", "tapered", "ball", *_SAMPLED, *_HALL, *_KERNEL)
MOST_LAGS = 100_000

#: The values that each option given by name may take.
CHOICES: dict[str, tuple[str, ...]] = {
    "estimator": LAG_ESTIMATORS,
    "kind": KINDS,
    "binning": ("equal", "krajewski-duffy"),
    "smoothing_kernel": tuple(SMOOTHING_KERNELS),
    "correction": ("linear-shrinking", "nonlinear-shrinking", "kernel"),
    "shrink_map": ("tanh", "arctan"),
    "kernel": tuple(CORRECTION_KERNELS),
}

_POSITIVE = ("max_lag", "bandwidth", "smoothing", "truncate_from", "truncate_to", "kernel_range")
_BETWEEN = {"tolerance": (0, 90), "taper": (0, 1), "shrink_step": (0.001, 1), "max_pairs": (100, math.inf)}

# Option -> the option it depends on, and the values of that one under which it has any effect.
_APPLIES = {
    "max_pairs": ("estimator", _SAMPLED),
    "taper": ("estimator", ("tapered",)),
    "smoothing": ("estimator", (*_HALL, *_KERNEL)),
    "smoothing_kernel": ("estimator", _HALL),
    "truncate_from": ("estimator", ("hall-truncated",)),
    "truncate_to": ("estimator", ("hall-truncated",)),
    "shrink_map": ("correction", ("nonlinear-shrinking",)),
    "shrink_step": ("correction", ("nonlinear-shrinking",)),
    "kernel": ("correction", ("kernel",)),
    "kernel_range": ("correction", ("kernel",)),
}


@dataclass(frozen=True)
class LagOptions:
    """How to estimate. Distances are in the units of the coordinates, and None leaves a choice to the data.

    estimator: one of `LAG_ESTIMATORS`.
    kind: convert the result to a "variogram", "covariance" or "correlation".
    lags: the number of lags (15), or their edges. A lag includes its upper edge.
    max_lag: the largest distance (a third of the extent; for "ball", half the disc's radius).
    binning: "equal" widths, or "krajewski-duffy" rings as wide as the mean distance to the nearest neighbour.
    direction: an azimuth in degrees clockwise from +y. Pairs count if they point within `tolerance` degrees of it
        and stray at most `bandwidth` from its axis.
    known_mean: subtracted in place of the estimated mean or trend.
    max_pairs: about how many of a lag's pairs Qn and Pn use, and Cressie-Hawkins on a raster.
    taper: the share of each side of a raster that the Tukey window covers.
    smoothing: the bandwidth of the kernel estimators (a lag's width), and of Hall's (a third of that, at least half
        the spacing, and sqrt(5) times as much for "epanechnikov").
    smoothing_kernel: the kernel of Hall's estimators.
    truncate_from, truncate_to: where "hall-truncated" starts falling (the curve's first zero), and where it reaches
        zero (4/3 of that).
    correction: "linear-shrinking", "nonlinear-shrinking" (by `shrink_step` under `shrink_map`) or "kernel"
        (multiplied by `kernel` with range `kernel_range`).
    """

    estimator: str = "matheron"
    kind: str | None = None
    lags: int | Sequence[float] | None = None
    max_lag: float | None = None
    binning: str = "equal"
    direction: float | None = None
    tolerance: float = 22.5
    bandwidth: float | None = None
    known_mean: float | None = None
    max_pairs: int = 500_000
    taper: float = 0.2
    smoothing: float | None = None
    smoothing_kernel: str = "gaussian"
    truncate_from: float | None = None
    truncate_to: float | None = None
    correction: str | None = None
    shrink_map: str = "tanh"
    shrink_step: float = 0.05
    kernel: str = "gaussian"
    kernel_range: float | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if self._given(name) and getattr(self, name) not in choices:
                raise GeocovError(f"Unknown {name} {getattr(self, name)!r}. Choose one of: {', '.join(choices)}.")
        for name in filter(self._given, ("direction", "known_mean", *_POSITIVE, *_BETWEEN)):
            self._check_number(name)
        self._check_lags()
        self._check_combinations()

    def _given(self, name: str) -> bool:
        return not np.array_equal(getattr(self, name), getattr(LagOptions, name))

    def _check_number(self, name: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise GeocovError(f"{name} must be a finite number, but is {value!r}.")
        if name in _POSITIVE and float(value) <= 0:
            raise GeocovError(f"{name} must be a distance above zero, but is {value}.")
        low, high = _BETWEEN.get(name, (-math.inf, math.inf))
        if not low <= float(value) <= high:
            allowed = f"at least {low}" if high == math.inf else f"between {low} and {high}"
            raise GeocovError(f"{name} must be {allowed}, but is {value}.")

    def _check_lags(self) -> None:
        if self.lags is None:
            return
        if isinstance(self.lags, Integral):
            if not 1 <= int(self.lags) <= MOST_LAGS:
                raise GeocovError(f"lags must be a count between 1 and {MOST_LAGS:,}, but is {self.lags}.")
            object.__setattr__(self, "lags", int(self.lags))
            return
        try:
            edges = np.asarray(self.lags, dtype=float)
        except (TypeError, ValueError):
            edges = np.empty(0)
        if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all() or min(edges) < 0:
            raise GeocovError(f"lags must be a whole number, or two or more distances as edges, but is {self.lags!r}.")
        if (np.diff(edges) <= 0).any():
            raise GeocovError(f"The edges given as lags must increase, but are {self.lags!r}.")
        if self.max_lag is not None or self.binning != "equal":
            raise GeocovError("Edges given as lags already fix the bins. Leave out max_lag and binning.")
        object.__setattr__(self, "lags", tuple(edges.tolist()))

    def _check_combinations(self) -> None:
        for name, (other, values) in _APPLIES.items():
            if self._given(name) and getattr(self, other) not in values:
                raise GeocovError(f"{name} applies only when {other} is {' or '.join(values)}. Set that, or omit it.")
        for name in ("tolerance", "bandwidth"):
            if self._given(name) and self.direction is None:
                raise GeocovError(f"{name} narrows the search around a direction. Give a direction, or omit it.")
        if self.estimator == "kernel-anisotropic" and (
            self.direction is None or self._given("tolerance") or self.bandwidth
        ):
            raise GeocovError(
                "kernel-anisotropic needs a direction, and weighs the pairs about it by smoothing alone. "
                "Give a direction, and omit tolerance and bandwidth."
            )
        if self.truncate_from and self.truncate_to and self.truncate_from >= self.truncate_to:
            raise GeocovError(f"truncate_to ({self.truncate_to}) must exceed truncate_from ({self.truncate_from}).")
