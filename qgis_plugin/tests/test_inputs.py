"""However the same data are held, the map is the same."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterLayer,
    QgsRasterRange,
)
from qgis.PyQt.QtCore import QDate

QUICK = {"FIELD": "rain", "METHOD": "exponential", "RESOLUTION": "2km"}


@pytest.fixture
def mapped(run, read):
    return lambda layer, **more: read(run("interpolate", INPUT=layer, **QUICK | more)["OUTPUT"])


def test_text_nulls_codes_and_missing_geometry(mapped, points, gauges, memory, log):
    rows = [(f"Point({x} {y})", f" {rain}".replace(".", ",")) for x, y, rain in gauges]
    rows += [(f"Point({510_000 + 900 * i} 4410000)", cell) for i, cell in enumerate([None, "n/a", "-9999", "broken"])]
    np.testing.assert_allclose(mapped(memory("Point", ["rain:string"], [*rows, ("", "5")])), mapped(points), rtol=1e-5)
    for message in (
        "Dropped 4 stations",
        "1 row with missing or impossible coordinates",
        "'broken'",
        "Set “Missing-value codes” to nan",
    ):
        assert message in log


def test_multipoints(mapped, gauges, memory, log):
    single = [(f"Point({x} {y})", rain) for x, y, rain in [*gauges, (510_000, 4_410_000, 55), (511_000, 4_412_000, 55)]]
    multiple = [(f"MultiPointZ(({x} {y} 3))", rain) for x, y, rain in gauges]
    multiple.append(("MultiPointZ((510000 4410000 3),(511000 4412000 3))", 55))
    expected = mapped(memory("Point", ["rain:double"], single))
    np.testing.assert_allclose(mapped(memory("MultiPointZ", ["rain:double"], multiple)), expected, rtol=1e-5)
    assert "Split 1 multipoint" in log


def test_selected_features(mapped, points, gauges, memory, project):
    project.addMapLayer(points)
    points.selectByIds(list(range(1, 31)))
    first = memory("Point", ["rain:double"], [(f"Point({x} {y})", rain) for x, y, rain in gauges[:30]])
    np.testing.assert_allclose(
        mapped(QgsProcessingFeatureSourceDefinition(points.id(), True)), mapped(first), rtol=1e-5
    )


def test_points_without_a_crs_are_a_plane(mapped, points, log):
    expected = mapped(points)
    points.setCrs(QgsCoordinateReferenceSystem())
    np.testing.assert_allclose(mapped(points, RESOLUTION=2000), expected, rtol=1e-4)
    assert "no CRS" in log


def test_dates_become_bands_in_order(run, read, gauges, memory):
    days = {QDate(2020, 2, 1): 200, QDate(2020, 1, 2): 100, QDate(2020, 1, 1): 0}
    rows = [(f"Point({x} {y})", rain + more, day) for day, more in days.items() for x, y, rain in gauges]
    layer = memory("Point", ["rain:double", "day:date"], [*rows, (rows[0][0], 1.0, None)])
    path = run("interpolate", INPUT=layer, TIME_FIELD="day", STEPS="2020-01", TREND="constant", **QUICK)["OUTPUT"]
    file = gdal.Open(path)
    assert [file.GetRasterBand(band + 1).GetDescription() for band in range(2)] == ["2020-01-01", "2020-01-02"]
    np.testing.assert_allclose(np.diff(read(path), axis=0), 100, atol=1e-3)


@pytest.mark.parametrize(("resolution", "size"), [("2km", 2000), ("1500", 1500), (1500, 1500), (1250.5, 1250.5)])
def test_resolution(run, points, resolution, size):
    path = run("interpolate", INPUT=points, **QUICK | {"RESOLUTION": resolution})["OUTPUT"]
    assert gdal.Open(path).GetGeoTransform()[1] == size


def test_the_grid_of_another_raster(mapped, points, write, tmp_path):
    template = write(tmp_path / "template.tif", np.zeros((20, 30)))
    expected = mapped(points, RESOLUTION=1000, EXTENT="500000,530000,4410000,4430000")
    np.testing.assert_allclose(mapped(points, RESOLUTION=None, LIKE=template), expected, rtol=1e-5)


def test_a_map_of_several_blocks_has_each_in_its_place(mapped, points):
    extent = "500000,530000,4400000,4430000"
    fine, coarse = (mapped(points, EXTENT=extent, RESOLUTION=size) for size in (50, 750))
    assert fine.shape == (1, 600, 600)
    np.testing.assert_allclose(fine[:, 7::15, 7::15], coarse, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "fields", "paired"), [("height", [], True), ("dem", ["height"], True), ("dem", [], 0)]
)
def test_a_stations_own_covariate_wins(run, read, write, gauges, memory, tmp_path, name, fields, paired):
    """Rain is twice the surveyed height, which the raster understates by 10."""
    raster = np.tile(np.arange(30.0) + 0.5, (30, 1))
    heights = [(x - 500_000) / 1000 + 10 for x, _, _ in gauges]
    rows = [(f"Point({x} {y})", 2 * height, height) for (x, y, _), height in zip(gauges, heights, strict=True)]
    layer = memory("Point", ["rain:double", "height:double"], rows)
    settings = {"COVARIATES": [write(tmp_path / f"{name}.tif", raster)], "COVARIATE_FIELDS": fields}
    path = run("interpolate", INPUT=layer, FIELD="rain", METHOD="exponential", **settings)["OUTPUT"]
    # The first columns lie below every station, where the covariate's effect is damped.
    np.testing.assert_allclose(read(path)[0, :, 3:], 2 * raster[:, 3:] + (0 if paired else 20), atol=1)


def test_a_saved_model_is_applied_to_the_inputs_values(mapped, points, gauges, memory, tmp_path, log):
    first = mapped(points, OUTPUT_MODEL=tmp_path / "model.json")
    log.lines.clear()
    wetter = memory("Point", ["rain:double"], [(f"Point({x} {y})", rain + 10) for x, y, rain in gauges])
    np.testing.assert_allclose(mapped(wetter, MODEL=tmp_path / "model.json", METHOD="auto"), first + 10, rtol=1e-5)
    assert "Accuracy: typically" in log and "Fitting" not in log


def test_exact_honours_a_station(mapped, gauges, memory):
    rows = [(f"Point({x} {y})", rain) for x, y, rain in [*gauges, (511_000, 4_411_000, 56), (511_050, 4_411_000, 60)]]
    layer, cell = memory("Point", ["rain:double"], rows), "510000,512000,4410000,4412000"
    assert mapped(layer, EXTENT=cell, EXACT=True).item() == pytest.approx(56)
    assert mapped(layer, EXTENT=cell).item() > 56.2


def test_fill_unpacks_turns_north_up_and_honours_the_layers_nodata(run, read, write, tmp_path):
    rows, columns = np.mgrid[:12, :14]
    truth = np.stack([rows * 3 + columns * 2 + 100, rows * 3 - columns + 300]).astype("int16")
    stored = truth.copy()
    stored[0, 2:5, 3:6], stored[1, 7:9, 8:11] = 0, -5
    path = write(tmp_path / "packed.tif", stored, (500_000, 1000, 0, 4_400_000, 0, 1000), nodata=-5)
    gdal.Translate(str(tmp_path / "scaled.tif"), path, options="-a_scale 0.5 -a_offset 10")
    layer = QgsRasterLayer(str(tmp_path / "scaled.tif"), "scaled")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(10, 10)])
    filled = run("fill", INPUT=layer, METHOD="exponential", TREND="linear")["OUTPUT"]
    assert gdal.Open(filled).GetGeoTransform() == (500_000, 1000, 0, 4_412_000, 0, -1000)
    np.testing.assert_allclose(read(filled), truth[:, ::-1] * 0.5 + 10, atol=1e-3)
    second = run("fill", INPUT=layer, BAND=2, METHOD="exponential", TREND="linear")["OUTPUT"]
    np.testing.assert_allclose(read(second), truth[1:, ::-1] * 0.5 + 10, atol=1e-3)


def test_zones_keep_their_rows_and_attributes(run, points, memory, log):
    rows = [
        ("CurvePolygon(CircularString(510000 4415000, 520000 4415000, 510000 4415000))", "round", 1.5),
        ("", "nowhere", None),
    ]
    zones = memory("CurvePolygon", ["name:string", "std:double"], rows)
    result = run("average", INPUT=points, FIELD="rain", ZONES=zones, METHOD="exponential")["OUTPUT"]
    assert result.fields().names() == ["name", "std_input", "prediction", "std", "lower", "upper"]
    disc, nowhere = result.getFeatures()
    assert disc["std_input"] == 1.5 and 30 < disc["lower"] < disc["prediction"] < disc["upper"] < 70
    assert not nowhere["prediction"] and "without any area: nowhere" in log


def test_stations_are_left_out_by_name_or_by_place(mapped, gauges, memory):
    rows = [(f"Point({x} {y})", f"G{index}", rain) for index, (x, y, rain) in enumerate(gauges)]
    fields, grid = ["station:string", "rain:double"], {"EXTENT": "500000,530000,4400000,4430000"}
    fewer = mapped(memory("Point", fields, rows), LEAVE_OUT=f"G0; ({gauges[1][0]:.0f}, {gauges[1][1]:.0f});", **grid)
    np.testing.assert_allclose(fewer, mapped(memory("Point", fields, rows[2:]), **grid), rtol=1e-5)


@pytest.mark.parametrize(
    ("fields", "visits", "guess"),
    [
        (["station:string", "lon:double", "lat:double", "elevation:double", "zinc:double"], 1, ("zinc", [])),
        (["fid:integer", "sample_no:integer", "date:integer", "depth:string"], 1, ("depth", [])),
        (["wmo:integer", "wind:double", "Niederschlag:string", "year:integer"], 3, ("Niederschlag", ["year"])),
        (["station:string", "date:integer", "tmax_day:double"], 3, ("tmax_day", ["date"])),
        (["station:string", "height:double"], 1, ("height", [])),
        (["station:string"], 1, (None, [])),
    ],
)
def test_the_dialogs_guess(gauges, memory, fields, visits, guess):
    from geocov_qgis.running.guessing import likely_fields

    def cell(field, place, visit):
        number = visit if visits > 1 and field.startswith(("year", "date")) else place * 7 + visit
        return str(number) if field.endswith("string") else number

    rows = [
        (f"Point({x} {y})", *(cell(field, place, visit) for field in fields))
        for place, (x, y, _) in enumerate(gauges)
        for visit in range(visits)
    ]
    assert likely_fields(memory("Point", fields, rows)) == guess


def test_a_variogram_as_text_and_censored_cells(run, read, gauges, memory, log):
    limit = round(float(np.median([rain for _, _, rain in gauges])))
    rows = [(f"Point({x} {y})", f"<{limit}" if rain < limit else str(rain)) for x, y, rain in gauges]
    given = {"INPUT": memory("Point", ["rain:string"], rows), "GIVEN_VARIOGRAM": "1 nugget + 100 Sph(20km)"}
    path = run("interpolate", **given, **QUICK)["OUTPUT"]
    assert gdal.Open(path).GetMetadataItem("geocov_method") == given["GIVEN_VARIOGRAM"]
    assert "beyond a limit" in log and read(path).min() < limit - 1


def test_a_figure_is_drawn_with_its_borders(run, points, memory, tmp_path, log):
    ring = "Polygon((505000 4405000, 520000 4405000, 520000 4420000, 505000 4405000))"
    given = {"BORDERS": memory("Polygon", [], [(ring,)]), "TITLE": "Rain in $", "LEVELS": "5"}
    run("interpolate", INPUT=points, FIGURE=str(tmp_path / "map.svg"), **given, **QUICK)
    assert "Rain in $" in (tmp_path / "map.svg").read_text() and "crosses the map" not in log
