"""The results of a case: its readings, beats, gas and markers."""

import heapq
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from math import inf, isnan, nan, nextafter
from operator import attrgetter
from threading import Lock
from typing import Any, get_args
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from apenmon.case.readings import Readings
from apenmon.case.spectra import MAX_BINS, Spectrogram, SpectrogramBuffer, Waveform
from apenmon.case.table import NO_ROWS, Rows, Table
from apenmon.core.messages import NO_REASON, Message
from apenmon.core.output_file import Destination
from apenmon.core.streams import QUALITIES, Kind, Marker, Quality
from apenmon.drugs.agents import AGENT_CODES, agent_with_code
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.gas import GasLevel, agents_in
from apenmon.formats.csv_output import code_column, open_table
from apenmon.formats.readings import write_header, write_rows
from apenmon.heart.beats import Beat, RrLabel
from apenmon.pipeline.events import (
    ClockStart,
    Output,
    Revision,
    Rewind,
    SettingsMarker,
    Trace,
    Waiting,
)
from apenmon.pipeline.patient_check import IndexStanding, baseline_of
from apenmon.pipeline.reading import COLUMNS, Reading, Span
from apenmon.pipeline.recorded import RECORDED, RecordedRow, column_names
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord

# Unlike the trend, the window still shows the numbers of a coarse epoch.
UNUSABLE: tuple[Quality, ...] = ("clipped", "artefact", "ectopic", "flat", "gap")
_CODES = {quality: code for code, quality in enumerate(QUALITIES)}
# No measure can have a space in its name, so this column of the table clashes with none.
_EPOCH_MS = "epoch ms"
_BEAT_LABELS: tuple[str, ...] = get_args(RrLabel)
_numbers = attrgetter(*COLUMNS)
_MIN_GAP_S = 5.0
_BLINKS_KEPT_S = 30.0
_SPECTRA_BYTES = 24 * 2**20
_EXACT_BYTES = 300e6
"""Beyond this, the readings of all channels together go on in single precision."""
_MAX_NOTICES = 200
GAS_ORIGINS: tuple[Any, ...] = ("", "measured", "typed")
# Reasons that read alike are kept once, or a day of many channels would hold millions.
_KNOWN_REASONS: WeakValueDictionary[str, Message] = WeakValueDictionary()
_time_of = attrgetter("time_s")


def has_quality(rows: Rows, *qualities: Quality) -> np.ndarray:
    return np.isin(rows["quality"], [_CODES[quality] for quality in qualities])


@dataclass(frozen=True, eq=False)
class ChannelResults:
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
    waiting: Message = NO_REASON
    """Why there has been no reading since the latest, if that is known."""
    spans: tuple[Span, ...] = ()
    """To mark on the waveform: the latest blinks, in order and without overlap."""
    standing: IndexStanding = field(default_factory=IndexStanding)

    @property
    def recorded(self) -> tuple[str, ...]:
        """The columns of other monitors' numbers, with those that have been blank so far."""
        return column_names(
            [*self.readings.columns, *(self.latest.recorded if self.latest else ())]
        )

    def reading_at(self, time_s: float) -> Reading | None:
        """Return the reading that covers this time; None in a gap."""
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
        values.pop(_EPOCH_MS, None)
        agent = agent_with_code(values.pop("agent", nan))
        recorded = {name: values.pop(name) for name in RECORDED if name in values}
        extras = {name: values.pop(name) for name in list(values) if name not in COLUMNS}
        time_s = self.readings.times.item(row)
        quality = QUALITIES[int(code)]
        values |= {"agent": agent, "extras": extras, "recorded": recorded}
        return self.standing.apply(Reading(time_s, self.label, self.kind, quality, **values))


