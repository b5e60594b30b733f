"""The workbench, driven with the mouse."""

import csv
import json
import threading

import numpy as np
import processing
import pytest
from osgeo import gdal
from qgis import utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtGui import QColor, QImage
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QFileDialog

LEFT, PLAIN, SHIFT = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier
AUTOMATIC = {"TREND": "auto", "TRANSFORM": "auto", "ANISOTROPY": "auto"}


@pytest.fixture
def open_bench(press, wait):
    plugin = utils.plugins["geocov_qgis"]

    def open_bench(methods=("exponential",), settle=True):
        press("geocovWorkbench")
        plugin.workbench.study.ticked = list(methods)
        wait(lambda: not settle or not plugin.workbench.study.pending)
        return plugin.workbench

    yield open_bench
    # Each test gets a new one, which also shows that the plugin unloads and loads again.
    assert utils.unloadPlugin("geocov_qgis") and QgsApplication.processingRegistry().providerById("geocov") is None
    assert not [action for action in utils.iface.pluginToolBar().actions() if action.objectName().startswith("geocov")]
    assert not [item for item in utils.iface.mapCanvas().scene().items() if type(item).__name__ == "Marks"]
    assert utils.loadPlugin("geocov_qgis") and utils.startPlugin("geocov_qgis")


@pytest.fixture
def click(wait):
    """On a row's text, or on its tick box."""

    def click(table, key, tick=False):
        table.scrollToItem(table.row(key))
        box = table.visualItemRect(table.row(key))
        QTest.mouseClick(table.viewport(), LEFT, PLAIN, QPoint(box.left() + (10 if tick else 70), box.center().y()))
        wait()

    return click


def column(table, index):
    return [table.topLevelItem(row).text(index) for row in range(table.topLevelItemCount())]


def dot(chart, index):
    return QPoint(*(round(pixel) for pixel in chart.pixels(chart.predicted[index], chart.measured[index])))


def has_colour(widget, colour):
    image = widget.grab().toImage()
    return any(image.pixel(x, y) == colour.rgb() for x in range(image.width()) for y in range(0, image.height(), 2))


def test_ticked_methods_are_drawn_and_ranked_as_compare_ranks_them(add_gauges, open_bench, click, wait):
    from geocov_qgis.workbench.charts import colour_of

    layer, bench = add_gauges(), open_bench(["auto", "spectral"])
    click(bench.methods, "sieve", tick=True)
    wait(lambda: not bench.study.pending)
    methods = ["auto", "spectral", "sieve"]
    parameters = {"INPUT": layer, "FIELD": "rain (mm)", "METHODS": methods, "OUTPUT": "TEMPORARY_OUTPUT"}
    expected = list(processing.run("geocov:compare", parameters | AUTOMATIC)["OUTPUT"].getFeatures())
    assert column(bench.methods, 0)[:4] == [row["method"].replace("idw", "inverse distance") for row in expected]
    shown = [float(text) for text in column(bench.methods, 2)[:4]]
    assert shown == pytest.approx([row["rmse"] for row in expected], abs=0.006)
    click(bench.methods, "sieve")
    assert bench.make.text() == "Make the map with sieve" and "Method: sieve" in bench.model.toPlainText()
    assert {"spectral", "sieve"} <= set(bench.variogram.curves) and has_colour(bench.variogram, colour_of("sieve"))
    click(bench.methods, "sieve", tick=True)
    assert "sieve" not in bench.make.text() and not has_colour(bench.variogram, colour_of("sieve"))


