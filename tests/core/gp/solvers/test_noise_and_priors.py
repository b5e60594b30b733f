import numpy as np
import pytest

from geocov.api.engines import PyKrigeSolver
from geocov.core.gp.solvers.kriger import Kriger

STEPS = np.array([3, 0, 1, 2])


#: With 45 neighbours kriging is local, but every tile holds all the stations.
@pytest.mark.parametrize("options", [{}, {"neighbors": 45}, {"engine": PyKrigeSolver}])
@pytest.mark.parametrize("seed", range(3))
def test_predictions_and_their_covariance_equal_a_dense_solve(network, scatter, options, seed):
    if "engine" in options:
        pytest.importorskip("pykrige")
    made = network(seed=seed)
    kriger, targets = made.kriger(**options), np.r_[scatter(20, 9), made.points[:3]]
    design = made.design_at(targets)
    means, variances = kriger.predict(targets, design[..., STEPS], STEPS)
    for position, step in enumerate(STEPS):
        mean, covariance = made.solve(targets, design[..., step], step)
        np.testing.assert_allclose(means[:, position], mean, atol=1e-6)
        np.testing.assert_allclose(variances[:, position], covariance.diagonal(), atol=1e-6)
        np.testing.assert_allclose(kriger.error_covariance(targets, design[..., step], step), covariance, atol=1e-6)


@pytest.mark.parametrize("neighbors", [None, 45])
def test_leaving_one_out_equals_solving_without_it(network, neighbors):
    made = network()
    means, variances = made.kriger(neighbors=neighbors).leave_one_out()
    np.testing.assert_array_equal(np.isnan(means), np.isnan(made.values))
    for row, step in np.argwhere(~np.isnan(made.values)):
        mean, variance = made.solve(made.points[[row]], made.design[[row], :, step], step, without=row)
        np.testing.assert_allclose([means[row, step], variances[row, step]], [mean[0], variance[0, 0]], atol=1e-6)


def test_coefficients_and_trend_are_those_of_bayesian_least_squares(network):
    made = network()
    means, variances = made.kriger().coefficients(np.arange(made.values.shape[1]))
    trend = made.kriger().fitted_trend(made.points, made.design[..., STEPS], STEPS)
    for position, step in enumerate(STEPS):
        rows = ~np.isnan(made.values[:, step])
        points, terms = made.points[rows], made.design[rows, :, step]
        weighted = np.linalg.solve(made.covariance(points, points) + np.diag(made.noise[rows, step]), terms).T
        covariance = np.linalg.inv(weighted @ terms + np.diag(made.prior[:, step]))
        np.testing.assert_allclose(means[:, step], covariance @ weighted @ made.values[rows, step], atol=1e-9)
        np.testing.assert_allclose(variances[:, step], covariance.diagonal(), rtol=1e-7)
        np.testing.assert_allclose(trend[:, position], made.design[..., step] @ means[:, step], atol=1e-9)
    assert not made.kriger(neighbors=10).is_global


def test_a_prior_keeps_a_term_that_two_stations_could_not_fix(network):
    made = network()
    made.values[2:, 0], made.values[:2, 0], made.prior[:, 0] = np.nan, [1, 2], [0, 4, 0]
    means, variances = (part[:, 0] for part in made.kriger().coefficients(np.arange(made.values.shape[1])))
    assert means[1] != 0 and variances[1] < 0.25
    assert means[2] == 0 and variances[2] == np.inf


def test_replicates_share_the_weights_of_their_step(network, scatter):
    made, targets = network(), scatter(9, 9)
    kriger, design = made.kriger(), made.design_at(targets)
    others = made.values[kriger.rows(2), 2:3] * [1, -3]
    means, variances = kriger.for_replicates(2, others).predict(targets, design[..., 2], np.arange(2))
    mean, covariance = made.solve(targets, design[..., 2], 2)
    np.testing.assert_allclose(means, mean[:, None] * [1, -3], atol=1e-8)
    np.testing.assert_allclose(variances[:, 1], covariance.diagonal(), atol=1e-8)


def test_steps_are_alike_only_if_stations_noise_design_and_prior_all_are(network):
    table, points = network().table, network().points
    values, noise, design, prior = np.ones((60, 7)), np.ones((60, 7)), np.ones((60, 2, 7)), np.ones((2, 7))
    values[0, 1], noise[0, 2], design[0, 1, 3], prior[1, 4], values[:, 6] = np.nan, 2, 2, 2, np.nan
    groups = Kriger(table, points, design, values, noise=noise, prior=prior).alike(np.arange(7))
    assert [group.tolist() for group in groups] == [[0, 5], [1], [2], [3], [4]]
