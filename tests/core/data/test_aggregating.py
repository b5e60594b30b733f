import json
from dataclasses import asdict, replace
from unittest.mock import ANY

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.data.aggregating import AGGREGATION, Aggregation, aggregate, aggregate_selected
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.support.audience import addressing, as_flags
from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import collecting
from geocov.core.tables.choosing import choose_steps

# They make the inputs and the expected results, and QGIS's Python has neither.
pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")

NAN = np.nan


@pytest.fixture(autouse=True)
def notes():
    with collecting(forward=False) as collected:
        yield collected


def record(times, values=None, calendar=None, stations=3, **fields):
    labels = tuple(time.isoformat().removesuffix("T00:00:00") for time in times)
    if values is None:
        values = np.random.default_rng(0).gamma(1, 3, (stations, len(labels))).round()
    values = np.array(values, dtype=float)
    places = np.arange(len(values), dtype=float)
    fields = {"labels": np.array([f"S{number}" for number in range(len(values))], dtype=object)} | fields
    return Observations(places, places**2, values, None, "rain", Steps("date", labels, "datetime", calendar), **fields)


def days(first, last):
    return pd.date_range(first, last)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
@pytest.mark.parametrize(
    ("how", "per", "rule"), [("sum", "month", "MS"), ("mean", "season", "QS-DEC"), ("max", "year", "YS")]
)
def test_periods_match_xarray_in_every_calendar(calendar, how, per, rule, notes):
    first, end = ("1899-12-01", "1901-12-01") if per == "season" else ("1900-01-01", "1902-01-01")
    times = xr.date_range(first, end, calendar=calendar, use_cftime=True, inclusive="left")
    data = record(times, calendar=calendar)
    expected = getattr(xr.DataArray(data.values, {"time": times}, ("station", "time")).resample(time=rule), how)()
    found = aggregate(data, Aggregation(how, per, complete=1))
    assert_allclose(found.values, expected.transpose("station", "time"))
    starts = [time.strftime("%Y-%m-%d") for time in expected.time.values]
    assert found.steps.labels == tuple(starts)
    assert found.steps.bounds == tuple(zip(starts, [*starts[1:], end], strict=True))
    assert (found.steps.period, found.steps.calendar) == (per, calendar)
    assert Steps(**json.loads(json.dumps(asdict(found.steps)))) == found.steps
    assert not notes


def test_a_missing_day_is_not_a_dry_day(notes):
    values = np.full((3, 30), 2.0)
    values[1, :12:2], values[2, :14:2] = NAN, NAN
    data = record(days("2021-09-01", "2021-09-30"), values)
    assert_allclose(aggregate(data, Aggregation("sum", "month")).values[:, 0], [60, 60, NAN])
    assert "Left out 1 of 3 totals" in notes[0]
    assert "S2" in notes[0]
    assert "Scaled up 1 total" in notes[1]
    assert "20%" in notes[1]
    assert_allclose(aggregate(data, Aggregation("sum", "month", 1)).values[:, 0], [60, NAN, NAN])
    assert_allclose(aggregate(data, Aggregation("sum", "month", 0.5)).values[:, 0], [60, 60, 60])
    assert_allclose(aggregate(data, Aggregation("min", "month")).values[:, 0], [2, 2, NAN])


def test_days_that_the_whole_network_lacks_count_as_missing(notes):
    times = days("2021-09-01", "2021-10-10").delete(4)
    found = aggregate(record(times, np.ones((3, 39))), Aggregation("sum", "month"))
    assert_allclose(found.values, [[30, NAN]] * 3)
    assert "None is left in 2021-10-01" in notes[0]


def test_a_short_sample_is_not_scaled_up_to_a_month(notes):
    data = record(days("2021-10-01", "2021-10-05"), np.ones((3, 5)))
    assert_allclose(aggregate(data, Aggregation("sum", "month")).values, 5)
    assert "at most 16%" in notes[0]
    with pytest.raises(GeocovError, match=r"complete=0\.16 or less"):
        aggregate(data, Aggregation("sum", "month", 0.9))
    assert_allclose(aggregate(data, Aggregation("sum", "month", 0.16)).values, 31)


