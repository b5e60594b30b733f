"""What the report says of suspects, extrapolation and the limits of its own figures."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from geocov.core.auto.options import Options
from geocov.core.data.steps import Steps
from geocov.core.geometry.grid import Grid
from geocov.core.geometry.raster import Raster
from geocov.core.products.mapping import MapJob
from geocov.core.products.validation import cross_validate
from geocov.core.report import sampling
from geocov.core.report.evidence import gather
from geocov.core.report.panels import all_panels
from geocov.core.report.sentences import findings
from geocov.core.report.suspects import suspects_section

GRID = Grid.from_geotransform((0, 0.5, 0, 10, 0, -0.5), (20, 20), None)
LABELS = np.array([f"<S{row}>" for row in range(60)])


def evidence_of(model, grid=GRID, validation=None, **job):
    return gather(model, MapJob.of(model, grid, model.data.all_steps, **job), validation)


def drawn(evidence, name):
    axes = Figure().add_subplot()
    next(panel for panel in all_panels(evidence) if panel.name == name).draw(axes)
    return axes


@pytest.mark.parametrize(("outliers", "fate"), [("auto", "Dropped"), ("keep", "Kept")])
def test_a_suspect_is_named_and_marked_and_stretches_no_scale(stations, fit, parse, outliers, fate):
    x, y, values = stations
    values = np.column_stack([values, values[::-1] / 9 - values])
    values[7, 0] = 162
    options = Options("exponential", outliers=outliers)
    evidence = evidence_of(fit(x, y, values, options=options, labels=LABELS, steps=Steps("day", ("a", "b"))))
    name, step, measured, expected, _, action, _ = parse("".join(suspects_section(evidence))).row("<S7>")
    assert (step, measured, action) == ("a", "162", fate) and float(expected) == pytest.approx(stations[2][7], abs=0.5)
    assert f"1 value, at {name}" in findings(evidence)[-1] and ("162" in findings(evidence)[0]) == (fate == "Kept")
    for panel in ("Prediction", "Map of errors"):
        axes = drawn(evidence, panel)
        assert axes.collections[-1].get_offsets().tolist() == [[x[7], y[7]]] and axes.texts[0].get_text() == name
    assert evidence.lags[0].values.max() < 5
    assert (drawn(evidence, "Measured against predicted").get_ylim()[1] > 100) == (fate == "Kept")
    assert 7 not in dict(evidence.surprises)


def test_extrapolated_cells_are_shown_by_cause(stations, fit):
    x, y, values = stations
    wide = Grid.from_geotransform((0, 0.5, 0, 10, 0, -0.5), (20, 40), None)
    across, up = wide.centres()
    model = fit(x, y, values, covariates={"height": y})
    evidence = evidence_of(model, wide, rasters={"height": Raster(wide, 2 * up)}, wanted=("prediction",))
    masks = evidence.preview.extrapolated
    np.testing.assert_array_equal(masks["height above its measured range"], 2 * up > y.max())
    assert masks["far from the data"][across > 14].all() and not masks["far from the data"][across < 9].any()
    share = 100 * (masks["far from the data"] | (2 * up > y.max())).mean()
    assert f"{share:.0f} % of the map rests on extrapolation" in findings(evidence)[-1]
    axes = drawn(evidence, "Extrapolation")
    assert {text.get_text() for text in axes.get_legend().get_texts()} == set(masks)
    assert (axes.images[0].get_array() > 0).mean() == pytest.approx(share / 100, abs=0.01)
    assert "Extrapolation" not in [panel.name for panel in all_panels(evidence_of(fit(x, y, values)))]


def test_few_values_cannot_show_that_the_uncertainty_is_right(stations, fit):
    evidence = evidence_of(fit(*stations))
    evidence.scores.update(coverage=57 / 60)
    assert "about right" not in findings(evidence)[2] and "it may be 87 to 99 %" in findings(evidence)[2]


def test_rain_is_shown_when_wet_and_judged_by_its_misses_above(stations, fit):
    x, y, values = stations
    rain = np.maximum(values[:, None] + [-5, -1, 0.3, -0.5], 0) ** 2
    evidence = evidence_of(fit(x, y, rain, options=Options(), name="rain", steps=Steps("day", tuple("abcd"))))
    assert evidence.preview.step == 2 and "cautious" not in findings(evidence)[2]
    assert "where up to 2.5 % should." in findings(evidence)[2]
    assert "Histogram of z-scores" not in [panel.name for panel in all_panels(evidence)]
    results = evidence.validation.results | {"upper": evidence.validation.results["prediction"]}
    overconfident = replace(evidence, validation=replace(evidence.validation, results=results))
    assert "lay above their interval, where up to 2.5 % should: allow for larger" in findings(overconfident)[2]


def test_samples_of_a_large_model_tell_what_the_whole_would(fit, monkeypatch):
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 10, (2, 4000))
    model = fit(x, y, np.sin(x) + np.cos(y) + 0.1 * generator.normal(size=4000))
    whole = evidence_of(model, validation=cross_validate(model))
    for name, size in (("LARGE", 3000), ("SAMPLE", 1000), ("_PATCHES", 8), ("_PATCH", 200)):
        monkeypatch.setattr(sampling, name, size)
    part = evidence_of(model)
    assert part.preview.is_thinned and 500 < part.scores["count"] <= 800
    assert f"each of {part.scores['count']} points" in findings(part)[1]
    for row in ("given", "idw"):
        assert part.validation.scores[row]["rmse"] == pytest.approx(whole.validation.scores[row]["rmse"], rel=0.1)
    assert 0 < np.abs(part.preview.layers["prediction"] - whole.preview.layers["prediction"]).mean() < 0.1
    assert len(drawn(part, "Map of errors").collections[0].get_offsets()) == part.scores["count"]
