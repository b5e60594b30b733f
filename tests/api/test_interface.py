import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr
from matplotlib import pyplot

import geocov
from geocov.core.support import feedback


def test_surface_carries_its_crs_and_works_with_xarray(stations):
    surface = geocov.interpolate(stations, "precip", resolution="20km", units="mm")
    assert list(surface.data_vars) == ["prediction", "std", "lower", "upper"]
    assert surface.rio.crs.to_epsg() == 4326 and surface["std"].attrs["units"] == "mm"
    surface.to_netcdf("a.nc")
    surface.prediction.rio.to_raster("a.tif")
    np.testing.assert_array_equal(rioxarray.open_rasterio("a.tif")[0], xr.load_dataset("a.nc").prediction)
    assert surface.prediction.plot().get_array().size == surface.prediction.size
    pyplot.close("all")


def test_cells_hold_the_prediction_at_their_centres_in_any_crs(model):
    surface = model.predict(resolution="50km", out_crs="EPSG:5070")
    x, y = np.meshgrid(surface.x, surface.y)
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x.ravel(), y.ravel(), crs=5070)).to_crs(4326)
    np.testing.assert_allclose(model.predict(at=points).prediction, surface.prediction.values.ravel(), rtol=1e-6)
    assert surface.rio.resolution() == (50_000, -50_000)
    xr.testing.assert_allclose(model.predict(like=surface.prediction).prediction, surface.prediction)


def test_every_kind_of_station_input_gives_the_same_map(stations):
    layer = gpd.GeoDataFrame(stations[["precip"]], geometry=gpd.points_from_xy(stations.lon, stations.lat, crs=4326))
    dataset = stations.set_index("station").to_xarray().set_coords(["lon", "lat"])
    place = {"at": stations[["lon", "lat"]] + 0.1, "method": "multiscale"}
    expected = geocov.interpolate("stations.csv", "precip", **place).prediction
    for got in (geocov.interpolate(layer, "precip", **place), dataset.geocov.interpolate("precip", **place)):
        np.testing.assert_allclose(got.prediction, expected, rtol=1e-9)
    np.testing.assert_allclose(
        geocov.interpolate(layer.to_crs(3857), "precip", **place).prediction, expected, rtol=1e-3
    )
    assert dataset.geocov.fit("precip", method="sieve").covariogram.kind == "sieve"


def test_points_keep_their_rows_and_columns(model, heard):
    points = pd.DataFrame({"std": ["a", "b", "c"], "lon": [-105, np.nan, -104], "lat": 39.0}, index=[7, 7, 2])
    table = model.predict(at=points)
    assert table.index.tolist() == [7, 7, 2] and table.std_input.tolist() == ["a", "b", "c"]
    assert table.prediction.isna().tolist() == [False, True, False]
    assert "_input" in heard()


def test_covariate_raster_sets_the_grid_and_shows_the_mountains(stations, samples):
    dem = rioxarray.open_rasterio(samples / "colorado_elevation.tif", masked=True)[0]
    surface = geocov.interpolate(stations, "tmax", covariates={"elevation": samples / "colorado_elevation.tif"})
    assert surface.rio.transform() == dem.rio.transform()
    assert np.corrcoef(surface.prediction.values.ravel(), dem.values.ravel())[0, 1] < -0.9


def test_own_covariate_column_wins_over_the_raster(stations, samples):
    raster, points = {"elevation": samples / "colorado_elevation.tif"}, stations.iloc[:9].assign(lat=39.0)
    column, both, sampled = (
        geocov.interpolate(data, "tmax", covariates=covariates, at=points).prediction
        for data, covariates in (
            (stations, "elevation"),
            (stations, raster),
            (stations.drop(columns="elevation"), raster),
        )
    )
    np.testing.assert_array_equal(column, both)
    assert not np.allclose(column, sampled, atol=0.01)
    with pytest.raises(geocov.GeocovError, match='covariates="elevation=RASTER"'):
        geocov.interpolate(stations, "tmax", covariates="elevation")


