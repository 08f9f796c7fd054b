"""The commands of run.py."""

import os
import subprocess
import sys

from launcher.console import say
from launcher.environment import APENMON, Target, ask, install, is_installed
from launcher.project import PLUGINS, PYTHON, ROOT
from launcher.pythons import become

# Most of the time of the tests is spent waiting for real streams.
_TEST_WORKERS = min(8, (os.cpu_count() or 1) + 2)
_QT_PROBLEM = """
import os
os.environ["QT_QPA_PLATFORM"] = "offscreen"
from apenmon.gui.display import display_problem
print(display_problem() or "")
"""


def run_command(arguments: list[str]) -> int:
    """Install what a command needs, run it, and return its exit status."""
    _refuse_mixed_versions()
    command, rest = arguments[:1], arguments[1:]
    if sys.platform == "win32" and sys.stderr is None:
        # A shortcut has no console, and gets one only for an installation's messages.
        if is_installed(APENMON):
            return become([str(PYTHON.with_name("pythonw.exe")), "-m", "apenmon", *arguments])
        python = sys.executable.replace("pythonw.exe", "python.exe")
        return become([python, str(ROOT / "run.py"), *arguments])
    if command == ["wheels"]:
        from launcher.wheels import gather_command

        return gather_command(rest)
    if command == ["test"]:
        return _test(rest)
    if command == ["check"]:
        return _check()
    if command == ["plugins"] and rest and not rest[0].startswith("-"):
        if unknown := [name for name in rest if name not in PLUGINS]:
            sys.exit(f"There is no plugin {unknown[0]}. The plugins are: {', '.join(PLUGINS)}.")
        install(APENMON, *((ROOT / "plugins" / name, "") for name in rest))
        arguments = command
    install(APENMON)
    return become([str(PYTHON), "-m", "apenmon", *arguments])


def _refuse_mixed_versions() -> None:
    """Exit if a package of one version hides a module of another, which would mix their code."""
    code = ROOT / "apenmon"
    if any(file.parent.with_suffix(".py").exists() for file in code.glob("*/**/__init__.py")):
        sys.exit(
            f"Two versions were unpacked over each other. Delete the folder {code}, which is "
            "beside run.py, unpack the new version here once more, and start run.py again."
        )


def _with_plugins(extras: str) -> list[Target]:
    return [(ROOT, extras), *((ROOT / "plugins" / name, "[test]") for name in PLUGINS)]


def _run_module(*arguments: str) -> int:
    return subprocess.run([str(PYTHON), "-m", *arguments], cwd=ROOT, check=False).returncode


def _check() -> int:
    install(*_with_plugins("[test,lint]"))
    packages = [str(path.parent) for path in ROOT.glob("plugins/*/apenmon_*/__init__.py")]
    lint_imports = PYTHON.with_name("lint-imports")
    return max(
        _run_module("ruff", "check", "."),
        _run_module("ruff", "format", "--check", "."),
        _run_module("mypy", "apenmon", "benchmarks", "scripts", "run.py", *packages),
        subprocess.run(
            [str(lint_imports), "--no-cache", "--no-logo"], cwd=ROOT, check=False
        ).returncode,
    )


def _test(arguments: list[str]) -> int:
    if not is_installed(*_with_plugins("[test,lint]")):
        install(*_with_plugins("[test]"))
    # Compiled once here, or every worker would do it at the same time.
    _run_module("apenmon.pipeline.warm_up")
    if problem := ask(_QT_PROBLEM):
        if os.environ.get("CI"):
            sys.exit(problem)
        say(f"The tests of the window are left out. {problem}")
        arguments = ["-p", "no:pytest-qt", "--ignore", "tests/gui", *arguments]
    return _run_module("pytest", "-n", str(_TEST_WORKERS), *arguments)
