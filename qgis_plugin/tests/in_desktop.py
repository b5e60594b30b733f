"""Run inside QGIS by test_desktop.py: install the ZIP, press the button, run the dialog, then a batch."""

import json
import os
import traceback
from pathlib import Path

import pyplugin_installer
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QAction, QApplication

FOLDER = Path(os.environ["GEOCOV_TEST_FOLDER"])
CONTEXT = createContext()
seen = {}


def guarded(step):
    def call():
        try:
            step()
        except Exception:
            seen["error"] = traceback.format_exc()
            finish()

    return call


def finish():
    (FOLDER / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


def buttons():
    return [action for action in utils.iface.pluginToolBar().actions() if action.objectName() == "geocovInterpolate"]


@guarded
def start():
    pyplugin_installer.instance().installFromZipFile(os.environ["GEOCOV_TEST_ZIP"])
    QgsProject.instance().addMapLayer(QgsVectorLayer(os.environ["GEOCOV_TEST_POINTS"], "gauges", "delimitedtext"))
    (button,) = buttons()
    menu = next(action.menu() for action in utils.iface.rasterMenu().actions() if action.text() == "geocov")
    seen.update(in_menu=button in menu.actions(), has_icon=not button.icon().pixmap(24).isNull())
    QTimer.singleShot(0, use_dialog)
    button.activate(QAction.ActionEvent.Trigger)


@guarded
def use_dialog():
    dialog = next(one for one in QApplication.topLevelWidgets() if type(one).__name__ == "AlgorithmDialog")
    dialog.mainWidget().wrappers["FIELD"].setParameterValue("rain", CONTEXT)
    loop = QEventLoop()
    dialog.algorithmFinished.connect(lambda *_: QTimer.singleShot(100, loop.quit))
    dialog.runButton().click()
    loop.exec()
    nodes = QgsProject.instance().layerTreeRoot().findLayers()
    seen["layers"] = {node.name(): [node.layer().renderer().type(), node.isVisible()] for node in nodes}
    seen["log"] = dialog.findChild(object, "txtLog").toPlainText()
    use_batch()
    utils.unloadPlugin("geocov_qgis")
    seen["left"] = len(buttons()) + (QgsApplication.processingRegistry().providerById("geocov") is not None)
    finish()


def use_batch():
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("geocov:interpolate")
    dialog = BatchAlgorithmDialog(algorithm, utils.iface.mainWindow())
    panel = dialog.mainWidget()
    panel.addRow()
    for row, method in enumerate(["exponential", "gaussian"]):
        values = {"INPUT": "gauges", "FIELD": "rain", "RESOLUTION": "2km", "METHOD": method}
        for name, value in values.items():
            panel.wrappers[row][panel.parameter_to_column[name]].setParameterValue(value, CONTEXT)
        panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"]).setValue(f"{FOLDER}/{method}.tif")
    # The summary would otherwise wait for a click.
    dialog.finish = lambda results, errors: seen.update(batch=[len(results), errors])
    dialog.runAlgorithm()


QTimer.singleShot(0, start)
