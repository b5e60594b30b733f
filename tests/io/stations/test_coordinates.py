import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geocov.core.support.errors import GeocovError


@pytest.mark.parametrize(
    "pattern",
    [
        "{d}°{m}'{s}\"{side}",
        "{d}º {m}′ {s}″ {side}",
        "{side} {d} {m} {s}",
        "{sign}{d}:{m:02}:{s:02}",
        "{d}-{m}-{s}{side}",
        "{d}d{m}m{s}s{side}",
        "{sign}{d}d{m}m{s}s",
        "{d:03}{m:02}{s:02}{side}",
        "{sign}{d}°{minutes:.8f}'",
        "{degrees:.9f}{side}",
    ],
)
def test_spelled_angles_come_back(pattern, read):
    seconds = np.random.default_rng(1).integers(-89 * 3600, 89 * 3600, (2, 40))
    seconds[:, 0] = -1800  # The sign has no degree to stand on.

    def spell(total, sides):
        d, rest = divmod(abs(total), 3600)
        parts = {"d": d, "m": rest // 60, "s": rest % 60, "minutes": rest / 60, "degrees": abs(total) / 3600}
        return pattern.format(side=sides[total < 0], sign="-" * (total < 0), **parts)

    x, y = ([spell(total, sides) for total in axis] for axis, sides in zip(seconds.tolist(), ("EW", "NS"), strict=True))
    stations = read(pd.DataFrame({"x": x, "y": y, "rain": 1.0}))
    assert_allclose([stations.x, stations.y], seconds / 3600, atol=1e-8)
    assert stations.crs.to_epsg() == 4326


@pytest.mark.parametrize(
    "content",
    [
        "lat_deg,lat_min,lon_deg,lon_min,lon_hem,rain\n39,30,105,15,W,1\n",
        "Latitude (°N),Longitude (°W),rain\n39.5,105.25,1\n",
        "Breite;Länge;rain\n39,5;-105,25;1\n",
        "lat,lon,rain\n39°30'00\"N,105°15'00\"W,1\n",
        "lat,latitude,lon,lat_source,rain\n39.5,39.5,-105.25,gps,1\n",
        "WKT,rain\nPOINT (-105.25 39.5),1\n",
    ],
)
def test_other_ways_to_give_a_place(content, read):
    stations = read(content, crs=4326)
    assert (stations.x[0], stations.y[0]) == (-105.25, 39.5)


def test_minutes_and_seconds_take_the_sign_of_their_degrees(read):
    stations = read("lat_deg,lat_min,lat_sec,lon_deg,lon_min,rain\n-39,30,36,-105,15,1\n-0,30,0,105,15,1\n")
    assert_allclose([stations.x, stations.y], [[-105.25, 105.25], [-39.51, -0.5]])


def test_packed_angles_keep_their_sign(read):
    stations = read("lat,lon,rain\n-3930,-10515,1\n-3845,-10406,1\n-3712,-10330,1\n-3606,-10245,1\n")
    assert_allclose([stations.x[0], stations.y[0]], [-105.25, -39.5])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y,rain\n5,44,1\n6,45,2\n", {}, 'longitude and latitude\\? .*crs="EPSG:4326".*crs="local"'),
        ("x,y,rain\n5,44,1\n6,45,2\n7,46,1\n8,45,1\n6,450,2\n", {}, "longitude and latitude\\?"),
        ("lon,lat,rain\n500000,4400000,1\n", {}, "cannot be degrees.*crs="),
        ("x,y,rain\n500000,4400000,1\n", {"crs": 4326}, "cannot be degrees"),
        ("lon,lat,rain\n-105,39,1\n", {"crs": 32613}, "out_crs="),
        ("lon,lat,rain\n39,-105,1\n40,-104,2\n", {}, 'swapped.*x="lat", y="lon"'),
        ("lon,lat,rain\n39,-80,1\n40,-85,1\n38,-89,1\n41,-91,1\n42,-93,1\n", {}, "swapped"),
        ("lon,lat,rain\n47.1N,8.2E,1\n", {}, "swapped"),
        ("lon,lat,latitude,rain\n-105,39,39.1,1\n", {}, "'lat', 'latitude'.*y="),
        ("a,b,rain\n1,2,3\n", {}, "x= and y="),
        ("lon,lat,rain\n3°30'O,40°N,1\n", {}, "letter O"),
    ],
)
def test_doubts_name_the_option_that_settles_them(content, options, message, read):
    with pytest.raises(GeocovError, match=message):
        read(content, **options)


def test_the_advice_for_swapped_columns_works(read):
    stations = read("lon,lat,rain\n39,-105,1\n", x="lat", y="lon")
    assert (stations.x[0], stations.y[0], stations.crs.to_epsg()) == (-105, 39, 4326)


def test_large_x_and_y_are_a_local_plane(read, notes):
    content = "X,Y,rain\n181072,333611,1\n181025,333558,2\n"
    assert read(content, crs="local").crs is None
    assert read(content, crs="EPSG:28992").crs.to_epsg() == 28992
    assert not notes
    assert read(content).crs is None
    assert "local plane" in notes[0]


def test_the_crs_chooses_between_two_pairs(read):
    content = "lon,lat,easting,northing,rain\n-105,39,500000,4316776,1\n"
    assert read(content).x[0] == -105
    assert read(content, crs=32613).x[0] == 500000


def test_bad_rows_are_dropped_and_listed(read, notes):
    good = "".join(f"s{number},-99.9,{38 + number},1\n" for number in range(6))
    stations = read(f"id,lon,lat,rain\n{good}a,,39,1\nb,-100,391,1\nc,-9999,-9999,1\nd,0,0,1\n")
    assert_array_equal(stations.x, [-99.9] * 6)
    assert notes == [
        "Dropped 4 rows with missing or impossible coordinates: row 8 (a), row 9 (b), row 10 (c), row 11 (d)."
    ]
