import numpy as np
import pytest

from geocov.core.model.intensity import Intensity
from geocov.core.model.model_file import load_model, save_model


def test_intervals_hold_better_in_the_cores_of_storms_and_the_map_stays(scatter, rain, fit, predict, tmp_path):
    points = scatter(400)
    # Squaring the amounts makes their roots vary most where they are largest.
    values = rain(points, 20, level=0.0) ** 2
    save_model(fit(points[:70], values[:70], "precip", outliers="keep"), tmp_path / "model.json")
    model, truth = load_model(tmp_path / "model.json"), values[70:]
    scaled, plain = (predict(one, points[70:]) for one in (model, model.amended(intensity=None)))
    heavy = plain["prediction"] > np.quantile(plain["prediction"], 0.95)
    covered, before = (((one["lower"] <= truth) & (truth <= one["upper"]))[heavy].mean() for one in (scaled, plain))
    assert before + 0.03 < covered < 0.97
    assert np.abs((scaled["prediction"] - plain["prediction"]) / np.maximum(plain["std"], 0.01)).max() < 0.1
    # Cross-validation describes the same distribution.
    mean, variance = model.amended(intensity=None).leave_one_out()
    assert np.nanmedian((model.leave_one_out()[1] / variance)[mean > np.nanquantile(mean, 0.95)]) > 1.3


@pytest.mark.parametrize("growth", [0.0, 0.8])
def test_a_known_growth_is_found_and_none_is_invented(growth):
    generator = np.random.default_rng(0)
    mean = generator.normal(1.5, 2, 20_000)
    moved, variance = mean.copy(), np.full(len(mean), 0.1)
    Intensity(2.8, 20.0, 0.0, growth).apply(moved, variance)
    latent = generator.normal(moved, np.sqrt(variance))
    found = Intensity.of(np.maximum(latent, 0.2), latent < 0.2, mean, np.full(len(mean), 0.1))
    assert found.growth == pytest.approx(growth, abs=0.1) if growth else found is None
