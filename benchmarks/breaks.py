"""Station health on real daily temperature: planted steps and drifts, simulated sound stations, and real flags."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import geocov
from geocov.core.auto.fit import Fit
from geocov.core.auto.fitting import fit_like
from geocov.core.products.network.breaks import Change, find_breaks
from geocov.core.storage.model_file import load_model
from geocov.core.support.feedback import silenced

from .accuracy.records import EVERY
from .accuracy.tables import markdown

NAMES = ("croatia_temp", "australia_tmax", "australia_tmin", "trentino_tmin")
#: The share of the stations that get a step in one draw, and the fewest values on either side of it.
SHARE, MARGIN = 0.1, 30


def fitted(name: str, data: Path, cache: Path) -> Fit:
    record, path = EVERY[name], cache / f"{name}.json"
    if not path.exists():
        rows = pd.read_csv(data / "weather" / f"{record.table or name}.csv.gz", dtype={"station": str})
        rows = rows[["station", "lon", "lat", "time", record.value, *record.covariates]].dropna()
        rows = rows[rows.time.str[:4] == rows.time.min()[:4]]
        geocov.fit(rows, record.value, covariates=list(record.covariates)).save(path)
    return load_model(path)


def largest_step(changes: list[Change]) -> Change | None:
    return max((one for one in changes if one.first is not None), key=lambda one: abs(one.size), default=None)


def sound_record(errors: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Residuals that are drawn anew, with no break in them.

    They keep the mean, two annual harmonics, the seasons of the variance, and the whole periodogram of the rest, with
    random phases. So they persist as the real ones do, and more so where the real ones have a break.
    """
    seen, drawn = np.flatnonzero(np.isfinite(errors)), errors.copy()
    angles = 2 * np.pi * seen[:, None] / 365.25 * [1, 2]
    cycles = np.column_stack([np.ones(len(seen)), np.sin(angles), np.cos(angles)])
    cycle = cycles @ np.linalg.lstsq(cycles, errors[seen], rcond=None)[0]
    rest = errors[seen] - cycle
    size = np.maximum(cycles @ np.linalg.lstsq(cycles, np.abs(rest), rcond=None)[0], 0.2 * rest.std())
    spectrum = np.fft.rfft(rest / size)
    drawn[seen] = cycle + size * np.fft.irfft(
        spectrum * np.exp(2j * np.pi * generator.random(len(spectrum))), len(rest)
    )
    return drawn


def one_draw(fit: Fit, expected: np.ndarray, generator: np.random.Generator) -> tuple[list[bool], list[bool]]:
    """Whether each planted step is found within ten days, and whether each sound station is given a break."""
    values = fit.observations.values.copy()
    long = np.flatnonzero(np.isfinite(values).mean(axis=1) > 0.8)
    broken, sound = generator.choice(long, (2, round(SHARE * len(long))), replace=False)
    starts = [generator.choice(np.flatnonzero(np.isfinite(values[row]))[MARGIN:-MARGIN]) for row in broken]
    for row, start in zip(broken, starts, strict=True):
        values[row, start:] += generator.choice([-2.0, 2.0])
    for row in sound:
        values[row] = np.round(expected[row] + sound_record(fit.values[row] - expected[row], generator), 1)
    # Screened and conditioned anew, with the covariograms of the real record.
    data = replace(fit.data, observations=replace(fit.observations, values=values))
    steps = [largest_step(own) for own in find_breaks(fit_like(fit, data), data.all_steps).changes]
    pairs = zip(broken, starts, strict=True)
    found = [steps[row] is not None and abs(steps[row].first - start) <= 10 for row, start in pairs]
    return found, [steps[row] is not None for row in sound]


def share(outcomes: tuple[list[bool], ...]) -> str:
    flat = np.concatenate(outcomes)
    return f"{100 * flat.mean():.1f} % of {len(flat)}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.breaks", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds weather/")
    parser.add_argument("--cache", type=Path, required=True, help="a folder that keeps the fits")
    parser.add_argument("--only", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--stations", type=int, default=150, help="about how many to change, for each figure")
    parser.add_argument("--seed", type=int, default=2026)
    arguments, rows = parser.parse_args(), {}
    for name in arguments.only:
        with silenced():
            fit, generator = fitted(name, arguments.data, arguments.cache), np.random.default_rng(arguments.seed)
            draws = range(round(arguments.stations / SHARE / len(fit.observations)))
            real = find_breaks(fit, fit.data.all_steps)
            expected = fit.posterior.kriged_left_out(gaps=True)[0]
            found, called = zip(*(one_draw(fit, expected, generator) for _ in draws), strict=True)
            rows[name] = {
                "Steps of 2 °C found": share(found),
                "Breaks at sound stations": share(called),
                "Real breaks": f"{sum(largest_step(own) is not None for own in real.changes)} of {real.tested.sum()}",
                "Real drifts": str(sum(any(one.first is None for one in own) for own in real.changes)),
            }
        print(name, rows[name], file=sys.stderr)
    print(markdown(pd.DataFrame(rows).T, "Record"))


if __name__ == "__main__":
    main()
