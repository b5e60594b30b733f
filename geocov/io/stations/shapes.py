"""What the shapes of a layer hold beyond one place for each row."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from ...core.data import names
from ...core.support.feedback import counted, note
from .table import Table


def split_multipoints(table: Table) -> Table:
    if table.geometry is None or table.options.x is not None:
        return table
    shapes = np.asarray(table.frame[table.geometry].array, dtype=object)
    several = (shapely.get_type_id(shapes) == 4) & (shapely.get_num_geometries(shapes) > 1)
    if not several.any():
        return table
    note(f"Split {counted(int(several.sum()), 'multipoint')} into points that share their values.")
    rows = np.repeat(np.arange(len(table)), np.where(several, shapely.get_num_geometries(shapes), 1))
    parts = shapes[rows]
    parts[several[rows]] = shapely.get_parts(shapes[several])
    return replace(table, frame=table.frame.iloc[rows].assign(**{table.geometry: parts}))


def with_heights(table: Table, wanted: Sequence[str | None]) -> Table:
    """The third coordinate of the points as a column 'z', if that is asked for."""
    if table.geometry is None or not {"z", "Z"}.intersection(wanted) or names.matching(table.columns, "z"):
        return table
    heights = shapely.get_z(np.asarray(table.frame[table.geometry].array, dtype=object))
    return table if np.isnan(heights).all() else replace(table, frame=table.frame.assign(z=heights))
