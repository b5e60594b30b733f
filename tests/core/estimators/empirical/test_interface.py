import numpy as np
import pytest

from geocov.core.estimators.empirical import LAG_ESTIMATORS, LagOptions, gridded_lags, scattered_lags
from geocov.core.support.errors import GeocovError

pytestmark = pytest.mark.filterwarnings("error")
ISOTROPIC = [name for name in LAG_ESTIMATORS if name != "kernel-anisotropic"]


@pytest.mark.parametrize("estimator", ISOTROPIC)
def test_every_estimator_recovers_a_known_covariance(field, estimator):
    estimate = gridded_lags(10 + 2 * field(160, 4), (5, 5), LagOptions(estimator, lags=[0, 5, 7.5, 10]))
    np.testing.assert_allclose(estimate.covariance(), 4 * np.exp(-((estimate.lags / 20) ** 2)), rtol=0.12)
    estimate = gridded_lags(10 + 2 * field(160, 4), (5, 5), LagOptions(estimator, lags=[18, 20, 22]))
    np.testing.assert_allclose(estimate.correlation(), np.exp(-((estimate.lags / 20) ** 2)), atol=0.08)


@pytest.mark.parametrize("estimator", ISOTROPIC)
@pytest.mark.parametrize("shape", [(1, 9), (30, 1), (4, 4), (20, 25, 2)])
def test_defaults_work_in_any_units(rng, cells_of, estimator, shape):
    raster, options = rng.normal(size=shape), LagOptions(estimator)
    plain, scaled = gridded_lags(raster, (1, 1), options), gridded_lags(1e-6 * raster, (1e4, 1e4), options)
    np.testing.assert_allclose(scaled.lags, 1e4 * plain.lags)
    np.testing.assert_allclose(1e12 * scaled.semivariance(), plain.semivariance(), rtol=1e-3)
    assert (np.diff(plain.lags) > 0).all()
    assert np.isfinite(scattered_lags(cells_of(raster, (1, 1)), options).semivariance()).all()


@pytest.mark.parametrize("estimator", ISOTROPIC)
def test_constant_values_give_zero(cells_of, notes, estimator):
    raster = np.full((10, 10), 0.1)
    assert not gridded_lags(raster, (1, 1), LagOptions(estimator)).semivariance().any()
    assert not scattered_lags(cells_of(raster, (1, 1)), LagOptions(estimator)).semivariance().any()
    assert "do not vary" in notes[0]


def test_thin_far_and_empty_lags_are_reported(rng, sample_of, notes):
    sample = sample_of(np.arange(41), rng.normal(size=41))
    scattered_lags(sample, LagOptions(lags=11, max_lag=11))
    assert not notes
    assert len(scattered_lags(sample, LagOptions(lags=43, max_lag=43)).lags) == 40
    for text, expected in zip(notes, ["3 lags with too few", "29 lags with under 30", "20 lags beyond"], strict=True):
        assert expected in text


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"estimator": "mathéron"}, "Choose one of: matheron"),
        ({"estimator": None}, "Unknown estimator"),
        ({"lags": 0}, "count between"),
        ({"lags": 2.5}, "whole number"),
        ({"lags": "many"}, "whole number"),
        ({"lags": [0, 2, 1]}, "must increase"),
        ({"lags": [0, 1], "max_lag": 3}, "already fix"),
        ({"max_lag": -1}, "above zero"),
        ({"max_lag": "far"}, "finite number"),
        ({"direction": float("nan")}, "finite number"),
        ({"direction": 0, "tolerance": 120}, "between 0 and 90"),
        ({"bandwidth": 3}, "Give a direction"),
        ({"taper": 0.5}, "only when estimator is tapered"),
        ({"kernel": "wave"}, "only when correction is kernel"),
        ({"estimator": "hall-truncated", "truncate_from": 2, "truncate_to": 1}, "must exceed"),
    ],
)
def test_bad_options_name_the_fix(fields, message):
    with pytest.raises(GeocovError, match=message):
        LagOptions(**fields)


@pytest.mark.parametrize(
    ("points", "values", "fields", "message"),
    [
        ([0, 1], [1, np.nan], {}, "two places"),
        ([0, 1], [1, np.inf], {}, "1 infinite value"),
        ([0, np.nan], [1, 2], {}, "coordinates are missing"),
        ([1, 1, 1], [1, 2, 3], {}, "at one place"),
        ([0, 1, 2], [1, 2, 3], {"max_lag": 0.5}, "widen the lags"),
        ([0, 1, 2], [1, 2, 3], {"max_lag": 0.5, "binning": "krajewski-duffy"}, "Raise max_lag"),
        (np.eye(3), [1, 2, 3], {"direction": 0}, "in a plane"),
    ],
)
def test_bad_samples_name_the_cause(sample_of, points, values, fields, message):
    with pytest.raises(GeocovError, match=message):
        scattered_lags(sample_of(points, values), LagOptions(**fields))


@pytest.mark.parametrize("estimator", ISOTROPIC)
def test_lags_shorter_than_a_cell_are_refused(rng, estimator):
    with pytest.raises(GeocovError, match="widen the lags"):
        gridded_lags(rng.normal(size=(8, 8)), (30, 30), LagOptions(estimator, max_lag=10))


def test_bad_rasters_name_the_cause():
    with pytest.raises(GeocovError, match="cell size"):
        gridded_lags(np.eye(3), (1, -1))
    with pytest.raises(GeocovError, match="must have shape"):
        gridded_lags(np.ones(3), (1, 1))
