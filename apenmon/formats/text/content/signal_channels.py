"""Describes the columns of a sampled signal, by their headings or else by their values."""

from dataclasses import replace

import numpy as np

from apenmon.core.streams import Channel, Floats, Hints, Role
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import SampleCounter, find_counter
from apenmon.formats.text.timing.time_columns import Clock, rises
from apenmon.labels.words import has_words

_ROLES: dict[str, Role] = {"eeg": "eeg", "ecg": "ecg", "gas": "gas", "mac": "gas"}
# BrainFlow writes no header, but each board has its own number of columns.
_BRAINFLOW_CHANNELS_BY_WIDTH = {15: 4, 24: 8, 32: 16}
_FEWEST_LEVELS = 9
_LARGEST_ACCELERATION_G = 4


def describe_channels(
    table: Table, clocks: list[Clock], counter: SampleCounter | None, meta: Metadata, hints: Hints
) -> tuple[dict[int, Channel], list[str]]:
    """A channel for each column of numbers other than the time, and what was guessed."""
    timing = {clock.column for clock in clocks}
    channels = {}
    for index, column in enumerate(table.columns):
        if column.content == "number" and index not in timing:
            role = column.meaning and _ROLES.get(column.meaning, "other")
            limits = meta.limits[index] if index < len(meta.limits) else None
            channels[index] = Channel(table.name(index), column.column.unit, role, limits)
    unknown = [index for index, channel in channels.items() if channel.role is None]
    for index in _non_signal_columns(table, unknown):
        channels[index] = replace(channels[index], role="other")
    notes = []
    is_brainflow = _is_brainflow(table, clocks, counter)
    if is_brainflow:
        channels = _as_brainflow(channels, len(table.columns))
        notes.append("Taken as a BrainFlow file, in µV: it has a counter first and Unix time last.")
    if is_brainflow or meta.holds_eeg:
        role = "ecg" if hints.role == "ecg" else "eeg"
        for index, channel in channels.items():
            if has_words("exg", channel.label):
                channels[index] = replace(channel, role=role)
        notes += ["The EXG channels are taken as EEG; pass --kind ecg for ECG."] * (not hints.role)
    return channels, notes


def _non_signal_columns(table: Table, columns: list[int]) -> list[int]:
    values = {index: table.finite_head(index) for index in columns}
    timing = [at for at in columns if _is_time_or_counter(at, values[at])]
    left = [index for index in columns if index not in timing]
    # A heading is trusted: a dead electrode is still an electrode, and is shown as flat.
    unnamed = [index for index in left if table.name(index).startswith("Column ")]
    varying = [index for index in left if index not in unnamed or _is_varying(values[index])]
    sizes = {
        index: np.percentile(np.abs(values[index]), 99) for index in varying if index in unnamed
    }
    is_large = max(sizes.values(), default=0) > 10 * _LARGEST_ACCELERATION_G
    small = [at for at, size in sizes.items() if is_large and size < _LARGEST_ACCELERATION_G]
    signals = [index for index in varying if index not in small] or left[: len(left) == 1]
    return [index for index in columns if index not in signals]


def _is_time_or_counter(column: int, values: Floats) -> bool:
    return len(values) > _FEWEST_LEVELS and (rises(values) or bool(find_counter(column, values)))


def _is_varying(values: Floats) -> bool:
    """False for triggers (few levels) and slower sensors (held values, or padding with zeros)."""
    if len(np.unique(values)) < max(2, min(_FEWEST_LEVELS, len(values) // 4)):
        return False
    return bool(np.mean(np.diff(values) == 0) < 0.75)


def _is_brainflow(table: Table, clocks: list[Clock], counter: SampleCounter | None) -> bool:
    width = len(table.columns)
    has_stamps = any(clock.started and clock.column >= width - 2 for clock in clocks)
    is_unnamed = not any(column.column.label for column in table.columns)
    counts_first = counter.column == 0 if counter else _is_packet_counter(table.head[0])
    return width >= 7 and is_unnamed and has_stamps and counts_first


def _is_packet_counter(values: Floats) -> bool:
    """Whether it steps by 0 or 1: boards with several samples in a packet repeat its number."""
    return len(values) > 2 and bool(np.mean(np.isin(np.diff(values), (0, 1))) > 0.9)


def _as_brainflow(channels: dict[int, Channel], width: int) -> dict[int, Channel]:
    count = _BRAINFLOW_CHANNELS_BY_WIDTH.get(width)
    return {
        index: Channel(f"EXG Channel {index - 1}", "µV")
        if (0 < index <= count if count else index > 0 and channel.role is None)
        else replace(channel, role="other")
        for index, channel in channels.items()
    }
