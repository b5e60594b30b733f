"""The records that are scored, and the network that each belongs to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Proj

SAMPLES = Path(__file__).parents[2] / "sample_rasters"
#: Of a long record, about this many values are scored, in no more steps than `MOST_STEPS`.
VALUES, MOST_STEPS = 6000, 60
#: PyKrige and fields solve dense systems, so a crowd of stations is thinned to this many.
CROWD = 600


@dataclass(frozen=True)
class Record:
    """`kind` is "rain" for amounts with zeros, "positive" for amounts without, and "plain" for the rest."""

    network: str
    value: str
    kind: str
    covariates: tuple[str, ...] = ()
    #: The table's name, where it is not the record's.
    table: str | None = None
    crs: str = "EPSG:4326"


RECORDS = {
    "sic97": Record("Switzerland", "rainfall", "rain", crs="local"),
    "meuse": Record("Meuse", "zinc", "positive", ("dist",), crs="EPSG:28992"),
    "colorado_precip": Record("Colorado", "precip", "positive", ("elevation",), "colorado_annual"),
    "colorado_tmax": Record("Colorado", "tmax", "plain", ("elevation",), "colorado_annual"),
    "front_range_rain": Record("Colorado", "precip", "rain"),
    "catalonia_rain": Record("Catalonia", "precip", "rain"),
    "croatia_rain": Record("Croatia", "precip", "rain"),
    "croatia_temp": Record("Croatia", "temp", "plain", ("dem",)),
    "emilia_hourly_rain": Record("Emilia-Romagna", "precip", "rain"),
    "emilia_storm": Record("Emilia-Romagna", "precip", "rain"),
    "valparaiso_rain": Record("Valparaíso", "precip", "rain"),
    "trentino_tmin": Record("Trentino", "tmin", "plain", ("elevation",)),
    "trentino_hourly_temp": Record("Trentino", "temp", "plain", ("elevation",)),
    "northwest_temp": Record("Pacific Northwest", "temp", "plain", ("elevation",)),
    "nordic_crowd_temp": Record("Nordic", "temp", "plain", ("elevation",)),
    "ebro_normals": Record("Ebro", "precip", "positive", ("elevation",)),
    "california_normals": Record("California", "precip", "positive", ("elevation",)),
}
#: Some of the same tables with a covariate that changes with the step. They run only when named.
WITH_GRIDS = {
    "emilia_radar": Record("Emilia-Romagna", "precip", "rain", ("radar",), "emilia_storm"),
    "valparaiso_chirps": Record("Valparaíso", "precip", "rain", ("chirps",), "valparaiso_rain"),
    "northwest_forecast": Record("Pacific Northwest", "temp", "plain", ("elevation", "forecast"), "northwest_temp"),
}
#: A network that no default was chosen on. It runs only when named.
UNSEEN = {
    "australia_tmin": Record("Australia", "tmin", "plain", ("elevation",), "australia_daily"),
    "australia_tmax": Record("Australia", "tmax", "plain", ("elevation",), "australia_daily"),
    "australia_rain": Record("Australia", "precip", "rain", (), "australia_daily"),
}
EVERY = RECORDS | WITH_GRIDS | UNSEEN


def read(name: str, data: Path, full: bool) -> pd.DataFrame:
    """One row a value, with `station`, `fold`, `step`, `east` and `north` in km, and `height` where it is known."""
    record = EVERY[name]
    rows = _table(record.table or name, data).dropna(subset=record.value)
    if "station" not in rows:
        rows["station"] = np.arange(len(rows)).astype(str)
    stations, codes = np.unique(rows.station, return_inverse=True)
    order = np.random.default_rng(0).permutation(len(stations))[codes]
    if "fold" not in rows:
        rows["fold"] = order % 4 + 1
    if "lon" in rows:
        plane = Proj(proj="aeqd", lon_0=rows.lon.mean(), lat_0=rows.lat.mean())
        east, north = plane(rows.lon.to_numpy(), rows.lat.to_numpy())
    else:
        east, north = rows.x, rows.y
    rows = rows.assign(east=east / 1000, north=north / 1000, height=rows.get("elevation", rows.get("dem", np.nan)))
    if "time" not in rows:
        return rows[order < CROWD].assign(step=0).reset_index(drop=True)
    times = np.unique(rows.time)
    rows = rows if full else rows[rows.time.isin(_spread(times, min(MOST_STEPS, VALUES // len(stations))))]
    return rows.assign(step=np.unique(rows.time, return_inverse=True)[1]).reset_index(drop=True)


def _table(name: str, data: Path) -> pd.DataFrame:
    if name == "sic97":
        train, test = (pd.read_csv(data / "reference" / f"sic97_{part}.csv") for part in ("train", "test"))
        return pd.concat([train.assign(fold=0), test.assign(fold=1)], ignore_index=True)
    if name == "meuse":
        return pd.read_csv(data / "reference" / "meuse.csv")
    if name == "colorado_annual":
        annual = pd.read_csv(SAMPLES / "colorado_annual.csv", dtype={"station": str})
        return annual[annual.year % 2 == 0].rename(columns={"year": "time"})
    return pd.read_csv(data / "weather" / f"{name}.csv.gz", dtype={"station": str})


def _spread(times: np.ndarray, count: int) -> list[object]:
    """One time from each of `count` equal stretches. An even stride would keep to one hour of the day."""
    generator = np.random.default_rng(0)
    return [generator.choice(stretch) for stretch in np.array_split(times, min(count, len(times)))]
