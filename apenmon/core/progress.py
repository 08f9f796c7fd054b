"""Tells the user how the first start is getting on, while kernels that are not cached compile."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_TEXT = "Preparing the engine for this computer, which is needed only once: step {}."
_UNCACHED_TEXT = "Preparing the engine, as at every start while no folder can store it: step {}."
# One small kernel is done before it is worth a word.
_QUIET_S, _EVERY_S, _PAUSE_S = 1.0, 2.0, 10.0


class _Progress:
    def __init__(self) -> None:
        self.on_first_step: Callable[[], None] | None = None
        self.can_cache = True
        self._reporters: list[Callable[[str], None]] = []
        self._steps = 0
        self._due = self._last = -float("inf")

    @contextmanager
    def reported_to(self, reporter: Callable[[str], None]) -> Iterator[None]:
        """The latest reporter alone gets the messages."""
        self._reporters.append(reporter)
        try:
            yield
        finally:
            self._reporters.remove(reporter)

    def step(self) -> None:
        """A function is about to be compiled."""
        self._steps += 1
        if self._steps == 1 and self.on_first_step:
            self.on_first_step()
        now = monotonic()
        if now > self._last + _PAUSE_S:
            self._due = now + _QUIET_S
        self._last = now
        if now >= self._due:
            self._due = now + _EVERY_S
            for report in self._reporters[-1:]:
                report((_TEXT if self.can_cache else _UNCACHED_TEXT).format(self._steps))


progress = _Progress()