def test_mask_empties_exactly_the_cells_outside(model):
    polygon = shapely.Point(-105, 39).buffer(1.47).difference(shapely.box(-105.45, 38.45, -104.6, 39.4))
    whole, masked = (
        model.predict(resolution=0.2),
        model.predict(resolution=0.2, mask=gpd.GeoSeries([polygon], crs=4326).to_crs(3857)),
    )
    inside = shapely.contains_xy(polygon, *np.meshgrid(whole.x, whole.y))
    np.testing.assert_allclose(masked.prediction, whole.prediction.where(inside))


def test_select_maps_one_step_and_learns_from_all(annual):
    stack = geocov.interpolate(annual, "precip", resolution=0.5)
    assert stack.year.values.tolist() == [1988, 1989, 1990, 1991, 1992]
    one = geocov.interpolate(annual, "precip", resolution=0.5, select={"year": 1990})
    xr.testing.assert_allclose(one, stack.sel(year=[1990]))
    with pytest.raises(geocov.GeocovError, match="No step has year=2050"):
        geocov.fit(annual, "precip", select="year=2050")


def test_points_get_their_own_step_or_else_every_step(annual):
    dated = annual.assign(date=pd.to_datetime(annual.year.astype(str) + "-07-01")).drop(columns="year")
    model = geocov.fit(dated, "precip", method="exponential")
    places = pd.DataFrame({"lon": [-105.0, -104.0], "lat": 39.0})
    every = model.predict(at=places)
    assert every.date.dt.year.tolist() == np.repeat(range(1988, 1993), 2).tolist()
    own = model.predict(at=places.assign(date=["1992-07-01", "1989-07-01"]))
    np.testing.assert_allclose(own.prediction, every.prediction[[8, 3]])
    np.testing.assert_allclose(model.predict(at=places, select={"year": 1989}).prediction, every.prediction[2:4])


def test_fill_keeps_seen_cells_and_the_arrays_layout(scene):
    whole, cloudy = scene
    cloudy = cloudy.sortby("y").expand_dims(band=[1]).transpose("x", "band", "y")
    filled = cloudy.geocov.fill(method="gaussian")
    assert filled.prediction.dims == cloudy.dims and filled.prediction.attrs["units"] == "degC"
    seen = cloudy.notnull().values
    np.testing.assert_array_equal(filled.prediction.values[seen], cloudy.values[seen])
    assert ((filled["std"] > 0) == ~seen).all()
    assert abs(filled.prediction - whole).max() < 0.01


def test_a_raster_refines_onto_its_own_footprint(scene):
    fine = geocov.interpolate(scene[1], resolution=50, method="gaussian")
    np.testing.assert_allclose(fine.rio.bounds(), scene[0].rio.bounds())
    assert abs(fine.prediction - (10 + np.sin(fine.x / 700) + np.cos(fine.y / 500))).mean() < 0.01


def test_global_raster_has_no_seam():
    longitude, latitude = np.arange(0, 360, 12.0), np.degrees(np.arcsin(np.polynomial.legendre.leggauss(16)[0]))

    def truth(x, y):
        return 280 + 20 * np.cos(np.radians(y)) * (1 + np.sin(np.radians(x + 40)))

    raster = xr.DataArray(truth(longitude, latitude[:, None]), {"lat": latitude, "lon": longitude}, name="tas")
    for bounds in (None, (-180, -90, 180, 90)):
        fine = geocov.interpolate(raster, resolution="3deg", bounds=bounds).prediction
        assert fine.shape == (60, 120)
        assert abs(fine - truth(fine.x, fine.y)).where(abs(fine.y) < 75).max() < 0.1


