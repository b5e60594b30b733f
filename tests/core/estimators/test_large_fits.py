"""The shortcuts of a fit among many places, each against the long way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from geocov.core.auto.pilot import run_pilot
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.estimators.likelihood import log_density, scoring
from geocov.core.estimators.likelihood.multiscale import Spectrum
from geocov.core.estimators.likelihood.restricted import Likelihood
from geocov.core.gp.covariograms.parametric import Parametric, PureNugget
from geocov.core.support.memo import remembered


@pytest.fixture
def smooth(scatter, draw):
    points = scatter(900)
    return Sample(draw(Parametric("gaussian", 1, 12, 1e-4), points), np.ones((900, 1)), 2, points)


@pytest.fixture
def evaluations(monkeypatch):
    calls, evaluate = [], scoring.Problem.evaluate
    monkeypatch.setattr(scoring.Problem, "evaluate", lambda *given: calls.append(1) or evaluate(*given))
    return calls


def test_steps_in_the_weights_climb_as_high_with_fewer_evaluations(smooth, evaluations):
    spectrum = Spectrum(Likelihood(smooth), nugget=True)
    earlier, problem = spectrum.problem(0.1), spectrum.problem(0.01)
    start, found = scoring.maximise(earlier, spectrum.start(earlier), 0.05), []
    for one in (problem, replace(problem, to_logs=None)):
        evaluations.clear()
        found.append((problem.objective(scoring.maximise(one, start, 0.05)), len(evaluations)))
    (height, count), (plain_height, plain_count) = found
    assert height > plain_height and count < plain_count


def test_a_pilot_that_starts_from_another_ends_at_the_same_fit_sooner(smooth, evaluations):
    first = run_pilot(smooth)
    sloping = replace(smooth, design=np.column_stack([smooth.design, smooth.points / 100]))
    found = []
    for near in (first.guess, None):
        evaluations.clear()
        found.append((run_pilot(sloping, near=near).evidence, len(evaluations)))
    assert found[0][0] == pytest.approx(found[1][0], abs=0.5) and found[0][1] < found[1][1] / 2


def test_a_sampled_log_likelihood_stands_for_all_the_places(scatter, monkeypatch):
    # Values of one size make every block's density the same, so any fault in the weights shows in full.
    values = np.resize([2.0, -2.0], (6000, 1))
    sample = Sample(values, np.ones((6000, 0)), 2, scatter(6000))
    monkeypatch.setattr(log_density, "WHOLE_UP_TO", 1000)
    assert log_density.log_likelihood(PureNugget(3.0), sample) == pytest.approx(norm(0, 3**0.5).logpdf(values).sum())


def test_results_are_remembered_by_the_content_of_the_points():
    calls = []
    total = remembered(lambda points, factor: calls.append(1) or factor * points.sum(axis=0)[0])
    points = np.arange(6.0).reshape(3, 2)
    assert [total(points, 1), total(points.copy(), 1), total(points, 2), total(points.reshape(2, 3), 1)] == [
        6,
        6,
        12,
        3,
    ]
    points[0, 0] = 1
    assert total(points, 1) == 7 and len(calls) == 4
