"""Writes readings as CSV, and as rows of numbers for LSL and XDF."""

import csv
import io
import json
import math
import sys
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import TextIO

import numpy as np

from apenmon.core.output_file import Destination, as_output
from apenmon.core.streams import QUALITIES, Channel, Floats, Stream
from apenmon.core.time_format import format_clock
from apenmon.core.version import __version__
from apenmon.drugs.agents import AGENT_CODES, agent_with_code
from apenmon.drugs.course import DrugCourse
from apenmon.formats.csv_output import code_column, number_cell, open_table, text_cell
from apenmon.pipeline.events import ClockStart, Output, Revision
from apenmon.pipeline.patient_check import IndexStanding
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.recorded import column_names
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord

_HEADER = ("time_s", "channel", "quality", *COLUMNS, "clock", "drug_model", "agent")
_BOOKMARK_EVERY_S = 60.0
_CANNOT_REWRITE = (
    "An edit changed the concentrations from {:.0f} s on, in rows that have been sent. "
    "`apenmon analyze` gives them as they are now."
)
_CANNOT_ADD = "The header was sent before {} came. `apenmon analyze` gives every column."
_numbers = attrgetter(*COLUMNS)


def write_header(table: TextIO, optional: Iterable[str], *more: str) -> None:
    """Write the header. `optional` are the plugins' measures, then other monitors' numbers."""
    csv.writer(table, lineterminator="\n").writerow([*_HEADER, *map(text_cell, optional), *more])


def write_rows(
    table: TextIO,
    readings: Iterable[Reading],
    optional: Iterable[str],
    *more: str,
    started: datetime | None = None,
    drug_model: str = "",
) -> None:
    """Write a row for each reading. `more` is text that ends every row, such as a file's name."""
    names, ending = tuple(optional), "".join(f",{_quoted(text)}" for text in more)
    model = _quoted(drug_model)
    for reading in readings:
        time_s, clock = number_cell(reading.time_s), format_clock(started, reading.time_s)
        further = tuple([_optional(reading, name) for name in names])
        table.write(
            f"{time_s},{_quoted(reading.channel)},{reading.quality}{_cells(_numbers(reading))},"
            f"{clock},{model},{_quoted(reading.agent)}{_cells(further)}{ending}\n"
        )


def _cells(numbers: tuple[float, ...]) -> str:
    """Put a comma before the `number_cell` of each, in one step."""
    text = ",%.12g" * len(numbers) % numbers
    return text.replace("nan", "").replace("-inf", "").replace("inf", "")


@lru_cache(1024)
def _quoted(text: str) -> str:
    """Make a `text_cell`, and quote it as the csv module does amid a row."""
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow([text_cell(text), ""])
    return line.getvalue().removesuffix(",\n")


def _optional(reading: Reading, name: str) -> float:
    return reading.recorded.get(name, reading.extras.get(name, math.nan))


def widened(
    rows: Iterable[list[str]], own: Sequence[str], wanted: Sequence[str]
) -> Iterator[list[str]]:
    """Give rows that end in the columns `own` the columns `wanted` instead, blank where new."""
    for row in rows:
        start = len(row) - len(own)
        cells = dict(zip(own, row[start:], strict=True))
        yield [*row[:start], *(cells.get(name, "") for name in wanted)]


