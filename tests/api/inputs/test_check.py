import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geocov
from geocov.core.job.order import Job

CHILE = "Estacion,Latitud Sur,Longitud Oeste,fecha,lluvia (mm)\n" + "".join(
    f"S{n},{35 + n / 10},{71 + n**2 / 100},2021-10-{day:02},{-9999 if (n, day) == (0, 2) else n * day}\n"
    for n in range(5)
    for day in range(1, 9)
)


def test_the_command_shows_what_was_read_and_fits_nothing(run, tmp_path, monkeypatch):
    monkeypatch.delattr(Job, "fit")
    (tmp_path / "rain.csv").write_text(CHILE)
    shown = run("check rain.csv --aggregate sum").output
    for fact in (
        "precipitation in mm",
        "5 stations",
        "35.40° S to 35.00° S, 71.16° W to 71.00° W",
        "south of Santiago, Chile",
        "8 steps in 'fecha', from 2021-10-01 to 2021-10-08",
        "39 values from 0 to 32 mm",
        "5 values from 0 to 144 mm",
    ):
        assert fact in shown
    assert shown.count("-9999") == 1


@pytest.mark.parametrize(
    ("frequency", "length"),
    [("10min", "10 minutes"), ("3h", "3 hours"), ("D", "1 day"), ("MS", "1 month"), ("YS", "1 year")],
)
def test_the_length_of_a_step_is_shown(frequency, length):
    times = pd.date_range("2020-01-01", periods=14, freq=frequency)
    rows = pd.concat(pd.DataFrame({"lon": n, "lat": n**2, "time": times, "t": n + np.arange(14)}) for n in range(4))
    assert f"a step lasts {length}" in geocov.check(rows).summary["Time"]


def test_the_time_zone_is_shown():
    times = pd.date_range("2020-07-01", periods=5, freq="h", tz="Asia/Kolkata")
    rows = pd.concat(pd.DataFrame({"lon": n, "lat": n**2, "time": times, "t": n + np.arange(5)}) for n in range(4))
    assert geocov.check(rows).summary["Time"].endswith("times are in UTC+05:30")


def test_python_gets_the_first_values_and_the_notes():
    found = geocov.check(io.StringIO(CHILE))
    assert_allclose(found.first.iloc[1, 1:].astype(float), [-71.01, -35.1, 1, 2, 3, 4, 5])
    assert np.isnan(found.first["2021-10-02"][0])
    assert any("degrees south" in text for text in found.notes)


def test_one_station_can_be_checked_and_bad_input_is_still_refused(run, tmp_path):
    (tmp_path / "one.csv").write_text("".join(CHILE.splitlines(keepends=True)[:9]))
    assert "at least 3 places" in run("check one.csv").output
    assert "no 'snow'" in run("check one.csv --value snow", status=2).output


def test_a_raster_and_a_network_across_the_date_line(scene):
    found = geocov.check(scene[1]).summary
    assert "temperature in degC" in found["Variable"] and "39.74° N to 39.76° N, 105.00° W" in found["Location"]
    fiji = pd.DataFrame({"lon": [178, 179, -179], "lat": [-17, -18, -16.5], "t": [1, 2, 3]})
    assert "178.00° E to 179.00° W" in geocov.check(fiji).summary["Location"]
    assert "nowhere on Earth" in geocov.check(fiji, crs="local").summary["Location"]


def test_a_download_is_read_by_the_member_that_has_the_value():
    coords = {"lat": [1.0, 2, 3], "lon": [30.0, 31]}
    grid = xr.DataArray(280 + np.arange(6.0).reshape(3, 2), coords)
    grid[0].to_dataset(name="swh").to_netcdf("data_0.nc")
    grid.to_dataset(name="t2m").to_netcdf("data_1.nc")
    with zipfile.ZipFile("download.nc", "w") as archive:
        archive.write("data_0.nc"), archive.write("data_1.nc")
    assert "6 values from 280 to 285" in geocov.check("download.nc", "t2m").summary["Values"]


@pytest.mark.parametrize(("crs", "units"), [(4326, ["degrees_east", "degrees_north"]), (32613, ["metre", "metre"])])
def test_points_in_netcdf_have_units(crs, units, stations):
    points = pd.DataFrame({"lon": [-105.0], "lat": [39.0]} if crs == 4326 else {"x": [5e5], "y": [43e5]})
    model = geocov.fit(stations, "precip", units="mm", method="exponential")
    geocov.write(model.predict(at=points, crs=crs), "points.nc")
    with xr.open_dataset("points.nc") as file:
        assert [file[name].units for name in (*points, "prediction", "std")] == [*units, "mm", "mm"]


def test_impossible_values_get_a_note_whose_advice_settles_it(stations):
    stations["tmax (°C)"] = stations.pop("tmax") + 273.15
    assert 'give units="K"' in " ".join(geocov.check(stations, "tmax").notes)
    found = geocov.check(stations, "tmax", units="K")
    assert "never reaches" not in " ".join(found.notes)
    assert found.first["tmax"][0] == stations["tmax (°C)"][0]
