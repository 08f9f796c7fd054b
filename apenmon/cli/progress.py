"""Shows the progress of long work in the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from apenmon.cli.options import notify
from apenmon.core.messages import Message
from apenmon.core.progress import Progress, compilation


class _Bar(Progress):
    def __init__(self, bar: tqdm) -> None:
        super().__init__(self._print)
        self._bar = bar

    def advance(self, done: int, total: int) -> None:
        if total != self.total or done < self.done:
            self._bar.reset(total)
        self._bar.update(done - self._bar.n)
        super().advance(done, total)

    def _print(self, message: Message) -> None:
        with self._bar.external_write_mode():
            notify(message)


@contextmanager
def terminal_progress(unit: str, *, hidden: bool = False) -> Iterator[Progress]:
    """Draw a bar, if standard error is a terminal, and print the messages above it."""
    with tqdm(unit=unit, disable=hidden or None, leave=False) as bar:
        progress = _Bar(bar)
        with compilation.reported_to(progress):
            yield progress
