from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.estimators.likelihood.sieve import Sieve
from geocov.core.geometry.grid import Grid
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.random_field import Waves
from geocov.core.products.mapping import MapJob
from geocov.core.products.simulation import Ensemble, Simulator


def simulate(model, targets, *ensemble):
    return Simulator(model, Ensemble(*ensemble)).simulate(model.data.locate(*targets.T, None), model.data.all_steps)[
        :, 0
    ]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "covariogram",
    [
        Parametric("exponential", 2, 30),
        Parametric("gaussian", 1, 15),
        Parametric("spherical", 1, 40),
        Parametric("wave", 1, 6),
        Sieve([1, 0, 2], 10.0),
    ],
)
def test_waves_have_the_models_variogram(covariogram, dimension):
    waves = Waves(covariogram, dimension, spacing=4.0, extent=140.0)
    offsets = np.random.default_rng(0).normal(size=(200, dimension))
    lengths = np.geomspace(1, 120, 200)
    offsets *= (lengths / np.linalg.norm(offsets, axis=1))[:, None]
    variogram = (1 - np.cos(offsets @ waves.frequencies.T)) @ waves.amplitudes**2
    error = variogram / covariogram.variogram(lengths) - 1
    assert np.abs(error).mean() < 0.02 and np.abs(error).max() < 0.1


@pytest.mark.parametrize("noise", [True, False])
def test_ensemble_has_the_kriging_mean_variance_and_variogram(scatter, draw, truth, fit, dense, noise):
    points, targets = scatter(50), np.r_[scatter(30, 1), scatter(30, 1) + 2]
    values = draw(truth, points)[:, 0]
    draws = simulate(fit(points, values, method=truth), targets, 4000, 0, noise)
    mean, covariance = dense(truth, points, values, targets)
    covariance += noise * truth.nugget * np.eye(60)
    assert np.abs((draws.mean(axis=1) - mean) / np.sqrt(np.diag(covariance))).max() < 0.06
    np.testing.assert_allclose(draws.var(axis=1), np.diag(covariance), rtol=0.1)
    differences = np.c_[np.eye(30), -np.eye(30)]
    np.testing.assert_allclose(
        (differences @ draws).var(axis=1), np.diag(differences @ covariance @ differences.T), rtol=0.1
    )


def test_realisations_pass_through_noise_free_data(scatter, draw, fit):
    points, model = scatter(40), Parametric("exponential", 1, 25)
    values = draw(model, points)
    np.testing.assert_allclose(simulate(fit(points, values, method=model), points, 5) - values, 0, atol=1e-5)


@pytest.mark.parametrize("neighbors", [None, 20])
def test_fields_depend_on_the_seed_and_not_on_the_tiling_or_count(scatter, draw, truth, fit, neighbors):
    model = fit(scatter(100), draw(truth, scatter(100)), method=truth, neighbors=neighbors)
    grid = Grid.from_geotransform((0, 4, 0, 100, 0, -4), (25, 25), None)
    whole, fewer, other = (
        MapJob.of(model, grid, model.data.all_steps, ensemble=Ensemble(*choice)) for choice in ((4, 7), (2, 7), (4, 8))
    )
    expected = whole.assemble()["simulation"]
    for window in grid.windows(11):
        np.testing.assert_allclose(
            fewer.compute(slice(1), window)["simulation"], expected[(slice(2), *window)], atol=1e-9
        )
    assert np.abs(other.assemble()["simulation"] - expected).mean() > 0.2


def test_exceedance_probabilities_are_calibrated(scatter, draw, truth, fit, predict):
    points = scatter(400)
    values = np.exp(draw(truth, points, 60))
    model = fit(points[:100], values[:100], method="exponential", transform="log", trend="constant")
    probability, happened = predict(model, points[100:], threshold=1.5)["exceedance"], values[100:] > 1.5
    for low in np.arange(0, 1, 0.2):
        chosen = (probability >= low) & (probability < low + 0.2)
        assert happened[chosen].mean() == pytest.approx(probability[chosen].mean(), abs=0.03)


@pytest.mark.parametrize("neighbors", [None, 40])
@pytest.mark.parametrize("count", [1, 2])
def test_interaction_enters_prediction_and_simulation_as_in_a_dense_solve(scatter, draw, truth, fit, count, neighbors):
    points, covariates = scatter(100), np.random.default_rng(0).normal(size=(100, count))
    values = draw(truth, points)[:, 0] + np.sin(2 * covariates[:, 0])
    named = {f"c{index}": column for index, column in enumerate(covariates.T)}
    seen = {name: column[:80] for name, column in named.items()}
    model = fit(points[:80], values[:80], covariates=seen, method="exponential", interaction=True, neighbors=neighbors)
    model = replace(model, model=replace(model.model, restraint=None))
    covariogram, term = model.model.terms[0].covariance.covariogram, model.model.terms[0].covariance.kernels[0]
    joint = np.column_stack([points / term.reach, covariates / term.widths])
    matrix = covariogram.covariance(cdist(points, points)) + term.variance * np.exp(-cdist(joint, joint))
    matrix += covariogram.nugget * np.eye(100)
    design = np.column_stack([np.ones(100), covariates])
    right = np.r_[matrix[:80, 80:], design[80:].T]
    weights = np.linalg.solve(
        np.block([[matrix[:80, :80], design[:80]], [design[:80].T, np.zeros((count + 1,) * 2)]]), right
    )
    std = np.sqrt(np.diag(matrix[80:, 80:] - weights.T @ right))
    sites = model.data.locate(*points.T, None, named).take(np.arange(80, 100))
    result = model.posterior.predict(sites, model.data.all_steps).summarise()
    np.testing.assert_allclose(
        result["prediction"][:, 0], weights[:80].T @ values[:80], atol=0.05 if neighbors else 1e-8
    )
    np.testing.assert_allclose(result["std"][:, 0], std, atol=0.01 if neighbors else 1e-8)
    np.testing.assert_allclose(
        Simulator(model, Ensemble(2000)).simulate(sites, model.data.all_steps).std(axis=2)[:, 0], std, rtol=0.07
    )
