"""What the dialogs call each choice. Scripts, models and recipes keep its short name."""

from __future__ import annotations

_LABELS = {
    "DATE_ORDER": {"dmy": "Day first: 31/12/2020", "mdy": "Month first: 12/31/2020", "ymd": "Year first: 20/12/31"},
    "DECIMAL": {"point": "Point", ".": "Point", "comma": "Comma", ",": "Comma"},
    "QUANTITY": {"amount": "Another amount, never negative", "other": "Anything else"},
    "AGGREGATE": {"sum": "Total", "min": "Minimum", "max": "Maximum"},
    "PER": {"all": "Whole record", "pentad": "Five days (pentad)", "dekad": "Ten days (dekad)"},
    "ANOMALY": {"difference": "Difference from the normal", "percent": "Per cent of the normal"},
    "BUILT_IN_TERRAIN": {"by method": "With the automatic method", "auto": "Wherever it helps", "none": "Never"},
    "METHOD": {
        "multiscale": "Learned curve, mixing several ranges (multiscale)",
        "sieve": "Learned curve, from polynomials (sieve)",
        "spectral": "Learned curve, which may undulate (spectral)",
        "kernel": "Learned curve, by smoothing the variogram (kernel)",
        "bspline": "Learned curve, from splines (bspline)",
        "shapiro-botha": "Learned curve, through the variogram's lags (Shapiro-Botha)",
        "matern": "Matérn",
        "generalized-cauchy": "Generalized Cauchy",
        "wave": "Wave (hole effect)",
        "power": "Power (no sill)",
    },
    "TREND": {
        "constant": "Constant (ordinary kriging)",
        "linear": "Linear (universal kriging)",
        "anova": "Station and time effects",
    },
    "TRANSFORM": {"sqrt": "Square root", "log": "Logarithm", "boxcox": "Box-Cox"},
    "OUTLIERS": {"auto": "Leave out only the clear errors", "keep": "Keep all", "drop": "Leave out all"},
    "SCHEME": {"loo": "One station at a time", "kfold": "Random groups of stations", "blocks": "Whole areas"},
    "STATISTICS": {
        "std": "Standard deviation",
        "lower": "Lower end of the 95 % interval",
        "upper": "Upper end of the 95 % interval",
    },
    "ESTIMATOR": {
        "matheron": "Usual variogram (Matheron)",
        "classical": "Usual covariance",
        "classical-biased": "Usual covariance, biased",
        "cressie-hawkins": "Robust variogram (Cressie-Hawkins)",
        "qn": "Very robust variogram (Qn)",
    },
}
_LABELS["METHODS"] = _LABELS["METHOD"]


def choice_label(parameter: str, choice: str) -> str:
    if choice in _LABELS.get(parameter, ()):
        return _LABELS[parameter][choice]
    if choice[:-1].isdecimal() and choice.endswith("h"):
        return f"{choice[:-1]} hours"
    return "Automatic" if choice == "auto" else choice.replace("-", " ").capitalize()
