import numpy as np
import pytest
from numpy.testing import assert_array_equal

from geocov.core.reading.table import Table
from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import collecting
from geocov.core.tables.identifiers import match_ids
from geocov.core.tables.joining import join


@pytest.fixture(autouse=True)
def notes():
    with collecting(forward=False) as collected:
        yield collected


def table(**columns):
    return Table.of_arrays({name: np.array(list(cells), dtype=object) for name, cells in columns.items()})


def test_spellings_of_an_id():
    known = ["7001", "St. Anna", "A01", "007", "07", ""]
    assert_array_equal(
        match_ids(["07001", "7001.0", "ST ANNA", "a1", "07", "7", "", "70010"], known), [0, 0, 1, 2, 4, -1, -1, -1]
    )


def test_ids_within_names():
    names, known = ["rain_24h_0012", "rain_24h_0024", "rain_24h_0099", "rain_24h_US-CO-12"], ["24", "12", "US CO 12"]
    assert_array_equal(match_ids(names, known), [-1] * 4)
    assert_array_equal(match_ids(names, known, within=True), [1, 0, -1, 2])


def test_columns_are_found_by_overlap_whatever_their_names(notes):
    data = table(count=[1, 2, 3, 1], pluvio=["c", "a", "b", "c"], rain=[0.5, 1.5, 2.5, 3.5])
    found = join(data, table(region=["n", "n", "s"], key=["a", "b", "c"]))
    assert (found.data_column, found.list_column, found.rows.tolist()) == ("pluvio", "key", [2, 0, 1, 2])
    assert "Joined 'pluvio' to the station list's 'key'" in notes[0]


def test_a_column_that_counts_rows_loses_to_the_ids():
    found = join(table(station=[3, 1, 2]), table(id=[1, 2, 3, 4], code=[2, 9, 3, 1]))
    assert (found.list_column, found.rows.tolist()) == ("code", [2, 3, 0])
    assert join(table(station=[3, 1, 2]), table(id=[1, 2, 3], name="abc")).list_column == "id"


def test_a_chance_overlap_is_no_join():
    with pytest.raises(GeocovError, match="not in the station list"):
        join(table(station=range(20, 40)), table(code=range(100, 120), years=range(4, 24)))
    with pytest.raises(GeocovError, match="None of the data's columns"):
        join(table(state=["n", "s", "w"] * 4), table(code=range(60), state=["n", "s", "w"] * 20))


def test_a_prefix_on_every_id(notes):
    assert_array_equal(join(table(station=["GHCND:B2", "GHCND:A1"]), table(id=["A1", "B2"])).rows, [1, 0])
    assert "GHCND:B2 is B2" in notes[0]


@pytest.mark.parametrize(
    "periods",
    [
        {"von_datum": ["20210101", "19900101", "19900101"], "bis_datum": ["", "20201231", ""]},
        {"start": ["2021-01-01", "1990-01-01", "1990-01-01"], "end": [None, "2021-01-01", None]},
        {"First Year": [2021, 1990, 1990], "Last Year": [2030, 2020, 2030]},
        {"since": ["1 Jan 2021", "1 Jan 1990", "1 Jan 1990"]},
        {"closed": [None, "2020-12-31", None]},
    ],
)
def test_a_station_that_moved_is_placed_by_date(periods, notes):
    dates = ["2020-12-31T18:00", "2021-01-01T06:00", "2000-06-01T00:00", "2021-01-01T06:00"]
    found = join(table(station="aaab", date=dates), table(station="aab", **periods), (np.arange(3.0), np.zeros(3)))
    assert_array_equal(found.rows, [1, 0, 1, 2])
    assert not notes


def test_rows_outside_the_periods_or_without_a_date(notes):
    stations = table(station="aa", start=[2010, 1990], end=[2020, 2000])
    assert_array_equal(join(table(station="aaa", year=[1980, 2002, 2009]), stations).rows, [1, 1, 0])
    assert "Placed 3 rows outside" in notes[0]
    assert_array_equal(join(table(station="a"), stations).rows, [0])
    assert "the latest was taken" in notes[1]


def test_one_id_at_two_places_without_dates(notes):
    places = np.array([0, 0.5, 50, 100, 70, 70]), np.zeros(6)
    assert_array_equal(join(table(station="abc"), table(station="aabbcc"), places).rows, [1, -1, 5])
    assert "the last was taken: a." in notes[0]
    assert "far apart, with no dates to choose by: b." in notes[1]


def test_dates_and_measurements_are_no_ids():
    shared = {"day": ["2021-01-01", "2021-01-02", "2021-01-03"], "depth": [0.5, 1.5, 2.5]}
    with pytest.raises(GeocovError, match="None of the data's columns"):
        join(table(**shared), table(**shared))


def test_the_last_day_of_a_period_belongs_to_it(notes):
    stations = table(station="aab", to=["2020-12-31", "2021-06-30", ""])
    times = ["2020-12-31T23:59:59", "2021-01-01T00:00:00", "2021-01-01T00:00:00"]
    assert_array_equal(join(table(station="aab", date=times), stations).rows, [0, 1, 2])
    stations = table(station="aa", start=["2020-01-01T00:00", "2020-06-01T13:00"], end=["2020-06-01T12:00", ""])
    assert_array_equal(join(table(station="aa", date=["2020-06-01T12:00", "2020-06-01T12:50"]), stations).rows, [0, 1])


def test_the_first_station_of_a_list_is_like_any_other(notes):
    assert_array_equal(join(table(station=["01", "7"]), table(station=["1", "7"]), np.ones((2, 2))).rows, [0, 1])
    assert len(notes) == 1
    assert "01 is 1" in notes[0]


def test_a_column_of_the_same_name_wins_a_tie():
    assert join(table(site_no="abc"), table(station_id="cab", site_no="bca")).list_column == "site_no"
    assert join(table(sensor=[4, 5, 6]), table(station=[6, 5, 4], sensor=[5, 4, 6])).list_column == "sensor"


def test_two_shared_numbers_in_an_unnamed_column_are_no_join():
    with pytest.raises(GeocovError, match="not in the station list"):
        join(table(station=[11, 12]), table(code=[7, 8, 9], sensors=[11, 12, 15]))
