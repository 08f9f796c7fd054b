"""What lies behind one moment of a channel: its signal, its epoch, and why anything is blank."""

from dataclasses import dataclass, replace
from math import isnan

import numpy as np

from apenmon.case.results import ChannelResults
from apenmon.case.spool import SignalSpool
from apenmon.case.table import Rows
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.gui.charts.profile import Curve, compute_curve
from apenmon.gui.current_values import quality_remark
from apenmon.gui.formatting import in_case
from apenmon.gui.view import Frame
from apenmon.pipeline.events import Trace
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import BeatEntry, LeftOut
from apenmon.stats.trailing import TOO_LITTLE_USABLE

_HEART_SPANS_S = {"ecg": 6.0, "rr": 60.0}
_EDGE = 0.05
_WAITING_REACH_S = 3.0
_PEAK_REACH_S = 0.06
# Holes lengthen an epoch by at most a quarter, and the resampler delays it.
_EPOCH_REACH, _LONGEST_DELAY_S = 1.25, 2.0


@dataclass(frozen=True, eq=False)
class Moment:
    """All that the review shows of one moment."""

    time_s: float
    start_s: float
    end_s: float
    """The stretch of signal that is shown: for EEG, the epoch."""
    reading: Reading | None
    raw: ChannelResults
    filtered: ChannelResults
    curve: Curve | None
    remarks: list[str]


def load_moment(frame: Frame, spool: SignalSpool, time_s: float, before: Moment | None) -> Moment:
    """Gather a moment. A heart's signal stays as in `before` if it can, to be clicked again."""
    label, kind, shown = frame.channel.label, frame.channel.kind, frame.channel_results
    section = frame.status.settings.section_for(kind)
    ranges = (entry for entry in frame.results.record.of(LeftOut) if entry.covers(label))
    left_out = [entry for entry in ranges if entry.time_s < time_s < entry.end_s]
    reading = None if left_out else shown.reading_at(time_s)
    # The reading after a silence says that there was a gap, but holds nothing of it.
    if reading and reading.quality == "gap" and reading.time_s > time_s + _WAITING_REACH_S:
        reading = None
    reading = reading and shown.standing.apply(spool.with_details(reading))
    if kind == "eeg":
        eeg = frame.status.settings.eeg
        # The epoch's length may have been changed during a recorded case.
        size = eeg.epoch if reading is None or reading.epoch is None else len(reading.epoch)
        start_s, end_s = _epoch_bounds(spool, reading, time_s, size / eeg.rate_hz)
    else:
        span_s = _HEART_SPANS_S[kind]
        start_s = max(0.0, time_s - span_s / 2)
        is_same = before is not None and (before.raw.label, before.raw.kind) == (label, kind)
        if before and is_same and _EDGE < (time_s - before.start_s) / span_s < 1 - _EDGE:
            start_s = before.start_s
        end_s = start_s + span_s
    marked = ChannelResults(label, kind, beats=shown.beats)
    raw = _with_waveform(marked, spool.trace(label, start_s, end_s, raw=True))
    marked = replace(marked, spans=reading.spans if reading else ())
    filtered = _with_waveform(marked, spool.trace(label, start_s, end_s, raw=False))
    is_measured = reading and reading.epoch is not None and reading.m and not isnan(reading.apen)
    curve = compute_curve(reading, section) if reading and is_measured else None
    if reading:
        remarks = _remarks(reading)
        remarks += _on_the_index(reading) if frame.view.layout.has_anaesthetic else []
    elif left_out:
        remarks = [str(entry) for entry in left_out]
    elif time_s >= frame.status.position_s and frame.status.state != "ended":
        remarks = ["not computed yet"]
    else:
        has_signal = len(raw.waveform) or len(shown.beats.around(start_s, end_s)) > 2
        why = "no epoch ends here" if has_signal else "no signal was recorded here"
        remarks = [in_case(spool.why_waiting(label, time_s, _WAITING_REACH_S) or why)]
    remarks += [in_case(spool.problem)] if spool.problem else []
    return Moment(time_s, start_s, end_s, reading, raw, filtered, curve, remarks)


def beat_edit(moment: Moment, time_s: float, reach_s: float) -> BeatEntry | None:
    """Remove the beat within `reach_s`, or else add one at the nearest peak of the ECG."""
    label, beats, ecg = moment.raw.label, moment.raw.beats.times, moment.raw.waveform
    if len(beats) and abs((nearest_s := _nearest(beats, time_s)) - time_s) <= reach_s:
        return BeatEntry(time_s=nearest_s, channel=label, change="removed")
    near = (np.abs(ecg.times - time_s) <= _PEAK_REACH_S) & np.isfinite(ecg["value"])
    if not near.any():
        return None
    heights = np.abs(ecg["value"][near] - np.nanmedian(ecg["value"]))
    peak_s = round(float(ecg.times[near][heights.argmax()]), 6)
    return BeatEntry(time_s=peak_s, channel=label, change="added")


def _nearest(times: Floats, time_s: float) -> float:
    return float(times[np.abs(times - time_s).argmin()])


def _with_waveform(shown: ChannelResults, trace: Trace) -> ChannelResults:
    unit = "µV" if microvolts_per(trace.unit) == 1 else trace.unit
    return replace(shown, waveform=Rows(trace.times, {"value": trace.values}), unit=unit)


def _epoch_bounds(
    spool: SignalSpool, reading: Reading | None, time_s: float, epoch_s: float
) -> tuple[float, float]:
    """Where the epoch's samples are in the filtered trace."""
    end_s = reading.time_s if reading else max(epoch_s, time_s + epoch_s / 2)
    if reading and reading.epoch is not None:
        from_s = end_s - _EPOCH_REACH * epoch_s - _LONGEST_DELAY_S
        trace = spool.trace(reading.channel, from_s, end_s, raw=False)
        kept = np.isfinite(trace.values)
        times, values = trace.times[kept], trace.values[kept]
        tail = reading.epoch[-8:]
        if len(values) >= len(tail):
            windows = np.lib.stride_tricks.sliding_window_view(values, len(tail))
            end = len(values) - int(np.abs(windows - tail).sum(axis=1)[::-1].argmin())
            return float(times[max(0, end - len(reading.epoch))]), float(times[end - 1])
    return end_s - epoch_s, end_s


def _remarks(reading: Reading) -> list[str]:
    remarks = []
    if reading.quality != "ok":
        remarks.append(str(quality_remark(reading)))
    if isnan(reading.trend):
        is_told = reading.quality != "ok" or not reading.reason
        is_told |= reading.reason == TOO_LITTLE_USABLE
        reason = "too few usable epochs" if is_told else in_case(reading.reason)
        remarks.append(f"no trend: {reason}")
    elif reading.quality == "ok" and reading.reason:
        remarks.append(in_case(reading.reason))
    return remarks


def _on_the_index(reading: Reading) -> list[str]:
    remarks = []
    if reading.kind == "eeg" and isnan(reading.depth_index) and reading.index_reason:
        remarks.append(f"no index: {in_case(reading.index_reason)}")
    elif reading.index_note:
        remarks.append(f"the index takes account of {in_case(reading.index_note)}")
    if reading.index_caution and not isnan(reading.depth_index):
        remarks.append(f"caution: {in_case(reading.index_caution)}")
    if reading.index_terms and not isnan((opinion := reading.index_terms.opinion).awake):
        remarks.append(
            f"second opinion: {100 * opinion.awake:.0f} % waking EEG, "
            f"{100 * opinion.anaesthetised:.0f} % anaesthetised, "
            f"{100 * opinion.no_eeg:.0f} % no EEG"
        )
    return remarks
