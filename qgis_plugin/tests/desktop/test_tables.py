"""Tables without geometry, chosen through the dialog's own widgets."""

import csv
from pathlib import Path

import processing
import pytest
from osgeo import gdal
from qgis import utils
from qgis.core import QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit

SAMPLES = Path(__file__).parents[3] / "sample_rasters"


def box(dialog, name, kind=QComboBox):
    widget = dialog.mainWidget().wrappers[name].wrappedWidget()
    return widget if isinstance(widget, kind) else widget.findChild(kind)


def choose(dialog, name, text):
    row = box(dialog, name).findText(text, Qt.MatchFlag.MatchStartsWith)
    assert row >= 0, f"{name} does not list {text}"
    box(dialog, name).setCurrentIndex(row)
    box(dialog, name).activated.emit(row)


def type_in(dialog, name, text):
    QTest.keyClicks(box(dialog, name, QLineEdit), str(text))


def shown(dialog, *names):
    """A layer's entry ends with its CRS."""
    return [box(dialog, name).currentText().partition(" [")[0] for name in names]


@pytest.fixture
def download(project):
    """As Add Vector Layer opens a CSV, and as Add Delimited Text Layer opens its stations."""
    points = f"{(SAMPLES / 'stations.csv').as_uri()}?xField=lon&yField=lat&crs=EPSG:4326"
    layers = QgsVectorLayer(str(SAMPLES / "daily.csv"), "daily"), QgsVectorLayer(points, "stations", "delimitedtext")
    return project.addMapLayers(layers)


def test_an_active_table_opens_with_its_station_list(download, add_gauges, run_dialog, project, wait):
    add_gauges("unrelated")
    utils.iface.setActiveLayer(download[0])
    dialog = processing.createAlgorithmDialog("geocov:totals")
    dialog.show()
    wait()
    assert shown(dialog, "INPUT", "FIELD", "TIME_FIELD", "STATION_LIST") == ["daily", "precip", "date", "stations"]
    choose(dialog, "INPUT", "unrelated")
    wait()
    assert shown(dialog, "FIELD", "STATION_LIST") == ["rain (mm)", ""]
    choose(dialog, "INPUT", "daily")
    wait()
    type_in(dialog, "STEPS", "2013-09")
    type_in(dialog, "RESOLUTION", "10km")
    choose(dialog, "METHOD", "Exponential")
    succeeded, log = run_dialog(dialog)
    assert succeeded, log
    # The month of the flood.
    assert 250 < gdal.Open(utils.iface.activeLayer().source()).ReadAsArray().max() < 500


def test_with_neither_active_the_measurements_come_before_their_stations(download):
    utils.iface.layerTreeView().setCurrentLayer(None)
    dialog = processing.createAlgorithmDialog("geocov:average")
    assert shown(dialog, "INPUT", "FIELD", "STATION_LIST") == ["daily", "precip", "stations"]


def mapped(dialog, run_dialog):
    """The bands that Run gives, and the log."""
    type_in(dialog, "RESOLUTION", "30km")
    choose(dialog, "METHOD", "Exponential")
    succeeded, log = run_dialog(dialog)
    assert succeeded, log
    file = gdal.Open(utils.iface.activeLayer().source())
    return [file.GetRasterBand(band + 1).GetDescription() for band in range(file.RasterCount)], log


def test_a_workbook_with_a_column_for_each_month_gives_a_stack(project, run_dialog, wait, tmp_path):
    with (SAMPLES / "stations.csv").open() as file:
        places = [(row["lon"], row["lat"], float(row["elevation"]) / 40) for row in csv.DictReader(file)]
    lines = [f"{lon},{lat},{rain:.1f},{3 * rain + float(lat):.1f}" for lon, lat, rain in places]
    (tmp_path / "months.csv").write_text("\n".join(["lon,lat,2013-08,2013-09", *lines]))
    book = str(tmp_path / "months.xlsx")
    gdal.VectorTranslate(
        book, gdal.OpenEx(str(tmp_path / "months.csv"), gdal.OF_VECTOR, open_options=["AUTODETECT_TYPE=YES"])
    )
    utils.iface.setActiveLayer(project.addMapLayer(QgsVectorLayer(book, "months")))
    dialog = processing.createAlgorithmDialog("geocov:interpolate")
    dialog.show()
    wait()
    assert shown(dialog, "INPUT", "FIELD", "TIME_FIELD", "STATION_LIST") == ["months", "", "", ""]
    assert mapped(dialog, run_dialog)[0] == ["2013-08-01", "2013-09-01"]


def test_a_folder_offers_the_fields_of_its_files(download, run_dialog, wait, tmp_path):
    records = {}
    with (SAMPLES / "daily.csv").open() as file:
        for row in csv.DictReader(file):
            if row["date"].startswith("2013-09"):
                records.setdefault(row["station"], ["date,precip"]).append(f"{row['date']},{row['precip']}")
    for station, lines in records.items():
        (tmp_path / f"{station}.csv").write_text("\n".join(lines))
    utils.iface.setActiveLayer(download[1])
    dialog = processing.createAlgorithmDialog("geocov:totals")
    dialog.show()
    type_in(dialog, "FILES", tmp_path)
    wait(lambda: shown(dialog, "FIELD") == ["precip"])
    choose(dialog, "INPUT", "daily")
    wait(lambda: not box(dialog, "FILES", QLineEdit).text().startswith(str(tmp_path)))
    type_in(dialog, "FILES", tmp_path)
    wait(lambda: shown(dialog, "INPUT") != ["daily"])
    wait()
    assert shown(dialog, "FIELD", "STATION_LIST") == ["precip", "stations"]
    bands, log = mapped(dialog, run_dialog)
    assert bands == ["2013-09-01"] and f"Reading {len(records)} files" in log
