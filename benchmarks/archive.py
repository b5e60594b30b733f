"""Decades of daily maps: whole commands against the release and gstat, in one run."""

import os
import shutil
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from pyproj import Transformer

import geocov
from geocov.core.auto import censoring, sampling

from .harness import Cost, Setting, against_release, command, in_turns, rmse, run_parts, target
from .ratios import with_gstat

YEARS, FIRST_DAY = 20, "2001-01-01"
#: 93 x 66 cells.
CROATIA = ("--bounds", 13.4, 42.3, 19.5, 46.6, "--resolution", 0.066)
#: Stations miss this share of their days, beside the years before they open and after they close.
SCATTERED_GAPS = 0.1


def repeated(table: pd.DataFrame, values: list[str], years: int, with_gaps: bool = True) -> pd.DataFrame:
    """A table's days over and over, at stations that open, close and have scattered gaps."""
    days = pd.date_range(FIRST_DAY, periods=round(365.25 * years))
    places = table.groupby("station").first().drop(columns=["time", *values])
    generator, when = np.random.default_rng(0), np.linspace(0, 1, len(days))[:, None]
    # A third of the stations open late, and a third close early.
    late, early = generator.uniform(-1, 0.5, size=(2, len(places)))
    reports = (when >= late) & (when <= 1 - early) & (generator.random((len(days), len(places))) > SCATTERED_GAPS)
    day, station = np.nonzero(reports | (not with_gaps))
    rows = places.iloc[station].reset_index().assign(time=days.strftime("%Y-%m-%d")[day])
    for value in values:
        by_day = table.pivot_table(value, "time", "station").reindex(columns=places.index)
        if not with_gaps:
            by_day = by_day.interpolate(limit_direction="both").round(2)
        rows[value] = by_day.to_numpy()[day % len(by_day), station]
    return rows.dropna(subset=values, how="all")


def _fullest(table: pd.DataFrame, value: str, count: int) -> pd.DataFrame:
    counts = table.drop_duplicates(["lon", "lat", "time"]).groupby("station")[value].count()
    return table[table.station.isin(counts.sample(frac=1, random_state=0).nlargest(count).index)]


def rain_archive(data: Path, years: int) -> pd.DataFrame:
    table = pd.read_csv(next(data.rglob("croatia_rain.csv.gz")), usecols=["station", "lon", "lat", "time", "precip"])
    return repeated(_fullest(table[table.time < "2009"], "precip", 270), ["precip"], years)


def australian_archive(data: Path, years: int, with_gaps: bool = True) -> pd.DataFrame:
    table = pd.read_csv(next(data.rglob("australia_daily.csv.gz"))).drop(columns="fold")
    return repeated(_fullest(table, "tmax", 140), ["tmin", "tmax", "precip"], years, with_gaps)


def _saved(setting: Setting, name: str, table: pd.DataFrame) -> Path:
    table.to_csv(path := setting.scratch / f"{name}.csv", index=False)
    return path


