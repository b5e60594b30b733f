"""The notes that name the suspects."""

import math

from ..data.observations import Observations
from ..support.feedback import counted, listed, note
from .findings import VALUE_REASONS, Screening, Suspect

_NAMED_VALUES, _NAMED_STATIONS = 5, 12
#: So many suspects, this share of them on one side, point to a network whose ordinary values lean that way too.
_MANY, _LOPSIDED = 50, 0.8
#: Each reason, as it follows the name of a station.
REASONS = {
    "outlier": "is far from its neighbours",
    "negative": "is a negative amount",
    "order": "is on the wrong side of another variable, as a minimum above its maximum",
    "stuck": "repeats one value while its neighbours change",
    "early": "seems dated a step earlier than its neighbours",
    "late": "seems dated a step later than its neighbours",
    "misplaced": "follows distant stations, not its neighbours: check its position",
    "offset": "is off throughout: check its height, position and units",
    "erratic": "does not follow its neighbours: check its sensor, position and units",
}


def note_suspects(screening: Screening, observations: Observations) -> None:
    for dropped in (True, False):
        group = [suspect for suspect in screening.suspects if suspect.dropped == dropped and not suspect.is_trained_on]
        values = [suspect for suspect in group if suspect.reason in VALUE_REASONS]
        stations = [suspect for suspect in group if suspect.reason not in VALUE_REASONS]
        if values:
            names = [_value(suspect, observations) for suspect in values[:_NAMED_VALUES]]
            names += [""] * (len(values) - _NAMED_VALUES)
            _note_fate(counted(len(values), "suspect value"), listed(names, _NAMED_VALUES), dropped)
        if stations:
            count = counted(len({suspect.row for suspect in stations}), "station")
            _note_fate(f"the suspect readings of {count}", _stations(stations, observations), dropped)
    if shifted := [suspect for suspect in screening.suspects if suspect.is_trained_on]:
        note(
            f"Kept {counted(len(shifted), 'station')} that may be read at another hour: "
            f"{_stations(shifted, observations)}. Totals over longer steps (--aggregate) are not affected."
        )
    _note_lean([suspect for suspect in screening.suspects if suspect.reason == "outlier"], observations)


def figures(suspect: Suspect) -> tuple[str, str]:
    """The observed and the expected value, with digits enough to tell them apart."""
    gap = abs(suspect.observed - suspect.expected)
    digits = 3 + (int(min(math.log10(max(abs(suspect.expected) / gap, 1)), 4)) if gap else 0)
    observed = suspect.observed if suspect.first == suspect.last else float(f"{suspect.observed:.{digits}g}")
    return f"{observed:.7g}", f"{float(f'{suspect.expected:.{digits}g}'):.7g}"


def _note_fate(what: str, names: str, dropped: bool) -> None:
    if dropped:
        note(f"Dropped {what}: {names}. --outliers keep leaves them in the map.")
    else:
        note(f"Kept {what} in the map, but out of the fit: {names}. --outliers drop removes them.")


def _value(suspect: Suspect, observations: Observations) -> str:
    when, (observed, expected) = suspect.when(observations), figures(suspect)
    against = "a negative amount" if suspect.reason == "negative" else f"expected {expected}"
    return f"{observations.label(suspect.row)}{f' at {when}' if when else ''} ({observed}, {against})"


def _stations(suspects: list[Suspect], observations: Observations) -> str:
    """Stations that share a reason share its words."""
    groups: dict[str, list[str]] = {}
    for suspect in suspects:
        name, (observed, expected) = observations.label(suspect.row), figures(suspect)
        if suspect.reason == "stuck":
            name += f" ({observed}, {suspect.when(observations)})"
        elif suspect.reason == "offset":
            name += f" (mean {observed}, expected {expected})"
        groups.setdefault(suspect.reason, []).append(name)
    return "; ".join(
        f"{'each of ' if len(names) > 1 else ''}{listed(names, _NAMED_STATIONS)} {REASONS[reason]}"
        for reason, names in groups.items()
    )


def _note_lean(suspects: list[Suspect], observations: Observations) -> None:
    high = sum(suspect.score > 0 for suspect in suspects)
    share = max(high, len(suspects) - high) / max(len(suspects), 1)
    if observations.steps is None and len(suspects) >= _MANY and share >= _LOPSIDED:
        note(
            f"{100 * share:.0f} % of the suspect values are too {'high' if 2 * high > len(suspects) else 'low'}, so "
            "the others may lean that way too, as private sensors do. No comparison of neighbours can find an error "
            "that most share. If a column tells the networks apart, name it with --covariate and --categorical."
        )
