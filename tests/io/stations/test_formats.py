"""JSON, CPT, BADC-CSV and workbooks of many sheets."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError


@pytest.fixture
def frame(net):
    places = {"station": np.repeat([f"St. {n}" for n in "BCDEFG"], 14), "lat": net.lat.repeat(14)}
    days = np.tile(net.days.strftime("%Y-%m-%d"), 6)
    return pd.DataFrame(places | {"lon": net.lon.repeat(14), "date": days, "rain": net.rain.ravel()})


def by_station(frame, shape):
    return [shape(rows.iloc[0].to_dict(), rows[["date", "rain"]]) for _, rows in frame.groupby("station")]


JSON = {
    "records": lambda frame: frame.to_dict("records"),
    "texts": lambda frame: frame.assign(rain=frame.rain.astype(str).str.replace(".", ",")).to_dict("records"),
    "wrapped": lambda frame: {"meta": {"count": 84}, "links": ["a", "b"], "results": frame.to_dict("records")},
    "arrays": lambda frame: [list(frame), *frame.to_numpy().tolist()],
    "split": lambda frame: frame.to_dict("split"),
    "lists": lambda frame: frame.to_dict("list"),
    "columns": lambda frame: frame.to_dict(),
    "nested": lambda frame: by_station(
        frame,
        lambda at, rows: {
            "id": at["station"],
            "location": {"type": "Point", "coordinates": [at["lon"], at["lat"]]},
            "observations": rows.to_dict("records"),
        },
    ),
    "series": lambda frame: by_station(
        frame,
        lambda at, rows: {"lat": at["lat"], "lon": at["lon"], "units": {"rain": "mm"}, "daily": rows.to_dict("list")},
    ),
    "keyed": lambda frame: {name: rows.iloc[:, 1:].to_dict("records") for name, rows in frame.groupby("station")},
}


@pytest.mark.parametrize("shape", JSON)
def test_json_is_a_table(shape, frame, net, read, saved):
    net.check(read(saved(json.dumps(JSON[shape](frame)), "reply.json")))


def test_json_by_line_in_any_encoding_and_under_any_name(frame, net, read, saved):
    lines = frame.assign(station=frame.station + "é").to_json(orient="records", lines=True, force_ascii=False)
    found = read(saved(lines.encode("cp1252"), "reply.txt"))
    net.check(found)
    assert found.labels[0] == "St. Bé"
    with pytest.raises(GeocovError, match="not valid JSON"):
        read(saved(frame.to_json(orient="records")[:-20], "cut.json"))


def cpt(net, field, factor=1):
    rows = [f"{2001 + n}-06\t" + "\t".join(map(str, net.rain[:, n] * factor)) for n in range(3)]
    tags = f"cpt:field={field}, cpt:nrow=4, cpt:ncol=6, cpt:row=T, cpt:col=station, cpt:units=mm, cpt:missing=-1"
    above = [
        f"{label}\t" + net.across(cell, "\t") for label, cell in (("", "S{i}"), ("cpt:Y", "{lat}"), ("cpt:X", "{lon}"))
    ]
    return "\n".join([tags, *above, *rows, "2004-06" + "\t-1" * 6, ""])


@pytest.mark.parametrize("separator", "\t;")
def test_cpt_has_fields_units_and_a_code(separator, net, read):
    content = "xmlns:cpt=http://iri.columbia.edu/CPT/v10/\ncpt:nfields=2\n" + cpt(net, "snow", 2) + cpt(net, "prcp")
    found = read(content.replace("\t", separator), "prcp")
    assert_allclose([found.x, found.y], [net.lon, net.lat])
    assert_array_equal(found.values, np.c_[net.rain[:, :3], np.full(6, np.nan)])
    assert (found.units, found.steps.labels[1][:7], found.crs.to_epsg()) == ("mm", "2002-06", 4326)


@pytest.mark.parametrize(
    ("about", "names", "cell"),
    [
        ("long_name,rain,Precipitation amount,mm\n", "ob_date,rain", "{rain}"),
        ("long_name,1,date,1\nlong_name,2,rain,mm\nscale_factor,2,0.1\n", "1,2", "{tenths}"),
    ],
)
def test_badc_files_place_their_stations(about, names, cell, net, read, saved):
    for n in range(6):
        top = net.of(n, "Conventions,G,BADC-CSV,1\ntitle,G,Daily rain\nlocation,G,{lat},{lon}\nheight,G,60{i},m\n")
        rows = net.rows("{t:%F} 00:00:00," + cell, n)
        path = saved(f"{top}{about}data\n{names}\n{rows}end data\n", f"badc/gauge{n}.csv")
    found = read(path.parent, covariates=["elevation"])
    net.check(found)
    assert (found.units, found.covariates["elevation"][3]) == ("mm", 603)


def test_a_position_above_a_table_can_be_turned_round(read, notes):
    content = "Location: 5.25, 45.5\ndate,rain\n2021-10-01,1\n"
    assert read(content).y[0] == 5.25
    assert "--x 'latitude' --y 'longitude'" in notes[0]
    assert read(content, x="latitude", y="longitude").y[0] == 45.5


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Daily gauges"]}).to_excel(book, sheet_name="Notes", index=False)
        for title, rows in sheets.items():
            rows.to_excel(book, sheet_name=title, index=False)
    return path


def places(frame):
    return frame[["station", "lat", "lon"]].drop_duplicates()


def across(frame):
    return frame.pivot(index="date", columns="station", values="rain").reset_index()


SHEETS = {
    "stations": lambda frame: {name: rows[["date", "rain"]] for name, rows in frame.groupby("station")},
    "placed stations": lambda frame: {name: rows.iloc[:, 1:] for name, rows in frame.groupby("station")},
    "weeks": lambda frame: {"First": frame[frame.date < "2021-10-08"], "Second": frame[frame.date >= "2021-10-08"]},
    "days": lambda frame: {day: rows[["station", "rain"]] for day, rows in frame.groupby("date")},
    "one sheet": lambda frame: {"Data": frame[["station", "date", "rain"]]},
    "columns": lambda frame: {"First": across(frame)[:7], "Second": across(frame)[7:]},
}


@pytest.mark.parametrize("shape", SHEETS)
def test_sheets_are_read_like_a_folder(shape, frame, net, read, tmp_path):
    net.check(read(workbook(tmp_path / "book.xlsx", {"Stations": places(frame), **SHEETS[shape](frame)})))


def test_a_sheet_for_each_year_takes_its_year(frame, net, read, tmp_path):
    years = {str(2020 + n): places(frame).assign(Jan=net.rain[:, 2 * n], Feb=net.rain[:, 2 * n + 1]) for n in (0, 1)}
    found = read(workbook(tmp_path / "book.xlsx", years))
    assert [label[:7] for label in found.steps.labels] == ["2020-01", "2020-02", "2021-01", "2021-02"]
    assert_array_equal(found.values, net.rain[:, :4])


@pytest.mark.parametrize("shape", [lambda frame: frame, across])
def test_sheets_for_the_same_stations_and_times_are_not_merged(shape, frame, net, read, tmp_path):
    path = workbook(tmp_path / "book.xlsx", {"Raw": shape(frame.assign(rain=frame.rain * 2)), "Checked": shape(frame)})
    with pytest.raises(GeocovError, match=r"'Raw', 'Checked'.*layer="):
        read(path, station_list=places(frame))
    net.check(read(path, station_list=places(frame), layer="Checked"))


@pytest.mark.parametrize("label", ["Year: {}", "Año,{}"])
def test_a_year_above_each_block_dates_it(label, read):
    blocks = (f"{label.format(year)}\nDay,Jan,Feb\n1,{year - 2000},2\n2,3,4\n\n" for year in (2020, 2021))
    found = read("Lat: 45.5\nLon: 5.5\n" + "".join(blocks))
    values = dict(zip(found.steps.labels, found.values[0], strict=True))
    assert (len(values), values["2020-01-01"], values["2021-01-01"], values["2021-02-02"]) == (8, 20, 21, 4)


def test_the_first_year_of_normals_dates_nothing(net, read):
    found = read("Start year: 1991\nlat,lon,Jan,Feb\n" + net.stations("{lat},{lon},1,2"))
    assert not any("1991" in label for label in found.steps.labels)


def test_an_archive_under_another_name(frame, net, read, tmp_path):
    with zipfile.ZipFile(tmp_path / "download.csv", "w") as archive:
        archive.writestr("data.csv", frame.to_csv(index=False))
    net.check(read(tmp_path / "download.csv"))
