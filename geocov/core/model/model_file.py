"""Models as versioned JSON. docs/model-file.md describes the format; every released version must keep opening."""

import hashlib
import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from ..data.observations import Observations
from ..data.steps import Steps
from ..estimators.methods import KINDS
from ..geometry.frame import KINDS as FRAME_KINDS
from ..geometry.frame import Frame, choose_frame
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.interaction import Interaction
from ..support.arrays import MINIMUM_PLACES, Array
from ..support.errors import GeocovError
from ..support.feedback import silenced
from ..support.files import replacing
from ..support.version import __version__
from .bounded import BoundedTransform
from .field import Component
from .fitted import NEWEST_FORMAT, FittedModel, Readings
from .intensity import Intensity
from .local_variance import SquaredErrors
from .options import Options
from .screening import Screening
from .slopes import Slopes
from .summary import provenance
from .transform import Transform
from .trend import DEGREES

FORMAT, VERSION = "geocov-model", NEWEST_FORMAT

_BESIDE_VALUES = ("errors", "counts", "scatter")
#: No measurement, coordinate or variance comes near this, and its square still fits in a float.
_LARGEST = 1e100


def save_model(model: FittedModel, path: str | os.PathLike[str]) -> None:
    text = json.dumps(_sealed(_as_read(_document(model))), allow_nan=False)
    with replacing(path) as (temporary,):
        Path(temporary).write_text(text, encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise GeocovError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise GeocovError(f"{path} is not a whole geocov model file. Make one with: geocov fit INPUT -o model.json")
    if isinstance(document.get("version"), int) and document["version"] > VERSION:
        raise GeocovError(
            f"{path} has format version {document.get('version')}, and this geocov reads version {VERSION}. "
            "Upgrade geocov to open it."
        )
    try:
        with silenced(), np.errstate(all="ignore"):
            model = _tried(_model(document))
        sealed = document["version"] != 1 or "sha256" in document
        _require(not sealed or _sealed(document) == document, "its checksum does not match its content")
        return model
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
        raise GeocovError(f"The model file {path} is damaged ({error!r}). Fit and save the model again.") from None


def _document(model: FittedModel) -> dict[str, Any]:
    data = model.observations
    options = {option.name: getattr(model.options, option.name) for option in fields(Options)}
    if isinstance(model.options.method, Covariogram):
        options["method"] = None
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"geocov {__version__}",
        "fitted_as": model.format,
        "options": options,
        "frame": {"kind": model.frame.kind, "centre": model.frame.centre},
        "transform": asdict(model.transform),
        "components": [
            {
                "trend": DEGREES[component.degree],
                "anisotropy": asdict(component.anisotropy),
                "interaction": None if component.interaction is None else asdict(component.interaction),
                "slopes": None if component.slopes is None else asdict(component.slopes),
                "inflation": component.inflation,
                "kind": component.covariogram.kind,
                "parameters": component.covariogram.parameters(),
                "log_likelihood": _nulled(np.array(component.covariogram.log_likelihood, dtype=float)),
            }
            for component in model.components
        ],
        "squared_errors": asdict(model.squared_errors),
        "suspects": model.screening.to_json(),
        "readings": {name: _nulled(table) for name, table in vars(model.readings).items()},
        "lean": model.lean,
        "intensity": None if model.intensity is None else asdict(model.intensity),
        "notes": model.notes,
        "selected": model.selected,
        "data": {
            "name": data.name,
            "attributes": data.attributes,
            "crs": None if data.crs is None else data.crs.to_wkt(),
            "steps": None if data.steps is None else asdict(data.steps),
            "labels": None if data.labels is None else [str(label) for label in data.labels],
            "footprint": data.footprint,
            "x": data.x,
            "y": data.y,
            "values": _nulled(data.values),
            "covariates": {name: _nulled(column) for name, column in data.covariates.items()},
            **{name: _nulled(getattr(data, name)) for name in _BESIDE_VALUES},
        },
    }


def _as_read(value: Any) -> Any:
    """In JSON's own types, so that the checksum is that of what a reader will find."""
    if isinstance(value, dict):
        return {str(key): _as_read(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _as_read(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else np.asarray(value).tolist()


def _sealed(document: dict[str, Any]) -> dict[str, Any]:
    """With a checksum of its content, whatever its layout: one changed digit would otherwise be a wrong map."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    return content | {"sha256": hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()}


def _nulled(array: Array | None) -> Any:
    """A table by step comes as a list for each step."""
    return None if array is None else np.where(np.isfinite(array), array, np.array(None)).T.tolist()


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


def _model(document: dict[str, Any]) -> FittedModel:
    data, errors, stored = _observations(document["data"]), document["squared_errors"], document.get("readings", {})
    shape, components = data.values.shape, tuple(_component(entry) for entry in document["components"])
    _require(len(components) in (1, 2), "the number of components is wrong")
    _require(
        isinstance(document["notes"], list) and all(isinstance(one, str) for one in document["notes"]), "bad notes"
    )
    selected = None if document["selected"] is None else tuple(document["selected"])
    _require(
        selected is None or (selected and all(type(one) is int and 0 <= one < shape[1] for one in selected)),
        "bad selection",
    )
    shapes = {
        "values": [shape],
        "noise": [shape, (shape[0], 1)],
        "effects": [shape[:1]],
        "effects_noise": [(shape[0], 1)],
        "loadings": [shape[1:]],
    }
    transform = document["transform"]
    return FittedModel(
        data,
        _frame(document["frame"], data),
        (BoundedTransform if "top" in transform else Transform)(**transform),
        components,
        Options(**document["options"] | {"method": document["options"]["method"] or components[0].covariogram}),
        SquaredErrors(
            *(
                None if errors[name] is None else _table(errors[name], size, gaps=False, least=0)
                for name, size in (("stations", shape[:1]), ("steps", shape[1:]))
            )
        ),
        tuple(document["notes"]),
        selected,
        screening=Screening.from_json(document.get("suspects", []), shape),
        readings=Readings(**{name: _table(table, *shapes[name]) for name, table in stored.items()}),
        lean=float(document.get("lean", 0.0)),
        intensity=None if document.get("intensity") is None else Intensity(**document["intensity"]),
        format=1 if document["version"] == 1 else document["fitted_as"],
    )


def _component(entry: dict[str, Any]) -> Component:
    covariogram = KINDS[entry["kind"]](**entry["parameters"])
    covariogram.log_likelihood = None if entry["log_likelihood"] is None else float(entry["log_likelihood"])
    _require(covariogram.variance + covariogram.nugget < _LARGEST, "a variance is impossible")
    stored, slopes = entry["interaction"], entry.get("slopes")
    return Component(
        covariogram,
        Anisotropy(**entry["anisotropy"]),
        DEGREES.index(entry["trend"]),
        None if stored is None else Interaction(stored["variance"], stored["reach"], tuple(stored["widths"])),
        None if slopes is None else Slopes(tuple(slopes["means"]), tuple(slopes["precisions"])),
        float(entry.get("inflation", 1.0)),
    )


def _tried(model: FittedModel) -> FittedModel:
    """Format 1 has no checksum, so what each part needs of the others is checked by using them."""
    for component in model.components:
        _require(model.roles.suits(component.interaction), "an interaction does not have one width for each covariate")
    _require(np.isfinite(model.values).any(axis=1).sum() >= MINIMUM_PLACES - 1, "there are too few values")
    _require(
        np.array_equal(np.isfinite(model.transformed), np.isfinite(model.values) & np.isnan(model.levels)),
        "the transform cannot take the values",
    )
    _require(model.fields and provenance(model), "it cannot be described")
    return model
