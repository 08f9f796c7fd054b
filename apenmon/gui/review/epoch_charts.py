"""The charts of one moment: its signal, the series that was measured, and ApEn against r."""

from math import ceil, floor

import numpy as np
from PyQt6.QtGui import QMouseEvent

from apenmon.core.time_format import format_hms
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.items import NO_POINTS, extent
from apenmon.gui.charts.profile import ProfileChart
from apenmon.gui.charts.ticks import round_range, time_ticks
from apenmon.gui.charts.trace import SignalChart, channel_title
from apenmon.gui.controls.widgets import signal
from apenmon.gui.review.moment import Moment
from apenmon.gui.state.view import Frame

_TICK_WIDTH = 62


class MomentSignal(SignalChart):
    clicked = signal(float)
    double_clicked = signal(float)

    def __init__(self, *, is_raw: bool) -> None:
        super().__init__(is_raw=is_raw)
        self.chosen = self.line("alarm")

    def show_moment(self, frame: Frame, moment: Moment) -> None:
        snapshot = moment.raw if self.is_raw else moment.filtered
        start_s, end_s, title = moment.start_s, moment.end_s, channel_title(frame.channel)
        if snapshot.kind == "eeg":
            title = f"{title}, as recorded" if self.is_raw else "Filtered, as measured"
        ticks, _ = time_ticks(start_s, end_s, self.area().width() // self.theme.px(_TICK_WIDTH))
        whole_seconds = [(x, format_hms(x)) for x in (ceil(start_s), floor(end_s))]
        self.set_x(start_s, end_s, "", ticks or [(float(x), text) for x, text in whole_seconds])
        self.draw_signal(snapshot, title, start_s, end_s, 0.0)
        line = np.full(2, moment.time_s), np.array(self.box.viewRange()[1])
        self.chosen.draw(*(NO_POINTS if snapshot.kind == "eeg" else line))
        is_empty = snapshot.kind != "rr" and not np.isfinite(snapshot.waveform["value"]).any()
        self.message.set_text("No signal" if is_empty else "")

    def seconds_in(self, pixels: int) -> float:
        return self._time_at(self.theme.px(pixels)) - self._time_at(0)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.area().left() <= event.position().x() <= self.area().right():
            self.clicked.emit(self._time_at(event.position().x()))

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.area().left() <= event.position().x() <= self.area().right():
            self.double_clicked.emit(self._time_at(event.position().x()))

    def _time_at(self, x: float) -> float:
        area, (start_s, end_s) = self.area(), self.box.viewRange()[0]
        return float(start_s + (x - area.left()) / max(1, area.width()) * (end_s - start_s))


class MomentSeries(Chart):
    """The intervals, or the heart rate, that a heart's epoch holds."""

    def __init__(self) -> None:
        super().__init__()
        self.values = self.line("heart")

    def show_moment(self, frame: Frame, moment: Moment) -> None:
        epoch = moment.reading.epoch if moment.reading else None
        values = np.empty(0) if epoch is None else epoch
        heart = frame.status.settings.heart
        is_rate = heart.series == "rate"
        self.values.draw(np.arange(1.0, len(values) + 1), values)
        self.set_x(0, max(len(values), heart.epoch), "")
        self.set_y(*round_range(*extent(values) or (0.0, 1.0)), "/min" if is_rate else "ms")
        what = "samples of heart rate" if is_rate else "intervals"
        self.legend.set_content(f"The epoch: the last {len(values) or heart.epoch} {what}")
        self.message.set_text("No epoch" if epoch is None else "")


class MomentProfile(ProfileChart):
    def __init__(self) -> None:
        super().__init__(key_lines=1)

    def show_moment(self, frame: Frame, moment: Moment) -> None:
        self.result = moment.curve
        self.show_result(frame)
        self.message.set_text("" if moment.curve else "No epoch was measured")


MomentChart = MomentSignal | MomentSeries | MomentProfile
