"""What a long record takes from a sample of its steps, against the same fit from all of them."""

import numpy as np
import pytest

from geocov.core.auto import censoring, sampling
from geocov.core.job.grid_choice import GridChoice
from geocov.core.job.order import Job
from geocov.core.products import mapping
from geocov.core.products.validation import headline


@pytest.fixture
def as_if_long(monkeypatch):
    def shorten():
        for module in (sampling, censoring):
            monkeypatch.setattr(module, "ENOUGH_VALUES", 2400)
        monkeypatch.setattr(censoring, "_VALUES_AT_ONCE", 2400)
        monkeypatch.setattr(censoring, "_STEPS_AT_ONCE", 100)

    return shorten


def test_the_sample_spans_the_record_and_keeps_time_with_no_cycle():
    values = np.ones((100, 24_000))
    values[:, :4000] = np.nan
    steps = sampling.sampled_steps(values)
    assert len(steps) == 1000 and (np.diff(steps) > 0).all() and steps[0] >= 4000 and steps[-1] > 23_900
    assert np.bincount(steps % 20).min() > 25


@pytest.mark.parametrize("name", ["tmax", "precip"])
def test_a_sample_of_steps_gives_nearly_the_same_maps(scatter, draw, truth, rain, fit, predict, as_if_long, name):
    points, generator = scatter(40), np.random.default_rng(0)
    values = rain(points, 200) if name == "precip" else draw(truth, points, 200) + draw(truth, points, 1, 5) + 15
    values[generator.random(values.shape) < 0.1] = np.nan
    whole = fit(points, values, name)
    error = headline(whole)
    as_if_long()
    sampled = fit(points, values, name)
    assert headline(sampled)["count"] < error["count"] / 2
    first, second = (predict(one, scatter(30, seed=1)) for one in (whole, sampled))
    differences = np.abs(second["prediction"] - first["prediction"]) / (first["std"] + 0.01)
    assert 0 < np.quantile(differences, 0.99) < 0.25
    assert second["std"].mean() == pytest.approx(first["std"].mean(), rel=0.06)


@pytest.mark.parametrize("name", ["tmax", "precip"])
def test_a_posterior_at_some_steps_predicts_them_as_the_whole_does(scatter, draw, truth, rain, fit, name):
    points = scatter(30)
    radar = draw(truth, points, 12, 3)
    values = rain(points, 12) if name == "precip" else draw(truth, points, 12) + radar
    model, steps = fit(points, values, name, {"radar": radar}, local_variance=True), np.array([1, 4, 9])
    sites = model.data.stations.take(np.argsort(np.abs(radar).max(axis=1))[:5])
    whole = model.posterior.predict(sites.at_steps(steps), steps).summarise()
    part = model.posterior.at_steps(steps).predict(sites.as_record_of(steps), np.arange(3)).summarise()
    for statistic, table in whole.items():
        np.testing.assert_allclose(part[statistic], table, atol=1e-6)


@pytest.mark.parametrize("name", ["tmax", "precip"])
@pytest.mark.parametrize("limit", ["_MOST_STEPS", "_LONG_RUN"])
def test_a_map_in_many_runs_of_steps_equals_the_values_at_points(
    scatter, draw, truth, rain, fit, monkeypatch, name, limit
):
    """The runs go to threads, and share the cells' sites and the station effects."""
    monkeypatch.setattr(mapping, limit, 5)
    points = scatter(30)
    values = rain(points, 40) if name == "precip" else draw(truth, points, 40) + 3 * draw(truth, points, 1, 5)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    model = fit(points, values, name)
    job = Job.of(model)
    plan = job.map(job.grid(GridChoice(resolution=10)))
    x, y = (axis.ravel() for axis in plan.grid.centres(plan.parts()[0][1]))
    expected = model.posterior.predict(model.data.locate(x, y, None), model.data.all_steps).summarise()
    assert len(plan.parts()) == 8
    for statistic, layers in plan.assemble().items():
        np.testing.assert_allclose(layers.reshape(40, -1).T, expected[statistic], atol=1e-6)
