"""Loads pylsl when it is first needed, and keeps its discovery on this machine if asked.

Its library, liblsl, is missing on some computers.
"""

import configparser
import os
import sys
import sysconfig
import time
from functools import cache
from importlib import import_module
from typing import Any

from apenmon.core.messages import InputError
from apenmon.core.system import install_runtime

_LOOPBACK = "127.0.0.1"
_GET_LIBLSL = (
    "get liblsl for this system from https://github.com/sccn/liblsl/releases or conda-forge, "
    "and name its file in the environment variable PYLSL_LIB."
)


def lsl_problem() -> str | None:
    """Why LSL cannot be used and what to do, in whole sentences; None if it can."""
    return _load()[1]


def load_pylsl() -> Any:
    """Return the module. Raises `InputError` if it cannot be loaded."""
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
        return f"{chosen} cannot be loaded as liblsl: correct or unset PYLSL_LIB."
    if "was not found" in str(error):
        return f"pylsl brings no liblsl for {sysconfig.get_platform()}: {_GET_LIBLSL}"
    if sys.platform == "win32":
        return f"liblsl needs Microsoft's latest Visual C++ runtime: {install_runtime()}"
    return f"the liblsl that was found cannot be loaded: {_GET_LIBLSL}"


def loopback_config(session: str | None = None) -> str:
    """The text of an LSL config. It has no comments, as liblsl would then use its defaults."""
    only_here = "{" + _LOOPBACK + "}"
    tables = {
        "multicast": {
            "ResolveScope": "machine",
            "ListenAddress": _LOOPBACK,
            "TTLOverride": "0",
            **dict.fromkeys(("AddressesOverride", "MachineAddresses", "Interfaces"), only_here),
        },
        "lab": {"KnownPeers": only_here, **({"SessionID": session} if session else {})},
        "ports": {"IPv6": "disable"},
        "log": {"level": "-3"},
    }
    return "".join(
        f"[{table}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
        for table, keys in tables.items()
    )


def confine_lsl() -> None:
    """Keep this process on loopback. It takes effect only before the first LSL call."""
    if lsl_problem():
        return
    try:
        load_pylsl().set_config_content(loopback_config(_configured_session()))
    except NotImplementedError:
        raise InputError(
            "This liblsl is too old to be kept on this machine: that needs 1.17.7 or later."
        ) from None


def _configured_session() -> str | None:
    """Read the session id in LSLAPICFG. It is kept, as streams are visible only within one."""
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        parser.read(os.environ.get("LSLAPICFG", ""), encoding="utf-8")
    except (configparser.Error, UnicodeError):
        return None
    return parser.get("lab", "SessionID", fallback=None)
