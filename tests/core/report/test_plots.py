from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from pyproj import CRS
from scipy.spatial.distance import pdist

from geocov.core.auto.options import Options
from geocov.core.data.steps import Steps
from geocov.core.estimators.empirical import LagEstimate
from geocov.core.estimators.least_squares.spectral import Spectral
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.products.comparison import term_lags
from geocov.core.report import draw_lags, draw_model, draw_spectrum, maps
from geocov.core.report.evidence import gather
from geocov.core.report.style import new_figure, png
from geocov.core.support.errors import GeocovError

EXPONENTIAL = Parametric("exponential", variance=2.0, scale=5000.0, nugget=0.5)


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        ("variogram", lambda km: 2.5 - 2 * np.exp(-km / 5)),
        ("covariance", lambda km: 2 * np.exp(-km / 5)),
        ("correlation", lambda km: 0.8 * np.exp(-km / 5)),
    ],
)
def test_lags_and_curve_share_kind_and_kilometres(kind, formula):
    estimate = LagEstimate(np.array([2e3, 8e3]), np.array([0.3, 0.6]), np.array([5, 9]), kind, "matheron", 2.5)
    figure = draw_lags(estimate, covariogram=EXPONENTIAL, name="$_{$", units="$/m")
    (axes,) = figure.axes
    distances, curve = axes.lines[0].get_data()
    np.testing.assert_allclose(curve, formula(distances))
    np.testing.assert_allclose(axes.collections[0].get_offsets(), [[2, 0.3], [8, 0.6]])
    assert axes.get_xlabel() == "Distance (km)" and png(figure).startswith(b"\x89PNG")
    assert draw_lags(estimate, metric=False).axes[0].collections[0].get_offsets()[0, 0] == 2000


def test_empirical_variogram_is_on_the_transformed_and_stretched_scale(stations, fit):
    x, y, values = stations
    options = Options(EXPONENTIAL, transform="log", anisotropy=(0, 4))
    lags = term_lags(fit(1000 * x, 1000 * y, np.exp(values), CRS(32613), options).posterior.terms[0])
    distances = pdist(np.column_stack([2000 * x, 500 * y]))
    halves = pdist(values[:, None], "sqeuclidean")[np.argsort(distances)] / 2
    expected = [part.mean() for part in np.split(halves, np.cumsum(lags.pairs).astype(int))[:-1]]
    np.testing.assert_allclose(lags.values, expected)


def test_each_component_is_drawn_on_the_given_figure_from_a_thread(stations, fit):
    x, y, values = stations
    values = values[:, None] + 0.2 * np.sin(x[:, None] + np.arange(3))
    model = fit(x, y, values, options=Options("exponential", trend="anova"), steps=Steps("year", ("1", "2", "3")))
    figure, settings = Figure(), matplotlib.rcParams.copy()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(draw_model, model, figure).result() is figure
    variograms = [axes for axes in figure.axes if axes.get_title("left").startswith("Variogram")]
    for axes, component in zip(variograms, model.model.terms, strict=True):
        distances, curve = axes.lines[0].get_data()
        np.testing.assert_allclose(curve, component.covariance.covariogram.variogram(distances))
    assert dict.__eq__(settings, matplotlib.rcParams)


def test_spectrum_needs_the_spectral_estimator():
    axes = Figure().add_subplot()
    assert draw_spectrum(Spectral(2.0, [3, 2, 1, 0.5], 2), axes) is axes.figure
    np.testing.assert_allclose(axes.lines[0].get_data(), [[0.5, 1, 1.5, 2], [6, 4, 2, 1]])
    with pytest.raises(GeocovError, match="method spectral"):
        draw_spectrum(EXPONENTIAL)


@pytest.mark.parametrize("stretch", [(1, 0.15), (0.15, 1)])
def test_no_legend_of_a_map_is_cut_off(stations, fit, stretch):
    x, y, values = stations
    name = "a long name of a variable, as some agencies write it"
    model = fit(stretch[0] * x, 45 + stretch[1] * y, 1e5 * values, CRS(4326), name=name, attributes={"units": "kg m-2"})
    evidence = gather(model, None, None)
    for draw in (maps.draw_prediction, maps.draw_errors):
        figure = new_figure()
        draw(evidence, figure.add_subplot())
        figure.draw_without_rendering()
        box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= width and box.y1 <= height
