"""Running totals, totals over several days, and tables whose difficulty is their time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from geocov import GeocovError

DAYS, HOURS = pd.date_range("2020-08-01", "2020-11-30"), pd.date_range("2021-10-01 01:00", periods=240, freq="h")
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
MONTHS = pd.date_range("2019-10-01", periods=24, freq="MS")


def network(times, seed=0):
    random = np.random.default_rng(seed)
    wet = random.random(len(times)) < 0.5
    return pd.DataFrame((random.gamma(1, 4, (len(times), 24)) * wet[:, None]).round(1), times)


@pytest.mark.parametrize(
    ("times", "total", "per"),
    [
        (DAYS, np.zeros(len(DAYS)), "month"),
        (DAYS, DAYS.to_period("Y-SEP"), "month"),
        (DAYS, DAYS.month, "month"),
        (HOURS, (HOURS - HOUR).date, "day"),
        (HOURS, (HOURS - 10 * HOUR).date, "day"),
        (HOURS, (HOURS - HOUR).floor("6h"), "day"),
        (MONTHS, MONTHS.to_period("Y-SEP"), "month"),
    ],
)
def test_running_totals_are_noticed_and_the_advice_gives_the_totals(read, make, times, total, per):
    rain = network(times)
    rain.iloc[0] = 0 if len(times) == len(HOURS) else rain.iloc[0]
    table = make.table(times, rain.groupby(total).cumsum().to_numpy().T)
    assert "give --cumulative" in read(table, aggregate="sum", per=per).notes
    assert "cumulative" not in read(make.table(times, rain.to_numpy().T), aggregate="sum", per=per).notes
    expected = rain.resample("MS").sum() if per == "month" else rain.resample("D", closed="right", label="left").sum()
    assert_allclose(read(table, aggregate="sum", per=per, cumulative=True).data.values, expected.T, atol=1e-9)
    assert_allclose(read(table, cumulative=True).data.values, rain.T, atol=1e-9)


@pytest.mark.parametrize("total", [HOURS.date, HOURS.floor("6h"), np.zeros(len(HOURS))])
def test_a_total_that_opens_at_midnight_is_of_that_day(read, make, total):
    rain = network(HOURS)[23:-1]
    table = make.table(rain.index, rain.groupby(total[23:-1]).cumsum().to_numpy().T)
    assert_allclose(read(table, aggregate="sum", per="day", cumulative=True).data.values, rain.resample("D").sum().T)


def test_a_weighing_gauge_wavers_has_gaps_and_is_emptied(read, make):
    rain = network(DAYS)
    level = 500 + rain.cumsum().to_numpy().T
    level[:, 70:] -= level[:, 69:70]
    level[:, 1:] -= 0.2 * (rain.to_numpy().T[:, 1:] == 0) * (np.arange(1, len(DAYS)) % 7 == 3)
    level[0, 40:47] = np.nan
    found = read(make.table(DAYS, level), aggregate="sum", per="month", cumulative=True)
    assert_allclose(found.data.values[:, 1:], rain.resample("MS").sum().T.iloc[:, 1:], atol=0.21)
    assert "gives no amount" in found.notes and found.errors[1] == 0


def test_reports_between_the_hourly_ones_are_not_added(read, make):
    random, rows, rain = np.random.default_rng(0), [], network(HOURS[:48] - HOUR)
    for number, place in make.places().iterrows():
        for hour, amount in rain[number].items():
            early = np.sort(random.choice(45, random.integers(0, 3) * bool(amount), replace=False))
            reports = [(minute, amount * minute / 50) for minute in early] + [(51 + number % 3 * 2, amount)]
            rows += [(*place, hour + pd.Timedelta(minutes=minute), so_far) for minute, so_far in reports]
    table = pd.DataFrame(rows, columns=["station", "lon", "lat", "valid", "precip"])
    assert "give --cumulative" in read(table, aggregate="sum", per="day").notes
    assert_allclose(read(table, aggregate="sum", per="day", cumulative=True).data.values, rain.resample("D").sum().T)


def test_bounds_that_start_together_are_differenced_and_others_never_overlap(read, make):
    rain, ends = make.rain(HOURS[:48]), HOURS[:48]
    starts = (ends - HOUR).floor("12h")
    running = make.stations(ends, rain.groupby(starts).cumsum(), (starts, ends))
    assert_allclose(read(running, aggregate="sum", per="day").first, [rain[:24].sum(), rain[24:].sum()])
    with pytest.raises(GeocovError, match="overlap"):
        read(make.stations(ends, rain, (ends - DAY, ends)), aggregate="sum")


@pytest.mark.parametrize("layout", ["blanks", "absent", "hours", "from and to"])
def test_totals_over_several_days(read, make, layout):
    rain = make.rain(DAYS)
    group = DAYS + (DAYS.day_of_week > 4) * (7 - DAYS.day_of_week) * DAY  # Weekends are read on Monday.
    totals, days = rain.groupby(group).sum(), rain.groupby(group).size()
    if layout == "blanks":
        table = make.table(DAYS, totals.reindex(DAYS), **{"Accumulation period": days.reindex(DAYS).to_numpy()})
    elif layout == "from and to":
        table = make.table(None, totals, date_from=totals.index - (days.to_numpy() - 1) * DAY, date_to=totals.index)
    else:
        column = {"ndays": days.to_numpy()} if layout == "absent" else {"duration (hours)": 24 * days.to_numpy()}
        table = make.table(totals.index, totals, **column)
    found, expected = read(table, aggregate="sum", per="month"), rain.resample("MS").sum()
    assert_allclose(found.first[:2], expected[:2])
    assert_allclose(found.first.sum(), rain.sum())
    # Saturday 31 October was read in November.
    assert_allclose(found.errors, np.array([0, 0, 1, 1]) * totals["2020-11-02"] * np.sqrt(2) / 3)
    daily = read(table)
    assert np.isnan(daily.first[daily.labels.index("2020-08-10")]) and "over several steps" in daily.notes


def test_a_count_of_days_is_no_duration(read, make):
    rain = make.rain(DAYS)
    table = make.table(DAYS, rain, days_since_rain=np.arange(len(DAYS)) % 5)
    assert_allclose(read(table).first, rain)


@pytest.mark.parametrize("layout", ["ragged", "files", "undecoded", "columns", "inclusive columns"])
def test_bounds_count_in_every_layout(read, make, layout, tmp_path):
    starts, ends = MONTHS[:3], MONTHS[1:4]
    data = make.stations(ends, [10.0, 20, 30], (starts, ends))
    if layout == "ragged":
        variables = {
            "precip": ("obs", data.precip.values.ravel()),
            "row_size": ("station", np.full(24, 3), {"sample_dimension": "obs"}),
            "edges": (("obs", "nv"), np.tile(data.time_bnds.values, (24, 1))),
        }
        time = "obs", np.tile(ends, 24), {"standard_name": "time", "bounds": "edges"}
        data = xr.Dataset(variables, {"lon": data.lon.variable, "lat": data.lat.variable, "time": time}, data.attrs)
    elif layout.endswith("columns"):
        data = make.table(None, [10.0, 20, 30], end_date=ends - DAY * int(layout != "columns"), start_date=starts)
    else:
        data.time.encoding["units"] = "days since 2000-01-01"
        data.isel(time=[0, 1]).to_netcdf(tmp_path / "a.nc"), data.isel(time=[2]).to_netcdf(tmp_path / "b.nc")
        data = tmp_path if layout == "files" else xr.load_dataset(tmp_path / "a.nc", decode_times=False)
    found = read(data, aggregate="sum", per="month", complete=1)
    assert (found.labels[:2], found.first[:2].tolist()) == (("2019-10-01", "2019-11-01"), [10, 20])
    assert read(data, select="month=11").picked.tolist() == [20]


@pytest.mark.parametrize("layout", ["hour", "hhmm", "clock", "columns"])
def test_hours_1_to_24_end_their_hour(read, make, layout):
    rain, starts = make.rain(HOURS[:48]), HOURS[:48] - HOUR
    dates, hours = starts.strftime("%Y-%m-%d"), starts.hour + 1
    columns = {"hour": hours * (100 if layout == "hhmm" else 1), "date": dates}
    table = make.table(None, rain, **columns)
    if layout == "clock":
        table = make.table([f"{date} {hour:02}:00" for date, hour in zip(dates, hours, strict=True)], rain)
    elif layout == "columns":
        table = table.pivot(index=["station", "lon", "lat", "date"], columns="hour", values="precip")
        table = table.add_prefix("h").reset_index()
    assert_allclose(read(table, aggregate="sum", per="day").first, [rain[:24].sum(), rain[24:].sum()])


@pytest.mark.parametrize(
    ("column", "years"), [("Year", ["2019/20", "2020/21"]), ("WY", [2020, 2021]), ("Año", [2020, 2021])]
)
@pytest.mark.parametrize("layout", ["names", "numbers", "long"])
def test_water_years(read, make, column, years, layout):
    if (column, layout) == ("Año", "long"):
        years = ["2019-2020", "2020-2021"]
    rain, months = make.rain(MONTHS), MONTHS.strftime("%b") if layout == "names" else MONTHS.month
    table = make.table(None, rain, **{column: np.repeat(years, 12), "month": months})
    if layout != "long":
        table = table.pivot(index=["station", "lon", "lat", column], columns="month", values="precip")
        table = table[months[:12]].reset_index()
    found = read(table)
    assert pd.to_datetime(found.labels).equals(MONTHS)
    assert_allclose(found.first, rain)


@pytest.mark.parametrize(("unit", "parts"), [("dekad", 3), ("pentad", 6)])
@pytest.mark.parametrize("layout", ["of the year", "of the month", "columns", "digits", "ends", "middles"])
def test_dekads_and_pentads(read, make, unit, parts, layout):
    month, part = np.divmod(np.arange(12 * parts), parts)
    rain = make.rain(np.arange(12 * parts)).to_numpy()
    starts = pd.to_datetime({"year": 2021, "month": month + 1, "day": part * 30 // parts + 1})
    columns = {
        "of the month": {"year": 2021, "month": month + 1, unit: part + 1},
        "digits": {"date": 2021000 + (month + 1) * 10 + part + 1},
        "ends": {"date": starts.shift(-1).fillna(pd.Timestamp("2022")) - DAY},
        "middles": {"date": starts + (14 // parts) * DAY},
    }.get(layout, {"year": 2021, unit: np.arange(12 * parts) + 1})
    table = make.table(None, rain, **columns)
    if layout == "columns":
        table = table.pivot(index=["station", "lon", "lat", "year"], columns=unit, values="precip")
        table = table.add_prefix(unit[0]).reset_index()
    assert_allclose(read(table, aggregate="sum", per="month", complete=1).first, np.bincount(month, rain))


def test_seasons_as_iso_intervals(read, make):
    found = read(make.table(["2001-12/2002-02", "2002-06/08"], [1.0, 2]))
    assert found.data.steps.bounds == (("2001-12-01", "2002-03-01"), ("2002-06-01", "2002-09-01"))


def test_afternoons_in_spanish(read, make):
    found = read(make.table(["13/10/2021 1:00:00 p. m.", "13/10/2021 12:00:00 a. m."], [1.0, 2]))
    assert found.labels == ("2021-10-13T00:00:00", "2021-10-13T13:00:00")
