import numpy as np
import pytest
from pyproj import CRS

from geocov.core.data.steps import Steps
from geocov.core.geometry.grid import Grid
from geocov.core.support.feedback import collecting
from geocov.io.output import to_dataset
from geocov.io.rasters import Layout

YEARS = Steps("year", ("1990", "1991", "1992"), "number")


@pytest.fixture(autouse=True)
def notes():
    with collecting(forward=False) as gathered:
        yield gathered


@pytest.fixture
def make_result():
    """A result with random values and one empty cell."""

    def make(geotransform=(5e5, 30, 0, 4.4e6, 0, -20), crs=32613, steps=YEARS, shape=(5, 7), realisations=None):
        layout = Layout.from_grid(Grid.from_geotransform(geotransform, shape, crs and CRS(crs)))
        bands = (1 if steps is None else len(steps.labels)) * (realisations or 1)
        values = np.random.default_rng(1).normal(size=(bands, *shape)).astype("float32").astype(float)
        values[:, 0, -1] = np.nan
        layers = {"prediction": values, "std": np.abs(values)}
        described = {name: {"units": "°C", "long_name": f"{name} of tmax"} for name in layers}
        provenance = {"method": "sieve", "exact": False, "options": {"trend": "linear"}, "seed": None}
        return to_dataset(layers, layout, steps, described, provenance, realisations)

    return make
