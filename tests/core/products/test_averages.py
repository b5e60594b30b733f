import numpy as np
import pytest
from pyproj import CRS

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.geometry.regions import Regions, quadrature
from geocov.core.products.averaging import average_zones
from geocov.core.products.simulation import Ensemble, Simulator


def ring(west, south, east, north):
    return np.array([[west, south], [east, south], [east, north], [west, north], [west, south]], dtype=float)


def cells(west, south, east, north, count):
    shares = (np.arange(count) + 0.5) / count
    return np.column_stack(
        [axis.ravel() for axis in np.meshgrid(west + (east - west) * shares, south + (north - south) * shares)]
    )


def test_quadrature_keeps_the_area_and_centroid_of_holes_and_far_small_parts():
    points, areas = quadrature([ring(0, 0, 10, 10), ring(1, 1, 5, 5), ring(5000, 9000, 5001, 9002)], 500)
    assert areas.sum() == pytest.approx(86)
    np.testing.assert_allclose(areas @ points, [500 - 48 + 10_001, 500 - 48 + 18_002], rtol=1e-6)
    assert 300 < len(points) < 700


def test_regions_hold_points_outside_holes_and_in_overlaps():
    regions = Regions([[ring(0, 0, 10, 10), ring(1, 1, 5, 5)], [ring(8, 8, 12, 12)], []], None)
    x, y = np.array([[7, 2], [2, 2], [9, 9], [11, 11], [11, 2], [np.nan, 1]]).T
    assert regions.contain(x, y, None).tolist() == [True, False, True, True, False, False]


def test_block_mean_and_std_equal_dense_kriging_of_many_points(scatter, draw, truth, fit, dense):
    points = scatter(60)
    values, inside = draw(truth, points)[:, 0], cells(10, 20, 70, 60, 50)
    inside = inside[~((np.abs(inside - [40, 40]) < [12, 8]).all(axis=1))]
    zones = Regions([[ring(10, 20, 70, 60), ring(28, 32, 52, 48)], [ring(50, 50, 50.001, 50.001)]], None)
    model = fit(points, values, method=truth)
    result = average_zones(model, zones, model.data.all_steps)
    for index, targets in enumerate([inside, np.array([[50.0, 50.0]])]):
        mean, covariance = dense(truth, points, values, targets)
        assert result["prediction"][index, 0] == pytest.approx(mean.mean(), abs=0.002)
        assert result["std"][index, 0] == pytest.approx(np.sqrt(covariance.mean()), rel=0.01)


@pytest.mark.parametrize("transform", ["none", "log", "sqrt"])
def test_intervals_cover_the_true_areal_mean(scatter, draw, truth, fit, transform):
    points, inside = scatter(50), cells(20, 20, 60, 50, 25)
    surface = 0.5 * draw(type(truth)("exponential", 1, 25), np.r_[points, inside], 500) + 3
    noisy = surface[:50] + np.random.default_rng(1).normal(0, 0.1, (50, 500))
    inverse = {"none": lambda z: z, "log": np.exp, "sqrt": np.square}[transform]
    model = fit(points, inverse(noisy), method=type(truth)("exponential", 0.25, 25, 0.01), transform=transform)
    result = average_zones(model, Regions([[ring(20, 20, 60, 50)]], None), model.data.all_steps)
    actual = inverse(surface[50:]).mean(axis=0)
    assert np.mean((result["lower"] <= actual) & (actual <= result["upper"])) == pytest.approx(0.95, abs=0.025)
    assert np.std((result["prediction"] - actual) / result["std"]) == pytest.approx(1, abs=0.08)


def test_average_matches_the_ensemble_with_time_anisotropy_and_a_transform(scatter, draw, truth, fit):
    points = scatter(70)
    values = np.exp(0.4 * draw(truth, points, seed=1) + 0.3 * draw(truth, points, 5))
    model = fit(points, values, transform="log", anisotropy=(40, 2), local_variance=True, trend="anova")
    steps, sites = np.array([3]), model.data.locate(*cells(20, 20, 80, 70, 35).T, None)
    result = average_zones(model, Regions([[ring(20, 20, 80, 70)]], None), steps)
    means = Simulator(model, Ensemble(1000)).simulate(sites, steps).mean(axis=0)
    assert result["prediction"].item() == pytest.approx(means.mean(), rel=0.005)
    assert result["std"].item() == pytest.approx(means.std(), rel=0.1)


def test_degree_zones_are_weighted_by_ground_area():
    longitude, latitude = cells(0, 5, 40, 85, 12).T
    data = Observations(longitude, latitude, latitude[:, None], CRS.from_epsg(4326))
    model = fit_observations(data, Options(method="multiscale"))
    south, north = np.radians([10, 80])
    expected = np.degrees(
        np.diff([a * np.sin(a) + np.cos(a) for a in (south, north)]) / (np.sin(north) - np.sin(south))
    )
    result = average_zones(model, Regions([[ring(5, 10, 35, 80)]], data.crs), model.data.all_steps)
    assert result["prediction"].item() == pytest.approx(expected.item(), abs=0.2)


def test_far_zones_are_named_and_empty_ones_stay_empty(scatter, draw, truth, fit, heard):
    model = fit(scatter(50), draw(truth, scatter(50)), method=truth)
    zones = Regions([[ring(0, 0, 50, 50)], [ring(900, 0, 950, 50)], []], None, ["near", "away", "void"])
    result = average_zones(model, zones, model.data.all_steps)
    assert np.isnan(result["prediction"][:, 0]).tolist() == [False, False, True]
    assert "far from any data, so their averages are guesses: away." in heard()


@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_intervals_hold_the_ensemble_where_many_gauges_are_dry(scatter, rain, fit, transform):
    points = scatter(60)
    model = fit(points, rain(points, 8, level=-0.6), "rain", transform=transform, method="exponential")
    steps = np.flatnonzero(np.isnan(model.training.constants))
    result = average_zones(model, Regions([[ring(30, 30, 50, 45)]], None), steps)
    sites = model.data.locate(*cells(30, 30, 50, 45, 10).T, None)
    means = Simulator(model, Ensemble(400, noise=False)).simulate(sites, steps).mean(axis=0)
    below, above = (np.mean(one, axis=1) for one in (means < result["lower"].T, means > result["upper"].T))
    assert below.max() < 0.06 and above.max() < 0.06 and 0.03 < (below + above).mean() < 0.065
