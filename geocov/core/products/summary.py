"""What a run tells its user, in a few labelled lines. The fit's statistics are in `auto/fit.py`."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..auto.fit import TERRAIN_ROW, Fit, summary_rows
from ..data.aggregating import AGGREGATION
from ..data.observations import Observations
from ..data.variable import Variable
from ..geometry.earth_covariates import is_built_in
from ..geometry.grid import Grid
from ..gp.means import Classes, Linear, Terrain
from ..support.arrays import Array
from ..support.feedback import counted
from .titles import coverage_name, step_names
from .validation import BASELINE, Validation

Row = tuple[str, str]
ACCURACY = "Accuracy"
SCORES_ROW = (
    "Scores",
    "rmse and mae are typical errors, and bias is predicted less observed. coverage should be near 0.95. crps and "
    "interval_score also judge the uncertainty: lower is better. idw is inverse-distance weighting",
)
FEW_STATIONS = 30
#: A smaller difference between two methods' errors is usually chance.
_CLEARLY_WORSE = 1.05
_KM_IN_A_DEGREE = 111.2
_AXES = ("north–south", "northeast–southwest", "east–west", "northwest–southeast")
_COMBINED = {"sum": "totals", "mean": "means", "min": "minima", "max": "maxima"}
_UNITS_OF_TIME = ("hour", "day", "pentad", "week", "dekad", "month", "season", "year")
_SYMBOLS = {"degree": "°", "metre": " m"}
_HELD_OUT = {"loo": "one at a time", "kfold": "in random groups", "blocks": "by whole areas"}
_TRENDS = ("", "a slope across the area", "a curved trend across the area")


def as_text(rows: Sequence[Row]) -> str:
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:<{width}}{text}" for label, text in rows)


def amount(value: float, units: str = "", digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}') + 0:,.12g} {units}".strip()


def axis_name(azimuth: float) -> str:
    return _AXES[round(azimuth / 45) % 4]


def noun(data: Observations) -> str:
    return "station" if data.footprint is None else "cell"


def data_rows(data: Observations, variable: Variable) -> list[Row]:
    """What the values are, and where and when they were measured."""
    span = f"{amount(np.nanmin(data.values), digits=4)} to {amount(np.nanmax(data.values), data.units, 4)}"
    return [
        ("Read", f"{data.name}{_meaning(data, variable)}, with values of {span}"),
        ("From", places_and_period(data)),
    ]


def _meaning(data: Observations, variable: Variable) -> str:
    if kind := data.attributes.get("geocov_anomaly"):
        normal = " ".join(filter(None, ["the", data.attributes.get("reference_period"), "normal"]))
        return f", as {'a percentage of' if kind == 'percent' else 'the difference from'} {normal}"
    if variable.quantity == "other":
        return ""
    quantity = "an amount that cannot be negative" if variable.quantity == "amount" else variable.quantity
    return f", taken as {quantity}" + " (judged by its values)" * ("values" in variable.source)


def places_and_period(data: Observations) -> str:
    parts = [counted(int((~np.isnan(data.values)).any(axis=1).sum()), noun(data)), _period(data)]
    if data.censoring is not None:
        parts.append(f"{counted(int(data.is_censored.sum()), 'value')} known only to lie beyond a limit")
    return "; ".join(filter(None, parts))


def _period(data: Observations) -> str:
    kind = _COMBINED.get(data.attributes.get(AGGREGATION, {}).get("how"), "")
    kind = "normals" if "over years" in str(data.attributes.get("cell_methods")) else kind
    if (steps := data.steps) is None:
        period = coverage_name(data.attributes)
    else:
        ends = steps.take([0, len(steps.labels) - 1])
        first, last = step_names(ends) if ends.bounds or ends.has_clock else ends.labels
        unit = "date" if steps.kind == "datetime" and not ends.has_clock else "time step"
        unit = next((one for one in (steps.period, steps.name.lower()) if one in _UNITS_OF_TIME), unit)
        last = last.removeprefix(first.partition(", ")[0] + ", ")
        period = first if len(steps.labels) == 1 else f"{counted(len(steps.labels), unit)}, {first} to {last}"
    return f"{kind} of {period}" if kind and period else period


def pattern_rows(fit: Fit, terrain_gain: str = "") -> list[Row]:
    """What shapes the map. `terrain_gain` follows the names of the built-in terrain's parts."""
    if not np.isnan(fit.training.constants).any():
        return [("Follows", "nothing: the values are the same everywhere, so the map is flat")]
    terms, places = fit.model.terms, f"{noun(fit.observations)}s"
    bases = [basis for term in terms for basis in term.mean.bases]
    covariates = (basis.covariate for basis in bases if isinstance(basis, Linear | Classes))
    own = next((basis for basis in bases if isinstance(basis, Terrain)), None)
    follows = [name for name in dict.fromkeys(covariates) if not (is_built_in(name) or (own and name == own.elevation))]
    terrain = [(label, text + terrain_gain) for label, text in summary_rows(fit) if label == TERRAIN_ROW]
    if own is not None:
        used = dict.fromkeys(["height", "valleys", *own.derived.values()])
        terrain = [(TERRAIN_ROW, f"from your raster: {', '.join(used)}"), *terrain]
    follows += filter(None, ["the terrain" * bool(terrain), _TRENDS[max(term.mean.degree for term in terms)]])
    if not any(term.covariance.covariogram.variance for term in terms):
        alone = f"{_and(follows or ['the average'])} alone"
        return [("Follows", f"{alone}: near {places} are no more alike than far ones"), *terrain]
    text = _and([f"the nearby {places}", *["their usual levels"] * (len(terms) > 1), *follows])
    anisotropy = terms[-1].covariance.anisotropy
    if anisotropy.ratio >= 1.1:
        text += f"; patterns stretch {anisotropy.ratio:.1f} times as far {axis_name(anisotropy.azimuth)} as across"
    return [("Follows", text), *terrain]


