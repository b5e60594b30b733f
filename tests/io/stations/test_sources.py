import zipfile
from datetime import datetime

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError


@pytest.fixture
def layer():
    points = gpd.points_from_xy([500000, 510000], [4400000, 4410000], [1500, 1600])
    return gpd.GeoDataFrame({"station": ["01", "02"], "rain": [1.5, 2.5]}, geometry=points, crs=32613)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "parquet", "zip"])
def test_layers_keep_their_crs(suffix, layer, read, tmp_path):
    path = tmp_path / f"gauges.{suffix}"
    if suffix == "parquet":
        layer.to_parquet(path)
    elif suffix == "zip":
        layer.to_file(tmp_path / "gauges.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in ("shp", "shx", "dbf", "prj"):
                archive.write(tmp_path / f"gauges.{part}", f"folder/gauges.{part}")
            archive.writestr("readme.txt", "name,meaning\nrain,rain in mm\n")
    else:
        layer.to_file(path)
    stations = read(path, covariates=["z"])
    assert stations.crs.to_epsg() == 32613
    assert list(stations.labels) == ["01", "02"]
    assert_allclose([stations.x, stations.values[:, 0]], [[500000, 510000], [1.5, 2.5]])
    assert_allclose(stations.covariates["z"], [1500, 1600])


def test_choosing_a_layer(layer, read, tmp_path):
    path = tmp_path / "survey.gpkg"
    layer.set_geometry(layer.buffer(10)).to_file(path, layer="basins")
    layer.to_file(path, layer="old")
    assert len(read(path)) == 2
    layer.head(1).to_file(path, layer="new")
    assert len(read(path, layer="new")) == 1
    with pytest.raises(GeocovError, match="layer="):
        read(path)
    with pytest.raises(GeocovError, match="Polygon shapes, not points"):
        read(path, layer="basins")


def test_multipoints_and_missing_shapes(read, notes):
    shapes = [shapely.MultiPoint([(1, 2), (3, 4)]), None, shapely.Point(), shapely.Point(5, 6)]
    stations = read(gpd.GeoDataFrame({"rain": [1, 2, 3, 4]}, geometry=shapes, crs=4326))
    assert_array_equal([stations.x, stations.values[:, 0]], [[1, 3, 5], [1, 1, 4]])
    assert "Dropped 2 rows" in notes[1]


def test_a_wrong_crs_is_refused_and_can_be_overridden(layer, read, notes):
    wrong = layer.set_crs(4326, allow_override=True)
    with pytest.raises(GeocovError, match="cannot be degrees"):
        read(wrong)
    assert read(wrong, crs=32613).crs.to_epsg() == 32613
    assert "--crs" in notes[0]


def test_a_workbook_with_notes_titles_and_dates(read, tmp_path):
    path = tmp_path / "gauges.xlsx"
    first, second = datetime(2020, 3, 1), datetime(2020, 3, 2)
    wide = pd.DataFrame({"Station": ["01"], "Lon": [-105.5], "Lat": ["39°30'N"], second: ["T"], first: [2.5]})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Daily gauges"]}).to_excel(book, sheet_name="Notes", index=False)
        wide.to_excel(book, sheet_name="Wide", index=False, startrow=3, startcol=1)
        long = wide.melt(["Station", "Lon", "Lat"], var_name="Date", value_name="Rain")
        long.to_excel(book, sheet_name="Long", index=False)
    for sheet in ("wide", "Long"):
        stations = read(path, layer=sheet)
        assert stations.steps.labels == ("2020-03-01", "2020-03-02")
        assert (stations.labels[0], stations.y[0], stations.values.tolist()) == ("01", 39.5, [[2.5, 0]])
    with pytest.raises(GeocovError, match=r"'Wide', 'Long'.*layer="):
        read(path)


def test_a_frame_with_an_index_and_nullable_columns_is_left_as_it_was(read):
    frame = pd.DataFrame({"id": [7, 8], "lon": [1, 2], "lat": [3, 4], "rain": [None, 2]}).convert_dtypes()
    frame = frame.set_index(["id", "lon"])
    before = frame.copy()
    stations = read(frame)
    assert list(stations.labels) == ["7", "8"]
    assert_array_equal(stations.values[:, 0], [float("nan"), 2])
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("name", ["a.gpkg", "a.parquet", "a.zip", "a.xlsx"])
def test_damaged_and_absent_files(name, read, saved, tmp_path):
    with pytest.raises(GeocovError, match="no file"):
        read(tmp_path / name)
    with pytest.raises(GeocovError, match="Cannot read"):
        read(saved(b"PK\x03\x04 cut short", name))