class _ReasonRuns:
    """A column of reasons, kept as the rows at which it changes: most readings have none."""

    def __init__(self) -> None:
        self._rows, self._reasons = array("q", [-1]), [NO_REASON]

    def add(self, row: int, reason: Message) -> None:
        if reason is not self._reasons[-1] and reason != self._reasons[-1]:
            self._rows.append(row)
            self._reasons.append(_KNOWN_REASONS.setdefault(str(reason), reason))

    def drop_from(self, row: int) -> None:
        kept = bisect_left(self._rows, row)
        del self._rows[kept:], self._reasons[kept:]

    def at(self, rows: NDArray[np.intp]) -> list[Message]:
        runs = np.searchsorted(np.array(self._rows), rows, "right") - 1
        return [self._reasons[run] for run in runs.tolist()]


class _ChannelStore:
    def __init__(self, label: str) -> None:
        self._label = label
        self._kind: Kind = "eeg"
        self._readings, self._beats = Table(codes=["quality", "agent"]), Table()
        self._reasons, self._index_reasons = _ReasonRuns(), _ReasonRuns()
        self._waveform = Waveform()
        self._spectra: SpectrogramBuffer | None = None
        self._latest: Reading | None = None
        self._latest_beat: Beat | None = None
        self._waiting = NO_REASON
        self._step_s = inf
        self._blinks: tuple[Span, ...] = ()

    def add_reading(self, reading: Reading, channels: int, most_bytes: float) -> None:
        """Keep a reading. So many `channels` share `most_bytes` of full precision."""
        step_s = reading.time_s - self._readings.last_time
        was_gap = self._latest is not None and self._latest.quality == "gap"
        resumes = self._waiting or (was_gap and reading.quality != "gap")
        if resumes or step_s >= max(3 * self._step_s, _MIN_GAP_S):
            self._readings.append(nextafter(reading.time_s, -inf), {})
        # After one long step, the next one distinguishes a gap from a longer hop.
        self._step_s = inf if resumes else step_s
        self._reasons.add(len(self._readings), reading.reason)
        self._index_reasons.add(len(self._readings), reading.index_reason)
        self._readings.append(reading.time_s, _values_of(reading))
        if self._readings.exact_bytes > most_bytes / channels:
            self._readings.shrink()
        self._kind, self._latest, self._waiting = reading.kind, reading, NO_REASON
        if blinks := [span for span in reading.spans if span.kind == "blink"]:
            self._blinks = _merged([*self._blinks, *blinks], reading.time_s - _BLINKS_KEPT_S)
        if reading.spectrum is not None:
            self._spectra = self._spectra or SpectrogramBuffer(len(reading.spectrum))
            self._spectra.add(
                reading.time_s, reading.spectrum, _SPECTRA_BYTES // (MAX_BINS * channels)
            )

    def add_beat(self, beat: Beat) -> None:
        abnormal = beat.label not in ("normal", "first")
        label = _BEAT_LABELS.index(beat.label)
        values = {"rr_ms": beat.rr_ms, "heart_rate": beat.heart_rate}
        self._beats.append(beat.time_s, values | {"abnormal": abnormal, "label": label})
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
            values["agent"] = agent_with_code(rows["agent"].item(-1))
            self._latest = replace(self._latest, **values)

    def drop_after(self, time_s: float) -> None:
        self._readings.drop_after(time_s)
        self._reasons.drop_from(len(self._readings))
        self._index_reasons.drop_from(len(self._readings))
        self._beats.drop_after(time_s)
        if self._spectra:
            self._spectra.drop_after(time_s)
        self._waveform, self._blinks = Waveform(), ()
        self._latest, self._latest_beat, self._waiting = None, None, NO_REASON
        times = self._readings.rows().times
        in_a_run = len(times) > 2 and times[-2] != nextafter(times[-1], -inf)
        self._step_s = times[-1] - times[-2] if in_a_run else inf

    def readings(self, settings: Settings, standing: IndexStanding) -> Readings:
        withheld = standing.why_withheld(self._label) if self._kind == "eeg" else NO_REASON
        table, beats = self._checked_rows(standing), self._beats.rows()
        rows = np.flatnonzero(np.isfinite(table["quality"]))
        columns = {name: np.asarray(values[rows], float) for name, values in table.columns.items()}
        quality = np.array(QUALITIES)[columns.pop("quality", rows).astype(int)]
        agent_codes = np.nan_to_num(columns.pop("agent", np.zeros(len(rows)))).astype(int)
        length_s = columns.pop(_EPOCH_MS, np.full(len(rows), nan)) / 1000
        if epoch_s := settings.section_for(self._kind).epoch_s:
            length_s[:] = epoch_s
        beat_rows = np.column_stack(
            (beats.times, beats["rr_ms"], beats["label"], beats["heart_rate"])
        )
        return Readings(
            self._label,
            self._kind,
            table.times[rows],
            quality,
            columns,
            length_s=length_s,
            agents=np.array(AGENT_CODES, dtype=object)[agent_codes],
            reasons=self._reasons.at(rows),
            index_reasons=[withheld] * len(rows) if withheld else self._index_reasons.at(rows),
            beats=[
                Beat(time_s, self._label, rr_ms, _BEAT_LABELS[int(label)], rate)
                for time_s, rr_ms, label, rate in beat_rows.tolist()
            ],
            spectrogram=self._spectra.snapshot() if self._spectra else None,
        )

    def snapshot(self, standing: IndexStanding) -> ChannelResults:
        return ChannelResults(
            self._label,
            self._kind,
            self._checked_rows(standing),
            self._beats.rows(),
            self._waveform.rows(),
            self._waveform.unit,
            self._spectra.snapshot() if self._spectra else None,
            self._latest and standing.apply(self._latest),
            self._latest_beat,
            self._waiting,
            self._blinks,
            standing,
        )

    def _checked_rows(self, standing: IndexStanding) -> Rows:
        """Take the readings, without the index if it is withheld. An edit may bring it back."""
        rows = self._readings.rows()
        if not standing.why_withheld(self._label):
            return rows
        return Rows(rows.times, {key: rows[key] for key in rows.columns if key != "depth_index"})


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
    values = {**reading.extras, **reading.recorded}
    values.update(zip(COLUMNS, _numbers(reading), strict=True))
    values["depth_index"] = reading.index_before_check
    values["quality"] = _CODES[reading.quality]
    values["agent"] = AGENT_CODES.index(reading.agent) or nan
    if reading.kind != "eeg" and reading.epoch is not None:
        values[_EPOCH_MS] = float(reading.epoch.sum())
    return values


