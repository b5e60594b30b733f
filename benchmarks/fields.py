"""Every estimator against the true covariance, on each kind of field: python -m benchmarks.fields."""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import j0

import geocov
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.estimators.methods import ESTIMATORS
from geocov.core.gp.covariograms.anisotropy import Anisotropy
from geocov.core.gp.covariograms.table import CovarianceTable
from geocov.core.support import feedback
from geocov.core.support.arrays import Array

from .papers.common import fit, mean_and_error, print_table

PLACES, TARGETS, SIDE, NUGGET = 200, 400, 100, 0.05


def periodic(h: Array) -> Array:
    return j0(h / 2.6) * np.exp(-h / 150)


def isotropic(covariance: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda points: covariance(cdist(points, points))


def straight_bands(points: Array) -> Array:
    across = points @ [0.6, 0.8]
    return np.cos(np.subtract.outer(across, across) / 2.6) * np.exp(-((cdist(points, points) / 40) ** 2))


#: Points -> their covariance matrix.
FIELDS: dict[str, Callable[[Array], Array]] = {
    "Rough": isotropic(lambda h: np.exp(-h / 15)),
    "Smooth": isotropic(lambda h: np.exp(-((h / 15) ** 2))),
    "Nested": isotropic(lambda h: (np.exp(-((h / 5) ** 2)) + np.exp(-h / 40)) / 2),
    "Periodic": isotropic(periodic),
    "Periodic and rough": isotropic(lambda h: (periodic(h) + np.exp(-h / 20)) / 2),
    "Periodic, stretched": lambda points: isotropic(periodic)(Anisotropy(30, 1.5).stretch(points)),
    "Straight bands": straight_bands,
}


def kriged(matrix: Array, nugget: float, design: Array, values: Array) -> Array:
    """Universal kriging of the targets, from the covariances of all points with the places."""
    terms = design[:PLACES]
    zeros = np.zeros((design.shape[1],) * 2)
    system = np.block([[matrix[:PLACES] + (nugget + 1e-10) * np.eye(PLACES), terms], [terms.T, zeros]])
    return np.hstack([matrix[PLACES:], design[PLACES:]]) @ np.linalg.solve(system, np.r_[values, zeros[0]])


def error_ratios(covariance: Callable[[Array], Array], methods: list[str], generator: np.random.Generator) -> Array:
    """Each method's RMSE over the true covariance's, against one field without its noise."""
    points = SIDE * generator.random((PLACES + TARGETS, 2))
    matrix = covariance(points)
    field = np.linalg.cholesky(matrix + 1e-9 * np.eye(len(points))) @ generator.normal(size=len(points))
    values = field[:PLACES] + np.sqrt(NUGGET) * generator.normal(size=PLACES)
    predictions = [kriged(matrix[:, :PLACES], NUGGET, np.ones((len(points), 1)), values)]

    places = pd.DataFrame(points, columns=["x", "y"])
    model = geocov.fit(places[:PLACES].assign(value=values), "value", crs="local")
    # The other methods get the anisotropy and the trend that auto chose.
    stretched, (x, y) = model.anisotropy.stretch(points), points.T / SIDE
    terms = 6 if "quadratic" in model.trend else 3 if "linear" in model.trend else 1
    design = np.column_stack([x**0, x, y, x * x, x * y, y * y])[:, :terms]
    sample = Sample(values[:, None], design[:PLACES], 2, stretched[:PLACES])
    for method in methods:
        if method == "auto":
            predictions.append(model.predict(at=places[PLACES:])["prediction"].to_numpy())
        else:
            fitted = fit(sample, method, True)
            covariances = CovarianceTable(fitted, sample.extent).between(stretched, stretched[:PLACES])
            predictions.append(kriged(covariances, fitted.nugget, design, values))
    errors = np.sqrt(np.mean((np.array(predictions) - field[PLACES:]) ** 2, axis=1))
    return errors[1:] / errors[0]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fields", description=__doc__)
    parser.add_argument("--runs", type=int, default=6, help="fields of each kind")
    parser.add_argument("--method", action="append", choices=ESTIMATORS, help="may be repeated; all by default")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.runs < 2:
        parser.error("--runs must be 2 or more, to give standard errors")
    methods = arguments.method or list(ESTIMATORS)
    columns = []
    for kind, covariance in enumerate(FIELDS.values()):
        generators = (np.random.default_rng([arguments.seed, kind, run]) for run in range(arguments.runs))
        with feedback.silenced():
            ratios = np.transpose([error_ratios(covariance, methods, generator) for generator in generators])
        columns.append(["{:.3f} ± {:.3f}".format(*mean_and_error(own)) for own in ratios])
    rows = [[f"`{method}`", *cells] for method, *cells in zip(methods, *columns, strict=True)]
    print_table(f"RMSE over the true covariance's, {arguments.runs} runs", ["Method", *FIELDS], rows)


if __name__ == "__main__":
    main()
