from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.kernels import Interaction, Kernel
from geocov.core.gp.random_field import Waves
from geocov.core.products.simulation import Ensemble, Simulator
from geocov.core.storage.model_file import load_model, save_model


@dataclass(frozen=True)
class SquaredExponential(Kernel):
    reach: float

    def embed(self, points, covariates):
        return np.column_stack([points, self.reach * covariates])

    def between(self, first, second):
        return self.variance * np.exp(-cdist(first, second, "sqeuclidean") / self.reach**2)

    def waves(self, dimension, spacing, extent):
        return Waves(Parametric("gaussian", self.variance, self.reach), dimension, spacing, extent)

    def describe(self):
        return "squared exponential"


def test_a_new_kernel_is_one_class(scatter, draw, truth, fit, tmp_path):
    points, (first, second) = scatter(70), np.random.default_rng(0).normal(size=(2, 70))
    values = draw(truth, points)[:, 0]
    model = fit(points[:50], values[:50], covariates={"a": first[:50], "b": second[:50]}, method=truth)
    (term,), kernels = model.model.terms, (Interaction(0.4, ("a",), 60, (2.0,)), SquaredExponential(0.7, ("b",), 40))
    term = replace(term, covariance=replace(term.covariance, kernels=kernels))
    save_model(replace(model, model=replace(model.model, terms=(term,))), tmp_path / "model.json")
    model = load_model(tmp_path / "model.json")

    one, other = np.c_[points / 60, first / 2], np.c_[points / 40, second]
    matrix = truth.covariance(cdist(points, points)) + truth.nugget * np.eye(70)
    matrix += 0.4 * np.exp(-cdist(one, one)) + 0.7 * np.exp(-(cdist(other, other) ** 2))
    design = np.c_[np.ones(70), first, second]
    right = np.r_[matrix[:50, 50:], design[50:].T]
    weights = np.linalg.solve(np.block([[matrix[:50, :50], design[:50]], [design[:50].T, np.zeros((3, 3))]]), right)
    std = np.sqrt(np.diag(matrix[50:, 50:] - weights.T @ right))

    sites, steps = model.data.locate(*points[50:].T, None, {"a": first[50:], "b": second[50:]}), model.data.all_steps
    mean, spread = model.posterior.predict(sites, steps).moments()
    np.testing.assert_allclose([mean[:, 0], spread[:, 0]], [weights[:50].T @ values[:50], std], atol=1e-8)
    np.testing.assert_allclose(
        Simulator(model, Ensemble(1500)).simulate(sites, steps).std(axis=2)[:, 0], std, rtol=0.08
    )
