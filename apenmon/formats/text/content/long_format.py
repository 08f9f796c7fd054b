"""Refuses tables that stack several channels or patients in one column."""

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.formats.labels import agent_named_in, gas_rank, has_words, split_camel_case
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.time_columns import Clock

_NAMES_A_SERIES = (
    r"^(eeg |ecg )?(channel|chan|ch|kanal|electrode|lead|sensor|signal|variable|param(eter)?|track"
    r"|patient|pat|subject|subj|participant|case|record(ing)?)"
    r" ?(id|name|label|no|nr|num|number|index)?$"
)
_MOST_SERIES = 512
_ROWS_SAMPLED = 2**15


def refuse_long_format(table: Table, clocks: list[Clock], *, is_gas: bool) -> None:
    timing = {clock.column for clock in clocks}
    numeric = set(table.numeric_columns()) - timing
    times = table.head[clocks[0].column] if clocks else None
    for index, column in enumerate(table.columns):
        if index in timing or column.meaning == "marker" or not numeric - {index}:
            continue
        is_text = column.content == "text"
        if is_text and is_gas and _names_each_agent_once(column.texts):
            continue
        keys = table.head[index]
        if has_words(_NAMES_A_SERIES, split_camel_case(column.label)):
            levels = _series_keys(table, index)
        elif is_text or (is_gas and column.meaning in (None, "counter")):
            # One letter in turn with another may be the labels of beats in bigeminy.
            is_cycle = is_text and max(map(len, column.texts), default=0) > 1 and _is_cyclic(keys)
            is_key = is_cycle or (times is not None and _share_times(keys, times))
            levels = _series_keys(table, index) if is_key else []
        else:
            continue
        if len(levels) > 1:
            names = [column.texts[int(level)] if is_text else f"{level:g}" for level in levels[:4]]
            raise InputError(
                f"Its rows belong to {len(levels)} series, told apart by {table.name(index)} "
                f"({', '.join(names)}{', ...' * (len(levels) > len(names))}), and would be mixed "
                "into one. Keep the rows of one series, or give each a column or a file."
            )


def _names_each_agent_once(texts: list[str]) -> bool:
    """Whether each text names a different agent. The gas reader separates those itself."""
    agents = {agent_named_in(text) for text in texts[:9] if gas_rank(text) is not None}
    return len(agents - {None}) == len(texts)


def _series_keys(table: Table, column: int) -> list[float]:
    """The column's distinct keys. Empty for measurements, which have many values or fractions."""
    levels = np.empty(0)
    for (block,) in table.blocks([column]):
        levels = np.union1d(levels, block[np.isfinite(block)])
        if len(levels) > min(_MOST_SERIES, table.rows / 2) or np.any(levels % 1):
            return []
    is_text = table.columns[column].content == "text"
    keys = table.head[column][:_ROWS_SAMPLED]
    # Raw counts headed "signal" change at random; the number of a series stays or cycles.
    is_orderly = is_text or _is_cyclic(keys) or np.mean(np.diff(keys) == 0) > 0.9 or len(levels) < 5
    return list(levels) if is_orderly else []


def _is_cyclic(keys: Floats) -> bool:
    keys = keys[:_ROWS_SAMPLED]
    count = len(np.unique(keys))
    if not 1 < count <= len(keys) / 3:
        return False
    return bool(np.mean(keys[count:] == keys[:-count]) > 0.9 > np.mean(keys[1:] == keys[:-1]) * 1.8)


def _share_times(keys: Floats, times: Floats) -> bool:
    """Whether the two commonest keys have rows at the same times."""
    levels, counts = np.unique(keys[np.isfinite(keys)], return_counts=True)
    if len(levels) < 2 or np.sort(counts)[-2] < 3:
        return False
    second, first = (times[keys == level] for level in levels[np.argsort(counts)[-2:]])
    is_once_each = len(np.unique(first)) > 0.9 * len(first)
    return is_once_each and bool(np.mean(np.isin(second, first)) > 0.5)
