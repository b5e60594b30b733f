"""Minimum <= mean <= maximum, and dew point <= temperature: finding such variables, and keeping them in order."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...auto.preparing import Prepared
from ...data.observations import Observations
from ...data.units import Conversion, conversion
from ...data.vocabulary import words
from ...qc import Suspect
from ...support.arrays import Array
from ...support.feedback import counted, listed, note
from .relations import Relations

RANKS = ("minimum", "mean", "maximum")
DEW_POINT = "dew point"
_AIR = r"(air)?(t|tas|ta|tair|tmp|temp|temperatur[ae]?)"
_KINDS = {
    "minimum": rf"{_AIR}?min(im(um|a|ale?))?{_AIR}?|tnk?|tmn|tmmn|low(est)?",
    "maximum": rf"{_AIR}?max(im(um|a|ale?))?{_AIR}?|txk?|tmx|tmmx|high(est)?",
    "mean": rf"{_AIR}?(mean|avg|ave|average|med|media|moy){_AIR}?|tg|tmk?",
    DEW_POINT: rf"{_AIR}?(dew|dewp|dewpt|dewpoint){_AIR}?|td|d2m|dpt|dwp[cft]?|tdps|tdmean|taupunkt",
}
#: Words that do not tell one temperature from another.
_NEUTRAL = rf"{_AIR}|air|point|daily|2m|t2m|deg[cf]?|[cfk]"
#: Two variables that are out of order more often than this are not what their names say.
_MOST_BROKEN = 0.25
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Role:
    """kind: one of `RANKS`, `DEW_POINT`, or "" if the name tells none.
    subject: the rest of the name, as "soil" in soil_tmin.
    """

    kind: str
    subject: tuple[str, ...]

    @classmethod
    def of(cls, name: str, attributes: Mapping[str, object]) -> "Role":
        own = re.sub(r"\b(?:([td]) )?2 m\b", r"\g<1>2m", " ".join(words(name))).split()
        kinds = {word: kind for word in own for kind, pattern in _KINDS.items() if re.fullmatch(pattern, word)}
        subject = tuple(word for word in own if word not in kinds and not re.fullmatch(_NEUTRAL, word))
        standard = attributes.get("standard_name")
        subject = () if standard in ("air_temperature", "dew_point_temperature") else subject
        if standard == "dew_point_temperature" or DEW_POINT in kinds.values():
            extreme = tuple(kind for kind in kinds.values() if kind in ("minimum", "maximum"))
            return cls(DEW_POINT, subject + extreme)
        stated = re.search(r"time: (minimum|mean|maximum)", str(attributes.get("cell_methods", "")))
        # A mean of minima is a minimum here.
        found = sorted([*kinds.values(), *([stated[1]] if stated else [])], key=lambda kind: kind == "mean")
        return cls(found[0] if found else "", subject)


def find_order(data: Mapping[str, Prepared]) -> tuple[tuple[tuple[str, ...], ...], tuple[tuple[str, ...], ...]]:
    """The `chains` and `ceilings` of `Relations`: what the names tell, and the values bear out."""
    roles = {
        name: Role.of(name, one.observations.attributes) for name, one in data.items() if not one.variable.is_difference
    }
    chains, ceilings = [], []
    for subject in dict.fromkeys(role.subject for role in roles.values()):
        kinds = {role.kind: name for name, role in roles.items() if role.subject == subject}
        chain = tuple(filter(None, [kinds.get("minimum"), kinds.get("mean", kinds.get("")), kinds.get("maximum")]))
        if len(chain) > 1 and all(_holds(data[low], data[high]) for low, high in combinations(chain, 2)):
            chains.append(chain)
        # A day's mean dew point may well lie above its lowest temperature.
        air = kinds.get("", kinds.get("mean", kinds.get("maximum")))
        if air and DEW_POINT in kinds and _holds(data[kinds[DEW_POINT]], data[air]):
            ceilings.append((kinds[DEW_POINT], air))
    return tuple(chains), tuple(ceilings)


def _holds(low: Prepared, high: Prepared) -> bool:
    first, second = low.observations, high.observations
    if conversion(first.units, second.units) is None:
        return False
    excess = _excess(first, second)[2]
    broken, count = int((excess > _ROUNDING).sum()), int(np.isfinite(excess).sum())
    if broken > max(_MOST_BROKEN * count, 1):
        note(
            f"{first.name} is above {second.name} in {broken:,} of {counted(count, 'row')}, so their maps are not "
            "kept in order. Check whether the columns are swapped, or their --units differ."
        )
        return False
    return True


def out_of_order(relations: Relations, data: Mapping[str, Prepared]) -> dict[str, list[Suspect]]:
    """Both values of each row that breaks an order, for nothing tells which of them is wrong."""
    suspects: dict[str, list[Suspect]] = {name: [] for name in data}
    for low, high in _pairs(relations):
        first, second = data[low].observations, data[high].observations
        rows, others, excess = _excess(first, second)
        if not len(cells := np.argwhere(excess > _ROUNDING)):
            continue
        spread, examples = float(np.nanstd(excess)) or 1.0, []
        dropped = data[low].options.outliers == "drop"
        for pair, step in sorted(cells.tolist(), key=lambda cell: -excess[cell[0], cell[1]]):
            row, other, score = int(rows[pair]), int(others[pair]), float(excess[pair, step]) / spread
            lower, upper = float(first.values[row, step]), float(second.values[other, step])
            suspects[low].append(Suspect(row, step, step, lower, upper, score, "order", dropped))
            suspects[high].append(Suspect(other, step, step, upper, lower, -score, "order", dropped))
            when = "" if first.steps is None else f" at {first.steps.labels[step]}"
            examples.append(f"{first.label(row)}{when} ({lower:.4g} and {upper:.4g})")
        fate = "Both values were dropped." if dropped else "They stay out of the fit, and --outliers drop removes them."
        note(f"{low} is above {high} in {counted(len(cells), 'suspect row')}: {listed(examples, 5)}. {fate}")
    return suspects


def _pairs(relations: Relations) -> Iterator[tuple[str, ...]]:
    for chain in relations.chains:
        yield from combinations(chain, 2)
    yield from relations.ceilings


def shared_stations(first: Observations, second: Observations) -> tuple[Array, Array]:
    """The rows of each at the places that both have."""
    _, rows, others = np.intersect1d(first.x + 1j * first.y, second.x + 1j * second.y, return_indices=True)
    return rows, others


def _excess(low: Observations, high: Observations) -> tuple[Array, Array, Array]:
    rows, others = shared_stations(low, high)
    return rows, others, _change(low.units, high.units)(low.values[rows]) - high.values[others]


def in_order(
    relations: Relations, tables: Mapping[str, Array], units: Mapping[str, str], is_chance: bool = False
) -> dict[str, Array]:
    """One statistic of each variable, moved as little as keeps the order.

    Raising an input never lowers a result, so bounds stay on their side of the prediction.
    """
    tables = dict(tables)

    def converted(table: Array, source: str, target: str) -> Array:
        change = _change(units[source], units[target])
        return table if is_chance or change.is_identity else change(table)

    for chain in relations.chains:
        given = np.array([converted(tables[name], name, chain[0]) for name in chain])
        crossed = (given < np.fmax.accumulate(given, axis=0)).any(axis=0)
        for name, row in zip(chain, isotonic(given[:, crossed]), strict=True):
            tables[name] = tables[name].copy()
            tables[name][crossed] = converted(row, chain[0], name)
    for name, ceiling in relations.ceilings:
        most = converted(tables[ceiling], ceiling, name)
        tables[name] = np.where(tables[name] > most, most, tables[name])
    return tables


def isotonic(rows: Array) -> Array:
    """The least-squares fit that never falls from row to row: max over j <= i of min over k >= i of mean(rows[j..k]).

    NaN stays, and counts for nothing.
    """
    known, result = np.isfinite(rows), np.full(rows.shape, -np.inf)
    for start in range(len(rows)):
        means = np.nancumsum(rows[start:], axis=0) / np.maximum(known[start:].cumsum(axis=0), 1)
        least = np.minimum.accumulate(np.where(known[start:], means, np.inf)[::-1], axis=0)[::-1]
        result[start:] = np.where(known[start], np.maximum(result[start:], least), result[start:])
    return np.where(known, result, np.nan)


def _change(source: str, target: str) -> Conversion:
    return conversion(source, target) or Conversion()
