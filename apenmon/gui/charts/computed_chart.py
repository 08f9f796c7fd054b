"""A chart whose content is worked out off the window's thread."""

from abc import abstractmethod
from collections.abc import Callable
from time import monotonic
from typing import Any

from apenmon.gui.appearance.formatting import sentence
from apenmon.gui.background import Background, explain
from apenmon.gui.charts.chart import Chart
from apenmon.gui.state.view import Frame

# The monitor's own computing comes first: a chart rests this many times as long as it worked.
_REST = 12


class ComputedChart(Chart):
    def __init__(self, least_interval_s: float) -> None:
        super().__init__(left_margin=44)
        self.result: Any = None
        self.job: Background[Any] = Background()
        self._least_interval_s = least_interval_s
        self._subject: object = None
        self._version: object = None
        self._started_s = self._due_s = 0.0
        self._failure = ""

    @abstractmethod
    def obstacle(self, frame: Frame) -> str:
        """Why there is nothing to show, if so."""

    @abstractmethod
    def subject(self, frame: Frame) -> object:
        """When this changes, the last result is about something else and must go at once."""

    @abstractmethod
    def prepare(self, frame: Frame) -> Callable[[], Any]:
        """The job for the other thread."""

    @abstractmethod
    def show_result(self, frame: Frame) -> None:
        """Draw `result`, which may be None."""

    def is_settled(self, frame: Frame) -> bool:
        """Whether it shows the latest reading."""
        return bool(self.obstacle(frame)) or (
            not self.job.busy and self._version is frame.past.latest
        )

    def draw(self, frame: Frame, *, may_paint: bool) -> None:
        """Without `may_paint`, a new result waits; one that has gone is still cleared at once."""
        obstacle = self.obstacle(frame)
        subject = (frame.history, frame.history.rewinds, bool(obstacle), self.subject(frame))
        if subject != self._subject:
            self._subject, self._version, self.result, self._failure = subject, None, None, ""
            self._due_s = 0.0
        now_s = monotonic()
        # A job on an old subject is left to finish, so that there is never more than one.
        if (done := self.job.take()) and self._version is not None:
            try:
                self.result = done.result()
            except Exception as error:
                self.result, self._failure = None, explain(error)
            rest_s = _REST * (now_s - self._started_s)
            self._due_s = self._started_s + max(self._least_interval_s, rest_s)
        is_due = now_s >= self._due_s or frame.status.state != "running"
        wanted = not (obstacle or self._failure) and self._version is not frame.past.latest
        if wanted and is_due and not self.job.busy:
            self._version, self._started_s = frame.past.latest, now_s
            self.job.start(self.prepare(frame))
        self.message.say(sentence(obstacle or self._failure))
        if (may_paint or self.result is None) and self.is_new(self.result, subject):
            self.show_result(frame)
