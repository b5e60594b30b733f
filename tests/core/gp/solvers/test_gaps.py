import numpy as np
import pytest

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
