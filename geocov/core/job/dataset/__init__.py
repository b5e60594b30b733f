"""Results that take several models: variables mapped together, directions, and steps that add up to a period's map.

`check_variables` gives a plain `Job` where one model is enough, and otherwise a `JobSet`, which is used alike.
"""

from .checking import DataSetOptions, check_variables, reused, variable_names
from .job_set import (
    JobSet,
    by_variable,
    change_each,
    named,
    open_model,
    parts_of,
    picked,
    require_one_variable,
    save_job,
    selecting,
    write_reports,
)
from .map_set import MapSet
from .relations import for_each
from .settings import split_settings

__all__ = [
    "DataSetOptions",
    "JobSet",
    "MapSet",
    "by_variable",
    "change_each",
    "check_variables",
    "for_each",
    "named",
    "open_model",
    "parts_of",
    "picked",
    "require_one_variable",
    "reused",
    "save_job",
    "selecting",
    "split_settings",
    "variable_names",
    "write_reports",
]
