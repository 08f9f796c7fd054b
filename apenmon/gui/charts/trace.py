"""The last seconds of the signal itself."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.gui.appearance.formatting import KIND_NAMES, sentence
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.items import NO_POINTS, Boxes, extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.tachogram import ABNORMAL_BEAT, interval_range
from apenmon.gui.charts.ticks import round_range, round_up, value_ticks
from apenmon.gui.history.channel import ChannelSnapshot
from apenmon.gui.history.decimate import Grid, bin_min_max, break_at_gaps
from apenmon.gui.history.table import Rows
from apenmon.gui.state.current_values import outage_reason
from apenmon.gui.state.view import Frame
from apenmon.labels.voltage_units import microvolts_per
from apenmon.session.status import ChannelStatus

_RR_SPAN_S = 60.0
_SMALLEST_EEG_MICROVOLTS = 50.0
_LATE_S = 2.0


class TraceChart(Chart):
    """EEG; ECG with its beats; or, where there is no waveform, the RR intervals."""

    def __init__(self, span_s: float) -> None:
        super().__init__()
        self.blinks = self.add(Boxes("caution", alpha=60))
        self.eeg = self.line("text")
        self.heart = self.line("heart")
        self.beats = self.dots("text", 7)
        self.abnormal = self.dots("caution", 10, "x")
        self._span_s = span_s
        self._range: tuple[str, float, float] = ("", 0.0, 0.0)

    def draw(self, frame: Frame, channel: ChannelStatus) -> None:
        snapshot = frame.history.snapshot(channel.label)
        rows = snapshot.beats if channel.kind == "rr" else snapshot.waveform
        # A waveform that has stopped coming must not stand there as if it were live.
        problem = outage_reason(frame.status, channel)
        newest_s = float(rows.times[-1]) if len(rows) else 0.0
        now_s = max(newest_s, frame.status.position_s - _LATE_S)
        if not self.is_new(channel, newest_s, now_s, problem, snapshot.blinks):
            return
        self.message.set_text(sentence(problem), "caution")
        span_s = _RR_SPAN_S if channel.kind == "rr" else self._span_s
        ticks = value_ticks(-span_s, 0.0, min(10, self.area().width() // self.theme.px(50)))
        self.set_x(-span_s, 0.0, "", [(x, f"{text} s") for x, text in ticks])
        start_s = np.inf if problem else now_s - span_s
        rows, beats = _since(rows, start_s), _since(snapshot.beats, start_s)
        heights: Floats | None
        if channel.kind == "rr":
            line, heights = (rows.times, rows["rr_ms"]), beats["rr_ms"]
            self.set_y(*interval_range(line[1]), "ms")
        else:
            line = _waveform(rows, Grid(now_s - span_s, now_s, max(1, self.area().width())))
            heights = np.interp(beats.times, rows.times, rows["value"]) if len(rows) else None
            self.set_y(*self._steady_range(snapshot, line[1]), snapshot.unit or "Raw units")
        shown, hidden = (self.eeg, self.heart) if channel.kind == "eeg" else (self.heart, self.eeg)
        shown.draw(line[0] - now_s, line[1])
        hidden.draw(*NO_POINTS)
        for abnormal, dots in enumerate((self.beats, self.abnormal)):
            chosen = beats["abnormal"] == abnormal
            x = beats.times[chosen] - now_s
            dots.draw(*(NO_POINTS if heights is None else (x, heights[chosen])))
        blinks = [
            (s.start_s - now_s, s.end_s - now_s) for s in snapshot.blinks if s.end_s > start_s
        ]
        self.blinks.draw(blinks, *self.box.viewRange()[1])
        keys = [Key("Beat", "text", "o"), ABNORMAL_BEAT]
        if channel.kind == "eeg":
            keys = [Key("Blink or eye movement", "caution", "box")] if blinks else []
        self.legend.set_content(channel_title(channel), keys)

    def _steady_range(self, snapshot: ChannelSnapshot, values: Floats) -> tuple[float, float]:
        """The scale moves only when the signal no longer fits, or has become much smaller."""
        low, high = extent(values) or (0.0, 0.0)
        if snapshot.kind == "eeg":
            least = _SMALLEST_EEG_MICROVOLTS if microvolts_per(snapshot.unit) == 1 else 0.0
            high = round_up(max(-low, high, least) or 1.0)
            low = -high
        elif low == high:
            low, high = low - 1, high + 1
        label, old_low, old_high = self._range
        fits = old_low <= low and high <= old_high and high - low > (old_high - old_low) / 2.2
        if label != snapshot.label or not fits:
            if snapshot.kind != "eeg":
                margin = 0.1 * (high - low)
                low, high = round_range(low - margin, high + margin)
            self._range = (snapshot.label, low, high)
        return self._range[1:]


def channel_title(channel: ChannelStatus) -> str:
    named = channel.kind in channel.label.lower()
    return channel.label if named else f"{KIND_NAMES[channel.kind]} {channel.label}".strip()


def _since(rows: Rows, start_s: float) -> Rows:
    return rows.part(slice(int(np.searchsorted(rows.times, start_s)), None))


def _waveform(rows: Rows, grid: Grid) -> tuple[Floats, Floats]:
    if len(rows) < 2:
        return NO_POINTS
    usual_step_s = float(np.median(np.diff(rows.times[-64:])))
    return bin_min_max(*break_at_gaps(rows.times, rows["value"], 2.5 * usual_step_s), grid)
