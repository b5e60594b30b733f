import numpy as np
import pytest

from geocov.core.data.observations import Observations
from geocov.core.data.units import conversion
from geocov.core.data.variable import resolve_variable
from geocov.core.support.errors import GeocovError

RANDOM = np.random.default_rng(0)
POSITIVE, SIGNED = RANDOM.uniform(3, 90, 100), RANDOM.normal(1, 4, 100)
SHOWERS = np.maximum(SIGNED, 0)


def resolved(name, values=POSITIVE, said=None, **attributes):
    x, y = np.random.default_rng(1).uniform(0, 100, (2, len(values)))
    return resolve_variable(Observations(x, y, values[:, None], None, name, attributes=attributes), **said or {})


@pytest.mark.parametrize(
    ("name", "units", "values", "quantity"),
    [
        ("precip_bias_corrected", "", POSITIVE, "precipitation"),
        ("RainfallTotal", "", POSITIVE, "precipitation"),
        ("NIEDERSCHLAGSHOEHE", "", POSITIVE, "precipitation"),
        ("tp", "m", POSITIVE, "precipitation"),
        ("temp", "0.1 mm", POSITIVE, "precipitation"),
        ("v", "kg m-2 s-1", POSITIVE, "precipitation"),
        ("precip_bias", "mm", POSITIVE, "other"),
        ("precip", "mm", SIGNED, "other"),
        ("grain_size", "", POSITIVE, "other"),
        ("drainage", "", POSITIVE, "other"),
        ("terrain_roughness", "", POSITIVE, "other"),
        ("attempts", "", POSITIVE, "other"),
        ("temp_ukraine", "", SIGNED, "temperature"),
        ("snow_temperature", "", POSITIVE, "temperature"),
        ("T_max", "", POSITIVE, "temperature"),
        ("t2m", "", POSITIVE, "temperature"),
        ("rain", "°F", POSITIVE, "temperature"),
        ("v", "degC days", POSITIVE, "amount"),
        ("tmax_above_30", "degC", SHOWERS, "amount"),
        ("v", "", SHOWERS, "amount"),
        ("rh", "%", POSITIVE, "humidity"),
        ("specific_humidity", "kg kg-1", POSITIVE / 5000, "other"),
        ("wind_dir", "degrees", 3.9 * POSITIVE, "direction"),
    ],
)
def test_quantity(name, units, values, quantity):
    assert resolved(name, values, units=units).quantity == quantity


def test_each_source_beats_the_next():
    assert resolved("temp", units="mm", said={"quantity": "humidity"}).quantity == "humidity"
    assert resolved("v", units="m", standard_name="lwe_thickness_of_precipitation_amount").source == "its standard name"
    assert resolved("precip", units="K").source == "its unit"
    assert resolved("precip", SHOWERS).source == "its name"


def test_bounds():
    def bounds(*arguments, **keywords):
        variable = resolved(*arguments, **keywords)
        return variable.low, variable.high

    assert bounds("precip") == (0, None) and bounds("tmin") == (None, None)
    assert bounds("rh") == (0, 100) and bounds("rh", POSITIVE / 100) == (0, 1)
    assert bounds("precip", said={"nonnegative": False}) == (None, None)
    assert bounds("precip", said={"limits": (None, 95)}) == (0, 95)
    with pytest.raises(GeocovError, match="Choose from precipitation"):
        resolved("v", said={"quantity": "rain"})


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (1, "inches", "mm", 25.4),
        (254, "0.1 mm", "in", 1),
        (254, "tenths of a millimetre", "mm", 25.4),
        (254, "1/10 mm", "kg/m²", 25.4),
        (212, "°F", "degrees_Celsius", 100),
        (150, "0.1 degC", "K", 288.15),
        (1, "kg m**-2 s**-1", "mm/day", 86_400),
        (9.80665, "m**2 s**-2", "ft", 1 / 0.3048),
        (36, "km/h", "m s-1", 10),
        (50, "%", "1", 0.5),
        (3, "furlongs", "Furlongs", 3),
    ],
)
def test_conversion(value, source, target, expected):
    assert conversion(source, target)(value) == pytest.approx(expected)


def test_what_cannot_be_converted():
    assert conversion("mm", "K") is None and conversion("mm/day", "mm") is None and conversion("ppm", "mm") is None
    assert conversion("degF", "K", of_differences=True)(9) == pytest.approx(5)
