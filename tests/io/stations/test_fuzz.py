"""Damaged text gets a message, never a traceback. GEOCOV_FUZZ_ROUNDS asks for a longer run."""

import io
import os
import random

import pytest

from geocov.core.data.aggregating import Aggregation, aggregate
from geocov.core.support.errors import GeocovError
from geocov.io.options import ReadOptions
from geocov.io.stations import read_stations

ROUNDS = int(os.environ.get("GEOCOV_FUZZ_ROUNDS", "12"))
PIECES = [
    *(b",", b";", b"\t", b" ", b"\n", b"\n\n", b"\r", b'"', b"#", b"-", b"---", b".", b":", b"(", b"\x00", b"\xff"),
    *(b"lat", b"lon", b"date", b"station", b"year", b"element", b"1e999", b"-9999", b"0000", b"99999999999999999999"),
    *("²".encode(), "٣".encode(), "°".encode(), b"2021-02-30", b"24:00", b"NA", b"inf"),
    *(b"[", b"]", b"{}", b"[]", b"null", b"0", b"cpt:"),
]
SHAPES = {
    "long": lambda net: (
        "station,lon,lat,date,time,rain\n" + net.rows("S{i},{lon},{lat},{t:%d.%m.%Y},06:00,{rain}")[:900]
    ),
    "parts": lambda net: (
        "Title\n\nlat;lon;year;month;day;hour;rain\n" + net.rows("{lat};{lon};{t:%Y;%m;%d};6;{comma}", 0)
    ),
    "wide": lambda net: "id,lon,lat,year,month,1,2,3\n" + net.stations("{i},{lon},{lat},2021,10,1,2,{rain}"),
    "spaced": lambda net: "id lat lon name rain\n-- --- ---\n" + net.stations("{i} {lat:7} {lon:7} Bad Ort {rain:5}"),
    "columns": lambda net: (
        f"ID,{net.across('S{i}')}\nLON,{net.across('{lon}')}\nLAT,{net.across('{lat}')}\n" + net.columns()
    ),
    "comments": lambda net: (
        "# STN LON LAT\n"
        + net.stations("# {i}: {lon} {lat}")
        + "# rain = in 0.1 mm, -1 for a trace\n# STN,YYYYMMDD,rain\n"
        + net.rows("{i},{t:%Y%m%d},{tenths}")[:500]
    ),
    "above": lambda net: "Station: A\nLatitude: 45°30'N\nLongitude: 5.5\n\ndate;rain\n" + net.rows("{t:%F};{comma}", 0),
    "tabs": lambda net: (
        "id\t\tLat Sur\tLon (°W)\train\tflag\n\t\t\t\t(mm)\t\n" + net.stations("{i}\t{lat}\t{lon}\t0\t{i}")
    ),
    "year": lambda net: "Location: 45.5, 5.5\nMissing: -1\nYear: 2021\nDay,Jan,Feb\n" + net.rows("{t:%d},{rain},0", 0),
    "json": lambda net: (
        '{"units": {"rain": "mm"}, "data": [\n'
        + net.stations('{{"at": {{"lat": {lat}, "lon": {lon}}}, "days": [{{"date": "{t:%F}", "rain": {rain}}}]}},')[:-2]
        + "]}"
    ),
    "cpt": lambda net: (
        "xmlns:cpt=x\ncpt:field=rain, cpt:units=mm, cpt:missing=-9\n"
        + "".join(
            f"{label}\t{net.across(cell, chr(9))}\n"
            for label, cell in (("", "S{i}"), ("cpt:X", "{lon}"), ("cpt:Y", "{lat}"))
        )
        + net.columns(separator="\t")
    ),
    "badc": lambda net: (
        "Conventions,G,BADC-CSV,1\nlocation,G,45.5,5.5\nlong_name,2,rain,mm\nscale_factor,2,0.1\ndata\ndate,2\n"
        + net.rows("{t:%F},{tenths}", 0)
        + "end data\n"
    ),
    "gslib": lambda net: "Title\n3\nX\nY\nrain\n" + net.stations("{lon} {lat} {rain}"),
}


def damaged(raw, chance):
    for _ in range(chance.randint(1, 4)):
        # The top of a file decides most, and so gets most of the damage.
        start = int(len(raw) * chance.random() ** 2)
        end = start + chance.choice([0, 0, 1, 3, 10, 60, len(raw)])
        raw = raw[:start] + chance.choice([b"", raw[start:end] * 2, *PIECES]) + raw[end:]
    return raw


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_damaged_text_gets_a_message(shape, net):
    raw, readable = SHAPES[shape](net).encode(), 0
    for seed in range(ROUNDS + 1):
        content = damaged(raw, random.Random(f"{shape}{seed}")) if seed else raw
        try:
            found = read_stations(io.BytesIO(content), "rain", ReadOptions())
            assert found.values.shape == (len(found.x), len(found.steps.labels) if found.steps else 1)
            readable += 1
            aggregate(found, Aggregation("sum", "month"))
        except GeocovError:
            assert seed or readable
        except Exception as error:
            error.add_note(f"Seed {seed}: {content!r}")
            raise
    assert readable
