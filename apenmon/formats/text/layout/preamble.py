"""Reads rate, start, units and column names from the lines above a table, or its device."""

import json
import re
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from apenmon.core.errors import InputError
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.cells.timestamps import TimestampParser
from apenmon.formats.text.cells.units import VOLTAGES, known_unit
from apenmon.formats.text.layout.columns import Column, Layout
from apenmon.labels.words import has_words, words

_RATE = re.compile(
    r"(?:sampl\w{1,3}[ _]?(?:rate|freq\w*)|\bfs\b|\bs(?:rate|freq)\b|abtastrate)"
    r"(?: ?[(\[](k?hz)[)\]])?[\s\"':=,;]{1,9}(\d+(?:[.,]\d+)?) ?(k?hz)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\b(?:units?|in)[\s:=,;\"]{1,5}([^\s,;\"]{1,12})", re.IGNORECASE)
_HRM_INTERVALS = "238"
_NUMBERS_IN_A_LIST = 16


@dataclass(frozen=True)
class Metadata:
    rate: float | None = None
    started: datetime | None = None
    limits: tuple[tuple[float, float] | None, ...] = ()
    """The lowest and highest possible value of each column, or empty."""
    holds_eeg: bool = False
    """The device is an EEG amplifier, though the headings do not say so."""


def convert_to_table(block: str) -> tuple[str, datetime | None]:
    """Make a table of Polar's .hrm, keeping its line numbers, or of a list on one line."""
    if section := re.search(r"^\[HRData\]", block, re.MULTILINE | re.IGNORECASE):
        return _hrm_table(block[: section.start()], block[section.end() :])
    line = block.strip()
    if "\n" not in line and re.fullmatch(r"\[?[\d.,;\s]+\]?", line):
        numbers = re.findall(r"[\d.,]+" if ";" in line else r"[\d.]+", line)
        if len(numbers) > _NUMBERS_IN_A_LIST:
            return "\n".join(numbers) + "\n", None
    return block, None


def _hrm_table(above: str, below: str) -> tuple[str, datetime | None]:
    lines = (line.partition("=") for line in above.split("\n"))
    fields = {key.strip().lower(): value.strip() for key, _, value in lines}
    if fields.get("interval", _HRM_INTERVALS) != _HRM_INTERVALS:
        raise InputError(
            f"It holds a heart rate in bpm (Interval={fields['interval'][:9]}), not RR intervals "
            f"(Interval={_HRM_INTERVALS}). Record again with the watch set to R-R."
        )
    day = fields.get("date", "")
    started = _parse_datetime(f"{day[:4]}-{day[4:6]}-{day[6:]} {fields.get('starttime')}")
    # Blank lines would count against the limit on what may stand above a table.
    return "\n" * min(above.count("\n"), 900) + "RR [ms]" + below.partition("\n[")[0], started


def apply_preamble(layout: Layout) -> tuple[Layout, Metadata]:
    """The layout with the names and units that its preamble gives."""
    above = "\n".join(line[:20_000] for line in layout.preamble[-100:])
    if "opensignals" in above[:200].lower() and (described := _opensignals(layout)):
        return described
    metadata = Metadata(rate=_rate_in(above))
    if "openbci" in above[:200].lower():
        return _openbci(layout, above), replace(metadata, holds_eeg=True)
    labels = {words(column.label).removeprefix("raw ") for column in layout.columns}
    if "aa et" in labels:
        return _with_unit(layout, "vol%", "^aa (et|fi)$"), metadata
    if {"tp 9", "af 7", "af 8", "tp 10"} <= labels and not labels & {"cz", "fz"}:
        return _with_unit(layout, "µV", r"^(raw )?(tp|af) \d+$"), metadata
    unit = next(filter(None, map(known_unit, _UNIT.findall(above))), None)
    if unit in VOLTAGES or (unit and len(layout.columns) == 1):
        layout = _with_unit(layout, unit, ".*")
    return layout, metadata


def _rate_in(text: str) -> float | None:
    match = _RATE.search(text)
    if not match:
        return None
    mark = "." if re.fullmatch(r"\d\d?,000", match[2]) else "," if "," in match[2] else "."
    factor = 1000 if (match[1] or match[3] or "").lower() == "khz" else 1
    rate = parse_number(match[2], mark) * factor
    return rate if rate > 0 else None


def _with_unit(layout: Layout, unit: str, labels: str) -> Layout:
    columns = (
        replace(column, unit=column.unit or unit) if has_words(labels, column.label) else column
        for column in layout.columns
    )
    return replace(layout, columns=tuple(columns))


def _openbci(layout: Layout, above: str) -> Layout:
    if not layout.header:
        stated = re.search(r"number of channels\D{1,5}(\d{1,3})", above, re.IGNORECASE)
        numbers = sum(column.content == "number" for column in layout.columns)
        count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n < numbers), default=1)
        names = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
        names += [f"Accel Channel {number}" for number in range(3)]
        layout = _with_labels(layout, names)
    return _with_unit(layout, "µV", r"^e[xe]g channel \d+$")


def _with_labels(layout: Layout, names: list[str]) -> Layout:
    columns: list[Column] = list(layout.columns)
    for index, name in enumerate(names[: len(columns)]):
        columns[index] = replace(columns[index], label=name)
    return replace(layout, columns=tuple(columns))


def _opensignals(layout: Layout) -> tuple[Layout, Metadata] | None:
    text = next((line for line in layout.preamble if "{" in line), "")
    try:
        devices = json.loads(text[text.find("{") : text.rfind("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        described = [column for device in devices for column in _opensignals_columns(device)]
        first = devices[0]
        rate = float(first["sampling rate"])
        started = _parse_datetime(f"{first.get('date')} {first.get('time')}")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return None
    limits = tuple(limits for _, limits in described)
    named = _with_labels(layout, [label for label, _ in described])
    return named, Metadata(rate if rate > 0 else None, started, limits)


def _opensignals_columns(device: dict[str, Any]) -> list[tuple[str, tuple[float, float] | None]]:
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


def _parse_datetime(text: str) -> datetime | None:
    parser = TimestampParser()
    seconds = parser.parse_one(text)
    return parser.to_datetime(seconds) if parser.day and parser.has_clock else None
