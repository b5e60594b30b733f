"""Downloads, terrain, radar and the finer options give the command line's numbers too."""

import csv
import json
from datetime import date, timedelta

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import Qgis, QgsVectorLayer

QUICK = {"METHOD": "exponential", "RESOLUTION": "2km"}
QUICK_FLAGS = ("--method", "exponential", "--resolution", "2km", "--crs", "EPSG:32613")
DAYS = [date(2021, 9, 1) + timedelta(days) for days in range(61)]


def saved(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def table(path):
    return QgsVectorLayer(f"{path.as_uri()}?geomType=none", path.stem, "delimitedtext")


@pytest.fixture
def download(gauges, tmp_path):
    """Two months of daily rain with gaps and a text code, and a list that spells the ids differently and lacks one."""
    generator, rows, gauges = np.random.default_rng(3), [], gauges[:24]
    for day in DAYS:
        storm = generator.normal(size=3)
        for index, (x, y, usual) in enumerate(gauges):
            rain = usual / 10 + 2 * storm @ [1, np.sin(x / 6000), np.cos(y / 7000)] + generator.normal(0, 0.3)
            if not (index == 3 and day.month == 10 and day.day > 9) and generator.random() > 0.02:
                cell = "kaputt" if generator.random() < 0.01 else f"{max(rain, 0):.1f}"
                rows.append((7000 + index, day.year, day.month, day.day, cell))
    places = [(f"0{7000 + index}", f"Farm {index}", x, y, 900 + 5 * index) for index, (x, y, _) in enumerate(gauges)]
    daily = saved(tmp_path / "daily.csv", "station,year,month,day,precip (mm)", rows)
    return daily, saved(tmp_path / "stations.csv", "code,name,x,y,altitude", places[1:])


@pytest.fixture
def joined(download, delimited):
    """The download as parameters, and as arguments."""
    daily, stations = download
    parameters = {"INPUT": table(daily), "STATION_LIST": delimited(stations), "FIELD": "precip (mm)"}
    parameters |= {"TIME_FIELD": "year", "TIME_PARTS": ["month", "day"], "NODATA": "kaputt -1"}
    return parameters, (daily, "--station-list", stations, "--value", "precip (mm)", "--nodata", "kaputt")


def test_monthly_totals_from_a_table_and_a_station_list(run, cli, same, joined, project, tmp_path, log):
    parameters, flags = joined
    ours = run("interpolate", load=True, AGGREGATE="sum", PER="month", COMPLETE=0.9, **parameters, **QUICK)
    printed = cli(
        "interpolate",
        *flags,
        "--aggregate",
        "sum",
        "--per",
        "month",
        "--complete",
        0.9,
        *QUICK_FLAGS,
        "-o",
        tmp_path / "map.tif",
    )
    same(ours["OUTPUT"], tmp_path / "map.tif")
    assert "Dropped 1 of 24 stations" in log and "--" not in "".join(log.lines)
    error = next(line for line in log.lines if line.startswith("Accuracy: ")).removeprefix("Accuracy: ")
    assert (
        error in printed
        and f"typically {ours['RMSE']:.3g} mm" in error
        and f"against {ours['IDW_RMSE']:.3g} mm" in error
    )
    if Qgis.QGIS_VERSION_INT >= 33800:
        october = next(iter(project.mapLayers().values())).temporalProperties().fixedRangePerBand()[2]
        assert [edge.toString("MM-dd") for edge in (october.begin(), october.end())] == ["10-01", "11-01"]


def test_the_median_of_some_days_near_the_gauges_in_a_cropped_mask(run, cli, same, read, joined, tmp_path):
    corners = [[505_000, 4_405_000], [545_000, 4_405_000], [505_000, 4_425_000], [505_000, 4_405_000]]
    named = {"type": "name", "properties": {"name": "EPSG:32613"}}
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [corners]}}
    mask = tmp_path / "mask.geojson"
    mask.write_text(json.dumps({"type": "FeatureCollection", "crs": named, "features": [feature]}))
    where = {"MASK": mask, "CROP": True, "MAX_DISTANCE": "5km", "STEPS": "2021-09-03..2021-09-05"}
    ours = run("interpolate", QUANTILE=0.5, **joined[0], **where, **QUICK)["OUTPUT_QUANTILE"]
    flags = ("--mask", mask, "--crop", "--max-distance", "5km", "--select", "time=2021-09-03..2021-09-05")
    cli("interpolate", *joined[1], *flags, "--quantile", 0.5, *QUICK_FLAGS, "-o", tmp_path / "map.tif")
    same(ours, tmp_path / "map.tif")
    assert read(ours).shape == (3, 11, 21) and np.isnan(read(ours)[:, -2, 17]).all()


