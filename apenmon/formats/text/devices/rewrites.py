"""Rewrites the exports that are not plain tables into ones that are, keeping line numbers."""

import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from typing import NamedTuple

import numpy as np

from apenmon.core.errors import InputError
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.cells.timestamps import parse_datetime
from apenmon.formats.text.cells.units import VOLTAGES, known_unit
from apenmon.formats.text.devices import vscapture
from apenmon.formats.text.devices.labchart import LabChartExport
from apenmon.formats.text.timing.time_columns import unix_unit

_HRM_INTERVALS = "238"
_NUMBERS_IN_A_LIST = 16
_TOP = 4000
_LARGEST_NUMBERS_FILE = 2**26
_WATCH = re.compile(r"Watch\d+\W\d|(?s:hertz.*\n\W?(lead|ableitung)\W.*\bI\b)", re.IGNORECASE)


class Source(NamedTuple):
    name: str
    first: str
    """The first block of lines."""
    rest: Iterator[str]
    started: datetime | None = None
    notes: list[str] | None = None
    """Complete once `rest` has been read."""


def as_plain_table(source: Source) -> Source:
    for rewrite in (_polar_hrm, _list, _empatica, _watch, _labchart, _vscapture_wave):
        if rewritten := rewrite(source):
            return rewritten
    return _vscapture_numbers(source) or source


def _polar_hrm(source: Source) -> Source | None:
    section = re.search(r"^\[HRData\]", source.first, re.MULTILINE | re.IGNORECASE)
    if not section:
        return None
    above, below = source.first[: section.start()], source.first[section.end() :]
    lines = (line.partition("=") for line in above.split("\n"))
    fields = {key.strip().lower(): value.strip() for key, _, value in lines}
    if fields.get("interval", _HRM_INTERVALS) != _HRM_INTERVALS:
        raise InputError(
            f"It holds a heart rate in bpm (Interval={fields['interval'][:9]}), not RR intervals "
            f"(Interval={_HRM_INTERVALS}). Record again with the watch set to R-R."
        )
    day = fields.get("date", "")
    started = parse_datetime(f"{day[:4]}-{day[4:6]}-{day[6:]} {fields.get('starttime')}")
    # Blank lines would count against the limit on what may stand above a table.
    table = "\n" * min(above.count("\n"), 900) + "RR [ms]" + below.partition("\n[")[0]
    return source._replace(first=table, started=started)


def _list(source: Source) -> Source | None:
    """Numbers on one line."""
    line = source.first.strip()
    if "\n" not in line and re.fullmatch(r"\[?[\d.,;\s]+\]?", line):
        numbers = re.findall(r"[\d.,]+" if ";" in line else r"[\d.]+", line)
        if len(numbers) > _NUMBERS_IN_A_LIST:
            return source._replace(first="\n".join(numbers) + "\n")
    return None


def _empatica(source: Source) -> Source | None:
    """The E4 heads its column of seconds with the moment from which they count."""
    header = re.search(r'(?m)^\W*(\d.{8,30}?)[ "]*([,;\t])[^\w\n]*IBI\b.*', source.first[:_TOP])
    if not header:
        return None
    started = parse_datetime(header[1])
    # A spreadsheet may have rounded the moment to 1.7E+09.
    if len(re.findall(r"\d", header[1].upper().partition("E")[0])) >= 10:
        for seconds in (parse_number(header[1], mark) for mark in ".,"):
            if unix_unit(np.array([seconds])) == 1:
                started = datetime.fromtimestamp(seconds)
    if started is None:
        return None
    table = source.first.replace(header[0], f"time_s{header[2]}IBI [s]", 1)
    return source._replace(first=table, started=started)


def _watch(source: Source) -> Source | None:
    """Apple's ECG has properties in the owner's language, and then one value to a line."""
    value = re.search(r'(?m)^[,;\t]*"?[-−]?\d+([.,]\d+)?"?[,;\t ]*$', source.first[:_TOP])
    above = source.first[: value.start()] if value else ""
    rates = re.findall(r'(?m)(?:^|[,;\t]) ?"?(\d{3}(?:[.,]\d+)?)\s?[^\W\d]', above)
    if not (rates and _WATCH.search(above)):
        return None
    cells = [cell.strip('" ') for cell in re.split(r"[,;\t\n]", above)]
    unit = next((unit for unit in map(known_unit, cells) if unit in VOLTAGES), "µV")
    top = f"Sample rate = {rates[-1].replace(',', '.')} Hz" + "\n" * (above.count("\n") - 1)

    def values(block: str) -> str:
        return re.sub(r'(?m)"|^[,;\t]+|[,;\t]+$', "", block).replace(",", ".")

    table = f"{top}ECG [{unit}]\n{values(source.first[len(above) :])}"
    started = next(filter(None, map(parse_datetime, cells)), None)
    return Source(source.name, table, map(values, source.rest), started)


def _labchart(source: Source) -> Source | None:
    interval = re.search(r'(?m)^"?Interval="?([\t,;])', source.first[:_TOP])
    if not interval or not re.search("ChannelTitle=|TimeFormat=", source.first[:_TOP]):
        return None
    export = LabChartExport(interval[1])
    first = export.rewrite(source.first)
    rest = map(export.rewrite, source.rest)
    return Source(source.name, first, rest, export.started, export.notes)


def _vscapture_wave(source: Source) -> Source | None:
    """Values follow the computer's locale, so they may have a decimal comma."""
    wave = vscapture.wave_of(source.name, source.first.partition("\n")[0].split(","))
    if wave is None:
        return None
    split_value = re.compile(rf"(?m)^((?:[^,\n]*,){{{len(wave.before)}}}-?\d+),(?=\d[\dE-]*,$)")

    def with_points(block: str) -> str:
        return split_value.sub(r"\1.", block)

    return source._replace(first=with_points(source.first), rest=map(with_points, source.rest))


def _vscapture_numbers(source: Source) -> Source | None:
    # The gas may appear only in the header of a later run.
    headers = "".join(filter(vscapture.is_header, source.first.split("\n"))).lower()
    if not re.search(vscapture.NUMBERS_HEADING, headers):
        return None
    text, rest = "", chain([source.first], source.rest)
    while len(text) < _LARGEST_NUMBERS_FILE and (block := next(rest, None)) is not None:
        text += block
    broken = vscapture.split_run_on(text)
    count = broken.count("\n") - text.count("\n")
    note = f"{count} row(s) ran on from the one before. Each is read, and counted, as a line."
    return Source(source.name, vscapture.under_one_header(broken), rest, None, [note] * bool(count))
