"""Tables in every layout, as layers and as files, give the command line's map."""

import os
import shutil
import subprocess
import zipfile
from datetime import date, timedelta
from math import sin
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer

QUICK = {"METHOD": "exponential", "TREND": "constant", "RESOLUTION": "20km"}
FLAGS = ("--method", "exponential", "--trend", "constant", "--resolution", "20km")
MONTHS = [date(2012, month, 1) for month in (8, 9, 10)]
_RANDOM = np.random.default_rng(0)
#: Each with its id, longitude, latitude and a value for each month.
GAUGES = [
    (f"0{7000 + index}", lon, lat, [round(60 + 25 * sin(2 * lon + step) + 9 * lat % 7, 1) for step in range(3)])
    for index, (lon, lat) in enumerate(_RANDOM.uniform((8, 47), (10, 48.5), (20, 2)).round(3).tolist())
]
LIST = [("station", "name", "lon", "lat"), *((key, f"Farm {key}", lon, lat) for key, lon, lat, _ in GAUGES)]
LONG = [
    ("station", "lon", "lat", "date", "rain (mm)"),
    *((key, lon, lat, *cells) for key, lon, lat, rain in GAUGES for cells in zip(MONTHS, rain, strict=True)),
]
BY_MONTH = [("station", "lon", "lat", *MONTHS), *((key, lon, lat, *rain) for key, lon, lat, rain in GAUGES)]
BY_STATION = [
    ("date", *(key for key, *_ in GAUGES)),
    *((month, *(rain[step] for *_, rain in GAUGES)) for step, month in enumerate(MONTHS)),
]


def saved(path, rows, separator=",", encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), encoding)
    return path


@pytest.fixture(scope="session")
def workbook(cli):
    """Written as Excel stores it, by the Python that geocov is installed in."""

    def workbook(path, epoch=(1899, 12, 30), **sheets):
        script = f"""
import datetime, openpyxl
book = openpyxl.Workbook(write_only=True)
book.epoch = datetime.datetime{epoch}
for title, rows in {sheets!r}.items():
    list(map(book.create_sheet(title).append, rows))
book.save({str(path)!r})
"""
        subprocess.run(
            [Path(os.environ.get("GEOCOV_CLI") or shutil.which("geocov")).with_name("python"), "-c", script], check=True
        )
        return path

    return workbook


@pytest.fixture(scope="module")
def expected(cli, tmp_path_factory):
    """The command line's map of the three months."""
    folder = tmp_path_factory.mktemp("expected")
    cli("interpolate", saved(folder / "long.csv", LONG), "--value", "rain", *FLAGS, "-o", folder / "map.tif")
    return folder / "map.tif"


@pytest.fixture
def check(run, same, expected):
    def check(**parameters):
        same(run("interpolate", UNITS="mm", **parameters, **QUICK)["OUTPUT"], expected)

    return check


def guessed(path, stations=None):
    """The parameters with which the dialog opens on that file, as Add Vector Layer adds it."""
    from geocov_qgis.running.guessing import likely_fields, likely_station_list

    layer = QgsVectorLayer(str(path), path.stem)
    stations = stations and likely_station_list(layer, [layer, QgsVectorLayer(str(stations), "list")])
    value, time = likely_fields(layer, stations)
    return {"INPUT": layer, "STATION_LIST": stations, "FIELD": value, "TIME_FIELD": next(iter(time), None)}


