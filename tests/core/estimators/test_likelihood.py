import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import betaln
from scipy.stats import multivariate_normal

from geocov.core.estimators.empirical.sample import Sample
from geocov.core.estimators.likelihood import stacked
from geocov.core.estimators.likelihood.blocks import vecchia_batches
from geocov.core.estimators.likelihood.log_density import log_likelihood
from geocov.core.estimators.likelihood.restricted import Likelihood
from geocov.core.estimators.likelihood.sieve import Sieve, elevate
from geocov.core.estimators.methods import estimate, estimate_sample
from geocov.core.gp.covariograms.anisotropy import StretchMetric
from geocov.core.gp.covariograms.multiscale import Multiscale
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.covariograms.table import CovarianceTable
from geocov.core.support.errors import GeocovError


def linear_sample(points, values):
    return Sample(values, np.column_stack([np.ones(len(points)), points[:, 0] / 100]), 2, points)


def exponential(likelihood, scale=0.2):
    return np.exp(-likelihood.knots.distances / scale)


@pytest.mark.parametrize("replicates", [3, 90])
def test_restricted_likelihood_with_gaps_equals_the_dense_formula(scatter, draw, truth, replicates):
    points = scatter(40)
    values = draw(truth, points, replicates)
    values[:7, 1] = np.nan
    sample = linear_sample(points, values)
    expected = 0
    for column in values.T / sample.spread:
        seen = ~np.isnan(column)
        matrix = np.exp(-cdist(points[seen], points[seen]) / sample.extent / 0.2) + 0.1 * np.eye(seen.sum())
        design, inverse = sample.design[seen], np.linalg.inv(matrix)
        normal = design.T @ inverse @ design
        mean = design @ np.linalg.solve(normal, design.T @ inverse @ column[seen])
        expected += (
            multivariate_normal(mean, matrix).logpdf(column[seen]) - np.linalg.slogdet(normal / 2 / np.pi)[1] / 2
        )
    likelihood = Likelihood(sample)
    assert likelihood.evaluate(exponential(likelihood), 0.1).value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("exact_up_to", [1000, 0])
