import numpy as np
import pytest

from geocov.core.products.simulation import Ensemble, Simulator, error_durations


def autoregressive(fields, correlation):
    for step in range(1, fields.shape[1]):
        fields[:, step] = correlation * fields[:, step - 1] + np.sqrt(1 - correlation**2) * fields[:, step]
    return fields


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_members_totals_vary_as_real_totals_err(scatter, draw, truth, fit, correlation):
    points = scatter(140)
    values = autoregressive(draw(truth, points, 120), correlation)
    model = fit(points[:40], values[:40], method="exponential", trend="constant")
    sites, steps, memory = model.data.locate(*points[40:].T, None), np.arange(20, 50), error_durations(model)
    assert sum(share * (1 - 1 / length) for length, share in memory.items()) == pytest.approx(correlation, abs=0.06)
    members = Simulator(model, Ensemble(60)).simulate(sites, steps)
    latent = model.posterior.latent(sites, model.data.all_steps)
    mean, variance = latent.mean, latent.variance
    real = (values[40:] - mean).reshape(100, 4, 30).sum(axis=2)
    assert members.sum(axis=1).var(axis=1).mean() == pytest.approx((real**2).mean(), rel=0.25)
    assert members.var(axis=2).mean() == pytest.approx(variance.mean(), rel=0.08)
    np.testing.assert_allclose(
        Simulator(model, Ensemble(5)).simulate(sites, steps[7:8]), members[:, 7:8, :5], atol=1e-9
    )
