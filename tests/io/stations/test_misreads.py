"""Files that could be read wrongly without a word."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.api.steps import select_steps
from geocov.core.data.aggregating import Aggregation, aggregate, aggregate_selected
from geocov.core.support.errors import GeocovError

pytestmark = pytest.mark.usefixtures("either_cutter")


@pytest.fixture
def daily(net):
    rows = net.rows("S{i},{lat},{lon},{t:%Y-%m-%d},{rain}") + net.stations("S{i},{lat},{lon},2021-11-01,99.5")
    return "STATION,LATITUDE,LONGITUDE,DATE,PRCP\n" + rows


@pytest.mark.parametrize(("wanted", "count"), [("2021-10", 14), ("Oct 2021", 14), ("2021", 15), ("2021-10-01", 1)])
def test_a_month_is_not_its_first_day(wanted, count, daily, net, read):
    found = read(daily, "PRCP", where={"DATE": wanted}, time="none")
    assert_allclose(found.values[:, 0], np.c_[net.rain, [99.5] * 6][:, :count].mean(axis=1))


def test_a_month_of_dates_can_be_selected(daily, read):
    found = read(daily, "PRCP", where={"month": 10})
    assert select_steps(found.steps, {"month": 10}) == tuple(range(14))
    assert select_steps(found.steps, {"DATE": slice("2021-10-14", "2021-12")}) == (13, 14)


def test_totals_from_year_month_and_day(net, read, notes):
    content = "station,lat,lon,year,month,day,rain\n" + net.rows("S{i},{lat},{lon},{t:%Y,%m,%d},{rain}")
    assert_allclose(aggregate(read(content), Aggregation("sum", "month")).values[:, 0], net.rain.sum(axis=1))
    found = read(content, where={"month": 10})
    total, _ = aggregate_selected(found, Aggregation("sum", "year", 1), select_steps(found.steps, {"month": 10}))
    assert_allclose(total.values[:, 0], net.rain.sum(axis=1))
    assert_allclose(read(content, time="month").values[:, 0], net.rain.mean(axis=1))
    assert "--aggregate" in notes[-1]


def test_unequal_counts_are_noted_and_the_advice_gives_the_totals(net, read, notes):
    lines = net.rows("S{i},{lat},{lon},{t:%Y-%m-%d},{rain}").splitlines()
    content = "station,lat,lon,date,rain\n" + "\n".join(line for line in lines if not line.endswith(",0.0"))
    read(content, time="none")
    assert "--missing-is-zero" in notes[0]
    total = aggregate(read(content), Aggregation("sum", missing_is_zero=True))
    assert_allclose(total.values[:, 0], net.rain.sum(axis=1))


def test_blanks_can_be_dry_but_codes_cannot(read):
    found = read("lon,lat,rain\n1,1, \n2,1,0.3\n3,2,NA\n4,2,-9999\n")
    assert_array_equal(aggregate(found, Aggregation(missing_is_zero=True)).values[:, 0], [0, 0.3, np.nan, np.nan])


def test_no_time_averages_the_columns_of_a_wide_table(read):
    found = read("lon,lat,Jan,Feb,Mar\n1,2,3,,9\n", time="none")
    assert (found.steps, found.values.tolist()) == (None, [[6]])


def test_a_flag_after_a_comma_is_no_decimal(read, notes):
    cells = [("+0117,5", "10101,1"), ("-0020,1", "10102,5"), ("+9999,9", "99999,9"), ("+0555,3", "09990,1")]
    content = "lon,lat,TMP,SLP\n" + "".join(f'{i}.5,2.5,"{t}","{p}"\n' for i, (t, p) in enumerate(cells))
    assert_array_equal(read(content, "TMP").values[:, 0], [11.7, -2, np.nan, np.nan])
    assert "flag" in notes[0]
    assert_array_equal(read(content, "SLP").values[:, 0], [1010.1, 1010.2, np.nan, 999])
    assert read(content, "TMP", units="0.1 degC").values[0, 0] == 117
    assert read(content, "TMP", decimal=",").values[0, 0] == 117.5
    assert read("lon;lat;p\n1,5;2,5;1013,2\n2,5;2,5;1011,0\n", "p").values[0, 0] == 1013.2


@pytest.mark.parametrize("entry", ["EntryDateTime", "Stamp"])
@pytest.mark.parametrize("clock", ["07:00 AM", "0{i}:30 AM"])
def test_the_time_of_entry_is_not_the_time(entry, clock, net, read):
    pattern = "{t:%Y-%m-%d}, " + clock + ", {t:%Y-%m-%d} 09:1{i} AM, XX-{i}, {lat}, {lon}, {rain}"
    twin = net.of(0, "2021-10-01, 07:00 AM, 2021-10-01 11:00 AM, XX-9, {lat}, {lon}, 1\n")
    names = f"ObservationDate,ObservationTime,{entry},StationNumber,Latitude,Longitude,rain\n"
    found = read(names + net.rows(pattern) + twin)
    assert found.values.shape == (7, 14)
    net.check(found.take(np.arange(6)))


def test_stations_with_their_own_minutes_give_hours(net, read):
    found = read("station,valid,lon,lat,rain\n" + net.rows("X{i},2021-07-05 {d:02}:5{i},{lon},{lat},{rain}"))
    assert_allclose(aggregate(found, Aggregation(per="hour")).values, net.rain)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("YR,MO,DA,HR,MI", "2021,9,9,14,{d}"),
        ("YYYY,MM,DD,HH,MM", "2021,9,9,14,{d}"),
        ("date,hour,min", "2021-09-09,14,{d}"),
        ("Datum,Stunde,Minute", "09.09.2021,14:00,{d}"),
        ("date,time", "20210909,14{d:02}"),
        ("Data,Hora UTC", "2021/09/09,14{d:02} UTC"),
    ],
)
def test_minutes_of_the_time_are_kept(names, cells, net, read):
    found = read(f"lon,lat,{names},rain\n" + net.rows("{lon},{lat}," + cells + ",{rain}"))
    assert found.steps.labels == tuple(f"2021-09-09T14:{minute:02}:00" for minute in range(14))


@pytest.mark.parametrize(
    "names",
    [
        "緯度(度),緯度(分),経度(度),経度(分)",
        "lat_d,lat_m,lon_d,lon_m",
        "Breite,min,Länge,min",
        "Lat (deg),Lat (min),Lon (deg),Lon (min)",
    ],
)
def test_minutes_of_the_place_are_kept(names, read):
    found = read(f"{names},rain\n37,45,137,33,1\n")
    assert_allclose([found.x[0], found.y[0]], [137.55, 37.75])


@pytest.mark.parametrize(("code", "meant"), [(32766, np.nan), (32700, 0), (-0.1, 0), (8888, np.nan)])
def test_codes_are_not_rain(code, meant, read, notes):
    frame = pd.DataFrame({"lon": range(6), "lat": 1, "rain": [0, 0, 80, 86.5, 103, code]})
    assert_array_equal(read(frame).values[-1], [meant])
    assert f"{code:g}" in notes[0]
    assert read(frame, nodata=np.nan).values[-1, 0] == code
    assert np.isnan(read(frame, nodata=code).values[-1, 0])


def test_a_slight_frost_and_a_lone_minus_one_stay(read, notes):
    assert read(pd.DataFrame({"lon": range(4), "lat": 1, "rain": [3, 0.4, 5, -0.1]})).values[-1, 0] == -0.1
    assert not notes
    assert read(pd.DataFrame({"lon": range(4), "lat": 1, "rain": [0, 0, 5.5, -1]})).values[-1, 0] == -1
    assert "--nodata -1" in notes[0]


@pytest.mark.parametrize("time", [None, "DATE", "none"])
def test_elements_are_never_averaged(time, net, read):
    rows = net.rows("X{i},{t:%Y%m%d},TMAX,20{i},{lat},{lon}") + net.rows("X{i},{t:%Y%m%d},PRCP,{rain},{lat},{lon}")
    content = "ID,DATE,ELEMENT,VALUE,LATITUDE,LONGITUDE\n" + rows
    with pytest.raises(GeocovError, match='select="ELEMENT=TMAX"'):
        read(content, "VALUE", time=time)
    if time != "none":
        net.check(read(content, "VALUE", where={"ELEMENT": "PRCP"}, time=time))
        net.check(found := read(content, "prcp", time=time))
        assert found.name == "PRCP"
        with pytest.raises(GeocovError, match='select="what=TMAX"'):
            read(content.replace("ELEMENT", "what"), "VALUE", time=time)


def test_values_that_failed_their_check_are_left_out(read, notes):
    content = 'lon,lat,PRCP,PRCP_ATTRIBUTES\n1,1,2,",,N"\n2,1,900,",G,N"\n3,2,0,"T,,N,0700"\n'
    assert_array_equal(read(content, "PRCP").values[:, 0], [2, np.nan, 0])
    assert "quality check" in notes[-1]
    assert read(content, "PRCP", nodata=np.nan).values[1, 0] == 900


def test_moving_stations_keep_their_dates(read, notes):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"lon": random.random(40), "lat": random.random(40), "rain": np.arange(40.0)})
    frame["date"] = np.repeat(pd.date_range("2021-01-01", periods=4), 10)
    found = read(frame.assign(station=np.tile(np.arange(10), 4)))
    assert_array_equal(np.nansum(found.values, axis=0), [45, 145, 245, 345])
    assert_array_equal(found.x, frame.lon)
    # Samples named for their district are no moving stations.
    assert read(frame.assign(name=np.repeat([*"abcde"], 8))).steps is None
    assert read(frame).steps is None
    assert "--time 'date'" in notes[-1]
    assert len(read(frame, time="date").steps.labels) == 4


def test_minutes_written_as_decimals_are_doubted(read, notes):
    minutes = np.arange(0, 60, 2) / 100
    read(pd.DataFrame({"lon": 5 + np.arange(30) % 3 + minutes, "lat": 45 + np.arange(30) % 4 + minutes, "rain": 1}))
    assert "never reach .60" in notes[0]


def test_errors_and_a_changing_covariate_follow_their_values(net, read):
    found = read(
        "lon,lat,date,rain,sd,radar\n" + net.rows("{lon},{lat},{t:%F},{rain},{d},{tenths}"),
        "rain",
        ["radar"],
        error="sd",
    )
    assert_allclose(found.covariates["radar"], net.rain * 10)
    assert_array_equal(found.errors, np.tile(np.arange(14), (6, 1)))