def test_lists_of_wet_days(notes):
    times = pd.to_datetime(["2021-09-03", "2021-09-04", "2021-09-20", "2021-11-07"])
    data = record(times, [[10, 20, NAN, 6], [NAN, NAN, 30, NAN], [NAN, 15, NAN, 3]])
    total = aggregate(data, Aggregation("sum", "month", missing_is_zero=True))
    assert_allclose(total.values, [[30, 0, 6], [30, 0, 0], [15, 0, 3]])
    assert_allclose(aggregate(data, Aggregation("mean", "month", missing_is_zero=True)).values[0], [1, 0, 0.2])
    assert_allclose(aggregate(data, Aggregation("min", "month", missing_is_zero=True)).values, 0)
    aggregate(data, Aggregation("sum", "month"))
    assert any("--missing-is-zero" in text for text in notes)


def test_a_failed_gauge_and_a_closed_station_do_not_become_dry():
    values = np.full((3, 730), NAN)
    values[:, 10], values[:2, 400] = 5, 7
    failed = np.zeros(values.shape, dtype=bool)
    failed[1, 500:] = True
    data = record(days("2021-01-01", "2022-12-31"), values, failed=failed)
    found = aggregate(data, Aggregation("sum", "year", missing_is_zero=True))
    assert_allclose(found.values, [[5, 7], [5, NAN], [5, NAN]])
    assert found.failed.tolist() == [[False, False], [False, True], [False, False]]


def test_all_has_no_steps_but_says_what_it_covers():
    data = record(days("2021-09-29", "2021-10-03"), attributes={"units": "mm"})
    found = aggregate(data, Aggregation("sum"))
    assert found.steps is None
    assert_allclose(found.values[:, 0], data.values.sum(axis=1))
    covered = {"time_coverage_start": "2021-09-29", "time_coverage_end": "2021-10-04"}
    assert found.attributes.pop(AGGREGATION)["intervals"] == [list(covered.values())]
    assert found.attributes == {"units": "mm", "cell_methods": "time: sum", **covered}


@pytest.mark.parametrize(
    ("per", "where", "values", "selected"),
    [
        ("all", {"date": ["2021-10"]}, [31], None),
        ("all", {"month": ["Oct"]}, [62], None),
        ("year", {"season": ["JJA"]}, [92, 92], None),
        ("year", {"month": ["11..2"]}, [NAN, 120, NAN], None),
        ("year", {"year": ["2022"]}, [365, 365], (1,)),
        ("season", {"year": ["2022"]}, [NAN, 92, 92, 91, 90, 92, 92, 91, NAN], (4, 5, 6, 7, 8)),
    ],
)
def test_selecting_before_aggregating(per, where, values, selected):
    data = record(days("2021-01-01", "2022-12-31"), np.ones((3, 730)))
    found, chosen = aggregate_selected(data, Aggregation("sum", per), choose_steps(data.steps, where))
    assert_allclose(found.values[0], values)
    assert chosen == selected


def test_stations_with_their_own_minutes_become_hours(notes):
    times = pd.to_datetime([f"2021-07-05 0{hour}:{minute}" for hour in range(4) for minute in (51, 53, 56)])
    values = np.where(np.arange(12) % 3 == np.arange(3)[:, None], np.arange(12), NAN)
    found = aggregate(record(times, values), Aggregation(per="hour"))
    assert found.steps.labels == tuple(f"2021-07-05T0{hour}:00:00" for hour in range(4))
    assert_array_equal(found.values, np.arange(12).reshape(4, 3).T)
    assert notes == ["Took the mean of each hour. For totals, give --aggregate sum."]


