"""Checks this installation for `apenmon doctor`.

Each check runs in a process of its own, as a broken library may crash it or hang. For the same
reason, libraries are imported only inside the checks. No check lists a folder or reads the log,
because those name recordings.
"""

import json
import locale
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

from apenmon.core import system
from apenmon.core.liblsl import load_pylsl, lsl_problem
from apenmon.core.log import log_path
from apenmon.core.messages import Text, printable, worded
from apenmon.core.version import describe_version

_PACKAGE = Path(__file__).parents[1]
_TIMEOUT_S = 240
_LEAST_FREE_GB = 1.0
_VARIABLES = re.compile(
    r"APENMON_HOME|LSLAPICFG|PYLSL_LIB|PYTHON(PATH|HOME)|QT_(QPA_PLATFORM|SCALE_FACTOR|PLUGIN_PATH)"
    r"|NUMBA_(CACHE_DIR|CPU_NAME|CPU_FEATURES|DISABLE_JIT)"
)
# The checks of LSL and of the window import these, and can say more.
_TRIED_ELSEWHERE = ("pylsl", "pyqtgraph")
# The folder of this very apenmon comes last, so that it hides no other package.
_RUN_CHECK = """
import sys
sys.path.append(sys.argv[1])
from apenmon.cli.doctor import print_findings
print_findings(sys.argv[2])
"""


class Finding(NamedTuple):
    """One line of the doctor's text."""

    text: str
    is_problem: bool = False


def run_checks() -> Iterator[tuple[str, list[Finding]]]:
    """Run all the checks at once, and yield the title and findings of each, in order."""
    with ThreadPoolExecutor(len(CHECKS)) as pool:
        yield from zip(CHECKS, pool.map(run_check, CHECKS), strict=True)


