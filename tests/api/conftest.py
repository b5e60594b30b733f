import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geocov
from geocov.cli import main


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, heard):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stations(samples):
    """A third of the Colorado normals, also saved as stations.csv."""
    table = pd.read_csv(samples / "colorado_normals.csv", dtype={"station": str}).dropna().iloc[::3]
    table.to_csv("stations.csv", index=False)
    return table.reset_index(drop=True)


@pytest.fixture
def annual(samples):
    """Five years at some Colorado stations, also saved as annual.csv."""
    table = pd.read_csv(samples / "colorado_annual.csv", dtype={"station": str})
    table = table[table.year.between(1988, 1992) & table.station.isin(table.station.unique()[::4])]
    table.to_csv("annual.csv", index=False)
    return table.reset_index(drop=True)


@pytest.fixture
def model(stations):
    return geocov.fit(stations, "precip")


@pytest.fixture
def scene():
    """A smooth projected raster, whole and with a cloud."""
    x, y = 500_050 + 100.0 * np.arange(30), 4_400_950 - 100.0 * np.arange(20)
    values = (10 + np.sin(x / 700) + np.cos(y / 500)[:, None]).astype("float32")
    whole = xr.DataArray(values, {"y": y, "x": x}, name="lst", attrs={"units": "degC"})
    import rioxarray  # noqa: F401

    whole = whole.rio.write_crs(32613)
    return whole, whole.where((abs(whole.x - x[12]) > 350) | (abs(whole.y - y[9]) > 250))


@pytest.fixture
def run():
    """Run a command line in this process, and check its exit status."""

    def invoke(line, *more, status=0):
        result = CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
