"""Splits a block of lines into columns: with numpy's C parser if it can, else line by line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.formats.text.cells.lines import (
    COMMENT_STARTS,
    SPACES,
    is_comment,
    join_broken_quotes,
    split,
)
from apenmon.formats.text.cells.numbers import is_number
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.parsing.row_fitter import RowFitter

_SWAP_MARKS = str.maketrans(",.", ".,")
_MOST_CELLS_FOR_A_CHARACTER = 8


class Cells(NamedTuple):
    lines: Floats
    """The line of each row, counted from 1."""
    columns: Sequence[Floats | Sequence[str]]


class BlockParser:
    def __init__(self, layout: Layout) -> None:
        self.fitter = RowFitter(layout)
        self._layout = layout
        self._width = len(layout.columns)
        has_names = any(cell and not is_number(cell) for cell in layout.header)
        self._header = [cell.casefold() for cell in layout.header if has_names]

    def parse_with_numpy(
        self, block: str, first_line: int, plain: Sequence[bool], mark: str
    ) -> Cells | None:
        """None unless every row is whole and the `plain` columns hold only numbers."""
        separator = self._layout.separator
        if not any(plain) or self.fitter.checks_every_row or mark == separator:
            return None
        beyond_numpy = (*COMMENT_STARTS, *("([" if separator == SPACES else ""))
        if not block.strip() or any(text in block for text in beyond_numpy):
            return None
        is_swapped = mark == ","
        lines = (block.translate(_SWAP_MARKS) if is_swapped else block).split("\n")
        numbers = first_line + np.flatnonzero(np.fromiter(map(bool, lines), bool, len(lines)))
        is_ragged = self.fitter.fewest_cells < self._width
        if separator not in (None, SPACES) and is_ragged and '"' not in block:
            lines = self._padded(lines, str(separator))
        try:
            rows = np.loadtxt(
                lines,
                dtype=[("", "f8" if is_plain else "O") for is_plain in plain],
                delimiter=None if separator == SPACES else separator or "\x1f",
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        if len(rows) != len(numbers):
            return None

        def as_written(cells: list[str]) -> list[str]:
            return [cell.translate(_SWAP_MARKS) for cell in cells] if is_swapped else cells

        columns = [
            rows[name] if is_plain else as_written(rows[name].tolist())
            for name, is_plain in zip(rows.dtype.names or (), plain, strict=True)
        ]
        return Cells(numbers.astype(np.float64), columns)

    def parse_by_line(self, block: str, first_line: int) -> Cells:
        separator, width = self._layout.separator, self._width
        lines = block.split("\n")
        if '"' in block:
            lines = join_broken_quotes(lines, separator)
        numbers, rows = [], []
        for number, line in enumerate(lines, first_line):
            if not line[:1].isdigit() and self._should_skip(line, number):
                continue
            cells = split(line, separator)
            if len(cells) != width or self.fitter.checks_every_row:
                cells = self.fitter.fit(cells, number)
            numbers.append(number)
            rows.append(cells)
            if len(rows) * width > _MOST_CELLS_FOR_A_CHARACTER * len(block) + 2**16:
                raise InputError(
                    f"The rows around line {number} are far shorter than the {width} columns at "
                    "the top. Keep one table to a file."
                )
        columns = list(zip(*rows, strict=True)) if rows else [()] * width
        return Cells(np.array(numbers, np.float64), columns)

    def _padded(self, lines: list[str], separator: str) -> list[str]:
        """Fill up the rows that leave out only the columns that they may."""
        pads = {
            cells - 1: separator * (self._width - cells)
            for cells in range(self.fitter.fewest_cells, self._width)
        }
        return [line and line + pads.get(line.count(separator), "") for line in lines]

    def _should_skip(self, line: str, number: int) -> bool:
        cells = [cell.strip().casefold() for cell in split(line, self._layout.separator)]
        # A lone "" is how pandas writes a missing value in a single column.
        if is_comment(line) or not (any(cells) or (self._width == 1 and '""' in line)):
            return True
        is_header = len(cells) > 1 and self._header[:1] == cells[:1] and cells[0] != ""
        if is_header and cells != self._header and not any(map(is_number, cells)):
            raise InputError(
                f"Line {number} starts another table, with other columns. Split the file there."
            )
        return cells == self._header
