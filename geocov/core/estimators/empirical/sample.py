"""What an estimator learns from: values, their trend's design, and the distances between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...support.arrays import Array, group_by_presence, spread_indices
from ...support.memo import remembered
from ...support.narrowing import required


class KnownCovariance(Protocol):
    """A covariance over position and covariates that is given, not learned."""

    def embed(self, points: Array, covariates: Array) -> Array: ...

    def between(self, first: Array, second: Array) -> Array: ...


class Guess(NamedTuple):
    """A rough covariogram, as the weights of Gaussians at these scales."""

    scales: Array
    weights: Array
    nugget: float


@dataclass(frozen=True, eq=False)
class Sample:
    """Replicates of one field at `n` places, located by `points` (n, d) or by a distance `matrix` (n, n).

    values: (n, replicates), NaN where missing.
    design: (n, p) trend terms, with coefficients of their own in each replicate; p = 0 for a zero mean.
        It is (n, p, replicates) if the terms change from one replicate to the next.
    noise: (n, 1) or (n, replicates), a known variance of each value that likelihoods add to the nugget.
    dimension: of the space in which the estimate must be valid.
    kernel: a known part of the covariance, over `points` and `covariates` (n, k), that likelihoods add.
    guess: where a fit may start, to save steps.
    """

    values: Array
    design: Array
    dimension: int
    points: Array | None = None
    matrix: Array | None = None
    kernel: KnownCovariance | None = None
    covariates: Array | None = None
    noise: Array | None = None
    guess: Guess | None = None

    def __len__(self) -> int:
        return len(self.values)

    def distances(self, rows: Array, columns: Array) -> Array:
        """The (len(rows), len(columns)) distances between places given by index."""
        if self.matrix is not None:
            return self.matrix[np.ix_(rows, columns)]
        points = required(self.points)
        return cdist(points[rows], points[columns])

    def known_covariances(self, blocks: Array) -> Array:
        """The kernel's matrix for each row of place indices."""
        kernel = required(self.kernel)
        embedded = (kernel.embed(required(self.points)[rows], required(self.covariates)[rows]) for rows in blocks)
        return np.array([kernel.between(points, points) for points in embedded])

    def take(self, rows: Array) -> "Sample":
        return replace(
            self,
            values=self.values[rows],
            design=self.design[rows],
            points=None if self.points is None else self.points[rows],
            covariates=None if self.covariates is None else self.covariates[rows],
            noise=None if self.noise is None else self.noise[rows],
            matrix=None if self.matrix is None else self.matrix[np.ix_(rows, rows)],
        )

    def design_of(self, replicate: int) -> Array:
        return self.design if self.design.ndim == 2 else self.design[..., replicate]

    def noise_of(self, replicate: int) -> Array:
        return np.zeros(len(self)) if self.noise is None else self.noise[:, min(replicate, self.noise.shape[1] - 1)]

    @cached_property
    def patterns(self) -> list[tuple[Array, Array]]:
        """Replicates that share their places, noise and trend terms, as (rows, columns)."""
        patterns = group_by_presence(self.values)
        if self.design.ndim == 2 and (self.noise is None or self.noise.shape[1] == 1):
            return patterns
        return [(rows, column) for rows, columns in patterns for column in columns[:, None]]

    @cached_property
    def weights(self) -> Array:
        """How much each value says about the field: one, or less where its noise is large."""
        if self.noise is None:
            return np.ones((len(self), 1))
        typical = np.nanmedian(np.abs(self.values - np.nanmedian(self.values, axis=0))) or np.nanstd(self.values) or 1.0
        return 1 / (1 + np.nan_to_num(self.noise) / (2 * typical**2))

    @cached_property
    def residuals(self) -> Array:
        """The values less each replicate's least-squares trend."""
        if not self.design.size or not self.patterns:
            return self.values.astype(float)
        seen = ~np.isnan(self.values)
        design, axes = (self.design, "np") if self.design.ndim == 2 else (np.nan_to_num(self.design), "npr")
        weights, residuals = self.weights * seen, np.where(seen, self.values, 0.0)
        inverses = self._normal_inverses(design, weights)
        # The second pass removes what rounding in the normal equations has left.
        for _ in range(2):
            slopes = np.einsum("rpq,qr->pr", inverses, np.einsum(f"{axes},nr->pr", design, weights * residuals))
            residuals -= np.einsum(f"{axes},pr->nr", design, slopes)
        return np.where(seen, residuals, np.nan)

    def _normal_inverses(self, design: Array, weights: Array) -> Array:
        """(F' diag(weights) F)^+ for each replicate, with F its design."""
        firsts, pattern_of = [columns[0] for _, columns in self.patterns], np.zeros(weights.shape[1], dtype=int)
        for index, (_, columns) in enumerate(self.patterns):
            pattern_of[columns] = index
        terms = design if design.ndim == 2 else design.transpose(2, 0, 1)[firsts]
        normal = (terms * weights.T[firsts, :, None]).swapaxes(1, 2) @ terms
        sizes = np.sqrt(np.diagonal(normal, axis1=1, axis2=2)) + 1e-100
        units = sizes[:, None] * sizes[:, :, None]
        return (np.linalg.pinv(normal / units, 1e-13, hermitian=True) / units)[pattern_of]

    @cached_property
    def spread(self) -> float:
        """The root mean square of the residuals."""
        weights = self.weights * ~np.isnan(self.values)
        return float(np.sqrt(np.nansum(weights * self.residuals**2) / weights.sum()))

    @property
    def is_flat(self) -> bool:
        """Whether the trend explains the values to within rounding."""
        return not self.values.size or self.spread <= 1e-11 * float(np.nanmax(np.abs(self.values)))

    @cached_property
    def extent(self) -> float:
        """The largest distance, or nearly so among many points."""
        if self.points is None:
            return float(required(self.matrix).max())
        radii = ((self.points - self.points.mean(axis=0)) ** 2).sum(axis=1)
        outer = np.argpartition(radii, max(len(self) - 1000, 0))[-1000:]
        return float(self.distances(outer, np.r_[outer, spread_indices(len(self), 1000)]).max())

    @cached_property
    def spacing(self) -> float:
        """The median distance to the nearest other place."""
        if self.points is None:
            matrix = required(self.matrix)
            nearest = np.where(matrix > 0, matrix, np.inf).min(axis=1)
        else:
            nearest = _nearest_distances(self.points)
        nearest = nearest[(nearest > 0) & np.isfinite(nearest)]
        return float(np.median(nearest)) if nearest.size else self.extent / len(self)


@remembered
def _nearest_distances(points: Array) -> Array:
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return tree.query(points[spread_indices(len(points), 20_000)], k=[2])[0]
