"""The help, and the hints for likely slips."""

import re
import shlex
from pathlib import Path

import pytest

from geocov.cli import main
from geocov.core.estimators.methods import ESTIMATORS

MAP = "interpolate stations.csv -o a.tif --value tmax"


def listed_flags(text):
    return re.findall(r"(?m)^  (?:-\w, )?(--[a-z-]+)", text)


@pytest.mark.parametrize("name", main.commands)
def test_help_is_short_with_examples_that_parse_and_help_all_is_whole(run, name):
    short, whole = run(f"{name} --help").stdout, run(f"{name} --help-all").stdout
    assert "--help-all" in listed_flags(short) and len(listed_flags(short)) <= 25 and "bspline" not in short
    flags = {one.opts[-1] for one in main.commands[name].params if one.param_type_name == "option"}
    assert sorted(listed_flags(whole)) == sorted({*flags, "--help", "--help-all"})
    examples = [shlex.split(line) for line in re.findall(r"(?m)^  geocov (.*)", short)]
    assert examples
    for command, *words in examples:
        main.commands[command].make_context(command, words)


def test_help_all_explains_every_method(run):
    section = run("fit --help-all").stdout.partition("\nMethods:\n")[2].partition("\nHelp:")[0]
    names = ", ".join(re.findall(r"(?m)^  ([\w-]+(?:, [\w-]+)*)", section))
    assert sorted(names.split(", ")) == sorted(ESTIMATORS)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (f"{MAP} --nugget 0.05", '--method "0.05 nugget +'),
        (f"{MAP} --nugget=0", "--no-nugget"),
        (f"{MAP} --crop yes", "--crop is a switch"),
        (f"{MAP} --psill 3", "learns the variogram"),
        (f"{MAP} --nmax 20", "Did you mean --neighbors?"),
        (f"{MAP} -tr 1000 1000", "Did you mean --resolution?"),
        (f"{MAP} -of GTiff", "suffix sets its format"),
        (f"{MAP} -output b.tif", "Did you mean --output?"),
        (f"{MAP} --out_crs 32613", "Did you mean --out-crs?"),
        (f"{MAP} --resolutoin 2km", "Did you mean --resolution?"),
        (f"{MAP} --zones z.gpkg", "for simulate and average"),
        (f"{MAP} --resolution 2 km", "Write --resolution 2km"),
        (f"{MAP} precip", "--value tmax --value precip"),
        (f"{MAP} --select year 1990", "--select year=1990"),
        (f"{MAP} --anisotropy 45 2", "--anisotropy 45,2"),
        (f"{MAP} --title My map", "double quotes"),
        (f"{MAP} --exceed 0,5", "Write 0.5."),
        (f"{MAP} --quantile 95%", "Write 0.95."),
        (f"{MAP} --bounds -109,37,-102,41", "4 numbers, with spaces"),
        (f"{MAP} --model Sph", "use --method spherical"),
        (f"{MAP} --method Exp", "Did you mean --method exponential?"),
        (f"{MAP} --method ordinary", "--trend constant"),
        (f"{MAP} --aggregate avg", "Did you mean --aggregate mean?"),
        (f"{MAP} --covariate elevaton", "Did you mean 'elevation'?"),
        (f"{MAP} --covariate stations.csv", "--covariate NAME=stations.csv"),
        (f"{MAP} --time 1990", "--select time=1990"),
        (f"{MAP},precip", "--value tmax --value precip"),
        (f"{MAP} --report --verbose", "--report needs a file's name"),
        (f"{MAP} –resolution 2km", "long dash"),
        (f"{MAP} out_crs=32613", "Did you mean --out-crs 32613?"),
        (f"{MAP} --monthly", "Did you mean --per month?"),
        (f"{MAP} --per sum", "Did you mean --aggregate sum?"),
        (f"{MAP} --start 1990", "--select time="),
        (f"{MAP} --select 1990-07", "time=1990-07"),
        (f"{MAP} --select elevation>=1580", "elevation=1580..LAST"),
        (f"{MAP} --select elevation<1580", "elevation=FIRST..1580"),
        (f"{MAP} --mask sea", "--mask land"),
        (f"{MAP} --at -105 40", "a file of points"),
        (f"{MAP} --x lat --y lon", "appear to be swapped"),
        ("interpolate stations.csv -o a.jpg", ".png, .pdf or .svg"),
        ("interpolate job.toml", "geocov run job.toml"),
        ("average stations.csv --mask basin.gpkg", "Did you mean --zones?"),
        ("interpolate stations.cvs -o a.tif", "Did you mean stations.csv?"),
        ("interpolate stations.csv tmax -o a.tif", "write --value tmax"),
        ("interpolate stations.csv a.tif", "Did you mean -o a.tif?"),
        ("interpolate stations.csv --value -o a.tif", "--value needs a value"),
        ("variogram stations.csv --max-lag 50km", "Write 50000"),
        ("run job.toml --append true", "--append is a switch"),
        ("krige stations.csv", "geocov interpolate?"),
        ("stations.csv -o a.tif", "no command"),
    ],
)
def test_a_slip_gets_its_hint(run, stations, line, hint):
    assert hint in run(line, status=2).stderr


def test_lines_that_only_look_like_slips_run(run, stations):
    """A file named like a value, a column like a flag, and short flags that run together."""
    stations[:20].rename(columns={"tmax": "--x"}).to_csv("0.05")
    for line in ("--nugget 0.05 --value --x -qoa.json", "--value=--x --nodata -99 -vq -o a.json -- 0.05"):
        run(f"fit --method exponential {line}")
        assert "with --model a.json" in run("interpolate a.json -o a.tif", status=2).stderr
        Path("a.json").unlink()


def test_files_in_the_wrong_place_are_named(run, annual):
    annual[["station", "year", "precip"]].to_csv("values.csv", index=False)
    annual.groupby("station")[["lon", "lat"]].first().to_csv("places.csv")
    assert "seem swapped" in run("check places.csv --station-list values.csv --value precip", status=2).stderr
    assert "write --terrain" in run("check annual.csv dem.tif --value precip", status=2).stderr
