import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from geocov.core.support.errors import GeocovError

pytestmark = pytest.mark.usefixtures("either_cutter")

CLEAN = "station,lon,lat,rain\n007,-105.25,39.5,1185.5\nPeña,-104.5,40.25,0\n009,-103.75,38.5,\n"
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1185", "1.185"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Gauges by lat, lon\nExported:,today\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\nPeña", "\n\n  \n,,,\nPeña") + ",,,\n\n",
    "comments": "# lon and lat in degrees\n" + CLEAN.replace("\nPeña", "\n# 008,-100,30,5\nPeña"),
    "header in a comment": "# " + CLEAN,
    "units row": CLEAN.replace("rain\n", "rain\n,deg,deg,mm\n"),
    "totals": CLEAN + "Mean,-104.5,39.4,592.75\n",
    "footer": CLEAN + "\nSource: the survey, with x, y, and more, as found\n",
    "padding": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "other names": CLEAN.replace("station,lon,lat,rain", "Station ID,LONG_DD,decimalLatitude,Rain (mm)"),
    "trace and NA": CLEAN.replace(",0\n", ",T\n").replace(",\n", ",NA\n"),
    "sentinel": CLEAN.replace(",\n", ",-9999\n"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "  ").replace("rain", "rain (mm)"),
    "aligned": "station     lon    lat    rain\n007     -105.25  39.5   1185.5\nPeña    -104.5   40.25       0\n"
    "009     -103.75  38.5\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, read):
    stations = read(FORMS[form])
    assert list(stations.labels) == ["007", "Peña", "009"]
    assert_array_equal(stations.x, [-105.25, -104.5, -103.75])
    assert_array_equal(stations.y, [39.5, 40.25, 38.5])
    assert_array_equal(stations.values, [[1185.5], [0], [np.nan]])
    assert stations.crs.to_epsg() == 4326
    assert stations.steps is None


def test_the_sample_matches_pandas_and_needs_no_note(read, samples, notes):
    path = samples / "colorado_normals.csv"
    expected = pd.read_csv(path, dtype={"station": str})
    stations = read(path, "tmax", optional=["elevation", "slope"])
    assert_array_equal(stations.values[:, 0], expected.tmax)
    assert_array_equal(stations.labels, expected.station)
    assert list(stations.covariates) == ["elevation"]
    assert_array_equal(stations.covariates["elevation"], expected.elevation)
    assert not notes


@pytest.mark.parametrize("form", ["units row", "other names", "spaces"])
def test_units_are_kept(form, read):
    assert read(FORMS[form]).units == "mm"
    assert read(FORMS[form], units="cm").units == "cm"


@pytest.mark.parametrize(
    "content",
    ["kind,lon,lat,rain\nmean,1,2,3\nmean,2,3,4\n", "WKT,rain\nPOINT Z (1 2 9),3\nPOINT Z (2 3 9),4\n"],
)
def test_data_that_resemble_footers_stay(content, read):
    assert_array_equal(read(content, crs=4326).values[:, 0], [3, 4])


def test_compressed_text(read, saved):
    assert len(read(saved(gzip.compress(CLEAN.encode()), "stations.csv.gz"))) == 3


def test_a_guessed_encoding_is_noted_and_can_be_given(read, notes):
    content = CLEAN.replace("Peña", "Łódź").encode("cp1250")
    read(content)
    assert "--encoding" in notes[0]
    assert read(content, encoding="cp1250").labels[1] == "Łódź"


def test_coordinates_prove_the_decimal_mark(read):
    assert read("lon;lat;rain\n8,125;47,250;1,250\n").values[0, 0] == 1.25
    assert read('lon,lat,rain\n8.125,47.250,"1,250"\n').values[0, 0] == 1250


def test_a_file_without_names(read):
    stations = read("5 45 1.5\n6 46 2.5\n", None, x="column1", y="column2", crs="local")
    assert_array_equal(stations.values[:, 0], [1.5, 2.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("lon,lat,rain\n", "no rows"),
        (bytes(range(256)), "not a table"),
        (CLEAN.replace("Peña", "Peña, Alta").replace(",0\n", ",7\n"), "Line 3"),
        (CLEAN.replace("Peña", '"Peña'), "quotation mark"),
        ("lon lat depth rain\n1 2 3 4\n10 20 30\n", "Line 3"),
        (CLEAN.replace("rain", "snow"), "value= one of .*'snow'"),
        ('lon,lat,rain\n1,2,"1,250"\n', "decimal="),
    ],
)
def test_bad_files_name_the_cause(content, message, read):
    with pytest.raises(GeocovError, match=message):
        read(content)


def test_the_value_can_be_left_out_only_if_there_is_one(read, samples):
    assert read(CLEAN, None).name == "rain"
    with pytest.raises(GeocovError, match="'elevation', 'precip', 'tmax'"):
        read(samples / "colorado_normals.csv", None)
