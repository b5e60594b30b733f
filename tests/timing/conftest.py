"""Records and stacks to read as users would, without a fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geocov.api.sourced_job import SourcedJob
from geocov.core.support.feedback import collecting

LON, LAT = np.random.default_rng(0).uniform((10.1, 50.1), (10.9, 50.9), (24, 2)).T


class Read:
    """What the fit would get. `first` and `radar` are of the first station."""

    def __init__(self, data, value="precip", **keywords):
        with collecting(forward=False) as notes:
            self.job = SourcedJob.read(data, value, keywords).job
        self.data, self.notes = self.job.data.observations, " ".join(notes)
        row = np.hypot(self.data.x - LON[0], self.data.y - LAT[0]).argmin()
        self.first, self.labels = self.data.values[row], self.data.steps and self.data.steps.labels
        self.radar = self.data.covariates["radar"][row] if "radar" in self.data.covariates else None
        self.errors = None if self.data.errors is None else self.data.errors[row]
        self.picked = self.first[self.job.steps]


class Make:
    lon, lat = LON, LAT

    @staticmethod
    def places():
        return pd.DataFrame({"station": [f"S{number}" for number in range(len(LON))], "lon": LON, "lat": LAT})

    @staticmethod
    def matrix(values):
        """A series is that of the first station, and the others have a little more."""
        return values if np.ndim(values) == 2 else np.outer(1 + np.arange(len(LON)) / 100, values)

    def table(self, times, values, **columns):
        rows = pd.DataFrame(({} if times is None else {"time": times}) | columns)
        return self.places().merge(rows, "cross").assign(precip=self.matrix(values).ravel())

    def stations(self, times, values, bounds=None, **attributes):
        data = {"precip": (("station", "time"), self.matrix(values), {"units": "mm"} | attributes)}
        coords = {"lon": ("station", LON), "lat": ("station", LAT), "time": times}
        return self._bounded(xr.Dataset(data, coords, {"featureType": "timeSeries"}), bounds)

    def stack(self, times, values, bounds=None, **attributes):
        layers = values if np.ndim(values) == 3 else np.multiply.outer(values, np.ones((5, 5)))
        coords = {"time": times, "lat": np.linspace(50, 51, 5), "lon": np.linspace(10, 11, 5)}
        data = {"radar": (("time", "lat", "lon"), layers, {"units": "mm"} | attributes)}
        return {"radar": self._bounded(xr.Dataset(data, coords), bounds)}

    @staticmethod
    def _bounded(dataset, bounds):
        if bounds is not None:
            dataset["time_bnds"] = ("time", "nv"), np.stack(bounds, axis=1)
            dataset.time.attrs["bounds"] = "time_bnds"
        return dataset

    @staticmethod
    def rain(times, seed=0):
        random = np.random.default_rng(seed)
        return pd.Series((random.gamma(1, 4, len(times)) * (random.random(len(times)) < 0.6)).round(1), times)


@pytest.fixture
def read():
    return Read


@pytest.fixture
def make():
    return Make()
