"""Declares the exports of devices."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.formats.labels import Meaning, has_words, words
from apenmon.formats.text.cells import (
    TOP,
    VOLTAGES,
    Source,
    known_unit,
    parse_datetime,
    parse_number,
)
from apenmon.formats.text.clocks import find_counter, unix_unit
from apenmon.formats.text.labchart import rewrite_labchart
from apenmon.formats.text.layout import Layout, Metadata, preamble_text
from apenmon.formats.vscapture.numbers import GE_HEADING, SHIFTING_HEADING, rewrite_numbers
from apenmon.formats.vscapture.waves import describe_wave, rewrite_wave

# Reads the rate, unit and kind of signal from the lines above a table.


_RATE = re.compile(
    r"(?:sampl\w{1,3}[ _]?(?:rate|freq\w*)|\bfs\b|\bs(?:rate|freq)\b|(?:abtast|mess)rate)"
    r"(?: ?[(\[](k?hz)[)\]])?(?:\.*[:=])?[\s\"':=,;]{0,9}(?<!\w)(\d+(?:[.,]\d+)?) ?(k?hz)?",
    re.IGNORECASE,
)
_STATED_UNIT = re.compile(r"\b(?:units?|in)[\s:=,;\"]{1,5}([^\s,;\"]{1,12})", re.IGNORECASE)
_KINDS: dict[Literal["eeg", "ecg"], str] = {
    "eeg": r"eeg|electroencephalogra\w+",
    "ecg": r"e[ck]g|electrocardiogra\w+|lead i{1,3}",
}


def read_preamble(layout: Layout) -> tuple[Layout, Metadata]:
    """The layout with the unit that its preamble gives."""
    above = preamble_text(layout)
    unit = next(filter(None, map(known_unit, _STATED_UNIT.findall(above))), None)
    if unit in VOLTAGES or (unit and len(layout.columns) == 1):
        columns = (replace(column, unit=column.unit or unit) for column in layout.columns)
        layout = replace(layout, columns=tuple(columns))
    titles = [words(line[:500]) for line in layout.preamble[-100 : -1 if layout.header else None]]
    kinds = [kind for kind, names in _KINDS.items() if any(has_words(names, t) for t in titles)]
    return layout, Metadata(_rate_in(above), kind=kinds[0] if len(kinds) == 1 else None)


def _rate_in(text: str) -> float | None:
    match = _RATE.search(text)
    if not match:
        return None
    mark = "." if re.fullmatch(r"\d\d?,000", match[2]) else "," if "," in match[2] else "."
    factor = 1000 if (match[1] or match[3] or "").lower() == "khz" else 1
    rate = parse_number(match[2], mark) * factor
    return rate if rate > 0 else None


# BrainFlow writes no header. It is known by a packet counter, and Unix time at the end.
#
# The number of columns tells the board. The layouts are from BrainFlow's description of each board.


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


# OpenSignals describes its columns in a line of JSON above the table.


def describe_opensignals(layout: Layout) -> tuple[Layout, Metadata] | None:
    if "opensignals" not in preamble_text(layout)[:200].lower():
        return None
    text = next((line for line in layout.preamble if "{" in line), "")
    try:
        devices = json.loads(text[text.find("{") : text.rfind("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        described = [column for device in devices for column in _columns(device)]
        first = devices[0]
        rate = float(first["sampling rate"])
        started = parse_datetime(f"{first.get('date')} {first.get('time')}")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return None
    columns = list(layout.columns)
    for index, (label, limits) in enumerate(described[: len(columns)]):
        columns[index] = replace(columns[index], label=label, limits=limits)
    metadata = Metadata(rate if rate > 0 else None, started=started)
    return replace(layout, columns=tuple(columns)), metadata


def _columns(device: dict[str, Any]) -> list[tuple[str, tuple[float, float] | None]]:
    """Each column's label and limits. Sensors come last, in raw counts unless converted."""
    names, sensors = list(device["column"]), list(device["sensor"])
    before = len(names) - len(sensors)
    bits = list(device.get("resolution", []))[-len(sensors) :]
    columns: list[tuple[str, tuple[float, float] | None]] = [
        ("nSeq" if name == "nSeq" else f"Digital {name}", None) for name in names[:before]
    ]
    for index, (name, sensor) in enumerate(zip(names[before:], sensors, strict=True)):
        is_raw = len(bits) == len(sensors) and not device.get("convertedValues")
        kind = re.sub("BIT(REV)?$", "", str(sensor))
        label = name if kind == "RAW" or kind.startswith("CUSTOM") else f"{kind} {name}"
        columns.append((str(label)[:80], (0.0, 2.0 ** bits[index] - 1) if is_raw else None))
    return columns