def test_zones_keep_their_attributes_for_each_step(annual, heard):
    bow_tie = shapely.Polygon([(-104, 38), (-103, 39), (-103, 38), (-104, 39)])
    zones = gpd.GeoDataFrame(
        {"name": ["box", "bow", "void"]}, geometry=[shapely.box(-107, 38, -105, 40), bow_tie, None], crs=4326
    )
    model = geocov.fit(annual, "precip")
    table = model.average(zones.to_crs(32613), select={"year": [1989, 1991]})
    assert table.name.tolist() == ["box", "bow", "void"] * 2 and table.year.tolist() == [1989] * 3 + [1991] * 3
    cells = model.predict(resolution=0.04, bounds=(-107, 38, -105, 40), select={"year": 1991})
    assert table.prediction[3] == pytest.approx(cells.prediction.mean().item(), rel=0.005)
    assert table["std"][3] < cells["std"].mean() / 2
    assert table.crs.to_epsg() == 32613 and "Repaired 1 invalid polygon: bow" in heard() and "void" in heard()


def test_exceedance_and_simulation_agree(model):
    probability, ensemble = model.exceedance(400, resolution=1), model.simulate(600, seed=1, resolution=1)
    assert abs((ensemble > 400).mean("realisation") - probability).max() < 0.08
    at_points = model.simulate(2, seed=1, at=[[ensemble.x[2].item(), ensemble.y[1].item()]])
    assert at_points.realisation_2[0] == pytest.approx(ensemble[1, 1, 2].item())


def test_cross_validate_compares_methods_with_the_baseline(model, stations):
    result = model.cross_validate(methods=["exponential"])
    assert result.scores.index.tolist() == ["auto", "exponential", "idw"]
    assert result.residuals.station.tolist() == stations.station.tolist()
    assert result.scores.rmse["auto"] == pytest.approx(np.sqrt((result.residuals.residual**2).mean()))


def test_plots_and_notebook_view(model, stations):
    assert len(model.plot().axes) >= 5
    assert "data:image/" in model._repr_html_() and "Transform" in repr(model)
    assert geocov.plot(geocov.empirical(stations, "precip"), covariogram=model.covariogram).axes[0].lines
    assert geocov.plot(geocov.fit(stations, "precip", method="spectral").covariogram).axes[0].lines
    pyplot.close("all")


def test_empirical_on_a_raster_equals_its_cells_as_points(scene):
    cells = scene[1].to_dataframe().reset_index().dropna()
    edges = np.arange(50, 1000, 190)
    gridded, points = geocov.empirical(scene[1], lags=edges), geocov.empirical(cells, "lst", crs=32613, lags=edges)
    np.testing.assert_array_equal(gridded.pairs, points.pairs)
    np.testing.assert_allclose(gridded.values, points.values, rtol=1e-5)


def test_notes_are_warnings_at_the_callers_line(stations):
    with feedback.listening(on_note=feedback._warn), pytest.warns(geocov.GeocovWarning, match="Only 5") as caught:
        model = geocov.fit(stations[:5], "precip")
    assert [warning.filename for warning in caught] == [__file__] and len(model.notes) == 1


def test_mistakes_are_named(stations):
    with pytest.raises(TypeError, match="Did you mean 'neighbors'"):
        geocov.fit(stations, "precip", neighbours=30)
    with pytest.raises(geocov.GeocovError, match="More than one place"):
        geocov.interpolate(stations, "precip", resolution=1, at=stations)
    with pytest.raises(geocov.GeocovError, match="limit is 1,000,000,000"):
        geocov.interpolate(stations, "precip", resolution="20m")


def test_writing_never_replaces_the_input(stations):
    model = geocov.fit("stations.csv", "precip")
    for write in (model.save, model.report, lambda path: geocov.write(model.predict(resolution=1), path)):
        with pytest.raises(geocov.GeocovError, match="input"):
            write("stations.csv")


@pytest.mark.parametrize("imports", ["geocov, xarray", "xarray, geocov"])
def test_accessor_exists_in_either_import_order(imports):
    code = f"import {imports}; xarray.Dataset().geocov.interpolate; xarray.DataArray().geocov.fill"
    assert subprocess.run([sys.executable, "-W", "error", "-c", code]).returncode == 0
