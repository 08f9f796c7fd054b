"""Runs slow work off the window's thread."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import Generic, TypeVar

from PyQt6.QtCore import QObject, QTimer

from apenmon.core.log import log_exception
from apenmon.core.messages import InputError, SourceLostError, Text, as_message
from apenmon.core.progress import CancelledError

Result = TypeVar("Result")
_POLL_MS = 20


class BackgroundJob(Generic[Result]):
    """Runs one job at a time, and gives its result to `then`, or its error's message to `failed`.

    Both run on the window's thread, which polls for the outcome, so no other thread touches Qt.
    """

    def __init__(
        self,
        owner: QObject,
        then: Callable[[Result], object],
        failed: Callable[[Text], object],
        meanwhile: Callable[[], object] = lambda: None,
    ) -> None:
        self._then, self._failed, self._meanwhile = then, failed, meanwhile
        self._future: Future[Result] = Future()
        self._timer = QTimer(owner)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """True from `start` until the outcome has been given."""
        return self._timer.isActive()

    def start(self, job: Callable[[], Result]) -> None:
        """Run `job` on a new thread. The outcome of an earlier job is dropped."""
        future = self._future = Future()

        def run() -> None:
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

        # A daemon, unlike a pool's thread, does not delay the exit.
        Thread(target=run, name="apenmon-window-job", daemon=True).start()
        self._timer.start(_POLL_MS)

    def forget(self) -> None:
        self._timer.stop()

    def wait(self, timeout_s: float) -> None:
        """Hold up the window until the outcome has been given, or the time is over."""
        if self.busy and wait([self._future], timeout_s).done:
            self._poll()

    def _poll(self) -> None:
        if not self._future.done():
            self._meanwhile()
            return
        self._timer.stop()
        if error := self._future.exception():
            self._failed(error_message(error))
        else:
            self._then(self._future.result())


def error_message(error: BaseException) -> Text:
    """The message to show for an error. An unexpected error is logged too."""
    if isinstance(error, InputError):
        return as_message(error)
    if isinstance(error, CancelledError):
        return "Stopped. Nothing was written."
    if isinstance(error, SourceLostError):
        return str(error)
    log = log_exception(error)
    return f"Something went wrong: {str(error) or type(error).__name__}. The details are in {log}"