LAYOUTS = {
    "long": LONG,
    "by month": BY_MONTH,
    "under a title": [("Rain by month", *[""] * 4), ("",) * 5, *LONG, ("Total", "", "", "", 4000)],
    "with a row of units": [(*LONG[0][:4], "rain"), ("", "deg", "deg", "", "mm"), *LONG[1:]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_layer_with_coordinates_in_columns(check, workbook, tmp_path, layout, suffix):
    path, rows = tmp_path / f"rain.{suffix}", LAYOUTS[layout]
    check(**guessed(saved(path, rows) if suffix == "csv" else workbook(path, rain=rows)))


def test_points_with_a_field_for_each_month(check, run, delimited, tmp_path, log):
    from geocov_qgis.running.guessing import likely_fields

    layer = delimited(saved(tmp_path / "months.csv", BY_MONTH), "lon", "lat", "EPSG:4326")
    assert likely_fields(layer) == (None, [])
    check(INPUT=layer)
    assert gdal.Open(run("interpolate", INPUT=layer, FIELD="2012-09-01", **QUICK)["OUTPUT"]).RasterCount == 1
    assert "alone of 3 fields by date. For a step of each, leave “Value field” empty" in log


def test_fields_by_date_for_several_variables(check, run, tmp_path):
    header = (*BY_MONTH[0][:3], *(f"{name}_{month:%Y_%m}" for name in ("tmax", "rain") for month in MONTHS))
    path = saved(tmp_path / "both.csv", [header, *((*row[:3], 1, 2, 3, *row[3:]) for row in BY_MONTH[1:])])
    with pytest.raises(QgsProcessingException, match=r"'tmax', 'rain'\. Choose one with “Name of the value”"):
        check(**guessed(path))
    check(**guessed(path), VALUE_NAME="rain")


def test_a_field_for_each_station_and_a_list_that_is_a_table(check, run, tmp_path):
    given = guessed(saved(tmp_path / "rain.csv", BY_STATION), saved(tmp_path / "list.csv", LIST))
    check(**given)
    rows = run("validate", **given, METHOD="exponential")["OUTPUT"].getFeatures()
    assert {(row["station"], row["name"]) for row in rows} == {row[:2] for row in LIST[1:]}


@pytest.fixture
def folder(tmp_path):
    """A file for each station, as a German spreadsheet saves it, with their list and a readme."""
    for key, _, _, rain in GAUGES:
        rows = [(f"{month:%Y-%m-%d}", str(one).replace(".", ",")) for month, one in zip(MONTHS, rain, strict=True)]
        saved(tmp_path / "gauges" / f"{key}.csv", [("Höhe über Grund: 1 m",), ("Datum", "rain"), *rows], ";", "cp1252")
    saved(tmp_path / "gauges" / "stations.csv", LIST)
    saved(tmp_path / "gauges" / "readme.md", [("# Gauges",)])
    return tmp_path / "gauges"


def test_a_folder_its_archive_and_a_pattern(check, folder, tmp_path, log):
    check(FILES=folder)
    assert "Took the stations' places from stations.csv" in log
    check(INPUT=folder, FIELD="rain")
    check(FILES=folder / "0*.csv", STATION_LIST=folder / "stations.csv", VALUE_NAME="rain")
    with zipfile.ZipFile(tmp_path / "gauges.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    check(FILES=tmp_path / "gauges.zip")


def test_a_file_for_each_month_in_a_gis_format(check, tmp_path):
    (tmp_path / "months").mkdir()
    for step, month in enumerate(MONTHS):
        rows = [("wkt", "station", "rain"), *((f"POINT({x} {y})", key, rain[step]) for key, x, y, rain in GAUGES)]
        text, target = saved(tmp_path / "texts" / f"{month}.csv", rows), tmp_path / "months" / f"{month}.gpkg"
        gdal.VectorTranslate(str(target), str(text), options="-a_srs EPSG:4326 -nlt POINT -select station,rain")
    check(FILES=tmp_path / "months", VALUE_NAME="rain")


def test_a_workbook_with_its_stations_on_another_sheet(check, workbook, tmp_path):
    check(FILES=workbook(tmp_path / "rain.xlsx", stations=LIST, rain=BY_STATION), VALUE_NAME="rain")
    path = workbook(
        tmp_path / "two.xlsx", tmax=[BY_MONTH[0], *((*row[:3], 1, 2, 3) for row in BY_MONTH[1:])], rain=BY_MONTH
    )
    with pytest.raises(QgsProcessingException, match="Choose one with “Sheet or layer of the files”"):
        check(FILES=path)
    check(FILES=path, LAYER="rain")


def test_a_workbook_that_counts_days_from_1904(check, run, workbook, tmp_path, log):
    path = workbook(tmp_path / "mac.xlsx", epoch=(1904, 1, 1), rain=LONG)
    check(FILES=path)
    early = gdal.Open(run("interpolate", **guessed(path), **QUICK)["OUTPUT"])
    assert early.GetRasterBand(1).GetDescription().startswith("2008") and "four years early" in log


def test_what_is_not_read_is_refused(run, folder, points, log):
    for given, sentence in (
        ({}, "There are no measurements"),
        ({"INPUT": points, "FILES": folder}, "is not from the “Folder of files”"),
        ({"INPUT": folder / "07000.csv"}, "type its path under “Folder of files”"),
        ({"FILES": folder / "absent"}, "There is no file"),
        ({"FILES": folder, "OUTPUT": folder / "stations.csv"}, "would overwrite the input"),
    ):
        with pytest.raises(QgsProcessingException) as caught:
            run("validate", **given)
        assert sentence in "".join([*log.errors, str(caught.value)])


def test_an_extent_in_another_crs_than_a_table_s(run, tmp_path):
    given = guessed(saved(tmp_path / "rain.csv", LONG)) | {"EXTENT": "460000,540000,5240000,5340000 [EPSG:32632]"}
    file = gdal.Open(run("interpolate", **given, **QUICK)["OUTPUT"])
    assert file.GetGeoTransform() == (460_000, 20_000, 0, 5_340_000, 0, -20_000)
    for site in run("design", **given, METHOD="exponential")["OUTPUT"].getFeatures():
        assert 8.4 < site.geometry().asPoint().x() < 9.6 and 47.3 < site.geometry().asPoint().y() < 48.3


def test_projected_columns_flags_and_periods_of_any_hours(run, cli, same, gauges, tmp_path):
    rain = np.random.default_rng(0).gamma(2, 1, (20, 21)) + np.array(gauges)[:20, 2:] / 10
    for index, ((x, y, _), own) in enumerate(zip(gauges, rain.cumsum(axis=1).round(1), strict=False)):
        times = (np.datetime64("2021-09-30T09:00") + np.timedelta64(timedelta(hours=hour), "m") for hour in range(21))
        rows = [(x, y, time, total, "bad" if index == 3 else "ok") for time, total in zip(times, own, strict=True)]
        saved(tmp_path / "loggers" / f"L{index}.csv", [("a", "b", "time", "rain", "state"), *rows])
    wishes = {"CUMULATIVE": True, "STAMP": "end", "DAY_START": "09:00", "YEAR_START": "10", "COMPLETE": 0.9}
    wishes |= {"X": "a", "Y": "b", "CRS": "EPSG:32613", "PER_HOURS": 5, "STEPS": "state!=bad; 2021-09-30"}
    ours = run(
        "totals", FILES=tmp_path / "loggers", SAVE_RECIPE=tmp_path / "job.toml", VALUE_NAME="rain", **wishes, **QUICK
    )
    flags = ("--cumulative", "--stamp", "end", "--day-start", "09:00", "--year-start", 10, "--complete", 0.9)
    flags += ("--x", "a", "--y", "b", "--crs", "EPSG:32613", "--aggregate", "sum", "--per", "5h", "--value", "rain")
    flags += ("--select", "state!=bad", "--select", "time=2021-09-30")
    cli("interpolate", tmp_path / "loggers", *flags, *FLAGS, "-o", tmp_path / "map.tif")
    same(ours["OUTPUT"], tmp_path / "map.tif")
    run("recipe", RECIPE=tmp_path / "job.toml")
    same(tmp_path / "job.tif", tmp_path / "map.tif")
