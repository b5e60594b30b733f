"""Files whose numbers would be misread without a note. Where a note gives advice, following it gives the truth."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError


def advised_exclusion(notes):
    name, code = re.search(r"--select '(.+?!)=(.+?)'", " ".join(notes)).groups()
    return {name: code}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id\t\tlat\tlon\tdate\train\tsnow\n", "S{i}\t{lat}\t{lon}\t{t:%F}\t{rain}\t7"),
        ("id\tlat\tlon\tdate\t\train\tsnow\n\t\t\t\t\t(mm)\t(cm)\n", "S{i}\t{lat}\t{lon}\t{t:%F}\t{rain}\t7"),
        ("id;lat;;lon;date;;rain;snow\n", "S{i};{lat};{lon};{t:%F};{comma};"),
        ("id,lat,lon,date,,rain,snow\n", "S{i},{lat},{lon},{t:%F},{rain},7"),
        ("\tid\tlat\tlon\tdate\train\tsnow\n", "S{i}\t{lat}\t{lon}\t{t:%F}\t{rain}\t7"),
        ("id\tlat\tlon\tdate\train\tsnow\n", "S{i}\t\t{lat}\t{lon}\t{t:%F}\t\t{rain}\t7"),
        ("id\t\tlat\tlon\tdate\t\train\tsnow\n", "S{i}\t{lat}\t\t{lon}\t{t:%F}\t{rain}\t7"),
    ],
)
def test_doubled_separators_move_no_name(header, row, net, read, notes):
    found = read(header + net.rows(row))
    net.check(found)
    assert "doubled separators" in notes[0]
    assert found.units == ("mm" if "(mm)" in header else "")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("\tid\tlat\tlon\tdate\train\tremark\n", "{d}\tS{i}\t{lat}\t{lon}\t{t:%F}\t{rain}\t"),
        ("id,lat,lon,date,,rain\n", "S{i},{lat},{lon},{t:%F},x,{rain}"),
        ("id\tlat\tlon\tdate\t\train\n", "S{i}\t{lat}\t{lon}\t{t:%F}\t\t{rain}"),
        ("id,lat,lon,date,rain,,\n", "S{i},{lat},{lon},{t:%F},{rain}"),
    ],
)
def test_columns_without_names_stay_in_place(header, row, net, read, notes):
    net.check(read(header + net.rows(row)))
    assert not notes


@pytest.mark.parametrize(
    ("header", "row", "spare"),
    [
        ("id,lat,lon,date,hour,rain,snow\n", "S{i},{lat},{lon},{t:%F},{rain},7", "hour,"),
        ("id,lat,lon,date,,rain,snow\n", "S{i},{lat},{lon},{t:%F},{rain},7,", ","),
        ("id,lat,lon,date,,rain,snow,remark\n", "S{i},{lat},{lon},{t:%F},{rain},7,,checked", ","),
    ],
)
def test_a_spare_name_is_pointed_out(header, row, spare, net, read, notes):
    read(header + net.rows(row), time="date")
    assert re.search("nothing under 'snow'.*'rain=7'.*remove the spare name", notes[0])
    net.check(read(header.replace("date," + spare, "date,") + net.rows(row.replace(",,", ","))))


@pytest.mark.parametrize(
    ("content", "x", "y"),
    [
        ("Latitud Sur,Longitud Oeste,rain\n35.5,71.25,1\n", -71.25, -35.5),
        ("Latitud (°S),Longitud (°O),rain\n35.5,71.25,1\n", -71.25, -35.5),
        ("Latitude Sul,Longitude Leste,rain\n35.5,71.25,1\n", 71.25, -35.5),
        ("LATITUDSUR,LONW,rain\n35.5,71.25,1\n", -71.25, -35.5),
        ("LATS,LONS,rain\n35.5,71.25,1\n", 71.25, 35.5),
        ("Latitude Nord,Longitude Ouest,rain\n35.5,71.25,1\n", -71.25, 35.5),
        ("südliche Breite,Länge (°O),rain\n35.5,71.25,1\n", 71.25, -35.5),
        ("Lintang (LS),Bujur (BT),rain\n35.5,71.25,1\n", 71.25, -35.5),
        ("Широта (ю.ш.),Долгота (з.д.),rain\n35.5,71.25,1\n", -71.25, -35.5),
        ("南纬,西经,rain\n35.5,71.25,1\n", -71.25, -35.5),
        ("Latitud Sur,Longitud Oeste,rain\n-35.5,-71.25,1\n", -71.25, -35.5),
        ("Latitud (N/S),Longitud (E/O),rain\n35.5,71.25,1\n", 71.25, 35.5),
        ("lat_south,lon_west,rain\n35.5,71.25,1\n-9999,-9999,1\n", -71.25, -35.5),
        ("lat,Longitude (°W),rain\n35.5,3.25,1\n36,5,1\n37,-1,1\n", -3.25, 35.5),
        ("lat,lon,rain\ngrados sur,grados oeste,mm\n35.5,71.25,1\n", -71.25, -35.5),
        ("lat,lon,rain\n35°30' Sur,71°15' Oeste,1\n", -71.25, -35.5),
        ("lat,lat_hem,lon,lon_hem,rain\n35.5,Sur,71.25,Oeste,1\n", -71.25, -35.5),
        ("Latitud Sur: 35.5\nLongitud: 71.25 Oeste\ndate,rain\n2021-10-01,1\n", -71.25, -35.5),
        ("Talca, Lat Sur 35.5 Lon 71.25 Oeste\ndate,rain\n2021-10-01,1\n", -71.25, -35.5),
    ],
)
def test_words_for_hemispheres_give_the_sign(content, x, y, read):
    found = read(content)
    assert (found.x[0], found.y[0]) == (x, y)


def test_an_o_in_no_known_language_is_asked_about(read):
    with pytest.raises(GeocovError, match=r"letter O.*Write E or W"):
        read("lat,lon (°O),rain\n35.5,71.25,1\n")
    assert read("lat,lon (°W),rain\n35.5,71.25,1\n").x[0] == -71.25


def flagged(net, header, good, bad):
    """The network, with the third station's second week written as 0 beside the code `bad`."""
    rows = net.rows("S{i},{lat},{lon},{t:%F},{rain}," + good).splitlines()
    rows[35:42] = [f"{row.rsplit(',', 2)[0]},0,{bad}" for row in rows[35:42]]
    return f"id,lat,lon,date,{header}\n" + "\n".join(rows)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("rain,rain_flag", "G", "I"),
        ("rain,Estado", "valido", "sin dato"),
        ("rain,Qrain", "1", "9"),
        ("rain,W", "", "8"),
    ],
)
def test_zeros_beside_one_code_are_named_and_can_be_left_out(header, good, bad, net, read, notes):
    content = flagged(net, header, good, bad)
    assert not read(content).values[2, 7:].any()
    found, truth = read(content, where=advised_exclusion(notes)), net.rain.copy()
    truth[2, 7:] = np.nan
    assert_array_equal(found.values, truth)
    # So that --missing-is-zero does not bring the zeros back.
    assert_array_equal(found.failed, np.isnan(truth))


