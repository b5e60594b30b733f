"""Failures are sentences in the dialog's terms, and leave files as they were."""

import gc
import sys

import numpy as np
import pytest
from qgis.core import QgsApplication

SENTENCES = [
    ({"FIELD": "snow"}, "There is no 'snow' in the data. Give “Value field” one of 'rain'"),
    ({"RESOLUTION": "fine"}, "'fine' is not understood"),
    ({"RESOLUTION": "0.01m"}, "Choose a coarser “Cell size”"),
    ({"ANISOTROPY": "sideways"}, "AZIMUTH,RATIO"),
    ({"STEPS": "2001"}, "Set “Time field”"),
    ({"NODATA": "99,9"}, "In “Missing-value codes”, write decimals with a point"),
    ({"LIMITS": "100"}, "“Physical limits” takes LOW and a greater HIGH"),
    ({"AGGREGATE": "sum"}, "Name their time column with “Time field”"),
    ({"CROP": True}, "Give a “Mask polygons”"),
    ({"OUTPUT_QUANTILE": "median.tif"}, "needs a value under “Quantile”"),
    ({"MODEL": "absent.json"}, "Cannot read the model file"),
    ({"EXCEEDANCE": "chance.tif"}, "needs a value under “Threshold to exceed”"),
    ({"UNCERTAINTY": "map.tif"}, "Two outputs would both be written"),
    ({"UNCERTAINTY": "std.png"}, "End the name in .tif"),
    ({"REPORT": "absent/report.html"}, "does not exist"),
    ({"COVARIATE_FIELDS": ["rain"]}, "cannot also be the time or a covariate"),
    ({"LEAVE_OUT": "Nowhere"}, "No station is called Nowhere"),
    ({"INTERVAL": -1}, "“Contour interval” must be above zero"),
    ({"TUNING": "colour=red"}, "colour"),
]


def test_no_flag_reaches_the_log_of_any_tool():
    from geocov_qgis.core.job.option_table import OPTIONS
    from geocov_qgis.wording import in_dialog_terms

    for tool in QgsApplication.processingRegistry().providerById("geocov").algorithms():
        for flag in (flag for option in OPTIONS.values() for flag in option.flags):
            assert "--" not in in_dialog_terms(tool, f"It is wrong ({flag}). Give {flag} another.")


@pytest.mark.parametrize(("parameters", "sentence"), SENTENCES)
def test_bad_parameters(refusal, points, tmp_path, monkeypatch, parameters, sentence):
    monkeypatch.chdir(tmp_path)
    assert sentence in refusal("interpolate", **{"INPUT": points, "FIELD": "rain", "OUTPUT": "map.tif"} | parameters)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("count", "sentence"), [(0, "has no points"), (2, "Too few stations")])
def test_too_few_points(refusal, memory, count, sentence):
    layer = memory("Point", ["rain:double"], [(f"Point({500_000 + i} 4400000)", i) for i in range(count)])
    assert sentence in refusal("validate", INPUT=layer, FIELD="rain")


def test_a_table_needs_places_and_one_quantity(refusal, memory, gauges):
    assert "coordinates with “Station list”" in refusal(
        "validate", INPUT=memory("None", ["rain:double"], [("", 1)]), FIELD="rain"
    )
    rows = [(f"Point({x} {y})", element, rain) for x, y, rain in gauges for element in ("PRCP", "TMAX")]
    mixed = memory("Point", ["element:string", "value:double"], rows)
    assert """the layer filter "element" = 'PRCP'""" in refusal("validate", INPUT=mixed, FIELD="value")


def test_an_input_is_never_overwritten(refusal, write, delimited, years, tmp_path):
    path = write(tmp_path / "gaps.tif", np.ones((5, 5)))
    assert "would overwrite the input" in refusal("fill", INPUT=path, OUTPUT=path)
    assert "would overwrite the input" in refusal("validate", INPUT=delimited(years), FIELD="x", OUTPUT=years)


def test_a_layer_that_cannot_be_written_is_refused_before_the_fit(refusal, points, tmp_path, log):
    assert "does not exist" in refusal("validate", INPUT=points, FIELD="rain", OUTPUT=tmp_path / "absent" / "a.gpkg")
    assert "Fitting" not in log


def test_a_late_failure_keeps_the_old_file(refusal, points, memory, tmp_path):
    target = tmp_path / "map.tif"
    target.write_text("old")
    mask = memory("Polygon", [], [("Polygon((400000 4000000, 401000 4000000, 400000 4001000, 400000 4000000))",)])
    text = refusal("interpolate", INPUT=points, FIELD="rain", METHOD="gaussian", MASK=mask, OUTPUT=target)
    assert "The mask covers no cell" in text
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


def test_a_saved_model_names_what_does_not_fit_it(refusal, run, points, write, tmp_path):
    common = {"INPUT": points, "FIELD": "rain"}
    slope = write(tmp_path / "slope.tif", np.tile(np.arange(30.0), (30, 1)))
    model = run("validate", COVARIATES=[slope], METHOD="gaussian", OUTPUT_MODEL=tmp_path / "m.json", **common)
    common["MODEL"] = model["OUTPUT_MODEL"]
    assert "with a layer named slope in “Covariate rasters”" in refusal("interpolate", **common)
    assert "has its “Trend” already" in refusal("interpolate", TREND="linear", **common)


def test_a_fault_of_ours_is_a_sentence_with_its_traceback_elsewhere(refusal, points, monkeypatch):
    monkeypatch.setattr("geocov_qgis.core.job.order.Job.fit", lambda job: 1 / 0)
    messages = []
    QgsApplication.messageLog().messageReceived.connect(lambda text, tag, level: messages.append((tag, text)))
    assert "unexpected ZeroDivisionError" in refusal("interpolate", INPUT=points, FIELD="rain")
    assert any(tag == "geocov" and "Traceback" in text for tag, text in messages)


def test_only_the_report_needs_matplotlib(refusal, run, points, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    common = {"INPUT": points, "FIELD": "rain", "METHOD": "gaussian"}
    assert "needs matplotlib" in refusal("validate", REPORT="TEMPORARY_OUTPUT", **common)
    assert run("validate", **common)["COUNT"] == 45


def test_a_failed_run_keeps_no_file_open(refusal, write, tmp_path):
    from geocov_qgis.running.raster_files.reading import RasterFile

    assert "has no band 7" in refusal("fill", INPUT=write(tmp_path / "gaps.tif", np.ones((5, 5))), BAND=7)
    gc.collect()
    assert not [held for held in gc.get_objects() if type(held) is RasterFile]
