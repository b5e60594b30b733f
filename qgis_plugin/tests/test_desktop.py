"""The QGIS application itself, on a virtual screen."""

import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np

SETTINGS = """[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[qgis]
checkVersion=false
"""


def test_install_press_the_button_and_get_a_styled_map(archive, gauges, run, read, points, tmp_path):
    table, settings = tmp_path / "gauges.csv", tmp_path / "profiles" / "default" / "QGIS" / "QGIS3.ini"
    np.savetxt(table, gauges, "%.1f", ",", header="x,y,rain", comments="")
    settings.parent.mkdir(parents=True)
    settings.write_text(SETTINGS)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("QGIS_", "QT_"))}
    environment |= {
        "GEOCOV_TEST_FOLDER": str(tmp_path),
        "GEOCOV_TEST_ZIP": str(archive),
        "GEOCOV_TEST_POINTS": f"{table.as_uri()}?xField=x&yField=y&crs=EPSG:32613",
    }
    script = Path(__file__).with_name("in_desktop.py")
    command = ["xvfb-run", "-a", "qgis", "--nologo", "--noversioncheck", "--profiles-path", tmp_path, "--code", script]
    with subprocess.Popen(command, env=environment, start_new_session=True) as desktop:
        try:
            desktop.wait(120)
        except subprocess.TimeoutExpired:
            os.killpg(desktop.pid, signal.SIGTERM)
            raise
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert "error" not in seen, seen["error"]
    assert seen["in_menu"] and seen["has_icon"] and not seen["left"]
    assert "Method: auto" in seen["log"], seen["log"]
    assert seen["layers"] == {
        "gauges": ["singleSymbol", True],
        "rain kriged": ["singlebandpseudocolor", True],
        "rain uncertainty": ["singlebandpseudocolor", False],
    }
    assert "not correctly generated" not in seen["log"]
    assert seen["batch"] == [2, []]
    for method in ("exponential", "gaussian"):
        expected = run("interpolate", INPUT=points, FIELD="rain", RESOLUTION="2km", METHOD=method)["OUTPUT"]
        np.testing.assert_allclose(read(tmp_path / f"{method}.tif"), read(expected), rtol=1e-5)
