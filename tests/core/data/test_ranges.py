import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geocov.core.data.observations import Observations
from geocov.core.data.ranges import in_result_units, note_impossible
from geocov.core.data.steps import Steps
from geocov.core.data.variable import resolve_variable
from geocov.core.support.feedback import collecting

SPREAD = np.linspace(0, 1, 30)


def doubts(name, units, values, seconds=None, quantity=None):
    times = np.datetime64("2021-10-01T00:00:00") + np.arange(3) * (seconds or 0)
    steps = Steps("time", tuple(map(str, times)), "datetime") if seconds else None
    data = Observations(
        SPREAD,
        SPREAD,
        values.reshape(30, 1).repeat(3 if seconds else 1, 1),
        None,
        name,
        steps,
        attributes={"units": units},
    )
    with collecting(forward=False) as notes:
        note_impossible(data, resolve_variable(data, quantity))
    return " ".join(notes)


@pytest.mark.parametrize(
    ("name", "stated", "low", "high", "seconds", "true"),
    [
        ("tmax", "°C", 55, 95, None, "degF"),
        ("t2m", "degC", 270, 300, None, "K"),
        ("t2m", "K", -5, 25, None, "degC"),
        ("temp", "", 20, 310, None, "0.1 degC"),
        ("RH", "%", 400, 1000, None, "0.1 %"),
        ("humidity", "", 400, 1000, None, "0.1 %"),
        ("rain", "m", 0, 300, None, "mm"),
        ("rain", "", 0, 1500, 3600, "0.1 mm"),
        ("pr", "kg m-2 s-1", 0, 30, None, "mm/day"),
    ],
)
def test_impossible_values_are_named_with_the_unit_that_suits_them(name, stated, low, high, seconds, true):
    values = low + (high - low) * SPREAD
    advised = re.search("--units '(.+?)'", doubts(name, stated, values, seconds))[1]
    with collecting(forward=False):
        found, units, _ = in_result_units(values, name, stated, advised)
    assert units == true
    assert_allclose(found, values)
    assert not doubts(name, units, found, seconds)
    assert not doubts(name, stated, values, seconds, quantity="other")


@pytest.mark.parametrize(
    ("name", "units", "low", "high"),
    [
        ("temp", "", -40, 110),
        ("temp", "", 250, 310),
        ("tmin", "degC", -89, 56),
        ("precip", "mm", 0, 12000),
        ("humidity", "g/kg", 1, 20),
        ("zinc", "ppm", 100, 90000),
        ("temp_anomaly", "K", -3, 3),
    ],
)
def test_real_weather_gets_no_note(name, units, low, high):
    assert not doubts(name, units, low + (high - low) * SPREAD)


def test_rain_is_judged_by_how_long_it_fell():
    assert "in mm, correct the unit" in doubts("rain", "m", 20 * SPREAD, 86400)
    assert not doubts("rain", "mm", 1800 * SPREAD, 86400)


def test_a_lone_impossible_value_may_be_a_code():
    assert "--nodata 77." in doubts("temp", "degC", np.r_[77, 20 + SPREAD[1:]])


@pytest.mark.parametrize(
    ("name", "stated", "scale", "wanted", "expected", "factor"),
    [
        ("rain", "mm", 0.1, "mm", [1, 5], 1),
        ("rain", "mm", 0.1, "0.1 mm", [10, 50], 10),
        ("rain", "mm", 0.1, "cm", [0.1, 0.5], 0.1),
        ("rain", "", 0.1, "mm", [1, 5], 1),
        ("rain", "in", 1, "mm", [254, 1270], 25.4),
        ("rain", "", 1, "mm", [10, 50], 1),
        ("temp", "°F", 1, "degC", [-110 / 9, 10], 5 / 9),
        ("temp_anomaly", "°F", 1, "degC", [50 / 9, 250 / 9], 5 / 9),
        ("zinc", "ppm", 1, "mg/kg", [10, 50], 1),
    ],
)
def test_units_name_the_result(name, stated, scale, wanted, expected, factor):
    with collecting(forward=False):
        values, units, for_errors = in_result_units(np.array([10.0, 50]), name, stated, wanted, scale)
    assert_allclose([*values, for_errors], [*expected, factor])
    assert units == wanted


def test_a_rate_per_second_is_never_called_an_amount():
    with collecting(forward=False):
        assert in_result_units(np.array([1e-4]), "pr", "kg m-2 s-1", "mm")[1] == "mm/s"
