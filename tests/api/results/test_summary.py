"""What an ordinary run tells its user."""

import re

import numpy as np
import pandas as pd
import pytest

from geocov.core.products.summary import accuracy_row

QUICK = "--method exponential --trend constant"


def lines(result):
    return dict(re.findall(r"(?m)^([A-Z][\w-]+) +(.*[^.\n])$", result.stderr))


def test_a_run_says_what_it_read_followed_missed_and_wrote(run, annual):
    line = f"interpolate annual.csv --value precip --units mm --resolution 1 -o a.tif {QUICK}"
    said, known = lines(run(line)), annual.dropna(subset="precip")
    assert list(said) == ["Read", "From", "Follows", "Accuracy", "Grid", "Wrote"]
    span = f"{known.precip.min():,.0f} to {known.precip.max():,.0f} mm"
    assert said["Read"] == f"precip, taken as precipitation, with values of {span}"
    assert said["From"] == f"{known.station.nunique()} stations; 5 years, 1988 to 1992"
    assert said["Grid"].endswith("cells of 1° (110 km north to south) in WGS 84, for 5 steps")
    assert lines(run(line + " --verbose")).keys() >= {*said, "Covariogram", "Log-likelihood"}
    assert not lines(run(line + " --quiet"))


def test_it_names_covariates_and_what_to_check(run, stations):
    stations[:20].to_csv("few.csv")
    said = run(f"fit few.csv --value tmax --covariate elevation -o model.json {QUICK}").stderr
    assert re.search("Follows .*elevation", said) and "only 20 stations" in said and "name it with --units" in said
    assert "look for wrong" in accuracy_row({"rmse": 2, "idw_rmse": 1}, "", "")[1]
    assert "look for wrong" not in accuracy_row({"rmse": 1, "idw_rmse": 1}, "", "")[1]


def test_equal_values_follow_nothing(run, stations):
    stations.assign(tmax=3.0).to_csv("same.csv")
    said = lines(run("fit same.csv --value tmax -o model.json"))
    assert "flat" in said["Follows"] and "Accuracy" not in said


def test_totals_name_their_period(run, stations):
    days = stations[:30].merge(pd.DataFrame({"date": pd.date_range("2020-01-01", "2020-02-29")}), "cross")
    days.assign(precip=days.precip / 365).to_csv("days.csv")
    said = lines(run(f"fit days.csv --value precip --aggregate sum --per month -o model.json {QUICK}"))
    assert said["From"] == "30 stations; totals of 2 months, January 2020 to February 2020"


def test_validate_and_fill_describe_their_own_results(run, annual):
    result = run(f"validate annual.csv --value tmax --scheme blocks --folds 2 -o held.csv {QUICK}")
    stated, held = re.findall(r"typically ([\d.]+) .* by whole areas", result.stderr), pd.read_csv("held.csv")
    assert result.stderr.count("Accuracy") == 1
    assert float(stated[0]) == pytest.approx(np.sqrt(np.mean(held.residual**2)), rel=0.01)
    said = lines(run(f"fill annual.csv --value tmax -o filled.csv {QUICK}"))
    assert said["Filled"].startswith(f"{pd.read_csv('filled.csv').filled.sum()} values")


def test_it_says_when_a_map_is_not_the_prediction(run, stations):
    said = lines(run(f"interpolate stations.csv --value precip --exceed 500 --resolution 1 -o a.tif {QUICK}"))
    assert said["Result"] == "the probability, from 0 to 1, of a value above 500, in place of the prediction"


def test_it_says_when_a_flag_has_no_effect(run, stations):
    said = run(f"validate stations.csv --value precip --folds 10 -o a.csv -o b.csv {QUICK}").stderr
    assert "only the last counts: -o b.csv" in said and "give --scheme kfold" in said


def test_the_terrains_gain_is_measured_only_where_the_model_is_learned(run, stations):
    stations[["lon", "lat", "tmax"]][:60].to_csv("bare.csv", index=False)
    assert "less error" in lines(run("fit bare.csv --value tmax -o model.json"))["Terrain"]
    for data in ("", "bare.csv --value tmax"):
        said = lines(run(f"interpolate {data} --model model.json --resolution 1 -o a.tif"))["Terrain"]
        assert "relief" in said and "error" not in said
