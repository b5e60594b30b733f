import gzip
import io
import os
import shutil
import threading
import zipfile

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import listening
from geocov.io.options import ReadOptions
from geocov.io.stations import input_files, read_stations

NAMES = '"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","TEMP","rain"\n'
ROW = '"100{i}","{t:%F}","{lat}","{lon}","10{i}.5"," 50.{d}","{rain:5}"'


@pytest.fixture
def folder(net, saved):
    """Write a file for each station, and give their folder."""

    def write(name, top, row, bottom="", encoding="utf-8"):
        for station in range(6):
            text = net.of(station, top) + net.rows(row, station) + bottom
            path = saved(text.encode(encoding), "in/" + net.of(station, name))
        return next(parent for parent in path.parents if parent.name == "in")

    return write


@pytest.mark.parametrize("form", ["folder", "list", "glob", "zip", "gztar", "cat", "frames"])
def test_every_way_to_give_a_file_for_each_station(form, folder, net, saved, notes):
    path = folder("100{i}.csv", NAMES, ROW)
    files = sorted(path.iterdir())
    saved("%PDF", "in/about.pdf")
    data = {
        "folder": lambda: path,
        "list": lambda: files,
        "glob": lambda: f"{path}/*.csv",
        "cat": lambda: saved("".join(file.read_text() for file in files)),
        "frames": lambda: list(map(pd.read_csv, files)),
    }.get(form, lambda: shutil.make_archive(path, form, path))()
    found = read_stations(data, "rain", ReadOptions(), ["elevation"])
    net.check(found)
    assert sorted(found.covariates["elevation"]) == [100.5 + station for station in range(6)]
    assert not notes
    if form in ("folder", "list", "glob"):
        assert input_files(data) == list(map(str, files))


def test_files_that_cannot_be_read_are_named_and_progress_is_told(folder, net, read, saved, notes):
    path, told = folder("100{i}.csv", NAMES, ROW), []
    saved("", "in/empty.csv")
    saved(b"PK cut short", "in/broken.zip")
    saved("STATION,DATE,LATITUDE,LONGITUDE,TEMP\n9,2021-10-01,1,2,3\n", "in/no rain.csv")
    with listening(on_progress=lambda stage, fraction: told.append(fraction)):
        net.check(read(path))
    assert "2 files that cannot be read: broken.zip, empty.csv" in notes[0]
    assert notes[1] == "Skipped 1 file without 'rain': no rain.csv."
    assert told == [number / 9 for number in range(9)]
    with pytest.raises(GeocovError, match=r"no file .*gone\.csv"):
        read([path / "1000.csv", path / "gone.csv"])


def test_files_may_differ_in_names_order_and_spelling(net, read, saved):
    first = saved(
        "id,lon,lat,date,rain\n" + "".join(net.rows("{i},{lon},{lat},{t:%F},{rain}", i) for i in range(3)), "a.csv"
    )
    rows = "".join(net.rows("{comma};{t:%d.%m.%Y};{lat};{lon};{i}", station) for station in range(3, 6))
    net.check(read([first, saved("RAIN;Datum;Breite;Länge;Station\n" + rows, "b.csv")]))


def test_files_in_different_units_are_refused(folder, read, saved):
    path = folder("{i}.csv", "lon,lat,date,rain\n,,,mm\n", "{lon},{lat},{t:%F},{rain}")
    saved("lon,lat,date,rain\n,,,inches\n1,2,2021-10-01,1\n1,2,2021-10-02,1\n", "in/us.csv")
    with pytest.raises(GeocovError, match=r"mm in '0.csv' and inches in 'us.csv'"):
        read(path)


@pytest.mark.parametrize(
    "top",
    [
        "Codigo Estacao: A80{i}\nLatitude: {lat}\nLongitude: {lon}\nAltitude: 1{i}\n\nData Medicao;rain;\n",
        "ESTAÇÃO:;A80{i}\nLATITUDE:;{lat}\nLONGITUDE:;{lon}\nALTITUDE:;1{i},0\nFUNDACAO:;22/09/00\nData;rain;\n",
        '"Station ID";"A80{i}"\n"Latitude";"{lat}"\n"Longitude";"{lon}"\n"Elevation";"1{i}"\n\n"Date";"rain";\n',
        "# Location: 4509E 2072N, Lat {lat} Lon {lon}, alt 1{i} m\ndate;rain;\n",
        "Stationsnamn;Stationsnummer\nOrt;A80{i}\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (m);Latitud;Longitud\n"
        "1951-01-01 00:00:00;1993-02-28 23:59:59;87;60;17\n1995-05-01 00:00:00;2026-09-30 23:59:59;1{i};{lat};{lon}\n\n"
        "Datum;rain;\n",
    ],
)
def test_the_place_comes_from_the_lines_above(top, folder, net, read, notes):
    found = read(folder("A80{i}.csv", top, "{t:%F};{comma};", encoding="cp1252"), "rain", ["elevation"])
    net.check(found)
    assert found.labels.tolist() == [f"A80{station}" for station in range(6)]
    assert_array_equal(found.covariates["elevation"], range(10, 16))
    assert sum("UTF-8" in text for text in notes) <= 1