def test_each_station_is_judged_by_its_own_interval(notes):
    values = np.ones((4, 144))
    values[2, np.arange(144) % 6 > 0] = NAN
    values[3, 72:] = NAN
    data = record(pd.date_range("2021-07-05", periods=144, freq="10min"), values)
    assert_allclose(aggregate(data, Aggregation("sum", "day")).values[:, 0], [144, 144, 24, NAN])
    assert "every 10, 60 minutes" in notes[0]


def test_months_make_years_and_cannot_make_days():
    data = record(pd.date_range("2020-01-31", periods=23, freq="ME"), np.ones((3, 23)))
    assert_allclose(aggregate(data, Aggregation("sum", "year", 0.9)).values, 12)
    assert_allclose(aggregate(data, Aggregation("sum", "year")).values[0], [12, NAN])
    with pytest.raises(GeocovError, match='Give per="month"'):
        aggregate(data, Aggregation("sum", "day"))


@pytest.mark.parametrize(
    ("units", "frequency", "count", "total", "amount"),
    [
        ("mm/day", "D", 365, 365, "mm"),
        ("mm d-1", "MS", 12, 365, "mm"),
        ("kg m-2 s-1", "6h", 1460, 365 * 86400, "kg m-2"),
    ],
)
def test_rates_add_up_to_amounts(units, frequency, count, total, amount):
    times = pd.date_range("2021-01-01", periods=count, freq=frequency)
    found = aggregate(record(times, np.ones((3, count)), attributes={"units": units}), Aggregation("sum", "year"))
    assert_allclose(found.values, total)
    assert found.units == amount


def test_monthly_normals_match_pandas(notes):
    times = days("1989-01-01", "2002-12-31")
    data = record(times)
    data.values[2, (times.year > 1997) & (times.month == 3)] = NAN
    monthly = pd.DataFrame(data.values.T, times).resample("MS").sum(min_count=1).loc["1991":"2000"]
    expected = monthly.groupby(monthly.index.month).mean().T.to_numpy(copy=True)
    expected[2, 2] = NAN
    wish = Aggregation("sum", normals="1991-2000")
    found, chosen = aggregate_selected(data, wish, choose_steps(data.steps, {"month": ["10"]}))
    assert_allclose(found.values, expected)
    assert (found.steps.name, found.steps.labels[9], chosen) == ("month", "10", (9,))
    assert found.steps.bounds[9] == ("1991-10-01", "2000-11-01")
    assert found.attributes["cell_methods"] == "time: sum within years time: mean over years"
    assert "Left out 1 of 36 normals" in notes[0]
    annual = aggregate(data, replace(wish, per="year"))
    assert annual.steps is None
    assert_allclose(annual.values[0], expected[0].sum())
    assert aggregate(data, replace(wish, per="season")).steps.labels == ("DJF", "MAM", "JJA", "SON")
    with pytest.raises(GeocovError, match='normals="1989-2002"'):
        aggregate(data, replace(wish, normals="1961-1980"))


def test_overlapping_downloads_and_small_moves_leave_one_record(notes):
    values = np.ones((5, 30))
    values[0, 20:], values[3, :10], values[1, :10], values[4, 10:] = NAN, NAN, NAN, NAN
    data = record(days("2021-09-01", "2021-09-30"), values, labels=np.array([*"abcab"], dtype=object))
    data = replace(data, x=np.array([0, 10, 20, 0, 10.01]), y=np.full(5, 45.0))
    found = aggregate(data, Aggregation("sum", "month", 1))
    assert_allclose([found.x, found.values[:, 0]], [[0, 10, 20], [30, 30, 30]])
    assert "small move" in notes[0]
    assert "Averaged 20 values" in notes[1]


def test_errors_and_changing_covariates_follow_the_values():
    fields = {"errors": np.full((3, 4), 3.0), "covariates": {"radar": np.full((3, 4), 2.0), "height": np.arange(3.0)}}
    data = record(days("2021-09-01", "2021-09-04"), **fields)
    for how, error, radar in (("sum", 6, 8), ("mean", 1.5, 2), ("max", 3, 2)):
        found = aggregate(data, Aggregation(how))
        assert_allclose(found.errors, np.full((3, 1), error))
        assert_array_equal([found.covariates["radar"], found.covariates["height"]], [[radar] * 3, [0, 1, 2]])


