"""The algorithms as Processing drives them: loading results, tasks, models and qgis_process."""

import gc
import json
import shutil
import subprocess
import threading

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
)
from qgis.PyQt.QtCore import QEventLoop, QTimer

QUICK = {"FIELD": "rain", "METHOD": "exponential", "RESOLUTION": "2km"}


def layers(project):
    return {layer.name(): layer for layer in project.mapLayers().values()}


def test_results_load_named_and_styled(run, read, points, project, application, monkeypatch, log):
    from geocov_qgis.display import loading

    # A post-processor that nothing refers to would be lost here.
    original = loading.style_on_load
    monkeypatch.setattr("geocov_qgis.running.run.style_on_load", lambda *a, **k: (original(*a, **k), gc.collect()))
    results = run(
        "interpolate",
        load=True,
        INPUT=points,
        UNCERTAINTY="TEMPORARY_OUTPUT",
        EXCEEDANCE="TEMPORARY_OUTPUT",
        THRESHOLD=50,
        **QUICK,
    )
    application.processEvents()
    loaded = layers(project)
    assert set(loaded) == {"Rainfall", "Standard deviation of rainfall", "Chance of rainfall above 50"}
    classes = {name: one.renderer().shader().rasterShaderFunction().colorRampItemList() for name, one in loaded.items()}
    assert len({items[0].color.name() for items in classes.values()}) == 3
    assert classes["Rainfall"][0].value == pytest.approx(read(results["OUTPUT"]).min(), abs=7)
    assert [(item.value, item.label) for item in classes["Chance of rainfall above 50"]][1] == (0.2, "10 to 20 %")
    assert [layer.name() for layer in project.layerTreeRoot().checkedLayers()] == ["Rainfall"]
    assert not log.errors


def test_outputs_that_were_not_asked_for_are_neither_made_nor_missed(run, points, project, log):
    results = run("interpolate", load=True, INPUT=points, EXCEEDANCE="TEMPORARY_OUTPUT", UNCERTAINTY=None, **QUICK)
    assert "EXCEEDANCE" not in run("interpolate", INPUT=points, EXCEEDANCE="TEMPORARY_OUTPUT", **QUICK)
    assert set(results) == {"OUTPUT", "RMSE", "IDW_RMSE"} and list(layers(project)) == ["Rainfall"] and not log.errors


def test_a_styling_failure_keeps_the_result(run, points, project, monkeypatch, log):
    monkeypatch.setattr("geocov_qgis.display.renderers._style_raster", lambda layer, look: 1 / 0)
    run("interpolate", load=True, INPUT=points, **QUICK)
    assert layers(project)["Rainfall"].isValid() and "could not be styled" in log and not log.errors


def test_report_and_progress(run, points, tmp_path, log):
    results = run("interpolate", INPUT=points, REPORT=tmp_path / "report.html", **QUICK)
    assert "Kriging report: rain" in (tmp_path / "report.html").read_text() and "REPORT" in results
    assert log.percents == sorted(log.percents) and len(set(log.percents)) > 4 and log.percents[-1] == 100


