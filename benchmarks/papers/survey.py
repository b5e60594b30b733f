"""Tables 2 to 4 of Bilchouris and Olenko, On Nonparametric Estimation of Covariograms: three covariances on a grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geocov.core.estimators.empirical import LagEstimate, LagOptions, gridded_lags
from geocov.core.estimators.least_squares.bspline import spline_basis
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.support.arrays import Array

from .common import cell, print_table

Curve = Callable[[Array], Array]

RUNS = 10
_AXIS = np.arange(-150, 151) / 10
_POINTS = np.stack(np.meshgrid(_AXIS, _AXIS, indexing="ij"), axis=-1).reshape(-1, 2)
_INSIDE = np.abs(_POINTS).max(axis=1) < 10.01
_LAGS = np.arange(200) / 10
#: Every other lag holds the pairs at exactly one of `_LAGS`, as in the paper's Estimator 1.
_EDGES = (_LAGS[1:, None] + [-1e-6, 1e-6]).ravel().tolist()
_TARGETS, _NEIGHBORS, _FITTED_NEIGHBORS = 50, 512, 128
#: Each pseudo-inverse takes as long as a whole estimate, so only this many of the targets get one.
_PSEUDO_INVERSES = 2
#: The true covariances are singular on so fine a grid.
_JITTER = 1e-8
LABELS = (
    "`classical`",
    "`classical-biased`",
    "the same, kernel-corrected",
    "`hall-truncated`",
    "`qn-covariance`",
    "`tapered`",
    "B-splines",
)
#: Table 2, in the order of `LABELS`: area, distance, spectral norm, MSPE and MSPE gstat.
PUBLISHED = (
    (0.998, 0.187, 5.13, 3.81, 0.498),
    (0.408, 0.071, 3.19, 27.4, 0.477),
    (0.141, 0.118, 2.67, 2.05, 0.472),
    (0.069, 0.048, 1.2, 10.46, 0.464),
    (1.294, 0.206, 11.07, 9.06, 0.495),
    (0.284, 0.079, 3.17, 9.7, 0.461),
    (0.175, 0.086, 2.93, 2.59, 0.661),
)


@cache
def _gaussian_root(rate: float) -> Array:
    values, vectors = np.linalg.eigh(np.exp(-rate * np.subtract.outer(_AXIS, _AXIS) ** 2))
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def gaussian_field(generator: np.random.Generator, rate: float = 1.0) -> Array:
    """exp(-rate h^2) is a product over the axes, so one small square root serves both."""
    root = _gaussian_root(rate)
    return (root @ generator.normal(size=root.shape) @ root).ravel()


def bessel_field(generator: np.random.Generator) -> Array:
    """J0 is the mean of plane waves over directions, and 64 give it to rounding error across this grid."""
    angles = np.pi * np.arange(64) / 64
    amplitudes = generator.normal(size=(64, 2)) @ [1, 1j] / 8
    east, north = (np.exp(1j * np.outer(_AXIS, part)) for part in (np.cos(angles), np.sin(angles)))
    return ((east * amplitudes) @ north.T).real.ravel()


def cauchy_field(generator: np.random.Generator) -> Array:
    """(1 + h^2)^-0.2 is the mean of Gaussians whose rates are gamma distributed. The slowest make a constant."""
    rates = np.exp(np.arange(-16, 3.5, 0.8))
    weights = 0.8 * rates**0.2 * np.exp(-rates) / special.gamma(0.2)
    fields = (np.sqrt(weight) * gaussian_field(generator, rate) for weight, rate in zip(weights, rates, strict=True))
    return sum(fields) + np.sqrt(1 - weights.sum()) * generator.normal()


@dataclass(frozen=True)
class Study:
    """`family` has the one parameter that "MSPE gstat" fits. The rest are the paper's kernels and truncation."""

    family: Callable[[float], Parametric]
    truth: float
    bounds: tuple[float, float]
    simulate: Callable[[np.random.Generator], Array]
    hall_kernel: str
    correction_kernel: str
    truncation: tuple[float, float]


STUDIES = {
    "Gaussian": Study(
        lambda scale: Parametric("gaussian", scale=scale, nugget=_JITTER),
        1.0,
        (0.1, 10),
        gaussian_field,
        "gaussian",
        "gaussian",
        (1.5, 2),
    ),
    "Bessel": Study(
        lambda order: Parametric("bessel", order=order, nugget=_JITTER),
        0.0,
        (0, 10),
        bessel_field,
        "gaussian",
        "wave",
        (20, 21),
    ),
    "Cauchy": Study(
        lambda gamma: Parametric("generalized-cauchy", power=2, decay=2 * gamma, nugget=_JITTER),
        0.2,
        (0.01, 10),
        cauchy_field,
        "rational-quadratic",
        "rational-quadratic",
        (20, 21),
    ),
}


