"""Why the chosen moment reads as it does. For ECG, its beats are mended here."""

from functools import partial

from PyQt6.QtWidgets import QSizePolicy

from apenmon.core.errors import InputError
from apenmon.gui.appearance.formatting import sentence
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.charts.readout import readout
from apenmon.gui.controls.widgets import Label, Styled, column, command, signal
from apenmon.gui.review.epoch_charts import MomentChart, MomentProfile, MomentSeries, MomentSignal
from apenmon.gui.review.moment import Moment, beat_edit, load_moment
from apenmon.gui.state.view import Frame
from apenmon.record.entries import BeatEntry
from apenmon.session.review.session import ReviewSession

_REACH_PIXELS = 6
_LEAST_REACH_S = 0.1
_SAME_BEAT_S = 0.06
# What is computed later than this after a moment changes nothing in its view.
_SETTLED_AFTER_S = 60.0
_BEAT_HINT = "Double-click a beat to remove it, or a missed one to add it."


class EpochPanel(Styled):
    chosen = signal(float)
    reported = signal(str)
    session: ReviewSession

    def __init__(self) -> None:
        super().__init__()
        self.moment: Moment | None = None
        self.heading, self.numbers = Label(part="strong"), Label(part="small", wrap=True)
        self.remarks = Label(part="small", tone="caution", wrap=True)
        self.hint = Label(_BEAT_HINT, "small", "muted", wrap=True)
        self.raw, self.filtered = MomentSignal(is_raw=True), MomentSignal(is_raw=False)
        self.series, self.profile = MomentSeries(), MomentProfile()
        self.charts: tuple[MomentChart, ...] = (self.raw, self.filtered, self.series, self.profile)
        for label in (self.heading, self.numbers, self.remarks):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        charts = ((self.raw, 10), self.hint, (self.filtered, 10), (self.series, 9))
        texts = (self.heading, self.numbers, self.remarks)
        self.setLayout(column(*texts, *charts, (self.profile, 14), gap=2))
        self.mend = command(self, "Remove the beat here, or add one", self._mend_here, "X")
        self.raw.clicked.connect(self._choose)
        self.raw.double_clicked.connect(self._mend)
        self._job: BackgroundJob[Moment] = BackgroundJob()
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
        status, history, kind = frame.status, frame.history, frame.channel.kind
        reached = (min(status.position_s, time_s + _SETTLED_AFTER_S), status.state == "ended")
        subject = (self.session.spool, frame.channel)
        self._wanted = (*subject, time_s, reached, frame.rewinds, history.record)
        if done := self._job.take():
            self._loaded = self._loading
            self.moment = None if done.exception() else done.result()
            if error := done.exception():
                self.reported.emit(error_message(error))
        if not self.is_settled and not self._job.busy:
            self._loading = self._wanted
            self._job.start(partial(load_moment, frame, self.session.spool, time_s, self.moment))
        # The numbers of another channel, or of the settings before, must not linger.
        moment = self.moment if self._loaded[:2] == subject else None
        self.mend.setEnabled(kind == "ecg")
        self.hint.setVisible(kind == "ecg" and moment is not None)
        hidden = self.series if kind == "eeg" else self.filtered
        for chart in self.charts:
            chart.setVisible(moment is not None and chart is not hidden)
            if moment and chart is not hidden and chart.is_new(moment):
                chart.show_moment(frame, moment)
                self._describe(frame, moment)
        if moment is None:
            for label in (self.heading, self.numbers, self.remarks):
                label.set_text("")

    def _describe(self, frame: Frame, moment: Moment) -> None:
        when, *lines = readout(frame, moment.time_s, 0.001).splitlines()
        self.heading.set_text(when)
        lines = [line.strip().replace(" ", "\u00a0") for line in lines if "Quality: " not in line]
        self.numbers.set_text("  ·  ".join(lines))
        self.remarks.set_text(" ".join(f"{sentence(one).rstrip('.')}." for one in moment.remarks))
        # Room for the longest text, so that the charts keep still from one epoch to the next.
        line_height = self.numbers.fontMetrics().lineSpacing()
        self.numbers.setMinimumHeight((3 if frame.channel.kind == "eeg" else 2) * line_height)
        self.remarks.setMinimumHeight(2 * line_height)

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
            self.reported.emit(str(error))
