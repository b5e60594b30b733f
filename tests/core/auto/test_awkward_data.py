import numpy as np
import pytest

from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import listening

METHODS = ["auto", "sieve", "matern", "gaussian"]


def smooth(points):
    return 20 + 5 * np.sin(points[:, 0] / 25) + 3 * np.cos(points[:, 1] / 30)


@pytest.mark.parametrize("method", METHODS)
def test_duplicates_and_missing_values_give_the_clean_map(scatter, fit, predict, heard, method):
    points, targets = scatter(50), scatter(30, 1)
    values = smooth(points)
    messy_points = np.r_[points, points[:3], points[3:5] + 1e-7, scatter(2, 2)]
    messy = np.r_[values[:3] - 1, values[3:], values[:3] + 1, values[3:5], np.nan, np.inf]
    clean, result = (predict(fit(*data, method=method), targets) for data in ((points, values), (messy_points, messy)))
    np.testing.assert_allclose(result["prediction"], clean["prediction"], atol=0.01)
    assert "Merged 10 duplicate or nearly coincident stations into 5" in heard()
    assert "Dropped 2 stations" in heard()


@pytest.mark.parametrize("trend", [None, "linear", "quadratic"])
def test_stations_on_a_line(fit, predict, heard, trend):
    points = np.linspace(0, 100, 40)[:, None] * [1, 0.5]
    model = fit(points, smooth(points), trend=trend)
    between = (points[1:] + points[:-1]) / 2
    np.testing.assert_allclose(predict(model, between)["prediction"], smooth(between), atol=0.05)
    assert np.abs(predict(model, between + np.array([-10, 20]))["prediction"] - 20).max() < 15
    assert "on a line" in heard()


@pytest.mark.parametrize("level", [0.0, 7.3])
@pytest.mark.parametrize(
    "options", [{}, {"method": "sieve"}, {"transform": "log"}, {"method": "spectral", "trend": "linear"}]
)
def test_equal_values_give_that_constant(scatter, fit, predict, heard, level, options):
    result = predict(fit(scatter(25), np.full(25, level), "precip", **options), scatter(9, 1))
    for name in ("prediction", "lower", "upper"):
        assert (result[name] == level).all()
    assert not result["std"].any()
    assert "All values are equal" in heard()


@pytest.mark.parametrize("method", ["auto", "sieve"])
def test_noise_gives_a_flat_map_that_says_why(scatter, fit, predict, heard, method):
    values = np.random.default_rng(3).normal(size=150)
    result = predict(fit(scatter(150), values, method=method), scatter(40, 1))
    np.testing.assert_allclose(result["prediction"], values.mean())
    np.testing.assert_allclose(result["std"], values.std(ddof=1) * np.sqrt(1 + 1 / 150))
    assert "no spatial structure" in heard()


def test_a_plane_is_reproduced(scatter, fit, predict):
    points, targets = scatter(40), scatter(9, 1)
    np.testing.assert_allclose(
        predict(fit(points, points @ [2, -1]), targets)["prediction"], targets @ [2, -1], atol=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [3, 5])
def test_a_handful_of_stations_give_a_map_and_a_warning(scatter, fit, predict, heard, method, count):
    points = scatter(count)
    result = predict(fit(points, smooth(points), method=method), scatter(50, 1))
    assert (np.abs(result["prediction"] - 20) < 15).all() and (result["std"] > 0).all()
    assert f"Only {count} stations" in heard()


def test_too_few_stations_name_the_minimum(scatter, fit):
    with pytest.raises(GeocovError, match="minimum is 3"):
        fit(np.r_[scatter(2), scatter(2)], np.arange(4.0))
    with pytest.raises(GeocovError, match="minimum is 8"):
        fit(scatter(7), np.arange(7.0), trend="quadratic")


@pytest.mark.parametrize("method", ["auto", "sieve", "matern"])
def test_units_and_row_order_do_not_change_the_map(scatter, draw, truth, fit, predict, method):
    points, targets, order = scatter(90), scatter(40, 1), np.random.default_rng(0).permutation(90)
    values = 100 * np.exp(0.7 * draw(truth, points)[:, 0])
    first = predict(fit(points, values, method=method), targets)
    second = predict(fit(1000 * points[order] + 5e6, values[order] / 25.4, method=method), 1000 * targets + 5e6)
    for name in ("prediction", "std"):
        np.testing.assert_allclose(25.4 * second[name], first[name], atol=1e-3 * values.std())


@pytest.mark.parametrize("seed", range(12))
def test_results_are_finite_and_ordered_on_clustered_heavy_tailed_data(fit, predict, seed):
    generator = np.random.default_rng(seed)
    count = generator.integers(4, 70)
    points = generator.normal(size=(count, 2)) * 10.0 ** generator.integers(-4, 2, (count, 1))
    values = generator.standard_cauchy(count) * 10.0 ** generator.integers(-9, 9)
    model = fit(points, np.abs(values) if seed % 2 else values, method=METHODS[seed % 4], nugget=seed % 3 > 0)
    result = predict(model, np.r_[points, 50 * generator.normal(size=(30, 2))])
    assert all(np.isfinite(table).all() for table in result.values())
    assert (result["std"] >= 0).all()
    assert ((result["lower"] <= result["prediction"]) & (result["prediction"] <= result["upper"])).all()


def test_a_listener_can_cancel_the_fit(scatter, draw, truth, fit):
    calls = []

    def cancel():
        calls.append(1)
        if len(calls) > 20:
            raise InterruptedError

    with listening(on_checkpoint=cancel), pytest.raises(InterruptedError):
        fit(scatter(200), draw(truth, scatter(200)))
