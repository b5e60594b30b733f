"""How results look once they are loaded: colours, legends, time and contours."""

import time

import numpy as np
import pytest
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from qgis.PyQt.QtGui import QColor

QUICK = {"METHOD": "exponential", "RESOLUTION": "1km"}
YEARS = {"FIELD": "rain (mm)", "TIME_FIELD": "year"}
PLAYS = Qgis.QGIS_VERSION_INT >= 33800


@pytest.fixture
def load(run, project, application):
    """Run, and return the project's layers by name."""

    def load(name, **parameters):
        run(name, load=True, **parameters)
        application.processEvents()
        return {layer.name(): layer for layer in project.mapLayers().values()}

    return load


def drawn(layer, start=None, end=None):
    """The layer's picture as (rows, columns, BGRA), as the canvas shows it between two ISO dates."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(120, 120))
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    if start is not None:
        settings.setIsTemporal(True)
        edges = (QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate) for day in (start, end))
        settings.setTemporalRange(QgsDateTimeRange(*edges, True, False))
    variables = QgsExpressionContext()
    variables.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(variables)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.frombuffer(image.constBits().asstring(120 * 120 * 4), np.uint8).reshape(120, 120, 4)


def legend_of(layer):
    return {label: shade.name() for label, shade in layer.renderer().legendSymbologyItems()}


def colour(layer, value):
    return QColor(*layer.renderer().shader().shade(value)[1:])


def test_rain_is_blue_where_wet_and_clear_where_dry(load, gauges, memory):
    rows = [(f"Point({x} {y})", max(rain - 50, 0)) for x, y, rain in gauges]
    points = memory("Point", ["precip_mm:double"], rows)
    layer = load("interpolate", INPUT=points, FIELD="precip_mm", LEVELS="1,5,10,20", **QUICK)["Precipitation (mm)"]
    assert [colour(layer, value).alpha() for value in (0, 0.005, 2)] == [0, 0, 255]
    wettest = colour(layer, 99)
    assert wettest.blue() > 2 * wettest.red() and wettest.lightness() < colour(layer, 2).lightness()
    assert all(label.endswith(" mm") for label in legend_of(layer))


def test_a_layer_has_the_figures_title_and_colours(load, delimited, years, tmp_path):
    given = {"STEPS": "2002", "LEVELS": "20,40,50,60,80", "FIGURE": tmp_path / "map.svg"}
    layer = load("interpolate", INPUT=delimited(years), **given, **YEARS, **QUICK)["Rainfall, 2002 (mm)"]
    figure, legend = (tmp_path / "map.svg").read_text(), legend_of(layer)
    assert "<dc:title>Rainfall, 2002</dc:title>" in figure
    assert list(legend) == ["20 to 40 mm", "40 to 50 mm", "50 to 60 mm", "60 to 80 mm"]
    assert all(f"fill: {shade}" in figure for shade in legend.values())
    assert colour(layer, 45).name() == legend["40 to 50 mm"]


def test_temperature_runs_from_blue_to_red_and_other_things_do_not(load, gauges, memory):
    rows = [(f"Point({x} {y})", value - 50, value) for x, y, value in gauges]
    points = memory("Point", ["tmin:double", "zinc:double"], rows)
    for field, name, is_temperature in (("tmin", "Minimum temperature", True), ("zinc", "Zinc", False)):
        layer = load("interpolate", INPUT=points, FIELD=field, **QUICK)[name]
        low, high = (colour(layer, end) for end in (-99, 99))
        assert (low.blue() > 2 * low.red() and high.red() > 2 * high.green()) == is_temperature
        assert colour(layer, 0).alpha() == 255


def test_a_stack_has_one_scale_and_follows_the_time_slider(load, read, delimited, years):
    layers = load("interpolate", INPUT=delimited(years), CONTOURS="TEMPORARY_OUTPUT", **YEARS, **QUICK)
    raster, lines = layers["Rainfall, 2001–2003 (mm)"], layers["Rainfall contours, 2001–2003 (mm)"]
    values, renderer = read(raster.source()), raster.renderer()
    assert np.ptp(values) > np.ptp(values[0]) + 1
    assert renderer.classificationMin() == pytest.approx(values.min(), abs=7)
    assert renderer.classificationMax() == pytest.approx(values.max(), abs=7)
    assert raster.temporalProperties().isActive() and lines.temporalProperties().isActive()
    for layer in (raster, lines):
        first, played = drawn(layer), drawn(layer, "2002-01-01", "2003-01-01")
        assert first.any() and np.array_equal(first, drawn(layer, "2001-06-01", "2001-06-02"))
        assert np.array_equal(first, played) == (layer is raster and not PLAYS)
    if PLAYS:
        played = drawn(raster, "2002-01-01", "2003-01-01")
        raster.renderer().setInputBand(2)
        assert np.array_equal(played, drawn(raster))


def test_contours_lie_on_the_map_at_their_level(run, points):
    results = run(
        "interpolate",
        INPUT=points,
        FIELD="rain",
        CONTOURS="TEMPORARY_OUTPUT",
        INTERVAL=2.5,
        **QUICK | {"RESOLUTION": 200},
    )
    raster, lines = QgsRasterLayer(results["OUTPUT"]), list(results["CONTOURS"].getFeatures())
    levels = sorted({line["level"] for line in lines})
    assert len(levels) > 10 and set(np.diff(levels)) == {2.5} and results["CONTOURS"].crs() == raster.crs()
    for line in lines:
        middle = line.geometry().interpolate(line.geometry().length() / 2).asPoint()
        assert raster.dataProvider().sample(QgsPointXY(middle), 1)[0] == pytest.approx(line["level"], abs=0.6)


def test_contours_stop_at_a_mask_and_an_absurd_interval_is_replaced(run, points, memory, log):
    mask = memory("Polygon", [], [("Polygon((505000 4405000, 525000 4405000, 505000 4425000, 505000 4405000))",)])
    settings = {"MASK": mask, "CONTOURS": "TEMPORARY_OUTPUT", "INTERVAL": 1e-9}
    lines = list(run("interpolate", INPUT=points, FIELD="rain", **settings, **QUICK)["CONTOURS"].getFeatures())
    around = next(mask.getFeatures()).geometry().buffer(1500, 4)
    assert 3 < len({line["level"] for line in lines}) <= 12 and all(around.contains(one.geometry()) for one in lines)
    assert "over 200 contour levels" in log


def test_every_residual_and_zone_gets_a_colour_and_a_suspect_its_name(load, gauges, memory):
    rows = [(f"Point({x} {y})", f"S{i}", f"Farm {i}", rain + 40 * (i == 7)) for i, (x, y, rain) in enumerate(gauges)]
    common = {"INPUT": memory("Point", ["id:string", "name:string", "rain:double"], rows), "FIELD": "rain"}
    squares = [(f"Polygon(({x} 4405000, {x + 5000} 4405000, {x} 4415000, {x} 4405000))",) for x in (505_000, 520_000)]
    zones = load("average", METHOD="gaussian", ZONES=memory("Polygon", [], squares), **common)["Rainfall by zone"]
    assert all(zones.renderer().rangeForValue(zone["prediction"]) is not None for zone in zones.getFeatures())
    residuals, labels = load("validate", METHOD="exponential", OUTLIERS="drop", **common)["Rainfall residuals"], []
    for feature in residuals.getFeatures():
        context = QgsExpressionContextUtils.createFeatureBasedContext(feature, residuals.fields())
        rules = residuals.renderer().rootRule().children()
        assert (
            sum(bool(QgsExpression(rule.filterExpression()).evaluate(context)) for rule in rules)
            == 1 + feature["suspect"]
        )
        labels += filter(None, [QgsExpression(residuals.labeling().settings().fieldName).evaluate(context)])
    assert len(labels) == 1 and labels[0].startswith(f"Farm 7: {rows[7][3]:g}, expected ")


@pytest.fixture
def catchment(memory):
    return memory("Polygon", [], [("Polygon((505000 4405000, 510000 4405000, 510000 4415000, 505000 4405000))",)])


@pytest.mark.parametrize(
    ("zone", "name", "is_added_again"),
    [("MST7", None, False), ("JST-9", "a.gpkg", False), ("JST-9", "a.gpkg", True), ("JST-9", "a.shp", False)],
)
def test_zones_draw_one_step(load, delimited, years, catchment, tmp_path, request, zone, name, is_added_again):
    request.addfinalizer(time.tzset)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        output = {"OUTPUT": tmp_path / name} if name else {}
        layers = load("average", INPUT=delimited(years), ZONES=catchment, METHOD="exponential", **output, **YEARS)
        layer = layers["Rainfall by zone, 2001–2003 (mm)"]
        assert layer.temporalProperties().isActive()
        layer = QgsVectorLayer(str(tmp_path / name)) if is_added_again else layer
        (step,) = layer.renderer().rootRule().children()
        shades = {rule.label(): rule.symbol().color().name() for rule in step.children()}
        means = {int(row["year"]): row["prediction"] for row in layer.getFeatures()}
        seen = {year: drawn(layer, f"{year}-01-01", f"{year + 1}-01-01")[90, 75] for year in means}
        assert (drawn(layer)[90, 75] == seen[2001]).all() and step.label().startswith("2001")
        assert not drawn(layer, "2004-01-01", "2005-01-01").any()
    for year, mean in means.items():
        (label,) = [label for label, shade in shades.items() if shade == QColor(*seen[year][2::-1].tolist()).name()]
        limits = [float(word) for word in label.split() if word[0].isdigit()]
        assert mean > limits[0] if "above" in label else mean <= limits[-1] and ("below" in label or mean > limits[0])
    assert len({tuple(pixel) for pixel in seen.values()}) > 1


def test_a_saved_map_keeps_its_companions_and_its_style(load, delimited, years, project, tmp_path):
    given = {"OUTPUT": tmp_path / "rain.tif", "UNCERTAINTY": "TEMPORARY_OUTPUT", **YEARS, **QUICK}
    given |= {"EXCEEDANCE": "TEMPORARY_OUTPUT", "THRESHOLD": 50}
    load("interpolate", INPUT=delimited(years), STEPS="2001", **given)
    layers = load("interpolate", INPUT=delimited(years), **given)
    stems = ("rain", "rain_std", "rain_exceedance")
    assert {one.name for one in tmp_path.iterdir() if one.suffix != ".xml"} == {
        stem + ending for stem in stems for ending in (".tif", ".qml")
    }
    assert len(project.mapLayers()) == 3 and all(str(tmp_path) in one.source() for one in layers.values())
    elsewhere, loaded = QgsRasterLayer(str(tmp_path / "rain.tif")), layers["Rainfall, 2001–2003 (mm)"]
    assert legend_of(elsewhere) == legend_of(loaded)
    assert np.array_equal(drawn(elsewhere), drawn(loaded))


def test_a_rerun_that_loads_nothing_still_renames_the_layer(load, run, delimited, years, tmp_path):
    given = {"INPUT": delimited(years), "OUTPUT": tmp_path / "rain.tif", **YEARS, **QUICK}
    layer = load("interpolate", STEPS="2001", **given)["Rainfall, 2001 (mm)"]
    run("interpolate", STEPS="2003", **given)
    assert layer.name() == "Rainfall, 2003 (mm)"


def test_the_users_own_files_beside_the_map_stay(run, points, write, tmp_path, log):
    write(tmp_path / "rain_std.tif", np.ones((2, 2), "float32"))
    for name in ("rain.gpkg", "rain.qml"):
        (tmp_path / name).write_text("mine")
    before = {one: one.read_bytes() for one in tmp_path.iterdir()}
    run(
        "interpolate", INPUT=points, FIELD="rain", OUTPUT=tmp_path / "rain.tif", UNCERTAINTY="TEMPORARY_OUTPUT", **QUICK
    )
    assert all(one.read_bytes() == content for one, content in before.items())
    assert "rain.qml serves another file" in log and "rain_std.tif is not geocov's" in log
