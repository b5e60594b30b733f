import numpy as np
import pytest

from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.products.extrapolation import Extrapolation
from geocov.core.products.simulation import Ensemble, Simulator

SUMMIT, SUMMIT_HEIGHT = np.array([[50.0, 50.0]]), {"elev": np.array([2800.0])}


@pytest.fixture
def valley(scatter, draw, truth, fit):
    """A model of stations from 400 to 800 m, with the given change for each km of height."""

    def model(lapse, name="tmin"):
        points, heights = scatter(50), np.linspace(400, 800, 50)
        return fit(
            points, -8 + lapse * (heights - 400) / 1000 + 0.4 * draw(truth, points)[:, 0], name, {"elev": heights}
        )

    return model


def test_an_inversion_is_not_carried_to_the_summit(valley, predict):
    result = predict(valley(13), SUMMIT, SUMMIT_HEIGHT)
    assert -4 < result["prediction"] < -1 and result["lower"] < -20


def test_peaks_come_out_cold_under_a_normal_lapse_rate(valley, predict):
    model = valley(-6.5)
    summit, inside = predict(model, SUMMIT, SUMMIT_HEIGHT), predict(model, SUMMIT, {"elev": np.array([600.0])})
    assert summit["prediction"] == pytest.approx(-8 - 6.5 * 2.4, abs=2.5) and summit["std"] > 5 * inside["std"]
    members = Simulator(model, Ensemble(2000)).simulate(
        model.data.locate(*SUMMIT.T, None, SUMMIT_HEIGHT), model.data.all_steps
    )
    assert members.std() == pytest.approx(summit["std"], rel=0.06)


def test_a_slope_carries_on_as_far_as_its_evidence(valley, predict):
    def carried_share(lapse):
        model = valley(lapse, "value")
        low, edge, top = (predict(model, SUMMIT, {"elev": np.array([h])})["prediction"] for h in (400.0, 800.0, 2800.0))
        return (top - edge) / (5 * (edge - low))

    assert 0 < carried_share(1) < 0.35 and 0.8 < carried_share(40) < 1.01


@pytest.mark.parametrize(("method", "times"), [("auto", 3), ("matern", 10)])
def test_far_from_skewed_data_the_map_stays_plausible(scatter, draw, fit, predict, method, times):
    points, far = scatter(50), np.random.default_rng(0).uniform(-300, 400, (400, 2))
    for seed in range(3):
        values = np.exp(3 + draw(Parametric("matern", 6.0, 150.0, 0.002, smoothness=2.5), points, seed=seed))
        result = predict(fit(points, values, "precip", transform="log", method=method), far)
        assert result["prediction"].max() < times * values.max()


def test_a_polynomial_is_held_back_and_the_interval_allows_that_it_goes_on(scatter, draw, truth, fit, predict):
    points = scatter(60)
    model = fit(points, points[:, 0] + draw(truth, points)[:, 0], trend="linear")
    result = predict(model, np.array([[100.0, 50.0], [600.0, 50.0]]))
    assert result["prediction"][0] == pytest.approx(100, abs=3) and result["prediction"][1] < 135
    assert result["upper"][1] > 600


def test_radar_beyond_the_gauges_range_is_neither_squared_nor_damped(scatter, draw, truth, fit, predict):
    points = scatter(40)
    radar = 0.3 * np.exp(0.6 * draw(truth, points)[:, 0])
    gauges = 1.2 * radar * np.exp(0.1 * draw(truth, points, seed=1)[:, 0])
    for transform in ("sqrt", "log"):
        model = fit(points, gauges, "rain", {"radar": radar}, transform=transform)
        assert predict(model, SUMMIT, {"radar": np.array([15.0])})["prediction"] == pytest.approx(18, rel=0.25)


def test_a_note_counts_the_places_that_rest_on_extrapolation(valley, heard):
    model, x = valley(-6.5), np.r_[np.linspace(10, 90, 80), np.full(20, 400.0)]
    extrapolation = Extrapolation(model)
    extrapolation.note(extrapolation.tally(model.data.locate(x[:80], x[:80], None, {"elev": np.full(80, 600.0)})))
    assert "Extrapolated" not in heard()
    heights = {"elev": np.r_[np.full(49, 1500.0), np.full(51, 600.0)]}
    extrapolation.note(extrapolation.tally(model.data.locate(x, x, None, heights)))
    assert "20 cells (20 %): more than" in heard() and "49 cells (49 %): elev is above the highest" in heard()


def test_a_sure_gradient_does_not_run_on_into_an_empty_corner(fit, predict):
    generator = np.random.default_rng(0)
    along, across = generator.uniform(0, 100, 16), generator.uniform(-15, 15, 16)
    values = across + generator.normal(0, 0.2, 16)
    result = predict(fit(np.column_stack([along + across, along - across]), values), np.array([[110.0, -10.0]]))
    assert values.max() < result["prediction"] < values.max() + 0.31 * np.ptp(values) and result["upper"] > 55
