"""Checks this installation for `apenmon doctor`, each part in a process of its own."""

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

import apenmon
from apenmon.core.liblsl import load_pylsl, lsl_problem
from apenmon.core.messages import printable
from apenmon.core.system import runtime_problem
from apenmon.core.version import describe_version

# What the doctor reports. No part lists a folder or reads the log: they name recordings.


PROBLEM = "PROBLEM: "
_LEAST_FREE_GB = 1.0
_VARIABLES = re.compile(
    r"APENMON_HOME|LSLAPICFG|PYLSL_LIB|PYTHON(PATH|HOME)|QT_(QPA_PLATFORM|SCALE_FACTOR|PLUGIN_PATH)"
    r"|NUMBA_(CACHE_DIR|CPU_NAME|CPU_FEATURES|DISABLE_JIT)"
)
_MODULES = {"python-dateutil": "dateutil", "pyqt6": "PyQt6"}
# The parts for LSL and for the window try these, and can say more.
_TRIED_ELSEWHERE = ("pylsl", "pyqtgraph")


def print_part(title: str) -> None:
    try:
        for line in PARTS[title]():
            print(line)
    except Exception as error:
        print(PROBLEM + _one_line(error))


def _computer() -> Iterator[str]:
    yield f"apenmon {describe_version()}, in {Path(__file__).parents[1]}"
    yield f"Python {platform.python_version()} for {sysconfig.get_platform()}, at {sys.executable}"
    yield f"{platform.platform()}, {os.cpu_count()} cores, text in {locale.getencoding()}"
    for name in filter(_VARIABLES.fullmatch, sorted(os.environ)):
        yield f"{name}={os.environ[name]}"
    if problem := runtime_problem():
        yield PROBLEM + problem


def _libraries() -> Iterator[str]:
    for requirement in metadata.requires("apenmon") or ():
        if not (wanted := re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)):
            continue
        name, least = wanted.groups()
        try:
            version = metadata.version(name)
            yield f"{name} {version}"
            if _numbers(version) < _numbers(least):
                yield f"{PROBLEM}{name} must be {least} or later."
            if name not in _TRIED_ELSEWHERE:
                import_module(_MODULES.get(name.lower(), name.replace("-", "_")))
        except metadata.PackageNotFoundError:
            yield f"{PROBLEM}{name} is not installed."
        except Exception as error:
            yield f"{PROBLEM}{name} cannot be loaded. {_one_line(error)}"


def _lsl() -> Iterator[str]:
    if problem := lsl_problem():
        yield PROBLEM + problem
        return
    pylsl = load_pylsl()
    major, minor = divmod(pylsl.library_version(), 100)
    yield f"liblsl {major}.{minor}, at {pylsl.lib.libpath}"
    yield pylsl.library_info()
    # In the order in which liblsl looks for them.
    places = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    paths = (Path(place).expanduser() for place in (os.environ.get("LSLAPICFG", ""), *places))
    config = next((path for path in paths if path.is_file()), None)
    yield f"Settings: {config or 'the defaults'}"


def _window() -> Iterator[str]:
    from apenmon.gui.display import display_problem

    if problem := display_problem():
        yield PROBLEM + problem
        return
    from apenmon.gui.about_qt import describe_qt

    yield from describe_qt()
    import_module("apenmon.gui.app")


def _folders() -> Iterator[str]:
    from apenmon.core.system import log_folder, preferences_folder, recordings_folder

    folders = {
        "Recordings": recordings_folder(),
        "Preferences": preferences_folder(),
        "Log": log_folder(),
        "Temporary files": Path(tempfile.gettempdir()),
    }
    for name, folder in folders.items():
        try:
            # It is made when it is first needed, and not by the doctor.
            existing = next(one for one in (folder, *folder.parents) if one.exists())
            free_gb = shutil.disk_usage(existing).free / 1e9
            trial = existing / f".apenmon-{uuid.uuid4().hex}"
            trial.touch()
            trial.unlink()
        except (OSError, StopIteration) as error:
            cause = getattr(error, "strerror", "its drive is missing")
            yield f"{PROBLEM}{name}: {folder} cannot be written: {cause}."
            continue
        yield f"{name}: {folder}, {free_gb:.1f} GB free"
        if free_gb < _LEAST_FREE_GB:
            yield f"{PROBLEM}That disk is nearly full."
    if (log := log_folder() / "apenmon.log").is_file():
        written = datetime.fromtimestamp(log.stat().st_mtime)
        yield f"The last internal error was on {written:%Y-%m-%d}. Its log may name recordings."


def _plugins() -> Iterator[str]:
    from apenmon.cli.installation import list_plugins

    rows, problems, _ = list_plugins()
    yield from (f"{name}: {kind} from {package}" for name, kind, package, _ in rows)
    yield from (PROBLEM + problem for problem in problems)
    if not rows:
        yield "None is installed."


def _engine() -> Iterator[str]:
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    vectors = [name for name in ("avx2", "avx512f", "neon") if features.get(name)]
    yield f"Processor: {', '.join([binding.get_host_cpu_name(), *vectors])}"
    from apenmon.cli.self_test import TOLERANCE, differences

    for name, difference in differences():
        if difference <= TOLERANCE:
            yield f"{name}: equal to the definition within {TOLERANCE:g}"
        else:
            yield f"{PROBLEM}{name} is wrong by {difference:.3g}. Use no number from this computer."


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    "Computer": _computer,
    "Libraries": _libraries,
    "LSL": _lsl,
    "Window": _window,
    "Folders": _folders,
    "Plugins": _plugins,
    "Engine": _engine,
}


# Runs each part in a process of its own, as a broken library may crash it or hang.


_TIMEOUT_S = 240
# The home of this very apenmon comes last, so that it hides no other package.
_RUN_PART = """
import sys
sys.path.append(sys.argv[1])
from apenmon.cli.doctor import print_part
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
    parts = [part for part in re.split(r"[\\/]", os.path.expanduser("~")) if part]  # noqa: PTH111
    pattern = r"(?<![\w.])/?" + r"[\\/]+".join(map(re.escape, parts)) + r"(?![\w-])"
    return re.sub(pattern, "~", line, flags=re.IGNORECASE) if parts else line
