"""The data a model is fitted to, whatever file, layer or object they came from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyproj import CRS

from ..support.arrays import Array
from ..support.feedback import counted, note
from .steps import Steps


@dataclass(frozen=True, eq=False)
class Observations:
    """Values at `n` places and one or more time steps.

    x, y: (n,) easting and northing, or longitude and latitude, in `crs`; None means a plane in unknown units.
    values: (n, steps), NaN where missing. `steps` is None for data without time, which have one column.
    covariates: name -> (n,), or (n, steps) for one that changes with the step. labels: (n,) station names.
    attributes: JSON values that describe the variable, such as "units" and "long_name".
    """

    x: Array
    y: Array
    values: Array
    crs: CRS | None
    name: str = "value"
    steps: Steps | None = None
    covariates: dict[str, Array] = field(default_factory=dict)
    labels: Array | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    #: West, south, east and north edge of the raster that the values are cells of.
    footprint: tuple[float, float, float, float] | None = None
    #: Each value's own standard error, (n, steps), NaN where unknown.
    errors: Array | None = None
    #: Where values are means of repeated readings: how many differed, and their variance. Both are (n, steps).
    counts: Array | None = None
    scatter: Array | None = None
    #: (n, steps), true where the source marks a value as missing, rather than leaving it blank.
    failed: Array | None = None
    #: The units of those covariates that state one.
    covariate_units: dict[str, str] = field(default_factory=dict)
    #: What the user says that the values are; None leaves that to `resolve_variable`.
    quantity: str | None = None
    #: For covariates that were kriged, along a last axis: their standard deviation, and the mean and standard deviation
    #: that they would have if they had not been measured at the place.
    covariate_errors: dict[str, Array] = field(default_factory=dict)
    #: (n, steps), -1 or 1 where the truth is only known to lie below or above the value, as for <200; otherwise 0.
    censoring: Array | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def units(self) -> str:
        return str(self.attributes.get("units", ""))

    def take(self, rows: Array) -> "Observations":
        """The places picked by an index or boolean array."""
        names = ("labels", "errors", "counts", "scatter", "failed", "censoring")
        optional = {name: getattr(self, name) for name in names}
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            values=self.values[rows],
            covariates={name: column[rows] for name, column in self.covariates.items()},
            covariate_errors={name: table[rows] for name, table in self.covariate_errors.items()},
            **{name: array[rows] for name, array in optional.items() if array is not None},
        )

    def at_steps(self, steps: Array) -> "Observations":
        tables = {
            name: getattr(self, name) for name in ("values", "errors", "counts", "scatter", "failed", "censoring")
        }
        return replace(
            self,
            steps=None if self.steps is None else self.steps.take(steps),
            covariates={name: one if one.ndim == 1 else one[:, steps] for name, one in self.covariates.items()},
            covariate_errors={
                name: one if one.ndim == 2 else one[:, steps] for name, one in self.covariate_errors.items()
            },
            **{name: table[:, steps] for name, table in tables.items() if table is not None},
        )

    @property
    def is_censored(self) -> Array:
        """A boolean array like `values`."""
        if self.censoring is None:
            return np.zeros(self.values.shape, dtype=bool)
        return (self.censoring != 0) & ~np.isnan(self.values)

    @property
    def substituted(self) -> Array:
        """The values, with half the limit for one below a positive limit, and the limit for any other censored one."""
        if self.censoring is None:
            return self.values
        return np.where((self.censoring < 0) & (self.values > 0), self.values / 2, self.values)

    def uncensored(self, purpose: str, where: Array | bool = True) -> "Observations":
        """With plain numbers for the censored values, or those picked by `where`, for a `purpose` that needs them."""
        if self.censoring is None:
            return self
        censored = self.is_censored
        if count := int((censored & where).sum()):
            note(
                f"{purpose}, {counted(count, 'censored value')} counted as half the limit if below a positive one, "
                "and otherwise as the limit."
            )
        left = np.where(where, 0, self.censoring * censored)
        values = np.where(where, self.substituted, self.values)
        return replace(self, values=values, censoring=left if left.any() else None)

    def outline(self) -> tuple[Array, Array]:
        """Points that a map of these data has to cover."""
        if self.footprint is None:
            return self.x, self.y
        west, south, east, north = self.footprint
        # A hair inside the edges, so that an aligned grid gains no row beyond them.
        shares = np.linspace(1e-6, 1 - 1e-6, 61)
        x, y = np.meshgrid(west + (east - west) * shares, south + (north - south) * shares)
        return x.ravel(), y.ravel()

    def label(self, row: int) -> str:
        """How messages name a place."""
        if self.labels is not None and str(self.labels[row]):
            return str(self.labels[row])
        return f"({self.x[row]:.7g}, {self.y[row]:.7g})"

    def step_labels(self, chosen: Array) -> list[str]:
        """The labels of the steps picked by a boolean array."""
        return [] if self.steps is None else list(self.steps.take(np.flatnonzero(chosen)).labels)
