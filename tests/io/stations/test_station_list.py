import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError


@pytest.fixture
def long(net):
    return "numer_sta;date;rain\n" + net.rows("0700{i};{t:%Y%m%d}060000;{rain}")


@pytest.fixture
def stations(net):
    return pd.DataFrame({"ID": range(7000, 7006), "Nom": [*"abcdef"], "Latitude": net.lat, "Longitude": net.lon})


def test_the_advice_for_a_table_without_coordinates_works(long, net, stations, read, saved):
    for content in (long, f"date,{net.across('700{i}')},7009\n" + net.columns().replace("\n", ",1\n")):
        with pytest.raises(GeocovError, match="station_list=") as error:
            read(content)
        assert "x=" not in str(error.value)
        net.check(read(content, station_list=saved(stations[::-1].to_csv(), "list.csv")))


def test_any_layer_is_a_list(long, net, stations, read, tmp_path):
    layer = gpd.GeoDataFrame(
        {"code": stations.ID, "zone": [*"nnnsss"]}, geometry=gpd.points_from_xy(net.lon, net.lat), crs=4326
    )
    layer.head(3).to_file(tmp_path / "list.gpkg", layer="old")
    layer.to_crs(32632).to_file(tmp_path / "list.gpkg", layer="gauges")
    found = read(long, where={"zone": "s"}, station_list=f"{tmp_path}/list.gpkg::gauges")
    assert found.crs.to_epsg() == 32632
    assert_allclose(found.x, layer.to_crs(32632).geometry.x[3:])
    assert_allclose(found.values, net.rain[3:])


@pytest.mark.parametrize("name", ["700{i}", "X700{i}", "700{i}_rain (mm)", "700{i},700{i}_flag"])
def test_columns_named_for_their_stations(name, net, stations, read):
    net.check(
        read(
            f",{net.across(name)}\n" + net.columns(pattern="{rain},A" if "flag" in name else "{rain}"),
            station_list=stations,
        )
    )


def test_two_variables_for_each_station(net, stations, read):
    content = f"date,{net.across('700{i} tmax,700{i} rain')}\n" + net.columns(pattern="20,{rain}")
    net.check(read(content, station_list=stations))
    with pytest.raises(GeocovError, match="Give value= a word"):
        read(content, None, station_list=stations)


def test_stations_named_above_their_variables(net, stations, read):
    content = f",{net.across('700{i},')}\ndate,{net.across('rain,quality')}\n" + net.columns(pattern="{rain},8")
    net.check(read(content, station_list=stations))


def test_frames_by_station_and_by_date(net, stations, read):
    wide = pd.DataFrame(net.rain.T, net.days, stations.ID)
    net.check(read(wide, station_list=stations))
    net.check(read(wide.T, station_list=stations))


def test_unmatched_ids_are_counted_and_named(long, net, stations, read, notes):
    stations.loc[0, "Latitude"] = np.nan
    assert_allclose(read(long, station_list=stations[:4]).values, net.rain[1:4])
    assert "Dropped 2 of 6 stations that are not in the station list: 07004, 07005." in notes
    assert "Dropped 1 of 6 stations that have no coordinates in the station list: 07000." in notes


def test_the_data_s_own_coordinates_fill_in(net, stations, read):
    content = "id,lon,lat,date,rain\n" + net.rows("700{i},{lon},{lat},{t:%F},{rain}")
    found = read(content, station_list=stations[:4].assign(Longitude=20))
    assert_allclose(found.x, [20] * 4 + [*net.lon[4:]])
    heights = pd.DataFrame({"id": stations.ID, "height": range(6)})
    assert_array_equal(read(content, "rain", ["height"], station_list=heights).covariates["height"], range(6))


def test_files_that_do_not_belong_together(long, net, stations, read):
    with pytest.raises(GeocovError, match=r"'07000'.*'ID' has '8000'.*station=.DATA_COLUMN=LIST_COLUMN"):
        read(long, station_list=stations.assign(ID=stations.ID + 1000))
    with pytest.raises(GeocovError, match="no coordinates in the station list"):
        read(long, station_list=stations[["ID", "Nom"]])
    renamed = stations.rename(columns={"Latitude": "a", "Longitude": "b"})
    with pytest.raises(GeocovError, match="x= and y="):
        read(long, station_list=renamed)
    net.check(read(long, station_list=renamed, x="b", y="a", crs=4326))
    net.check(
        read(
            long,
            station_list=stations.assign(other=stations.ID, ID=stations.ID[::-1].to_numpy()),
            station="numer_sta=other",
        )
    )


def test_each_file_has_its_own_decimal_mark(long, net, read, saved):
    listed = saved(
        "id;lat;lon;height\n" + net.stations("700{i};{lat};{lon};1.20{i}").replace(".", ",").replace(";1,20", ";1.20"),
        "l.csv",
    )
    assert_array_equal(read(long, "rain", ["height"], station_list=listed).covariates["height"], range(1200, 1206))


def test_a_last_day_of_blanks_is_a_day(net, stations, read):
    content = f"date,{net.across('700{i}')}\n" + net.columns() + "2021-10-15,,,,,,\n"
    assert read(content, station_list=stations).steps.labels[-1] == "2021-10-15"


def test_the_list_s_columns_do_not_hide_the_data_s_steps(long, net, stations, read):
    stations = stations.assign(year=[2021, 1950, 1950, 1950, 1950, 1950], rain=800)
    net.check(read(long, where={"year": 2021}, station_list=stations))
    net.check(read(pd.DataFrame(net.rain, stations.ID, net.days), station_list=stations))
