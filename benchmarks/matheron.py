"""Matheron's variogram of scattered points, against R's gstat on the same data and lags.

    python benchmarks/matheron.py [--points 20000]

Exits with status 1 unless geocov agrees with gstat, is at least twice as fast and stays under 500 MB.
"""

import argparse
import io
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from geocov.core.estimators.empirical import LagOptions, scattered_lags
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.support.arrays import Array

SIDE = 100_000.0
LAGS = 15
MAX_LAG = 47_000.0  # Both programs' default: a third of the diagonal.
LEAST_SPEEDUP = 2
MOST_MEGABYTES = 500

GSTAT = f"""
suppressMessages(library(gstat))
d <- read.table("points.txt", header = TRUE)
took <- system.time(v <- variogram(z ~ 1, ~ x + y, d, boundaries = seq(0, {MAX_LAG}, length.out = {LAGS + 1})))
cat(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], "\\n")
write.table(v[c("np", "dist", "gamma")], row.names = FALSE, col.names = FALSE)
"""


def run_geocov(points: Array, values: Array) -> tuple[Array, Array]:
    """Wall and CPU seconds, and the columns pairs, lag and semivariance."""
    start = np.array([time.perf_counter(), time.process_time()])
    sample = Sample(values[:, None], np.ones((len(values), 1)), 2, points)
    estimate = scattered_lags(sample, LagOptions(lags=LAGS, max_lag=MAX_LAG))
    seconds = np.array([time.perf_counter(), time.process_time()]) - start
    return seconds, np.column_stack([estimate.pairs, estimate.lags, estimate.values])


def run_gstat(points: Array, values: Array) -> tuple[Array, Array]:
    """As `run_geocov`. Starting R and reading the data are not timed."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "points.txt"), np.column_stack([points, values]), header="x y z", comments="")
        Path(folder, "variogram.R").write_text(GSTAT)
        run = subprocess.run(["Rscript", "variogram.R"], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"gstat failed:\n{run.stderr}")
    seconds, table = run.stdout.split("\n", 1)
    return np.array(seconds.split(), dtype=float), np.loadtxt(io.StringIO(table))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=20_000)
    count = parser.parse_args().points
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with the gstat package.")
    generator = np.random.default_rng(0)
    points = SIDE * generator.random((count, 2))
    values = np.sin(10 * points / SIDE).sum(axis=1) + generator.normal(scale=0.3, size=count)

    our_seconds, ours = run_geocov(points, values)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    their_seconds, theirs = run_gstat(points, values)
    speedup, cpu_speedup = their_seconds / our_seconds
    difference = np.abs(ours / theirs - 1).max()

    print(f"{count:,} points, {int(ours[:, 0].sum()):,} pairs in {LAGS} lags")
    print(f"geocov {our_seconds[0]:.2f} s, gstat {their_seconds[0]:.2f} s")
    print(f"Speed: {speedup:.1f} times gstat's, {cpu_speedup:.1f} by CPU time (target {LEAST_SPEEDUP})")
    print(f"Peak memory of the whole process: {megabytes:.0f} MB (target under {MOST_MEGABYTES})")
    print(f"Largest relative difference from gstat: {difference:.1e}")
    return int(speedup < LEAST_SPEEDUP or megabytes >= MOST_MEGABYTES or difference > 1e-5)


if __name__ == "__main__":
    sys.exit(main())
