import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geocov
from geocov.core.support.feedback import silenced


@pytest.fixture(scope="session")
def make_network():
    """A table with a row for each station and day, and a source of independent unit fields, one value for each row."""

    def make(count, days, seed=0):
        random = np.random.default_rng(seed)
        lon, lat = random.uniform(10, 12, count).round(4), random.uniform(50, 51.5, count).round(4)
        places = np.column_stack([lon * 70, lat * 111])
        root = np.linalg.cholesky(0.95 * np.exp(-cdist(places, places) / 80) + 0.05 * np.eye(count))
        table = pd.DataFrame({"station": [f"S{row}" for row in range(count)], "lon": lon, "lat": lat})
        dates = pd.DataFrame({"date": pd.date_range("2021-02-01", periods=days).strftime("%Y-%m-%d")})
        return table.merge(dates, how="cross"), lambda: (root @ random.normal(size=(count, days))).ravel()

    return make


@pytest.fixture(scope="session")
def weather(make_network):
    """February and two days of March. The east has no minima, and the cold highlands there have low maxima."""
    table, field = make_network(24, 30)
    shared = field()
    table["tmin"] = np.where(table.lon < 11.3, 1 + 2 * shared + 0.8 * field(), np.nan).round(2)
    table["tmax"] = (9 + 2 * shared + 0.8 * field() - 14 * np.maximum(table.lon - 11.3, 0) / 0.7).round(2)
    table["rain"] = (np.maximum(1 + 1.5 * field(), 0) ** 2).round(1)
    return table


@pytest.fixture(scope="session")
def together(weather):
    with silenced():
        return geocov.fit(weather, ["tmin", "tmax", "rain"], method="exponential", trend="constant")


@pytest.fixture
def saved(together):
    together.save("all.json")
    return "all.json"
