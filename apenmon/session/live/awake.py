"""Keeps the computer awake during a live case, where the system allows it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from apenmon.core.log import log_exception

_CANNOT = "This computer cannot be kept awake. Check that it is not set to sleep."
_RELEASE_TIMEOUT_S = 0.5


@contextmanager
def keep_awake(*, screen: bool, report: Callable[[str], None]) -> Iterator[None]:
    """On a thread of its own, as a desktop may be slow to answer."""
    done = threading.Event()

    def hold() -> None:
        try:
            from wakepy import keep

            with (keep.presenting if screen else keep.running)(on_fail="pass") as mode:
                if not mode.active:
                    report(_CANNOT)
                done.wait()
        except Exception as error:
            log_exception(error)
            report(_CANNOT)

    thread = threading.Thread(target=hold, name="awake", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(_RELEASE_TIMEOUT_S)
