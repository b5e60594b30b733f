"""Python's keywords, their docstrings, core's options, the flags, QGIS's parameters and the reference agree."""

import doctest
import inspect
import re
import runpy
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import geocov
from geocov.accessor import Accessor
from geocov.api import type_hints
from geocov.api.keywords import described
from geocov.api.targets import TargetOptions
from geocov.cli import main
from geocov.core.auto.options import OUTLIERS, TRANSFORMS, TRENDS, Options
from geocov.core.data.aggregating import AGGREGATES, PERIODS, Aggregation
from geocov.core.estimators.empirical import LagOptions
from geocov.core.estimators.empirical.options import CHOICES
from geocov.core.estimators.methods import ESTIMATORS
from geocov.core.job import option_table
from geocov.core.job.dataset import DataSetOptions
from geocov.core.job.grid_choice import GridChoice
from geocov.core.products.validation import SCHEMES
from geocov.io.options import ReadOptions

ROOT = Path(__file__).parents[2]
EXPORTED = [getattr(geocov, name) for name in geocov.__all__]
FUNCTIONS = [one for one in EXPORTED if inspect.isfunction(one)]
CLASSES = [geocov.Model, geocov.Covariogram, geocov.Parametric, Accessor]


def methods(owner):
    return [one for name, one in vars(owner).items() if inspect.isfunction(one) and not name.startswith("_")]


CALLS = [*FUNCTIONS, *methods(geocov.Model), *methods(geocov.Covariogram), *methods(Accessor), geocov.Parametric]


def keywords(call):
    return set(inspect.signature(call).parameters) - {"self", "covariate"}


def names(*owners):
    return {field.name for owner in owners for field in fields(owner)}


def flags(command):
    return {parameter.name for parameter in main.commands[command].params}


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__qualname__)
def test_every_parameter_is_shown_typed_and_described(call):
    parameters = {name: one for name, one in inspect.signature(call).parameters.items() if name != "self"}
    assert list(described(call)) == list(parameters)
    assert all(one.annotation is not one.empty for one in parameters.values())
    # What these two take depends on the estimator or the family.
    assert [name for name, one in parameters.items() if one.kind == one.VAR_KEYWORD] in (
        [],
        ["tuning"],
        ["shape"],
        ["overrides"],
    )
    assert ">>>" in call.__doc__


def test_keywords_are_cores_options():
    assert keywords(geocov.fit) == names(Options, ReadOptions, Aggregation, DataSetOptions) | {
        "data",
        "value",
        "covariates",
        "terrain",
        "select",
        "model",
        "anomaly",
        "reference",
    }
    assert keywords(geocov.interpolate) == keywords(geocov.fit) | names(TargetOptions) | {"chunks", "engine"}
    assert keywords(geocov.empirical) == names(LagOptions, ReadOptions, Aggregation) | {"data", "value", "select"}
    assert names(GridChoice) <= names(TargetOptions) <= keywords(geocov.Model.predict)


@pytest.mark.parametrize("name", ["fit", "interpolate", "fill"])
def test_accessors_take_what_their_functions_take(name):
    own, function = (inspect.signature(getattr(holder, name)).parameters.values() for holder in (Accessor, geocov))
    assert list(own)[1:] == list(function)[1:]


def test_flags_are_the_keywords():
    outputs = {"output", "uncertainty", "report", "cog", "quiet", "plot", "as_json", "append", "save_recipe"}
    outputs |= {"verbose", "figure", *keywords(geocov.figure) - {"result", "value"}}
    fit, interpolate = keywords(geocov.fit), keywords(geocov.interpolate) - {"chunks"} | {"scheduler"}
    zones = {"zones", "zones_layer", "bands", "wide"}
    assert {command: flags(command) - outputs for command in main.commands if command != "run"} == {
        "fit": fit,
        "check": keywords(geocov.check),
        "interpolate": interpolate | {"exceed", "quantile"},
        "simulate": interpolate - {"engine", "statistics"} | {"count", "seed", "noise"} | zones,
        "fill": keywords(geocov.fill) - {"chunks"} | {"scheduler"},
        "average": fit | zones,
        "design": fit | {"add", "at", "mask", "bounds"},
        "validate": fit - {"method"} | keywords(geocov.Model.cross_validate),
        "variogram": keywords(geocov.empirical),
    }


def test_qgis_has_a_parameter_for_every_option_of_core():
    assert [name for name in names(Options, GridChoice, Aggregation) if option_table.OPTIONS[name].box is None] == []


def test_the_tables_choices_are_those_that_core_takes():
    cores = {"method": ESTIMATORS, "trend": TRENDS, "transform": TRANSFORMS, "scheme": SCHEMES, "outliers": OUTLIERS}
    cores |= {"aggregate": AGGREGATES}
    cores |= {name: CHOICES[name] for name in ("estimator", "kind", "binning", "correction", "shrink_map")}
    for name, choices in cores.items():
        assert set(option_table.OPTIONS[name].choices) == set(choices), name
    assert set(PERIODS) < {Aggregation(per=per).per for per in option_table.OPTIONS["per"].box.choices}


def test_generated_files_are_up_to_date():
    for path, rewrite in runpy.run_path(str(ROOT / "docs" / "generate.py"))["GENERATED"].items():
        text = path.read_text(encoding="utf-8")
        assert rewrite(text) == text, "Run python docs/generate.py"


@pytest.mark.parametrize("call", ["fit", "interpolate", "predict", "reuse", "empirical"])
def test_type_checkers_see_the_keywords_that_calls_take(call):
    typed = getattr(type_hints, f"{call.title()}Keywords").__annotations__
    assert set(typed) == {option.name for option in getattr(option_table, call.upper())}


def test_the_reference_names_every_option():
    pages = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("reference.md", "variograms.md"))
    mentioned = set(re.findall(r"\w[\w-]*", " ".join(re.findall(r"`([^`\n]+)`", pages))))
    options = {one.opts[-1].lstrip("-") for command in main.commands.values() for one in command.params}
    options.remove("recipe")
    assert {name for name in options if not {name, name.replace("-", "_")} & mentioned} == set()


def test_a_misspelt_keyword_is_refused_with_the_likeliest(scene):
    with pytest.raises(TypeError, match="Did you mean 'resolution'"):
        scene[0].geocov.interpolate(resolutoin=1)
    with pytest.raises(TypeError, match="'resolution'"):
        geocov.fit(scene[0], resolution=1)


def test_passing_every_default_changes_nothing(stations):
    defaults = {name: one.default for name, one in inspect.signature(geocov.interpolate).parameters.items()}
    given = {"data": stations, "value": "tmax", "resolution": 1}
    assert geocov.interpolate(**defaults | given).identical(geocov.interpolate(**given))


@pytest.mark.parametrize("owner", CLASSES, ids=lambda owner: owner.__name__)
def test_the_examples_in_docstrings_run(samples, owner):
    """What a class's example defines serves its methods. The functions may use the model."""
    shutil.copytree(samples, "sample_rasters")
    namespace, runner = {"geocov": geocov, "Parametric": geocov.Parametric, "np": np, "pd": pd}, doctest.DocTestRunner()
    for documented in [owner, *(one for one in methods(owner) if one in CALLS), *FUNCTIONS * (owner is geocov.Model)]:
        test = doctest.DocTestParser().get_doctest(documented.__doc__, namespace, documented.__qualname__, None, 0)
        assert runner.run(test, clear_globs=False).failed == 0
        if documented is owner:
            namespace = test.globs
    pyplot.close("all")