def rain(setting: Setting) -> None:
    tables = [rain_archive(setting.folder, years) for years in (YEARS, YEARS // 10)]
    whole, tenth = (_saved(setting, name, table) for name, table in zip(("rain", "tenth"), tables, strict=True))
    arguments = "--value", "precip", *CROATIA, "-o", setting.scratch / "rain.nc"
    ours, released = against_release(setting, "interpolate", whole, *arguments)
    (part,) = in_turns(setting.repeats, partial(command, "interpolate", tenth, *arguments))
    gstat = _gstat_seconds_a_day(tables[0]) * tables[0].time.nunique()
    print(f"{YEARS // 10} years: {part}; gstat {gstat:.0f} s, or {gstat / ours.seconds:.0f} times as long")
    target("Speed / the release's", released.seconds / ours.seconds, low=5)
    target("Gigabytes", ours.gigabytes, high=1)
    target("Time for ten times the steps", ours.seconds / part.seconds, high=10)
    print(
        f"Further bytes for each further value: {1e9 * (ours.gigabytes - part.gigabytes) / (0.9 * len(tables[0])):.0f}"
    )


def _gstat_seconds_a_day(table: pd.DataFrame) -> float:
    metres = Transformer.from_crs(4326, 32633, always_xy=True).transform
    _, west, south, east, north, _, size = CROATIA
    x, y = metres(*np.meshgrid(np.arange(west, east, size), np.arange(south, north, size)))
    cells, seconds = pd.DataFrame({"x": x.ravel(), "y": y.ravel()}), []
    for day in table.time.unique()[100::1500]:
        rows = table[table.time == day]
        points = pd.DataFrame(dict(zip("xy", metres(rows.lon, rows.lat), strict=True))).assign(z=rows.precip.to_numpy())
        seconds.append(with_gstat(points, cells, 100_000).seconds[0])
    return float(np.median(seconds))


def one_day(setting: Setting) -> None:
    """The last day is mapped from a model of the days before it, and added to their maps."""

    def side(years: int, released: bool = False) -> partial[Cost]:
        table, name = rain_archive(setting.folder, years), f"{years}{'-released' * released}"
        is_last = table.time == table.time.max()
        before, last = _saved(setting, f"before{name}", table[~is_last]), _saved(setting, f"last{name}", table[is_last])
        model, store = setting.scratch / f"model{name}.json", setting.scratch / f"maps{name}.zarr"
        run = partial(command, code=setting.release) if released else command
        run("fit", before, "--value", "precip", "-o", model)
        print(f"{name}: the model file has {model.stat().st_size / 1e6:.1f} MB")
        if released:
            day = setting.scratch / "day.nc"
            return partial(run, "interpolate", last, "--value", "precip", "--model", model, *CROATIA, "-o", day)
        command("interpolate", "--model", model, *CROATIA, "--named", "-o", store)

        def appended() -> Cost:
            shutil.rmtree(copy := setting.scratch / "copy.zarr", ignore_errors=True)
            shutil.copytree(store, copy)
            # An append waits for the disk, which would otherwise still be busy with this copy.
            os.sync()
            return command(
                "interpolate", last, "--value", "precip", "--model", model, "--named", "--append", "-o", copy
            )

        return partial(appended)

    ours, short, released = in_turns(setting.repeats, side(YEARS), side(1), side(YEARS, released=True))
    print(f"geocov {ours}; with one year {short}; the release {released}")
    target("Speed / the release's", released.seconds / ours.seconds, low=4)
    target(f"Time after {YEARS} years / after one", ours.seconds / short.seconds, high=1.25)

    def stored_day(name: str, **code: Path) -> Cost:
        model, day = setting.scratch / f"model{name}.json", setting.scratch / "day.nc"
        return command("interpolate", "--model", model, "--select", "time=2010-06-01", *CROATIA, "-o", day, **code)

    sides = partial(stored_day, str(YEARS)), partial(stored_day, f"{YEARS}-released", code=setting.release)
    ours, released = in_turns(setting.repeats, *sides)
    print(f"A day that the model holds: geocov {ours}; the release {released}")
    target("Speed / the release's", released.seconds / ours.seconds, low=4)


def temperature(setting: Setting) -> None:
    gaps, full = (_saved(setting, str(one), australian_archive(setting.folder, YEARS, one)) for one in (True, False))
    arguments = "--value", "tmax", "-o", setting.scratch / "model.json"
    ours, released = against_release(setting, "fit", gaps, *arguments)
    target("Fit: speed / the release's", released.seconds / ours.seconds, low=4)
    (without,) = in_turns(setting.repeats, partial(command, "fit", full, *arguments))
    target("Fit: time with gaps / without", ours.seconds / without.seconds, high=2)
    ours, released = against_release(setting, "fill", gaps, "--value", "tmax", "-o", setting.scratch / "filled.csv")
    target("Fill: speed / the release's", released.seconds / ours.seconds, low=4)


def scores(setting: Setting) -> None:
    """Five folds of held-out stations: against learning from all steps, and against the release."""
    for value, table in (("precip", rain_archive(setting.folder, 4)), ("tmax", australian_archive(setting.folder, 4))):
        table = table[["station", "lon", "lat", "time", value]].dropna()
        folds = np.array_split(table.station.drop_duplicates().sample(frac=1, random_state=0).to_numpy(), 5)
        found = zip(*(_held_out(setting, table, value, table.station.isin(fold)) for fold in folds), strict=True)
        ours, whole, released = map(pd.concat, found)
        shift = np.abs(ours.prediction - whole.prediction) / np.maximum(whole["std"], 0.01)
        print(f"{value}: predictions differ by {rmse(shift, 0):.3f} std (RMS), 99 % by {shift.quantile(0.99):.2f}")
        for name, other in (("that from all steps", whole), ("the release's", released)):
            errors = [rmse(one.prediction, one[value]) for one in (ours, other)]
            target(f"{value}: RMSE / {name}", errors[0] / errors[1], high=1.005)
            target(
                f"{value}: interval score / {name}",
                _interval_score(ours, value) / _interval_score(other, value),
                high=1.005,
            )


def _held_out(setting: Setting, table: pd.DataFrame, value: str, held: pd.Series) -> list[pd.DataFrame]:
    """The held-out values with their predictions: by default, from all steps, and by the release."""
    places, found = table[held].drop_duplicates("station")[["station", "lon", "lat"]], []
    for enough in (sampling.ENOUGH_VALUES, 10**9):
        with patch.object(sampling, "ENOUGH_VALUES", enough), patch.object(censoring, "ENOUGH_VALUES", enough):
            found.append(geocov.fit(table[~held], value).predict(at=places))
    source, at, output = (
        _saved(setting, "kept", table[~held]),
        _saved(setting, "at", places),
        setting.scratch / "held.csv",
    )
    command("interpolate", source, "--value", value, "--at", at, "-o", output, code=setting.release)
    found.append(pd.read_csv(output, parse_dates=["time"]))
    truth = table[held].assign(time=pd.to_datetime(table.time))[["station", "time", value]]
    return [truth.merge(one, on=["station", "time"]) for one in found]


def _interval_score(found: pd.DataFrame, value: str) -> float:
    """Of the 95 % interval (Gneiting and Raftery 2007)."""
    outside = np.maximum(found.lower - found[value], 0) + np.maximum(found[value] - found.upper, 0)
    return float((found.upper - found.lower + 40 * outside).mean())


def data_set(setting: Setting) -> None:
    source, store = _saved(setting, "three", australian_archive(setting.folder, YEARS)), setting.scratch / "three.zarr"
    values = "--value", "tmin", "--value", "tmax", "--value", "precip"
    cost = command(
        "interpolate", source, *values, "--resolution", "20km", "--statistics", "prediction,std", "-o", store
    )
    print(f"Three variables: {cost}, {sum(one.stat().st_size for one in store.rglob('*')) / 1e6:.0f} MB")


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (rain, one_day, temperature, scores, data_set)})
