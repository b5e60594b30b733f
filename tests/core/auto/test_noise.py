from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.estimators.likelihood.restricted import Likelihood
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.products.simulation import Ensemble, Simulator
from geocov.core.support.errors import GeocovError

SMOOTH = Parametric("matern", variance=1.5, scale=20.0, nugget=0.0, smoothness=1.5)


def rmse(error):
    return np.sqrt(np.mean(error**2))


def test_the_likelihood_takes_a_noise_and_a_design_for_each_step(scatter):
    generator, points = np.random.default_rng(0), scatter(30)
    values, noise = generator.normal(size=(30, 3)), generator.uniform(0, 2, (30, 3))
    design = np.stack([np.ones((30, 3)), generator.normal(size=(30, 3))], axis=1)
    sample = Sample(values, design, 2, points, noise=noise)
    likelihood, expected = Likelihood(sample), 0.0
    for step in range(3):
        matrix = np.exp(-cdist(points, points) / sample.extent / 0.3) + np.diag(0.1 + noise[:, step] / sample.spread**2)
        inverse, terms, z = np.linalg.inv(matrix), design[..., step], values[:, step] / sample.spread
        normal = terms.T @ inverse @ terms
        left = z - terms @ np.linalg.solve(normal, terms.T @ inverse @ z)
        expected -= (np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(normal)[1] + left @ inverse @ left) / 2
    got = likelihood.evaluate(np.exp(-likelihood.knots.distances / 0.3), 0.1).value
    assert got == pytest.approx(expected - 3 * 28 * np.log(2 * np.pi) / 2, abs=1e-3)


def test_repeated_readings_keep_their_count(scatter, draw, fit, predict):
    points, generator = scatter(700), np.random.default_rng(0)
    surface = draw(SMOOTH, points)[:, 0]
    model = fit(points[:100].repeat(4, axis=0), surface[:100].repeat(4) + generator.normal(0, 0.5, 400))
    assert model.model.terms[0].covariance.covariogram.nugget == pytest.approx(0.25, rel=0.2)
    assert model.posterior.terms[0].kriger.noise.mean() == pytest.approx(0.25 / 4, rel=0.35)
    result, fresh = predict(model, points[100:]), surface[100:] + generator.normal(0, 0.5, 600)
    assert 0.92 < ((result["lower"] < fresh) & (fresh < result["upper"])).mean() < 0.98


def test_copies_of_a_reading_count_once(scatter, draw, truth, fit, predict):
    points = scatter(40)
    values = draw(truth, points)[:, 0]
    once, twice = (predict(fit(np.tile(points, (k, 1)), np.tile(values, k)), scatter(9, 1)) for k in (1, 2))
    np.testing.assert_allclose(twice["std"], once["std"])


def test_stated_errors_weigh_the_values_in_maps_and_ensembles(scatter, draw, truth, predict, heard):
    points, targets = scatter(40), scatter(6, 1)
    values, errors = draw(truth, points), np.random.default_rng(0).uniform(0, 1.5, (40, 1))
    data = Observations(*points.T, values, None, errors=errors)
    model = fit_observations(data, Options(method=truth))
    matrix = truth.covariance(cdist(points, points)) + np.diag(truth.nugget + errors[:, 0] ** 2)
    bordered = np.block([[matrix, np.ones((40, 1))], [np.ones((1, 40)), 0]])
    right = np.r_[truth.covariance(cdist(points, targets)), np.ones((1, 6))]
    weights, result = np.linalg.solve(bordered, right), predict(model, targets)
    np.testing.assert_allclose(result["prediction"], weights[:40].T @ values[:, 0])
    np.testing.assert_allclose(result["std"] ** 2, 1.05 - (weights * right).sum(axis=0))
    members = Simulator(model, Ensemble(3000)).simulate(model.data.locate(*targets.T, None), model.data.all_steps)
    np.testing.assert_allclose(members[:, 0].std(axis=1), result["std"], rtol=0.06)
    fit_observations(replace(data, errors=np.where(np.arange(40)[:, None] < 3, np.nan, errors)), Options(method=truth))
    assert "Gave 3 values with no --error" in heard()
    with pytest.raises(GeocovError, match="goes down to"):
        fit_observations(replace(data, errors=-errors), Options())


@pytest.mark.parametrize("stated", [False, True])
def test_a_noisy_crowd_does_not_flatten_the_map(scatter, draw, fit, predict, stated):
    generator = np.random.default_rng(1)
    points = np.r_[scatter(25), generator.normal(50, 2, (150, 2)), scatter(300, 1)]
    surface, errors = draw(SMOOTH, points, seed=1)[:, 0], np.r_[np.full(25, 0.1), np.full(150, 2.0)]
    values = surface[:175] + errors * generator.normal(size=175)
    data = Observations(*points[:175].T, values[:, None], None, errors=errors[:, None] if stated else None)
    models = fit_observations(data, Options()), fit(points[:25], values[:25])
    with_crowd, without = (rmse(predict(model, points[175:])["prediction"] - surface[175:]) for model in models)
    assert with_crowd < 1.1 * without < 0.7 * surface[175:].std()


def test_near_twins_do_not_make_an_exact_surface_overshoot(scatter, draw, fit, predict, heard):
    points = np.r_[scatter(50), scatter(50)[:3] + 0.03, scatter(500, 1)]
    surface = draw(SMOOTH, points)[:, 0]
    values = surface[:53] + np.r_[np.zeros(50), 0.6, -0.5, 0.4]
    model = fit(points[:53], values, nugget=False)
    assert rmse(predict(model, points[53:])["prediction"] - surface[53:]) < 0.4 and "3 pairs" in heard()
    np.testing.assert_allclose(predict(model, points[3:50])["prediction"], values[3:50], atol=0.03)
