import subprocess
import sys

import numpy as np
import pytest

from geocov.core.auto.options import Options
from geocov.core.data.steps import Steps
from geocov.core.geometry.grid import Grid, covering_grid
from geocov.core.geometry.raster import Raster
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.products.mapping import MapJob
from geocov.core.products.validation import cross_validate
from geocov.core.report import notebook_html, render_report, write_report
from geocov.core.report.evidence import gather
from geocov.core.report.sentences import findings, number
from geocov.core.support.feedback import collecting

AWKWARD = '<script>"a" & $\\b_{$ 雨'


@pytest.mark.filterwarnings("error::UserWarning")
def test_page_is_self_contained_and_keeps_text_as_text(stations, fit, parse, tmp_path):
    x, y, values = stations
    values = np.column_stack([values, values + 1])
    values[7, 1] += 9
    model = fit(
        x,
        y,
        values,
        name=AWKWARD,
        labels=np.array([f"<b>{row}" for row in range(60)]),
        steps=Steps("<i>", ("$_{$", "<u>")),
        attributes={"units": "$^{$<p"},
    )
    write_report(tmp_path / "report.html", model, notes=["<a href=x>"])
    page = parse((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "a", "b", "i", "u"} & set(page.tags)
    assert AWKWARD in page.text and "<a href=x>" in page.text
    assert page.row("<b>7")[1] == "<u>"
    assert page.tags.count("img") == 6
    assert all(value.startswith("data:") for name, value in page.attributes if name in ("src", "href"))


def test_scores_are_those_of_the_given_validation(stations, fit, parse):
    x, y, values = stations
    model = fit(x, y, values)
    validation = cross_validate(model, "blocks")
    page = parse(render_report(model, validation=validation))
    expected = [np.sqrt(np.mean(validation.results["residual"] ** 2)), validation.scores["idw"]["rmse"]]
    assert [float(cell) for cell in page.row("Typical error")[1:]] == pytest.approx(expected, abs=0.005)
    assert "Spatial blocks" in page.text


def test_each_note_appears_once_and_the_preview_adds_none(stations, fit, parse):
    x, y, values = stations
    model = fit(x, y, values, covariates={"height": x}).noting(["Dropped a thing."])
    half = Raster(Grid.from_geotransform((0, 1, 0, 10, 0, -1), (10, 5), None), np.tile(np.arange(5.0), (10, 1)))
    job = MapJob.of(model, covering_grid(x, y, None, None), model.data.all_steps, rasters={"height": half})
    with collecting(forward=False) as heard:
        page = parse(render_report(model, job, notes=["Dropped a thing.", "Assumed another."]))
    assert heard == []
    assert page.tags.count("li") == 2 and page.text.count("Dropped a thing.") == 1


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    ("count", "surface", "phrase"),
    [
        (5, lambda x: x, "With only 5 stations"),
        (60, lambda x: 0 * x + 3, "Every value of value is 3,"),
        (60, lambda x: np.random.default_rng(1).normal(size=60), "no more alike than far ones"),
    ],
)
def test_poor_data_are_explained(stations, fit, parse, count, surface, phrase):
    x, y = stations[0][:count], stations[1][:count]
    text = parse(render_report(fit(x, y, surface(x), options=Options()))).text
    assert phrase in text and "nan" not in text.split()


@pytest.mark.parametrize(("nugget", "verdict"), [(0.1, "too small"), (1, "about right"), (10, "cautious")])
def test_verdict_on_uncertainty_follows_the_truth(fit, nugget, verdict):
    generator = np.random.default_rng(2)
    x, y = generator.uniform(size=(2, 800))
    options = Options(Parametric("exponential", variance=0.001, scale=1.0, nugget=nugget))
    model = fit(x, y, generator.normal(size=800), options=options)
    job = MapJob.of(model, covering_grid(x, y, None, None, 0.2), model.data.all_steps)
    assert verdict in findings(gather(model, job, None))[2]


def test_notebook_fragment_styles_only_itself(stations, fit, parse):
    html = notebook_html(fit(*stations))
    rules = html.split("<style>")[1].split("</style>")[0].split("}")[:-1]
    assert all(name.strip().startswith(".geocov") for rule in rules for name in rule.split("{")[0].split(","))
    assert "body" not in parse(html).tags and parse(html).tags.count("img") == 6


def test_numbers_keep_the_digits_that_matter():
    shown = [number(12345.6), number(1013.254, 1.2), number(-0.0001, 5), number(2.5e-9), number(0)]
    assert shown == ["12,346", "1,013.25", "0.00", "2.5e-09", "0"]


def test_pyplot_is_never_imported():
    code = "import sys, geocov.core.report; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_large_model_is_displayed_without_kriging(fit, parse):
    page = parse(notebook_html(fit(*np.random.default_rng(0).uniform(size=(3, 50_100)))))
    assert "img" not in page.tags and "call plot()" in page.text and page.row("Method") == ["Method", "given"]
