"""The mean of a term: m(s) = b0 + sum_j b_j f_j(s), with basis functions f_j and a Gaussian prior on the b_j."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from math import comb

import numpy as np

from ..support.arrays import Array
from ..support.linear_algebra import principal_axes
from .sites import Sites

DEGREES = ("constant", "linear", "quadratic")


class Basis(ABC):
    """Some columns of the design matrix, each of about unit size at the stations."""

    #: Whether the prior of its coefficients is centred on zero. Columns with one label share the prior's variance.
    is_shrunk = False
    #: Whether a fit among few stations may leave it out.
    is_optional = False

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """For each column, what it stands for; "" for a function of position alone."""

    @abstractmethod
    def columns(self, sites: Sites) -> Iterable[Array]:
        """Each is (sites,), or (sites, steps)."""


@dataclass(frozen=True)
class Linear(Basis):
    """(covariate - centre) / size."""

    covariate: str
    centre: float
    size: float
    changes: bool

    @classmethod
    def of(cls, name: str, column: Array) -> "Linear":
        """The size is the spread from place to place or, where that is mere rounding, the covariate's own."""
        spread, size = float(np.sqrt(column.var(axis=0).mean())), float(np.abs(column).max())
        return cls(name, float(column.mean()), spread if spread > 1e-12 * size else size or 1.0, column.ndim == 2)

    @property
    def labels(self) -> list[str]:
        return [self.covariate]

    def columns(self, sites: Sites) -> Iterable[Array]:
        return [(sites.covariates[self.covariate] - self.centre) / self.size]


@dataclass(frozen=True)
class Classes(Basis):
    """An indicator for each of the `codes`, and one for all other codes, whose coefficient only the prior informs."""

    covariate: str
    codes: tuple[float, ...]
    is_shrunk = True

    @classmethod
    def of(cls, name: str, column: Array) -> "Classes":
        return cls(name, tuple(np.unique(column).tolist()))

    @property
    def labels(self) -> list[str]:
        return [self.covariate] * (len(self.codes) + 1)

    def columns(self, sites: Sites) -> Iterable[Array]:
        column = sites.covariates[self.covariate]
        return [*((column == code) * 1.0 for code in self.codes), ~np.isin(column, self.codes) * 1.0]


@dataclass(frozen=True)
class Clipped(Basis):
    """(covariate - centre) / size, with the covariate held to [low, high]."""

    covariate: str
    label: str
    low: float
    high: float
    centre: float
    size: float
    is_shrunk = is_optional = True

    @classmethod
    def of(cls, name: str, label: str, column: Array) -> "Clipped":
        return cls(name, label, *map(float, (column.min(), column.max(), column.mean(), column.std() or 1)))

    @property
    def labels(self) -> list[str]:
        return [self.label]

    def columns(self, sites: Sites) -> Iterable[Array]:
        return [(np.clip(sites.covariates[self.covariate], self.low, self.high) - self.centre) / self.size]


@dataclass(frozen=True, eq=False)
class Polynomial(Basis):
    """The monomials of degree 1 to `degree` in u = (position - centre) axes."""

    degree: int
    centre: Array
    axes: Array

    @classmethod
    def of(cls, degree: int, points: Array) -> "Polynomial":
        return cls(degree, points.mean(axis=0), principal_axes(points))

    @property
    def labels(self) -> list[str]:
        return [""] * (comb(self.degree + self.axes.shape[1], self.degree) - 1)

    def columns(self, sites: Sites) -> Iterable[Array]:
        return self.monomials(self.coordinates(sites.points))

    def coordinates(self, points: Array) -> Array:
        return (points[:, : len(self.centre)] - self.centre) @ self.axes

    def monomials(self, coordinates: Array) -> Array:
        """(columns, n)."""
        orders = range(1, self.degree + 1)
        return np.array(
            [np.prod(one, axis=0) for k in orders for one in combinations_with_replacement(coordinates.T, k)]
        )


