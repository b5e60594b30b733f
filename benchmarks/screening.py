"""What the screening finds and costs: python -m benchmarks.screening PART [--data FOLDER] [NETWORK ...].

FOLDER holds weather/NETWORK.csv.gz, with the columns station, lon, lat, fold, the variable and any time and heights.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.spatial.distance import cdist

from geocov.core.auto import fitting
from geocov.core.auto.options import Options
from geocov.core.data.cleaning import clean
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.data.variable import resolve_variable
from geocov.core.qc import Screening, screen
from geocov.core.support.arrays import Array
from geocov.core.support.feedback import silenced

#: Each network's variable and covariates.
TEMPERATURE = {
    "trentino_tmin": ("tmin", "elevation"),
    "croatia_temp": ("temp", "dem"),
    "northwest_temp": ("temp", "elevation"),
    "trentino_hourly_temp": ("temp", "elevation"),
}
RAIN = dict.fromkeys(
    ["front_range_rain", "catalonia_rain", "valparaiso_rain", "emilia_storm", "emilia_hourly_rain", "croatia_rain"],
    ("precip",),
)
CROWD = {"nordic_crowd_temp": ("temp", "elevation", "prid")}


def load(folder: Path, network: str) -> tuple[Observations, Array]:
    """The observations, and each station's fold."""
    name, *covariates = (TEMPERATURE | RAIN | CROWD)[network]
    table = pd.read_csv(folder / "weather" / f"{network}.csv.gz")
    stations, steps = table.groupby("station").first(), None
    values = stations[[name]]
    if "time" in table:
        values = table.pivot_table(name, "station", "time", dropna=False).reindex(stations.index)
        steps = Steps("time", tuple(label.replace(" ", "T") for label in values.columns), "datetime")
    x, y = (stations[axis].to_numpy(float) for axis in ("lon", "lat"))
    columns = {covariate: stations[covariate].to_numpy(float) for covariate in covariates}
    labels = stations.index.to_numpy(str)
    data = Observations(x, y, values.to_numpy(float), CRS(4326), name, steps, columns, labels)
    return data, stations["fold"].to_numpy()


def screened(data: Observations) -> tuple[Observations, Screening]:
    data, frame = clean(data)
    return data, screen(data, frame.to_metric(data.x, data.y, data.crs), resolve_variable(data))


def held_out_errors(train: Observations, test: Observations, screening: bool = True, **options: object) -> Array:
    with mock.patch.object(fitting, "screen", screen if screening else lambda *_: Screening()):
        model = fitting.fit_observations(train, Options(**options))
    sites = model.data.locate(test.x, test.y, test.crs, test.covariates)
    return (model.posterior.predict(sites, model.data.all_steps).mean - test.values).ravel()


def rmse(parts: list[Array]) -> float:
    return float(np.sqrt(np.nanmean(np.concatenate(parts) ** 2)))


