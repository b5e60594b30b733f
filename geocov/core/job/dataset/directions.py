"""Angles on the circle, and wind.

A direction is mapped as the unit vector (sine, cosine). Its error is taken as a wrapped normal (Mardia and Jupp 2000).
The speed is mapped on its own, because a mean of vectors is short wherever their directions differ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ...auto.plausibility import DIRECTION
from ...data.observations import Observations
from ...products.validation import BASELINE, Validation, inverse_distance, score
from ...support.arrays import Array
from ...support.feedback import counted, note
from .ordering import shared_stations
from .relations import components

Tables = dict[str, Array]

_Z = 1.959964
#: An angle of which nothing is known has this root mean square error, and 95 % of the circle is this far either side.
_MOST_STD, _MOST_HALF_WIDTH = 180 / 3**0.5, 171.0


def as_components(data: Observations, speed: Observations | None = None) -> list[Observations]:
    """The sine and the cosine. A calm has no direction, whatever number stands for it."""
    data = data.uncensored("In directions")
    turn = 2 * np.pi if data.units.lower().startswith("rad") else 360.0
    values = np.where(np.abs(data.values) <= turn * 1.001, data.values, np.nan)
    if codes := int((np.isnan(values) & ~np.isnan(data.values)).sum()):
        note(f"Treated {counted(codes, 'value')} of {data.name} beyond a full turn as missing, or as variable wind.")
    if speed is not None:
        calm = np.zeros(values.shape, dtype=bool)
        same = np.array_equal(data.x, speed.x) and np.array_equal(data.y, speed.y)
        rows, others = (slice(None), slice(None)) if same else shared_stations(data, speed)
        calm[rows] = (speed.values[others] == 0) & ~np.isnan(values[rows])
        if calm.any():
            note(f"Left out {data.name} in {counted(int(calm.sum()), 'calm')}, where {speed.name} is zero.")
        values = np.where(calm, np.nan, values)
    angles = values * (2 * np.pi / turn)
    errors = None if data.errors is None else data.errors * (2 * np.pi / turn) / 2**0.5
    attributes = {key: text for key, text in data.attributes.items() if key not in ("units", "standard_name")}
    attributes[DIRECTION] = str(data.attributes.get("standard_name", ""))
    return [
        # Rounded, so that 0 and 360 are the same to the last digit.
        replace(data, name=name, values=np.round(function(angles), 12), errors=errors, attributes=attributes)
        for name, function in zip(components(data.name), (np.sin, np.cos), strict=True)
    ]


def degrees(sine: Array, cosine: Array) -> Array:
    return _on_circle(np.degrees(np.arctan2(sine, cosine)))


def angle_between(angles: Array, origins: Array) -> Array:
    """From -180 to 180."""
    return (angles - origins + 180) % 360 - 180


def direction_of(sine: Mapping[str, Array], cosine: Mapping[str, Array]) -> Tables:
    """From the components' prediction and std. The 95 % interval runs clockwise from `lower` to `upper`."""
    angle = degrees(sine["prediction"], cosine["prediction"])
    spread = np.degrees(_spread(sine["prediction"], cosine["prediction"], sine["std"] ** 2 + cosine["std"] ** 2))
    half = np.minimum(_Z * spread, _MOST_HALF_WIDTH)
    bounds = {"lower": _on_circle(angle - half), "upper": _on_circle(angle + half)}
    return {"prediction": angle, "std": np.minimum(spread, _MOST_STD), **bounds}


def drawn_directions(sine: Mapping[str, Array], cosine: Mapping[str, Array]) -> Array:
    """From the components' `Simulator.parts`. Of their two errors, the one along the circle turns the angle."""
    angle = np.arctan2(sine["location"], cosine["location"])
    along = np.cos(angle) * sine["scores"] - np.sin(angle) * cosine["scores"]
    weight = np.hypot(np.cos(angle) * (sine["variance"] > 0), np.sin(angle) * (cosine["variance"] > 0))
    spread = _spread(sine["location"], cosine["location"], sine["variance"] + cosine["variance"])
    return _on_circle(np.degrees(angle + spread * along / np.maximum(weight, 1e-12)))


def _spread(sine: Array, cosine: Array, variance: Array) -> Array:
    """In radians. The mean squared chord from the predicted angle to the true one is 2 - 2 exp(-spread^2 / 2)."""
    chord = variance + (1 - np.hypot(sine, cosine)) ** 2
    return np.sqrt(np.abs(2 * np.log(np.maximum(1 - chord / 2, 1e-3))))


def _on_circle(angles: Array) -> Array:
    """From 0 to under 360, in single precision too."""
    angles = angles % 360
    return np.where(angles > 360 - 1e-4, 0.0, angles)


def wind_components(speed: Mapping[str, Array], direction: Mapping[str, Array]) -> tuple[Tables, Tables]:
    """Towards the east and the north, for a wind that blows from `direction`. Their length is the speed."""
    main = "simulation" if "simulation" in speed else "prediction"
    # Where all is calm there is no direction, and no wind either.
    angle = np.radians(np.where(speed[main] == 0, np.nan_to_num(direction[main]), direction[main]))
    found = []
    for share in (-np.sin(angle), -np.cos(angle)):
        tables = {main: speed[main] * share}
        if main == "prediction":
            # E[(S c - s c0)^2] for a speed S of mean s, and the share c of an angle whose error is independent of it.
            damping, mean = np.exp(-(np.radians(np.nan_to_num(direction["std"])) ** 2) / 2), speed[main]
            square = (mean**2 + speed["std"] ** 2) * (1 + (2 * share**2 - 1) * damping**4) / 2
            std = np.sqrt(np.maximum(square + tables[main] ** 2 * (1 - 2 * damping), 0))
            tables |= {"std": std, "lower": tables[main] - _Z * std, "upper": tables[main] + _Z * std}
        found.append(tables)
    return found[0], found[1]


def validated_direction(name: str, points: Array, pair: Sequence[Validation], fold: Array | None) -> Validation:
    """From the validations of its sine and cosine, at stations with these metric `points`. Errors go the short way."""
    (sine, cosine), held_out = (one.observations for one in pair), [one.results for one in pair]
    angles = replace(sine, name=name, values=degrees(sine.values, cosine.values), attributes={"units": "degree"})
    method, scheme = pair[0].method, pair[0].scheme
    # A component that is the same at all stations is not predicted, since it is known.
    parts = [
        {"prediction": np.where(np.isnan(one["std"]), own.values, one["prediction"]), "std": np.nan_to_num(one["std"])}
        for one, own in zip(held_out, (sine, cosine), strict=True)
    ]
    scored = np.isfinite(np.fmax(held_out[0]["std"], held_out[1]["std"]) + angles.values)
    results = {key: np.where(scored, table, np.nan) for key, table in direction_of(*parts).items()}
    results["residual"] = angle_between(angles.values, results["prediction"])
    results["z_score"] = results["residual"] / np.maximum(results["std"], 1e-9)
    error, std, z = -results["residual"][scored], results["std"][scored], results["z_score"][scored]
    half = ((results["upper"] - results["lower"]) % 360)[scored] / 2
    crps = std * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))
    baseline = degrees(*(inverse_distance(points, one.values, fold) for one in (sine, cosine)))
    scores = {
        method: score(0 * error, {"prediction": error, "lower": error - half, "upper": error + half, "crps": crps}),
        BASELINE: score(0 * error, {"prediction": angle_between(baseline, angles.values)[scored]}),
    }
    return Validation(angles, scheme, method, results, scores)
