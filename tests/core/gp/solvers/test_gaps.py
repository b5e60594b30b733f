import numpy as np
import pytest

from geocov.core.gp.solvers import pool
from geocov.core.gp.solvers.gaps import GapSolver
from geocov.core.gp.solvers.kriger import Kriger

STEPS = 40


@pytest.fixture
def record(network, monkeypatch):
    """Steps that differ only in their gaps. Two are too sparse for the shared system."""
    made = network(count=30, steps=STEPS)
    made.design = np.column_stack([made.design[:, ::2, 0], np.arange(30) < 2])
    made.noise = np.tile(np.linspace(0.02, 0.3, 30)[:, None], STEPS)
    made.prior = np.tile([[0.0], [0.5], [0.0]], STEPS)
    made.values = np.clip(made.values, -3, 3)
    made.values[:2] = 1.0
    made.values[10:, [3, 17]] = np.nan
    made.shared, stack = set(), GapSolver._stack

    def noting(self, steps, positions):
        made.shared.update(steps[positions].tolist())
        return stack(self, steps, positions)

    monkeypatch.setattr(GapSolver, "_stack", noting)
    return made


def _kriger(made):
    return Kriger(made.table, made.points, made.design, made.values, noise=made.noise[:, :1], prior=made.prior[:, :1])


def test_predictions_are_those_of_each_steps_own_system(record):
    targets = np.random.default_rng(1).uniform(-20, 120, (25, 2))
    design = np.column_stack([record.design_at(targets)[:, ::2, 0], np.arange(25) < 5])
    steps = np.random.default_rng(2).permutation(STEPS)
    means, variances = _kriger(record).predict(targets, design, steps)
    assert record.shared == set(range(STEPS)) - {3, 17}
    for position, step in enumerate(steps):
        mean, covariance = record.solve(targets, design, step)
        np.testing.assert_allclose(means[:, position], mean, atol=1e-4)
        np.testing.assert_allclose(variances[:, position], covariance.diagonal(), rtol=1e-4)


def test_leave_one_out_is_that_of_each_steps_own_system(record):
    means, variances = _kriger(record).leave_one_out()
    assert record.shared and (np.isnan(means) == np.isnan(record.values)).all()
    for step in (0, 3, 21):
        for row in np.flatnonzero(~np.isnan(record.values[:, step]))[::3]:
            mean, covariance = record.solve(record.points[[row]], record.design[[row]], step, without=row)
            assert (means[row, step], variances[row, step]) == pytest.approx((mean[0], covariance[0, 0]), abs=1e-4)


@pytest.mark.parametrize(("is_long", "tolerance"), [(False, 1e-7), (True, 1e-3)])
def test_leave_one_out_allows_for_noise_of_any_size(record, monkeypatch, is_long, tolerance):
    """A long record is in single precision. One step has just one station of a class, which nothing else predicts."""
    monkeypatch.setattr(pool, "_FEWEST_FOR_STACKS", 0 if is_long else 100)
    monkeypatch.setattr(pool, "_WORK_FOR_STACKS", 0)
    record.noise[2:] += np.random.default_rng(3).choice([0, 1e-9, 1e-4, 0.02, 1, 1e4], (28, STEPS))
    record.values[1, 8], record.noise[0, 8] = np.nan, 2.0
    made = Kriger(
        record.table, record.points, record.design, record.values, noise=record.noise, prior=record.prior[:, 0]
    )
    (means, variances), unknown = made.leave_one_out(), np.isnan(record.values)
    unknown[0, 8] = True
    assert {0, 8, 21} < record.shared and (np.isnan(means) == unknown).all() and (np.isnan(variances) == unknown).all()
    for step in (0, 8, 21):
        for row in np.flatnonzero(~unknown[:, step]):
            mean, covariance = record.solve(record.points[[row]], record.design[[row]], step, without=row)
            expected = pytest.approx((mean[0], covariance[0, 0]), abs=tolerance, rel=tolerance)
            assert (means[row, step], variances[row, step]) == expected


def test_a_step_that_lacks_a_class_keeps_its_own_system(record):
    record.values[:2, 5] = np.nan
    means, variances = _kriger(record).coefficients(np.arange(STEPS))
    assert 5 not in record.shared and 6 in record.shared
    for step in (5, 6):
        rows = ~np.isnan(record.values[:, step])
        terms = slice(2 if step == 5 else 3)
        points, design = record.points[rows], record.design[rows, terms]
        weighted = np.linalg.solve(record.covariance(points, points) + np.diag(record.noise[rows, 0]), design)
        covariance = np.linalg.inv(design.T @ weighted + np.diag(record.prior[terms, 0]))
        np.testing.assert_allclose(means[terms, step], covariance @ weighted.T @ record.values[rows, step], atol=1e-4)
        np.testing.assert_allclose(variances[terms, step], covariance.diagonal(), rtol=1e-4)
    assert np.isinf(variances[2, 5])
