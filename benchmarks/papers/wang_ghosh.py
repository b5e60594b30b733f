"""Table 1 of Wang and Ghosh (2023), Journal of Nonparametric Statistics 35: 60 places, 200 replicates."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.support.arrays import Array

from .common import cell, fit, make_sample, print_table

RUNS = 40
_MATERN = Parametric("matern", scale=1.25, smoothness=1).covariance
_SMOOTHER = Parametric("matern", scale=3 * np.sqrt(2) / 4, smoothness=2).covariance
#: The true covariance, and the distance up to which errors count.
SETTINGS: dict[str, tuple[Any, float]] = {
    "Matérn": (_MATERN, 10.3),
    "Cauchy": (Parametric("cauchy", scale=0.8).covariance, 16),
    "Gaussian": (Parametric("gaussian", scale=3).covariance, 7.9),
    "Generalised Cauchy": (Parametric("generalized-cauchy", scale=0.3, power=2, decay=0.5).covariance, 13.3),
    "Two Matérns": (lambda h: (_MATERN(h) + _SMOOTHER(h)) / 2, 10.5),
}
_EVERY_LAG = {"max_lag": 30, "lags": 200, "safeguard": False}
_CHOI = {"estimator": "classical", "knots": 5, "order": 3, "scale": 1, **_EVERY_LAG}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "`sieve`": ("sieve", {}),
    "`multiscale`": ("multiscale", {}),
    "`spectral`": ("spectral", {"cutoff": 10, "unit": 1, "knots": 200, "weights": "pairs", **_EVERY_LAG}),
    "`bspline`, modified": ("bspline", {"weights": "modified", **_CHOI}),
    "`bspline`, original": ("bspline", {"weights": "original", **_CHOI}),
}
METRICS = (
    "correlation, L2",
    "correlation, largest",
    "covariance, L2",
    "covariance, largest",
    "variogram, L2",
    "variogram, largest",
    "bias of the variance",
)
#: For each metric, the mean and standard deviation in each setting, in hundredths.
PUBLISHED = {
    "`sieve`": [
        [(1.3, 0.96), (1.74, 0.8), (0.97, 1.58), (3.22, 3.15), (1.23, 1.13)],
        [(2.32, 1.23), (2.56, 0.89), (1.5, 2.29), (6.16, 3.37), (2.02, 1.54)],
        [(1.57, 1.01), (1.96, 0.86), (1.83, 3.16), (3.66, 3.25), (1.6, 1.17)],
        [(3.13, 1.47), (3.16, 1.22), (2.66, 3.87), (6.66, 3.68), (3, 1.57)],
        [(1.64, 0.92), (1.68, 1.01), (0.67, 0.57), (2.3, 2.41), (1.71, 1.03)],
        [(2.57, 1.16), (2.54, 1.22), (1.12, 1.18), (5.37, 2.84), (2.52, 1.35)],
        [(0.33, 1.98), (-0.39, 2.18), (1.56, 3.98), (-1.44, 3.04), (0.29, 2.17)],
    ],
    "`spectral`": [
        [(4.28, 1.32), (2.98, 0.78), (2.39, 1.47), (8.62, 2.24), (3.98, 1.3)],
        [(6.74, 1.63), (7.67, 2.26), (3.75, 2.07), (12.09, 2.05), (6.25, 1.55)],
        [(4.56, 1.58), (3.44, 1.07), (3.11, 1.78), (10.29, 2.46), (4.29, 1.61)],
        [(7.05, 1.96), (8.84, 2.96), (4.55, 2.17), (15.65, 2.94), (6.62, 1.99)],
        [(3.28, 0.82), (2.29, 0.73), (1.95, 1.05), (2.13, 0.61), (3.12, 0.83)],
        [(7.27, 1.96), (6.28, 1.5), (3.19, 1.6), (6.49, 1.34), (6.42, 1.44)],
        [(2.91, 2.95), (-2.45, 2.51), (0.47, 3.48), (-9.94, 2.96), (2.82, 2.93)],
    ],
    "`bspline`, modified": [
        [(1.45, 0.36), (2.08, 0.44), (6.49, 0.61), (8.61, 1.3), (1.95, 0.33)],
        [(2.95, 1), (3.48, 1.32), (12.4, 1.82), (25.68, 0.63), (3.84, 1.1)],
        [(1.69, 0.5), (2.26, 0.62), (5.78, 0.65), (8.56, 1.84), (2.2, 0.48)],
        [(3.59, 1.35), (3.99, 1.68), (10.58, 2.15), (25.44, 2.16), (4.67, 1.59)],
        [(1.88, 0.73), (2.26, 0.97), (7.37, 1.26), (8.68, 1), (2.37, 0.76)],
        [(3.23, 0.97), (3.79, 1.37), (14.65, 2.2), (25.72, 0.49), (4.12, 1.11)],
        [(0, 2), (-0.02, 2.22), (4.45, 2.84), (-0.28, 1.98), (0.07, 2.21)],
    ],
    "`bspline`, original": [
        [(4.23, 5.11), (3.68, 2.84), (21.42, 8.19), (7.49, 1.13), (8.63, 8.43)],
        [(9.09, 7.87), (8.48, 7.25), (29.54, 10.79), (12, 3.41), (14.1, 11.92)],
        [(4.35, 5.16), (3.83, 2.98), (21.95, 8.53), (7.64, 1.35), (8.87, 8.73)],
        [(9.32, 8.03), (8.7, 7.62), (30.08, 11.19), (12.46, 3.95), (14.46, 12.44)],
        [(4.42, 5.06), (3.85, 2.82), (20.95, 7.87), (7.43, 1.67), (8.62, 8.03)],
        [(9.13, 7.78), (8.55, 7.06), (29.04, 10.41), (11.75, 3.37), (14.03, 11.62)],
        [(0.07, 2.02), (0.02, 2.21), (1.04, 2.58), (-0.08, 2.73), (0.34, 2.3)],
    ],
}
PUBLISHED["`multiscale`"] = PUBLISHED["`sieve`"]


def errors(variogram: Array, variance: float, truth: Array) -> list[float]:
    """The metrics, in hundredths, against a true covariance of variance one."""
    gaps = (1 - variogram / variance - truth, variance - variogram - truth, variogram - (1 - truth))
    norms = [norm for gap in gaps for norm in (np.sqrt(np.mean(gap**2)), np.abs(gap).max())]
    return [100 * value for value in (*norms, variance - 1)]


def run(runs: int, seed: int) -> None:
    results = {label: np.empty((len(METRICS), len(SETTINGS), runs)) for label in METHODS}
    for setting, (covariance, limit) in enumerate(SETTINGS.values()):
        lags = np.arange(1, 2001) / 2000 * limit
        for number in range(runs):
            generator = np.random.default_rng([seed, setting, number])
            points = generator.uniform(0, 20, (60, 2))
            root = np.linalg.cholesky(covariance(cdist(points, points)) + 1e-12 * np.eye(60))
            sample = make_sample(points, root @ generator.normal(size=(60, 200)), zero_mean=True)
            for label, (method, tuning) in METHODS.items():
                fitted = fit(sample, method, False, **tuning)
                # A variogram does not fix the variance, so the paper reads it off at the longest distance.
                variance = fitted.variogram(sample.extent) if method == "spectral" else fitted.variance
                results[label][:, setting, number] = errors(fitted.variogram(lags), variance, covariance(lags))
    for index, metric in enumerate(METRICS):
        rows = []
        for label in METHODS:
            pairs = zip(results[label][index], PUBLISHED[label][index], strict=True)
            rows.append([label, *(cell(ours, mean, deviation / 10) for ours, (mean, deviation) in pairs)])
        print_table(f"Wang and Ghosh, Table 1: {metric} (x 100), {runs} runs", ["Method", *SETTINGS], rows)
