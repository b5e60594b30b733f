"""Periods as people define them, against pandas."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import geocov
from geocov import GeocovError
from geocov.core.data.steps import Steps

HOURS, DAYS = pd.date_range("2021-09-30 01:00", periods=144, freq="h"), pd.date_range("2018-10-01", "2021-09-30")
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
QUICK = {"method": "exponential", "transform": "none", "trend": "constant", "anisotropy": "none", "resolution": 0.5}


def whole(series, count, *rule, **how):
    groups = series.resample(*rule, **how)
    return groups.sum().where(groups.count() == count)


@pytest.mark.parametrize("stamp", [None, "end"])
@pytest.mark.parametrize(("per", "hours", "start"), [("day", 24, 0), ("day", 24, 9), ("3h", 3, 0), ("36h", 36, 7)])
def test_hours_make_any_period(read, make, stamp, per, hours, start):
    rain = make.rain(HOURS)
    keywords = {"per": per, "stamp": stamp, "day_start": f"{start:02}:00", "complete": 1}
    found = read(make.table(HOURS, rain), aggregate="sum", **keywords)
    origin = (HOURS[0] - HOUR * (start + bool(stamp))).normalize() + start * HOUR
    expected = whole(rain, hours, f"{hours}h", origin=origin, closed="right" if stamp else "left", label="left")
    assert_allclose(found.first, expected)
    assert pd.to_datetime(found.labels).equals(expected.index)
    assert Steps(**json.loads(json.dumps(asdict(found.data.steps)))) == found.data.steps


@pytest.mark.parametrize(
    ("keywords", "group"),
    [
        ({"per": "week"}, DAYS.to_period("W")),
        ({"per": "dekad"}, [DAYS.to_period("M"), np.minimum((DAYS.day - 1) // 10, 2)]),
        ({"per": "pentad"}, [DAYS.to_period("M"), np.minimum((DAYS.day - 1) // 5, 5)]),
        ({"per": "year", "year_start": "Oct"}, DAYS.to_period("Y-SEP")),
    ],
)
def test_days_make_any_period(read, make, keywords, group):
    rain = make.rain(DAYS)
    found = read(make.table(DAYS, rain), aggregate="sum", **keywords)
    assert_allclose(found.first[:-1], rain.groupby(group).sum()[:-1])


def test_selections_follow_the_user_s_days_and_years(read, make):
    rain = make.rain(HOURS)
    table = make.table(HOURS, rain)
    found = read(table, aggregate="sum", select="time=2021-10-02", stamp="end", day_start=9)
    assert_allclose(found.first, rain["2021-10-02 10:00":"2021-10-03 09:00"].sum())
    assert_allclose(read(table, select="time=2021-10-02 00:00", stamp="end").picked, rain["2021-10-02 00:00"])
    assert_allclose(read(table, select="time=2021-10-02", time="none").first, rain["2021-10-02"].mean())
    rain = make.rain(DAYS)
    for table in (make.table(DAYS, rain), make.table(None, rain, year=DAYS.year, month=DAYS.month, day=DAYS.day)):
        for per in ("year", "all"):
            found = read(table, aggregate="sum", per=per, year_start=10, select="year=2020")
            assert_allclose(found.picked, rain["2019-10":"2020-09"].sum())
    assert_allclose(read(make.stations(DAYS, rain), select=["month!=2", "year=2020"]).picked.size, 366 - 29)


@pytest.mark.parametrize("layout", ["dates", "parts", "only the season"])
def test_months_across_new_year_are_one_season(read, make, layout):
    rain = make.rain(DAYS[45:])
    wet = rain[(rain.index.month > 10) | (rain.index.month < 4)]
    times, select = rain.index, {"month": "11..3"}
    table = make.table(None, rain, year=times.year, month=times.month, day=times.day)
    if layout != "parts":
        table, select = (make.table(times, rain), select) if layout == "dates" else (make.table(wet.index, wet), None)
    found = read(table, aggregate="sum", per="year", select=select)
    assert_allclose(found.first, [np.nan, wet["2019-11":"2020-03"].sum(), wet["2020-11":].sum()])
    assert found.data.steps.bounds[1] == ("2019-11-01", "2020-04-01")
    for per in ("year", "all"):
        found = read(table, aggregate="sum", per=per, select={"year": 2020, "month": "11..3"})
        assert_allclose(found.picked, wet["2019-11":"2020-03"].sum())


def test_the_advice_on_calendar_years_and_water_years(read, make):
    rain = make.rain(DAYS)
    table, wet = make.table(DAYS, rain), rain[DAYS.month.isin([12, 1, 2])]
    assert "--year-start 1." in read(table, aggregate="sum", per="year", select="season=DJF").notes
    assert_allclose(
        read(table, aggregate="sum", per="year", select="season=DJF", year_start=1).first[1], wet["2019"].sum()
    )
    assert "--year-start 10." in read(table, aggregate="sum", per="year", select="month=10..9").notes
    found = read(table, aggregate="sum", per="year", select="month=10..9", year_start=10)
    assert_allclose(found.first, rain.resample("YS-OCT").sum())


@pytest.mark.parametrize("first", ["2021-03-27", "2021-10-30"])
def test_local_days_have_23_or_25_hours(read, make, first, tmp_path):
    times = pd.date_range(first, periods=96, freq="h", tz="Europe/Berlin")
    rain, utc = make.rain(times) + 1, times.tz_convert(None)
    table = make.table([time.isoformat() for time in times], rain)
    found = read(table, aggregate="sum", per="day", covariates=make.stack(utc, rain.to_numpy()))
    assert_allclose([found.first[:3], found.radar[:3]], [rain.resample("D").sum()[:3]] * 2)
    for keywords in ({}, {"aggregate": "sum", "per": "hour"}):
        found = read(table, covariates=make.stack(utc, rain.to_numpy()), **keywords)
        assert_allclose([found.first, found.radar], [rain] * 2)
    found = read(
        table, aggregate="sum", select=f"time={times[26]:%Y-%m-%d}", covariates=make.stack(utc, rain.to_numpy())
    )
    assert_allclose([found.first[0], found.radar], rain.resample("D").sum().iloc[1])
    assert_allclose(read(table, select={"time": times[30].tz_convert("Asia/Kolkata")}).picked, rain.iloc[30])
    model = geocov.fit(table, "precip", exact=True, method="exponential")
    assert_allclose(model.predict(at=table[24:29].drop(columns="precip")).prediction, rain[24:29], rtol=1e-3)
    maps = geocov.interpolate(table, "precip", select=f"time={times[26]:%Y-%m-%d}", **QUICK)
    assert pd.DatetimeIndex(maps.time.values).equals(utc[times.day == times[26].day])
    geocov.write(maps, tmp_path / "maps.tif")
    with rasterio.open(tmp_path / "maps.tif") as file:
        assert file.descriptions[0] == f"{times[26]:%Y-%m-%d}T00:00:00"


def test_observers_who_read_at_their_own_hours(read, make):
    rain = make.rain(DAYS[:31])
    table = make.table(DAYS[:31], rain)
    table["time"] += np.where(table.lon > 10.5, 7, 18) * HOUR
    assert "give --per day" in read(table).notes
    assert_allclose(read(table, per="day").first, rain)
    found = read(table, aggregate="sum", per="month")
    assert_allclose(found.data.values[:, 0], make.matrix(rain).sum(axis=1))
    assert found.errors is None


def test_weeks_are_divided_between_their_months(read, make):
    weeks = pd.date_range("2020-12-28", periods=15, freq="7D")
    found = read(make.table(weeks, np.full(15, 14.0)), aggregate="sum", per="month")
    assert_allclose(found.first[1:4], [62, 56, 62])
    assert (found.errors[[1, 3]] > 0).all() and found.errors[2] == 0


@pytest.mark.parametrize(
    ("units", "total", "amount"),
    [("mm/3h", 8, "mm"), ("mm/s", 86400, "mm"), ("kg/m2/s", 86400, "kg/m2"), ("mm hr**-1", 24, "mm"), ("mm", 8, "mm")],
)
def test_spellings_of_rates(read, make, units, total, amount):
    times = pd.date_range("2021", periods=16, freq="3h")
    found = read(make.stations(times, np.ones(16), units=units), aggregate="sum", per="day")
    assert_allclose(found.first, total)
    assert found.data.units == amount


@pytest.mark.parametrize(
    ("missing", "mean", "total"),
    [
        ([3, 4, 5, 6], True, True),
        ([26, 27, 28, 29, 30], False, False),
        (range(0, 30, 3), True, False),
        ([0, 1, 2, 3, 4], False, False),
        (range(0, 22, 2), False, False),
    ],
)
@pytest.mark.parametrize("per", ["month", "season", "year", "all"])
def test_the_wmo_s_rules_for_a_month_decide_its_year(read, make, missing, mean, total, per):
    days = pd.date_range("2020-12-01", "2021-12-31")
    values = make.matrix(make.rain(days) + 1)
    values[1, 31 + np.array(missing)] = np.nan
    for how, is_kept in (("mean", mean), ("sum", total)):
        select = {"year": 2021} if per == "all" else None
        data = read(make.table(days, values).dropna(), aggregate=how, per=per, select=select).data
        step = int(per in ("month", "year"))
        assert np.isfinite(data.values[data.labels == "S1", step]).any() == is_kept
        data = read(make.table(days, values), aggregate=how, per=per, select=select, complete=0.6).data
        assert np.isfinite(data.values[data.labels == "S1", step]).all()


def test_no_span_does_without_a_summer(read, make):
    values = make.matrix(make.rain(DAYS))
    values[1, DAYS.month == 7], values[2, 300:340] = np.nan, np.nan
    found = read(make.table(DAYS, values), aggregate="sum")
    assert "S1" not in found.data.labels and "S2" in found.data.labels


def test_the_errors_of_scaled_totals_are_their_true_errors(read, make):
    random, days = np.random.default_rng(1), pd.date_range("2001", "2005-12-31")
    truth = random.gamma(0.5, 2, len(days)) * random.gamma(4, 1, (24, len(days)))
    values = np.where(random.random(truth.shape) < 0.08, np.nan, truth)
    data = read(make.stations(days, values), aggregate="sum", per="month").data
    misses = data.values - pd.DataFrame(truth.T, days).resample("MS").sum().to_numpy().T
    scaled = np.isfinite(misses) & (data.errors > 0)
    assert 0.6 < np.sqrt(np.mean((misses[scaled] / data.errors[scaled]) ** 2)) < 1.1
    assert_allclose(misses[np.isfinite(misses) & ~scaled], 0, atol=1e-9)


def test_points_get_no_value_without_data_and_no_certainty_from_a_scaled_total(make):
    values = np.random.default_rng(0).gamma(2, 2, (24, 123)) + 5 * (make.lon[:, None] - 10)
    values[0, 3], values[1, 61:92], values[:, 40:50] = np.nan, np.nan, np.nan
    table, wish = make.table(DAYS[:123], values), {"aggregate": "sum", "per": "month", "method": "exponential"}
    model = geocov.fit(table, "precip", exact=True, **wish)
    at = model.predict(at=make.places()[:1])
    assert_allclose(
        at.prediction, [np.nanmean(values[0, :31]) * 31, np.nan, values[0, 61:92].sum(), values[0, 92:].sum()]
    )
    assert at["std"][0] > 5 and at.lower[0] < at.prediction[0] - 10 and at["std"][2] == 0
    assert model.simulate(at=make.places()[:1]).realisation_1.isna().tolist() == [False, True, False, False]
    filled = geocov.fill(table, "precip", **wish).query("station == 'S0'")
    assert filled.filled.tolist() == [True, True, False, False]
    assert_allclose(filled["std"].iloc[0], at["std"][0])


def test_stations_that_are_incomplete_are_not_called_blank(read, make):
    values = make.matrix(make.rain(DAYS[:31]) + 1)
    values[10:, 10:] = np.nan
    assert "If blank means dry" not in read(make.table(DAYS[:31], values), aggregate="sum").notes


def test_a_stated_share_counts_all_the_years_of_a_normal(read, make):
    table = make.table(DAYS, make.rain(DAYS))
    assert "The WMO asks for 80%" in read(table, aggregate="sum", normals="1991-2020").notes
    with pytest.raises(GeocovError, match=r"complete=0\.1,"):
        read(table, aggregate="sum", normals="1991-2020", complete=1)
    assert len(read(table, aggregate="sum", per="dekad", normals="all").labels) == 36


def test_outputs_have_the_bounds_and_the_calendar(make, tmp_path):
    maps = geocov.interpolate(make.table(HOURS[:3], [1.0, 2, 3]), "precip", stamp="end", **QUICK)
    assert (maps.time_bnds.values == np.c_[HOURS[:3] - HOUR, HOURS[:3]]).all()
    days = xr.date_range("2001", periods=60, calendar="360_day", use_cftime=True)
    maxima = make.stations(days, np.arange(60.0), units="K", cell_methods="time: maximum")
    geocov.write(geocov.interpolate(maxima, "precip", aggregate="mean", **QUICK), tmp_path / "mean.nc")
    written = xr.load_dataset(tmp_path / "mean.nc")
    assert [str(edge)[:10] for edge in written.time_bnds.values] == ["2001-01-01", "2001-03-01"]
    assert written.time.encoding["calendar"] == "360_day"
    assert written.prediction.cell_methods == "time: maximum within days time: mean over days"


@pytest.mark.parametrize(
    "wish", [{"stamp": "middle"}, {"stamp": "radar=end"}, {"day_start": "25:00"}, {"year_start": 13}, {"per": "3"}]
)
def test_bad_wishes_name_their_flag(read, make, wish):
    with pytest.raises(GeocovError, match=f"{next(iter(wish))}="):
        read(make.table(DAYS[:3], [1.0, 2, 3]), **wish)


@pytest.mark.parametrize(("name", "how", "is_remarked"), [("tmax", "sum", 1), ("tmax", "mean", 0), ("rain", "sum", 0)])
def test_a_total_of_temperatures_is_remarked_on(make, name, how, is_remarked):
    table = make.table(DAYS[:61], 10 + make.rain(DAYS[:61]) / 10).rename(columns={"precip": name})
    found = geocov.check(table, name, aggregate=how, per="month")
    assert repr(found).count("Added up the temperature") == is_remarked
