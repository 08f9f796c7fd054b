"""Runs pip, on wheels alone, and says in a sentence why it failed."""

import os
import re
import struct
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from launcher import pythons
from launcher.project import GATHERED_FOR, ROOT

_NO_WHEEL = re.compile(r"No matching distribution found for ([\w.-]+)|ResolutionImpossible")
_NO_NETWORK = re.compile(r"Retrying \(|ConnectionError|ProxyError|SSLError|timed out|HTTP error")
# These are pure Python, so every index that can be reached has them.
_ALWAYS_THERE = ("hatchling", "editables")
_LINES_SHOWN = 12


def run_pip(python: Path, command: str, *arguments: str) -> str | None:
    """Run pip, and return its output if it failed, or None.

    A source release is never built, as it may need a compiler. Where the newest release of a
    library has no wheel for this machine, pip takes an older one.
    """
    done = subprocess.run(
        [
            *(str(python), "-m", "pip", command, "--quiet", "--disable-pip-version-check"),
            *("--no-input", "--retries", "2", "--only-binary", ":all:", *arguments),
        ],
        cwd=ROOT,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    return done.stdout if done.returncode else None


def pip_install(python: Path, arguments: Sequence[str], wheels: Path) -> str | None:
    """Install from the folder of wheels, or else from the network. It returns as `run_pip`."""
    if any(wheels.glob("*.whl")):
        # As a URL, since pip splits a path at its spaces when it fetches the build backend.
        offline = run_pip(
            python, "install", "--no-index", "--find-links", wheels.as_uri(), *arguments
        )
        if offline is None or not _NO_WHEEL.search(offline):
            return offline
    return run_pip(python, "install", *arguments)


def last_lines(output: str) -> str:
    return "\n".join(output.strip().splitlines()[-_LINES_SHOWN:])


def lacks_wheels(output: str) -> bool:
    """Tell whether the index answered, and has nothing for this Python."""
    found = _NO_WHEEL.search(output)
    return bool(found) and not _is_offline(output)


def advice(output: str, wheels: Path) -> str:
    """Say in a sentence what to do about a failure of pip."""
    if "No space left" in output or "not enough space" in output:
        return "The disk is full: free 2 GB, and start run.py again."
    if "Long Path" in output or "WinError 206" in output:
        return "This folder's path is too long for Windows: move it to C:\\apenmon, and try again."
    if _is_offline(output):
        return _offline_advice(wheels)
    if not (found := _NO_WHEEL.search(output)):
        return "The installation failed, for the reason above."
    if struct.calcsize("P") < 8:
        return f"This Python is 32-bit, which apenmon's libraries are not: {pythons.get_python()}"
    if sysconfig.get_platform() == "win-arm64":
        return (
            f"{found[1] or 'A library'} has no build for this Arm Python: install the x64 Python "
            "from python.org in its place, delete the folder .venv, and start run.py again."
        )
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        return f"Qt has no build for a free-threaded Python: {pythons.get_python()}"
    if sys.version_info[:2] > pythons.newest():
        return pythons.too_new()
    return (
        f"{found[1] or 'A library'} has no ready-made build for {_this_python()}: update the "
        "operating system, or use another computer (see docs/install.md)."
    )


def _is_offline(output: str) -> bool:
    missing = {found[1] for found in _NO_WHEEL.finditer(output)}
    return bool(_NO_NETWORK.search(output) or missing.intersection(_ALWAYS_THERE))


def _offline_advice(wheels: Path) -> str:
    gather = f"`python run.py wheels {_platform_name()} {sysconfig.get_python_version()}`"
    try:
        gathered = " and ".join((wheels / GATHERED_FOR).read_text("utf-8").splitlines())
    except OSError:
        return (
            "The libraries cannot be downloaded: connect to the internet, or run "
            f"{gather} on a computer that is connected, and bring its wheels folder here."
        )
    return (
        f"The wheels folder, gathered for {gathered}, lacks what this version needs on "
        f"{_this_python()}: connect to the internet, or gather it again with {gather}."
    )


def _this_python() -> str:
    return f"Python {sysconfig.get_python_version()} on {sysconfig.get_platform()}"


def _platform_name() -> str:
    if sys.platform == "win32":
        return "windows"
    is_arm = os.uname().machine.endswith(("arm64", "aarch64"))
    if sys.platform == "darwin":
        return "mac" if is_arm else "mac-intel"
    return "linux-arm" if is_arm else "linux"
