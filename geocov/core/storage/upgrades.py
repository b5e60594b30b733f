"""Model files of formats 1 and 2, as today's objects. These are pure functions, and their results must never change."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS

from ..auto.design import Design
from ..auto.fit import Fit
from ..auto.options import Options
from ..auto.preparing import Prepared
from ..data.cleaning import constant_steps
from ..data.observations import Observations
from ..data.steps import Steps
from ..data.variable import Variable
from ..estimators.station_effects import station_effects
from ..geometry.frame import KINDS as FRAME_KINDS
from ..geometry.frame import Frame, choose_frame
from ..gp.calibration import Calibration, LocalVariance, StepVariance
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.kernels import Covariance, Interaction
from ..gp.likelihoods import Censored, Warped
from ..gp.means import DEGREES, CoefficientPrior
from ..gp.model import CovariateTransform, Model
from ..gp.posterior import TrainingData
from ..gp.terms import Term, TermData
from ..gp.transforms import BoundedTransform, Transform
from ..qc import Screening, Suspect
from ..support.arrays import MINIMUM_PLACES
from ..support.narrowing import instance_of
from . import legacy
from .codec import covariogram

_BESIDE_VALUES = ("errors", "counts", "scatter")
#: No measurement, coordinate or variance comes near this, and its square still fits in a float.
_LARGEST = 1e100


def format_1_to_2(document: dict[str, Any]) -> dict[str, Any]:
    components = [{"slopes": None, "inflation": 1.0} | entry for entry in document["components"]]
    return document | {"fitted_as": 1, "suspects": [], "readings": {}, "lean": 0.0, "components": components}


def format_2_to_fit(document: dict[str, Any]) -> Fit:
    data, stored, entries = _observations(document["data"]), document["transform"], document["components"]
    (count, steps), notes, selected = data.values.shape, document["notes"], document["selected"]
    _require(len(entries) in (1, 2), "the number of components is wrong")
    _require(isinstance(notes, list) and all(isinstance(one, str) for one in notes), "bad notes")
    is_selection = selected and all(type(one) is int and 0 <= one < steps for one in selected)
    _require(selected is None or is_selection, "bad selection")
    transform = (BoundedTransform if "top" in stored else Transform)(**stored)
    options = Options(**document["options"] | {"method": document["options"]["method"] or covariogram(entries[0])})
    options = replace(options, terrain="none")
    is_first = document["fitted_as"] == 1
    low, high = options.limits or (0.0 if transform.nonnegative else None, None)
    variable = Variable(data.name, legacy.quantity_of(data), data.units, low, high)
    prepared = Prepared(
        data, variable, _frame(document["frame"], data), options, tuple(notes), selected and tuple(selected)
    )

    screening = Screening(tuple(Suspect(**record) for record in document["suspects"]))
    values = screening.kept(data.values)
    constants = constant_steps(values, is_amount=True)
    z = np.where(np.isnan(constants), transform.forward(values), np.nan)
    _require(np.isfinite(values).any(axis=1).sum() >= MINIMUM_PLACES - 1, "there are too few values")
    _require(
        np.array_equal(np.isfinite(z), np.isfinite(values) & np.isnan(constants)),
        "the transform cannot take the values",
    )

    readings = {
        name: None if table is None else np.array(table, float).T for name, table in document["readings"].items()
    }
    pseudo_values, loadings, effects = readings.get("values"), readings.get("loadings"), None
    if len(entries) == 2:
        found = station_effects(z) if (known := readings.get("effects")) is None else known
        effects = TermData(np.reshape(found, (count, 1)), readings.get("effects_noise"))
        if pseudo_values is not None:
            pseudo_values = pseudo_values - effects.values * (1 if loadings is None else loadings)
    training = TrainingData(prepared.stations, values, constants, effects, readings.get("noise"), pseudo_values)

    estimates = () if is_first else legacy.estimates_of(prepared)
    design = Design(
        prepared,
        {} if transform.is_identity else {name: _as_the_variable(prepared, name, transform) for name in estimates},
    )
    plain = tuple(name for name in design.static if name not in estimates)
    interacting = tuple(name for name in design.interacting if name not in estimates)
    terms = [_term(entry, design, interacting, len(entries) - index == 2) for index, entry in enumerate(entries)]

    by_station, by_step = (
        None if (errors := document["squared_errors"][name]) is None else _table(errors, (size,), gaps=False, least=0)
        for name, size in (("stations", count), ("steps", steps))
    )
    calibration = Calibration(
        None if by_station is None else LocalVariance(prepared.stations.points, by_station, 48, 5),
        None if by_step is None or pseudo_values is not None else StepVariance(by_step, 10, 25.0),
    )
    if pseudo_values is not None:
        terms[-1] = replace(terms[-1], scales=by_step)
    if loadings is not None:
        terms[0] = replace(terms[0], loadings=loadings, scales=loadings**2)
    if is_first or options.is_given:
        model = Model(tuple(terms), Warped(transform), design.transforms, calibration, errors_persist=not is_first)
    else:
        model = Model(tuple(terms), Censored(instance_of(BoundedTransform, transform)), design.transforms, calibration)
        model = legacy.with_corrections(model, prepared, plain, document["lean"], document.get("intensity"))
    return Fit(prepared, screening, model, training)


def _as_the_variable(data: Prepared, name: str, transform: Transform) -> CovariateTransform:
    positive = (column := data.stations.covariates[name])[column > 0]
    least = float(max(positive.min(), 0.01 * positive.mean())) if positive.size else 1.0
    return CovariateTransform(transform, least if transform.power == 0 else 0.0)


def _term(entry: dict[str, Any], design: Design, interacting: tuple[str, ...], is_static: bool) -> Term:
    found, stored, slopes = covariogram(entry), entry["interaction"], entry["slopes"]
    _require(found.variance + found.nugget < _LARGEST, "a variance is impossible")
    kernels = []
    if stored is not None:
        widths = tuple(stored["widths"])
        _require(len(interacting) - len(widths) in (0, 2), "an interaction does not have a width for each covariate")
        kernels.append(Interaction(stored["variance"], interacting[: len(widths)], stored["reach"], widths))
    prior = None if slopes is None else CoefficientPrior(tuple(slopes["means"]), tuple(slopes["precisions"]))
    mean = replace(design.mean(DEGREES.index(entry["trend"]), is_static), prior=prior)
    covariance = Covariance(found, Anisotropy(**entry["anisotropy"]), tuple(kernels))
    return Term(mean, covariance, is_static, inflation=float(entry["inflation"]))


def _table(numbers: Any, *shapes: tuple[int, ...], gaps: bool = True, least: float = -_LARGEST) -> Any:
    if numbers is None and gaps:
        return None
    array = np.array(numbers, dtype=float).T
    if array.shape not in shapes or (np.isnan(array).any() and not gaps):
        raise ValueError("a list does not hold one number for each station or step")
    if (array < least).any() or (array > _LARGEST).any():
        raise ValueError("a list holds an impossible number")
    return np.ascontiguousarray(array)


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _observations(data: dict[str, Any]) -> Observations:
    steps = None if data["steps"] is None else Steps(**data["steps"] | {"labels": tuple(data["steps"]["labels"])})
    shape = len(data["x"]), len(steps.labels) if steps else 1
    texts = [data["name"], *(data["labels"] or []), *((steps.name, *steps.labels) if steps else ())]
    _require(all(isinstance(text, str) for text in texts), "a name or label is not text")
    _require(
        isinstance(data["attributes"], dict) and (not steps or isinstance(steps.attributes, dict)), "bad attributes"
    )
    _require(shape[0] >= MINIMUM_PLACES and data["values"] is not None, "there are too few stations")
    return Observations(
        _table(data["x"], shape[:1], gaps=False),
        _table(data["y"], shape[:1], gaps=False),
        _table(data["values"], shape),
        None if data["crs"] is None else CRS.from_wkt(data["crs"]),
        data["name"],
        steps,
        {name: _table(one, shape[:1], shape, gaps=np.ndim(one) == 2) for name, one in data["covariates"].items()},
        None if data["labels"] is None else np.array(data["labels"], dtype=object).reshape(shape[0]),
        data["attributes"],
        None if data["footprint"] is None else tuple(_table(data["footprint"], (4,), gaps=False).tolist()),
        **{name: _table(data.get(name), shape, least=0) for name in _BESIDE_VALUES},
    )


def _frame(stored: dict[str, Any], data: Observations) -> Frame:
    frame = Frame(stored["kind"], data.crs, tuple(_table(stored["centre"], (2,), gaps=False).tolist()))
    _require(frame.kind in FRAME_KINDS and (frame.kind == "local") == (data.crs is None), "the frame's kind is wrong")
    # Places were merged after the frame was chosen, so it need only measure as the data's own frame does.
    sizes = [
        np.linalg.norm(np.std(one.to_metric(data.x, data.y, data.crs), axis=0))
        for one in (frame, choose_frame(data.x, data.y, data.crs))
    ]
    _require(abs(sizes[0] / sizes[1] - 1) < 0.02, "the frame does not fit the data's coordinates")
    return frame
