import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from geocov.core.support.errors import GeocovError

DATES = pd.to_datetime(["2020-03-14", "1999-12-01", "2020-03-02"])
LABELS = ("1999-12-01", "2020-03-02", "2020-03-14")
SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ"]
MONTHLY = "lon,lat,Year,Month,rain\n1,2,1990,1,1\n1,2,1990,2,2\n1,2,1991,1,3\n1,2,1991,2,4\n"


def one_station(**time):
    return pd.DataFrame({"lon": 1.0, "lat": 2.0, **time, "rain": [3.0, 1.0, 2.0]})


def test_long_and_wide_samples_match_a_pivot(read, samples, notes):
    path = samples / "colorado_annual.csv"
    long = pd.read_csv(path, dtype={"station": str})
    expected = long.pivot(index=["station", "lon", "lat"], columns="year", values="precip")
    stations = read(path, "precip", ["elevation"], where={"year": "1990"})
    assert not notes
    assert (stations.steps.name, stations.steps.kind) == ("year", "number")
    for found in (stations, read(long.sample(frac=1, random_state=0), "precip"), read(expected.to_csv(), "precip")):
        assert found.steps.labels == tuple(map(str, range(1968, 1998)))
        assert_array_equal(found.values[np.argsort(found.labels)], expected)
    assert_array_equal(stations.covariates["elevation"], long.groupby("station").elevation.first()[stations.labels])


@pytest.mark.parametrize(
    "time",
    [
        *({"date": DATES.strftime(spelling)} for spelling in SPELLINGS),
        {"observed": DATES},
        {"date": DATES.tz_localize("Europe/Berlin")},
        {"date": [43904, 36495, 43892]},
        {"MESS_DATUM": DATES.strftime("%Y%m%d").astype(int)},
        {"day": DATES.day, "month": DATES.month, "year": DATES.year},
        {"year": DATES.year, "doy": DATES.day_of_year},
        {"year": DATES.year, "date": DATES},
    ],
)
def test_spellings_of_dates_in_a_column(time, read):
    stations = read(one_station(**time))
    assert (stations.steps.kind, stations.steps.labels) == ("datetime", LABELS)
    assert_array_equal(stations.values, [[1, 2, 3]])


@pytest.mark.parametrize("spelling", [*SPELLINGS, "X%Y.%m.%d", "rain_%Y%m%d"])
def test_spellings_of_dates_in_the_header(spelling, read):
    stations = read(pd.DataFrame([[1, 2, 3, None, 2]], columns=["lon", "lat", *DATES.strftime(spelling)]))
    assert (stations.name, stations.steps.name, stations.steps.labels) == ("rain", "time", LABELS)
    assert_array_equal(stations.values, [[np.nan, 2, 3]])


@pytest.mark.parametrize(
    ("time", "labels"),
    [
        ({"month": ["Oct", "Feb", "Apr"]}, ("Feb", "Apr", "Oct")),
        ({"year": 2020, "season": ["JJA", "DJF", "MAM"]}, ("2020 DJF", "2020 MAM", "2020 JJA")),
        (
            {"date": "14/03/2020", "time": ["1:00 PM", "12:00 AM", "6:30 AM"]},
            ("2020-03-14T00:00:00", "2020-03-14T06:30:00", "2020-03-14T13:00:00"),
        ),
    ],
)
def test_steps_are_in_time_order(time, labels, read):
    stations = read(one_station(**time))
    assert stations.steps.labels == labels
    assert_array_equal(stations.values, [[1, 2, 3]])


def test_day_or_month_first(read):
    frame = one_station(date=["01/02/2020", "01/03/2020", "01/04/2020"])
    with pytest.raises(GeocovError, match='date_order="dmy" or date_order="mdy"'):
        read(frame)
    assert read(frame, date_order="dmy").steps.labels[0] == "2020-02-01"
    assert read(frame, date_order="mdy").steps.labels[0] == "2020-01-02"
    with pytest.raises(GeocovError, match="in one way"):
        read(one_station(date=["13/02/2020", "02/14/2020", "01/04/2020"]))


@pytest.mark.parametrize(
    ("where", "name", "values"),
    [
        ({}, "time", [1, 2, 3, 4]),
        ({"time": "1990-02"}, "time", [1, 2, 3, 4]),
        ({"year": "1991"}, "date", [3, 4]),
        ({"month": "02"}, "Year", [2, 4]),
        ({"year": 1990, "month": 2}, "year", [2, 4]),
    ],
)
def test_selecting_parts_of_a_date(where, name, values, read):
    stations = read(MONTHLY, where=where)
    assert stations.steps.name == name
    assert_array_equal(stations.values, [values])


def test_repeats_are_never_averaged_silently(read, notes):
    content = "lon,lat,run,rain\n" + "".join(f"{lon},2,{run},{lon}\n" for lon in range(4) for run in "ab")
    with pytest.raises(GeocovError, match='time="run"'):
        read(content)
    assert read(content, time="run").values.shape == (4, 2)
    assert read(content, where={"run": "A"}).values.shape == (4, 1)
    assert not notes
    assert read(content, time="none").values.shape == (8, 1)
    assert "'run'" in notes[0]
    with pytest.raises(GeocovError, match="one of 'a', 'b'"):
        read(content, where={"run": "c"})


def test_a_shared_place_does_not_make_a_stack(read, notes):
    frame = pd.DataFrame({"lon": [*range(20), 0], "lat": 2, "year": range(1950, 1971), "rain": 1.0})
    assert read(frame).steps is None
    assert "--time 'year'" in notes[0]


def test_duplicates_and_empty_steps_stay(read, notes):
    stations = read("lon,lat,year,rain\n1,2,1990,1\n1,2,1990,2\n1,2,1991,\n1,2,1992,4\n1,2,,5\n")
    assert_array_equal(stations.values, [[1, np.nan, 4], [2, np.nan, np.nan]])
    assert "row 6" in notes[0]


def test_a_covariate_that_changes_is_noted(read, notes):
    frame = pd.DataFrame({"lon": 1, "lat": 2, "year": range(7), "height": [10] * 3 + [None] + [20] * 3, "rain": 1})
    assert read(frame, covariates=["height"]).covariates["height"].tolist() == [15]
    assert "changes over time" in notes[0]


def test_value_picks_a_variable_or_a_date_of_a_wide_table(read):
    content = "lon,lat,rain_1990,rain_1991,snow_1990,snow_1991\n1,2,3,4,5,6\n"
    assert_array_equal(read(content, "snow", where={"year": 1990}).values, [[5, 6]])
    assert read(content, "rain_1991").steps is None
    assert read("lon,lat,X1990,X1991\n1,2,3,4\n", "1991").values.tolist() == [[4]]
    with pytest.raises(GeocovError, match="value="):
        read(content, "hail")


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("lon,lat,year,Jan,Feb,Annual\n1,2,1991,3,4,7\n1,2,1990,1,2,3\n", "1991-02-01"),
        ("lon,lat,year,month,28,29,30\n1,2,1990,2,1,,\n1,2,1990,3,2,3,4\n", "1990-03-30"),
        ("lon,lat,Rain,,,\n,,1990,1991,1992,1993\n1,2,1,2,3,4\n", "1993"),
        ("lon,lat,43891,43892,43893,43894\n1,2,1,2,3,4\n", "2020-03-04"),
    ],
)
def test_other_wide_layouts(content, last, read):
    stations = read(content)
    assert stations.steps.labels[-1] == last
    assert_array_equal(stations.values, [[1, 2, 3, 4]])
