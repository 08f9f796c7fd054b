"""Describes the columns of a sampled signal, by their headings or else by their values."""

from dataclasses import replace

import numpy as np

from apenmon.core.streams import Channel, Floats, Hints, Role
from apenmon.formats.labels import has_words, role_of_label, words
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import find_counter
from apenmon.formats.text.timing.time_columns import Clock, rises, value_columns

_ROLES: dict[str, Role] = {"eeg": "eeg", "ecg": "ecg", "gas": "gas", "mac": "gas"}
_FEWEST_LEVELS = 9
_LARGEST_ACCELERATION_G = 4


def describe_channels(
    table: Table, clocks: list[Clock], meta: Metadata, hints: Hints
) -> tuple[dict[int, Channel], list[str]]:
    """A channel for each column of numbers other than the time, and what was guessed."""
    channels, notes = {}, []
    for index in value_columns(table, clocks):
        column = table.columns[index]
        role = column.meaning and _ROLES.get(column.meaning, "other")
        # A column headed Sample may hold the samples, or count them.
        role = None if words(column.label) == "sample" else role
        unit = column.unit
        if column.described.is_raw_if_whole and not np.any(table.finite_head(index) % 1):
            unit = None
            notes.append(f"{table.name(index)} is in raw counts, so it has no unit after all.")
        channels[index] = Channel(table.name(index), unit, role, column.described.limits)
    unknown = [index for index, channel in channels.items() if channel.role is None]
    for index in _non_signal_columns(table, unknown):
        channels[index] = replace(channels[index], role="other")
    for index, label in meta.possible_leads.items():
        if index in channels and channels[index].role is None:
            channels[index] = Channel(label, "µV")
    if meta.kind:
        notes += _give_kind(channels, meta.kind, hints.role)
    return channels, notes


def _give_kind(channels: dict[int, Channel], kind: Role, asked: Role | None) -> list[str]:
    """Give the file's kind to the channels that have none. Returns the note on it."""
    unknown = [index for index, channel in channels.items() if channel.role is None]
    amplified = [index for index in unknown if has_words("exg", channels[index].label)]
    is_told = any(role_of_label(one.label) in ("eeg", "ecg") for one in channels.values())
    chosen = amplified or ([] if is_told or asked else unknown)
    for index in chosen:
        channels[index] = replace(channels[index], role="ecg" if asked == "ecg" else kind)
    if asked or not chosen:
        return []
    advice = "" if kind == "ecg" else "; pass --kind ecg for ECG"
    what = "The EXG channels are" if amplified else "By the lines above the table, it is"
    return [f"{what} taken as {kind.upper()}{advice}."]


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