@pytest.mark.parametrize(
    ("top", "row", "bottom"),
    [
        (
            "   yyyy  mm  dd    rain     sun\n                     mm   hours\n",
            "   {t:%Y  %m  %d}  {rain:6}*   ---  Provisional",
            "Site Closed\n",
        ),
        ("           rain   EVAP\n  FECHA    (MM)   (MM)\n", "{t:%d/%m/%Y} {rain:6}   Nulo", "--------------\n"),
    ],
)
def test_spaced_files_with_units_and_remarks(top, row, bottom, folder, net, read):
    net.check(read(folder("{i}.txt", "Lat {lat} Lon {lon}\n" + top, row, bottom)))


@pytest.mark.parametrize("name", ["2{i}.csv", "rain_24h_002{i}.csv", "RR_STAID00002{i}_2021.txt", "2{i}/daily.csv"])
def test_the_id_comes_from_the_name(name, folder, net, read, saved):
    path, listed = folder(name, "date,rain\n", "{t:%F},{rain}"), "no,lon,lat\n" + net.stations("2{i},{lon},{lat}")
    net.check(read(path, station_list=saved(listed, "list.csv")))
    saved(listed, "in/list.csv")
    net.check(read(path, None))


@pytest.mark.parametrize("name", ["rain_{:%Y%m%d}.csv", "{:%d-%m-%Y}.csv", "{:%Y/%m/%d}.csv"])
def test_the_date_comes_from_the_name(name, net, read, saved, tmp_path):
    for day, date in enumerate(net.days):
        saved("lon,lat,rain\n" + net.across("{lon},{lat},{rain}", "\n", day), "in/" + name.format(date))
    net.check(read(tmp_path / "in"))
    assert read(tmp_path / "in", time="none").steps is None


def test_names_that_are_no_dates_can_be_the_steps(net, read, saved):
    files = [saved("lon,lat,rain\n" + net.stations("{lon},{lat},1"), f"{month}.csv") for month in ("feb", "jan")]
    with pytest.raises(GeocovError, match='time="file"'):
        read(files)
    assert read(files, time="file").steps.labels == ("jan", "feb")


def test_files_without_names_or_ids(folder, net, read, saved):
    path = folder("10{i}-99999-2021", "", "{t:%Y %m %d} 06 -9999 {rain:5}")
    net.check(read(path, "column6", station_list=saved("id,lon,lat\n" + net.stations("10{i},{lon},{lat}"))))


def test_tiles_of_one_time_stay_one_time(net, read, saved):
    files = [
        saved("lon,lat,rain\n" + net.stations(f"{east}{{i}},{{lat}},1"), f"{name}.csv")
        for east, name in enumerate("we")
    ]
    assert read(files).values.shape == (12, 1)


def test_archives_that_bring_their_station_s_history(net, read, tmp_path, notes):
    for station in range(6):
        with zipfile.ZipFile(tmp_path / f"daily_{station}.zip", "w") as archive:
            archive.writestr(
                "values.txt", "STATIONS_ID;MESS_DATUM;  RS;eor\n" + net.rows("   {i};{t:%Y%m%d};{rain};eor", station)
            )
            moves = "{i};50;8;19450801;19931231\n{i};{lat};{lon};19940101;        \n"
            archive.writestr(
                "places.txt", "Stations_id;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum\n" + net.of(station, moves)
            )
            archive.writestr("about.txt", net.of(station, "Stations_ID;Parameter;Einheit\n{i};RS;mm\n"))
    net.check(read(tmp_path, "RS"))
    assert "Took the stations' places from daily_0.zip/places.txt" in notes[1]


def test_a_layer_still_picks_one_file_of_an_archive(folder):
    path = folder("100{i}.csv", NAMES, ROW)
    found = read_stations(shutil.make_archive(path, "zip", path), "rain", ReadOptions(layer="1002"))
    assert found.labels.tolist() == ["1002"]


def test_a_netcdf_file_for_each_station(net, read, tmp_path):
    for station in range(6):
        place = {"time": net.days, "lat": net.lat[station], "lon": net.lon[station], "station_id": f"S{station}"}
        xr.Dataset({"rain": ("time", net.rain[station], {"units": "mm"})}, place).to_netcdf(tmp_path / f"{station}.nc")
    xr.DataArray([[1, 2]], {"lat": [1], "lon": [3, 4]}, name="rain").to_netcdf(tmp_path / "map.nc")
    net.check(found := read(tmp_path))
    assert found.units == "mm"


@pytest.mark.parametrize("form", ["standard input", "stream", "named pipe"])
def test_pipes(form, net, tmp_path, monkeypatch):
    raw, data = gzip.compress((NAMES + net.rows(ROW)).encode()), "-"
    if form == "stream":
        data = io.StringIO(NAMES + net.rows(ROW))
    elif form == "standard input":
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(raw)))
    elif hasattr(os, "mkfifo"):
        os.mkfifo(data := tmp_path / "pipe")
        threading.Thread(target=data.write_bytes, args=[raw], daemon=True).start()
    else:
        pytest.skip("This system has no named pipes.")
    net.check(read_stations(data, "rain", ReadOptions()))