def run_check(title: str, timeout_s: float = _TIMEOUT_S) -> list[Finding]:
    """Run one check in a new process. A crash or a hang is its last finding."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-u", "-c", _RUN_CHECK, str(_PACKAGE.parent), title],
            env=os.environ | {"PYTHONIOENCODING": "utf-8:replace"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=timeout_s,
            check=False,
        )
        output, failure = done.stdout, _describe_crash(done.returncode, done.stderr)
    except subprocess.TimeoutExpired as error:
        output, failure = error.stdout or b"", f"The check did not end within {timeout_s:g} s."
    except OSError as error:
        output, failure = b"", f"The check could not be started: {error}."
    findings = list(map(_parse_finding, filter(None, output.splitlines())))
    if failure:
        findings.append(_problem(failure))
    return [Finding(_without_home(printable(text)), is_problem) for text, is_problem in findings]


def print_findings(title: str) -> None:
    """Run a check in this process, and print each finding as a line of JSON for `run_check`."""
    # Each starts on a new line, whatever a library has printed before it.
    try:
        for finding in CHECKS[title]():
            print("\n" + json.dumps(finding._asdict()))
    except Exception as error:
        print("\n" + json.dumps(_problem(_one_line(error))._asdict()))


def _parse_finding(line: bytes) -> Finding:
    """Read a line from `print_findings`. What a library printed is passed on as it is."""
    try:
        return Finding(**json.loads(line))
    except (ValueError, TypeError):
        return Finding(line.decode("utf-8", "replace"))


def _describe_crash(status: int, errors: bytes) -> str:
    if status == 0:
        return ""
    cause = f"status {status:#x}" if status > 255 else f"status {status}"
    with suppress(ValueError):
        cause = signal.Signals(-status).name
    last_words = errors.decode("utf-8", "replace").strip().splitlines()[-1:]
    return " ".join([f"The check crashed ({cause}).", *last_words])


def _without_home(line: str) -> str:
    """Write the home folder as ~, since it is named after its user."""
    parts = [part for part in re.split(r"[\\/]", os.path.expanduser("~")) if part]  # noqa: PTH111
    # An error may quote it with doubled backslashes.
    pattern = r"(?<![\w.])/?" + r"[\\/]+".join(map(re.escape, parts)) + r"(?![\w-])"
    return re.sub(pattern, "~", line, flags=re.IGNORECASE) if parts else line


def _problem(text: Text) -> Finding:
    return Finding(worded(text), is_problem=True)


def _one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"


def _check_computer() -> Iterator[Finding]:
    python = f"Python {platform.python_version()} for {sysconfig.get_platform()}"
    yield Finding(f"apenmon {describe_version()}, in {_PACKAGE}")
    yield Finding(f"{python}, at {sys.executable}")
    yield Finding(f"{platform.platform()}, {os.cpu_count()} cores, text in {locale.getencoding()}")
    for name in filter(_VARIABLES.fullmatch, sorted(os.environ)):
        yield Finding(f"{name}={os.environ[name]}")
    if problem := system.runtime_problem():
        yield _problem(problem)


def _check_libraries() -> Iterator[Finding]:
    for requirement in metadata.requires("apenmon") or ():
        if not (wanted := re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)):
            continue
        name, least = wanted.groups()
        try:
            version = metadata.version(name)
            yield Finding(f"{name} {version}")
            if _version_numbers(version) < _version_numbers(least):
                yield _problem(f"{name} must be {least} or later.")
            if name not in _TRIED_ELSEWHERE:
                module = name.removeprefix("python-").replace("-", "_")
                import_module("PyQt6" if module.lower() == "pyqt6" else module)
        except metadata.PackageNotFoundError:
            yield _problem(f"{name} is not installed.")
        except Exception as error:
            yield _problem(f"{name} cannot be loaded. {_one_line(error)}")


def _version_numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _check_lsl() -> Iterator[Finding]:
    if problem := lsl_problem():
        yield _problem(problem)
        return
    pylsl = load_pylsl()
    major, minor = divmod(pylsl.library_version(), 100)
    yield Finding(f"liblsl {major}.{minor}, at {pylsl.lib.libpath}")
    yield Finding(pylsl.library_info())
    # In the order in which liblsl looks for them.
    places = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    paths = (Path(place).expanduser() for place in (os.environ.get("LSLAPICFG", ""), *places))
    config = next((path for path in paths if path.is_file()), None)
    yield Finding(f"Settings: {config or 'the defaults'}")


def _check_window() -> Iterator[Finding]:
    from apenmon.gui.display import display_problem

    if problem := display_problem():
        yield _problem(problem)
        return
    from apenmon.gui.app import describe_qt

    yield from map(Finding, describe_qt())


def _check_folders() -> Iterator[Finding]:
    folders = {
        "Recordings": system.recordings_folder(),
        "Preferences": system.preferences_folder(),
        "Log": system.log_folder(),
        "Temporary files": Path(tempfile.gettempdir()),
    }
    for name, folder in folders.items():
        try:
            # It is made when it is first needed, and not by the doctor.
            existing = next(path for path in (folder, *folder.parents) if path.exists())
            free_gb = shutil.disk_usage(existing).free / 1e9
            trial = existing / f".apenmon-{uuid.uuid4().hex}"
            trial.touch()
            trial.unlink()
        except (OSError, StopIteration) as error:
            cause = getattr(error, "strerror", "its drive is missing")
            yield _problem(f"{name}: {folder} cannot be written: {cause}.")
            continue
        yield Finding(f"{name}: {folder}, {free_gb:.1f} GB free")
        if free_gb < _LEAST_FREE_GB:
            yield _problem("That disk is nearly full.")
    if log_path().is_file():
        day = datetime.fromtimestamp(log_path().stat().st_mtime).date()
        yield Finding(f"The last internal error was on {day}. Its log may name recordings.")


def _check_plugins() -> Iterator[Finding]:
    from apenmon.cli.installation import list_plugins

    rows, problems, _ = list_plugins()
    yield from (Finding(f"{name}: {kind} from {package}") for name, kind, package, _ in rows)
    yield from map(_problem, problems)
    if not rows:
        yield Finding("None is installed.")


def _check_engine() -> Iterator[Finding]:
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    vectors = [name for name in ("avx2", "avx512f", "neon") if features.get(name)]
    yield Finding(f"Processor: {', '.join([binding.get_host_cpu_name(), *vectors])}")
    from apenmon.cli.self_test import TOLERANCE, differences

    for name, difference in differences():
        if difference <= TOLERANCE:
            yield Finding(f"{name}: equal to the definition within {TOLERANCE:g}")
        else:
            advice = "Use no number from this computer."
            yield _problem(f"{name} is wrong by {difference:.3g}. {advice}")


CHECKS: dict[str, Callable[[], Iterator[Finding]]] = {
    "Computer": _check_computer,
    "Libraries": _check_libraries,
    "LSL": _check_lsl,
    "Window": _check_window,
    "Folders": _check_folders,
    "Plugins": _check_plugins,
    "Engine": _check_engine,
}
