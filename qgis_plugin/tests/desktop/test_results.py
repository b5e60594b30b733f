"""Results in the application: the time slider, the legend, a saved project and the print layout."""

import json
from datetime import date, timedelta

import numpy as np
import processing
import pytest
from qgis import utils
from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QSize
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QAbstractButton, QDockWidget

DAYS = [str(date(2013, 9, 9) + timedelta(day)) for day in range(3)]


@pytest.fixture
def make(project, wait, tmp_path):
    """Run a tool's dialog on gauges whose values rise by 100 from each of `times` to the next."""

    def make(tool, times, **more):
        east, north = np.random.default_rng(1).uniform(0, 30, (2, 25))
        rows = [
            f"G{index},{-105 + x / 90:.3f},{40 + y / 110:.3f},{time},{100 * step + 55 + np.sin(x / 5) + y / 9:.1f}"
            for step, time in enumerate(times)
            for index, (x, y) in enumerate(zip(east, north, strict=True))
        ]
        (path := tmp_path / "gauges.csv").write_text("\n".join(["station,lon,lat,date,rain (mm)", *rows]))
        address = f"{path.as_uri()}?xField=lon&yField=lat&crs=EPSG:4326"
        gauges = project.addMapLayer(QgsVectorLayer(address, "gauges", "delimitedtext"))
        given = {"INPUT": gauges.id(), "FIELD": "rain (mm)", "TIME_FIELD": "date", "METHOD": "exponential"}
        dialog, finished = processing.createAlgorithmDialog(f"geocov:{tool}", given | more), []
        dialog.algorithmFinished.connect(lambda succeeded, _: finished.append(succeeded))
        dialog.show()
        dialog.runButton().click()
        wait(lambda: finished)
        assert finished[0], dialog.findChild(object, "txtLog").toPlainText()
        dialog.close()
        wait()
        return utils.iface.activeLayer()

    return make


@pytest.fixture
def step_forward(wait):
    def step_forward():
        slider = utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller")
        assert slider.isVisible()
        slider.findChild(QAbstractButton, "mNextButton").click()
        wait()

    return step_forward


def legend_of(layer):
    view = utils.iface.layerTreeView()
    return [
        row.data(0)
        for row in view.layerTreeModel().layerLegendNodes(view.layerTreeModel().rootGroup().findLayer(layer))
    ]


def value_of(colour, layer):
    """The lower limit of the class that has this colour."""
    if isinstance(layer, QgsRasterLayer):
        classes = layer.renderer().legendSymbologyItems()
    else:
        classes = [
            (rule.label(), rule.symbol().color()) for rule in layer.renderer().rootRule().children()[0].children()
        ]
    (label,) = [label for label, own in classes if own.name() == QColor(colour).name()]
    return next(float(word) for word in label.split() if word[0].isdigit())


def drawn_value(layer, wait):
    canvas = utils.iface.mapCanvas()
    canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()))
    canvas.refresh()
    # A drawing that the slider overtook is followed by another.
    for _ in range(2):
        wait()
        wait(lambda: not canvas.isDrawing())
    image = canvas.grab().toImage()
    return value_of(image.pixel(image.width() // 2, image.height() // 2), layer)


@pytest.mark.parametrize(
    ("tool", "times", "names"),
    [
        ("interpolate", DAYS, ["9 September 2013", "10 September 2013", "11 September 2013"]),
        ("interpolate", [f"2013-09-09T{hour}:00" for hour in (12, 15, 18)], ["12:00", "15:00", "18:00"]),
        ("average", ["2013-01", "2013-02", "2013-03"], ["January 2013", "February 2013", "March 2013"]),
    ],
)
def test_the_slider_has_a_frame_for_each_step(make, step_forward, wait, project, tmp_path, tool, times, names):
    ring = [[-105, 40], [-104.8, 40], [-104.8, 40.2], [-105, 40.2], [-105, 40]]
    (zones := tmp_path / "zones.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    more = {"RESOLUTION": "2km"}
    if tool == "average":
        more = {"ZONES": project.addMapLayer(QgsVectorLayer(str(zones), "zones")).id()}
    layer = make(tool, times, **more)
    assert utils.iface.mapCanvas().temporalController().totalFrameCount() == 3
    for step, name in enumerate(names):
        assert name in legend_of(layer)[0]
        assert drawn_value(layer, wait) == pytest.approx(100 * step + 50, abs=25)
        step_forward()


def test_a_saved_project_and_a_saved_map_open_as_they_were(make, step_forward, wait, project, tmp_path):
    saved = QgsProcessingOutputLayerDefinition(str(tmp_path / "rain.tif"), project)
    make("interpolate", DAYS, OUTPUT=saved, RESOLUTION="2km")
    assert project.write(str(tmp_path / "project.qgs"))
    assert "processing_" not in (tmp_path / "project.qgs").read_text()
    project.clear()
    assert utils.iface.addProject(str(tmp_path / "project.qgs"))
    wait()
    assert [layer.isValid() for layer in project.mapLayers().values()] == [True] * 3
    (layer,) = project.mapLayersByName("Rainfall, 9–11 September 2013 (mm)")
    step_forward()
    assert legend_of(layer)[0] == "10 September 2013" and drawn_value(layer, wait) == pytest.approx(150, abs=25)

    project.setDirty(False)
    utils.iface.newProject()
    layer = utils.iface.addRasterLayer(str(tmp_path / "rain.tif"), "rain")
    wait()
    step_forward()
    assert legend_of(layer)[0] == "Rainfall, 10 September 2013 (mm)"
    assert drawn_value(layer, wait) == pytest.approx(150, abs=25)


def test_one_click_gives_a_layout_of_the_step_shown(make, step_forward, press, project):
    press("geocovLayout")
    assert not project.layoutManager().layouts()
    layer = make("interpolate", DAYS, RESOLUTION="2km")
    step_forward()
    press("geocovLayout")
    step_forward()
    (designer,) = utils.iface.openLayoutDesigners()
    layout = designer.layout()
    (title,) = [item for item in layout.items() if isinstance(item, QgsLayoutItemLabel)]
    assert title.currentText() == "Rainfall, 10 September 2013 (mm)"
    picture, bar, legend = (layout.itemById(name) for name in ("Map", "Scale bar", "Legend"))
    page = QgsLayoutExporter(layout).renderRegionToImage(picture.sceneBoundingRect(), QSize(300, 300))
    assert value_of(page.pixel(150, 150), layer) == pytest.approx(150, abs=25)
    # The gauges span 30 km, and a map in degrees would have no true scale.
    assert 25_000 < picture.extent().width() < 40_000 and bar.unitLabel() == "km"
    assert [node.layer() for node in legend.model().rootGroup().findLayers()] == [
        layer,
        *project.mapLayersByName("gauges"),
    ]
    designer.close()
    # The application's own event loop, which would delete the window before its layout, waits for these tests.
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
