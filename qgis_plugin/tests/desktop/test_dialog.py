"""The toolbar button, the dialog and the batch dialog."""

import processing
from osgeo import gdal
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis import utils
from qgis.core import QgsApplication, QgsProcessingOutputLayerDefinition, QgsRasterLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QDialog

QUICK = {"FIELD": "rain (mm)", "METHOD": "exponential", "RESOLUTION": "2km"}


def fields(dialog):
    return [dialog.mainWidget().wrappers[name].parameterValue() or None for name in ("FIELD", "TIME_FIELD")]


def test_the_button_and_run_give_a_map_under_the_stations(add_gauges, press, run_dialog, project, tmp_path):
    utils.iface.setActiveLayer(add_gauges())
    cover = str(tmp_path / "cover.tif")
    gdal.GetDriverByName("GTiff").Create(cover, 2, 2).SetGeoTransform((500_000, 15_000, 0, 4_430_000, 0, -15_000))
    project.layerTreeRoot().insertLayer(0, project.addMapLayer(QgsRasterLayer(cover, "cover"), False))
    seen = []

    def use_dialog():
        (dialog,) = [one for one in QApplication.allWidgets() if hasattr(one, "runButton") and one.isVisible()]
        seen.extend(run_dialog(dialog))

    QTimer.singleShot(0, use_dialog)
    press("geocovInterpolate")
    succeeded, log = seen
    assert succeeded and "Follows: the nearby stations" in log and "not correctly generated" not in log, log
    nodes = project.layerTreeRoot().findLayers()
    expected = [
        ("gauges", True),
        ("Rainfall (mm)", True),
        ("Standard deviation of rainfall (mm)", False),
        ("cover", True),
    ]
    assert [(node.name(), node.isVisible()) for node in nodes] == expected
    assert utils.iface.activeLayer().name() == "Rainfall (mm)"
    legend = utils.iface.layerTreeView().layerTreeModel().layerLegendNodes(nodes[1])
    assert legend[0].data(0) == "mm"
    assert fields(processing.createAlgorithmDialog("geocov:interpolate")) == ["rain (mm)", None]


def test_the_guess_follows_the_layer_and_yields_to_given_fields(add_gauges, wait):
    once, yearly = add_gauges(), add_gauges("yearly", [2001, 2002])
    utils.iface.setActiveLayer(once)
    dialog = processing.createAlgorithmDialog("geocov:validate")
    assert fields(dialog) == ["rain (mm)", None]
    dialog.mainWidget().wrappers["INPUT"].setParameterValue(yearly.id(), createContext())
    wait()
    assert fields(dialog) == ["rain (mm)", "year"]
    utils.iface.setActiveLayer(yearly)
    repeated = processing.createAlgorithmDialog("geocov:validate", {"INPUT": yearly.source(), "FIELD": "elevation"})
    wait()
    assert fields(repeated) == ["elevation", None]


def test_a_rerun_in_the_background_shows_the_new_map(add_gauges, run_dialog, project, tmp_path):
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "map.tif"), project)
    common = QUICK | {"INPUT": add_gauges().id(), "OUTPUT": output, "UNCERTAINTY": None}
    for field, low, high in (("rain (mm)", 20, 100), ("elevation", 900, 960)):
        assert run_dialog(processing.createAlgorithmDialog("geocov:interpolate", common | {"FIELD": field}))[0]
        (layer,) = [layer for layer in project.mapLayers().values() if layer.source().endswith("map.tif")]
        assert low < layer.dataProvider().sample(layer.extent().center(), 1)[0] < high
        assert layer.name().lower().startswith(field.split()[0]) and utils.iface.activeLayer() is layer


def test_a_failure_is_the_last_word(add_gauges, run_dialog):
    parameters = QUICK | {"INPUT": add_gauges().id(), "RESOLUTION": "fine"}
    succeeded, log = run_dialog(processing.createAlgorithmDialog("geocov:interpolate", parameters))
    assert not succeeded and "'fine' is not understood" in log and "not correctly generated" not in log


def test_a_batch(add_gauges, wait, tmp_path):
    layer, context = add_gauges(), createContext()
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("geocov:interpolate")
    dialog = BatchAlgorithmDialog(algorithm, utils.iface.mainWindow())
    panel, methods = dialog.mainWidget(), ["exponential", "gaussian"]
    panel.addRow()
    for row, method in enumerate(methods):
        for name, value in ({"INPUT": layer.name()} | QUICK | {"METHOD": method}).items():
            panel.wrappers[row][panel.parameter_to_column[name]].setParameterValue(value, context)
        output = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"])
        output.setValue(f"{tmp_path}/{method}.tif")
    # Some versions end with a summary that waits for a click.
    closer = QTimer()
    closer.timeout.connect(lambda: isinstance(modal := QApplication.activeModalWidget(), QDialog) and modal.close())
    closer.start(100)
    dialog.show()
    dialog.runAlgorithm()
    wait(lambda: "Batch execution completed" in dialog.findChild(object, "txtLog").toPlainText())
    closer.stop()
    # A closed dialog would live until these tests end, and QGIS 3.40's crashes once its provider has been unloaded.
    sip.delete(dialog)
    for method in methods:
        assert gdal.Open(f"{tmp_path}/{method}.tif").GetMetadataItem("geocov_method") == method
