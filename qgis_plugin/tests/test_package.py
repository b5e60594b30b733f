"""The ZIP, its parameters, and how it starts where libraries are missing."""

import ast
import configparser
import dataclasses
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsApplication

NAMES = ("interpolate", "fill", "fillrecords", "validate", "compare", "average", "simulate", "check", "design")
START = """
import re, sys
HEAVY = r"geocov_qgis.core.(?!job$|job.option|job.wording|support$|support.audience|support.errors)"
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
application = QgsApplication([], False)
sys.path.insert(0, sys.argv[1])
{handicap}
import geocov_qgis
plugin = geocov_qgis.classFactory(None)
plugin.initProcessing()
print(bool(plugin.provider.algorithm("fill")), [name for name in sys.modules if re.match(HEAVY, name)])
feedback = QgsProcessingFeedback()
plugin.provider.algorithm("fill").run({{}}, QgsProcessingContext(), feedback)
print(feedback.textLog(), flush=True)
plugin.unload()
"""


def algorithm(name):
    return QgsApplication.processingRegistry().algorithmById(f"geocov:{name}")


def test_the_zip_keeps_the_plugin_repositorys_rules(archive):
    from geocov_qgis.core.support.version import __version__

    with zipfile.ZipFile(archive) as opened:
        files = {name: opened.read(name).decode() for name in opened.namelist() if not name.endswith(".npz")}
    assert {name.partition("/")[0] for name in files} == {"geocov_qgis"} and "geocov_qgis/LICENSE" in files
    metadata = configparser.ConfigParser()
    metadata.read_string(files["geocov_qgis/metadata.txt"])
    assert metadata["general"]["version"] == __version__ and f"geocov_qgis/{metadata['general']['icon']}" in files
    allowed = {*sys.stdlib_module_names, "qgis", "processing", "osgeo", "numpy", "scipy", "pyproj", "matplotlib"}
    allowed.add("mpl_toolkits")  # Part of Matplotlib.
    # Core imports the last three only if they are there, or on request.
    allowed = allowed - {"subprocess", "multiprocessing", "pickle"} | {"threadpoolctl", "gstools", "charset_normalizer"}
    for name, source in files.items():
        if name.endswith(".py"):
            imported = set(re.findall(r"^\s*(?:from (?=\S+ import)|import )(\w+)", source, re.M))
            assert imported <= allowed or name.startswith("geocov_qgis/bundled/"), name
            assert not re.search(r"\b(exec|eval)\(", source), name
    assert "Redistribution and use" in files["geocov_qgis/bundled/threadpoolctl.LICENSE"]
    assert not {"email", "homepage", "tracker", "repository"} & set(metadata["general"])


def test_the_sample_gives_a_first_map_with_units(run, read):
    from geocov_qgis.sample import sample_layer

    layer = sample_layer()
    assert layer.featureCount() == 310 and "Nychka" in layer.metadata().abstract()
    made = run("interpolate", INPUT=layer, FIELD="precip (mm)", RESOLUTION="20km")["OUTPUT"]
    file = gdal.Open(made)
    assert file.GetRasterBand(1).GetUnitType() == "mm" and 300 < np.nanmedian(read(made)) < 600


def test_the_build_takes_the_repositorys_addresses(build, tmp_path):
    addresses = {"email": "someone@example.org", "homepage": "https://example.org/a%20b"}
    addresses |= {"tracker": "https://example.org/issues", "repository": "https://example.org/code"}
    build(tmp_path / "a.zip", *(f"--{name}={address}" for name, address in addresses.items()))
    metadata = configparser.ConfigParser()
    with zipfile.ZipFile(tmp_path / "a.zip") as opened:
        metadata.read_string(opened.read("geocov_qgis/metadata.txt").decode())
    assert {name: metadata["general"][name] for name in addresses} == addresses
    with pytest.raises(subprocess.CalledProcessError):
        build(tmp_path / "b.zip", "--tracker", "example.org\nname=other")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_a_fit_holds_blas_to_one_thread_and_then_lets_go(run, points, monkeypatch):
    """Some builds of OpenBLAS wait by spinning, which on a busy machine slows small factorisations a hundredfold."""
    from geocov_qgis.requirements import load_requirements
    from scipy.linalg import lapack

    assert not load_requirements()
    import threadpoolctl

    def threads():
        return max(pool["num_threads"] for pool in controller.select(user_api="blas").info())

    controller, seen, factorise = threadpoolctl.ThreadpoolController(), set(), lapack.dpotrf
    monkeypatch.setattr(lapack, "dpotrf", lambda *given, **more: (seen.add(threads()), factorise(*given, **more))[1])
    allowed = threads()
    run("interpolate", INPUT=points, FIELD="rain", RESOLUTION="2km")
    assert seen == {1} and threads() == allowed


