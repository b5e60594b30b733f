"""Tables that name their quantities by codes: in a column, with a row for each, or as the columns' names."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ..data import names, vocabulary
from ..support.errors import GeocovError
from ..support.feedback import note
from ..tables.columns import as_text, holds_numbers
from ..tables.repeats import element_column
from . import wide
from .row_filter import selected_rows
from .table import Table

#: In tenths, 999 and -99 are ordinary values.
_ONE_CODE = {"missing": (-9999.0,), "no other codes": True}


def with_stored_units(table: Table, value: str | None) -> Table:
    """With the unit of an element that has a column of its own, in whole numbers and beside a column of its flags."""
    column = next(iter(names.matching(table.columns, value or "")), "")
    if column not in vocabulary.STORED_UNITS or f"{column}_ATTRIBUTES" not in table.columns:
        return table
    (scale, units), cells = vocabulary.STORED_UNITS[column], table.sample(column)
    if not cells or not all(re.fullmatch(r"-?\d+", as_text(cell)) for cell in cells):
        return table
    # The same columns also come in whole units, such as °F, but then they are not padded.
    if all(isinstance(cell, str) and len(cell) == 5 for cell in cells):
        return replace(table, legends=table.legends | {column: {"scale": scale, "units": units} | _ONE_CODE})
    if scale != 1 and table.options.units is None:
        note(f"'{column}' has whole numbers only. If they are tenths, give --units '{scale:g} {units}'.")
    return table


def one_element(table: Table, value: str | None, where: Mapping[str, object]) -> tuple[Table, str | None, str | None]:
    """The rows of the quantity that `value` or `where` names, the value's column, and the quantity's name if known."""
    column = element_column(table)
    if column is None:
        return table, value, None
    for key in names.matching(where, column):
        table = table.take(selected_rows(table, {column: where[key]}))
    elements = table.texts(column)[0].tolist()
    stored = names.named_as(table.columns, vocabulary.VALUE)
    is_column = value is not None and bool(names.matching(table.columns, value))
    days = None if stored or is_column else wide.date_columns(table, None)
    asked = [] if value is None or is_column else names.matching(elements, value)
    if value is not None and not is_column and not asked and len(elements) > 1:
        raise GeocovError(f"There is no '{value}' in the data. Give --value one of {names.quoted(elements, 20)}.")
    if asked and (totals := vocabulary.SEVERAL_DAY_TOTALS.get(asked[0])) in elements:
        note(
            f"The data also have totals over several days, as {totals}. They are not part of {asked[0]}, whose days "
            f"count as missing there. --value '{totals}' shows them."
        )
    if asked:
        table, elements = table.take(selected_rows(table, {column: asked[0]})), asked[:1]
        value = stored[0] if stored else asked[0]
    elif value is None and stored:
        value = stored[0]
    if len(elements) > 1 or holds_numbers(table, column):
        return table, value, None
    name = None if is_column else elements[0]
    has_flags = {names.key(one).rstrip("1") for one in table.columns} >= vocabulary.FLAGGED_ELEMENTS
    if has_flags and elements[0] in vocabulary.STORED_UNITS and (days or stored):
        scale, units = vocabulary.STORED_UNITS[elements[0]]
        first = next(iter(days[1])) if days else stored[0]
        legend = {"scale": scale, "units": units}
        if is_column and scale != 1 and table.options.units is None:
            legend = {"units": f"{scale:g} {units}"}
            note(f"'{value}' is in units of {legend['units']}. For whole {units}, give --value '{elements[0]}'.")
        table = replace(table, legends=table.legends | {first: legend | _ONE_CODE})
    return table, value, name