def splits(arguments: argparse.Namespace, network: str) -> Iterator[tuple[Observations, Observations]]:
    data, fold = load(arguments.data, network)
    if data.steps is not None and len(data.steps.labels) > arguments.steps:
        kept = np.arange(0, len(data.steps.labels), -(-len(data.steps.labels) // arguments.steps))
        data = replace(data, values=data.values[:, kept], steps=data.steps.take(kept))
    for number in np.unique(fold)[: arguments.folds]:
        yield data.take(fold != number), data.take(fold == number)


def with_typos(data: Observations, generator: np.random.Generator) -> Observations:
    factors = generator.choice([1, 10, -1, 0], data.values.shape, p=[0.99, *[0.01 / 3] * 3])
    return replace(data, values=data.values * factors)


def typos(arguments: argparse.Namespace) -> Iterator[list[str]]:
    yield ["Network", "Clean, unscreened", "Clean", "Typos, unscreened", "Typos", "Typos over clean"]
    for network in arguments.networks or TEMPERATURE:
        generator, rows = np.random.default_rng(arguments.seed), []
        for train, test in splits(arguments, network):
            spoiled = with_typos(train, generator)
            rows.append([held_out_errors(data, test, on) for data in (train, spoiled) for on in (False, True)])
        scores = [rmse(list(column)) for column in zip(*rows, strict=True)]
        yield [network, *(f"{score:.3f}" for score in scores), f"{100 * (scores[3] / min(scores[:2]) - 1):+.1f} %"]


def rain(arguments: argparse.Namespace) -> Iterator[list[str]]:
    yield ["Network", "Unscreened", "Screened", "Change", "Change with --outliers drop"]
    for network in arguments.networks or RAIN:
        rows = []
        for train, test in splits(arguments, network):
            errors = [held_out_errors(train, test, False)]
            # With no suspect the three maps are the same.
            changes = bool(screened(train)[1])
            errors += [
                held_out_errors(train, test, outliers=fate) if changes else errors[0] for fate in ("auto", "drop")
            ]
            rows.append(errors)
        before, *after = (rmse(list(column)) for column in zip(*rows, strict=True))
        yield [network, f"{before:.3f}", f"{after[0]:.3f}", *(f"{100 * (one / before - 1):+.2f} %" for one in after)]


def flood(arguments: argparse.Namespace) -> Iterator[list[str]]:
    """The wettest gauge of the Front Range flood, and the map there."""
    data = load(arguments.data, "front_range_rain")[0]
    row, step = np.unravel_index(np.nanargmax(data.values), data.values.shape)
    peak = data.take(np.array([row]))
    yield ["Gauge", "Unscreened map", "Map"]
    maps = [held_out_errors(data, peak, on)[step] + data.values[row, step] for on in (False, True)]
    yield [f"{value:.0f}" for value in (data.values[row, step], *maps)]


def crowd(arguments: argparse.Namespace) -> Iterator[list[str]]:
    rows = []
    for train, test in splits(arguments, "nordic_crowd_temp"):
        train, test = (
            replace(data, covariates={"elevation": data.covariates["elevation"], "private": 1.0 * (prid == 3)})
            for data in (train, test)
            for prid in [data.covariates["prid"]]
        )
        test, blind = test.take(test.covariates["private"] == 0), {"elevation": train.covariates["elevation"]}
        mixed = replace(train, covariates=blind)
        rows.append(
            [
                held_out_errors(mixed.take(train.covariates["private"] == 0), test),
                held_out_errors(mixed, test),
                held_out_errors(train, test, categorical=("private",)),
                held_out_errors(
                    replace(train, errors=2 * train.covariates["private"][:, None]), test, categorical=("private",)
                ),
            ]
        )
    yield ["Official stations alone", "All, not told apart", "With the network as a class", "And an error of 2 °C"]
    yield [f"{rmse(list(column)):.3f}" for column in zip(*rows, strict=True)]


def _fault(data: Observations, row: int, fault: str) -> Observations:
    values, x, y = data.values.copy(), data.x.copy(), data.y.copy()
    covariates, own = {name: column.copy() for name, column in data.covariates.items()}, values[row]
    is_rain = data.name == "precip"
    if fault == "stuck":
        own[len(own) // 2 :] = own[len(own) // 2 :] * 0 + (0 if is_rain else np.nanmedian(own))
    elif fault == "late":
        own[:] = np.r_[np.nan, own[:-1]]
    elif fault == "units":
        own[:] = own * 10 if is_rain else own * 1.8 + 32
    elif fault == "height":
        for column in covariates.values():
            column[row] += 1500
    elif fault == "place":
        far = np.argsort(np.hypot(x - x[row], y - y[row]))[len(x) * 4 // 5]
        x[row], y[row] = x[far] + 0.02, y[far] + 0.02
    return replace(data, values=values, x=x, y=y, covariates=covariates)


def stations(arguments: argparse.Namespace) -> Iterator[list[str]]:
    """One station at a time is given a fault. Each cell says how many of ten were named, and how many dropped."""
    faults = ["stuck", "late", "units", "height", "place"]
    yield ["Network", *faults]
    for network in arguments.networks or [*TEMPERATURE, "front_range_rain", "catalonia_rain"]:
        data, cells = clean(load(arguments.data, network)[0])[0], []
        complete = np.flatnonzero(np.isfinite(data.values).mean(axis=1) > 0.9)
        rows = np.random.default_rng(arguments.seed).choice(complete, 10, replace=False)
        for fault in faults:
            if fault == "height" and not data.covariates:
                cells.append("")
                continue
            found = [
                [s.dropped for s in screened(_fault(data, row, fault))[1].suspects if s.row == row and s.last > s.first]
                for row in rows
            ]
            cells.append(f"{sum(map(bool, found))} ({sum(map(any, found))})")
        yield [network, *cells]


def _field(generator: np.random.Generator, count: int, steps: int) -> tuple[Array, Array]:
    """A Gaussian field of any range, smoothness and noise; one network in three has half its stations in a town."""
    points = generator.uniform(0, 100, (count, 2))
    if generator.random() < 1 / 3:
        points[count // 2 :] = generator.normal(50, 3, (count - count // 2, 2))
    lag = cdist(points, points) / generator.choice([8, 25, 60])
    covariance = [np.exp(-lag), (1 + 2 * lag) * np.exp(-2 * lag), np.exp(-(lag**2))][generator.integers(3)]
    covariance = covariance + generator.choice([1e-6, 0.01, 0.1, 0.4]) * np.eye(count)
    return points, np.linalg.cholesky(covariance) @ generator.normal(size=(count, steps))


def _plane(points: Array, values: Array, name: str, **more: object) -> Observations:
    steps = Steps("step", tuple(map(str, range(values.shape[1])))) if values.shape[1] > 1 else None
    return Observations(points[:, 0], points[:, 1], values, None, name, steps, **more)


def synthetic(arguments: argparse.Namespace) -> Iterator[list[str]]:
    """Of 100 fields, how many had a suspect (and a dropped one): any at all if clean, or else the typo."""
    kinds: dict[str, tuple[str, Callable[[Array], Array], float]] = {
        "Clean Gaussian": ("temp", lambda field: 15 + 2 * field, 1),
        "Clean lognormal": ("zinc", lambda field: 100 * np.exp(field), 1),
        "Clean rain": ("precip", lambda field: np.round(8 * np.maximum(field - 0.3, 0) ** 2, 1), 1),
        **{
            f"15 ± 2 °C, one value × {factor}": ("temp", lambda field: 15 + 2 * field, factor) for factor in (10, -1, 0)
        },
    }
    sizes = [(10, 1), (25, 1), (80, 1), (300, 1), (40, 60)]
    yield ["Field", *(f"{count} × {steps}" for count, steps in sizes)]
    generator = np.random.default_rng(arguments.seed)
    for title, (name, shape, factor) in kinds.items():
        cells = []
        for size in sizes:
            found = []
            for _ in range(100):
                points, field = _field(generator, *size)
                values = shape(field)
                values[0, 0] *= factor
                suspects = screen(data := _plane(points, values, name), points, resolve_variable(data)).suspects
                found.append([s.dropped for s in suspects if factor == 1 or (s.row, s.last) == (0, 0)])
            cells.append(f"{sum(map(bool, found))} ({sum(map(any, found))})")
        yield [title, *cells]


def speed(arguments: argparse.Namespace) -> Iterator[list[str]]:
    generator = np.random.default_rng(arguments.seed)
    scattered = generator.uniform(0, 100, (1_000_000, 2))
    cells = np.indices((2000, 2000)).reshape(2, -1).T / 20.0

    def surface(points: Array) -> Array:
        return 15 + 3 * np.sin(points[:, :1] / 7) * np.cos(points[:, 1:] / 9)

    noisy = _plane(scattered, surface(scattered) + generator.normal(0, 0.3, (len(scattered), 1)), "temp")
    cases = {
        "A million points": noisy,
        "A million points with 1 % typos": with_typos(noisy, generator),
        "A raster of 2000 × 2000 cells": _plane(cells, surface(cells), "temp", footprint=(0, 0, 100, 100)),
    }
    if arguments.data:
        cases |= {name: clean(load(arguments.data, name)[0])[0] for name in ("croatia_rain", "nordic_crowd_temp")}
    yield ["Data", "CPU seconds", "Suspects"]
    for title, data in cases.items():
        points = (
            np.column_stack([data.x, data.y])
            if data.crs is None
            else clean(data)[1].to_metric(data.x, data.y, data.crs)
        )
        start = time.process_time()
        found = screen(data, points, resolve_variable(data))
        yield [title, f"{time.process_time() - start:.1f}", f"{len(found):,}"]


def main() -> None:
    parts = {part.__name__: part for part in (synthetic, typos, rain, flood, stations, crowd, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("networks", nargs="*")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--folds", type=int, default=4, help="how many folds to hold out in turn")
    parser.add_argument("--steps", type=int, default=10**6, help="thin longer records to this many steps")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_intermixed_args()
    if arguments.data is None and arguments.part not in ("synthetic", "speed"):
        parser.error(f"{arguments.part} needs --data")
    with silenced():
        for index, row in enumerate(parts[arguments.part](arguments)):
            print("| " + " | ".join(row) + " |" + ("\n" + "|---" * len(row) + "|") * (index == 0), flush=True)


if __name__ == "__main__":
    main()
