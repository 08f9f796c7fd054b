"""A time of day that runs on through sleep, but that no setting of the computer's clock moves."""

import sys
import time


def _elapsed_s() -> float:
    """Read the system's count of seconds that includes sleep."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


_BOOT_TIME = time.time() - _elapsed_s()


def steady_time() -> float:
    """The Unix time, as the computer's clock would give it had nobody set it since we started."""
    return _BOOT_TIME + _elapsed_s()


def clock_steps_s() -> float:
    """How far the computer's clock has been put forward since we started."""
    return time.time() - steady_time()
