"""Runs slow work off the window's thread."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Generic, TypeVar

from apenmon.core.log import log_exception
from apenmon.core.messages import InputError, SourceLostError, Text, as_message

Result = TypeVar("Result")


class BackgroundJob(Generic[Result]):
    """Runs one job at a time. The window polls for the outcome, so no thread touches Qt."""

    def __init__(self) -> None:
        self._future: Future[Result] | None = None
        self._thread: Thread | None = None

    @property
    def busy(self) -> bool:
        """True from `start` until the outcome has been taken."""
        return self._future is not None

    def start(self, job: Callable[[], Result]) -> None:
        """Run `job` on a new thread. The outcome of an earlier job is dropped."""
        future = self._future = Future()

        def run() -> None:
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

        # A daemon, unlike a pool's thread, does not delay the exit.
        self._thread = Thread(target=run, name="apenmon-window-job", daemon=True)
        self._thread.start()

    def take(self) -> "Future[Result] | None":
        """Hand over the finished job, once. Its `result()` raises what the job raised."""
        future = self._future
        if future is None or not future.done():
            return None
        self._future = None
        return future

    def forget(self) -> None:
        self._future = None

    def wait(self, timeout_s: float) -> None:
        if self._thread and self.busy:
            self._thread.join(timeout_s)


def error_message(error: BaseException) -> Text:
    """The message to show for an error. An unexpected error is logged too."""
    if isinstance(error, InputError):
        return as_message(error)
    if isinstance(error, SourceLostError):
        return str(error)
    log = log_exception(error)
    return f"Something went wrong: {str(error) or type(error).__name__}. The details are in {log}"
