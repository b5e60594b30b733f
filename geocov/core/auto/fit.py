"""The outcome of a fit, and its statistics for --verbose, the report and a file's provenance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.observations import Observations
from ..geometry.earth_covariates import RELIEF, is_built_in
from ..gp.covariograms.nested import as_text
from ..gp.means import DEGREES, Classes, Clipped, Linear, Terrain
from ..gp.model import Model
from ..gp.posterior import Posterior, TrainingData
from ..gp.solvers.kriger import Engine
from ..gp.terms import Solver, Term
from ..qc import Screening
from ..support.arrays import Array
from ..support.feedback import counted
from ..support.version import __version__
from .design import FAMILIES
from .preparing import Prepared

TERRAIN_ROW = "Terrain"


@dataclass(frozen=True, eq=False)
class Fit:
    """The `data` as they came, the suspects among them, the `model`, and what it is conditioned on."""

    data: Prepared
    screening: Screening
    model: Model
    training: TrainingData
    engine: Engine | None = None

    def __getstate__(self) -> dict[str, object]:
        """Factorisations are rebuilt where they are needed, not sent."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def observations(self) -> Observations:
        return self.data.observations

    @property
    def values(self) -> Array:
        """Those that the screening did not drop."""
        return self.training.values

    @cached_property
    def posterior(self) -> Posterior:
        options = self.data.options
        return self.model.condition(self.training, Solver(options.neighbors, self.engine), options.exact)

    def calibrated(self, model: Model) -> "Fit":
        """With a model of the same terms, whose factorisations are therefore kept."""
        fit = replace(self, model=model)
        fit.posterior.terms = self.posterior.terms
        return fit

    def noting(self, notes: Sequence[str]) -> "Fit":
        fit = replace(self, data=replace(self.data, notes=(*self.data.notes, *notes)))
        fit.__dict__["posterior"] = self.posterior
        return fit


def summary_rows(fit: Fit) -> list[tuple[str, str]]:
    data, model, variable = fit.observations, fit.model, fit.data.variable
    size = counted(len(data), "place")
    if data.steps is not None:
        size += f", {counted(len(data.steps.labels), 'step')}, {counted(int(np.isfinite(data.values).sum()), 'value')}"
    transform = model.transform.describe() + "; never negative" * (
        model.transform.nonnegative and not variable.is_amount
    )
    if data.censoring is not None:
        size += f", {counted(int(data.is_censored.sum()), 'value')} censored"
    elif fit.training.pseudo_values is not None:
        transform += (
            "; zero means dry" if variable.high is None and not variable.low else "; a value at a limit is censored"
        )
    rows = [
        ("Data", f"{data.name}{f' ({data.units})' if data.units else ''} at {size}"),
        ("Quantity", variable.describe()),
        ("Distances", fit.data.frame.describe()),
        ("Method", fit.data.options.method_name),
        ("Transform", transform),
    ]
    if len(model.terms) == 1:
        rows += _term_rows(fit, model.terms[0], "")
    else:
        rows.append(("Trend", "anova: station effects, plus each step's departure from them"))
        rows += _term_rows(fit, model.terms[0], "Station ") + _term_rows(fit, model.terms[1], "Departure ")
    if used := dict.fromkeys(_built_in_label(name) for name in data.covariates if is_built_in(name)):
        rows.append((TERRAIN_ROW, f"built in: {', '.join(used)}"))
    calibration = model.calibration
    scaled = calibration.local or calibration.steps or model.terms[-1].scales is not None
    how = "scaled by the leave-one-out errors" if scaled else "from the covariogram"
    how += ", with heavy tails" * (calibration.errors.quantile(0.9995) > 4)
    few = max(term.inflation for term in model.terms) > 1.1
    return [*rows, ("Uncertainty", how + ", and widened as the stations are few" * few)]


def _built_in_label(name: str) -> str:
    return "relief" if name == RELIEF else FAMILIES[name]


def provenance(fit: Fit) -> dict[str, str]:
    """Text tags for an output file."""
    rows = summary_rows(fit) + ([("Notes", "\n".join(fit.data.notes))] if fit.data.notes else [])
    tags = {"geocov_" + label.lower().replace(" ", "_").replace("-", "_"): text for label, text in rows}
    return {"source": f"geocov {__version__}", **tags}


def _term_rows(fit: Fit, term: Term, prefix: str) -> list[tuple[str, str]]:
    covariogram, trend = term.covariance.covariogram, [DEGREES[term.mean.degree]]
    for basis in term.mean.bases:
        if isinstance(basis, Linear | Clipped) and is_built_in(basis.covariate):
            trend += ["built-in terrain"] * ("built-in terrain" not in trend)
        elif isinstance(basis, Linear):
            own = fit.model.covariate_transforms.get(basis.covariate)
            trend.append(basis.covariate + ("" if own is None else f" ({own.transform.describe()})"))
        elif isinstance(basis, Classes | Terrain):
            trend.append(f"{basis.covariate} (classes)" if isinstance(basis, Classes) else "terrain")
    unit = "" if fit.data.frame.kind == "local" else " m"
    described = re.sub(r"scale [\d.e+-]+", lambda found: found[0] + unit, covariogram.describe())
    described += f", variance {covariogram.variance:.4g}, nugget {covariogram.nugget:.4g}"
    rows = [
        ("trend", ", ".join([" + ".join(trend), *(kernel.describe() for kernel in term.covariance.kernels)])),
        ("anisotropy", term.covariance.anisotropy.describe()),
        ("covariogram", as_text(covariogram, unit.strip()) or described),
    ]
    if covariogram.log_likelihood is not None:
        rows.append(("log-likelihood", f"{covariogram.log_likelihood:.1f}"))
    return [((prefix + label).capitalize(), text) for label, text in rows]
