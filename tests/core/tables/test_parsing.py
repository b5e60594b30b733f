from datetime import date, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import collecting
from geocov.core.tables.parsing import mask_sentinels, parse_numbers
from geocov.core.tables.stamps import build_steps

NAN = np.nan


@pytest.fixture
def notes():
    with collecting(forward=False) as collected:
        yield collected


@pytest.mark.parametrize("missing", ["", " ", "NA", "n/a", "NaN", "NULL", "--", "M", "#N/A", "#DIV/0!", None])
def test_spellings_of_missing_need_no_note(missing, notes):
    assert_array_equal(parse_numbers(["1.5", missing], "rain"), [1.5, NAN])
    assert not notes


@pytest.mark.parametrize("text", ["-12.5", " −12.5 ", "(12.5)", "12.5-", "-1.25E1", "-12,5", "-１２.５", -12.5])
def test_spellings_of_one_number(text):
    assert parse_numbers([text], "rain")[0] == -12.5


@pytest.mark.parametrize(("thousands", "decimal"), [("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")])
def test_formatted_numbers_come_back(thousands, decimal):
    numbers = np.random.default_rng(0).lognormal(6, 4, 300).round(2) * np.resize([1, -1], 300)
    marks = str.maketrans({",": thousands, ".": decimal})
    assert_allclose(parse_numbers([f"{number:,.2f}".translate(marks) for number in numbers], "rain"), numbers)


def test_a_trace_is_zero(notes):
    assert_array_equal(parse_numbers(["T", "2", "Trace", "T"], "rain"), [0, 2, 0, 0])
    assert notes == ["Read 3 trace values ('T') in 'rain' as 0."]


def test_an_ambiguous_comma_is_settled_or_refused(notes):
    with pytest.raises(GeocovError, match="decimal="):
        parse_numbers(["1,250", "980"], "rain")
    assert parse_numbers(["1,250", "980"], "rain", decimal=",")[0] == 1.25
    assert parse_numbers(["1,250", "0,5"], "rain", likely_decimal=".")[0] == 1.25
    assert not notes
    assert parse_numbers(["1,250", "980"], "rain", likely_decimal=".")[0] == 1250
    assert "thousands" in notes[0]


def test_stray_text_is_noted_and_a_text_column_refused(notes):
    assert_array_equal(parse_numbers(["1", "broken", "2"], "rain"), [1, NAN, 2])
    assert "'broken'" in notes[0]
    with pytest.raises(GeocovError, match="holds text"):
        parse_numbers(["Akron", "Boulder", "2"], "name")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("low", "high", "code"),
    [
        (200, 1500, -9999),
        (200, 1500, -999),
        (200, 1500, -99.9),
        (200, 1500, 9999),
        (200, 1500, 1e20),
        (200, 1500, -3.4e38),
        (-40, 45, -99.9),
        (0, 60, 999.9),
        (0, 0, -99),
        (-400, 4000, -32768),
    ],
)
def test_far_codes_become_missing(low, high, code, dtype, notes):
    values = np.append(np.linspace(low, high, 20), [code, code]).astype(dtype)
    assert_array_equal(np.flatnonzero(np.isnan(mask_sentinels(values, "rain"))), [20, 21])
    assert "2 values" in notes[0]


@pytest.mark.parametrize(
    ("low", "high", "value"),
    [
        (200, 1500, 999),
        (200, 950, 999),
        (1, 50, 1e6),
        (1008, 1015, 999.9),
        (-11000, 0, -9999),
        (40, 98, 99.9),
        (1e18, 9e19, 1e20),
    ],
)
def test_genuine_values_that_look_like_codes_stay(low, high, value, notes):
    assert mask_sentinels(np.append(np.linspace(low, high, 20), value), "rain")[-1] == value
    assert not notes


def test_a_doubtful_code_stays_with_a_note(notes):
    assert mask_sentinels(np.array([100.0, 700, 999]), "rain")[-1] == 999
    assert "--nodata 999" in notes[0]


def test_nodata_is_obeyed(notes):
    assert_array_equal(mask_sentinels(np.array([1, -1, 5, np.inf]), "rain", [-1, 5]), [1, NAN, NAN, NAN])
    assert_array_equal(mask_sentinels(np.array([1, 2, 9999]), "rain", [NAN]), [1, 2, 9999])
    assert np.isnan(mask_sentinels(np.full(3, -9999), "rain")).all()


@pytest.mark.parametrize(
    ("cells", "kind", "labels"),
    [
        (np.array([1991.0, 990, NAN, 1991]), "number", ("990", "1991")),
        (["1991.0", "990", "NA", 1991], "number", ("990", "1991")),
        (["2020-03-01", "2019-12", None, "2020-03-01 00:00"], "datetime", ("2019-12-01", "2020-03-01")),
        (np.array(["2020-03", "1519-12", "NaT", "2020-03"], "M8[M]"), "datetime", ("1519-12-01", "2020-03-01")),
        (
            [datetime(2020, 3, 1, 6), date(2020, 3, 1), "", "2020-03-01T06:00"],
            "datetime",
            ("2020-03-01T00:00:00", "2020-03-01T06:00:00"),
        ),
        (["run 10", "run 2", "", "run 10"], "text", ("run 2", "run 10")),
    ],
)
def test_steps_are_sorted_and_indexed(cells, kind, labels):
    steps, index = build_steps(cells, "when")
    assert (steps.name, steps.kind, steps.labels) == ("when", kind, labels)
    assert_array_equal(index, [1, 0, -1, 1])


def test_one_moment_in_two_time_zones_is_one_step(notes):
    steps, _ = build_steps(["2020-03-01T12:00Z", "2020-03-01T05:00-07:00"], "time")
    assert steps.labels == ("2020-03-01T12:00:00",)
    assert "UTC" in notes[0]


def test_30_february_needs_its_calendar():
    with pytest.raises(GeocovError, match="2001-02-30"):
        build_steps(["2001-02-30"], "time")
    cftime = pytest.importorskip("cftime")
    steps, _ = build_steps([cftime.Datetime360Day(2001, 2, 30)], "time")
    assert (steps.labels, steps.calendar) == (("2001-02-30",), "360_day")
