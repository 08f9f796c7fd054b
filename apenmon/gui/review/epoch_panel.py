"""Shows why the chosen moment reads as it does. For ECG, its beats are mended here."""

from collections.abc import Iterable
from functools import partial
from math import ceil, floor

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from apenmon.core.messages import InputError, Text, as_message
from apenmon.core.time_format import format_hms
from apenmon.gui.background import BackgroundJob
from apenmon.gui.charts.axes import round_range, time_ticks
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.items import NO_POINTS, extent
from apenmon.gui.charts.profile import ProfileChart
from apenmon.gui.charts.trace import SignalChart, channel_title
from apenmon.gui.charts.trends import moment_title, values_at
from apenmon.gui.formatting import sentence
from apenmon.gui.review.moment import Moment, beat_edit, load_moment
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, column, command, row, signal
from apenmon.record.entries import BeatEntry
from apenmon.session.review import ReviewSession

_TICK_WIDTH = 62
_REACH_PIXELS = 6
_LEAST_REACH_S = 0.1
_SAME_BEAT_S = 0.06
# What is computed later than this after a moment changes nothing in its view.
_SETTLED_AFTER_S = 60.0
_BEAT_HINT = "Double-click a beat to remove it, or a missed one to add it."


class MomentSignal(SignalChart):
    """The signal around a moment, as recorded or as measured."""

    clicked = signal(float)
    double_clicked = signal(float)

    def __init__(self, *, is_raw: bool) -> None:
        super().__init__(is_raw=is_raw)
        self.chosen = self.line("accent")

    def show_moment(self, frame: Frame, moment: Moment) -> None:
        results = moment.raw if self.is_raw else moment.filtered
        start_s, end_s, title = moment.start_s, moment.end_s, channel_title(frame.channel)
        if results.kind == "eeg":
            title = f"{title}, as recorded" if self.is_raw else "Filtered, as measured"
        ticks = time_ticks(start_s, end_s, self.area().width() // self.theme.px(_TICK_WIDTH))
        whole_seconds = [(x, format_hms(x)) for x in (ceil(start_s), floor(end_s))]
        self.set_x(start_s, end_s, "", ticks or [(float(x), text) for x, text in whole_seconds])
        self.gain_uv = frame.view.gain_uv
        self.draw_signal(results, title, start_s, end_s, 0.0)
        line = np.full(2, moment.time_s), np.array(self.box.viewRange()[1])
        self.chosen.draw(*(NO_POINTS if results.kind == "eeg" else line))
        is_empty = results.kind != "rr" and not np.isfinite(results.waveform["value"]).any()
        self.message.set_text("No signal" if is_empty else "")

    def seconds_in(self, pixels: int) -> float:
        return float(np.ptp(self.box.viewRange()[0])) * self.theme.px(pixels) / self.area().width()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and (time_s := self.time_at(event.position().x())) is not None:
            self.clicked.emit(time_s)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and (time_s := self.time_at(event.position().x())) is not None:
            self.double_clicked.emit(time_s)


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
    """ApEn against r, for a moment's epoch."""

    key_lines = 1

    def show_moment(self, frame: Frame, moment: Moment) -> None:
        self.result = moment.curve
        self.show_result(frame)
        self.message.set_text("" if moment.curve else "No epoch was measured")


MomentChart = MomentSignal | MomentSeries | MomentProfile


class NumberTable(QWidget):
    """Names and their values, in two columns."""

    def __init__(self) -> None:
        super().__init__()
        self.values: dict[str, str] = {}
        self._most_rows = 0
        self._names = [Label(part="small", tone="muted") for _ in range(2)]
        self._numbers = [Label(part="small") for _ in range(2)]
        halves = []
        for names, numbers in zip(self._names, self._numbers, strict=True):
            names.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            names.setAlignment(Qt.AlignmentFlag.AlignTop)
            numbers.setAlignment(Qt.AlignmentFlag.AlignTop | Qt.AlignmentFlag.AlignRight)
            halves.append((row((names, 1), numbers), 1))
        self.setLayout(row(*halves, gap=24))

    def set_values(self, values: Iterable[tuple[str, str]]) -> None:
        self.values = {" ".join(name.split()): value for name, value in values}
        rows, half = list(self.values.items()), ceil(len(self.values) / 2)
        parts = (rows[:half], rows[half:])
        # It never loses a row, so that the charts keep still from one epoch to the next.
        self._most_rows = max(self._most_rows, half)
        for names, numbers, part in zip(self._names, self._numbers, parts, strict=True):
            spare = [""] * (self._most_rows - len(part))
            names.set_text("\n".join([name for name, _ in part] + spare))
            numbers.set_text("\n".join(value for _, value in part))


class EpochPanel(Styled):
    """The chosen moment's numbers, remarks and charts."""

    chosen = signal(float)
    reported = signal(object)
    failed = signal(object)
    session: ReviewSession

    def __init__(self) -> None:
        super().__init__()
        self.moment: Moment | None = None
        self.heading, self.numbers = Label(part="strong"), NumberTable()
        self.caveat = Label(part="small", tone="muted", wrap=True)
        self.remarks = Label(part="small", tone="caution", wrap=True)
        self.hint = Label(_BEAT_HINT, "small", "muted", wrap=True)
        self.raw, self.filtered = MomentSignal(is_raw=True), MomentSignal(is_raw=False)
        self.series, self.profile = MomentSeries(), MomentProfile()
        self.charts: tuple[MomentChart, ...] = (self.raw, self.filtered, self.series, self.profile)
        for label in (self.heading, self.caveat, self.remarks):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        charts = ((self.raw, 10), self.hint, (self.filtered, 10), (self.series, 9))
        texts = (self.heading, self.numbers, self.caveat, self.remarks)
        self.setLayout(column(*texts, *charts, (self.profile, 14), gap=2))
        self.mend = command(self, "Remove the beat here, or add one", self._mend_here, "X")
        self.raw.clicked.connect(self._choose)
        self.raw.double_clicked.connect(self._mend)
        self._job = BackgroundJob(self, self._take, self._fail)
        self._wanted: tuple[object, ...] = ()
        self._loading: tuple[object, ...] = ()
        self._loaded: tuple[object, ...] = ()

    @property
    def is_settled(self) -> bool:
        return self._loaded == self._wanted

    def attach(self, session: ReviewSession) -> None:
        self.session, self.moment = session, None
        self._job.forget()

    def draw(self, frame: Frame, time_s: float) -> None:
        status, results, kind = frame.status, frame.results, frame.channel.kind
        reached = (min(status.position_s, time_s + _SETTLED_AFTER_S), status.state == "ended")
        subject = (self.session.spool, frame.channel, frame.view.layout.has_anaesthetic)
        self._wanted = (*subject, time_s, reached, frame.rewinds, results.record)
        if not self.is_settled and not self._job.busy:
            self._loading = self._wanted
            self._job.start(partial(load_moment, frame, self.session.spool, time_s, self.moment))
        # The numbers of another channel, or of the settings before, must not linger.
        moment = self.moment if self._loaded[: len(subject)] == subject else None
        self.mend.setEnabled(kind == "ecg")
        self.hint.setVisible(kind == "ecg" and moment is not None)
        hidden = self.series if kind == "eeg" else self.filtered
        for chart in self.charts:
            chart.setVisible(moment is not None and chart is not hidden)
            if moment and chart is not hidden and chart.is_new(moment, frame.view.gain_uv):
                chart.show_moment(frame, moment)
                self._describe(frame, moment)
        if moment is None:
            self.numbers.set_values(())
            for label in (self.heading, self.caveat, self.remarks):
                label.set_text("")

    def _take(self, moment: Moment | None) -> None:
        self.moment, self._loaded = moment, self._loading

    def _fail(self, problem: Text) -> None:
        self._take(None)
        self.failed.emit(problem)

    def _describe(self, frame: Frame, moment: Moment) -> None:
        self.heading.set_text(moment_title(frame, moment.time_s))
        self.numbers.set_values(values_at(frame, moment.time_s))
        self.caveat.show_text(frame.drug_caveat)
        sentences = (f"{sentence(remark).rstrip('.')}." for remark in moment.remarks)
        reading, has_index = moment.reading, frame.view.layout.has_anaesthetic
        is_sound = reading and reading.quality == "ok" and not (has_index and reading.index_caution)
        self.remarks.set_text(" ".join(sentences), "muted" if is_sound else "caution")
        # Room for the longest text, so that the charts keep still from one epoch to the next.
        self.remarks.setMinimumHeight(2 * self.remarks.fontMetrics().lineSpacing())

    def _choose(self, time_s: float) -> None:
        if self.moment and self.moment.raw.kind != "eeg":
            self.chosen.emit(time_s)

    def _mend_here(self) -> None:
        if self.moment:
            self._mend(self.moment.time_s)

    def _mend(self, time_s: float) -> None:
        if self.moment is None or self.moment.raw.kind != "ecg":
            return
        reach_s = max(_LEAST_REACH_S, self.raw.seconds_in(_REACH_PIXELS))
        edit, editor = beat_edit(self.moment, time_s, reach_s), self.session.record_editor
        if edit is None:
            return self.reported.emit("There is no ECG here.")
        try:
            for key, old in editor.record.entries.items():
                if not isinstance(old, BeatEntry) or old.channel != edit.channel:
                    continue
                if abs(old.time_s - edit.time_s) < _SAME_BEAT_S:
                    editor.delete(key)
                    return self.reported.emit(f"Taken back: {old}")
            editor.add(edit)
            self.reported.emit(f"{sentence(str(edit))}. Ctrl+Z takes it back.")
        except InputError as error:
            self.failed.emit(as_message(error))
