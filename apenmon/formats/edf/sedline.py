"""Finds where a SedLine's screen was changed within a file, and marks what follows as bad.

The screen's sweep speed and gain are reported to change the stored rate and scale, while the header
stays as it was (doi:10.1007/s10877-020-00578-9). Finding that is our own method: the spectrum moves
at once by exactly an octave, or up or down as a whole, and keeps its shape. A brain's does not.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.core.messages import Message
from apenmon.core.streams import BadSpan, Floats, Recording, Track

_LABEL = re.compile(r"EEG [LR][12] ?\(F")
_BLOCK_S, _SIDE_BLOCKS = 2.0, 15
_BANDS_AN_OCTAVE = 3
_EDGES_HZ = 2 ** (1 + np.arange(12) / _BANDS_AN_OCTAVE)
_SLOWEST_HZ = 60.0
_SAME_SHAPE_DB, _OTHER_SHAPE_DB, _LEAST_GAIN_DB = 2.0, 4.0, 5.0
_DEAD_DB = -40.0


class Change(NamedTuple):
    time_s: float
    octaves: int
    """How far the spectrum moved along the frequencies."""
    gain_db: float


def with_screen_changes(recording: Recording) -> Recording:
    """Mark a SedLine's EEG as bad from a change of its screen, until that is changed back."""
    waves = (track for track in recording.tracks if track.stream.rate >= _SLOWEST_HZ)
    track = next((one for one in waves if _LABEL.match(one.stream.channels[0].label)), None)
    if track is None or not track.stream.exact_times:
        return recording
    spans: list[BadSpan] = []
    octaves, gain_db, is_changed = 0, 0.0, False
    for change in find_changes(track):
        octaves, gain_db = octaves + change.octaves, gain_db + change.gain_db
        was_changed, is_changed = is_changed, octaves != 0 or abs(gain_db) > _LEAST_GAIN_DB / 2
        # The change may lie in the block on either side.
        if is_changed and not was_changed:
            reason = f"the screen's {'sweep speed' if octaves else 'gain'} seems to have changed"
            spans.append(BadSpan(change.time_s - _BLOCK_S, recording.duration_s, reason))
        elif was_changed and not is_changed:
            spans[-1] = replace(spans[-1], end_s=change.time_s + _BLOCK_S)
    template = (
        "At {time_s:.0f} s {reason}, and with it the stored EEG's rate or scale. It is left out "
        "until {end_s:.0f} s. {--keep-bad} analyses it as it is."
    )
    notes = (Message("sedline_screen", template, severity="warning", **vars(one)) for one in spans)
    return replace(recording, bad_spans=(*recording.bad_spans, *spans)).with_notes(notes)


def find_changes(track: Track) -> Iterator[Change]:
    """Compare the half minutes before and after each moment of the first channel."""
    times, levels = _band_levels(track)
    if len(times) < 2 * _SIDE_BLOCKS:
        return
    sides = sliding_window_view(levels, _SIDE_BLOCKS, axis=0)
    spectra, step = sides.mean(axis=2), _BANDS_AN_OCTAVE
    before, after = spectra[:-_SIDE_BLOCKS], spectra[_SIDE_BLOCKS:]
    size_db, gain_db = _rms(after - before), (after - before).mean(axis=1)
    faster = _rms(after[:, step:] - before[:, :-step]) < _SAME_SHAPE_DB
    slower = _rms(after[:, :-step] - before[:, step:]) < _SAME_SHAPE_DB
    is_moved = (faster ^ slower) & ((after - before).std(axis=1) > _OTHER_SHAPE_DB)
    is_scaled = ((after - before).std(axis=1) < _SAME_SHAPE_DB) & (abs(gain_db) > _LEAST_GAIN_DB)
    for at in np.flatnonzero(is_moved | is_scaled).tolist():
        if size_db[at] < size_db[max(0, at - _SIDE_BLOCKS) : at + _SIDE_BLOCKS].max():
            continue
        # At a switch, every block is like its own side, but for the one that holds it.
        blocks = levels[at : at + 2 * _SIDE_BLOCKS]
        is_after = _rms(blocks - after[at]) < _rms(blocks - before[at])
        strays = is_after[: _SIDE_BLOCKS - 1].sum() + (~is_after[_SIDE_BLOCKS + 1 :]).sum()
        if not strays and blocks.min() > _DEAD_DB:
            time_s = float(times[at + _SIDE_BLOCKS])
            if is_moved[at]:
                yield Change(time_s, 1 if faster[at] else -1, 0.0)
            else:
                yield Change(time_s, 0, float(gain_db[at]))


def _band_levels(track: Track) -> tuple[Floats, Floats]:
    """Give each block's start, and its power in dB in each third of an octave from 2 to 25 Hz."""
    size = round(_BLOCK_S * track.stream.rate)
    width_hz = track.stream.rate / size
    lowest_hz = np.fft.rfftfreq(size, 1 / track.stream.rate)[:, None] - width_hz / 2
    shares = np.diff(np.clip((_EDGES_HZ - lowest_hz) / width_hz, 0, 1), axis=1)
    starts, levels, rest = [], [], np.empty((0, 2))
    for chunk in track.read([0]):
        rows = np.vstack((rest, np.column_stack((chunk.times, chunk.samples))))
        whole, rest = np.split(rows, [len(rows) // size * size])
        times, blocks = whole.T.reshape(2, -1, size)
        tapered = (blocks - blocks.mean(axis=1, keepdims=True)) * np.hanning(size)
        starts.append(times[:, 0])
        levels.append(10 * np.log10(abs(np.fft.rfft(tapered) / size) ** 2 @ shares + 1e-12))
    return np.concatenate(starts), np.vstack(levels)


def _rms(differences: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(differences**2, axis=1)))
