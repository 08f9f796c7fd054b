"""The last seconds of the signal itself."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.gui.appearance.formatting import KIND_NAMES, sentence
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.items import NOTHING, extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.tachogram import ODD_BEAT, interval_range
from apenmon.gui.charts.ticks import round_range, round_up, value_ticks
from apenmon.gui.history.channel import Past
from apenmon.gui.history.decimate import Grid, break_at_holes, outline
from apenmon.gui.history.table import Rows
from apenmon.gui.state.current_values import interruption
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
        self.eeg = self.line("text")
        self.heart = self.line("heart")
        self.beats = self.dots("text", 7)
        self.odd = self.dots("caution", 10, "x")
        self._span_s = span_s
        self._range: tuple[str, float, float] = ("", 0.0, 0.0)

    def draw(self, frame: Frame, channel: ChannelStatus) -> None:
        past = frame.history.past(channel.label)
        rows = past.beats if channel.kind == "rr" else past.waveform
        # A waveform that has stopped coming must not stand there as if it were live.
        problem = interruption(frame.status, channel)
        newest_s = float(rows.times[-1]) if len(rows) else 0.0
        now_s = max(newest_s, frame.status.position_s - _LATE_S)
        if not self.is_new(channel, newest_s, now_s, problem):
            return
        self.message.say(sentence(problem), "caution")
        span_s = _RR_SPAN_S if channel.kind == "rr" else self._span_s
        ticks = value_ticks(-span_s, 0.0, min(10, self.area().width() // self.look.px(50)))
        self.set_x(-span_s, 0.0, "", [(x, f"{text} s") for x, text in ticks])
        start_s = np.inf if problem else now_s - span_s
        rows, beats = _since(rows, start_s), _since(past.beats, start_s)
        heights: Floats | None
        if channel.kind == "rr":
            line, heights = (rows.times, rows["rr_ms"]), beats["rr_ms"]
            self.set_y(*interval_range(line[1]), "ms")
        else:
            line = _waveform(rows, Grid(now_s - span_s, now_s, max(1, self.area().width())))
            heights = np.interp(beats.times, rows.times, rows["value"]) if len(rows) else None
            self.set_y(*self._steady_range(past, line[1]), past.unit or "Raw units")
        shown, hidden = (self.eeg, self.heart) if channel.kind == "eeg" else (self.heart, self.eeg)
        shown.draw(line[0] - now_s, line[1])
        hidden.draw(*NOTHING)
        for dots, chosen in ((self.beats, beats["odd"] == 0), (self.odd, beats["odd"] == 1)):
            points = NOTHING if heights is None else (beats.times[chosen] - now_s, heights[chosen])
            dots.draw(*points)
        keys = [] if channel.kind == "eeg" else [Key("Beat", "text", "o"), ODD_BEAT]
        self.legend.say(channel_title(channel), keys)

    def _steady_range(self, past: Past, values: Floats) -> tuple[float, float]:
        """The scale moves only when the signal no longer fits, or has become much smaller."""
        low, high = extent(values) or (0.0, 0.0)
        if past.kind == "eeg":
            least = _SMALLEST_EEG_MICROVOLTS if microvolts_per(past.unit) == 1 else 0.0
            high = round_up(max(-low, high, least) or 1.0)
            low = -high
        elif low == high:
            low, high = low - 1, high + 1
        label, old_low, old_high = self._range
        fits = old_low <= low and high <= old_high and high - low > (old_high - old_low) / 2.2
        if label != past.label or not fits:
            margin = 0.1 * (high - low)
            wanted = (low, high) if past.kind == "eeg" else round_range(low - margin, high + margin)
            self._range = (past.label, *wanted)
        return self._range[1:]


def channel_title(channel: ChannelStatus) -> str:
    named = channel.kind in channel.label.lower()
    return channel.label if named else f"{KIND_NAMES[channel.kind]} {channel.label}".strip()


def _since(rows: Rows, start_s: float) -> Rows:
    return rows.part(slice(int(np.searchsorted(rows.times, start_s)), None))


def _waveform(rows: Rows, grid: Grid) -> tuple[Floats, Floats]:
    if len(rows) < 2:
        return NOTHING
    usual_step_s = float(np.median(np.diff(rows.times[-64:])))
    return outline(*break_at_holes(rows.times, rows["value"], 2.5 * usual_step_s), grid)
