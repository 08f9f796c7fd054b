"""The processor's cores that the calling thread leaves free."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# The stages run on one thread, which this many keep supplied.
_MOST_THREADS = 3


def core_count() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spare_cores(cores: int | None = None) -> AbstractContextManager[Executor | None]:
    """Start threads to look ahead on. With the caller's they use up to `cores`, or else all."""
    threads = min(_MOST_THREADS, (cores or core_count()) - 1)
    return ThreadPoolExecutor(threads, "look-ahead") if threads else nullcontext()


def map_and_help(
    executor: Executor | None, work: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[_Result]:
    """Map on the executor. Rather than wait for a result, the caller does the last items."""
    futures = [executor.submit(work, item) for item in items] if executor else []
    if not futures:
        yield from map(work, items)
    own: list[_Result] = []
    for place, future in enumerate(futures):
        while not future.done() and futures[-1].cancel():
            futures.pop()
            own.append(work(items[len(futures)]))
        if place < len(futures):
            yield future.result()
    yield from reversed(own)
