import numpy as np
import pytest
from pyproj import CRS

from geocov.core.auto.options import Options
from geocov.core.data.steps import Steps
from geocov.core.geometry.grid import Grid
from geocov.core.geometry.regions import Regions
from geocov.core.products.mapping import MapJob
from geocov.core.products.simulation import Ensemble
from geocov.core.report import draw_model
from geocov.core.report.preview import make_preview


def square(side):
    return Grid.from_geotransform((0, 10 / side, 0, 10, 0, -10 / side), (side, side), None)


def test_a_huge_grid_keeps_its_extent_and_mask(stations, fit):
    model = fit(*stations)
    triangle = Regions([[np.array([[0, 0], [10, 0], [0, 10], [0, 0.0]])]], None)
    preview = make_preview(
        model, MapJob.of(model, square(20_000), model.data.all_steps, mask=triangle, ensemble=Ensemble(2))
    )
    assert preview.x.size <= 40_000
    assert preview.grid.footprint() == pytest.approx((0, 0, 10, 10), abs=0.01)
    mapped, side = np.isfinite(preview.layers["prediction"]), preview.x + preview.y
    assert mapped[side < 9.9].all() and not mapped[side > 10.1].any()


def test_the_preview_samples_the_real_map_at_its_first_step_with_data(stations, fit):
    x, y, values = stations
    model = fit(x, y, np.column_stack([values, np.nan * values, -values]), steps=Steps("day", ("a", "b", "c")))
    seen = np.random.default_rng(0).normal(size=(300, 300, 3))
    seen[100:150, 30:90] = np.nan
    job = MapJob.of(model, square(300), np.array([1, 2]), seen=seen)
    preview, real = make_preview(model, job), job.assemble()
    rows, columns = ((10 - preview.y) * 30).astype(int), (preview.x * 30).astype(int)
    assert preview.step == 2
    for name in ("prediction", "std"):
        np.testing.assert_allclose(preview.layers[name], real[name][1, rows, columns], atol=1e-9)


def test_stations_stand_in_for_a_map_that_lacks_its_covariate(stations, fit):
    x, y, values = stations
    axes = draw_model(fit(x, y, values, covariates={"height": y})).axes[0]
    assert axes.get_title("left") == "Measurements"
    np.testing.assert_array_equal(np.sort(axes.collections[-1].get_array()), np.sort(values))


@pytest.mark.parametrize("kind", ["none", "curvilinear", "holed", "one row"])
def test_a_map_across_the_antimeridian_is_in_one_piece(stations, fit, kind):
    x, y, values = stations
    model = fit((x + 355) % 360 - 180, y, values, CRS(4326), Options("exponential"))
    across, up = square(20).centres()
    across = (across + 0.05 * up + 355) % 360 - 180
    if kind == "holed":
        across[3, 3] = np.nan
    grid = Grid(across[0], up[:1, 0], CRS(4326)) if kind == "one row" else Grid(across, up, CRS(4326))
    figure = draw_model(model, job=None if kind == "none" else MapJob.of(model, grid, model.data.all_steps))
    west, east = figure.axes[0].get_xlim()
    dots = figure.axes[0].collections[-1].get_offsets()[:, 0]
    assert east - west < 12 and ((west < dots) & (dots < east)).mean() > 0.9
