import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import geocov

WEST, SOUTH = 500_000, 4_400_000


@pytest.fixture
def slope():
    """Three days on a plane of 40 km that rises by 50 m in each km to the east, with its DEM and two zones."""
    import rioxarray  # noqa: F401

    generator, centres = np.random.default_rng(0), np.arange(250, 40_000, 500)
    east, north = generator.uniform(500, 39_500, (2, 30))
    days = []
    for day in pd.date_range("2021-06-01", periods=3):
        tmax = 25 - 0.0065 * east / 20 + generator.normal() * np.sin(north / 6000) + generator.normal(0, 0.1, 30)
        tmin = tmax - 8 + generator.normal(0, 0.1, 30)
        days.append(pd.DataFrame({"x": WEST + east, "y": SOUTH + north, "time": day, "tmin": tmin, "tmax": tmax}))
    pd.concat(days).to_csv("days.csv", index=False)
    dem = xr.DataArray(np.tile(centres / 20, (80, 1)), {"y": SOUTH + centres[::-1], "x": WEST + centres})
    dem.rio.write_crs(32613).rio.to_raster("dem.tif")
    triangle = shapely.Polygon(
        [(WEST + 5000, SOUTH + 5000), (WEST + 25_000, SOUTH + 5000), (WEST + 5000, SOUTH + 25_000)]
    )
    shapes = [triangle, shapely.box(WEST + 31_000, SOUTH + 30_000, WEST + 36_000, SOUTH + 34_000)]
    gpd.GeoDataFrame({"name": ["=Aare", "time"]}, geometry=shapes, crs=32613).to_file("zones.gpkg")
    keywords = {"crs": 32613, "covariates": {"elevation": "dem.tif"}, "method": "exponential", "units": "degC"}
    return lambda value="tmax": geocov.fit("days.csv", value, **keywords)


def test_bands_have_their_areas_follow_the_lapse_rate_and_add_up_to_the_zone(slope):
    model = slope()
    bands, whole = (model.average("zones.gpkg", select="time=2021-06-02", **more) for more in ({"bands": 500}, {}))
    assert bands.band_low.tolist() == [0, 500, 1000, 1500] and bands["name"].tolist() == ["=Aare"] * 3 + ["time"]
    assert_allclose(bands.area_km2, [87.5, 100, 12.5, 20], rtol=0.02)
    assert_allclose(bands.band_elevation, [369, 708, 1083, 1675], atol=5)
    assert_allclose(np.diff(bands.prediction[:3]), -0.0065 * np.diff(bands.band_elevation[:3]), atol=0.7)
    assert np.average(bands.prediction[:3], weights=bands.area_km2[:3]) == pytest.approx(whole.prediction[0], abs=0.01)
    assert bands["std"][3] == pytest.approx(whole["std"][1], rel=0.03)


def test_bands_come_from_the_built_in_relief_where_there_is_no_raster(stations, heard):
    model, rockies = geocov.fit(stations, "tmax", method="exponential"), shapely.box(-106.5, 39, -104, 40)
    bands = model.average(rockies, bands=1000)
    assert bands.band_low.tolist() == [1000, 2000, 3000] and bands.area_km2.sum() == pytest.approx(23_870, rel=0.01)
    assert "built-in relief" in heard() and "does not follow height" in heard()
    for width, cause in ((0, "such as 500"), ("5", "such as 500"), (5, "not their number")):
        with pytest.raises(geocov.GeocovError, match=cause):
            model.average(rockies, bands=width)


def test_ensembles_of_several_variables_agree_with_the_averages_in_every_layout(slope, run):
    (model := slope(["tmin", "tmax"])).save("model.json")
    line = "-q --model model.json --covariate elevation=dem.tif --zones zones.gpkg"
    run(f"average {line} -o means.nc")
    run(f"average {line} --wide -o means.csv")
    run(f"simulate {line} --count 100 -o members.nc")
    with xr.open_dataset("means.nc") as means, xr.open_dataset("members.nc") as members:
        assert means.featureType == "timeSeries" and means.zone_name.cf_role == "timeseries_id"
        assert means.tmin_std.dims == ("zone", "time") and members.tmax.dims == ("realisation", "zone", "time")
        assert means.tmax.cell_methods == "time: maximum area: mean" and means.time_bnds.shape == (3, 2)
        assert_allclose([*means.area_km2, *means.latitude], [200, 20, 39.9, 40.04], rtol=0.003)
        for name in ("tmin", "tmax"):
            assert (abs(members[name].mean("realisation") - means[name]) < 0.35 * means[f"{name}_std"]).all()
            assert_allclose(members[name].std("realisation"), means[f"{name}_std"], rtol=0.25)
        wide = pd.read_csv("means.csv")
        assert list(wide) == ["time", "'=Aare_tmin", "time (row 2)_tmin", "'=Aare_tmax", "time (row 2)_tmax"]
        assert_allclose(wide.iloc[:, 3:].T, means.tmax)
        second = model.simulate(2, zones="zones.gpkg", wide=True, select="time=2021-06-03").query("realisation == 2")
        assert_allclose(second.iloc[:, 2:4].T, members.tmin.sel(realisation=2)[:, 2:], atol=1e-4)
    assert "--wide" in run(f"average {line} --wide -o means.gpkg", status=2).output
    assert "--resolution" in run(f"simulate {line} --resolution 1km -o members.csv", status=2).output
    assert "--zones" in run("simulate --model model.json --bands 500 -o members.csv", status=2).output


def test_a_sorted_and_filtered_table_of_bands_is_still_written_as_series(slope):
    table = slope().average("zones.gpkg", bands=1000)
    geocov.write(table.sort_values("prediction").query("band_low > 0").iloc[1:], "bands.nc")
    with xr.open_dataset("bands.nc") as file:
        assert file.zone_name.to_numpy().tolist() == ["=Aare_1000-2000", "time_1000-2000"]
        assert int(file.prediction.isnull().sum()) == 1 and file.prediction.units == "degC"
        assert_allclose(file.prediction[0], table.prediction[1::3])