def _and(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def accuracy_row(error: Mapping[str, float], units: str, where: str, height_factor: float | None = None) -> Row:
    """`error` has `rmse` and `idw_rmse`. `height_factor` is what the RMSE grows by with a raster's heights."""
    text = f"typically {amount(error['rmse'], units)} off (RMSE) {where}"
    if height_factor:
        drawn = amount(error["rmse"] * height_factor, units)
        text += f" with their own heights, and {drawn} with the raster's, as in a map"
    text += f", against {amount(error['idw_rmse'], units)} for inverse-distance weighting"
    if error["rmse"] > _CLEARLY_WORSE * error["idw_rmse"]:
        text += ". As that does better, look for wrong values or a missing covariate"
    return ACCURACY, text


def held_out(fit: Fit) -> str:
    """Where the headline error was measured."""
    where = "at held-out stations" if fit.observations.footprint is None else "at single held-out cells"
    if (selected := fit.data.selected) is None:
        return where
    return f"{where} in the {'step' if len(selected) == 1 else counted(len(selected), 'step')} asked for"


def validation_rows(validation: Validation) -> list[Row]:
    """What the table of scores comes to, for its first method."""
    own, baseline = validation.scores[validation.method], validation.scores[BASELINE]["rmse"]
    if own["rmse"] is None or baseline is None:
        return []
    data, error = validation.observations, {"rmse": own["rmse"], "idw_rmse": baseline}
    where = f"at {noun(data)}s held out {_HELD_OUT[validation.scheme]}"
    inside = f"{100 * (own['coverage'] or 0):.1f} % of {own['count']:,} held-out values lay inside their 95 % interval"
    return [accuracy_row(error, data.units, where), ("Coverage", inside)]


def check_rows(fit: Fit, is_scored: bool) -> list[Row]:
    """What deserves a look and has no note of its own."""
    data, doubts = fit.observations, []
    if is_scored and len(data) < FEW_STATIONS:
        doubts.append(f"with only {counted(len(data), noun(data))}, the accuracy and the uncertainty are rough")
    if is_scored and data.footprint is not None:
        doubts.append("inside any wide gap the map is further off than at single cells, as its uncertainty shows")
    if not data.units:
        doubts.append("the data state no unit, so the results have none: name it with --units")
    return [("Check", doubt) for doubt in doubts]


def statistics_rows(fit: Fit) -> list[Row]:
    return [row for row in summary_rows(fit) if row[0] != TERRAIN_ROW]


def grid_row(grid: Grid, steps: int) -> Row:
    rows, columns = grid.shape
    size, crs = "", grid.crs
    if grid.geotransform is not None:
        unit = "" if crs is None else crs.axis_info[0].unit_name
        sides = [math.hypot(*grid.geotransform[first::3]) for first in (1, 2)]
        size = " of " + " × ".join(
            dict.fromkeys(amount(side) + _SYMBOLS.get(unit, f" {unit}".rstrip()) for side in sides)
        )
        if unit == "degree":
            size += f" ({amount(sides[1] * _KM_IN_A_DEGREE, 'km', 2)} north to south)"
    system = f" in {crs.name}" if crs is not None and crs.name != "unknown" else ""
    return "Grid", f"{columns:,} × {rows:,} cells{size}{system}" + f", for {steps:,} steps" * (steps > 1)


def statistic_row(threshold: float | None, quantile: float | None, is_alone: bool) -> Row:
    """What a result holds in place of the prediction, or beside it."""
    texts = [] if threshold is None else [f"the probability, from 0 to 1, of a value above {threshold:g}"]
    texts += [] if quantile is None else [f"the value that has a {100 * quantile:g} % chance of not being exceeded"]
    return "Result", _and(texts) + (", in place of the prediction" if is_alone else "")


def lags_row(data: Observations) -> Row:
    distances = "the coordinates' own units" if data.crs is None else "metres"
    return "Lags", f"distances between pairs of {noun(data)}s, in {distances}"


def filled_row(filled: Array, std: Array, units: str) -> Row:
    """A station's own record helps to fill it, so this differs from the map's accuracy."""
    gaps = np.asarray(filled, dtype=bool)
    if not gaps.any():
        return "Filled", "nothing"
    error = amount(np.sqrt(np.nanmean(std[gaps] ** 2)), units)
    return "Filled", f"{counted(int(gaps.sum()), 'value')}, which the model expects to be typically {error} off"