class CsvSink:
    """Writes a session's readings as they come. An earlier table stays until the first of them.

    When an edit changes past readings, their rows are written again. So are all rows when a
    monitor that was connected late adds a column, or when the case gets another code.
    """

    _table: TextIO

    def __init__(
        self, destination: Destination, measures: Iterable[str] = (), code: str = ""
    ) -> None:
        self._output, self._measures = as_output(destination).check(), tuple(measures)
        self._code = code_column(code)
        self._recorded: tuple[str, ...] = ()
        self._not_added: set[str] = set()
        self._written_until: dict[str, float] = {}
        self._last_qualities: dict[str, set[str]] = {}
        self._files, self._is_open = ExitStack(), False
        self._started: datetime | None = None
        self._drug_model = ""
        self._path = None if self._output.is_stream else self._output.path
        self._bookmarks: list[tuple[float, int]] = []
        """Places in the file, each with the latest time in the rows before it."""
        self._withheld: dict[tuple[str, str], str] = {}
        """The cells of the index that are blank until the record is mended, by lead and time."""
        if self._path is not None and not self._path.exists():
            self._open()

    def write(self, outputs: Sequence[Output]) -> None:
        try:
            self._write(outputs)
        except OSError:
            with self._files:  # The table must learn of the failure, to mend itself.
                raise

    def _write(self, outputs: Sequence[Output]) -> None:
        for _, group in groupby(outputs, lambda output: isinstance(output, Revision)):
            readings, standing = [], None
            for output in group:
                if isinstance(output, Reading) and self._is_new(output):
                    readings.append(output)
                    if not math.isnan(output.withheld_index):
                        place = text_cell(output.channel), number_cell(output.time_s)
                        self._withheld[place] = number_cell(output.withheld_index)
                elif isinstance(output, ClockStart):
                    self._started = output.started
                elif isinstance(output, DrugCourse):
                    self._drug_model = output.models
                elif isinstance(output, Revision) and self._is_open:
                    self._revise(output)
                elif isinstance(output, IndexStanding):
                    standing = output
                elif isinstance(output, CaseRecord):
                    self._set_code(code_column(output.patient.code))
            if readings:
                self._add_columns(column_names([*self._recorded, *readings[-1].recorded]))
                if not self._is_open:
                    self._open()
                write_rows(
                    self._table,
                    readings,
                    self._optional,
                    *self._code.values(),
                    started=self._started,
                    drug_model=self._drug_model,
                )
                self._table.flush()
                self._add_bookmark()
            if standing is not None:
                self._withhold(standing)

    def close(self) -> None:
        self._files.close()

    @property
    def _optional(self) -> tuple[str, ...]:
        return (*self._measures, *self._recorded)

    def _add_columns(self, recorded: tuple[str, ...]) -> None:
        own, new = self._recorded, set(recorded) - {*self._recorded, *self._not_added}
        if not (self._is_open and new):
            self._recorded = own if self._is_open else recorded
        elif self._path is None:
            self._not_added |= new
            print(_CANNOT_ADD.format(", ".join(sorted(new))), file=sys.stderr)
        else:
            self._rewrite_all(self._path, recorded, self._code)

    def _set_code(self, code: dict[str, str]) -> None:
        if self._is_open and self._path is not None and code != self._code:
            self._rewrite_all(self._path, self._recorded, code)
        # A header that has been sent cannot gain or lose the column.
        elif not self._is_open or code.keys() == self._code.keys():
            self._code = code

    def _rewrite_all(self, path: Path, recorded: tuple[str, ...], code: dict[str, str]) -> None:
        own = [*self._recorded, *self._code]
        self._recorded, self._code = recorded, code
        with self._rewriting(path, -math.inf) as (rows, write):
            self._table.seek(0)
            write_header(self._table, self._optional, *code)
            self._bookmarks = [(-math.inf, self._table.tell())]
            for row in widened(rows, own, recorded):
                write([*row, *code.values()])

    def _open(self) -> None:
        if self._path is None:
            self._table = self._files.enter_context(open_table(self._output))
            write_header(self._table, self._optional, *self._code)
        else:
            write_header(header := io.StringIO(), self._optional, *self._code)
            self._table = self._files.enter_context(self._output.grow(header.getvalue()))
            self._bookmarks.append((-math.inf, self._table.tell()))
        self._is_open = True

    def _add_bookmark(self) -> None:
        latest_s = max(self._written_until.values(), default=-math.inf)
        if self._path is not None and latest_s >= self._bookmarks[-1][0] + _BOOKMARK_EVERY_S:
            self._bookmarks.append((latest_s, self._table.tell()))

    def _revise(self, revision: Revision) -> None:
        """Write new concentrations. Rows from before a replay went back are dropped."""
        if self._path is None:
            if len(revision.times):
                print(_CANNOT_REWRITE.format(revision.from_s), file=sys.stderr)
            return
        indices = {number_cell(time_s): index for index, time_s in enumerate(revision.times)}
        places = {_HEADER.index(name): values for name, values in revision.columns.items()}
        dropped_s = math.inf
        with self._rewriting(self._path, revision.from_s) as (rows, write):
            for row in rows:
                if (index := indices.get(row[0])) is not None:
                    for column, values in places.items():
                        row[column] = number_cell(values[index])
                    row[_HEADER.index("agent")] = agent_with_code(revision.columns["agent"][index])
                    row[_HEADER.index("drug_model")] = self._drug_model
                elif float(row[0]) >= revision.from_s:
                    dropped_s = min(dropped_s, float(row[0]))
                    continue
                write(row)
        for channel, time_s in self._written_until.items():
            self._written_until[channel] = min(time_s, dropped_s - 1e-6)

    def _withhold(self, standing: IndexStanding) -> None:
        """Blank the index in the rows of a lead that it does not fit, or put it back."""
        leads = {text_cell(lead) for lead in self._written_until if standing.why_withheld(lead)}
        if self._path is None or not (leads or self._withheld):
            return
        channel, index = _HEADER.index("channel"), _HEADER.index("depth_index")
        with self._rewriting(self._path, -math.inf) as (rows, write):
            for row in rows:
                place = row[channel], row[0]
                if row[channel] not in leads:
                    row[index] = row[index] or self._withheld.pop(place, "")
                elif row[index]:
                    self._withheld[place], row[index] = row[index], ""
                write(row)

    @contextmanager
    def _rewriting(
        self, path: Path, from_s: float
    ) -> Iterator[tuple[Iterable[list[str]], Callable[[list[str]], object]]]:
        """Give the rows from a place before `from_s` on, and the means to write them again."""
        earlier = bisect_left(self._bookmarks, from_s, key=itemgetter(0))
        del self._bookmarks[max(1, earlier) :]
        place = self._bookmarks[-1][1]
        self._table.flush()
        with path.open("rb") as file:
            file.seek(place)
            rows = csv.reader(io.StringIO(file.read().decode(), newline=""))
        self._table.seek(place)
        yield rows, csv.writer(self._table, lineterminator="\n").writerow
        self._table.truncate()
        self._table.flush()

    def _is_new(self, reading: Reading) -> bool:
        """Tell a new reading from one that a replay sends again after seeking back."""
        last_s = self._written_until.get(reading.channel, -math.inf)
        if reading.time_s > last_s:
            self._written_until[reading.channel] = reading.time_s
            self._last_qualities[reading.channel] = set()
        # A gap may begin at the very moment that an epoch ends.
        written = self._last_qualities.setdefault(reading.channel, set())
        is_new = reading.time_s >= last_s and reading.quality not in written
        if is_new:
            written.add(reading.quality)
        return is_new


