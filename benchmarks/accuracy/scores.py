"""What every method hands in, and how it is scored. Nothing here comes from geocov, which is being judged."""

import numpy as np
import pandas as pd

#: More than this many millimetres is a wet step.
WET = 0.05
#: CRPS is twice the quantile loss, integrated over the levels: Gauss-Legendre does that with few quantiles.
_nodes, WEIGHTS = np.polynomial.legendre.leggauss(10)
LEVELS = (_nodes + 1) / 2
QUANTILES = [f"q{index}" for index in range(len(LEVELS))]
#: The levels of the bounds of the 99 % and the 99.9 % interval.
TAILS = {"lower 99": 0.005, "upper 99": 0.995, "lower 99.9": 0.0005, "upper 99.9": 0.9995}
COLUMNS = ["prediction", "lower", "upper", "wet", *QUANTILES, *TAILS]
#: The scores for which lower is better, and ratios make sense.
LOSSES = ["RMSE", "MAE", "CRPS", "Interval score", "Brier"]


def score(result: pd.DataFrame) -> pd.Series:
    """`result` has `observed` and `COLUMNS`. A missing prediction makes its scores NaN rather than better."""
    observed, prediction, lower, upper, wet = (result[name].to_numpy() for name in ["observed", *COLUMNS[:4]])
    error, above = prediction - observed, observed[:, None] - result[QUANTILES].to_numpy()
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    bins = reliability(result)
    return pd.Series(
        {
            "RMSE": np.sqrt(np.mean(error**2)),
            "MAE": np.mean(np.abs(error)),
            "Bias": np.mean(error),
            "CRPS": np.mean((above * (LEVELS - (above < 0))) @ WEIGHTS),
            "Interval score": np.mean(upper - lower + 40 * outside),
            "Coverage": np.mean(np.where(np.isnan(outside), np.nan, outside < 1e-9)),
            "Outside 99": _share_outside(result, "99"),
            "Outside 99.9": _share_outside(result, "99.9"),
            "Brier": np.mean((wet - (observed > WET)) ** 2),
            # The share of a bin with few values is mostly chance.
            "Reliability": (bins.stated - bins.observed)[bins["count"] >= 100].abs().max(),
        }
    )


def _share_outside(result: pd.DataFrame, percent: str) -> float:
    beyond = np.maximum(result[f"lower {percent}"] - result.observed, result.observed - result[f"upper {percent}"])
    return float(np.mean(np.where(np.isnan(beyond), np.nan, beyond > 1e-9)))


def reliability(result: pd.DataFrame) -> pd.DataFrame:
    """In five equal bins of the stated chance of rain: its mean, the share of values that were wet, and their count."""
    table = pd.DataFrame({"stated": result.wet, "observed": result.observed > WET})
    bins = table.groupby(np.minimum(np.floor(5 * result.wet), 4))
    return bins.mean().assign(count=bins.size())