def test_the_plot_and_the_canvas_share_their_selection(add_gauges, open_bench):
    layer, chart = add_gauges(), open_bench().agreement
    layer.selectByExpression("station IN ('G3', 'G20')")
    assert sorted(chart.measured[chart.selected]) == sorted(row["rain (mm)"] for row in layer.selectedFeatures())
    assert len(chart.selected) == 2 and has_colour(chart, QColor("#ffe600"))
    QTest.mouseClick(chart, LEFT, PLAIN, dot(chart, 7))
    assert [row["station"] for row in layer.selectedFeatures()] == ["G7"]
    lowest = int(np.argmin(chart.measured))
    QTest.mouseClick(chart, LEFT, SHIFT, dot(chart, lowest))
    assert {row["station"] for row in layer.selectedFeatures()} == {"G7", f"G{lowest}"}
    height = round(chart.pixels(0, 60)[1])
    QTest.mousePress(chart, LEFT, PLAIN, QPoint(1, 1))
    QTest.mouseRelease(chart, LEFT, PLAIN, QPoint(chart.width() - 1, height))
    selected = {row["station"] for row in layer.selectedFeatures()}
    above = [{row["station"] for row in layer.getFeatures() if row["rain (mm)"] > edge} for edge in (60.5, 59.5)]
    assert above[0] <= selected <= above[1] and len(selected) > 5
    QTest.mouseClick(chart, LEFT, PLAIN, QPoint(chart.width() - 3, chart.height() - 3))
    assert not layer.selectedFeatureCount() and not len(chart.selected)


def test_a_suspect_is_marked_zoomed_to_and_left_out_of_the_map(add_gauges, open_bench, click, wait, project):
    layer, canvas = add_gauges(), utils.iface.mapCanvas()
    wait()
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    bench = open_bench()
    assert column(bench.suspects, 0)[0] == "G7 Farm <7>"
    click(bench.suspects, "G7")
    (bad,) = layer.selectedFeatures()
    place = QgsCoordinateTransform(layer.crs(), project.crs(), project).transform(bad.geometry().asPoint())
    assert bad["station"] == "G7" and canvas.center().distance(place) < 1e-6 and canvas.extent().height() < 0.25
    assert has_colour(canvas, QColor("#d7191c"))

    click(bench.suspects, "G7", tick=True)
    wait(lambda: not bench.study.pending)
    assert len(bench.agreement.measured) == 59 and bad["rain (mm)"] not in bench.agreement.measured
    assert column(bench.suspects, 2)[0] == "left out"
    bench.map_form.cell_size.setText("fine")
    bench.make.click()
    wait(bench.make.isEnabled)
    assert "'fine' is not understood" in last_message()
    bench.map_form.cell_size.setText("2km")
    bench.make.click()
    wait(lambda: project.mapLayersByName("Rainfall (mm)") and bench.make.isEnabled())
    made = gdal.Open(project.mapLayersByName("Rainfall (mm)")[0].source())
    assert "59 places" in made.GetMetadataItem("geocov_data") and made.GetGeoTransform()[1] == 2000
    command = last_in_history()
    assert "'LEAVE_OUT':'G7'" in command and "'METHOD':'exponential'" in command
    repeated = eval(command, {"processing": processing})
    np.testing.assert_array_equal(gdal.Open(repeated["OUTPUT"]).ReadAsArray(), made.ReadAsArray())
    assert repeated["RMSE"] == pytest.approx(bench.study.ranking["exponential"]["rmse"])

    click(bench.suspects, "G7", tick=True)
    wait(lambda: not bench.study.pending)
    assert len(bench.agreement.measured) == 60


def last_message():
    return utils.iface.messageBar().currentItem().text()


@pytest.fixture
def tables(add_gauges, project, tmp_path):
    """The gauges in three years as a table without places, and their list as a table with lon and lat."""
    gauges = add_gauges(years=[2001, 2002, 2003])
    rows = [(row["station"], row["x"], row["y"], row["year"], row["rain (mm)"]) for row in gauges.getFeatures()]
    project.removeMapLayer(gauges)
    places = [(name, -105 + (x - 500_000) / 85_000, 40 + (y - 4_400_000) / 111_000) for name, x, y, *_ in rows[:60]]
    files = {
        "list": [("station", "lon", "lat"), *places],
        "records": [("station", "year", "rain (mm)"), *((name, *rest) for name, _, _, *rest in rows)],
    }
    for name, lines in files.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(lines)
    return [project.addMapLayer(QgsVectorLayer(str(tmp_path / f"{name}.csv"), name)) for name in files]


