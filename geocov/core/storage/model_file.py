"""Fits as versioned JSON. docs/model-file.md describes the format; every released version must keep opening."""

import hashlib
import json
import os
import zlib
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from ..auto.fit import Fit, provenance
from ..auto.options import Options
from ..auto.preparing import Prepared
from ..data.observations import Observations
from ..data.steps import Steps
from ..data.variable import Variable
from ..geometry.frame import Frame
from ..gp.calibration import Calibration, LocalVariance, StepVariance
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.errors import ErrorDistribution
from ..gp.kernels import Covariance, Kernel
from ..gp.likelihoods import Warped
from ..gp.means import Basis, CoefficientPrior, Mean
from ..gp.model import CovariateTransform, Model
from ..gp.posterior import TrainingData
from ..gp.restraint import Restraint
from ..gp.terms import Term, TermData
from ..gp.transforms import Transform
from ..qc import Screening, Suspect
from ..support.errors import GeocovError
from ..support.feedback import silenced
from ..support.files import replacing
from ..support.recording import current_record
from ..support.version import __version__
from .codec import decode, encode, with_subclasses
from .legacy import Intensity
from .upgrades import format_1_to_2, format_2_to_fit

FORMAT, VERSION = "geocov-model", 3

#: With their subclasses, the types that a file may hold. Their names and fields are part of the format.
_STORED = (
    *(Model, Term, Mean, Basis, CoefficientPrior, Covariance, Anisotropy, Kernel, Warped, Transform),
    *(CovariateTransform, Calibration, LocalVariance, StepVariance, ErrorDistribution, Restraint, Intensity),
    *(TermData, Variable, Options, Suspect),
)
_TABLES = (
    "x",
    "y",
    "values",
    "covariates",
    "covariate_units",
    "errors",
    "counts",
    "scatter",
    "footprint",
    "censoring",
    "covariate_errors",
)
_TRAINING = ("constants", "effects", "noise", "pseudo_values")


@dataclass(frozen=True, eq=False)
class FitSet:
    """The models of one data set by name, and how they are related, as texts and tuples of them."""

    fits: dict[str, Fit]
    relations: dict[str, Any]


def save_model(fit: Fit | FitSet, path: str | os.PathLike[str]) -> None:
    # Through JSON's own types, so that the checksum is that of what a reader will find.
    document = json.loads(json.dumps(_document(fit), allow_nan=False, default=lambda one: np.asarray(one).tolist()))
    document |= {"recipe": current_record().recipe} if current_record().recipe else {}
    with replacing(path) as (temporary,):
        Path(temporary).write_text(json.dumps(_sealed(document)), encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> Fit:
    if not isinstance(fit := load_fits(path), Fit):
        raise GeocovError(f"{path} holds several models, and a single one is needed here. Fit one --value alone.")
    return fit


def load_fits(path: str | os.PathLike[str]) -> Fit | FitSet:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise GeocovError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise GeocovError(f"{path} is not a whole geocov model file. Fit a model and save it again.")
    if isinstance(version := document.get("version"), int) and version > VERSION:
        raise GeocovError(
            f"{path} has format version {version}, and this geocov reads version {VERSION}. Upgrade geocov to open it."
        )
    try:
        if (version != 1 or "sha256" in document) and _sealed(document) != document:
            raise ValueError("its checksum does not match its content")
        if version == VERSION and "models" in document:
            return FitSet({name: _fit(one) for name, one in document["models"]}, decode(document["relations"], {}))
        if version == VERSION:
            return _fit(document)
        with silenced(), np.errstate(all="ignore"):
            fit = format_2_to_fit(format_1_to_2(document) if version == 1 else document)
            # Format 1 has no checksum, so what each part needs of the others is checked by using them.
            if version == 1 and not (fit.posterior.terms and provenance(fit)):
                raise ValueError("it cannot be described")
        return fit
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RuntimeError, zlib.error) as error:
        raise GeocovError(f"The model file {path} is damaged ({error!r}). Fit and save the model again.") from None


def _sealed(document: dict[str, Any]) -> dict[str, Any]:
    """With a checksum of its content, whatever its layout: one changed digit would otherwise be a wrong map."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    return content | {"sha256": hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()}


def _document(fit: Fit | FitSet) -> dict[str, Any]:
    header = {"format": FORMAT, "version": VERSION, "written_by": f"geocov {__version__}"}
    if isinstance(fit, Fit):
        return header | _content(fit)
    models = [[name, _content(one)] for name, one in fit.fits.items()]
    return header | {"relations": encode(fit.relations), "models": models}


def _content(fit: Fit) -> dict[str, Any]:
    prepared, data = fit.data, fit.data.observations
    return {
        "variable": encode(prepared.variable),
        "options": encode(replace(prepared.options, tuning={})),
        "tuning": prepared.options.tuning,
        "frame": {"kind": prepared.frame.kind, "centre": prepared.frame.centre},
        "model": encode(fit.model),
        "suspects": encode(fit.screening.suspects),
        "notes": [current_record().without_folders(text) for text in prepared.notes],
        "selected": prepared.selected,
        "training": {name: encode(getattr(fit.training, name)) for name in _TRAINING},
        "data": {
            "name": data.name,
            "attributes": data.attributes,
            "crs": None if data.crs is None else data.crs.to_wkt(),
            "steps": None if data.steps is None else asdict(data.steps),
            "labels": None if data.labels is None else [str(label) for label in data.labels],
            **{name: encode(getattr(data, name)) for name in _TABLES},
        },
    }


def _fit(document: dict[str, Any]) -> Fit:
    types, stored = {one.__name__: one for one in with_subclasses(*_STORED)}, document["data"]
    steps, labels, selected = stored["steps"], stored["labels"], document["selected"]
    data = Observations(
        crs=None if stored["crs"] is None else CRS.from_wkt(stored["crs"]),
        name=stored["name"],
        steps=None if steps is None else Steps(**steps | {"labels": tuple(steps["labels"])}),
        labels=None if labels is None else np.array(labels, dtype=object),
        attributes=stored["attributes"],
        **{name: decode(stored[name], types) for name in _TABLES if name in stored},
    )
    prepared = Prepared(
        data,
        decode(document["variable"], types),
        Frame(document["frame"]["kind"], data.crs, tuple(document["frame"]["centre"])),
        replace(decode(document["options"], types), tuning=document["tuning"]),
        tuple(document["notes"]),
        None if selected is None else tuple(selected),
    )
    screening = Screening(decode(document["suspects"], types))
    tables = {name: decode(document["training"][name], types) for name in _TRAINING}
    training = TrainingData(prepared.stations, screening.kept(data.values), censoring=data.censoring, **tables)
    return Fit(prepared, screening, decode(document["model"], types), training)
