"""The tools of the Raster menu, used through their own widgets."""

from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import processing
import pytest
from osgeo import gdal
from qgis import utils
from qgis.core import QgsRasterLayer
from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QApplication,
    QComboBox,
    QDialogButtonBox,
    QFileDialog,
    QLineEdit,
    QListView,
    QPushButton,
    QToolButton,
)


def box(dialog, name):
    return dialog.mainWidget().wrappers[name].wrappedWidget()


def choose(dialog, name, text):
    widget = box(dialog, name)
    widget = widget if isinstance(widget, QComboBox) else widget.findChild(QComboBox)
    row = widget.findText(text, Qt.MatchFlag.MatchStartsWith)
    assert row >= 0, [widget.itemText(row) for row in range(widget.count())]
    widget.setCurrentIndex(row)


def type_in(dialog, name, text):
    widget = box(dialog, name)
    QTest.keyClicks(widget if isinstance(widget, QLineEdit) else widget.findChild(QLineEdit), str(text))


def tick(dialog, name, *texts):
    box(dialog, name).findChild(QToolButton).click()
    ticks = dialog.findChild(QListView, "mSelectionList")
    for text in texts:
        (item,) = ticks.model().findItems(text)
        item.setCheckState(Qt.CheckState.Checked)
    ticks.parent().findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Ok).click()


def open_groups(dialog):
    groups = dialog.findChildren(QgsCollapsibleGroupBoxBasic)
    return [group.title() for group in groups if group.isVisible() and not group.isCollapsed()]


def menu():
    (entry,) = [action for action in utils.iface.rasterMenu().actions() if action.text() == "geocov"]
    return {action.text(): action for action in entry.menu().actions()}


@pytest.fixture
def opened(wait):
    dialogs = []

    def opened(name):
        dialogs.append(processing.createAlgorithmDialog(f"geocov:{name}"))
        dialogs[-1].show()
        wait()
        return dialogs[-1]

    return opened


def test_each_job_opens_from_the_raster_menu_with_few_boxes(add_gauges):
    utils.iface.setActiveLayer(add_gauges())
    seen = {}

    def look():
        dialog = shown_dialog()
        shown = [name for name in dialog.mainWidget().wrappers if box(dialog, name).isVisible()]
        seen[dialog.algorithm().name()] = len(shown), open_groups(dialog)
        dialog.close()

    for title, action in menu().items():
        if title.endswith("…") and "Layout" not in title:
            QTimer.singleShot(0, look)
            action.trigger()
    assert list(seen) == ["interpolate", "totals", "points", "average", "check", "design", "recipe"]
    assert all(count <= 11 and not groups for count, groups in seen.values()), seen


def test_totals_are_those_of_the_general_tool(add_gauges, opened, run_dialog, tmp_path):
    utils.iface.setActiveLayer(layer := add_gauges(years=[2001, 2002]))
    dialog = opened("totals")
    assert (box(dialog, "AGGREGATE").currentText(), box(dialog, "PER").currentText()) == ("Total", "Month")
    choose(dialog, "PER", "Whole record")
    choose(dialog, "METHOD", "Exponential")
    type_in(dialog, "RESOLUTION", "2,5km")
    type_in(dialog, "OUTPUT", tmp_path / "total.tif")
    succeeded, log = run_dialog(dialog)
    assert succeeded, log
    given = {"INPUT": layer, "FIELD": "rain (mm)", "TIME_FIELD": "year", "METHOD": "exponential", "RESOLUTION": "2500"}
    general = processing.run("geocov:interpolate", given | {"AGGREGATE": "sum", "OUTPUT": str(tmp_path / "sum.tif")})
    total = gdal.Open(str(tmp_path / "total.tif")).ReadAsArray()
    assert total == pytest.approx(gdal.Open(general["OUTPUT"]).ReadAsArray()) and 90 < total.mean() < 115


def test_choices_are_words_and_a_setting_from_the_history_is_in_sight(add_gauges, opened):
    utils.iface.setActiveLayer(add_gauges())
    dialog = opened("validate")
    lists = dialog.findChildren(QComboBox)
    assert not {"loo", "anova", "sieve", "dmy"} & {one.itemText(row) for one in lists for row in range(one.count())}
    choose(dialog, "SCHEME", "Whole areas")
    dialog.setParameters({"TREND": "anova"})
    assert box(dialog, "TREND").currentText() == "Station and time effects" and box(dialog, "TREND").isVisible()
    assert open_groups(dialog) == ["Kriging model"]
    assert {"SCHEME": "blocks", "TREND": "anova"}.items() <= dialog.createProcessingParameters().items()
    assert "Whole areas" in Path(url2pathname(urlparse(dialog.algorithm().helpUrl()).path)).read_text("utf-8")
    dialog.close()


def test_a_further_method_can_be_ticked(add_gauges, opened):
    utils.iface.setActiveLayer(add_gauges())
    tick(dialog := opened("compare"), "METHODS", "Exponential", "Power (no sill)")
    assert dialog.createProcessingParameters()["METHODS"] == ["auto", "sieve", "spectral", "exponential", "power"]
    dialog.close()


