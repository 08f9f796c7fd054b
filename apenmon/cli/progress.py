"""Shows the progress of a run over many recordings."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from apenmon.analysis.workers import RunControl
from apenmon.cli.options import notify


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
