"""Reads units that are given in a column of their own, beside each value."""

import numpy as np

from apenmon.core.messages import InputError
from apenmon.formats.labels import has_words, split_camel_case, words
from apenmon.formats.text.cells.units import known_unit
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.time_columns import Clock, value_columns

_UNIT = r"(units?|einheit|unité|uom)$"


def apply_unit_columns(table: Table, clocks: list[Clock], *, is_gas: bool) -> None:
    """Give the unit to the columns that it is about, as if it stood in their heading."""
    numeric = value_columns(table, clocks)
    for index, column in enumerate(table.columns):
        if column.content == "text" and has_words(_UNIT, split_camel_case(column.label)):
            for target in _targets(table, numeric, column.label, is_gas):
                _apply_unit(table, index, target)


def _targets(table: Table, numeric: list[int], heading: str, is_gas: bool) -> list[int]:
    subject = words(split_camel_case(heading)).rpartition(" ")[0]
    if named := [at for at in numeric if subject == words(split_camel_case(table.name(at)))]:
        return named
    if subject not in ("", "gas", "agent", "conc", "concentration", "value"):
        return []
    for meanings in (("gas",), ("mac",), (None,)) if is_gas else (("eeg", "ecg", "rr", None),):
        if found := [at for at in numeric if table.columns[at].meaning in meanings]:
            return found if is_gas or len(found) == 1 else []
    return []


def _apply_unit(table: Table, source: int, target: int) -> None:
    codes: set[float] = set()
    for found, values in table.blocks([source, target]):
        codes.update(np.unique(found[np.isfinite(found) & np.isfinite(values)]))
    texts = [table.columns[source].texts[int(code)] for code in sorted(codes)]
    column = table.columns[target]
    headed = "MAC" if column.meaning == "mac" else column.unit
    units = [known_unit(text) or text for text in filter(None, [headed, *texts])]
    if len({unit.replace("vol%", "%") for unit in units}) > 1:
        raise InputError(
            f"{table.name(target)} is in {' and in '.join(list(dict.fromkeys(units))[:3])}, going "
            f"by the column {table.name(source)} and the heading. Convert it to one unit."
        )
    if units:
        column.unit = units[0]
