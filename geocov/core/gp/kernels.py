"""The covariance of a term: an isotropic covariogram after a linear stretch, plus any further kernels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from ..support.arrays import Array
from ..support.errors import GeocovError
from .covariograms.anisotropy import Anisotropy
from .covariograms.base import Covariogram
from .covariograms.parametric import Parametric
from .covariograms.table import CovarianceTable
from .random_field import Waves
from .sites import Sites


@dataclass(frozen=True)
class Kernel(ABC):
    """A stationary covariance over position and some `covariates`. Its value at no distance is `variance`.

    A subclass is a frozen dataclass of numbers. The solvers, the likelihood, ensembles and model files need no more.
    """

    variance: float
    covariates: tuple[str, ...]

    @abstractmethod
    def embed(self, points: Array, covariates: Array) -> Array:
        """The points, followed by one coordinate for each covariate."""

    @abstractmethod
    def between(self, first: Array, second: Array) -> Array:
        """The covariance matrix of two sets of embedded points."""

    @abstractmethod
    def waves(self, dimension: int, spacing: float, extent: float) -> Waves:
        """A sum of waves with this covariance in the embedded space, for stations of this spacing and extent."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for the summary of a fit."""


@dataclass(frozen=True)
class Interaction(Kernel):
    """k = variance exp(-sqrt((h / reach)^2 + sum((difference in a covariate / its width)^2))).

    It lets a covariate's effect be nonlinear, and differ by region: rain rises faster with height on some ranges than
    on others. As an exponential in a larger space, it is valid in every dimension.
    """

    reach: float
    widths: tuple[float, ...]

    def __post_init__(self) -> None:
        positive = all(0 < size < math.inf for size in (self.variance, self.reach, *self.widths))
        if not positive or len(self.widths) != len(self.covariates):
            raise GeocovError(f"An interaction needs a positive variance, reach and width for each covariate: {self}.")

    def embed(self, points: Array, covariates: Array) -> Array:
        return np.column_stack([points, covariates * (self.reach / np.array(self.widths))])

    def between(self, first: Array, second: Array) -> Array:
        return self.variance * np.exp(cdist(first, second) / -self.reach)

    def waves(self, dimension: int, spacing: float, extent: float) -> Waves:
        return Waves(Parametric("exponential", self.variance, self.reach), dimension, spacing, extent)

    def describe(self) -> str:
        return f"varying by region (variance {self.variance:.4g})"


@dataclass(frozen=True)
class Covariance:
    """C(|A h|) + the sum of the `kernels`, for the covariogram C and the anisotropy A."""

    covariogram: Covariogram
    anisotropy: Anisotropy = field(default_factory=Anisotropy)
    kernels: tuple[Kernel, ...] = ()

    @property
    def is_zero(self) -> bool:
        return self.covariogram.variance + self.covariogram.nugget == 0

    def embed(self, sites: Sites) -> Array:
        """The stretched points, followed by each kernel's own coordinates."""
        kernels = KernelSum(self.kernels)
        return kernels.embed(self.anisotropy.stretch(sites.points), sites.table(kernels.covariates))

    def table(self, embedded: Array) -> CovarianceTable:
        return CovarianceTable.for_points(self.covariogram, embedded, KernelSum(self.kernels) if self.kernels else None)

    def waves(self, dimension: int, spacing: float, extent: float) -> Waves:
        """`dimension` is that of the points before they are embedded."""
        waves = Waves(self.covariogram, dimension, spacing, extent)
        for kernel, columns in KernelSum(self.kernels).columns(dimension):
            waves.add(kernel.waves(len(columns), spacing, extent), columns)
        return waves


@dataclass(frozen=True)
class KernelSum:
    """Kernels as the solvers and the likelihood see them: one function of the points that `Covariance` embeds."""

    kernels: tuple[Kernel, ...]

    @property
    def variance(self) -> float:
        return sum(kernel.variance for kernel in self.kernels)

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for kernel in self.kernels for name in kernel.covariates)

    @property
    def further_coordinates(self) -> int:
        return len(self.covariates)

    def embed(self, points: Array, covariates: Array) -> Array:
        further = [kernel.embed(points, covariates[:, own])[:, points.shape[1] :] for kernel, own in self.columns(0)]
        return np.column_stack([points, *further]) if further else points

    def columns(self, dimension: int) -> Iterator[tuple[Kernel, list[int]]]:
        """Each kernel with the coordinates that are its own."""
        start = dimension
        for kernel in self.kernels:
            yield kernel, [*range(dimension), *range(start, start + len(kernel.covariates))]
            start += len(kernel.covariates)

    def between(self, first: Array, second: Array) -> Array:
        own = self.columns(first.shape[1] - self.further_coordinates)
        total, *others = (kernel.between(first[:, columns], second[:, columns]) for kernel, columns in own)
        return sum(others, total)