def test_gradient_equals_finite_differences(scatter, draw, truth, exact_up_to):
    points = scatter(300)
    likelihood = Likelihood(linear_sample(points, draw(truth, points, 2)), StretchMetric(), exact_up_to)

    def evaluate(at):
        return likelihood.evaluate(exponential(likelihood, at[0]), at[1], at[2:])

    at = np.array([0.2, 0.1, 0.3, -0.2])
    by_knot, by_nugget, by_stretch = evaluate(at).gradient
    by_scale = by_knot @ (exponential(likelihood) * likelihood.knots.distances / 0.2**2)
    numeric = [(evaluate(at + step).value - evaluate(at - step).value) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose([by_scale, by_nugget, *by_stretch], numeric, rtol=2e-3)


@pytest.mark.parametrize("exact_up_to", [1000, 0])
def test_average_information_is_close_to_fishers(scatter, draw, truth, exact_up_to):
    points = scatter(250)
    sample = Sample(draw(truth, points, 40), np.ones((250, 0)), 2, points)
    likelihood = Likelihood(sample, exact_up_to=exact_up_to)
    curve, nugget = (
        truth.covariance(likelihood.knots.distances * sample.extent) / sample.spread**2,
        0.05 / sample.spread**2,
    )
    signal = truth.covariance(cdist(points, points)) / sample.spread**2
    inverse = np.linalg.inv(signal + nugget * np.eye(250))
    moves = [inverse @ signal, inverse]
    fisher = [[20 * np.trace(first @ second) for first in moves] for second in moves]
    np.testing.assert_allclose(likelihood.evaluate(curve, nugget).information(curve[:, None]), fisher, rtol=0.1)


@pytest.mark.parametrize("terms", [0, 2])
@pytest.mark.parametrize("steps_differ", [False, True])
def test_steps_in_stacks_give_what_they_give_one_by_one(scatter, draw, truth, monkeypatch, terms, steps_differ):
    points, generator = scatter(30), np.random.default_rng(0)
    values = draw(truth, points, 60)
    values[:, :20][generator.random((30, 20)) < 0.3] = np.nan
    design, noise = linear_sample(points, values).design[:, :terms], generator.random((30, 60 if steps_differ else 1))
    design = design[..., None] + generator.normal(size=(30, terms, 60)) if steps_differ else design
    sample = Sample(values, design, 2, points, noise=noise)

    def results(kind):
        likelihood = Likelihood(sample, StretchMetric())
        curve = exponential(likelihood)
        found = likelihood.evaluate(curve, 0.1, np.array([0.3, -0.2]))
        assert type(found).__name__ == kind
        totals = [
            found.value,
            found.misfit,
            found.count,
            found.freedom,
            found.replicates,
            log_likelihood(truth, sample),
        ]
        return np.r_[totals, *found.gradient, found.information(np.column_stack([curve, curve**2])).ravel()]

    in_stacks = results("StackedEvaluation")
    monkeypatch.setattr(stacked, "_MOST_PLACES", 0)
    np.testing.assert_allclose(in_stacks, results("BlockEvaluation"), rtol=1e-7, atol=1e-9)


def test_residuals_are_those_of_each_replicates_own_least_squares(scatter):
    points, generator = scatter(25), np.random.default_rng(0)
    values = generator.normal(size=(25, 6)) + 1e4
    values[generator.random(values.shape) < 0.3] = np.nan
    design = np.column_stack([np.ones(25), 1e3 * points[:, 0], 2 * points[:, 0], np.zeros(25)])
    for column, found in zip(values.T, Sample(values, design, 2, points).residuals.T, strict=True):
        seen = ~np.isnan(column)
        expected = column - np.polyval(np.polyfit(points[seen, 0], column[seen], 1), points[:, 0])
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_vecchia_blocks_cover_each_place_once_and_condition_on_near_and_far_places(scatter):
    points = scatter(5000)
    batches = vecchia_batches(points)
    own = np.concatenate([batch.places[:, batch.given :].ravel() for batch in batches])
    assert sorted(own) == list(range(5000))
    block, given = batches[-1].places[0], batches[-1].given
    gaps = cdist(points[block[:given]], points[block[given:]]).min(axis=1)
    assert len(set(block)) == len(block)
    assert gaps.min() < 2 and gaps.max() > 7


def test_vecchia_likelihood_and_fit_are_close_to_exact(scatter, draw, truth, heard):
    points = scatter(1000)
    values = draw(truth, points)
    sample = Sample(values, np.ones((1000, 1)), 2, points)
    blocks, exact = Likelihood(sample), Likelihood(sample, exact_up_to=1000)
    assert len(blocks.parts) > 1 == len(exact.parts)
    for scale in (0.05, 0.2, 0.5):
        got, expected = (one.evaluate(exponential(one, scale), 0.1).value for one in (blocks, exact))
        assert got == pytest.approx(expected, abs=5)
    fitted = estimate_sample(sample, "exponential", True)
    assert fitted.log_likelihood > estimate(cdist(points, points), values, "exponential").log_likelihood - 0.5
    assert "Vecchia" in heard()


@pytest.mark.parametrize("method", ["sieve", "multiscale", "matern", "exponential"])
def test_fit_recovers_the_truth_and_reports_the_full_likelihood(scatter, draw, truth, method):
    points = scatter(70)
    distances, values = cdist(points, points), draw(truth, points, 150)
    fitted = estimate(distances, values, method, mean="zero")
    lags = np.linspace(3, 80, 30)
    np.testing.assert_allclose(fitted.variogram(lags), truth.variogram(lags), rtol=0.12)
    assert fitted.covariance(0) == fitted.variance and fitted.variogram(0) == 0
    matrix = fitted.covariance(distances) + fitted.nugget * np.eye(70)
    assert fitted.log_likelihood == pytest.approx(multivariate_normal(cov=matrix).logpdf(values.T).sum(), abs=1e-3)


@pytest.mark.parametrize("method", ["sieve", "multiscale", "gaussian"])
def test_smooth_field_without_a_nugget(scatter, draw, method):
    points, smooth = scatter(60), Parametric("gaussian", 1.0, 15.0)
    fitted = estimate(cdist(points, points), draw(smooth, points, 100), method, mean="zero", nugget=False)
    lags = np.linspace(0, 40, 50)
    assert fitted.nugget == 0
    np.testing.assert_allclose(fitted.covariance(lags) / fitted.variance, smooth.covariance(lags), atol=0.04)


def test_sieve_basis_is_the_papers_beta_ratio_and_elevation_keeps_the_function():
    weights, lags, k = np.array([0.2, 0, 1.5, 0.3]), np.linspace(0, 9, 40)[:, None], np.arange(1, 5)
    expected = np.exp(betaln(k + (lags / 2) ** 2, 5 - k) - betaln(k, 5 - k)) @ weights
    for same in (weights, elevate(weights, 17)):
        np.testing.assert_allclose(Sieve(same, 2.0).covariance(lags[:, 0]), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "covariogram",
    [
        Sieve(np.linspace(0, 1, 60), 3.0),
        Multiscale([1, 2, 3], [1e-3, 1, 300]),
        Parametric("matern", scale=20, smoothness=0.2),
        Parametric("bessel", scale=0.5),
    ],
)
def test_table_equals_the_exact_form_within_and_beyond_its_range(covariogram):
    lags = np.r_[0, np.exp(np.random.default_rng(0).uniform(-12, 9, 20_000))]
    got = CovarianceTable(covariogram, 100.0).at_squared(lags**2)
    np.testing.assert_allclose(got, covariogram.covariance(lags), rtol=0, atol=1e-10 * covariogram.variance)


@pytest.mark.parametrize(
    ("distances", "values", "keywords", "message"),
    [
        (np.zeros((3, 2)), np.ones(3), {}, r"\(n, n\)"),
        (np.ones((3, 3)), np.arange(3), {}, "zeros on the diagonal"),
        (1 - np.eye(2), np.arange(2), {}, "3 or more"),
        (1 - np.eye(4), np.arange(4), {"method": "kriging"}, "Choose from"),
        (1 - np.eye(4), np.arange(4), {"method": "sieve", "knots": 3}, "knots"),
    ],
)
def test_bad_arguments_name_the_fix(distances, values, keywords, message):
    with pytest.raises(GeocovError, match=message):
        estimate(distances, values, **keywords)
