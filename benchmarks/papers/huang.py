"""Tables 2 and 3 of Huang, Hsing and Cressie (2011), Biometrika 98: one field on a 60 x 60 grid."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geocov.core.estimators.least_squares.spectral import Spectral
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.support.arrays import Array

from .common import cell, fit, make_sample, print_table

RUNS = 60
_POINTS = 0.4 * np.indices((60, 60)).reshape(2, -1).T
#: The paper does not give its largest lag. At 8, a third of the side, fits of the true families match its figures.
_LAGS = np.linspace(0.4, 8, 500)
#: The true semivariogram without noise, and the spectrum f times r.
MODELS: dict[str, tuple[Any, Any]] = {
    "cauchy": (Parametric("cauchy", 0.5, 1).variogram, lambda w: np.exp(-w)),
    "matern": (Parametric("matern", 1, 0.8, smoothness=1).variogram, lambda w: 4 * w / (0.64 * (w**2 + 1 / 0.64) ** 2)),
    "wave": (Parametric("wave", 1, 0.5).variogram, lambda w: 0.5 * w / np.sqrt(1 - w**2 / 4)),
    "power": (lambda h: 1.911955 * np.sqrt(h) / 2, lambda w: w**-1.5),
}
#: True model and noise variance -> fit (a family, or the spectral cutoff) -> mean and standard error, in hundredths,
#: of ISE(2 gamma), the noise variance and ISE(f).
PUBLISHED: dict[tuple[str, float], dict[Any, tuple[float, ...]]] = {
    ("cauchy", 0.16): {
        10: (5.5, 0.8, 12.07, 0.44, 0.32, 0.03),
        6: (5.52, 0.8, 15.44, 0.1, 0.2, 0.02),
        "cauchy": (5.34, 0.8, 15.7, 0.29),
        "matern": (5.47, 0.83, 7, 0.65),
        "wave": (12.15, 0.83, 29.61, 0.54),
        "power": (9.88, 0.86, 22.59, 0.56),
    },
    ("cauchy", 0.36): {
        10: (6.24, 0.89, 31.05, 0.52, 0.42, 0.04),
        6: (6.26, 0.89, 35.29, 0.13, 0.22, 0.02),
        "cauchy": (6.12, 0.9, 35.56, 0.39),
        "matern": (6.22, 0.9, 19.83, 1.48),
        "wave": (14.63, 0.92, 48.65, 0.49),
        "power": (10.74, 0.95, 43.3, 0.55),
    },
    ("matern", 0.16): {
        6: (18.79, 2.89, 22.23, 0.14, 1.03, 0.08),
        "cauchy": (19.86, 2.89, 6.54, 0.7),
        "matern": (18.05, 2.88, 16.01, 0.93),
        "wave": (43.56, 3.24, 58.44, 1.1),
        "power": (73.13, 3.63, 70.93, 1.09),
    },
    ("wave", 0.16): {
        6: (29.95, 4.56, 7.84, 0.26, 6.18, 0.56),
        "cauchy": (96.73, 4.94, 0.38, 0.38),
        "matern": (55.9, 4.44, 3.14, 0.16),
        "wave": (38.61, 8.4, 19.33, 1.76),
        "power": (214.8, 7.26, 114.4, 1),
    },
    ("power", 0.16): {
        6: (221.5, 36.63, 63.35, 0.21, 3.68, 0.44),
        "cauchy": (230.6, 36.85, 94.1, 1.05),
        "matern": (221.7, 36.85, 43.06, 2.31),
        "wave": (261.4, 37.38, 118.6, 0.47),
        "power": (199.8, 32.34, 23.44, 2.14),
    },
}
_PLAIN = {"max_lag": float(_LAGS[-1]), "lags": 200, "safeguard": False}


def simulate(model: str, noise: float, runs: int, generator: np.random.Generator) -> Array:
    """Fields pinned to zero at a corner, which needs only a variogram. A variogram estimate ignores the pinning."""
    nodes = np.sqrt(np.arange(2 * 59**2 + 1)) * 0.4
    variogram = MODELS[model][0](nodes)[np.rint(cdist(_POINTS, _POINTS, "sqeuclidean") / 0.16).astype(int)]
    root = np.linalg.cholesky(variogram[0] + variogram[:, :1] - variogram + noise * np.eye(len(_POINTS)))
    return generator.normal(size=(runs, len(_POINTS))) @ root.T


def score(values: Array, model: str, noise: float, method: str | int) -> list[float]:
    sample, (variogram, density) = make_sample(_POINTS, values), MODELS[model]
    if isinstance(method, str):
        shape = {"exponent": 0.5} if method == "power" else {}
        fitted = fit(sample, method, True, fitting="wls", **shape, **_PLAIN)
    else:
        fitted = fit(sample, "spectral", True, cutoff=method, unit=1, knots=200, weights="pairs", **_PLAIN)
    scores = [np.mean(4 * (fitted.variogram(_LAGS) - variogram(_LAGS) - noise) ** 2) * np.ptp(_LAGS), fitted.nugget]
    if isinstance(fitted, Spectral):
        # The wave's spectrum has a pole at 2.
        w, ours = fitted.spectrum(fitted.frequencies[fitted.frequencies <= (1.8 if model == "wave" else np.inf)])
        scores.append(np.sum(((2 * ours - density(w)) / (1 + w**-2)) ** 2) * w[0])
    return [100 * value for value in scores]


def run(runs: int, seed: int) -> None:
    rows = []
    for setting, ((model, noise), published) in enumerate(PUBLISHED.items()):
        fields = simulate(model, noise, runs, np.random.default_rng([seed, setting]))
        for method, theirs in published.items():
            scores = np.array([score(values, model, noise, method) for values in fields]).T
            cells = [
                cell(ours, theirs[2 * index], theirs[2 * index + 1], truth=100 * noise * (index == 1))
                for index, ours in enumerate(scores)
            ]
            label = f"`{method}`" if isinstance(method, str) else f"`spectral`, cutoff {method}"
            rows.append([f"{model}, {100 * noise:g}", label, *cells, *[""] * (3 - len(cells))])
    header = ["Truth, nugget", "Fit", "ISE(2γ)", "Nugget", "ISE(f)"]
    print_table(f"Huang, Hsing and Cressie, Tables 2 and 3 (x 100), {runs} runs", header, rows)
