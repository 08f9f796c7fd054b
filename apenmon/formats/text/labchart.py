"""Makes one table of LabChart's export: blocks of rows, each under lines like `ChannelTitle=`."""

import math
import re
from datetime import datetime, timedelta
from typing import NamedTuple

from apenmon.core.messages import InputError, Message
from apenmon.core.numbers import parse_cell
from apenmon.core.time_format import DAY_S, EXCEL_ORIGIN, SECONDS_PER
from apenmon.core.units import microvolts_per
from apenmon.formats.text.cells import TOP, Source, known_unit, split, without_padding

_PROPERTY = re.compile(r'"?([A-Za-z]+)=')
_COMMENT = re.compile(r"#(\*|\d+) ")
_UNKNOWN_PAUSE_S = 1.0


class _Channel(NamedTuple):
    title: str
    unit: str


def rewrite_labchart(source: Source) -> Source | None:
    interval = re.search(r'(?m)^"?Interval="?([\t,;])', source.first[:TOP])
    if not interval or not re.search("ChannelTitle=|TimeFormat=", source.first[:TOP]):
        return None
    export = _Export(interval[1])
    first = export.rewrite(source.first)
    rest = map(export.rewrite, source.rest)
    return Source(source.name, first, rest, export.started, export.notes)


class _Export:
    """Makes one table of the blocks, with a header and with seconds from the first row."""

    def __init__(self, separator: str) -> None:
        self.started: datetime | None = None
        self.notes: list[Message] = []
        self._separator = separator
        self._properties: dict[str, list[str]] = {}
        self._is_in_header = False
        self._channels: list[_Channel] = []
        """Those of the first block, which become the table's."""
        self._sources: list[tuple[int, float] | None] = []
        """For each of them, its place in this block and the factor to its first unit."""
        self._count = 0
        self._line = self._before = self._row = 0
        self._interval_s = self._block_s = 0.0
        self._first_stamp = self._origin_s = math.nan
        self._last_s = -_UNKNOWN_PAUSE_S

    def rewrite(self, block: str) -> str:
        has_header = bool(self._channels)
        *whole, last = block.split("\n")
        rows = [self._rewrite_line(line) for line in whole]
        text = "\n".join([*rows, last and self._rewrite_line(last)])
        # The rate and the header take the place of two of the properties.
        return text if has_header else text.removeprefix("\n\n")

    def _rewrite_line(self, line: str) -> str:
        self._line += 1
        cells = split(line, self._separator)
        if key := _PROPERTY.match(line):
            self._properties = self._properties if self._is_in_header else {}
            self._properties[key[1]] = [cell.strip() for cell in without_padding(cells, 1)[1:]]
            self._is_in_header = True
            return ""
        if not self._properties or not any(map(str.strip, cells)):
            return ""
        comment = ""
        if "#" in line and (found := _COMMENT.search(line)):
            comment = line[found.end() :].replace('"', "").strip(self._separator + " ")
            cells = split(line[: found.start()].rstrip('"'), self._separator)
        header = self._start_block(without_padding(cells, 1)) if self._is_in_header else ""
        stamp = _number(cells[0]) if self._before else math.nan
        elapsed_s = stamp - self._first_stamp
        is_stamped = math.isfinite(elapsed_s)
        self._last_s = self._block_s + (elapsed_s if is_stamped else self._row * self._interval_s)
        self._row += 1
        values = without_padding(cells[self._before :], self._count)
        if self._sources:
            fits = len(values) == self._count
            values = [_value(values, source) if source and fits else "" for source in self._sources]
        row = "\t".join([f"{self._last_s:.9f}", *values]).replace(",", ".")
        return header + row + (f"\t{' '.join(comment.split())}" if comment else "")

    def _start_block(self, cells: list[str]) -> str:
        """Take in the properties above this first row. Returns the header, for the first block."""
        channels, is_first = self._block_channels(len(cells)), not self._channels
        self._is_in_header, self._row, self._count = False, 0, len(channels)
        self._before = max(0, len(cells) - len(channels))
        self._first_stamp = _number(cells[0]) if self._before else math.nan
        # ExcelDateTime is the start of the block, of which only a part may have been exported.
        start_s = _number(self._property("ExcelDateTime")) * DAY_S
        if self._property("TimeFormat") == "StartOfBlock" and math.isfinite(self._first_stamp):
            start_s += self._first_stamp
        if is_first:
            return self._start_table(channels, start_s)
        self._match_channels(channels)
        self._block_s = round(start_s - self._origin_s, 3)
        if not self._last_s < self._block_s < math.inf:
            self._block_s = self._last_s + _UNKNOWN_PAUSE_S
            self._note(f"has no usable start time. It follows a gap of {_UNKNOWN_PAUSE_S:g} s.")
        return ""

    def _start_table(self, channels: list[_Channel], start_s: float) -> str:
        self._channels, self._interval_s = channels, self._interval()
        if 0 < start_s < 100_000 * DAY_S:
            self._origin_s = start_s
            self.started = EXCEL_ORIGIN + timedelta(seconds=round(start_s, 3))
        headings = (f"{title} [{unit}]" if unit else title for title, unit in channels)
        header = "\t".join(["time_s", *headings, "comment"])
        return f"Sample rate = {1 / self._interval_s:.6f} Hz\n{header}\n"

    def _match_channels(self, channels: list[_Channel]) -> None:
        sources = [_source(wanted, channels) for wanted in self._channels]
        if self._interval() != self._interval_s or not any(sources):
            raise InputError(
                f"The block at line {self._line} has other channels or another rate than the "
                "first. In LabChart, select and export one block at a time."
            )
        self._sources = [] if channels == self._channels else sources
        if self._sources:
            self._note("has other channels or units. Those of the first block are read from it.")

    def _note(self, text: str) -> None:
        self.notes[3:] = [
            Message("labchart_block", "The block at line {line} {text}", line=self._line, text=text)
        ]

    def _block_channels(self, width: int) -> list[_Channel]:
        ranges, names = self._properties.get("Range", []), self._properties.get("UnitName", [])
        count = len(ranges) or max(1, width - 1)
        titles = self._properties.get("ChannelTitle") or [""] * count
        channels = []
        for index, title in enumerate(titles):
            name, limit = "".join(names[index : index + 1]), "".join(ranges[index : index + 1])
            unit = name.strip("*") or limit.partition(" ")[2]
            channels.append(_Channel(title or f"Channel {index + 1}", unit))
        return channels

    def _interval(self) -> float:
        number, _, unit = self._property("Interval").partition(" ")
        interval_s = _number(number) * SECONDS_PER.get(known_unit(unit) or "s", math.nan)
        if not 0 < interval_s < math.inf:
            raise InputError(
                f"The block at line {self._line} has no usable Interval. Export it again from "
                "LabChart, with the block header."
            )
        return interval_s

    def _property(self, key: str) -> str:
        return "".join(self._properties.get(key, [])[:1])


def _source(wanted: _Channel, channels: list[_Channel]) -> tuple[int, float] | None:
    """Find a channel in a later block, and the factor to its first unit.

    A change of a channel's range starts a new block, and may turn its mV into µV.
    """
    for index, (title, unit) in enumerate(channels):
        if (title, unit) == wanted:
            return index, 1.0
        new, old = microvolts_per(unit), microvolts_per(wanted.unit)
        if title == wanted.title and new and old:
            return index, new / old
    return None


def _value(cells: list[str], source: tuple[int, float]) -> str:
    index, factor = source
    return cells[index] if factor == 1 else f"{_number(cells[index]) * factor:.9g}"


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return parse_cell(cell, ",")  # LabChart puts no marks between thousands.
