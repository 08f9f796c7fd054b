"""What apenmon needs of the operating system: folders, signals, locks, a clock and a runtime.

The environment variable APENMON_HOME moves all the folders under one.
"""

import io
import os
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import platformdirs

# SIGHUP is a closed terminal on POSIX; SIGBREAK is Ctrl-Break on Windows.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
# filelock locks a file's first byte, which Windows then bars to readers. So NAME.lock stands in.
_LOCKS_BAR_READERS = sys.platform == "win32"


def recordings_folder() -> Path:
    return _folder("recordings", platformdirs.user_documents_path() / "apenmon")


def practice_folder() -> Path:
    """Return the folder of practice cases, apart from the recordings so that no study takes one."""
    return _folder("practice", platformdirs.user_documents_path() / "apenmon practice")


def preferences_folder() -> Path:
    return _folder("preferences", platformdirs.user_config_path("apenmon", appauthor=False))


def log_folder() -> Path:
    return _folder("logs", platformdirs.user_log_path("apenmon", appauthor=False))


def _folder(name: str, usual: Path) -> Path:
    home = os.environ.get("APENMON_HOME")
    return Path(home) / name if home else usual


@contextmanager
def on_interrupt() -> Iterator[threading.Event]:
    """Turn Ctrl-C and a request to terminate into an event, for an orderly stop.

    The main thread must poll the event: waiting on it there could deadlock.
    """
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    # Under nohup, a closed terminal is meant to change nothing.
    hang_up = getattr(signal, "SIGHUP", None)
    if hang_up and signal.getsignal(hang_up) == signal.SIG_IGN:
        numbers.remove(hang_up)
    before = {number: signal.signal(number, lambda *_: interrupted.set()) for number in numbers}
    try:
        yield interrupted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def before_termination(clean_up: Callable[[], object]) -> Iterator[None]:
    """Call `clean_up` if a request to terminate is about to end the process within the block."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            handler = signal.getsignal(number)
            # Any other handler lets the block end by itself.
            if handler == signal.SIG_DFL or getattr(handler, "func", None) is _terminate:
                before[number] = signal.signal(number, partial(_terminate, clean_up, handler))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _terminate(clean_up: Callable[[], object], outer: Any, number: int, _frame: object) -> None:
    with suppress(OSError):
        clean_up()
    signal.signal(number, outer)
    signal.raise_signal(number)


class LockableFile(io.FileIO):
    """An open file whose lock lets one process at a time write it, until it is closed.

    Readers are not held up, and a crash frees the lock. It is on the file's own drive, so that it
    also holds against another computer.
    """

    _lock_beside: Any = None

    def try_lock(self) -> bool:
        """Take the lock. False if another writer holds it; True on a drive that has no locks."""
        from filelock import FileLock, Timeout, lock_descriptor

        try:
            if not _LOCKS_BAR_READERS:
                return lock_descriptor(self.fileno(), blocking=False)
            # filelock deletes it on release, as it does one that a crash has left.
            self._lock_beside = FileLock(f"{os.path.realpath(self.name)}.lock", thread_local=False)
            self._lock_beside.acquire(blocking=False)
        except OSError as error:
            return not isinstance(error, Timeout)
        return True

    def close(self) -> None:
        try:
            super().close()
        finally:
            if self._lock_beside is not None:
                self._lock_beside.release()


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


def install_runtime() -> str:
    """Say where to get the Visual C++ runtime, as the end of a sentence."""
    machine = "arm64" if sysconfig.get_platform() == "win-arm64" else "x64"
    return f"install it from https://aka.ms/vs/17/release/vc_redist.{machine}.exe and start again."


def runtime_problem() -> str | None:
    """Say so if Windows lacks the Visual C++ runtime, which numba and liblsl need."""
    if sys.platform != "win32":
        return None
    from ctypes.util import find_library

    # Only looked for, as loading an old copy would stand in the way of a library's own.
    if find_library("msvcp140"):
        return None
    try:
        import_module("numba")
    except ModuleNotFoundError:
        return None
    except (ImportError, OSError):
        return f"Microsoft's Visual C++ runtime is missing: {install_runtime()}"
    return None
