"""Fields that oscillate: `auto` finds their waves and invents none, and the oscillating families find their peak."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from geocov.core.estimators.likelihood import waves as waves_module
from geocov.core.estimators.likelihood.knots import Knots
from geocov.core.estimators.likelihood.restricted import Likelihood
from geocov.core.estimators.likelihood.waves import Oscillating, Wave, WaveSpectrum
from geocov.core.estimators.methods import KINDS, estimate, estimate_sample
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.covariograms.table import CovarianceTable
from geocov.core.gp.solvers.krige import krige
from geocov.core.support.errors import GeocovError

WAVE = {"variance": 1.0, "frequency": 38.0, "reach": 1.5, "power": 1.2, "fill": 0.3}


def rings(h):
    return special.j0(h / 0.026) * np.exp(-h / 1.5)


def restricted_likelihood(covariogram, points, values):
    matrix = covariogram.covariance(cdist(points, points)) + covariogram.nugget * np.eye(len(points))
    contrasts = np.diff(np.eye(len(points)), axis=0)
    matrix, values = contrasts @ matrix @ contrasts.T, contrasts @ values.ravel()
    return -(np.linalg.slogdet(matrix)[1] + values @ np.linalg.solve(matrix, values)) / 2


@pytest.mark.parametrize(
    ("covariance", "wavelengths"),
    [
        (rings, [0.163]),
        (lambda h: np.sinc(h / 0.08), [0.16]),
        (lambda h: (rings(h) + np.exp(-h / 0.2)) / 2, [0.163]),
        (lambda h: (rings(h) + rings(h / 2.2)) / 2, [0.163, 0.359]),
    ],
    ids=["ring", "disc", "ring on a rough field", "two rings"],
)
def test_auto_kriges_periodic_fields_nearly_as_well_as_the_truth(covariance, wavelengths, field, sample_of):
    points, values = field(500, covariance, nugget=0.05)
    known, wanted, seen, truth = points[:200], points[200:], values[:200, 0], values[200:, 0]
    best = covariance(cdist(wanted, known)) @ np.linalg.solve(
        covariance(cdist(known, known)) + 0.05 * np.eye(200), seen
    )
    fitted = estimate_sample(sample_of(known, seen), "auto", True)
    prediction, variance = krige(fitted, known, seen, wanted)
    assert sorted(2 * np.pi / wave.frequency for wave in fitted.waves) == pytest.approx(wavelengths, rel=0.05)
    assert np.std(prediction - truth) < 1.1 * np.std(best - truth)
    assert np.mean((prediction - truth) ** 2 / variance) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_waves_are_valid_in_the_samples_dimension_and_rebuilt_exactly(dimension, field):
    truth = Parametric("bessel", scale=0.05, order=dimension / 2 - 1)
    points, values = field(60, truth.covariance, replicates=6, dimension=dimension)
    fitted = estimate(3e4 * cdist(points, points), 1e-3 * values, dimension=dimension)
    assert fitted.max_dimension == dimension
    assert 3e4 * fitted.waves[0].frequency == pytest.approx(20, rel=0.05)
    assert fitted.variogram(1e4) == pytest.approx(1e-6 * (0.1 + truth.variogram(1 / 3)), rel=0.3)
    new = 3e4 * np.random.default_rng(1).random((200, dimension))
    assert np.linalg.eigvalsh(fitted.covariance(cdist(new, new)))[0] > -1e-10 * fitted.variance
    rebuilt = KINDS[fitted.kind](**json.loads(json.dumps(fitted.parameters(), allow_nan=False)))
    np.testing.assert_array_equal(rebuilt.variogram(new[:, 0]), fitted.variogram(new[:, 0]))
    with pytest.raises(GeocovError, match="multiscale"):
        rebuilt.require_dimension(dimension + 1)


@pytest.mark.parametrize("replicates", [1, 40])
def test_no_wave_is_added_to_monotone_fields(replicates, field, sample_of, monkeypatch):
    trials = []
    monkeypatch.setattr(waves_module, "WaveSpectrum", lambda *given: trials.append(given) or WaveSpectrum(*given))
    for seed, covariance in enumerate([lambda h: np.exp(-h / 0.2), lambda h: np.exp(-((h / 0.2) ** 2)), np.zeros_like]):
        sample = sample_of(*field(70, covariance, replicates=replicates, seed=seed))
        auto, plain = (estimate_sample(sample, method, True) for method in ("auto", "multiscale"))
        assert auto.parameters() == plain.parameters()
    assert len(trials) <= 1  # The score test spares most of them the cost of a fit.


def test_a_wave_that_is_tried_is_kept_only_on_evidence(field, sample_of, monkeypatch):
    monkeypatch.setattr(waves_module, "_PROMISE", -np.inf)
    for seed in range(3):
        assert estimate_sample(sample_of(*field(70, seed=seed)), "auto", True).kind == "multiscale"


def test_waves_are_found_block_by_block_and_without_a_nugget(field, sample_of, monkeypatch):
    monkeypatch.setattr(waves_module, "Likelihood", partial(Likelihood, exact_up_to=0))
    fitted = estimate_sample(sample_of(*field(300, rings, nugget=0)), "auto", False)
    assert fitted.nugget == 0
    assert fitted.waves[0].frequency == pytest.approx(1 / 0.026, rel=0.02)


def test_wave_derivatives_match_differences(field, sample_of):
    spectrum = WaveSpectrum(Likelihood(sample_of(*field(30)), frequency=38), True, [Wave(**WAVE)], bends=2)
    parameters = spectrum.start(spectrum.problem(1.0)).parameters[:-1]
    steps = 1e-6 * np.eye(len(parameters))
    differences = [
        (spectrum.curve(parameters + step)[0] - spectrum.curve(parameters - step)[0]) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(spectrum.curve(parameters)[1], np.transpose(differences), atol=2e-3)


def test_knots_follow_a_wave():
    knots, lags = Knots(1e-4, 1.5, frequency=200), np.linspace(1e-3, 1.4, 5000)
    np.testing.assert_allclose(knots.stencil(lags**2) @ np.cos(200 * knots.distances), np.cos(200 * lags), atol=1e-6)


def test_table_and_gstools_give_the_same_curve():
    model, lags = Oscillating([0.2, 0.1], [0.05, 0.5], [WAVE], 2, 0.05), np.linspace(0, 7, 3000)
    ring = 0.7 * special.j0(38 * lags) + 0.3 * np.sinc(38 * lags / np.pi)
    expected = ring * np.exp(-((lags / 1.5) ** 1.2)) + np.exp(-np.outer(lags**2, [400, 4])) @ [0.2, 0.1]
    np.testing.assert_allclose(CovarianceTable(model, 1.4).at_squared(lags**2), expected, atol=1e-6)
    pytest.importorskip("gstools")
    np.testing.assert_allclose(model.to_gstools().covariance(lags), expected, atol=1e-12)


@pytest.mark.parametrize("change", [{"variance": -1}, {"power": 2.1}, {"fill": -0.1}, {"fill": 1.1}, {"reach": 0}])
def test_an_invalid_wave_is_refused(change):
    with pytest.raises(GeocovError, match="A wave's"):
        replace(Wave(**WAVE), **change)


@pytest.mark.parametrize(("family", "shape"), [("bessel", {"order": 0}), ("wave", {})])
@pytest.mark.parametrize("scale", [0.013, 0.022, 0.04])
def test_oscillating_families_end_above_the_true_parameters(family, shape, scale, field, sample_of):
    truth = Parametric(family, 1, scale, 0.03, **shape)
    points, values = field(100, truth.covariance, truth.nugget, seed=int(1000 * scale))
    fitted = estimate_sample(sample_of(points, values), family, True, **shape)
    assert restricted_likelihood(fitted, points, values) > restricted_likelihood(truth, points, values) - 1e-3


def test_a_bessel_without_a_nugget_finds_its_needle(field, sample_of):
    sample = sample_of(*field(100, lambda h: special.j0(h / 0.05), nugget=0))
    fitted = estimate_sample(sample, "bessel", False, order=0)
    assert fitted.scale == pytest.approx(0.05, rel=1e-4) and fitted.variance < 3 and fitted.nugget == 0


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_bessel_order_falls_as_far_as_the_dimension_allows(dimension, field, sample_of):
    truth = Parametric("bessel", scale=0.06, order=dimension / 2 - 1)
    sample = sample_of(*field(40, truth.covariance, replicates=10, dimension=dimension))
    fitted = estimate_sample(sample, "bessel", True)
    assert (fitted.shape["order"], fitted.scale) == pytest.approx((dimension / 2 - 1, 0.06), rel=0.05, abs=0.003)
