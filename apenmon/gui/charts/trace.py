"""The charts of the signal itself: EEG, ECG or RR intervals."""

from dataclasses import replace
from statistics import median

import numpy as np

from apenmon.case.results import ChannelResults
from apenmon.case.table import Rows
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.gui.charts.axes import Ticks, round_range, round_up
from apenmon.gui.charts.chart import Chart, Key
from apenmon.gui.charts.decimate import Grid, bin_min_max, break_at_gaps
from apenmon.gui.charts.indicators import interval_range
from apenmon.gui.charts.items import NO_POINTS, Boxes, extent
from apenmon.gui.current_values import outage_reason
from apenmon.gui.formatting import KIND_NAMES, sentence, unit_label
from apenmon.gui.view import Frame
from apenmon.session.status import ChannelStatus

_RR_SPAN_S = 60.0
_LATE_S = 2.0
_BEAT_KEYS = (Key("Beat", "text", "o"), Key("Abnormal", "gas", "x"))
_SPAN_KEYS = {
    "blink": Key("Blink or eye movement", "artefact", "box"),
    "suppression": Key("Suppression", "suppressed", "box"),
}


class SignalChart(Chart):
    """EEG; ECG with its beats; or, where there is no waveform, the RR intervals."""

    def __init__(self, *, is_raw: bool = False) -> None:
        super().__init__()
        self.blinks = self.add(Boxes("artefact", alpha=70))
        self.suppression = self.add(Boxes("suppressed", alpha=70))
        self.eeg = self.line("text")
        self.heart = self.line("heart")
        self.beats = self.dots("text", 7)
        self.abnormal = self.dots("gas", 10, "x")
        self.is_raw = is_raw
        self.gain_uv = 100
        self._range: tuple[str, float, float] = ("", 0.0, 0.0)

    def draw_signal(
        self, results: ChannelResults, title: str, start_s: float, end_s: float, zero_s: float
    ) -> None:
        """Draw a stretch on an axis that has `zero_s` at 0."""
        rows = _within(results.waveform, start_s, end_s)
        beats = _within(results.beats, start_s, end_s)
        heights: Floats | None
        if results.kind == "rr":
            line, heights = (beats.times, beats["rr_ms"]), beats["rr_ms"]
            self.set_y(*interval_range(line[1]), "ms")
        else:
            line = waveform_line(rows, Grid(start_s, end_s, max(1, self.area().width())))
            heights = np.interp(beats.times, rows.times, rows["value"]) if len(rows) else None
            self.set_y(*self._range_of(results, line[1]))
        shown, hidden = (self.eeg, self.heart) if results.kind == "eeg" else (self.heart, self.eeg)
        shown.draw(line[0] - zero_s, line[1])
        hidden.draw(*NO_POINTS)
        for abnormal, dots in enumerate((self.beats, self.abnormal)):
            if heights is None or not len(beats):
                dots.draw(*NO_POINTS)
                continue
            chosen = beats["abnormal"] == abnormal
            dots.draw(beats.times[chosen] - zero_s, heights[chosen])
        keys = [] if results.kind == "eeg" else [*_BEAT_KEYS]
        for kind, boxes in {"blink": self.blinks, "suppression": self.suppression}.items():
            spans = (span for span in results.spans if span.kind == kind and span.end_s > start_s)
            stretches = [(span.start_s - zero_s, span.end_s - zero_s) for span in spans]
            boxes.draw(stretches, *self.box.viewRange()[1])
            keys += [_SPAN_KEYS[kind]] if stretches else []
        self.legend.set_content(title, keys)

    def _range_of(
        self, results: ChannelResults, values: Floats
    ) -> tuple[float, float, str, Ticks | None]:
        """Filtered EEG has the user's gain, if its unit is known. Any other signal is fitted."""
        if results.kind == "eeg" and not self.is_raw and microvolts_per(results.unit) == 1:
            gain = self.gain_uv
            return -gain, gain, "µV", [(-gain, f"−{gain}"), (0, "0"), (gain, str(gain))]
        return *self._steady_range(results, values), unit_label(results.unit or "Raw units"), None

    def _steady_range(self, results: ChannelResults, values: Floats) -> tuple[float, float]:
        """Keep the axis's range until the signal no longer fits, or has become much smaller."""
        low, high = extent(values) or (0.0, 0.0)
        is_centred = results.kind == "eeg" and not self.is_raw
        if is_centred:
            high = round_up(max(-low, high) or 1.0)
            low = -high
        elif low == high:
            low, high = low - 1, high + 1
        label, old_low, old_high = self._range
        fits = old_low <= low and high <= old_high and high - low > (old_high - old_low) / 2.2
        if label != results.label or not fits:
            if not is_centred:
                margin = 0.1 * (high - low)
                low, high = round_range(low - margin, high + margin)
            self._range = (results.label, low, high)
        return self._range[1:]


class TraceChart(SignalChart):
    """The last seconds of a running session."""

    def draw(self, frame: Frame, channel: ChannelStatus, span_s: float) -> None:
        self.gain_uv = frame.view.gain_uv
        results = frame.results_of(channel)
        rows = results.beats if channel.kind == "rr" else results.waveform
        # A waveform that has stopped coming must not stand there as if it were live.
        problem = outage_reason(frame.status, channel)
        newest_s = float(rows.times[-1]) if len(rows) else 0.0
        now_s = max(newest_s, frame.status.position_s - _LATE_S)
        if not self.is_new(channel, newest_s, now_s, problem, results.spans, span_s, self.gain_uv):
            return
        is_expected = frame.status.state in ("starting", "seeking")
        self.message.set_text(sentence(problem), "muted" if is_expected else "caution")
        span_s = _RR_SPAN_S if channel.kind == "rr" else span_s
        # A grid line for each second, as on EEG paper. The title gives the width.
        step_s = 10 if channel.kind == "rr" else 1
        self.set_x(-span_s, 0.0, "", [(x, "") for x in range(-int(span_s), 1, step_s)])
        if problem:
            results = ChannelResults(channel.label, unit=results.unit)
        results = replace(results, kind=channel.kind)
        title = f"{channel_title(channel)} · {span_s:g} s"
        self.draw_signal(results, title, now_s - span_s, now_s, now_s)


def channel_title(channel: ChannelStatus) -> str:
    named = channel.kind in channel.label.lower()
    return channel.label if named else f"{KIND_NAMES[channel.kind]} {channel.label}".strip()


def _within(rows: Rows, start_s: float, end_s: float) -> Rows:
    return rows.part(slice(*np.searchsorted(rows.times, (start_s, end_s + 1e-6))))


def waveform_line(rows: Rows, grid: Grid) -> tuple[Floats, Floats]:
    if len(rows) < 2:
        return NO_POINTS
    usual_step_s = median(np.diff(rows.times[-32:]).tolist())
    return bin_min_max(*break_at_gaps(rows.times, rows["value"], 2.5 * usual_step_s), grid)
