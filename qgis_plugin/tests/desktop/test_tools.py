"""The tools of the Raster menu, used through their own widgets."""

from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import processing
import pytest
from osgeo import gdal
from qgis import utils
from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QLineEdit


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
        (dialog,) = [one for one in QApplication.allWidgets() if hasattr(one, "runButton") and one.isVisible()]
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
