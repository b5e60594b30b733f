from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from geocov.core.reading.text.lines import Cutter
from geocov.core.support.feedback import collecting
from geocov.io.options import ReadOptions
from geocov.io.stations import read_stations
from geocov.io.stations.sources import FORMATS


@pytest.fixture(autouse=True)
def notes():
    with collecting(forward=False) as collected:
        yield collected


@pytest.fixture(params=["Arrow", "as in QGIS"])
def either_cutter(request, monkeypatch):
    if request.param == "as in QGIS":
        monkeypatch.setattr(FORMATS, "cutter", Cutter())


@pytest.fixture
def samples():
    return Path(__file__).parents[3] / "sample_rasters"


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and give the path."""

    def save(content, name="stations.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    """Read stations, from the content of a file if given text or bytes."""

    def read(data, value="rain", covariates=(), optional=(), where=None, **options):
        data = saved(data) if isinstance(data, str | bytes) else data
        return read_stations(data, value, ReadOptions(**options), covariates, optional, where or {})

    return read


class Network:
    """Six gauges and a fortnight of rain, to be written out in many shapes and read back."""

    def __init__(self):
        random = np.random.default_rng(1)
        self.lat, self.lon = random.uniform(45, 52, 6).round(3), random.uniform(5, 12, 6).round(3)
        self.days = pd.date_range("2021-10-01", periods=14)
        self.rain = (random.gamma(1, 4, (6, 14)) * (random.random((6, 14)) > 0.3)).round(1)

    def _fields(self, station, day=0):
        rain, lat, lon = self.rain[station, day], self.lat[station], self.lon[station]
        fields = {"i": station, "lat": lat, "lon": lon, "t": self.days[day], "d": day, "rain": rain}
        for name, degrees in (("lat", lat), ("lon", lon)):
            seconds = round(degrees * 3600)
            fields |= {f"{name}d": seconds // 3600, f"{name}m": seconds // 60 % 60, f"{name}s": seconds % 60}
        return fields | {"tenths": round(rain * 10), "comma": str(rain).replace(".", ",")}

    def of(self, station, pattern):
        return pattern.format(**self._fields(station))

    def stations(self, pattern):
        """A line for each station."""
        return "".join(self.of(station, pattern) + "\n" for station in range(6))

    def rows(self, pattern, station=None):
        """A line for each day of one station, or of all."""
        stations = range(6) if station is None else [station]
        return "".join(pattern.format(**self._fields(own, day)) + "\n" for own in stations for day in range(14))

    def across(self, pattern, separator=",", day=0):
        """A cell for each station."""
        return separator.join(pattern.format(**self._fields(station, day)) for station in range(6))

    def columns(self, date="{:%Y-%m-%d}", pattern="{rain}", separator=","):
        """A line for each day, with a cell for each station."""
        lines = (date.format(t) + separator + self.across(pattern, separator, day) for day, t in enumerate(self.days))
        return "\n".join(lines) + "\n"

    def check(self, found, degrees=1e-3):
        order = np.argsort(found.x)[np.argsort(np.argsort(self.lon))]
        assert_allclose([found.x[order], found.y[order]], [self.lon, self.lat], atol=degrees)
        assert_allclose(found.values[order, :14], self.rain)
        assert [label[:10] for label in found.steps.labels[:14]] == self.days.strftime("%Y-%m-%d").tolist()


@pytest.fixture(scope="session")
def net():
    return Network()