@pytest.mark.parametrize(("header", "good", "bad"), [("rain,flag", "", "T"), ("rain,rain_hours", "3", "0")])
def test_zeros_that_are_meant_get_no_note(header, good, bad, net, read, notes):
    read(flagged(net, header, good, bad))
    assert not notes


def test_zeros_beside_one_code_are_named_in_a_wide_table(net, read, notes):
    header = "lat,lon,year,month," + ",".join(f"d{day},flag{day}" for day in range(1, 4))
    read(f"{header}\n" + net.stations("{lat},{lon},2021,10,1.5,,0,M,2,E"))
    assert re.search(r"such as 'flag1', is 'M' \(6 values\)\.", notes[0])


def test_a_spare_name_between_spaces_is_asked_about(net, read):
    with pytest.raises(GeocovError, match="more words than its rows have cells"):
        read("Station Lat Lon Alt rain snow\nA 10.1 3.1 20.5 10.1\nB 11.1 3.2 21.5 11.1\nC 12.1 3.4 22.5 12.1\n")


def test_rows_are_left_out_by_any_column(net, read, notes):
    content = "id,lat,lon,date,rain\n" + net.rows("S{i},{lat},{lon},{t:%F},{rain}")
    found = read(content, where={"id!": ["S1", "S4"], "date !": "2021-10-03..2021-10-14"})
    assert_array_equal(found.values, net.rain[[0, 2, 3, 5], :2])
    net.check(read(content, where={"id!": "S9"}))
    assert "No row has id=S9" in notes[-1]
    with pytest.raises(GeocovError, match="every row"):
        read(content, where={"date!": "2021"})
    with pytest.raises(GeocovError, match="no 'flag'"):
        read(content, where={"flag!": "8"})


