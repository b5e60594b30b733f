"""The figure to publish, from Python and the command line."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner
from matplotlib import pyplot
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from pyproj import Geod, Transformer

import geocov
from geocov.cli import main
from geocov.core.report import figure as drawing
from geocov.core.report.basemap import SEA
from geocov.core.support.feedback import silenced

pytestmark = pytest.mark.usefixtures("heard")

VARIOGRAM = "1 nugget + 900 spherical 400km"


@pytest.fixture(autouse=True)
def small_and_closed(monkeypatch):
    monkeypatch.setattr(drawing, "DOTS_PER_INCH", 50)
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def gauges():
    """Fourteen months in the north of Portugal, wetter to the north and in each later month. One gauge stops."""
    lon, lat = np.random.default_rng(0).uniform((-8.5, 40), (-7, 41.8), (25, 2)).T
    months = pd.date_range("2013-01-01", periods=14, freq="MS")
    rows = [
        pd.DataFrame({"lon": lon, "lat": lat, "time": month, "precip (mm)": 50 * (lat - 39) + 10 * index})
        for index, month in enumerate(months)
    ]
    return pd.concat([rows[0], *(one[1:] for one in rows[1:])])


@pytest.fixture(scope="module")
def surface(gauges):
    with silenced():
        return geocov.interpolate(gauges, method=VARIOGRAM, bounds=(-10, 39.8, -3, 42), resolution=0.1)


def texts(figure):
    return [one.get_text() for one in figure.findobj(Text) if one.get_visible() and one.get_text()]


def colour_at(figure, x, y, panel=0):
    pixels = np.asarray(figure.canvas.buffer_rgba())
    column, row = figure.axes[panel].transData.transform((x, y))
    row, column = len(pixels) - int(row), int(column)
    return np.median(pixels[row - 3 : row + 4, column - 3 : column + 4, :3], axis=(0, 1)) / 255


def stations(axes):
    return sum(len(one.get_offsets()) for one in axes.collections if isinstance(one, PathCollection))


def assert_nothing_is_cut_off(figure):
    figure.canvas.draw()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= width and box.y1 <= height


def test_a_map_has_its_parts_in_the_right_places(surface):
    figure = geocov.figure(surface.sel(time="2013-09-01"), levels="100,150,200,250")
    assert {"Precipitation, September 2013", "Precipitation (mm)", "24 stations", "41°N", "8°W"} <= set(texts(figure))
    assert "Too uncertain to rely on" in texts(figure) and stations(figure.axes[0]) == 24
    assert_nothing_is_cut_off(figure)
    image = figure.axes[0].images[0]
    for latitude in (40.2, 41.1, 41.7):
        expected = image.to_rgba(np.array([50 * (latitude - 39) + 80]))[0, :3]
        np.testing.assert_allclose(colour_at(figure, -7.65, latitude), expected, atol=0.13)
    np.testing.assert_allclose(colour_at(figure, -9.6, 41.2), to_rgb(SEA), atol=0.02)
    veil = figure.axes[0].images[1].get_array()[..., 3]
    assert veil[:, -5].all() and not veil[len(veil) // 2, veil.shape[1] // 3]


def test_steps_become_panels_on_one_scale_up_to_twelve(surface, heard):
    figure = geocov.figure(surface)
    *maps, _ = figure.axes
    assert [axes.get_title("left") for axes in maps[::11]] == ["January 2013", "December 2013"] and len(maps) == 12
    assert len({tuple(axes.images[0].norm.boundaries) for axes in maps}) == 1
    assert [stations(axes) for axes in maps[:2]] == [25, 24] and "first 12 of 14" in heard()
    assert "Precipitation, January–December 2013" in texts(figure)
    assert_nothing_is_cut_off(figure)


def test_in_a_projection_the_graticule_scale_bar_and_borders_are_true(gauges):
    result = geocov.interpolate(gauges[:25], method=VARIOGRAM, out_crs="EPSG:3857", resolution="20km")
    line = gpd.GeoSeries([shapely.LineString([(-8, 40.5), (-7.5, 41)])], crs=4326).to_crs(32629)
    (axes, _), to_degrees = geocov.figure(result, borders=line).axes, Transformer.from_crs(3857, 4326, always_xy=True)
    (west, _), (south, north) = axes.get_xlim(), axes.get_ylim()
    labelled = [float(label.get_text()[:-2]) for label in axes.get_yticklabels()]
    np.testing.assert_allclose([to_degrees.transform(west, y)[1] for y in axes.get_yticks()], labelled, atol=0.01)
    (bar,) = axes.artists
    ends = (
        to_degrees.transform(west + x, (south + north) / 2) for x in (0, bar.size_bar.get_children()[0].get_width())
    )
    assert f"{Geod(ellps='WGS84').inv(*np.ravel(list(ends)))[2] / 1000:.0f} km" == bar.txt_label.get_text()
    starts = [
        to_degrees.transform(*one.get_paths()[0].vertices[0]) for one in axes.collections if one.get_path_effects()
    ]
    np.testing.assert_allclose(starts, [(-8, 40.5)])


def test_users_text_stays_text_and_a_missing_font_is_noted(surface, heard):
    title = r"Осадки, Βροχή: $5 \bad{ to $6 " * 4
    figure = geocov.figure(surface.isel(time=0), title=title)
    assert texts(figure).count(figure.get_suptitle()) == 1 and figure.get_suptitle().split() == title.split()
    assert_nothing_is_cut_off(figure)
    assert geocov.figure(surface.isel(time=0), title="\U0010fffd").get_suptitle() == "Precipitation, January 2013"
    assert "No installed font" in heard()


def test_any_grid_is_drawn_and_an_anomaly_diverges(heard):
    x, y = np.arange(170.0, 190), np.arange(-45.0, -10)
    attributes = {"geocov_anomaly": "difference", "long_name": "anomaly of tmax", "units": "degC"}
    array = xr.DataArray(np.add.outer(y + 40, 0 * x) / 10, {"lat": y, "lon": x}, name="prediction", attrs=attributes)
    figure = geocov.figure(array)
    image = figure.axes[0].images[0]
    assert "Maximum temperature anomaly (°C)" in texts(figure) and "180°" in texts(figure) and "no stations" in heard()
    np.testing.assert_allclose(image.norm.boundaries, -image.norm.boundaries[::-1])
    cold, warm = image.to_rgba(np.array([-0.2, 0.2]))
    assert cold[2] > cold[0] and warm[0] > warm[2]


def test_bad_input_is_refused(surface):
    for result, keywords, message in [
        (pd.DataFrame({"a": [1]}), {}, "needs a grid"),
        (surface, {"value": "rain"}, "which variable"),
        (surface, {"levels": [3, 2]}, "rising numbers"),
        (surface, {"borders": shapely.Point(0, 0)}, "no lines or polygons"),
        (surface.isel(time=0) * np.nan, {}, "nothing to draw"),
    ]:
        with pytest.raises(geocov.GeocovError, match=message):
            geocov.figure(result, **keywords)
    assert not pyplot.get_fignums()


def test_the_command_draws_alone_or_beside_the_data(gauges, tmp_path):
    gauges[:25].to_csv(tmp_path / "in.csv", index=False)

    def run(*flags):
        flags = [str(tmp_path / flag) if flag[-4:-3] == "." else flag for flag in flags]
        return CliRunner().invoke(main, ["interpolate", str(tmp_path / "in.csv"), "--method", VARIOGRAM, *flags])

    assert run("-o", "map.svg", "--exceed", "100", "--resolution", "20km").exit_code == 0
    assert "Chance of precipitation above 100 mm" in (tmp_path / "map.svg").read_text()
    assert run("-o", "map.tif", "--figure", "map.pdf", "--title", "Rain", "--resolution", "20km").exit_code == 0
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF") and (tmp_path / "map.tif").exists()
    for flags, message in [
        (("-o", "bad.tif", "--figure", "bad.jpg"), "format of the figure"),
        (("-o", "bad.tif", "--figure", "bad.png", "--levels", "many"), "--levels takes"),
        (("-o", "bad.tif", "--title", "Rain"), "applies to a figure"),
        (("-o", "bad.png", "--uncertainty", "bad.tif"), "is a figure"),
        (("-o", "bad.png", "--at", "in.csv"), "needs a grid"),
    ]:
        assert message in " ".join(run(*flags).stderr.split())
    assert not list(tmp_path.glob("*bad*"))


def test_short_range_is_hatched_between_stations_but_noise_is_not(gauges):
    def hatched(variogram):
        figure = geocov.figure(
            geocov.interpolate(gauges[:25], method=variogram, bounds=(-8.3, 40.2, -7.2, 41.6), resolution=0.04)
        )
        return "Too uncertain to rely on" in texts(figure)

    assert hatched("1 nugget + 900 spherical 20km") and not hatched("900 nugget + 100 spherical 400km")


def test_several_variables_get_a_figure_each(gauges, tmp_path):
    table = gauges[:25].assign(wspd=gauges["lat"][:25] - 37, wdir=(60 * gauges["lat"][:25] - 300) % 360)
    table.to_csv(tmp_path / "in.csv", index=False)
    given = {"wind_direction": "wdir", "method": "exponential", "resolution": "20km"}
    flags = [text for name, one in given.items() for text in (f"--{name.replace('_', '-')}", one)]
    done = CliRunner().invoke(
        main, ["interpolate", str(tmp_path / "in.csv"), "--value", "wspd", *flags, "-o", str(tmp_path / "m.png")]
    )
    assert sorted(one.name for one in tmp_path.glob("*.png")) == ["m_wdir.png", "m_wspd.png"], done.output
    result = geocov.interpolate(table, "wspd", **given)
    assert {"Wind direction (°)", "360", "25 stations"} <= set(texts(geocov.figure(result, "wdir")))
    assert "Standard deviation of wind speed" in texts(geocov.figure(result, "wspd_std"))
    with pytest.raises(geocov.GeocovError, match="which variable"):
        geocov.figure(result)


def test_one_date_and_a_file_keep_their_period(gauges, tmp_path):
    given = {"method": VARIOGRAM, "resolution": "30km"}
    day = geocov.interpolate(gauges[:25].assign(time="2013-09-12"), **given)
    assert geocov.figure(day).get_suptitle() == "Precipitation, 12 September 2013"
    month = geocov.interpolate(gauges[:25].assign(time="2013-09"), **given)
    assert geocov.figure(month).get_suptitle() == "Precipitation, September 2013"
    geocov.write(geocov.interpolate(gauges, aggregate="sum", per="season", **given), tmp_path / "seasons.nc")
    with xr.open_dataset(tmp_path / "seasons.nc") as seasons:
        geocov.write(seasons.sel(time="2013-06-01"), tmp_path / "summer.svg")
    assert "Precipitation, June–August 2013" in (tmp_path / "summer.svg").read_text(encoding="utf-8")
