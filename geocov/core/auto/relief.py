"""Which of the built-in Earth's covariates a fit is offered, and which of them the evidence keeps."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..estimators.coefficient_prior import relevant_families
from ..geometry.earth import is_on_earth
from ..geometry.earth_covariates import (
    BUILT_IN,
    CELL_KM,
    RELIEF,
    RISES,
    SEA,
    SURROUNDINGS,
    built_in_covariates,
    is_built_in,
)
from ..geometry.terrain import FLOOR
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.multiscale import Multiscale
from ..support.feedback import note
from .design import FAMILIES, Design, Response
from .pilot import Pilot
from .preparing import Prepared

_FEWEST_STATIONS, _FEWEST_CELLS_ACROSS = 10, 3
#: A covariate whose standard deviation at the stations is less than this shows little but the data's rounding.
_LEAST_SPREAD = {
    **dict.fromkeys([RELIEF, *SURROUNDINGS], 10.0),
    **dict.fromkeys(RISES, 0.3),
    **dict.fromkeys(SEA, 0.02),
}
#: The gain in log marginal likelihood that they must bring, and that for each value: among thousands of values any
#: gain is significant, but a slower map must be worth having.
_MARGIN, _MARGIN_PER_VALUE = 3.0, 0.005


def with_built_in(data: Prepared, names: Collection[str]) -> Prepared:
    """With just these of the built-in covariates."""
    old = data.observations
    if set(names) == set(filter(is_built_in, old.covariates)):
        return data
    own = {name: column for name, column in old.covariates.items() if not is_built_in(name)}
    built_in = built_in_covariates([name for name in BUILT_IN if name in names], old.x, old.y, old.crs)
    return replace(data, observations=replace(old, covariates=own | built_in))


def offered(data: Prepared) -> Prepared:
    """With those that vary among the stations. A user's terrain leaves only the sea to offer."""
    if not data.options.chooses("terrain"):
        return data
    if obstacle := _obstacle(data):
        if data.options.terrain == "auto":
            note(f"--terrain auto does nothing {obstacle}.")
        return data
    data = with_built_in(data, SEA if FLOOR in data.observations.covariates else BUILT_IN)
    columns = data.observations.covariates
    return with_built_in(
        data, [name for name in filter(is_built_in, columns) if columns[name].std() > _LEAST_SPREAD[name]]
    )


def _obstacle(data: Prepared) -> str:
    if data.options.is_given:
        return "with a given covariogram"
    if data.observations.footprint is not None:
        return "for a raster"
    if not is_on_earth(data.observations.crs):
        return "without a CRS on Earth"
    if len(data.observations) < _FEWEST_STATIONS:
        return f"with under {_FEWEST_STATIONS} stations"
    if np.linalg.norm(np.ptp(data.stations.points, axis=0)) < 1000 * CELL_KM * _FEWEST_CELLS_ACROSS:
        return f"in an area this small, as its cells are {CELL_KM:.0f} km"
    return ""


def evident(design: Design, response: Response, anisotropy: Anisotropy, degree: int, pilot: Pilot) -> tuple[str, ...]:
    """The offered covariates that improve on the rest of the trend, under a pilot's covariogram."""
    every = design.using(filter(is_built_in, design.stations.covariates))
    if not every.built_in:
        return ()
    families = [label if label in FAMILIES.values() else "" for label in every.mean(degree, response.is_static).labels]
    covariogram = Multiscale(pilot.guess.weights, pilot.guess.scales, pilot.guess.nugget)
    sample = every.sample(response, anisotropy, degree)
    kept = relevant_families(sample, covariogram, families, _MARGIN, _MARGIN_PER_VALUE)
    return tuple(name for name in every.built_in if FAMILIES[name] in kept)
