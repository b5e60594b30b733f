import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from geocov.core.auto.fitting import fit_like, fit_observations
from geocov.core.auto.options import Options
from geocov.core.auto.preparing import prepare
from geocov.core.data.observations import Observations
from geocov.core.estimators.station_effects import censored_two_way
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.covariograms.table import CovarianceTable
from geocov.core.gp.likelihoods import PseudoObservations, first_guess, propagate
from geocov.core.gp.solvers.kriger import Kriger
from geocov.core.products.simulation import Ensemble, Simulator


def test_pseudo_observations_give_the_posterior_that_rejection_sampling_does():
    generator = np.random.default_rng(0)
    points, covariogram = generator.uniform(0, 60, (9, 2)), Parametric("exponential", 1.0, 30.0, 0.1)
    z, censoring = np.array([[0.9, 0.4, 1.3, 0.2, 0, 0, 0, 0]]).T, np.array([[0, 0, 0, 0, -1, -1, -1, -1]]).T
    table, ones = CovarianceTable.for_points(covariogram, points), np.ones((8, 1))

    def kriger(pseudo):
        return Kriger(table, points[:8], ones, pseudo.values, noise=0.1 + pseudo.noise)

    def leave_one_out(pseudo):
        mean, variance = kriger(pseudo).leave_one_out()
        return pseudo.values, mean, variance + 0.1, 1

    pseudo = propagate(z, censoring, first_guess(z, censoring, np.zeros(1), np.ones(1)), leave_one_out, 25, final=False)
    mean, variance = kriger(pseudo).predict(points[8:], ones[:1], np.zeros(1, dtype=int))
    # A wide prior stands for the unknown mean.
    joint = covariogram.covariance(cdist(points, points)) + np.diag([0.1] * 8 + [0]) + 1e4
    weights = np.linalg.solve(joint[:4, :4], joint[:4, 4:])
    draws = generator.multivariate_normal(weights.T @ z[:4, 0], joint[4:, 4:] - joint[4:, :4] @ weights, 1_000_000)
    kept = draws[(draws[:, :4] < 0).all(axis=1), 4]
    assert mean.item() == pytest.approx(kept.mean(), abs=0.03)
    assert variance.item() == pytest.approx(kept.var(), rel=0.06)


def test_the_two_way_fit_recovers_station_effects_through_the_dry_days():
    generator = np.random.default_rng(0)
    effects, means, spreads = (
        generator.normal(0, 0.4, (60, 1)),
        generator.normal(-0.3, 0.6, 300),
        np.geomspace(0.6, 2, 300),
    )
    latent = means + spreads * (effects + generator.normal(size=(60, 300)))
    found, _, found_spreads = censored_two_way(np.maximum(latent, 0), -(latent <= 0).astype(int), with_effects=True)
    assert np.polyfit(effects[:, 0], found, 1)[0] == pytest.approx(1, abs=0.12)
    assert np.median(found_spreads / spreads) == pytest.approx(1, abs=0.1)


def test_the_two_way_fit_finds_the_likeliest_mean_and_spread_of_a_nearly_dry_step():
    z = np.maximum(np.random.default_rng(1).normal(-3, 2, (400, 1)), 0)
    (mean,), (spread,) = censored_two_way(z, -(z <= 0).astype(int), with_effects=False)[1:]

    def cost(guess):
        return -stats.norm.logpdf(z[z > 0], *guess).sum() - (z == 0).sum() * stats.norm.logcdf(0, *guess)

    assert [mean, spread] == pytest.approx(minimize(cost, [0, 1], method="Nelder-Mead").x, rel=0.02)


@pytest.fixture
def season(scatter, rain, fit):
    points = scatter(350)
    values = rain(points, 30) * np.geomspace(0.3, 6, 30)
    return fit(points[:50], values[:50], "precip"), points[50:], values[50:]