# The devices whose tables leave out units, names or the rate, and what is assumed for each.


@dataclass(frozen=True)
class Device:
    """Patterns match lower-case words, as `labels.words` gives them: "Fp1" is "fp 1"."""

    name: str
    signals: str
    """The headings of the columns that are in `unit`."""
    unit: str = "µV"
    title: str = ""
    """It is known by this above the table,"""
    header: str = ""
    """or by this in its headings, joined by commas."""
    labels: Callable[[Layout], list[str]] | None = None
    """For a table that has no header."""
    rate: float | None = None
    holds_eeg: bool = False
    samples_in_a_row: bool = False
    """The `signals` are numbered, and are successive samples of one channel."""
    fills_every_cell: bool = False
    advice_if_slow: str = Metadata.advice_if_slow


def _old_openbci_labels(layout: Layout) -> list[str]:
    stated = re.search(r"number of channels\D{1,5}(\d{1,3})", preamble_text(layout), re.IGNORECASE)
    numbers = sum(column.content == "number" for column in layout.columns)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n < numbers), default=1)
    names = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
    return names + [f"Accel Channel {number}" for number in range(3)]


DEVICES = (
    Device(
        "OpenBCI",
        r"^e[xe]g channel \d+$",
        title=r"open ?bci",
        holds_eeg=True,
        labels=_old_openbci_labels,
    ),
    Device(
        "Muse",
        r"^(raw )?(tp|af) \d+$",
        header=r"^(?!.*\b[cf]z\b)(?=.*tp 9)(?=.*af 7)(?=.*af 8)(?=.*tp 10)",
        advice_if_slow='In Mind Monitor, set Recording Interval to "Constant".',
    ),
    Device(
        "Unicorn",
        r"^(eeg \d|[a-z]{1,2}z|[a-z]{1,2} \d)$",
        title=r"unicorn\w*|device un \d+",
        header=r"eeg 8,accelerometer x.*battery level,counter",
        rate=250,
    ),
    Device(
        "BIS",
        r"^ch \d+$",
        header=r"^(?=(.*,)?ch(,|$))(?=(.*,)?time(,|$))(?=(.*,)?ch 7(,|$))",
        rate=128,
        holds_eeg=True,
        samples_in_a_row=True,
    ),
    Device("VSCapture", r"^aa (et|fi)$", "vol%", header=GE_HEADING),
    Device("VSCapture", r"pct$", "vol%", header=SHIFTING_HEADING, fills_every_cell=True),
)


def describe_table(file_name: str, layout: Layout) -> tuple[Layout, Metadata]:
    """The layout, completed from the lines above it and then from what its device writes."""
    if described := describe_opensignals(layout) or describe_wave(file_name, layout):
        return described
    layout, metadata = read_preamble(layout)
    title = preamble_text(layout)
    header = ",".join(words(column.label) for column in layout.columns)
    for device in DEVICES:
        is_titled = device.title and has_words(device.title, title)
        if is_titled or (device.header and re.search(device.header, header)):
            return _apply(device, layout, metadata)
    if described := describe_brainflow(layout):
        return described[0], replace(described[1], rate=metadata.rate)
    return layout, metadata


def _apply(device: Device, layout: Layout, metadata: Metadata) -> tuple[Layout, Metadata]:
    if device.labels and not layout.header:
        layout = layout.with_labels(device.labels(layout))
    columns = list(layout.columns)
    signals = [at for at, one in enumerate(columns) if has_words(device.signals, one.label)]
    notes = []
    if bare := [at for at in signals if not columns[at].unit]:
        notes.append(f"The unit is taken to be {device.unit}, as {device.name} exports have it.")
    for index in bare:
        columns[index] = replace(columns[index], unit=device.unit)
    if device.samples_in_a_row and signals:
        signals.sort(key=lambda at: int(words(columns[at].label).split()[-1]))
        columns[signals[0]] = replace(columns[signals[0]], label="EEG")
        layout = replace(layout, packed=tuple(signals))
        notes.append(f"Each row is taken as {len(signals)} samples of one channel.")
    metadata = replace(
        metadata,
        usual_rate=device.rate,
        kind="eeg" if device.holds_eeg else metadata.kind,
        notes=tuple(notes),
        advice_if_slow=device.advice_if_slow,
    )
    layout = replace(layout, columns=tuple(columns), fills_every_cell=device.fills_every_cell)
    return layout, metadata


# Rewrites the exports that are not plain tables into ones that are, keeping line numbers.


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