@pytest.mark.parametrize(("name", "column"), [("check", "map_loss"), ("design", "gain")])
def test_station_health_and_new_sites(run, cli, joined, tmp_path, name, column):
    ours = run(name, METHOD="exponential", STEPS="2021-09", EXTENT="490000,530000,4390000,4420000", **joined[0])
    flags = ("--method", "exponential", "--crs", "EPSG:32613", "--select", "time=2021-09")
    bounds = ("--bounds", 490000, 4390000, 530000, 4420000) * (name == "design")
    cli(name, *joined[1], *flags, *bounds, "-o", tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        theirs = [float(row[column]) for row in csv.DictReader(file)]
    assert [row[column] for row in ours["OUTPUT"].getFeatures()] == pytest.approx(theirs, rel=0.01)


def test_filled_records(run, cli, joined, tmp_path):
    ours = run("fillrecords", METHOD="exponential", **joined[0])
    cli("fill", *joined[1], "--method", "exponential", "--crs", "EPSG:32613", "-o", tmp_path / "filled.csv")
    with (tmp_path / "filled.csv").open() as file:
        theirs = list(csv.DictReader(file))
    rows = list(ours["OUTPUT"].getFeatures())
    assert len(rows) == 23 * len(DAYS) and rows[0]["name"] == "Farm 1"
    assert [(int(row["station"]), row["time"]) for row in rows] == [
        (int(row["station"]), row["time"]) for row in theirs
    ]
    assert ours["FILLED"] == sum(row["filled"] for row in rows) == sum(row["filled"] == "True" for row in theirs) > 22
    for name in ("precip", "std"):
        assert [row[name] for row in rows] == pytest.approx([float(row[name]) for row in theirs], abs=0.02)


def test_terrain_and_its_saved_model(run, cli, same, delimited, samples, tmp_path):
    stations, dem = samples / "colorado_normals.csv", samples / "colorado_elevation.tif"
    common = {"INPUT": delimited(stations, "lon", "lat", "EPSG:4326"), "FIELD": "precip", "TERRAIN": dem}
    ours = run("interpolate", METHOD="exponential", RESOLUTION="0.2deg", OUTPUT_MODEL=tmp_path / "m.json", **common)
    flags = ("--value", "precip", "--terrain", dem, "--method", "exponential", "--resolution", "0.2deg")
    cli("interpolate", stations, *flags, "-o", tmp_path / "map.tif")
    same(ours["OUTPUT"], tmp_path / "map.tif")
    same(run("interpolate", MODEL=tmp_path / "m.json", RESOLUTION="0.2deg", **common)["OUTPUT"], tmp_path / "map.tif")


def test_a_radar_stack(run, cli, same, delimited, samples, tmp_path):
    gauges, radar = samples / "emilia_gauges.csv", samples / "emilia_radar.nc"
    layer = delimited(gauges, "lon", "lat", "EPSG:4326")
    ours = run(
        "interpolate", INPUT=layer, FIELD="precip", TIME_FIELD="time", COVARIATES=[str(radar)], METHOD="exponential"
    )
    flags = ("--value", "precip", "--covariate", f"radar={radar}", "--method", "exponential")
    cli("interpolate", gauges, *flags, "-o", tmp_path / "map.tif")
    same(ours["OUTPUT"], tmp_path / "map.tif")
    assert "radar" in gdal.Open(ours["OUTPUT"]).GetMetadataItem("geocov_departure_trend")


def test_running_totals_in_the_user_s_own_periods(run, cli, same, delimited, gauges, tmp_path):
    rain = np.random.default_rng(0).gamma(2, 1, (24, 12)) + np.array(gauges)[:24, 2:] / 10
    times = [f"2021-09-30T{hour:02}:00" for hour in range(10, 22)]
    rows = [
        (*place[:2], *row)
        for place, own in zip(gauges[:24], rain.cumsum(axis=1), strict=True)
        for row in zip(times, own, strict=True)
    ]
    path = saved(tmp_path / "running.csv", "x,y,time,rain", rows)
    wishes = {"CUMULATIVE": True, "STAMP": "end", "DAY_START": "09:00", "YEAR_START": "10", "PER": "4h"}
    ours = run(
        "interpolate", INPUT=delimited(path), FIELD="rain", TIME_FIELD="time", AGGREGATE="sum", **wishes, **QUICK
    )
    flags = ("--cumulative", "--stamp", "end", "--day-start", "09:00", "--year-start", 10, "--per", "4h")
    cli("interpolate", path, "--value", "rain", "--aggregate", "sum", *flags, *QUICK_FLAGS, "-o", tmp_path / "map.tif")
    same(ours["OUTPUT"], tmp_path / "map.tif")
    file = gdal.Open(ours["OUTPUT"])
    assert [file.GetRasterBand(band).GetDescription()[11:13] for band in (1, 2, 3)] == ["09", "13", "17"]


def test_errors_limits_classes_and_outliers(run, cli, same, read, write, gauges, delimited, tmp_path):
    cover = write(tmp_path / "cover.tif", np.tile(np.repeat([10, 90, 40], 10), (30, 1)).astype("int16"))
    rows = [
        (x, y, min(rain + 30 + 15 * (510_000 < x < 520_000), 100) - 25 * (index == 7), 0.5 + 3 * (index % 4 == 0))
        for index, (x, y, rain) in enumerate(gauges)
    ]
    path = saved(tmp_path / "humidity.csv", "x,y,humidity,sd", rows)
    options = {"ERROR": "sd", "LIMITS": "0 100", "CATEGORICAL": "cover", "OUTLIERS": "drop", "UNITS": "%"}
    ours = run("interpolate", INPUT=delimited(path), FIELD="humidity", COVARIATES=[cover], **options, **QUICK)
    flags = ("--error", "sd", "--limits", 0, 100, "--categorical", "cover", "--outliers", "drop", "--units", "%")
    cli(
        "interpolate",
        path,
        "--value",
        "humidity",
        "--covariate",
        f"cover={cover}",
        *flags,
        *QUICK_FLAGS,
        "-o",
        tmp_path / "map.tif",
    )
    same(ours["OUTPUT"], tmp_path / "map.tif")
    assert 95 < np.nanmax(read(ours["OUTPUT"])) <= 100


def test_the_guess_for_a_table_has_every_part_of_the_date(download):
    from geocov_qgis.running.guessing import likely_fields

    assert likely_fields(table(download[0])) == ("precip (mm)", ["year", "month", "day"])


def test_anomalies_with_a_covariate_at_points(run, cli, same, delimited, gauges, tmp_path):
    storms = np.random.default_rng(5).normal(size=(4, 2))
    rows = [
        (x, y, 2001 + year, round(wet := storm @ [np.sin(x / 6000), np.cos(y / 7000)], 2), round(usual + 5 * wet, 2))
        for year, storm in enumerate(storms)
        for x, y, usual in gauges
    ]
    dense = saved(tmp_path / "dense.csv", "x,y,year,wet", [row[:4] for row in rows])
    sparse = saved(tmp_path / "sparse.csv", "x,y,year,rain", [(*row[:3], row[4]) for row in rows[::3]])
    parameters = {"INPUT": delimited(sparse), "FIELD": "rain", "TIME_FIELD": "year", **QUICK}
    parameters |= {"COVARIATE_POINTS": delimited(dense), "COVARIATE_POINTS_FIELD": "wet"}
    ours = run("interpolate", ANOMALY="percent", REFERENCE_YEARS="2001-2003", **parameters)["OUTPUT"]
    flags = ("--value", "rain", "--anomaly", "percent", "--reference", "2001-2003", "--covariate", f"wet={dense}")
    cli("interpolate", sparse, *flags, *QUICK_FLAGS, "-o", tmp_path / "map.tif")
    same(ours, tmp_path / "map.tif")
    recipe = gdal.Open(ours).GetMetadataItem("geocov_recipe")
    assert 'input = "sparse.csv"' in recipe and '["wet=dense.csv"]' in recipe and str(tmp_path) not in recipe
