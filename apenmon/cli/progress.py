"""Shows the progress of long work in the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from apenmon.analysis.workers import RunControl
from apenmon.cli.options import notify
from apenmon.core.messages import Message, worded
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
            notify(worded(message))


@contextmanager
def terminal_progress(unit: str, *, hidden: bool = False) -> Iterator[Progress]:
    """Draw a bar, if standard error is a terminal, and print the messages above it."""
    with tqdm(unit=unit, disable=hidden or None, leave=False) as bar:
        progress = _Bar(bar)
        with compilation.reported_to(progress):
            yield progress


@contextmanager
def terminal_control(jobs: int, unit: str) -> Iterator[RunControl]:
    with tqdm(unit=unit, disable=None, leave=False) as bar:

        def say(text: str) -> None:
            with bar.external_write_mode():
                notify(text)

        def progress(done: int, total: int) -> None:
            if not done:
                bar.reset(total)
            bar.update(done - bar.n)

        yield RunControl(jobs, say, progress)
