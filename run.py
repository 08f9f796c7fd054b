"""Sets apenmon up in a .venv beside this file, and runs it. It needs only Python 3.11 or later.

python run.py demo            any apenmon command, or none for the start page
python run.py test            the tests; further arguments go to pytest
python run.py check           ruff, mypy and the direction of imports
python run.py plugins NAME    install plugins from the plugins folder
"""

import os
import signal
import subprocess
import sys
import venv
from hashlib import sha256
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PLUGINS = sorted(path.parent.name for path in ROOT.glob("plugins/*/pyproject.toml"))
# Most of the time of the tests is spent waiting for real streams.
TEST_WORKERS = min(8, (os.cpu_count() or 1) + 1)
QT_PROBLEM = """
import os
os.environ["QT_QPA_PLATFORM"] = "offscreen"
from apenmon.gui.display import display_problem
print(display_problem() or "")
"""


def install(*wanted: tuple[Path, str]) -> None:
    """Install each (folder, extras), unless that was done since its pyproject.toml changed."""
    if not (PYTHON.exists() and (ENVIRONMENT / "installed").is_dir()):
        create_environment()
    stamps = {}
    for folder, extras in wanted:
        content = os.fsencode(folder) + extras.encode() + (folder / "pyproject.toml").read_bytes()
        stamp = ENVIRONMENT / "installed" / sha256(content).hexdigest()
        if not stamp.exists():
            stamps[folder.relative_to(ROOT).as_posix() + extras] = stamp
    if not stamps:
        return
    print("Installing into .venv. This takes a few minutes, once.", file=sys.stderr)
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    command += [part for target in stamps for part in ("--editable", f"./{target}")]
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        if not any((ENVIRONMENT / "installed").iterdir()) or wanted != ((ROOT, ""),):
            sys.exit("The installation failed. Check the connection and the message above.")
        # A laptop in theatre may be offline when it first starts a newer version.
        print("The update failed, so the libraries from before are used.", file=sys.stderr)
        return
    for stamp in stamps.values():
        stamp.touch()


def create_environment() -> None:
    try:
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Cannot create {ENVIRONMENT}: {error}. On Debian, install python3-venv.")
    (ENVIRONMENT / "installed").mkdir(exist_ok=True)


def install_for_tests() -> None:
    install((ROOT, "[test,lint]"), *((ROOT / "plugins" / name, "[test]") for name in PLUGINS))


def run_module(*arguments: str, folder: Path | None = None) -> int:
    return subprocess.run([str(PYTHON), "-m", *arguments], cwd=folder, check=False).returncode


def become_apenmon(arguments: list[str]) -> int:
    """Ctrl-C and a request to terminate must reach apenmon, so that it finishes its files."""
    if os.name != "nt":
        os.execv(PYTHON, [str(PYTHON), "-m", "apenmon", *arguments])
    signal.signal(signal.SIGINT, lambda *_: None)
    return run_module("apenmon", *arguments)


def check() -> int:
    packages = [str(path.parent) for path in ROOT.glob("plugins/*/apenmon_*/__init__.py")]
    lint_imports = PYTHON.with_name("lint-imports")
    return max(
        run_module("ruff", "check", ".", folder=ROOT),
        run_module("ruff", "format", "--check", ".", folder=ROOT),
        run_module("mypy", "apenmon", "benchmarks", "run.py", *packages, folder=ROOT),
        subprocess.run(
            [str(lint_imports), "--no-cache", "--no-logo"], cwd=ROOT, check=False
        ).returncode,
    )


def test(arguments: list[str]) -> int:
    # Compiled once here, or every worker would do it at the same time.
    run_module("tests.warm_up", folder=ROOT)
    qt = subprocess.run([str(PYTHON), "-c", QT_PROBLEM], capture_output=True, text=True, check=True)
    if problem := qt.stdout.strip():
        if os.environ.get("CI"):
            sys.exit(problem)
        print(f"The tests of the window are left out. {problem}", file=sys.stderr)
        arguments = ["-p", "no:pytest-qt", "--ignore", "tests/gui", *arguments]
    return run_module("pytest", "-n", str(TEST_WORKERS), *arguments, folder=ROOT)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"apenmon needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    command, rest = arguments[:1], arguments[1:]
    if command in (["test"], ["check"]):
        install_for_tests()
        return test(rest) if command == ["test"] else check()
    if command == ["plugins"] and rest and not rest[0].startswith("-"):
        if unknown := [name for name in rest if name not in PLUGINS]:
            sys.exit(f"There is no plugin {unknown[0]}. The plugins are: {', '.join(PLUGINS)}.")
        install((ROOT, ""), *((ROOT / "plugins" / name, "") for name in rest))
        return become_apenmon(command)
    install((ROOT, ""))
    return become_apenmon(arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
