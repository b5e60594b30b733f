"""Inside the running application: the plugin installed from its ZIP, and a network with one bad gauge."""

import os
import sys
import time

import numpy as np
import pyplugin_installer
import pytest
from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer


@pytest.fixture(scope="session", autouse=True)
def installed():
    pyplugin_installer.instance().installFromZipFile(os.environ["GEOCOV_TEST_ZIP"])
    utils.iface.mainWindow().setGeometry(0, 0, 1500, 950)


@pytest.fixture
def wait():
    """Let the application run until `condition` holds."""

    def wait(condition=lambda: True):
        deadline = time.monotonic() + 120
        while True:
            loop = QEventLoop()
            QTimer.singleShot(30, loop.quit)
            loop.exec()
            if condition():
                return
            assert time.monotonic() < deadline, "it never happened"

    return wait


@pytest.fixture(autouse=True)
def project(wait, monkeypatch):
    """Also fails a test during which a slot raised."""
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    yield QgsProject.instance()
    wait(lambda: not QgsApplication.taskManager().countActiveTasks())
    QgsProject.instance().clear()
    wait()
    if raised:
        raise raised[0]


@pytest.fixture
def press():
    def press(name):
        (action,) = [action for action in utils.iface.pluginToolBar().actions() if action.objectName() == name]
        action.trigger()

    return press


@pytest.fixture
def run_dialog(wait):
    """Press Run, and return whether it succeeded and the log."""

    def run_dialog(dialog):
        finished = []
        dialog.algorithmFinished.connect(lambda succeeded, _: finished.append(succeeded))
        dialog.show()
        dialog.runButton().click()
        wait(lambda: finished)
        wait()
        log = dialog.findChild(object, "txtLog").toPlainText()
        dialog.close()
        return finished[0], log

    return run_dialog


@pytest.fixture
def add_gauges(project, tmp_path):
    """60 gauges, of which G7 reads 40 too much in the last of `years`."""

    def add_gauges(name="gauges", years=()):
        generator = np.random.default_rng(1)
        east, north = generator.uniform(0, 30, (2, 60)).round(2)
        lines = ["station,name,x,y,elevation,year,rain (mm)"]
        for year in years or [2000]:
            rain = 50 + 12 * np.sin(east / 5 + year / 9) + 9 * np.cos(north / 6) + generator.normal(0, 1, 60)
            rain[7] += 40 * (year == max(years or [2000]))
            for index, (x, y) in enumerate(zip(500_000 + 1000 * east, 4_400_000 + 1000 * north, strict=True)):
                lines.append(f"G{index},Farm <{index}>,{x:.0f},{y:.0f},{900 + index},{year},{rain[index]:.1f}")
        path = tmp_path / f"{name}.csv"
        path.write_text("\n".join(lines))
        layer = QgsVectorLayer(f"{path.as_uri()}?xField=x&yField=y&crs=EPSG:32613", name, "delimitedtext")
        return project.addMapLayer(layer)

    return add_gauges
