"""With terrain, a table's column of heights is its elevation, whatever it is called."""

from collections.abc import Iterable, Mapping

from ..core.data.names import ANY_HEIGHT
from ..core.geometry.terrain import ELEVATION, is_terrain
from ..core.support.arrays import Array


def own_heights(covariates: Iterable[str]) -> list[str]:
    """The further optional covariate to ask a reader for."""
    return [ANY_HEIGHT] if any(map(is_terrain, covariates)) else []


def naming_heights(columns: Mapping[str, Array]) -> dict[str, Array]:
    named = {ELEVATION: columns[ANY_HEIGHT]} if ANY_HEIGHT in columns else {}
    return named | {name: column for name, column in columns.items() if name != ANY_HEIGHT}
