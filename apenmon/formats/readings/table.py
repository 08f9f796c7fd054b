"""Readings as CSV, one row for each epoch and channel."""

import csv
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from operator import attrgetter
from pathlib import Path

from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.pipeline.outputs import NUMBER_COLUMNS, Output, Reading

_numbers = attrgetter(*NUMBER_COLUMNS)


def header(measures: Iterable[str]) -> list[str]:
    return ["time_s", "channel", "quality", *NUMBER_COLUMNS, *map(text_cell, measures)]


def row(reading: Reading, measures: Iterable[str]) -> list[str]:
    extras = (reading.extras.get(name, math.nan) for name in measures)
    return [
        number_cell(reading.time_s),
        text_cell(reading.channel),
        reading.quality,
        *map(number_cell, (*_numbers(reading), *extras)),
    ]


class CsvSink:
    """Writes to `path`, or to standard output for None."""

    def __init__(
        self, path: Path | None, measures: Iterable[str] = (), protect: Iterable[Path] = ()
    ) -> None:
        self._measures = tuple(measures)
        self._written_until: dict[str, float] = {}
        self._files = ExitStack()
        self._file = self._files.enter_context(open_table(path, protect))
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(header(self._measures))

    def write(self, outputs: Sequence[Output]) -> None:
        readings = [output for output in outputs if isinstance(output, Reading)]
        for reading in readings:
            # A replay that seeks back sends readings again.
            if reading.time_s > self._written_until.get(reading.channel, -math.inf):
                self._written_until[reading.channel] = reading.time_s
                self._writer.writerow(row(reading, self._measures))
        if readings:
            self._file.flush()

    def close(self) -> None:
        self._files.close()