def estimate_curves(values: Array, study: Study) -> list[Curve]:
    """The estimated covariances, in the order of `LABELS`. Lag estimates are joined by straight lines."""

    def estimate(estimator: str, **options: Any) -> LagEstimate:
        lags = gridded_lags(values.reshape(201, 201), (0.1, 0.1), LagOptions(estimator, lags=_EDGES, **options))
        exact = np.abs(lags.lags[:, None] - _LAGS).argmin(axis=0)[1:]
        return replace(lags, lags=lags.lags[exact], values=lags.values[exact], pairs=lags.pairs[exact])

    def joined(lags: LagEstimate) -> Curve:
        return lambda h: np.interp(h, _LAGS, np.r_[lags.variance, lags.covariance()])

    start, end = study.truncation
    estimates = [
        estimate("classical"),
        estimate("classical-biased"),
        estimate("classical-biased", correction="kernel", kernel=study.correction_kernel, kernel_range=2.0),
        estimate(
            "hall-truncated", truncate_from=start, truncate_to=end, smoothing=0.05, smoothing_kernel=study.hall_kernel
        ),
        estimate("qn-covariance", max_pairs=2000),
        estimate("tapered"),
    ]
    # Estimator 15 with m = 2 and p = 3: the published basis and weights, through the classical estimate.
    classical = estimates[0]
    roots = np.sqrt(classical.pairs) / np.abs(1 - classical.values)
    weights = optimize.nnls(spline_basis(classical.lags, 2, 3) * roots[:, None], classical.values * roots)[0]
    fine = np.linspace(0, 12, 4000) ** 2 / 4
    spline = spline_basis(fine, 2, 3) @ weights
    return [*map(joined, estimates), lambda h: np.interp(h, fine, spline)]


def predict_with_curve(curve: Curve, points: Array, values: Array, target: Array) -> float:
    """Ordinary kriging by pseudo-inverse, as the estimate need not be positive definite. The cut-off is R's."""
    system = np.pad(curve(cdist(points, points)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    roots, vectors = np.linalg.eigh(system)
    kept = np.abs(roots) > np.sqrt(np.finfo(float).eps) * np.abs(roots).max()
    side = np.r_[curve(np.linalg.norm(points - target, axis=1)), 1]
    return float(values @ (vectors[:-1, kept] @ (side @ vectors[:, kept] / roots[kept])))


def predict_with_model(model: Parametric, points: Array, values: Array, target: Array) -> float:
    """Ordinary kriging. Distances repeat on a grid, so each is evaluated once."""
    squared = np.rint(100 * cdist(np.vstack([points, target]), points, "sqeuclidean")).astype(int)
    distinct, where = np.unique(squared, return_inverse=True)
    covariances = model.covariance(np.sqrt(distinct) / 10)[where].reshape(squared.shape)
    system = np.pad(covariances[:-1] + model.nugget * np.eye(len(points)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    return float(values @ np.linalg.solve(system, np.r_[covariances[-1], 1])[:-1])


def score(curve: Curve, study: Study, field: Array, targets: Array, neighbors: Array) -> list[float]:
    gaps = study.family(study.truth).covariance(_LAGS) - curve(_LAGS)
    fitted = optimize.minimize_scalar(
        lambda value: np.sum((study.family(value).covariance(_LAGS) - curve(_LAGS)) ** 2), bounds=study.bounds
    )
    direct = [
        predict_with_curve(curve, _POINTS[near], field[near], _POINTS[target]) - field[target]
        for target, near in zip(targets[:_PSEUDO_INVERSES], neighbors, strict=False)
    ]
    parametric = [
        predict_with_model(study.family(fitted.x), _POINTS[near], field[near], _POINTS[target]) - field[target]
        for target, near in zip(targets, neighbors[:, :_FITTED_NEIGHBORS], strict=True)
    ]
    norms = [np.abs(gaps).mean() * _LAGS[-1], np.abs(gaps).max(), np.linalg.norm(linalg.toeplitz(gaps), 2)]
    return [float(value) for value in (*norms, np.mean(np.square(direct)), np.mean(np.square(parametric)))]


def run(runs: int, seed: int) -> None:
    tree, inside = cKDTree(_POINTS[_INSIDE]), np.flatnonzero(_INSIDE)
    for name, study in STUDIES.items():
        results = np.empty((len(LABELS) + 1, 5, runs))
        for number in range(runs):
            generator = np.random.default_rng([seed, number])
            field = study.simulate(generator)
            targets = generator.choice(np.flatnonzero(~_INSIDE), _TARGETS, replace=False)
            neighbors = inside[tree.query(_POINTS[targets], _NEIGHBORS)[1]]
            curves = [*estimate_curves(field[_INSIDE], study), study.family(study.truth).covariance]
            results[..., number] = [score(curve, study, field, targets, neighbors) for curve in curves]
        published: Any = PUBLISHED if name == "Gaussian" else [[None] * 5] * len(LABELS)
        rows = [
            [label, *(cell(metric, value, runs=20) for metric, value in zip(ours, theirs, strict=True))]
            for label, ours, theirs in zip(LABELS, results, published, strict=False)
        ]
        rows.append(["the true covariance", "", "", "", *map(cell, results[-1, 3:])])
        header = ["Estimator", "Area", "Distance", "Spectral norm", "MSPE", "MSPE, fitted family"]
        print_table(f"Bilchouris and Olenko, {name} covariance, {runs} runs", header, rows)