def test_a_flag_after_each_date_leaves_out_single_values(net, read, notes):
    unmeasured = (np.arange(84).reshape(6, 14) % 5 == 1) & (np.arange(14) > 0)
    columns = {"id": list("ABCDEF"), "lat": net.lat, "lon": net.lon}
    for day, values, gaps in zip(net.days, net.rain.T, unmeasured.T, strict=True):
        columns |= {
            f"{day:%F}": np.where(gaps, 0, values),
            f"code {'abcdefghijklmn'[day.day - 1]}": np.where(gaps, 8, 1),
        }
    read(content := pd.DataFrame(columns).to_csv(index=False))
    assert any("--select 'code a!=8'" in text for text in notes)
    assert_array_equal(read(content, where={"code a!": "8"}).values, np.where(unmeasured, np.nan, net.rain))


def test_a_dataset_s_flags_leave_out_single_values(net, read):
    flags = np.where(net.rain > 5, 2, 0)
    coords = {"lon": ("station", net.lon), "lat": ("station", net.lat), "time": net.days}
    data = xr.Dataset({"rain": (("station", "time"), net.rain), "qc": (("station", "time"), flags)}, coords)
    assert_array_equal(read(data, where={"qc!": 2}).values, np.where(net.rain > 5, np.nan, net.rain))


def test_a_dropped_thousand_is_put_back(read, notes):
    truth = np.random.default_rng(0).normal(1000, 5, 40).round(1)
    frame = pd.DataFrame({"lon": np.linspace(5, 9, 40), "lat": 45.0, "p": truth % 1000})
    padded = frame.assign(p=frame.p.map("{:05.1f}".format)).to_csv(index=False)
    assert_allclose(read(padded, "p").values[:, 0], truth)
    assert_allclose(read(padded, "p", nodata="nan").values[:, 0], truth % 1000, atol=1e-9)
    assert_allclose(read(frame, "p").values[:, 0], truth % 1000)
    assert "add 1000" in notes[-1]


def test_nothing_but_a_code_is_no_data(net, read):
    assert np.isnan(read("lat,lon,rain\n" + net.stations("{lat},{lon},999.9")).values).all()


@pytest.mark.parametrize("line", ["Missing value: -1", "# nodata = -1.0", "Missing data are -1."])
def test_a_declared_code_is_missing(line, read):
    assert_array_equal(read(f"{line}\nlat,lon,t\n45,5,-3\n46,6,-1\n47,5,2\n", "t").values[:, 0], [-3, np.nan, 2])


def test_padded_whole_numbers_beside_their_flags_are_tenths(net, read, notes):
    header, row = "STATION,LATITUDE,LONGITUDE,DATE,PRCP,PRCP_ATTRIBUTES\n", 'S{i},{lat},{lon},{t:%F},"{tenths:5}",",,7"'
    found = read(header + net.rows(row), "PRCP")
    net.check(found)
    assert found.units == "mm"
    read(header + net.rows(row.replace(":5", "")), "PRCP")
    assert "--units '0.1 mm'" in notes[-1]
    net.check(read(header + net.rows(row.replace("tenths", "rain")), "PRCP"))


@pytest.mark.parametrize(("element", "stored"), [("PRCP", 999), ("TMIN", -99), ("SN32", 150), ("WSF2", 103)])
def test_elements_in_tenths_have_one_code_only(element, stored, read):
    cells = [stored, -9999, 10, 12, 11]
    content = "station,lat,lon,element,value,qflag\n" + "".join(
        f"S{n},4{n},5,{element},{cell},\n" for n, cell in enumerate(cells)
    )
    assert_allclose(read(content, element).values[:, 0], [stored / 10, np.nan, 1, 1.2, 1.1])


def test_units_never_switch_a_declared_scale_off(net, read, notes):
    content = "# rain = in 0.1 mm\n# se = in 0.1 mm\nid,lat,lon,date,rain,se\n" + net.rows(
        "S{i},{lat},{lon},{t:%F},{tenths},5"
    )
    net.check(read(content, units="mm"))
    stored = read(content, units=re.search("--units '(.+?)'", notes[0])[1], error="se")
    assert_allclose([stored.values, stored.errors], [net.rain * 10, np.full((6, 14), 5)])
    inches = read(content, units="in", error="se")
    assert_allclose([inches.values, inches.errors], [net.rain / 25.4, np.full((6, 14), 0.5 / 25.4)])
