"""The stages that a new fit and a reused one share: screening, bounds, noise, and the scale of the uncertainty."""

from dataclasses import replace

import numpy as np

from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..gp.solvers.kriger import GLOBAL_UP_TO
from ..support.arrays import Array
from ..support.feedback import progress
from .bounded import BoundedTransform
from .censored_fit import working_values
from .field import Component
from .fitted import FittedModel, Readings
from .intensity import Intensity
from .local_variance import SquaredErrors
from .noise import crowd_noise, twin_noise
from .parts import Part, split
from .screening import screen
from .transform import Transform

#: The bias is mended by at most this many standard deviations, and by half once this many values are not censored.
_MOST_LEAN, _VALUES_FOR_LEAN = 0.1, 500


def screened(model: FittedModel) -> tuple[FittedModel, Array]:
    """Also a boolean array of the values that may steer the fit."""
    nothing_to_steer = isinstance(model.options.method, Covariogram) and model.options.outliers == "auto"
    if model.format > 1 and not nothing_to_steer:
        progress("Looking for bad values")
        model = model.amended(screening=screen(model.observations, model.stations.points, model.options))
    return model, ~model.screening.suspect(model.observations.values.shape)


def with_transform(model: FittedModel, base: Transform) -> FittedModel:
    if model.is_textbook and model.options.limits is None:
        return model.amended(transform=base)
    kriged = replace(model.observations, values=np.where(np.isnan(model.levels), model.values, np.nan))
    return model.amended(transform=BoundedTransform.around(base, kriged, model.options.limits))


def weighed_parts(
    model: FittedModel, trusted: Array, stated: Array | None, saved: FittedModel | None = None
) -> tuple[list[Part], Readings]:
    """The parts, with the noise that their stations show where none is `stated`."""
    parts, readings = split(model, trusted, stated, saved)
    if model.is_textbook or stated is not None:
        return parts, readings
    for index, part in enumerate(parts):
        steering = part.steering(trusted)
        sample, rows = steering.sample(model, Anisotropy(), 0), steering.rows(model)
        if part.sides is None and sample.values.size and not sample.is_flat:
            found = crowd_noise(sample) if model.options.nugget else twin_noise(sample, model.observations, rows)
            if found is not None:
                # A suspect that stays in the map counts as one of the noisy.
                noise = np.full((len(part.values), 1), found.max())
                noise[rows] = found
                parts[index] = replace(part, noise=noise)
    return parts, replace(readings, effects_noise=parts[0].noise if len(parts) == 2 else None)


def conditioned(
    model: FittedModel, components: list[Component], last: Part, readings: Readings, one_reading: float
) -> FittedModel:
    """With each value's working value and noise. `one_reading` is the part of that noise which the nugget includes."""
    model, covariogram = model.amended(components=tuple(components)), components[-1].covariogram
    if last.noise is not None and one_reading:
        included = min(one_reading, covariogram.nugget)
        last = replace(last, noise=included * (last.noise / one_reading - 1))
    if last.sides is None or covariogram.variance + covariogram.nugget == 0:
        return model.amended(readings=replace(readings, noise=last.noise))
    working = working_values(model, last, components[-1])
    lasting = 0 if readings.effects is None else readings.effects[:, None] * readings.loadings
    readings = replace(readings, values=working.values + lasting, noise=working.noise)
    return model.amended(readings=readings, squared_errors=SquaredErrors(steps=working.scales))


def scaled_to_errors(model: FittedModel, trusted: Array) -> FittedModel:
    """With the uncertainty following the leave-one-out errors of the `trusted` values."""
    insist = bool(model.options.local_variance)
    if not insist and not (model.options.chooses("local_variance") and len(model.observations) <= GLOBAL_UP_TO):
        return model
    progress("Checking the uncertainty")
    squared, scales = np.where(trusted, model.stationary_errors()[2], np.nan), model.squared_errors.steps
    model = model.amended(squared_errors=SquaredErrors.of(squared, model.stations.points, insist, scales))
    if model.readings.values is None:
        return model
    model = model.amended(lean=_lean(model, trusted))
    return model.amended(intensity=_intensity(model, trusted))


def _intensity(model: FittedModel, trusted: Array) -> Intensity | None:
    """For amounts on the square-root scale whose only limit is being dry."""
    (roots, sides), (mean, variance) = model.bounds(model.values), model.leave_one_out()
    if model.transform.power != 0.5 or np.isfinite(model.transform.cuts[1]):
        return None
    known = trusted & np.isfinite(roots + mean + variance)
    return Intensity.of(roots[known], sides[known] < 0, mean[known], variance[known])


def _lean(model: FittedModel, trusted: Array) -> float:
    """One Newton step towards no bias. Rain is not quite a censored square, and totals are what hydrology needs."""
    mean, variance = model.leave_one_out()
    known = trusted & np.isfinite(mean + variance + model.values)
    mean, variance, values = mean[known], variance[known], model.values[known]
    plain, leaning = (model.transform.mean(mean + lean * np.sqrt(variance), variance).sum() for lean in (0, _MOST_LEAN))
    if not leaning > plain:
        return 0.0
    exact = int((model.bounds(values)[1] == 0).sum())
    share = exact / (exact + _VALUES_FOR_LEAN)
    return _MOST_LEAN * float(np.clip(share * (values.sum() - plain) / (leaning - plain), -1, 1))
