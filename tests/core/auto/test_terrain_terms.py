"""The terrain in a model, on landscapes whose climate is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, minimum_filter

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.geometry.grid import Grid
from geocov.core.geometry.raster import Raster
from geocov.core.geometry.terrain import ELEVATION, FLOOR, SLOPES, terrain_rasters
from geocov.core.gp.means import Terrain
from geocov.core.gp.sites import Sites

SIDE, STATIONS = 400, 70
GRID = Grid.from_geotransform((0, 1000, 0, SIDE * 1000, 0, -1000), (SIDE, SIDE), None)
GENERATOR = np.random.default_rng(0)
HEIGHTS = 1500 + sum(1100 * km * gaussian_filter(GENERATOR.normal(size=GRID.shape), km) for km in (2, 12))
CELLS = tuple(GENERATOR.integers(30, SIDE - 30, (2, 400)))
X, Y = (axis[CELLS] for axis in GRID.centres())
#: What each climate adds to a steady lapse rate, as (places, steps).
CLIMATES = {
    "nothing": np.zeros((400, 1)),
    "windward": 200 * np.gradient(gaussian_filter(HEIGHTS, 16), 1000, axis=1)[CELLS][:, None],
    "massif": 0.005 * gaussian_filter(HEIGHTS, 6)[CELLS][:, None],
    "cold pools": -5 * np.exp((minimum_filter(HEIGHTS, 9) - HEIGHTS)[CELLS][:, None] / 200),
    "some inversions": 0.012 * np.minimum(HEIGHTS[CELLS] - 1500, 0)[:, None] * (np.arange(6) % 2),
}


@pytest.fixture
def rasters():
    return terrain_rasters(Raster(GRID, HEIGHTS))


def error(climate, rasters, **options):
    noise = 0.3 * np.random.default_rng(1).normal(size=climate.shape)
    truth = 15 - 0.0065 * HEIGHTS[CELLS][:, None] + climate + noise
    steps = Steps("day", tuple("123456"), "number") if truth.shape[1] > 1 else None
    data = Observations(X, Y, truth, None, "tmin", steps).take(np.arange(STATIONS))
    model = fit_observations(data, Options("exponential", **options), rasters)
    sites = model.data.locate(X[STATIONS:], Y[STATIONS:], None, rasters=rasters)
    return np.sqrt(
        np.mean(
            (model.posterior.predict(sites, model.data.all_steps).summarise()["prediction"] - truth[STATIONS:]) ** 2
        )
    )


@pytest.mark.parametrize(
    ("name", "most"),
    [("nothing", 1.05), ("windward", 0.5), ("massif", 0.75), ("cold pools", 0.7), ("some inversions", 0.6)],
)
def test_the_terrain_helps_where_the_climate_follows_it(rasters, name, most):
    assert error(CLIMATES[name], rasters) < most * error(CLIMATES[name], {"elevation": rasters["elevation"]})


def test_local_kriging_follows_the_terrain_too(rasters):
    assert error(CLIMATES["windward"], rasters, neighbors=25) < 1.2 * error(CLIMATES["windward"], rasters)


def basis(covariates):
    return Terrain.of(covariates, ELEVATION, FLOOR, dict.fromkeys(SLOPES, "slopes"), 150.0)


def test_a_plain_offers_no_terms(rasters):
    flat = terrain_rasters(replace(rasters["elevation"], values=np.full(GRID.shape, 12.0)))
    covariates = {name: raster.sample(X, Y, None) for name, raster in flat.items()}
    assert not list(basis(covariates).columns(Sites(np.c_[X, Y], covariates)))


def test_terms_stay_within_their_range_at_the_stations(rasters):
    stations = {name: raster.sample(X, Y, None) for name, raster in rasters.items()}
    terms, beyond = basis(stations), {name: np.array([-1e4, 1e4]) for name in stations}
    columns = (terms.columns(Sites(np.c_[X, Y], covariates)) for covariates in (stations, beyond))
    for family, own, far in zip(terms.labels, *columns, strict=True):
        assert own.min() - 1e-9 <= far.min() and far.max() <= own.max() + 1e-9
        assert family != "bends" or abs(np.corrcoef(own, stations["elevation"])[0, 1]) < 1e-6


def test_the_interaction_follows_broad_heights(rasters):
    # The massifs are wetter in the west, and drier in the east.
    truth = CLIMATES["massif"] - CLIMATES["massif"].mean()
    truth = truth * np.linspace(-1, 1, SIDE)[CELLS[1], None] + 0.05 * np.random.default_rng(1).normal(size=(400, 1))
    data = Observations(X, Y, truth, None, "anomaly").take(np.arange(150))
    model = fit_observations(data, Options("exponential", interaction=True), rasters)
    (term,), sites = model.model.terms, model.data.locate(X[150:], Y[150:], None, rasters=rasters)
    (interaction,) = term.covariance.kernels

    def missed_by(kernel):
        own = replace(term, covariance=replace(term.covariance, kernels=(kernel,)))
        posterior = replace(model.model, terms=(own,)).condition(model.training)
        return np.std(posterior.predict(sites, model.data.all_steps).mean - truth[150:])

    narrow = replace(interaction, covariates=interaction.covariates[:1], widths=interaction.widths[:1])
    assert missed_by(interaction) < 0.97 * missed_by(narrow)
