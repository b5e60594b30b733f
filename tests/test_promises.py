"""What was released keeps working. Each record.py in tests/data says where the expectations come from."""

import gzip
import inspect
import json
import runpy
from functools import reduce
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from click.testing import CliRunner

import geocov
from geocov.accessor import Accessor
from geocov.cli import main
from geocov.core.auto.options import Options
from geocov.core.estimators.empirical.options import CHOICES

RELEASED = Path(__file__).parent / "data" / "released"
SECOND, THIRD = (RELEASED.with_name(f"released-{version}") for version in (2, 3))
INTERFACE, SECOND_INTERFACE = (json.loads((folder / "interface.json").read_text()) for folder in (RELEASED, SECOND))
INTERFACES = {"2f3e0c9": INTERFACE, "2c7f111": SECOND_INTERFACE}
MAPS = json.loads((RELEASED / "maps.json").read_text())
#: How far an approximation may move a map, as a share of its standard deviation.
SLACK = 0.01


def public(name):
    first, *rest = name.split(".")
    return reduce(getattr, rest, Accessor if first == "Accessor" else getattr(geocov, first))


def promised(kind):
    """Each release's name and description of every call or command."""
    return [
        pytest.param(name, described, id=f"{release}-{name}")
        for release, interface in INTERFACES.items()
        for name, described in interface[kind].items()
    ]


def recorded(key, folder=RELEASED):
    with np.load(folder / "maps.npz") as arrays:
        return {name.split(".")[1]: arrays[name].astype(float) for name in arrays if name.split(".")[0] == key}


def assert_close(name, got, expected):
    if name == "exceedance":
        # A shift of the mean and a stretch of the spread, each by SLACK, move a normal probability by under this.
        room = 0.65 * SLACK
    else:
        # A bound lies two standard deviations out, so it moves with both; a skewed one moves further.
        reach = abs(expected[name] - expected["prediction"]) if name != "std" else 0
        room = SLACK * (expected["std"] + reach) + 1e-6 * abs(expected[name]) + 1e-9
    assert np.array_equal(np.isnan(got), np.isnan(expected[name])), name
    assert np.nanmax(abs(got - expected[name]) / room) <= 1, name


def test_public_names_remain():
    for name in [*INTERFACE["names"], *SECOND_INTERFACE["names"]]:
        public(name)
        assert "." in name or name in geocov.__all__
    assert issubclass(geocov.GeocovError, ValueError) and issubclass(geocov.GeocovWarning, UserWarning)


@pytest.mark.parametrize(("name", "promised"), promised("signatures"))
def test_calls_take_their_arguments(name, promised):
    signature = inspect.signature(public(name))
    assert list(signature.parameters)[: len(promised["positional"])] == promised["positional"]
    if name != "Model.average":
        signature.bind(*promised["positional"], **dict.fromkeys(promised["keywords"]))
    signature.bind(**dict.fromkeys(promised["required"]))


def test_average_takes_the_keywords_that_it_does_not_show(heard):
    zones = geopandas.GeoDataFrame(geometry=[shapely.box(-108, 38, -106, 40)], crs=4326)
    keywords = dict.fromkeys(INTERFACE["signatures"]["Model.average"]["keywords"]) | {"decimal": ",", "x": "lon"}
    assert geocov.load(RELEASED / "log.json").average(zones, **keywords).prediction.gt(0).all()


@pytest.mark.parametrize(("command", "promised"), promised("commands"))
def test_commands_take_their_flags(command, promised):
    options = [one for one in main.commands[command].params if one.param_type_name == "option"]
    flags = {flag: one for one in options for flag in (*one.opts, *one.secondary_opts)}
    for flag, was in promised.items():
        assert (0 if flags[flag].is_flag else flags[flag].nargs) == was["values"], flag
        assert flags[flag].multiple or not was["repeats"], flag
    assert {flag for flag, one in flags.items() if one.required} <= {f for f in promised if promised[f]["required"]}


