import numpy as np
import pytest
from scipy.special import ndtri

from geocov.core.gp.distribution import Distribution
from geocov.core.gp.errors import ErrorDistribution
from geocov.core.gp.transforms import BoundedTransform, Transform
from geocov.core.support.errors import GeocovError

TRANSFORMS = [
    BoundedTransform(0.5, 0.0, True, 0.0, 0.05, 9.0),
    BoundedTransform(0.0, 0.0, True, 0.0, 0.0, 6.0),
    BoundedTransform(0.0, 0.2, True, 0.0, 0.05, 6.0),
    BoundedTransform(1.0, 0.0, True, 0.0, 0.0),
    BoundedTransform(1.0, 0.0, True, 0.5, 0.5, None, 2.5),
    BoundedTransform(0.5, 0.0, True, 0.0, 0.1, None, 4.0),
    BoundedTransform(1.0, 0.0, False, None, None, None, 1.0),
]


NORMAL, HEAVY = ErrorDistribution(), ErrorDistribution.contaminated(0.07, 3.0)
SCORES = ndtri((np.arange(200_000) + 0.5) / 200_000)


def distribution(mean, variance, transform, errors):
    return Distribution(np.c_[mean], np.c_[variance], transform, errors, np.full(1, np.nan))


@pytest.mark.parametrize("errors", [NORMAL, HEAVY])
@pytest.mark.parametrize(
    "transform", [*TRANSFORMS, BoundedTransform(), BoundedTransform(0.3, 0.0, True, 0.0, 0.0, 9.0)]
)
def test_every_statistic_is_that_of_the_draws(transform, errors):
    found = distribution([-1.0, 0.3, 1.5, 4.0, 1.0], [1.0, 0.2, 2.0, 0.5, 0.0], transform, errors)
    values, (mean, std), slack = found.from_normal(SCORES), found.moments(), 30 if transform.power == 0.3 else 1
    np.testing.assert_allclose(mean, values.mean(axis=2), rtol=4e-4 * slack, atol=1e-4 * slack)
    np.testing.assert_allclose(std, values.std(axis=2), rtol=4e-3 * slack, atol=1e-3 * slack)
    np.testing.assert_allclose(found.mean, mean)
    for threshold in (-1, 0, 0.7, 2.5, 12):
        np.testing.assert_allclose(found.exceedance(threshold), (values > threshold).mean(axis=2), atol=1e-4)
    for level in (0.005, 0.4, 0.9995):
        np.testing.assert_allclose(found.quantile(level), np.quantile(values, level, axis=2), rtol=5e-3, atol=1e-3)
    halves = np.random.default_rng(0).permutation(len(SCORES))
    crps = np.abs(values - 1.2).mean(axis=2) - np.abs(values - values[..., halves]).mean(axis=2) / 2
    np.testing.assert_allclose(found.crps(np.full((5, 1), 1.2)), crps, rtol=0.02, atol=2e-3)


@pytest.mark.parametrize("transform", [Transform(0), Transform(0, 0.4), Transform(0.5), Transform(0.3, 0.1)])
def test_a_plain_transform_gives_the_mean_and_quantiles(transform):
    draws, found = transform.inverse(0.8 + 0.6 * SCORES), distribution([0.8], [0.36], transform, NORMAL)
    expected = [draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])]
    np.testing.assert_allclose(np.ravel(list(found.summarise().values())), expected, rtol=0.015)
    assert found.exceedance(1.5).item() == pytest.approx((draws > 1.5).mean(), abs=0.003)


def test_heavy_tails_keep_the_variance_and_are_those_of_a_mixture():
    generator = np.random.default_rng(0)
    draws = generator.normal(size=2_000_000) * np.where(generator.random(2_000_000) < 0.07, 3, 1)
    for level in (0.025, 0.995, 0.9995):
        assert HEAVY.quantile(level) == pytest.approx(np.quantile(draws / draws.std(), level), rel=0.02)


def test_beyond_the_data_the_way_back_is_the_tangent():
    transform, values = TRANSFORMS[1], np.array([0.5, 6.0, 60.0])
    np.testing.assert_allclose(transform.inverse(transform.forward(values)), values)
    assert transform.inverse(np.log(6.0) + np.array(10.0)) == pytest.approx(66)


def test_limits_hold_for_every_variable(scatter, draw, truth, fit, predict, heard):
    points, targets = scatter(70), scatter(400, 1)
    values = np.minimum(96 + 6 * draw(truth, points)[:, 0], 100)
    values[np.argmax(values)] = 100.4
    result = predict(fit(points, values, "humidity", limits=(0, 100)), targets, threshold=99.99)
    assert result["upper"].max() == 100 and 99 < result["prediction"].max() <= 100
    assert result["exceedance"].max() > 0.8 and "Moved 1 value" in heard()
    with pytest.raises(GeocovError, match="outside the limits="):
        fit(points, values, limits=(0, 1))
    with pytest.raises(GeocovError, match="greater HIGH"):
        fit(points, values, limits=(100, 0))


def test_one_small_negative_reading_leaves_the_floor(scatter, rain, fit, predict, heard):
    points = scatter(60)
    values = rain(points)
    values[np.argmin(values)] = -0.1
    result = predict(fit(points, values, "precip"), scatter(300, 1))
    assert result["lower"].min() == 0 and "slightly negative" in heard()


def test_an_anomaly_named_like_rain_has_no_floor_and_says_so(scatter, draw, truth, fit, predict, heard):
    points = scatter(60)
    values = draw(truth, points)
    assert predict(fit(points, values - values.mean(), "precip"), points)["prediction"].min() < -0.5
    assert "no floor" in heard()


def test_blank_gauges_among_wet_ones_are_pointed_out(scatter, fit, heard):
    values = np.r_[np.linspace(0.2, 0.6, 6), np.full(14, np.nan)]
    fit(scatter(20), np.r_[0, values[1:]], "rain")
    assert "--missing-is-zero" not in heard()
    fit(scatter(20), values, "rain")
    assert "blank at 14 stations" in heard()
