"""BrainFlow writes no header. It is known by a packet counter, and Unix time at the end.

The number of columns tells the board. The layouts are from BrainFlow's description of each board.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from apenmon.core.streams import Floats
from apenmon.formats.labels import Meaning
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.timing.counter import find_counter
from apenmon.formats.text.timing.time_columns import unix_unit


class _Board(NamedTuple):
    counter: int
    channels: range


# By the number of columns, as `BoardShim.get_board_descr` gives them.
_BOARDS = {
    7: _Board(0, range(1, 5)),  # Muse 2016
    8: _Board(0, range(1, 5)),  # Muse 2 and S
    15: _Board(0, range(1, 5)),  # Ganglion
    19: _Board(15, range(8)),  # Unicorn
    24: _Board(0, range(1, 9)),  # Cyton
    29: _Board(0, range(9, 25)),  # Galea
    32: _Board(0, range(1, 17)),  # Cyton with Daisy
}
_ANOTHER_BOARD = _Board(0, range(0))


def describe_brainflow(layout: Layout) -> tuple[Layout, Metadata] | None:
    columns = list(layout.columns)
    width = max((at + 1 for at, one in enumerate(columns) if one.content == "number"), default=0)
    if layout.header or width < min(_BOARDS):
        return None
    stamps = [at for at in (width - 2, width - 1) if unix_unit(_values(layout, at))]
    boards = (_BOARDS.get(width, _ANOTHER_BOARD), _ANOTHER_BOARD)
    board = next((one for one in boards if _counts_packets(_values(layout, one.counter))), None)
    if not stamps or board is None:
        return None
    meanings: dict[int, Meaning] = {board.counter: "counter", stamps[0]: "time"}
    names = {}
    for at in range(width):
        name = f"EXG Channel {at - (board.counter == 0)}"
        if at in board.channels:
            columns[at] = replace(columns[at], label=name, unit="µV")
        elif at in meanings or board.channels:
            columns[at] = replace(columns[at], meaning=meanings.get(at, "other"))
        else:
            names[at] = name
    note = "Taken as a BrainFlow file, in µV: it has a packet counter, and Unix time last."
    metadata = Metadata(kind="eeg", notes=(note,), possible_leads=names)
    return replace(layout, columns=tuple(columns)), metadata


def _values(layout: Layout, column: int) -> Floats:
    cells = (row[column] for row in layout.first_rows if column < len(row))
    values = np.array([parse_number(cell, layout.decimal) for cell in cells])
    return values[np.isfinite(values)]


def _counts_packets(values: Floats) -> bool:
    # Boards with several samples in a packet repeat its number, and the Daisy skips one.
    rises = len(values) > 2 and np.mean(np.isin(np.diff(values), (0, 1, 2))) > 0.8
    return bool(rises or find_counter(0, values))