@pytest.mark.parametrize(
    "wish",
    [
        {"aggregate": "total"},
        {"per": "0h"},
        {"aggregate": "sum", "complete": 80},
        {"complete": 0.5},
        {"normals": "30"},
    ],
)
def test_bad_wishes_name_their_flag(wish):
    with addressing(as_flags), pytest.raises(GeocovError, match=f"--{list(wish)[-1]}"):
        Aggregation(**wish)


def test_gaps_that_differ_by_station_are_not_a_short_sample():
    values = np.where(np.arange(30) % 3 == np.arange(3)[:, None], NAN, 1.0)
    data = record(days("2021-09-01", "2021-09-30"), values)
    with pytest.raises(GeocovError, match=r"complete=0\.66 or less.*missing_is_zero=True"):
        aggregate(data, Aggregation("sum", "month"))
    for share in (0.66, 0):
        assert_allclose(aggregate(data, Aggregation("sum", "month", share)).values, 30)
    with pytest.raises(GeocovError, match=r"or less\.$"):
        aggregate(replace(data, values=values * (np.arange(30) > 5)), Aggregation("sum", "month"))


@pytest.mark.parametrize(
    ("times", "total", "covered"),
    [
        (days("2021-09-01", "2021-09-10").delete(4), 10, ("2021-09-01", "2021-09-11")),
        (days("2021-09-01 07:00", "2021-09-10 07:00"), 10, ("2021-09-01", "2021-09-11")),
        (pd.date_range("2021-09-01", periods=8, freq="7D"), 8, ("2021-09-01", "2021-10-27")),
        (pd.date_range("2021-01-01", periods=8, freq="3MS"), 8, ("2021-01-01", "2023-01-01")),
        (pd.date_range("2001-07-01", periods=6, freq="12MS").delete(2), 6, ("2001-01-01", "2007-01-01")),
    ],
)
def test_the_span_of_all_follows_the_spacing(times, total, covered):
    found = aggregate(record(times, np.ones((3, len(times)))), Aggregation("sum"))
    assert_allclose(found.values, total)
    assert (found.attributes["time_coverage_start"], found.attributes["time_coverage_end"]) == covered


def test_a_selected_part_of_each_year_is_judged_by_itself():
    times = days("2021-01-01", "2022-12-31").delete(283)
    data = record(times, np.ones((3, len(times))))
    found, _ = aggregate_selected(data, Aggregation("sum", "year"), choose_steps(data.steps, {"month": ["10"]}))
    assert_allclose(found.values, 31)
    assert found.steps.labels == ("2021-01-01", "2022-01-01")
    assert found.steps.bounds == (("2021-10-01", "2021-11-01"), ("2022-10-01", "2022-11-01"))


def test_steps_without_dates():
    months = Steps("time", tuple(pd.date_range("2021-01", periods=12, freq="MS").strftime("%b")))
    data = replace(record(days("2021-01-01", "2021-01-12"), np.ones((3, 12))), steps=months)
    assert_allclose(aggregate(data, Aggregation("sum", "year")).values, [[12]] * 3)
    assert_allclose(aggregate(data, Aggregation("sum", missing_is_zero=True)).values, [[12]] * 3)
    with pytest.raises(GeocovError, match="needs dates"):
        aggregate(data, Aggregation("sum", "month"))


def test_totals_stamped_at_their_end_fall_within_their_bounds():
    data = record(days("2021-09-02", "2021-10-01"), np.ones((3, 30)))
    bounds = tuple(zip(["2021-09-01", *data.steps.labels], data.steps.labels, strict=False))
    found = aggregate(replace(data, steps=replace(data.steps, bounds=bounds)), Aggregation("sum", "month", 1))
    assert (found.steps.labels, found.values[0].tolist()) == (("2021-09-01",), [30])


