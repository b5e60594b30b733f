import numpy as np
import pytest
from matplotlib import colormaps

from geocov.core.data.steps import Steps
from geocov.core.products.classes import _PALETTES, _colours, classify
from geocov.core.products.titles import period_name, step_names, subject_of
from geocov.core.report.style import can_draw


@pytest.mark.parametrize(
    ("start", "end", "name"),
    [
        ("2013-09-01", "2013-10-01", "September 2013"),
        ("2013-06-01", "2013-09-01", "June–August 2013"),
        ("2012-12-01", "2013-03-01", "December 2012 – February 2013"),
        ("1991-01-01", "2021-01-01", "1991–2020"),
        ("2013-12-31", "2014-01-01", "31 December 2013"),
        ("2012-02-21", "2012-03-01", "21–29 February 2012"),
        ("2013-09-12T21:00", "2013-09-13T00:00", "12 September 2013, 21:00–24:00"),
        ("2013-09-12T09:00", "2013-09-13T09:00", "12–13 September 2013, 09:00 to 09:00"),
        ("2013-09-01T09:00", "2013-10-01T09:00", "September 2013"),
        ("2013-09-30T09:00", "2013-10-01T09:00", "30 September – 1 October 2013, 09:00 to 09:00"),
    ],
)
def test_periods_are_named_as_in_a_bulletin(start, end, name):
    assert period_name(start, end) == name


def test_steps_without_bounds_and_normals():
    assert step_names(Steps("time", ("2013-08-01", "2013-09-01", "2013-10-01"), "datetime"))[1] == "September 2013"
    assert step_names(Steps("time", ("2013-08-31", "2013-09-01", "2013-09-02"), "datetime"))[1] == "1 September 2013"
    assert step_names(Steps("month", ("12",), "number", bounds=(("1991-12-01", "2021-01-01"),))) == [
        "December 1991–2020"
    ]


@pytest.mark.parametrize(
    ("name", "attributes", "quantity", "legend"),
    [
        ("TMAX", {"units": "degC", "cell_methods": "time: mean"}, "temperature", "Mean maximum temperature (°C)"),
        (
            "prcp",
            {"cell_methods": "time: sum within years time: mean over years"},
            "precipitation",
            "Mean precipitation",
        ),
        ("soil_temp", {}, "temperature", "Soil temp"),
        ("precip_mm", {"units": "mm"}, "precipitation", "Precipitation (mm)"),
        ("pH", {}, "other", "pH"),
        ("P", {"units": "mg/kg"}, "other", "P (mg/kg)"),
        ("\U0010fffd", {"units": "mm"}, "precipitation", "Precipitation (mm)"),
    ],
)
def test_abbreviations_are_spelled_out_and_other_names_stay(name, attributes, quantity, legend):
    assert subject_of(name, attributes, quantity, can_show=can_draw).legend == legend


@pytest.mark.parametrize("size", [1e-5, 1, 3e4])
@pytest.mark.parametrize("quantity", ["precipitation", "temperature", "other"])
def test_classes_are_round_and_spread_the_values(quantity, size):
    normal = np.random.default_rng(0).normal(size=5000)
    values = size * (np.exp(1.2 * normal) if quantity == "precipitation" else 280 + 5 * normal)
    levels = classify(values, quantity).levels
    assert 5 <= len(levels) <= 14 and all(float(f"{level:.3g}") == level for level in levels)
    assert np.bincount(np.digitize(values, levels)).max() < 0.45 * len(values)


def test_dry_ground_is_white_and_percentages_turn_at_one_hundred():
    for values in (np.zeros(9), np.r_[np.zeros(500), np.linspace(0, 30, 500)], np.linspace(0, 30, 500)):
        rain = classify(values, "precipitation")
        assert rain.below and rain.levels[0] <= 1 and rain.colours[0].tolist() == [1, 1, 1, 1]
    for levels in (None, (50, 100, 110, 120, 300)):
        share = classify(np.linspace(60, 250, 99), "precipitation", 100, levels)
        is_brown = share.colours[:, 0] > share.colours[:, 1]
        assert is_brown.tolist() == [*(share.levels <= 100), False]


def test_an_anomaly_keeps_the_quantity_that_it_is_of():
    attributes = {"geocov_anomaly": "difference", "geocov_anomaly_of": "precipitation", "reference_period": "1991-2020"}
    subject = subject_of("sade", attributes | {"long_name": "anomaly of sade"}, "other", is_difference=True)
    assert (subject.name, subject.quantity, subject.centre) == ("Sade anomaly", "precipitation", 0)
    assert subject.remark == "Difference from the 1991–2020 normal"


@pytest.mark.parametrize("name", _PALETTES)
def test_the_palettes_are_matplotlibs(name):
    shares = np.linspace(0, 1, 50)
    np.testing.assert_allclose(_colours(name, shares), colormaps[name](shares), atol=0.04)
