"""Readings as CSV, one row for each epoch and channel."""

import csv
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from operator import attrgetter
from pathlib import Path
from typing import TextIO

from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.reading import COLUMNS, Reading

_numbers = attrgetter(*COLUMNS)


def write_header(table: TextIO, measures: Iterable[str], *more: str) -> None:
    names = ["time_s", "channel", "quality", *COLUMNS, *map(text_cell, measures), *more]
    csv.writer(table, lineterminator="\n").writerow(names)


def write_rows(
    table: TextIO, readings: Iterable[Reading], measures: Iterable[str], *more: str
) -> None:
    """`more` is text that ends every row, such as the name of the file."""
    names, ending = tuple(measures), [*map(text_cell, more)]
    csv.writer(table, lineterminator="\n").writerows(
        [
            number_cell(reading.time_s),
            text_cell(reading.channel),
            reading.quality,
            *map(number_cell, _numbers(reading)),
            *(number_cell(reading.extras.get(name, math.nan)) for name in names),
            *ending,
        ]
        for reading in readings
    )


class CsvSink:
    """Writes a session's readings to `path`, or to standard output for None."""

    def __init__(
        self, path: Path | None, measures: Iterable[str] = (), protect: Iterable[Path] = ()
    ) -> None:
        self._measures = tuple(measures)
        self._written_until: dict[str, float] = {}
        self._files = ExitStack()
        self._table = self._files.enter_context(open_table(path, protect))
        write_header(self._table, self._measures)

    def write(self, outputs: Sequence[Output]) -> None:
        if readings := [one for one in outputs if isinstance(one, Reading) and self._is_new(one)]:
            write_rows(self._table, readings, self._measures)
            self._table.flush()

    def close(self) -> None:
        self._files.close()

    def _is_new(self, reading: Reading) -> bool:
        """False for a reading already written, which a replay sends again after seeking back."""
        is_new = reading.time_s > self._written_until.get(reading.channel, -math.inf)
        if is_new:
            self._written_until[reading.channel] = reading.time_s
        return is_new
