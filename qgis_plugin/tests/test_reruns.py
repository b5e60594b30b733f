"""Writing again to a file that the project has loaded."""

import os
from pathlib import Path

import pytest
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsVectorLayer

QUICK = {"METHOD": "exponential", "RESOLUTION": "2km"}


@pytest.fixture
def two_fields(gauges, memory):
    return memory("Point", ["low:double", "high:double"], [(f"Point({x} {y})", v, v + 1000) for x, y, v in gauges])


@pytest.fixture(autouse=True)
def like_windows(monkeypatch):
    """A file that this process holds open can be neither renamed nor replaced."""

    def refusing(move):
        def guarded(source, target):
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if held & {os.path.realpath(source), os.path.realpath(target)}:
                raise PermissionError(13, "The file is being used by another process")
            move(source, target)

        return guarded

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def middle(layer):
    return layer.dataProvider().sample(layer.extent().center(), 1)[0]


def test_the_loaded_layer_shows_the_new_map(run, two_fields, project, tmp_path):
    run("interpolate", load=True, INPUT=two_fields, FIELD="low", OUTPUT=tmp_path / "map.tif", **QUICK)
    (layer,) = project.mapLayers().values()
    before = middle(layer)
    run("interpolate", load=True, INPUT=two_fields, FIELD="high", OUTPUT=tmp_path / "map.tif", **QUICK)
    assert list(project.mapLayers().values()) == [layer] and layer.name() == "High"
    assert middle(layer) == pytest.approx(before + 1000) and layer.renderer().classificationMin() > 1000


def test_a_failed_rerun_leaves_the_layer_and_its_style(run, two_fields, project, tmp_path):
    common = {"INPUT": two_fields, "FIELD": "low", "OUTPUT": tmp_path / "map.tif"}
    layer = project.addMapLayer(QgsRasterLayer(run("interpolate", **common, **QUICK)["OUTPUT"], "mine"))
    layer.setOpacity(0.4)
    before = middle(layer)
    with pytest.raises(QgsProcessingException):
        run("interpolate", RESOLUTION="fine", **common)
    assert (layer.isValid(), layer.name(), layer.opacity(), middle(layer)) == (True, "mine", 0.4, before)


def test_a_file_that_something_else_holds_is_refused_before_the_fit(run, two_fields, tmp_path, log):
    with (tmp_path / "map.tif").open("w"), pytest.raises(QgsProcessingException, match="holds the file open"):
        run("interpolate", INPUT=two_fields, FIELD="low", OUTPUT=tmp_path / "map.tif", **QUICK)
    assert "Method:" not in log


def test_a_loaded_table_is_read_afresh_unless_it_is_being_edited(run, two_fields, project, tmp_path):
    common = {"INPUT": two_fields, "METHOD": "exponential", "OUTPUT": tmp_path / "residuals.gpkg"}
    layer = project.addMapLayer(QgsVectorLayer(run("validate", FIELD="low", **common)["OUTPUT"], "mine"))
    assert max(row["observed"] for row in layer.getFeatures()) < 100
    run("validate", FIELD="high", **common)
    assert layer.featureCount() == 45 and min(row["observed"] for row in layer.getFeatures()) > 1000
    layer.startEditing()
    with pytest.raises(QgsProcessingException, match="mine is being edited"):
        run("validate", FIELD="low", **common)
