"""What the benchmarks share: timing, peak memory, R, test fields and the verdict on each target."""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import geocov
from geocov.core.gp.random_field import Waves
from geocov.core.support.arrays import Array

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_rasters"
RELEASE = "2c7f111"
missed: list[str] = []


@dataclass(frozen=True)
class Setting:
    """The folder of data, a scratch folder, how often to time each side, and a checkout of the release if given."""

    data: Path | None
    scratch: Path
    repeats: int
    checkout: Path | None

    @property
    def folder(self) -> Path:
        return self.data or sys.exit("This benchmark needs data. Give their folder with --data.")

    def file(self, name: str) -> Path:
        """A data file, wherever it lies in the folder."""
        found = None if self.data is None else next(self.data.rglob(name), None)
        return found or sys.exit(f"This benchmark needs {name}. Give a folder that holds it with --data.")

    @property
    def outputs(self) -> tuple[object, ...]:
        """The arguments that write a map, out.tif, and its standard deviation."""
        return "-o", self.scratch / "out.tif", "--uncertainty", self.scratch / "std.tif"

    @cached_property
    def release(self) -> Path:
        if self.checkout is not None:
            return self.checkout
        archive = self.scratch / "release.zip"
        if subprocess.run(["git", "archive", "-o", archive, RELEASE, "geocov"], cwd=ROOT).returncode:
            sys.exit(f"This clone lacks commit {RELEASE}. Give a checkout of it with --release.")
        shutil.unpack_archive(archive, self.scratch / "release")
        return self.scratch / "release"


def run_parts(description: str | None, parts: Mapping[str, Callable[[Setting], None]]) -> None:
    """Run the parts named on the command line, or all. Exit with status 1 if a target was missed."""

    def folder(text: str) -> Path:
        return Path(text).resolve()

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", "--reference", type=folder, help="a folder with the data files, at any depth")
    parser.add_argument("--release", type=folder, help=f"a checkout of commit {RELEASE}; by default git makes one")
    parser.add_argument("--repeats", type=int, default=3, help="timings of each side, of which the median counts")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", geocov.GeocovWarning)
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting(arguments.data, Path(scratch), arguments.repeats, arguments.release)
        for name in arguments.only:
            print(f"\n## {name}", flush=True)
            parts[name](setting)
    sys.exit(bool(missed))


def target(name: str, value: float, low: float = -np.inf, high: float = np.inf) -> None:
    met = low <= value <= high
    wanted = " and ".join([f">= {low:g}"] * (low > -np.inf) + [f"<= {high:g}"] * (high < np.inf))
    print(f"{name}: {value:.5g} (target {wanted}) {'met' if met else 'MISSED'}", flush=True)
    if not met:
        missed.append(name)


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall-clock seconds of `repeats` calls, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


class Cost(NamedTuple):
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def command(*arguments: object, code: Path = ROOT) -> Cost:
    """The time and peak memory of a whole geocov command, run from the checkout `code`."""
    # A child's peak starts from its parent's size, so a small process of its own starts and measures the command.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", measure, sys.executable, "-m", "geocov", *map(str, arguments), "--quiet"]
    # Installed code is compiled once, not in each run.
    compileall.compile_dir(code / "geocov", quiet=1)
    # With -m, the working folder comes before any installed copy.
    seconds, run = timed(lambda: subprocess.run(line, capture_output=True, text=True, cwd=code))
    if run.returncode:
        sys.exit(run.stderr)
    return Cost(seconds, int(run.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e9)


def in_turns(repeats: int, *sides: Callable[[], Cost]) -> list[Cost]:
    """Each side's median cost. They take turns, so that a slow spell of the machine falls on all alike."""
    costs = np.median([[side() for side in sides] for _ in range(repeats)], axis=0)
    return [Cost(*cost) for cost in costs.tolist()]


def against_release(setting: Setting, *arguments: object) -> tuple[Cost, Cost]:
    """One command's cost here, and in the release."""
    ours, released = in_turns(
        setting.repeats, partial(command, *arguments), partial(command, *arguments, code=setting.release)
    )
    print(f"geocov {ours}; the release {released}")
    return ours, released


def run_r(script: str, **tables: pd.DataFrame) -> pd.DataFrame:
    """Run R code with each table as a data frame of that name, and return the data frame it calls `result`."""
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with gstat and fields (Debian: r-cran-gstat r-cran-fields).")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        reads = [f'{name} <- read.csv("{name}.csv")' for name in tables]
        Path(folder, "run.R").write_text("\n".join([*reads, script, 'write.csv(result, "out.csv", row.names = FALSE)']))
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if run.returncode:
            sys.exit(f"R failed:\n{run.stderr}")
        return pd.read_csv(Path(folder, "out.csv"))


def known_field(covariogram: geocov.Covariogram, spacing: float, extent: float, seed: int) -> Callable[[Array], Array]:
    """One Gaussian field that can be evaluated at any number of points."""
    waves = Waves(covariogram, 2, spacing, extent)
    coefficients = waves.draw(np.random.default_rng(seed), 1)
    return lambda points: waves.evaluate(points, coefficients)[:, 0]


def rmse(prediction: Any, truth: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(prediction) - np.asarray(truth)) ** 2)))
