"""Runs one job for each recording, in processes that never outlast the command."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from apenmon.core.cores import core_count
from apenmon.core.log import report_unexpected
from apenmon.core.messages import InputError, Message, as_message
from apenmon.core.progress import Progress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_WINDOWS_WORKERS = 61
_POLL_S = 0.1
_DIED = Message("process_died", "Its analysis crashed, perhaps for lack of memory.")


@dataclass(frozen=True)
class JobFailure:
    """The outcome of a job that gave no result."""

    reason: Message

    def without_subject(self, name: str) -> Message:
        """Return the reason without the file's `name` before it, for a list that names the file."""
        is_about = self.reason.code == "about" and self.reason.values["subject"] == name
        return as_message(self.reason.values["text"]) if is_about else self.reason


@dataclass(frozen=True)
class Workers:
    """Runs up to `count` jobs at a time. A job that fails or dies does not stop the others."""

    count: int = 1
    in_background: bool = False
    """Use another process even for one job at a time, so that a window stays responsive."""

    def run(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], progress: Progress
    ) -> AbstractContextManager[Iterator[_Result | JobFailure]]:
        """Give the outcomes in the order of `items`, each as soon as it is ready.

        Leaving the block ends the processes. Cancelling ends them at once, but a job in this
        process is finished first.
        """
        return closing(self._outcomes(partial(_guarded, work), items, progress))

    def _outcomes(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], progress: Progress
    ) -> Generator[_Result | JobFailure, None, None]:
        count = min(self.count, len(items), core_count(), _MAX_WINDOWS_WORKERS)
        if count > 1 or self.in_background:
            outcomes = _in_processes(work, items, max(count, 1), progress)
        else:
            outcomes = (work(item) for item in items)
        progress.advance(0, len(items))
        with closing(outcomes):
            for done, outcome in enumerate(outcomes, 1):
                progress.advance(done, len(items))
                yield outcome


def _guarded(work: Callable[[_Item], _Result], item: _Item) -> _Result | JobFailure:
    """Do one job, and turn any error into its failure."""
    try:
        return work(item)
    except InputError as error:
        return JobFailure(as_message(error))
    except OSError as error:
        cause = error.strerror or str(error)
        return JobFailure(Message("unreadable", "It cannot be read: {cause}.", cause=cause))
    except Exception as error:
        return JobFailure(as_message(report_unexpected(error)))


def _in_processes(
    work: Callable[[_Item], _Result], items: Sequence[_Item], count: int, progress: Progress
) -> Generator[_Result | JobFailure, None, None]:
    done = 0
    while done < len(items):
        with suppress(BrokenProcessPool), _pool(count) as pool:
            for future in [pool.submit(work, item) for item in items[done:]]:
                yield _result(future, progress)
                done += 1
            return
        # A dead process breaks the whole pool. The next job is the cause only if it dies alone too.
        outcome: _Result | JobFailure = JobFailure(_DIED)
        with suppress(BrokenProcessPool), _pool(1) as pool:
            outcome = _result(pool.submit(work, items[done]), progress)
        yield outcome
        done += 1


def _result(future: Future[_Result], progress: Progress) -> _Result:
    while wait([future], _POLL_S).not_done:
        progress.check()
    return future.result()


@contextmanager
def _pool(count: int) -> Iterator[Executor]:
    # Imported here, so that the window's dialog opens without waiting for numba.
    from apenmon.pipeline.warm_up import warm_up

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
