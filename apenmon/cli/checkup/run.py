"""Runs each part in a process of its own, as a broken library may crash it or hang."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import apenmon
from apenmon.cli.checkup.parts import PARTS, PROBLEM
from apenmon.core.printable import printable

_TIMEOUT_S = 240
# The home of this very apenmon comes last, so that it hides no other package.
_RUN_PART = """
import sys
sys.path.append(sys.argv[1])
from apenmon.cli.checkup.parts import print_part
print_part(sys.argv[2])
"""


def run_parts() -> Iterator[tuple[str, list[str]]]:
    """Each part's title and lines, in order."""
    with ThreadPoolExecutor(len(PARTS)) as pool:
        yield from zip(PARTS, pool.map(run_part, PARTS), strict=True)


def run_part(title: str, timeout_s: float = _TIMEOUT_S) -> list[str]:
    home = str(Path(apenmon.__file__).parents[1])
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-u", "-c", _RUN_PART, home, title],
            env=os.environ | {"PYTHONIOENCODING": "utf-8:replace"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=timeout_s,
            check=False,
        )
        output, ending = done.stdout, _describe_ending(done.returncode, done.stderr)
    except subprocess.TimeoutExpired as error:
        output, ending = error.stdout or b"", f"The check did not end within {timeout_s:g} s."
    except OSError as error:
        output, ending = b"", f"The check could not be started: {error}."
    lines = output.decode("utf-8", "replace").splitlines() + [PROBLEM + ending] * bool(ending)
    return [_without_home(printable(line)) for line in lines]


def _describe_ending(status: int, errors: bytes) -> str:
    if status == 0:
        return ""
    cause = f"status {status:#x}" if status > 255 else f"status {status}"
    with suppress(ValueError):
        cause = signal.Signals(-status).name
    last_words = errors.decode("utf-8", "replace").strip().splitlines()[-1:]
    return " ".join([f"The check crashed ({cause}).", *last_words])


def _without_home(line: str) -> str:
    """The home folder is named after its user. An error may quote it with doubled backslashes."""
    parts = [part for part in re.split(r"[\\/]", os.path.expanduser("~")) if part]
    pattern = r"(?<![\w.])/?" + r"[\\/]+".join(map(re.escape, parts)) + r"(?![\w-])"
    return re.sub(pattern, "~", line, flags=re.IGNORECASE) if parts else line
