"""Rewrites the exports that are not plain tables into ones that are, keeping line numbers."""

import re
from datetime import datetime

import numpy as np

from apenmon.core.messages import InputError
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.cells.timestamps import parse_datetime
from apenmon.formats.text.cells.units import VOLTAGES, known_unit
from apenmon.formats.text.devices.labchart import rewrite_labchart
from apenmon.formats.text.devices.source import TOP, Source
from apenmon.formats.text.devices.vscapture_numbers import rewrite_numbers
from apenmon.formats.text.devices.vscapture_waves import rewrite_wave
from apenmon.formats.text.timing.time_columns import unix_unit

_HRM_INTERVALS = "238"
_NUMBERS_IN_A_LIST = 16
_WATCH = re.compile(r"Watch\d+\W\d|(?s:hertz.*\n\W?(lead|ableitung)\W.*\bI\b)", re.IGNORECASE)


def as_plain_table(source: Source) -> Source:
    own = (_polar_hrm, _list, _empatica, _watch)
    rewrites = (*own, rewrite_labchart, rewrite_wave, rewrite_numbers)
    return next(filter(None, (rewrite(source) for rewrite in rewrites)), source)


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
    header = re.search(r'(?m)^\W*(\d.{8,30}?)[ "]*([,;\t])[^\w\n]*IBI\b.*', source.first[:TOP])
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
    value = re.search(r'(?m)^[,;\t]*"?[-−]?\d+([.,]\d+)?"?[,;\t ]*$', source.first[:TOP])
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
