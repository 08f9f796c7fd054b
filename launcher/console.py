"""Keeps a failure's message on the screen. This module must parse on any Python."""

import ctypes
import os
import sys
import traceback

MYPY = False
if MYPY:
    from collections.abc import Callable

_MOST_PROCESSES = 64
_QUERY_LIMITED_INFORMATION = 0x1000
_HELD = "APENMON_CONSOLE_IS_HELD"


def run_and_hold(main):
    # type: (Callable[[], int]) -> int
    """Run `main` and return its status. After a failure, a console that would close waits."""
    # A run.py that was started by another leaves the waiting to that one.
    is_first = _HELD not in os.environ
    if sys.stderr is not None:
        os.environ[_HELD] = "1"
    try:
        status = main()  # type: object
    except SystemExit as request:
        status = request.code or 0
    except KeyboardInterrupt:
        return 130
    except Exception:
        status = traceback.format_exc()
    if not isinstance(status, int):
        say(str(status))
        status = 1
    if status and is_first and _closes_with_python():
        say("Press Enter to close this window.")
        sys.stdin.readline()
    return status


def say(text):
    # type: (str) -> None
    if sys.stderr is not None:
        sys.stderr.write(text + "\n")
        sys.stderr.flush()
    elif sys.platform == "win32":
        ctypes.WinDLL("user32").MessageBoxW(None, text, "apenmon", 0)


def _closes_with_python():
    # type: () -> bool
    """Tell whether the console holds only Python and no shell, as after a double-click."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    programs = _programs_in_console()
    return bool(programs) and all(name.lower().startswith("py") for name in programs)


def _programs_in_console():
    # type: () -> list[str]
    programs = []  # type: list[str]
    if sys.platform == "win32":
        kernel32 = ctypes.WinDLL("kernel32")
        kernel32.OpenProcess.restype = ctypes.c_void_p
        ids = (ctypes.c_ulong * _MOST_PROCESSES)()
        for process_id in ids[: kernel32.GetConsoleProcessList(ids, _MOST_PROCESSES)]:
            process = kernel32.OpenProcess(_QUERY_LIMITED_INFORMATION, False, process_id)
            handle, path = ctypes.c_void_p(process), ctypes.create_unicode_buffer(1024)
            size = ctypes.c_ulong(len(path))
            kernel32.QueryFullProcessImageNameW(handle, 0, path, ctypes.byref(size))
            kernel32.CloseHandle(handle)
            programs.append(os.path.basename(path.value))
    return programs