def test_stated_chances_of_rain_come_true(season, predict):
    model, targets, values = season
    result, wet = predict(model, targets, threshold=0), values > 0
    for low in (0, 0.2, 0.4, 0.6, 0.8):
        stated = (result["exceedance"] >= low) & (result["exceedance"] <= low + 0.2)
        assert wet[stated].mean() == pytest.approx(result["exceedance"][stated].mean(), abs=0.07)
    assert result["prediction"].sum() == pytest.approx(values.sum(), rel=0.08)
    assert 0.94 < ((result["lower"] <= values) & (values <= result["upper"])).mean() < 0.99
    sites = model.data.locate(*targets.T, None)
    median = model.posterior.predict(sites, model.data.all_steps).summarise(quantile=0.5)["quantile"]
    np.testing.assert_array_equal(median == 0, result["exceedance"] <= 0.5)
    members = Simulator(model, Ensemble(10)).simulate(sites, model.data.all_steps)
    assert (members > 0).mean() == pytest.approx(result["exceedance"].mean(), abs=0.01)
    assert members.mean() == pytest.approx(result["prediction"].mean(), rel=0.04)

    # The same model on one later day, wetter than any before and with no dry gauge, is as unsure as it should be.
    storm = (np.sqrt(values[:, -1]) * 3 + 5) ** 2
    day = Observations(*targets[:60].T, storm[:60, None], None, "precip")
    result = predict(fit_like(model, prepare(day, model.data.options)), targets[60:])
    assert ((result["lower"] <= storm[60:]) & (storm[60:] <= result["upper"])).mean() > 0.85


@pytest.mark.parametrize("options", [{}, {"method": "sieve"}, {"method": "shapiro-botha"}, {"neighbors": 30}], ids=str)
def test_among_dry_gauges_rain_is_unlikely(scatter, rain, fit, predict, options):
    points = scatter(600)
    values = rain(points, seed=3)[:, 0]
    result = predict(fit(points[:120], values[:120], "precip", **options), points[120:], threshold=0)
    nearest = np.argsort(cdist(points[120:], points[:120]), axis=1)[:, :6]
    among_dry = (values[nearest] == 0).all(axis=1)
    assert among_dry.sum() > 50 and result["exceedance"][among_dry].mean() < 0.1
    assert result["exceedance"].mean() == pytest.approx((values[120:] > 0).mean(), abs=0.08)
    assert result["prediction"].mean() == pytest.approx(values[120:].mean(), rel=0.25)


def test_a_stated_error_counts_among_dry_gauges_too(scatter, rain, predict):
    points = scatter(60)
    values = rain(points, level=0.2)
    row, errors = int(np.argsort(values[:, 0])[-10]), np.full((60, 1), 0.01)
    data = Observations(*points.T, values, None, "precip", errors=errors)
    saved = fit_observations(data, Options("exponential", transform="sqrt"))
    errors[row], values[row] = 1000, 2 * values[row]
    noisy, without = (
        fit_like(saved, prepare(one, saved.data.options)) for one in (data, data.take(np.arange(60) != row))
    )
    assert noisy.posterior.is_censored
    found, expected = (predict(fit, points[row : row + 1]) for fit in (noisy, without))
    for name in ("prediction", "std"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0.03)


def test_a_steps_variance_is_found_by_likelihood(scatter, draw):
    points, covariogram = scatter(60), Parametric("exponential", 1.0, 30.0, 0.1)
    values = draw(covariogram, points, 2) * np.array([3.0, 0.5])
    table, ones = CovarianceTable.for_points(covariogram, points), np.ones((60, 1))

    def leave_one_out(pseudo):
        mean, variance = Kriger(table, points, ones, values).leave_one_out()
        return values, mean, variance + 0.1, 1

    start = PseudoObservations(values, 0 * values, np.ones(2))
    found = propagate(values, np.zeros((60, 2), dtype=int), start, leave_one_out, 8, final=True).scales
    inverse = np.linalg.inv(covariogram.covariance(cdist(points, points)) + 0.1 * np.eye(60))
    left = values - inverse.sum(axis=0) @ values / inverse.sum()
    np.testing.assert_allclose(found, (left * (inverse @ left)).sum(axis=0) / 59, rtol=0.08)


@pytest.mark.parametrize(("size", "trend", "fields"), [(0.25, None, 1), (1.5, None, 2), (0.25, "anova", 2)])
def test_rain_gets_station_effects_only_if_they_are_strong_or_asked_for(scatter, draw, truth, fit, size, trend, fields):
    points = scatter(30)
    latent = size * np.random.default_rng(0).normal(size=(30, 1)) + draw(truth, points, 40) + 0.6
    assert len(fit(points, np.maximum(latent, 0) ** 2, "precip", trend=trend).posterior.terms) == fields
