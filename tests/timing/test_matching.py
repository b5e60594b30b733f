"""A stack meets the data over the same time."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_allclose

import geocov
from geocov import GeocovError

DAYS, HOURS = pd.date_range("2020-01-01", "2021-12-31"), pd.date_range("2021-10-01 01:00", periods=96, freq="h")
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@pytest.mark.parametrize("length", [HOUR, DAY])
@pytest.mark.parametrize("own", [0, 0.5, 1])
@pytest.mark.parametrize("theirs", [0, 0.5, 1])
def test_equal_bounds_meet_wherever_their_stamps_are(read, make, length, own, theirs):
    starts, rain = pd.date_range("2020-01-01 06:00", periods=6, freq=length), np.array([3.0, 1, 4, 1, 5, 9])
    radar = make.stack(starts[1:] + theirs * length, rain[1:], (starts[1:], starts[1:] + length))
    found = read(make.stations(starts + own * length, rain, (starts, starts + length)), covariates=radar)
    assert_allclose(found.radar, [np.nan, *rain[1:]])


@pytest.mark.parametrize("bounded", ["gauges", "radar", "neither"])
def test_equal_times_meet_where_one_side_says_nothing(read, make, bounded):
    rain, bounds = make.rain(HOURS).to_numpy(), (HOURS - HOUR, HOURS)
    radar = make.stack(HOURS, rain, bounds if bounded == "radar" else None)
    assert_allclose(
        read(make.stations(HOURS, rain, bounds if bounded == "gauges" else None), covariates=radar).radar, rain
    )


@pytest.mark.parametrize(
    "wish",
    [
        {"select": "month=10"},
        {"select": "season=DJF", "per": "year"},
        {"select": "month=3..5", "per": "year", "normals": "all"},
        {"per": "dekad"},
        {"per": "year", "year_start": 4},
        {"normals": "all"},
        {"normals": "all", "per": "season", "complete": 1},
    ],
)
@pytest.mark.parametrize("how", ["sum", "mean", "max"])
def test_a_stack_is_aggregated_as_its_gauges(read, make, wish, how):
    rain = make.rain(DAYS).to_numpy()
    if wish.get("per") == "season":
        wish = wish | {"complete": 0.5}
    found = read(make.stations(DAYS, rain), covariates=make.stack(DAYS, rain), aggregate=how, **wish)
    known = np.isfinite(found.first)
    assert known.any()
    assert_allclose(np.ravel(found.radar)[known], found.first[known])


def test_a_stack_s_period_is_whole_scaled_up_or_missing(read, make):
    days = DAYS[:91].delete([3, *range(32, 58)])
    gauges, radar = make.table(DAYS[:91], np.full(91, 2.0)), make.stack(days, np.full(len(days), 2 / 24), units="mm/h")
    assert_allclose(read(gauges, covariates=radar, aggregate="sum", per="month").radar, [62, np.nan, 62])
    assert_allclose(read(gauges, covariates=radar, aggregate="sum", per="month", complete=1).radar, [np.nan] * 2 + [62])


def test_a_stack_keeps_its_own_calendar(read, make):
    radar = make.stack(xr.date_range("2020", periods=90, calendar="360_day", use_cftime=True), np.arange(90.0))
    found = read(make.table(DAYS[:91], np.ones(91)), covariates=radar)
    assert_allclose(found.radar[[29, 30, 31, 59, 60]], [29, np.nan, 30, 58, 60])


@pytest.mark.parametrize("running", [False, True])
def test_hours_of_radar_make_the_rain_day_of_daily_gauges(read, make, running):
    rain = make.rain(HOURS)
    daily = rain.resample("24h", offset="9h", closed="right", label="right").sum()[1:-1]
    layers = rain.groupby((HOURS - HOUR).date).cumsum() if running else rain
    radar, stamps = make.stack(HOURS, layers.to_numpy()), ["end", "radar=end"]
    assert_allclose(read(make.table(daily.index, daily), covariates=radar, stamp=stamps).radar, daily)
    found = read(make.table(daily.index.date, daily), covariates=radar, stamp=stamps, day_start="09:00")
    assert_allclose(found.radar, daily)


@pytest.mark.parametrize("form", ["numbers", "month", "climatology"])
def test_monthly_normals_serve_days_months_and_years(read, make, form):
    normals = make.stack(pd.date_range("1995", periods=12, freq="MS"), np.arange(1.0, 13))["radar"]
    if form == "climatology":
        normals.time.attrs["climatology"] = "climatology_bounds"
    else:
        normals = normals.assign_coords(time=np.arange(1, 13)).rename(time="month" if form == "month" else "band")
    table, radar = make.table(DAYS, make.rain(DAYS)), {"radar": normals}
    assert_allclose(read(table, covariates=radar).radar, DAYS.month)
    assert_allclose(read(table, covariates=radar, aggregate="sum", per="month").radar, np.tile(np.arange(1, 13), 2))
    assert_allclose(read(table, covariates=radar, aggregate="sum", per="year").radar, 78)
    assert_allclose(read(table, covariates=radar, aggregate="sum", normals="all").radar, np.arange(1, 13))


@pytest.mark.parametrize("layout", ["selected", "parts", "text", "dates"])
def test_the_june_of_each_year_takes_june(read, make, layout):
    months = pd.date_range("2020", periods=24, freq="MS")
    table, select = make.table(None, np.arange(24.0), year=months.year, month=months.month), None
    if layout == "selected":
        select = "month=6"
    elif layout == "parts":
        table = table[table.month == 6]
    else:
        table = make.table(months[5::12].strftime("%Y-%m") if layout == "text" else months[5::12], [5.0, 17])
    assert_allclose(read(table, select=select, covariates=make.stack(months, np.arange(24.0))).radar, [5, 17])


def test_the_months_of_another_year_are_no_normals(read, make):
    radar = make.stack(pd.date_range("2019", periods=12, freq="MS"), np.arange(12.0))
    with pytest.raises(GeocovError, match="No layer of radar"):
        read(make.table(DAYS, make.rain(DAYS)), covariates=radar, aggregate="sum", per="month")


def storm(make, count):
    layers = np.random.default_rng(2).gamma(2, 2, (count, 5, 5))
    at = {"lon": xr.DataArray(make.lon), "lat": xr.DataArray(make.lat)}
    return layers, make.stack(np.arange(count), layers)["radar"].radar.interp(at).to_numpy().T


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
@pytest.mark.parametrize("late", ["radar", "gauges", "neither"])
def test_a_shifted_stack_is_noticed_and_the_advice_mends_it(read, make, freq, late):
    edges, (layers, truth) = pd.date_range("2021", periods=9, freq=freq), storm(make, 8)
    gauges = make.table(edges[1:] if late == "gauges" else edges[:-1], truth)
    radar = make.stack(edges[1:] if late == "radar" else edges[:-1], layers)
    advice = re.search(r"fits the data far better.*give --stamp (\S+)\.", read(gauges, covariates=radar).notes)
    assert bool(advice) == (late != "neither")
    found = read(gauges, covariates=radar, stamp=advice and advice[1])
    assert_allclose(found.data.covariates["radar"], truth)
    assert "far better" not in found.notes


def test_local_times_without_their_offset_are_noticed(read, make):
    layers, truth = storm(make, 48)
    found = read(make.table(HOURS[:48] + 5 * HOUR, truth), covariates=make.stack(HOURS[:48], layers))
    assert re.search("5 steps earlier.*UTC offset", found.notes)


def test_a_saved_model_takes_the_stamp_of_its_covariate(make, tmp_path):
    layers, truth = storm(make, 8)
    gauges, late = make.table(DAYS[:8], truth * np.linspace(0.9, 1.1, 24)[:, None]), make.stack(DAYS[1:9], layers)
    model = geocov.fit(gauges, "precip", covariates=late, stamp="radar=end", method="exponential")
    model.save(tmp_path / "model.json")
    with pytest.warns(UserWarning, match='stamp="radar=end"'):
        geocov.load(tmp_path / "model.json").predict(covariates=late)
    again = geocov.load(tmp_path / "model.json").predict(covariates=late, stamp={"radar": "end"})
    assert_allclose(again.prediction, model.predict().prediction, rtol=1e-5)


@pytest.fixture
def grib(tmp_path):
    def save(fields, parameter=8, process=1):
        """GRIB 2, product template 4.8. A field is its start, its length in hours and its value."""
        profile = {"height": 4, "width": 4, "count": 1, "dtype": "float64", "crs": "EPSG:4326"}
        messages, place = [], rasterio.Affine(0.5, 0, 9.5, 0, -0.5, 51.5)
        for start, hours, value in fields:
            with rasterio.open(tmp_path / "one.tif", "w", transform=place, **profile) as file:
                file.write(value * (1 + np.arange(16).reshape(1, 4, 4) / 1e6))
            end = f"{start + hours * HOUR:%Y %m %d %H} 0 0"
            template = f"1 {parameter} 2 0 96 0 0 1 0 1 0 0 255 0 0 {end} 1 0 {process} 2 1 {hours} 255 0"
            options = {"PDS_PDTN": 8, "PDS_TEMPLATE_ASSEMBLED_VALUES": template, "DATA_ENCODING": "IEEE_FLOATING_POINT"}
            ids = f"CENTER=7 REF_TIME={start:%Y-%m-%dT%H:%M:%SZ} SIGNF_REF_TIME=1 TYPE=1"
            rasterio.shutil.copy(tmp_path / "one.tif", tmp_path / "one.grb2", "GRIB", DISCIPLINE=0, IDS=ids, **options)
            messages.append((tmp_path / "one.grb2").read_bytes())
        (tmp_path / "rain.grb2").write_bytes(b"".join(messages))
        return tmp_path / "rain.grb2"

    return save


@pytest.mark.parametrize("form", ["days", "since the start", "rates"])
def test_grib_s_intervals(read, make, grib, form):
    if form == "days":
        file = grib([(DAYS[0], 24, 3), (DAYS[1], 24, 7)])
    elif form == "rates":
        file = grib([(DAYS[0] + 12 * n * HOUR, 12, mm / 43200) for n, mm in enumerate([1, 2, 3, 4])], 7, 0)
    else:
        file = grib([(DAYS[0], 12 * n, mm) for n, mm in enumerate([1, 3, 6, 10], 1)], 52)
    assert_allclose(read(make.table(DAYS[:2], [3.0, 7]), covariates={"radar": file}).radar, [3, 7], rtol=1e-3)
    found = read(file, None, aggregate="sum", per="day")
    assert_allclose(found.first, [3, 7], rtol=1e-3)
    assert found.labels == ("2020-01-01", "2020-01-02") and "s" not in found.data.units
