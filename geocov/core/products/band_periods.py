"""The tags that tell any program which period a band stands for."""

from collections.abc import Mapping
from typing import Any

from ..data.steps import Steps

_COVERAGE = ("time_coverage_start", "time_coverage_end")


def period_tags(
    steps: Steps | None, attributes: Mapping[str, Any], realisations: int | None = None
) -> list[dict[str, str]]:
    """For each band: its period, where that starts and ends, and the variable's cell method and units.

    Empty if nothing is known of periods. The end belongs to the next period.
    """
    if not (steps and steps.bounds) and not {*_COVERAGE, "cell_methods"} & set(attributes):
        return []
    shared = {name: str(attributes[name]) for name in ("units", "cell_methods") if attributes.get(name)}
    if steps is None:
        tags = [shared | {name: str(attributes[name]) for name in _COVERAGE if name in attributes}]
    else:
        shared |= {"period": steps.period} if steps.period else {}
        tags = [shared | dict(zip(_COVERAGE, pair, strict=False)) for pair in steps.bounds or [()] * len(steps.labels)]
    return [own for own in tags for _ in range(realisations or 1)]