class NumericReadings:
    """The columns of the CSV, with the channel, quality and agent as indices into lists."""

    def __init__(
        self, labels: Iterable[str], measures: Iterable[str], settings: Settings, *, simulated: bool
    ) -> None:
        self._indices = {label: index for index, label in enumerate(labels)}
        self._measures = tuple(measures)
        self._settings = settings.model_dump(mode="json")
        # Anyone on the network can read the stream, so its tables are given by name alone.
        for table, key in (("gas", "source"), ("drugs", "doses")):
            if (path := Path(self._settings[table][key] or "").expanduser()).is_file():
                self._settings[table][key] = path.name
        units = {"time_s": "s", "channel": "index", "quality": "code"}
        units |= {name: column.unit for name, column in COLUMNS.items()}
        units |= dict.fromkeys(self._measures, "") | {"agent": "code"}
        channels = tuple(Channel(name, unit or "dimensionless") for name, unit in units.items())
        self.stream = Stream("apenmon", 0.0, channels, "ApEn", simulated=simulated)

    def metadata(self) -> dict[str, str]:
        return {
            "version": __version__,
            "use": "Research use only. Not a medical device.",
            "channel_labels": json.dumps(list(self._indices)),
            "quality_codes": json.dumps(QUALITIES),
            "agent_codes": json.dumps(AGENT_CODES),
            "settings": json.dumps(self._settings),
        }

    def add_new_channels(self, readings: Sequence[Reading]) -> bool:
        """Index unseen channels. True if there were any: the stream then needs a new header."""
        known = len(self._indices)
        for reading in readings:
            self._indices.setdefault(reading.channel, len(self._indices))
        return len(self._indices) > known

    def rows(self, readings: Sequence[Reading]) -> Floats:
        return np.array([self._row(reading) for reading in readings], dtype=np.float64)

    def _row(self, reading: Reading) -> list[float]:
        return [
            reading.time_s,
            self._indices[reading.channel],
            QUALITIES.index(reading.quality),
            *_numbers(reading),
            *(reading.extras.get(name, math.nan) for name in self._measures),
            AGENT_CODES.index(reading.agent),
        ]
