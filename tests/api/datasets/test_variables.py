"""Several variables in one run: their names, files and model file."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geocov
from geocov import GeocovError
from geocov.core.job.dataset import split_settings
from geocov.core.reading import formats

NAMES = ["tmin", "tmax", "rain"]
QUICK = {"method": "exponential", "trend": "constant"}
FLAGS = "--method exponential --trend constant"


@pytest.fixture
def few_days(weather):
    table = weather[weather.date < "2021-02-04"]
    table.to_csv("days.csv", index=False)
    return table


def test_each_variable_has_its_own_model_on_a_grid_that_covers_all(weather, together):
    result = together.predict(resolution="30km")
    assert list(result) == [f"{name}{end}" for name in NAMES for end in ("", "_std", "_lower", "_upper")]
    assert result.tmin.dims == ("time", "y", "x") and result.x.max() > weather.lon.max() - 0.25
    alone = geocov.interpolate(weather, "rain", like=result, **QUICK)
    assert_allclose(result.rain, alone.prediction)
    assert_allclose(result.rain_upper, alone.upper)
    assert (together["rain"].transform, together["tmin"].transform) == (
        geocov.fit(weather, "rain", **QUICK).transform,
        "none",
    )
    with pytest.raises(GeocovError, match=r"model\['tmin'\]"):
        together.cross_validate()


def test_the_variables_are_described_as_cf_asks(together):
    result = together.predict(resolution="60km", statistics="prediction,std")
    described = {
        name: [result[name].attrs[key] for key in ("units", "standard_name", "cell_methods")] for name in NAMES
    }
    assert described == {
        "tmin": ["degC", "air_temperature", "time: minimum"],
        "tmax": ["degC", "air_temperature", "time: maximum"],
        "rain": ["mm d-1", "lwe_precipitation_rate", "time: mean"],
    }
    assert result.tmin.attrs["ancillary_variables"] == "tmin_std" and "tmin_lower" not in result
    assert result.tmin_std.attrs["standard_name"] == "air_temperature standard_error"
    assert_array_equal(result.time_bnds[-1], np.array(["2021-03-02", "2021-03-03"], "M8[ns]"))
    assert any("tmin in degC, tmax in degC, rain in mm" in note for note in together.notes)


def test_one_model_file_gives_the_same_maps_and_applies_to_new_days(weather, together, saved):
    xr.testing.assert_identical(geocov.load(saved).predict(resolution="60km"), together.predict(resolution="60km"))
    new = geocov.interpolate(weather[weather.date > "2021-02-28"], model=saved, resolution="60km")
    old = together.predict(resolution="60km", select="date=2021-03")
    assert list(new) == list(old)
    assert_allclose(new.tmax, old.tmax, atol=0.05)
    assert list(geocov.interpolate(None, "rain", model=saved, resolution="60km")) == [
        "prediction",
        "std",
        "lower",
        "upper",
    ]


def test_a_repeated_value_is_read_once_and_the_model_keeps_each_unit(few_days, run, monkeypatch):
    parsed, parse = [], formats._from_file
    monkeypatch.setattr(formats, "_from_file", lambda *given: parsed.append(1) or parse(*given))
    run(f"fit days.csv --value tmax --value rain --units °F --units rain=in {FLAGS} -o model.json -q")
    result = geocov.interpolate(few_days, model="model.json", resolution="60km")
    assert (result.tmax.units, result.rain.units, len(parsed)) == ("degF", "inch d-1", 1)


@pytest.mark.slow
def test_a_stream_and_an_xarray_dataset_give_what_the_table_gives(few_days):
    stations = few_days.groupby("station")[["lon", "lat"]].first()
    table = few_days.assign(time=pd.to_datetime(few_days.date)).set_index(["station", "time"])
    dataset = table[["tmax", "rain"]].to_xarray().assign_coords(stations.to_xarray())
    expected, *others = (
        geocov.interpolate(data, ["tmax", "rain"], resolution="60km", **QUICK)
        for data in (few_days, dataset, io.StringIO(few_days.to_csv(index=False)))
    )
    for other in others:
        assert_allclose(other.to_dataarray(), expected.to_dataarray(), atol=1e-3)


def test_a_variable_is_empty_on_the_days_that_only_others_have(few_days):
    long = few_days.melt(["station", "lon", "lat", "date"], ["tmax", "rain"], "element")
    long = long[(long.element == "tmax") | (long.date != "2021-02-01")]
    result = geocov.interpolate(long, ["rain", "tmax"], resolution="60km", **QUICK)
    assert result.rain.isnull().all(["y", "x"]).values.tolist() == [True, False, False]
    assert result.tmax.notnull().all()


def test_one_day_is_a_step_with_its_bounds(few_days):
    result = geocov.interpolate(few_days[few_days.date == "2021-02-02"], "rain", named=True, resolution="60km", **QUICK)
    assert_array_equal(result.time_bnds, np.array([["2021-02-02", "2021-02-03"]], "M8[ns]"))
    assert (result.rain.dims, result.rain.units) == (("time", "y", "x"), "mm d-1")


def test_a_sum_totals_the_rain_and_averages_the_temperature(weather):
    places = weather[["lon", "lat"]].head(1)
    month = {"aggregate": "sum", "per": "month", "select": "date=2021-02", "exact": True}
    result = geocov.interpolate(weather, ["tmax", "rain"], at=places, **month, **QUICK)
    own = weather.head(28)
    assert_allclose(result[["tmax", "rain"]].iloc[0], [own.tmax.mean(), own.rain.sum()])


def test_a_single_value_keeps_its_names_unless_named(together):
    model = together["tmax"]
    assert list(model.predict(resolution="60km", statistics=["upper", "std"])) == ["std", "upper"]
    assert list(model.predict(resolution="60km", named=True, statistics="prediction")) == ["tmax"]
    with pytest.raises(GeocovError, match="prediction,std,lower,upper"):
        model.predict(statistics="mean")


def test_points_zones_and_lazy_chunks_agree_with_the_map(together):
    chosen = {"select": "date=2021-02-03"}
    grid = together.predict(resolution="30km", **chosen)
    cells = grid.to_dataarray().isel(time=0, y=1)
    points = together.predict(at=pd.DataFrame({"lon": cells.x, "lat": float(cells.y)}), **chosen)
    assert_allclose(points[list(grid)].T, cells, atol=1e-6)
    xr.testing.assert_allclose(together.predict(resolution="30km", chunks=3, **chosen).compute(), grid)
    zone = shapely.box(10.4, 50.4, 10.9, 51)
    means = together.average(zone, **chosen)
    assert_allclose(means[["rain", "rain_std"]], together["rain"].average(zone, **chosen)[["prediction", "std"]])


def test_geotiffs_take_a_file_for_each(together, saved, run):
    said = run(f"interpolate --model {saved} --resolution 60km -o map.tif --uncertainty sd.tif").output
    result = together.predict(resolution="60km")
    geocov.write(result, "python.tif")
    run(f"interpolate --model {saved} --value rain --statistics prediction,upper --resolution 60km -o one.tif -q")
    expected = {f"{stem}_{name}.tif" for stem in ("map", "sd", "python") for name in NAMES} | {
        "one.tif",
        "one_upper.tif",
    }
    assert {path.name for path in Path().glob("*.tif")} == expected and "map_rain.tif, sd_tmin.tif" in said
    for file, name in (("map_tmax", "tmax"), ("sd_rain", "rain_std"), ("python_tmin", "tmin")):
        with rasterio.open(f"{file}.tif") as raster:
            assert_allclose(raster.read(), result[name], rtol=1e-6)
    like = Path("map_tmin.tif").read_bytes()
    run(f"interpolate --model {saved} --like map_tmin.tif -o map.tif", status=2)
    assert Path("map_tmin.tif").read_bytes() == like


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("interpolate days.csv --value tmin --value tmin -o out.nc", "given twice"),
        ("interpolate days.csv --value tmin --value hail -o out.nc", "hail"),
        ("interpolate days.csv --value tmin --value rain --limits 0 100 -o out.nc", "cannot suit all"),
        ("interpolate days.csv --value tmin --value rain --units tmax=K -o out.nc", "not a --value"),
        ("interpolate days.csv --value tmin --units K --units degC -o out.nc", "not clear whose"),
        ("validate days.csv --value tmin --value rain", "one variable at a time"),
        ("variogram days.csv --value tmin --value rain", "one variable at a time"),
        ("fill days.csv --value tmin --value rain -o out.csv", "one --value"),
    ],
)
def test_no_repeated_flag_is_silently_dropped(few_days, run, line, advice):
    assert advice in " ".join(run(line, status=2).output.split())


def test_a_bare_unit_goes_to_the_variables_that_it_suits():
    given = {"units": ["K", "mm", "km/h"], "cumulative": True}
    own = split_settings(given, ["tmin", "dewpoint", "prcp", "ff", "dd"], "dd")
    assert [one.get("units") for one in own.values()] == ["K", "K", "mm", "km/h", None]
    assert [name for name, one in own.items() if one.get("cumulative")] == ["prcp"]


@pytest.fixture
def parts(saved, run):
    for name, days in (("all", "2021"), ("february", "2021-02"), ("march", "2021-03")):
        run(f"interpolate --model {saved} --resolution 60km --select date={days} -o {name}.nc -q")
    return xr.load_dataset("all.nc")


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("cdo") and shutil.which("ncrcat")), reason="needs cdo and nco")
def test_cdo_and_nco_join_and_divide_the_files(parts):
    for line in (
        "cdo -s mergetime march.nc february.nc merged.nc",
        "ncrcat february.nc march.nc joined.nc",
        "cdo -s ymonmean all.nc normal.nc",
        "cdo -s ymondiv all.nc normal.nc ratio.nc",
    ):
        assert subprocess.run(line.split(), capture_output=True).returncode == 0, line
    for name in ("merged.nc", "joined.nc"):
        joined = xr.load_dataset(name)
        assert_array_equal(joined.time_bnds, parts.time_bnds)
        assert_allclose([joined.tmin, joined.rain_upper], [parts.tmin, parts.rain_upper], atol=1e-9)
    february = parts.rain.sel(time="2021-02")
    assert_allclose(xr.load_dataset("ratio.nc").rain.sel(time="2021-02"), february / february.mean("time"))


@pytest.mark.slow
def test_the_cf_checker_finds_nothing(parts):
    runner = pytest.importorskip("compliance_checker.runner")
    runner.CheckSuite.load_all_available_checkers()
    passed, failed = runner.ComplianceChecker.run_checker("all.nc", ["cf:1.8"], 0, "normal", output_filename="cf.txt")
    assert passed and not failed, Path("cf.txt").read_text()


@pytest.mark.slow
def test_xclim_counts_frost_days_and_wet_days(parts):
    atmos = pytest.importorskip("xclim.indicators.atmos")
    february = parts.sel(time="2021-02")
    assert_array_equal(atmos.frost_days(february.tmin, freq="MS").frost_days[0], (february.tmin < 0).sum("time"))
    assert_array_equal(atmos.wetdays(february.rain, freq="MS").wetdays[0], (february.rain >= 1).sum("time"))
