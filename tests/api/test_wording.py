"""Each front end's messages name options as its users give them."""

import ast
import pickle
import re
from contextvars import Context
from pathlib import Path

import pandas as pd
import pytest

import geocov
from geocov.core.job.option_table import OPTIONS
from geocov.core.job.wording import as_box, in_dialog, in_python


def in_boxes(message):
    def name(mention):
        return as_box(mention, mention.option.box.label) if mention.option.box else None

    return in_dialog(message, (), name)


@pytest.mark.parametrize(
    ("flags", "python", "boxes"),
    [
        ("Give --resolution 2km.", 'Give resolution="2km".', "Set “Cell size” to 2km."),
        ("Sums (--aggregate) stay.", "Sums (aggregate=) stay.", "Sums (“Combine the times by”) stay."),
        ("Or give --covariate a=b.tif", 'Or give covariates="a=b.tif"', "Or set “Covariate rasters” to a=b.tif"),
        ("--limits 0 100 holds.", "limits=(0, 100) holds.", "“Physical limits” set to 0 100 holds."),
        ("Give --nodata -9 --nodata 7.5.", "Give nodata=[-9, 7.5].", "Set “Missing-value codes” to -9 7.5."),
        ("So add --no-nugget.", "So add nugget=False.", "So turn off “Measurements are noisy (nugget)”."),
        ("Give --decimal ,", 'Give decimal=","', "Set “Decimal mark” to “,”"),
        (
            "Give --x 'a b' --y 'c'.",
            'Give x="a b", y="c".',
            "Set “X or longitude field” to a b, with “Y or latitude field” set to c.",
        ),
        ("Odd. --time helps.", "Odd. time= helps.", "Odd. “Time field” helps."),
        ("Slow. Give --engine pykrige. Stop.", 'Slow. Give engine="pykrige". Stop.', "Slow. Stop."),
        ("The data's --time isn't set.", "The data's time= isn't set.", "The data's “Time field” isn't set."),
        *[(text,) * 3 for text in ("No '--time' or 'a --crop b'.", "Read --time.csv, a/--crop and x--crop.")],
    ],
)
def test_a_flag_becomes_a_keyword_or_a_box(flags, python, boxes):
    assert (in_python(flags), in_boxes(flags)) == (python, boxes)


def test_every_flag_in_the_source_exists():
    known = {flag for option in OPTIONS.values() for flag in option.flags}
    for path in Path(geocov.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings]
        flags = set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*(?![\w-])", " ".join(map(str, texts))))
        assert flags <= known | {"--help", "--help-all", "--version"}, path


@pytest.fixture
def gauges(samples):
    table = pd.read_csv(samples / "colorado_normals.csv").head(30)
    return table.assign(precip=table.precip.where(table.index > 0, -9999))


def test_python_hears_keywords_and_the_terminal_flags(gauges, run, tmp_path):
    with pytest.warns(geocov.GeocovWarning, match='nodata="nan"'):
        # A new context has nobody listening for notes, as in a user's script.
        model = Context().run(geocov.fit, gauges, "precip", method="exponential")
    model.report(tmp_path / "python.html")
    assert 'nodata="nan"' in " ".join(model.notes)
    assert "nodata=&quot;nan" in (tmp_path / "python.html").read_text(encoding="utf-8")
    model.save(tmp_path / "model.json")
    run("validate --model model.json --report command.html")
    assert "--nodata nan" in (tmp_path / "command.html").read_text(encoding="utf-8")


def test_a_column_that_looks_like_a_flag_keeps_its_name(gauges):
    with pytest.raises(geocov.GeocovError, match=r"of --x lie outside the limits=") as raised:
        geocov.fit(gauges.rename(columns={"precip": "--x"}), "--x", limits=(0, 1))
    copy = pickle.loads(pickle.dumps(raised.value))
    assert str(copy) == str(raised.value) and "--limits" in copy.text
