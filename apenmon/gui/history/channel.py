"""The readings, beats, waveform and spectra that are kept for one channel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf, isnan, nextafter
from operator import attrgetter
from typing import Any

import numpy as np

from apenmon.core.streams import Kind
from apenmon.gui.history.spectra import MAX_BINS, Spectrogram, SpectrogramBuffer
from apenmon.gui.history.table import NO_ROWS, Rows, Table
from apenmon.gui.history.waveform import Waveform
from apenmon.pipeline.outputs import Beat, Revision, Trace, Waiting
from apenmon.pipeline.reading import COLUMNS, QUALITIES, Quality, Reading, Span

# Unlike the trend, the window still shows the numbers of a coarse epoch.
UNUSABLE: tuple[Quality, ...] = ("clipped", "artefact", "ectopic", "flat", "gap")
_CODES = {quality: code for code, quality in enumerate(QUALITIES)}
_EXTRA = "extra:"
_numbers = attrgetter(*COLUMNS)
_MIN_GAP_S = 5.0
_BLINKS_KEPT_S = 30.0
_SPECTRA_BYTES = 24 * 2**20
_EXACT_BYTES = 300e6
"""Beyond this, the readings of all channels together go on in single precision."""


def extra_column(name: str) -> str:
    """The column name of a plugin's measure, prefixed so as not to clash with a built-in."""
    return _EXTRA + name


def has_quality(rows: Rows, *qualities: Quality) -> np.ndarray:
    found = np.zeros(len(rows), dtype=bool)
    for quality in qualities:
        found |= rows["quality"] == _CODES[quality]
    return found


@dataclass(frozen=True, eq=False)
class ChannelSnapshot:
    """A channel's history at one moment, safe to read on another thread.

    A row of `readings` covers the time since the row before it. Each run of
    readings starts with an empty row, which covers the gap before the run.
    """

    label: str
    kind: Kind = "eeg"
    readings: Rows = NO_ROWS
    beats: Rows = NO_ROWS
    waveform: Rows = NO_ROWS
    unit: str | None = None
    spectrogram: Spectrogram | None = None
    latest: Reading | None = None
    latest_beat: Beat | None = None
    waiting: str = ""
    """Why there has been no reading since the latest, if that is known."""
    spans: tuple[Span, ...] = ()
    """To mark on the waveform: the latest blinks, in order and without overlap."""

    def reading_at(self, time_s: float) -> Reading | None:
        """The reading that covers this time; None in a gap."""
        row = int(np.searchsorted(self.readings.times, time_s))
        return self._reading(row) if row < len(self.readings) else None

    def all_readings(self) -> Iterator[Reading]:
        return filter(None, map(self._reading, range(len(self.readings))))

    def _reading(self, row: int) -> Reading | None:
        values: dict[str, Any] = {
            name: _number(column, row) for name, column in self.readings.columns.items()
        }
        if isnan(code := values.pop("quality", np.nan)):
            return None
        extras = {
            name.removeprefix(_EXTRA): values.pop(name)
            for name in list(values)
            if name.startswith(_EXTRA)
        }
        time_s = self.readings.times.item(row)
        return Reading(time_s, self.label, self.kind, QUALITIES[int(code)], extras=extras, **values)


class ChannelHistory:
    def __init__(self, label: str) -> None:
        self._label = label
        self._kind: Kind = "eeg"
        self._readings, self._beats = Table(codes=["quality"]), Table()
        self._waveform = Waveform()
        self._spectra: SpectrogramBuffer | None = None
        self._latest: Reading | None = None
        self._latest_beat: Beat | None = None
        self._waiting = ""
        self._step_s = inf
        self._blinks: tuple[Span, ...] = ()

    def add_reading(self, reading: Reading, channels: int) -> None:
        """It shares the memory with so many `channels`."""
        step_s = reading.time_s - self._readings.last_time
        was_gap = self._latest is not None and self._latest.quality == "gap"
        resumes = self._waiting or (was_gap and reading.quality != "gap")
        if resumes or step_s >= max(3 * self._step_s, _MIN_GAP_S):
            self._readings.append(nextafter(reading.time_s, -inf), {})
        # After one long step, the next one distinguishes a gap from a longer hop.
        self._step_s = inf if resumes else step_s
        self._readings.append(reading.time_s, _values_of(reading))
        if self._readings.exact_bytes > _EXACT_BYTES / channels:
            self._readings.shrink()
        self._kind, self._latest, self._waiting = reading.kind, reading, ""
        if blinks := [span for span in reading.spans if span.kind == "blink"]:
            self._blinks = _merged([*self._blinks, *blinks], reading.time_s - _BLINKS_KEPT_S)
        if reading.spectrum is not None:
            self._spectra = self._spectra or SpectrogramBuffer(len(reading.spectrum))
            self._spectra.add(
                reading.time_s, reading.spectrum, _SPECTRA_BYTES // (MAX_BINS * channels)
            )

    def add_beat(self, beat: Beat) -> None:
        abnormal = beat.label not in ("normal", "first")
        self._beats.append(beat.time_s, {"rr_ms": beat.rr_ms, "abnormal": float(abnormal)})
        self._latest_beat = beat

    def add_trace(self, trace: Trace) -> None:
        self._kind = trace.kind
        self._waveform.add(trace)

    def set_waiting(self, waiting: Waiting) -> None:
        self._waiting = waiting.reason

    def revise(self, revision: Revision) -> None:
        self._readings.revise(revision.times, revision.columns)
        if self._latest is not None and self._latest.time_s >= revision.from_s:
            rows = self._readings.rows()
            values: dict[str, Any] = {name: rows[name].item(-1) for name in revision.columns}
            self._latest = replace(self._latest, **values)

    def drop_after(self, time_s: float) -> None:
        self._readings.drop_after(time_s)
        self._beats.drop_after(time_s)
        if self._spectra:
            self._spectra.drop_after(time_s)
        self._waveform, self._blinks = Waveform(), ()
        self._latest, self._latest_beat, self._waiting = None, None, ""
        times = self._readings.rows().times
        in_a_run = len(times) > 2 and times[-2] != nextafter(times[-1], -inf)
        self._step_s = times[-1] - times[-2] if in_a_run else inf

    def snapshot(self) -> ChannelSnapshot:
        return ChannelSnapshot(
            self._label,
            self._kind,
            self._readings.rows(),
            self._beats.rows(),
            self._waveform.rows(),
            self._waveform.unit,
            self._spectra.snapshot() if self._spectra else None,
            self._latest,
            self._latest_beat,
            self._waiting,
            self._blinks,
        )


def _number(column: np.ndarray, row: int) -> float:
    # By way of text, single precision gains no made-up digits.
    return float(str(column[row]) if column.dtype == np.float32 else column.item(row))


def _merged(spans: list[Span], after_s: float) -> tuple[Span, ...]:
    """Successive epochs repeat and extend a span."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start_s <= merged[-1].end_s:
            merged[-1] = merged[-1]._replace(end_s=max(span.end_s, merged[-1].end_s))
        elif span.end_s > after_s:
            merged.append(span)
    return tuple(merged)


def _values_of(reading: Reading) -> Mapping[str, float]:
    values = dict(zip(COLUMNS, _numbers(reading), strict=True))
    values["quality"] = _CODES[reading.quality]
    for name, value in reading.extras.items():
        values[_EXTRA + name] = value
    return values
