"""Speed as ratios in one run: to gstat, and to the released geocov."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from pyproj import Transformer

import geocov

from .harness import SAMPLES, Cost, Setting, against_release, command, in_turns, rmse, run_parts, run_r, target, timed
from .scale import TRUTH, band, map_of_points, scattered

NORMALS = SAMPLES / "colorado_normals.csv"
#: At most a tenth more time.
_NO_SLOWER = 0.91


def with_gstat(points: pd.DataFrame, cells: pd.DataFrame, scale: float, trend: str = "1") -> pd.DataFrame:
    """gstat's predictions of `z` from 32 neighbours, and the seconds that kriging alone took."""
    return run_r(
        f"""model <- gstat::vgm({TRUTH.variance}, "Exp", {scale}, {TRUTH.nugget})
        took <- system.time(k <- gstat::krige(z ~ {trend}, ~ x + y, points, cells, model, nmax = 32, debug.level = 0))
        result <- data.frame(prediction = k$var1.pred, seconds = took[["elapsed"]])""",
        points=points,
        cells=cells,
    )


def year(setting: Setting, source: Path, value: str, trend: str, *options: object) -> tuple[Cost, float]:
    """The cost of a year of maps on Croatia's elevation grid, and gstat's seconds for it, from a few days."""
    rows, dem = pd.read_csv(source).dropna(subset=value), setting.file("croatia_dem.tif")
    with rasterio.open(dem) as raster:
        x, y = raster.transform * np.meshgrid(np.arange(raster.width) + 0.5, np.arange(raster.height) + 0.5)
        rows["x"], rows["y"] = Transformer.from_crs(4326, raster.crs.to_wkt(), always_xy=True).transform(
            rows.lon, rows.lat
        )
    cells = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "dem": band(dem).ravel()})
    days, tenth = np.sort(rows.time.unique()), setting.scratch / "tenth.csv"
    rows[rows.time.isin(days[::10])].drop(columns=["x", "y"]).to_csv(tenth, index=False)
    timed_days = iter(days[len(days) // (2 * setting.repeats) :: len(days) // setting.repeats])

    def one_day() -> Cost:
        points = rows[rows.time == next(timed_days)].drop_duplicates(["x", "y"]).rename(columns={value: "z"})
        return Cost(with_gstat(points[["x", "y", "z", "dem"]].dropna(), cells, 100_000, trend).seconds[0], np.nan)

    arguments = "--value", value, "--like", dem, *options, *setting.outputs
    sides = [partial(command, "interpolate", path, *arguments) for path in (source, tenth)]
    whole, part, day = in_turns(setting.repeats, *sides, one_day)
    print(f"{len(days)} days: {whole}; every tenth day: {part}; gstat {day.seconds:.2f} s a day")
    target("Time for ten times the steps", whole.seconds / part.seconds, high=10)
    # A long record fills its blocks of steps, and holds its table while it is read.
    target("Memory for ten times the steps", whole.gigabytes / part.gigabytes, high=1.25)
    return whole, day.seconds * len(days)


def rain(setting: Setting) -> None:
    ours, theirs = year(setting, setting.file("croatia_rain.csv.gz"), "precip", "1")
    target("Speed / gstat's", theirs / ours.seconds, low=60)
    target("Gigabytes", ours.gigabytes, high=1.5)


def temperature(setting: Setting) -> None:
    covariate = "--covariate", f"dem={setting.file('croatia_dem.tif')}"
    ours, theirs = year(setting, setting.file("croatia_temp.csv.gz"), "temp", "dem", *covariate)
    target("Speed / gstat's", theirs / ours.seconds, low=100)


def first(setting: Setting) -> None:
    arguments = NORMALS, "--value", "precip", "--resolution", "2km", *setting.outputs
    ours, released = against_release(setting, "interpolate", *arguments)
    target("The README's first command: time / the release's", ours.seconds / released.seconds, high=1.3)


def fine(setting: Setting) -> None:
    grid = "--bounds", -108, 36.5, -103, 41.5, "--resolution", 5 / 2000
    run = partial(command, "interpolate", NORMALS, "--value", "precip", *grid, *setting.outputs)
    sides = run, partial(run, "--terrain", "none"), partial(run, code=setting.release)
    ours, plain, released = in_turns(setting.repeats, *sides)
    print(f"geocov {ours}; without terrain {plain}; the release, which has none, {released}")
    target("309 stations to 2000 x 2000 cells: speed / the release's", released.seconds / plain.seconds, low=_NO_SLOWER)


def points(setting: Setting) -> None:
    places, values, cells, surface = scattered(100_000, 500)
    tables = pd.DataFrame(places, columns=["x", "y"]).assign(z=values), pd.DataFrame(cells, columns=["x", "y"])
    seconds = []
    for _ in range(setting.repeats):
        took, (prediction, _) = timed(partial(geocov.krige, TRUTH, places, values, cells), 3)
        theirs = with_gstat(*tables, TRUTH.scale)
        seconds.append([took, theirs.seconds[0]])
    ours, gstat = np.median(seconds, axis=0)
    truth = surface(cells)
    print(f"geocov {ours:.2f} s, gstat {gstat:.2f} s")
    target("100,000 points to 500 x 500 cells: speed / gstat's", gstat / ours, low=15)
    target("RMSE / gstat's", rmse(prediction, truth) / rmse(theirs.prediction, truth), high=1)


def million(setting: Setting) -> None:
    plain = partial(command, *map_of_points(setting, 1_000_000, 2000))
    sides = partial(plain, code=setting.release), plain, partial(plain, "--report", setting.scratch / "report.html")
    released, ours, reported = in_turns(setting.repeats, *sides)
    _, _, cells, surface = scattered(1_000_000, 2000)
    error = rmse(band(setting.scratch / "out.tif").ravel()[::97], surface(cells[::97]))
    print(f"geocov {ours}, RMSE {error:.4f}; with its report {reported}; the release {released}")
    target(
        "A million points to 2000 x 2000 cells: speed / the release's", released.seconds / ours.seconds, low=_NO_SLOWER
    )
    target("Time with the report / without", reported.seconds / ours.seconds, high=1.25)
    target("Gigabytes", ours.gigabytes, high=2)


def globe(setting: Setting) -> None:
    ours, released = against_release(setting, "fit", setting.file("global_tas.nc"), "-o", setting.scratch / "fit.json")
    target("Fitting global_tas.nc: speed / the release's", released.seconds / ours.seconds, low=_NO_SLOWER)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (rain, temperature, first, fine, points, million, globe)})
