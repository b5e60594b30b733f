"""The recipes that Python's results carry."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import pandas as pd
import xarray as xr

from ..core.job.recipe import Recipe
from ..core.support.recording import RECIPE_TAG, recording
from .keywords import Function


def with_recipe(command: str, **names: str) -> Callable[[Function], Function]:
    """Note a call as this command's recipe, in its result and in the files that it writes.

    A model's method adds to the recipe of its fit. `names` are the options' for parameters that are called otherwise.
    """

    def apply(function: Function) -> Function:
        signature = inspect.signature(function)

        @wraps(function)
        def recorded(*arguments: Any, **keywords: Any) -> Any:
            given = dict(zip(signature.parameters, arguments, strict=False)) | keywords
            defaults = {name: one.default for name, one in signature.parameters.items() if isinstance(one.default, str)}
            given = {names.get(name, name): one for name, one in given.items() if not _is(one, defaults.get(name))}
            earlier = getattr(given.get("self"), "_recipe", Recipe(command))
            recipe = Recipe(command, earlier.overridden(Recipe.of(command, given).settings))
            with recording(record := recipe.record()):
                result = function(*arguments, **keywords)
            if isinstance(result, pd.DataFrame):
                result.attrs = record.tags(result.attrs)
            elif isinstance(result, xr.Dataset | xr.DataArray):
                # Not among the attributes, so that the same map is identical however its input was named.
                for holder in (result, *(result.data_vars.values() if isinstance(result, xr.Dataset) else ())):
                    holder.encoding[RECIPE_TAG] = record
            elif hasattr(result, "_recipe"):
                result._recipe = recipe
            return result

        return cast(Function, recorded)

    return apply


def _is(given: Any, default: str | None) -> bool:
    return isinstance(given, str) and given == default
