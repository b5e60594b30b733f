import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geocov
from geocov.core.geometry.earth import Land


@pytest.fixture
def daily():
    """Sixty days at twelve stations, of which '=B3' reads 3 degrees more from 10 February."""
    generator, days = np.random.default_rng(0), pd.date_range("2021-01-01", periods=60)
    weather, rows = generator.normal(size=(60, 3)), []
    for index, (lon, lat) in enumerate(generator.uniform((8, 48), (10, 50), (12, 2))):
        temp = (
            weather @ [3, lon - 9, lat - 49] + generator.normal(0, 0.3, 60) + 3 * (index == 3) * (days >= "2021-02-10")
        )
        rows.append(pd.DataFrame({"station": f"=B{index}", "lon": lon, "lat": lat, "time": days, "temp": temp}))
    pd.concat(rows).to_csv("daily.csv", index=False)
    return pd.concat(rows)


def test_check_writes_a_row_for_each_station_and_names_the_break(run, daily):
    assert "break, at 1: =B3" in run("check daily.csv --method exponential -o stations.csv").output
    written = pd.read_csv("stations.csv").set_index("station")
    assert len(written) == 12 and written.break_time.dropna().to_dict() == {"'=B3": "2021-02-10"}
    assert "the input" in run("check daily.csv -o daily.csv", status=2).output
    assert "Write a .csv" in run("check daily.csv -o stations.tif", status=2).output


def test_the_result_of_check_serves_as_the_table(daily):
    found = geocov.check(daily, "temp", method="exponential")
    assert found.set_index("station").break_time.dropna().to_dict() == {"=B3": pd.Timestamp("2021-02-10")}
    assert found["break_size"].max() == pytest.approx(3, abs=0.4)
    geocov.write(found.stations, "stations.gpkg")
    assert gpd.read_file("stations.gpkg").geometry.x.tolist() == found["longitude"].tolist()


def test_stations_without_time_are_judged_and_a_raster_is_refused(stations, scene):
    table = geocov.check(stations, "tmax", covariates="elevation", method="exponential").stations
    assert table.break_time.isna().all() and (table.map_loss > 0).all() and table.bias.notna().all()
    with pytest.raises(geocov.GeocovError, match="needs stations"):
        len(geocov.check(scene[0]))


def test_new_sites_are_on_land_unless_the_stations_are_at_sea():
    lon, lat = np.random.default_rng(0).uniform((8, 38), (18, 45), (120, 2)).T
    italy = pd.DataFrame({"lon": lon, "lat": lat, "t": np.sin(lon) + np.cos(lat)})
    ashore = Land().contain(lon, lat, gpd.GeoSeries(crs=4326).crs)
    for rows, share in ((ashore, 1), (~ashore, 0.5)):
        sites = geocov.fit(italy[rows], "t", method=geocov.Parametric("exponential", 1, 2e5, 0.01)).design(6)
        on_land = Land().contain(sites.geometry.x.to_numpy(), sites.geometry.y.to_numpy(), sites.crs)
        assert on_land.all() if share == 1 else not on_land.all()


def test_design_chooses_among_candidates_and_keeps_their_columns(run, stations):
    west = stations[stations.lon < -105]
    west.to_csv("west.csv", index=False)
    pd.DataFrame({"name": ["beside", "plains", "lost"], "lon": [west.lon.iloc[0], -103, None], "lat": 39}).to_csv(
        "towns.csv", index=False
    )
    line = "design west.csv --value tmax --method exponential --bounds -109 37 -102 41 --at towns.csv"
    assert "mean variance falls by" in run(line + " --add 2 -o new.gpkg").output
    sites = gpd.read_file("new.gpkg")
    assert sites["name"].tolist() == ["plains", "beside"] and sites.total_gain[1] == pytest.approx(sites.gain.sum())
    assert "only 2 places" in run(line + " --add 3", status=2).output
    assert "1 or more" in run(line + " --add 0", status=2).output
