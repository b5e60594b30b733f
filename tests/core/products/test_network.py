import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.geometry.regions import Regions
from geocov.core.job.order import Job
from geocov.core.products.network import homogeneity
from geocov.core.products.network.breaks import EVIDENCE
from geocov.core.products.network.variance import Places
from geocov.core.support.errors import GeocovError

DAYS = np.arange(365)
SEASON = 2 * np.pi * DAYS / 365


def daily_fit(points, values, **options):
    dates = np.datetime64("2021-01-01") + np.arange(values.shape[1])
    steps = Steps("time", tuple(map(str, dates)), "datetime")
    return fit_observations(Observations(*points.T, values, None, "temp", steps), Options(**options))


def persistent(generator, count, phi=0.7):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], generator.normal(size=(count, 565)))[:, 200:]


def test_the_filtered_evidence_is_that_of_the_dense_model(monkeypatch):
    (phi, theta), count = (0.85, 0.4), 40
    monkeypatch.setattr(homogeneity, "_NOISE_MODELS", [(phi, theta)])
    monkeypatch.setattr(homogeneity, "_CYCLES", [2.0])
    monkeypatch.setattr(homogeneity, "_tamed", lambda series: (series, np.ones(count)))
    times = np.arange(count) * 1.0
    series, cycle = np.random.default_rng(0).normal(size=count) + 3 * (times >= 25), np.sin(times / 5)
    series -= np.median(series)
    response = lfilter([1, -theta], [1, -phi], np.eye(1, 500)[0])
    usual = toeplitz(np.correlate(response, response, "full")[499 : 499 + count]) + 100**2 + 4 * np.outer(cycle, cycle)

    def likelihood(column):
        covariance = usual + 9 * np.outer(column, column)
        return np.linalg.det(covariance) ** -0.5 * (series @ np.linalg.solve(covariance, series)) ** (-count / 2)

    steps = np.array([likelihood(times >= first) for first in range(5, 36)]) / likelihood(0 * times)
    found = homogeneity.find_changes(series, times, cycle[:, None], *np.empty((2, count, 0)))
    assert (found.first, found.step_evidence) == (5 + steps.argmax(), pytest.approx(np.log(steps.mean())))
    line = (times - times.mean()) / 39
    assert found.drift_evidence == pytest.approx(np.log(likelihood(line) / likelihood(0 * times)))


def test_seasons_and_persistence_are_not_taken_for_breaks():
    generator, cycles = np.random.default_rng(0), np.column_stack([np.sin(SEASON), np.cos(SEASON)])
    series = 0.5 * persistent(generator, 60, 0.85) + generator.normal(0, 1, (60, 2)) @ cycles.T
    found = [homogeneity.find_changes(one, DAYS / 365, cycles, *np.empty((2, 365, 0))) for one in series]
    assert np.mean([max(one.step_evidence, one.drift_evidence) > EVIDENCE for one in found]) <= 0.05


def test_each_fault_is_named_at_its_own_station(scatter, draw, truth):
    points, generator = scatter(25), np.random.default_rng(1)
    points[1] = points[0] + 1
    values = 10 - 8 * np.cos(SEASON) + draw(truth, points, 365) + 0.2 * persistent(generator, 25)
    values[0, 200:] += 4
    values[5, 100:] -= 2
    values[5, 250:] += 3
    values[9] += np.linspace(-3, 3, 365)
    values[12] += 1.5
    values[15, :73], values[17, 40], values[20, 10:] = np.nan, 90, np.nan
    health = Job.of(daily_fit(points, values, method="exponential")).health()
    # The twin beside the first station has the same step in its residuals, upside down.
    assert {row: count for row, count in enumerate(health["breaks"]) if count} == {0: 1, 5: 2}
    assert health["break_time"][[0, 5, 1]].tolist() == [200, 250, -1]
    assert health["break_size"][0] == pytest.approx(4, abs=0.4)
    assert np.flatnonzero(["drift" in text for text in health["findings"]]).tolist() == [9]
    assert health["drift"][9] == pytest.approx(6, rel=0.25) and np.isnan(health["drift"][20])
    assert health["bias"][12] == pytest.approx(1.5, abs=0.3)
    assert health["completeness"][15] == 80 and health["suspect_values"][17] == 1 and health["rmse"][17] < 1


def test_a_gauge_that_starts_to_catch_less_is_found_and_sized_in_millimetres(scatter, rain, fit):
    points = scatter(12) / 10
    values = rain(points, 100, level=1)
    lost = values[3].mean() * 0.8
    values[3, 60:] *= 0.2
    health = Job.of(fit(points, values, "rain", method="exponential", transform="sqrt")).health()
    assert np.flatnonzero(health["breaks"]).tolist() == [3] and abs(health["break_time"][3] - 60) <= 10
    assert health["break_size"][3] == pytest.approx(-lost, rel=0.4)


def mean_variance(dense, covariogram, points, targets):
    return dense(covariogram, points, np.zeros(len(points)), targets)[1].diagonal().mean() + covariogram.nugget


def test_map_loss_is_the_rise_in_mean_variance_without_the_station(scatter, draw, truth, fit, dense):
    points = scatter(15)
    job = Job.of(fit(points, draw(truth, points), method=truth))
    cells = np.reshape(np.meshgrid(*np.linspace(points.min(0), points.max(0), 41)[1::2].T), (2, -1)).T
    without = np.array([mean_variance(dense, truth, np.delete(points, row, 0), cells) for row in range(15)])
    expected = 100 * (without / mean_variance(dense, truth, points, cells) - 1)
    np.testing.assert_allclose(job.health()["map_loss"], expected, rtol=0.05)


def test_each_site_is_the_best_given_the_earlier_ones_and_brings_its_gain(scatter, draw, truth, fit, dense):
    points, offered = scatter(20), scatter(12, seed=1)
    job = Job.of(fit(points, draw(truth, points), method=truth))
    siting = job.siting(4, None, (0, 0, 100, 100), Places(*offered.T, None, {}))
    sites, cells = siting.choose(job.fitted), np.reshape(np.meshgrid(*[np.arange(2.5, 100, 5)] * 2), (2, -1)).T
    now = start = mean_variance(dense, truth, points, cells)
    for row, gain in zip(sites.rows, sites.gains, strict=True):
        after = [mean_variance(dense, truth, np.vstack([points, one]), cells) for one in offered]
        assert row == np.argmin(after) and gain == pytest.approx((now - after[row]) / start, rel=0.02)
        points, now = np.vstack([points, offered[row]]), after[row]
    assert sites.columns()["map_std"][-1] == pytest.approx(np.sqrt(now), rel=0.005)


def test_sites_keep_to_the_mask_and_go_where_the_values_are_high_under_a_log(draw, truth, fit):
    points = np.reshape(np.meshgrid(*[np.arange(0.0, 101, 20)] * 2), (2, -1)).T
    values = np.exp(0.2 * draw(truth, points)[:, 0] + points[:, 0] / 30)
    job = Job.of(fit(points, values, method=truth, transform="log"))
    triangle = Regions([[np.array([[0, 0], [100, 0], [100, 50], [0, 0]], dtype=float)]], None)
    sites = job.siting(3, triangle, None).choose(job.fitted).places
    assert (sites.y < sites.x / 2).all() and (sites.x > 60).all()
    with pytest.raises(GeocovError, match="No part of the map"):
        job.siting(3, triangle, (0, 80, 10, 90))
