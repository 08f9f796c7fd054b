"""A chart whose content is worked out off the window's thread."""

from abc import abstractmethod
from collections.abc import Callable
from time import monotonic
from typing import Any

from apenmon.gui.appearance.formatting import sentence
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.charts.chart import Chart
from apenmon.gui.state.view import Frame

# The pipeline has priority: after a job, a chart idles for this many times its duration.
_IDLE_FACTOR = 12


class ComputedChart(Chart):
    def __init__(self, min_interval_s: float) -> None:
        super().__init__(left_margin=44)
        self.result: Any = None
        self.job: BackgroundJob[Any] = BackgroundJob()
        self._min_interval_s = min_interval_s
        self._inputs: object = None
        self._computed_for: object = None
        self._started_s = self._due_s = 0.0
        self._failure = ""

    @abstractmethod
    def why_blank(self, frame: Frame) -> str:
        """Why there is nothing to show; empty if there is something."""

    @abstractmethod
    def prepare(self, frame: Frame) -> Callable[[], Any]:
        """Return the job to run on the background thread."""

    @abstractmethod
    def show_result(self, frame: Frame) -> None:
        """Draw `result`, which may be None."""

    def is_settled(self, frame: Frame) -> bool:
        """Whether it shows the latest reading."""
        return bool(self.why_blank(frame)) or (
            not self.job.busy and self._computed_for is frame.snapshot.latest
        )

    def draw(self, frame: Frame, *, may_paint: bool) -> None:
        """Without `may_paint`, a new result waits, but an outdated one is still cleared."""
        why_blank = self.why_blank(frame)
        history, section = frame.history, frame.status.settings.section_for(frame.channel.kind)
        # When any of these changes, the last result no longer applies and is cleared at once.
        inputs = (
            history,
            frame.rewinds,
            history.drugs,
            bool(why_blank),
            frame.channel.label,
            section,
        )
        if inputs != self._inputs:
            self._inputs, self._computed_for, self.result, self._failure = inputs, None, None, ""
            self._due_s = 0.0
        now_s = monotonic()
        # An outdated job is left to finish, so that there is never more than one.
        if (done := self.job.take()) and self._computed_for is not None:
            try:
                self.result = done.result()
            except Exception as error:
                self.result, self._failure = None, error_message(error)
            idle_s = _IDLE_FACTOR * (now_s - self._started_s)
            self._due_s = self._started_s + max(self._min_interval_s, idle_s)
        is_due = now_s >= self._due_s or frame.status.state != "running"
        is_outdated = self._computed_for is not frame.snapshot.latest
        if is_outdated and is_due and not (why_blank or self._failure or self.job.busy):
            self._computed_for, self._started_s = frame.snapshot.latest, now_s
            self.job.start(self.prepare(frame))
        self.message.set_text(sentence(why_blank or self._failure))
        if (may_paint or self.result is None) and self.is_new(self.result, inputs):
            self.show_result(frame)
