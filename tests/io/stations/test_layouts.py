"""One network in the shapes that agencies deliver as one file, with or without a list."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("NUM_POSTE;LAT;LON;AAAAMMJJ;RR", "utf-8"),
        ("지점;위도;경도;일시;강수량(mm)", "cp949"),
        ("站号;纬度;经度;日期;降水量", "gb18030"),
        ("観測所番号;緯度;経度;年月日;降水量", "cp932"),
        ("Индекс станции;Широта;Долгота;Дата;Осадки", "cp1251"),
        ("Kod stacji;Szerokość geograficzna;Długość geograficzna;Data;Opad", "cp1250"),
        ("İstasyon No;Enlem;Boylam;Tarih;Yağış", "utf-8"),
        ("ID Stasiun;Lintang;Bujur;Tanggal;Hujan", "utf-8"),
        ("Código Estación;Latitud;Longitud;Fecha;Lluvia", "cp1252"),
    ],
)
def test_names_in_other_languages(names, encoding, net, read):
    found = read((names + "\n" + net.rows("10{i};{lat};{lon};{t:%Y%m%d};{rain}")).encode(encoding), None)
    net.check(found)
    assert found.labels[0] == "100"


@pytest.mark.parametrize("padding", range(3))
def test_a_long_file_of_two_byte_letters(padding, read, saved):
    text = (
        "이름,lat,lon,비\n"
        + "x" * padding
        + "".join(f"강원도대관령관측{row % 7},37,{row % 7},1\n" for row in range(9000))
    )
    assert read(saved(gzip.compress(text.encode("cp949")), "long.csv.gz"), "비", time="none").name == "비"


@pytest.mark.parametrize(
    ("names", "time"), [("年,月,日", None), ("Anos,Meses,Dia", "Anos+Meses+Dia"), ("a,b,c", "a+b+c")]
)
def test_parts_of_a_date_become_dates(names, time, net, read):
    net.check(read(f"lat,lon,{names},rain\n" + net.rows("{lat},{lon},{t.year},{t.month},{t.day},{rain}"), time=time))


@pytest.mark.parametrize(
    ("period", "cells", "prefix"),
    [("Anos;Meses", "2021;10", "Dia"), ("Data", "01/10/2021", "Chuva"), ("month_id;Date", "7;2021-10", "")],
)
def test_a_column_for_each_day_of_the_month(period, cells, prefix, net, read):
    names = f"Latitude;Longitude;{period};Total;" + ";".join(f"{prefix}{day:02}" for day in range(1, 32))
    rows = [
        net.of(i, "{lat};{lon};") + f"{cells};9;" + ";".join([*map(str, net.rain[i]), *["888"] * 17]) for i in range(6)
    ]
    found = read("\n".join([names, *rows]), "chuva")
    net.check(found)
    assert np.isnan(found.values[:, 14:]).all()


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("Date(NZST)", "{t:%Y%m%d}:0900"),
        ("Date_Time", "{t:%m/%d/%Y} 06:00 MDT"),
        ("FECHA", "{t:%d%m%Y}"),
        ("YEAR,MN,DT", "{t:%Y,%m,%d}"),
        ("Year,Month,Date", "{t:%Y,%m,%d}"),
        ("timestamp", "{t.value}"),
    ],
)
def test_other_spellings_of_the_time(names, cells, net, read):
    rows = net.rows("{lon},{lat}," + cells + ",{rain}").replace("000000,", ",")
    net.check(read(f"lon,lat,{names},rain\n{rows}end data\n"))


def test_a_row_for_each_day_and_a_column_for_each_month(net, read):
    net.check(read("lat,lon,Year,Day,Oct,Nov\n" + net.rows("{lat},{lon},2021,{t.day},{rain},1")))


def test_a_column_for_each_hour_or_month(read):
    hours = read("lon,lat,date," + ",".join(f"H{hour:02}" for hour in range(1, 25)) + "\n1,2,2021-10-01" + ",5" * 24)
    assert hours.steps.labels[::23] == ("2021-10-01T01:00:00", "2021-10-02T00:00:00")
    months = read("lon,lat,year," + ",".join(map(str, range(1, 13))) + "\n1,2,2021" + ",5" * 12)
    assert months.steps.labels[::11] == ("2021-01-01", "2021-12-01")


def test_text_for_missing_values(read, notes):
    content = "lon;lat;rain\n1;1;{0}\n2;1;{0}\n3;2;{1}\n4;2;5\n"
    assert_array_equal(read(content.format("mq", "mq")).values[:, 0], [np.nan] * 3 + [5])
    assert not notes
    assert_array_equal(read(content.format("fehlt", "fehlt")).values[:, 0], [np.nan] * 3 + [5])
    with pytest.raises(GeocovError, match='nodata="fehlt"'):
        read(content.format("fehlt", "defekt"))
    assert_array_equal(read(content.format("fehlt", "defekt"), nodata="fehlt").values[:, 0], [np.nan] * 3 + [5])
    assert_array_equal(read(content.format("T", "-7"), nodata=["T", "-7"]).values[:, 0], [np.nan] * 3 + [5])


LISTS = {
    "names that do not stand above their cells": (
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n"
        "----------- --------- --------- ------------- --------- --------- ------------------- ----------\n",
        "{i:05} 19500101 20201231            40{i}     {lat:7.4f}   {lon:7.4f} Bad Ort {i}          Hessen   ",
        "",
    ),
    "names of several words, a rule and a footer": (
        "Produced: 01 Jan 2022\n\n  Site Site name            Lat      Lon Source     Height (m)\n"
        "------ --------------- -------- -------- ---------- ----------\n",
        "{i:6} BIG HILL {i}      {lat:8.4f} {lon:8.4f} MAP 1:100         40{i}",
        "\n6 stations\n\n(c) Copyright of the year 2022, by the bureau (ABN 92 637 533)\n",
    ),
    "degrees and minutes under one name": (
        "ID  NOMBRE         PROVINCIA       LATITUD        LONGITUD     ALTURA\n",
        "{i}   LUGAR AERO     BUENOS AIRES   {latd:3} {latm:2} {lats:2}      {lond:3} {lonm:2} {lons:2}       40{i}",
        "",
    ),
    "not lined up": ("id name lat lon elevation\n", "{i} Bad Ort am See {lat} {lon} 40{i}", ""),
    "no names": ("", "XX00000000{i} {lat:8.4f} {lon:9.4f}  40{i}.0    BAD ORT {i}                      GSN", ""),
    "degrees with colons": (
        "FILE FORMAT:\n51- 59 LAT : Latitude in degrees:minutes:seconds (+: North, -: South)\n\n"
        "STAID,STANAME,LAT,LON,HGHT\n\n",
        "{i:5},ORT   ,+{latd}:{latm:02}:{lats:02},+{lond:03}:{lonm:02}:{lons:02}, 40{i}",
        "",
    ),
    "packed digits": ("id,lat,lon,alt\n", "{i},{latd}{latm:02}{lats:02},{lond}{lonm:02}{lons:02},40{i}", ""),
    "one cell for both": ("id;Coordonnées;altitude\n", "{i};{lat}, {lon};40{i}", ""),
}


@pytest.mark.parametrize("shape", LISTS)
def test_lists_of_stations(shape, net, read, saved):
    top, pattern, bottom = LISTS[shape]
    listed = saved(top + net.stations(pattern) + bottom, "list.txt")
    ids = "XX00000000{i}" if shape == "no names" else "{i}"
    found = read("station,date,rain\n" + net.rows(ids + ",{t:%F},{rain}"), "rain", ["elevation"], station_list=listed)
    net.check(found)
    assert_array_equal(found.covariates["elevation"], range(400, 406))


def test_packed_minutes_in_a_file_without_names(net, read, notes):
    content = net.rows("5700{i}  {latd}{latm:02}  {lond:3}{lonm:02}  301 {t.year} {t.month:2} {t.day:2} {rain:6} 0 0")
    for time in ("column5+column6+column7", None):
        net.check(read(content, "column8", x="column3", y="column2", crs=4326, time=time), degrees=1 / 60)
    assert "packed degrees and minutes" in notes[0]
    with pytest.raises(GeocovError, match="cannot be degrees"):
        read("lon,lat,rain\n" + net.stations("11{i}9{i},33{i}{i},1"))


def test_gslib(read):
    content = (
        "Gauges\n4\nXlocation\nYlocation\nPrimary\nDeclustering Weight\n25.6 47.5 1.34 1.02\n 7.2 47.4 1.16 1.04\n"
    )
    found = read(content, "Primary", ["Declustering Weight"])
    assert found.crs is None
    assert_allclose([found.x, found.values[:, 0]], [[25.6, 7.2], [1.34, 1.16]])
    assert_array_equal(read(content, "column3", x="column1", y="column2").values, found.values)


@pytest.fixture
def ghcn_list(net, saved):
    return saved(net.stations(LISTS["no names"][1]), "stations.txt")


def test_a_line_for_each_month_and_element(net, read, saved, ghcn_list, notes):
    def line(station, element, scale):
        days = [f"{round(rain * scale):5}  E" for rain in net.rain[station]] + ["  999 XE"] + ["-9999   "] * 16
        return f"XX00000000{station}202110{element}{''.join(days)}\n"

    for station in range(6):
        folder = saved(line(station, "TMAX", 20) + line(station, "PRCP", 10), f"all/XX{station}.dly").parent
    found = read(folder, "PRCP", station_list=ghcn_list)
    net.check(found)
    assert np.isnan(found.values[:, 14:]).all()
    assert (found.name, found.units) == ("PRCP", "mm")
    with pytest.raises(GeocovError, match="value= one of 'TMAX', 'PRCP'"):
        read(folder, "SNOW", station_list=ghcn_list)


def test_a_year_of_all_elements_without_names(net, read, ghcn_list):
    content = net.rows("XX00000000{i},{t:%Y%m%d},PRCP,{tenths},,,E,0700") + net.rows(
        "XX00000000{i},{t:%Y%m%d},TMIN,5,,,E,"
    )
    net.check(read(content, "PRCP", station_list=ghcn_list))
    stored = read(content, "value", where={"element": "PRCP"}, station_list=ghcn_list)
    assert stored.units == "0.1 mm"
    assert_allclose(stored.values, net.rain * 10)


def test_stations_and_a_legend_in_comments(net, read):
    top = "# Daily values\n# \n# STN      LON(east)   LAT(north)     ALT(m)  NAME\n"
    top += net.stations("# 20{i}:  {lon:10}  {lat:10}       {i}.00  DE PLAATS {i}")
    top += "# \n# YYYYMMDD = date; \n# RH       = rain in 0.1 mm, -1 for a trace; \n# \n# STN,YYYYMMDD,   RH\n# \n"
    found = read(top + net.rows("  20{i},{t:%Y%m%d},{tenths:5}").replace("    0\n", "   -1\n"), "RH", ["alt"])
    net.check(found)
    assert (found.units, found.covariates["alt"].tolist()) == ("mm", [0, 1, 2, 3, 4, 5])


def test_a_table_of_places_above_the_table_of_values(net, read):
    places = "location_id,latitude,longitude,timezone\n" + net.stations("{i},{lat},{lon},GMT")
    net.check(read(places + "\nlocation_id,time,rain (mm)\n" + net.rows("{i},{t:%F},{rain}")))


@pytest.mark.parametrize(
    "top",
    [
        lambda cells: f"ID,{cells('700{i}')}\nLON,{cells('{lon}')}\nLAT,{cells('{lat}')}\nDAILY/ELEV,{cells('{i}')}\n",
        lambda cells: (
            f"Longitude,{cells('{lon}')}\nLatitude,{cells('{lat}')}\nAlt,{cells('{i}')}\ndate,{cells('S{i}')}\n"
        ),
        lambda cells: (
            f"# lon: {cells('{lon}')}\n# lat: {cells('{lat}')}\n# elev: {cells('{i}')}\ndate,{cells('S{i}')}\n"
        ),
        lambda cells: cells("# S{i}: lat={lat}, lon={lon}, elev={i}", "\n") + f"\ndate,{cells('S{i}')}\n",
    ],
)
def test_a_column_for_each_station_under_its_coordinates(top, net, read):
    found = read(top(net.across) + net.columns("{:%Y%m%d}"), "rain", ["elevation"])
    net.check(found)
    assert_array_equal(found.covariates["elevation"], range(6))


def test_the_same_in_a_workbook(net, read, tmp_path):
    rows = [["Station", *"abcdef"], ["Latitude", *net.lat], ["Longitude", *net.lon]]
    rows += [[day, *rain] for day, rain in zip(net.days, net.rain.T, strict=True)]
    pd.DataFrame(rows).to_excel(tmp_path / "rain.xlsx", header=False, index=False)
    net.check(read(tmp_path / "rain.xlsx"))


def test_a_model_calendar_in_text(read):
    days = [f"2001-{month:02}-{day:02}" for month in range(1, 13) for day in range(1, 31)]
    steps = read(pd.DataFrame({"lon": 1, "lat": 2, "date": days, "rain": 1})).steps
    assert (steps.calendar, len(steps.labels)) == ("360_day", 360)
