import csv

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError
from geocov.io.output import cells, write


@pytest.fixture
def table():
    frame = pd.DataFrame(
        {"id": ["007", "008", "009"], "e": [5e5, 5.1e5, np.nan], "n": [4.4e6] * 3, "prediction": [-1.5, 2, np.nan]}
    )
    frame.attrs = {"geocov_points": ("e", "n", "EPSG:32613"), "method": "sieve"}
    return frame


def read(path):
    return gpd.read_parquet(path) if path.suffix == ".parquet" else gpd.read_file(path)


def test_csv_keeps_text_as_text(tmp_path, notes):
    harmless = ["007", "-105.25", "-105,25", "-105°15'", "-", "Zürich, HB", "1e5"]
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1"]
    table = pd.DataFrame({"=name": harmless + formulas, "value": -1.5})
    write(table, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert list(names) == ["'=name", *harmless, *(f"'{text}" for text in formulas)]
    assert set(values[1:]) == {"-1.5"}
    assert list(table["=name"]) == harmless + formulas
    assert "7 texts" in notes[0]


@pytest.mark.parametrize("name", ["out.gpkg", "out.geojson", "out.parquet"])
def test_plain_tables_get_their_points(table, tmp_path, name):
    write(table, tmp_path / name)
    back = read(tmp_path / name).to_crs(32613)
    assert list(back["id"]) == ["007", "008", "009"]
    assert_array_equal(back["prediction"], table["prediction"])
    assert_allclose(back.geometry.x, table["e"], atol=0.01)
    table.attrs = {}
    with pytest.raises(GeocovError, match="no points"):
        write(table, tmp_path / name)


def test_a_geopackage_takes_awkward_columns_and_replaces_the_old_file(table, tmp_path, notes):
    gpd.GeoSeries([shapely.Point(0, 0)], crs=4326).to_file(tmp_path / "out.gpkg", layer="old")
    write(table.assign(fid=["a", "a", "b"], geom=1, STD=[1, "T", None], std=2.0), tmp_path / "out.gpkg")
    assert list(gpd.list_layers(tmp_path / "out.gpkg")["name"]) == ["out"]
    back = read(tmp_path / "out.gpkg")
    assert back.loc[1, ["fid", "geom", "STD_2", "std"]].tolist() == ["a", 1, "T", 2.0]
    assert "STD to STD_2" in notes[-1]


def test_csv_is_written_as_pandas_writes_it(tmp_path):
    days = pd.to_datetime(["2020-01-01", None, "2020-01-03", "2020-01-01"])
    table = pd.DataFrame(
        {
            "a,b": ['say "dry"', "two\nlines", None, ""],
            "number": [36.0, -2.0, np.nan, 0.1 + 0.2],
            "ends": [np.inf, -np.inf, 0.0, 1e300],
            "single": np.float32([0.1, 2, np.nan, -3.5]),
            "whole": pd.array([1, None, -3, 4], "Int64"),
            "flag": [True, False, True, True],
            "mixed": [1, True, 1.0, ["a", "b"]],
            "class": pd.Categorical(["x", None, "y", "x"]),
            "day": days,
            "hour": (days + pd.Timedelta("90min")).tz_localize("Europe/Zagreb"),
            "empty": None,
        }
    )
    for rows in (table, table[:0], table[["number"]]):
        write(rows, tmp_path / "out.csv")
        rows.to_csv(tmp_path / "pandas.csv", index=False)
        assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "pandas.csv").read_bytes()


def test_csv_keeps_every_digit(tmp_path):
    numbers = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-25, 25).repeat(10)
    write(pd.DataFrame({"value": numbers}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split()[1:] == list(map(repr, numbers.tolist()))


def test_csv_gives_point_coordinates_once(tmp_path):
    points = gpd.GeoDataFrame({"a": [1, 2]}, geometry=gpd.points_from_xy([5, 6], [50, 51]), crs=4326)
    expected = {
        "longitude,latitude,a": points,
        "a,lon,lat": points.assign(lon=[5, 6], lat=[50, 51]),
        "a": points.set_geometry([shapely.box(0, 0, 1, 1)] * 2),
    }
    for header, layer in expected.items():
        write(layer, tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_text().splitlines()[0] == header


@pytest.mark.parametrize("name", ["out.csv", "out.gpkg"])
def test_a_grid_becomes_a_long_table(make_result, tmp_path, name, notes):
    result = make_result(realisations=2)
    write(result.chunk(y=3, year=2), tmp_path / name)
    back = pd.read_csv(tmp_path / name) if name.endswith("csv") else read(tmp_path / name)
    expected = result.to_dataframe().dropna()
    assert len(back) == len(expected)
    assert_allclose(back.set_index(expected.index.names).loc[expected.index, "std"], expected["std"])
    assert notes == [f"{name} leaves out 6 empty cells."]


def test_too_many_points_are_refused(make_result, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_POINTS", 100)
    with pytest.raises(GeocovError, match="105 points, and the limit is 100"):
        write(make_result(), tmp_path / "out.gpkg")


def test_tables_go_to_netcdf_but_not_to_geotiff(table, tmp_path):
    write(table, tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    assert (list(back["id"]), back.attrs["crs"]) == (["007", "008", "009"], "EPSG:32613")
    write(back, tmp_path / "out.csv")
    assert_array_equal(pd.read_csv(tmp_path / "out.csv")["prediction"], table["prediction"])
    with pytest.raises(GeocovError, match="not a grid"):
        write(table, tmp_path / "out.tif")
