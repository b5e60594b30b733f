"""A variogram as text: a sum of parametric structures, such as "0.05 nugget + 0.6 spherical 900m"."""

import re
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import GeocovError
from .base import Covariogram, Rescaled
from .parametric import FAMILIES, Parametric, check_shape
from .power import Power

#: gstat's names (Pebesma 2004), where its formula and range are the same as ours.
_ALIASES = {
    "nug": "nugget",
    "sph": "spherical",
    "exp": "exponential",
    "gau": "gaussian",
    "mat": "matern",
    "matérn": "matern",
    "hol": "wave",
    "kappa": "smoothness",
}
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_STRUCTURE = re.compile(
    rf"(?P<sill>{_NUMBER}) ?(?P<family>[^\W\d](?:[^\W\d]|-)*)"
    rf"(?: (?P<range>{_NUMBER}) ?(?P<unit>{'|'.join(_METRES)})?)?(?P<shape>(?: [a-z]+=-?{_NUMBER})*)"
)
_EXAMPLE = 'Write SILL FAMILY RANGE for each structure, as in "0.05 nugget + 0.6 spherical 900m".'


class Nested(Covariogram):
    """The sum of the structures in `text`. Each has its partial sill, its family, its `scale` and its shape."""

    kind = "nested"

    def __init__(self, text: str) -> None:
        self.text, self.has_units = text, False
        self.structures: list[Covariogram] = []
        nugget = 0.0
        for part in re.split(r"(?<![\d.]e)\+", text.lower()):
            # A comma before a digit would be a decimal mark or a thousands separator, and is refused.
            plain = " ".join(re.sub(r"[()*×·]|,(?!\d)", " ", re.sub(r"\s*=\s*", "=", part)).split())
            if not (found := _STRUCTURE.fullmatch(plain)):
                raise GeocovError(f"{part.strip()!r} in the variogram is not understood. {_EXAMPLE}")
            family, scale = _ALIASES.get(found["family"], found["family"]), float(found["range"] or 0)
            if family == "nugget" and not (scale or found["shape"]):
                nugget += float(found["sill"])
                continue
            pairs = (pair.split("=") for pair in found["shape"].split())
            shape = {_ALIASES.get(name, name): float(value) for name, value in pairs}
            scale *= _METRES.get(found["unit"], 1.0)
            self.structures.append(_structure(family, float(found["sill"]), scale, shape))
            self.has_units |= bool(found["unit"])
        super().__init__(nugget)
        if not self.nugget + self.variance > 0:
            raise GeocovError(f"The variogram {text!r} has no sill above zero. {_EXAMPLE}")
        self.max_dimension = min((one.max_dimension for one in self.structures), default=np.inf)
        self.cheap = len(self.structures) < 3 and all(one.cheap for one in self.structures)

    def _evaluate(self, distances: Array) -> Array:
        return sum((one._evaluate(distances) for one in self.structures), np.zeros(distances.shape))

    def parameters(self) -> dict[str, Any]:
        return {"text": self.text}

    def describe(self) -> str:
        return self.text


def _structure(family: str, sill: float, scale: float, shape: dict[str, float]) -> Covariogram:
    if family == "nugget":
        raise GeocovError(f"A nugget has a sill and nothing else. {_EXAMPLE}")
    if family not in (*FAMILIES, "power"):
        raise GeocovError(f"{family!r} is not a variogram family. Choose from nugget, {', '.join(FAMILIES)}, power.")
    if not scale:
        raise GeocovError(f"The {family} structure needs a range above zero. {_EXAMPLE}")
    # Programs differ in the default, so leaving it out would give another map than the report's.
    if missing := ({"exponent"} if family == "power" else set(FAMILIES[family].shapes)) - set(shape):
        name = min(missing)
        raise GeocovError(f'The {family} structure needs its {name}, as in "{sill:g} {family} {scale:g} {name}=1".')
    if family != "power":
        check_shape(family, shape)
        return Parametric(family, sill, scale, **shape)
    if len(shape) > 1:
        raise GeocovError("The power family has no parameter but its exponent. Leave out the others.")
    return Power(sill, scale, shape["exponent"])


def as_text(covariogram: Covariogram, unit: str) -> str | None:
    """What `Nested` reads back, with `unit` after each range. None unless the covariogram is parametric."""
    original, factor = covariogram, 1.0
    while isinstance(original, Rescaled):
        factor *= original.factor
        original = original.original
    parts = [f"{covariogram.nugget:.5g} nugget"] if covariogram.nugget else []
    for one in original.structures if isinstance(original, Nested) else [original]:
        if isinstance(one, Parametric):
            sill, family, shape = one.variance, one.family, one.shape
        elif isinstance(one, Power):
            sill, family, shape = one.semivariance, "power", {"exponent": one.exponent}
        else:
            return None
        settings = "".join(f" {name}={value:.5g}" for name, value in shape.items())
        parts.append(f"{sill * factor:.5g} {family} {one.scale:.6g}{unit}{settings}")
    return " + ".join(parts)
