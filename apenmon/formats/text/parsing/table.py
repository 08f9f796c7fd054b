"""Parses a whole file, once, into a table of numbers."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.layout.footer import trim_footer
from apenmon.formats.text.parsing.block_parser import BlockParser
from apenmon.formats.text.parsing.column_parser import ColumnParser
from apenmon.formats.text.parsing.spool import Spool

_HEAD_ROWS = 2**18
_HEAD_CELLS = 2**21
_COLUMNS_NOTED = 3


class Table:
    """A file's cells as floats. The extra column `line_column` holds each row's line number."""

    def __init__(self, layout: Layout, first_block: str, more: Iterator[str]) -> None:
        self.layout = layout
        self._parsers = [ColumnParser(column, layout.decimal) for column in layout.columns]
        self._kept = [at for at in range(len(self._parsers)) if at not in layout.packed[1:]]
        self.columns = [self._parsers[index] for index in self._kept]
        labels = {one.label.lower(): at for at, one in enumerate(self.columns)}
        self._event_column = labels.get("elements")
        self.line_column = len(self.columns)
        self.notes: list[str] = []
        self._spool = Spool()
        self._parser = BlockParser(layout)
        line = layout.first_line + 1
        body = first_block.split("\n", layout.first_line)[-1]
        for block, following in pairwise(chain([body], more, [None])):
            assert block is not None
            if following is None:
                block, self.notes = trim_footer(block, line, layout)
            self._parse(block, line)
            line += block.count("\n")
        self.rows = self._spool.rows
        self.notes += self._parser.fitter.report(self.rows // max(1, len(layout.packed)))
        if not self.rows:
            raise InputError("It has no rows of numbers. Export the samples again.")
        length = min(_HEAD_ROWS, _HEAD_CELLS // len(self.columns))
        self.head = self.read(range(len(self.columns) + 1), length)
        """The first rows, from which columns are classified: `head[column]`."""

    def blocks(self, columns: Sequence[int]) -> Iterator[Floats]:
        return self._spool.blocks(columns)

    def read(self, columns: Sequence[int], most_rows: int | None = None) -> Floats:
        blocks, rows = [], 0
        for block in self.blocks(columns):
            blocks.append(block)
            rows += block.shape[1]
            if most_rows is not None and rows >= most_rows:
                break
        return np.concatenate(blocks, axis=1)[:, :most_rows]

    def finite_head(self, column: int) -> Floats:
        return self.head[column][np.isfinite(self.head[column])]

    def numeric_columns(self) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.content == "number"]

    def name(self, column: int) -> str:
        label = self.columns[column].label
        return label if label and not label.isdecimal() else f"Column {label or column + 1}"

    def quote_first(self, column: int) -> str:
        """Words for a message, such as "line 2 has 0.647"."""
        row = int(np.argmax(np.isfinite(self.head[column])))
        return f"line {self.head[self.line_column, row]:.0f} has {self.head[column, row]:.12g}"

    def unreadable_notes(self, columns: Sequence[int]) -> list[str]:
        """Notes for the user on the unreadable cells in these columns."""
        notes = []
        for index in columns:
            column = self.columns[index]
            if column.first_unreadable:
                line, cell = column.first_unreadable
                notes.append(
                    f"{self.name(index)}: {column.unreadable} unreadable cell(s) taken as "
                    f"missing, the first on line {line}: {cell!r}."
                )
        if len(notes) > _COLUMNS_NOTED:
            notes[_COLUMNS_NOTED:] = [f"The same goes for {len(notes) - _COLUMNS_NOTED} more."]
        return notes

    def _parse(self, block: str, line: int) -> None:
        mark = self.layout.decimal
        plain = [
            column.content == "number" and column.is_plain and column.mark == mark
            for column in self._parsers
        ]
        cells = self._parser.parse_with_numpy(block, line, plain, mark)
        cells = cells or self._parser.parse_by_line(block, line)
        values = [
            column.read(found, cells.lines)
            for column, found in zip(self._parsers, cells.columns, strict=True)
        ]
        rows = np.stack([*values, cells.lines])
        if self.layout.packed:
            rows = self._unpacked(rows)
        if self._event_column is not None:
            rows = self._without_event_rows(rows, self._event_column)
        if rows.size:
            self._spool.append(rows)

    def _unpacked(self, rows: Floats) -> Floats:
        """One row for each of the samples that a row of the file holds."""
        packed = list(self.layout.packed)
        unpacked = np.repeat(rows[[*self._kept, -1]], len(packed), axis=1)
        unpacked[self._kept.index(packed[0])] = rows[packed].T.ravel()
        return unpacked

    def _without_event_rows(self, rows: Floats, column: int) -> Floats:
        """Mind Monitor gives an event a row with no numbers. It moves to the next free sample."""
        numeric = [at for at in self.numeric_columns() if self.columns[at].meaning != "time"]
        is_event = np.isfinite(rows[column]) & np.isnan(rows[numeric]).all(axis=0)
        if is_event.all():
            return rows
        order = np.arange(np.count_nonzero(is_event))
        places = order + np.maximum.accumulate(np.flatnonzero(is_event) - 2 * order)
        samples = rows[:, ~is_event]
        samples[column, np.minimum(places, samples.shape[1] - 1)] = rows[column, is_event]
        return samples
