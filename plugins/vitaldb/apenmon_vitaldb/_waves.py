"""Joins the time-stamped records of a waveform into evenly spaced samples with gaps.

The library puts each record at its own stamp, so that a few milliseconds of jitter
overwrite samples or leave gaps, and no epoch would be whole.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apenmon.plugin import Chunk

_BLOCK = 2**16
_LARGEST_JITTER_S = 0.5
_LARGEST_DRIFT_S = 1.0


@dataclass(frozen=True)
class Wave:
    pieces: list[tuple[int, NDArray[Any]]]
    """The stored values, each with the number of its first sample. They never overlap."""
    gain: float
    offset: float


def join_records(track: Any, origin: float) -> Wave:
    """Number the samples of a track's records, sorted by time. Sample 0 is at `origin` seconds."""
    rate = track.srate
    stamps = np.array([record["dt"] - origin for record in track.recs])
    ends = stamps + np.array([len(record["val"]) for record in track.recs]) / rate
    # Records cannot overlap, so frequent overlaps show how far the stamps jitter.
    jitter = -np.quantile(stamps[1:] - ends[:-1], 0.05) if len(stamps) > 1 else 0.0
    tolerance = max(0.75 / rate, min(3 * jitter, _LARGEST_JITTER_S))

    pieces: list[tuple[int, NDArray[Any]]] = []
    cursor, last_stamp, last_end = -1, -math.inf, -math.inf
    for stamp, end, record in zip(stamps.tolist(), ends.tolist(), track.recs, strict=True):
        values, first = record["val"], round(stamp * rate)
        if stamp == last_stamp and np.array_equal(values, pieces[-1][1]):
            continue
        follows = -_LARGEST_JITTER_S < stamp - last_end <= tolerance
        if follows and abs(first - cursor) <= _LARGEST_DRIFT_S * rate:
            first = cursor
        elif first <= cursor:
            # One sample is left free, so that no epoch spans the splice.
            values, first = values[cursor + 1 - first :], cursor + 1
        if len(values):
            pieces.append((first, values))
            cursor, last_stamp, last_end = first + len(values), stamp, end
    return Wave(pieces, *calibration(track))


def calibration(track: Any) -> tuple[float, float]:
    """Return the gain and offset. Only integers have them; a short header leaves the gain at 0."""
    return (track.gain or 1.0, track.offset) if track.fmt > 2 else (1.0, 0.0)


def read_numbers(track: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the Unix times and the values of a numeric track."""
    stored = np.array([record["val"] for record in track.recs], dtype=np.float64)
    gain, offset = calibration(track)
    values = np.where(np.abs(stored) < 4e9, stored, np.nan) * gain + offset
    return np.array([record["dt"] for record in track.recs]), values


def read_waves(
    waves: Sequence[Wave], rate: float, start_s: float, columns: Sequence[int]
) -> Iterator[Chunk]:
    """Yield the waves in blocks. Rows with every column missing are left out, making a gap."""
    by_block = defaultdict(list)
    for position, column in enumerate(columns):
        for first, values in waves[column].pieces:
            for block in range(first // _BLOCK, (first + len(values) - 1) // _BLOCK + 1):
                by_block[block].append((position, waves[column], first - block * _BLOCK, values))
    for block in sorted(by_block):
        samples = np.full((_BLOCK, len(columns)), np.nan)
        for position, wave, row, values in by_block[block]:
            part = values[max(0, -row) : _BLOCK - row]
            samples[max(0, row) : max(0, row) + len(part), position] = _physical(part, wave)
        rows = np.flatnonzero(~np.isnan(samples).all(axis=1))
        if rows.size:
            yield Chunk(start_s + (block * _BLOCK + rows) / rate, samples[rows])


def _physical(stored: NDArray[Any], wave: Wave) -> NDArray[np.float64]:
    if stored.dtype.kind == "f":
        missing = ~(np.abs(stored) < 4e9)
    else:
        # Gaps are filled with the lowest value of a signed type, or the highest of another.
        extremes = np.iinfo(stored.dtype)
        missing = stored == (extremes.min or extremes.max)
    return np.where(missing, np.nan, stored.astype(np.float64) * wave.gain + wave.offset)