def test_choices_remain():
    for name, values in INTERFACE["choices"].items():
        for value in values:
            assert value in CHOICES[name] if name in CHOICES else getattr(Options(**{name: value}), name) == value


@pytest.mark.parametrize("key", MAPS)
def test_model_files_give_their_maps(key, samples, heard):
    case, expected = MAPS[key], recorded(key)
    rasters = {name: samples / file for name, file in case["keywords"].get("covariates", {}).items()}
    model, keywords = geocov.load(RELEASED / case["model"]), case["keywords"] | {"covariates": rasters}
    surface = model.predict(**keywords)
    assert list(surface) == ["prediction", "std", "lower", "upper"]
    for axis in "xy":
        np.testing.assert_allclose(surface[axis], expected[axis], rtol=1e-6)
    surface["exceedance"] = model.exceedance(case["threshold"], **keywords)
    for name, layer in surface.items():
        assert_close(name, layer.to_numpy(), expected)


@pytest.mark.parametrize("name", sorted(path.name.split(".")[0] for path in SECOND.glob("*.json.gz")))
def test_format_2_files_give_their_maps_once_saved_anew(name, tmp_path, heard):
    (tmp_path / "old.json").write_bytes(gzip.decompress((SECOND / f"{name}.json.gz").read_bytes()))
    geocov.load(tmp_path / "old.json").save(tmp_path / "new.json")
    results = runpy.run_path(str(SECOND / "record.py"))["results"]
    for key, layers in results(name, geocov.load(tmp_path / "new.json")).items():
        expected = recorded(key, SECOND)
        assert set(layers) == set(expected)
        for variable, layer in layers.items():
            assert_close(variable, layer, expected)


@pytest.mark.parametrize("name", sorted(path.stem for path in THIRD.glob("*.npz")))
def test_format_3_files_give_their_maps(name, tmp_path, heard):
    (tmp_path / "model.json").write_bytes(gzip.decompress((THIRD / f"{name}.json.gz").read_bytes()))
    layers = runpy.run_path(str(THIRD / "record.py"))["results"](geocov.load(tmp_path / "model.json"))
    with np.load(THIRD / f"{name}.npz") as expected:
        assert set(layers) == set(expected) and len(layers) >= 4
        for variable, layer in layers.items():
            np.testing.assert_allclose(layer, expected[variable], rtol=1e-3, atol=1e-3, err_msg=variable)


@pytest.mark.parametrize("name", ["log", "rain"])
def test_a_model_saved_anew_gives_its_map_on_the_command_line(name, tmp_path, monkeypatch, heard):
    monkeypatch.chdir(tmp_path)
    geocov.load(RELEASED / f"{name}.json").save("again.json")
    line = "interpolate --model again.json --resolution 0.4 -o prediction.tif --uncertainty std.tif"
    assert CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code == 0
    expected = recorded(f"{name}-1")
    for variable in ("prediction", "std"):
        with rasterio.open(f"{variable}.tif") as file:
            assert_close(variable, file.read().reshape(expected[variable].shape), expected)


@pytest.mark.parametrize("picked", [2, "2021-01-02"])
def test_dated_bands_can_be_picked_as_bands(picked, tmp_path, heard):
    cells = np.random.default_rng(0).normal(size=(3, 4, 4)) + 100 * np.arange(3)[:, None, None]
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(1000, 0, 500_000, 0, -1000, 5_000_000)}
    with rasterio.open(tmp_path / "days.tif", "w", "GTiff", 4, 4, 3, dtype="float64", **place) as file:
        file.write(cells)
        file.descriptions = "2021-01-01", "2021-01-02", "2021-01-03"
    result = geocov.interpolate(tmp_path / "days.tif", select={"band": picked}, method="exponential", resolution=2000)
    np.testing.assert_allclose(result.prediction, 100, atol=3)