def test_a_monthly_rate_is_an_amount_only_for_monthly_steps():
    about = {"units": "mm/month", "standard_name": "lwe_precipitation_rate", "long_name": "Rain"}
    months = record(pd.date_range("2021-01-01", periods=12, freq="MS"), attributes=about)
    expected = {"units": "mm", "long_name": "Rain", "cell_methods": "time: sum"}
    assert aggregate(months, Aggregation("sum", "year")).attributes == expected | {AGGREGATION: ANY}
    years = record(pd.date_range("2021-01-01", periods=3, freq="YS"), attributes=about)
    assert aggregate(years, Aggregation("sum")).units == "mm/month"


def test_a_covariate_and_an_error_are_scaled_with_their_total():
    values = np.ones((3, 10))
    values[0, :2] = NAN
    data = record(days("2021-09-01", "2021-09-10"), values, covariates={"radar": 2 * values}, errors=values / 2)
    found = aggregate(data, Aggregation("sum"))
    assert_allclose(found.covariates["radar"], 20)
    assert_allclose(found.errors[:2, 0], [np.hypot(np.sqrt(8) / 2 / 0.8, np.sqrt(2 * (1 + 2 / 8))), np.sqrt(10) / 2])


def test_a_normal_needs_four_years_in_five(notes):
    values = np.tile([1.0, 2, 3, 4, 10, NAN], (3, 1))
    values[1, 4], values[2, 3:] = NAN, NAN
    years = Steps("year", tuple(map(str, range(2001, 2007))), "number")
    data = replace(record(days("2021-01-01", "2021-01-06"), values, errors=np.full((3, 6), 2.0)), steps=years)
    found = aggregate(data, Aggregation("sum", "year", normals="2001-2006"))
    assert_allclose(found.values[:, 0], [4, 2.5, NAN])
    assert_allclose(found.errors[:2, 0], [2 / np.sqrt(5), 1])
    assert "5 of the 6 years" in notes[0]
    assert_allclose(aggregate(data, Aggregation("sum", "year", normals="2002-2002")).values, 2)
    data = replace(data, covariates={"model": 2 * values, "height": np.arange(3.0)})
    whole = aggregate(data, Aggregation("sum", "year", normals="all"))
    assert_allclose([whole.values[0, 0], whole.covariates["model"][0], whole.covariates["height"][2]], [4, 8, 2])


def test_zeros_go_neither_to_an_old_position_nor_over_a_failure(notes):
    values, failed = np.full((4, 10), NAN), np.zeros((4, 10), dtype=bool)
    values[0, [0, 3]], values[1, [5, 9]], values[2, 0], values[3, 1], failed[3, 2] = 1, 2, 3, 4, True
    data = record(days("2021-09-01", "2021-09-10"), values, labels=np.array([*"aabb"], dtype=object), failed=failed)
    data = replace(data, x=np.array([0.0, 50, 99, 99]), y=np.zeros(4))
    expected = [[1, 0, 0, 1, *[NAN] * 6], [*[NAN] * 5, 2, 0, 0, 0, 2], [3, 4, NAN, *[0] * 7]]
    assert_array_equal(aggregate(data, Aggregation(missing_is_zero=True)).values, expected)
    assert [text[:31] for text in notes] == ["Read 12 blank or absent values "]


def test_a_gauge_that_failed_on_each_listed_day_is_not_dry_on_the_others():
    failed = np.array([[False, False], [True, True], [False, False]])
    data = record(pd.to_datetime(["2021-09-03", "2021-09-04"]), [[1, 2], [NAN, NAN], [NAN, NAN]], failed=failed)
    assert_allclose(aggregate(data, Aggregation("sum", "month", missing_is_zero=True)).values[:, 0], [3, NAN, 0])


def test_stations_without_values_do_not_set_the_interval():
    values = np.full((5, 48), NAN)
    values[:2, ::2] = 1
    data = record(pd.date_range("2021-07-05", periods=48, freq="30min"), values)
    assert_allclose(aggregate(data, Aggregation("sum", complete=1)).values[:2], 24)