class Results:
    """A sink that keeps all that a case puts out, for every chart, table and report.

    One thread fills it and any may read it, so a window that freezes drops frames and no more.
    """

    def __init__(self, *, exact: bool = False) -> None:
        """With `exact`, full precision and every notice are kept, whatever memory that takes."""
        self._most_bytes = inf if exact else _EXACT_BYTES
        self._lock = Lock()
        self._channels: dict[str, _ChannelStore] = {}
        self._gas, self._recorded = Table(), Table()
        self._markers: list[Marker] = []
        self._frozen_markers: tuple[Marker, ...] | None = ()
        self._notices: deque[Message] = deque(maxlen=None if exact else _MAX_NOTICES)
        self.record = CaseRecord()
        self.drugs = DrugCourse()
        self.standing = IndexStanding()
        self.rewinds = 0
        """How often what had been kept was changed, by going back or by an edit."""
        self.started: datetime | None = None
        """The local date and time of second 0."""

    def write(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            # One at a time, so that a long batch does not hold up a frame.
            with self._lock:
                self._add(output)

    def close(self) -> None:
        """Keep everything: results can still be looked at and exported after their session."""

    def snapshot(self, label: str) -> ChannelResults:
        with self._lock:
            channel = self._channels.get(label)
            return channel.snapshot(self.standing) if channel else ChannelResults(label)

    def snapshots(self) -> list[ChannelResults]:
        """Take a snapshot of every channel so far, even one that a reconnected device lacks."""
        with self._lock:
            return [channel.snapshot(self.standing) for channel in self._channels.values()]

    def readings(self, label: str, settings: Settings) -> Readings:
        """Copy a channel's readings out as columns, for a summary, a fit or a report."""
        with self._lock:
            store = self._channels.get(label, _ChannelStore(label))
            readings = store.readings(settings, self.standing)
        changes, baseline = self.changes(readings.kind), baseline_of(self.record)
        return replace(readings, changes=changes, baseline=baseline)

    def changes(self, kind: Kind) -> list[SettingsMarker]:
        """List the changes of settings for a kind of signal, in order."""
        changes = (marker for marker in self.markers() if isinstance(marker, SettingsMarker))
        return [change for change in changes if change.kind == kind]

    def gas(self) -> Rows:
        """Return `GasLevel.columns`, and "origin", which is an index into `GAS_ORIGINS`."""
        with self._lock:
            return self._gas.rows()

    def recorded(self) -> Rows:
        """Return the other monitors' numbers for each second, with or without a reading."""
        with self._lock:
            return self._recorded.rows()

    @property
    def agents(self) -> list[str]:
        """The volatile agents that were given, in order. An empty name is one that is not known."""
        return agents_in(self.gas().columns)

    def markers(self) -> tuple[Marker, ...]:
        """Return the markers in order of time. It is the same object until they change."""
        with self._lock:
            if self._frozen_markers is None:
                # The record has the last word on its own markers.
                others = (one for one in self._markers if one not in self.record.past_markers)
                self._frozen_markers = tuple(sorted([*self.record.markers, *others], key=_time_of))
            return self._frozen_markers

    def notices(self) -> tuple[Message, ...]:
        with self._lock:
            return tuple(self._notices)

    def _add(self, output: Output) -> None:
        match output:
            case Trace():
                self._channel(output.channel).add_trace(output)
            case Reading():
                channel = self._channel(output.channel)
                channel.add_reading(output, len(self._channels), self._most_bytes)
            case Beat():
                self._channel(output.channel).add_beat(output)
            case Waiting():
                self._channel(output.channel).set_waiting(output)
            case GasLevel():
                origin = GAS_ORIGINS.index(output.origin)
                self._gas.append(output.time_s, output.columns() | {"origin": origin})
            case RecordedRow():
                self._recorded.append(output.time_s, output.values)
            case Marker():
                insort(self._markers, output, key=_time_of)
                self._frozen_markers = None
            case IndexStanding():
                self.standing = output
                self.rewinds += 1
            case DrugCourse():
                self.drugs = output
            case Message():
                self._notices.append(output)
            case CaseRecord():
                self.record, self._frozen_markers = output, None
            case ClockStart():
                self.started = output.started
            case Revision():
                self._revise(output)
            case Rewind():
                self._rewind(output.time_s)

    def _channel(self, label: str) -> _ChannelStore:
        if label not in self._channels:
            self._channels[label] = _ChannelStore(label)
        return self._channels[label]

    def _revise(self, revision: Revision) -> None:
        for channel in self._channels.values():
            channel.revise(revision)
        if revision.levels is not None:
            self._gas = Table()
            for level in revision.levels:
                self._add(level)
        self.rewinds += 1

    def _rewind(self, time_s: float) -> None:
        for channel in self._channels.values():
            channel.drop_after(time_s)
        self._gas.drop_after(time_s)
        self._recorded.drop_after(time_s)
        if time_s == -np.inf:
            # The channels may be others now, and the old ones must not share the memory.
            self._channels.clear()
            self._gas, self._recorded = Table(), Table()
        del self._markers[bisect_right(self._markers, time_s, key=_time_of) :]
        self._frozen_markers = None
        self.rewinds += 1


def export_csv(
    path: Destination,
    snapshots: Sequence[ChannelResults],
    measures: Iterable[str],
    started: datetime | None = None,
    drug_model: str = "",
    code: str = "",
) -> Destination:
    """Write the results as the table that `analyze` would."""
    readings = heapq.merge(*(each.all_readings() for each in snapshots), key=attrgetter("time_s"))
    optional = [*measures, *column_names(name for each in snapshots for name in each.recorded)]
    with open_table(path) as table:
        write_header(table, optional, *(last := code_column(code)))
        write_rows(
            table, readings, optional, *last.values(), started=started, drug_model=drug_model
        )
    return path
