"""How far long work has come, what it has to say, and whether the user has stopped it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from apenmon.core.messages import Message, Text, as_message

_COMPILING = "Preparing the engine for this computer, which is needed only once: step {step}."
_UNCACHED = "Preparing the engine, as at every start while no folder can store it: step {step}."
# One small kernel is done before it is worth a word.
_QUIET_S, _EVERY_S, _PAUSE_S = 1.0, 2.0, 10.0


class CancelledError(Exception):
    """The user stopped the work. Nothing has been written."""


class Progress:
    """Links long work to whoever waits for it, who may be on another thread.

    The work calls `advance`, `notify` and `check`. A window polls `done` and `total`, and calls
    `cancel`. The terminal's bar is a subclass.
    """

    def __init__(self, on_message: Callable[[Message], object] = lambda _message: None) -> None:
        self._on_message = on_message
        self.done = self.total = 0
        self.is_cancelled = False

    def advance(self, done: int, total: int) -> None:
        """Record how many of the units, such as files or seconds, are done. Then `check`."""
        self.done, self.total = done, total
        self.check()

    def notify(self, text: Text) -> None:
        """Pass a message on to the user, unless it is empty."""
        if text:
            self._on_message(as_message(text))

    def cancel(self) -> None:
        self.is_cancelled = True

    def check(self) -> None:
        """Raise `CancelledError` if the user has stopped the work."""
        if self.is_cancelled:
            raise CancelledError


class Compilation:
    """Reports the compiling of kernels that are not cached, which any call may set off."""

    def __init__(self) -> None:
        self.on_first_step: Callable[[], None] | None = None
        self.can_cache = True
        self._listeners: list[Progress] = []
        self._steps = 0
        self._due = self._last = -float("inf")

    @contextmanager
    def reported_to(self, progress: Progress) -> Iterator[None]:
        """Send the messages to `progress`, and meanwhile to no earlier one."""
        self._listeners.append(progress)
        try:
            yield
        finally:
            self._listeners.remove(progress)

    def step(self) -> None:
        """Count a function that is about to be compiled, and say so now and then."""
        self._steps += 1
        if self._steps == 1 and self.on_first_step:
            self.on_first_step()
        now = monotonic()
        if now > self._last + _PAUSE_S:
            self._due = now + _QUIET_S
        self._last = now
        if now >= self._due and self._listeners:
            self._due = now + _EVERY_S
            template = _COMPILING if self.can_cache else _UNCACHED
            self._listeners[-1].notify(Message("compiling", template, step=self._steps))


compilation = Compilation()
