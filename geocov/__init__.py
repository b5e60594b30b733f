"""Kriged maps with honest uncertainty, from a covariogram learned from the data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .accessor import register_with_xarray as _register_with_xarray
from .core.job.wording import in_python as _in_python
from .core.support.audience import address_by_default as _address_by_default
from .core.support.errors import GeocovError, GeocovWarning
from .core.support.version import __version__

if TYPE_CHECKING:
    from .api.diagnostics import empirical, plot
    from .api.figures import figure
    from .api.jobs import check, fill, fit, interpolate
    from .api.model import Model, load
    from .api.regressor import Regressor
    from .cli.running import run
    from .core.estimators.methods import estimate
    from .core.gp.covariograms.base import Covariogram
    from .core.gp.covariograms.parametric import Parametric
    from .core.gp.solvers.krige import krige
    from .io.output import write

# Imported on first use, so that `geocov --help` answers at once and geocov.core needs no file libraries.
_HOMES = {
    "Covariogram": ".core.gp.covariograms.base",
    "Model": ".api.model",
    "Parametric": ".core.gp.covariograms.parametric",
    "Regressor": ".api.regressor",
    "check": ".api.jobs",
    "empirical": ".api.diagnostics",
    "estimate": ".core.estimators.methods",
    "figure": ".api.figures",
    "fill": ".api.jobs",
    "fit": ".api.jobs",
    "interpolate": ".api.jobs",
    "krige": ".core.gp.solvers.krige",
    "load": ".api.model",
    "plot": ".api.diagnostics",
    "run": ".cli.running",
    "write": ".io.output",
}

__all__ = [
    "Covariogram",
    "GeocovError",
    "GeocovWarning",
    "Model",
    "Parametric",
    "Regressor",
    "__version__",
    "check",
    "empirical",
    "estimate",
    "figure",
    "fill",
    "fit",
    "interpolate",
    "krige",
    "load",
    "plot",
    "run",
    "write",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geocov' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__


_address_by_default(_in_python)
_register_with_xarray()