def test_two_background_tasks_at_once(run, read, points, project, tmp_path, log):
    loop, finished, contexts = QEventLoop(), [], [QgsProcessingContext(), QgsProcessingContext()]
    project.addMapLayer(points)
    algorithm = QgsApplication.processingRegistry().algorithmById("geocov:interpolate")
    for index, context in enumerate(contexts):
        context.setProject(project)
        parameters = {"INPUT": points.id(), "OUTPUT": str(tmp_path / f"{index}.tif"), **QUICK}
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, log)
        task.executed.connect(lambda ok, results: (finished.append(ok), len(finished) == 2 and loop.quit()))
        QgsApplication.taskManager().addTask(task)
    QTimer.singleShot(60_000, loop.quit)
    loop.exec()
    assert finished == [True, True]
    expected = read(run("interpolate", INPUT=points, **QUICK)["OUTPUT"])
    for index in range(2):
        np.testing.assert_allclose(read(tmp_path / f"{index}.tif"), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("stage", "never"), [("Reading", "Fitting"), ("Fitting", "Accuracy:"), ("Kriging", "Saving"), ("Drawing", "Never")]
)
def test_cancelling_stops_in_the_stage_and_leaves_nothing(run, points, tmp_path, log, monkeypatch, stage, never):
    from geocov_qgis.running.relay import FeedbackRelay

    tell = FeedbackRelay._progress

    def cancel_there(relay, name, fraction):
        tell(relay, name, fraction)
        if name.startswith(stage) and not log.isCanceled():
            log.cancel()
            # Off the algorithm's thread, wait until the request has been passed on, however busy the machine is.
            assert threading.current_thread() is threading.main_thread() or relay._stop.wait(30)

    monkeypatch.setattr(FeedbackRelay, "_progress", cancel_there)
    outputs = {"OUTPUT": tmp_path / "map.tif", "REPORT": tmp_path / "r.html", "OUTPUT_MODEL": tmp_path / "m.json"}
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("interpolate", INPUT=points, **QUICK, **outputs)
    assert never not in log and not list(tmp_path.iterdir())
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("geocov")]


def test_a_saved_graphical_model_chains_two_algorithms(run, read, points, project, tmp_path, log):
    import processing

    source = QgsProcessingModelChildParameterSource
    project.addMapLayer(points)
    scores, mapping = (QgsProcessingModelChildAlgorithm(f"geocov:{name}") for name in ("validate", "interpolate"))
    scores.setChildId("scores")
    for name, value in {"INPUT": points.id(), "FIELD": "rain", "METHOD": "gaussian"}.items():
        scores.addParameterSources(name, [source.fromStaticValue(value)])
    mapping.setChildId("map")
    for name, value in (QUICK | {"FIELD": "observed", "METHOD": 8}).items():
        mapping.addParameterSources(name, [source.fromStaticValue(value)])
    mapping.addParameterSources("INPUT", [source.fromChildOutput("scores", "OUTPUT")])
    output = QgsProcessingModelOutput("result")
    output.setChildId("map")
    output.setChildOutputName("OUTPUT")
    mapping.setModelOutputs({"result": output})
    built, model = QgsProcessingModelAlgorithm("chain"), QgsProcessingModelAlgorithm()
    built.addChildAlgorithm(scores)
    built.addChildAlgorithm(mapping)
    built.updateDestinationParameters()
    assert built.toFile(str(tmp_path / "chain.model3")) and model.fromFile(str(tmp_path / "chain.model3"))
    assert model.validate() == (True, [])
    processing.run(model, {"map:result": str(tmp_path / "map.tif")}, feedback=log)
    expected = read(run("interpolate", INPUT=points, **QUICK)["OUTPUT"])
    np.testing.assert_allclose(read(tmp_path / "map.tif"), expected, rtol=1e-6)


def test_qgis_process(run, read, delimited, years, tmp_path):
    import processing

    # Debian's wrapper script passes an option that the program rejects.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    table = processing.run("native:savefeatures", {"INPUT": delimited(years), "OUTPUT": str(tmp_path / "in.gpkg")})
    parameters = {"INPUT": table["OUTPUT"], "TIME_FIELD": "year", "TREND": 1, "EXACT": "false"}
    parameters |= QUICK | {"FIELD": "rain (mm)"}
    arguments = [f"{name}={value}" for name, value in (parameters | {"OUTPUT": tmp_path / "map.tif"}).items()]
    subprocess.run([program, "plugins", "enable", "geocov_qgis"], check=True, capture_output=True)
    done = subprocess.run([program, "--json", "run", "geocov:interpolate", "--", *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["results"]["OUTPUT"] == str(tmp_path / "map.tif")
    np.testing.assert_allclose(read(tmp_path / "map.tif"), read(run("interpolate", **parameters)["OUTPUT"]), rtol=1e-5)
