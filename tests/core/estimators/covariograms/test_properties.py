"""What must hold for every registered method."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.estimators.methods import ESTIMATORS, KINDS, estimate, estimate_sample
from geocov.core.gp.covariograms.parametric import FAMILIES
from geocov.core.gp.solvers.krige import krige
from geocov.core.support import feedback
from geocov.core.support.errors import GeocovError

ON_LAGS = [(name, {}) for name in ("spectral", "kernel", "bspline", "shapiro-botha", "power")]
WLS = [(name, {"fitting": "wls"}) for name in FAMILIES]
EVERY = [(name, {}) for name in ESTIMATORS] + WLS
LAGS = np.linspace(0, 0.6, 13)


def over(methods):
    names = ["-".join([name, *tuning.values()]) for name, tuning in methods]
    return pytest.mark.parametrize(("method", "tuning"), methods, ids=names)


def awkward_data(case, field):
    generator = np.random.default_rng(1)
    if case == "tiny":
        return field(5)
    points, values = field(30, dimension=3 if case == "3-D" else 2)
    if case == "noise":
        values = generator.normal(size=30)
    elif case == "outliers":
        values[:2] += [[500], [-80]]
        points[2] = points[3]
    return points, values


@over(EVERY)
@pytest.mark.parametrize("case", ["noise", "tiny", "outliers", "3-D"])
def test_valid_at_new_points_and_rebuilt_exactly(method, tuning, case, field, sample_of):
    points, values = awkward_data(case, field)
    fitted = estimate_sample(sample_of(points, values), method, case != "3-D", **tuning)
    assert fitted.variance + fitted.nugget > 0
    assert fitted.max_dimension >= points.shape[1]
    generator = np.random.default_rng(2)
    for width in (0.1, 1, 20):
        new = width * generator.random((50, min(fitted.max_dimension, 5)))
        assert np.linalg.eigvalsh(fitted.covariance(cdist(new, new)))[0] >= -1e-9 * fitted.variance
    rebuilt = KINDS[fitted.kind](**json.loads(json.dumps(fitted.parameters(), allow_nan=False)))
    np.testing.assert_array_equal(rebuilt.variogram(LAGS), fitted.variogram(LAGS))
    assert rebuilt.max_dimension == fitted.max_dimension


@over(ON_LAGS + WLS)
def test_units_order_and_matrix_input_do_not_matter(method, tuning, field, sample_of):
    points, values = field(60, replicates=2)
    order = np.random.default_rng(3).permutation(60)
    first = estimate_sample(sample_of(points, values), method, True, **tuning)
    second = estimate(3e5 * cdist(points[order], points[order]), 1e-6 * values[order] + 1e-4, method, **tuning)
    np.testing.assert_allclose(1e12 * second.variogram(3e5 * LAGS), first.variogram(LAGS), rtol=1e-4)


@over(ON_LAGS[:4])
def test_recovers_variogram_and_nugget_from_replicates_with_gaps(method, tuning, field, sample_of):
    points, values = field(70, lambda h: 1 / (1 + (h / 0.15) ** 2), nugget=0.3, replicates=300)
    for start in range(3):
        values[start::7, start::4] = np.nan
    fitted = estimate_sample(sample_of(points, values), method, True, **tuning)
    np.testing.assert_allclose(fitted.variogram(LAGS[1:]), 1.3 - 1 / (1 + (LAGS[1:] / 0.15) ** 2), atol=0.08)
    assert fitted.nugget == pytest.approx(0.3, abs=0.08)


@over(ON_LAGS[:4])
@pytest.mark.parametrize("nugget", [True, False])
def test_krige_a_rough_field_nearly_as_well_as_the_truth(method, tuning, nugget, field, sample_of):
    points, values = field(350, nugget=0)
    known, wanted, truth = points[:150], points[150:], values[150:, 0]
    best = np.exp(-cdist(wanted, known) / 0.2) @ np.linalg.solve(np.exp(-cdist(known, known) / 0.2), values[:150, 0])
    fitted = estimate_sample(sample_of(known, values[:150]), method, nugget, **tuning)
    prediction, variance = krige(fitted, known, values[:150, 0], wanted)
    assert nugget or fitted.nugget == 0
    assert np.std(prediction - truth) < 1.2 * np.std(best - truth)
    assert 0.5 < np.mean((prediction - truth) ** 2 / variance) < 2


def test_safeguard_rescues_a_band_limited_fit_and_says_so(field, sample_of, notes):
    points, values = field(350, nugget=0.2)
    errors = {}
    for safeguard in (False, True):
        assert not any("least-squares fit was smoother" in text for text in notes)
        sample = sample_of(points[:150], values[:150])
        fitted = estimate_sample(sample, "spectral", False, cutoff=25, safeguard=safeguard)
        errors[safeguard] = np.std(krige(fitted, points[:150], values[:150], points[150:])[0] - values[150:])
    assert errors[True] < errors[False] / 2
    assert any("exponential term was added" in text for text in notes)


def test_a_rigid_model_keeps_to_the_short_lags_and_says_so(field, sample_of, notes):
    sample = sample_of(*field(300, lambda h: np.exp(-h / 0.08), nugget=0, replicates=10))
    whole = estimate_sample(sample, "power", True, max_lag=sample.extent / 2)
    assert not any("cannot follow all the lags" in text for text in notes)
    assert estimate_sample(sample, "power", True).log_likelihood > whole.log_likelihood + 10
    assert any("cannot follow all the lags" in text for text in notes)


@over(ON_LAGS)
def test_can_be_cancelled(method, tuning, field, sample_of):
    calls = []

    def cancel():
        calls.append(1)
        if len(calls) > 5:
            raise InterruptedError

    with feedback.listening(on_checkpoint=cancel), pytest.raises(InterruptedError):
        estimate_sample(sample_of(*field(40)), method, True, **tuning)


@pytest.mark.parametrize(
    ("method", "tuning", "message"),
    [
        ("shapiro-botha", {"valid_in": 2}, "measured in 3"),
        ("kernel", {"valid_in": 1}, "measured in 3"),
        ("bessel", {"fitting": "wls", "order": 0}, "at most 2 dimensions"),
        ("shapiro-botha", {"valid_in": 4}, "valid_in must be"),
        ("shapiro-botha", {"estimator": "median"}, "Unknown estimator"),
        ("shapiro-botha", {"estimator": {"size": 1}}, "size"),
        ("spectral", {"cutoff": -1}, "cutoff must be"),
        ("spectral", {"knots": 2.5}, "knots must be"),
        ("kernel", {"bandwidth": "wide"}, "local"),
        ("bspline", {"weights": "pairs"}, "original"),
        ("power", {"fitting": "likelihood"}, "no likelihood fit"),
        ("power", {"exponent": 2.5}, "at most 2"),
        ("matern", {"fitting": "eye"}, "wls"),
        ("matern", {"fitting": "wls", "range": 1}, "no parameter 'range'"),
    ],
)
def test_bad_tuning_is_refused(method, tuning, message, field, sample_of):
    with pytest.raises(GeocovError, match=message):
        estimate_sample(sample_of(*field(30, dimension=3)), method, True, **tuning)


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        ("shapiro-botha", {"frequencies": [1, 2], "weights": [1, -0.1], "dimension": 2}),
        ("shapiro-botha", {"frequencies": [1], "weights": [1, 1], "dimension": 2}),
        ("kernel", {"frequencies": [1], "weights": [1], "dimension": 2.5}),
        ("kernel", {"frequencies": [1], "weights": [1], "dimension": 2, "microscale": [-1, 1]}),
        ("spectral", {"cutoff": 1, "weights": [1, float("nan")], "dimension": 2}),
        ("spectral", {"cutoff": 0, "weights": [1], "dimension": 2}),
        ("bspline", {"scale": 1, "weights": [1, 1, -1]}),
        ("bspline", {"scale": 1, "weights": [1, 1]}),
        ("power", {"semivariance": 1, "scale": 1, "exponent": 2.1}),
        ("power", {"semivariance": -1, "scale": 1, "exponent": 1}),
    ],
)
def test_invalid_parameters_are_refused(kind, parameters):
    with pytest.raises(GeocovError):
        KINDS[kind](**parameters)
