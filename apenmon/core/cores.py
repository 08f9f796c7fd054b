"""The processor's cores that the calling thread leaves free."""

import os
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext

# The stages run on one thread, which this many keep supplied.
_MOST_THREADS = 3


def core_count() -> int:
    """Of those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spare_cores(cores: int | None = None) -> AbstractContextManager[Executor | None]:
    """Threads to look ahead on, which with the caller's use up to `cores`; by default all."""
    threads = min(_MOST_THREADS, (cores or core_count()) - 1)
    return ThreadPoolExecutor(threads, "look-ahead") if threads else nullcontext()
