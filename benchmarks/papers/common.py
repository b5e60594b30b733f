"""What the studies share: fitting, and tables that set our means beside published ones."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geocov.core.estimators.empirical.sample import Sample
from geocov.core.estimators.methods import ESTIMATORS
from geocov.core.gp.covariograms.base import Covariogram
from geocov.core.support.arrays import Array


def make_sample(points: Array, values: Array, zero_mean: bool = False) -> Sample:
    return Sample(values.reshape(len(points), -1), np.ones((len(points), int(not zero_mean))), 2, points)


def fit(sample: Sample, method: str, nugget: bool, **tuning: Any) -> Covariogram:
    """As `geocov.estimate`, less the log-likelihood, which can cost more than a least-squares fit."""
    return ESTIMATORS[method](sample, nugget, **tuning)


def mean_and_error(results: ArrayLike) -> tuple[float, float]:
    values = np.asarray(results)
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def cell(
    results: ArrayLike, published: float | None = None, error: float | None = None, runs: int = 100, truth: float = 0
) -> str:
    """'ours ± standard error / published', marked if it is two standard errors farther from `truth`.

    No paper gives its whole protocol, so a cell that is nearer to the truth may owe that to ours, and gets no mark.

    Where a paper gives no standard `error`, its `runs` are taken to scatter as ours do.
    """
    mean, own = mean_and_error(results)
    decimals = int(np.clip(2 - np.floor(np.log10(max(abs(mean), own, 1e-3))), 0, 3))
    text = f"{mean:.{decimals}f} ± {own:.{decimals}f}"
    if published is None:
        return text
    theirs = own * np.sqrt(np.size(results) / runs) if error is None else error
    excess = (abs(mean - truth) - abs(published - truth)) / np.hypot(own, theirs)
    return f"{text} / {published:g}{' **worse**' if excess > 2 else ''}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    print(f"\n{title}\n", *lines, sep="\n", flush=True)