@dataclass(frozen=True, eq=False)
class Terrain(Basis):
    """Derived covariates as they are, exp(-height above the valley floor / `valley_depth`), and a spline in height.

    derived: each derived covariate's label. knots: those of the linear spline, which lets each layer have its own
    lapse rate. straight: the regression of the spline on a line, which is the elevation's own column.
    scales: each column's least, greatest, mean and standard deviation at the stations. It is held to that range.
    """

    elevation: str
    floor: str
    derived: dict[str, str]
    valley_depth: float
    knots: Array
    straight: Array
    scales: Array
    is_shrunk = is_optional = True

    @classmethod
    def of(
        cls, stations: Mapping[str, Array], elevation: str, floor: str, derived: dict[str, str], valley_depth: float
    ) -> "Terrain":
        heights = stations[elevation]
        knots = np.quantile(heights, np.linspace(0, 1, 5))
        straight = np.linalg.lstsq(_line(heights, knots), _layers(heights, knots), rcond=None)[0]
        fields = elevation, floor, derived, valley_depth, knots, straight
        columns = cls(*fields, np.empty(0))._unscaled(stations)
        return cls(*fields, np.array([(one.min(), one.max(), one.mean(), one.std()) for one in columns]))

    @property
    def labels(self) -> list[str]:
        labels = [*self.derived.values(), "valley floors", *["bends"] * (len(self.knots) - 1)]
        return [label for label, varies in zip(labels, self._varies, strict=True) if varies]

    def columns(self, sites: Sites) -> Iterator[Array]:
        unscaled = self._unscaled(sites.covariates)
        for column, (low, high, mean, size), varies in zip(unscaled, self.scales, self._varies, strict=True):
            if varies:
                yield (np.clip(column, low, high) - mean) / size

    @property
    def _varies(self) -> Array:
        return self.scales[:, 3] > 1e-3

    def _unscaled(self, covariates: Mapping[str, Array]) -> Iterator[Array]:
        height = covariates[self.elevation]
        yield from (covariates[name] for name in self.derived)
        yield np.exp(-np.maximum(height - covariates[self.floor], 0) / self.valley_depth)
        yield from (_layers(height, self.knots) - _line(height, self.knots) @ self.straight).T


def _layers(height: Array, knots: Array) -> Array:
    return np.column_stack([np.clip(height, low, high) for low, high in pairwise(knots)])


def _line(height: Array, knots: Array) -> Array:
    return np.column_stack([np.ones(len(height)), np.clip(height, knots[0], knots[-1])])


@dataclass(frozen=True)
class CoefficientPrior:
    """Independent Gaussians, with a mean and a precision for each column. A precision of zero is a flat prior."""

    means: tuple[float, ...]
    precisions: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.means) != len(self.precisions) or not np.isfinite([self.means, self.precisions]).all():
            raise ValueError("the coefficients need a finite mean and precision for each column")
        if min(self.precisions) < 0:
            raise ValueError("a coefficient's precision is negative")


@dataclass(frozen=True, eq=False)
class Mean:
    """The constant, and then the columns of each basis. Every step has coefficients of its own."""

    bases: tuple[Basis, ...] = ()
    prior: CoefficientPrior | None = None

    def design(self, sites: Sites) -> Array:
        """(n, columns), or (n, columns, steps) with a covariate that changes."""
        columns = [np.ones(len(sites)), *(column for basis in self.bases for column in basis.columns(sites))]
        if any(column.ndim == 2 for column in columns):
            columns = list(np.broadcast_arrays(*(one if one.ndim == 2 else one[:, None] for one in columns)))
        return np.stack(columns, axis=1)

    @cached_property
    def labels(self) -> list[str]:
        return ["", *(label for basis in self.bases for label in basis.labels)]

    @cached_property
    def basis_of_column(self) -> list[Basis | None]:
        return [None, *(basis for basis in self.bases for _ in basis.labels)]

    @property
    def degree(self) -> int:
        return next((basis.degree for basis in self.bases if isinstance(basis, Polynomial)), 0)

    @property
    def changing(self) -> Array:
        """For each column, whether it changes with the step."""
        return np.array([isinstance(basis, Linear) and basis.changes for basis in self.basis_of_column])

    @property
    def optional(self) -> Array:
        return np.array([basis is not None and basis.is_optional for basis in self.basis_of_column])

    def linear(self, covariate: str) -> tuple[int, Linear] | None:
        """A covariate's column and basis, if it has one."""
        found = enumerate(self.basis_of_column)
        return next(((at, one) for at, one in found if isinstance(one, Linear) and one.covariate == covariate), None)


def trend_of(design: Array, coefficients: Array) -> Array:
    """(n, steps), from coefficients (columns, steps) or (columns, 1)."""
    if design.ndim == 2:
        return design @ coefficients
    return np.einsum("ijt,jt->it", design, np.broadcast_to(coefficients, design.shape[1:]))
