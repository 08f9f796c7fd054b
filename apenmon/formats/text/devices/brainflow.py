"""BrainFlow writes no header. It is known by a counter first and Unix time at the end."""

from dataclasses import replace

import numpy as np

from apenmon.core.streams import Channel
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import find_counter
from apenmon.formats.text.timing.time_columns import Clock

# Ganglion, Cyton, and Cyton with Daisy.
_CHANNELS_BY_WIDTH = {15: 4, 24: 8, 32: 16}


def _width(table: Table) -> int:
    return max(table.numeric_columns(), default=0) + 1


def is_brainflow(table: Table, clocks: list[Clock]) -> bool:
    width, first = _width(table), table.head[0]
    has_stamps = any(clock.started and clock.column >= width - 2 for clock in clocks)
    if width < 7 or not has_stamps or any(one.column.label for one in table.columns):
        return False
    # Boards with several samples in a packet repeat its number.
    counts_packets = len(first) > 2 and np.mean(np.isin(np.diff(first), (0, 1))) > 0.9
    return bool(counts_packets or find_counter(0, first))


def brainflow_channels(channels: dict[int, Channel], table: Table) -> dict[int, Channel]:
    count = _CHANNELS_BY_WIDTH.get(_width(table))
    return {
        index: Channel(f"EXG Channel {index - 1}", "µV")
        if (0 < index <= count if count else index > 0 and channel.role is None)
        else replace(channel, role="other")
        for index, channel in channels.items()
    }
