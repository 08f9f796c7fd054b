"""Runs one job for each recording, in processes that never outlast the command."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from apenmon.core.log import report_unexpected
from apenmon.core.messages import InputError
from apenmon.entropy.warm_up import warm_up

# Processes that analyse files side by side, and never outlast the command that needs them.


@contextmanager
def worker_processes(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        # They start meanwhile. On a first start the engine is compiled once, and with progress.
        for _ in range(count):
            pool.submit(int)
        warm_up()
        yield pool
    except BaseException:
        # Cancelling spares only the jobs that are not yet queued, and each may take minutes.
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after_parent, daemon=True).start()


def _exit_after_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


# Runs one job for each recording, with progress, in several processes if asked.


_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_WINDOWS_WORKERS = 61
_POLL_S = 0.1


class CancelledError(Exception):
    """The user stopped the run. Nothing has been written."""


@dataclass(frozen=True)
class JobFailure:
    reason: str


@dataclass(frozen=True)
class RunControl:
    """How a long analysis runs, and how it reports. The callbacks come from the calling thread."""

    jobs: int = 1
    notify: Callable[[str], object] = lambda _text: None
    progress: Callable[[int, int], object] = lambda _done, _total: None
    cancelled: Callable[[], bool] = lambda: False
    """Polled. In this process it is asked between recordings; other processes end at once."""
    in_background: bool = False
    """Use another process even for one job at a time, so that a window stays responsive."""

    def check(self) -> None:
        if self.cancelled():
            raise CancelledError


def run_jobs(
    work: Callable[[_Item], _Result],
    items: Sequence[_Item],
    control: RunControl,
    each: Callable[[_Item, _Result | JobFailure], object] = lambda _item, _outcome: None,
) -> list[_Result | JobFailure]:
    """The outcomes, in the order of `items`. `each` gets one as soon as it is ready."""
    outcomes: dict[int, _Result | JobFailure] = {}
    control.progress(0, len(items))
    with closing(_outcomes(partial(_guarded, work), dict(enumerate(items)), control)) as finished:
        for index, outcome in finished:
            outcomes[index] = outcome
            each(items[index], outcome)
            control.progress(len(outcomes), len(items))
    control.check()
    return [outcomes[index] for index in range(len(items))]


def _outcomes(
    work: Callable[[_Item], _Result], items: dict[int, _Item], control: RunControl
) -> Generator[tuple[int, _Result | JobFailure], None, None]:
    workers = min(control.jobs, len(items), os.cpu_count() or 1, _MAX_WINDOWS_WORKERS)
    if workers == 0 or (workers == 1 and not control.in_background):
        yield from _in_this_process(work, items, control)
        return
    # A dead process breaks the pool. Each unfinished job is retried alone, to find the cause.
    for index in (yield from _in_processes(work, items, workers, control)):
        if (yield from _in_processes(work, {index: items[index]}, 1, control)):
            yield index, JobFailure("Its process died, perhaps for lack of memory.")


def _in_this_process(
    work: Callable[[_Item], _Result], items: dict[int, _Item], control: RunControl
) -> Iterator[tuple[int, _Result]]:
    for index, item in items.items():
        control.check()
        yield index, work(item)


def _in_processes(
    work: Callable[[_Item], _Result], items: dict[int, _Item], workers: int, control: RunControl
) -> Generator[tuple[int, _Result], None, list[int]]:
    """Yields the finished jobs, and returns those that a broken pool left unfinished."""
    pending = dict.fromkeys(items)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    own: set[multiprocessing.process.BaseProcess] = set()
    try:
        with suppress(BrokenProcessPool):
            futures = {pool.submit(work, item): index for index, item in items.items()}
            own = set(multiprocessing.active_children()) - others
            while futures:
                control.check()
                for future in wait(futures, _POLL_S, FIRST_COMPLETED).done:
                    index = futures.pop(future)
                    yield index, future.result()
                    del pending[index]
    finally:
        for process in own if pending else ():
            process.terminate()
        pool.shutdown(cancel_futures=True)
    return list(pending)


def _guarded(work: Callable[[_Item], _Result], item: _Item) -> _Result | JobFailure:
    """Never raises, so that one bad file cannot stop the others."""
    try:
        return work(item)
    except InputError as error:
        return JobFailure(str(error))
    except OSError as error:
        return JobFailure(f"It cannot be read: {error.strerror or error}.")
    except Exception as error:
        return JobFailure(report_unexpected(error))