def test_start_up_modules_suit_python_3_9(plugins):
    folder = plugins / "geocov_qgis"
    for path in [*folder.glob("*.py"), *folder.glob("core/job/option*.py"), folder / "core/job/wording.py"]:
        source = path.read_text()
        ast.parse(source, feature_version=(3, 9))
        assert "| None" not in source or "from __future__ import annotations" in source, path.name


@pytest.mark.parametrize(
    ("handicap", "sentence"),
    [
        ("sys.modules['scipy'] = None", "geocov needs SciPy, which this QGIS lacks"),
        ("sys.version_info = (3, 9, 5)", "geocov needs Python 3.10 or later, and this QGIS has 3.9"),
        ("sys.modules['scipy'] = None; sys.platform = 'win32'", "Add python3-scipy with the OSGeo4W setup program"),
        ("sys.modules['scipy'] = None; sys.platform = 'darwin'", "lacks. QGIS for macOS carries its own Python"),
        (
            "sys.modules['scipy.optimize'] = None",
            "SciPy, which this QGIS has but cannot load: import of scipy.optimize",
        ),
    ],
)
def test_it_loads_and_says_what_is_missing(plugins, handicap, sentence):
    script = START.format(handicap=handicap)
    done = subprocess.run([sys.executable, "-c", script, plugins], capture_output=True, text=True)
    assert done.stdout.startswith("True []") and sentence in done.stdout, done.stderr
    assert "Traceback" not in done.stdout + done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_each_algorithm_has_help_and_all_of_cores_options(name):
    from geocov_qgis.core.auto.options import Options

    assert len(algorithm(name).shortHelpString()) > 300
    elsewhere = {"optional", *(("method", "tuning") if name == "compare" else ())}
    for option in {option.name for option in dataclasses.fields(Options)} - elsewhere:
        definition = algorithm(name).parameterDefinition("BUILT_IN_TERRAIN" if option == "terrain" else option.upper())
        assert definition.help() and definition.flags() & definition.Flag.FlagAdvanced, option


def test_each_first_screen_is_short():
    for one in QgsApplication.processingRegistry().providerById("geocov").algorithms():
        inputs = [box for box in one.parameterDefinitions() if not box.isDestination()]
        assert len([box for box in inputs if not box.flags() & box.Flag.FlagAdvanced]) <= 10, one.id()


@pytest.mark.parametrize(
    ("boxes", "keywords"),
    [
        ({"QUANTITY": "automatic", "TREND": None}, {}),
        ({"QUANTITY": "amount", "NONNEGATIVE": "no"}, {"quantity": "amount", "nonnegative": False}),
        ({"CATEGORICAL": "soil; cover", "TUNING": "m=20;"}, {"categorical": ("soil", "cover"), "tuning": {"m": 20}}),
    ],
)
def test_boxes_become_cores_keywords(boxes, keywords):
    from geocov_qgis.core.auto.options import Options
    from geocov_qgis.running.arguments import given_fields

    assert given_fields(boxes, Options) == keywords


def test_every_method_beats_inverse_distance_on_a_smooth_field(run, points):
    methods = algorithm("compare").parameterDefinition("METHODS").options()
    ranking = run("compare", INPUT=points, FIELD="rain", METHODS=methods)["OUTPUT"]
    *better, worst = (row["method"] for row in ranking.getFeatures())
    assert sorted(better) == sorted(methods) and worst == "idw"


@pytest.mark.parametrize("given", ["gaussian", "Gaussian", 9, "9"])
def test_a_choice_is_its_name_or_its_position(run, points, given):
    def score(method, transform):
        return run("validate", INPUT=points, FIELD="rain", METHOD=method, TRANSFORM=transform, TREND="constant")["CRPS"]

    assert score(given, 3) == score("gaussian", "log") != score("exponential", "log")


@pytest.mark.parametrize("given", ["krig", 99, -1])
def test_an_unknown_choice_is_not_taken_for_the_default(given):
    assert not algorithm("validate").parameterDefinition("METHOD").checkValueIsAcceptable(given)
