"""A model: parameters alone, with no data. docs/methods.md states it as equations."""

from dataclasses import dataclass, field

import numpy as np

from ..support.arrays import Array
from .calibration import Calibration
from .likelihoods import Warped
from .posterior import Posterior, TrainingData
from .restraint import Restraint
from .sites import Sites
from .terms import Solver, Term
from .transforms import Transform


@dataclass(frozen=True)
class CovariateTransform:
    """transform(max(covariate, floor))."""

    transform: Transform
    floor: float

    def __call__(self, column: Array) -> Array:
        return self.transform.forward(np.maximum(column, self.floor))


@dataclass(frozen=True, eq=False)
class Model:
    """z_t(s) is the sum of the `terms`, of which only the last is not static. `likelihood` links z to the values.

    covariate_transforms: by covariate; the terms and the restraint see only the results.
    restraint: None for plain universal kriging.
    errors_persist: whether errors may be correlated in time, as ensembles and filled gaps then allow for.
    """

    terms: tuple[Term, ...]
    likelihood: Warped
    covariate_transforms: dict[str, CovariateTransform] = field(default_factory=dict)
    calibration: Calibration = field(default_factory=Calibration)
    restraint: Restraint | None = None
    errors_persist: bool = True

    @property
    def transform(self) -> Transform:
        return self.likelihood.transform

    @property
    def is_plain(self) -> bool:
        """Whether it is universal kriging and nothing else."""
        return self.restraint is None

    def transformed(self, sites: Sites) -> Sites:
        return transformed(sites, self.covariate_transforms)

    def condition(self, data: TrainingData, solver: Solver | None = None, exact: bool = False) -> Posterior:
        """With `exact`, each measurement itself is the prediction at its station."""
        return Posterior(self, data, solver or Solver(), exact)


def transformed(sites: Sites, transforms: dict[str, CovariateTransform]) -> Sites:
    return sites.with_covariates({name: one(sites.covariates[name]) for name, one in transforms.items()})
