"""A sample file of each format, mutated, gives a result or a GeocovError. GEOCOV_FUZZ_ROUNDS asks for a longer run."""

import faulthandler
import json
import os
import random
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import rioxarray

import geocov

ROUNDS = int(os.environ.get("GEOCOV_FUZZ_ROUNDS", "6"))
ODD_CELLS = ["", "NA", "text", "1e999", "-0", "1,5", "9" * 30, "2021-02-30", "[1]", "°", None, True, 1e308, -1, 0]


@pytest.fixture(autouse=True)
def _never_hanging():
    """Ends the run with a traceback, also from within a compiled library."""
    faulthandler.dump_traceback_later(60 * ROUNDS, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


def save_sheets(table, path):
    with pd.ExcelWriter(path) as book:
        for number in (0, 1):
            table[number::2].to_excel(book, sheet_name=f"Part {number}", index=False)


def save_archive(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        for number in (0, 1):
            archive.writestr(f"part{number}.csv", table[number::2].to_csv(index=False))


def save_layer(table, path):
    gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326).to_file(path)


TABLES = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "json": lambda table, path: Path(path).write_text(json.dumps(table.to_dict("records"))),
    "xlsx": save_sheets,
    "zip": save_archive,
}
OTHERS = {"geojson": save_layer, "parquet": lambda table, path: table.to_parquet(path)}


def outcome(path, value, seed):
    try:
        return repr(geocov.check(path, value))
    except geocov.GeocovError:
        return None
    except Exception as error:
        error.add_note(f"Seed {seed}")
        raise


@pytest.mark.parametrize("suffix", TABLES)
def test_odd_cells_and_columns(suffix, annual):
    results = []
    for seed in range(ROUNDS):
        chance, table = random.Random(f"{suffix}{seed}"), annual[:30].astype(object)
        for _ in range(seed and chance.randint(1, 4)):
            rows = chance.choice([chance.randrange(30), slice(chance.randrange(30), None), slice(None)])
            table.iloc[rows, chance.randrange(table.shape[1])] = chance.choice(ODD_CELLS)
        TABLES[suffix](table, f"{seed}.{suffix}")
        results.append(outcome(f"{seed}.{suffix}", "precip", seed))
    assert "5 steps" in results[0]


@pytest.mark.parametrize("suffix", [*TABLES, *OTHERS, "tif", "nc"])
def test_damaged_bytes(suffix, annual, samples):
    path, value = Path(f"whole.{suffix}"), "precip"
    if suffix in TABLES | OTHERS:
        (TABLES | OTHERS)[suffix](annual[:30], path)
    else:
        with rioxarray.open_rasterio(samples / "colorado_elevation.tif") as whole:
            corner, value = whole[0, :6, :6].load().rename("height"), None
        corner.to_netcdf(path, format="NETCDF3_CLASSIC") if suffix == "nc" else corner.rio.to_raster(path)
    assert outcome(path, value, None)
    for seed in range(ROUNDS):
        chance, raw = random.Random(f"{suffix}{seed}"), bytearray(path.read_bytes())
        for _ in range(chance.randint(1, 3)):
            raw[chance.randrange(len(raw))] = chance.randrange(256)
        Path(f"{seed}.{suffix}").write_bytes(raw[: chance.choice([len(raw), len(raw), chance.randrange(len(raw))])])
        outcome(f"{seed}.{suffix}", value, seed)