def test_a_table_gives_a_saved_map_of_totals_with_terrain_and_a_mask(
    tables, open_bench, click, wait, project, tmp_path
):
    (stations, records), degrees = tables, QgsCoordinateReferenceSystem("EPSG:4326")
    dem = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "dem.tif"), 30, 30, 1, gdal.GDT_Float32)
    dem.SetGeoTransform((-105.1, 0.02, 0, 40.4, 0, -0.02))
    dem.SetProjection(degrees.toWkt())
    dem.WriteArray(900 + 200 * np.sin(np.arange(30) / 4) * np.ones((30, 1)))
    del dem
    ring = [[-105, 40], [-104.7, 40], [-105, 40.25], [-105, 40]]
    (tmp_path / "mask.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    terrain = project.addMapLayer(QgsRasterLayer(str(tmp_path / "dem.tif"), "dem"))
    mask = project.addMapLayer(QgsVectorLayer(str(tmp_path / "mask.geojson"), "mask"))
    wait()
    project.setCrs(degrees)
    bench = open_bench(settle=False)
    form = bench.form
    assert [box.currentText() for box in (form.layer, form.station_list, form.time)] == ["records", "list", "year"]
    QTest.keyClicks(form.aggregate, "Total")
    QTest.keyClicks(form.per, "Whole")
    form.terrain.setLayer(terrain)
    wait(lambda: not bench.study.pending)
    rain = [float(row["rain (mm)"]) for row in records.getFeatures()]
    assert sorted(bench.agreement.measured) == pytest.approx(sorted(np.reshape(rain, (3, 60)).sum(axis=0)))
    click(bench.suspects, "G7")
    (bad,) = stations.selectedFeatures()
    assert utils.iface.mapCanvas().center().distance(float(bad["lon"]), float(bad["lat"])) < 1e-6

    bench.map_form.mask_layer.setLayer(mask)
    QTest.keyClicks(bench.map_form.cell_size, "0.01deg")
    QTest.keyClicks(bench.map_form.file.lineEdit(), str(tmp_path / "total"))
    for _ in range(2):
        bench.make.click()
        wait(bench.make.isEnabled)
    wait()
    assert utils.iface.activeLayer().source() == str(tmp_path / "total.tif") and len(project.mapLayers()) == 6
    assert (tmp_path / "total_std.tif").is_file() and "2001" in utils.iface.activeLayer().name()
    made = gdal.Open(str(tmp_path / "total.tif")).ReadAsArray()
    given = {"INPUT": records, "STATION_LIST": stations, "FIELD": "rain (mm)", "TIME_FIELD": "year", "MASK": mask}
    given |= {"AGGREGATE": "sum", "PER": "all", "TERRAIN": terrain, "METHOD": "exponential", "RESOLUTION": "0.01deg"}
    expected = processing.run("geocov:interpolate", given | AUTOMATIC | {"OUTPUT": "TEMPORARY_OUTPUT"})
    np.testing.assert_array_equal(made, gdal.Open(expected["OUTPUT"]).ReadAsArray())
    assert 0.4 < np.isnan(made).mean() < 0.7 and "dem.tif" in last_in_history()


def test_a_corrected_value_is_shown_and_used(tables, open_bench, click, wait):
    records, bench = tables[1], open_bench()
    click(bench.suspects, "G7", tick=True)
    wait(lambda: not bench.study.pending)
    ids = {(row["station"], row["year"]): row.id() for row in records.getFeatures()}
    records.startEditing()
    try:
        for station, finding, count in (("G8", "left out", 177), ("G7", "corrected", 180)):
            value = float(records.getFeature(ids[station, "2002"])["rain (mm)"])
            records.changeAttributeValue(ids[station, "2003"], 2, str(value))
            wait(lambda: not bench.study.pending)
            assert bench.suspects.row("G7").text(2) == finding and len(bench.agreement.measured) == count
        row = bench.suspects.row("G7")
        assert float(row.text(3)) == value and row.checkState(0) == Qt.CheckState.Unchecked
    finally:
        records.rollBack()


def test_typed_units_belong_to_one_field(add_gauges, open_bench, wait):
    add_gauges()
    bench = open_bench(settle=False)
    bench.form.field.setField("elevation")
    QTest.keyClicks(bench.form.units, "ft")
    QTest.keyClick(bench.form.units, Qt.Key.Key_Return)
    wait(lambda: not bench.study.pending)
    assert bench.agreement.y_caption == "Measured (ft)"
    bench.form.field.setField("rain (mm)")
    assert not bench.study.choices.units


def test_the_charts_are_saved_with_a_key(add_gauges, open_bench, tmp_path, monkeypatch):
    from geocov_qgis.workbench.charts import colour_of

    add_gauges()
    bench = open_bench()
    for name in ("charts", "charts.svg", "absent/charts.png"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, name=name: (str(tmp_path / name), "PNG (*.png)"))
        bench.save.click()
    assert "absent" in last_message() and "Saved" not in last_message()
    image, drawing = QImage(str(tmp_path / "charts.png")), (tmp_path / "charts.svg").read_text()
    column = [image.pixel(image.width() // 4, y) for y in range(image.height())]
    assert image.width() > 2000 and colour_of("exponential").rgb() in column
    assert ">exponential<" in drawing and "Measured (mm)" in drawing


def last_in_history():
    from qgis.gui import QgsGui

    if hasattr(QgsGui, "historyProviderRegistry"):
        return QgsGui.historyProviderRegistry().queryEntries(providerId="processing")[-1].entry["python_command"]
    from processing.core.ProcessingLog import ProcessingLog

    return ProcessingLog.getLogEntries()[-1].text


def test_a_fit_leaves_the_window_alive_and_can_be_cancelled(add_gauges, open_bench, wait, monkeypatch, project):
    from geocov_qgis.core.job.order import Job
    from geocov_qgis.core.support.feedback import checkpoint

    threads = []

    def endless(job):
        threads.append(threading.current_thread())
        while not threading.Event().wait(0.01):
            checkpoint()

    add_gauges()
    with monkeypatch.context() as patch:
        patch.setattr(Job, "fit", endless)
        bench = open_bench(settle=False)
        wait(lambda: threads)
        assert bench.bar.isVisible() and not bench.make.isEnabled()
        bench.study.staged.emit("exponential: Choosing the transform, the trend and the anisotropy of the values")
        wait()
        assert bench.status.wordWrap() and bench.status.heightForWidth(bench.status.width()) <= bench.status.height()
        bench.stop.click()
        wait(lambda: not threads[0].is_alive() and not QgsApplication.taskManager().countActiveTasks())
    assert bench.headline.text() == "Cancelled." and bench.stop.text() == "Resume"
    bench.stop.click()
    wait(bench.make.isEnabled)
    monkeypatch.setattr(Job, "fit", endless)
    bench.make.click()
    wait(lambda: len(threads) == 2)
    bench.stop.click()
    wait(bench.make.isEnabled)
    assert not threads[1].is_alive() and len(project.mapLayers()) == 1


def test_years_have_two_variograms_and_a_filter_refits(add_gauges, open_bench, wait):
    layer, bench = add_gauges(years=[2001, 2002, 2003, 2004]), open_bench()
    assert bench.form.time.currentField() == "year" and len(bench.agreement.measured) == 240
    assert column(bench.suspects, 1)[0] == "2004" and bench.component.isVisible()
    means = bench.variogram.limits
    bench.component.setCurrentIndex(1)
    assert bench.variogram.limits != means
    layer.selectByExpression("station = 'G3' AND year = 2002")
    assert len(bench.agreement.selected) == 4
    layer.setSubsetString("year = 2001")
    wait(lambda: not bench.study.pending)
    assert len(bench.agreement.measured) == 60 and not bench.component.isVisible()


def test_bad_choices_and_a_vanishing_layer_get_a_sentence(add_gauges, open_bench, wait, project):
    bench = open_bench()
    assert bench.headline.text() == "Add points or a table of measurements to the project."
    layer = add_gauges()
    wait(bench.make.isEnabled)
    bench.form.time.setField("rain (mm)")
    wait(lambda: not bench.study.pending)
    assert "is the “Value field”, so it cannot also be the time" in bench.headline.text() and not bench.make.isEnabled()
    bench.form.time.setField("")
    wait(lambda: bench.study.task is not None)
    project.removeMapLayer(layer)
    wait(lambda: not QgsApplication.taskManager().countActiveTasks())
    assert bench.headline.text().startswith("Add points") and not bench.link.marks.marks


def test_a_closed_workbench_does_nothing(add_gauges, open_bench, wait):
    layer, bench = add_gauges(), open_bench()
    bench.close()
    layer.setSubsetString("elevation < 950")
    wait()
    assert bench.study.is_paused and not bench.link.marks.isVisible()
    assert len(open_bench().agreement.measured) == 50 and bench.link.marks.isVisible()
