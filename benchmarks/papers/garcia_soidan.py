"""Table 1 of García-Soidán et al. (2004), Journal of Statistical Planning and Inference 121."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from geocov.core.estimators.empirical.sample import Sample
from geocov.core.gp.covariograms.base import Covariogram
from geocov.core.gp.covariograms.parametric import Parametric

from .common import cell, fit, make_sample, print_table

RUNS = 100
FAMILIES = ("spherical", "exponential", "rational-quadratic", "wave")
#: The paper does not say how far its errors are integrated. This is half the largest distance.
_REACH = np.sqrt(2) / 2
_LAGS = (np.arange(200) + 0.5) / 200 * _REACH
#: Places -> true family -> mean ISE of the parametric fit and of the kernel estimate, for each assumed family.
PUBLISHED = {
    50: [
        [(2.34, 1.9), (1.9, 1.47), (1.94, 1.56), (1.57, 1.4)],
        [(1.24, 1.25), (1.37, 1.08), (1.66, 1.23), (1.12, 1.01)],
        [(1.19, 1.22), (0.93, 1.03), (1, 0.88), (1.78, 1.51)],
        [(3.37, 3.14), (4.03, 4.23), (3.17, 2.77), (5.07, 4.28)],
    ],
    250: [
        [(1.74, 1.6), (1.83, 1.35), (1.31, 1.13), (2.03, 1.9)],
        [(0.82, 0.77), (0.9, 0.74), (0.78, 0.66), (1.1, 0.94)],
        [(2.14, 1.78), (1.29, 1.23), (1.13, 1), (1.66, 1.59)],
        [(3.95, 3.88), (4.13, 4.23), (4.47, 3.78), (2.86, 2.86)],
    ],
}


_PLAIN = {"max_lag": _REACH, "safeguard": False}
#: A label, and how to fit under an assumed family. Both kernel rows stand beside the paper's kernel estimate.
FITS: dict[str, Callable[[Sample, str], Covariogram]] = {
    "least squares": lambda sample, family: fit(sample, family, True, fitting="wls", **_PLAIN),
    "`kernel`": lambda sample, family: fit(sample, "kernel", True, pilot=family, valid_in=2, **_PLAIN),
    "`kernel`, published": lambda sample, family: fit(
        sample, "kernel", True, pilot=family, valid_in=2, published=True, **_PLAIN
    ),
}


def true_model(family: str) -> Parametric:
    """Nugget 0.25, sill 5.5 and range 0.5: where the sill is first reached, or 95 % of it if it never is."""
    if family in ("spherical", "wave"):
        stretch = 1 if family == "spherical" else np.pi
    else:
        stretch = optimize.brentq(lambda x: Parametric(family, 5.25, 1, 0.25).variogram(x) - 0.95 * 5.5, 0.1, 10)
    return Parametric(family, 5.25, 0.5 / stretch, 0.25)


def run(runs: int, seed: int) -> None:
    rows = []
    for count, published in PUBLISHED.items():
        for setting, family in enumerate(FAMILIES):
            truth = true_model(family)
            results = np.empty((len(FITS), len(FAMILIES), runs))
            for number in range(runs):
                generator = np.random.default_rng([seed, count, setting, number])
                points = generator.random((count, 2))
                root = np.linalg.cholesky(truth.covariance(cdist(points, points)) + truth.nugget * np.eye(count))
                sample = make_sample(points, root @ generator.normal(size=count))
                for index, assumed in enumerate(FAMILIES):
                    fits = [fit_with(sample, assumed) for fit_with in FITS.values()]
                    gaps = np.array([fitted.variogram(_LAGS) for fitted in fits]) - truth.variogram(_LAGS)
                    results[:, index, number] = np.mean(gaps**2, axis=1) * _REACH
            for label, ours in zip(FITS, results, strict=True):
                theirs = np.transpose(published[setting])[int("kernel" in label)]
                rows.append([f"{family}, {count}", label, *map(cell, ours, theirs)])
    print_table(f"García-Soidán et al., Table 1: mean ISE, {runs} runs", ["Truth, places", "Fit", *FAMILIES], rows)
