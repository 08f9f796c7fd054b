"""Loads pylsl when it is first needed. Its library, liblsl, is missing on some computers."""

import os
import sys
import sysconfig
import time
from functools import cache
from importlib import import_module
from typing import Any

from apenmon.core.errors import InputError
from apenmon.core.visual_cpp import install_runtime

_GET_LIBLSL = (
    "get liblsl for this system from https://github.com/sccn/liblsl/releases or conda-forge, "
    "and name its file in the environment variable PYLSL_LIB."
)


def lsl_problem() -> str | None:
    """Why LSL cannot be used and what to do, in whole sentences; None if it can."""
    return _load()[1]


def load_pylsl() -> Any:
    """The module. Raises `InputError` if it cannot be loaded."""
    pylsl, problem = _load()
    if problem:
        raise InputError(problem)
    return pylsl


def local_clock() -> float:
    """Seconds on LSL's clock. Without liblsl, no stream is on it, so any steady clock serves."""
    pylsl = _load()[0]
    return pylsl.local_clock() if pylsl else time.perf_counter()


@cache
def _load() -> tuple[Any, str | None]:
    try:
        return import_module("pylsl"), None
    except (ImportError, RuntimeError, OSError, AttributeError) as error:
        return None, (
            f"LSL streams cannot be used, as {_cause_and_remedy(error)} "
            "Recordings, VSCapture's folder and the demo work without LSL."
        )


def _cause_and_remedy(error: Exception) -> str:
    if isinstance(error, ImportError):
        return f"{error.name or 'pylsl'} is missing or damaged: install apenmon again."
    if os.path.isfile(chosen := os.environ.get("PYLSL_LIB", "")):  # noqa: PTH113
        return f"{chosen} is no liblsl that can be loaded here: correct or unset PYLSL_LIB."
    if "was not found" in str(error):
        return f"pylsl brings no liblsl for {sysconfig.get_platform()}: {_GET_LIBLSL}"
    if sys.platform == "win32":
        return f"liblsl needs Microsoft's latest Visual C++ runtime: {install_runtime()}"
    return f"the liblsl that was found cannot be loaded: {_GET_LIBLSL}"
