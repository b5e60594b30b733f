import numpy as np
import pytest
from numpy.testing import assert_array_equal

from geocov.core.data.observations import Observations
from geocov.core.data.stacking import stack
from geocov.core.data.steps import Steps
from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import collecting
from geocov.core.tables.choosing import choose_steps

DAYS = Steps("date", ("2020-10-31", "2021-01-01", "2021-10-01", "2021-10-02"), "datetime")
BOUNDS = (("2021-01-01", "2021-02-01"), ("2021-02-01", "2021-03-01"))
MONTHS = Steps("time", ("2021-01-01", "2021-02-01"), "datetime", period="month", bounds=BOUNDS)
HOURS = Steps("time", ("2021-01-01T00:00:00", "2021-01-01T06:00:00"), "datetime")


@pytest.mark.parametrize(
    ("steps", "times", "expected"),
    [
        (DAYS, ["2021-10-02T00:00:00", "2021-10-01T00:00:00"], [-1, -1, 1, 0]),
        (DAYS, ["2021-10-01T12:00:00", "2021-10-02T12:00:00"], [-1, -1, 0, 1]),
        (DAYS, ["2021-09-16", "2021-10-16"], [-1, -1, 1, 1]),
        (DAYS, ["Jan", "Oct"], [1, 0, 1, 1]),
        (DAYS, ["1", "2", "3", "4"], [-1, -1, -1, -1]),
        (MONTHS, ["2020-12-31", "2021-01-31", "2021-02-28"], [1, 2]),
        (HOURS, ["2021-01-01T03:00:00", "2021-01-01T06:00:00"], [-1, 1]),
        (Steps("year", ("1990", "1991"), "number"), ["1991-07-01", "1992-07-01"], [-1, 0]),
        (Steps("month", ("1", "2"), "number"), ["February", "January"], [1, 0]),
        (Steps("run", ("a", "b")), ["B"], [-1, 0]),
    ],
)
def test_steps_find_their_layers(steps, times, expected):
    assert_array_equal(steps.match(times), expected)


def test_a_month_does_not_take_the_layer_of_its_first_day():
    with pytest.raises(GeocovError, match="one layer for each month"):
        MONTHS.match(["2021-01-01", "2021-01-02", "2021-02-01"])


def test_bounds_follow_their_steps():
    assert MONTHS.take([1]).bounds == BOUNDS[1:]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"date": ["2021-10"]}, (2, 3)),
        ({"time": ["Oct 2021"]}, (2, 3)),
        ({"date": ["20211001"]}, (2,)),
        ({"date": ["2021-10-01 00:00"]}, (2,)),
        ({"month": ["10"]}, (0, 2, 3)),
        ({"month": ["October"], "year": ["2020"]}, (0,)),
        ({"season": ["winter"]}, (1,)),
        ({"date": ["2020-11..2021-10-01"]}, (1, 2)),
        ({"element": ["PRCP"]}, None),
    ],
)
def test_choosing_steps(where, expected):
    assert choose_steps(DAYS, where) == expected


def stacked_covariate(matrix):
    station, step = np.indices(matrix.shape).reshape(2, -1)
    rows = Observations(station * 1.0, station * 2.0, np.ones((matrix.size, 1)), None, covariates={"c": matrix.ravel()})
    with collecting(forward=False):
        return stack(rows, Steps("t", tuple(map(str, range(matrix.shape[1])))), step[:, None]).covariates["c"]


def test_weather_stays_by_step_and_a_revised_height_by_station():
    random = np.random.default_rng(0)
    heights = np.repeat(random.uniform(0, 2000, (20, 1)), 10, axis=1)
    shower, revised = np.zeros((20, 10)), heights.copy()
    shower[:3, 4], revised[:2, 5:] = 5, revised[:2, 5:] + 80
    for weather in (random.normal(size=(20, 10)), random.normal(size=(20, 2)), shower):
        assert_array_equal(stacked_covariate(weather), weather)
    for height in (heights, revised, heights + random.uniform(-0.5, 0.5, heights.shape)):
        assert np.allclose(stacked_covariate(height), height.mean(axis=1))