def test_a_fine_terrain_that_lends_its_grid_is_pointed_out(add_gauges, opened, wait, project, tmp_path):
    file = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "dem.tif"), 1200, 1200, 1, gdal.GDT_Int16)
    file.SetGeoTransform((500_000, 25, 0, 4_430_000, 0, -25))
    file.SetProjection("EPSG:32613")
    file.GetRasterBand(1).Fill(930)
    del file
    project.addMapLayer(QgsRasterLayer(str(tmp_path / "dem.tif"), "dem"))
    utils.iface.setActiveLayer(add_gauges())
    choose(dialog := opened("interpolate"), "TERRAIN", "dem")
    dialog.runButton().click()
    log = dialog.findChild(object, "txtLog").toPlainText
    wait(lambda: "1.4 million cells" in log() or dialog.runButton().isEnabled())
    assert "give a “Cell size” such as" in log()
    dialog.cancelButton().click()
    wait(dialog.runButton().isEnabled)
    dialog.close()


def test_the_wheel_does_not_change_a_box_that_it_passes_over(add_gauges, opened):
    utils.iface.setActiveLayer(add_gauges())
    combine, at = box(dialog := opened("totals"), "AGGREGATE"), QPointF(5, 5)
    plain = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
    QApplication.sendEvent(combine, QWheelEvent(at, at, QPoint(), QPoint(0, -120), *plain))
    assert combine.currentText() == "Total"
    dialog.close()


def test_contours_load_when_their_path_is_typed(add_gauges, opened, run_dialog, project, tmp_path):
    utils.iface.setActiveLayer(add_gauges())
    dialog = opened("interpolate")
    choose(dialog, "METHOD", "Exponential")
    type_in(dialog, "RESOLUTION", "2km")
    type_in(dialog, "CONTOURS", tmp_path / "lines.gpkg")
    assert run_dialog(dialog)[0]
    assert [layer for layer in project.mapLayers().values() if "lines.gpkg" in layer.source()]


def press_button(dialog, text, monkeypatch, path):
    """`path` is what the user then picks in the file chooser."""
    for chooser in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, chooser, lambda *_: (str(path), ""))
    (button,) = [one for one in dialog.findChildren(QPushButton) if one.text() == text]
    button.click()


def shown_dialog():
    (dialog,) = [one for one in QApplication.allWidgets() if hasattr(one, "runButton") and one.isVisible()]
    return dialog


def test_values_at_the_gauges_themselves_are_near_their_readings(add_gauges, opened, run_dialog, project):
    sites = add_gauges("sites")
    sites.setSubsetString("station IN ('G1', 'G2')")
    utils.iface.setActiveLayer(add_gauges(years=[2000, 2001]))
    choose(dialog := opened("points"), "METHOD", "Exponential")
    tick(dialog, "STATISTICS", "Prediction", "Upper end of the 95 % interval")
    succeeded, log = run_dialog(dialog)
    assert succeeded, log
    (result,) = [layer for layer in project.mapLayers().values() if "prediction" in layer.fields().names()]
    rows = list(result.getFeatures())
    assert {"std", "lower", "upper"} & set(result.fields().names()) == {"upper"}
    assert [row["station"] for row in rows] == ["G1", "G2"]
    assert [row["prediction"] for row in rows] == pytest.approx([row["rain (mm)"] for row in rows], abs=2)


def test_saved_settings_come_back_and_run_again(add_gauges, opened, run_dialog, wait, project, tmp_path, monkeypatch):
    utils.iface.setActiveLayer(add_gauges(years=[2001, 2002]))
    dialog, recipe, output = opened("totals"), tmp_path / "job.toml", tmp_path / "means.tif"
    for name, text in {"AGGREGATE": "Mean", "PER": "Whole record", "METHOD": "Exponential"}.items():
        choose(dialog, name, text)
    for name, text in {"RESOLUTION": "3km", "LEAVE_OUT": "G7", "OUTPUT": output}.items():
        type_in(dialog, name, text)
    press_button(dialog, "Save Recipe…", monkeypatch, recipe)
    assert run_dialog(dialog)[0]
    first = gdal.Open(str(output)).ReadAsArray()
    project.clear()
    output.unlink()

    press_button(opened("interpolate"), "Open Recipe…", monkeypatch, recipe)
    wait()
    dialog = shown_dialog()
    assert dialog.algorithm().name() == "totals" and box(dialog, "PER").currentText() == "Whole record"
    assert box(dialog, "LEAVE_OUT").isVisible() and box(dialog, "LEAVE_OUT").text() == "G7"
    succeeded, log = run_dialog(dialog)
    assert succeeded, log
    assert gdal.Open(str(output)).ReadAsArray() == pytest.approx(first)
    project.clear()
    output.unlink()

    type_in(dialog := opened("recipe"), "RECIPE", recipe)
    succeeded, log = run_dialog(dialog)
    assert succeeded, log
    assert gdal.Open(str(output)).ReadAsArray() == pytest.approx(first)
    assert utils.iface.activeLayer().renderer().type() == "singlebandpseudocolor"


def test_a_first_map_needs_only_the_sample(opened, run_dialog):
    menu()["Add Sample Stations"].trigger()
    type_in(dialog := opened("interpolate"), "RESOLUTION", "10km")
    succeeded, log = run_dialog(dialog)
    assert succeeded and "Accuracy" in log and " --" not in log, log
    assert utils.iface.activeLayer().renderer().type() == "singlebandpseudocolor"
