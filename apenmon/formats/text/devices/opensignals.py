"""OpenSignals describes its columns in a line of JSON above the table."""

import json
import re
from dataclasses import replace
from typing import Any

from apenmon.formats.text.cells.timestamps import parse_datetime
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.layout.preamble import Metadata, preamble_text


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
